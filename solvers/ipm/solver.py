"""The interior-point iteration."""

from __future__ import annotations

import math

from solvers.filter import VIOLATION_RANGE, Filter
from solvers.form import Point
from solvers.ipm.barrier import FIRST_BARRIER, Barrier, lowest_barrier
from solvers.ipm.homing import Homing, Lookout
from solvers.ipm.newton import Newton
from solvers.ipm.restoration import Restoration
from solvers.ipm.saddle import escape
from solvers.ipm.watchdog import Watchdog
from solvers.linalg.structure import norm
from solvers.merit import Merit
from solvers.monitor import Monitor
from solvers.result import Status, WarmStart
from solvers.search import Judge, LineSearch
from solvers.settings import Settings
from solvers.standard import StandardForm
from solvers.start import LARGEST_ESTIMATE, cold_start, estimate_multipliers, warm_start
from solvers.stopping import ACCEPTABLE_FACTOR, Stopping

DEAD_ENDS = (Status.INFEASIBLE, Status.STALLED, Status.EVALUATION_ERROR)
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
# A further run may take so many iterations, or this multiple of those so far if that is more.
FURTHER_ITERATIONS = 200
FURTHER_SHARE = 2
TIGHT_RANGE = 10.0
MAX_ESCAPES = 3
ESCAPE_BARRIER = 1e-4


def interior_point(
    form: StandardForm, settings: Settings, monitor: Monitor, warm: WarmStart | None
) -> Status:
    """Solve, leaving the last iterate with the monitor."""
    mu = warm.barrier / form.objective_size if warm else FIRST_BARRIER
    mu = max(mu, lowest_barrier(settings.tol))
    point = (warm and warm_start(form, warm, mu)) or cold_start(form)
    if point is None:
        return Status.EVALUATION_ERROR
    solver = InteriorPoint(form, settings, monitor)
    status = solver.run(point, mu)
    if status in DEAD_ENDS:
        status = solver.second_opinion(status)
    return solver.leave_saddles(status) if status.success else status


class InteriorPoint:
    """Runs of the iteration on one problem, which share the monitor and its limits."""

    def __init__(self, form: StandardForm, settings: Settings, monitor: Monitor) -> None:
        self.form, self.settings, self.monitor = form, settings, monitor
        self._convex = False  # the last Hessian was seen to need no shift
        self._feasible = False  # some iterate has met the constraints

    def run(self, point: Point, mu: float, bold: bool = True) -> Status:
        """Iterate from `point` to a verdict. A `bold` run probes, and gives up crawls early."""
        form, monitor, tol = self.form, self.monitor, self.settings.tol
        barrier = Barrier(mu, tol, form.objective_unit, bold)
        judge = self._judge(point, bold)
        newton, search = Newton(form, tol), LineSearch(form, judge)
        watchdog = Watchdog(search, ACCEPTABLE_FACTOR * tol, bold)
        restoration = Restoration(form, judge, tol, monitor)
        stopping = Stopping(form, tol, monitor)
        lookout = Lookout(form, form.sized and mu == FIRST_BARRIER and not monitor.iterations)
        monitor.begin(point, barrier.mu)

        while (status := stopping.verdict(point)) is None:
            step = barrier.step(point, newton, watchdog.smooth)
            self._convex = not newton.correction.shift
            self._feasible |= point.primal <= tol
            if following := watchdog.accept(point, step, newton.correct):
                point = self._refitted(following, stopping) or following
                shift = newton.correction.shift
                monitor.record(point, barrier.mu, shift, search.length, search.note)
                if lookout.alarmed(point, search.length, shift):
                    return self.run(Homing(form, mu, monitor).run(point), mu)
            elif stopping.acceptable(point):
                return Status.ACCEPTABLE
            else:
                point, status = restoration.recover(point, barrier.mu)
                monitor.point = point
                newton.correction.forget()
                if status is Status.STALLED and search.undefined is not None:
                    monitor.undefined = search.undefined
                    return Status.EVALUATION_ERROR
                if status is not None:
                    return status
        return status

    def second_opinion(self, first: Status) -> Status:
        """After a dead end, try once more, in the other manner and from a nudged guess.

        The nudge breaks any symmetry that made a saddle of the violation look like its minimum.
        """
        monitor = self.monitor
        ending = monitor.point, monitor.mu, monitor.undefined
        status = first
        if point := cold_start(self.form, nudged=True):
            status = self._run_further(point, FIRST_BARRIER, bold=False)
        inconclusive = status in (Status.STALLED, Status.EVALUATION_ERROR, *LIMITS)
        if inconclusive or status is first:
            status = first
            monitor.point, monitor.mu, monitor.undefined = ending
        return Status.STALLED if status is Status.INFEASIBLE and self._feasible else status

    def leave_saddles(self, status: Status) -> Status:
        """Go on downhill from a stationary point that is no minimum, if that ends better."""
        monitor = self.monitor
        for _ in range(MAX_ESCAPES):
            saddle, mu = monitor.point, monitor.mu
            if self._convex or saddle is None or not (point := escape(self.form, saddle)):
                break
            outcome = self._run_further(point, ESCAPE_BARRIER, bold=True)
            if outcome is Status.UNBOUNDED:
                return outcome
            if not (outcome.success and monitor.point and monitor.point.f < saddle.f):
                monitor.point, monitor.mu = saddle, mu
                break
            status = outcome
        return status

    def _refitted(self, point: Point, stopping: Stopping) -> Point | None:
        """`point` with least-squares multipliers, if these alone stood between it and success.

        Where a constraint's gradient vanishes, Newton's multipliers grow for ever and always lag.
        """
        form, tol = self.form, self.settings.tol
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

    def _judge(self, point: Point, bold: bool) -> Judge:
        if self.settings.line_search == "merit":
            return Merit(point.violation)
        # A model that knows its own sizes is best kept near feasibility, and any other is best
        # left free. A second opinion tries the opposite.
        if bold == bool(self.form.nlp.scaling):
            return Filter(point.violation, max(TIGHT_RANGE, self.form.terms / TIGHT_RANGE))
        return Filter(point.violation, VIOLATION_RANGE)

    def _run_further(self, point: Point, mu: float, bold: bool) -> Status:
        self.monitor.allow(max(FURTHER_ITERATIONS, FURTHER_SHARE * self.monitor.iterations))
        return self.run(point, mu, bold)
