"""The delayed values of a phase, from the steps that have been taken: the method of steps."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from heapq import heappop, heappush

import numpy as np

from discretize.mesh.schemes import SCHEMES
from discretize.model import PhaseModel
from discretize.simulation.leaps import DEGREE
from discretize.simulation.system import Drive
from solvers import Array, ModelError

ECHOES = 3  # of each break in the steps. Later ones are smooth enough for the error control.
_ELEMENT, _POWERS = SCHEMES["radau"].element(DEGREE), np.arange(DEGREE + 1)


class Memory:
    """A `Signal` for the delayed values.

    Attributes
    ----------
    drive
        The drive that was given, with this signal.
    shortest
        The lag that no step may exceed.
    edges, values, margin
        Those of the integrator, which must set them.
    """

    times = np.zeros(0)

    def __init__(self, phase: PhaseModel, drive: Drive, w: Array, p: Array) -> None:
        delays = phase.delays
        assert delays
        self._phase, self._delays, self._signals = phase, delays, drive.signals
        lags, self._pasts = delays.numbers.at(w, p)
        for lag in lags[~(lags >= 0) | (phase.discrete & (lags % 1 != 0))]:
            whole = " a whole number, and" * phase.discrete
            raise ModelError(f"A delay must be{whole} not negative, but this one is {lag:g}.")
        self._lags = [(a, delays.lag_of == i) for i, a in enumerate(lags.tolist()) if a > 0]
        laws, y = dict(drive.laws), phase.point.function.sx_in(0)
        for i in np.flatnonzero(lags[delays.lag_of] <= 0):
            source = int(delays.sources[i])
            own = y[source] if source in phase.schedule.held else laws.get(source, y[source])
            laws[int(delays.targets[i])] = own
        self.drive = replace(drive, laws=laws, signals=(*drive.signals, self))
        self.shortest = min([math.inf, *(lag for lag, _ in self._lags)])
        self.edges, self.values, self.margin = list[float](), list[Array](), 0.0
        self._breaks: list[tuple[float, int]] = []

    def next_break(self, t: float) -> float:
        """Note that an arc begins now, and return the next time at which an earlier one returns."""
        counts = []
        while self._breaks and self._breaks[0][0] <= t + self.margin:
            counts.append(heappop(self._breaks)[1])
        is_new = not counts or any(
            np.abs(a.times - t).min(initial=1) <= self.margin for a in self._signals
        )
        if (count := 0 if is_new else min(counts)) < ECHOES:
            for lag, _ in self._lags:
                heappush(self._breaks, (t + lag, count + 1))
        return self._breaks[0][0] if self._breaks else math.inf

    def after(self, t: float) -> Callable[[float, Array], None]:
        delays = self._delays
        readers = [(self._reader(t - lag), lag, own) for lag, own in self._lags]

        def fill(t: float, y: Array) -> None:
            for read, lag, own in readers:
                y[delays.targets[own]] = read(t - lag, y)[own]

        return fill

    def _reader(self, start: float) -> Callable[[float, Array], Array]:
        """What gives the sources from this time on, as far as the next break."""
        phase, sources, edges, values = self._phase, self._delays.sources, self.edges, self.values

        def past(t: float, y: Array) -> Array:
            return np.where(
                self._delays.extended, (values[0][0] if values else y)[sources], self._pasts
            )

        def step(t: float, y: Array) -> Array:
            return values[k][0, sources] if (k := round(t - edges[0])) >= 0 else past(t, y)

        if phase.discrete or start + self.margin < edges[0]:
            return step if phase.discrete else past
        first, nx, held = bisect_left(edges, start + self.margin), phase.nx, phase.schedule.held
        # The steps may not have resolved a control that was yet to act, so ask for it again.
        fills = [each.after(start) for each in self._signals]

        def read(t: float, _: Array) -> Array:
            k = min(max(bisect_left(edges, t - self.margin), first), len(values) - 1)
            powers = (2 * (t - edges[k - 1]) / (edges[k] - edges[k - 1]) - 1) ** _POWERS
            y, weights = powers[:-1] @ _ELEMENT.control_fit @ values[k], powers @ _ELEMENT.node_fit
            y[:nx] = weights[0] * values[k - 1][-1, :nx] + weights[1:] @ values[k][:, :nx]
            for fill in fills:
                fill(t, y)
            y[held] = values[k][0, held]
            return y[sources]

        return read
