"""Where the model changes branch along a trajectory: the roots of its switching functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from discretize.branches import LIVE
from discretize.mesh.grid import MOST_INTERVALS
from discretize.mesh.knots import Knots
from discretize.model import Model
from discretize.refinement.given import CLOSEST, given_knots
from discretize.trajectories.trajectory import Trajectory, rounded
from solvers import Array, Indices, Mask

SAMPLES = 2000
PASSES = 3  # each sees the switches that only show beside those of the one before
CONTINUOUS = 1e-5  # of a function's size: a smaller jump costs only its square, if it is ignored


class Events:
    """The switches of one phase along a trajectory.

    Attributes
    ----------
    knots
        Those that are given or depend on time alone, and those of the states where something jumps.
    followed
        Which switches these are.
    """

    def __init__(self, model: Model, index: int, trajectory: Trajectory, states: bool) -> None:
        self._phase, self._track = model.phases[index], trajectory.tracks[index]
        self.trajectory = trajectory
        self._constants, self._branches = (trajectory.w, trajectory.p), self._phase.branches
        branches, nx, ny = self._branches, self._phase.nx, self._phase.ny
        self.followed, self.knots = branches.timed.copy(), given_knots(model, index, trajectory)
        if not self._track.duration > 0:
            return
        if branches.timed.any():
            knots, *_ = self._roots(branches.timed)
            unknown = (branches.inputs[:, ny + 1 :].sum(axis=1) > 0)[knots.functions]
            known = replace(knots, times=np.where(unknown, np.nan, knots.times))
            self.knots = self.knots.joined(known, CLOSEST)
        of_states = branches.inputs[:, :nx].any(axis=1) & ~branches.inputs[:, nx:ny].any(axis=1)
        if states and (of_states & branches.jumps).any():
            knots, before, after = self._roots(of_states & branches.jumps)
            self.followed[knots.functions[self._jumps(before, after)]] = True
            knots = knots.take(self.followed[knots.functions])
            self.knots = self.knots.joined(replace(knots, times=np.nan * knots.times), CLOSEST)

    def modes(self, knots: Knots) -> Array:
        """The branch of each switch on each arc."""
        middles = self._track.time((knots.bounds[:-1] + knots.bounds[1:]) / 2)
        modes = self._branches.switching(*self._arguments(middles))[1]
        return np.where(self.followed & np.isfinite(modes), modes, LIVE)

    def _arguments(self, t: Array) -> tuple[Array, ...]:
        track = self._track
        return track.at((t - track.t0) / track.duration), t[:, None], *self._constants

    def _switching(self, t: Array) -> Array:
        return self._branches.switching(*self._arguments(t))[0]

    def _roots(self, chosen: Mask) -> tuple[Knots, Array, Array]:
        """Where the chosen functions cross their levels, and times just before and just after."""
        track, columns = self._track, np.flatnonzero(chosen)
        largest = max(abs(track.t0), abs(track.tf))
        t = track.time(np.linspace(0, 1, SAMPLES + 1))
        if not self._branches.timed[columns].all():
            t = np.union1d(t, track.time(track.grid.tau))
        before = after = np.zeros(0)
        for _ in range(PASSES):
            values = self._switching(t)[:, columns]
            i, j, levels = _crossings(values, self._branches.stairs[columns])
            if i.size == before.size:
                break
            functions = columns[j]

            def miss(at: Array, k: Indices, f: Indices = functions, level: Array = levels) -> Array:
                return self._switching(at)[np.arange(k.size), f[k]] - level[k]

            misses = values[i, j] - levels, values[i + 1, j] - levels
            roots, before, after = _narrow(miss, t[i], t[i + 1], *misses, 4 * np.spacing(largest))
            roots = rounded(roots, largest)
            found = Knots((roots - track.t0) / track.duration, roots, functions, levels)
            if columns.size == 1:
                break
            t = np.unique(np.concatenate([t, before, after]))
        return (found if before.size else Knots()), before, after

    def _jumps(self, before: Array, after: Array) -> Mask:
        """Whether any of the phase's functions jumps between each pair of times."""
        track = self._track
        (y0, *first), (y1, *second) = self._arguments(before), self._arguments(after)
        y1[:, track.nx :] = y0[:, track.nx :]
        left, right = (
            np.hstack(self._phase.point(y0, *first)),
            np.hstack(self._phase.point(y1, *second)),
        )
        along = np.hstack(self._phase.point(*self._arguments(track.time(track.grid.tau))))
        sizes = np.abs(np.nan_to_num(along, posinf=0.0, neginf=0.0)).max(axis=0)
        return (np.abs(right - left) > CONTINUOUS * sizes).any(axis=1)


def _crossings(values: Array, stairs: Mask) -> tuple[Indices, Indices, Array]:
    """Each passing of a level: the row after which it happens, the column, and the level."""
    steps = np.where(stairs, np.floor(values), np.where(values >= 0, 0.0, -1.0))
    counts = np.where(np.isfinite(values[:-1] + values[1:]), np.abs(np.diff(steps, axis=0)), 0.0)
    counts[:, counts.sum(axis=0) > MOST_INTERVALS] = 0.0
    j, i = np.nonzero(counts.T)
    repeats = counts[i, j].astype(np.intp)
    lowest = np.minimum(steps[i, j], steps[i + 1, j]) + 1 - (repeats.cumsum() - repeats)
    i, j, levels = (np.repeat(each, repeats) for each in (i, j, lowest))
    return i, j, levels + np.arange(levels.size)


def _narrow(
    miss: Callable[[Array, Indices], Array],
    lower: Array,
    upper: Array,
    first: Array,
    last: Array,
    width: float,
) -> tuple[Array, Array, Array]:
    """Close brackets on the sign changes of `miss`, which is `first` and `last` at their ends.

    Most functions are linear, so the two sides of the secant's root are tried before bisection.
    """
    secant, below = lower + (upper - lower) * first / (first - last), first < 0
    lower, upper, tries = lower.copy(), upper.copy(), [secant + 0.4 * width, secant - 0.4 * width]
    while (k := np.flatnonzero(upper - lower > width)).size:
        at = np.clip(tries.pop()[k], lower[k], upper[k]) if tries else (lower[k] + upper[k]) / 2
        same = (miss(at, k) < 0) == below[k]
        lower[k[same]], upper[k[~same]] = at[same], at[~same]
    return np.where((lower <= secant) & (secant <= upper), secant, upper), lower, upper
