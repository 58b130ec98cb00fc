"""Held controls: all the nodes of a period read one variable, which is that of its first node."""

from __future__ import annotations

import numpy as np

from discretize.mesh.grid import Grid
from discretize.model import PhaseModel
from solvers import Array, Indices


class Periods:
    """Which node stands for each other one.

    A path function that is constant over a period is imposed only once there, or its rows would
    be redundant. On a mesh that does not know its periods, each node stands for itself.

    Attributes
    ----------
    leaders
        By node, for each entry of y and then each path function; None if nothing is held.
    """

    def __init__(self, phase: PhaseModel, grid: Grid) -> None:
        self._weights, held = grid.weights, phase.schedule.held
        self._previous = phase.schedule.previous
        self.leaders: Indices | None = None
        if not grid.knots.periods.size:
            return
        starts = np.ones((grid.size, phase.ny + phase.ng), dtype=bool)
        starts[1:, held] = np.diff(grid.knots.periods[grid.arcs], axis=0) != 0
        reads = phase.path_inputs[phase.steady_path]
        changes = starts[1:, held] @ reads[:, held].T
        changes |= np.outer(np.diff(grid.arcs) != 0, phase.jumping_path[phase.steady_path])
        starts[1:, phase.ny + np.flatnonzero(phase.steady_path)] = changes
        self.leaders = np.maximum.accumulate(starts * np.arange(grid.size)[:, None], axis=0)

    def read(self, places: Indices, start: int = 0) -> Indices:
        """Give each node its leader's entry of `places`, whose columns begin at `start`."""
        if self.leaders is None:
            return places.copy()
        return np.take_along_axis(places, self.leaders[:, start : start + places.shape[1]], 0)

    def columns(self, own: Indices) -> Indices:
        """The variables that each node reads, given its `own`."""
        columns = self.read(own)
        if self.leaders is not None:
            for previous, control in self._previous:
                later = np.flatnonzero(self.leaders[:, control])
                columns[later, previous] = columns[self.leaders[later, control] - 1, control]
        return columns

    def pooled(self, masses: Array) -> Array:
        """Move the multipliers of all the nodes to their leaders."""
        if self.leaders is None:
            return masses
        pairs = zip(self.leaders.T, masses.T, strict=True)
        return np.column_stack([np.bincount(a, b, len(masses)) for a, b in pairs])

    def shared(self, masses: Array) -> Array:
        """Spread the leaders' multipliers evenly in time over their periods."""
        if self.leaders is None:
            return masses
        weights = np.broadcast_to(self._weights[:, None], masses.shape)
        totals = np.take_along_axis(self.pooled(weights), self.leaders, 0)
        shares = np.divide(weights, totals, out=np.ones(masses.shape), where=totals > 0)
        return shares * np.take_along_axis(masses, self.leaders, 0)
