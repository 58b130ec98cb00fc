"""The record of all that one call of `solve` has tried. It alone calls the NLP solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from discretize.bounds import Limits
from discretize.mesh.grid import Grids
from discretize.sequential.assessment import Goal, Report
from discretize.sequential.mesh_solve import Attempt, Start, attempt, unattempted
from solvers import INTERRUPT, Halt, Settings, Status

OVERHEAD = 1000  # variables: an iteration takes as long as if it had this many more
ASSESSMENT = 10  # iterations: what it costs to set up a solve and to judge it


class Reason(Enum):
    """Why an NLP was solved."""

    START = auto()
    GROWTH = auto()  # the last solution outgrew its sizes
    SIZES = auto()
    ANGLES = auto()
    SMOOTHING = auto()
    TOLERANCE = auto()
    NEEDLES = auto()
    MOVE = auto()  # from a lower point that a finite move has found
    EVENTS = auto()
    ORDER = auto()  # of knots that touched
    KNOTS = auto()  # a new set of free ones
    MESH = auto()


DESCENTS = Reason.NEEDLES, Reason.MOVE  # to another optimum


@dataclass(frozen=True)
class Plan:
    """An NLP to solve, in at most `cap` iterations.

    Attributes
    ----------
    solver
        In place of the user's.
    then
        If this NLP only prepares another, makes that one's plan from its solution.
    """

    reason: Reason
    grids: Grids
    start: Start
    tol: float
    cap: int
    smoothed: bool
    solver: str | None = None
    then: Callable[[Attempt], Plan | None] | None = None


@dataclass(frozen=True, eq=False)
class Entry:
    """One solve. `source` is the one that it started from."""

    plan: Plan
    report: Report
    source: Entry | None

    @property
    def attempt(self) -> Attempt:
        return self.report.attempt

    @property
    def status(self) -> Status:
        return self.attempt.result.status

    @property
    def is_remeshed(self) -> bool:
        """Whether this is the first solve of its line on its mesh."""
        if self.source is None or self.plan.reason is Reason.START:
            return True
        return self.plan.reason is not Reason.ORDER and not same_mesh(
            self.plan.grids, self.source.attempt.layout.grids
        )

    def ancestry(self) -> Iterator[Entry]:
        """This solve, its source, and so on."""
        entry: Entry | None = self
        while entry:
            yield entry
            entry = entry.source


class Ledger:
    """Three lists that only grow.

    Attributes
    ----------
    entries
        Every solve.
    kept
        Those that were progress, each of which was the current solution for a while.
    confirmed
        Those among them whose objective is verified, and on which no doubt is left.
    """

    def __init__(self, limits: Limits, goal: Goal, settings: Settings, started: float) -> None:
        self.limits, self.goal, self.settings, self.started = limits, goal, settings, started
        self.deadline = started + (np.inf if settings.time_limit is None else settings.time_limit)
        self.entries: list[Entry] = []
        self.kept: list[Entry] = []
        self.confirmed: list[Entry] = []

    def solve(self, plan: Plan, source: Entry | None) -> Entry:
        """Carry out a plan, and any that it prepares. Raise `Halt` at the user's limits."""
        if self.entries:
            INTERRUPT.check()
        entry = self._run(plan, source)
        solved, status = entry.attempt, entry.status
        spent = status is Status.ITERATION_LIMIT and not self.iterations_left
        if spent or status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            if plan.then and not self.kept:  # the answer must be on the mesh that was asked for
                last = replace(plan, grids=self.goal.grids, start=Start(solved.seed), then=None)
                self._run(replace(last, tol=self.goal.tolerance, cap=0), entry)
            raise Halt(status)
        if plan.then and status.success and (following := plan.then(solved)):
            return self.solve(following, entry)
        return entry

    def ensure_answer(self, status: Status) -> None:
        """After a halt that left nothing on the mesh that was asked for, enter the best guess."""
        if not self.kept and all(each.plan.then for each in self.entries):
            goal, seed = (
                self.goal,
                self.entries[-1].attempt.seed if self.entries else self.goal.seed,
            )
            with INTERRUPT.until(None):
                found = unattempted(self.limits, goal.grids, seed, status)
            plan = Plan(Reason.START, goal.grids, Start(seed), goal.tol, 0, False)
            self.entries.append(Entry(plan, Report(found, goal), None))

    def _run(self, plan: Plan, source: Entry | None) -> Entry:
        # Only a start is worth a restart. While refining, needles find what a flat start hides.
        devices = self.settings.devices
        restart, flat = plan.reason is Reason.START, not self.goal.accuracy
        settings = replace(
            self.settings,
            devices=replace(
                devices, restart=devices.restart and restart, flat_start=devices.flat_start and flat
            ),
            solver=plan.solver or self.settings.solver,
            tol=plan.tol,
            max_iterations=min(self.iterations_left, plan.cap),
            time_limit=self.settings.time_left(self.started),
        )
        solved = attempt(self.limits, plan.grids, plan.start, settings, plan.smoothed)
        self.entries.append(Entry(plan, Report(solved, self.goal), source))
        return self.entries[-1]

    @property
    def iterations_left(self) -> int:
        return self.settings.max_iterations - sum(a.attempt.result.iterations for a in self.entries)

    def tried(self, reason: Reason) -> list[Entry]:
        return [each for each in self.entries if each.plan.reason is reason]

    def rejected(self, reason: Reason) -> list[Entry]:
        return [each for each in self.tried(reason) if each not in self.kept]

    def meshes(self) -> list[Entry]:
        """The last solution on each mesh, since the search last moved to another optimum."""
        found: list[Entry] = []
        for each in self.kept:
            if each.plan.reason in (Reason.START, *DESCENTS):
                found = []
            found[len(found) - (not each.is_remeshed) :] = [each]
        return found

    def work(self, last: Entry | None = None) -> float:
        """That of all the solves up to an entry."""
        entries = self.entries[: self.entries.index(last) + 1] if last else self.entries
        return sum(work(a.attempt.result.iterations, a.attempt.layout.n) for a in entries)

    def discarded(self) -> int:
        """The iterations of the solves that led to nothing that was kept."""
        used = {each for entry in self.kept for each in entry.ancestry()}
        return sum(each.attempt.result.iterations for each in self.entries if each not in used)


def work(iterations: int, variables: float) -> float:
    """A measure that follows the time that a solve takes, but is the same on each run."""
    return (iterations + ASSESSMENT) * (variables + OVERHEAD)


def same_mesh(grids: Grids, others: Grids) -> bool:
    return grids is others or [each.key for each in grids] == [each.key for each in others]
