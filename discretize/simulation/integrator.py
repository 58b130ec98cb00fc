"""Integrate one phase with SciPy: by DOP853, and by Radau once it proves stiff.

Within an arc every switch is held on its branch, so that the steps see a smooth equation. A step
that has passed a switch is cut there, and the next arc begins.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from discretize.branches import LIVE
from discretize.model import Kind
from discretize.simulation.leaps import NODES
from discretize.simulation.memory import Memory
from discretize.simulation.system import System
from solvers import Array, Mask

FADED = 1e-3  # of a state's largest value so far: below this its error is absolute
ROUND_OFF = 1e-15
STIFF = 3.0  # the step times the fastest rate, for a stability limit of 6
PATIENCE = 12  # steps between tests for stiffness
CHATTER, BRIEF = 30, 1e-9  # so many arcs in a row, of at most this share of the phase


@dataclass(frozen=True)
class Effort:
    """A relative tolerance, the most steps to a phase, and the time at which to give up.

    A phase that has detail takes at least `fewest` steps, so that no short pulse is stepped over.
    """

    rtol: float
    steps: int = 200_000
    deadline: float = math.inf
    fewest: int = 100


class Cause(Enum):
    BLOWS_UP = auto()
    UNDEFINED = auto()
    UNSOLVED = auto()  # the algebraic equations
    CHATTERS = auto()
    SLOW = auto()


class Failure(NamedTuple):
    """Why the integration stopped at `t`, and the entry of y that is to blame."""

    t: float
    cause: Cause
    entry: int


class Integrator:
    """Integrates a system from `t0`. Its features are judged against the length `horizon`.

    Attributes
    ----------
    edges, values
        The times at which the steps end, and y at the `NODES` of each. Both begin with the start.
        A step of no length is a jump.
    """

    def __init__(
        self,
        system: System,
        t0: float,
        tf: float,
        horizon: float,
        effort: Effort,
        memory: Memory | None,
    ) -> None:
        self._system, self._tf, self._effort = system, tf, effort
        self.margin = 10 * ROUND_OFF * max(abs(t0), abs(tf))  # beyond the round-off in a time
        detailed = system.dynamics.has_detail or system.drive.signals
        self._longest = max(horizon, tf - t0) / effort.fewest if detailed else math.inf
        self._step, self._stiff = math.inf, False
        self.edges, self.values, self._memory = [t0], list[Array](), memory
        if memory:
            memory.edges, memory.values, memory.margin = self.edges, self.values, self.margin
            self._longest = min(self._longest, memory.shortest)

    def run(self, x: Array) -> Failure | None:
        system, t0, tf = self._system, self.edges[0], self._tf
        system.enter(t0 + self.margin, x, first=True)
        self.values[:], self._x = [system.values(t0, x)[None]], x
        if system.phase.discrete:
            return self._count()
        reach = math.hypot(*x.tolist()) or math.hypot(*system.rates(t0, x)) * (tf - t0)
        self._floor = ROUND_OFF * (reach if 0 < reach < 1 else 1.0)
        self._peaks = np.fmax(np.abs(x), system.phase.scale[: x.size])
        times = [each.times for each in system.drive.signals]
        if jumps := system.phase.schedule.jumps:
            times.append(jumps.times)
            self._increases = jumps.increases.at(system.w, system.p)[0]
        if not x.size:  # SciPy would take a single step
            times.append(np.linspace(t0, tf, self._effort.fewest + 1))
        stops = np.unique(np.concatenate(times)).tolist() if times else []
        brief = 0
        for stop in [*(a for a in stops if t0 < a < tf - self.margin), tf]:
            while stop - (t := self.edges[-1]) > self.margin:
                if (
                    jumps
                    and (due := (jumps.times <= t + self.margin) & (self._increases != 0)).any()
                ):
                    self._x = self._x + np.bincount(jumps.states[due], self._increases[due], x.size)
                    self._increases[due] = 0.0
                    system.enter(t + self.margin, self._x, first=t == t0)
                    self.edges.append(t)
                    self.values.append(system.values(t, self._x)[None])
                elif t > t0:
                    system.enter(t + self.margin, self._x)
                echo = self._memory.next_break(t) if self._memory else stop
                if failure := self._arc(min(stop, echo)):
                    return failure
                brief = brief + 1 if self.edges[-1] - t < BRIEF * (tf - t0) else 0
                if brief > CHATTER:
                    return self._failure(Cause.CHATTERS)
        self.edges[-1] = tf
        return None

    def _count(self) -> Failure | None:
        """In discrete time the rates are the changes, and the last step repeats its controls."""
        system, x = self._system, self._x
        for t in range(round(self.edges[0]), round(self._tf)):
            if not np.isfinite(x := x + system.rates(t, x)).all():
                return self._failure(None)
            self._x = x
            if t + 1 < self._tf:
                system.enter(t + 1, x)
                y = system.values(t + 1, x)
            else:
                fresh = system.drive.solved | (system.phase.kinds == Kind.DELAYED)
                y = np.where(fresh, system.values(t + 1, x), self.values[-1][0])
                y[: x.size] = system.values(t + 1, x)[: x.size]
            self.edges.append(t + 1.0)
            self.values.append(y[None])
        return None

    def _arc(self, stop: float) -> Failure | None:
        """Go on to `stop`, to the next event, or until the method must change."""
        system, effort, t = self._system, self._effort, self.edges[-1]
        if not math.isfinite(sum(system.rates(t, self._x).tolist())):
            return self._failure(None)
        atol, length = self._tolerances(), stop - t
        if length <= min(self._step, self._longest) and not self._stiff and self._leap(stop, atol):
            return None
        from scipy.integrate import DOP853, Radau  # slow to import. LSODA has global state.

        stepper = (Radau if self._stiff else DOP853)(
            system.rates, t, self._x, stop, max_step=self._longest, rtol=effort.rtol,
            atol=atol, first_step=min(self._step, length),
        )  # fmt: skip
        while stepper.status == "running":
            if len(self.edges) > effort.steps or perf_counter() > effort.deadline:
                return self._failure(Cause.SLOW)
            if (curve := _step(stepper)) is None:
                if self._stiff:
                    return self._failure(None)
                self._stiff, self._step = True, math.inf
                return None
            t, end, self._x = self.edges[-1], stepper.t, stepper.y
            times = t + NODES * (end - t)
            y = system.inputs(times, curve(times).T)
            if (event := self._event(curve, t, times, y)) is not None:
                end, times, self._x = event, t + NODES * (event - t), curve(event)
                y = system.inputs(times, curve(times).T)
            self._accept(end, times, y)
            self._step, stepper.atol = stepper.h_abs, self._tolerances()
            if event is not None:
                return None
            if not self._stiff and len(self.edges) % PATIENCE == 0 and self._is_stiff(end - t):
                self._stiff = True
                return None
        return None

    def _leap(self, stop: float, atol: Array) -> bool:
        """Try to get to `stop` by a `Leaper`, which must pass no switch."""
        system, t, rtol = self._system, self.edges[-1], self._effort.rtol
        if (x := system.leap(stop - t, rtol, atol / rtol + np.abs(self._x))) is None:
            return False
        y = system.inputs(times := t + NODES * (stop - t), x)
        if (
            system.dynamics.watch
            and self._changes(times.clip(t, stop - self.margin), y, t)[1].any()
        ):
            return False
        self._x = x[-1]
        self._accept(stop, times, y)
        return True

    def _accept(self, end: float, t: Array, y: Array) -> None:
        self.edges.append(end)
        self.values.append(self._system.accept(t, y))
        self._peaks = np.maximum(self._peaks, np.abs(self._x))

    def _changes(self, t: Array, y: Array, start: float) -> tuple[Array, Mask]:
        """The switching functions at some points, and which have left their cells."""
        system = self._system
        assert system.dynamics.watch
        switching, cells = system.dynamics.watch(y, t[:, None], system.w, system.p)
        return switching, (np.fmin(cells, LIVE) != system.cells) & (t > start + self.margin)[
            :, None
        ]

    def _tolerances(self) -> Array:
        return np.maximum(self._effort.rtol * FADED * self._peaks, self._floor)

    def _is_stiff(self, step: float) -> bool:
        """Whether stability limits the step, with far to go. The power method gives the rate."""
        t, x, rates = self.edges[-1], self._x, self._system.rates
        if self._tf - t < 3 * PATIENCE * step or not x.size:
            return False
        sizes = 1e-7 * np.maximum(np.abs(x), self._tolerances() / self._effort.rtol)
        direction, here, growth = np.cos(np.arange(x.size) ** 2), rates(t, x), []
        for _ in range(10):
            direction = (rates(t, x + sizes * direction) - here) / sizes
            growth.append(np.abs(direction).max() + 1e-300)
            direction /= growth[-1]
        return bool(step * np.exp(np.log(growth[4:]).mean()) > STIFF)

    def _event(
        self, curve: Callable[[Any], Array], start: float, t: Array, y: Array
    ) -> float | None:
        """The first time just past a switch, in a step that has these inputs at its nodes."""
        system = self._system
        if not system.dynamics.watch:
            return None
        before, after = (start, np.full(system.cells.size, np.nan)), None
        while True:
            switching, changed = self._changes(t, y, start)
            first = np.append(changed.any(axis=1), True).argmax()
            if first:
                before = t[first - 1], switching[first - 1]
            if first < t.size:
                after, j = (t[first], switching[first]), changed[first].argmax()
            if after is None or after[0] - before[0] <= self.margin:
                return after and float(after[0])
            # Most switching functions are linear, so try both sides of the secant's root.
            a, b, low, high = before[0], after[0], before[1][j], after[1][j]
            level = (
                np.ceil(low) if high > low else np.floor(low)
            ) * system.dynamics.branches.stairs[j]
            root = np.nan_to_num(a + (b - a) * (level - low) / (high - low), nan=a)
            t = np.sort([root - 0.4 * self.margin, root + 0.4 * self.margin, (a + b) / 2]).clip(
                a, b
            )
            y = system.inputs(t, curve(t).T)

    def _failure(self, cause: Cause | None) -> Failure:
        """Without a `cause`, look a little ahead for one."""
        system, t, x = self._system, self.edges[-1], self._x
        rates, ahead = system.rates(t, x), BRIEF * (self._tf - self.edges[0])
        if np.isfinite(rates).all() and not system.phase.discrete:
            later = system.rates(t + ahead, x + ahead * rates)
            rates = later if np.isnan(later).any() else rates
        if system.unsolved:
            return Failure(t, cause or Cause.UNSOLVED, int(system.dynamics.solved[0]))
        found = Cause.UNDEFINED if np.isnan(rates).any() else Cause.BLOWS_UP
        speeds = np.abs(rates) / (np.abs(x) + np.abs(self.values[0][0, : x.size]) + 1e-300)
        return Failure(t, cause or found, int(np.append(speeds, -1.0).argmax()))


def _step(stepper: Any) -> Callable[[Any], Array] | None:
    """Take a step and return its interpolant, or None if that fails."""
    try:
        stepper.step()
    except ValueError:  # the implicit method has met NaN in its Jacobian
        return None
    return None if stepper.status == "failed" else stepper.dense_output()
