"""Two LDL' factorisations of a symmetric matrix: a quick one and a careful one.

Both are bound to the arrays of its upper triangle. `factor` reads the values that are there now,
and returns the number of negative eigenvalues, or None if the matrix looks singular.
"""

from __future__ import annotations

import threading
import weakref
from typing import Any, NamedTuple

import feral
import numpy as np
import qdldl
from scipy import sparse

from solvers.problem.arrays import Array

DELAYED_SHARE = 0.5  # of a front's pivots


class Upper(NamedTuple):
    """An upper triangle by columns."""

    values: Array
    rows: Any
    pointers: Any


def _work(column_counts: Any) -> float:
    return float(np.mean(np.square(column_counts, dtype=float)))


class FixedPivots:
    """QDLDL: the pivot order comes from the pattern alone, so the diagonal must be perturbed."""

    def __init__(self, upper: Upper) -> None:
        self._upper = sparse.csc_matrix(tuple(upper), (upper.pointers.size - 1,) * 2)
        self._upper.data = upper.values
        self._solver: Any = None
        self.work = 0.0  # multiplications per row, known after the first factorisation

    def factor(self) -> int | None:
        if self._solver is None:
            try:
                self._solver = qdldl.Solver(self._upper, upper=True)
            except (RuntimeError, ValueError):
                return None
        else:
            self._solver.update(self._upper, upper=True)  # silent on a zero pivot
        lower, pivots, _ = self._solver.factors()
        self.work = self.work or _work(np.diff(lower.indptr) + 1)
        negative = np.count_nonzero(pivots < 0)
        return int(negative) if negative + np.count_nonzero(pivots > 0) == pivots.size else None

    def solve(self, rhs: Array) -> Array:
        return self._solver.solve(rhs)


class _FeralSolvers(threading.local):
    """FERAL's solvers, which the thread that made them must also free.

    Their owners can end on any thread: Dask's profiler, for one, holds on to a solve's frames.
    """

    def __init__(self) -> None:
        self.by_owner: dict[weakref.ref[Any], Any] = {}

    def free_unowned(self, _: object = None) -> None:
        for owner in list(self.by_owner):
            if owner() is None:
                self.by_owner.pop(owner, None)


_FERAL = _FeralSolvers()


class BunchKaufman:
    """FERAL: multifrontal, with pivots chosen for stability.

    `dissect` orders by nested dissection, which takes longer but copes better with much fill.
    On a nearly singular band matrix, refused pivots are passed on from front to front until the
    last is dense. If `banded`, they are forced instead, and each matrix is scaled afresh, since
    the scaling of an earlier one has nearly all pivots refused.

    Only the thread that made it may use it.
    """

    def __init__(self, upper: Upper, dissect: bool = False, banded: bool = False) -> None:
        size = upper.pointers.size - 1
        self._values, self._order = upper.values, upper.rows.argsort(kind="stable")
        self._matrix = feral.CscMatrix(  # the upper triangle by rows is the lower one by columns
            size,
            upper.rows[self._order].searchsorted(np.arange(size + 1)).astype(np.int64),
            np.repeat(np.arange(size, dtype=np.int64), np.diff(upper.pointers))[self._order],
            np.zeros(upper.values.size),
        )
        self._key, ordering = weakref.ref(self, _FERAL.free_unowned), "metis" if dissect else None
        _FERAL.by_owner[self._key] = feral.Solver(
            parallel=False,
            ordering=ordering,
            cascade_break_ratio=DELAYED_SHARE if banded else None,
            mc64_cache=False if banded else None,
        )

    @property
    def _solver(self) -> Any:
        return _FERAL.by_owner[self._key]

    def forecast(self) -> float:
        """The `work` that `FixedPivots` would have, from the pattern alone."""
        return _work(feral.analyze(self._matrix, ordering="amd").col_counts)

    def factor(self) -> int | None:
        self._matrix.set_values(self._values[self._order])
        try:
            status, inertia = self._solver.factor(self._matrix)
        except (feral.FeralError, ValueError):  # the second for an entry that overflowed
            return None
        return (
            inertia.n_neg if status == feral.FactorStatus.SUCCESS and not inertia.n_zero else None
        )

    def solve(self, rhs: Array) -> Array:
        return self._solver.solve(rhs)
