"""Primal-dual Newton steps on the barrier problem, through the augmented system.

With the bound multipliers eliminated, and Sigma = z / gap:

    [ H + Sigma + shift   J' ] [ dv ]      [ grad f + J' y - grad(sum of target / gap) ]
    [ J                   0  ] [ dy ]  = - [ c                                         ]

`target` is what gap * z should become: mu, less a second-order term in a corrector step.
"""

from __future__ import annotations

import numpy as np

from solvers.bounds import fraction_to_boundary
from solvers.form import Form, Point, Step
from solvers.linalg.inertia import InertiaCorrection
from solvers.nlp import Array
from solvers.search import DAMPING

SMALLEST_FRACTION = 0.99  # tau_min


class Newton:
    """Factors once an iteration, and solves as often as asked."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.correction = InertiaCorrection(form.kkt, form.terms)
        self._damping = DAMPING * form.bounds.gradient(form.bounds.one_sided)

    def direction(self, point: Point, mu: float) -> Step | None:
        """Factor at `point` and return the step for `mu`; None if the matrix is hopeless."""
        self.form.kkt.load(point.hessian, point.jacobian)
        self._point, self._sigma = point, point.z / point.gap
        self._aim(mu, mu)
        diagonal = self.form.bounds.total(self._sigma)
        solution = self.correction.solve(diagonal, self._rhs(point.c), mu)
        return None if solution is None else self._step(solution)

    def redirect(self, mu: float, target: Array | float) -> Step:
        """The step for another barrier parameter, from the same factors."""
        self._aim(mu, target)
        return self.correct(self._point.c)

    def correct(self, c: Array) -> Step:
        """The last step again, with `c` in place of the constraint values."""
        return self._step(self.form.kkt.solve(self._rhs(c)))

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
        return Step(dv, dy, dz, mu, fraction_to_boundary(point.gap, change, tau), float(slope))
