"""Evaluate and differentiate a network of sums, a level at a time.

With q the quantities, a *link* is a partial derivative of a sum by a quantity that it uses
directly. A forward sweep over the links gives G = dq/dx, whose rows include the gradient and the
Jacobian. A backward sweep gives each sum's weight in the Lagrangian. With W the terms' own
Hessians times those weights, the Hessian of the Lagrangian is G' W G.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.nl.products import Product, add_up, expand, merge
from solvers.nl.shapes import Batch, Template
from solvers.nl.terms import Sums
from solvers.problem.arrays import Array, Derivatives, Indices, Mask, ModelError, Pattern

# A dense block of the Hessian this large needs several gigabytes, and could not be factorised.
_LARGEST_BLOCK = 10_000**2


def _join(arrays: Iterable[Any], dtype: type = float) -> Any:
    return np.concatenate([np.zeros(0, dtype), *arrays])


class _Level:
    """Sums that do not depend on each other. The links are linear ones, then each batch's."""

    def __init__(self, linear: Array, batches: list[Batch]) -> None:
        self.batches = batches
        sums, self._inputs = linear[:, :2].T.astype(np.intp)
        self._slopes = linear[:, 2].copy()
        patterns = [Pattern(sums, self._inputs), *(b.gradient_pattern for b in batches)]
        self.links = Pattern(*(_join(side, np.intp) for side in zip(*patterns, strict=True)))
        self._sums, self._positions = np.unique(
            _join([sums, *(b.sums for b in batches)], np.intp), return_inverse=True
        )
        self._factors = _join([self._slopes, *(b.coefficients for b in batches)])
        self._link_factors = _join(b.per_entry(b.coefficients, b.gradient_pattern) for b in batches)
        self.selecting = _join(
            [np.zeros(sums.size, bool)]
            + [np.full(b.gradient_pattern.rows.size, b.selects) for b in batches],
            bool,
        )

    def add_values(self, q: Array) -> None:
        parts = np.concatenate([q[self._inputs], *(b.evaluate(0, q)[0] for b in self.batches)])
        q[self._sums] += add_up(self._positions, self._factors * parts, self._sums.size)

    def differentiate(self, q: Array, order: int) -> tuple[Array, list[Array]]:
        """The links' values and, for order 2, each batch's Hessians."""
        outputs = [batch.evaluate(order, q) for batch in self.batches]
        links = _join([self._slopes, *(output[0] for output in outputs)])
        links[self._slopes.size :] *= self._link_factors
        return links, [hessian for output in outputs for hessian in output[1:]]


@dataclass(frozen=True)
class _Step:
    """One level of the forward sweep: G[filled] adds up links[link] * G[entry] by position."""

    link: Indices
    entry: Indices
    positions: Indices
    filled: slice


class Network:
    """The objective, which is the first sum, and the constraints, which follow it."""

    def __init__(self, sums: Sums) -> None:
        self._n = n = sums.variables
        self._outputs = slice(n, n + sums.outputs)
        self._constants = np.concatenate([np.zeros(n), sums.constants])
        self._size = self._constants.size
        self._levels = _levels(sums)
        rows, cols = self._plan_forward_sweep()
        self._entries = rows.size
        self._in_gradient = np.flatnonzero(rows == n)
        self._gradient_cols = cols[self._in_gradient]
        self._in_jacobian = np.flatnonzero((rows > n) & (rows < self._outputs.stop))
        self.jacobian_pattern = Pattern(rows[self._in_jacobian] - n - 1, cols[self._in_jacobian])
        self.hessian_pattern = self._plan_hessian(rows, cols)

    def _plan_forward_sweep(self) -> Pattern:
        """Return the pattern of G. It starts with the identity, and each level adds its rows."""
        n = filled = self._n
        starts, counts = np.arange(self._size), np.zeros(self._size, np.intp)
        counts[:n] = 1
        rows, cols = [np.arange(n)], np.arange(n)
        self._steps = []
        for level in self._levels:
            link, entry = expand(starts[level.links.cols], counts[level.links.cols])
            new, positions = merge(level.links.rows[link], cols[entry], n)
            present, first, count = np.unique(new.rows, return_index=True, return_counts=True)
            starts[present], counts[present] = filled + first, count
            span = slice(filled, filled := filled + new.rows.size)
            if filled > cols.size:
                cols = np.resize(cols, 2 * filled)
            cols[span] = new.cols
            rows.append(new.rows)
            self._steps.append(_Step(link, entry, positions, span))
        return Pattern(np.concatenate(rows), cols[:filled])

    def _plan_hessian(self, rows: Indices, cols: Indices) -> Pattern:
        batches = [batch for level in self._levels for batch in level.batches]
        self._owners = _join((b.per_entry(b.sums, b.hessian_pattern) for b in batches), np.intp)
        self._factors = _join(b.per_entry(b.coefficients, b.hessian_pattern) for b in batches)
        i = _join((b.hessian_pattern.rows for b in batches), np.intp)
        j = _join((b.hessian_pattern.cols for b in batches), np.intp)
        w, self._in_w = merge(np.maximum(i, j), np.minimum(i, j), self._size)
        self._w_size = w.rows.size
        self._products: tuple[Product, Product] | None = None
        if not (w.rows >= self._n).any():  # The terms use variables alone, so W is the Hessian.
            return w
        counts = np.bincount(rows, minlength=self._size)
        if (block := (counts[w.rows] * counts[w.cols]).max()) > _LARGEST_BLOCK:
            raise ModelError(
                f"A nonlinear function of a long sum puts {block} entries in the Hessian. "
                "Give the sum a variable of its own, and tie the two with a constraint."
            )
        mirrored = np.flatnonzero(w.rows != w.cols)
        self._symmetric = np.concatenate([np.arange(self._w_size), mirrored])
        full = Pattern(np.append(w.rows, w.cols[mirrored]), np.append(w.cols, w.rows[mirrored]))
        used = np.flatnonzero(np.isin(rows, full.rows))
        self._used = used[np.argsort(rows[used], kind="stable")]
        g = Pattern(rows[self._used], cols[self._used])
        inner = Product(full, g, self._size)
        outer = Product(Pattern(g.cols, g.rows), inner.pattern, self._size, lower=True)
        self._products = inner, outer
        return outer.pattern

    def _quantities(self, x: Array, levels: list[_Level]) -> Array:
        q = self._constants.copy()
        q[: self._n] = x
        for level in levels:
            level.add_values(q)
        return q

    def values(self, x: Array) -> Array:
        """The objective and then the constraints."""
        with np.errstate(all="ignore"):
            return self._quantities(x, self._levels)[self._outputs]

    def derivatives(self, x: Array, weights: Array | None) -> Derivatives:
        """First derivatives and, given a weight for each output, the Hessian of their sum."""
        with np.errstate(all="ignore"):
            q = self._quantities(x, self._levels[:-1])  # Nothing uses the last level.
            local = [level.differentiate(q, 1 if weights is None else 2) for level in self._levels]
            links = [values for values, _ in local]
            ignored = self._switch_off_ignored(links)
            g = np.ones(self._entries)
            for step, values in zip(self._steps, links, strict=True):
                g[step.filled] = add_up(step.positions, values[step.link] * g[step.entry], 0)
            hessian = None
            if weights is not None:
                curvatures = _join(part for _, parts in local for part in parts)
                if ignored is not None:
                    curvatures[ignored[self._owners]] = 0.0
                hessian = self._hessian(weights, links, curvatures, g)
        gradient = add_up(self._gradient_cols, g[self._in_gradient], self._n)
        return Derivatives(gradient, g[self._in_jacobian], hessian)

    def _switch_off_ignored(self, links: list[Array]) -> Mask | None:
        """Zero the links of the sums that only untaken branches use, and return those sums.

        They may be undefined here, and zero times NaN would spread to the outputs.
        """
        if not any(level.selecting.any() for level in self._levels):
            return None
        ignored = np.ones(self._size, bool)
        ignored[self._outputs] = False
        for level, values in zip(self._levels[::-1], links[::-1], strict=True):
            off = ignored[level.links.rows] | (level.selecting & (values == 0))
            values[off] = 0.0
            ignored[level.links.cols[~off]] = False
        return ignored

    def _hessian(self, weights: Array, links: list[Array], curvatures: Array, g: Array) -> Array:
        adjoint = np.zeros(self._size)
        adjoint[self._outputs] = weights
        # The lowest level leads to variables alone, whose weights are not needed.
        for level, values in zip(self._levels[:0:-1], links[:0:-1], strict=True):
            np.add.at(adjoint, level.links.cols, adjoint[level.links.rows] * values)
        w = add_up(self._in_w, adjoint[self._owners] * self._factors * curvatures, self._w_size)
        if self._products is None:
            return w
        inner, outer = self._products
        g = g[self._used]
        return outer(g, inner(w[self._symmetric], g))


def _levels(sums: Sums) -> list[_Level]:
    """Sort the linear parts and the terms by level, and number the sums as quantities."""
    levels = np.array(sums.levels)

    def by_level(members: Indices) -> dict[int, Indices]:
        order = np.argsort(levels[members], kind="stable")
        present, starts = np.unique(levels[members][order], return_index=True)
        return dict(zip(present.tolist(), np.split(order, starts)[1:], strict=True))

    batches = defaultdict(list)
    for shape, terms in sums.terms.items():
        template, members = Template(shape), np.array(terms.sums)
        columns: tuple[Any, ...] = (
            members + sums.variables,
            np.array(terms.coefficients),
            np.array(terms.inputs, np.intp).reshape(members.size, -1),
            np.array(terms.numbers, float).reshape(members.size, -1),
        )
        for level, chosen in by_level(members).items():
            batches[level].append(Batch(template, *(column[chosen] for column in columns)))
    linear = np.array(sums.linear).reshape(-1, 3)
    rows = by_level(linear[:, 0].astype(np.intp))
    linear[:, 0] += sums.variables
    return [_Level(linear[rows.get(k, slice(0))], batches[k]) for k in range(levels.max() + 1)]
