"""A controller's calls on the Python solver: for want of a compiler, or as a second opinion."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from discretize import Bridge, Ledger, Limits, Model, Outcome, Seed, Shift, given_mesh, refine
from ocp.compiled.plan import as_record
from ocp.modelling.symbols import Symbols
from ocp.results.record import Solved
from solvers import INTERRUPT, Array, ModelError, Settings, Status


class Fallback:
    """Solves on the controller's mesh, and remembers the plan that the next step starts from."""

    def __init__(self, bridge: Bridge, symbols: Symbols) -> None:
        self._bridge, self._symbols = bridge, symbols
        self._last: Solved | None = None
        self._age = 0

    def run(self, p: Array, settings: Settings, stepping: bool) -> Solved:
        """Solve from the declared guess, or if `stepping` from the last plan."""
        guess = self._shifted(self._age + 1) if stepping else None
        try:
            outcome = self._outcome(self._bridge.stages.model, p, settings, guess)
            record = as_record(outcome, self._symbols)
        except ModelError as error:  # if the start alone is at fault, the last plan is the best
            seed = guess and guess.seed
            outcome = self._outcome(self._bridge.unanchored, p, Settings(max_iterations=0), seed)
            record = as_record(
                replace(outcome, status=Status.INFEASIBLE), self._symbols, str(error)
            )
        cut_short = record.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
        if record.status.success or cut_short:
            self._last, self._age = record, 0
        else:
            self._last, self._age = self._last if stepping else None, self._age + 1
        return record

    def _shifted(self, intervals: int) -> Shift | None:
        if self._last is None or intervals > self._bridge.grid.intervals:
            return None
        track = self._last.trajectory.tracks[0]
        return Shift(self._last.attempt, float(track.duration * track.grid.edges[intervals]))

    def _outcome(
        self, model: Model, p: Array, settings: Settings, guess: Shift | Seed | None
    ) -> Outcome:
        with INTERRUPT.deferred(), np.errstate(all="ignore"):
            limits, started = Limits(model, p), perf_counter()
            goal = given_mesh(limits, (self._bridge.grid,), guess, settings.tol)
            return refine(Ledger(limits, goal, settings, started))
