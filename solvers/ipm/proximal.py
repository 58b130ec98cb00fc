"""A proximal term, against slow convergence along a flat, curved valley.

There Newton's method keeps taking long steps that gain next to nothing, and each leaves the
valley's floor by enough to spoil the gradient. A few damped steps settle on the floor, where the
stopping test can tell whether the slope that is left matters.
"""

from __future__ import annotations

from solvers.forms.iterate import Point, Step

FLAT = 1e-7  # the descent that a step promises, relative to the objective
LATE = 1e-6  # the barrier parameter
FREE_STEPS = 15
DAMPED_STEPS = 5
STRENGTH = 1e4  # times the curvature along the step


class ProximalTerm:
    """Watches the steps. `shift` is what to add to the diagonal of the next Hessian."""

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
