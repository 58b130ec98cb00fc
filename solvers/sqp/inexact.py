"""A QP of the SQP method, solved from a warm start and only as well as the step needs."""

from __future__ import annotations

import numpy as np

from solvers.forms.bounds import Bounds
from solvers.forms.iterate import Form, Point
from solvers.globalisation.merit import WEIGHT_MARGIN
from solvers.problem.arrays import Array, norm
from solvers.qp.mehrotra import Mehrotra
from solvers.termination.monitor import Monitor

# The residuals must fall to FORCING * error ** FORCING_POWER, which keeps convergence superlinear.
FORCING = 1e-2
FORCING_POWER = 1.5
FINEST = 1e-2  # times the tolerance
GAP_SHARE = 0.1  # the duality gap, over the descent that the step promises
# The first complementarity, over the KKT error. On a mesh the share is taken twice at a feasible
# point: the first inertia would otherwise be that of a QP whose controls have left their bounds.
START_SHARE = 0.01
RESIDUAL_FACTOR = 1e5  # for the linear solves on a mesh, whose residuals the next iteration removes
CLEAR_OF_PRICE = 0.9  # the first multipliers, over the price
JAMMED = 0.05  # a first step this short shows that the start was too close to the bounds
MAX_STARTS = 3
MAX_ITERATIONS = 60
PROGRESS = 0.9
PATIENCE = 15  # iterations without such progress
LAST_PATIENCE = 3  # the same, once the complementarity is gone


class InexactQP:
    """Solves the QPs of one run, whose bounds on (d, y) are as `Mehrotra` describes them."""

    def __init__(self, form: Form, tol: float, monitor: Monitor) -> None:
        self._form, self._tol, self._monitor = form, tol, monitor
        self._correction = form.inertia_correction()
        form.kkt.residual_factor = RESIDUAL_FACTOR if form.options.on_mesh else 1.0

    def solve(self, point: Point, bounds: Bounds, shift: float) -> tuple[Mehrotra, bool] | None:
        """Return the QP and whether it converged; None if it broke down or time ran out."""
        finest = FINEST * self._tol
        error = point.error()
        if self._form.options.on_mesh:
            error = min(error, max(START_SHARE * error, point.primal / START_SHARE))
        mu = max(START_SHARE * error, finest)
        floor = FINEST**2 * finest / max(1, bounds.size)
        for _ in range(MAX_STARTS):
            qp = Mehrotra(point, self._form.structure, bounds, self._correction, floor, shift)
            self._centre(qp, point, mu * bounds.weights)
            if not self._step(qp):
                return None
            if qp.length >= JAMMED or qp.shift > shift:
                break
            mu /= max(qp.length, JAMMED**2)
        best, stale = np.inf, 0
        for _ in range(MAX_ITERATIONS):
            if self._suffices(qp, point):
                return qp, True
            error = max(qp.error(), qp.mu)
            best, stale = (error, 0) if error < PROGRESS * best else (best, stale + 1)
            if stale >= (PATIENCE if qp.mu > GAP_SHARE * finest else LAST_PATIENCE):
                return qp, qp.mu < self._tol
            if not self._step(qp):
                return None
        return qp, False

    def _step(self, qp: Mehrotra) -> bool:
        return not self._monitor.halted() and qp.step(convexify=True)

    def _centre(self, qp: Mehrotra, point: Point, mu: Array) -> None:
        """Start at a zero step and the last multipliers, with every product at least `mu`."""
        bounds, n = qp.bounds, point.v.size
        y = np.clip(point.y, CLEAR_OF_PRICE * bounds.lower[n:], CLEAR_OF_PRICE * bounds.upper[n:])
        w = np.append(np.zeros(n), y)
        known = np.append(self._form.bounds.gradient(point.z), np.zeros(y.size))
        gap, z = bounds.gaps(w), np.maximum(bounds.along(known), 0.0)
        width = (bounds.upper - bounds.lower)[bounds.index]
        s = np.maximum(gap, np.minimum(mu / np.maximum(z, np.sqrt(mu)), width / 2))
        qp.place(w, s, np.maximum(np.where(gap > z, 0.0, z), mu / s))

    def _suffices(self, qp: Mehrotra, point: Point) -> bool:
        finest = FINEST * self._tol
        if qp.error() > max(FORCING * min(point.error(), 1.0) ** FORCING_POWER, finest):
            return False
        missed = np.abs(qp.residual[point.v.size :]).sum()
        if missed > max(FORCING * point.violation, finest * point.c.size**0.5):
            return False
        gain = WEIGHT_MARGIN * norm(qp.y) * (point.violation - qp.violation)
        promise = abs(gain - float(point.gradient @ qp.d))
        return qp.mu * qp.s.size <= GAP_SHARE * max(promise, finest)
