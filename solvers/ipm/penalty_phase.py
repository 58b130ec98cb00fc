"""A quadratic-penalty phase, for a crude guess from which Newton's method makes no headway.

Far from feasibility the linearised constraints may ask for the impossible. The steps then jam
against the bounds and the multipliers explode. This phase instead descends on

    f - mu sum(log gap) + |c|^2 / (2 softness)

by damped steps of limited length, and makes the constraints firmer as it settles. It needs to
know what a long step is, so it serves only well-scaled problems.
"""

from __future__ import annotations

import numpy as np

from solvers.forms.bounds import fraction_to_boundary
from solvers.forms.iterate import Form, Point, Trial
from solvers.globalisation.line_search import barrier_objective
from solvers.ipm.stabilisation import stride
from solvers.problem.arrays import Array, norm
from solvers.termination.monitor import Monitor

# Signs of trouble. Violations here are multiplied by `terms`, and multipliers divided by it.
NEARLY_FEASIBLE = 1e-3
SHORT_STEP, MAX_SHORT_STEPS = 0.1, 6
LARGE_SHIFT, MAX_LARGE_SHIFTS = 100.0, 8
LARGE_MULTIPLIER = 1e4

FIRST_SOFTNESS, LAST_SOFTNESS, FIRMING = 0.1, 1e-7, 10.0  # divided by the square of `terms`
NEAR_ENOUGH = 1e-2  # the violation at which the main iteration takes over again
SETTLED = 0.1  # a step that promises less than this share of the penalty
MAX_STEPS = 60
RADIUS = 0.5
FRACTION = 0.9  # to the boundary
ARMIJO, SHORTEST = 1e-4, 1e-8
FIRST_DAMPING, LEAST_DAMPING, DAMPING_FACTOR = 0.1, 1e-4, 5.0
MULTIPLIER_SPREAD = 1e3


class JamDetector:
    """Watches a cold start until it is nearly feasible, and raises the alarm at most once."""

    def __init__(self, form: Form, active: bool) -> None:
        self._terms, self._active = form.terms, active
        self._short = self._shifted = 0

    def alarmed(self, point: Point, length: float, shift: float) -> bool:
        self._active = self._active and point.primal * self._terms > NEARLY_FEASIBLE
        if not self._active:
            return False
        self._short = self._short + 1 if length < SHORT_STEP else 0
        self._shifted = self._shifted + 1 if shift > LARGE_SHIFT else 0
        self._active = (
            self._short < MAX_SHORT_STEPS
            and self._shifted < MAX_LARGE_SHIFTS
            and norm(point.y) < LARGE_MULTIPLIER * self._terms
        )
        return not self._active


class PenaltyPhase:
    """The phase described above."""

    def __init__(self, form: Form, mu: float, monitor: Monitor) -> None:
        self._form, self._mu, self._monitor = form, mu, monitor
        self._softness, self._damping = FIRST_SOFTNESS / form.terms**2, FIRST_DAMPING

    def run(self, point: Point) -> Point:
        """Return the best point reached, with multipliers to match."""
        form, mu = self._form, self._mu
        point = form.point(point, np.zeros(point.y.size), mu / point.gap) or point
        for _ in range(MAX_STEPS):
            if self._monitor.exhausted() or (outcome := self._step(point)) is None:
                break
            point, length, promise = outcome
            self._monitor.record(point, mu, self._damping, length, "penalty phase")
            penalty = float(point.c @ point.c) / (2 * self._softness)
            settled = length > 0.5 and promise < SETTLED * (penalty + SETTLED * mu * form.terms)
            if (settled or length == 1) and point.primal * form.terms < NEAR_ENOUGH:
                break
            if settled:
                self._softness /= FIRMING
                if self._softness * form.terms**2 < LAST_SOFTNESS:
                    break
        return point

    def _step(self, point: Point) -> tuple[Point, float, float] | None:
        """The next point, the step length, and the descent that the whole step promised."""
        form, mu, bounds = self._form, self._mu, self._form.bounds
        sigma, gradient = point.z / point.gap, point.gradient - bounds.gradient(mu / point.gap)
        if (solution := self._solve(point, bounds.total(sigma), gradient)) is None:
            return None
        dv, y = solution[: point.v.size], solution[point.v.size :]
        change, dc = bounds.along(dv), form.structure.jacobian.times(point.jacobian, dv)
        slope = float(gradient @ dv + point.c @ dc / self._softness)
        dz = mu / point.gap - point.z - sigma * change
        z = point.z + fraction_to_boundary(point.z, dz, 0.99) * dz
        allowed = RADIUS / max(stride(point.v, dv), RADIUS)
        length = longest = min(allowed, fraction_to_boundary(point.gap, change, FRACTION))
        merit = self._merit(point)
        while length > SHORTEST:
            enough = merit + ARMIJO * length * slope
            trial = form.trial(point.v + length * dv)
            if trial and length == longest and not self._merit(trial) <= enough:
                trial = self._bent(trial, trial.c - point.c - length * dc, length * norm(dv))
            if trial and self._merit(trial) <= enough:
                central = mu / trial.gap
                z = np.clip(z, central / MULTIPLIER_SPREAD, central * MULTIPLIER_SPREAD)
                if following := form.point(trial, point.y + length * (y - point.y), z):
                    cut = min(length / longest, allowed)
                    self._damping *= 1 / DAMPING_FACTOR if cut == 1 else min(FIRMING, 1 / cut)
                    return following, length, -slope
            length /= 2
        return None

    def _solve(self, point: Point, diagonal: Array, gradient: Array) -> Array | None:
        kkt, rhs = self._form.kkt, -np.concatenate([gradient, point.c])
        kkt.load(point.hessian, point.jacobian)
        while self._damping < 1e20:
            kkt.factor(diagonal + self._damping, self._softness)
            if (solution := kkt.solve(rhs)) is not None:
                return solution
            self._damping = max(DAMPING_FACTOR * self._damping, LEAST_DAMPING)
        return None

    def _bent(self, trial: Trial, curvature: Array, largest: float) -> Trial | None:
        """A second-order correction, unless it is larger than the step or leaves the bounds."""
        n = trial.v.size
        correction = self._form.kkt.estimate(np.concatenate([np.zeros(n), -curvature]))[:n]
        v = trial.v + correction
        inside = (self._form.bounds.gaps(v) > 0).all()
        return self._form.trial(v) if inside and norm(correction) < largest else None

    def _merit(self, trial: Trial) -> float:
        penalty = float(trial.c @ trial.c) / (2 * self._softness)
        return barrier_objective(self._form, trial, self._mu) + penalty
