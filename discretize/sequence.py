"""Sequential NLP: solve, estimate the error, refine the mesh, and solve again from there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from discretize.attempt import Start
from discretize.campaign import Campaign, Stage, same_mesh
from discretize.ladder import COLD_ITERATIONS, WARM_ITERATIONS, Grids, Rung, ladder
from discretize.receding import Shift
from discretize.refinement import refine
from discretize.transfer import Seed
from solvers.result import Status

FIRST_TOLERANCE = 1e-6  # the first mesh is only a guide to the second
TOLERANCE_SHARE = 1e-2  # of the error expected
TIGHTEST_TOLERANCE = 1e-11
BEST_ACCURACY = 1e-11  # below this, round-off decides the estimates
NEARLY = 1e3  # times the accuracy: from here the next mesh may be the last
# The barrier parameter to resume from is a share of the error. A violated constraint asks for
# all of it: its multipliers have to move to nodes that are new.
BARRIER_SHARE = 0.1
WILD = 100.0  # an error so large that the sizes of the variables must have been misjudged
PATIENCE = 8  # meshes in a row that do not halve the error
MOST_REPEATS = 3  # of a mesh whose error may be the solver's
CLEARLY_BETTER = 3.0
OVERSCALED = 1e3  # an objective this much smaller than assumed was not solved to its tolerance


@dataclass(frozen=True)
class Budget:
    """The accuracy to refine to, and what may be spent on it."""

    accuracy: float
    meshes: int
    nodes: int


@dataclass(frozen=True)
class Outcome:
    """How a whole solve ended. `reason` says why refinement stopped short, if it did."""

    status: Status
    answer: Stage
    stages: list[Stage]
    seconds: dict[str, float]
    reason: str = ""


def on_mesh(campaign: Campaign, grids: Grids, guess: Seed | Shift | None) -> Outcome:
    """Solve on exactly this mesh."""
    tol = campaign.settings.tol
    stage = campaign.climb(_rungs(campaign, grids, guess), tol)
    if stage.status.success and guess is None and stage.attempt.zigzags():
        stage = _smoother(campaign, stage, tol)
    last = stage.attempt
    doubtful = last.sizes.scaling.f > OVERSCALED * abs(last.objective) > 0
    receding = isinstance(guess, Shift) or (guess and guess.shift)
    if stage.status.success and doubtful and not receding:
        start = Start(last.seed, tol, last.estimator.errors()[0].resolved_objective)
        stage = campaign.again(stage, start, tol)
    return _outcome(campaign, stage.status, stage)


def _rungs(campaign: Campaign, grids: Grids, guess: Seed | Shift | None) -> Iterator[Rung]:
    if isinstance(guess, Shift):
        if rolled := guess.rolled(campaign.limits, grids):
            yield Rung(grids, Start(barrier=0.0, rolled=rolled), WARM_ITERATIONS)
        guess = guess.seed
    yield from ladder(campaign.limits, grids, Start(guess, 0.0), 0, 0)


def _smoother(campaign: Campaign, stage: Stage, tol: float) -> Stage:
    """Look for another optimum on the same mesh, by way of a solve that penalises roughness."""
    grids, rough = stage.attempt.plan.grids, Stage(stage.attempt)
    campaign.smoothed = True
    stage = campaign.solve(grids, Start(), max(tol, FIRST_TOLERANCE), COLD_ITERATIONS)
    campaign.smoothed = False
    if stage.status.success:
        stage = campaign.solve(grids, Start(stage.attempt.seed, 0.0), tol, WARM_ITERATIONS)
    better = stage.status.success and stage.error < rough.error / CLEARLY_BETTER
    if not better and stage.status is not Status.INTERRUPTED:
        stage.attempt = rough.attempt
    return stage


class Refinement:
    """Refines until the error is within the accuracy, or the budget is spent."""

    def __init__(
        self, campaign: Campaign, budget: Budget, observe: Callable[[Stage], None]
    ) -> None:
        self._campaign, self._budget, self._observe = campaign, budget, observe
        self._target = max(budget.accuracy, BEST_ACCURACY)
        share = max(TOLERANCE_SHARE * self._target, TIGHTEST_TOLERANCE)
        self._tight = min(campaign.settings.tol, share)
        self._record, self._idle, self._setbacks, self._repeats = np.inf, 0, 0, 0

    def run(self, grids: Grids, seed: Seed | None) -> Outcome:
        campaign = self._campaign
        campaign.smoothed = True
        try:
            return self._loop(grids, seed)
        except KeyboardInterrupt:  # between two solves
            if not campaign.stages:
                raise
            return _outcome(campaign, Status.INTERRUPTED, campaign.stages[-1])

    def _loop(self, grids: Grids, seed: Seed | None) -> Outcome:
        campaign, tight = self._campaign, self._tight
        tol = tight if seed and seed.multipliers else max(tight, FIRST_TOLERANCE)
        stage, best = self._solve(grids, Start(seed, tight), tol), None
        while stage.status.success:
            last = stage.attempt
            stage.known_errors = last.estimator.errors()
            if self._too_loose(stage):
                stage = self._solve(last.plan.grids, self._start(stage), tight)
                continue
            if stage.error <= self._target:
                stage.known_errors = last.fine_errors
            self._observe(stage)
            if stage.error <= self._budget.accuracy:
                return _outcome(campaign, stage.status, stage)
            best = stage if best is None or stage.error < best.error else best
            grids = self._next_grids(stage)
            if reason := self._spent(stage, grids):
                return _outcome(campaign, Status.INACCURATE, best, reason)
            loose = min(FIRST_TOLERANCE, TOLERANCE_SHARE**2 * stage.error)
            tol = tight if stage.error < NEARLY * self._target else max(tight, loose)
            stage = self._solve(grids, self._start(stage), tol)
        if best is None or stage.status not in (Status.STALLED, Status.EVALUATION_ERROR):
            return _outcome(campaign, stage.status, stage)
        reason = f"the solve on a finer mesh ended as {stage.status!r}"
        return _outcome(campaign, Status.INACCURATE, best, reason)

    def _too_loose(self, stage: Stage) -> bool:
        """Whether to solve this mesh again: it may be the last, or the solve is what errs."""
        last = stage.attempt
        if stage.error <= self._target:
            return last.tol > self._tight
        size = stage.errors[0].resolved_objective or abs(last.objective)
        unit = last.sizes.scaling.f
        if self._repeats >= MOST_REPEATS or not 0 < stage.error * size < last.tol * unit:
            return False
        self._repeats += 1
        return True

    def _solve(self, grids: Grids, start: Start, tol: float) -> Stage:
        campaign, done = self._campaign, len(self._campaign.stages)
        finer = min(1 if done else 2, max(0, self._budget.meshes - done - 2))
        return campaign.climb(ladder(campaign.limits, grids, start, finer, self._budget.nodes), tol)

    def _start(self, stage: Stage) -> Start:
        last, violation = stage.attempt, max(each.violation.max() for each in stage.errors)
        seed = last.seed if stage.error < WILD else replace(last.seed, expected=None)
        barrier = max(BARRIER_SHARE * stage.error, violation, self._tight)
        return Start(seed, barrier, stage.errors[0].resolved_objective)

    def _next_grids(self, stage: Stage) -> Grids:
        # Merging only while every mesh sets a record cannot cycle.
        progress = stage.error < self._record / 2
        self._record, self._idle = (stage.error, 0) if progress else (self._record, self._idle + 1)
        self._setbacks += not progress
        last, target = stage.attempt, self._target / len(stage.errors)
        return tuple(
            refine(track, stage.errors[i], last.estimator.magnitudes(i)[1], target, self._setbacks)
            for i, track in enumerate(last.trajectory.tracks)
        )

    def _spent(self, stage: Stage, grids: Grids) -> str:
        """Why refinement must stop, or nothing."""
        if stage.error <= BEST_ACCURACY or same_mesh(grids, stage.attempt.plan.grids):
            return "round-off limits the accuracy"
        if len(self._campaign.stages) >= self._budget.meshes:
            return f"max_meshes={self._budget.meshes} was reached"
        if sum(each.size for each in grids) > self._budget.nodes:
            return f"the next mesh would pass max_nodes={self._budget.nodes}"
        stuck = self._idle >= PATIENCE
        return f"the last {PATIENCE} meshes did not reduce the error" if stuck else ""


def _outcome(campaign: Campaign, status: Status, answer: Stage, reason: str = "") -> Outcome:
    rest = perf_counter() - campaign.started - sum(campaign.seconds.values())
    seconds = {**campaign.seconds, "refinement" if campaign.smoothed else "other": rest}
    return Outcome(status, answer, campaign.stages, seconds, reason)
