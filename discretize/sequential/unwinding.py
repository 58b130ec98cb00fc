"""Unwind the controls that are angles.

The NLP cannot tell an angle from the same angle a turn later. So neighbouring nodes may end up a
turn apart, which ruins the interpolant, or against a bound that a turn would take them away from.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discretize.guesses.warm import Seed
from discretize.model import Kind
from discretize.scaling.angles import TURN, find_angles
from discretize.sequential.mesh_solve import Attempt
from discretize.trajectories.trajectory import Track
from discretize.transcription.phase_layout import PhaseLayout
from solvers import Array

AT_BOUND = 1e-3  # radians


def unwound(attempt: Attempt) -> Seed | None:
    """The solution with its angles continuous and clear of their bounds; None if it is so now."""
    changed: dict[int, Track] = {}
    for part, track in zip(attempt.layout.phases, attempt.trajectory.tracks, strict=True):
        controls = np.flatnonzero((part.phase.kinds == Kind.CONTROL) & part.phase.is_trigonometric)
        straight = {j: u for j in controls.tolist() if (u := _straight(track, j)) is not None}
        if straight and (angles := straight.keys() & _free_angles(attempt, part)):
            changed[part.index] = replace(track, values=track.values.copy())
            for j in angles:
                changed[part.index].values[:, j] = straight[j]
    if not changed:
        return None
    tracks = tuple(changed.get(*each) for each in enumerate(attempt.trajectory.tracks))
    return replace(attempt.seed, trajectory=replace(attempt.trajectory, tracks=tracks))


def _free_angles(attempt: Attempt, part: PhaseLayout) -> list[int]:
    """The entries of y that are angles, and whose end values nothing reads."""
    model, x, p = part.model, attempt.result.x, attempt.limits.p
    w = x[attempt.layout.statics]
    middle = x[part.own[part.grid.size // 2]], model.span(w, p)[part.index].mean(), w, p
    angles = find_angles(part.phase, *middle) & ~model.ends_used[part.index].any(axis=0)
    return np.flatnonzero(angles).tolist()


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
