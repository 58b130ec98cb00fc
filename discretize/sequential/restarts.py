"""The NLP solves of one call of `solve`, under its limits on iterations and time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from discretize.bounds import Limits
from discretize.refinement.errors import Errors
from discretize.scaling.factors import outgrown, shrunk
from discretize.sequential.mesh_solve import Attempt, Start, attempt
from discretize.sequential.starts import WARM_ITERATIONS, Grids, Restart
from discretize.sequential.unwinding import unwound
from solvers import Settings, Status

UNWOUND_BARRIER = 1e-5
MOST_SHRINKINGS = 2  # an answer that is zero would shrink for ever


@dataclass
class Round:
    """One mesh of a solve: the attempt that counts, and the work of all of them."""

    attempt: Attempt
    iterations: int = 0
    seconds: float = 0.0
    known_errors: list[Errors] | None = None

    @property
    def status(self) -> Status:
        return self.attempt.result.status

    @property
    def errors(self) -> list[Errors]:
        return self.known_errors or self.attempt.fine_errors

    @property
    def error(self) -> float:
        lasting = float(sum(each.lasting.sum() for each in self.errors))
        return max(lasting, *(each.largest for each in self.errors))


class Restarts:
    """Runs attempts and keeps their accounts.

    Attributes
    ----------
    smoothed
        Whether the attempts penalise rough controls.
    """

    def __init__(self, limits: Limits, settings: Settings, started: float) -> None:
        self.limits, self.settings, self.started = limits, settings, started
        self.stages: list[Round] = []
        self.seconds: dict[str, float] = {}
        self.smoothed = False
        self._shrinkings = 0

    def first_success(self, starts: Iterator[Restart], tol: float) -> Round:
        """Try each way to start until one succeeds; otherwise return the clearest failure."""
        verdict: Round | None = None
        for restart in starts:
            stage = self.solve(restart.grids, restart.start, tol, restart.iterations)
            if stage.status.success and restart.start.unscaled:  # to be confirmed in its own sizes
                seed = replace(stage.attempt.seed, expected=None)
                stage = self.solve(restart.grids, Start(seed, tol), tol, WARM_ITERATIONS)
            if stage.status.success:
                return self._tidied(stage, restart.start, tol)
            if stage.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
                return stage
            vague = stage.status in (Status.STALLED, Status.ITERATION_LIMIT)
            clear = verdict and verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED)
            if verdict and not restart.side and verdict.status is stage.status is Status.UNBOUNDED:
                return stage
            if verdict is None or not (restart.side or (vague and clear)):
                verdict = Round(stage.attempt)
            if not self._iterations_left():
                return stage if not clear else self._concluded(verdict)
        assert verdict is not None
        if verdict.status is Status.ITERATION_LIMIT:  # it was cut short, so let it use the rest
            stage = self.solve(verdict.attempt.layout.grids, Start(verdict.attempt.seed), tol, None)
            return self._tidied(stage, Start(), tol) if stage.status.success else stage
        return self._concluded(verdict)

    def _concluded(self, verdict: Round) -> Round:
        if same_mesh(verdict.attempt.layout.grids, self.stages[-1].attempt.layout.grids):
            self.stages[-1].attempt = verdict.attempt
        return verdict

    def _tidied(self, stage: Round, start: Start, tol: float) -> Round:
        """Solve again where a success shows that the sizes or the angles were misjudged."""
        if not start.rolled and outgrown(stage.attempt.sizes.expected, stage.attempt.values):
            seed = replace(stage.attempt.seed, expected=None)
            stage = self.again(stage, Start(seed, tol, near=True), tol)
        while self._shrinkings < MOST_SHRINKINGS and not start.receding:
            if (expected := shrunk(stage.attempt.sizes.expected, stage.attempt.values)) is None:
                break
            self._shrinkings += 1
            stage = self.again(
                stage, Start(replace(stage.attempt.seed, expected=expected), tol), tol
            )
        if stage.status.success and (straight := unwound(stage.attempt)):
            stage = self.again(stage, Start(straight, UNWOUND_BARRIER), tol)
        return stage

    def again(self, stage: Round, start: Start, tol: float) -> Round:
        """Solve again on the same mesh, and keep the earlier success if this fails."""
        if stage.status is Status.INTERRUPTED:
            return stage
        again = self.solve(stage.attempt.layout.grids, start, tol, WARM_ITERATIONS)
        if not again.status.success and again.status is not Status.INTERRUPTED:
            again.attempt = stage.attempt
        return again

    def solve(self, grids: Grids, start: Start, tol: float, cap: int | None) -> Round:
        """Make one attempt, of at most `cap` iterations."""
        left = self._iterations_left()
        settings = replace(
            self.settings,
            tol=tol,
            max_iterations=min(left, cap or left),
            time_limit=self.settings.time_left(self.started),
        )
        last = attempt(self.limits, grids, start, settings, self.smoothed)
        stage = Round(last, last.result.iterations, last.seconds)
        if self.stages and same_mesh(grids, self.stages[-1].attempt.layout.grids):
            before = self.stages.pop()
            stage.iterations += before.iterations
            stage.seconds += before.seconds
        self.stages.append(stage)
        spent = {"transcription": last.seconds - sum(last.result.seconds.values())}
        for name, seconds in {**spent, **last.result.seconds}.items():
            self.seconds[name] = self.seconds.get(name, 0.0) + seconds
        return stage

    def _iterations_left(self) -> int:
        return self.settings.max_iterations - sum(each.iterations for each in self.stages)


def same_mesh(a: Grids, b: Grids) -> bool:
    return [each.key for each in a] == [each.key for each in b]
