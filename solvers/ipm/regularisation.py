"""All that is added to the diagonal of the KKT matrix, and the trust radius that goes with it.

Every problem gets the inertia correction. The rest needs a well-scaled problem, in which it is
known what a long step or a large multiplier is.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from solvers.forms.iterate import Form, Point, Step
from solvers.problem.arrays import Array, norm
from solvers.settings import Devices

POOR_STEP = 0.5  # the share of a step below which its model is not to be trusted
LEAST_LIMIT = 0.2  # a bound that allows less than this cuts the step short, as a search would
GROWTH = 4.0  # the most by which the damping or the radius changes in one iteration
DAMPING_RANGE = 1e-7, 1e2
FLAT, FLAT_STEPS = 1e-7, 15  # the descent that a step promises, relative to the objective
AGREEMENT = 0.9  # of the fall in violation that the linearisation predicts, for the radius to grow
# A dual shift leaves alone the residuals that only huge multipliers could remove, as when a
# discretisation slightly breaks a conserved quantity. It is relative to the usual multiplier, which
# follows the largest up, or those that are truly large would be reached at a crawl.
DUAL_SHIFT, MULTIPLIER_RANGE = 1e-8, 100.0
# The residuals are all in proportion, so an inexact step does as well, until bounds start to bite
# or the matrix is so nearly singular that steps are long.
RESIDUAL_FACTOR, LONG_STEP = 1e3, 100.0


def stride(v: Array, dv: Array) -> float:
    """The largest change of a variable, relative to its scale or its value."""
    return norm(dv / np.maximum(np.abs(v), 1.0))


class Damping:
    """Levenberg and Marquardt's shift of the Hessian, where Newton's steps overreach.

    After a step that had to be cut, it is the curvature that would have made the step about as
    short. The next step then turns away from the directions in which the model is weak, where a
    line search would shorten all alike. It also ends a run of long steps that gain nothing in a
    flat, curved valley, so that the iterates settle on its floor.
    """

    def __init__(self) -> None:
        self.shift, self._flat = 0.0, 0

    def observe(self, point: Point, step: Step, share: float = 1.0, curvature: float = 0.0) -> None:
        """Learn from a step of which this `share` was taken, with this `curvature` along it."""
        least, most = DAMPING_RANGE
        flat = max(step.mu / 10, abs(step.slope) / max(1.0, abs(point.f))) < FLAT
        self._flat = self._flat + 1 if flat else 0
        if self._flat >= FLAT_STEPS and (square := float(step.dv @ step.dv)):
            self.shift, self._flat = min(1e4 * abs(step.slope) / square, most), -FLAT_STEPS // 3
        elif share <= POOR_STEP:
            self.shift = min(max(self.shift, curvature * min((1 / share - 1) / 2, GROWTH)), most)
        elif self._flat >= 0:
            self.shift = self.shift / GROWTH if self.shift > least else 0.0


class Regularisation:
    """Follows the steps of one run. Only if it `damps` does a cut step add to the damping."""

    def __init__(self, form: Form, tol: float, devices: Devices) -> None:
        self._form, self._tol, self._devices = form, tol, devices
        self._scaled = self.damps = form.options.stabilised
        self.correction, self._damping = form.inertia_correction(), Damping()
        self._usual, self._radius, self._predicted = 0.0, 1.0, -1.0
        form.kkt.residual_factor = RESIDUAL_FACTOR if self._scaled else 1.0

    @property
    def shift(self) -> float:
        """All that was added to the Hessian's diagonal."""
        return self.correction.shift + self._damping.shift

    def forget(self) -> None:
        self.correction.forget()
        self._damping = Damping()

    def factorisations(self, point: Point, diagonal: Array, mu: float) -> Iterator[None]:
        """As `InertiaCorrection.factorisations`, at the point that the last step led to."""
        form, dual = self._form, 0.0
        if self._scaled:
            trusted = self._predicted >= 0 and (
                point.violation <= self._predicted or point.primal <= self._tol * norm(point.v)
            )
            self._radius = max(1.0, self._radius * (GROWTH if trusted else 1 / GROWTH))
            self._predicted, largest, slope = -1.0, norm(point.y), norm(point.gradient)
            self._usual = max(self._usual or max(form.terms, slope), largest / MULTIPLIER_RANGE)
            # Over a long horizon they are often far smaller than the number of terms suggests.
            form.kkt.expect(min(form.terms, max(MULTIPLIER_RANGE, largest, slope)))
            dual = min(self._tol, DUAL_SHIFT) / self._usual
        diagonal = diagonal + self._damping.shift * form.weights
        return self.correction.factorisations(diagonal, mu, dual)

    def limit(self, point: Point, dv: Array, limit: float) -> float:
        """Shorten the share of `dv` that may be taken, if that would pass the trust radius."""
        applies = self._scaled and self._devices.trust_radius and norm(dv) > self._radius
        if applies and (allowed := self._radius / stride(point.v, dv)) < limit:
            limit, self._predicted = allowed, (1 - AGREEMENT * allowed) * point.violation
        return limit

    def observe(self, point: Point, step: Step, length: float) -> None:
        """Learn how much of a step from `point` was taken."""
        share, curvature, dv = 1.0, 0.0, step.dv
        if self._scaled:
            easy = (step.limit == 1 or step.mu > 1 / RESIDUAL_FACTOR) and norm(dv) < LONG_STEP
            self._form.kkt.residual_factor = RESIDUAL_FACTOR if easy else 1.0
        if self.damps and length and dv.any():
            share = length / max(step.limit, LEAST_LIMIT)
        if share <= POOR_STEP:
            product = self._form.structure.hessian_times(point.hessian, dv)
            curvature = abs(float(dv @ product)) / max(float(dv @ dv), 1e-300) + self.shift
        if self._devices.damping:
            self._damping.observe(point, step, share, curvature)
