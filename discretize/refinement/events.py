"""Where the model changes branch along a trajectory: the roots of its switching functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from discretize.bounds import Limits
from discretize.branches import LIVE
from discretize.mesh.grid import MOST_INTERVALS
from discretize.mesh.knots import COLLAPSED, SHORTEST_ARC, Knots
from discretize.refinement.given import CLOSEST, given_knots, planned_knots
from discretize.trajectories.trajectory import Trajectory, rounded
from solvers import Array, Indices, Mask

SAMPLES = 2000
PASSES = 3  # each sees the switches that only show beside those of the one before
CONTINUOUS = 1e-5  # of how a function varies: a smaller jump costs only its square, if ignored
REACHES = 0.08 / 4.0 ** np.arange(15)[::-1]  # of the phase: the scales on which jumps are sought
NARROW = 1e-6  # of the phase: a ramp this brief is one jump, as two knots would be ill-conditioned
PAST = 2 * COLLAPSED  # of the phase: how far an event is put beyond a knot that it touched
TOUCHING = SHORTEST_ARC / 2  # an event that is nearer to another knot gets none of its own


class Contact(NamedTuple):
    """An event that touches another knot or an end, and the `side`, 1 or -1, to pass it on.

    If it is `merged` with that knot, the NLP does not see it move at all.
    """

    function: int
    side: int
    merged: bool


class Events:
    """The switches of one phase along a trajectory: those of time, and perhaps of the `states`.

    A switch of the states is followed only if something jumps there.
    """

    def __init__(self, limits: Limits, index: int, trajectory: Trajectory, states: bool) -> None:
        model, self.trajectory, self._track = limits.model, trajectory, trajectory.tracks[index]
        self._phase = phase = model.phases[index]
        self._branches = branches = phase.branches
        self._given = given_knots(model, index, trajectory)
        self._planned = planned_knots(limits, index, trajectory)
        self._free_ends = model.time_inputs[2 * index : 2 * index + 2].any(axis=1)
        constants, chosen = branches.inputs[:, phase.ny + 1 :], limits.of(model.static_slots)
        self._movable = ~branches.timed | (constants[:, : model.nw] @ np.less(*chosen))
        self._known = ~self._movable & ~constants.any(axis=1)
        self._followed, self._found = branches.timed.copy(), Knots()
        self._smooth = np.zeros(0, dtype=bool)
        sought = branches.timed | (states & phase.state_switches)
        if self._track.duration > 0 and sought.any():
            self._follow(*self._roots(sought))

    def knots(self, lags: Array | None = None) -> Knots:
        """The given knots, those of the switches, and the caller's own.

        `lags` put the knots of each switch later by a share of the phase. That is how an event
        passes another knot, which it cannot do within one NLP.
        """
        found, knots, movable = self._found, self._given, self._movable[self._found.functions]
        if lags is not None:
            found = found.at(found.places + lags[found.functions] * (movable | self._at_free_end))
        # Of the roots that coincide, the one whose time is surest becomes the knot.
        ranks = 4 * movable + 2 * np.isnan(found.times) + ~self._smooth
        inside = (found.places > 0) & (found.places < 1)
        for rank in np.unique(ranks):
            closest = TOUCHING if rank >= 4 else CLOSEST
            knots = knots.joined(found.take(inside & (ranks == rank)), closest)
        return knots.joined(self._planned, CLOSEST) if self._planned.size else knots

    def modes(self, knots: Knots, lags: Array | None = None) -> Array:
        """The branch of each switch on each arc. A corner that cannot move needs none."""
        middles = (knots.bounds[:-1] + knots.bounds[1:]) / 2
        modes = np.full((middles.size, self._branches.size), LIVE)
        held = self._followed & (self._branches.jumps | self._movable)
        lags = np.zeros(held.size) if lags is None else lags
        for lag in np.unique(lags[held]):
            lagged = self._branches.switching(*self._arguments(self._track.time(middles - lag)))[1]
            modes = np.where(held & (lags == lag) & np.isfinite(lagged), lagged, modes)
        return modes

    def contacts(self, entering: bool = False) -> list[Contact]:
        """One for each side and each of `Branches.groups`, whose switches move together.

        With `entering`, a state that starts or ends on its level counts too: it may wait there.
        """
        found = self._found
        contacts: dict[tuple[int, int], Contact] = {}
        others = np.append(self._given.bounds, self._planned.places)
        places = np.append(found.places, others)
        groups = np.append(self._branches.groups[found.functions], others * 0 - 1)
        movable = self._movable[found.functions]
        for i in np.flatnonzero(self._smooth & (movable | self._at_free_end)):
            function, gaps = int(found.functions[i]), places[groups != groups[i]] - places[i]
            merged = bool(np.abs(gaps).min() <= TOUCHING or not 0 < places[i] < 1)
            for side in (1, -1):
                wanted = movable[i] and ((side * gaps > 0) & (side * gaps <= COLLAPSED)).any()
                if merged:
                    to, back = (0 < places[i] + a * PAST < 1 for a in (side, -side))
                    wanted = to and (back or entering or self._branches.timed[function])
                if wanted:
                    contacts.setdefault((groups[i], side), Contact(function, side, merged))
        return list(contacts.values())

    def lags(self, contacts: list[Contact]) -> Array:
        """Those that end these contacts. They differ, so that no two events stay together."""
        groups = self._branches.groups
        lags = np.zeros(groups.size)
        for count, each in reversed(list(enumerate(contacts, 1))):
            lags[groups == groups[each.function]] = count * each.side * PAST
        return lags

    @property
    def _at_free_end(self) -> Mask:
        return (np.abs(self._found.places[:, None] - [0, 1]) < COLLAPSED) @ self._free_ends

    def _arguments(self, t: Array) -> tuple[Array, ...]:
        """Beyond an end, y goes on as its mirror image through the value there."""
        track, trajectory = self._track, self.trajectory
        tau = (t - track.t0) / track.duration
        y, beyond = track.at(tau), np.abs(tau - 0.5) > 0.5
        if beyond.any() and not self._branches.timed.all():
            y[beyond] = 2 * y[beyond] - track.at(2 * (tau[beyond] > 1) - tau[beyond])
        return y, t[:, None], trajectory.w, trajectory.p

    def _switching(self, t: Array) -> Array:
        return self._branches.switching(*self._arguments(t))[0]

    def _follow(self, roots: Knots, before: Array, after: Array) -> None:
        """Keep the roots that matter, and note which of them their functions pass smoothly."""
        if not roots.size:
            return
        branches, functions, ramps = self._branches, roots.functions, np.zeros(roots.size, bool)
        if (tested := ~branches.timed[functions]).any():
            jumps = self._jumps(functions[tested], before[tested], after[tested])
            self._followed[functions[tested][jumps.any(axis=0)]] = True
            ramps[tested] = ~jumps[0]
        order = np.lexsort((roots.places, branches.groups[functions]))
        ramps[order] &= np.abs(np.diff(roots.places[order], prepend=-1.0)) < NARROW
        times = before, after, after + COLLAPSED * self._track.duration
        values = [self._switching(t)[np.arange(t.size), functions] for t in times]
        leap, drift = np.diff(values, axis=0)
        # Some knots stand just off the level: x / abs(x) is undefined on it, and a state that waits
        # there, from the start or to the end, must be clearly on one side.
        offset = np.clip(1e-3 * np.nan_to_num(drift), -0.25, 0.25) * tested
        ends = self._switching(self._track.time(np.arange(2.0)))[:, functions] - roots.levels
        first, last = np.abs(ends) < np.abs(offset)
        sides = np.where(first | last, 1.0 * last - first, ~branches.jumps[functions])
        known = np.where(self._known[functions], roots.times, np.nan)
        roots = replace(roots, times=known, levels=roots.levels + sides * offset)
        kept = self._followed[functions] & ~ramps
        self._found, self._smooth = roots.take(kept), (abs(leap) < abs(drift))[kept]

    def _roots(self, chosen: Mask) -> tuple[Knots, Array, Array]:
        """Where the chosen functions cross their levels, and times just before and just after."""
        track, columns, found = self._track, np.flatnonzero(chosen), Knots()
        largest, stairs = max(abs(track.t0), abs(track.tf)), self._branches.stairs[columns]
        t = track.time(np.r_[-COLLAPSED, np.linspace(0, 1, SAMPLES + 1), 1 + COLLAPSED])
        if not self._branches.timed[columns].all():
            t = np.union1d(t, track.time(track.grid.tau))
        before = after = np.zeros(0)
        for _ in range(PASSES):
            values = self._switching(t)[:, columns]
            if (dips := self._dips(t, values[:, ~stairs], columns[~stairs])).size:
                values = self._switching(t := np.union1d(t, dips))[:, columns]
            i, j, levels = _crossings(values, stairs)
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
        return found, before, after

    def _dips(self, t: Array, values: Array, functions: Indices) -> Array:
        """Times at which a function has changed sign, to change back before the next sample."""
        signs = np.sign(values[1:-1])
        left, middle, right = (signs * each for each in (values[:-2], values[1:-1], values[2:]))
        i, j = np.nonzero((middle < left) & (middle <= right))
        steps = np.diff(t)
        slopes = np.maximum((left - middle)[i, j] / steps[i], (right - middle)[i, j] / steps[i + 1])
        if not (near := middle[i, j] < slopes * (t[i + 2] - t[i])).any():
            return np.zeros(0)
        i, j, rows = i[near], j[near], np.arange(near.sum())
        lower, upper = t[i], t[i + 2]
        for _ in range(4):  # each narrows the search sixteenfold, to below `SHORTEST_ARC`
            at = np.linspace(lower, upper, 33, axis=1)
            seen = self._switching(at.ravel()).reshape(*at.shape, -1)[rows, :, functions[j]]
            k = (signs[i, j, None] * seen).argmin(axis=1).clip(1, 31)
            lower, upper = at[rows, k - 1], at[rows, k + 1]
        return at[rows, k][signs[i, j] * seen[rows, k] < 0]

    def _jumps(self, functions: Indices, before: Array, after: Array) -> Mask:
        """By scale and root, whether a function of the phase changes far more there than beside it.

        The first scale is the root's own bracket. Only what the switching function involves is
        varied, so that a large term elsewhere cannot hide the jump.
        """
        reaches = self._track.duration * np.append(0, REACHES)[:, None]
        t = np.stack([before - reaches, after + reaches])
        y, _, *constants = self._arguments(t.ravel())
        z = np.column_stack([y, t.ravel()]).reshape(*t.shape, -1)
        varied = self._branches.inputs[functions, : z.shape[-1]]
        z = np.where(varied, z, z[0, 0]).reshape(t.size, -1)
        values = np.hstack(self._phase.point(z[:, :-1], z[:, -1:], *constants))
        values = values.reshape(*t.shape, -1)
        across, beside = np.abs(values[1] - values[0])[:-1], np.abs(np.diff(values, axis=1))
        beside[~np.isfinite(beside)] = 0.0
        least = CONTINUOUS * beside[:, -1].min(axis=0) / REACHES[-1]
        least += 1e-12 * np.abs(np.where(np.isfinite(values), values, 0.0)).max(axis=(0, 1))
        return (across > 10 * beside.sum(axis=0) + least).any(axis=2)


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
