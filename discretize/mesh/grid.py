"""A mesh of one phase, and the nodes that a scheme lays on it. Positions run over [0, 1]."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from discretize.mesh.schemes import Element, Scheme
from solvers import Array, Indices, ModelError

MOST_INTERVALS = 2_000_000
SHORTEST_INTERVAL = 1e-12


class Group(NamedTuple):
    """The intervals that share an element, and the numbers of their nodes, a row each."""

    element: Element
    intervals: Indices
    nodes: Indices


class Stencil(NamedTuple):
    """The entries of a sparse matrix from nodes to defects. Defect i belongs to node i + 1."""

    defects: Indices
    nodes: Indices
    values: Array


class Grid:
    """The nodes of a scheme on a mesh.

    Attributes
    ----------
    edges, degrees, lengths
        The mesh: the ends of the intervals, and how many nodes each adds.
    first
        The node at each edge.
    tau, weights
        The position and the quadrature weight of each node.
    stages
        The nodes at which the increment is evaluated, which are those with their own control.
    """

    def __init__(self, scheme: Scheme, edges: Array, degrees: Indices | None = None) -> None:
        self.scheme, self.edges, self.lengths = scheme, edges, np.diff(edges)
        self.degrees = np.full(edges.size - 1, scheme.degrees[0]) if degrees is None else degrees
        self.first = np.concatenate([[0], self.degrees.cumsum()])
        self.size = int(self.first[-1]) + 1
        self.stages = slice(int(scheme.skips_start), self.size - scheme.holds_control)
        self.tau, self.weights = np.empty(self.size), np.zeros(self.size)
        self.groups = list(self._groups())
        for element, intervals, nodes in self.groups:
            h = self.lengths[intervals, None]
            self.tau[nodes] = edges[intervals, None] + h * element.nodes
            self.weights += np.bincount(nodes.ravel(), (h * element.weights).ravel(), self.size)
        self.tau[self.first] = edges

    def _groups(self) -> Iterator[Group]:
        for degree in np.bincount(self.degrees).nonzero()[0].tolist():
            intervals = (self.degrees == degree).nonzero()[0]
            nodes = self.first[intervals, None] + np.arange(degree + 1)
            yield Group(self.scheme.element(degree), intervals, nodes)

    @property
    def intervals(self) -> int:
        return self.degrees.size

    @cached_property
    def key(self) -> tuple[str, bytes, bytes]:
        return self.scheme.name, self.edges.tobytes(), self.degrees.tobytes()

    @cached_property
    def is_even(self) -> bool:
        return bool(np.ptp(self.lengths) < SHORTEST_INTERVAL and np.ptp(self.degrees) == 0)

    @cached_property
    def orders(self) -> Array:
        orders = np.empty(self.intervals)
        for element, intervals, _ in self.groups:
            orders[intervals] = element.order
        return orders

    @cached_property
    def cells(self) -> Array:
        """Ends of the cells into which the quadrature weights divide the phase, one to a node."""
        return np.concatenate([[0.0], self.weights.cumsum()])

    @cached_property
    def differences(self) -> Stencil:
        """The matrices A of all the intervals."""
        return self._stencil([(group.element.A, np.ones(self.intervals)) for group in self.groups])

    @cached_property
    def increments(self) -> Stencil:
        """The matrices B of all the intervals, times their lengths."""
        return self._stencil([(group.element.B, self.lengths) for group in self.groups])

    def _stencil(self, matrices: list[tuple[Array, Array]]) -> Stencil:
        parts = []
        for (matrix, factors), (_, intervals, nodes) in zip(matrices, self.groups, strict=True):
            i, j = matrix.nonzero()
            parts.append((nodes[:, i], nodes[:, j], factors[intervals, None] * matrix[i, j]))
        return Stencil._make(np.concatenate([p[k].ravel() for p in parts]) for k in range(3))

    def __reduce__(self) -> tuple[type[Grid], tuple[Scheme, Array, Indices]]:
        return Grid, (self.scheme, self.edges, self.degrees)


def mesh_edges(intervals: Any) -> Array:
    """Read the user's `intervals`: a count, or positions in [0, 1]."""
    if isinstance(intervals, Integral) and not isinstance(intervals, bool):
        count = int(intervals)
        if count < 1:
            raise ModelError(f"intervals must be at least 1, not {count}.")
        _check_count(count)
        return np.arange(count + 1) / count
    try:
        edges = np.array(intervals, dtype=float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.ndim != 1 or edges.size < 2:
        raise ModelError(
            f"intervals must be a whole number or a list of node positions, not {intervals!r}."
        )
    _check_count(edges.size - 1)
    if not (abs(edges[0]) <= 1e-12 and abs(edges[-1] - 1) <= 1e-12):
        raise ModelError(
            f"The node positions in intervals must run from 0 to 1, as shares of the duration, "
            f"not from {edges[0]:g} to {edges[-1]:g}."
        )
    edges[[0, -1]] = 0.0, 1.0
    for i in np.flatnonzero(~(np.diff(edges) >= SHORTEST_INTERVAL)):
        raise ModelError(
            f"The node positions in intervals must increase, but {edges[i]:g} is followed "
            f"by {edges[i + 1]:g}."
        )
    return edges


def _check_count(count: int) -> None:
    if count > MOST_INTERVALS:
        raise ModelError(f"intervals={count:,} is beyond the limit of {MOST_INTERVALS:,}.")
