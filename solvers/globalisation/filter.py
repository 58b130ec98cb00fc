"""The filter: a step must improve either the violation or the objective.

Names and constants are those of Waechter and Biegler (2006), section 2.3.
"""

from __future__ import annotations

from solvers.forms.iterate import Point, Step
from solvers.globalisation.line_search import ARMIJO, at_most

VIOLATION_MARGIN = 1e-5  # gamma_theta
OBJECTIVE_MARGIN = 1e-8  # gamma_phi
VIOLATION_POWER = 1.1  # s_theta
SLOPE_POWER = 2.3  # s_phi
STEP_SAFETY = 0.05  # gamma_alpha
VIOLATION_RANGE = 1e4
OBJECTIVE_RANGE = 1e6  # from an exponential's far side, Newton's method comes back one unit a step


class Filter:
    """An `AcceptanceTest` that keeps pairs (violation, objective) for later points to beat."""

    def __init__(self, first_violation: float, growth: float = VIOLATION_RANGE) -> None:
        """No point may have over `growth` times the first violation."""
        self._largest = growth * max(1.0, first_violation)
        self._small = max(1.0, first_violation) / VIOLATION_RANGE
        self._entries: list[tuple[float, float]] = []
        self._mu, self._violation, self._objective = 0.0, first_violation, float("inf")

    def begin(self, point: Point, objective: float, step: Step) -> float:
        if step.mu != self._mu:  # the entries measure another objective
            self._entries, self._mu = [], step.mu
        self._violation, self._objective = point.violation, objective
        self._slope = max(step.slope, -1e100)
        shortest = VIOLATION_MARGIN
        if self._slope < -1e-100:
            shortest = min(shortest, OBJECTIVE_MARGIN * point.violation / -self._slope)
            if point.violation <= self._small:
                switch = point.violation**VIOLATION_POWER / (-self._slope) ** SLOPE_POWER
                shortest = min(shortest, switch)
        return STEP_SAFETY * shortest

    def accepts(self, violation: float, objective: float, length: float) -> bool:
        rise = objective - self._objective
        if violation > self._largest or rise > OBJECTIVE_RANGE * max(1.0, abs(self._objective)):
            return False
        if self._violation <= self._small and self._promises_descent(length):
            better = self._descends(objective, length)
        else:
            theta, phi = self._corner()
            better = at_most(violation, theta) or at_most(objective, phi)
        return better and self.admits(violation, objective)

    def admits(self, violation: float, objective: float) -> bool:
        """Whether no entry dominates the pair."""
        return all(violation <= theta or at_most(objective, phi) for theta, phi in self._entries)

    def shorten(self, violation: float, objective: float, length: float) -> float:
        return length / 2

    def accepted(self, objective: float, length: float) -> None:
        if not (self._promises_descent(length) and self._descends(objective, length)):
            self.block()

    def block(self) -> None:
        """Forbid a return to the point from which the last search began."""
        theta, phi = self._corner()
        self._entries = [each for each in self._entries if each[0] < theta or each[1] < phi]
        self._entries.append((theta, phi))

    def _corner(self) -> tuple[float, float]:
        theta = self._violation
        return (1 - VIOLATION_MARGIN) * theta, self._objective - OBJECTIVE_MARGIN * theta

    def _promises_descent(self, length: float) -> bool:
        """The switching condition."""
        return (
            self._slope < 0
            and length * (-self._slope) ** SLOPE_POWER > self._violation**VIOLATION_POWER
        )

    def _descends(self, objective: float, length: float) -> bool:
        return at_most(objective, self._objective + ARMIJO * length * self._slope)
