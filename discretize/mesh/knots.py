"""Knots: the edges of a mesh at which something may jump. They divide a phase into arcs."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial

import numpy as np

from solvers import Array, Indices, Mask

SHORTEST_ARC = 1e-7  # of the phase, between knots that move
COLLAPSED = 100 * SHORTEST_ARC  # an arc this short is on its way to nothing


@dataclass(frozen=True, eq=False)
class Knots:
    """The knots of one phase, in order.

    A knot stands at a given time, or where a switching function reaches a level, or else wherever
    is best.

    Attributes
    ----------
    places
        Their positions in (0, 1).
    times
        The given times; NaN for the other knots.
    functions, levels
        The number of the switching function (see `Branches`), or -1, and its value at the knot.
        The level of an echo, which has no function, counts its lag from 1, or from -1 if backwards.
    moving
        Whether their times are variables of the NLP. Only then are there `modes` and `holds`.
    modes
        By arc, the branch on which each switch is held.
    holds
        By arc, for each entry of y and each path function: -1 if it is held at its lower limit,
        1 at its upper one, and 0 if it is free.
    sampled
        For each of `Schedule.sample_times`, its place among the `bounds`.
    jumps
        Those of the `bounds` at which states jump.
    periods
        By arc, the number of the period of each held control.
    runs, dwells
        By arc, how many switches of a `Switching` lie before it; and that one's `dwells`, with
        places among the `bounds` for its switches.
    parents
        For each echo that moves, the one of the `bounds` that it follows; -1 for the other knots.
    """

    places: Array = field(default_factory=partial(np.zeros, 0))
    times: Array = field(default_factory=partial(np.zeros, 0))
    functions: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    levels: Array = field(default_factory=partial(np.zeros, 0))
    moving: bool = False
    modes: Array = field(default_factory=partial(np.zeros, (1, 0)))
    holds: Indices = field(default_factory=lambda: np.zeros((1, 0), np.intp))
    sampled: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    jumps: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    periods: Array = field(default_factory=partial(np.zeros, (1, 0)))
    runs: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    dwells: Array = field(default_factory=partial(np.zeros, (0, 3)))
    parents: Indices = field(default_factory=lambda: np.zeros(0, np.intp))

    @property
    def size(self) -> int:
        return self.places.size

    @cached_property
    def key(self) -> bytes:
        return b"|".join(np.asarray(getattr(self, each.name)).tobytes() for each in fields(self))

    @property
    def bounds(self) -> Array:
        """The positions at which the arcs begin and end."""
        return np.concatenate([[0.0], self.places, [1.0]])

    @property
    def is_event(self) -> Mask:
        """Which knots follow a switching function."""
        return np.isnan(self.times) & (self.functions >= 0)

    @property
    def is_free(self) -> Mask:
        return np.isnan(self.times) & (self.functions < 0) & ~(self.is_planned | self.is_echo)

    @property
    def is_planned(self) -> Mask:
        """Which knots have a switch of a `Switching`. They move, but are never dropped."""
        return np.diff(self.runs) != 0 if self.runs.size else np.zeros(self.size, dtype=bool)

    @property
    def is_echo(self) -> Mask:
        """Which knots are one lag of a delay from another, or from an end."""
        return (self.functions < 0) & (self.levels != 0)

    @property
    def is_sampled(self) -> Mask:
        return np.bincount(self.sampled, minlength=self.size + 2)[1:-1] > 0

    @property
    def is_scheduled(self) -> Mask:
        """Which knots no mesh can do without: those of samples, and those between periods."""
        ends = np.diff(self.periods, axis=0).any(axis=1) if self.periods.size else False
        return self.is_sampled | ends

    @property
    def pressed(self) -> Array:
        """Where two knots of the model, or one and an end, have been pressed together."""
        bounds = self.take(~(self.is_free | self.is_planned)).bounds
        return bounds[:-1][(np.diff(bounds) <= COLLAPSED) & self.moving]

    @property
    def has_blocked_echo(self) -> bool:
        """Whether an echo is pressed against a knot, so that one of them could not move on."""
        echoes, moves = np.pad(self.is_echo, 1), np.pad(np.isnan(self.times), 1)
        pressed = (np.diff(self.bounds) <= COLLAPSED) & (moves[:-1] | moves[1:])
        return bool((pressed & (echoes[:-1] | echoes[1:])).any())

    def nearest(self, places: Array) -> Array:
        """The knot or the end that is closest to each place."""
        bounds = self.bounds
        return bounds[((bounds[:-1] + bounds[1:]) / 2).searchsorted(places)]

    def take(self, chosen: Indices | Mask) -> Knots:
        """Some of the knots, with no modes or holds."""
        return Knots(
            self.places[chosen], self.times[chosen], self.functions[chosen], self.levels[chosen]
        )

    def joined(self, other: Knots, closest: float) -> Knots:
        """These knots, and those others that are clear of them, of each other and of the ends."""
        other = other.take(other.places.argsort(kind="stable"))
        clearance = np.abs(self.nearest(other.places) - other.places)
        other = other.take((clearance > closest) & (np.diff(other.places, prepend=-1.0) > closest))
        both = Knots(
            np.append(self.places, other.places),
            np.append(self.times, other.times),
            np.append(self.functions, other.functions),
            np.append(self.levels, other.levels),
        )
        return both.take(both.places.argsort())

    def at(self, places: Array) -> Knots:
        return replace(self, places=places)


def free_knots(places: Array) -> Knots:
    return Knots(places, np.full(places.size, np.nan), np.full(places.size, -1), 0 * places)
