"""The model's functions at one node of a mesh, in symbols, and the numbers that go with them."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from discretize.mesh.grid import Grid
from discretize.mesh.schemes import Scheme
from discretize.model import Model, PhaseModel
from solvers import Array


def margin(start: Any, duration: Any) -> Any:
    """How far to step aside in time, so that round-off cannot choose the branch of a jump."""
    return 1e-13 * duration + 1e-15 * ca.fabs(start)


class Node:
    """Fresh symbols for one node of a phase.

    Where the knots are `moving`, the node belongs to an arc, and `tau` and `duration` are its.

    Attributes
    ----------
    own
        The node's variables: y, and then the times at which any such arc begins and ends.
    place
        Its data, as `places` gives them: the position, the side (see `Grid`) and any modes.
    """

    def __init__(self, model: Model, index: int, moving: bool = False) -> None:
        self.phase: PhaseModel = model.phases[index]
        self.y, _, self.w, self.p = self.phase.point.function.sx_in()
        self.tau, self.side = ca.SX.sym("tau"), ca.SX.sym("side")
        self.modes = ca.SX.sym("modes", self.phase.branches.size if moving else 0)
        self.place = ca.vertcat(self.tau, self.side, self.modes)
        span = model.times.function(self.w, self.p)[2 * index : 2 * index + 2]
        self.own = self.y
        if moving:
            span = ca.SX.sym("span", 2)
            self.own = ca.vertcat(self.y, span)
        self.duration = span[1] - span[0]
        self.t = span[0] + self.tau * self.duration
        if self.phase.branches.timed.any():
            self.t += self.side * margin(span[0], self.duration)

    def outputs(self, y: ca.SX | None = None, t: ca.SX | None = None) -> tuple[ca.SX, ...]:
        """The rates, integrands and path functions; with modes, the switching functions too."""
        arguments = self.y if y is None else y, self.t if t is None else t, self.w, self.p
        if self.modes.numel():
            return self.phase.branches.held(*arguments, self.modes)
        return self.phase.point.function(*arguments)

    def advanced(self, advance: float, length: ca.SX) -> ca.SX:
        """The place a share `advance` of the way along an interval that starts here."""
        side = -1.0 if advance == 1 else self.side
        return ca.vertcat(self.tau + advance * length, side, self.modes)

    def increment(
        self, scheme: Scheme, length: ca.SX, integrand: ca.Function | None = None
    ) -> tuple[ca.SX, ca.SX]:
        """The scheme's increment over `length`, with the phase's integrands or another."""
        nx, h = self.phase.nx, length * self.duration
        rates, mean, means = ca.SX(nx, 1), 0, 0
        for advance, weight in scheme.substeps:
            y = ca.vertcat(self.y[:nx, 0] + (advance * h) * rates, self.y[nx:, 0])
            t = ca.substitute(self.t, self.place, self.advanced(advance, length))
            rates, integrands, *_ = self.outputs(y, t)
            mean += weight * rates
            means += weight * (integrands if integrand is None else integrand(y, t, self.w, self.p))
        return mean, means


def stretches(grid: Grid) -> Array:
    """The share of the phase that each node's `Node.duration` stands for."""
    return np.diff(grid.knots.bounds)[grid.arcs] if grid.knots.moving else np.ones(grid.size)


def places(grid: Grid) -> Array:
    """`Node.place` for each node."""
    if not grid.knots.moving:
        return np.column_stack([grid.tau, grid.sides])
    tau = (grid.tau - grid.knots.bounds[grid.arcs]) / stretches(grid)
    return np.column_stack([tau, grid.sides, grid.knots.modes[grid.arcs]])


def own_values(grid: Grid, y: Array, t0: float, tf: float) -> Array:
    """`Node.own` for each node."""
    if not grid.knots.moving:
        return y
    times = t0 + grid.knots.bounds * (tf - t0)
    return np.column_stack([y, times[grid.arcs], times[grid.arcs + 1]])
