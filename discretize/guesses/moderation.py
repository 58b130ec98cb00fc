"""Default guesses between bounds, one of which may be far out.

The middle of the bounds is a good guess if both mean something. If one is only there to be safe,
as in a rate between 0 and 1 that is truly 1e-8, the middle drives the states so hard that they
end on a plateau. Such a guess is moved towards the bound nearer zero.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import complete, unguessed
from discretize.transcription.layout import Layout
from solvers import Array, Indices

SHARES = np.append(10.0 ** -np.arange(0.0, 15.0, 0.5), 0.0)  # of the way from the near bound
PROBES = 5  # nodes of each phase
# How many times a guess may move a state through its size within a phase.
TOO_HARD, HARD_ENOUGH = 100.0, 4.0


def moderated(
    layout: Layout,
    limits: Limits,
    x: Array,
    infer: Callable[[Array], tuple[list[Array], Array]],
    given: bool,
) -> Array:
    """Moderate the default guesses in `x`, and if `given` the user's guesses of variables too.

    `infer` finds the sizes of each phase's y, and of w, at a guess.
    """
    entries, trial = unguessed(layout, limits, given), x.copy()
    peaks = [np.abs(x[each.own]).max(axis=0) for each in layout.phases]
    shares = [_share(layout, limits, x, *each, peaks) for each in entries]
    if all(each == 1 for each in shares):
        return x
    # A state's guess may understate its size. What the guesses would be without bounds shows that.
    for (columns, near), share in zip(entries, shares, strict=True):
        trial[columns] = near + share * (x[columns] - near)
    (y, w), sizes = infer(trial), np.zeros(layout.n)
    sizes[layout.statics], peaks = w, list(map(np.maximum, peaks, y))
    for part, each in zip(layout.phases, y, strict=True):
        sizes[part.own] = each
    for columns, near in entries:
        way, size = x[columns] - near, sizes[columns]
        share = _share(layout, limits, x, columns, near, peaks)
        idle = np.where(np.abs(way) > TOO_HARD * size, np.sign(way) * size, way)
        trial[columns] = near + (share * way if share else idle)
    return complete(layout, limits, trial)


def _share(
    layout: Layout, limits: Limits, x: Array, columns: Indices, near: float, sizes: list[Array]
) -> float:
    """How much of the way from `near` to its guess the variable in these columns should go.

    Zero means that it drives no state, so that the dynamics cannot tell.
    """
    trials = np.tile(x, (SHARES.size, 1))
    trials[:, columns] = near + SHARES[:, None] * (x[columns] - near)
    spans, turns = layout.model.span(x[layout.statics], limits.p), np.zeros(SHARES.size)
    drives = False
    for part, size, (t0, tf) in zip(layout.phases, sizes, spans, strict=True):
        nodes, nx = np.linspace(0, part.grid.size - 1, PROBES).astype(int), part.phase.nx
        y = trials[:, part.own[nodes]].reshape(-1, part.phase.ny)
        t = np.tile(t0 + part.grid.tau[nodes] * (tf - t0), SHARES.size)[:, None]
        w = np.repeat(trials[:, layout.statics], PROBES, axis=0)
        rates = part.phase.point(y, t, w, limits.p)[0].reshape(SHARES.size, PROBES, nx)
        drives |= not np.array_equal(rates[0], rates[-1])
        rates = rates[..., size[:nx] > 0] / size[:nx][size[:nx] > 0] * abs(tf - t0)
        moved = np.nan_to_num(np.abs(rates - rates[-1]), nan=np.inf)
        driven = moved[0].max(axis=0) / 2 >= moved[1].max(axis=0)  # unlike by a time constant
        driven &= np.isfinite(rates[-1]).all(axis=0)
        turns = np.maximum(turns, moved[..., driven].max(axis=(1, 2), initial=0.0))
    if turns[0] > TOO_HARD:
        return float(SHARES[(turns[:-1] > HARD_ENOUGH).sum().clip(0, SHARES.size - 2)])
    return float(drives)
