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

from solvers.forms.bounds import fraction_to_boundary
from solvers.forms.iterate import Form, Point, Step
from solvers.globalisation.line_search import DAMPING
from solvers.ipm.proximal import ProximalTerm
from solvers.ipm.stabilisation import Stabilisation
from solvers.linalg.inertia import InertiaCorrection
from solvers.linalg.structure import norm
from solvers.problem.nlp import Array

SMALLEST_FRACTION = 0.99  # tau_min
CORRECTOR_REACH = 0.5  # a corrected step must get this share as far as the probe did

Chooser = Callable[[Point, float], float]


class Newton:
    """Factors once an iteration, and solves as often as asked."""

    def __init__(self, form: Form, tol: float = 0.0) -> None:
        self.form = form
        self._stabilisation = Stabilisation(form, tol) if form.sized else None
        self.correction = InertiaCorrection(form.kkt, form.terms)
        self._proximal = ProximalTerm()
        self._damping = DAMPING * form.bounds.gradient(form.bounds.one_sided)

    def direction(self, point: Point, mu: float, choose: Chooser | None = None) -> Step | None:
        """Factor at `point` and return the step for `mu`; None if the matrix is hopeless.

        With `choose`, and where the problem is convex, this is Mehrotra's predictor-corrector:
        `choose(point, mean)` picks mu from the mean of gap * z after a step for mu = 0.
        """
        self.form.kkt.load(point.hessian, point.jacobian)
        self._point, self._sigma = point, point.z / point.gap
        if self._stabilisation:
            self._stabilisation.arrive(point)
        step = self._factored(mu, choose)
        if step and self._stabilisation and self._stabilisation.refuses(step):
            step = self._factored(mu, choose)
        if step is None:
            return None
        if self._reach and self._misled(step):
            step = self.redirect(step.mu, step.mu)
        self._proximal.observe(point, step)
        return step

    def _factored(self, mu: float, choose: Chooser | None) -> Step | None:
        point, self._reach = self._point, 0.0
        diagonal = self.form.bounds.total(self._sigma)
        if self._proximal.shift:
            diagonal += self._proximal.shift
        if choose is None:
            self._aim(mu, mu)
            rhs, revise = self._rhs(point.c), None
        else:
            rhs = -np.concatenate([point.lagrangian, point.c])
            revise = partial(self._probe, mu, choose)
        dual = self._stabilisation.dual_shift(point) if self._stabilisation else 0.0
        solution = self.correction.solve(diagonal, rhs, mu, revise, dual)
        return None if solution is None else self._step(solution)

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
        if self._stabilisation:
            limit = self._stabilisation.limit(point, dv, limit)
        return Step(dv, dy, dz, mu, limit, float(slope))
