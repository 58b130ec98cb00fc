"""A forward search for plans: dynamic programming on cells of the states, within a beam.

Each step extends all the partial plans in every way that their dwell times and switches allow. Of
those that reach the same cell in the same condition only the best goes on. With one or two states
that is all but exact; with more, it is the best so many that go on.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from math import prod
from typing import Protocol

import numpy as np

from discretize import Attempt
from ocp.integers.plans import TIE, Integer, Plan, Runs, is_firm
from solvers import INTERRUPT, Array, Indices

NARROWEST = 16
CROWDING = 1.1  # times the width: with several states, the cells leave the worst plans to be cut
MOST_OPTIONS = 64  # joint values at a step; beyond this, a sample of those near the relaxed ones


class Steps:
    """The steps of the search through one phase of a relaxed solution.

    Attributes
    ----------
    places, t
        Their ends: those of the periods, the model's jumps, and at least `count` more if any
        control is timed.
    free
        By step, the controls that may switch at its start.
    """

    def __init__(self, relaxed: Attempt, integers: list[Integer], count: int) -> None:
        self.relaxed, self.integers, self.index = relaxed, integers, integers[0].phase
        self.track = track = relaxed.trajectory.tracks[self.index]
        self.columns = [each.column(relaxed.trajectory) for each in integers]
        knots, self.timed = track.grid.knots, np.array([each.timed for each in integers])
        firm, even = knots.take(is_firm(knots)), np.zeros(0)
        if self.timed.any():  # with a step that divides the least dwell, unless that is very short
            dwells = np.concatenate([a.dwells for a in integers if a.timed]) / track.duration
            dwell = dwells[2 * dwells * count >= 1].min(initial=1.0)
            step = dwell / np.ceil(dwell * count)
            even = np.arange(step, 1 - step / 2, step)
            even = even[np.abs(firm.nearest(even) - even) > step / 4]
        self.places = np.union1d(firm.bounds, even)
        self.t, self.middles = track.time(self.places), (self.places[:-1] + self.places[1:]) / 2
        self.free = np.ones((self.middles.size, len(integers)), dtype=bool)
        held = relaxed.layout.model.phases[self.index].schedule.held
        for j in np.flatnonzero(~self.timed):
            periods = knots.periods[knots.places.searchsorted(self.middles)]
            self.free[1:, j] = np.diff(periods[:, held.searchsorted(self.columns[j])]) != 0

    @cached_property
    def means(self) -> Array:
        """The relaxed y, averaged over each step."""
        samples = self.places[:-1, None] + np.diff(self.places)[:, None] * np.arange(0.125, 1, 0.25)
        return self.track.at(samples.ravel()).reshape(*samples.shape, -1).mean(axis=1)

    @cached_property
    def options(self) -> list[Array]:
        """By step, a row for each joint value to try. NaN keeps a control as it is."""
        found, random = [], np.random.default_rng(0)
        for k, free in enumerate(self.free):
            values = [a.values if free[j] else [np.nan] for j, a in enumerate(self.integers)]
            if prod(map(len, values)) <= MOST_OPTIONS:
                found.append(np.array([*product(*values)]))
                continue
            rows = np.empty((MOST_OPTIONS, len(values)))
            for j, (each, column) in enumerate(zip(self.integers, self.columns, strict=True)):
                near = np.interp(self.means[k, column], each.values, range(each.values.size))
                noise = 0.25 * random.standard_t(2, MOST_OPTIONS) * (np.arange(MOST_OPTIONS) > 0)
                rows[:, j] = each.values.take(np.rint(near + noise).astype(int), mode="clip")
            rows[random.random(rows.shape) < np.linspace(0, bool(k), len(rows))[:, None]] = np.nan
            found.append(np.unique(rows, axis=0))
        return found

    def plan(self, values: Array) -> Plan:
        """From a row of values for each step."""
        pairs = zip(self.integers, values.T, strict=True)
        return {each: Runs(self.places[1:-1], own).merged() for each, own in pairs}


class Plant(Protocol):
    """What the plans drive. Arrays have a row for each plan, and `size` is a large cost."""

    start: Array
    size: float

    def step(self, k: int, x: Array, old: Array, new: Array) -> tuple[Array, Array]:
        """The next states, and the cost of the step, when the controls go from `old` to `new`."""

    def to_go(self, k: int, x: Array) -> Array:
        """An estimate of the cost after step `k`, but for a constant."""

    def end_costs(self, x: Array, values: Array) -> list[Array]:
        """The final cost, by one or more ways of reckoning it."""


def search(steps: Steps, plant: Plant, price: float, tried: int) -> Iterator[Plan]:
    """The best plans, each with other numbers of switches, if a free switch has this price.

    About so many partial plans are `tried` at each step.
    """
    prices, width = price * steps.timed, max(NARROWEST, tried // max(map(len, steps.options)))
    beam = _Beam(width, plant.size)
    integers, slack = steps.integers, 10 * TIE * steps.track.duration
    most = np.array([each.most for each in integers])
    x, cost, trail = plant.start[None], np.zeros(1), []
    values, waits, counts = (np.full((1, len(integers)), a) for a in (np.nan, 0.0, 0.0))
    for k, options in enumerate(steps.options):
        INTERRUPT.check()
        locked = ((waits > slack) | (counts >= most) | ~steps.free[k]) & (k > 0)
        kept = locked[:, None] | np.isnan(options)
        new = np.where(kept, values[:, None], options)
        # Where all the joint values are there, one that a lock changes is there twice.
        repeated = (kept & (new != options) & ~np.isnan(options)).any(axis=2)
        parents, chosen = np.nonzero(~repeated | np.isnan(options[:, steps.free[k]]).any())
        old, values = values[parents], new[parents, chosen]
        switched = (values != old) & (k > 0)
        x, spent = plant.step(k, x[parents], old, values)
        cost, counts = cost[parents] + spent + switched @ prices, counts[parents] + switched
        dwells = np.column_stack([a.dwell(b) for a, b in zip(integers, values.T, strict=True)])
        waits = (np.where(switched, dwells, waits[parents]) - np.diff(steps.t[k : k + 2])).clip(0)
        condition = np.hstack([values, np.rint(waits / (1e3 * slack))])
        used = counts[:, most < steps.t.size]
        best = beam.survivors(x, cost + plant.to_go(k, x), condition, used)
        x, cost, values, waits, counts = (each[best] for each in (x, cost, values, waits, counts))
        trail.append((parents[best], values))
    ranked = []
    for end in plant.end_costs(x, values):
        order = np.argsort(cost + end)
        ranked.append(order[np.sort(np.unique(_labels(counts, values)[order], True)[1])])
    for last in dict.fromkeys(np.column_stack(ranked).ravel().tolist()):
        rows = []
        for parents, values in reversed(trail):
            rows.append(values[last])
            last = parents[last]
        yield steps.plan(np.array(rows[::-1]))


class _Beam:
    """Chooses the plans that go on. Its cells adapt, so that about `width` have a plan in them."""

    def __init__(self, width: int, size: float) -> None:
        self._width, self._size, self._across = width, size, float(width)

    def survivors(self, x: Array, score: Array, condition: Array, used: Array) -> Indices:
        """The best plan in each cell and condition, and of those the best.

        Plans that have `used` more of their switches look better now, so each number has its share.
        """
        order = np.argsort(score)
        hopeful = score[order].searchsorted(score[order[0]] + self._size)
        order = order[: max(hopeful, NARROWEST)]
        x, kinds = np.nan_to_num(x[order]), _labels(condition, used)[order]
        spread = np.ptp(x[: max(1, hopeful)], axis=0)
        cells = np.rint((x - x[0]) * self._across / np.where(spread > 0, spread, np.inf))
        order = order[np.sort(np.unique(kinds + _labels(cells, salt=1), True)[1])]
        room = self._width * (1.0 if np.count_nonzero(spread) == 1 else CROWDING) / order.size
        self._across = np.clip(self._across * np.clip(room, 0.25, 1.5), 2, self._width)
        if order.size > self._width and used.size:
            groups = used.sum(axis=1)[order]
            by_group = np.argsort(groups, kind="stable")
            ranks = np.arange(order.size) - groups[by_group].searchsorted(groups[by_group])
            order = order[by_group[np.argsort(ranks, kind="stable")]]
        return order[: self._width]


def _labels(*columns: Array, salt: int = 0) -> Indices:
    """A number for each row, which is the same for equal rows and almost surely only for those."""
    bits = (np.hstack(columns) + 0.0).view(np.int64)
    factors = (2 * np.arange(bits.shape[1]) + 3 + 1000 * salt) ** 29
    return ((bits ^ (bits >> 31) ^ (bits >> 47)) * 0x2545F4914F6CDD1D) @ factors
