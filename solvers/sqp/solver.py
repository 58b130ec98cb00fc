"""The SQP iteration."""

from __future__ import annotations

import numpy as np

from solvers.forms.iterate import Form, Point, Step
from solvers.forms.standard import StandardForm
from solvers.forms.start import cold_start, push_inside, warm_start
from solvers.globalisation.line_search import PROGRESS, LineSearch
from solvers.globalisation.merit import VIOLATION_RANGE, Merit
from solvers.ipm.restoration import Restoration
from solvers.problem.arrays import norm
from solvers.result import Status, WarmStart
from solvers.settings import Settings
from solvers.sqp.bfgs import FirstOrderStopping
from solvers.sqp.box import Box
from solvers.sqp.slacks import TightSlacks
from solvers.sqp.subproblem import Subproblem
from solvers.termination.monitor import Monitor
from solvers.termination.stopping import ACCEPTABLE_FACTOR, Stopping

MEMORY = 3  # of the nonmonotone rule
VIOLATION_GROWTH = 2.0  # how far a large first violation may rise
FIRST_PRICE = 10.0
RESTART_PRICE = 1e5
INFLATED = 2.0  # the residual of stationarity, over the gradient
MAX_RETREATS = 3  # failed searches in a row, each followed by a smaller box
# So many elastic steps that together leave this share of the violation hint at infeasibility.
CRAWL_PATIENCE = 10
CRAWL_SHARE = 0.8
RESTORATION_BARRIER = 1e-3


def start_on_bounds(
    form: StandardForm, settings: Settings, warm: WarmStart | None
) -> tuple[Point | None, float]:
    """Without a barrier, a warm start stays on its bounds and a cold one has no z."""
    point = warm and warm_start(form, warm, 0.0)
    if not point and (point := cold_start(form)):
        point = form.point(point, point.y, np.zeros(point.z.size))
    return point, 0.0


def sequential_qp(
    form: StandardForm, settings: Settings, monitor: Monitor, point: Point, mu: float, restart: bool
) -> Status:
    """Iterate from `point` to a verdict. A `restart` puts feasibility first."""
    return SequentialQP(form, settings, monitor).run(
        point, RESTART_PRICE if restart else FIRST_PRICE
    )


class SequentialQP:
    """One run of the SQP iteration."""

    def __init__(self, form: StandardForm, settings: Settings, monitor: Monitor) -> None:
        self.form, self.settings, self.monitor = form, settings, monitor

    def run(self, point: Point, price: float) -> Status:
        form, monitor, tol = TightSlacks(self.form), self.monitor, self.settings.tol
        point = form.point(form.loosen(point), point.y, point.z) or point
        merit = Merit(VIOLATION_GROWTH * point.violation / VIOLATION_RANGE, MEMORY)
        tests = FirstOrderStopping if self.settings.hessian == "bfgs" else Stopping
        search, stopping = LineSearch(form, merit), tests(self.form, tol, monitor)
        restoration = Restoration(self.form, merit, self.settings, monitor)
        monitor.begin(point)
        while True:
            subproblem = Subproblem(form, tol, monitor, price)
            point, status = self._descend(point, subproblem, search, merit, stopping)
            if status is None:
                point, status = self._restore(point, restoration, search)
            if status is not None:
                return status

    def _descend(
        self, point: Point, qp: Subproblem, search: LineSearch, merit: Merit, stopping: Stopping
    ) -> tuple[Point, Status | None]:
        """Take SQP steps to a verdict, or until they fail or crawl."""
        tol, scaled = self.settings.tol, self.form.options.stabilised
        box = Box(self.form.reduction.free.size, scaled)
        retreats, crawls, goal = 0, 0, CRAWL_SHARE * point.violation
        while (status := stopping.verdict(point)) is None and crawls < CRAWL_PATIENCE:
            step = qp.direction(point, box.around(point.v))
            if step is None and (halted := self.monitor.halted()):
                return point, halted
            merit.remaining = qp.remaining
            following = step and (
                search.accept(point, step, qp.correct) or _by_residuals(search, point, step)
            )
            if step and following:
                box.adapt(step.dv, search.length)
                if following.violation < goal or following.primal <= ACCEPTABLE_FACTOR * tol:
                    goal, crawls = CRAWL_SHARE * following.violation, 0
                elif qp.remaining:
                    goal, crawls = goal if crawls else CRAWL_SHARE * point.violation, crawls + 1
                point, retreats = _deflated(search.form, following) if qp.shift else following, 0
                note = search.note or ("elastic" if qp.remaining else "")
                self.monitor.record(point, 0.0, qp.shift, search.length, note)
            elif stopping.acceptable(point):
                return point, Status.ACCEPTABLE
            elif qp.blocked or (retreats := retreats + 1) > MAX_RETREATS or not box.retreat(step):
                break
        return point, status

    def _restore(
        self, point: Point, restoration: Restoration, search: LineSearch
    ) -> tuple[Point, Status | None]:
        """Step off the bounds, and let restoration find a way on or show that there is none."""
        mu = max(self.settings.tol, min(RESTORATION_BARRIER, point.primal))
        v = point.v + mu * (push_inside(self.form, point.v) - point.v)
        inside = self.form.evaluate(v, point.y, np.maximum(point.z, mu))
        if inside is None:
            return point, Status.STALLED
        return restoration.recover(inside, mu, search)


def _by_residuals(search: LineSearch, point: Point, step: Step) -> Point | None:
    """Where round-off drowns the merit, take the step, or its multipliers, if the error falls."""
    following = search.by_residuals(point, step)
    following = following or search.form.point(point, point.y + step.dy, point.z + step.dz)
    search.length = 1.0
    return following if following and following.error() <= PROGRESS * point.error() else None


def _deflated(form: Form, point: Point) -> Point:
    """Shrink multipliers that leave a larger residual than none would.

    A shift inflates the QP's multipliers, and these would make the next Hessian need a larger one.
    """
    residual = norm(point.lagrangian - form.bounds.gradient(point.z))
    allowed = INFLATED * max(norm(point.gradient), 1.0)
    if residual <= allowed:
        return point
    share = allowed / residual
    return form.point(point, share * point.y, share * point.z) or point
