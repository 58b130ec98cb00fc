"""The SQP step, from an elastic QP that is always feasible and bounded.

    minimise    g.d + d.(H + shift) d / 2 + price |c + J d|_1
    subject to  the bounds on v + d,  and  |d| <= box

H is the exact Hessian. The inertia is tested in every iteration of the QP solver, where the
barrier terms of the active bounds count, so near a strict minimum there is no shift.
"""

from __future__ import annotations

import numpy as np

from solvers.bounds import Bounds
from solvers.form import Form, Point, Step
from solvers.linalg.inertia import FIRST_SHIFT
from solvers.linalg.structure import norm
from solvers.merit import WEIGHT_MARGIN
from solvers.monitor import Monitor
from solvers.nlp import Array
from solvers.qp.mehrotra import Mehrotra, correction_for
from solvers.search import ROUNDING

# The price is steered as by Byrd, Nocedal and Waltz (2008): up until the step gains feasibility.
FIRST_PRICE = 10.0  # times `terms`
PRICE_GROWTH = 10.0
PRICE_DECAY = 0.1
LARGEST_PRICE = 1e12
STEERING = 0.1  # the share of the violation that a step should remove
WORTHWHILE = 1.2  # the factor by which a higher price must raise that gain
AT_PRICE = 0.9  # a multiplier above this share of the price marks a constraint that has given way
NEGLIGIBLE = 0.1  # times the tolerance: a violation that is worth no higher price
MAX_ATTEMPTS = 12
SHIFT_GROWTH = 4.0
# The QP is solved to FORCING * error ** FORCING_POWER, which keeps convergence superlinear.
FORCING = 1e-2
FORCING_POWER = 1.5
FINEST = 1e-2  # times the tolerance
GAP_SHARE = 0.1  # the QP's duality gap, over the descent that its step promises
START_SHARE = 0.01  # the QP's first complementarity, over the KKT error
MAX_QP_ITERATIONS = 60
QP_PATIENCE = (3, 15)  # iterations without progress, with the complementarity gone and not
INSIDE = 1 - 1e-12  # of the way to a bound, at which the model may be undefined

DEBUG = 0
SETTLED = 0.01
PRIMAL_SHARE = 0.01


class Subproblem:
    """Solves the QPs of one run.

    Attributes
    ----------
    remaining
        The violation that the linearised constraints keep after the last step.
    shift, iterations
        The last step's Hessian shift, and the QP iterations that it took.
    """

    def __init__(self, form: Form, tol: float, monitor: Monitor) -> None:
        self._form, self._tol, self._monitor = form, tol, monitor
        self._price = self._least_price = FIRST_PRICE * form.terms
        self._correction = correction_for(form)
        self.remaining = self.shift = 0.0
        self.iterations = 0

    def direction(self, point: Point, box: Array) -> Step | None:
        """The step from `point`; None if the QP solver fails or time runs out."""
        bounds = self._form.bounds
        self._point, self.iterations = point, 0
        self._lower = np.maximum(bounds.lower - point.v, -box)
        self._upper = np.minimum(bounds.upper - point.v, box)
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
        return self._step

    def correct(self, c: Array) -> Step:
        """The last step bent towards constraint values `c`, by the QP's last factors.

        Their barrier terms hold the active bounds, so this costs one solve and no new QP.
        """
        point, step = self._point, self._step
        bend = self._form.kkt.solve(np.concatenate([np.zeros(point.v.size), point.c - c]))
        dv = self._inside(step.dv + bend[: point.v.size])
        return Step(dv, step.dy, step.dz, 0.0, 1.0, step.slope)

    def _steer(self) -> Mehrotra | None:
        """Solve, raising the price or the shift until the step goes downhill on the merit."""
        point, shift = self._point, 0.0
        for attempt in range(MAX_ATTEMPTS):
            qp = self._start(shift)
            if (converged := self._iterate(qp)) is None:
                return None
            gain, slope = point.violation - qp.violation, float(point.gradient @ qp.d)
            if DEBUG:
                print(
                    f"      qp it {self.iterations} price {self._price:.0e} viol {point.violation:.2e} rem {qp.violation:.2e} slope {slope:.2e} y {norm(qp.y):.1e} d {norm(qp.d):.1e} shift {qp.shift:.1e} err {qp.error():.1e} mu {qp.mu:.1e} {converged}"
                )
            if self._gives_way(qp) and self._price < LARGEST_PRICE:
                settled = not attempt and point.dual <= SETTLED * point.primal
                if (
                    gain <= 0
                    or slope > self._price * gain / 2
                    or (settled and gain < STEERING * point.violation)
                ):
                    self._price *= PRICE_GROWTH
                    continue
            curvature = float(qp.d @ qp.curved)
            uphill = slope - WEIGHT_MARGIN * norm(qp.y) * max(gain, 0.0)
            if uphill <= ROUNDING * max(1.0, abs(point.f)) or (converged and curvature >= 0):
                break
            needed = qp.shift - 2 * curvature / float(qp.d @ qp.d)
            shift = max(SHIFT_GROWTH * qp.shift, needed, FIRST_SHIFT)
        return qp

    def _gives_way(self, qp: Mehrotra) -> bool:
        """Whether the step leaves a violation that matters."""
        violated = norm(qp.forces[qp.d.size :]) > NEGLIGIBLE * self._tol
        return violated and norm(qp.y) > AT_PRICE * self._price

    def _start(self, shift: float) -> Mehrotra:
        """Begin at a zero step and the last multipliers, centred as far as the error asks."""
        point, prices = self._point, np.full(self._point.c.size, self._price)
        bounds = Bounds(np.append(self._lower, -prices), np.append(self._upper, prices))
        floor = FINEST**3 * self._tol / max(1, bounds.size)
        qp = Mehrotra(point, bounds, self._correction, floor, shift)
        mu = max(START_SHARE * point.error(), FINEST * self._tol)
        y = np.clip(point.y, -AT_PRICE * self._price, AT_PRICE * self._price)
        w = np.append(np.zeros(point.v.size), y)
        known = np.append(self._form.bounds.gradient(point.z), np.zeros(y.size))
        gap, z = bounds.gaps(w), np.maximum(bounds.along(known), 0.0)
        width = (bounds.upper - bounds.lower)[bounds.index]
        s = np.maximum(gap, np.minimum(mu / np.maximum(z, np.sqrt(mu)), width / 2))
        qp.place(w, s, np.maximum(np.where(gap > z, 0.0, z), mu / s))
        return qp

    def _iterate(self, qp: Mehrotra) -> bool | None:
        """Iterate, and say whether the QP converged; None if it broke down or time ran out."""
        point, finest = self._point, FINEST * self._tol
        tolerance = max(FORCING * min(point.error(), 1.0) ** FORCING_POWER, finest)
        best, stale = np.inf, 0
        for _ in range(MAX_QP_ITERATIONS):
            if self._monitor.out_of_time() or not qp.step(convexify=True):
                return None
            self.iterations += 1
            error = max(qp.error(), qp.mu)
            if DEBUG > 1:
                print(
                    f"           {qp.error():.1e} mu {qp.mu:.1e} len {qp.length:.1e} shift {qp.shift:.1e} d {norm(qp.d):.1e} y {norm(qp.y):.1e}"
                )
            missed = np.abs(qp.residual[qp.d.size :]).sum()
            if qp.error() <= tolerance and missed <= max(
                PRIMAL_SHARE * point.violation, finest * point.c.size**0.5
            ):
                gain = WEIGHT_MARGIN * norm(qp.y) * (point.violation - qp.violation)
                promise = abs(gain - float(point.gradient @ qp.d))
                if qp.mu * qp.s.size <= GAP_SHARE * max(promise, finest):
                    return True
            best, stale = (error, 0) if error < 0.9 * best else (best, stale + 1)
            if stale >= QP_PATIENCE[qp.mu > GAP_SHARE * finest]:
                return qp.mu < self._tol
        return False

    def _inside(self, d: Array) -> Array:
        return np.minimum(np.maximum(d, INSIDE * self._lower), INSIDE * self._upper)
