"""Inertia correction: regularise the KKT matrix until its step is one of descent.

This is Algorithm IC of Waechter and Biegler (2006). The shift grows more gently than theirs,
because a needlessly large one costs more iterations than it saves factorisations.
"""

from __future__ import annotations

import numpy as np

from solvers.linalg.kkt import KKT, Inertia, Revision
from solvers.problem.nlp import Array

FIRST_SHIFT = 1e-4
FIRST_SHIFT_OF_SUM = 1e-1  # for a sum of many terms, each known to be of order one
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
        What was added to the Hessian's diagonal in the last factorisation.
    """

    def __init__(self, kkt: KKT, balance: float = 1.0) -> None:
        self.kkt = kkt
        self.shift = 0.0
        self._balance = balance
        self._first = FIRST_SHIFT if balance == 1 else FIRST_SHIFT_OF_SUM
        self.forget()

    def forget(self) -> None:
        """Drop what was learnt from earlier matrices."""
        self._last = 0.0
        self._singular = self._nonconvex = 0
        self._grew = False

    def solve(
        self,
        diagonal: Array,
        rhs: Array,
        mu: float,
        revise: Revision | None = None,
        least_dual: Array | float = 0.0,
    ) -> Array | None:
        """Factor the loaded matrix plus `diagonal`, and solve; None if no shift will do.

        `revise` is that of `KKT.factor`. When it is called, `shift` is already up to date.
        `least_dual` is a shift of the dual block that applies in any case.
        """
        dual_shift = DUAL_SHIFT * mu**0.25 / self._balance
        shift, dual = 0.0, dual_shift if self._singular >= DEGENERATE_AFTER else 0.0
        if self._nonconvex >= NONCONVEX_AFTER and self._grew:
            shift = DECAY * self._last
        while shift <= LARGEST_SHIFT:
            self.shift = shift
            inertia, solution = self.kkt.factor(
                diagonal + shift, np.maximum(dual, least_dual), rhs, revise
            )
            if solution is not None:
                self._nonconvex = self._nonconvex + 1 if shift else 0
                self._grew = shift > self._last
                self._last = shift or self._last
                self._singular = self._singular + 1 if dual else 0
                return solution
            if inertia is Inertia.SINGULAR and not dual and self.kkt.structure.m:
                dual = dual_shift
            elif not shift:
                shift = max(SMALLEST_SHIFT, DECAY * self._last) if self._last else self._first
            else:
                shift *= GROWTH if shift < 1e5 * self._last else FIRST_GROWTH
        return None
