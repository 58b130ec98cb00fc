"""The record of a solution's estimated errors, and their parts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from solvers import Array, Mask

# A state may be 100 times less accurate than the objective. This leaves room for the estimate's own
# error, which is up to half of it on a first-order scheme.
ALLOWANCE = 30.0


class Part(IntEnum):
    OBJECTIVE = 0
    DYNAMICS = 1
    CONSTRAINTS = 2
    STATES = 3


class Culprit(NamedTuple):
    """A state, variable or constraint with a large error, and the time of that if it has one."""

    part: Part
    error: float
    name: str
    time: float | None

    @property
    def share(self) -> float:
        """The error of a state, as a share of its range."""
        return min(1.0, ALLOWANCE * self.error)


@dataclass(frozen=True)
class Errors:
    """The relative errors of one phase, by `Part` and interval.

    Attributes
    ----------
    within
        Those that stay within an interval.
    passed
        Those that an interval passes on to the rest of the solution, and which add up.
    state_violation
        By interval, the violation of the limits that concern the states alone.
    objective_size, resolved
        What the error of the whole objective is relative to, and whether that is clearly not zero.
    rough
        The intervals that are known to hide a jump or a corner.
    """

    within: Array
    passed: Array
    state_violation: Array
    objective_size: float
    resolved: bool
    culprits: tuple[Culprit, ...] = ()
    rough: Mask | bool = False

    @property
    def resolved_objective(self) -> float | None:
        return self.objective_size if self.resolved else None

    @property
    def local_error(self) -> Array:
        """Of the states and the costates."""
        return np.maximum(self.within[Part.OBJECTIVE], self.within[Part.DYNAMICS])

    @property
    def global_error(self) -> Array:
        return self.passed.max(axis=0)

    @property
    def violation(self) -> Array:
        return self.within[Part.CONSTRAINTS]

    @property
    def by_interval(self) -> Array:
        return np.maximum(self.within, self.passed).max(axis=0)

    def plus(self, part: Part, passed: Array, *culprits: Culprit) -> Errors:
        added = self.passed + np.outer(np.arange(len(Part)) == part, passed)
        return replace(self, passed=added, culprits=self.culprits + culprits)

    def without(self, intervals: Mask) -> Errors:
        kept = (a * ~intervals for a in (self.within, self.passed, self.state_violation))
        return replace(self, within=next(kept), passed=next(kept), state_violation=next(kept))


def totals(errors: list[Errors]) -> Array:
    """Each part's error over all the phases."""
    within = np.max([each.within.max(axis=1) for each in errors], axis=0)
    return np.maximum(within, sum(each.passed.sum(axis=1) for each in errors))
