"""A mesh of one phase, and the nodes that a scheme lays on it. Positions run over [0, 1]."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from discretize.mesh.knots import COLLAPSED, Knots
from discretize.mesh.schemes import Element, Scheme
from solvers import Array, Indices, Mask, ModelError

MOST_INTERVALS = 2_000_000
SHORTEST_INTERVAL = 1e-12
# Where both ends of an interval are stages, an interval this short follows each knot. Its two
# nodes give each side of the knot its own branch and its own control. On any scheme, such an
# interval carries a jump of the states.
SLIVER = 2e-11
NEAR = 0.35  # of an interval: an edge this near a new knot gives way to it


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
    knots
        Each of their places is an edge.
    """

    def __init__(
        self,
        scheme: Scheme,
        edges: Array,
        degrees: Indices | None = None,
        knots: Knots | None = None,
    ) -> None:
        self.knots = knots or Knots()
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
    def key(self) -> tuple[str, bytes, bytes, bytes]:
        return self.scheme.name, self.edges.tobytes(), self.degrees.tobytes(), self.knots.key

    @cached_property
    def knot_edges(self) -> Indices:
        return self.edges.searchsorted(self.knots.places)

    @cached_property
    def slivers(self) -> Indices:
        """The intervals that only serve to give a knot a second node."""
        return self.edges.searchsorted(self._doubled(self.knots))

    def _doubled(self, knots: Knots) -> Array:
        jumps = knots.bounds[knots.jumps]
        return np.union1d(jumps, knots.places) if self.scheme.shares_ends else jumps

    @cached_property
    def is_upright(self) -> Mask:
        """Which intervals carry a jump. A mesh that does not know its knots goes by their look."""
        mask = (self.lengths < 1.5 * SLIVER) & (self.degrees == 1)
        return mask & (
            not self.knots.size or np.isin(self.edges[:-1], self.knots.bounds[self.knots.jumps])
        )

    @cached_property
    def idle(self) -> Indices:
        """The stages of the slivers that have no other interval, and so need no control."""
        alone = self.slivers[self.slivers == 0] if self.scheme.shares_ends else self.slivers
        return self.first[alone] + self.scheme.skips_start

    @cached_property
    def sides(self) -> Array:
        """Whether each node reads a function that jumps there from the left, -1, or the right."""
        sides = np.full(self.size, -1.0 if self.scheme.skips_start else 1.0)
        sides[self.first[self.slivers]], sides[self.first[self.slivers + 1]] = -1.0, 1.0
        sides[0], sides[-1] = 1.0, -1.0
        return sides

    @cached_property
    def arcs(self) -> Indices:
        """The arc to which each node belongs."""
        nodes = self.first[self.knot_edges]
        return (nodes + (self.sides[nodes] < 0)).searchsorted(np.arange(self.size), "right")

    def beside(self, knots: Knots) -> Mask:
        """The intervals whose errors will change if these knots replace the mesh's own.

        They hold or adjoin a new knot, or lose a hold.
        """
        new = knots.places[np.abs(self.knots.nearest(knots.places) - knots.places) > COLLAPSED]
        holding = np.bincount(self.edges[1:-1].searchsorted(new), minlength=self.intervals)
        changing = np.convolve(holding, np.ones(3), "full")[1:-1] > 0
        if self.knots.holds.any() and knots.moving:
            middles = self.edges[:-1] + self.lengths / 2
            before, after = (a.holds[a.places.searchsorted(middles)] for a in (self.knots, knots))
            changing |= ((before != 0) & (after == 0)).any(axis=1)
        return changing

    def with_knots(self, knots: Knots, near: float = NEAR) -> Grid:
        """Nearly the same mesh, with these knots in place of its own."""
        edges = np.delete(self.edges, self.slivers + 1)
        crushed = np.diff(edges[1:]) < SHORTEST_INTERVAL  # in an arc that has collapsed
        crushed |= (edges[1:-1] < 4 * SLIVER) & (0 in knots.jumps)
        edges = np.delete(edges, np.flatnonzero(crushed) + 1)
        if not np.array_equal(knots.functions, self.knots.functions):
            events, bounds = np.pad(self.knots.is_event, 1), self.knots.bounds
            for k in np.flatnonzero((np.diff(bounds) <= COLLAPSED) & (events[:-1] | events[1:])):
                edges = edges[(edges < bounds[k]) | (edges > bounds[k + 1]) | (edges % 1 == 0)]
        if not knots.size:
            return self._rebuilt(edges, knots)
        after = knots.places.searchsorted(edges[1:-1])
        fences = np.concatenate([[-1.0], knots.places, [2.0]])
        before, behind = edges[1:-1] - fences[after], fences[after + 1] - edges[1:-1]
        room = near * np.diff(edges)
        clear = (before > np.maximum(room[:-1], 4 * SLIVER)) & (
            behind > np.maximum(room[1:], SLIVER)
        )
        return self._rebuilt(np.union1d(edges[np.r_[True, clear, True]], knots.places), knots)

    def _rebuilt(self, edges: Array, knots: Knots) -> Grid:
        """The grid on these edges, which include the knots but no slivers."""
        parents = self.edges.searchsorted((edges[:-1] + edges[1:]) / 2, "right") - 1
        degrees = np.maximum(self.degrees[parents], self.scheme.degrees[0])
        if (doubled := self._doubled(knots)).size:
            after = edges.searchsorted(doubled)
            edges = np.insert(edges, after + 1, doubled + SLIVER)
            degrees = np.insert(degrees, after, 1)
        return Grid(self.scheme, edges, degrees, knots)

    def moved(self, places: Array) -> Grid:
        """The same intervals, stretched evenly within each arc to put the knots at `places`."""
        knots = self.knots.at(places)
        edges = np.interp(self.edges, self.knots.bounds, knots.bounds)
        edges[self.knot_edges] = places
        edges[self.slivers + 1] = np.minimum(
            edges[self.slivers] + SLIVER, (edges[self.slivers] + edges[self.slivers + 2]) / 2
        )
        return Grid(self.scheme, edges, self.degrees, knots)

    def divided(self, pieces: int, chosen: Mask | None = None) -> Grid:
        """Cut the chosen intervals, by default all but the slivers, into equal pieces."""
        edges = np.delete(self.edges, self.slivers + 1)
        cuts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(pieces) / pieces
        long = np.diff(edges) > 4 * pieces * SLIVER
        long &= True if chosen is None else np.delete(chosen, self.slivers)
        return self._rebuilt(np.union1d(edges, cuts[long].ravel()), self.knots)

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

    def __reduce__(self) -> tuple[type[Grid], tuple[Scheme, Array, Indices, Knots]]:
        return Grid, (self.scheme, self.edges, self.degrees, self.knots)


Grids = tuple[Grid, ...]  # one for each phase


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
