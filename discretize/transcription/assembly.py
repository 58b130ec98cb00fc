"""Sparse functions and derivatives assembled from kernels and a constant linear part."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from discretize.transcription.kernels import FIRST, SECOND, VALUES, Kernel
from solvers import Array, Derivatives, Indices, Pattern, require_memory

# What a whole solve takes for each variable or constraint, and for each entry of a derivative.
UNKNOWN_BYTES, ENTRY_BYTES = 650, 140

Piece = tuple[Indices, Indices, Array | float]


@dataclass(frozen=True)
class Block:
    """A kernel applied at many points. Each array has a row for each point.

    Attributes
    ----------
    columns
        Where the kernel's variables stand in x.
    rows
        The constraints to which its terms are added.
    """

    kernel: Kernel
    columns: Indices
    rows: Indices
    data: Array


def _joined(blocks: list[Block]) -> list[Block]:
    """One block for all those that run the same program, as like phases do."""
    alike = defaultdict(list)
    for each in blocks:
        alike[type(each.kernel), each.kernel.program].append(each)
    return [
        Block(
            group[0].kernel,
            *map(np.vstack, zip(*((a.columns, a.rows, a.data) for a in group), strict=True)),
        )
        if len(group) > 1
        else group[0]
        for group in alike.values()
    ]


@dataclass(frozen=True)
class Triplets:
    """A constant sparse matrix."""

    rows: Indices
    cols: Indices
    values: Array

    @staticmethod
    def joined(parts: list[Piece]) -> Triplets:
        """Put together pieces, each of three arrays that broadcast to one shape."""
        pieces = [np.broadcast_arrays(*each) for each in parts]
        empty = np.zeros(0, dtype=np.intp)
        rows, cols, values = (
            np.concatenate([empty, *(piece[k].ravel() for piece in pieces)]) for k in range(3)
        )
        return Triplets(rows, cols, values.astype(float))


class Assembly:
    """f = sum of the blocks' costs + d' Q d / 2, and g = sum of their terms + L x.

    The blocks write straight into the arrays that are handed out, so nothing is copied.

    Attributes
    ----------
    quadratic
        One triangle of Q. Its values may be changed in place.
    centre
        What d is measured from: d = x - centre.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        blocks: list[Block],
        linear: Triplets,
        quadratic: Triplets,
        parameters: int,
    ) -> None:
        (self.m, self.n), blocks = shape, _joined(blocks)
        entries = linear.rows.size + sum(len(b.rows) * sum(b.kernel.widths[-2:]) for b in blocks)
        size = UNKNOWN_BYTES * (self.m + self.n) + ENTRY_BYTES * entries
        require_memory(size, f"a mesh with {self.n:,} variables")
        self.parameters, self._weight = np.zeros(parameters), np.ones(1)
        self._point, self._known = b"", 0
        self._linear, self.quadratic = linear, quadratic
        self.centre: Array | float = 0.0
        self._halves = np.where(quadratic.rows == quadratic.cols, 0.5, 1.0)

        def stack(constant: Indices, varying: list[Indices]) -> Indices:
            return np.concatenate([constant, *(each.ravel() for each in varying)])

        self._rows = stack(linear.rows, [b.rows for b in blocks])
        self._gradient = stack(linear.rows[:0], [b.columns[:, b.kernel.gradient] for b in blocks])
        self.jacobian_pattern = Pattern(
            stack(linear.rows, [b.rows[:, b.kernel.jacobian.rows] for b in blocks]),
            stack(linear.cols, [b.columns[:, b.kernel.jacobian.cols] for b in blocks]),
        )
        self.hessian_pattern = Pattern(
            stack(quadratic.rows, [b.columns[:, b.kernel.hessian.rows] for b in blocks]),
            stack(quadratic.cols, [b.columns[:, b.kernel.hessian.cols] for b in blocks]),
        )
        points = sum(b.rows.shape[0] for b in blocks)
        sizes = self._rows, self._gradient, self.jacobian_pattern.rows, self.hessian_pattern.rows
        self._outputs = [np.zeros(points), *(np.zeros(each.size) for each in sizes)]
        self._outputs[3][: linear.values.size] = linear.values
        used = [0, linear.values.size, 0, linear.values.size, quadratic.values.size]
        self._batches = []
        for block in blocks:
            count, views = block.rows.shape[0], []
            for k, width in enumerate(block.kernel.widths):
                views.append(
                    self._outputs[k][used[k] : used[k] + count * width].reshape(count, width)
                )
                used[k] += count * width
            z, y = np.zeros(block.columns.shape), np.zeros(block.rows.shape)
            inputs = [z, np.ascontiguousarray(block.data), self.parameters, self._weight, y]
            self._batches.append((block, z, y, block.kernel.bind(inputs, views)))

    def prepare(self, parameters: Array) -> None:
        """Get ready for a solve."""
        self.parameters[:], self._known = parameters, 0

    def _run(self, x: Array, order: int, y: Array | None = None) -> None:
        """Evaluate the blocks, unless they still hold what is wanted."""
        point = x.tobytes()
        kept = self._known if point == self._point else 0
        if y is None and kept >= order:
            return
        self._known, self._point = 0, point
        for block, z, multipliers, batch in self._batches:
            if not kept:
                x.take(block.columns, out=z, mode="clip")  # "clip" skips a buffered copy
            if y is not None:
                y.take(block.rows, out=multipliers, mode="clip")
            batch.run(order, kept)
        self._known = order

    def values(self, x: Array) -> tuple[float, Array]:
        self._run(x, VALUES)
        costs, terms = self._outputs[:2]
        linear = self._linear
        np.multiply(linear.values, x[linear.cols], out=terms[: linear.values.size])
        g = np.bincount(self._rows, terms, self.m).astype(float, copy=False)
        return float(costs.sum()) + self.quadratic_value(x), g

    def quadratic_value(self, x: Array) -> float:
        if not (q := self.quadratic).values.size:
            return 0.0
        d = x - self.centre
        return float((self._halves * q.values * d[q.rows]) @ d[q.cols])

    def quadratic_gradient(self, x: Array) -> Array:
        q, values, d = self.quadratic, self._halves * self.quadratic.values, x - self.centre
        by_rows = np.bincount(q.rows, values * d[q.cols], self.n).astype(float, copy=False)
        return by_rows + np.bincount(q.cols, values * d[q.rows], self.n)

    def derivatives(self, x: Array, weight: float, y: Array | None) -> Derivatives:
        self._weight[0] = weight
        self._run(x, FIRST if y is None else SECOND, y)
        _, _, slopes, jacobian, hessian = self._outputs
        gradient = np.bincount(self._gradient, slopes, self.n).astype(float, copy=False)
        if (q := self.quadratic).values.size:
            gradient += self.quadratic_gradient(x)
            hessian[: q.values.size] = weight * q.values
        return Derivatives(gradient, jacobian, None if y is None else hessian)
