"""A controller's calls on the Python solver: for want of a compiler, or as a second opinion."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from discretize import Bridge, Goal, Ledger, Limits, Model, Outcome, Seed, Shift, refine
from ocp.compiled.plan import CUT_SHORT, as_record
from ocp.modelling.symbols import Symbols
from ocp.results.record import Solved
from solvers import INTERRUPT, Array, ModelError, Settings, Status

Start = tuple[Model, Seed | None] | None  # a seed, or else the guess that this model declares


class Fallback:
    """Solves on the controller's mesh, and remembers the plan that the next step starts from."""

    def __init__(self, bridge: Bridge, symbols: Symbols) -> None:
        self._bridge, self._symbols = bridge, symbols
        self._last: Solved | None = None
        self._age = 0.0

    def run(self, p: Array, settings: Settings, shift: float | None, start: Start = None) -> Solved:
        """Solve from a `start`, the last plan moved on by `shift` steps, or the declared guess."""
        model, seed = start or (self._bridge.stages.model, None)
        guess = seed if start or shift is None else self._shifted(self._age + shift)
        try:
            outcome = self._outcome(model, p, settings, guess)
            record = as_record(outcome, self._symbols)
        except ModelError as error:  # if the start alone is at fault, the last plan is the best
            seed = guess.seed if isinstance(guess, Shift) else guess
            outcome = self._outcome(self._bridge.unanchored, p, Settings(max_iterations=0), seed)
            record = as_record(
                replace(outcome, status=Status.INFEASIBLE), self._symbols, str(error)
            )
        if record.status.success or record.status in CUT_SHORT:
            self._last, self._age = record, 0.0
        elif start or shift is None:
            self._last = None
        else:
            self._age += shift
        return record

    def _shifted(self, steps: float) -> Shift | None:
        if self._last is None or steps > self._bridge.grid.intervals:
            return None
        track = self._last.trajectory.tracks[0]
        share = np.interp(steps, np.arange(track.grid.edges.size), track.grid.edges)
        return Shift(self._last.attempt, float(track.duration * share))

    def _outcome(
        self, model: Model, p: Array, settings: Settings, guess: Shift | Seed | None
    ) -> Outcome:
        with INTERRUPT.deferred(), np.errstate(all="ignore"):
            goal = Goal((self._bridge.grid,), guess, settings.tol)
            return refine(Ledger(Limits(model, p), goal, settings, perf_counter()))
