"""The restoration phase: when no step is acceptable, reduce the violation alone.

    minimise    PENALTY sum(p + n) + sqrt(mu) / 2 |D (v - anchor)|^2
    subject to  c(v) - p + n = 0,  p >= 0,  n >= 0,  and the bounds on v

The same interior-point iteration solves it (Waechter and Biegler 2006, section 3.3).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from solvers.forms.elastic import Elastic
from solvers.forms.iterate import Form, Point, Trial
from solvers.globalisation.filter import Filter
from solvers.globalisation.line_search import AcceptanceTest, LineSearch, barrier_objective
from solvers.ipm.barrier import Barrier
from solvers.ipm.newton import Newton
from solvers.problem.arrays import Array, Derivatives, norm
from solvers.result import Status
from solvers.settings import Settings
from solvers.termination.monitor import Monitor

PENALTY = 1e3  # rho
REQUIRED_REDUCTION = 0.3  # kappa_resto; at their 0.9, the main iteration often sticks again at once
FEASIBLE = 1e-2  # times the tolerance: there is nothing left to restore
LARGEST_BOUND_MULTIPLIER = 1e3
CLEARLY_INFEASIBLE = 100.0  # times the tolerance


def _elastics(c: Array, mu: float) -> Array:
    """The p and n that minimise the barrier objective for these constraint values."""
    size = PENALTY * np.abs(c)
    smaller = (mu + mu**2 / (np.hypot(mu, size) + size)) / (2 * PENALTY)
    return np.concatenate([smaller + np.maximum(c, 0), smaller - np.minimum(c, 0)])


class FeasibilityForm(Form):
    """The problem above. `proximity` is the weight of its second term."""

    def __init__(self, inner: Form, elastic: Elastic, anchor: Array) -> None:
        self.inner, self._elastic, self._anchor = inner, elastic, anchor
        self.structure, self.kkt = elastic.structure, elastic.kkt
        self.bounds = elastic.bounds(inner.bounds.lower, inner.bounds.upper)
        self.proximity = 0.0
        self._weights = 1 / np.maximum(1.0, np.abs(anchor)) ** 2
        self.original = self.bounds.index < anchor.size  # marks the bounds on v
        self.kkt.reset(on_mesh=inner.options.on_mesh)

    def values(self, v: Array) -> tuple[float, Array]:
        n, m = self._anchor.size, self.structure.m
        distance = float(self._weights @ (v[:n] - self._anchor) ** 2)
        c = self.inner.values(v[:n])[1] - v[n : n + m] + v[n + m :]
        return PENALTY * float(v[n:].sum()) + self.proximity / 2 * distance, c

    def derivatives(self, v: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        n, curvature = self._anchor.size, self.proximity * self._weights
        _, jacobian, hessian = self.inner.derivatives(v[:n], 0.0, y)
        gradient = np.full(v.size, PENALTY)
        gradient[:n] = curvature * (v[:n] - self._anchor)
        if hessian is not None:
            hessian[self.inner.structure.diagonal] += weight * curvature
            hessian = self._elastic.hessian(hessian)
        return Derivatives(gradient, self._elastic.jacobian(jacobian), hessian)

    def start(self, point: Point, mu: float) -> Point | None:
        """Choose p and n to minimise the barrier objective with v held."""
        self.proximity = mu**0.5
        if (trial := self.trial(np.concatenate([point.v, _elastics(point.c, mu)]))) is None:
            return None
        z = mu / trial.gap
        z[self.original] = np.minimum(point.z, PENALTY)
        return self.point(trial, np.zeros(point.c.size), z)

    def reweighted(self, point: Point, mu: float) -> Point:
        """Evaluate `point` again for a new barrier parameter."""
        self.proximity = mu**0.5
        return self.evaluate(point.v, point.y, point.z) or point


class Restoration:
    """Runs restoration phases for one solve."""

    def __init__(
        self, form: Form, acceptance: AcceptanceTest, settings: Settings, monitor: Monitor
    ) -> None:
        self.form, self.acceptance, self.monitor = form, acceptance, monitor
        self.settings, self.tol = settings, settings.tol
        self._entered = self._goal = np.inf

    @cached_property
    def _elastic(self) -> Elastic:
        return Elastic(self.form.kkt)

    def recover(self, stuck: Point, mu: float, search: LineSearch) -> tuple[Point, Status | None]:
        """Return a point from which the main iteration can go on, or the status to end with.

        At an infeasible end the multipliers are those of the violation: they show the conflict.
        A stall is blamed on any NaN that the failed `search` met.
        """
        point, status = self._restore(stuck, mu)
        self.monitor.point = point
        if status is Status.STALLED and search.undefined is not None:
            self.monitor.undefined = search.undefined[: point.v.size]
            return point, Status.EVALUATION_ERROR
        return point, status

    def _restore(self, stuck: Point, mu: float) -> tuple[Point, Status | None]:
        if stuck.primal <= FEASIBLE * self.tol:
            return stuck, Status.STALLED
        self.acceptance.block()
        self._set_goal(stuck.violation)
        form = FeasibilityForm(self.form, self._elastic, stuck.v)
        # On a mesh, a barrier that suits the worst node would push all the others off their bounds.
        typical = stuck.violation / stuck.c.size if self.form.options.on_mesh else stuck.primal
        barrier = Barrier(max(mu, typical), self.tol)
        point = form.start(stuck, barrier.mu)
        newton, search = Newton(form, self.settings), LineSearch(form, Filter(0.0))
        last, status = point, None
        while point is not None and (status := self.monitor.exhausted()) is None:
            last = point
            if point.error() <= self.tol:
                break
            if barrier.update(point):
                point = form.reweighted(point, barrier.mu)
            step = newton.direction(point, barrier.mu)
            point = search.next(point, step, newton.correct) if step else None
            if point is None:
                break
            shift = newton.regularisation.shift
            self.monitor.count(point, barrier.mu, shift, search.length, "restoring")
            trial = self.form.trial(point.v[: stuck.v.size])
            if trial and (resumed := self._resume(stuck, trial, mu)):
                return resumed, None
        return self._conclude(form, stuck, last, status)

    def _set_goal(self, violation: float) -> None:
        """On coming back with little gained, ask for more each time, so as not to bounce."""
        again = violation > REQUIRED_REDUCTION * self._entered
        goal = REQUIRED_REDUCTION * (min(self._goal, violation) if again else violation)
        self._goal = max(goal, FEASIBLE * self.tol) if again else goal
        self._entered = violation

    def _resume(self, stuck: Point, trial: Trial, mu: float) -> Point | None:
        if trial.violation > self._goal:
            return None
        if not self.acceptance.admits(trial.violation, barrier_objective(self.form, trial, mu)):
            return None
        # Treat the whole phase as one Newton step for the bound multipliers.
        z = np.maximum(0.01 * stuck.z, (mu + stuck.z * (stuck.gap - trial.gap)) / stuck.gap)
        if norm(z) > LARGEST_BOUND_MULTIPLIER:
            z = np.ones(z.size)
        return self.form.point(trial, np.zeros(stuck.y.size), z)

    def _conclude(
        self, form: FeasibilityForm, stuck: Point, last: Point | None, status: Status | None
    ) -> tuple[Point, Status]:
        end = last and self.form.evaluate(last.v[: stuck.v.size], last.y, last.z[form.original])
        if last is None or end is None:
            return stuck, status or Status.STALLED
        limit = CLEARLY_INFEASIBLE * self.tol
        # Along a trajectory one conflict is spread over many rows.
        infeasible = (
            last.error() <= limit < (end.violation if self.form.options.on_mesh else end.primal)
        )
        return end, status or (Status.INFEASIBLE if infeasible else Status.STALLED)
