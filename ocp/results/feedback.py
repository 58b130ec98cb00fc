"""The linear model and the optimal feedback along a solution."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from discretize import Gains, Kind, declared, linearize
from ocp.results.record import Record, attempt_of
from ocp.results.sampling import Sampler, Source
from solvers import Array, ModelError, SolveWarning

_SWEPT: WeakKeyDictionary[Record, Gains] = WeakKeyDictionary()


def _at(sampler: Sampler, t: Any, matrices: Callable[[int, Array], Array]) -> Array:
    """A matrix for each time, from the phase that it falls in."""
    times = sampler.times(t)

    def place(index: int) -> Source:
        return lambda tau: np.column_stack(np.broadcast_arrays(index, np.asarray(tau)))

    places = {index: place(index) for index in sampler.tracks}
    indices, tau = sampler.over(places, times.ravel()).T
    found = {i: iter(matrices(i, tau[indices == i])) for i in set(map(int, indices))}
    parts = [next(found[int(i)]) for i in indices]
    if len({each.shape for each in parts}) != 1:
        raise ModelError("Give at least one time, and only times of phases that are of one size.")
    return np.reshape(parts, times.shape + parts[0].shape)


def linear_model(sampler: Sampler, t: Any) -> tuple[Array, Array]:
    attempt = attempt_of(sampler.record, "linearize")
    model, plan = attempt.layout.model, attempt.trajectory

    def matrices(index: int, tau: Array) -> Array:
        points = zip(plan.tracks[index].at(tau), plan.tracks[index].round_time(tau), strict=True)
        return np.array([np.hstack(linearize(model, index, *a, plan.w, plan.p)) for a in points])

    both = _at(sampler, t, matrices)
    return both[..., : both.shape[-2]].copy(), both[..., both.shape[-2] :].copy()


def gains_of(record: Record, caller: str) -> Gains:
    attempt = attempt_of(record, caller)
    if record.bound is not None:
        raise ModelError(f"{caller} does not cover integer controls, which no gain can move.")
    if not attempt.is_feasible:
        raise ModelError(f"{caller} needs an optimum, but this solve ended as {record.status!r}.")
    if attempt.layout.delays:
        raise ModelError(
            f"{caller} does not cover delay: the feedback would need the past as well."
        )
    if record not in _SWEPT:
        sizes = [attempt.estimator.magnitudes(i)[0] for i in range(len(attempt.layout.phases))]
        at = attempt.limits, attempt.trajectory, attempt.multipliers
        with np.errstate(all="ignore"):
            _SWEPT[record] = Gains(*at, sizes, attempt.sizes.variation)
    return _SWEPT[record]


def gain(sampler: Sampler, t: Any) -> Array:
    sweeps, cautions = gains_of(sampler.record, "gain").sweeps, []

    def matrices(index: int, tau: Array) -> Array:
        sweep = sweeps[index]
        x, u = (declared(sweep.phase, kind) for kind in (Kind.STATE, Kind.CONTROL))
        labels = [label for each in sweep.phase.quantities for label in each.labels]
        for entry in u[u < sweep.phase.nx]:
            raise ModelError(
                f"The rate of {labels[entry]!r} is used, so feedback acts through that rate. For a "
                "gain, declare it as a state, and its rate as the control."
            )
        for entry in u[sweep.flat[sweep.edges[1:-1].searchsorted(tau)][:, u].any(axis=0)]:
            cautions.append(
                f"The Hamiltonian is linear in {labels[entry]!r} there, as on a singular arc, so "
                "it has no finite gain, and its row is zero. A small cost on its square gives one."
            )
        now = sweep.track.time(tau).min()
        if any(a.pressed >= 0 and a.track.time(a.pressed) >= now for a in sweeps.values()):
            cautions.append("A limit on the states binds later, which the gain ignores.")
        return sweep.at(tau)[:, u][:, :, x]

    found = _at(sampler, t, matrices)
    for each in cautions:
        warnings.warn(each, SolveWarning, stacklevel=3)
    return found
