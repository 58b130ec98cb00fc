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
from solvers.ipm.barrier import FIRST_BARRIER, Barrier
from solvers.ipm.newton import Newton
from solvers.ipm.penalty_phase import JamDetector, PenaltyPhase
from solvers.ipm.restoration import Restoration
from solvers.linalg.structure import norm
from solvers.restarts import Runs
from solvers.result import Status, WarmStart
from solvers.settings import Settings
from solvers.termination.monitor import Monitor
from solvers.termination.stopping import ACCEPTABLE_FACTOR, Stopping

TIGHT_RANGE = 10.0


def interior_point(
    form: StandardForm, settings: Settings, monitor: Monitor, warm: WarmStart | None
) -> Status:
    """Solve, leaving the last iterate with the monitor."""
    return InteriorPoint(form, settings, monitor).solve(warm)


class InteriorPoint(Runs):
    """Runs of the interior-point iteration on one problem."""

    def run(self, point: Point, mu: float, bold: bool = True) -> Status:
        """Iterate from `point` to a verdict. A `bold` run probes, and gives up crawls early."""
        form, monitor, tol = self.form, self.monitor, self.settings.tol
        barrier = Barrier(mu, tol, form.objective_unit, bold)
        acceptance = self._acceptance_test(point, bold)
        newton, search = Newton(form, tol), LineSearch(form, acceptance)
        watchdog = Watchdog(search, ACCEPTABLE_FACTOR * tol, bold)
        restoration = Restoration(form, acceptance, tol, monitor)
        stopping = Stopping(form, tol, monitor)
        jams = JamDetector(form, form.sized and mu == FIRST_BARRIER and not monitor.iterations)
        monitor.begin(point, barrier.mu)

        while (status := stopping.verdict(point)) is None:
            step = barrier.step(point, newton, watchdog.smooth)
            self._convex = not newton.correction.shift
            self._feasible |= point.primal <= tol
            if following := watchdog.accept(point, step, newton.correct):
                point = self._refitted(following, stopping) or following
                shift = newton.correction.shift
                monitor.record(point, barrier.mu, shift, search.length, search.note)
                if jams.alarmed(point, search.length, shift):
                    return self.run(PenaltyPhase(form, mu, monitor).run(point), mu)
            elif stopping.acceptable(point):
                return Status.ACCEPTABLE
            else:
                point, status = self._recover(restoration, point, barrier.mu, search)
                newton.correction.forget()
                if status is not None:
                    return status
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

    def _acceptance_test(self, point: Point, bold: bool) -> AcceptanceTest:
        if self.settings.line_search == "merit":
            return Merit(point.violation)
        # A model that knows its own sizes is best kept near feasibility, and any other is best
        # left free. A second opinion tries the opposite.
        if bold == bool(self.form.nlp.scaling):
            return Filter(point.violation, max(TIGHT_RANGE, self.form.terms / TIGHT_RANGE))
        return Filter(point.violation, VIOLATION_RANGE)
