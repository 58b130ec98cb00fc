"""Primal-dual Newton steps on the barrier problem, through the augmented system.

With the bound multipliers eliminated, and Sigma = z / gap:

    [ H + Sigma + shift   J' ] [ dv ]      [ grad f + J' y - grad(sum of target / gap) ]
    [ J                   0  ] [ dy ]  = - [ c                                         ]

`target` is what gap * z should become: mu, less a second-order term in a corrector step.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from solvers.bounds import fraction_to_boundary
from solvers.form import Form, Point, Step
from solvers.ipm.brake import Brake
from solvers.linalg.inertia import InertiaCorrection
from solvers.linalg.structure import norm
from solvers.nlp import Array
from solvers.search import DAMPING

SMALLEST_FRACTION = 0.99  # tau_min
CORRECTOR_REACH = 0.5  # a corrected step must get this share as far as the probe did
# For a problem that knows its own sizes:
# No step is longer than a radius, which grows while the violation falls as the linearisation says.
FIRST_RADIUS, GROWTH, AGREEMENT = 1.0, 4.0, 0.9
# Its residuals are all in proportion, so an inexact step does as well, until bounds start to bite
# or the matrix is so nearly singular that steps are long.
LENIENCY, EARLY_BARRIER, LONG_STEP = 1e3, 1e-3, 100.0
# A dual shift leaves alone the residuals that only huge multipliers could remove, as when a
# discretisation slightly breaks a conserved quantity. Once the multipliers have leapt, it grows
# with the residual (Wright 1998). Both are divided by `terms`.
LEAST_DUAL_SHIFT, RELENTING = 1e-8, 100.0
STABILISATION = 1e-3
LEAP = 1e3

Chooser = Callable[[Point, float], float]


def stride(v: Array, dv: Array) -> float:
    """The largest change of a variable, relative to its scale or its value."""
    return norm(dv / np.maximum(np.abs(v), 1.0))


class Newton:
    """Factors once an iteration, and solves as often as asked."""

    def __init__(self, form: Form, tol: float = 0.0) -> None:
        self.form = form
        self._least_dual = min(tol, LEAST_DUAL_SHIFT) if form.sized else 0.0
        self._stabilised, self._tol, self._before = False, tol, np.inf
        self._radius, self._foreseen = FIRST_RADIUS, -1.0
        form.kkt.leniency = LENIENCY if form.sized else 1.0
        self.correction = InertiaCorrection(form.kkt, form.terms)
        self._brake = Brake()
        self._damping = DAMPING * form.bounds.gradient(form.bounds.one_sided)

    def direction(self, point: Point, mu: float, choose: Chooser | None = None) -> Step | None:
        """Factor at `point` and return the step for `mu`; None if the matrix is hopeless.

        With `choose`, and where the problem is convex, this is Mehrotra's predictor-corrector:
        `choose(point, mean)` picks mu from the mean of gap * z after a step for mu = 0.
        """
        self.form.kkt.load(point.hessian, point.jacobian)
        self._point, self._sigma = point, point.z / point.gap
        trusted = self._foreseen >= 0 and (
            point.violation <= self._foreseen or point.primal <= self._tol * norm(point.v)
        )
        self._radius = max(FIRST_RADIUS, self._radius * (GROWTH if trusted else 1 / GROWTH))
        self._reach, self._foreseen = 0.0, -1.0
        diagonal = self.form.bounds.total(self._sigma)
        if self._brake.shift:
            diagonal += self._brake.shift
        if point.primal > max(self._tol, self._before / 2):
            self._least_dual /= RELENTING  # this residual is too large to be left alone
        self._before = point.primal if point.dual <= self._tol else np.inf
        dual = max(self._least_dual, STABILISATION * point.primal * self._stabilised)
        dual /= self.form.terms
        if choose is None:
            self._aim(mu, mu)
            solution = self.correction.solve(diagonal, self._rhs(point.c), mu, None, dual)
        else:
            affine = -np.concatenate([point.lagrangian, point.c])
            solution = self.correction.solve(
                diagonal, affine, mu, partial(self._probe, mu, choose), dual
            )
        if solution is None:
            return None
        step = self._step(solution)
        if self.form.sized and not self._stabilised and norm(step.dy) > LEAP * self.form.terms:
            self._stabilised = True
            return self.direction(point, mu, choose)
        if self._reach and self._misled(step):
            step = self.redirect(step.mu, step.mu)
        self._brake.observe(point, step)
        if self.form.sized:
            easy = (step.limit == 1 or mu > EARLY_BARRIER) and norm(step.dv) < LONG_STEP
            self.form.kkt.leniency = LENIENCY if easy else 1.0
        return step

    def redirect(self, mu: float, target: Array | float) -> Step:
        """The step for another barrier parameter, from the same factors."""
        self._aim(mu, target)
        return self.correct(self._point.c)

    def correct(self, c: Array) -> Step:
        """The last step again, with `c` in place of the constraint values."""
        return self._step(self.form.kkt.solve(self._rhs(c)))

    def _probe(self, mu: float, choose: Chooser, affine: Array) -> Array:
        """Turn the solution for mu = 0 into the right-hand side of the corrector."""
        point = self._point
        if self.correction.shift:
            self._reach = 0.0
            self._aim(mu, mu)
        else:
            change = self.form.bounds.along(affine[: point.v.size])
            dz = -point.z - self._sigma * change
            self._reach = primal = fraction_to_boundary(point.gap, change, 1.0)
            dual = fraction_to_boundary(point.z, dz, 1.0)
            reached = float((point.gap + primal * change) @ (point.z + dual * dz))
            mu = choose(point, reached / point.z.size)
            self._aim(mu, mu - min(primal, dual) * change * dz)
        return self._rhs(point.c)

    def _misled(self, step: Step) -> bool:
        """Whether the corrector has shortened the step, or turned it uphill on the merit."""
        point = self._point
        return step.limit < CORRECTOR_REACH * self._reach or (
            step.slope > 0 and step.slope > point.violation * norm(point.y + step.dy)
        )

    def _aim(self, mu: float, target: Array | float) -> None:
        self._mu, self._central = mu, target / self._point.gap
        self._force = self.form.bounds.gradient(self._central) - mu * self._damping

    def _rhs(self, c: Array) -> Array:
        return np.concatenate([self._force - self._point.lagrangian, -c])

    def _step(self, solution: Array) -> Step:
        point, mu = self._point, self._mu
        dv, dy = solution[: point.v.size], solution[point.v.size :]
        change = self.form.bounds.along(dv)
        dz = self._central - point.z - self._sigma * change
        tau = max(SMALLEST_FRACTION, 1 - mu)
        dz *= fraction_to_boundary(point.z, dz, tau)
        slope = point.gradient @ dv + mu * (self._damping @ dv - (change / point.gap).sum())
        limit = fraction_to_boundary(point.gap, change, tau)
        if self.form.sized and norm(dv) > self._radius:
            allowed = self._radius / stride(point.v, dv)
            if allowed < limit:
                limit, self._foreseen = allowed, (1 - AGREEMENT * allowed) * point.violation
        return Step(dv, dy, dz, mu, limit, float(slope))
