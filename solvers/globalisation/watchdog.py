"""Safeguards for a line search that crawls or fails.

The watchdog is that of Chamberlain, Powell, Lemarechal and Pedersen (1982), with the counts of
Waechter and Biegler (2006), section 3.2.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers.forms.iterate import Point, Step
from solvers.globalisation.line_search import LineSearch, barrier_objective
from solvers.problem.arrays import Array

PATIENCE = 10  # shortened steps in a row, after which full ones are taken on trust
MAX_TRIAL_STEPS = 3
TRIAL_RANGE = 1e3  # how much such a step may raise the violation
# After a run of very short steps that hardly lower the violation, restoration is the better way.
CRAWL_LENGTH = 0.02
CRAWL_PATIENCE = 10
LONG_PATIENCE = 40
SHORT_STEP = 0.1  # a step that a bound cuts to less than this is jammed
JAM_WEIGHT = 2.5  # how many of those a step counts for, if it was a bound that stopped it
LINEAR_JAM_WEIGHT = 0.25  # with linear constraints a jam is normal, and clears by itself
CRAWL_PROGRESS = 0.8
RESIDUAL_PROGRESS = 0.9


class Watchdog:
    """Wraps a line search. A crawl is given up only while some |c| exceeds `feasible`."""

    def __init__(self, search: LineSearch, feasible: float, impatient: bool = True) -> None:
        self.search, self._feasible = search, feasible
        self._patience = CRAWL_PATIENCE if impatient else LONG_PATIENCE
        self._shortened = self._trial_steps = 0
        self._crawls = self._before_crawl = 0.0
        self._anchor: tuple[Point, Step] | None = None

    @property
    def smooth(self) -> bool:
        """Whether the line search took the last step at its full length."""
        return not self._shortened and self._anchor is None

    def accept(
        self, point: Point, step: Step | None, correct: Callable[[Array], Step | None]
    ) -> Point | None:
        """As `LineSearch.accept`. There may be no step, if the matrix was hopeless."""
        search = self.search
        if step is None:
            return self._return()
        if self._anchor and self._anchor[1].mu != step.mu:
            self._anchor = None
        if self._shortened >= PATIENCE:
            self._anchor, self._trial_steps, self._shortened = (point, step), 0, 0
            self._begin(point, step)
        if self._anchor:
            return self._trial_step(point, step, *self._anchor) or self._return()
        if self._crawls >= self._patience:
            self._crawls = 0
            futile = point.violation > CRAWL_PROGRESS * self._before_crawl
            if futile and point.primal > self._feasible:
                self._begin(point, step)
                return None
        if (following := search.accept(point, step, correct)) is None:
            self._shortened = self._crawls = 0
            return self._by_residuals(point, step)
        cut = search.length < step.limit and not search.note
        self._shortened = self._shortened + 1 if cut else 0
        if not self._crawls:
            self._before_crawl = point.violation
        if step.limit < SHORT_STEP:
            linear = np.array_equal(point.jacobian, following.jacobian)
            self._crawls += LINEAR_JAM_WEIGHT if linear else JAM_WEIGHT
        else:
            self._crawls = self._crawls + 1 if search.length < CRAWL_LENGTH else 0
        return following

    def _begin(self, point: Point, step: Step) -> None:
        self.search.acceptance.begin(
            point, barrier_objective(self.search.form, point, step.mu), step
        )

    def _trial_step(self, point: Point, step: Step, anchor: Point, first: Step) -> Point | None:
        """Take the whole step, and judge it against the anchor; None if trust has run out."""
        search = self.search
        self._trial_steps += 1
        if (following := search.full_step(point, step, "watchdog")) is None:
            return None
        objective = barrier_objective(search.form, following, step.mu)
        if search.acceptance.accepts(following.violation, objective, first.limit):
            search.acceptance.accepted(objective, first.limit)
            self._anchor, self._crawls = None, 0
            return following
        near = following.violation <= TRIAL_RANGE * max(1.0, anchor.violation)
        return following if near and self._trial_steps <= MAX_TRIAL_STEPS else None

    def _return(self) -> Point | None:
        """Go back to the anchor, if there is one, and search from there."""
        if self._anchor is None:
            return None
        (anchor, first), self._anchor = self._anchor, None
        return self.search.accept(anchor, first, lambda c: None) or anchor

    def _by_residuals(self, point: Point, step: Step) -> Point | None:
        """Soft restoration: the KKT error can still judge where round-off drowns the objective."""
        following = self.search.full_step(point, step, "by residuals")
        if following and following.error(step.mu) <= RESIDUAL_PROGRESS * point.error(step.mu):
            return following
        return None
