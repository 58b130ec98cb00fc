"""Integrals along a solution: by a fine Gauss rule, and by the scheme's own."""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from discretize.model import Model
from discretize.node import Node
from discretize.trajectories.trajectory import Track, Trajectory
from discretize.vectorize.batch import Program
from solvers import Array


@cache
def _panel(points: int) -> tuple[Array, Array]:
    """A Gauss rule on [0, 1], with weightless points just inside both ends."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return np.r_[1e-9, (nodes + 1) / 2, 1 - 1e-9], np.r_[0.0, weights / 2, 0.0]


class Samples:
    """Quadrature points on a track, in order of time.

    Attributes
    ----------
    k, s, tau
        The interval of each, and its position there and in the phase.
    dt
        Its weight in time.
    """

    def __init__(self, track: Track, panels: int) -> None:
        grid = track.grid
        nodes, weights = _panel(int(grid.orders.max()) + 1)
        counts = np.ceil(grid.lengths * panels).astype(int)
        first = counts.cumsum() - counts
        k = np.repeat(np.arange(grid.intervals), counts)
        share = ((np.arange(k.size) - first[k])[:, None] + nodes) / counts[k, None]
        self.k, self.s = np.repeat(k, nodes.size), 2 * share.ravel() - 1
        self.tau = grid.edges[self.k] + share.ravel() * grid.lengths[self.k]
        self.dt = np.outer(grid.lengths[k] / counts[k] * track.duration, weights).ravel()
        self._starts = first * nodes.size

    def weighted(self, values: Array) -> Array:
        return np.where(self.dt[:, None] != 0, values * self.dt[:, None], 0.0)

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    def maxima(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self._starts)


def quadrature(
    model: Model, index: int, trajectory: Trajectory, integrand: ca.Function | None = None
) -> Array:
    """The scheme's own integral over each interval, of the phase's integrands or of another."""
    track = trajectory.tracks[index]
    grid = track.grid

    def build() -> Program:
        node, share = Node(model, index), ca.SX.sym("share")
        values = node.increment(grid.scheme, share, integrand)[1]
        return Program.of([node.y, node.tau, share, node.w, node.p], [values])

    key = "integrands", index, grid.scheme.name
    program = model.cached(key, build) if integrand is None else build()
    (values,) = program(
        track.values, grid.tau[:, None], grid.weights[:, None], trajectory.w, trajectory.p
    )
    sums = np.empty((grid.intervals, values.shape[1]))
    for element, intervals, nodes in grid.groups:
        sums[intervals] = element.weights[element.stages] @ values[nodes[:, element.stages]]
    return sums * (grid.lengths * track.duration)[:, None]
