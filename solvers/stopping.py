"""When to stop, and with what status. All the NLP solvers share these tests."""

from __future__ import annotations

from solvers.form import Point
from solvers.linalg.structure import norm
from solvers.monitor import Monitor
from solvers.result import Status
from solvers.standard import StandardForm

ACCEPTABLE_FACTOR = 100.0  # times the tolerance
ACCEPTABLE_PATIENCE = 15  # iterations in a row
UNSCALED_FACTOR = 100.0  # times the tolerance, for residuals in the model's own units
RUNAWAY = 1e15  # a scaled variable this large, with the objective still falling, is unbounded


class Stopping:
    """Judges each iterate of one solve."""

    def __init__(self, form: StandardForm, tol: float, monitor: Monitor) -> None:
        self.form, self.tol, self.monitor = form, tol, monitor
        self._streak = 0
        self._first: Point | None = None

    def verdict(self, point: Point) -> Status | None:
        """The status to stop with, or None to go on."""
        self._first = self._first or point
        if self.acceptable(point):
            if self.meets(point, self.tol):
                return Status.OPTIMAL
            self._streak += 1
            if self._streak >= ACCEPTABLE_PATIENCE:
                return Status.ACCEPTABLE
        else:
            self._streak = 0
        if self._runs_away(point, self._first):
            return Status.UNBOUNDED
        return self.monitor.exhausted()

    def give_up(self, point: Point, status: Status = Status.STALLED) -> Status:
        """The status when no step can be found from `point`."""
        return Status.ACCEPTABLE if self.acceptable(point) else status

    def acceptable(self, point: Point) -> bool:
        return self.meets(point, ACCEPTABLE_FACTOR * self.tol)

    def meets(self, point: Point, tol: float) -> bool:
        """Whether the KKT conditions hold to `tol`."""
        if max(point.primal, point.dual) > tol or point.complementarity() > tol:
            return False
        form = self.form
        if form.nlp.scaling:
            return True
        # Sizes taken from the gradients at the start may be far too large here.
        tol *= UNSCALED_FACTOR
        unit = 1 / form.objective_size
        residual = norm((point.lagrangian - form.bounds.gradient(point.z)) / form.sizes)
        balanced = max(unit, norm(point.gradient), norm(point.y / form.row_sizes))
        return (
            norm(point.c * form.row_sizes) <= tol
            and residual <= tol * max(balanced, norm(point.z / form.sizes[form.bounds.index]))
            and norm(point.gap * point.z) <= tol * max(unit, abs(point.f))
        )

    def _runs_away(self, point: Point, first: Point) -> bool:
        if point.f > -1e6 * max(1.0, abs(first.f)):
            return False
        size = norm(point.v)
        far = size > RUNAWAY * max(1.0, norm(first.v)) or point.f < -1e30 * max(1.0, abs(first.f))
        return far and point.primal <= self.tol * max(1.0, size)
