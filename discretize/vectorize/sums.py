"""Sums of products of the rows of one table, many at a time.

This is how small sparse matrices are multiplied at many points: each entry is a row. A batch of
sums takes four calls, where a tape would take two for each term.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from discretize.vectorize.ufuncs import Step
from solvers import Array, Indices, set_product

PRODUCTS = 64  # in a batch: enough to hide the cost of the calls, few enough to stay in cache
ONE = -1  # in place of a term's second row

Term = tuple[float, int, int]  # a coefficient, and two rows
Key = TypeVar("Key", bound=Hashable)


class _Batch(NamedTuple):
    """The rows to multiply, all the left ones first, and the matrix that adds up the terms."""

    operands: Indices
    matrix: tuple[Indices, Indices, Array]
    targets: slice


class Sums:
    """The plan of a table: which rows it has, and how some are worked out from others.

    No sum may have more than `longest` products.

    Attributes
    ----------
    rows
        How many there are so far.
    batches
        The work so far, in order.
    """

    def __init__(self, longest: int) -> None:
        self.rows = self._scratch = 2 * max(PRODUCTS, longest)  # the first rows are for operands
        self.batches: list[_Batch] = []

    def reserve(self, count: int) -> slice:
        """Rows that something else will fill."""
        self.rows += count
        return slice(self.rows - count, self.rows)

    def block(self, sums: Iterable[list[Term]]) -> slice:
        """A new row for each sum, in order. None may need another."""
        first, pending, count = self.rows, list[list[Term]](), 0
        for terms in sums:
            products = sum(right != ONE for _, _, right in terms)
            if count + products > PRODUCTS:
                self._batch(pending)
                pending, count = [], 0
            pending.append(terms)
            count += products
        self._batch(pending)
        return slice(first, self.rows)

    def place(self, sums: Mapping[Key, list[Term]]) -> dict[Key, int]:
        """The row of each sum. One that is just another row gets no new one."""
        same = {key: a[0][1] for key, a in sums.items() if len(a) == 1 and a[0][::2] == (1, ONE)}
        keys = [key for key in sums if key not in same]
        rows = self.block(sums[key] for key in keys)
        return same | dict(zip(keys, range(rows.start, rows.stop), strict=True))

    def _batch(self, sums: list[list[Term]]) -> None:
        lefts, rights, pointers, sources, coefficients = [], [], [0], [], []
        for terms in sums:
            for coefficient, left, right in terms:
                coefficients.append(coefficient)
                sources.append(left if right == ONE else len(lefts))
                if right != ONE:
                    lefts.append(left - self._scratch)
                    rights.append(right - self._scratch)
            pointers.append(len(sources))
        if sums:
            matrix = np.array(pointers), np.array(sources, int), np.array(coefficients, float)
            self.batches.append(_Batch(np.array(lefts + rights), matrix, self.reserve(len(sums))))

    def steps(self, table: Array, start: int, stop: int) -> list[Step]:
        """Some of the batches, bound to a table."""
        steps: list[Step] = []
        for operands, matrix, targets in self.batches[start:stop]:
            if count := operands.size // 2:
                both = table[: 2 * count]
                steps.append((table[self._scratch :].take, (operands, 0, both, "clip")))
                steps.append((np.multiply, (both[:count], both[count:], both[:count])))
            steps.append((set_product, (table[targets], *matrix, table)))
        return steps
