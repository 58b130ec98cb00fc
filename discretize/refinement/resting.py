"""Controls that rest on a limit where the Hamiltonian pulls them away from it.

Between the nodes that happens when a switch or a junction has stuck to an edge or to another
control's knot. No Newton step would move it, and the objective feels it only at second order, so
it is judged by what it does to the states.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from discretize.model import Kind, labels
from discretize.refinement.errors import PANELS, Estimator
from discretize.refinement.parts import ALLOWANCE, Culprit, Errors, Part
from discretize.trajectories.hamiltonian import hamiltonian, later_effects
from discretize.trajectories.quadrature import Samples
from solvers import Array

# The barrier or the roughness penalty may hold a control off its limit by these shares of a step:
# where it comes nearest within an interval, and elsewhere in that interval.
RESTING, NEARLY_RESTING = 0.02, 0.2
NEGLIGIBLE = 1e-4  # of a control's range
MARGIN = 3.0  # for the rest of the control's range, and for growth in the dynamics
STRETCHES = 10  # of a phase
LEAST_INFLUENCE = 1e-12  # of the objective
CLEAR_PULL = 10.0  # times the accuracy, relative to the pulls nearby
FAINT = 1e-3  # of the `influence`: the least that counts as the pulls nearby


def influence(estimator: Estimator, index: int, objective: float, tau: Array) -> Array:
    """What the states can do to an objective of this size, around each position in a phase."""
    assert estimator.multipliers is not None
    nx, costates = (
        estimator.trajectory.tracks[index].nx,
        estimator.multipliers.forces[index].costates,
    )
    peaks = _nearby(tau, np.abs(np.nan_to_num(costates(tau))) @ estimator.magnitudes(index)[1][:nx])
    return np.where(peaks > LEAST_INFLUENCE * objective, np.minimum(peaks, objective), objective)


def with_misplacements(estimator: Estimator, errors: list[Errors], accuracy: float) -> list[Errors]:
    """Add how far the states would move if such controls gave way."""
    added = []
    for index, each in enumerate(errors):
        with np.errstate(all="ignore"):
            shifts = _shifts(estimator, index, each.objective_size, accuracy) * MARGIN / ALLOWANCE
        if (worst := shifts.max(axis=1, initial=0.0)).sum() > accuracy:
            track, (k, j) = (
                estimator.trajectory.tracks[index],
                divmod(shifts.argmax(), shifts.shape[1]),
            )
            name, time = labels(track.quantities)[j], track.time(track.grid.edges[k : k + 2]).mean()
            each = each.plus(Part.STATES, worst, Culprit(Part.STATES, worst.sum(), name, time))
            each = replace(each, rough=worst > accuracy / np.count_nonzero(worst))
        added.append(each)
    return added


def _shifts(estimator: Estimator, index: int, objective: float, accuracy: float) -> Array:
    """That movement by interval and state, relative to the range of the state."""
    limits, trajectory, multipliers = estimator.limits, estimator.trajectory, estimator.multipliers
    phase, track = limits.model.phases[index], trajectory.tracks[index]
    inputs, (sizes, ranges) = phase.path_inputs[:, : phase.ny], estimator.magnitudes(index)
    limited = np.isfinite(track.lower) | np.isfinite(track.upper) | inputs.any(axis=0)
    limited &= (phase.kinds == Kind.CONTROL) & ~inputs[phase.equalities].any(axis=0)
    if multipliers is None or phase.discrete or phase.samples_controls or not limited.any():
        return np.zeros((track.grid.intervals, 0))
    at, (lower, upper) = Samples(track, PANELS), limits.of(phase.slots.path)
    bare = tuple(replace(each, along=0 * each.along) for each in multipliers.forces)
    h = hamiltonian(limits.model, index, trajectory, replace(multipliers, forces=bare), at.k, at.s)
    sizes = np.minimum(track.upper - track.lower, np.maximum(sizes, ranges))

    def slacks(y: Array, path: Array) -> Array:
        own = np.hstack([y - track.lower, track.upper - y]) / np.tile(sizes, 2)
        shared = np.hstack([path - lower, upper - path]) / np.tile(estimator.sizes.path[index], 2)
        return np.hstack([own, shared])

    # A pull that errors in the costates could explain does not count.
    pulls = np.nan_to_num(np.abs(h.gradient) * sizes * track.duration)
    faint = FAINT * influence(estimator, index, objective, at.tau)[:, None]
    clear = pulls > CLEAR_PULL * accuracy * np.maximum(_nearby(at.tau, pulls), faint)

    # Take one Newton step on each control, over at most half its size, and not past a limit.
    i, j = (limited & clear).nonzero()
    step = -h.gradient[i, j] / np.maximum(h.curvature[i, j - phase.nx], 1e-300)
    u = np.clip(h.y[i, j] + step.clip(-sizes[j] / 2, sizes[j] / 2), track.lower[j], track.upper[j])
    i, j, u = (each[np.abs(u - h.y[i, j]) > NEGLIGIBLE * ranges[j]] for each in (i, j, u))
    changes, y = np.zeros(h.rates.shape), h.y[i]
    if i.size:
        y[np.arange(i.size), j] = u
        rest = track.time(at.tau[i])[:, None], trajectory.w, trajectory.p
        (rates, _, path), near = phase.point(y, *rest), h.y[i] + NEGLIGIBLE * (y - h.y[i])
        if phase.delays:
            places = at.k[i], at.s[i], y
            more, _, allowed = later_effects(limits, index, trajectory, multipliers, *places)
            rates = np.where(allowed[:, None], rates + more, h.rates[i])
        present, after = slacks(h.y, h.path), slacks(y, path)
        before, nearest = present[i], -at.maxima(-np.abs(present))[at.k[i]]
        # A step may not jump across what is forbidden, as it could under a lower limit on a norm.
        tangent = (slacks(near, phase.point(near, *rest)[2]) - before) / NEGLIGIBLE
        after = np.fmin(after, before + tangent)
        broken = after < np.minimum(before, 0.0)
        share = np.where(broken, before.clip(0.0) / (before - after), 1.0).min(axis=1)[:, None]
        after = before + share * (after - before)
        leaves = ((nearest < RESTING * after) & (before < NEARLY_RESTING * after)).any(axis=1)
        np.add.at(changes, i[leaves], np.nan_to_num(share * (rates - h.rates[i]))[leaves])
    return at.running(at.weighted(changes) / ranges[: phase.nx])


def _nearby(tau: Array, values: Array) -> Array:
    """The largest of the values within a stretch or two of each rising position."""
    _, starts, stretches = np.unique(
        (tau * STRETCHES).astype(int), return_index=True, return_inverse=True
    )
    return maximum_filter1d(np.maximum.reduceat(values, starts), 3, axis=0)[stretches]
