"""Drive a model by the controls of a trajectory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discretize.model import Kind, PhaseModel
from discretize.simulation.system import Drive
from discretize.trajectories.trajectory import AHEAD, Track
from solvers import Array, Indices


@dataclass(frozen=True)
class Replay:
    """A `Signal` that sets some `entries` of y as a track has them, held beyond its ends.

    With `gains`, as `Sweep.pieces` gives them, it adds feedback on the distance from the track.
    """

    track: Track
    entries: Indices
    gains: tuple[Array, Array] | None = None

    @cached_property
    def times(self) -> Array:
        edges = self.gains[0] if self.gains else self.track.grid.edges
        return self.track.time(edges[np.diff(edges, prepend=-1.0) > AHEAD])

    def after(self, t: float) -> Callable[[float, Array], None]:
        track, duration = self.track, self.track.duration or 1.0
        edges, tau = track.grid.edges, (t - track.t0) / duration + AHEAD
        k = edges[1:-1].searchsorted(tau)
        (start, stop), coefficients = edges[k : k + 2].tolist(), track.curve.coefficients[:, k]
        lower, upper = track.lower[self.entries], track.upper[self.entries]
        powers, gain = np.arange(len(coefficients)), None
        if self.gains:
            j = self.gains[0][1:-1].searchsorted(tau)
            (first, last), gain = (
                self.gains[0][j : j + 2].tolist(),
                self.gains[1][j][:, self.entries],
            )
            gain = gain[..., (used := np.flatnonzero(gain.any(axis=(0, 1))))]

        def fill(t: float, y: Array) -> None:
            tau = min(max((t - track.t0) / duration, start), stop)
            plan = (2 * (tau - start) / (stop - start) - 1) ** powers @ coefficients
            u = plan[self.entries]
            if gain is not None:
                mean, rise = gain @ (y - plan)[used]
                u += mean + rise * (2 * (tau - first) / (last - first) - 1)
            y[self.entries] = np.minimum(np.maximum(u, lower), upper)

        return fill


def replayed(
    phase: PhaseModel, track: Track, initial: Array, gains: tuple[Array, Array] | None = None
) -> Drive:
    """The drive of a phase by its own track. The states that are NaN in `initial` are not given."""
    following = phase.solvable | (phase.kinds == Kind.DELAYED)
    steered = (phase.kinds != Kind.STATE) & ~following
    steered[[entry for entry, _ in phase.schedule.previous]] = False
    entries = np.flatnonzero(steered)
    signals = (Replay(track, entries, gains),) if entries.size else ()
    given, y = ~np.isnan(initial), track.values[0].copy()
    y[given] = initial[given]
    return Drive(y, given | steered | following, phase.solvable, {}, signals)
