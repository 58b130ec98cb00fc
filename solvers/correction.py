"""How far a point is from a solution: one Newton step on the optimality conditions.

    [ H + Sigma   J' ] [ dv ]      [ grad f + J' y ]
    [ J           0  ] [ dy ]  = - [ c             ]

The step aims at zero complementarity and has no centring term, so it does not move along
directions that the problem leaves undetermined. Sigma is Coleman and Li's (1996): the force on a
variable over its distance from a bound, which keeps a step from going far beyond the bound.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array
from solvers.problem.nlp import NLP
from solvers.result import WarmStart

LEAST_DUAL_SHIFT = 1e-14  # for constraints that are redundant, or nearly so


class Correction(NamedTuple):
    """The step, in the NLP's units, and what causes the part of it that was asked about.

    Attributes
    ----------
    by_variable, by_constraint
        The shares of that part that are due to each residual of stationarity and of feasibility.
    """

    dx: Array
    by_variable: Array
    by_constraint: Array


def newton_correction(
    nlp: NLP, warm: WarmStart, ignored: Array, interest: Callable[[Array], Array]
) -> Correction | None:
    """The step from `nlp.x0`; None if there is none.

    The gradient `ignored` is taken out of the objective's. `interest(dx)` gives weights q, and the
    causes of q . dx come from one more solve, since the matrix is symmetric.
    """
    with np.errstate(all="ignore"), StandardForm(nlp, 0.0) as form:
        bounds, free, n = form.bounds, form.reduction.free, form.structure.n
        dx, causes = np.zeros(nlp.x0.size), (np.zeros(nlp.x0.size), np.zeros(nlp.lbg.size))
        if not n:
            return Correction(dx, *causes)
        v = np.minimum(np.maximum(form.with_slacks(form.guess()), bounds.lower), bounds.upper)
        y, z = form.scaled_multipliers(warm)
        if (point := form.evaluate(v, y, z)) is None:
            return None
        sizes, mu = form.sizes[: free.size], warm.barrier / form.objective_size
        rhs = -np.concatenate([point.lagrangian, point.c])
        rhs[: free.size] += ignored[free] * sizes / form.objective_size
        force = np.maximum(z, np.abs(rhs[bounds.index])) / bounds.weights
        gap = np.maximum(point.gap, mu / np.maximum(force, mu**0.5))
        force = np.maximum(force, mu / gap) * bounds.weights
        form.kkt.load(point.hessian, point.jacobian)
        shift = LEAST_DUAL_SHIFT / form.terms
        step = form.inertia_correction().solve(bounds.total(force / gap), rhs, mu, shift)
        if step is None:
            return None
        dx[free] = step[: free.size] * sizes
        if (weights := interest(dx)).any():
            wanted = np.zeros(rhs.size)
            wanted[: free.size] = weights[free] * sizes
            shares = form.kkt.estimate(wanted) * rhs
            causes[0][free], causes[1][form.reduction.rows] = shares[: free.size], shares[n:]
        return Correction(dx, *causes)
