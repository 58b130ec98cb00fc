"""The count of iterations, the clock, the latest iterate and the log of a solve."""

from __future__ import annotations

from time import perf_counter

from solvers.forms.iterate import Point
from solvers.forms.standard import StandardForm
from solvers.interrupt import INTERRUPT
from solvers.problem.arrays import Array
from solvers.result import Status
from solvers.settings import Settings

_HEADER = "iter        objective  infeasible  stationary   barrier     shift      step  note"
_HEADER_EVERY = 25


class Monitor:
    """Keeps what a result is made from, so that a solve can end at any moment.

    Attributes
    ----------
    point
        The latest iterate; None until the starting point has been evaluated.
    mu
        The latest barrier parameter.
    undefined
        The trial point at which an evaluation error ended the solve.
    convex
        Whether the last Hessian needed no shift.
    feasible
        Whether any iterate has met the constraints.
    """

    def __init__(self, form: StandardForm, settings: Settings, started: float) -> None:
        self.point: Point | None = None
        self.undefined: Array | None = None
        self.mu = 0.0
        self.iterations = 0
        self.convex = self.feasible = False
        self._allowed = settings.max_iterations
        self._form, self._settings, self._started = form, settings, started

    def begin(self, point: Point, mu: float = 0.0) -> None:
        """Keep the starting point."""
        self._keep(point, mu, False)
        self._log(point, mu, 0.0, 0.0, "new start" if self.iterations else "")

    def record(self, point: Point, mu: float, shift: float, length: float, note: str = "") -> None:
        """Count an iteration that led to `point`, with its Hessian shift and its step length."""
        self._keep(point, mu, not shift)
        self.count(point, mu, shift, length, note)

    def count(self, point: Point, mu: float, shift: float, length: float, note: str) -> None:
        """Count an iteration on an auxiliary problem, whose iterate is no answer."""
        self.iterations += 1
        self._log(point, mu, shift, length, note)

    def allow(self, iterations: int) -> None:
        """Stop after so many more iterations, or at the user's limit if that comes first."""
        self._allowed = min(self._settings.max_iterations, self.iterations + iterations)

    def halted(self) -> Status | None:
        """Why even an iteration that is under way must stop, if it must."""
        if INTERRUPT.pending:
            return Status.INTERRUPTED
        limit = self._settings.time_limit
        late = limit is not None and perf_counter() - self._started >= limit
        return Status.TIME_LIMIT if late else None

    def exhausted(self) -> Status | None:
        """The limit that has been reached, if any."""
        return Status.ITERATION_LIMIT if self.iterations >= self._allowed else self.halted()

    def _keep(self, point: Point, mu: float, convex: bool) -> None:
        self.point, self.mu, self.convex = point, mu, convex
        self.feasible |= point.primal <= self._settings.tol

    def _log(self, point: Point, mu: float, shift: float, length: float, note: str) -> None:
        if not self._settings.verbose:
            return
        if self.iterations % _HEADER_EVERY == 0:
            print(_HEADER)
        shown = self.point or point
        objective = shown.f * self._form.objective_size * (-1 if self._form.nlp.maximize else 1)
        optional = "".join(
            f"{each:10.1e}" if each else f"{'-':>10}" for each in (mu, shift, length)
        )
        line = f"{self.iterations:4d} {objective:16.8e} {shown.primal:11.2e} {point.dual:11.2e}"
        print(f"{line}{optional}  {note}".rstrip())
