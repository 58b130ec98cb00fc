"""The inverse of the rewritings: a model's hidden helpers, from what they stand for.

It gives their starting values and sizes, and takes them out of what is read from a solution.
"""

from __future__ import annotations

import numpy as np

from discretize.model import Model, Quantity
from discretize.node import margin
from discretize.sampled import Sampled
from discretize.trajectories.trajectory import Expected, Trajectory
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from discretize.transcription.phase_layout import PhaseLayout
from discretize.vectorize.batch import Program
from solvers import Array, Mask

PROBES = 16  # points around the guess
TIGHT = 1e-6  # of its size: a helper or a constraint that is nearer its limit is on it


def define_along(layout: Layout, p: Array, x: Array) -> None:
    """Set the helpers among each phase's y."""
    w = x[layout.statics]
    for part in layout.phases:
        if part.phase.helpers:
            t0, tf = layout.model.span(w, p)[part.index]
            t = t0 + part.grid.tau * (tf - t0) + part.grid.sides * margin(t0, tf - t0)
            y = part.phase.helpers(x[part.own], t[:, None], w, p)[0]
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


def excesses(layout: Layout) -> Mask:
    """The variables that stand for some max(e, 0), and that only a price holds down to it."""
    model, found = layout.model, np.zeros(layout.n, dtype=bool)
    for part in layout.phases:
        phase = part.phase
        found[part.own] = _excesses(model, phase.helpers, phase.quantities, phase.slots.along)
    found[layout.statics] = _excesses(model, model.helpers, model.statics, model.static_slots)
    return found


def _excesses(model: Model, helpers: Program | None, run: tuple[Quantity, ...], at: slice) -> Mask:
    if not helpers:
        return np.zeros(at.stop - at.start, dtype=bool)
    hidden = np.repeat([each.hidden for each in run], [each.size for each in run])
    sized = [not each.is_zero() for each in helpers.expressions[1].elements()]
    return hidden & sized & np.isin(np.r_[at], model.slot_of)


def settled(nlp: Transcription, x: Array, room: Expected | None = None) -> Array:
    """`x` with the `excesses` at their values, or at most this `room` above them.

    One whose price is zero, or that is only in a limit that does not bind, floats far above.
    """
    if not (floats := excesses(nlp.layout)).any():
        return x
    layout, p = nlp.layout.moved(x, nlp.parameters), nlp.parameters
    above, x = np.zeros(x.size), x.copy()
    if room:
        above[layout.statics] = room.w
        for part, sizes in zip(layout.phases, room.y, strict=True):
            above[part.own], above[part.own[:, list(part.phase.relaxed)]] = sizes, np.inf
    for statics in (False, True):  # those among w may depend on integrals of the others
        exact = x.copy()
        for part in layout.phases:
            exact[part.own] = x[part.columns]
        define_statics(layout, p, exact) if statics else define_along(layout, p, exact)
        if (lowered := floats & (x > exact + above)).any():
            x[lowered] = (exact + above)[lowered]
            misses = nlp.values(x)[1]
            for phase, rows in zip(layout.model.phases, layout.integrals, strict=True):
                x[layout.statics[phase.integrals]] += misses[rows]
    return x


def pin(nlp: Transcription) -> None:
    """Hold each of the `excesses` to the branch that it is on at `nlp.x0`, by an equality.

    Near that point, the NLP is then the user's own problem, with no freedom added.
    """
    if not (helpers := excesses(nlp.layout)).any():
        return
    assert nlp.scaling is not None
    nlp.x0 = settled(nlp, nlp.x0)
    zero = helpers & (nlp.x0 <= TIGHT * nlp.scaling.x)
    nlp.lbx[zero] = nlp.ubx[zero] = nlp.x0[zero]
    (rows, cols), g = nlp.jacobian_pattern, nlp.values(nlp.x0)[1]
    defining = np.bincount(rows, (helpers & ~zero)[cols], g.size) > 0
    for near, far in ((nlp.lbg, nlp.ubg), (nlp.ubg, nlp.lbg)):
        tight = defining & (np.abs(g - near) <= TIGHT * nlp.scaling.g)
        far[tight] = near[tight]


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
