"""The first iterate: inside the bounds, where the model is defined, with multipliers."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from solvers.forms.iterate import Form, Point, Trial
from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array, norm
from solvers.result import WarmStart

# Waechter and Biegler (2006), section 3.6.
PUSH = 1e-2  # kappa_1 and kappa_2
WIDE_GAP = 0.1  # beyond this, a centred start puts a bound's multiplier on the central path
NEGLIGIBLE = 1e-10
LARGEST_ESTIMATE = 1e3  # lambda_max
# Relative sizes of the moves tried where the model is undefined at the guess, as |v| is at rest.
NUDGES = (1e-3, 1e-2, 1e-1, 1e-1, 1.0, 1.0)


def cold_start(form: StandardForm, nudged: bool = False) -> Point | None:
    """Start from the guess, or if `nudged` beside it; None if the model is undefined all around."""
    bounds, given = form.bounds, form.nlp.y0
    for v in islice(_nearby(form.guess()), 2 if nudged else 0, None):
        trial = form.trial(push_inside(form, form.with_slacks(push_inside(form, v))))
        if trial is None:
            continue
        centred = form.options.centred_start
        z = np.minimum(1.0, WIDE_GAP / trial.gap) if centred else np.ones(bounds.size)
        if given is not None and given.any():
            y = form.scaled_multipliers(WarmStart(given, np.zeros(form.nlp.x0.size)))[0]
        else:
            y = estimate_multipliers(form, trial, z)
        if point := form.point(trial, y, z):
            return point
    return None


def warm_start(form: StandardForm, warm: WarmStart, mu: float) -> Point | None:
    """Start from the guess and its multipliers, moved onto the central path for `mu`.

    A gap grows by no more than mu, and z makes up the rest of the product. Errors in z are undone
    by one Newton step, whereas a push can take a nonlinear constraint far from being met.
    """
    bounds = form.bounds
    y, z = form.scaled_multipliers(warm)
    v = np.minimum(np.maximum(form.with_slacks(form.guess()), bounds.lower), bounds.upper)
    if mu:
        gap, z = bounds.gaps(v), z / bounds.weights
        wanted = np.minimum(
            mu / np.maximum(z, 1.0), (bounds.upper - bounds.lower)[bounds.index] / 4
        )
        v += bounds.gradient(np.maximum(wanted - gap, 0.0))
        z = bounds.weights * np.maximum(z, mu / bounds.clearances(v))
    return form.evaluate(v, y, z)


def push_inside(form: Form, v: Array) -> Array:
    """Move `v` a little way clear of its bounds."""
    bounds = form.bounds
    size = 1.0 if form.options.centred_start else np.maximum(1.0, np.abs(bounds.value))
    width = (bounds.upper - bounds.lower)[bounds.index]
    clearance = PUSH * np.minimum(size, width)
    v = np.minimum(np.maximum(v, bounds.lower), bounds.upper)
    return v + bounds.gradient(np.maximum(clearance - bounds.gaps(v), 0.0))


def estimate_multipliers(
    form: Form, trial: Trial, z: Array, largest: float = LARGEST_ESTIMATE
) -> Array:
    """The y that best makes the Lagrangian stationary, or zero if that exceeds `largest`."""
    n, m = form.structure.n, form.structure.m
    if not m:
        return np.zeros(0)
    gradient, jacobian, _ = form.derivatives(trial.v)
    rhs = np.concatenate([form.bounds.gradient(z) - gradient, np.zeros(m)])
    if norm(rhs) < NEGLIGIBLE or not np.isfinite(rhs.sum() + jacobian.sum()):
        return np.zeros(m)
    form.kkt.load(np.zeros(form.structure.hessian.size), jacobian)
    form.kkt.factor(1.0, 0.0)
    solution = form.kkt.solve(rhs)
    if solution is None or norm(solution[n:]) > largest * form.terms:
        return np.zeros(m)
    return solution[n:]


def _nearby(v: Array) -> Iterator[Array]:
    yield v
    random = np.random.default_rng(0)
    for attempt, size in enumerate(NUDGES):
        shifts = random.uniform(0.5 if attempt % 2 == 0 else -1.0, 1.0, v.size)
        yield v + size * shifts * np.maximum(1.0, np.abs(v))
