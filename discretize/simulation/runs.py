"""A whole model integrated, phase after phase, and what that run costs and violates."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.mesh.grid import SLIVER, Grid
from discretize.mesh.schemes import SCHEMES
from discretize.model import Kind, Model, labels
from discretize.simulation.integrator import Effort, Failure, Integrator
from discretize.simulation.leaps import DEGREE
from discretize.simulation.memory import Memory
from discretize.simulation.system import Drive, System
from discretize.trajectories.quadrature import Samples
from discretize.trajectories.trajectory import Track, Trajectory
from discretize.vectorize.batch import Program
from solvers import Array, ModelError

PANELS = 400  # to a phase, for the integrals and the limits, which have no say in the steps
BROKEN = 1e-6  # of the size of what is limited
START_STEPS = 20


class Stated:
    """The conditions as numbers. Unlike `Limits` they may conflict: a run only reports that.

    Attributes
    ----------
    fixed
        By slot, the value that an equality asks for, or NaN.
    """

    def __init__(self, model: Model, p: Array) -> None:
        self.model, self.p = model, p
        self.lower, self.upper, self.end_guess, self.static_guess = model.numbers.at(p)
        self.fixed, equal = np.full(model.point_slots.stop, np.nan), self.lower == self.upper
        self.fixed[model.slot_of[equal]] = self.lower[equal]

    @classmethod
    def last(cls, model: Model, p: Array) -> Stated:
        """The same, kept for the next call, since a plant is run again and again."""
        kept = model.cache.get("stated")
        if not (kept and kept.model is model and kept.p.tobytes() == p.tobytes()):
            model.cache["stated"] = kept = cls(model, p)
        return kept

    def spans(self, w: Array) -> list[list[float]]:
        """The start and the end of each phase."""
        return self.model.span(w, self.p).tolist() if w.size else self._spans

    @cached_property
    def _spans(self) -> list[list[float]]:
        return self.model.span(np.zeros(0), self.p).tolist()

    def of(self, slots: slice) -> tuple[Array, Array]:
        """The tightest lower and upper limits."""
        lower, upper = np.full(self.fixed.size, -np.inf), np.full(self.fixed.size, np.inf)
        np.maximum.at(lower, self.model.slot_of, self.lower)
        np.minimum.at(upper, self.model.slot_of, self.upper)
        return lower[slots], upper[slots]


class Violation(NamedTuple):
    """By how much a condition is broken at worst, and when, unless it holds only once."""

    amount: float
    t: float | None


class Run:
    """Integrates the phases that have a drive, in order of time, and none beyond `stop`.

    `w` may hold NaN for what is known only afterwards, such as the integrals.

    Attributes
    ----------
    failure, failed
        What ended the run early, if anything, and in which phase.
    """

    def __init__(
        self,
        stated: Stated,
        w: Array,
        drives: Mapping[int, Drive],
        effort: Effort,
        stop: float | None = None,
    ) -> None:
        self.model = model = stated.model
        self.stated, self.p, self._w = stated, stated.p, w.copy()
        self._spans = spans = stated.spans(w)
        self._e = np.array([np.nan] * model.end_spans[-1].stop)
        self.steps: dict[int, tuple[list[float], list[Array]]] = {}
        self.failure: Failure | None = None
        last = max(each[1] for each in spans)
        for index in sorted(drives, key=lambda i: spans[i][0]):
            t0, tf = spans[index]
            end = tf if stop is None else stop if tf == last else min(tf, stop)
            if self.steps and stop is not None and stop <= t0:
                break
            phase, drive = model.phases[index], drives[index]
            memory = Memory(phase, drive, self._w, self.p) if phase.delays else None
            drive = memory.drive if memory else drive
            system = System(model, index, drive, self._w, self.p, stated.fixed)
            integrator = Integrator(system, t0, end, tf - t0, effort, memory)
            with np.errstate(all="ignore"):
                x = self._start(system, index, t0 + integrator.margin)
                self.failure, self.failed = integrator.run(x), index
            system.close()
            self.steps[index] = integrator.edges, integrator.values
            self._ends(index, integrator.values[0][0], integrator.values[-1][-1])
            if self.failure:
                break

    def _ends(self, index: int, first: Array, last: Array | float) -> None:
        ends = self._e[self.model.end_spans[index]].reshape(2, -1)
        ends[0], ends[1] = first, last
        for static, end in self.model.copies:
            if not np.isnan(self._e[end]):
                self._w[static] = self._e[end]

    def _start(self, system: System, index: int, t: float) -> Array:
        """The initial states. Those that are not given are solved from the known equalities."""
        model, drive, phase = self.model, system.drive, system.phase
        x, nx = drive.y.copy(), phase.nx
        if all(drive.given.tolist()) and not model.copies:
            return x[:nx]
        missing, free, fixed = np.isnan(x), ~drive.given, self.stated.fixed
        x[missing], solved = 0.0, drive.solved & ~np.isnan(fixed[phase.slots.initial])

        def misses(x: Array) -> Array:
            system.y[:] = x
            self._ends(index, x, np.nan)
            system.enter(t, x[:nx], first=True)
            self._ends(index, first := system.values(t, x[:nx]), np.nan)
            points = model.ends.at(self._e, self._w, self.p)[1] - fixed[model.point_slots]
            return np.append(points[rows], (first - fixed[phase.slots.initial])[solved])

        own = np.zeros(self._e.size, dtype=bool)
        own[model.end_spans[index]][: phase.ny] = True
        unknown = np.append(np.isnan(self._e) & ~own, np.isnan(self._w))
        rows = ~np.isnan(fixed[model.point_slots]) & ~model.sampled_points
        rows &= model.point_inputs[:, : own.size][:, own].any(axis=1)
        rows[rows] = ~model.point_inputs[rows][:, unknown].any(axis=1)
        open_, here = free, misses(x)
        for _ in range(START_STEPS if here.size and free.any() else 0):
            moves = 1e-7 * np.diag(np.abs(x) + np.abs(here).max() + 1e-8)[free]
            slopes = np.column_stack([(misses(x + a) - here) / a.max() for a in moves])
            if not np.isfinite(slopes).all():
                break
            inverse = np.linalg.pinv(slopes, 1e-7)
            x[free] -= (step := inverse @ here)
            open_, here = free.copy(), misses(x)
            open_[free] = (inverse @ slopes).diagonal() < 0.999
            if np.abs(step).max() <= 1e-12 * np.abs(x).max() or not here.any():
                break
        for entry in np.flatnonzero(missing & open_):
            name = ".".join(filter(None, [phase.name, labels(phase.quantities)[entry]]))
            raise ModelError(
                f"The state {name!r} has no initial value and no guess, and no equality decides "
                "it. Give it one with initial=."
            )
        return x[:nx]

    @cached_property
    def tracks(self) -> dict[int, Track]:
        """The phases that were begun, with an interval for each step."""
        return {index: self._track(index, *self.steps[index]) for index in sorted(self.steps)}

    def _track(self, index: int, edges: list[float], values: list[Array]) -> Track:
        phase, t0, tf = self.model.phases[index], edges[0], edges[-1]
        scheme, count = (SCHEMES["euler"], 1) if phase.discrete else (SCHEMES["radau"], DEGREE)
        if len(edges) == 1:
            edges, values = edges * 2, [values[0], values[0].repeat(count, axis=0)]
        tau = (np.array(edges) - t0) / (tf - t0) if tf > t0 else np.linspace(0, 1, len(edges))
        if not (lengths := np.diff(tau)).min() > 0:  # a jump takes its room from its neighbour
            shifts = np.append(0, np.cumsum(np.where(lengths > 0, np.spacing(tau[1:]), SLIVER)))
            tau = np.maximum.accumulate(tau - shifts) + shifts
            tau = np.minimum(tau, 1.0 - (shifts[-1] - shifts))
        y, grid = np.concatenate(values), Grid(scheme, tau, np.array([*map(len, values[1:])]))
        lower, upper = self.stated.of(phase.slots.along)
        # A track clips its controls to their bounds, and must not hide that they were passed.
        lower[phase.nx :][(y.min(axis=0) < lower)[phase.nx :]] = -np.inf
        upper[phase.nx :][(y.max(axis=0) > upper)[phase.nx :]] = np.inf
        slopes = partial(np.zeros, (grid.intervals, 0, phase.nx))
        return Track(phase.name, phase.quantities, grid, t0, tf, y, slopes, lower, upper)

    @cached_property
    def trajectory(self) -> Trajectory:
        w = self._totals[0] if np.isnan(self._w).any() else self._w
        return Trajectory(
            tuple(self.tracks.values()), self.model.statics, w, self.model.parameters, self.p
        )

    def _along(self, index: int, program: Program, w: Array) -> tuple[Array, Array, list[Array]]:
        """Times, their weights, and y and the outputs of a function of (y, t, w, p) there."""
        track = self.tracks[index]
        t, weights, y = track.time(track.grid.tau), np.zeros(track.grid.size), track.values
        if self.model.discrete:
            weights[:-1] = track.duration > 0
        else:
            at = Samples(track, PANELS)
            t, weights = np.append(t[[0, -1]], track.time(at.tau)), np.append([0, 0], at.dt)
            y = np.vstack([y[[0, -1]], track.inside(at.k, at.s)])
        if helpers := self.model.phases[index].helpers:  # their corners lie within the steps
            y = helpers(y, t[:, None], w, self.p)[0]
        return t, weights, [y, *program(y, t[:, None], w, self.p)]

    def integral(self, phase: str, integrand: ca.Function) -> float:
        """That of a function of (y, t, w, p); NaN if the phase was not reached."""
        for index in (i for i, each in self.tracks.items() if each.name == phase):
            _, weights, (_, values) = self._along(index, Program(integrand), self.trajectory.w)
            return float(weights[weights > 0] @ values[weights > 0, 0])
        return np.nan

    @cached_property
    def _totals(self) -> tuple[Array, float]:
        """All of w, and the objective. What lies outside the run makes them NaN."""
        model, w, p = self.model, self._w.copy(), self.p
        derived = [a for a in model.statics if a.kind is Kind.INTEGRAL or a.hidden]
        costs = [0.0]
        for _ in range(3 if derived else 1):  # an integrand may use another integral
            costs = []
            for index, track in self.tracks.items():
                phase = model.phases[index]
                _, weights, (_, _, integrands, _) = self._along(index, phase.point, w)
                cost, *w[phase.integrals] = weights[weights > 0] @ integrands[weights > 0]
                costs.append(cost)
                for each in phase.schedule.samples:
                    tau = (each.times - track.t0) / track.duration
                    y = np.where((np.abs(tau - 0.5) < 0.5 + 1e-9)[:, None], track.at(tau), np.nan)
                    cost, terms = each.program(y, each.times[:, None], w, p, each.data)
                    w[each.statics] = np.bincount(each.statics.ravel(), terms.ravel())[each.statics]
                    costs.append(cost.sum())
            if model.helpers:
                w = model.helpers.at(self._e, w, p)[0]
        return w, sum(costs) + model.ends.at(self._e, w, p)[0].item()

    @property
    def objective(self) -> float:
        """In the user's sign, over as much time as was run; NaN after a failure."""
        return np.nan if self.failure else float(self.model.sign * self._totals[1] + 0.0)

    @cached_property
    def violations(self) -> dict[str, Violation]:
        """The conditions that the run breaks, by label. It may start and stop where it likes."""
        model, stated, w = self.model, self.stated, self._totals[0]
        # By slot: the least value, the greatest, and the times of both.
        table, sizes = np.full((4, stated.fixed.size), np.nan), np.ones(stated.fixed.size)
        table[:2, model.static_slots], sizes[model.static_slots] = w, np.abs(w)
        complete = not self.failure and [[a.t0, a.tf] for a in self.tracks.values()] == self._spans
        for index, track in self.tracks.items():
            phase = model.phases[index]
            t, _, (y, _, _, path) = self._along(index, phase.point, w)
            if phase.discrete:
                path[-1, phase.path_inputs[:, phase.nx : phase.ny].any(axis=1)] = np.nan
            for slots, values in ((phase.slots.along, y), (phase.slots.path, path)):
                rows = [np.nan_to_num(a * values, nan=np.inf).argmin(axis=0) for a in (1, -1)]
                table[:2, slots] = np.take_along_axis(values, np.array(rows), 0)
                table[2:, slots] = t[rows]
                sizes[slots] = np.abs(table[:2, slots]).max(axis=0)
            sizes[phase.slots.path] = np.maximum(sizes[phase.slots.path], phase.equalities)
            if complete:
                table[:2, phase.slots.final] = track.values[-1]
                sizes[phase.slots.final] = sizes[phase.slots.along]
        if complete:
            points = model.ends.at(self._e, w, self.p)[1]
            table[:2, model.point_slots] = np.where(model.sampled_points, np.nan, points)
        least, greatest, *times = table[:, model.slot_of]
        below, above = stated.lower - least, greatest - stated.upper
        amounts, when = np.maximum(below, above), np.where(below > above, *times)
        found: dict[str, Violation] = {}
        for i in sorted(np.flatnonzero(amounts > BROKEN * sizes[model.slot_of]), key=amounts.item):
            time = None if np.isnan(when[i]) else float(when[i])
            found[model.conditions[i].label] = Violation(float(amounts[i]), time)
        return found
