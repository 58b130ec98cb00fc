"""The SQP step, from an elastic QP that is always feasible and bounded.

    minimise    g.d + d.(H + shift) d / 2 + price |c + J d|_1
    subject to  the bounds on v + d,  and  |d| <= box

H is the exact Hessian. The inertia is tested in every iteration of the QP solver, where the
barrier terms of the active bounds count, so near a strict minimum there is no shift.
"""

from __future__ import annotations

import numpy as np

from solvers.forms.bounds import Bounds
from solvers.forms.iterate import Form, Point, Step
from solvers.globalisation.line_search import ROUNDING
from solvers.globalisation.merit import WEIGHT_MARGIN
from solvers.ipm.regularisation import Damping
from solvers.linalg.inertia import FIRST_SHIFT
from solvers.problem.arrays import Array, norm
from solvers.qp.mehrotra import Mehrotra
from solvers.sqp.inexact import InexactQP
from solvers.termination.monitor import Monitor
from solvers.termination.stopping import ACCEPTABLE_FACTOR

# The price rises only when the objective is what keeps the step from feasibility, or when the
# linearisation has been seen to hold. Forcing a poor one gives huge steps and multipliers.
PRICE_GROWTH = 10.0
TRUSTED_GROWTH = 100.0  # for a linearisation that holds
LINEAR = 0.01  # the error of such a linearisation, over the violation that is left
WORTHWHILE = 0.9  # what a rise must leave of that violation, at most, to earn another
FLAT = 0.01  # a change of the violation by less than this share is none
PRICE_DECAY = 0.1
LARGEST_PRICE = 1e12
AT_PRICE = 0.9  # a multiplier above this share of the price marks a constraint that has given way
NEGLIGIBLE = 0.1  # times the tolerance: a violation that is worth no higher price
MAX_ATTEMPTS = 12
SHIFT_GROWTH = 4.0
INSIDE = 1 - 1e-12  # of the way to a bound, at which the model may be undefined
TOWARDS_POLE = 0.9  # of the way to a strict bound, beside which it is wild
# The matrix of a correction: its shifts, and the most that holds a variable on a bound.
BEND_SHIFT, BEND_DUAL_SHIFT, FIRMEST = 1.0, 1e-10, 1e10


class Subproblem:
    """Finds the steps of one run. `price` is the least, for multipliers of size one.

    Attributes
    ----------
    remaining
        The violation that the linearised constraints keep after the last step.
    shift
        The last step's Hessian shift.
    blocked
        There was no step, because not even a higher price would lower the violation.
    """

    def __init__(self, form: Form, tol: float, monitor: Monitor, price: float) -> None:
        self._form, self._tol = form, tol
        self._price = self._least_price = price * form.terms
        self._inexact = InexactQP(form, tol, monitor)
        self._damping, self._correction = Damping(), form.inertia_correction()
        self._reach = np.where(form.strict, TOWARDS_POLE, 1.0)
        self.remaining = self.shift = 0.0
        self.blocked = False

    def direction(self, point: Point, box: Array) -> Step | None:
        """The step from `point`; None if it is blocked, the QP solver fails or time runs out."""
        bounds = self._form.bounds
        self._point, self._box = point, box
        self._room = self._reach * (bounds.lower - point.v), self._reach * (bounds.upper - point.v)
        self._lower, self._upper = np.maximum(self._room[0], -box), np.minimum(self._room[1], box)
        if not self.remaining and point.primal > NEGLIGIBLE * self._tol:
            wanted = max(self._least_price, PRICE_GROWTH * norm(point.y), PRICE_DECAY * self._price)
            self._price = min(wanted, LARGEST_PRICE)
        if (qp := self._steer()) is None:
            return None
        self.shift = qp.shift
        self.remaining = qp.violation if norm(qp.y) > AT_PRICE * self._price else 0.0
        dv = self._inside(qp.d)
        # The multipliers of the box are none of the problem's.
        z = np.maximum(bounds.along(qp.bounds.gradient(qp.z)), 0.0)
        z[point.gap > box[bounds.index]] = 0.0
        self._step = Step(dv, qp.y - point.y, z - point.z, 0.0, 1.0, float(point.gradient @ dv))
        self._damping.observe(point, self._step)
        self._boxed = norm(dv / box) > AT_PRICE
        return self._step

    def correct(self, c: Array) -> Step:
        """The last step bent towards constraint values `c`, by the QP's last factors.

        Their barrier terms hold the active bounds, so this costs one solve and no new QP. But they
        would also hold a step against the box, which then needs factors of its own.
        """
        form, point, step = self._form, self._point, self._step
        if self._boxed:
            self._boxed, (self._lower, self._upper) = False, self._room
            gap = form.bounds.clearances(point.v + step.dv)
            held = form.bounds.total((z := point.z + step.dz) / (gap + z / FIRMEST + 1e-300))
            diagonal = held + self.shift * form.weights + BEND_SHIFT
            next(self._correction.factorisations(diagonal, self._tol, BEND_DUAL_SHIFT), None)
        bend = form.kkt.estimate(np.concatenate([np.zeros(point.v.size), point.c - c]))
        dv = self._inside(step.dv + bend[: point.v.size])
        return Step(dv, step.dy, step.dz, 0.0, 1.0, step.slope)

    def _steer(self) -> Mehrotra | None:
        """Solve, raising the price or the shift until the step goes downhill on the merit."""
        point, shift, before = self._point, self._damping.shift, np.inf
        for _ in range(MAX_ATTEMPTS):
            if (solved := self._inexact.solve(point, self._bounds(), shift)) is None:
                return None
            qp, converged = solved
            gain, slope = point.violation - qp.violation, float(point.gradient @ qp.d)
            if self._gives_way(qp):
                flat = abs(gain) <= FLAT * point.violation
                if flat and before < np.inf and point.primal > ACCEPTABLE_FACTOR * self._tol:
                    self.blocked = True
                    return None
                trusted = qp.violation < WORTHWHILE * before and self._trusted(qp)
                opposed = not flat and (gain < 0 or slope >= self._price * gain / 2)
                if (trusted or opposed) and self._price < LARGEST_PRICE:
                    growth = TRUSTED_GROWTH if trusted else PRICE_GROWTH
                    self._price = min(growth * self._price, LARGEST_PRICE)
                    before = qp.violation if trusted else before
                    continue
            curvature = float(qp.d @ qp.curved)
            uphill = slope - WEIGHT_MARGIN * norm(qp.y) * max(gain, 0.0)
            if uphill <= ROUNDING * max(1.0, abs(point.f)) or (converged and curvature >= 0):
                break
            needed = qp.shift - 2 * curvature / max(float(qp.d @ qp.d), 1e-300)
            shift = max(SHIFT_GROWTH * qp.shift, needed, FIRST_SHIFT)
        return qp

    def _gives_way(self, qp: Mehrotra) -> bool:
        """Whether the step leaves a violation that matters."""
        violated = norm(qp.forces[qp.d.size :]) > NEGLIGIBLE * self._tol
        return violated and norm(qp.y) > AT_PRICE * self._price

    def _trusted(self, qp: Mehrotra) -> bool:
        """Whether the constraints are nearly linear over the step, so that it could go further."""
        if norm(qp.d / self._box) > AT_PRICE:
            return False
        c = self._form.values(self._point.v + self._inside(qp.d))[1]
        return bool(np.abs(c - qp.forces[qp.d.size :]).sum() <= LINEAR * qp.violation)

    def _bounds(self) -> Bounds:
        prices = np.full(self._point.c.size, self._price)
        weights = np.ones(self._lower.size + prices.size)
        weights[: self._lower.size] = self._form.weights
        return Bounds(np.append(self._lower, -prices), np.append(self._upper, prices), weights)

    def _inside(self, d: Array) -> Array:
        return np.minimum(np.maximum(d, INSIDE * self._lower), INSIDE * self._upper)
