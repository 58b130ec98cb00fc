"""A step of several substeps, with its derivatives chained in numbers from those of one.

Substep s works out g_s: the cost, the rates and the other integrands, times the step's length.
Its argument is z with the states moved by a share of the rates in g_(s-1), and the step's result
is a weighted sum of all the g_s. With Z_s the derivative of that argument by z, and a_s the weight
of g_s in the Lagrangian, the step's Hessian is the sum of Z_s' (a_s . g)'' Z_s.

So only one substep is ever differentiated, and one pass finds its derivatives for all of them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from discretize.mesh.schemes import Substep
from discretize.vectorize.batch import FEWEST_FOR_LEVELS, Program
from discretize.vectorize.sums import ONE, Sums, Term
from discretize.vectorize.ufuncs import WIDEST, Chunked, Rows, SomeRows, Step, chunk_width
from solvers import Array

MOST_NUMBERS = 2_000_000  # in the table, at a time

Entry = tuple[int, int]
Matrix = dict[Entry, int]  # the row of the table that holds each entry
Pending = dict[Entry, list[Term]]


class Chain:
    """The plan of that work, for a kernel of one substep.

    A quantity of the kernel has a row of the table for each entry and substep, so that the kernel's
    tape can take the substeps one by one or side by side.

    Parameters
    ----------
    first, second
        The kernel's entries of the Jacobian of g, and of the Hessian's lower triangle.

    Attributes
    ----------
    first, second
        The same for the step, the Jacobian's by rows.
    """

    def __init__(
        self,
        program: Program,
        first: list[Entry],
        second: list[Entry],
        nx: int,
        substeps: Sequence[Substep],
    ) -> None:
        self._program, self._nx, self._substeps, tape = program, nx, substeps, program.tape
        count, (size, data, _, _, terms, *_) = len(substeps), np.diff(tape.starts).tolist()
        self._sums = sums = Sums(longest=count * (1 + terms))
        self._start, self._weights = sums.reserve(size), sums.reserve(1 + terms)
        points, places = sums.reserve(count * size), sums.reserve(count * data)
        g, values = self._reserve([(i, 0) for i in range(1 + terms)])
        outers, slopes = self._reserve(first)
        bends, curvatures = self._reserve(second)

        value = sums.block(self._weighted([_terms(each) for each in g]).values())
        self._stops = [0, len(sums.batches)]  # of the batches, between which the tape has a turn
        jacobians, total = self._jacobians(outers)
        self.first = sorted(total)
        slope = sums.block(total[each] for each in self.first)
        self._stops.append(len(sums.batches))
        adjoints = self._adjoints(outers)
        self._stops.append(len(sums.batches))
        total = self._hessian(bends, jacobians)
        self.second, curvature = list(total), sums.block(total.values())
        self._stops.append(len(sums.batches))

        # The rows of the tape's inputs and outputs, and of the step's. The cost's come apart.
        own, whole = (sum(i == 0 for i, _ in each) for each in (first, self.first))
        self._inputs = [points, places, *_split(adjoints, count)]
        self._by_substep = points, places, _split(values, count)[1]
        self._outputs = [*_split(values, count), *_split(slopes, count * own), curvatures]
        self._results = [*_split(value, 1), *_split(slope, whole), curvature]

    def _reserve(self, entries: list[Entry]) -> tuple[list[Matrix], slice]:
        """A matrix for each substep that the tape fills in, and the rows of them all."""
        count = len(self._substeps)
        rows = self._sums.reserve(count * len(entries))
        spans = (range(rows.start + s, rows.stop, count) for s in range(count))
        return [dict(zip(entries, each, strict=True)) for each in spans], rows

    def _weighted(self, matrices: list[Pending]) -> Pending:
        """The step's sum of what the substeps have."""
        total: Pending = defaultdict(list)
        for (_, weight), matrix in zip(self._substeps, matrices, strict=True):
            for entry, terms in matrix.items():
                total[entry] += [(weight * factor, left, right) for factor, left, right in terms]
        return total

    def _through(self, matrix: Matrix, s: int, jacobians: list[Matrix]) -> Pending:
        """A matrix times Z_s, given the Jacobians by z of the g before."""
        moves, advance = defaultdict(list), self._substeps[s].advance
        for (i, j), row in jacobians[s - 1].items() if advance else ():
            if 1 <= i <= self._nx:
                moves[i - 1].append((j, row))
        product = defaultdict(list, _terms(matrix))
        for (i, k), row in matrix.items():
            for j, other in moves.get(k, ()):
                product[i, j].append((advance, row, other))
        return product

    def _jacobians(self, outers: list[Matrix]) -> tuple[list[Matrix], Pending]:
        """The Jacobian by z of each g_s that moves another, and that of the step."""
        found: list[Matrix] = []
        for s, outer in enumerate(outers[:-1]):
            found.append(self._sums.place(self._through(outer, s, found)))
        last = self._through(outers[-1], len(found), found)
        return found, self._weighted([*map(_terms, found), last])

    def _adjoints(self, outers: list[Matrix]) -> slice:
        """Each a_s, backwards: its own weight in the step, and what it has through the next.

        They are divided by the substep's weight until the end, so that most entries need no work.
        """
        given = dict(enumerate(range(self._weights.start, self._weights.stop)))
        found = [given]
        for s in range(len(outers) - 1, 0, -1):
            advance, weight = self._substeps[s]
            factor = advance * weight / self._substeps[s - 1].weight
            sums = {i: [(1.0, row, ONE)] for i, row in given.items()}
            for (i, k), row in outers[s].items():
                if k < self._nx:
                    sums[1 + k].append((factor, found[0][i], row))
            found.insert(0, self._sums.place(sums))
        return self._sums.block(
            [(weight, rows[i], ONE)]
            for i in given
            for (_, weight), rows in zip(self._substeps, found, strict=True)
        )

    def _hessian(self, bends: list[Matrix], jacobians: list[Matrix]) -> Pending:
        """The lower triangle of the sum of Z_s' B_s Z_s, from that of each B_s."""
        total: Pending = defaultdict(list)
        for s, triangle in enumerate(bends):
            half = self._sums.place(self._through(triangle | _transposed(triangle), s, jacobians))
            for (i, j), terms in self._through(_transposed(half), s, jacobians).items():
                if i >= j:
                    total[i, j] += terms
        return total

    def bind(self, inputs: list[Array], outputs: list[Array]) -> Chunked:
        """Bind it to a kernel's arrays. The data have a row for each point and substep."""
        z, data, p, weight, multipliers = inputs
        count, program, sums = len(self._substeps), self._program, self._sums
        widest = max(1, min(WIDEST, MOST_NUMBERS // sums.rows))
        levelled = program.suits_levels(max(count * min(len(z), widest), FEWEST_FOR_LEVELS))
        width = chunk_width(
            len(z), min(widest, program.levels.widest // count) if levelled else widest
        )
        table = np.zeros((sums.rows, width))
        blocks = [table[a].reshape(-1, count * width).T for a in (*self._inputs, *self._outputs)]
        turns = _by_levels if levelled else _by_rows
        *singly, slopes, bends = turns(program, [*blocks[:2], p, *blocks[2:]], count, width)
        start, weights = table[self._start], table[self._weights]
        points, places, rates = (table[a].reshape(-1, count, width) for a in self._by_substep)

        values: list[Step] = [(np.copyto, (points, start[:, None]))]
        for s, (advance, _) in enumerate(self._substeps):
            if advance:
                states = points[: self._nx, s]
                values.append((np.multiply, (rates[: self._nx, s - 1], np.array(advance), states)))
                values.append((np.add, (states, start[: self._nx], states)))
            values += singly[s]
        value, slope, adjoints, curvature = (sums.steps(table, *a) for a in pairwise(self._stops))
        values += value
        first = values + slopes + slope
        second = [(np.copyto, (weights[0], weight)), *adjoints, *bends]
        steps = first + second + curvature if self.second else first
        return Chunked(
            steps,
            [len(each) for each in (values, values, first, first, steps)],
            [(start.T, z), (places.T, data), (weights[1:].T, multipliers)],
            [(table[each].T, array) for each, array in zip(self._results, outputs, strict=True)],
        )


def _by_rows(program: Program, blocks: list[Array], count: int, width: int) -> list[list[Step]]:
    """The tape's turns: each substep's values, and the first and second derivatives of them all."""
    rows, (_, values, _, first, _) = Rows(program.tape, blocks, count * width), program.tape.ends
    singly = [SomeRows(rows, s * width, width).steps(0, values) for s in range(count)]
    return [*singly, rows.steps(values, first), rows.steps(first)]


def _by_levels(program: Program, blocks: list[Array], count: int, width: int) -> list[list[Step]]:
    """The same. Each substep has a table of its own, so the derivatives repeat the values."""
    turns = []
    for s in range(count):
        some = [a if a.ndim == 1 else a[s * width : (s + 1) * width] for a in blocks]
        turns.append(list(chain(*program.levels.steps(some, width, outputs=2))))
    *first, second = program.levels.steps(blocks, count * width)
    return [*turns, list(chain(*first)), second]


def _terms(matrix: Matrix) -> Pending:
    return {entry: [(1.0, row, ONE)] for entry, row in matrix.items()}


def _transposed(matrix: Matrix) -> Matrix:
    return {(j, i): row for (i, j), row in matrix.items()}


def _split(rows: slice, count: int) -> tuple[slice, slice]:
    return slice(rows.start, rows.start + count), slice(rows.start + count, rows.stop)
