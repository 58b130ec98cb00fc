"""Sequential NLP: solve, estimate the error, refine the mesh, and solve again from there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from discretize.angles import unwound
from discretize.attempt import Attempt, Start, attempt
from discretize.errors import Errors
from discretize.grid import Grid
from discretize.limits import Limits
from discretize.refinement import refine
from discretize.transfer import Seed
from solvers.result import Status
from solvers.settings import Settings

FIRST_TOLERANCE = 1e-5  # the first mesh is only a guide to the second
TOLERANCE_SHARE = 1e-2  # of the error expected
TIGHTEST_TOLERANCE = 1e-11
BEST_ACCURACY = 1e-11  # below this, round-off decides the estimates
UNWOUND_BARRIER = 1e-5
# The barrier parameter to resume from is a share of the error. A violated constraint asks for
# more: its multipliers have to move to nodes that are new.
BARRIER_SHARE = 1e-2
VIOLATION_SHARE = 1.0
WILD = 100.0  # an error so large that the sizes of the variables must have been misjudged
PATIENCE = 8  # meshes in a row that do not halve the error
FINER = 3  # times as many intervals, after a failure
WARM_ITERATIONS = 150  # before another way to start is tried
COLD_ITERATIONS = 600
CLEARLY_BETTER = 3.0
OVERSCALED = 1e3  # an objective this much smaller than assumed was not solved to its tolerance

FINAL = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


@dataclass(frozen=True)
class Budget:
    """The accuracy to refine to, and what may be spent on it."""

    accuracy: float
    meshes: int
    nodes: int


@dataclass
class Stage:
    """One mesh of a solve: its last attempt, and the work of all of them."""

    attempt: Attempt
    iterations: int
    seconds: float
    known_errors: list[Errors] | None = None

    @property
    def errors(self) -> list[Errors]:
        return self.known_errors or self.attempt.fine_errors

    @property
    def error(self) -> float:
        lasting = float(sum(each.lasting.sum() for each in self.errors))
        return max(lasting, *(each.largest for each in self.errors))


@dataclass(frozen=True)
class Outcome:
    """How a whole solve ended. `reason` says why refinement stopped short, if it did."""

    status: Status
    answer: Stage
    stages: list[Stage]
    seconds: dict[str, float]
    reason: str = ""


class Sequence:
    """The solves that make up one call of `solve`, under its limits on iterations and time."""

    def __init__(
        self, limits: Limits, settings: Settings, started: float, observe: Callable[[Stage], None]
    ) -> None:
        self._limits, self._settings, self._observe = limits, settings, observe
        self._started = started
        self._stages: list[Stage] = []
        self._seconds: dict[str, float] = {}
        self._smoothed = False

    def on_mesh(self, grids: tuple[Grid, ...], seed: Seed | None) -> Outcome:
        """Solve on exactly this mesh."""
        tol = self._settings.tol
        stage = self._first_success(((grids, each) for each in self._starts(seed, 0.0)), tol)
        if stage.attempt.result.success and seed is None and stage.attempt.zigzags():
            stage = self._smoother(stage, tol)
        last = stage.attempt
        if last.result.success and last.sizes.scaling.f > OVERSCALED * last.sizes.of_objective(
            last.objective
        ):
            stage = self._improved(stage, Start(last.seed, tol), tol)
        return self._outcome(stage.attempt.result.status, stage)

    def _smoother(self, stage: Stage, tol: float) -> Stage:
        """Look for another optimum on the same mesh, by way of a solve that penalises roughness."""
        grids, rough = stage.attempt.plan.grids, stage.attempt
        self._smoothed = True
        stage = self._solve(grids, Start(), max(tol, FIRST_TOLERANCE), COLD_ITERATIONS)
        self._smoothed = False
        if stage.attempt.result.success:
            stage = self._solve(grids, Start(stage.attempt.seed, 0.0), tol, WARM_ITERATIONS)
        status = stage.attempt.result.status
        better = status.success and stage.error < Stage(rough, 0, 0.0).error / CLEARLY_BETTER
        if not better and status is not Status.INTERRUPTED:
            stage.attempt = rough
        return stage

    def to_accuracy(self, grids: tuple[Grid, ...], seed: Seed | None, budget: Budget) -> Outcome:
        """Refine until the error is within the accuracy, or the budget is spent."""
        self._smoothed = True
        try:
            return self._refine(grids, seed, budget)
        except KeyboardInterrupt:  # between two solves
            if not self._stages:
                raise
            return self._outcome(Status.INTERRUPTED, self._stages[-1])

    def _refine(self, grids: tuple[Grid, ...], seed: Seed | None, budget: Budget) -> Outcome:
        target = max(budget.accuracy, BEST_ACCURACY)
        tight = min(self._settings.tol, max(TOLERANCE_SHARE * target, TIGHTEST_TOLERANCE))
        tol = tight if seed and seed.multipliers else max(tight, FIRST_TOLERANCE)
        stage = self._first_success(self._ladder(grids, seed, tight, budget), tol)
        best, record, idle, setbacks = None, np.inf, 0, 0
        while stage.attempt.result.success:
            last = stage.attempt
            stage.known_errors = last.estimator.errors()
            if stage.error <= target and tol <= tight:
                stage.known_errors = last.fine_errors
                if stage.error <= budget.accuracy:
                    self._observe(stage)
                    return self._outcome(last.result.status, stage)
            best = stage if best is None or stage.error < best.error else best
            if stage.error <= target and tol > tight:
                grids, barrier = last.plan.grids, tight
            else:
                self._observe(stage)
                # Merging only on a new record cannot cycle: there are only so many halvings.
                progress = stage.error < record / 2
                record, idle = (stage.error, 0) if progress else (record, idle + 1)
                setbacks += not progress
                grids = self._next_grids(stage, target, setbacks, progress and not setbacks)
                if reason := self._spent(stage, grids, budget, idle):
                    return self._outcome(Status.INACCURATE, best, reason)
                violation = max(each.violation.max() for each in stage.errors)
                barrier = max(BARRIER_SHARE * stage.error, VIOLATION_SHARE * violation, tight)
            tol = min(FIRST_TOLERANCE, TOLERANCE_SHARE**2 * stage.error)
            tol = tight if stage.error < 1e3 * target else max(tight, tol)
            seed = last.seed if stage.error < WILD else replace(last.seed, expected=None)
            stage = self._first_success(self._ladder(grids, seed, barrier, budget), tol)
        status = stage.attempt.result.status
        if best is None or status in (*FINAL, Status.INFEASIBLE, Status.UNBOUNDED):
            return self._outcome(status, stage)
        return self._outcome(
            Status.INACCURATE, best, f"the solve on a finer mesh ended as {status!r}"
        )

    def _next_grids(
        self, stage: Stage, target: float, setbacks: int, coarsen: bool
    ) -> tuple[Grid, ...]:
        last, target = stage.attempt, target / len(stage.errors)
        return tuple(
            refine(track, errors, last.estimator.magnitudes(i)[1], target, setbacks, coarsen)
            for i, (track, errors) in enumerate(
                zip(last.trajectory.tracks, stage.errors, strict=True)
            )
        )

    def _spent(self, stage: Stage, grids: tuple[Grid, ...], budget: Budget, idle: int) -> str:
        """Why refinement must stop, or nothing."""
        if stage.error <= BEST_ACCURACY or _same(grids, stage.attempt.plan.grids):
            return "round-off limits the accuracy"
        if len(self._stages) >= budget.meshes:
            return f"max_meshes={budget.meshes} was reached"
        if sum(each.size for each in grids) > budget.nodes:
            return f"the next mesh would pass max_nodes={budget.nodes}"
        return f"the last {PATIENCE} meshes did not reduce the error" if idle >= PATIENCE else ""

    @staticmethod
    def _starts(seed: Seed | None, barrier: float) -> list[Start]:
        """The ways to start on one mesh, the most hopeful first."""
        if seed is None:
            return [Start()]
        return [*([Start(seed, barrier)] if seed.multipliers else []), Start(seed), Start()]

    def _ladder(
        self, grids: tuple[Grid, ...], seed: Seed | None, barrier: float, budget: Budget
    ) -> Iterator[tuple[tuple[Grid, ...], Start]]:
        """Each way to start on this mesh, and then finer meshes: a coarse one may be infeasible."""
        for start in self._starts(seed, barrier):
            yield grids, start
        for _ in range(1 if len(self._stages) > 1 else 2):
            grids = tuple(_finer(each) for each in grids)
            if (
                sum(each.size for each in grids) > budget.nodes
                or len(self._stages) >= budget.meshes
            ):
                return
            yield grids, Start(seed)

    def _first_success(self, tries: Iterator[tuple[tuple[Grid, ...], Start]], tol: float) -> Stage:
        following = next(tries, None)
        infeasible = None
        while following is not None:
            (grids, start), following = following, next(tries, None)
            cap = COLD_ITERATIONS if start.barrier is None else WARM_ITERATIONS
            stage = self._solve(grids, start, tol, cap if following else None)
            status = stage.attempt.result.status
            if status.success or (status in FINAL and not self._may_go_on(status)):
                break
            infeasible = stage.attempt if status is Status.INFEASIBLE else infeasible
        if infeasible and status in (Status.STALLED, Status.ITERATION_LIMIT):
            stage.attempt = infeasible  # the clearer verdict, which nothing has overturned
        if status.success and (seed := unwound(stage.attempt)):
            stage = self._improved(stage, Start(seed, UNWOUND_BARRIER), tol)
        return stage

    def _improved(self, stage: Stage, start: Start, tol: float) -> Stage:
        """Solve again on the same mesh, and keep the earlier success if this fails."""
        again = self._solve(stage.attempt.plan.grids, start, tol, WARM_ITERATIONS)
        if (
            not again.attempt.result.success
            and again.attempt.result.status is not Status.INTERRUPTED
        ):
            again.attempt = stage.attempt
        return again

    def _may_go_on(self, status: Status) -> bool:
        return status is Status.ITERATION_LIMIT and self._iterations_left() > 0

    def _iterations_left(self) -> int:
        return self._settings.max_iterations - sum(each.iterations for each in self._stages)

    def _solve(self, grids: tuple[Grid, ...], start: Start, tol: float, cap: int | None) -> Stage:
        left, limit = self._iterations_left(), self._settings.time_limit
        settings = replace(
            self._settings,
            tol=tol,
            max_iterations=min(left, cap or left),
            time_limit=limit and max(0.0, limit - (perf_counter() - self._started)),
        )
        last = attempt(self._limits, grids, start, settings, self._smoothed)
        stage = Stage(last, last.result.iterations, last.seconds)
        if self._stages and _same(grids, self._stages[-1].attempt.plan.grids):
            before = self._stages.pop()
            stage.iterations += before.iterations
            stage.seconds += before.seconds
        self._stages.append(stage)
        spent = {"transcription": last.seconds - sum(last.result.seconds.values())}
        for name, seconds in {**spent, **last.result.seconds}.items():
            self._seconds[name] = self._seconds.get(name, 0.0) + seconds
        return stage

    def _outcome(self, status: Status, answer: Stage, reason: str = "") -> Outcome:
        seconds = dict(self._seconds)
        seconds["refinement" if self._smoothed else "other"] = (
            perf_counter() - self._started - sum(seconds.values())
        )
        return Outcome(status, answer, self._stages, seconds, reason)


def _same(a: tuple[Grid, ...], b: tuple[Grid, ...]) -> bool:
    return [each.key for each in a] == [each.key for each in b]


def _finer(grid: Grid) -> Grid:
    places = np.arange(FINER * grid.intervals + 1) / FINER
    edges = np.interp(places, np.arange(grid.intervals + 1), grid.edges)
    return Grid(grid.scheme, edges, np.repeat(grid.degrees, FINER))
