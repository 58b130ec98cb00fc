"""Powell's (1978) damped BFGS approximation, in place of an NLP's Hessian."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.forms.iterate import Point
from solvers.problem.arrays import Array, Derivatives, ModelError, Pattern
from solvers.problem.nlp import NLP
from solvers.result import Status
from solvers.termination.stopping import Stopping

LARGEST_SIZE = 1000  # nonlinear variables; the matrix is dense, and is factored many times a step
LEAST_CURVATURE = 0.2  # the share of its curvature along a step that an update must keep


class FirstOrderStopping(Stopping):
    """Stopping tests that ignore the Hessian.

    They forgive the round-off that curvature magnifies, and an estimate may be far too large.
    """

    def verdict(self, point: Point) -> Status | None:
        return super().verdict(replace(point, hessian=np.zeros(point.hessian.size)))

    def meets(self, point: Point, tol: float) -> bool:
        return super().meets(replace(point, hessian=np.zeros(point.hessian.size)), tol)


class QuasiNewtonNLP(NLP):
    """An NLP that learns its Hessian from the points at which the Hessian is asked for.

    The matrix covers the free variables that appear nonlinearly, in units of their typical sizes.
    """

    def __init__(self, inner: NLP) -> None:
        self._inner = inner
        self.x0, self.y0 = inner.x0, inner.y0
        self.lbx, self.ubx, self.lbg, self.ubg = inner.lbx, inner.ubx, inner.lbg, inner.ubg
        self.maximize, self.scaling, self.options = inner.maximize, inner.scaling, inner.options
        self.jacobian_pattern = inner.jacobian_pattern
        nonlinear = np.union1d(*inner.hessian_pattern).astype(np.intp)
        self._curved = curved = nonlinear[(inner.lbx < inner.ubx)[nonlinear]]
        if curved.size > LARGEST_SIZE:
            raise ModelError(
                f"hessian='bfgs' keeps a dense matrix, so it allows {LARGEST_SIZE} nonlinear "
                f"variables, and this problem has {curved.size}. Use hessian='exact'."
            )
        self._triangle = rows, cols = np.tril_indices(curved.size)
        self.hessian_pattern = Pattern(curved[rows], curved[cols])
        self._sizes = inner.scaling.x[curved] if inner.scaling else np.ones(curved.size)
        self._matrix = np.eye(curved.size)
        self._fresh = True
        self._last: tuple[Array, Array, Array] | None = None

    def values(self, x: Array) -> tuple[float, Array]:
        return self._inner.values(x)

    def derivatives(self, x: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        gradient, jacobian, _ = self._inner.derivatives(x)
        if y is None:
            return Derivatives(gradient, jacobian, None)
        if not weight:  # restoration has another Lagrangian, and does without its curvature
            return Derivatives(gradient, jacobian, np.zeros(self._triangle[0].size))
        if np.isfinite(gradient[self._curved]).all():
            if self._last is not None:
                before, old_gradient, old_jacobian = self._last
                rows, cols = self.jacobian_pattern
                change = weight * (gradient - old_gradient)
                change += np.bincount(cols, (jacobian - old_jacobian) * y[rows], x.size)
                curved = self._curved
                self._update((x - before)[curved] / self._sizes, change[curved] * self._sizes)
            self._last = x.copy(), gradient.copy(), jacobian.copy()
        matrix = self._matrix / np.outer(self._sizes, self._sizes)
        return Derivatives(gradient, jacobian, matrix[self._triangle])

    def variable_name(self, index: int) -> str:
        return self._inner.variable_name(index)

    def constraint_name(self, index: int) -> str:
        return self._inner.constraint_name(index)

    def _update(self, step: Array, change: Array) -> None:
        """Make the matrix take `step` to `change`, or as near as keeps it positive definite."""
        observed = float(step @ change)
        if not np.isfinite(observed) or not step.any():
            return
        if self._fresh and observed > 0:
            self._matrix *= observed / float(step @ self._matrix @ step)
        self._fresh = False
        image = self._matrix @ step
        assumed = float(step @ image)
        if not assumed > 0:  # round-off has spoilt the matrix
            self._matrix, self._fresh = np.eye(step.size), True
            return
        if observed < LEAST_CURVATURE * assumed:
            share = (1 - LEAST_CURVATURE) * assumed / (assumed - observed)
            change, observed = share * change + (1 - share) * image, LEAST_CURVATURE * assumed
        self._matrix += np.outer(change, change / observed) - np.outer(image, image / assumed)
