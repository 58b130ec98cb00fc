"""Sequential NLP: solve, estimate the error, refine the mesh, and solve again from there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from discretize.guesses.warm import Seed
from discretize.refinement.hp import refine
from discretize.sequential.mesh_solve import Start
from discretize.sequential.receding import Shift
from discretize.sequential.restarts import Restarts, Round, same_mesh
from discretize.sequential.starts import (
    COLD_ITERATIONS,
    WARM_ITERATIONS,
    Grids,
    Restart,
    ways_to_start,
)
from solvers import Status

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
    answer: Round
    stages: list[Round]
    seconds: dict[str, float]
    reason: str = ""


def on_mesh(restarts: Restarts, grids: Grids, guess: Seed | Shift | None) -> Outcome:
    """Solve on exactly this mesh."""
    tol = restarts.settings.tol
    stage = restarts.first_success(_starts(restarts, grids, guess), tol)
    if stage.status.success and guess is None and stage.attempt.zigzags():
        stage = _smoother(restarts, stage, tol)
    last = stage.attempt
    doubtful = last.sizes.scaling.f > OVERSCALED * abs(last.objective) > 0
    receding = isinstance(guess, Shift) or (guess and guess.shift)
    if stage.status.success and doubtful and not receding:
        start = Start(last.seed, tol, last.estimator.errors()[0].resolved_objective)
        stage = restarts.again(stage, start, tol)
    return _outcome(restarts, stage.status, stage)


def _starts(restarts: Restarts, grids: Grids, guess: Seed | Shift | None) -> Iterator[Restart]:
    if isinstance(guess, Shift):
        if rolled := guess.rolled(restarts.limits, grids):
            yield Restart(grids, Start(barrier=0.0, rolled=rolled), WARM_ITERATIONS)
        guess = guess.seed
    yield from ways_to_start(restarts.limits, grids, Start(guess, 0.0), 0, 0)


def _smoother(restarts: Restarts, stage: Round, tol: float) -> Round:
    """Look for another optimum on the same mesh, by way of a solve that penalises roughness."""
    grids, rough = stage.attempt.layout.grids, Round(stage.attempt)
    restarts.smoothed = True
    stage = restarts.solve(grids, Start(), max(tol, FIRST_TOLERANCE), COLD_ITERATIONS)
    restarts.smoothed = False
    if stage.status.success:
        stage = restarts.solve(grids, Start(stage.attempt.seed, 0.0), tol, WARM_ITERATIONS)
    better = stage.status.success and stage.error < rough.error / CLEARLY_BETTER
    if not better and stage.status is not Status.INTERRUPTED:
        stage.attempt = rough.attempt
    return stage


class Refinement:
    """Refines until the error is within the accuracy, or the budget is spent."""

    def __init__(
        self, restarts: Restarts, budget: Budget, observe: Callable[[Round], None]
    ) -> None:
        self._restarts, self._budget, self._observe = restarts, budget, observe
        self._target = max(budget.accuracy, BEST_ACCURACY)
        share = max(TOLERANCE_SHARE * self._target, TIGHTEST_TOLERANCE)
        self._tight = min(restarts.settings.tol, share)
        self._record, self._idle, self._setbacks, self._repeats = np.inf, 0, 0, 0

    def run(self, grids: Grids, seed: Seed | None) -> Outcome:
        restarts = self._restarts
        restarts.smoothed = True
        try:
            return self._loop(grids, seed)
        except KeyboardInterrupt:  # between two solves
            if not restarts.stages:
                raise
            return _outcome(restarts, Status.INTERRUPTED, restarts.stages[-1])

    def _loop(self, grids: Grids, seed: Seed | None) -> Outcome:
        restarts, tight = self._restarts, self._tight
        tol = tight if seed and seed.multipliers else max(tight, FIRST_TOLERANCE)
        stage, best = self._solve(grids, Start(seed, tight), tol), None
        while stage.status.success:
            last = stage.attempt
            stage.known_errors = last.estimator.errors()
            if self._too_loose(stage):
                stage = self._solve(last.layout.grids, self._start(stage), tight)
                continue
            if stage.error <= self._target:
                stage.known_errors = last.fine_errors
            self._observe(stage)
            if stage.error <= self._budget.accuracy:
                return _outcome(restarts, stage.status, stage)
            best = stage if best is None or stage.error < best.error else best
            grids = self._next_grids(stage)
            if reason := self._spent(stage, grids):
                return _outcome(restarts, Status.INACCURATE, best, reason)
            loose = min(FIRST_TOLERANCE, TOLERANCE_SHARE**2 * stage.error)
            tol = tight if stage.error < NEARLY * self._target else max(tight, loose)
            stage = self._solve(grids, self._start(stage), tol)
        if best is None or stage.status not in (Status.STALLED, Status.EVALUATION_ERROR):
            return _outcome(restarts, stage.status, stage)
        reason = f"the solve on a finer mesh ended as {stage.status!r}"
        return _outcome(restarts, Status.INACCURATE, best, reason)

    def _too_loose(self, stage: Round) -> bool:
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

    def _solve(self, grids: Grids, start: Start, tol: float) -> Round:
        restarts, done = self._restarts, len(self._restarts.stages)
        finer = min(1 if done else 2, max(0, self._budget.meshes - done - 2))
        return restarts.first_success(
            ways_to_start(restarts.limits, grids, start, finer, self._budget.nodes), tol
        )

    def _start(self, stage: Round) -> Start:
        last, violation = stage.attempt, max(each.violation.max() for each in stage.errors)
        seed = last.seed if stage.error < WILD else replace(last.seed, expected=None)
        barrier = max(BARRIER_SHARE * stage.error, violation, self._tight)
        return Start(seed, barrier, stage.errors[0].resolved_objective)

    def _next_grids(self, stage: Round) -> Grids:
        # Merging only while every mesh sets a record cannot cycle.
        progress = stage.error < self._record / 2
        self._record, self._idle = (stage.error, 0) if progress else (self._record, self._idle + 1)
        self._setbacks += not progress
        last, target = stage.attempt, self._target / len(stage.errors)
        return tuple(
            refine(track, stage.errors[i], last.estimator.magnitudes(i)[1], target, self._setbacks)
            for i, track in enumerate(last.trajectory.tracks)
        )

    def _spent(self, stage: Round, grids: Grids) -> str:
        """Why refinement must stop, or nothing."""
        if stage.error <= BEST_ACCURACY or same_mesh(grids, stage.attempt.layout.grids):
            return "round-off limits the accuracy"
        if len(self._restarts.stages) >= self._budget.meshes:
            return f"max_meshes={self._budget.meshes} was reached"
        if sum(each.size for each in grids) > self._budget.nodes:
            return f"the next mesh would pass max_nodes={self._budget.nodes}"
        stuck = self._idle >= PATIENCE
        return f"the last {PATIENCE} meshes did not reduce the error" if stuck else ""


def _outcome(restarts: Restarts, status: Status, answer: Round, reason: str = "") -> Outcome:
    rest = perf_counter() - restarts.started - sum(restarts.seconds.values())
    seconds = {**restarts.seconds, "refinement" if restarts.smoothed else "other": rest}
    return Outcome(status, answer, restarts.stages, seconds, reason)
