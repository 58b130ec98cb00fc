"""Multiples of the identity that are added to the Hessian, where Newton's steps overreach."""

from __future__ import annotations

from collections.abc import Callable

from solvers.forms.iterate import Point, Step

# Levenberg and Marquardt's rule.
POOR_STEP = 0.5  # the share of a step below which its model is not to be trusted
LEAST_LIMIT = 0.2  # a bound that allows less than this cuts the step short, as a search would
MOST_GROWTH, DECAY = 4.0, 4.0
LEAST_SHIFT, LARGEST_SHIFT = 1e-7, 1e2
# The proximal term.
FLAT = 1e-7  # the descent that a step promises, relative to the objective
LATE = 1e-6  # the barrier parameter
FREE_STEPS = 15
DAMPED_STEPS = 5
STRENGTH = 1e4  # times the curvature along the step


class Marquardt:
    """After a step that had to be cut, adds the curvature that would have made it about as short.

    The next step then turns away from the directions in which the model is weak, where a line
    search alone would shorten every direction alike. It needs a well-scaled problem.
    """

    def __init__(self) -> None:
        self.shift = 0.0

    def observe(self, step: Step, length: float, curvature: Callable[[], float]) -> None:
        """Learn from the `length` that was taken of `step`, along which there was `curvature`."""
        share = length / max(step.limit, LEAST_LIMIT)
        if share <= POOR_STEP:
            wanted = curvature() * min((1 / share - 1) / 2, MOST_GROWTH)
            self.shift = min(max(self.shift, wanted), LARGEST_SHIFT)
        else:
            self.shift = self.shift / DECAY if self.shift > LEAST_SHIFT else 0.0


class ProximalTerm:
    """Damps a few steps in a flat, curved valley.

    There Newton's method keeps taking long steps that gain next to nothing, and each leaves the
    valley's floor by enough to spoil the gradient. Damped steps settle on the floor, where the
    stopping test can tell whether the slope that is left matters.
    """

    def __init__(self) -> None:
        self.shift = 0.0
        self._flat = 0

    def observe(self, point: Point, step: Step) -> None:
        flat = step.mu < LATE and abs(step.slope) < FLAT * max(1.0, abs(point.f))
        self._flat = (self._flat + 1) % (FREE_STEPS + DAMPED_STEPS) if flat else 0
        if self._flat < FREE_STEPS:
            self.shift = 0.0
        elif self._flat == FREE_STEPS and (square := float(step.dv @ step.dv)):
            self.shift = STRENGTH * abs(step.slope) / square
