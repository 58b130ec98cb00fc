"""The interior-point iteration."""

from __future__ import annotations

import math

from solvers.forms.iterate import Point
from solvers.forms.standard import StandardForm
from solvers.forms.start import LARGEST_ESTIMATE, estimate_multipliers
from solvers.globalisation.filter import VIOLATION_RANGE, Filter
from solvers.globalisation.line_search import AcceptanceTest, LineSearch
from solvers.globalisation.merit import Merit
from solvers.globalisation.short_steps import Cure, ShortSteps
from solvers.ipm.barrier import Barrier
from solvers.ipm.newton import Newton
from solvers.ipm.restoration import Restoration
from solvers.problem.arrays import norm
from solvers.result import Status
from solvers.settings import Settings
from solvers.termination.monitor import Monitor
from solvers.termination.stopping import ACCEPTABLE_FACTOR, Stopping

TIGHT_RANGE = 10.0


def interior_point(
    form: StandardForm, settings: Settings, monitor: Monitor, point: Point, mu: float, restart: bool
) -> Status:
    """Iterate from `point` to a verdict, as in Algorithm A of Waechter and Biegler (2006).

    A `restart` uses the monotone barrier rule alone, and a tighter filter.
    """
    tol, devices = settings.tol, settings.devices
    probing = devices.probing and not restart and point.z.size > 0
    barrier, newton = Barrier(mu, tol, form.objective_unit), Newton(form, settings)
    regularisation, short_steps = newton.regularisation, ShortSteps(ACCEPTABLE_FACTOR * tol)
    search = LineSearch(form, _acceptance_test(form, settings, point, restart))
    restoration = Restoration(form, search.acceptance, settings, monitor)
    stopping, full = Stopping(form, tol, monitor), True
    monitor.begin(point, barrier.mu)

    while (status := stopping.verdict(point)) is None:
        # Update the barrier parameter by the monotone rule.
        barrier.advance(point)

        # Factor with the right inertia. Then predict, centre and correct, where that is safe.
        step, cure = None, None
        for _ in newton.factorisations(point, barrier.mu):
            predictor = None
            if probing and barrier.probes(full and not regularisation.correction.shift):
                predictor = newton.predictor()
                barrier.centre(point, predictor.mean)
            if step := newton.step(barrier.mu, predictor):
                break

        # Search along the step, with second-order corrections, and learn from its length.
        following = search.next(point, step, newton.correct) if step else None
        if step and following:
            monitor.record(following, barrier.mu, regularisation.shift, search.length, search.note)
            regularisation.observe(point, step, search.length)
            full = search.length == step.limit or bool(search.note)
            point = monitor.point = _refitted(form, following, stopping) or following
            used = {Cure.RAISE_BARRIER: not barrier.may_retreat, Cure.DAMP: regularisation.damps}
            cure = (
                short_steps.cure(point, step, search.length, used) if devices.short_steps else None
            )
            regularisation.damps |= cure is Cure.DAMP
            if cure is Cure.RAISE_BARRIER:
                barrier.retreat()
        elif stopping.acceptable(point):
            return Status.ACCEPTABLE

        # Where no step will do, restore feasibility.
        if not following or cure is Cure.RESTORE:
            regularisation.forget()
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
