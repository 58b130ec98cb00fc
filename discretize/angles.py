"""Controls that are angles.

The NLP cannot tell an angle from the same angle a turn later. So neighbouring nodes may end up a
turn apart, which ruins the interpolant, or against a bound that a turn would take them away from.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discretize.model import Kind, Model, PhaseModel
from discretize.trajectory import Track
from discretize.transfer import Seed
from solvers.nlp import Array, Mask

TURN = 2 * np.pi
AT_BOUND = 1e-3  # radians


def find_angles(phase: PhaseModel, y: Array, t: float, w: Array, p: Array) -> Mask:
    """The entries of y in which all the phase's functions have the period 2 pi, near `y`."""
    if not phase.is_trigonometric:
        return np.zeros(y.size, dtype=bool)
    y = y + 0.1 * np.sin(np.arange(1.0, y.size + 1))  # away from any special point
    steps = np.eye(y.size)
    points = np.vstack([y, y + steps, y + TURN * steps, y - TURN * steps])
    values = np.hstack(phase.point(points, np.array([t]), w, p))
    moved, *turned = np.abs(values[1:] - values[0]).reshape(3, y.size, -1)
    same = np.maximum(*turned) <= 1e-9 * moved + 1e-13 * np.abs(values[0])
    return same.all(axis=1) & moved.any(axis=1)


def unwound(model: Model, seed: Seed) -> Seed | None:
    """The seed with its angles continuous and clear of their bounds; None if nothing changes."""
    trajectory, tracks = seed.trajectory, []
    for phase, track, ends in zip(model.phases, trajectory.tracks, model.ends_used, strict=True):
        changes = {}
        if phase.is_trigonometric:
            controls = [j for j in track.of_kind(Kind.CONTROL).tolist() if not ends[:, j].any()]
            changes = {j: u for j in controls if (u := _straight(track, j)) is not None}
        if changes:
            middle = track.grid.size // 2
            t = track.time(track.grid.tau)[middle]
            angles = find_angles(phase, track.values[middle], t, trajectory.w, trajectory.p)
            changes = {j: u for j, u in changes.items() if angles[j]}
        if changes:
            values = track.values.copy()
            values[:, list(changes)] = np.column_stack(list(changes.values()))
            track = replace(track, values=values)
        tracks.append(track)
    if all(a is b for a, b in zip(tracks, trajectory.tracks, strict=True)):
        return None
    return replace(seed, trajectory=replace(trajectory, tracks=tuple(tracks)))


def _straight(track: Track, column: int) -> Array | None:
    lower, upper, stages = track.lower[column], track.upper[column], track.grid.stages
    u = track.values[stages, column]
    low, high = u.min(), u.max()
    stuck = min(low - lower, upper - high) < AT_BOUND
    if upper - lower < TURN or not (
        stuck or (high - low > np.pi and np.abs(np.diff(u)).max() > np.pi)
    ):
        return None
    straight = np.unwrap(u)
    middle = (straight.min() + straight.max()) / 2
    centre = (lower + upper) / 2 if upper - lower < np.inf else float(np.median(u))
    straight += TURN * np.round((centre - middle) / TURN)
    if straight.min() < lower or straight.max() > upper or np.abs(straight - u).max() < np.pi:
        return None
    return np.pad(straight, (stages.start, track.grid.size - stages.stop), mode="edge")
