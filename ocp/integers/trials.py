"""Solve the user's own model with one plan after another, and keep the best.

A plan counts only once it has been solved as any other problem is. So it meets every limit, and is
locally optimal in its switching times and in all else that is continuous.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from discretize import Attempt, Limits, Model, Seed
from ocp.integers import plans
from ocp.integers.plans import Plan, adapted
from ocp.solving import Found, Task, find
from solvers import INTERRUPT, Halt, ModelError, Status

GAIN = 1e-6  # of the objective: less is no improvement
HOPELESS = 1e-2  # of the objective: a plan that is so much worse is not worked on
ROUGH, ROUGH_ITERATIONS = 1e-4, 150  # the accuracy of a solve that only compares plans
QUICK = 40  # iterations: if verifying a plan takes more, the next ones wait until the search ends
MOST_PASSES = 12  # of switches past other knots


class Trial(NamedTuple):
    """A plan with its switches where the solve has put them. If that failed, the cost is inf."""

    plan: Plan
    found: Found
    cost: float

    @property
    def attempt(self) -> Attempt:
        return self.found.outcome.answer.attempt


class Trials:
    """All the solves of one task, which share its limits on time and iterations.

    Attributes
    ----------
    best, waiting, failures
        The best plan that has been verified, those that have yet to be, and those that failed.
    refusal
        Why the last plan that could not even be tried was of no use.
    size
        That of the objective.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._seen, self._quick = task, set[bytes](), True
        self.limits = Limits(task.models(True), np.concatenate([[], *task.values.values()]))
        self.best: Trial | None = None
        self.waiting: list[Trial] = []
        self.failures: list[Trial] = []
        self.iterations, self.refusal, self.size = 0, "", 1.0

    @property
    def cost(self) -> float:
        return min((each.cost for each in [self.best, *self.waiting] if each), default=np.inf)

    def solve(
        self, models: Callable[[bool], Model], accuracy: float, most: float, **changes: Any
    ) -> Found:
        """To no more than this accuracy, in at most so many iterations."""
        _, store, values, request, settings, started = self._task
        if request.intervals is None or request.accuracy:
            changes["accuracy"] = max(request.accuracy or request.default_accuracy, accuracy)
        most = int(min(most, settings.max_iterations - self.iterations))
        settings = replace(settings, max_iterations=most, time_limit=settings.time_left(started))
        request = replace(request, **changes)
        found = find(Task(models, store, values, request, settings, perf_counter()))
        self.iterations += sum(each.iterations for each in found.outcome.stages)
        return found

    def consider(self, plan: Plan, seed: Seed) -> float:
        """Try a plan that is new, and return how much worse than the best so far it is, or inf."""
        if plans.key(plan) in self._seen:
            return 0.0
        self._seen.add(plans.key(plan))
        before, trial = self.cost, self._trial(plan, seed, rough=True)
        if trial and not before + HOPELESS * self.size < trial.cost < np.inf:
            trial = self._settled(trial) if any(each.timed for each in plan) else trial
            if trial.cost < before - GAIN * self.size:
                self.waiting.append(trial)
            elif trial.cost == np.inf:
                self.failures.append(trial)
        if self._quick or not self.best:
            self.verify()
        return (trial.cost - before) / self.size if trial and trial.cost < np.inf else np.inf

    def verify(self) -> None:
        """Solve the plans that are waiting to the full accuracy, until the best of them passes."""
        while self.waiting and not (self.best and self.best.cost <= self.waiting[-1].cost):
            rough, spent = self.waiting.pop(), self.iterations
            trial = self._trial(rough.plan, rough.attempt.seed, rough=False)
            self._quick = self.iterations - spent <= QUICK
            if trial and trial.cost == np.inf:
                self.failures.append(trial)
            elif trial and not (self.best and self.best.cost <= trial.cost):
                self.best = trial
        self.waiting = []

    def _settled(self, trial: Trial) -> Trial:
        """Drop the runs that have collapsed, and let switches pass the knots that stop them."""
        side, idle, margin = 1, 0, GAIN * self.size
        for passes in range(MOST_PASSES, -1, -1):
            path, seed = trial.attempt.trajectory, trial.attempt.seed
            if trial.cost == np.inf:
                break
            tidy, new = plans.snapped(trial.plan, path), None
            options = [plans.parted(tidy, path, side, apart) for apart in (True, False)]
            options = [
                a for a in options if plans.key(a) != plans.key(tidy) and passes and idle < 2
            ]
            for plan in options or [tidy] * (plans.key(tidy) != plans.key(trial.plan)):
                new = new or self._trial(plan, adapted(seed, self.limits), rough=True)
            gain = trial.cost - new.cost if new else -np.inf
            trial = new if new and gain > (margin if options else -10 * margin) else trial
            side, idle = -side, 0 if gain > margin else idle + 1
            if not options and (trial is not new or gain <= margin):
                break
        return trial

    def _trial(self, plan: Plan, seed: Seed, rough: bool) -> Trial | None:
        INTERRUPT.check()
        if self.iterations >= self._task.settings.max_iterations:
            raise Halt(Status.ITERATION_LIMIT)
        given = {"guess": seed, "switchings": plans.switchings(plan, self.limits, seed.trajectory)}
        meshes = {"max_meshes": 1 + 2 * self.limits.model.has_moving_jumps} if rough else {}
        accuracy, most = (ROUGH, ROUGH_ITERATIONS) if rough else (0.0, np.inf)
        try:
            found = self.solve(self._task.models, accuracy, most, **given, **meshes)
        except ModelError as error:  # the plan breaks a condition that nothing else can mend
            self.refusal = str(error)
            return None
        status, last = found.outcome.status, found.outcome.answer.attempt
        if status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            raise Halt(status)
        plan = plans.moved(plan, last.limits, last.trajectory)
        if not (last.is_feasible if rough else status.success):
            return Trial(plan, found, np.inf)
        return (
            Trial(plan, found, last.objective)
            if rough or plans.obeys(plan, last.trajectory)
            else None
        )
