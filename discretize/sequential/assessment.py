"""What one solution shows of itself. Nothing here depends on how the search has gone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from discretize.guesses.warm import Needle, Seed
from discretize.mesh.grid import Grids
from discretize.mesh.knots import Knots
from discretize.refinement.errors import CLEARLY
from discretize.refinement.minimum import lower_hamiltonian
from discretize.refinement.moves import Move, Neighbourhood, grown_variables, may_be_stuck
from discretize.refinement.parts import Errors, Part, totals
from discretize.refinement.resting import with_misplacements
from discretize.sequential.arcs import Jump, knots_of, unfollowed, with_active_set_loss, wrong_holds
from discretize.sequential.mesh_solve import Attempt, release
from discretize.sequential.receding import Shift
from discretize.sequential.rescaling import has_outgrown
from discretize.sequential.verification import TIGHTEST_TOLERANCE, Drift, drift, is_uneven
from solvers import Mask, Status

TOLERANCE_SHARE = 1e-2  # of the error expected
RESOLVED = 0.03  # a larger error in the dynamics leaves the solution's structure in doubt


@dataclass(frozen=True)
class Goal:
    """What the user has asked for.

    Attributes
    ----------
    grids
        The first mesh, which without an `accuracy` is the only one.
    meshes, nodes
        The most that refinement may use.
    """

    grids: Grids
    guess: Seed | Shift | None
    tol: float
    accuracy: float | None = None
    meshes: int = 1
    nodes: int = 0

    @property
    def seed(self) -> Seed | None:
        return self.guess.seed if isinstance(self.guess, Shift) else self.guess

    @property
    def target(self) -> float:
        """The accuracy, as far as round-off allows it."""
        return max(self.accuracy or 0.0, TIGHTEST_TOLERANCE)

    @property
    def tolerance(self) -> float:
        """The NLP's, on a mesh that may be the last."""
        share = max(TOLERANCE_SHARE * self.target, TIGHTEST_TOLERANCE)
        return min(self.tol, share) if self.accuracy else self.tol


@dataclass(frozen=True, eq=False)
class Report:
    """The assessment of one solve. Each finding is worked out when it is first asked for."""

    attempt: Attempt
    goal: Goal

    @cached_property
    def residuals(self) -> list[Errors]:
        """The first and cheapest estimate of the errors."""
        return with_active_set_loss(self.attempt, self.attempt.errors)

    @cached_property
    def close_errors(self) -> list[Errors] | None:
        """An estimate from more samples, if the first has passed and the NLP was solved tightly."""
        last, target = self.attempt, self.goal.target
        if totals(self.residuals).max() > target or not self.is_tight or self.has_outgrown:
            return None
        errors = with_active_set_loss(last, last.fine_errors)
        return with_misplacements(last.estimator, errors, target)

    @cached_property
    def drift(self) -> Drift | None:
        """How far the states may be off, if all else has passed."""
        if not (errors := self.close_errors) or self.felt_error > self.goal.target:
            return None
        return drift(self.attempt, errors[0].resolved_objective, ignored=self.goal.target)

    @cached_property
    def errors(self) -> list[Errors]:
        """From every test that the solution has got as far as."""
        errors = self.close_errors or self.residuals
        return self.drift.added_to(errors) if self.drift else errors

    @cached_property
    def error(self) -> float:
        return float(totals(self.errors).max())

    @cached_property
    def felt_error(self) -> float:
        """That of all but the states, which the objective may not feel."""
        return float(totals(self.close_errors or self.residuals)[: Part.STATES].max())

    @property
    def is_assessed(self) -> bool:
        """Whether the errors are known by now. The time may have run out before they were."""
        return "errors" in vars(self)

    @property
    def doubt(self) -> float:
        """A change in the objective that the errors could explain."""
        return max(self.felt_error, self.goal.target) * self.residuals[0].objective_size

    @property
    def is_resolved(self) -> bool:
        return max(each.local_error.max() for each in self.residuals) <= RESOLVED

    @cached_property
    def has_outgrown(self) -> bool:
        """Whether the solution is so far beyond its sizes that the tolerance means nothing."""
        return self.attempt.result.status is Status.UNBOUNDED or has_outgrown(self.attempt)

    @property
    def is_tight(self) -> bool:
        last = self.attempt
        return last.result.success and last.tol <= self.goal.tolerance and not last.is_stretched

    @property
    def is_blurred(self) -> bool:
        """Whether the NLP's tolerance allows a larger error than was estimated."""
        last, errors = self.attempt, self.residuals
        leeway = last.tolerance_met * last.sizes.scaling.f / errors[0].objective_size
        return leeway > max(totals(errors).max(), self.goal.target / CLEARLY) > 0

    @cached_property
    def is_uneven(self) -> bool:
        """Whether each stretch of time has yet to be held to its own weight."""
        last, goal = self.attempt, self.goal
        promised = goal.accuracy or (
            last.layout.model.discrete and not isinstance(goal.guess, Shift)
        )
        return bool(promised) and last.sizes.emphasis is None and is_uneven(last, goal.target)

    @cached_property
    def events(self) -> list[Knots]:
        """The knots of the model alone."""
        return knots_of(self.attempt)

    @cached_property
    def jump(self) -> Jump | None:
        """An event that the NLP did not follow."""
        moving = self.attempt.limits.model.has_moving_jumps
        return unfollowed(self.attempt, self.events) if moving or self.goal.accuracy else None

    @cached_property
    def wrong_holds(self) -> list[Mask]:
        return wrong_holds(self.attempt, self.residuals, self.goal.target)

    @cached_property
    def needles(self) -> tuple[float, list[Needle]]:
        """What controls with a lower Hamiltonian would gain, and the best of them."""
        last = self.attempt
        found = [
            lower_hamiltonian(last.limits, last.trajectory, last.multipliers, index, sizes)
            for index, sizes in enumerate(last.sizes.expected.y)
        ]
        return sum(gain for gain, _ in found), [each for _, some in found for each in some]

    @cached_property
    def move(self) -> Move | None:
        """A lower point close by, if all else has passed.

        A control loop is spared the search, since each of its steps starts from a new point.
        """
        last = self.attempt
        if not self.is_acceptable or isinstance(self.goal.guess, Shift):
            return None
        x, sizes = last.result.x, last.sizes.scaling.x
        if not (self.goal.accuracy or may_be_stuck(last.layout, last.limits, x, sizes)):
            return None
        doubt = self.doubt if self.goal.accuracy else 0.0
        around = self._neighbourhood()
        found = around.lower_point(CLEARLY * max(doubt, last.tol * last.sizes.scaling.f))
        release(around.nlp, last.smoothed)
        return found

    @property
    def runaways(self) -> list[tuple[str, float]]:
        """The names and values of the variables whose best value seems to be infinite."""
        last = self.attempt
        grown = grown_variables(last.limits, last.result.x[last.layout.statics])
        return self._neighbourhood().runaways(grown) if grown and last.is_feasible else []

    def _neighbourhood(self) -> Neighbourhood:
        last = self.attempt
        return Neighbourhood(last.reloaded(), last.limits, last.result, last.sizes, last.tol)

    @property
    def is_acceptable(self) -> bool:
        """Whether all is verified but the states. On a given mesh, whether the NLP is solved."""
        if not self.is_tight or self.has_outgrown or self.jump or self.attempt.lost_invariants:
            return False
        if any(each.has_blocked_echo for each in self.attempt.knots):
            return False
        if not self.goal.accuracy:
            return True
        verified = self.drift and totals(self.errors)[: Part.STATES].max() <= self.goal.accuracy
        return bool(verified) and not any(each.any() for each in self.wrong_holds)

    @property
    def is_accurate(self) -> bool:
        within = self.is_acceptable and (not self.goal.accuracy or self.error <= self.goal.accuracy)
        return within and not self.is_uneven
