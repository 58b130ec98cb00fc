"""The structure of constraints made elastic: c(v) - p + n = 0 with p, n >= 0."""

from __future__ import annotations

import numpy as np

from solvers.forms.bounds import Bounds
from solvers.linalg.structure import Structure
from solvers.linalg.system import KKTSystem
from solvers.problem.arrays import Array, Pattern


class Elastic:
    """Widens a structure to the variables (v, p, n), and matrices and bounds with it."""

    def __init__(self, kkt: KKTSystem) -> None:
        inner = kkt.structure
        n, m = inner.n, inner.m
        rows = np.arange(m)
        self.structure = Structure(
            n + 2 * m,
            m,
            Pattern(
                np.concatenate([inner.jacobian.rows, rows, rows]),
                np.concatenate([inner.jacobian.cols, n + np.arange(2 * m)]),
            ),
            Pattern(inner.hessian.rows, inner.hessian.cols),
        )
        self.kkt = kkt.companion(self.structure)
        self._signs = np.repeat([-1.0, 1.0], m)

    def jacobian(self, inner: Array) -> Array:
        return self.structure.jacobian.collect(np.concatenate([inner, self._signs]))

    def hessian(self, inner: Array) -> Array:
        return np.concatenate([inner, np.zeros(self._signs.size)])

    def bounds(self, lower: Array, upper: Array) -> Bounds:
        count = self._signs.size
        return Bounds(
            np.concatenate([lower, np.zeros(count)]),
            np.concatenate([upper, np.full(count, np.inf)]),
        )
