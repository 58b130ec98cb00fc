"""Primal-dual Newton steps on the barrier problem, through the augmented system.

With the bound multipliers eliminated, and Sigma = z / gap:

    [ H + Sigma + shift   J' ] [ dv ]      [ grad f + J' y - grad(sum of target / gap) ]
    [ J                   0  ] [ dy ]  = - [ c                                         ]

`target` is what gap * z should become: mu, less a second-order term in a corrector step.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.forms.bounds import fraction_to_boundary
from solvers.forms.iterate import Form, Point, Step
from solvers.globalisation.line_search import DAMPING
from solvers.ipm.barrier import SMALL_BARRIER
from solvers.ipm.regularisation import Regularisation
from solvers.problem.arrays import Array, norm
from solvers.settings import Settings

SMALLEST_FRACTION = 0.99  # tau_min
CORRECTOR_REACH = 0.5  # a corrected step must get this share as far as the probe did


class Predictor(NamedTuple):
    """What the step for mu = 0 shows.

    Attributes
    ----------
    reach, mean
        How far it can go, and the mean of gap * z there.
    second_order
        The error of its linearisation of gap * z.
    """

    reach: float
    mean: float
    second_order: Array


class Newton:
    """Factors once an iteration, and solves as often as asked."""

    def __init__(self, form: Form, settings: Settings) -> None:
        self.form, self.regularisation = form, Regularisation(form, settings.tol, settings.devices)
        self._pull = DAMPING * form.bounds.gradient(form.bounds.one_sided)

    def factorisations(self, point: Point, mu: float) -> Iterator[None]:
        """Factor at `point`. If `step` then gives None, the next is regularised further."""
        self.form.kkt.load(point.hessian, point.jacobian)
        self._point, self._sigma = point, point.z / point.gap
        return self.regularisation.factorisations(point, self.form.bounds.total(self._sigma), mu)

    def predictor(self) -> Predictor:
        """Mehrotra's (1992) affine-scaling step."""
        point = self._point
        rhs = -np.concatenate([point.lagrangian, point.c])
        change = self.form.bounds.along(self.form.kkt.estimate(rhs, refined=False))
        dz = -point.z - self._sigma * change
        primal = fraction_to_boundary(point.gap, change, 1.0)
        dual = fraction_to_boundary(point.z, dz, 1.0)
        mean = float((point.gap + primal * change) @ (point.z + dual * dz) / point.weights.sum())
        return Predictor(primal, mean, min(primal, dual) * change * dz)

    def step(self, mu: float, predictor: Predictor | None = None) -> Step | None:
        """The step for `mu`, corrected by any predictor; None if the factors will not do."""
        point = self._point
        self._aim(mu, predictor.second_order if predictor else 0.0)
        if (solution := self.form.kkt.solve(self._rhs(point.c))) is None:
            return None
        step = self._step(solution)
        if predictor and self._misled(step, predictor):
            self._aim(mu, 0.0)
            return self.correct(point.c)
        return step

    def direction(self, point: Point, mu: float) -> Step | None:
        """Factor, and return the plain step for `mu`; None if the matrix is hopeless."""
        return next(filter(None, (self.step(mu) for _ in self.factorisations(point, mu))), None)

    def correct(self, c: Array) -> Step:
        """The last step again, with `c` in place of the constraint values."""
        return self._step(self.form.kkt.estimate(self._rhs(c)))

    def _misled(self, step: Step, predictor: Predictor) -> bool:
        """Whether the corrector has shortened the step, or turned it uphill on the merit."""
        point = self._point
        return step.limit < CORRECTOR_REACH * predictor.reach or (
            step.slope > 0 and step.slope > point.violation * norm(point.y + step.dy)
        )

    def _aim(self, mu: float, second_order: Array | float) -> None:
        self._mu, self._central = mu, (mu * self._point.weights - second_order) / self._point.gap
        self._force = self.form.bounds.gradient(self._central) - mu * self._pull

    def _rhs(self, c: Array) -> Array:
        return np.concatenate([self._force - self._point.lagrangian, -c])

    def _step(self, solution: Array) -> Step:
        point, mu = self._point, self._mu
        dv, dy = solution[: point.v.size], solution[point.v.size :]
        change = self.form.bounds.along(dv)
        dz = self._central - point.z - self._sigma * change
        tau = max(SMALLEST_FRACTION, 1 - mu)
        limit = fraction_to_boundary(point.gap, change, tau)
        if self.form.options.on_mesh and mu < SMALL_BARRIER:
            # Among so many, some z always overshoots. It alone is centred, and holds no other back.
            central = np.minimum(mu * point.weights / (point.gap + limit * change), point.z)
            dz = np.where(dz < -tau * point.z, central - point.z, dz)
        else:
            dz *= fraction_to_boundary(point.z, dz, tau)
        slope = point.gradient @ dv + mu * (self._pull @ dv - (change / point.gap) @ point.weights)
        return Step(dv, dy, dz, mu, self.regularisation.limit(point, dv, limit), float(slope))
