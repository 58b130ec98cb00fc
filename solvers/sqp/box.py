"""The box on the step, which keeps every QP bounded."""

from __future__ import annotations

import numpy as np

from solvers.forms.iterate import Step
from solvers.problem.arrays import Array, norm

# The box is loose: a shortened Newton step is usually better than a step that the box has bent.
FIRST_RADIUS = 1e3
SCALED_RADIUS = 3.0  # the first, where the variables' sizes are known
GROWTH = 4.0  # times a whole step
ALLOWANCE = 30.0  # times a step that had to be shortened
TIGHTENING = 0.3  # of the allowance, each time: a crawl calls for another direction
LEAST_ALLOWANCE = 2.0
RETREAT = 0.01  # times a step of which no part would do
SMALLEST_RADIUS = 1e-8


class Box:
    """Confines the step of each of the first `count` variables to radius * max(1, |v|).

    The others are slacks, which go where these take them.
    """

    def __init__(self, count: int, scaled: bool = False) -> None:
        self._count, self.radius = count, SCALED_RADIUS if scaled else FIRST_RADIUS
        self._allowance = ALLOWANCE

    def around(self, v: Array) -> Array:
        """The half-widths of the box for a step from `v`."""
        self._sizes = np.maximum(1.0, np.abs(v))
        self._sizes[self._count :] = np.inf
        return self.radius * self._sizes

    def adapt(self, dv: Array, length: float) -> None:
        """Learn from the share of the step that the line search took."""
        taken = length * norm(dv / self._sizes)
        if length < 1:
            self.radius = max(min(self.radius, self._allowance * taken), SMALLEST_RADIUS)
            self._allowance = max(TIGHTENING * self._allowance, LEAST_ALLOWANCE)
        else:
            self._allowance = min(self._allowance / TIGHTENING, ALLOWANCE)
            self.radius = max(self.radius, GROWTH * taken)

    def retreat(self, step: Step | None) -> bool:
        """Shrink after a failure, with or without a step; False if there is no room left."""
        if step is not None:
            self.radius = min(self.radius, norm(step.dv / self._sizes))
        self.radius *= RETREAT
        return self.radius >= RETREAT * SMALLEST_RADIUS
