"""The next step of a control loop, started without going through trajectories.

A plan that moves on by whole intervals of an even mesh is the same vectors, rolled. That takes a
fraction of the time of interpolating it, which matters when a solve takes two iterations.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.warm import Seed
from discretize.mesh.grid import Grid
from discretize.sequential.mesh_solve import Attempt, Rolled
from solvers import norm

OUTGROWN = 4.0  # times its size: a variable this large calls for fresh sizes


@dataclass(frozen=True)
class Shift:
    """A solve's result, to start the same horizon `dt` later."""

    attempt: Attempt
    dt: float

    @cached_property
    def seed(self) -> Seed:
        return replace(self.attempt.seed, shift=self.dt)

    def rolled(self, limits: Limits, grids: tuple[Grid, ...]) -> Rolled | None:
        """The vectors to start from; None unless they are the last ones, moved by whole nodes."""
        last, grid = self.attempt, grids[0]
        layout, result = last.layout, last.result
        same = layout.model is limits.model and len(grids) == 1 and layout.grids[0].key == grid.key
        if not (same and result.success and grid.is_even):
            return None
        t0, tf = layout.model.span(result.x[layout.statics], last.limits.p)[0]
        intervals = self.dt / (tf - t0) * grid.intervals
        if abs(intervals - round(intervals)) > 1e-6 or intervals >= grid.intervals:
            return None
        part, step = layout.phases[0], int(grid.first[round(intervals)])
        x, y, z = result.x.copy(), result.multipliers.copy(), result.bound_multipliers.copy()
        later = np.minimum(np.arange(grid.size) + step, grid.size - 1)
        x[part.own] = result.x[part.columns[later]]
        # The last interval keeps its multipliers, which are those of the end of the horizon.
        for vector, places in ((y, part.defects), (y, part.path[:-1]), (z, part.own[:-1])):
            vector[places[: len(places) - step]] = vector[places[step:]]
        start = np.clip(x[part.own[0]], *limits.of(part.phase.slots.initial))
        moved = (start - x[part.own[0]]) / last.sizes.scaling.x[part.own[0]]
        stale = max(norm(moved), norm((x - last.sizes.centre) / last.sizes.scaling.x)) > OUTGROWN
        return None if stale else Rolled(x, y, z, last.sizes)
