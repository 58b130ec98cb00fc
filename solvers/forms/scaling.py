"""Gradient-based scaling, for an NLP that does not know its own sizes."""

from __future__ import annotations

import numpy as np

from solvers.problem.arrays import Array, norm
from solvers.problem.nlp import NLP, Scaling

# Waechter and Biegler (2006), section 3.8.
LARGEST_GRADIENT = 100.0
LARGEST_SIZE = 1e8


def gradient_scaling(nlp: NLP, x: Array) -> Scaling:
    """Shrink each function whose gradient at `x` is large."""
    gradient, jacobian, _ = nlp.derivatives(x)
    rows, cols = nlp.jacobian_pattern
    free = nlp.lbx < nlp.ubx
    steepest = np.zeros(nlp.lbg.size + 1)
    np.maximum.at(steepest, rows, np.where(np.isfinite(jacobian) & free[cols], abs(jacobian), 0))
    steepest[-1] = norm(gradient[np.isfinite(gradient) & free])
    sizes = np.clip(steepest / LARGEST_GRADIENT, 1.0, LARGEST_SIZE)
    return Scaling(np.ones(x.size), sizes[:-1], float(sizes[-1]))
