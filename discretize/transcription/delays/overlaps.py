"""The projections, as sums of integrals over the overlaps of intervals with shifted intervals."""

from __future__ import annotations

from functools import cache, cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import sparse

from discretize.transcription.assembly import Assembly, Piece, Triplets
from discretize.transcription.delays.layout import DelayLayout, Shifted
from solvers import Array, Derivatives, Halt, Indices, Pattern, Status

# The steps of a solver leave edges apart that should meet. Within these shares of the phase
# and of the intervals there, the shifted one counts as the later, or the slopes would keep jumping.
TIE, LOCAL_TIE = 1e-7, 1e-2
NEGLIGIBLE = 1e-12  # of a weight
_CORNERS = np.eye(4)
_LENGTHS = (_CORNERS[1::2] - _CORNERS[::2])[[0, 0, 1]]
_gauss = cache(legendre.leggauss)


class Overlaps:
    """Those of one lag, at the times `u`. With a `reach`, also those so many intervals away.

    Each has four `corners` in u: the ends of an interval, and of a shifted one. Its integral is a
    Gauss sum of r0 dual(r1) basis(r2), where r0 is its share of the first interval, and r1 and r2
    are positions in the two. Each r is a ratio of linear functions of the corners.
    """

    def __init__(self, shifted: Shifted, places: Indices, u: Array, reach: float = 0.0) -> None:
        own, moved = places[0, :-1], places[1]
        edges, inner = u[own], u[moved[1:-1]]
        after = np.interp(inner, edges, np.arange(edges.size)).round().astype(np.intp)
        ties = LOCAL_TIE * np.diff(edges).take(after, mode="clip")
        inner = np.maximum.accumulate(inner + np.minimum(TIE * np.ptp(edges), ties))
        margin = reach * np.ptp(edges) / own.size if reach < own.size else np.inf
        first = (inner + margin).searchsorted(edges[:-1], "right")
        last = np.maximum((inner - margin).searchsorted(edges[1:]), first)
        k = np.repeat(np.arange(first.size), last - first + 1)
        m = np.arange(k.size) - k.searchsorted(k) + first[k]
        self.corners = np.column_stack([own[k], own[k + 1], moved[m], moved[m + 1]])
        self.rows, self.reads, self.is_past = shifted.rows[k], shifted.reads[m], m == 0
        self._polynomials = np.stack([shifted.duals[k], shifted.bases[m]])
        self._ends = _CORNERS[2 * (m > first[k]), None], _CORNERS[1 + 2 * (m < last[k]), None]
        self._times = u[self.corners] - edges[k, None]

    @cached_property
    def _ratios(self) -> tuple[Array, Array, Array, Array]:
        """The Gauss weights; and by ratio, overlap and point: r, and the two functions of it."""
        (low, high), (s, weights) = self._ends, _gauss(self.rows.shape[1])
        t = low + (s[:, None] + 1) / 2 * (high - low)
        above = np.stack([high - low + 0 * t, t - _CORNERS[0], t - _CORNERS[2]])
        below = (_LENGTHS @ self._times.T)[:, :, None]
        return weights / 2, (above @ self._times[:, :, None])[..., 0] / below, above, below

    @cached_property
    def _powers(self) -> Any:
        return polynomial.polyvander(2 * self._ratios[1][1:] - 1, self.rows.shape[1] - 1)

    def _factors(self, order: int) -> Array:
        """That derivative of the duals and of the bases, by overlap, point and stage."""
        slope = np.diag(2.0 * np.arange(1, self.rows.shape[1]), 1)
        return self._powers @ (np.linalg.matrix_power(slope, order) @ self._polynomials)

    @cached_property
    def weights(self) -> tuple[Indices, Indices, Array]:
        """The derivatives of the rows by the sources, in which they are linear."""
        (gauss, r, *_), (duals, bases) = self._ratios, self._factors(0)
        values = ((gauss * r[0])[..., None] * duals).swapaxes(1, 2) @ bases
        return self.rows[:, :, None], self.reads[:, None], values[..., None]

    def derivatives(self, x: Array, y: Array) -> tuple[list[Piece], list[Piece]]:
        """The rows' Jacobian, and H, where H + H' is the Hessian of y . rows."""
        gauss, r, above, below = self._ratios
        slopes = (above - r[..., None] * _LENGTHS[:, None, None]) / below[..., None]
        duals, bases = np.stack([self._factors(order) for order in range(3)], axis=1)
        shares = [gauss * r[0], gauss, 0.0]  # each of the three factors, by order of derivative
        prices, values = duals @ y[self.rows], bases @ x[self.reads]
        orders, shape = np.eye(3, dtype=int), (*self.rows.shape, 4)
        first, mixed, second = np.zeros(shape), np.zeros(shape), np.zeros((len(self.rows), 4, 4))
        for i, (a, b, c) in enumerate(orders):
            scaled = shares[a][..., None] * slopes[i]
            for total, own, other in ((first, duals[b], values[c]), (mixed, bases[c], prices[b])):
                terms = (other[..., None] * scaled[:, :, None]).reshape(*shape[:2], -1)
                total += (own.swapaxes(1, 2) @ terms).reshape(shape)
            gradient = ((prices[b] * values[c]).sum(axis=2)[..., None] * scaled).sum(axis=1)
            second -= (gradient / below[i])[:, :, None] * _LENGTHS[i]
            for j, (d, e, f) in enumerate(orders[i] + orders):
                curvature = shares[d] * (prices[e] * values[f]).sum(axis=2) / 2
                second += (curvature[..., None] * slopes[i]).swapaxes(1, 2) @ slopes[j]
        corners = self.corners[:, None, None]
        return [self.weights, (self.rows[..., None], corners, first)], [
            (self.reads[..., None], corners, mixed),
            (self.corners[..., None], corners[:, 0], second),
        ]


class Projections:
    """The delays' terms in g, added to what an `Assembly` gives.

    Where times or lags move, so does the sparsity. The patterns hold within a margin around the
    point given, which `reach` multiplies. Beyond it, `derivatives` ends the solve.

    Attributes
    ----------
    strayed
        Whether it has done so.
    """

    def __init__(self, base: Assembly, parts: list[DelayLayout], x: Array, reach: float) -> None:
        self._base, self.reach, self.strayed = base, reach, False
        self._lift, self._lags = _lifted(parts, base.n)
        self._fixed, self._last = None, (b"", list[Overlaps]())
        if all(each.is_fixed for each in parts):
            first = self._fixed = _matrix([a.weights for a in self._overlaps(x)], base.m, base.n)
            first.data[np.abs(first.data) < NEGLIGIBLE] = 0.0
            first.eliminate_zeros()
            second = sparse.csr_array((base.n, base.n))
        else:
            near = [Overlaps(*each, self._lift @ x, reach) for each in self._lags]
            ones = ([(i, j, 1.0) for i, j, _ in each] for each in self._pieces(near, x, None))
            first, second = self._chained(abs(self._lift), *ones)
        self._keys = _keys(first), _keys(second)
        self.jacobian_pattern, self.hessian_pattern = (
            Pattern(*np.hstack([own, np.divmod(keys, base.n)]))
            for own, keys in zip(
                (base.jacobian_pattern, base.hessian_pattern), self._keys, strict=True
            )
        )

    def _overlaps(self, x: Array) -> list[Overlaps]:
        if (point := x.tobytes()) != self._last[0]:
            self._last = point, [Overlaps(*each, self._lift @ x) for each in self._lags]
        return self._last[1]

    def _pieces(self, overlaps: list[Overlaps], x: Array, y: Array | None) -> list[list[Piece]]:
        """Those of the Jacobian by u, and of half the Hessian."""
        found = [a.derivatives(x, np.zeros(self._base.m) if y is None else y) for a in overlaps]
        return [[*chain(*each)] for each in zip(*found, strict=True)]

    def _chained(self, lift: Any, *pieces: list[Any]) -> tuple[Any, Any]:
        """The Jacobian and a triangle of the Hessian by x, from such pieces."""
        size = lift.shape[0]
        half = lift.T @ _matrix(pieces[1], size, size) @ lift
        return _matrix(pieces[0], self._base.m, size) @ lift, sparse.tril(half + half.T).tocsr()

    def values(self, x: Array) -> tuple[float, Array]:
        f, g = self._base.values(x)
        if self._fixed is not None:
            return f, g + self._fixed @ x
        for rows, reads, weights in (each.weights for each in self._overlaps(x)):
            np.add.at(g, rows[:, :, 0], (weights * x[reads]).sum(axis=2))
        return f, g

    def derivatives(self, x: Array, weight: float, y: Array | None) -> Derivatives:
        gradient, jacobian, hessian = self._base.derivatives(x, weight, y)
        if self._fixed is not None:
            return Derivatives(gradient, np.append(jacobian, self._fixed.data), hessian)
        matrices = self._chained(self._lift, *self._pieces(self._overlaps(x), x, y))
        first, second = map(self._placed, matrices, self._keys)
        hessian = None if hessian is None else np.append(hessian, second)
        return Derivatives(gradient, np.append(jacobian, first), hessian)

    def _placed(self, matrix: Any, keys: Indices) -> Array:
        """The entries of a matrix, in the order of a pattern."""
        own = _keys(matrix)
        places = keys.searchsorted(own).clip(0, keys.size - 1)
        if (keys[places] != own).any():
            self.strayed = True
            raise Halt(Status.ITERATION_LIMIT)
        return np.bincount(places, matrix.data, keys.size).astype(float, copy=False)


def _lifted(parts: list[DelayLayout], n: int) -> tuple[Any, list[tuple[Shifted, Indices]]]:
    """The matrix from x to u, and for each lag where in u its edges and its shifted edges stand.

    u is x, and then the times of all those edges.
    """
    size, lags = n, []
    pieces: list[Piece] = [(np.arange(n), np.arange(n), 1.0)]
    for part, shifted in ((a, b) for a in parts for b in a.shifts):
        columns, shares = part.edges
        own, moved = places = size + np.arange(2 * len(columns) + 2).reshape(2, -1, 1)
        pieces += [(own[:-1], columns, shares), (moved[1:], columns, shares)]
        pieces += [(moved[1:], np.array(shifted.lag), 1.0)]
        pieces += [(moved[0], part.numbers[:2], np.array([2.0, -1.0]))]  # the past is long
        lags.append((shifted, places[:, :, 0]))
        size += places.size
    return _matrix(pieces, size, n), lags


def delay_forces(parts: list[DelayLayout], x: Array, y: Array) -> Array:
    """The gradient of y . rows by the sources: in one row along the phases, and then as pasts."""
    forces, (lift, lags) = np.zeros((2, x.size)), _lifted(parts, x.size)
    for each in (Overlaps(*lag, lift @ x) for lag in lags):
        rows, reads, weights = each.weights
        places = each.is_past[:, None, None] * 1, reads[:, 0]
        np.add.at(forces, places, (weights * y[rows]).sum(axis=1))
    return forces


def _matrix(pieces: list[Piece], *shape: int) -> Any:
    entries = Triplets.joined(pieces)
    return sparse.csr_array((entries.values, (entries.rows, entries.cols)), shape)


def _keys(matrix: Any) -> Indices:
    """A number for the position of each entry, after putting the entries in that order."""
    matrix.sort_indices()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows * matrix.shape[1] + matrix.indices
