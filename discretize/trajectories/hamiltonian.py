"""The Hamiltonian along a solution, and its derivatives."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.model import Model, PhaseModel
from discretize.symbolic import stack
from discretize.trajectories.delays import later, positions, recalled
from discretize.trajectories.trajectory import Forces, Multipliers, Track, Trajectory, densities
from discretize.vectorize.batch import Program
from solvers import Array, Indices, Mask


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
    prompt
        The gradient as it would be if each delay acted at once.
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
    prompt: Array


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
    The derivatives by the source of a delay include those by its delayed value, one lag later.
    """
    solution, nx = (model, index, trajectory), model.phases[index].nx
    h = _instant(*solution, multipliers, k, s, state_limits)
    if not (delays := model.phases[index].delays):
        return h
    h = h._replace(prompt=h.gradient.copy())
    np.add.at(h.prompt.T, delays.sources, h.gradient.T[delays.targets])
    bounds = densities(trajectory.tracks[index], multipliers.forces[index].along[:, : h.y.shape[1]])
    for reaches, j, r, sources, targets in later(*solution, k, s):
        ahead = _instant(*solution, multipliers, j, r, state_limits)
        slopes = ahead.gradient + bounds.inside(j, r)
        for source, target in zip(sources, targets, strict=True):
            h.gradient[reaches, source] += slopes[:, target]
            if source >= nx:
                h.curvature[reaches, source - nx] += ahead.curvature[:, target - nx]
    return h


def _instant(
    model: Model,
    index: int,
    trajectory: Trajectory,
    multipliers: Multipliers,
    k: Indices,
    s: Array,
    state_limits: bool,
) -> Hamiltonian:
    track, forces = trajectory.tracks[index], multipliers.forces[index]
    t = track.time(positions(track.grid.edges, k, s))
    costates = forces.costates.inside(k, s)
    masses = _spread_masses(model, index, track, forces)
    path = densities(track, masses * (state_limits | ~model.phases[index].on_states)).inside(k, s)
    weights = integral_weights(model, index, multipliers)
    y = recalled(model, index, trajectory, k, s)
    value, *others = _program(model, index)[0](
        y, t[:, None], trajectory.w, trajectory.p, costates, weights, path
    )
    return Hamiltonian._make([value[:, 0], *others, y, costates, others[0]])


def later_effects(
    limits: Limits,
    index: int,
    trajectory: Trajectory,
    multipliers: Multipliers,
    k: Indices,
    s: Array,
    y: Array,
) -> tuple[Array, Array, Mask]:
    """What these values of y at some points would do through the delays. Any leading axis stays.

    Returns the changes in the rates and in the Hamiltonian, and whether no limit gets more broken.
    """
    model, track = limits.model, trajectory.tracks[index]
    phase, allowed = model.phases[index], np.ones(y.shape[:-1], dtype=bool)
    rates, values = np.zeros((*allowed.shape, phase.nx)), np.zeros(allowed.shape)
    lower, upper = (
        a[np.r_[phase.slots.along, phase.slots.path]] for a in (limits.lower, limits.upper)
    )

    def evaluated(y: Array, t: Array) -> list[Array]:
        at = y.reshape(-1, phase.ny), np.resize(t, y.shape[:-1]).reshape(-1, 1)
        *outputs, path = phase.point(*at, trajectory.w, trajectory.p)
        return [a.reshape(*y.shape[:-1], -1) for a in (*outputs, np.hstack([at[0], path]))]

    for reaches, j, r, sources, targets in later(model, index, trajectory, k, s):
        t, old = (
            track.time(positions(track.grid.edges, j, r)),
            recalled(model, index, trajectory, j, r),
        )
        new = y[..., reaches, :]
        new[...], new[..., targets] = old, new[..., sources]
        (f, cost, g), (f0, cost0, g0) = evaluated(new, t), evaluated(old, t)
        rates[..., reaches, :] += f - f0
        values[..., reaches] += ((f - f0) * multipliers.forces[index].costates.inside(j, r)).sum(-1)
        values[..., reaches] += (cost - cost0) @ integral_weights(model, index, multipliers)
        kept = np.abs(g - g.clip(np.minimum(lower, g0), np.maximum(upper, g0))) <= 1e-9 * np.abs(g0)
        allowed[..., reaches] &= kept.all(axis=-1)
    return rates, values, allowed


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
        linear = np.array([True] * phase.nx + [each.is_zero() for each in curvature.elements()])
        if phase.delays:
            np.logical_and.at(linear, phase.delays.sources, linear[phase.delays.targets])
        growth = _growth(phase, inputs[0], outputs[0], outputs[2])
        results = [rates + integrands, gradient, curvature, growth, *outputs]
        program = Program.of([*inputs, *factors], results)
        return program, controls[linear[controls]]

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
