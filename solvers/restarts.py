"""What surrounds every solver's iteration: its start, a second opinion, and leaving saddles."""

from __future__ import annotations

from abc import ABC, abstractmethod

from solvers.forms.iterate import Point
from solvers.forms.standard import StandardForm
from solvers.forms.start import cold_start, warm_start
from solvers.globalisation.line_search import LineSearch
from solvers.ipm.barrier import FIRST_BARRIER, lowest_barrier
from solvers.ipm.restoration import Restoration
from solvers.ipm.saddle import escape
from solvers.result import Status, WarmStart
from solvers.settings import Settings
from solvers.termination.monitor import Monitor

DEAD_ENDS = (Status.INFEASIBLE, Status.STALLED, Status.EVALUATION_ERROR)
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
# A further run may take so many iterations, or this multiple of those so far if that is more.
FURTHER_ITERATIONS = 200
FURTHER_SHARE = 2
MAX_ESCAPES = 3
ESCAPE_BARRIER = 1e-4


class Runs(ABC):
    """Runs of an iteration on one problem, which share the monitor and its limits."""

    def __init__(self, form: StandardForm, settings: Settings, monitor: Monitor) -> None:
        self.form, self.settings, self.monitor = form, settings, monitor
        self._convex = False  # the last Hessian was seen to need no shift
        self._feasible = False  # some iterate has met the constraints

    @abstractmethod
    def run(self, point: Point, mu: float, bold: bool = True) -> Status:
        """Iterate from `point` to a verdict. A second opinion is not `bold`."""

    def solve(self, warm: WarmStart | None) -> Status:
        """Solve, leaving the last iterate with the monitor."""
        point, mu = self._start(warm)
        if point is None:
            return Status.EVALUATION_ERROR
        status = self.run(point, mu)
        if status in DEAD_ENDS:
            status = self.second_opinion(status)
        return self.leave_saddles(status) if status.success else status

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

    def _start(self, warm: WarmStart | None) -> tuple[Point | None, float]:
        """The first iterate and barrier parameter."""
        mu = warm.barrier / self.form.objective_size if warm else FIRST_BARRIER
        mu = max(mu, lowest_barrier(self.settings.tol))
        return (warm and warm_start(self.form, warm, mu)) or cold_start(self.form), mu

    def _recover(
        self, restoration: Restoration, point: Point, mu: float, search: LineSearch
    ) -> tuple[Point, Status | None]:
        """Restore after `search` has failed. If that stalls too, blame any NaN that it met."""
        point, status = restoration.recover(point, mu)
        self.monitor.point = point
        if status is Status.STALLED and search.undefined is not None:
            self.monitor.undefined = search.undefined[: point.v.size]
            return point, Status.EVALUATION_ERROR
        return point, status

    def _run_further(self, point: Point, mu: float, bold: bool) -> Status:
        self.monitor.allow(max(FURTHER_ITERATIONS, FURTHER_SHARE * self.monitor.iterations))
        return self.run(point, mu, bold)
