"""The closer looks that a solution gets once its residuals are within the accuracy."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from discretize.guesses.warm import Needle
from discretize.refinement.minimum import lower_hamiltonian
from discretize.refinement.resting import with_misplacements
from discretize.sequential.restarts import Restarts, Round
from discretize.sequential.verification import TIGHTEST_TOLERANCE, drift, is_uneven

BEST_ACCURACY = 1e-11  # below this, round-off decides the estimates
TOLERANCE_SHARE = 1e-2  # of the error expected
MOST_REPEATS = 3  # of meshes whose error may be the solver's
CLEARLY = 10.0  # times an error: a difference that is real


class Repeat(Enum):
    """How to solve a mesh again, where the solver errs rather than the mesh."""

    TIGHTER = auto()
    TIGHTEST = auto()
    WEIGHTED = auto()


class Acceptance:
    """Judges the solutions of one refining solve.

    Attributes
    ----------
    target
        The accuracy, as far as round-off allows it.
    tolerance
        The solver's, for a mesh that may be the last.
    unsettled
        What still moves after the tightest solve, if anything does.
    futile_gain
        What distant controls promised when they were last tried in vain.
    """

    def __init__(self, restarts: Restarts, accuracy: float) -> None:
        self._restarts, self._accuracy = restarts, accuracy
        self.target = max(accuracy, BEST_ACCURACY)
        share = max(TOLERANCE_SHARE * self.target, TIGHTEST_TOLERANCE)
        self.tolerance = min(restarts.settings.tol, share)
        self.unsettled, self.futile_gain = "", 0.0
        self._repeats, self._drift = 0, np.inf

    def review(self, stage: Round) -> Repeat | None:
        """Complete the errors of what may be the answer, unless it must be solved again first."""
        last, restarts, target = stage.attempt, self._restarts, self.target
        if self._is_blurred(stage) and self._repeats < MOST_REPEATS:
            self._repeats += last.tol <= self.tolerance
            return Repeat.TIGHTER
        if stage.error > target:
            return None
        if last.tol > self.tolerance:
            return Repeat.TIGHTER
        if not restarts.weighted and is_uneven(last, target):
            return Repeat.WEIGHTED
        objective = stage.errors[0].resolved_objective
        stage.known_errors = with_misplacements(last.estimator, last.fine_errors, target)
        if stage.error > target:
            return None
        found = drift(last, objective, ignored=target)
        stage.known_errors = found.added_to(stage.errors)
        if found.error <= target:
            return None
        # The solver is to blame if the step is as long on the same mesh, or refining did not help.
        stuck, self._drift = found.error > self._drift / 2, found.error
        remaining = drift(last, objective, 1, target).error
        own = remaining > max(target, found.error * 2 / 3)
        suspected = own or (stuck and remaining > found.error / CLEARLY**2)
        if (suspected and self.tolerance > TIGHTEST_TOLERANCE) or (own and not restarts.weighted):
            tightest, self.tolerance = self.tolerance <= TIGHTEST_TOLERANCE, TIGHTEST_TOLERANCE
            return Repeat.WEIGHTED if tightest else Repeat.TIGHTEST
        if own:
            self.unsettled = found.name
        elif stuck:  # the causes lie elsewhere than they seem to
            stage.known_errors = found.everywhere().added_to(last.fine_errors)
        return None

    def passes(self, stage: Round) -> bool:
        """Whether the solution passes every closer look as it stands."""
        last, target = stage.attempt, self._accuracy
        if stage.error > target or last.tol > self.tolerance or self._is_blurred(stage):
            return False
        if (not self._restarts.weighted and is_uneven(last, target)) or self.needles(stage)[1]:
            return False
        errors = with_misplacements(last.estimator, last.fine_errors, target)
        if Round(last, known_errors=errors).error <= target:
            errors = drift(last, errors[0].resolved_objective, ignored=target).added_to(errors)
        if verified := Round(last, known_errors=errors).error <= target:
            stage.known_errors = errors
        return verified

    def needles(self, stage: Round) -> tuple[float, list[Needle]]:
        """What distant controls would gain, and those that are worth a try."""
        last = stage.attempt
        found = [
            lower_hamiltonian(last.limits, last.trajectory, last.multipliers, i, sizes)
            for i, sizes in enumerate(last.sizes.expected.y)
        ]
        gain = sum(each for each, _ in found)
        worthwhile = gain > max(CLEARLY * self.doubt(stage), 2 * self.futile_gain)
        return gain, [each for _, some in found for each in some if worthwhile]

    def doubt(self, stage: Round) -> float:
        """A change in the objective that the errors could explain."""
        return max(stage.error, self.target) * stage.errors[0].objective_size

    def is_clearly_lower(self, stage: Round, other: Round) -> bool:
        doubt = max(self.doubt(stage), self.doubt(other))
        return stage.attempt.objective < other.attempt.objective - CLEARLY * doubt

    def _is_blurred(self, stage: Round) -> bool:
        """Whether the solver's tolerance allows a larger error than was estimated."""
        leeway = stage.attempt.tol * stage.attempt.sizes.scaling.f / stage.errors[0].objective_size
        return leeway > max(stage.error, self.target / CLEARLY) > 0
