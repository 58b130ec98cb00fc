"""The interior-point iteration."""

from __future__ import annotations

import math

from solvers.forms.iterate import Point
from solvers.forms.standard import StandardForm
from solvers.forms.start import LARGEST_ESTIMATE, estimate_multipliers
from solvers.globalisation.filter import VIOLATION_RANGE, Filter
from solvers.globalisation.line_search import AcceptanceTest, LineSearch
from solvers.globalisation.merit import Merit
from solvers.globalisation.watchdog import Watchdog
from solvers.ipm.barrier import Barrier
from solvers.ipm.newton import Newton
from solvers.ipm.restoration import Restoration
from solvers.problem.arrays import norm
from solvers.result import Status
from solvers.settings import Settings
from solvers.termination.monitor import Monitor
from solvers.termination.stopping import ACCEPTABLE_FACTOR, Stopping

TIGHT_RANGE = 10.0
FAR = 1e-3  # a violation from which restoration leads somewhere else


def interior_point(
    form: StandardForm, settings: Settings, monitor: Monitor, point: Point, mu: float, restart: bool
) -> Status:
    """Iterate from `point` to a verdict, as in Algorithm A of Waechter and Biegler (2006).

    A `restart` uses the monotone barrier rule alone, and is slower to call for restoration.
    """
    tol = settings.tol
    probing = not restart and point.z.size > 0
    barrier = Barrier(mu, tol, form.objective_unit, probing, wary=form.options.on_mesh)
    acceptance = _acceptance_test(form, settings, point, restart)
    newton, search = Newton(form, tol), LineSearch(form, acceptance)
    watchdog = Watchdog(search, ACCEPTABLE_FACTOR * tol, impatient=not restart)
    restoration = Restoration(form, acceptance, tol, monitor)
    stopping = Stopping(form, tol, monitor)
    monitor.begin(point, barrier.mu)

    while (status := stopping.verdict(point)) is None:
        # Update the barrier parameter by the monotone rule.
        barrier.advance(point)

        # Factor with the right inertia. Then predict, centre and correct, where that is safe.
        step = None
        for _ in newton.factorisations(point, barrier.mu):
            predictor = None
            if barrier.probes(calm=watchdog.smooth and not newton.correction.shift):
                predictor = newton.predictor()
                barrier.centre(point, predictor.mean)
            if step := newton.step(barrier.mu, predictor):
                break

        # Search along the step, with second-order corrections; failing that, restore feasibility.
        if following := watchdog.accept(point, step, newton.correct):
            point = _refitted(form, following, stopping) or following
            monitor.record(point, barrier.mu, newton.shift, search.length, search.note)
            if step:
                newton.taken(step, search.length)
                barrier.taken(search.length if form.options.on_mesh else step.limit)
        elif stopping.acceptable(point):
            return Status.ACCEPTABLE
        else:
            newton.forget(moving=point.primal > FAR)
            point, status = restoration.recover(point, barrier.mu, search)
            if status is not None:
                break
    return status


def _refitted(form: StandardForm, point: Point, stopping: Stopping) -> Point | None:
    """`point` with least-squares multipliers, if these alone stood between it and success.

    Where a constraint's gradient vanishes, Newton's multipliers grow for ever and always lag.
    """
    tol = stopping.tol
    if point.primal > tol or norm(point.y) < LARGEST_ESTIMATE * form.terms:
        return None
    if not point.gradient.any():  # nothing is left for multipliers to balance
        y, z = 0 * point.y, 0 * point.z
    elif point.complementarity() <= tol and not stopping.meets(point, tol):
        y, z = estimate_multipliers(form, point, point.z, math.inf), point.z
    else:
        return None
    fitted = form.point(point, y, z)
    return fitted if fitted and stopping.meets(fitted, tol) else None


def _acceptance_test(
    form: StandardForm, settings: Settings, point: Point, restart: bool
) -> AcceptanceTest:
    if settings.line_search == "merit":
        return Merit(point.violation)
    if restart:  # the violation may rise only a little above its first value
        return Filter(point.violation, max(TIGHT_RANGE, form.terms / TIGHT_RANGE))
    return Filter(point.violation, VIOLATION_RANGE)
