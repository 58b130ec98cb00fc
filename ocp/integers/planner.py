"""Solve a problem with integer controls, by solves of continuous ones.

The relaxed problem gives the bound, and guides three ways of finding plans: a search on the model
itself, the same search on the rounding error, and a mixed-integer linear program.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any

import numpy as np

from discretize import Limits, Model
from ocp.diagnosis.conflict import conflict
from ocp.integers.beam import Steps, search
from ocp.integers.linear import linear_plans
from ocp.integers.plans import Plan, adapted, integers_of
from ocp.integers.plants import Flow, Rounding
from ocp.integers.relaxation import relaxed, with_runs
from ocp.integers.trials import GAIN, ROUGH, Trials
from ocp.modelling.declarations import Declarations
from ocp.modelling.freeze import freeze
from ocp.results.record import Solved
from ocp.solving import Found, Task, recorded
from ocp.wording import amount, listing
from solvers import INTERRUPT, Halt, Status

GAP = 1e-3  # to the bound, within which no more switches are added
RELAXED_ACCURACY, RELAXED_EFFORTS = 1e-5, ((5, 60.0), (30, 300.0))  # meshes and iterations
RELAXED_GROWTH = 10  # times the nodes of the first mesh
STEPS = 200  # of the search through a phase, if switching times are free
WIDTH, NARROW = 3000, 128  # partial plans tried at a step, on the model and on the rounding error
WORK = 2_000_000  # partial plans in all: with few periods, more are tried at each
REFINABLE = Status.INACCURATE, Status.INFEASIBLE, Status.STALLED, Status.ITERATION_LIMIT
FINALISTS = 4
FEWEST_CYCLES, MOST_CYCLES = 4, 512  # in a phase, of a control that may switch as often as it likes
LINEAR_SECONDS = 3.0  # for a linear program to improve on a plan; ten times that to find a first


class Planner:
    """One solve."""

    def __init__(self, task: Task) -> None:
        model, store = task.models(True), task.store
        integers = [*integers_of(store, Limits(model, np.concatenate([[], *task.values.values()])))]
        key = tuple(each.values.tobytes() for each in integers)
        mixed, self._weights = model.cached(("relaxed", key), partial(relaxed, store, integers))

        def models(own: Declarations, key: object) -> Callable[[bool], Model]:
            build = partial(freeze, own, model.name, task.values)
            return lambda watched: model.cached((key, watched), partial(build, watched))

        self._task, self._integers, self._mixed = task, integers, models(mixed, key)
        self._trials = Trials(task._replace(models=models(with_runs(store, integers), "planned")))
        self._timed = any(each.timed for each in integers)

    def solve(self) -> Solved:
        trials, task, halt = self._trials, self._task, None
        found = self._relax(task.request.guess)
        if self._is_usable(found):
            try:
                with INTERRUPT.until(task.started + (task.settings.time_limit or np.inf)):
                    self._search(found)
                    while trials.best and self._gap < -ROUGH:  # the relaxed optimum was a local one
                        again = self._relax(trials.best.attempt.seed)
                        gain = self._relaxed.objective - again.outcome.answer.attempt.objective
                        if not (self._is_usable(again) and gain > ROUGH * trials.size):
                            break
                        self._search(found := again)
            except Halt as raised:
                halt = raised.status
            bound = min(self._relaxed.objective, trials.best.cost if trials.best else np.inf)
            if found.outcome.jump or (found.accuracy and self._gap < -GAP):
                bound = np.nan
            record = self._success(bound, halt) if trials.best else self._failure(found, halt)
        else:
            bound, record = np.nan, recorded(found, task.store)
            record.message = f"With any mixture of the values of {self._names}: {record.message}"
        record.bound, record.iterations = record.sign * bound + 0.0, trials.iterations
        record.seconds["search"] = perf_counter() - task.started - sum(record.seconds.values())
        return record

    def _relax(self, guess: Any) -> Found:
        """Refine only until the objective settles: the states of singular arcs take far longer."""
        solve = partial(self._trials.solve, self._mixed, RELAXED_ACCURACY)
        found, budget = solve(np.inf, guess=guess, max_meshes=1), self._task.request.max_meshes
        first = sum(each.size for each in found.outcome.answer.attempt.layout.grids)
        solve = partial(solve, max_nodes=self._task.request.max_nodes or RELAXED_GROWTH * first)
        for meshes, most in RELAXED_EFFORTS:
            before = found.outcome.answer.attempt
            if found.outcome.status not in REFINABLE or not found.accuracy:
                break
            start = before.seed if before.is_feasible else guess
            most = most if before.is_feasible else np.inf
            finer = solve(most, guess=start, max_meshes=min(meshes, budget))
            found = finer if self._is_usable(finer) or not self._is_usable(found) else found
            solved = [a.attempt for a in finer.outcome.stages if a.attempt.result.success]
            last = [each.objective for each in [before, *solved][-2:]]
            if not self._is_usable(found) or np.ptp(last) <= ROUGH * abs(last[-1]):
                break
        return found

    def _is_usable(self, found: Found) -> bool:
        outcome = found.outcome
        return outcome.answer.attempt.result.success and outcome.status is not Status.UNBOUNDED

    def _search(self, found: Found) -> None:
        self._relaxed = last = found.outcome.answer.attempt
        trials, typical = self._trials, last.sizes.scaling.f
        trials.size = abs(last.objective) if abs(last.objective) > GAIN * typical else typical
        with np.errstate(all="ignore"):
            self._reference, self._is_exact = adapted(last.seed, trials.limits), False
            unlimited = any(each.is_unlimited for each in self._integers)
            if not unlimited:
                self._within_the_rules()
            if self._timed and (unlimited or not trials.best):
                self._add_switches()
            if not self._timed and not self._is_finished:
                self._linearise()
            trials.verify()

    def _within_the_rules(self) -> None:
        """Use whatever switches the periods, the dwell times and the counts allow."""
        # Rounding is cheap, but without free times it breaks the limits that the states are on.
        hopeful = self._timed or not any(
            np.isclose(a.values[1:, : a.nx], limit[: a.nx], 1e-3).any()
            for a in self._relaxed.trajectory.tracks
            for limit in (a.lower, a.upper)
        )
        if hopeful and self._try(self._rounded(STEPS, np.inf)) and self._is_finished:
            return
        searched = self._try(self._on_the_model(STEPS, GAIN), FINALISTS)
        self._is_exact &= searched
        if not (self._is_finished or (hopeful and searched)):
            self._try(self._rounded(STEPS, np.inf), 1 if searched else FINALISTS)

    def _add_switches(self) -> None:
        """Switch ever faster, until the plan is near the bound or stops getting nearer."""
        cycles, gaps = FEWEST_CYCLES, [np.inf, np.inf]
        searching = any(each.is_unlimited for each in self._integers)
        most = MOST_CYCLES if searching else 8 * FEWEST_CYCLES
        while cycles <= most:
            count = max(STEPS, 5 * cycles)
            self._try(self._rounded(count, cycles))
            if searching and (gap := self._gap) >= max(GAP, 0.8 * gaps[-1]) and count == STEPS:
                self._try(self._on_the_model(count, min(gap, 0.1) / (8 * cycles)))
                searching = self._gap < 0.8 * gap or gap == np.inf
            gaps.append(gap := self._gap)
            # No plan comes within a share of a bound of zero. Then the first plan is the measure.
            is_zero = self._trials.size != abs(self._relaxed.objective)
            enough = 10 * GAP * gaps[2] if is_zero else GAP
            if gap < np.inf and (gap <= enough or gap > 0.8 * gaps[-3]):
                return
            far = 16 * enough < gap < np.inf and FEWEST_CYCLES < cycles < MOST_CYCLES / 2
            cycles *= 4 if far else 2

    def _linearise(self) -> None:
        trials, task = self._trials, self._task

        def seconds() -> float:
            left = task.settings.time_left(task.started)
            return LINEAR_SECONDS * (1 if trials.best else 10) if left is None else left / 3

        for plan in linear_plans(self._relaxed, self._integers, self._weights, seconds):
            loss = trials.consider(plan, self._reference)
            if trials.best and (loss > -GAP or self._relaxed.reloaded().is_linear):
                break

    def _flows(self, count: int) -> Iterator[Flow]:
        for index in sorted({each.phase for each in self._integers}):
            steps = Steps(self._relaxed, [a for a in self._integers if a.phase == index], count)
            yield Flow(steps, self._trials.limits, self._reference)

    def _on_the_model(self, count: int, price: float) -> Iterator[Plan]:
        """With a relative `price` on each free switch."""
        flows = list(self._flows(count))
        if not all(each.prepare() for each in flows):
            return iter(())
        self._is_exact = all(each.is_exact for each in flows)
        share = 0 if self._timed else WORK // sum(len(a.steps.t) for a in flows)
        tried = min(max(share, WIDTH), 4 * WIDTH)
        return _joined([search(a.steps, a, price * self._trials.size, tried) for a in flows])

    def _rounded(self, count: int, cycles: float) -> Iterator[Plan]:
        """A cycle of length h has the mean squared error h^2 / 192, which prices a switch."""
        plants = [Rounding(each, self._weights) for each in self._flows(count)]
        return _joined([search(a.steps, a, 1 / (192 * cycles**3), NARROW) for a in plants])

    def _try(self, found: Iterator[Plan], most: int = 1) -> bool:
        """Consider the best plan, and the next while they may beat it. Say if any was feasible."""
        trials, losses = self._trials, []
        for plan in islice(found, most):
            losses.append(trials.consider(plan, self._reference))
            if trials.best and losses[-1] < np.inf and (not self._timed or self._is_finished):
                break
            if np.inf > losses[-1] > 10 * GAP or (self._timed and losses[-2:] == [np.inf] * 2):
                break
        return min(losses, default=np.inf) < np.inf

    @property
    def _gap(self) -> float:
        return (self._trials.cost - self._relaxed.objective) / self._trials.size

    @property
    def _is_finished(self) -> bool:
        return bool(self._trials.best) and (self._is_exact or -ROUGH < self._gap < ROUGH / 4)

    @property
    def _names(self) -> str:
        return listing([*dict.fromkeys(repr(each.name) for each in self._integers)])

    def _success(self, bound: float, halt: Status | None) -> Solved:
        assert self._trials.best is not None
        record = recorded(self._trials.best.found, self._task.store)
        if halt:
            record.status = halt if halt is Status.INTERRUPTED else Status.ACCEPTABLE
            record.message = (
                f"The search for better plans ended as {halt!r}. This is the best so far: it "
                "meets every limit, and is locally optimal in all that is continuous."
            )
        gap = amount(self._trials.best.cost - bound, digits=2)
        record.message += f" Another plan for {self._names} may be better" + (
            ", and the relaxed problem gave no bound."
            if np.isnan(bound)
            else f", by at most {gap} if the relaxed optimum is global."
        )
        return record

    def _failure(self, relaxed: Found, halt: Status | None) -> Solved:
        trials = self._trials
        closest = min(trials.failures, key=lambda a: a.attempt.result.violation, default=None)
        record = recorded(closest.found if closest else relaxed, self._task.store)
        rules = listing([*map(str, self._integers[:4]), *["others"][: len(self._integers) > 4]])
        if closest and closest.attempt.is_feasible and not halt:
            record.message = f"No plan for {rules} could be verified. {record.message}"
            return record
        lead = f"No plan for {rules} was found that meets every limit"
        if halt:
            message = f"{lead} before the solve ended as {halt!r}."
        elif closest:
            lead += ", though a mixture of the values does. The closest plan follows."
            message = conflict(closest.attempt, False, lead)
        else:
            message = f"{lead}, though a mixture of the values does. {trials.refusal}"
        record.status = halt or Status.INFEASIBLE
        record.message = record.independent.explained(message)
        return record


def _joined(searches: list[Iterator[Plan]]) -> Iterator[Plan]:
    """Plans for the whole problem, from those for its phases."""
    for parts in zip(*searches, strict=False):
        yield {each: runs for part in parts for each, runs in part.items()}
