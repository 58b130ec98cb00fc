"""A factorisation of the KKT matrix on dense blocks, one stage of a mesh after another.

With a dual diagonal -D < 0 the multipliers can be eliminated, which leaves H + J' D^-1 J. The
inertia is correct exactly if that is positive definite, and its Cholesky factorisation by stages is
the Riccati recursion in square-root form. It is done by Irons' (1970) frontal method: each stage
has a dense front, of its own variables and the later ones that are coupled to what went before.

Static variables, and those that a link joins to a distant stage, thus stay in the front as a
border. So do the multipliers of rows that span many stages, such as integrals, whose elimination
would couple them all. Each of those accounts for one negative eigenvalue.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from solvers.interrupt import INTERRUPT
from solvers.linalg.structure import Structure
from solvers.problem.arrays import Array, Indices

MOST_STAGES = 4  # of a row that is eliminated
FEWEST_PIVOTS = 32  # of a front; smaller stages are taken together
PAIR_COST = 60  # of one product by itself, in multiplications on dense blocks


class Front(NamedTuple):
    """Where a stage's entries go. Positions are flat, in blocks that are stored by columns.

    Attributes
    ----------
    pivots, rest
        The unknowns that it eliminates and those that it passes on, in the order of elimination.
    inherited
        The positions of what the front before passed on.
    entries, positions
        Which of the symmetric matrix's entries it takes, and where.
    rows, slopes, places
        How many rows of J it takes, which entries, and where.
    pairs
        If those rows are short: the two entries of each product in J' J, and its position.
    """

    pivots: slice
    rest: Indices
    inherited: Indices
    entries: Indices
    positions: Indices
    rows: int
    slopes: Indices
    places: Indices
    pairs: tuple[Indices, Indices, Indices] | None


class Eliminated(NamedTuple):
    """A pivot block L S L', with S a diagonal of signs: L^-1, L'^-1, S, and the block below L."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    signs: Array | float
    below: Array


class DenseBlocks:
    """`stages` are those of `NLP`. Any further variables have none.

    Attributes
    ----------
    work
        Multiplications per row of the KKT matrix.
    """

    def __init__(self, structure: Structure, stages: Indices) -> None:
        self._structure, n, m = structure, structure.n, structure.m
        self.stages = stages = np.append(stages, np.full(n - stages.size, -1))
        rows, cols, lower = structure.jacobian.rows, structure.jacobian.cols, structure.hessian
        self._couplings = np.flatnonzero(lower.rows != lower.cols)
        pairs = lower.rows[self._couplings], lower.cols[self._couplings]
        # A slack has one entry in J and none off the diagonal of H, so it only adds to D.
        slack = (stages < 0) & (np.bincount(cols, minlength=n) == 1)
        slack[pairs[0]] = slack[pairs[1]] = False
        self._slacks = np.flatnonzero(slack[cols])
        self._slack_rows, self._slack_cols = rows[self._slacks], cols[self._slacks]
        stages, self._border = _completed(stages, rows, cols, m)
        unknowns = np.append(np.flatnonzero(~slack), n + self._border)
        stages = np.append(stages[~slack], np.full(self._border.size, stages.max()))
        self._order = unknowns[stages.argsort(kind="stable")]
        ends = np.bincount(stages).cumsum()
        self._ends = np.union1d(ends[np.diff(ends // FEWEST_PIVOTS, prepend=0) > 0], ends[-1:])

        size, rank = unknowns.size, np.full(n + m, -1)
        rank[self._order] = np.arange(size)
        self._bordering = np.flatnonzero((rank[n + rows] >= 0) & ~slack[cols])
        self._inner = np.flatnonzero((rank[n + rows] < 0) & ~slack[cols])
        ones = rank[np.r_[self._order, pairs[0], n + rows[self._bordering]]]
        others = rank[np.r_[self._order, pairs[1], cols[self._bordering]]]
        self._lower = np.maximum(ones, others), np.minimum(ones, others)
        self._rows, self._cols = rows[self._inner], rank[cols[self._inner]]
        first = np.full(m, size)
        np.minimum.at(first, self._rows, self._cols)
        # Each entry, and each row of J, belongs to the front of its first unknown.
        self._owners = [self._ends.searchsorted(a, "right") for a in (self._lower[1], first)]
        entered = np.full(size, size)
        np.minimum.at(entered, self._lower[0], self._owners[0])
        np.minimum.at(entered, self._cols, self._owners[1][self._rows])
        self._entered, count = entered, self._ends.size
        pivots, taken = np.diff(self._ends, prepend=0), np.bincount(self._owners[1], None, count)
        widths = 1.0 * np.bincount(entered, minlength=count).cumsum() - self._ends + pivots
        products = taken[:count] * widths**2 + (widths**3 - (widths - pivots) ** 3) / 3
        self.work = float(products.sum()) / (n + m)
        self._eliminated: list[Eliminated] = []

    @cached_property
    def _fronts(self) -> list[Front]:
        count, fronts, rest, start = self._ends.size, [], np.zeros(0, np.intp), 0
        owners = self._entered, self._owners[0], self._owners[1][self._rows]
        news, symmetric, taken = (_grouped(each, count) for each in owners)
        for stop, new, entries, slopes in zip(
            self._ends.tolist(), news, symmetric, taken, strict=True
        ):
            members = np.union1d(rest, new)
            at, (i, j) = members.searchsorted, (each[entries] for each in self._lower)
            inherited = (at(rest)[:, None] * members.size + at(rest)).ravel()
            rows, local = np.unique(self._rows[slopes], return_inverse=True)
            rest, places = members[stop - start :], local * members.size + at(self._cols[slopes])
            own = slice(start, stop), rest, inherited, entries, at(j) * members.size + at(i)
            pairs = _pairs(slopes, places, members.size)
            fronts.append(Front(*own, rows.size, slopes, places, pairs))
            start = stop
        return fronts

    def factor(self, hessian: Array, jacobian: Array, diagonal: Array) -> int | None:
        """Return the number of negative eigenvalues, but stop counting at m + 1.

        None means that the matrix looks singular, or is not of this form.
        """
        n, m = self._structure.n, self._structure.m
        self._jacobian, self._slack_pivots = jacobian, diagonal[self._slack_cols]
        self._slack_slopes = jacobian[self._slacks] / self._slack_pivots
        added = np.bincount(self._slack_rows, self._slack_slopes * jacobian[self._slacks], m)
        dual = added - diagonal[n:]
        if not ((dual > 0).all() and (self._slack_pivots > 0).all()):
            return None
        self._inverse = 1 / dual
        self._inverse[self._border] = 0.0
        own = np.append(diagonal[:n], -dual)[self._order]
        values = np.concatenate([own, hessian[self._couplings], jacobian[self._bordering]])
        slopes = jacobian[self._inner] * np.sqrt(self._inverse)[self._rows]
        if not np.isfinite(values.sum() + slopes @ slopes):
            return None
        self._eliminated, passed, spare = [], np.zeros((0, 0)), self._border.size
        for front in self._fronts:
            INTERRUPT.check()
            block = _assembled(front, values, slopes, passed)
            count = len(block) - front.rest.size
            pivot, below = block[:count, :count], block[count:, :count]
            factor, failed = dpotrf(pivot, lower=1, clean=0)
            if failed and not spare:
                return m + 1
            if not (step := _indefinite(pivot, below) if failed else _definite(factor, below)):
                return None
            if (spare := spare - int(np.sum(step.signs < 0))) < 0:
                return m + 1
            self._eliminated.append(step)
            passed = block[count:, count:] - (step.below * step.signs) @ step.below.T
        return m - spare

    def solve(self, rhs: Array) -> Array:
        n, m, matrix = self._structure.n, self._structure.m, self._structure.jacobian
        slacks = rhs[self._slack_cols]
        c = rhs[n:] - np.bincount(self._slack_rows, self._slack_slopes * slacks, m)
        pull = rhs[:n] + matrix.transposed_times(self._jacobian, self._inverse * c)
        x, pairs = (
            np.append(pull, c)[self._order],
            [*zip(self._fronts, self._eliminated, strict=True)],
        )
        for front, step in pairs:
            x[front.pivots] = own = step.signs * step.forward(x[front.pivots])
            x[front.rest] -= step.below @ own
        for front, step in reversed(pairs):
            x[front.pivots] = step.backward(
                x[front.pivots] - step.signs * (x[front.rest] @ step.below)
            )
        solution = np.zeros(n + m)
        solution[self._order] = x
        solution[n:] += self._inverse * (matrix.times(self._jacobian, solution[:n]) - c)
        y = solution[n + self._slack_rows]
        solution[self._slack_cols] = slacks / self._slack_pivots - self._slack_slopes * y
        return solution


def _completed(stages: Indices, rows: Indices, cols: Indices, m: int) -> tuple[Indices, Indices]:
    """A stage for every variable, and the rows that span too many to be eliminated."""
    known, count = stages[cols] >= 0, stages.max() + 1
    met, at = np.divmod(np.unique(rows[known] * count + stages[cols[known]]), count)
    last, found = np.full(m, -1), np.full(stages.size, -1)
    np.maximum.at(last, met, at)
    np.maximum.at(found, cols, last[rows])
    completed = np.where(stages >= 0, stages, np.where(found >= 0, found, count - 1))
    return completed, np.flatnonzero(np.bincount(met, minlength=m) > MOST_STAGES)


def _grouped(owners: Indices, count: int) -> list[Indices]:
    """The places of each number below `count` among the owners."""
    return np.split(owners.argsort(kind="stable"), np.bincount(owners, None, count).cumsum()[:-1])


def _pairs(slopes: Indices, places: Indices, size: int) -> tuple[Indices, Indices, Indices] | None:
    """`Front.pairs`, unless a dense product is quicker."""
    rows, cols = np.divmod(places, size)
    counts = 1 + np.arange(rows.size) - rows.searchsorted(rows)  # of its row, up to each entry
    if not rows.size or PAIR_COST * counts.sum() > (rows[-1] + 1) * size**2 / 2:
        return None
    left = np.repeat(np.arange(rows.size), counts)
    right = left - (np.repeat(counts.cumsum() - 1, counts) - np.arange(left.size))
    a, b = cols[left], cols[right]
    return slopes[left], slopes[right], np.minimum(a, b) * size + np.maximum(a, b)


def _assembled(front: Front, values: Array, slopes: Array, passed: Array) -> Array:
    """The lower triangle of a front."""
    size = front.pivots.stop - front.pivots.start + front.rest.size
    if front.pairs:
        left, right, positions = front.pairs
        products = slopes[left] * slopes[right]
        flat = np.bincount(positions, products, size * size).astype(float, copy=False)
    else:
        rows = np.zeros((max(front.rows, 1), size))
        rows.ravel()[front.places] = slopes[front.slopes]
        flat = dsyrk(1.0, rows.T, lower=1).ravel("F")
    flat[front.inherited] += passed.ravel("F")
    flat[front.positions] += values[front.entries]
    return flat.reshape(size, size).T


def _definite(factor: Array, below: Array) -> Eliminated:
    below = dtrsm(1.0, factor, below, side=1, lower=1, trans_a=1) if below.size else below.copy()
    forward = partial(dtrsv, factor, lower=1)
    return Eliminated(forward, partial(forward, trans=1), 1.0, below)


def _indefinite(pivot: Array, below: Array) -> Eliminated | None:
    """From the eigenvalues, after scaling to a unit diagonal. None if one of them is zero."""
    scale = np.abs(pivot.diagonal()) ** -0.5
    if not np.isfinite(scaled := scale[:, None] * pivot * scale).all():
        return None
    values, vectors = np.linalg.eigh(scaled)
    inverse = scale[:, None] * vectors * np.abs(values) ** -0.5
    step = Eliminated(inverse.T.dot, inverse.dot, np.sign(values), below @ inverse)
    return step if values.all() else None
