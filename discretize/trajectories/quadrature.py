"""Integrals along a solution: by a fine Gauss rule, and by the scheme's own."""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from discretize.mesh.grid import Grid
from discretize.model import Model
from discretize.node import Node, own_values, places, stretches
from discretize.trajectories.trajectory import Track, Trajectory
from discretize.vectorize.batch import Program
from solvers import Array, Indices

INSET = 1e-5  # of a panel: far enough from a knot to be on this side of its jump
# Of the adaptive rule: its first and its most panels, and a panel's error relative to the whole.
FIRST_PANELS, MOST_PANELS, PANEL_ERROR = 2500, 2_000_000, 1e-11


@cache
def _panel(points: int) -> tuple[Array, Array]:
    """A Gauss rule on [0, 1], with weightless points just inside both ends."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return np.r_[INSET, (nodes + 1) / 2, 1 - INSET], np.r_[0.0, weights / 2, 0.0]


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
        counts = np.ceil(grid.lengths * panels).astype(int).clip(1)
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

    def running(self, values: Array) -> Array:
        """The largest magnitude that the sum reaches on its way through each interval."""
        totals = self.sums(values)
        return self.maxima(np.abs(values.cumsum(axis=0) - (totals.cumsum(axis=0) - totals)[self.k]))

    def maxima(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self._starts)


def scheme_points(grid: Grid) -> tuple[Indices, Array, Array]:
    """The points of the scheme's own rule: the interval, the position there, and the weight."""
    advances, shares = np.transpose(grid.scheme.substeps)
    parts = []
    for element, intervals, _ in grid.groups:
        at = (
            (element.nodes[element.stages, None] + advances)
            .ravel()
            .clip(INSET / 100, 1 - INSET / 100)
        )
        weights = np.outer(element.weights[element.stages], shares).ravel()
        parts.append(np.broadcast_arrays(intervals[:, None], 2 * at - 1, weights))
    k, s, weights = (np.concatenate([each[i].ravel() for each in parts]) for i in range(3))
    return k, s, weights * grid.lengths[k]


def quadrature(
    model: Model, index: int, trajectory: Trajectory, integrand: ca.Function | None = None
) -> Array:
    """The scheme's own integral over each interval, of the phase's integrands or of another."""
    track = trajectory.tracks[index]
    grid = track.grid

    def build() -> Program:
        node, share = Node(model, index, grid.knots.moving), ca.SX.sym("share")
        values = node.increment(grid.scheme.substeps, share, integrand)[1]
        return Program.of([node.own, node.place, share, node.w, node.p], [values])

    key = "integrands", index, grid.scheme.name, grid.knots.moving
    program = model.cached(key, build) if integrand is None else build()
    own, shares = own_values(grid, track.values, track.t0, track.tf), grid.weights / stretches(grid)
    (values,) = program(own, places(grid), shares[:, None], trajectory.w, trajectory.p)
    sums = np.empty((grid.intervals, values.shape[1]))
    for element, intervals, nodes in grid.groups:
        sums[intervals] = element.weights[element.stages] @ values[nodes[:, element.stages]]
    return sums * (grid.lengths * track.duration)[:, None]


def adaptive_quadrature(trajectory: Trajectory, index: int, integrand: ca.Function) -> float:
    """The integral along the interpolant, of a function that the mesh was not made for.

    Simpson's rule samples the ends of a panel, so that no jump inside it escapes the bisection.
    """
    track, program, total = trajectory.tracks[index], Program(integrand), 0.0
    grid, shares = track.grid, np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
    counts = np.ceil(grid.lengths * FIRST_PANELS).astype(int)
    k = np.repeat(np.arange(grid.intervals), counts)
    width, allowed = 1 / counts[k], 0.0
    start = (np.arange(k.size) - (counts.cumsum() - counts)[k]) * width
    while k.size:
        at, own = (start[:, None] + width[:, None] * shares).ravel(), np.repeat(k, shares.size)
        t = track.time(grid.edges[own] + at * grid.lengths[own])[:, None]
        (values,) = program(track.inside(own, 2 * at - 1), t, trajectory.w, trajectory.p)
        values = values.reshape(k.size, -1) * (width * grid.lengths[k] * track.duration)[:, None]
        halves, whole = values @ [1, 4, 2, 4, 1] / 12, values @ [1, 0, 4, 0, 1] / 6
        allowed = max(allowed, PANEL_ERROR * np.abs(halves).sum())
        rough = (np.abs(halves - whole) > allowed) & (width > PANEL_ERROR) & (k.size < MOST_PANELS)
        total += halves[~rough].sum()
        k, width = np.repeat(k[rough], 2), np.repeat(width[rough] / 2, 2)
        start = np.repeat(start[rough], 2) + width * (np.arange(k.size) % 2)
    return float(total)
