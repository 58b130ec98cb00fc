"""When to stop, and with what status. All the NLP solvers share these tests."""

from __future__ import annotations

import numpy as np

from solvers.forms.iterate import Point
from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array, norm
from solvers.result import Status
from solvers.termination.monitor import Monitor

ACCEPTABLE_FACTOR = 100.0  # times the tolerance
ACCEPTABLE_PATIENCE = 15  # iterations, which must be in a row unless on a mesh
UNSCALED_FACTOR = 50.0  # times the tolerance, for residuals in the model's own units
ACCUMULATION = 10.0  # lets the residuals move the objective by five times the tolerance
CREDIBLE = 30.0  # times the usual multiplier: a larger one marks nearly dependent constraints
NOISE = 10 * float(np.finfo(float).eps)  # the relative error in v that nothing can remove
NOISY = 1e4  # times the tolerance: the most that this may excuse
RUNAWAY = 1e15  # a scaled variable this large, with the objective still falling, is unbounded


class Stopping:
    """Tests each iterate of one solve."""

    def __init__(self, form: StandardForm, tol: float, monitor: Monitor) -> None:
        self.form, self.tol, self.monitor = form, tol, monitor
        self._streak = 0
        self._first: tuple[float, float] | None = None  # the sizes of f and v at the start

    def verdict(self, point: Point) -> Status | None:
        """The status to stop with, or None to go on."""
        self._first = self._first or (max(1.0, abs(point.f)), max(1.0, norm(point.v)))
        # The first acceptable iterates are usually on their way to the tolerance, so the costly
        # parts of that looser test wait until there has been a streak of them.
        limit = self.tol * (ACCEPTABLE_FACTOR if self._streak > 1 else 1.0)
        error = self._error(point, limit)
        if error <= self.tol:
            return Status.OPTIMAL
        if error <= ACCEPTABLE_FACTOR * self.tol:
            self._streak += 1
        elif not self.form.options.on_mesh:  # where steps along a flat valley would break each run
            self._streak = 0
        if self._streak >= ACCEPTABLE_PATIENCE:
            return Status.ACCEPTABLE
        if self._runs_away(point, *self._first):
            return Status.UNBOUNDED
        return self.monitor.exhausted()

    def give_up(self, point: Point, status: Status = Status.STALLED) -> Status:
        """The status when no step can be found from `point`."""
        return Status.ACCEPTABLE if self.acceptable(point) else status

    def acceptable(self, point: Point) -> bool:
        return self.meets(point, ACCEPTABLE_FACTOR * self.tol)

    def meets(self, point: Point, tol: float) -> bool:
        """Whether the KKT conditions hold to `tol`."""
        return self._error(point, tol) <= tol

    def _error(self, point: Point, limit: float) -> float:
        """The KKT error, or as much of it as shows that it exceeds `limit`."""
        error = max(point.primal, point.dual)
        if point.primal <= limit < error < NOISY * limit and self.form.options.scaled_tolerances:
            residual = point.lagrangian - self.form.bounds.gradient(point.z)
            share = self._imbalance(point, residual).max() / norm(residual)
            error = max(point.primal, share * point.dual)
        if error <= limit:
            # Within the widening, a bound is met. Where equalities leave no other interior, the
            # multipliers are not unique, and their products with those gaps would never fall.
            gaps = np.maximum(self._gaps(point) - self.form.widening, 0.0)
            error = max(error, point.complementarity(gap=gaps))
        if error <= limit:
            error = max(error, self._recheck(point) / UNSCALED_FACTOR)
        return error

    def _gaps(self, point: Point) -> Array:
        """The gaps, less what floating-point numbers cannot resolve beside their bounds."""
        return np.maximum(point.gap - NOISE * np.abs(self.form.bounds.value), 0.0)

    def _imbalance(self, point: Point, residual: Array) -> Array:
        """The residual of stationarity, less what round-off in the variables causes."""
        noise = self.form.structure.hessian_times(np.abs(point.hessian), NOISE * np.abs(point.v))
        return np.abs(residual) - noise

    def _recheck(self, point: Point) -> float:
        """The error of the answer as it will be reported, entry by entry.

        The scaled error can flatter it in three ways. Sizes taken from the gradients at the start
        may be far too large here; a few huge multipliers excuse every residual; and the answer is
        moved from the widened bounds back to the true ones.
        """
        form, bounds, structure = self.form, self.form.bounds, self.form.structure
        jacobian, v = structure.jacobian, np.abs(point.v)
        given = form.options.scaled_tolerances
        sizes = np.ones(v.size) if given else form.sizes
        row_sizes = 1.0 if given else form.row_sizes
        unit = form.objective_unit
        entries = np.abs(point.jacobian)

        c, residual = point.c, point.lagrangian - bounds.gradient(point.z)
        if (back := form.overshoot(point.v)).any():
            c = c - jacobian.times(point.jacobian, back)
            residual -= structure.hessian_times(point.hessian, back)
        excess = np.maximum(np.abs(c) - NOISE * jacobian.times(entries, v), 0.0)
        imbalance = self._imbalance(point, residual)
        forces = jacobian.transposed_times(entries, np.abs(point.y)) + bounds.total(point.z)
        # The residual of a slack is an error in its multiplier, which acts through the whole row.
        reach, gaps = 1 / sizes, self._gaps(point)
        rows = form.reduction.slacked
        if rows.size:
            reach[-rows.size :] = 0.0
            reach[-rows.size :] = jacobian.times(entries, reach)[rows]
            # And it is the constraint itself, not its slack, that has to be at the bound.
            apart = np.append(np.zeros(v.size - rows.size), np.copysign(excess, c)[rows])
            gaps += bounds.along(apart)
        # Along a trajectory, residuals that are each small enough may add up in the objective.
        floor = max(unit, norm(point.gradient))
        largest = CREDIBLE * max(form.terms, floor)
        prices = np.minimum(np.maximum(point.y, -largest), largest)
        bought = ACCUMULATION * abs(float(prices @ np.copysign(excess, c))) / form.terms
        return max(
            norm(excess * row_sizes),
            (imbalance * reach / np.maximum(floor * form.weights, forces * reach)).max(initial=0.0),
            bought if given else (gaps * point.z).max(initial=0.0) / max(unit, abs(point.f)),
        )

    def _runs_away(self, point: Point, first_f: float, first_v: float) -> bool:
        if point.f > -1e6 * first_f:
            return False
        size = norm(point.v)
        far = size > RUNAWAY * first_v or point.f < -1e30 * first_f
        if not far:
            return False
        terms = self.form.structure.jacobian.times(np.abs(point.jacobian), np.abs(point.v))
        return bool((np.abs(point.c) <= self.tol * np.maximum(1.0, terms)).all())
