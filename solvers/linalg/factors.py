"""Two LDL' factorisations of a symmetric matrix: a quick one and a careful one.

Both take the upper triangle as a SciPy CSC matrix whose pattern never changes, and return the
number of negative eigenvalues, or None if the matrix is singular as far as they can tell.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.nlp import Array


def _work(column_counts: Any) -> float:
    return float(np.mean(np.square(column_counts, dtype=float)))


class FixedPivots:
    """QDLDL: the pivot order comes from the pattern alone, so the diagonal must be perturbed."""

    def __init__(self) -> None:
        self._solver: Any = None
        self.work = 0.0  # multiplications per row, known after the first factorisation

    def factor(self, upper: Any) -> int | None:
        if self._solver is None:
            import qdldl

            try:
                self._solver = qdldl.Solver(upper, upper=True)
            except (RuntimeError, ValueError):
                return None
        else:
            self._solver.update(upper, upper=True)  # silent on a zero pivot
        lower, pivots, _ = self._solver.factors()
        self.work = self.work or _work(np.diff(lower.indptr) + 1)
        negative = np.count_nonzero(pivots < 0)
        return int(negative) if negative + np.count_nonzero(pivots > 0) == pivots.size else None

    def solve(self, rhs: Array) -> Array:
        return self._solver.solve(rhs)


class BunchKaufman:
    """FERAL: multifrontal, with pivots chosen for stability.

    `dissect` orders by nested dissection, which takes longer but copes better with much fill.
    """

    def __init__(self, upper: Any, dissect: bool = False) -> None:
        import feral

        numbered = upper.copy()
        numbered.data = np.arange(upper.nnz)
        lower = numbered.tocsr()  # the upper triangle by rows is the lower one by columns
        self._order = lower.data
        self._matrix = feral.CscMatrix(
            upper.shape[0],
            lower.indptr.astype(np.int64),
            lower.indices.astype(np.int64),
            np.zeros(upper.nnz),
        )
        self._solver = feral.Solver(parallel=False, ordering="metis" if dissect else None)

    def forecast(self) -> float:
        """The `work` that `FixedPivots` would have, from the pattern alone."""
        import feral

        return _work(feral.analyze(self._matrix, ordering="amd").col_counts)

    def factor(self, upper: Any) -> int | None:
        import feral

        self._matrix.set_values(upper.data[self._order])
        try:
            status, inertia = self._solver.factor(self._matrix)
        except (feral.FeralError, ValueError):  # the second for an entry that overflowed
            return None
        return (
            inertia.n_neg if status == feral.FactorStatus.SUCCESS and not inertia.n_zero else None
        )

    def solve(self, rhs: Array) -> Array:
        return self._solver.solve(rhs)
