"""From the vectors of an NLP solution to trajectories, costates and multipliers."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.mesh.piecewise import Piecewise
from discretize.mesh.schemes import Scheme
from discretize.model import Model
from discretize.node import Node, own_values, places, stretches
from discretize.trajectories.hamiltonian import state_forces
from discretize.trajectories.trajectory import Forces, Multipliers, Track, Trajectory, fitted
from discretize.transcription.delays.overlaps import delay_forces
from discretize.transcription.layout import Layout
from discretize.transcription.phase_layout import PhaseLayout
from discretize.transcription.samples import sample_forces
from discretize.vectorize.batch import Program
from solvers import Array, Result

TRUE_JUMP = 0.5  # of a costate's jump at an edge: the part that constraints there must explain


def recover_trajectory(layout: Layout, limits: Limits, x: Array) -> Trajectory:
    model, w = layout.model, x[layout.statics]
    spans = model.span(w, limits.p).tolist()
    tracks = [_track(a, limits, x, w, *span) for a, span in zip(layout.phases, spans, strict=True)]
    return Trajectory(tuple(tracks), model.statics, w, model.parameters, limits.p)


def node_values(part: PhaseLayout, x: Array) -> Array:
    """y at each node. Radau's first control is read off its first polynomial."""
    y, grid, nx = x[part.columns], part.grid, part.phase.nx
    if grid.scheme.skips_start:
        for k in (*grid.slivers[::-1] + 1, 0):  # as is that just after a jump
            weights, node = grid.scheme.element(int(grid.degrees[k])).to_start, grid.first[k]
            read = (
                np.arange(y.shape[1]) >= nx
                if k == 0
                else part.columns[node] == part.columns[node + 1]
            )
            y[node, read] = weights @ y[node + 1 : node + weights.size + 1, read]
        own = np.append(part.solved, part.phase.schedule.held)
        y[0, own] = x[part.columns[0, own]]
    return y


def _track(part: PhaseLayout, limits: Limits, x: Array, w: Array, t0: float, tf: float) -> Track:
    phase, y = part.phase, node_values(part, x)
    lower, upper = limits.of(phase.slots.initial)
    y[0] = np.minimum(np.maximum(y[0], lower), upper)
    slopes = partial(_slopes, part, y, (t0, tf), w, limits.p)
    bounds = limits.of(phase.slots.along)
    return Track(phase.name, phase.quantities, part.grid, t0, tf, y, slopes, *bounds)


def _slopes(part: PhaseLayout, y: Array, span: tuple[float, float], w: Array, p: Array) -> Array:
    grid, nx, moving = part.grid, part.phase.nx, part.grid.knots.moving
    count, starts = grid.groups[0].element.slopes, grid.first[:-1]
    if not count:
        return np.zeros((grid.intervals, 0, nx))

    def build() -> Program:
        node = Node(part.model, part.index, moving)
        return Program.of([node.own, node.place, node.w, node.p], [node.outputs()[0]])

    own, place = (
        np.repeat(each[starts], count, axis=0)
        for each in (own_values(grid, y, *span), places(grid))
    )
    if count == 2:  # the right end is used only with a held control
        own[1::2, :nx], place[1::2, 1] = y[1:, :nx], -1.0
        place[1::2, 0] += grid.lengths / stretches(grid)[starts]
    (rates,) = part.model.cached(("rates", part.index, moving), build)(own, place, w, p)
    return np.where(np.isfinite(rates), rates, 0.0).reshape(grid.intervals, count, nx)


def recover_multipliers(
    layout: Layout, limits: Limits, result: Result, trajectory: Trajectory
) -> Multipliers:
    y, z = result.multipliers, np.nan_to_num(result.bound_multipliers, posinf=0.0, neginf=0.0)
    forces, pulls = [], sample_forces(layout, limits.p, result.x, y)
    delayed = delay_forces(layout.delays, result.x, y)[0] if layout.delays else 0 * pulls
    for part, track, integrals in zip(
        layout.phases, trajectory.tracks, layout.integrals, strict=True
    ):
        slots = part.phase.slots
        bounds, ends = z[part.own], np.zeros((2, part.phase.ny))
        for end, limit in ((0, slots.initial), (-1, slots.final)):
            lower, upper = limits.of(limit)
            tighter = np.where(bounds[end] > 0, upper < track.upper, lower > track.lower)
            ends[end] = np.where(tighter | (lower == upper), bounds[end], 0.0)
            bounds[end] -= ends[end]
        weights = np.append(1.0, y[integrals])
        along = part.periods.shared(np.hstack([bounds, y[part.path]]))
        if part.across.size:
            along[part.grid.first[part.grid.knot_edges], part.phase.ny :] += y[part.across]
        drops = pulls[part.own[:, : part.phase.nx]]
        drops[[0, -1]] = delayed[part.own[[0, -1], : part.phase.nx]]
        costates = _costates(part, trajectory, y[part.defects], weights, along, drops)
        timing = y[part.knots.rows]
        if part.grid.knots.moving:
            timing = part.knots.multipliers(y)
        forces.append(Forces(costates, along, ends, y[part.across], timing))
    return Multipliers(
        tuple(forces), z[layout.statics], y[np.concatenate(layout.integrals)], y[layout.points]
    )


def _costates(
    part: PhaseLayout, trajectory: Trajectory, y: Array, weights: Array, along: Array, drops: Array
) -> Piecewise:
    """Map the multipliers y of the defects to costates.

    The Lagrangian holds an increment as (B' y) . F, and so B' y over the quadrature weight is the
    costate at a stage. At an end of the phase the costate is the derivative, by the state there,
    of the Lagrangian's defects, integrals and delays. That of the delays is given in `drops`, which
    elsewhere says how far the costate drops at a sample.
    """
    grid, scheme, model = part.grid, part.grid.scheme, part.model
    track, moving = trajectory.tracks[part.index], grid.knots.moving
    if scheme.holds_control:
        values = np.vstack([y[:1], y])
    else:
        defects, nodes, shares = grid.increments
        values = np.zeros((grid.size, track.nx))
        np.add.at(values, nodes, shares[:, None] * y[defects])
        values[grid.stages] /= grid.weights[grid.stages, None]
    program = model.cached(
        ("pull", part.index, scheme.name, moving), lambda: _pull(model, part.index, scheme, moving)
    )
    staged, own, place = (
        values.copy(),
        own_values(grid, track.values, track.t0, track.tf),
        places(grid),
    )
    for end, sign in ((0, 1.0), (-1, -1.0)):
        differences = scheme.element(int(grid.degrees[end])).A[:, end]
        values[end] = (
            -sign * differences @ (y[-differences.size :] if end else y[: differences.size])
        )
        if grid.weights[end]:
            share = grid.weights[end] / stretches(grid)[end]
            inputs = own[end], trajectory.w, trajectory.p, place[end], share, staged[end], weights
            (pull,) = program.at(*inputs, along[end, part.phase.ny :])
            values[end] += sign * np.where(np.isfinite(pull), pull, 0.0)
        values[end] += sign * drops[end]
    drops[[0, -1]] = 0.0
    if not scheme.skips_start:
        starts = grid.first[grid.slivers]  # likewise at a knot, which is an end of two arcs
        starts = starts[: None if scheme.shares_ends else 0]
        values[starts], values[starts + 1] = y[starts] + drops[starts], y[starts]
        curve = fitted(grid, values, stages=False)
        if scheme.holds_control:
            curve.coefficients[:] -= scheme.element(1).node_fit[:, :1, None] * drops[:-1]
        return curve
    # Radau's values at the edges are far the best, and their distance from the last stage's shows
    # the error of the others. But a constraint or an event at an edge makes a true jump there.
    for element, _, nodes in grid.groups:
        values[nodes[:, 0]] = -element.A[:, 0] @ y[nodes[:, :-1]]
    errors = values + drops - staged
    errors[state_forces(part.model, part.index, trajectory, along) > TRUE_JUMP * np.abs(errors)] = (
        0.0
    )
    errors[grid.first[grid.knot_edges[grid.knots.is_event]]] = 0.0
    coefficients = np.zeros((int(grid.degrees.max()) + 1, grid.intervals, track.nx))
    for element, intervals, nodes in grid.groups:
        corrected = staged[nodes] + element.costate_error[:, None] * errors[nodes[:, -1], None]
        corrected[:, 0] = values[nodes[:, 0]]
        coefficients[: nodes.shape[1], intervals] = (element.node_fit @ corrected).swapaxes(0, 1)
    return Piecewise(grid.edges, coefficients, closed_right=True)


def _pull(model: Model, index: int, scheme: Scheme, moving: bool) -> Program:
    """The derivative by the state of one stage's term in the Lagrangian.

    Where a step holds its controls, the path functions at its start belong to it.
    """
    node, share = Node(model, index, moving), ca.SX.sym("share")
    rates, integrands = node.increment(scheme.substeps, share)
    costate, weights = ca.SX.sym("costate", rates.numel()), ca.SX.sym("nu", integrands.numel())
    term = share * node.duration * (ca.dot(costate, rates) + ca.dot(weights, integrands))
    masses = ca.SX.sym("masses", node.phase.ng)
    term += ca.dot(masses, node.outputs()[2]) if scheme.holds_control and masses.numel() else 0
    inputs = [node.own, node.w, node.p, node.place, share, costate, weights, masses]
    return Program.of(inputs, [ca.gradient(term, node.y)[: rates.numel(), 0]])
