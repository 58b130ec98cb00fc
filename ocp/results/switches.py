"""The times at which a solution's controls jump, or its model changes branch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from discretize import Attempt, Kind, Track, jump_places
from ocp.diagnosis import switch_name
from ocp.wording import amount
from solvers import Array

CLEAR_JUMP = 0.02  # of a control's range
ROUND_OFF = 1e-6  # likewise: a value so near a bound or zero is shown as that


@dataclass(frozen=True)
class Switch:
    """A time at which something jumps.

    Attributes
    ----------
    t
        The time; a date if the problem has dates.
    phase
        The name of the phase; empty if the problem has only one.
    changes
        The values just before and just after, of each control that jumps. A `where`, `sign` or
        `floor` of the states is listed by its formula, with 1 for true and 0 for false.
    """

    t: Any
    phase: str
    changes: dict[str, tuple[float, float]]

    def __str__(self) -> str:
        each = (f"{name} from {amount(a)} to {amount(b)}" for name, (a, b) in self.changes.items())
        when = amount(self.t, digits=9) if isinstance(self.t, float) else self.t
        return f"At {when}: {', '.join(each)}"


def switches_of(attempt: Attempt) -> Iterator[Switch]:
    trajectory = attempt.trajectory
    for index, track in enumerate(trajectory.tracks):
        branches = attempt.layout.model.phases[index].branches
        knots, switching = track.grid.knots, attempt.limits.switchings[index]
        integers, discrete = [*switching.fixed] if switching else [], attempt.layout.model.discrete
        if discrete:  # nothing lies between the steps, so only integer controls can be said to jump
            sides = knots.places[:, None] + [-0.5 / track.grid.intervals, 0.0]
        else:
            knots, sides = jump_places(attempt, index)
        for place, function, tau in zip(knots.places, knots.functions, sides, strict=True):
            y = track.at(tau)
            changes = dict(_control_jumps(track, y, integers, discrete))
            if function >= 0 and not branches.timed[function]:
                t = track.time(tau)[:, None]
                modes = branches.switching(y, t, trajectory.w, trajectory.p)[1][:, function]
                if knots.moving and track.grid.knots.moving:
                    modes = knots.modes[knots.places.searchsorted(tau), function]
                changes[switch_name(branches, function)] = float(modes[0]), float(modes[1])
            if changes:
                yield Switch(float(track.round_time(place)), track.name, changes)


def _control_jumps(
    track: Track, y: Array, integers: list[int], discrete: bool
) -> Iterator[tuple[str, tuple[float, float]]]:
    for quantity in track.quantities:
        if quantity.start in integers:
            pairs = zip(quantity.labels, y[:, quantity.span].T.tolist(), strict=True)
            yield from ((label, (a, b)) for label, (a, b) in pairs if a != b)
        if quantity.kind is not Kind.CONTROL or quantity.hidden or discrete:
            continue
        for j, label in enumerate(quantity.labels, quantity.start):
            values, size = y[:, j], np.ptp(track.values[:, j])
            for level in (0.0, track.lower[j], track.upper[j]):
                values = np.where(np.abs(values - level) < ROUND_OFF * size, level, values)
            if abs(values[1] - values[0]) > CLEAR_JUMP * size:
                yield label, (float(values[0]), float(values[1]))
