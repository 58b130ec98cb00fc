"""The record of a problem, and what several fields share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import ocp

DEGREE = np.pi / 180
GRAVITY = 9.80665
FORUMS = "After questions in public forums"
OWN = "A model of our own"


@dataclass(frozen=True)
class Entry:
    """A problem with its reference objective, which is infinite if it is unbounded.

    The tolerance is relative, or absolute where the reference is zero.
    """

    name: str
    build: Callable[[], ocp.Problem]
    objective: float
    tolerance: float
    source: str

    def miss(self, objective: float) -> float:
        return abs(objective - self.objective) / (abs(self.objective) or 1)

    def is_right(self, solution: ocp.Solution, factor: float = 1.0) -> bool:
        """`factor` is what the objective was multiplied by."""
        if np.isinf(self.objective):
            return solution.status == "unbounded"
        return solution.success and self.miss(solution.objective / factor) <= self.tolerance


def entry(objective: float, source: str, tolerance: float = 1e-5) -> Callable[..., Entry]:
    """Turn a function that builds a problem into an entry of the same name."""
    return lambda build: Entry(build.__name__, build, objective, tolerance, source)


def limit_duration(phase, least: float, most: float) -> None:
    phase.subject_to(ocp.between(least, phase.tf - phase.t0, most))
