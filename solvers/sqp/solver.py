"""The SQP iteration."""

from __future__ import annotations

import numpy as np

from solvers.form import Form, Point, Step
from solvers.ipm.restoration import Restoration
from solvers.ipm.solver import DEAD_ENDS, InteriorPoint
from solvers.linalg.structure import norm
from solvers.merit import Merit
from solvers.monitor import Monitor
from solvers.result import Status, WarmStart
from solvers.search import LineSearch
from solvers.settings import Settings
from solvers.sqp.box import Box
from solvers.sqp.slacks import TightSlacks
from solvers.sqp.subproblem import Subproblem
from solvers.standard import StandardForm
from solvers.start import cold_start, push_inside, warm_start
from solvers.stopping import ACCEPTABLE_FACTOR, Stopping

MEMORY = 3  # of the nonmonotone rule
MAX_RETREATS = 3  # failed searches in a row, each followed by a smaller box
# So many elastic steps in a row that leave this share of the violation hint at infeasibility.
CRAWL_PATIENCE = 10
CRAWL_SHARE = 0.99
PROGRESS = 0.9
INFLATED = 2.0
RESTORATION_BARRIER = 1e-3


def sequential_qp(
    form: StandardForm, settings: Settings, monitor: Monitor, warm: WarmStart | None
) -> Status:
    """Solve, leaving the last iterate with the monitor."""
    point = warm and warm_start(form, warm, 0.0)
    if not point and (point := cold_start(form)):
        point = form.point(point, point.y, np.zeros(point.z.size))
    if point is None:
        return Status.EVALUATION_ERROR
    solver = SequentialQP(form, settings, monitor)
    status = solver.run(point, 0.0)
    if status in DEAD_ENDS:
        status = solver.second_opinion(status)
    return solver.leave_saddles(status) if status.success else status


class SequentialQP(InteriorPoint):
    """Runs of the SQP iteration on one problem."""

    def run(self, point: Point, mu: float, probing: bool = True) -> Status:
        form, monitor, tol = TightSlacks(self.form), self.monitor, self.settings.tol
        point = form.evaluate(point.v, point.y, point.z) or point
        merit = Merit(point.violation, MEMORY)
        search, stopping = LineSearch(form, merit), Stopping(self.form, tol, monitor)
        restoration = Restoration(self.form, merit, tol, monitor)
        box, subproblem = Box(self.form.layout.free.size), Subproblem(form, tol, monitor)
        retreats = crawls = 0
        monitor.begin(point)

        while (status := stopping.verdict(point)) is None:
            step = subproblem.direction(point, box.around(point.v))
            if step is None and monitor.out_of_time():
                return Status.TIME_LIMIT
            self._convex = not subproblem.shift
            self._feasible |= point.primal <= tol
            merit.remaining = subproblem.remaining
            if step and (
                following := search.accept(point, step, subproblem.correct)
                or _by_residuals(search, point, step)
            ):
                box.adapt(step.dv, search.length)
                slow = subproblem.remaining and following.violation > CRAWL_SHARE * point.violation
                point, retreats, crawls = following, 0, crawls + 1 if slow else 0
                point = _deflated(form, point)
                note = f"{subproblem.iterations} QP iterations {search.note}"
                monitor.record(point, 0.0, subproblem.shift, search.length, note)
                if crawls < CRAWL_PATIENCE or point.primal < ACCEPTABLE_FACTOR * tol:
                    continue
            elif stopping.acceptable(point):
                return Status.ACCEPTABLE
            elif (retreats := retreats + 1) <= MAX_RETREATS and box.retreat(step and step.dv):
                continue
            point, status = self._restore(restoration, point)
            monitor.point = point
            if status is Status.STALLED and search.undefined is not None:
                monitor.undefined = search.undefined
                return Status.EVALUATION_ERROR
            if status is not None:
                return status
            box, subproblem = Box(self.form.layout.free.size), Subproblem(form, tol, monitor)
            retreats = crawls = 0
        return status

    def _restore(self, restoration: Restoration, point: Point) -> tuple[Point, Status | None]:
        """Step off the bounds, and let restoration find a way on or show that there is none."""
        mu = max(self.settings.tol, min(RESTORATION_BARRIER, point.primal))
        v = point.v + mu * (push_inside(self.form.bounds, point.v) - point.v)
        inside = self.form.evaluate(v, point.y, np.maximum(point.z, mu))
        return restoration.recover(inside, mu) if inside else (point, Status.STALLED)


def _by_residuals(search: LineSearch, point: Point, step: Step) -> Point | None:
    """Where round-off drowns the merit, take the step, or its multipliers, if the error falls."""
    following = search.leap(point, step, "by residuals")
    if not (following and following.error() <= PROGRESS * point.error()):
        following = search.form.point(point, point.y + step.dy, point.z + step.dz)
    search.length = 1.0
    return following if following and following.error() <= PROGRESS * point.error() else None


def _deflated(form: Form, point: Point) -> Point:
    residual = norm(point.lagrangian - form.bounds.gradient(point.z))
    allowed = INFLATED * max(norm(point.gradient), 1.0)
    if residual <= allowed:
        return point
    share = allowed / residual
    return form.point(point, share * point.y, share * point.z) or point
