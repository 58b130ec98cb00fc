"""Jumps of the model whose times depend on the solution, which a fixed mesh cannot follow."""

from __future__ import annotations

import numpy as np

from discretize.bounds import Limits
from discretize.trajectories.trajectory import Expected, Trajectory
from solvers import Array

PAIRS, HALVINGS = 600, 60
REACH = -2.0, 2.0  # powers of ten of the sizes: a controller may be started from anywhere
NEARBY = 1e-9  # of the way between a pair


def moving_jump(limits: Limits, guess: Trajectory, sizes: Expected) -> int | None:
    """The number of a switch that makes such a jump within the bounds, if one is found.

    Many switches make none, as those of a linear table. So random pairs of points on different
    branches are closed in on the switch. A jump is a difference that does not shrink with them.
    """
    model, (track,), random = limits.model, guess.tracks, np.random.default_rng(0)
    phase, ny = model.phases[0], model.phases[0].ny
    if not model.has_moving_jumps:
        return None
    nodes, statics = random.integers(track.grid.size, size=(2, PAIRS)), model.static_slots
    centre = np.dstack([track.values[nodes], np.tile(guess.w, (2, PAIRS, 1))])
    spread = np.append(sizes.y[0], sizes.w) * 10 ** random.uniform(*REACH, (2, PAIRS, 1))
    box = map(np.append, limits.of(phase.slots.along), limits.of(statics))
    points = np.clip(centre + spread * random.normal(size=centre.shape), *box)
    first, second = np.dstack([points, random.random((2, PAIRS))])

    def arguments(share: Array) -> tuple[Array, ...]:
        y, w, tau = np.hsplit(first + share[:, None] * (second - first), [ny, -1])
        span = model.times(w, limits.p)[0]
        return y, span[:, :1] + tau * np.diff(span), w, limits.p

    def change(lower: Array, upper: Array) -> Array:
        before, after = (np.hstack(phase.point(*arguments(each))) for each in (lower, upper))
        return np.abs(after - before) - 1e-10 * np.abs(before)

    moving = np.flatnonzero(model.moving_jumps(0))
    chosen, rows = random.choice(moving, PAIRS), np.arange(PAIRS)
    lower, upper = np.zeros(PAIRS), np.ones(PAIRS)
    start, end = (phase.branches.switching(*arguments(a))[1][rows, chosen] for a in (lower, upper))
    for _ in range(HALVINGS):
        middle = (lower + upper) / 2
        same = phase.branches.switching(*arguments(middle))[1][rows, chosen] == start
        lower, upper = np.where(same, middle, lower), np.where(same, upper, middle)
    across = change(lower - NEARBY**1.5, upper + NEARBY**1.5)
    beside = np.abs(change(lower - NEARBY, lower - NEARBY**1.5))
    beside += np.abs(change(upper + NEARBY**1.5, upper + NEARBY))
    jumps = (across > beside + 1e-12).any(axis=1) & (np.abs(end - start) > 0)
    return int(chosen[jumps.argmax()]) if jumps.any() else None
