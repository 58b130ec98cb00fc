"""Move a guess onto the constraints that a solver would not find from it.

One kind limits the variables alone, and may be all that keeps the model defined, as when they
shape a temperature. The other has no gradient at the guess, as a vector's length has none at zero.
"""

from __future__ import annotations

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import complete
from discretize.transcription.layout import Layout
from solvers import Array, Indices, Mask

PROBES, STEPS = 7, 30  # nodes of each phase; Gauss-Newton steps
DIFFERENCE, NUDGE = 1e-6, 0.1  # relative to a value, or to 1
MOST_UNKNOWNS = 100


def projected(layout: Layout, limits: Limits, x: Array) -> Array:
    """Each entry of y moves by one offset at all times, so that the guess stays smooth."""
    if not (layout.points.size or any(each.ng for each in layout.model.phases)):
        return x
    missed, (columns, inputs, static) = _misses(layout, limits, x), _unknowns(layout, limits)
    used = np.flatnonzero(inputs[missed != 0].any(axis=0))
    if not 0 < used.size <= MOST_UNKNOWNS:
        return x
    sizes = np.array([max(1.0, np.abs(x[each]).max()) for each in columns])
    lower, upper = layout.spread(limits.lower, np.maximum), layout.spread(limits.upper, np.minimum)

    def moved(x: Array, offsets: Array) -> Array:
        x = x.copy()
        for j in np.flatnonzero(offsets):
            at = columns[j]
            x[at] = np.clip(x[at] + sizes[j] * offsets[j], lower[0][at], upper[0][at])
        return x

    def slopes(x: Array, used: Indices) -> Array:
        steps = DIFFERENCE * np.eye(sizes.size)[used]
        up, down = ([_misses(layout, limits, moved(x, a)) for a in b] for b in (steps, -steps))
        return (np.array(up) - np.array(down)).T / (2 * DIFFERENCE)

    flat = np.abs(slopes(x, used)).max(axis=1) <= DIFFERENCE * np.abs(missed)
    flat &= (
        (missed != 0) & inputs.any(axis=1) & ~inputs[:, ~np.isin(range(sizes.size), used)].any(1)
    )
    nudged = inputs[flat].any(axis=0)
    if not (used := np.flatnonzero(nudged | inputs[static & (missed != 0)].any(axis=0))).size:
        return x
    rows = inputs[:, used].any(axis=1) & (static | inputs[:, nudged].any(axis=1))
    trial = moved(x, NUDGE * nudged * np.random.default_rng(0).standard_normal(sizes.size))
    least, offsets = np.linalg.norm(missed[rows]), np.zeros(sizes.size)
    for _ in range(STEPS):
        left = _misses(layout, limits, trial)[rows]
        if (size := np.linalg.norm(left)) < least:
            x, least = trial, size
        if size <= DIFFERENCE * np.linalg.norm(missed[rows]):
            break
        offsets[used] = -np.linalg.lstsq(slopes(trial, used)[rows], left, rcond=DIFFERENCE)[0]
        trial = moved(trial, offsets)
    return complete(layout, limits, x.copy())


def _misses(layout: Layout, limits: Limits, x: Array) -> Array:
    """By how much the point functions, and the path functions at some nodes, pass their limits."""
    model, w = layout.model, x[layout.statics]
    pairs = [(model.ends.at(x[layout.ends], w, limits.p)[1], model.point_slots)]
    for part, (t0, tf) in zip(layout.phases, model.span(w, limits.p), strict=True):
        if not part.phase.ng:
            continue
        nodes = np.linspace(0, part.grid.size - 1, PROBES).astype(int)
        t = t0 + part.grid.tau[nodes, None] * (tf - t0)
        pairs.append(
            (part.phase.point(x[part.own[nodes]], t, w, limits.p)[2], part.phase.slots.path)
        )
    misses = np.concatenate([np.ravel(a - a.clip(*limits.of(slots))) for a, slots in pairs])
    return np.nan_to_num(misses, posinf=0.0, neginf=0.0)


def _unknowns(layout: Layout, limits: Limits) -> tuple[list[Indices], Mask, Mask]:
    """The columns of each entry of y and w that may move, which of them each of those functions
    reads, and which functions read no y.
    """
    model, width = layout.model, sum(each.ny for each in layout.model.phases)
    columns = [each for part in layout.phases for each in part.own.T] + [*layout.statics[:, None]]
    free, start = np.zeros(width + model.nw, dtype=bool), 0
    blocks = [np.zeros((layout.points.size, free.size), dtype=bool)]
    blocks[0][:, width:] = model.point_inputs[:, 2 * width :]
    for phase, ends in zip(model.phases, model.end_spans, strict=True):
        own, slots = slice(start, start := start + phase.ny), phase.slots
        blocks[0][:, own] = np.logical_or(*np.hsplit(model.point_inputs[:, ends], 2))
        blocks.append(np.zeros((PROBES * phase.ng, free.size), dtype=bool))
        blocks[-1][:, own] = np.tile(phase.path_inputs[:, : phase.ny], (PROBES, 1))
        blocks[-1][:, width:] = np.tile(phase.path_inputs[:, phase.ny + 1 :], (PROBES, 1))
        free[own] = np.less(*limits.of(slots.initial)) & np.less(*limits.of(slots.final))
        for each in phase.quantities:
            free[own][each.span] &= not each.hidden
    for each in model.decisions:
        free[width:][each.span] = not each.hidden
    free[width + np.array(model.free_times, dtype=int)] = False
    inputs = np.vstack(blocks)
    inputs[: layout.points.size][model.sampled_points] = False
    static = ~(inputs[:, :width].any(axis=1) | (inputs & ~free).any(axis=1))
    return [a for a, b in zip(columns, free, strict=True) if b], inputs[:, free], static
