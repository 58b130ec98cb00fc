"""Inertia correction: regularise the KKT matrix until its step is one of descent.

This is Algorithm IC of Waechter and Biegler (2006), with its constants.
"""

from __future__ import annotations

from solvers.linalg.kkt import KKT, Inertia, Revision
from solvers.nlp import Array

FIRST_SHIFT = 1e-4
SMALLEST_SHIFT = 1e-20
LARGEST_SHIFT = 1e40
FIRST_GROWTH = 100.0
GROWTH = 8.0
DECAY = 1 / 3
DUAL_SHIFT = 1e-8  # times mu ** 0.25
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
        self._last = 0.0
        self._singular = 0

    def solve(
        self, diagonal: Array, rhs: Array, mu: float, revise: Revision | None = None
    ) -> Array | None:
        """Factor the loaded matrix plus `diagonal`, and solve; None if no shift will do.

        `revise` is that of `KKT.factor`. When it is called, `shift` is already up to date.
        """
        dual_shift = DUAL_SHIFT * mu**0.25 / self._balance
        shift, dual = 0.0, dual_shift if self._singular >= DEGENERATE_AFTER else 0.0
        while shift <= LARGEST_SHIFT:
            self.shift = shift
            inertia, solution = self.kkt.factor(diagonal + shift, dual, rhs, revise)
            if solution is not None:
                self._last = shift or self._last
                self._singular = self._singular + 1 if dual else 0
                return solution
            if inertia is Inertia.SINGULAR and not dual and self.kkt.structure.m:
                dual = dual_shift
            elif not shift:
                shift = max(SMALLEST_SHIFT, DECAY * self._last) if self._last else FIRST_SHIFT
            else:
                shift *= GROWTH if shift < 1e5 * self._last else FIRST_GROWTH
        return None
