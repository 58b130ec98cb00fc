"""A trust radius and a dual regularisation for Newton's step.

Both need a well-scaled problem, in which it is known what a long step or a large multiplier is.
"""

from __future__ import annotations

import numpy as np

from solvers.forms.iterate import Form, Point, Step
from solvers.problem.arrays import Array, norm

# No step is longer than a radius, which grows while the violation falls as the linearisation says.
FIRST_RADIUS, GROWTH, AGREEMENT = 1.0, 4.0, 0.9
# A dual shift leaves alone the residuals that only huge multipliers could remove, as when a
# discretisation slightly breaks a conserved quantity. After a huge step in the multipliers it
# grows with the residual, as in stabilised SQP. All are relative to the usual size of a multiplier.
LEAST_DUAL_SHIFT = 1e-8
STABILISATION, HUGE_MULTIPLIER = 1e-3, 1e3
# That size follows the multipliers up, or those that are truly large would be reached at a crawl.
MULTIPLIER_RANGE = 100.0
SHORT_HORIZON = 100.0  # terms
# The residuals are all in proportion, so an inexact step does as well, until bounds start to bite
# or the matrix is so nearly singular that steps are long.
LENIENCY, LENIENT_BARRIER, LONG_STEP = 1e3, 1e-3, 100.0


def stride(v: Array, dv: Array) -> float:
    """The largest change of a variable, relative to its scale or its value."""
    return norm(dv / np.maximum(np.abs(v), 1.0))


class Stabilisation:
    """Follows the steps of one run."""

    def __init__(self, form: Form, tol: float) -> None:
        self._form, self._tol = form, tol
        self._least, self._usual, self._degenerate = min(tol, LEAST_DUAL_SHIFT), 0.0, False
        self._radius, self._foreseen = FIRST_RADIUS, -1.0
        form.kkt.leniency = LENIENCY

    def arrive(self, point: Point) -> None:
        """Learn from the point that the last step led to."""
        trusted = self._foreseen >= 0 and (
            point.violation <= self._foreseen or point.primal <= self._tol * norm(point.v)
        )
        self._radius = max(FIRST_RADIUS, self._radius * (GROWTH if trusted else 1 / GROWTH))
        self._foreseen = -1.0
        self._usual = self._usual or max(self._form.terms, norm(point.gradient))
        largest = norm(point.y)
        self._usual = max(self._usual, largest / MULTIPLIER_RANGE)
        # Over a long horizon they are often far smaller than the number of terms suggests.
        seen = max(SHORT_HORIZON, largest, norm(point.gradient))
        self._form.kkt.expect(min(self._form.terms, seen))

    def dual_shift(self, point: Point) -> float:
        return max(self._least, STABILISATION * point.primal * self._degenerate) / self._usual

    def limit(self, point: Point, dv: Array, limit: float) -> float:
        """Shorten the share of `dv` that may be taken, if that would pass the radius."""
        if norm(dv) > self._radius and (allowed := self._radius / stride(point.v, dv)) < limit:
            limit, self._foreseen = allowed, (1 - AGREEMENT * allowed) * point.violation
        return limit

    def refuses(self, step: Step) -> bool:
        """Whether the step should be computed again, with the larger dual shift."""
        easy = (step.limit == 1 or step.mu > LENIENT_BARRIER) and norm(step.dv) < LONG_STEP
        self._form.kkt.leniency = LENIENCY if easy else 1.0
        if self._degenerate or norm(step.dy) <= HUGE_MULTIPLIER * self._usual:
            return False
        self._degenerate = True
        return True
