"""Sequential NLP: solve, estimate the error, change the mesh, and solve again from there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from discretize.guesses.warm import Seed
from discretize.mesh.knots import Knots
from discretize.refinement.errors import Errors
from discretize.refinement.hp import refine
from discretize.refinement.structure import find_knots, with_needles
from discretize.sequential.acceptance import (
    BEST_ACCURACY,
    CLEARLY,
    TOLERANCE_SHARE,
    Acceptance,
    Repeat,
)
from discretize.sequential.arcs import Arcs, Jump, same_structure, unfollowed, with_regrets
from discretize.sequential.first_mesh import Grids, with_known_knots
from discretize.sequential.mesh_solve import Start
from discretize.sequential.outcome import Outcome, concluded
from discretize.sequential.restarts import DEAD_ENDS, LIMITS, Restarts, Round, same_mesh
from discretize.sequential.starts import WARM_ITERATIONS, Restart, ways_to_start
from solvers import Status

FIRST_TOLERANCE = 1e-6  # the first mesh is only a guide to the second
MANY_KNOTS = 100  # unless the data call for so many, when it is likely to be the last
NEARLY = 1e3  # times the accuracy: from here the next mesh may be the last
# The barrier parameter to resume from is a share of the error. A violated limit on the states
# asks for all of it: its multipliers have to move to nodes that are new.
BARRIER_SHARE = 0.1
DISTANT_BARRIER = 1e-4
RESOLVED = 0.03  # a larger error in the dynamics leaves the solution's structure in doubt
# Such an error on a refined mesh suggests that the controls gain from the scheme's own error. From
# then on their roughness costs so many times as much.
SPURIOUS, STIFF = 1e-2, 100.0
PATIENCE = 8  # meshes in a row that do not halve the error
EXTRA_MESHES = 3  # after an answer has passed
JUMP_PATIENCE = 2  # such meshes, where the model jumps and the error is still large
BRIEF_ARC = 0.02  # of the accuracy: an arc that gains so little may still move the states
MOST_DESCENTS = 8  # by distant controls, which go on for ever where the best control chatters
KNOT_ITERATIONS = 80
GROWTH = 8  # times the nodes that the known knots need


@dataclass(frozen=True)
class Budget:
    """The accuracy to refine to, and what may be spent on it.

    If it is `elastic`, the nodes may also be a few times those that the known knots need.
    """

    accuracy: float
    meshes: int
    nodes: int
    elastic: bool = False


class Refinement:
    """Refines until the error is within the accuracy, or the budget is spent."""

    def __init__(
        self, restarts: Restarts, budget: Budget, observe: Callable[[Round], None]
    ) -> None:
        self._restarts, self._budget, self._observe = restarts, budget, observe
        self._acceptance, self._arcs = Acceptance(restarts, budget.accuracy), Arcs()
        self._target, self._record = self._acceptance.target, np.inf
        self._idle = self._setbacks = self._descents = self._evasions = 0
        self._best: Round | None = None
        self._passed: Round | None = None

    def run(self, grids: Grids, seed: Seed | None) -> Outcome:
        restarts = self._restarts
        restarts.smoothed = True
        try:
            return self._loop(self._first(grids, seed))
        except KeyboardInterrupt:  # between two solves
            if not restarts.stages:
                raise
            return concluded(restarts, Status.INTERRUPTED, self._best or restarts.stages[-1])

    def _loop(self, stage: Round) -> Outcome:
        model, jump, suspect = self._restarts.limits.model, None, None
        while stage.status.success:
            # Estimate the error, and find the knots that the solution calls for.
            stage.known_errors = stage.known_errors or _estimate(stage)
            knots, needed = self._knots(stage)
            jump = unfollowed(stage.attempt, knots)
            if jump and not model.phases[jump.phase].branches.timed[jump.function]:
                suspect = jump

            # If it looks accurate, look closer. The solver may be what errs, or stand in a dip.
            settled = same_structure(stage.attempt.layout.grids, knots)
            if self._best is None or (stage.error <= self._best.error and not jump):
                self._best = stage
            if again := settled and (self._repeated(stage) or self._distant(stage)):
                if again.status.success and self._best is stage:
                    self._best = None  # it has been superseded
                stage = again
                continue
            self._observe(stage)
            if self._passed and self._acceptance.is_clearly_lower(stage, self._passed):
                self._passed = None
            if settled and stage.error <= self._budget.accuracy:
                self._passed = stage
                return self._concluded(stage, jump)

            # An answer that lacks only optional knots is kept, while they are given a chance.
            if not (settled or needed or self._passed) and self._acceptance.passes(stage):
                self._passed, self._idle = stage, PATIENCE - EXTRA_MESHES

            # Refine, and solve again from here.
            grids = self._refined(stage, knots)
            if suspect and self._idle >= JUMP_PATIENCE and stage.error > RESOLVED:
                return self._concluded(stage, suspect, "")
            if reason := self._spent(stage, grids):
                return self._concluded(stage, jump, reason)
            stage = self._next(stage, grids)
        return self._concluded(stage, jump)

    def _concluded(self, stage: Round, jump: Jump | None, reason: str | None = None) -> Outcome:
        """End at a solve that has passed or failed, or else for a `reason`.

        Unless a failure is a verdict on the problem, an earlier solve is better.
        """
        restarts, status = self._restarts, stage.status
        if passed := self._passed:
            verified = passed.attempt.tol < restarts.settings.tol  # we asked for more than it
            return concluded(restarts, Status.OPTIMAL if verified else passed.status, passed)
        if self._best is None or (status in (Status.INFEASIBLE, Status.UNBOUNDED) and not jump):
            return concluded(restarts, status, stage)
        if reason is None and (status in LIMITS or not restarts.iterations_left()):
            status = status if status in LIMITS else Status.ITERATION_LIMIT
            return concluded(restarts, status, self._best)
        if reason is None:
            reason = f"the solve on a finer mesh ended as {status!r}"
        return concluded(restarts, Status.INACCURATE, self._best, reason, jump)

    def _first(self, grids: Grids, seed: Seed | None) -> Round:
        restarts, limits = self._restarts, self._restarts.limits
        solved = bool(seed and seed.multipliers)
        tight = self._acceptance.tolerance
        start, tol = Start(seed, tight), tight if solved else max(tight, FIRST_TOLERANCE)
        if (
            seed
            and seed.expected
            and seed.multipliers
            and seed.matches(limits.model)
            and any(a.knots.moving for a in grids)
        ):
            # The seed's own structure is likely to hold still.
            guess, knots = replace(seed.trajectory, p=limits.p), []
            for index, (phase, sizes) in enumerate(
                zip(limits.model.phases, seed.expected.y, strict=True)
            ):
                kept = np.zeros(
                    (guess.tracks[index].grid.knots.size + 1, phase.ny + phase.ng), bool
                )
                knots.append(find_knots(limits, guess, seed.multipliers, index, sizes, kept, False))
            if (stage := self._try(_knotted(grids, knots), start, tol)).status.success:
                return stage
        grids = with_known_knots(limits, grids, seed, exact=False)
        if sum(each.knots.size for each in grids) > MANY_KNOTS:
            tol = tight
        if self._budget.elastic:
            nodes = GROWTH * sum(each.knots.size * each.scheme.degrees[0] for each in grids)
            self._budget = replace(self._budget, nodes=max(self._budget.nodes, nodes))
        if limits.model.has_moving_jumps:
            # Blind to the jumps, the solver may stall. Its last iterate still shows their order.
            stage = self._try(grids, start, tol)
            if not stage.status.success and np.isfinite(stage.attempt.objective):
                knotted = _knotted(grids, self._arcs.events(stage.attempt))
                stage = self._try(knotted, Start(stage.attempt.seed), tol)
            if stage.status.success:
                return stage
        return (
            self._solve(grids, start, tol)
            if restarts.iterations_left() or not restarts.stages
            else stage
        )

    def _knots(self, stage: Round) -> tuple[list[Knots], bool]:
        """The knots for the next mesh, and whether the answer cannot be right without them."""
        if max(each.local.max() for each in stage.errors) > RESOLVED:
            return self._arcs.events(stage.attempt), True
        matters = sum(each.lasting.sum() for each in stage.errors) > self._target
        share = (
            max(self._target / 2, stage.error / CLEARLY) if matters else self._target * BRIEF_ARC
        )
        objective = stage.errors[0].objective_size
        return self._arcs.propose(stage.attempt, objective, share, stage.error / self._target)

    def _repeated(self, stage: Round) -> Round | None:
        """Look closer at what may be the answer, and solve it again if the solver errs."""
        last, restarts = stage.attempt, self._restarts
        repeat, tol = self._acceptance.review(stage), self._acceptance.tolerance
        if repeat in (Repeat.TIGHTEST, Repeat.WEIGHTED):
            restarts.weighted |= repeat is Repeat.WEIGHTED
            objective = stage.errors[0].resolved_objective
            return restarts.again(stage, Start(last.seed, last.tol, objective), tol)
        return self._solve(last.layout.grids, self._start(stage), tol) if repeat else None

    def _distant(self, stage: Round) -> Round | None:
        """Start again from controls with a lower Hamiltonian, if that leads to a better optimum."""
        last, restarts = stage.attempt, self._restarts
        gain, needles = self._acceptance.needles(stage)
        if not needles or self._descents >= MOST_DESCENTS:
            return None
        start = Start(replace(last.seed, needles=tuple(needles), expected=None), DISTANT_BARRIER)
        knots = [
            with_needles(last.limits, last.trajectory, i, needles)
            for i in range(len(last.layout.grids))
        ]
        grids = _knotted(last.layout.grids, knots)
        other = self._try(grids, start, last.tol)
        goal = last.objective - self._acceptance.doubt(stage)
        unfinished = other.status in DEAD_ENDS and other.attempt.misfit < last.tol**0.5
        if unfinished and other.attempt.objective < goal:
            grids = _knotted(other.attempt.layout.grids, self._arcs.events(other.attempt))
            other = self._try(grids, Start(other.attempt.seed, near=True), last.tol)
        if other.status in LIMITS or other.status is Status.UNBOUNDED:
            return other
        if other.status.success and other.attempt.objective < goal:
            self._best, self._record, self._descents = None, np.inf, self._descents + 1
            self._arcs, self._passed, self._acceptance.unsettled = Arcs(), None, ""
            return other
        self._acceptance.futile_gain = gain
        restarts.withdraw(stage)
        return None

    def _refined(self, stage: Round, knots: list[Knots]) -> Grids:
        # Stop merging after the first mesh that fails to halve the error, so that merges and
        # splits cannot alternate.
        progress = stage.error < self._record / 2 and not self._passed
        self._record, self._idle = (stage.error, 0) if progress else (self._record, self._idle + 1)
        self._setbacks += not progress
        refined = len(self._restarts.stages) > 1 and (stage.error > RESOLVED or not progress)
        if refined and max(each.local.max() for each in stage.errors) > SPURIOUS:
            self._restarts.stiffness = STIFF
        own = stage.attempt.layout.grids
        if any(a.knots.is_free.any() for a in own) and not any(a.is_free.any() for a in knots):
            self._record = np.inf  # without its knots, the mesh starts from a larger error
        violated = max(each.trespass.max() for each in stage.errors) >= stage.error
        self._evasions += violated and not progress
        return self._meshes(stage, knots)

    def _meshes(self, stage: Round, knots: list[Knots]) -> Grids:
        last, target, grids = stage.attempt, self._target / len(stage.errors), []
        for index, (track, new) in enumerate(zip(last.trajectory.tracks, knots, strict=True)):
            # New knots should cure the errors beside them, unless they hop over a limit again.
            errors, beside = stage.errors[index], track.grid.beside(new)
            hopping = (errors.trespass >= errors.by_interval) & bool(self._setbacks)
            errors = errors.without(beside & ~hopping)
            ranges = last.estimator.magnitudes(index)[1]
            grids.append(refine(track, errors, ranges, target, not self._setbacks, self._evasions))
        return _knotted(tuple(grids), knots)

    def _spent(self, stage: Round, grids: Grids) -> str:
        """Why refinement must stop, or nothing."""
        if unsettled := self._acceptance.unsettled:
            return f"{unsettled} does not settle however tightly the problem is solved"
        if self._arcs.unsettled:
            return "the model's jumps keep changing their order"
        if same_mesh(grids, stage.attempt.layout.grids) or (
            self._budget.accuracy < stage.error <= BEST_ACCURACY
        ):
            return "round-off limits the accuracy"
        if len(self._restarts.stages) >= self._budget.meshes:
            return f"max_meshes={self._budget.meshes} was reached"
        if sum(each.size for each in grids) > self._budget.nodes:
            return f"the next mesh would pass max_nodes={self._budget.nodes}"
        stuck = self._idle >= PATIENCE
        return f"the last {PATIENCE} meshes did not reduce the error" if stuck else ""

    def _next(self, stage: Round, grids: Grids) -> Round:
        """Solve on the next mesh. Found knots that lead nowhere give way to fewer."""
        loose = min(FIRST_TOLERANCE, TOLERANCE_SHARE**2 * stage.error)
        tol = max(self._acceptance.tolerance, loose * (stage.error >= NEARLY * self._target))
        own = [each.knots for each in stage.attempt.layout.grids]
        while any(each.knots.is_free.any() for each in grids):
            following = self._try(grids, self._start(stage), tol)
            changed = not same_structure(grids, own)
            if following.status.success and changed:
                following.known_errors = _estimate(following)
            worse = following.known_errors and following.error > CLEARLY * stage.error
            if (following.status.success and not worse) or following.status in LIMITS:
                return following
            self._arcs.failed()
            grids = self._meshes(stage, own if changed else self._arcs.events(stage.attempt))
        start = self._start(stage)
        if self._passed:
            return self._try(grids, start, tol)
        return self._solve(grids, start, tol)

    def _try(self, grids: Grids, start: Start, tol: float) -> Round:
        """Solve from this start alone, and briefly."""
        cap = (
            KNOT_ITERATIONS if any(each.knots.is_free.any() for each in grids) else WARM_ITERATIONS
        )
        return self._restarts.first_success(iter([Restart(grids, start, cap)]), tol, persist=False)

    def _solve(self, grids: Grids, start: Start, tol: float) -> Round:
        restarts, done = self._restarts, len(self._restarts.stages)
        finer = min(1 if self._best else 2, max(0, self._budget.meshes - done - 2))
        ways = ways_to_start(
            restarts.limits, grids, start, restarts.deadline, finer, self._budget.nodes
        )
        return restarts.first_success(ways, tol)

    def _start(self, stage: Round) -> Start:
        last, errors = stage.attempt, stage.errors
        # A control's brief violation says little of how far the solution has to move.
        error = max(sum(a.lasting.sum() for a in errors), *(a.local.max() for a in errors))
        barrier = max(
            BARRIER_SHARE * error, *(a.trespass.max() for a in errors), self._acceptance.tolerance
        )
        return Start(last.seed, barrier, errors[0].resolved_objective)


def _estimate(stage: Round) -> list[Errors]:
    return with_regrets(stage.attempt, stage.attempt.errors)


def _knotted(grids: Grids, knots: list[Knots]) -> Grids:
    pairs = zip(grids, knots, strict=True)
    return tuple(a if a.knots.key == b.key else a.with_knots(b) for a, b in pairs)
