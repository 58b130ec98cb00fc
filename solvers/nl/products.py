"""Products of sparse matrices whose patterns are fixed while their entries change."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.problem.arrays import Array, Indices, Pattern

# Up to this many multiplications are listed in advance, which beats SciPy's cost per call.
# Beyond it the lists would take too much memory.
_MOST_LISTED = 500_000


def add_up(positions: Indices, entries: Array, size: int) -> Array:
    """Sum the entries that share a position."""
    return np.bincount(positions, entries, size).astype(float, copy=False)


def merge(rows: Indices, cols: Indices, width: int) -> tuple[Pattern, Indices]:
    """The distinct positions in row order, and where each given one went."""
    keys, positions = np.unique(rows * width + cols, return_inverse=True)
    return Pattern(*np.divmod(keys, width)), positions


def expand(starts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """List every index in the ranges [start, start + count), after the number of its range."""
    owners = np.repeat(np.arange(counts.size), counts)
    return owners, np.arange(owners.size) + (starts - np.cumsum(counts) + counts)[owners]


class Product:
    """A B, or its lower triangle. B's pattern is in row order, and no index reaches `size`."""

    def __init__(self, a: Pattern, b: Pattern, size: int, *, lower: bool = False) -> None:
        self._a, self._b, self._size = a, b, size
        counts = np.bincount(b.rows, minlength=size)
        self._listed = counts[a.cols].sum() <= _MOST_LISTED
        if self._listed:
            i, j = expand((np.cumsum(counts) - counts)[a.cols], counts[a.cols])
            keep = a.rows[i] >= b.cols[j] if lower else slice(None)
            self._i, self._j = i[keep], j[keep]
            self.pattern, self._positions = merge(a.rows[self._i], b.cols[self._j], size)
        else:
            full = self._multiply(np.ones(a.rows.size), np.ones(b.rows.size)).tocoo()
            keep = full.row >= full.col if lower else slice(None)
            self.pattern = Pattern(full.row[keep].astype(np.intp), full.col[keep].astype(np.intp))

    def __call__(self, a: Array, b: Array) -> Array:
        if self._listed:
            return add_up(self._positions, a[self._i] * b[self._j], self.pattern.rows.size)
        # SciPy drops the entries that happen to be zero, so look ours up.
        return self._multiply(a, b)[self.pattern]

    def _multiply(self, a: Array, b: Array) -> Any:
        from scipy.sparse import csr_array

        shape = (self._size, self._size)
        left, right = csr_array((a, self._a), shape), csr_array((b, self._b), shape)
        # Changing the layout sorts the indices in linear time.
        return (left @ right).tocsc()
