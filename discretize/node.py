"""The model's functions at one node of a mesh, in symbols."""

from __future__ import annotations

import casadi as ca

from discretize.mesh.schemes import Scheme
from discretize.model import Model, PhaseModel


class Node:
    """Fresh symbols for one node of a phase, at the position `tau`."""

    def __init__(self, model: Model, index: int) -> None:
        self.phase: PhaseModel = model.phases[index]
        self.y, _, self.w, self.p = self.phase.point.function.sx_in()
        self.tau = ca.SX.sym("tau")
        times = model.times.function(self.w, self.p)
        self.duration = times[2 * index + 1] - times[2 * index]
        self.t = times[2 * index] + self.tau * self.duration

    def increment(
        self, scheme: Scheme, length: ca.SX, integrand: ca.Function | None = None
    ) -> tuple[ca.SX, ca.SX]:
        """The scheme's increment over `length`, with the phase's integrands or another."""
        nx, h = self.phase.nx, length * self.duration
        rates, mean, means = ca.SX(nx, 1), 0, 0
        for advance, weight in scheme.substeps:
            y = ca.vertcat(self.y[:nx, 0] + (advance * h) * rates, self.y[nx:, 0])
            arguments = y, self.t + advance * h, self.w, self.p
            rates, integrands, _ = self.phase.point.function(*arguments)
            mean += weight * rates
            means += weight * (integrands if integrand is None else integrand(*arguments))
        return mean, means
