"""The NLP solves of one call of `solve`, under its limits on iterations and time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from discretize.bounds import Limits
from discretize.refinement.errors import Errors
from discretize.sequential.mesh_solve import Attempt, Start, attempt
from discretize.sequential.rescaling import has_outgrown, resized
from discretize.sequential.starts import FINER, WARM_ITERATIONS, Grids, Restart
from discretize.sequential.unwinding import unwound
from discretize.sequential.verification import drift
from solvers import Settings, Status

LIMITS = (Status.TIME_LIMIT, Status.INTERRUPTED)
DEAD_ENDS = tuple(a for a in Status if not (a.success or a in LIMITS or a is Status.UNBOUNDED))
UNWOUND_BARRIER, RELEASED_BARRIER = 1e-5, 1e-3
NEARLY_FEASIBLE = 1e-4
MOST_RESCALINGS = 5  # of one solve: an answer that is zero would shrink for ever
RUNAWAY = 3  # rescalings in a row, each outgrown by a better objective


@dataclass(eq=False)
class Round:
    """One mesh of a solve: the attempt that counts, and the work of all of them.

    A `provisional` one only prepares the next, which takes over its work and its place.
    """

    attempt: Attempt
    iterations: int = 0
    seconds: float = 0.0
    known_errors: list[Errors] | None = None
    runaway: bool = False
    provisional: bool = False

    @property
    def status(self) -> Status:
        return Status.UNBOUNDED if self.runaway else self.attempt.result.status

    @property
    def errors(self) -> list[Errors]:
        if self.known_errors is None:
            errors = self.attempt.fine_errors
            if self.attempt.result.success:
                with np.errstate(all="ignore"):
                    errors = drift(self.attempt, errors[0].resolved_objective).added_to(errors)
            self.known_errors = errors
        return self.known_errors

    @property
    def error(self) -> float:
        lasting = float(sum(each.lasting.sum() for each in self.errors))
        return max(lasting, *(each.largest for each in self.errors))


class Restarts:
    """Runs attempts and keeps their accounts.

    Attributes
    ----------
    deadline
        When the time is up, by `perf_counter`.
    smoothed
        Whether the attempts penalise rough controls.
    weighted, stiffness
        Those of `Start`, for all the attempts.
    """

    def __init__(self, limits: Limits, settings: Settings, started: float) -> None:
        self.limits, self.settings, self.started = limits, settings, started
        self.deadline = started + (np.inf if settings.time_limit is None else settings.time_limit)
        self.stages: list[Round] = []
        self.seconds: dict[str, float] = {}
        self.smoothed = self.weighted = False
        self.stiffness, self._rescalings = 1.0, 0
        self._last_grids: Grids = ()

    def first_success(self, starts: Iterator[Restart], tol: float, persist: bool = True) -> Round:
        """Try each way to start until one succeeds; otherwise return the clearest failure.

        If that was only cut short, `persist` lets it use all the iterations that are left.
        """
        verdict: Round | None = None
        tried_finer = False
        for restart in starts:
            stage = self.solve(restart.grids, restart.start, tol, restart.iterations)
            if persist and not (restart.side or tried_finer) and self._too_coarse(stage):
                grids, tried_finer = tuple(each.divided(FINER) for each in restart.grids), True
                # Its multipliers show where small states matter, which its sizes may have hidden.
                seed = replace(stage.attempt.seed, multipliers=stage.attempt.multipliers)
                finer = self.solve(grids, Start(seed, RELEASED_BARRIER), tol, WARM_ITERATIONS)
                stage = finer if finer.status not in DEAD_ENDS else stage
            if stage.status.success and restart.start.unscaled:  # to be confirmed in its own sizes
                seed = replace(stage.attempt.seed, expected=None)
                stage = self.solve(restart.grids, Start(seed, tol), tol, WARM_ITERATIONS)
            if stage.status.success and restart.start.held:
                released = Start(stage.attempt.seed, RELEASED_BARRIER)
                stage = self.solve(restart.grids, released, tol, WARM_ITERATIONS)
            if stage.status.success:
                stage = self._tidied(stage, restart.start, tol)
            if stage.status.success or stage.runaway:
                return stage
            if stage.status in LIMITS:
                return stage
            vague = stage.status in (Status.STALLED, Status.ITERATION_LIMIT)
            clear = verdict and verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED)
            if verdict and not restart.side and verdict.status is stage.status is Status.UNBOUNDED:
                return stage
            if verdict is None or not (restart.side or (vague and clear)):
                verdict = Round(stage.attempt)
            if not self.iterations_left():
                return stage if not clear else self._concluded(verdict)
        assert verdict is not None
        if persist and verdict.status is Status.ITERATION_LIMIT:
            stage = self.solve(verdict.attempt.layout.grids, Start(verdict.attempt.seed), tol, None)
            return self._tidied(stage, Start(), tol) if stage.status.success else stage
        return self._concluded(verdict)

    def _too_coarse(self, stage: Round) -> bool:
        """Whether the first solve has failed by so little that the mesh or the sizes are to blame.

        The mesh is, where the end values give more than is needed, and the scheme slightly breaks
        the conservation law that makes them agree.
        """
        first = self.smoothed and len(self.stages) == 1 and stage.status in DEAD_ENDS
        return first and stage.attempt.misfit < NEARLY_FEASIBLE

    def withdraw(self, stage: Round) -> None:
        """Count all the work since `stage` as its own, and make it the last mesh again."""
        last = self.stages.pop()
        if self.stages and self.stages[-1] is stage:
            stage.iterations, stage.seconds = (
                stage.iterations + last.iterations,
                stage.seconds + last.seconds,
            )
        else:
            stage.iterations, stage.seconds = last.iterations, last.seconds
            self.stages.append(stage)

    def _concluded(self, verdict: Round) -> Round:
        if same_mesh(verdict.attempt.layout.grids, self.stages[-1].attempt.layout.grids):
            self.stages[-1].attempt = verdict.attempt
        return verdict

    def _tidied(self, stage: Round, start: Start, tol: float) -> Round:
        """Solve again where a success shows that sizes, invariants or angles were misjudged."""
        growths, last = 0, stage.attempt
        if last.invariants and last.reloaded().invariants < last.invariants:
            stage = self.again(stage, Start(last.seed), tol, keep=False)
        while stage.status.success and not start.rolled:
            last = stage.attempt
            grown = has_outgrown(last)
            if growths >= RUNAWAY and grown:
                stage.runaway = True
                return stage
            enough = start.receding or self._rescalings >= MOST_RESCALINGS
            if (enough and not grown) or (better := resized(last, grown)) is None:
                break
            self._rescalings += not grown
            stage = self.again(stage, better, tol, keep=not grown)
            growths = growths + 1 if grown else 0
            if stage.attempt is last or (not grown and _alike(stage.attempt, last)):
                break
        if stage.status.success and (straight := unwound(stage.attempt)):
            stage = self.again(stage, Start(straight, UNWOUND_BARRIER), tol)
        return stage

    def again(self, stage: Round, start: Start, tol: float, keep: bool = True) -> Round:
        """Solve again on the same mesh. If that fails, `keep` the earlier success."""
        if stage.status is Status.INTERRUPTED:
            return stage
        again = self.solve(stage.attempt.layout.grids, start, tol, WARM_ITERATIONS)
        if keep and again.status in DEAD_ENDS:
            again.attempt = stage.attempt
        return again

    def solve(self, grids: Grids, start: Start, tol: float, cap: int | None) -> Round:
        """Make one attempt, of at most `cap` iterations."""
        left = self.iterations_left()
        settings = replace(
            self.settings,
            tol=tol,
            max_iterations=min(left, cap or left),
            time_limit=self.settings.time_left(self.started),
        )
        last = attempt(
            self.limits,
            grids,
            replace(start, weighted=self.weighted, stiffness=self.stiffness),
            settings,
            self.smoothed,
        )
        stage = Round(last, last.result.iterations, last.seconds)
        if self.stages and (
            self.stages[-1].provisional
            or same_mesh(grids, self._last_grids, self.stages[-1].attempt.layout.grids)
        ):
            before = self.stages.pop()
            stage.iterations += before.iterations
            stage.seconds += before.seconds
        self.stages.append(stage)
        self._last_grids = grids
        spent = {"transcription": last.seconds - sum(last.result.seconds.values())}
        for name, seconds in {**spent, **last.result.seconds}.items():
            self.seconds[name] = self.seconds.get(name, 0.0) + seconds
        return stage

    def iterations_left(self) -> int:
        return self.settings.max_iterations - sum(each.iterations for each in self.stages)


def same_mesh(grids: Grids, *others: Grids) -> bool:
    return [each.key for each in grids] in ([each.key for each in other] for other in others)


def _alike(a: Attempt, b: Attempt) -> bool:
    """Whether rescaling has changed little, so that doing it again would change no more."""
    x, f = a.sizes.scaling.x / b.sizes.scaling.x, a.sizes.scaling.f / b.sizes.scaling.f
    return bool(min(x.min(), f) > 0.01)
