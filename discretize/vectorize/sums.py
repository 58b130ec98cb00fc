"""Sums of products of the rows of one table, many at a time.

This is how small sparse matrices are multiplied at many points: each entry is a row. A batch of
sums takes four calls, where a tape would take two for each term.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from discretize.vectorize.ufuncs import Step
from solvers import Array, product_calls

PRODUCTS = 256  # in a batch: enough to hide the cost of the calls, few enough to stay in cache
ONE = -1  # in place of a term's second row

Term = tuple[float, int, int]  # a coefficient, and two rows
Key = TypeVar("Key", bound=Hashable)


class _Batch:
    """Sums for the rows from `start`: the rows to multiply, and the matrix that adds up the terms.

    The products go into the table's first rows.
    """

    def __init__(self, start: int) -> None:
        self.start, self.pointers = start, [0]
        self.lefts: list[int] = []
        self.rights: list[int] = []
        self.sources: list[int] = []
        self.coefficients: list[float] = []

    def add(self, terms: list[Term]) -> None:
        for coefficient, left, right in terms:
            self.coefficients.append(coefficient)
            self.sources.append(left if right == ONE else len(self.lefts))
            if right != ONE:
                self.lefts.append(left)
                self.rights.append(right)
        self.pointers.append(len(self.sources))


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
        self.rows = self._scratch = 2 * (PRODUCTS + longest)  # the first rows are for operands
        self.batches: list[_Batch] = []

    def reserve(self, count: int) -> slice:
        """Rows that something else will fill."""
        self.rows += count
        return slice(self.rows - count, self.rows)

    def block(self, sums: Iterable[list[Term]]) -> slice:
        """A new row for each sum, in order. None may need another."""
        first, batch = self.rows, _Batch(self.rows)
        for terms in sums:
            if len(batch.lefts) >= PRODUCTS:
                self.batches.append(batch)
                batch = _Batch(self.rows)
            batch.add(terms)
            self.rows += 1
        if self.rows > first:
            self.batches.append(batch)
        return slice(first, self.rows)

    def place(self, sums: Mapping[Key, list[Term]]) -> dict[Key, int]:
        """The row of each sum. One that is just another row gets no new one."""
        lone = ((key, *terms[0]) for key, terms in sums.items() if len(terms) == 1)
        same = {key: row for key, factor, row, other in lone if factor == 1 and other == ONE}
        keys = [key for key in sums if key not in same]
        rows = self.block(sums[key] for key in keys)
        return same | dict(zip(keys, range(rows.start, rows.stop), strict=True))

    def steps(self, table: Array, start: int, stop: int) -> list[Step]:
        """Some of the batches, bound to a table."""
        steps: list[Step] = []
        for batch in self.batches[start:stop]:
            if count := len(batch.lefts):
                both, rows = table[: 2 * count], np.array(batch.lefts + batch.rights)
                steps.append((table[self._scratch :].take, (rows - self._scratch, 0, both, "clip")))
                steps.append((np.multiply, (both[:count], both[count:], both[:count])))
            pointers, sources = np.array(batch.pointers), np.array(batch.sources)
            targets = table[batch.start : batch.start + len(batch.pointers) - 1]
            steps += product_calls(targets, pointers, sources, np.array(batch.coefficients), table)
        return steps
