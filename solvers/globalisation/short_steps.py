"""The one rule for a run of short steps, which reads what cut them."""

from __future__ import annotations

from enum import Enum, auto

from solvers.forms.iterate import Point, Step

SHORT_STEP = 0.1
PATIENCE = 12  # short steps, of which one that a bound has cut counts for three
PROGRESS = 0.8  # of the violation, which such a run must get below


class Cure(Enum):
    RAISE_BARRIER = auto()
    DAMP = auto()
    RESTORE = auto()


class ShortSteps:
    """Watches one run, in which a violation below `feasible` needs no restoration.

    Steps that bounds keep cutting show that the iterate has come too near them too soon, as when a
    trajectory peels off a limit one node at a time. Steps that the line search keeps cutting show
    that the model overreaches. If the cure for that is used up and the violation hardly falls, the
    linearised constraints are a poor guide.
    """

    def __init__(self, feasible: float) -> None:
        self._feasible, self._count, self._violation = feasible, 0, 0.0

    def cure(self, point: Point, step: Step, length: float, used: dict[Cure, bool]) -> Cure | None:
        """What to do now that this `length` of `step` has led to `point`."""
        blocked = step.limit < SHORT_STEP
        if not self._count:
            self._violation = point.violation
        self._count = self._count + (3 if blocked else 1) if length < SHORT_STEP else 0
        if self._count < PATIENCE:
            return None
        self._count = 0
        if not used[gentle := Cure.RAISE_BARRIER if blocked else Cure.DAMP]:
            return gentle
        futile = point.violation > PROGRESS * self._violation and point.primal > self._feasible
        return Cure.RESTORE if futile else None
