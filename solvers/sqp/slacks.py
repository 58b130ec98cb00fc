"""Slacks that follow their constraints."""

from __future__ import annotations

import numpy as np

from solvers.forms.iterate import Form, Trial
from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array, Derivatives

SMALLEST_GAP = 1e-20  # iterates lie on their bounds, but others divide by the gap


class TightSlacks(Form):
    """A form that puts each slack as near to its constraint as its bounds allow.

    An inequality that holds then adds nothing to the merit function, however curved it is.
    """

    def __init__(self, inner: StandardForm) -> None:
        self._inner, self.terms, self.options = inner, inner.terms, inner.options
        self.structure, self.kkt, self.bounds = inner.structure, inner.kkt, inner.bounds
        self.weights, self.strict = inner.weights, inner.strict

    def values(self, v: Array) -> tuple[float, Array]:
        return self._inner.values(v)

    def derivatives(self, v: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        return self._inner.derivatives(v, weight, y)

    def loosen(self, trial: Trial) -> Trial:
        reduction, bounds = self._inner.reduction, self.bounds
        slacks, v, c = slice(reduction.free.size, None), trial.v.copy(), trial.c.copy()
        rows = v[slacks] + c[reduction.slacked]
        v[slacks] = np.minimum(np.maximum(rows, bounds.lower[slacks]), bounds.upper[slacks])
        c[reduction.slacked] = rows - v[slacks]
        gap = np.maximum(bounds.gaps(v), SMALLEST_GAP)
        return Trial(v, trial.f, c, gap, float(np.abs(c).sum()))
