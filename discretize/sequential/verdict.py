"""How a whole solve ended, from all the evidence in its ledger."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from discretize.refinement.errors import CLEARLY
from discretize.refinement.parts import Culprit, Errors, Part, totals
from discretize.sequential.arcs import Jump
from discretize.sequential.assessment import Report
from discretize.sequential.changes import RUNAWAY, growths
from discretize.sequential.ledger import DESCENTS, Entry, Ledger, Reason
from discretize.sequential.mesh_solve import NEAR_MISS, Attempt
from discretize.sequential.remeshing import UNFOLLOWED
from discretize.sequential.verification import Drift, drift
from solvers import Halt, Status

OUT_OF_MEMORY = "there is not enough memory"


@dataclass(frozen=True, eq=False)
class Round:
    """One mesh of a solve: the attempt that counts, and all the work that went into it.

    Its errors are worked out when they are read, unless refinement has `assessed` them.
    """

    attempt: Attempt
    iterations: int = 0
    seconds: float = 0.0
    assessed: list[Errors] | None = None

    @cached_property
    def errors(self) -> list[Errors]:
        if self.assessed or not self.attempt.result.success:
            return self.assessed or self.attempt.fine_errors
        errors = self.attempt.fine_errors
        with np.errstate(all="ignore"):
            try:
                found = drift(self.attempt, errors[0].resolved_objective)
            except MemoryError:  # so nothing is known of the states
                found = Drift(1.0, [a.lengths for a in self.attempt.layout.grids]).everywhere()
            return found.added_to(errors)

    @property
    def error(self) -> float:
        return float(totals(self.errors).max())

    @property
    def parts(self) -> dict[str, float]:
        return {a.name.lower(): float(b) for a, b in zip(Part, totals(self.errors), strict=True)}

    @property
    def culprits(self) -> list[Culprit]:
        """The worst first."""
        return sorted((a for each in self.errors for a in each.culprits), key=lambda a: -a.error)


@dataclass(frozen=True)
class Outcome:
    """The verdict, with the mesh that is its answer and all those that were solved.

    Attributes
    ----------
    reason
        Why refinement stopped short, if it did.
    jump
        The jump of the model that the knots could not follow, if that is why.
    discarded
        The iterations of the solves that were thrown away.
    report
        The assessment of the answer.
    pulses
        How often brief pulses of distant controls have led to a lower optimum.
    """

    status: Status
    answer: Round
    stages: list[Round]
    seconds: dict[str, float]
    reason: str = ""
    jump: Jump | None = None
    discarded: int = 0
    report: Report | None = None
    pulses: int = 0

    @property
    def is_out_of_memory(self) -> bool:
        return self.reason.startswith(OUT_OF_MEMORY)


def verdict(ledger: Ledger, halt: Halt | None) -> Outcome:
    """`halt` is what ended the search, unless it ran out of things to try."""
    status, answer = _judged(ledger, halt)
    reason, jump = halt.reason if halt else "", None
    if status is Status.INACCURATE:
        last = ledger.entries[-1]
        failed = last not in ledger.kept and f"the next solve ended as {last.status!r}"
        reason = reason or failed or "no finer mesh would help"
        jumps = [each.report.jump for each in ledger.meshes()]
        jump = next(filter(None, jumps[::-1] if reason == UNFOLLOWED else jumps[-1:]), None)
    stages = rounds(ledger, answer)
    seconds = {"transcription": 0.0}
    for solved in (each.attempt for each in ledger.entries):
        seconds["transcription"] += solved.seconds - sum(solved.result.seconds.values())
        for name, spent in solved.result.seconds.items():
            seconds[name] = seconds.get(name, 0.0) + spent
    rest = perf_counter() - ledger.started - sum(seconds.values())
    seconds["refinement" if ledger.goal.accuracy else "other"] = rest
    chosen = next(each for each in stages if each.attempt is answer.attempt)
    pulses = sum(each.plan.reason is Reason.NEEDLES for each in ledger.kept)
    found = reason, jump, ledger.discarded(), answer.report, pulses
    return Outcome(status, chosen, stages, seconds, *found)


def _judged(ledger: Ledger, halt: Halt | None) -> tuple[Status, Entry]:
    if answer := _verified(ledger):
        exact = answer.status is Status.OPTIMAL or answer.attempt.tol < ledger.goal.tol
        return Status.OPTIMAL if exact and answer.report.is_accurate else Status.ACCEPTABLE, answer
    if diverging := _diverging(ledger):
        return Status.UNBOUNDED, diverging[0]
    best = _best(ledger)
    if halt and halt.status is not Status.INACCURATE:
        return halt.status, best or _nearest(ledger)
    if not halt and (conflict := _conflict(ledger)):
        return Status.INFEASIBLE, conflict
    if best and best.status.success:
        return Status.INACCURATE, best
    undefined = not best and ledger.entries[0].status is Status.EVALUATION_ERROR
    if undefined and not any(each.attempt.is_feasible for each in ledger.entries):
        return Status.EVALUATION_ERROR, min(
            ledger.entries, key=lambda each: not np.isfinite(each.attempt.result.x).all()
        )
    return Status.STALLED, best or _nearest(ledger)


def is_conclusive(ledger: Ledger) -> bool:
    """Whether to look no further. If not, the last start was too poor to go on from."""
    if ledger.confirmed or len(_diverging(ledger)) > bool(ledger.goal.accuracy):
        return True
    best = _best(ledger)
    return bool(
        best and best.status.success and (not ledger.goal.accuracy or best.report.is_resolved)
    )


def _verified(ledger: Ledger) -> Entry | None:
    """The best confirmed solution that no later one has shown to be far from the optimum."""

    def stands(entry: Entry) -> bool:
        for later in ledger.kept[ledger.kept.index(entry) + 1 :]:
            gain = entry.attempt.objective - later.attempt.objective
            if gain > CLEARLY * entry.report.doubt and (
                later.report.has_outgrown or gain > CLEARLY * later.report.doubt
            ):
                return False
        return True

    standing = list(filter(stands, ledger.confirmed))
    accurate = [each for each in standing if each.report.is_accurate]
    return accurate[-1] if accurate else min(standing, key=_error, default=None)


def _diverging(ledger: Ledger) -> list[Entry]:
    """For each start that ran away, feasible and gaining all the way, its first such solution."""
    sources = {each.source for each in ledger.kept}
    ends = [each for each in ledger.kept if each not in sources and each.report.has_outgrown]
    found = []
    for end in ends:
        unbounded = [each for each in end.ancestry() if each.status is Status.UNBOUNDED]
        if growths(end) >= RUNAWAY or end.status is Status.UNBOUNDED:
            found.append(unbounded[-1] if unbounded else end)
    return found


def _best(ledger: Ledger) -> Entry | None:
    """The most accurate solution since the last descent to a lower optimum."""
    descents = [i for i, a in enumerate(ledger.kept) if a.plan.reason in DESCENTS]
    kept = ledger.kept[max(descents, default=0) :]
    # One that was solved again on its own mesh has been superseded.
    superseded = {each.source for each in kept if not each.is_remeshed and each.status.success}
    kept = [each for each in kept if each not in superseded and not each.report.has_outgrown]
    if not ledger.goal.accuracy:
        return kept[-1] if kept else None
    assessed = [each for each in kept if each.report.is_assessed] or kept[:1]
    return min(assessed, key=lambda a: (not a.status.success, _error(a)), default=None)


def _error(entry: Entry) -> float:
    return entry.report.error if entry.report.is_assessed else np.inf


def _nearest(ledger: Ledger) -> Entry:
    """Of the solves of the problem itself, the one that came nearest to meeting its constraints."""
    whole = [each for each in ledger.entries if not each.plan.then] or ledger.entries
    return min(reversed(whole), key=lambda a: max(a.attempt.result.violation, a.attempt.tol))


def _conflict(ledger: Ledger) -> Entry | None:
    """The solve that shows the problem to be infeasible, unless any trajectory was feasible.

    One that meets the constraints only on a coarse mesh, and clearly not between its nodes, is not.
    """
    found = [a for a in ledger.entries if a.status is Status.INFEASIBLE and not a.plan.then]
    found = [each for each in found if each.plan.reason in (Reason.START, Reason.MESH)]
    conflict = max(found, key=lambda each: each.attempt.layout.n, default=None)
    for each in ledger.entries if conflict else ():
        if each.attempt.result.violation <= each.attempt.tol:
            coarser = conflict and each.attempt.layout.n < conflict.attempt.layout.n
            errors = totals(each.attempt.errors)[[Part.DYNAMICS, Part.CONSTRAINTS]]
            if not (ledger.goal.accuracy and coarser and errors.max() > NEAR_MISS):
                return None
    return conflict


def rounds(ledger: Ledger, answer: Entry | None = None) -> list[Round]:
    """The meshes in turn. The work of a solve that was thrown away counts as the next one's."""
    stages: list[Round] = []
    iterations, seconds, shown = 0, 0.0, [*ledger.kept, answer]
    if answer and not ledger.confirmed and ledger.entries[-1].is_remeshed and ledger.kept:
        shown.append(ledger.entries[-1])  # the mesh that failed, or was cut short
    for each in ledger.entries:
        iterations += each.attempt.result.iterations
        seconds += each.attempt.seconds
        if each in shown:
            if (
                stages
                and not each.is_remeshed
                and not (answer and stages[-1].attempt is answer.attempt)
            ):
                iterations, seconds = (
                    iterations + stages[-1].iterations,
                    seconds + stages.pop().seconds,
                )
            errors = (
                each.report.errors if each.report.is_assessed and ledger.goal.accuracy else None
            )
            stages.append(Round(each.attempt, iterations, seconds, errors))
            iterations, seconds = 0, 0.0
    last = stages[-1]
    stages[-1] = replace(
        last, iterations=last.iterations + iterations, seconds=last.seconds + seconds
    )
    return stages
