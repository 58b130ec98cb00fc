"""How far a point is from a solution: one Newton step on the optimality conditions.

    [ H + Sigma   J' ] [ dv ]      [ grad f + J' y ]
    [ J           0  ] [ dy ]  = - [ c             ]

The step aims at zero complementarity and has no centring term, so it does not move along
directions that the problem leaves undetermined. Sigma is Coleman and Li's (1996): the force on a
variable over its distance from a bound, which keeps a step from going far beyond the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array, Mask
from solvers.problem.nlp import NLP
from solvers.result import WarmStart

LEAST_DUAL_SHIFT = 1e-14  # for constraints that are redundant, or nearly so

NEAR = 1e-3  # of a variable's size


class Pair(NamedTuple):
    """A number for each variable of an NLP, and one for each constraint."""

    x: Array
    g: Array


class Correction:
    """The system at `nlp.x0`, factored for the length of a `with` block.

    The gradient `ignored` is taken out of the objective's.

    Attributes
    ----------
    step
        The change of x and of the multipliers; None if there is no step.
    """

    def __init__(self, nlp: NLP, warm: WarmStart, ignored: Array) -> None:
        self._form, self._warm, self._ignored = StandardForm(nlp, 0.0), warm, ignored
        self.step: Pair | None = None

    def __enter__(self) -> Correction:
        form = self._form.__enter__()
        bounds, free = form.bounds, form.reduction.free
        v = np.minimum(np.maximum(form.with_slacks(form.guess()), bounds.lower), bounds.upper)
        y, z = form.scaled_multipliers(self._warm)
        if not v.size:
            self.step = self._unscaled(np.zeros(y.size))
        elif point := form.evaluate(v, y, z):
            self._rhs = rhs = -np.concatenate([point.lagrangian, point.c])
            rhs[: free.size] += self._ignored[free] * form.sizes[: free.size] / form.objective_size
            mu = self._warm.barrier / form.objective_size
            pull = np.abs(rhs[bounds.index]) * (point.gap < NEAR)  # what the bound may be holding
            force = np.maximum(z, pull) / bounds.weights
            gap = np.maximum(point.gap, mu / np.maximum(force, mu**0.5))
            sigma = bounds.total(np.maximum(force, mu / gap) * bounds.weights / gap)
            form.kkt.load(point.hessian, point.jacobian)
            step = form.inertia_correction().solve(sigma, rhs, mu, LEAST_DUAL_SHIFT / form.terms)
            if step is not None and np.isfinite(step).all():
                self.step = self._unscaled(step)
        return self

    def __exit__(self, *details: object) -> None:
        self._form.__exit__()

    def restrict(self, rows: Mask) -> Pair:
        """From now on, answer the residuals of these constraints alone. Return that step."""
        n = self._form.structure.n
        self._rhs[:n] = 0.0
        self._rhs[n:] *= rows[self._form.reduction.rows]
        return self._unscaled(self._form.kkt.estimate(self._rhs))

    def causes(self, weights: Array) -> Pair:
        """The shares of weights . dx that are due to each residual.

        They take one more solve, since the matrix is symmetric.
        """
        return self._spread(self._form.kkt.estimate(self._scaled(weights)) * self._rhs)

    def compliance(self, force: Array) -> float:
        """How far force . x falls at the solution, per unit of it added to the objective."""
        wanted = self._scaled(force)
        return float(wanted @ self._form.kkt.estimate(wanted)) / self._form.objective_size

    def _scaled(self, weights: Array) -> Array:
        form, free = self._form, self._form.reduction.free
        scaled = np.zeros(self._rhs.size)
        scaled[: free.size] = weights[free] * form.sizes[: free.size]
        return scaled

    def _unscaled(self, step: Array) -> Pair:
        form = self._form
        return self._spread(step * np.append(form.sizes, form.objective_size / form.row_sizes))

    def _spread(self, values: Array) -> Pair:
        form, free = self._form, self._form.reduction.free
        pair = Pair(np.zeros(form.nlp.x0.size), np.zeros(form.nlp.lbg.size))
        pair.x[free], pair.g[form.reduction.rows] = values[: free.size], values[form.structure.n :]
        return pair
