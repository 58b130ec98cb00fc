"""Whether a solution shows that its sizes were misjudged, which would void the tolerance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discretize.scaling.a_priori import infer_sizes
from discretize.scaling.factors import RESOLUTION, time_size
from discretize.sequential.mesh_solve import Attempt, Start
from discretize.trajectories.trajectory import Expected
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


def _motions(attempt: Attempt) -> Array:
    """The range of each state, and the magnitude of all else, in the order of `Expected`."""
    layout, x = attempt.layout, attempt.result.x
    motions = []
    for part in layout.phases:
        y, nx = x.take(part.columns.T), part.phase.nx  # NumPy is far quicker along rows
        motions.append(np.abs(y[:, part.grid.stages]).max(axis=1))
        motions[-1][:nx] = np.maximum(np.ptp(y[:nx], axis=1), RESOLUTION * motions[-1][:nx])
    w = np.abs(x[layout.statics])
    if layout.model.free_times.size:
        w[layout.model.free_times] = time_size(
            layout.model.span(x[layout.statics], attempt.limits.p)
        )
    return np.concatenate([*motions, w])
