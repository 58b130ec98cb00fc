"""From the vectors of an NLP solution to trajectories, costates and multipliers."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.mesh.grid import Grid
from discretize.mesh.piecewise import Piecewise
from discretize.mesh.schemes import Scheme
from discretize.model import Model, PhaseModel
from discretize.node import Node
from discretize.trajectories.trajectory import Forces, Multipliers, Track, Trajectory, fitted
from discretize.transcription.layout import Layout
from discretize.transcription.phase_layout import PhaseLayout
from discretize.vectorize.batch import Program
from solvers import Array, Result


def recover_trajectory(layout: Layout, limits: Limits, x: Array) -> Trajectory:
    model, w = layout.model, x[layout.statics]
    spans = model.span(w, limits.p).tolist()
    tracks = [_track(a, limits, x, w, *span) for a, span in zip(layout.phases, spans, strict=True)]
    return Trajectory(tuple(tracks), model.statics, w, model.parameters, limits.p)


def node_values(part: PhaseLayout, x: Array) -> Array:
    """y at each node. Radau's first control is read off its first polynomial."""
    y, grid, nx = x[part.columns], part.grid, part.phase.nx
    if grid.scheme.skips_start:
        weights = grid.scheme.element(int(grid.degrees[0])).to_start
        y[0, nx:] = weights @ y[1 : weights.size + 1, nx:]
    return y


def _track(part: PhaseLayout, limits: Limits, x: Array, w: Array, t0: float, tf: float) -> Track:
    phase, y = part.phase, node_values(part, x)
    lower, upper = limits.of(phase.slots.initial)
    y[0] = np.minimum(np.maximum(y[0], lower), upper)
    slopes = partial(_slopes, phase, part.grid, y, (t0, tf), w, limits.p)
    bounds = limits.of(phase.slots.along)
    return Track(phase.name, phase.quantities, part.grid, t0, tf, y, slopes, *bounds)


def _slopes(
    phase: PhaseModel, grid: Grid, y: Array, span: tuple[float, float], w: Array, p: Array
) -> Array:
    count, nx = grid.groups[0].element.slopes, phase.nx
    nodes = grid.first[np.arange(grid.intervals)[:, None] + np.arange(count)]
    at_ends = y[nodes]
    at_ends[:, :, nx:] = at_ends[:, :1, nx:]  # the right end is used only with a held control
    t = span[0] + grid.tau[nodes].reshape(-1, 1) * (span[1] - span[0])
    rates = phase.point(at_ends.reshape(-1, phase.ny), t, w, p)[0]
    return np.where(np.isfinite(rates), rates, 0.0).reshape(grid.intervals, count, nx)


def recover_multipliers(
    layout: Layout, limits: Limits, result: Result, trajectory: Trajectory
) -> Multipliers:
    y, z = result.multipliers, np.nan_to_num(result.bound_multipliers, posinf=0.0, neginf=0.0)
    forces = []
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
        costates = _costates(part, track, trajectory, y[part.defects], weights)
        forces.append(Forces(costates, np.hstack([bounds, y[part.path]]), ends))
    return Multipliers(
        tuple(forces), z[layout.statics], y[np.concatenate(layout.integrals)], y[layout.points]
    )


def _costates(
    part: PhaseLayout, track: Track, trajectory: Trajectory, y: Array, weights: Array
) -> Piecewise:
    """Map the multipliers y of the defects to costates.

    The Lagrangian holds an increment as (B' y) . F, and so B' y over the quadrature weight is the
    costate at a stage. At an end of the phase the costate is the derivative, by the state there,
    of the Lagrangian's defects and integrals.
    """
    grid, scheme, model = part.grid, part.grid.scheme, part.model
    if scheme.holds_control:
        values = np.vstack([y[:1], y])
    else:
        defects, nodes, shares = grid.increments
        values = np.zeros((grid.size, track.nx))
        np.add.at(values, nodes, shares[:, None] * y[defects])
        values[grid.stages] /= grid.weights[grid.stages, None]
    program = model.cached(
        ("pull", part.index, scheme.name), lambda: _pull(model, part.index, scheme)
    )
    staged = values.copy()
    for end, sign in ((0, 1.0), (-1, -1.0)):
        differences = scheme.element(int(grid.degrees[end])).A[:, end]
        values[end] = (
            -sign * differences @ (y[-differences.size :] if end else y[: differences.size])
        )
        if grid.weights[end]:
            place = trajectory.w, trajectory.p, grid.tau[end], grid.weights[end]
            pull = program.at(track.values[end], *place, staged[end], weights)[0]
            values[end] += sign * np.where(np.isfinite(pull), pull, 0.0)
    if scheme.skips_start:  # the values at the edges are far the best, and correct the others
        for element, _, nodes in grid.groups:
            values[nodes[:, 0]] = -element.A[:, 0] @ y[nodes[:, :-1]]
        for element, _, nodes in grid.groups:
            jumps = (values - staged)[nodes[:, -1], None]
            values[nodes[:, 1:-1]] += element.costate_error[1:-1, None] * jumps
    return fitted(grid, values, stages=False)


def _pull(model: Model, index: int, scheme: Scheme) -> Program:
    """The derivative by the state of one stage's term in the Lagrangian."""
    node, share = Node(model, index), ca.SX.sym("share")
    rates, integrands = node.increment(scheme, share)
    costate, weights = ca.SX.sym("costate", rates.numel()), ca.SX.sym("nu", integrands.numel())
    term = share * node.duration * (ca.dot(costate, rates) + ca.dot(weights, integrands))
    inputs = [node.y, node.w, node.p, node.tau, share, costate, weights]
    return Program.of(inputs, [ca.gradient(term, node.y)[: rates.numel(), 0]])
