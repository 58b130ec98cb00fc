"""Where a control jumps, and on which arcs it rests on a limit.

A scheme smears a jump over a few nodes, but the states make it keep the control's integral. So a
jump is put where a clean one would give the same integral.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from solvers import Array, Indices, Mask

AT_LIMIT = 2e-3  # of the range
STEEP = 0.05  # of the range: a smaller change between nodes is no jump
SLIGHT = 0.25  # of a jump: the most that the control may change just outside it
WIDEST = 7  # nodes that a jump may be smeared over
OVERSHOOT = 2  # nodes: a shorter stay at a limit, with free nodes beside it, is only ringing
SMEAR = 3  # nodes, at the start of an arc off the limits


@dataclass(frozen=True)
class Signal:
    """A control or a path function at the stages of a phase, in units of its range.

    Attributes
    ----------
    cells
        The ends of the stretches of the phase that the values stand for.
    linear
        Whether the Hamiltonian is linear in it. Then it jumps wherever it meets or leaves a limit.
    may_jump
        Whether the Hamiltonian allows a jump between the controls of two stages.
    blocked
        The stages at which a limit on the states is met, which may be what sets the control.
    ramp
        The share of the phase over which a jump may be spread, however fine the mesh.
    """

    values: Array
    lower: float
    upper: float
    cells: Array
    linear: bool
    may_jump: Callable[[int, int], bool]
    blocked: Mask
    ramp: float = 0.0

    @property
    def sides(self) -> Indices:
        """-1 at the lower limit, 1 at the upper one, and 0 between."""
        above, below = self.upper - self.values < AT_LIMIT, self.values - self.lower < AT_LIMIT
        return above.astype(np.intp) - below

    def jumps(self, starts: Indices) -> tuple[Array, Array, Indices]:
        """The jumps inside the arcs that begin at the stages `starts`.

        Also returns the sides as they would be with clean jumps: where each begins, and which.
        """
        sides, ends = self.sides, np.append(starts[1:], self.values.size)
        steep = np.abs(np.diff(self.values, prepend=np.nan)) > STEEP
        busy = steep | (np.diff(sides, prepend=sides[0]) != 0)
        busy[starts] = False
        begins, rests, jumps = [self.cells[starts]], [sides[starts]], []
        for arc in np.unique(starts.searchsorted(np.flatnonzero(busy), "right") - 1):
            a, b = starts[arc], ends[arc]
            pieces = self._bangs(a, b, sides) if self.linear else self._steps(a, b, sides, steep)
            begins.append(np.array([each[0] for each in pieces]))
            rests.append(np.array([each[1] for each in pieces]))
            jumps += [place for place, _, jump in pieces if jump]
        order = np.concatenate(begins).argsort(kind="stable")
        return np.array(jumps), np.concatenate(begins)[order], np.concatenate(rests)[order]

    def _limit(self, side: int) -> float:
        return self.upper if side > 0 else self.lower

    def _smear(self, node: int) -> int:
        """Over how many stages a jump may be spread, on one side of this one."""
        first, last = self.cells.searchsorted(self.cells[node] + np.array([-1, 1]) * self.ramp)
        return max(SMEAR, int(last - first) // 2)

    def _width(self, a: int, b: int, base: float, other: float) -> float:
        """For how long `other`, in place of `base`, gives the integral over some stages."""
        weights = np.diff(self.cells[a : b + 1])
        return float(
            np.clip(weights @ (self.values[a:b] - base) / (other - base), 0, weights.sum())
        )

    def _bangs(self, start: int, stop: int, sides: Indices) -> list[tuple[float, int, bool]]:
        """The pieces of an arc: where each begins, its side, and whether it begins with a jump."""
        cells, values = self.cells, self.values
        sides, runs = sides.copy(), _runs(sides, start, stop)
        for (before, a), (_, b), (_, after) in zip(
            [(start, start), *runs], runs, [*runs[1:], (stop, stop)], strict=False
        ):
            free = [n for n, i in ((a - before, before), (after - b, b)) if n and not sides[i]]
            ringing = b - a <= OVERSHOOT and (len(free) == 2 or max(free, default=0) > WIDEST)
            if ringing or (b - a <= WIDEST and free and self.blocked[a:b].mean() >= 0.5):
                sides[a:b] = 0
        runs = _runs(sides, start, stop)
        pieces = [] if sides[start] else [(cells[start], 0, False)]
        for a, b in runs:
            left, right = (sides[a - 1] if a > start else 0), (sides[b] if b < stop else 0)
            if sides[a]:
                if left or a == start:
                    pieces.append((cells[a], sides[a], a > start))
                continue
            base, other = left or right, -(left or right)
            smeared = b - a <= WIDEST and not (self.blocked[a:b].any() and left == -right)
            if base and smeared and np.isfinite(self._limit(other)):
                width = self._width(a, b, self._limit(base), self._limit(other))
                if left == right:  # a pulse, about its centre
                    mass = np.diff(cells[a : b + 1]) * np.abs(values[a:b] - self._limit(base))
                    centre = mass @ (cells[a:b] + cells[a + 1 : b + 1]) / (2 * mass.sum())
                    centre = np.clip(centre, cells[a] + width / 2, cells[b] - width / 2)
                    pieces += [(centre - width / 2, other, True), (centre + width / 2, base, True)]
                elif left:
                    pieces.append((cells[b] - width, other, True))
                else:
                    pieces += [(cells[a], other, False), (cells[a] + width, base, True)]
                continue
            smear = min(self._smear(a if left and not right else b), (b - a) // 3)
            early, late = (
                values[a + smear : a + 2 * smear + 1],
                values[b - 2 * smear - 1 : b - smear],
            )
            jump = bool(left) and abs(self._limit(left) - early.mean()) > STEEP
            width = self._width(a, a + smear, early.mean(), self._limit(left)) if jump else 0.0
            pieces.append((cells[a] + width, 0, jump))
            if right:
                jump = abs(self._limit(right) - late.mean()) > STEEP
                width = self._width(b - smear, b, late.mean(), self._limit(right)) if jump else 0.0
                pieces.append((cells[b] - width, right, jump))
        return pieces

    def _steps(
        self, start: int, stop: int, sides: Indices, steep: Mask
    ) -> list[tuple[float, int, bool]]:
        """Likewise for a control that may be steep without jumping."""
        values, at = self.values, np.flatnonzero(steep[start + 1 : stop]) + start + 1
        places, clear = [self.cells[start]], [start]
        for run in np.split(at, np.flatnonzero(np.diff(at) > 2) + 1) if at.size else ():
            a, b = run[0] - 1, run[-1]  # the last node before the jump and the first after it
            if a == start or b == stop - 1 or b - a >= WIDEST:
                continue
            outside = max(abs(values[a] - values[a - 1]), abs(values[b + 1] - values[b]), STEEP)
            if outside <= SLIGHT * abs(values[a] - values[b]) and self.may_jump(a, b):
                places.append(self.cells[a + 1] + self._width(a + 1, b, values[b], values[a]))
                clear += [a + 1, b]
        stretches = [sides[a:b] for a, b in np.reshape([*clear, stop], (-1, 2))]
        rests = [each[0] if each.size and (each == each[0]).all() else 0 for each in stretches]
        return [(a, b, i > 0) for i, (a, b) in enumerate(zip(places, rests, strict=True))]


def _runs(sides: Indices, start: int, stop: int) -> list[tuple[int, int]]:
    """The stretches of nodes that have one side."""
    return list(pairwise([start, *(np.flatnonzero(np.diff(sides[start:stop])) + start + 1), stop]))
