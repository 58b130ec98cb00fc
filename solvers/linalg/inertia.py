"""Inertia correction: regularise the KKT matrix until its step is one of descent.

This is Algorithm IC of Waechter and Biegler (2006). The shift grows more gently than theirs,
because a needlessly large one costs more iterations than it saves factorisations.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from solvers.linalg.system import Inertia, KKTSystem
from solvers.problem.arrays import Array

FIRST_SHIFT = 1e-4
FIRST_SHIFT_ON_MESH = 1e-1  # where the curvature is known to be of order one
SMALLEST_SHIFT = 1e-20
LARGEST_SHIFT = 1e40
FIRST_GROWTH = 10.0
GROWTH = 4.0
DECAY = 1 / 3
DUAL_SHIFT = 1e-8  # times mu ** 0.25
NONCONVEX_AFTER = 10  # shifts in a row, after which zero is not tried while they are growing
DEGENERATE_AFTER = 3  # singular matrices in a row, after which the dual shift is always applied


class InertiaCorrection:
    """Finds the shifts of the two diagonal blocks, remembering what worked last time.

    Attributes
    ----------
    shift
        What was added to the Hessian's diagonal in the last factorisation, times the `weights`.
    """

    def __init__(
        self,
        kkt: KKTSystem,
        balance: float = 1.0,
        on_mesh: bool = False,
        weights: Array | float = 1.0,
    ) -> None:
        self.kkt = kkt
        self.shift = 0.0
        self._balance, self.weights = balance, weights
        self._first = FIRST_SHIFT_ON_MESH if on_mesh else FIRST_SHIFT
        self.forget()

    def forget(self) -> None:
        """Drop what was learnt from earlier matrices."""
        self._last = 0.0
        self._singular = self._nonconvex = 0
        self._grew = False

    def factorisations(
        self, diagonal: Array, mu: float, least_dual: Array | float = 0.0
    ) -> Iterator[None]:
        """Factor the loaded matrix plus `diagonal`, and yield once its inertia is correct.

        If a solve then shows otherwise, ask for the next: it is regularised further.
        `least_dual` is a shift of the dual block that applies in any case.
        """
        dual_shift = DUAL_SHIFT * mu**0.25 / self._balance
        last, singular, nonconvex = self._last, self._singular, self._nonconvex
        dual = dual_shift if singular >= DEGENERATE_AFTER else 0.0
        shift = DECAY * last if nonconvex >= NONCONVEX_AFTER and self._grew else 0.0
        while shift <= LARGEST_SHIFT:
            self.shift = shift
            primal = diagonal + shift * self.weights
            if self.kkt.factor(primal, np.maximum(dual, least_dual)) is Inertia.CORRECT:
                self._nonconvex = nonconvex + 1 if shift else 0
                self._grew, self._last = shift > last, shift or last
                self._singular = singular + 1 if dual else 0
                yield
            if self.kkt.inertia is Inertia.SINGULAR and not dual:
                dual = dual_shift
            elif not shift:
                shift = max(SMALLEST_SHIFT, DECAY * last) if last else self._first
            else:
                shift *= GROWTH if shift < 1e5 * last else FIRST_GROWTH

    def solve(
        self, diagonal: Array, rhs: Array, mu: float, least_dual: Array | float = 0.0
    ) -> Array | None:
        """Factor and solve; None if no shift will do."""
        for _ in self.factorisations(diagonal, mu, least_dual):
            if (solution := self.kkt.solve(rhs)) is not None:
                return solution
        return None
