"""Where a limit on the states may be what sets a control.

Each mask has the columns of `Knots.holds`: the entries of y, and then the path functions.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from discretize.bounds import Limits
from discretize.mesh.knots import Knots
from discretize.model import PhaseModel
from discretize.trajectories.trajectory import Trajectory
from discretize.vectorize.batch import dependence
from solvers import Array, Mask

ALONG_LIMIT = 1e-4  # of a state's range
BRIEF_ARC = 0.01  # of a phase: on a shorter arc a state has less time to get clear of a limit


def constrained(limits: Limits, trajectory: Trajectory, index: int, knots: Knots) -> Mask:
    """By arc, what acts on a limit along which that arc ends.

    A hold there would leave the multipliers undetermined, and with them the test of the hold.
    """
    lengths = np.diff(knots.bounds)
    tau = knots.bounds[:-1, None] + lengths[:, None] * [0.6, 0.9]
    margins = np.repeat(np.minimum(1.0, lengths / BRIEF_ARC), 2)[:, None]
    met = on_limit(limits, trajectory, index, tau.ravel(), margins)
    return met[::2] & met[1::2]


def on_limit(
    limits: Limits, trajectory: Trajectory, index: int, places: Array, margins: Array | float = 1.0
) -> Mask:
    """By place, what acts on a limit that is met there, to `margins` times the usual."""
    phase, track = limits.model.phases[index], trajectory.tracks[index]
    tau, nx = np.append(places, track.grid.tau), phase.nx
    y, pure = track.at(tau), phase.on_states & ~phase.equalities
    path = phase.point(y, track.time(tau)[:, None], trajectory.w, trajectory.p)[2]
    values, (lower, upper) = np.hstack([y[:, :nx], path[:, pure]]), limits.of(phase.slots.path)
    room = np.minimum(
        values - np.append(track.lower[:nx], lower[pure]),
        np.append(track.upper[:nx], upper[pure]) - values,
    )
    met = room[: places.size] < ALONG_LIMIT * margins * np.ptp(values, axis=0)
    if not met.any():
        return np.zeros((places.size, phase.ny + phase.ng), dtype=bool)
    moved = limits.model.cached(("moved", index), partial(_moved, phase))
    inputs = phase.path_inputs[:, : phase.ny]
    controls = met @ np.vstack([moved[:nx], inputs[pure] @ moved])
    return np.hstack([np.zeros((places.size, nx), bool), controls, controls @ inputs[:, nx:].T])


def _moved(phase: PhaseModel) -> Mask:
    """Which entries of y are moved, sooner or later, by each entry after the states."""
    rates = dependence(phase.point.function, 0, 1)
    equations = phase.path_inputs[phase.equalities, : phase.ny]
    moved, count = np.eye(phase.ny, phase.ny - phase.nx, -phase.nx, dtype=bool), 0
    while count < (count := moved.sum()):
        if phase.delays:
            moved[phase.delays.targets] |= moved[phase.delays.sources]
        moved[: phase.nx] |= rates @ moved
        moved[phase.nx :] |= equations[:, phase.nx :].T @ (equations @ moved)
    return moved
