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
from discretize.vectorize.sums import ONE, Sums, Term
from discretize.vectorize.tape import Tape
from discretize.vectorize.ufuncs import Chunked, Rows, SomeRows, Step, chunk_width
from solvers import Array, Pattern

MOST_POINTS, MOST_NUMBERS = 1500, 2_000_000  # in the table, at a time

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
    gradient, jacobian, hessian
        The step's patterns, as in `Kernel`.
    """

    def __init__(
        self,
        tape: Tape,
        first: list[Entry],
        second: list[Entry],
        nx: int,
        substeps: Sequence[Substep],
    ) -> None:
        self._tape, self._nx, self._substeps = tape, nx, substeps
        count, widths = len(substeps), [b - a for a, b in pairwise(tape.starts)]
        size, data, _, _, terms, *_ = widths
        self._sums = sums = Sums(longest=count * (1 + terms))
        self._given = sums.reserve(size), sums.reserve(1 + terms)  # z, and the weights of g
        z, self._data = sums.reserve(count * size), sums.reserve(count * data)
        values, slopes, bends = (
            sums.reserve(count * n) for n in (1 + terms, len(first), len(second))
        )

        def each_substep(keys: list[Entry], rows: slice) -> list[Matrix]:
            spans = (range(rows.start + s, rows.stop, count) for s in range(count))
            return [dict(zip(keys, each, strict=True)) for each in spans]

        g = [(i, 0) for i in range(1 + terms)]
        results = [sums.block(self._weighted(each_substep(g, values)).values())]
        self._stops = [len(sums.batches)]

        outers = each_substep(first, slopes)
        jacobians = self._jacobians(outers)
        entries = sorted((summed := self._weighted(jacobians)).items())
        results.append(sums.block(terms for _, terms in entries))
        self._stops.append(len(sums.batches))

        adjoints = self._adjoints(outers) if second else sums.reserve(count * len(g))
        self._stops.append(len(sums.batches))
        triangle = self._hessian(each_substep(second, bends), jacobians)
        results.append(sums.block(triangle.values()))
        self._stops.append(len(sums.batches))

        rows, cols = _pattern(sorted(summed))
        self.gradient, self.hessian = cols[rows == 0], _pattern(list(triangle))
        self.jacobian = Pattern(rows[rows > 0] - 1, cols[rows > 0])
        self._inputs = [z, self._data, *_split(adjoints, count)]
        gradients = count * sum(i == 0 for i, _ in first)
        self._outputs = [*_split(values, count), *_split(slopes, gradients), bends]
        self._results = [
            *_split(results[0], 1),
            *_split(results[1], self.gradient.size),
            results[2],
        ]

    def _weighted(self, matrices: list[Matrix]) -> Pending:
        """The step's sum of what the substeps have."""
        total: Pending = defaultdict(list)
        for (_, weight), matrix in zip(self._substeps, matrices, strict=True):
            for entry, row in matrix.items():
                total[entry].append((weight, row, ONE))
        return total

    def _through(self, matrix: Matrix, s: int, jacobians: list[Matrix]) -> Pending:
        """A matrix times Z_s, given the Jacobians by z of the g before."""
        moves, advance = defaultdict(list), self._substeps[s].advance
        for (i, j), row in jacobians[s - 1].items() if advance else ():
            if 1 <= i <= self._nx:
                moves[i - 1].append((j, row))
        product: Pending = defaultdict(list)
        for (i, k), row in matrix.items():
            product[i, k].append((1.0, row, ONE))
            for j, other in moves.get(k, ()):
                product[i, j].append((advance, row, other))
        return product

    def _jacobians(self, outers: list[Matrix]) -> list[Matrix]:
        """The Jacobian of each g_s by z, from that by its own argument."""
        found: list[Matrix] = []
        for s, outer in enumerate(outers):
            found.append(self._sums.place(self._through(outer, s, found)))
        return found

    def _adjoints(self, outers: list[Matrix]) -> slice:
        """Each a_s, backwards: its own weight in the step, and what it has through the next."""
        weights, found = range(self._given[1].start, self._given[1].stop), []
        pulls: list[tuple[int, Term]] = []
        for (advance, weight), outer in zip(self._substeps[::-1], outers[::-1], strict=True):
            sums = [[(weight, row, ONE)] for row in weights]
            for i, term in pulls:
                sums[i].append(term)
            found.append(first := self._sums.block(sums).start)
            pulls = [
                (1 + k, (advance, first + i, row)) for (i, k), row in outer.items() if k < self._nx
            ]
        return self._sums.block(
            [(1.0, first + i, ONE)] for i in range(len(weights)) for first in reversed(found)
        )

    def _hessian(self, bends: list[Matrix], jacobians: list[Matrix]) -> Pending:
        """The lower triangle of the sum of Z_s' B_s Z_s, from that of each B_s."""
        halves = self._sums.place(
            {
                (s, j, i): terms
                for s, bend in enumerate(bends)
                for (i, j), terms in self._through(
                    bend | {(j, i): row for (i, j), row in bend.items()}, s, jacobians
                ).items()
            }
        )
        total: Pending = defaultdict(list)
        for s in range(len(bends)):
            half = {(i, j): row for (own, i, j), row in halves.items() if own == s}
            for (i, j), terms in self._through(half, s, jacobians).items():
                if i >= j:
                    total[i, j] += terms
        return total

    def bind(self, inputs: list[Array], outputs: list[Array]) -> Chunked:
        """Bind it to a kernel's arrays. The data have a row for each point and substep."""
        z, data, p, weight, multipliers = inputs
        count, tape, sums = len(self._substeps), self._tape, self._sums
        width = chunk_width(len(z), max(1, min(MOST_POINTS, MOST_NUMBERS // sums.rows)))
        table = np.zeros((sums.rows, width))
        blocks = [table[a].reshape(-1, count * width).T for a in (*self._inputs, *self._outputs)]
        rows = Rows(tape, [*blocks[:2], p, *blocks[2:]], count * width)
        start, weights = (table[each] for each in self._given)
        points, rates = (
            table[each].reshape(-1, count, width) for each in (self._inputs[0], self._outputs[1])
        )

        values: list[Step] = [(np.copyto, (points, start[:, None]))]
        for s, (advance, _) in enumerate(self._substeps):
            if advance:
                states = points[: self._nx, s]
                values.append((np.multiply, (rates[: self._nx, s - 1], np.array(advance), states)))
                values.append((np.add, (states, start[: self._nx], states)))
            values += SomeRows(rows, s * width, width).steps(0, tape.ends[1])
        batches = [sums.steps(table, *each) for each in pairwise([0, *self._stops])]
        values += batches[0]
        first = rows.steps(tape.ends[1], tape.ends[3]) + batches[1]
        second = [(np.copyto, (weights[0], weight)), *batches[2], *rows.steps(tape.ends[3])]
        steps = [*values, *first, *second, *batches[3]]
        ends = [len(values)] * 2 + [len(values) + len(first)] * 2 + [len(steps)]
        places = table[self._data].reshape(-1, count, width).T
        return Chunked(
            steps,
            ends,
            [(start.T, z), (places, data), (weights[1:].T, multipliers)],
            [(table[each].T, array) for each, array in zip(self._results, outputs, strict=True)],
        )


def _split(rows: slice, count: int) -> tuple[slice, slice]:
    return slice(rows.start, rows.start + count), slice(rows.start + count, rows.stop)


def _pattern(entries: list[Entry]) -> Pattern:
    return Pattern(*np.fromiter(chain(*entries), np.intp).reshape(-1, 2).T)
