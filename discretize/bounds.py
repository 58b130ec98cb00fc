"""The model's conditions as numbers, for one set of parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from discretize.model import Model
from discretize.sampled import Switching
from solvers import Array, ModelError

INFINITE = 1e100  # the square of a larger bound would overflow
SLACK = 1e-9  # relative: limits that cross by less are taken to meet


class Limits:
    """The tightest lower and upper limit in each slot; see `Slots`.

    An end is also held to the limits along the path.

    Attributes
    ----------
    stated
        The lower and upper limit of each condition.
    end_guess, static_guess
        The user's guesses of e and w, or NaN.
    switchings
        For each phase, what the caller has fixed of its held controls, if anything.
    """

    def __init__(self, model: Model, p: Array, switchings: Sequence[Switching | None] = ()) -> None:
        self.model, self.p = model, p
        self.switchings = switchings or [None] * len(model.phases)
        lower, upper, self.end_guess, self.static_guess = model.numbers.at(p)
        lower[lower <= -INFINITE], upper[upper >= INFINITE] = -np.inf, np.inf
        self.stated = lower, upper
        for i in (~((lower < np.inf) & (upper > -np.inf))).nonzero()[0]:
            raise ModelError(
                f"With these parameters, {model.conditions[i].label} has the limits "
                f"{lower[i]:g} and {upper[i]:g}."
            )
        size = model.point_slots.stop
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        np.maximum.at(self.lower, model.slot_of, lower)
        np.minimum.at(self.upper, model.slot_of, upper)
        for phase in model.phases:
            along = phase.slots.along
            for end in (phase.slots.initial, phase.slots.final):
                np.maximum(self.lower[end], self.lower[along], out=self.lower[end])
                np.minimum(self.upper[end], self.upper[along], out=self.upper[end])
        for slot in (self.lower > self.upper).nonzero()[0].tolist():
            self._reconcile(slot)

    def of(self, slots: slice) -> tuple[Array, Array]:
        return self.lower[slots], self.upper[slots]

    def with_least_duration(self, least: float) -> tuple[Array, Array]:
        """The lower and upper limits, tightened so that no phase is shorter than `least`."""
        lower, upper, chosen = self.lower.copy(), self.upper.copy(), list(self.model.durations)
        slots = self.model.slot_of[chosen]
        np.maximum.at(lower, slots, np.minimum(self.stated[0][chosen] + least, upper[slots]))
        np.minimum.at(upper, slots, np.maximum(self.stated[1][chosen] - least, lower[slots]))
        return lower, upper

    def binding(self, slot: int, upper: bool) -> int:
        """The condition that sets a slot's upper or lower limit."""
        candidates = np.flatnonzero(self.model.slot_of == slot)
        for phase in self.model.phases:
            for end in (phase.slots.initial, phase.slots.final):
                if end.start <= slot < end.stop:
                    along = slot - end.start + phase.slots.along.start
                    candidates = np.append(candidates, np.flatnonzero(self.model.slot_of == along))
        tightness = -self.stated[1][candidates] if upper else self.stated[0][candidates]
        return int(candidates[tightness.argmax()])

    def _reconcile(self, slot: int) -> None:
        low, high = self.binding(slot, upper=False), self.binding(slot, upper=True)
        lower, upper = self.lower[slot], self.upper[slot]
        if lower - upper <= SLACK * max(abs(lower), abs(upper)):
            exact = self.stated[0][low] == self.stated[1][low]
            self.lower[slot] = self.upper[slot] = lower if exact else upper
            return
        first, second = (self.model.conditions[i].label for i in (low, high))
        if low == high:
            raise ModelError(
                f"In {first}, the lower limit {lower:.10g} is above the upper limit {upper:.10g}."
            )
        raise ModelError(
            f"Two conditions conflict: {first} needs at least {lower:.10g}, but {second} "
            f"allows at most {upper:.10g}. Relax one of them."
        )
