"""The variables and constraints that moving knots add to a phase."""

from __future__ import annotations

import numpy as np

from discretize.mesh.grid import Grid
from discretize.mesh.knots import COLLAPSED, SHORTEST_ARC
from discretize.transcription.assembly import Piece
from solvers import NLP, Array

# A free end that rests on a given time costs its multiplier times the arc between them. So that arc
# may shrink to this share of the shortest, which is still more than the solver relaxes a bound by.
AT_THE_END = 0.05
# An arc beside a free knot may grow to twice its length and this share of the phase. With longer
# intervals the NLP could gain from the scheme's error, and would crush the rest of the mesh.
GROWTH = 0.05


class KnotLayout:
    """All is empty unless the knots move.

    Attributes
    ----------
    times
        The columns of the times at which the arcs begin and end.
    span, lengths, events, dwells
        The rows that tie the first and the last time to the phase's, that keep the times in
        order, that put a knot on its switching function's level, and that keep switches apart.
        `rows` has them all.
    """

    def __init__(self, grid: Grid, column: int, row: int) -> None:
        self.grid, knots = grid, grid.knots
        self.times = column + np.arange((knots.size + 2) * knots.moving)
        self.span = row + np.arange(2 * knots.moving)
        self.lengths = row + 2 + np.arange((knots.size + 1) * knots.moving)
        self.events = row + 3 + knots.size + np.arange(knots.is_event.sum() * knots.moving)
        self._apart = knots.dwells[: len(knots.dwells) * knots.moving, :2].astype(np.intp)
        self.dwells = row + 3 + knots.size + self.events.size + np.arange(len(self._apart))
        self.rows = np.concatenate([self.span, self.lengths, self.events, self.dwells])
        self.stop = column + self.times.size, row + self.rows.size

    def linear(self) -> list[Piece]:
        if not self.times.size:
            return []
        return [
            (self.span, self.times[[0, -1]], -1.0),
            (self.lengths, self.times[1:], 1.0),
            (self.lengths, self.times[:-1], -1.0),
            (self.dwells[:, None], self.times[self._apart], np.array([-1.0, 1.0])),
        ]

    def place(self, x: Array, t0: float, tf: float) -> None:
        """Start the times where the mesh has its knots."""
        if self.times.size:
            x[self.times] = t0 + self.grid.knots.bounds * (tf - t0)

    def limit(self, nlp: NLP, duration: float, fixed_ends: Array) -> None:
        """Set the bounds. `fixed_ends` holds t0 and tf, or NaN for one that the solver chooses."""
        if not self.times.size:
            return
        given = np.concatenate([[np.nan], self.grid.knots.times, [np.nan]])
        nlp.lbx[self.times] = np.where(np.isnan(given), -np.inf, given)
        nlp.ubx[self.times] = np.where(np.isnan(given), np.inf, given)
        given[[0, -1]] = fixed_ends
        least = np.full(self.lengths.size, SHORTEST_ARC * duration)
        least[[0, -1]] *= np.where(np.isnan(given[[1, -2]]), 1.0, AT_THE_END)
        nlp.lbg[self.lengths] = np.where(np.isnan(np.diff(given)), least, -np.inf)
        movable = np.isnan(given[self._apart]).any(axis=1)
        nlp.lbg[self.dwells] = np.where(movable, self.grid.knots.dwells[:, 2], -np.inf)
        nlp.ubg[self.lengths] = nlp.ubg[self.dwells] = np.inf

    def longest(self) -> Array:
        """By arc, the share of the phase to which one solve may stretch it."""
        free = np.pad(self.grid.knots.is_free, 1)
        return np.where(free[:-1] | free[1:], 2 * np.diff(self.grid.knots.bounds) + GROWTH, np.inf)

    def multipliers(self, y: Array) -> Array:
        """Those of `rows`, without that of an arc that has collapsed beside a free knot.

        That may be the mesh's doing, and the verification must feel the pull. Whether the other
        knots would rather pass each other is found by trying it.
        """
        free = np.pad(self.grid.knots.is_free, 1)
        kept = (np.diff(self.grid.knots.bounds) > COLLAPSED) | ~(free[:-1] | free[1:])
        return np.concatenate(
            [y[self.span], y[self.lengths] * kept, y[self.events], y[self.dwells]]
        )

    def moved(self, x: Array, t0: float, tf: float) -> Grid:
        """The mesh with its knots where `x` has them, as far as that keeps them in order."""
        if not self.times.size:
            return self.grid
        lengths = np.diff(np.concatenate([[t0], x[self.times[1:-1]], [tf]]))
        if not np.isfinite(lengths).all() or lengths.sum() <= 0:
            return self.grid
        if lengths.min() > SHORTEST_ARC / 2 * (tf - t0):
            return self.grid.moved((x[self.times[1:-1]] - t0) / (tf - t0))
        lengths = np.maximum(lengths / lengths.sum(), SHORTEST_ARC / 2)
        return self.grid.moved(lengths.cumsum()[:-1] / lengths.sum())
