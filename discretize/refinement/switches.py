"""Where a control jumps."""

from __future__ import annotations

import numpy as np

from discretize.model import Kind
from discretize.trajectories.trajectory import Track
from solvers import Array

STEEP = 0.05  # of a control's range, between neighbouring nodes
SLIGHT = 0.25  # of the jump: the most that the control may change just outside it
WIDEST = 7  # nodes that a jump may be smeared over


def find_switches(track: Track, ranges: Array) -> Array:
    """Estimate the positions of the jumps in all the controls.

    A scheme smears a jump over a few nodes, but the states make it keep the control's integral.
    So the estimate is where a clean jump would give the same integral.
    """
    grid, found = track.grid, []
    cells = grid.cells[grid.stages.start : grid.stages.stop + 1]
    weights = np.diff(cells)
    for column in track.of_kind(Kind.CONTROL):
        u = track.values[grid.stages, column] / ranges[column]
        changes = np.abs(np.diff(u, prepend=u[0], append=u[-1]))
        steep = np.flatnonzero(changes > STEEP)
        for run in np.split(steep, np.flatnonzero(np.diff(steep) > 2) + 1) if steep.size else ():
            a, b = run[0] - 1, run[-1]  # the last node before the jump and the first after it
            jump = u[a] - u[b]
            if b - a < WIDEST and max(changes[a], changes[b + 1], STEEP) <= SLIGHT * abs(jump):
                share = weights[a + 1 : b] @ (u[a + 1 : b] - u[b]) / jump
                found.append(np.clip(cells[a + 1] + share, cells[a + 1], cells[b]))
    return np.sort(np.array(found))
