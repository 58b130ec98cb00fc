"""The fixed sparsity of a problem's derivatives, and products with them."""

from __future__ import annotations

import numpy as np

from solvers.linalg.products import add_product
from solvers.problem.arrays import Array, Indices, Pattern


class Compressed:
    """A sparse matrix by rows, made from positions that may repeat.

    A position with a negative row or column is left out.

    Attributes
    ----------
    rows, cols, pointers
        The distinct positions, sorted by row and then column, and where each row starts.
    """

    def __init__(self, shape: tuple[int, int], rows: Indices, cols: Indices) -> None:
        width = max(shape[1], 1)
        beyond = shape[0] * width
        keys = np.where((rows < 0) | (cols < 0), beyond, rows * width + cols)
        order = keys.argsort(kind="stable")
        keys = keys[order]
        first = np.ones(keys.size, dtype=bool)
        np.not_equal(keys[1:], keys[:-1], out=first[1:])
        self._slots = np.empty(keys.size, dtype=np.intp)
        self._slots[order] = first.cumsum() - 1
        keys = keys[first & (keys < beyond)]
        self.shape = shape
        self.size = keys.size
        rows = keys // width
        self.pointers = np.bincount(rows + 1, minlength=shape[0] + 1).cumsum()
        self._arrays = self.pointers.astype(np.int32), (keys - rows * width).astype(np.int32)

    # These are seldom needed, and would take as much memory as the values do.
    @property
    def rows(self) -> Indices:
        return np.repeat(np.arange(self.shape[0]), np.diff(self.pointers))

    @property
    def cols(self) -> Indices:
        return self._arrays[1].astype(np.intp)

    def collect(self, entries: Array) -> Array:
        """Add up entries for the leading positions given into values for the distinct ones."""
        sums = np.bincount(self._slots[: entries.size], entries, self.size)[: self.size]
        return sums.astype(float, copy=False)

    def find(self, given: slice) -> Indices:
        """Where some of the positions given stand among the distinct ones."""
        return self._slots[given]

    def times(self, values: Array, x: Array) -> Array:
        """Return A x."""
        return add_product(np.zeros(self.shape[0]), *self._arrays, values, x)

    def transposed_times(self, values: Array, y: Array) -> Array:
        """Return A' y."""
        return add_product(np.zeros(self.shape[1]), *self._arrays, values, y, transposed=True)


class Structure:
    """An m by n Jacobian and the lower triangle of an n by n Hessian, with its whole diagonal."""

    def __init__(self, n: int, m: int, jacobian: Pattern, hessian: Pattern) -> None:
        self.n, self.m = n, m
        self.jacobian = Compressed((m, n), *jacobian)
        diagonal = np.arange(n)
        self.hessian = Compressed(
            (n, n),
            np.concatenate([np.maximum(*hessian), diagonal]),
            np.concatenate([np.minimum(*hessian), diagonal]),
        )
        present = np.minimum(*hessian) >= 0
        self.nonlinear = np.zeros(n, dtype=bool)
        self.nonlinear[hessian.rows[present]] = self.nonlinear[hessian.cols[present]] = True
        self.diagonal = self.hessian.pointers[1:] - 1

    def part(self, variables: Indices) -> Structure:
        """That of some variables, and of the constraints that involve any of them."""
        column, jacobian, hessian = np.full(self.n, -1), self.jacobian, self.hessian
        column[variables] = np.arange(variables.size)
        kept = column[jacobian.cols] >= 0
        involved, rows = np.unique(jacobian.rows[kept], return_inverse=True)
        lower = Pattern(column[hessian.rows], column[hessian.cols])
        return Structure(
            variables.size, involved.size, Pattern(rows, column[jacobian.cols[kept]]), lower
        )

    def hessian_times(self, values: Array, x: Array) -> Array:
        """Return H x for the symmetric H whose lower triangle holds `values`."""
        lower = self.hessian
        return (
            lower.times(values, x) + lower.transposed_times(values, x) - values[self.diagonal] * x
        )
