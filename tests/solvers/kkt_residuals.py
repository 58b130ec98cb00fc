"""Check a solution and its multipliers against the model's own, unscaled functions.

Nothing here comes from a solver but the point and its multipliers. With G the larger of 1 and the
largest entry of grad f, each measure is the worst over variables and constraints of:

feasibility
    The violation of a bound, over max(1, |bound|).
stationarity
    An entry of grad f + J'y + z, over the larger of G and that entry of |J|'|y| + |z|.
signs
    The *pull* of a multiplier whose sign points at a bound that does not exist. The pull is the
    largest entry that it adds to the gradient of the Lagrangian, over G.
complementarity
    |multiplier| times the gap to the bound that its sign points at, over max(1, |f|); or its pull
    if that is less, since it could then be set to zero.

Residuals and gaps are first reduced by what a relative change of `ROUNDING` in x could cause.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from solvers.problem.arrays import Array
from solvers.problem.nlp import NLP

ROUNDING = 100 * np.finfo(float).eps


class Residuals(NamedTuple):
    """The measures defined above. Each is infinite if the model is undefined at the point."""

    feasibility: float
    stationarity: float
    signs: float
    complementarity: float


@np.errstate(all="ignore")
def residuals(nlp: NLP, x: Array, y: Array, z: Array) -> Residuals:
    """Measure x with constraint multipliers y and bound multipliers z, in `Result`'s signs."""
    n, m = x.size, y.size
    f, g = nlp.values(x)
    gradient, entries, curvatures = nlp.derivatives(x, 1.0, y)
    if not all(np.isfinite(part).all() for part in (f, g, x, y, z, gradient, entries)):
        return Residuals(np.inf, np.inf, np.inf, np.inf)
    jacobian = csr_array((entries, nlp.jacobian_pattern), (m, n))
    assert curvatures is not None
    curvatures = np.where(np.isfinite(curvatures), curvatures, 0.0)
    triangle = abs(csr_array((curvatures, nlp.hessian_pattern), (n, n)))
    gradient_size = max(1.0, abs(gradient).max())

    imbalance = abs(gradient + jacobian.T @ y + z) - ROUNDING * ((triangle + triangle.T) @ abs(x))
    stationarity = imbalance / np.maximum(gradient_size, abs(jacobian).T @ abs(y) + abs(z))

    # From here on, bounds are treated as n more constraints.
    value, multiplier = np.append(g, x), np.append(y, z)
    lower, upper = np.append(nlp.lbg, nlp.lbx), np.append(nlp.ubg, nlp.ubx)
    noise = ROUNDING * np.append(abs(jacobian) @ abs(x), abs(x))
    nearest = np.clip(value, lower, upper)
    feasibility = (abs(value - nearest) - noise) / np.maximum(1.0, abs(nearest))

    steepest = np.append(np.zeros(m), np.ones(n))
    np.maximum.at(steepest, jacobian.tocoo().row, abs(jacobian.tocoo().data))
    pull = abs(multiplier) * steepest / gradient_size
    gap = np.where(multiplier > 0, upper - value, value - lower) - noise
    slackness = np.minimum(pull, abs(multiplier) * gap / max(1.0, abs(f)))
    measures = (
        feasibility,
        stationarity,
        pull[np.isinf(gap)],
        slackness[np.isfinite(gap) & (lower < upper)],
    )
    return Residuals(*(float(np.nan_to_num(part, nan=np.inf).max(initial=0)) for part in measures))
