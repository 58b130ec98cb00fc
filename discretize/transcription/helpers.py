"""Starting values and sizes for a model's hidden helpers, from what they stand for."""

from __future__ import annotations

import numpy as np

from discretize.model import Model
from discretize.sampled import Sampled
from discretize.trajectories.trajectory import Trajectory
from discretize.transcription.layout import Layout
from discretize.transcription.phase_layout import PhaseLayout
from solvers import Array

PROBES = 16  # points around the guess


def define_along(layout: Layout, p: Array, x: Array) -> None:
    """Set the helpers among each phase's y."""
    w = x[layout.statics]
    for part in layout.phases:
        if part.phase.helpers:
            t0, tf = layout.model.span(w, p)[part.index]
            y = part.phase.helpers(x[part.own], t0 + part.grid.tau[:, None] * (tf - t0), w, p)[0]
            x[part.own] = np.where(np.isfinite(y), y, x[part.own])


def define_statics(layout: Layout, p: Array, x: Array) -> None:
    """Set the helpers among w, and first those that samples define, from the nearest nodes."""
    w = x[layout.statics]
    for part in layout.phases:
        for each in part.phase.schedule.samples:
            if each.statics.size:
                terms = _terms(part, each, x[part.own], w, p).ravel()
                sums = np.bincount(each.statics.ravel(), terms, w.size)
                x[layout.statics[each.statics]] = sums[each.statics]
    if layout.model.helpers:
        w = layout.model.helpers.at(x[layout.ends], x[layout.statics], p)[0]
        x[layout.statics] = np.where(np.isfinite(w), w, x[layout.statics])


def _terms(part: PhaseLayout, sampled: Sampled, y: Array, w: Array, p: Array) -> Array:
    t0, tf = part.model.span(w, p)[part.index]
    nodes = np.interp(sampled.times, t0 + part.grid.tau * (tf - t0), np.arange(len(y))).round()
    terms = sampled.program(y[nodes.astype(int)], sampled.times[:, None], w, p, sampled.data)[1]
    return np.nan_to_num(terms, posinf=0.0, neginf=0.0)


def size_helpers(layout: Layout, p: Array, x: Array, y: list[Array], w: Array) -> None:
    """Correct the sizes `y` and `w`, by moving all else that far from the guess `x`."""
    model = layout.model
    if not (model.helpers or any(a.helpers or a.schedule.samples for a in model.phases)):
        return
    random, statics = np.random.default_rng(0), x[layout.statics]

    def around(centre: Array, sizes: Array) -> Array:
        return centre + sizes * random.uniform(-1, 1, (PROBES, sizes.size))

    def correct(sizes: Array, values: Array) -> None:
        found = np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0)).max(axis=0)
        sizes[found > 0] = found[found > 0]

    for part, sizes in zip(layout.phases, y, strict=True):
        if part.phase.helpers:
            nodes = np.linspace(0, part.grid.size - 1, PROBES).astype(int)
            t0, tf = model.span(statics, p)[part.index]
            t = t0 + part.grid.tau[nodes, None] * (tf - t0)
            correct(sizes, part.phase.helpers(around(x[part.own[nodes]], sizes), t, statics, p)[1])
        for each in part.phase.schedule.samples:
            if each.statics.size:
                moved = x[part.own] + sizes * random.uniform(0.5, 1, part.own.shape)
                typical = np.abs(_terms(part, each, moved, statics, p)).max(axis=0)
                typical = np.broadcast_to(np.where(typical > 0, typical, 1.0), each.statics.shape)
                w[each.statics] = np.bincount(each.statics.ravel(), typical.ravel())[each.statics]
    if model.helpers:
        ends = np.concatenate([np.tile(each, 2) for each in y])
        correct(w, model.helpers(around(x[layout.ends], ends), around(statics, w), p)[1])


def looseness(model: Model, trajectory: Trajectory, sizes: list[Array]) -> float:
    """By what share of its size a relaxed helper exceeds what it stands for, on average."""
    worst = 0.0
    for phase, track, size in zip(model.phases, trajectory.tracks, sizes, strict=True):
        if phase.helpers and phase.relaxed:
            grid, at = track.grid, list(phase.relaxed)
            t = track.time(grid.tau)[:, None]
            gaps = track.values - phase.helpers(track.values, t, trajectory.w, trajectory.p)[0]
            means = grid.weights[grid.stages] @ gaps[grid.stages][:, at]
            worst = max(worst, float((means / size[at]).max()))
    return worst
