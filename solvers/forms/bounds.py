"""Simple bounds, with the lower and the upper ones stacked into a single list."""

from __future__ import annotations

import numpy as np

from solvers.problem.arrays import Array


class Bounds:
    """The finite bounds, as sign * (v[index] - value) >= 0. The left side is the gap.

    Each has its variable's weight in the barrier, so the central path is gap * z = mu * weight.
    """

    def __init__(self, lower: Array, upper: Array, weights: Array | float = 1.0) -> None:
        self.lower, self.upper = lower, upper
        has_lower, has_upper = lower > -np.inf, upper < np.inf
        below, above = has_lower.nonzero()[0], has_upper.nonzero()[0]
        self.index = np.concatenate([below, above])
        self.size = self.index.size
        self.sign = np.ones(self.size)
        self.sign[below.size :] = -1.0
        self.value = np.concatenate([lower[below], upper[above]])
        self.weights = np.broadcast_to(weights, lower.size)[self.index]
        self.one_sided = (has_lower != has_upper)[self.index] * self.weights
        self._resolution = np.spacing(np.abs(self.value)) / 2  # a smaller gap rounds to zero

    def gaps(self, v: Array) -> Array:
        return self.sign * (v[self.index] - self.value)

    def clearances(self, v: Array) -> Array:
        """The gaps of a point within the bounds, none of them rounded to zero."""
        return np.maximum(self.gaps(v), self._resolution)

    def along(self, dv: Array) -> Array:
        """The change of the gaps along a step."""
        return self.sign * dv[self.index]

    def total(self, weights: Array) -> Array:
        """Add up, for each variable, the weights of its bounds."""
        return np.bincount(self.index, weights, self.lower.size).astype(float, copy=False)

    def gradient(self, weights: Array) -> Array:
        """The gradient of the weighted sum of the gaps."""
        return self.total(self.sign * weights)


def fraction_to_boundary(positive: Array, change: Array, tau: float) -> float:
    """The longest step, at most 1, that uses up no more than a share `tau` of any entry."""
    if not positive.size:
        return 1.0
    ratios = change / positive
    worst = -float(ratios[ratios.argmin()])
    return tau / worst if worst > tau else 1.0
