"""Starts for a solution that shows its sizes to be misjudged, or its angles to be a turn off."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discretize.guesses.warm import Seed
from discretize.model import Kind
from discretize.scaling.a_priori import infer_sizes
from discretize.scaling.angles import TURN, find_angles
from discretize.scaling.factors import RESOLUTION, time_size
from discretize.sequential.mesh_solve import Attempt, Start
from discretize.trajectories.trajectory import Expected, Track
from discretize.transcription.phase_layout import PhaseLayout
from solvers import Array

OUTGROWN = 100.0  # times the size that the solver was given
OVERSIZED = 1e3  # times the size that the solution shows
ROUND_OFF = 1e-13  # of the size expected: a variable that moves less is idle, and says nothing


def has_outgrown(attempt: Attempt) -> bool:
    given = [attempt.sizes.scaling.x.take(a.own.T).max(axis=1) for a in attempt.layout.phases]
    given.append(attempt.sizes.scaling.x[attempt.layout.statics])
    return bool((_motions(attempt) > OUTGROWN * np.concatenate(given)).any())


def resized(attempt: Attempt, grown: bool) -> Start | None:
    """A start with sizes from this solution, if they differ much from those that were used."""
    before = np.concatenate([*attempt.sizes.expected.y, attempt.sizes.expected.w])
    shares = _motions(attempt) / before
    barrier = attempt.tol * max(1.0, attempt.sizes.scaling.f / (abs(attempt.objective) or np.inf))
    if grown or ((shares > ROUND_OFF) & (shares < 1 / OVERSIZED)).any():
        expected = Expected(*infer_sizes(attempt.layout, attempt.limits, attempt.result.x))
        if grown or (before > OVERSIZED * np.concatenate([*expected.y, expected.w])).any():
            return Start(replace(attempt.seed, expected=expected), barrier)
    if attempt.sizes.scaling.f > OVERSIZED * abs(attempt.objective) > 0:
        return Start(attempt.seed, barrier, attempt.errors[0].resolved_objective)
    return None


def is_alike(a: Attempt, b: Attempt) -> bool:
    """Whether rescaling has changed little, so that doing it again would change no more."""
    x, f = a.sizes.scaling.x / b.sizes.scaling.x, a.sizes.scaling.f / b.sizes.scaling.f
    return bool(min(x.min(), f) > 1 / OUTGROWN)


def _motions(attempt: Attempt) -> Array:
    """The range of each state, and the magnitude of all else, in the order of `Expected`."""
    layout, x = attempt.layout, attempt.result.x
    motions = []
    for part in layout.phases:
        y, nx = x.take(part.columns.T), part.phase.nx  # NumPy is far quicker along rows
        motions.append(np.abs(y[:, part.grid.stages]).max(axis=1))
        least = np.where(part.phase.is_control[:nx], 1.0, RESOLUTION) * motions[-1][:nx]
        motions[-1][:nx] = np.maximum(np.ptp(y[:nx], axis=1), least)
    w = np.abs(x[layout.statics])
    if layout.model.free_times.size:
        w[layout.model.free_times] = time_size(
            layout.model.span(x[layout.statics], attempt.limits.p)
        )
    return np.concatenate([*motions, w])


def unwound(attempt: Attempt) -> Seed | None:
    """The solution with its angles continuous and clear of their bounds; None if it is so now.

    The NLP cannot tell an angle from the same angle a turn later. So neighbouring nodes may end up
    a turn apart, which ruins the interpolant, or against a bound that a turn would take them from.
    """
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
    stuck = min(low - lower, upper - high) < 1e-3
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
