"""The l1 merit function: a step must lower  objective + weight * violation.

The weight follows Nocedal and Wright (2006), section 18.3, and the memory is that of Grippo,
Lampariello and Lucidi (1986).
"""

from __future__ import annotations

from collections import deque

from solvers.forms.iterate import Point, Step
from solvers.globalisation.line_search import ARMIJO, at_most
from solvers.problem.arrays import norm

WEIGHT_MARGIN = 1.1  # times the largest multiplier
SMALLEST_WEIGHT = 1e-6
WEIGHT_DECAY = 0.1  # the share of a surplus of weight that is kept for the next search
FEASIBILITY_SHARE = 0.1  # of the promised descent, which must come from the violation
SHORTEST_STEP = 1e-10
SHORTENING = (0.1, 0.5)  # the range to which an interpolated length is confined
VIOLATION_RANGE = 1e4  # the merit function may be unbounded below far from feasibility


class Merit:
    """An `AcceptanceTest` that applies Armijo's rule to the merit function.

    Parameters
    ----------
    first_violation
        The violation at the start, which sets the largest that is allowed.
    memory
        A trial is compared with the worst of the current iterate and this many before it, so
        zero makes the search monotone.

    Attributes
    ----------
    weight
        The price of a unit of violation.
    remaining
        The violation that the linearised constraints keep after the next step. Only an elastic
        step leaves any.
    """

    def __init__(self, first_violation: float = 0.0, memory: int = 0) -> None:
        self.weight, self.remaining = SMALLEST_WEIGHT, 0.0
        self._largest = VIOLATION_RANGE * max(1.0, first_violation)
        self._recent: deque[tuple[float, float]] = deque(maxlen=memory + 1)
        self._mu = 0.0

    def begin(self, point: Point, objective: float, step: Step) -> float:
        if step.mu != self._mu:  # the memory measures another objective
            self._mu = step.mu
            self._recent.clear()
        self._recent.append((point.violation, objective))
        gain = self._reweigh(point, step)
        self._slope = min(step.slope - self.weight * gain, 0.0)
        self._current = self._value(point.violation, objective)
        self._reference = max(self._value(*each) for each in self._recent)
        return SHORTEST_STEP

    def accepts(self, violation: float, objective: float, length: float) -> bool:
        limit = self._reference + ARMIJO * length * self._slope
        return violation <= self._largest and at_most(self._value(violation, objective), limit)

    def shorten(self, violation: float, objective: float, length: float) -> float:
        """Go to the minimum of the parabola through the merit, its slope and the trial."""
        promised = -self._slope * length
        excess = self._value(violation, objective) - self._current + promised
        share = promised / (2 * excess) if excess > 0 else SHORTENING[1]
        return length * min(max(share, SHORTENING[0]), SHORTENING[1])

    def accepted(self, objective: float, length: float) -> None:
        pass

    def block(self) -> None:
        self._recent.clear()

    def admits(self, violation: float, objective: float) -> bool:
        return violation <= self._largest

    def _reweigh(self, point: Point, step: Step) -> float:
        """Set the weight, and return the fall in violation that the whole step promises."""
        needed = max(SMALLEST_WEIGHT, WEIGHT_MARGIN * norm(point.y + step.limit * step.dy))
        gain = point.violation - self.remaining
        if gain > 0:
            needed = max(needed, step.slope / ((1 - FEASIBILITY_SHARE) * gain))
        self.weight = needed + WEIGHT_DECAY * max(self.weight - needed, 0.0)
        return gain

    def _value(self, violation: float, objective: float) -> float:
        return objective + self.weight * violation
