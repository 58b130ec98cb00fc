"""The Hamiltonian along a solution, and its derivatives."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.model import Model
from discretize.trajectories.trajectory import Multipliers, Trajectory, densities
from discretize.vectorize.batch import Program
from solvers import Array, Indices


class Hamiltonian(NamedTuple):
    """Values at some points, for the minimisation.

    Attributes
    ----------
    value
        H = L + costate . f, where L includes the other integrands times their multipliers.
    gradient, curvature
        The gradient by y of H + multipliers . path functions, and its second derivatives by each
        entry of y after the states.
    """

    value: Array
    gradient: Array
    curvature: Array
    costates: Array


def integral_weights(model: Model, index: int, multipliers: Multipliers) -> Array:
    """The derivative of the optimum by each integral of a phase, the running cost first."""
    start = sum(each.integrals.size for each in model.phases[:index])
    return np.append(1.0, multipliers.integrals[start : start + model.phases[index].integrals.size])


def hamiltonian(
    model: Model, index: int, trajectory: Trajectory, multipliers: Multipliers, k: Indices, s: Array
) -> Hamiltonian:
    """Evaluate at the positions `s`, from -1 to 1, within the intervals `k` of a phase."""
    track, forces = trajectory.tracks[index], multipliers.forces[index]
    grid, ny = track.grid, track.values.shape[1]
    t = track.time(grid.edges[k] + (s + 1) / 2 * grid.lengths[k])
    costates = forces.costates.inside(k, s)
    path = densities(track, forces.along[:, ny:]).inside(k, s)
    weights = integral_weights(model, index, multipliers)
    value, gradient, curvature = _program(model, index)[0](
        track.inside(k, s), t[:, None], trajectory.w, trajectory.p, costates, weights, path
    )
    return Hamiltonian(value[:, 0], gradient, curvature, costates)


def linear_controls(model: Model, index: int) -> Indices:
    """The controls in which the Hamiltonian is linear: those that can have singular arcs."""
    return _program(model, index)[1]


def _program(model: Model, index: int) -> tuple[Program, Indices]:
    def build() -> tuple[Program, Indices]:
        phase = model.phases[index]
        inputs = phase.point.function.sx_in()
        outputs = phase.point.function.call(inputs)
        factors = [ca.SX.sym("multiplier", each.numel()) for each in outputs]
        rates, integrands, path = (ca.dot(a, b) for a, b in zip(factors, outputs, strict=True))
        gradient = ca.gradient(rates + integrands + path, inputs[0])
        second = ca.jacobian(gradient[phase.nx :, 0], inputs[0][phase.nx :, 0])
        curvature = ca.vertcat(ca.SX(0, 1), *(second[i, i] for i in range(phase.ny - phase.nx)))
        controls = np.flatnonzero(phase.kinds == "control")
        linear = [curvature[i - phase.nx].is_zero() for i in controls.tolist()]
        program = Program.of([*inputs, *factors], [rates + integrands, gradient, curvature])
        return program, controls[np.array(linear, dtype=bool)]

    return model.cached(("hamiltonian", index), build)
