"""The Hamiltonian along a solution, and its derivatives."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.model import Model, PhaseModel
from discretize.symbolic import stack
from discretize.trajectories.trajectory import Forces, Multipliers, Track, Trajectory, densities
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
    growth
        The derivative of each rate by its own state, with the algebraic variables following.
    rates, integrands, path
        The phase's functions.
    """

    value: Array
    gradient: Array
    curvature: Array
    growth: Array
    rates: Array
    integrands: Array
    path: Array
    y: Array
    costates: Array


def integral_weights(model: Model, index: int, multipliers: Multipliers) -> Array:
    """The derivative of the optimum by each integral of a phase, the running cost first."""
    start = sum(each.integrals.size for each in model.phases[:index])
    return np.append(1.0, multipliers.integrals[start : start + model.phases[index].integrals.size])


def hamiltonian(
    model: Model,
    index: int,
    trajectory: Trajectory,
    multipliers: Multipliers,
    k: Indices,
    s: Array,
    state_limits: bool = True,
) -> Hamiltonian:
    """Evaluate at the positions `s`, from -1 to 1, within the intervals `k` of a phase.

    Without `state_limits`, the path functions of states alone are left out of the gradient.
    """
    track, forces = trajectory.tracks[index], multipliers.forces[index]
    grid = track.grid
    t = track.time(grid.edges[k] + (s + 1) / 2 * grid.lengths[k])
    costates = forces.costates.inside(k, s)
    masses = _spread_masses(model, index, track, forces)
    path = densities(track, masses * (state_limits | ~model.phases[index].on_states)).inside(k, s)
    weights = integral_weights(model, index, multipliers)
    y = track.inside(k, s)
    value, *others = _program(model, index)[0](
        y, t[:, None], trajectory.w, trajectory.p, costates, weights, path
    )
    return Hamiltonian._make([value[:, 0], *others, y, costates])


def _spread_masses(model: Model, index: int, track: Track, forces: Forces) -> Array:
    """The multipliers of the path functions, without the point masses at the ends.

    An end condition on a control or an algebraic variable passes through the path functions that
    tie it to the states. That is no part of their density.
    """
    phase, weights = model.phases[index], track.grid.weights
    masses, nx, ny = forces.along[:, phase.ny :].copy(), phase.nx, phase.ny
    for end, inner in ((0, 1), (-1, -2)) if weights.size > 2 else ():
        tied = (phase.path_inputs[:, nx:ny] & model.ends_used[index][end, nx:]).any(axis=1)
        masses[end, tied] = masses[inner, tied] * weights[end] / weights[inner]
    return masses


def state_forces(model: Model, index: int, trajectory: Trajectory, along: Array) -> Array:
    """At each node, how hard the bounds and the constraints on states alone push each state."""
    phase, track = model.phases[index], trajectory.tracks[index]
    forces = np.abs(along[:, : phase.nx])
    if not phase.on_states.any():
        return forces

    def build() -> Program:
        inputs, masses = phase.point.function.sx_in(), ca.SX.sym("masses", phase.ng)
        slopes = ca.gradient(ca.dot(masses, phase.point.function(*inputs)[2]), inputs[0])
        return Program.of([*inputs, masses], [slopes[: phase.nx, 0]])

    t, masses = track.time(track.grid.tau)[:, None], phase.on_states * along[:, phase.ny :]
    program = model.cached(("state forces", index), build)
    return forces + np.abs(
        np.nan_to_num(program(track.values, t, trajectory.w, trajectory.p, masses)[0])
    )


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
        curvature = stack(second[i, i] for i in range(phase.ny - phase.nx))
        controls = np.flatnonzero(phase.kinds == "control")
        linear = [curvature[i - phase.nx].is_zero() for i in controls.tolist()]
        growth = _growth(phase, inputs[0], outputs[0], outputs[2])
        results = [rates + integrands, gradient, curvature, growth, *outputs]
        program = Program.of([*inputs, *factors], results)
        return program, controls[np.array(linear, dtype=bool)]

    return model.cached(("hamiltonian", index), build)


def _growth(phase: PhaseModel, y: ca.SX, rates: ca.SX, path: ca.SX) -> ca.SX:
    """The diagonal of f_x - f_z g_z^-1 g_x: a DAE may owe all its stiffness to the second term."""
    x, z = y[: phase.nx, 0], y[np.flatnonzero(phase.solvable).tolist(), 0]
    slopes = ca.jacobian(rates, x)
    if z.numel():
        g = path[np.flatnonzero(phase.equations(phase.solvable)).tolist(), 0]
        if ca.sprank((g_z := ca.jacobian(g, z)).sparsity()) == z.numel():
            slopes -= ca.mtimes(ca.jacobian(rates, z), ca.solve(g_z, ca.jacobian(g, x)))
    return stack(slopes[i, i] for i in range(phase.nx))
