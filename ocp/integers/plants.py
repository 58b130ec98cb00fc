"""What the search steers: the model itself, or only the rounding error of its controls."""

from __future__ import annotations

from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from discretize import Kind, Limits, PhaseModel, Program, Seed, integral_weights
from ocp.integers.beam import Steps
from ocp.integers.plans import TIE
from ocp.integers.relaxation import Weights
from solvers import Array, Mask

HARD = 1e5  # times the objective's size: the price of breaking a limit by its own size
SWEEPS, LOOSE = 3, 1e-2  # of Kaczmarz's method, and how well it is expected to meet a limit
STEP_ERROR, MOST_SUBSTEPS = 1e-5, 8
INSIDE = np.linspace(0, 1, 9)[1:, None, None]  # where in a substep the states' bounds are checked


class Flow:
    """One phase of the model, integrated by the classical Runge-Kutta method.

    The continuous controls are those of the `reference`, moved onto the path limits, and its
    costates estimate the cost to go. A plan carries the phase's integrals, its states, and any
    previous values of its integer controls.

    Attributes
    ----------
    is_exact
        Whether the plan is all that there is to choose, and the search can cover the states.
    """

    def __init__(self, steps: Steps, limits: Limits, reference: Seed) -> None:
        assert reference.multipliers is not None and reference.expected is not None
        model, index, path = limits.model, steps.index, reference.trajectory
        self.steps, self._limits, self._path, self._given = steps, limits, path, (path.w, path.p)
        self._phase, self._track = phase, track = model.phases[index], path.tracks[index]
        self._columns = columns = [each.column(path) for each in steps.integers]
        self._previous = {a: b for a, b in phase.schedule.previous if b in columns}
        self._carried = [*range(phase.nx), *self._previous]
        self._multipliers, self.size = reference.multipliers, steps.relaxed.sizes.scaling.f
        self._weights = integral_weights(model, index, self._multipliers)[1:]
        self._costates = self._multipliers.forces[index].costates(steps.places[1:])
        self.start = np.append(0 * self._weights, track.values[0, self._carried])
        self._states = slice(self._weights.size, self._weights.size + phase.nx)
        free = phase.kinds != Kind.STATE
        free[columns + [a for a, _ in phase.schedule.previous]] = False
        free &= [not a.hidden for a in phase.quantities for _ in range(a.size)]
        self._point = model.cached(("settled", index), partial(_settled, phase, free))
        self._sizes = np.abs([*track.values, 1e-3 * reference.expected.y[index]]).max(axis=0)
        self._bounds = np.r_[(track.lower, track.upper, *limits.of(phase.slots.path), self._sizes)]
        nudges = 1e-3 * self._sizes * np.random.default_rng(0).normal(size=track.values.shape)
        at = track.time(track.grid.tau)[:, None], path.w, path.p
        rows, nudged = (phase.point(track.values + each, *at)[2] for each in (0, nudges))
        self._row_sizes = np.fmax.reduce(np.abs([*rows, *300 * (nudged - rows)]), initial=1e-300)
        self._margins = np.where(phase.path_inputs[:, : phase.ny] @ free, LOOSE, 1e-9)
        self._substeps = 1
        given = np.equal(*limits.of(phase.slots.initial))[: phase.nx].all()
        more = free.any(), model.decisions, model.sampled_points.any(), model.phases[1:]
        small = phase.nx * len(columns) <= 2 and not steps.timed.any()
        self.is_exact = bool(given and small and not any(more))

    def prepare(self) -> bool:
        """Choose the number of substeps by doubling it, and say whether that was enough."""
        steps, phase = self.steps, self._phase
        count, allowed = len(steps.free), STEP_ERROR * (100 if steps.timed.all() else 1)
        some = [*range(0, count, count // 5 + 1), int(np.diff(steps.t).argmax())]

        def ends(k: int) -> Array:
            y, options = self._track.at(steps.places[k : k + 1]), steps.options[k]
            options = np.where(np.isnan(options), y[:, self._columns], options)
            x = np.tile(np.append(0 * self._weights, y[0, self._carried]), (len(options), 1))
            return self.step(k, x, options, options)[0][:, self._states] / self._sizes[: phase.nx]

        coarse = np.vstack([*map(ends, some)])
        while self._substeps <= MOST_SUBSTEPS and not phase.discrete:
            self._substeps *= 2
            if np.abs(coarse - (coarse := np.vstack([*map(ends, some)]))).max(initial=0) <= allowed:
                self._substeps //= 2
                break
        return self._substeps <= MOST_SUBSTEPS and not phase.delays

    def step(self, k: int, x: Array, old: Array, new: Array) -> tuple[Array, Array]:
        phase, track, nx, states = self._phase, self._track, self._phase.nx, self._states
        start, stop = self.steps.places[k : k + 2] + np.array([1e-10, -1e-10])
        tau = np.linspace(start, stop, 2 * self._substeps + 1)
        h, references = np.diff(self.steps.t[k : k + 2]) / self._substeps, track.at(tau)
        for i, (a, b) in enumerate(self._previous.items(), states.stop):
            given = np.equal(*self._limits.of(phase.slots.initial))[a]
            if self.steps.free[k, j := self._columns.index(b)] and (k or not given):
                x[:, i] = (old if k else new)[:, j]
        if jumps := phase.schedule.jumps:
            due = np.abs(jumps.times - self.steps.t[k]) < TIE * track.duration
            x[:, states] += np.bincount(jumps.states, due * jumps.increases.at(*self._given)[0], nx)
        y, excess = self._y(references[0], x, new), self._end_misses(k, new)
        shared = np.setdiff1d(range(phase.ny), self._carried + self._columns)

        def rates(i: int, z: Array) -> list[Any]:
            y[:, :nx], y[:, shared] = z[:, 1 + states.start :], references[i, shared]
            return self._point(y, track.time(tau[i : i + 1]), *self._given, self._bounds)

        z = np.column_stack([self._sampled(k, y), x[:, : states.stop]])
        bounded = np.flatnonzero(np.isfinite(track.lower[:nx]) | np.isfinite(track.upper[:nx]))
        low, high, sizes = (each[bounded] for each in (track.lower, track.upper, self._sizes))
        for i in range(0, 2 * self._substeps, 2):
            first, rows = rates(i, z)
            change = last = first
            if not phase.discrete:
                second = rates(i + 1, z + h / 2 * first)[0]
                third = rates(i + 1, z + h / 2 * second)[0]
                last = rates(i + 2, z + h * third)[0]
                change = (first + 2.0 * (second + third) + last) / 6.0
            z0, f0, mean, f1 = (a[:, 1 + states.start + bounded] for a in (z, first, change, last))
            s = INSIDE[-1:] if phase.discrete or nx == 1 else INSIDE  # by Hermite's cubic
            between = z0 + h * s * (mean + (1 - s) * ((1 - s) * (f0 - mean) + s * (mean - f1)))
            excess += _excess(between, low, high, sizes).max(axis=0)
            excess += self._broken(rows)
            z = z + h * change
        if phase.ng:
            stepped: Any = np.any(phase.path_inputs[:, nx : phase.ny], axis=1) & phase.discrete
            excess += self._broken(rates(2 * self._substeps, z)[1], ~stepped)
        x[:, : states.stop] = z[:, 1:]
        return x, np.nan_to_num(z[:, 0] + HARD * self.size * excess, nan=np.inf, posinf=np.inf)

    def _sampled(self, k: int, y: Array) -> Array:
        """The cost of the samples at the start of a step, with their multipliers and limits."""
        cost, t, limits = np.zeros(len(y)), self.steps.t[k], self._limits
        sizes, slots = self.steps.relaxed.sizes.expected.w, limits.model.static_slots
        for each in self._phase.schedule.samples:
            for i in np.flatnonzero(np.abs(each.times - t) < TIE * self._track.duration):
                own, terms = each.program(y, each.times[[i]], *self._given, each.data[i])
                lower, upper, size = (a[each.statics[i]] for a in (*limits.of(slots), sizes))
                price = 0.0 if each.fit else 1.0 if self.steps.timed.any() else HARD
                cost += own[:, 0] + terms @ self._multipliers.points[each.rows[i]]
                cost += price * self.size * _excess(terms, lower, upper, size)
        return cost

    def to_go(self, k: int, x: Array) -> Array:
        prices = np.append(self._weights, self._costates[k])
        return np.nan_to_num(x[:, : prices.size] @ prices)

    def end_costs(self, x: Array, values: Array) -> list[Array]:
        """With the end conditions as they stand; and as if a later solve could still meet them."""
        limits, phase, path, relaxed = self._limits, self._phase, self._path, self.steps.relaxed
        model, span = limits.model, limits.model.end_spans[self.steps.index]
        e = np.tile(np.concatenate([a.values[[0, -1]].ravel() for a in path.tracks]), (len(x), 1))
        w, y = np.tile(path.w, (len(x), 1)), self._y(self._track.values[-1], x, values)
        e[:, span][:, phase.ny :], w[:, phase.integrals] = y, x[:, : self._states.start]
        mayer, points = model.ends(e, w, path.p)
        others = np.ones(model.point_inputs.shape[1], dtype=bool)
        others[span] = others[e.shape[1] + phase.integrals] = False
        shared = model.point_inputs @ others | model.sampled_points  # something else can give way
        sizes = np.where(shared, np.inf, relaxed.sizes.scaling.g[relaxed.layout.points])
        excess = _excess(y, *limits.of(phase.slots.final), self._sizes)
        excess += _excess(points, *limits.of(model.point_slots), sizes)
        excess += _excess(w, *limits.of(model.static_slots), relaxed.sizes.expected.w)
        strict = mayer[:, 0] + points[:, shared] @ self._multipliers.points[shared]
        strict += self._sampled(-1, y)
        return [strict + HARD * self.size * excess, self.to_go(-1, x) + self.size * excess]

    def misses(self, k: int, values: Array) -> Array:
        """By how much these values break the limits, beside the reference's states."""
        if not self._phase.ng:
            return self._end_misses(k, values)
        tau = (self.steps.places if self._phase.discrete else self.steps.middles)[[k]]
        y = np.tile(self._track.at(tau), (len(values), 1))
        y[:, self._columns] = values
        y[:, [*self._previous]] = y[:, [*self._previous.values()]]
        rows = self._point(y, self._track.time(tau), *self._given, self._bounds)[1]
        return self._end_misses(k, values) + self._broken(rows)

    def _end_misses(self, k: int, values: Array) -> Array:
        slots, excess = self._phase.slots, np.zeros(len(values))
        for end in [slots.initial] * (k == 0) + [slots.final] * (k == len(self.steps.free) - 1):
            lower, upper = (each[self._columns] for each in self._limits.of(end))
            excess += _excess(values, lower, upper, 1.0)
        return excess

    def _y(self, reference: Array, x: Array, values: Array) -> Array:
        y = np.tile(reference, (len(x), 1))
        y[:, self._carried], y[:, self._columns] = x[:, self._states.start :], values
        return y

    def _broken(self, rows: Array, chosen: Mask | bool = True) -> Array:
        sizes = np.where(chosen, self._row_sizes, np.inf)
        return _excess(rows, *self._limits.of(self._phase.slots.path), sizes, self._margins)


class Rounding:
    """The running integral of how far a plan is from the relaxed controls and their weights.

    Keeping that small keeps the states near the relaxed ones, whatever the model is (Sager, Jung
    and Kirches 2011). Time is in shares of the phase, and controls in shares of their ranges.
    """

    def __init__(self, flow: Flow, weights: list[Weights]) -> None:
        self.steps, self._flow, self.size = (steps := flow.steps), flow, 1.0
        named = {each.name: each.span for each in steps.track.quantities}
        own = [each for each in weights if each.integers[0].phase == steps.index]
        self._groups = [([*map(steps.integers.index, a.integers)], a.modes) for a in own]
        self._ranges = np.array([np.ptp(each.values) or 1.0 for each in steps.integers])
        parts = [steps.means[:, named[each.name]] for each in own]
        self._targets = np.hstack([steps.means[:, steps.columns] / self._ranges, *parts])
        self.start = np.zeros(self._targets.shape[1])

    def step(self, k: int, x: Array, old: Array, new: Array) -> tuple[Array, Array]:
        chosen = [(new[:, None, own] == modes).all(axis=2) for own, modes in self._groups]
        h = self.steps.places[k + 1] - self.steps.places[k]
        x = x + h * (np.hstack([new / self._ranges, *chosen]) - self._targets[k])
        return x, h * (x**2).sum(axis=1) + self._flow.misses(k, new)

    def to_go(self, k: int, x: Array) -> Array:
        return np.zeros(len(x))

    def end_costs(self, x: Array, values: Array) -> list[Array]:
        return [(x**2).sum(axis=1)]


def _excess(
    values: Array, lower: Array, upper: Array, sizes: Array | float, margins: Array | float = 1e-9
) -> Array:
    """The sum over the last axis of the relative violations, beyond the margins."""
    return np.fmax(np.maximum(lower - values, values - upper) / sizes - margins, 0.0).sum(axis=-1)


def _settled(phase: PhaseModel, free: Mask) -> Program:
    """(y, t, w, p, bounds) -> (the integrands and the rates, the path functions).

    The `free` entries of y are first moved onto the path limits, and the helpers set. `bounds`
    holds the limits of y and of the path functions, and the sizes of y.
    """
    y, *others = inputs = phase.point.function.sx_in()
    parts = [ca.SX.sym("bounds", a) for a in (phase.ny, phase.ny, phase.ng, phase.ng, phase.ny)]
    (low, high, lower, upper, sizes), settled = parts, ca.SX(y)
    helped = phase.helpers.function(*inputs)[0] if phase.helpers else y
    soft = ~np.array([*map(ca.is_equal, y.elements(), helped.elements())])
    for i in [*np.flatnonzero(~(phase.path_inputs[:, : phase.ny] @ soft)).tolist()] * SWEEPS:
        if j := np.flatnonzero(phase.path_inputs[i, : phase.ny] & free).tolist():
            row = phase.point.expressions[2][i]
            slope, miss = ca.gradient(row, y[j]), row - ca.fmin(ca.fmax(row, lower[i]), upper[i])
            moved = y[j] - miss * slope * sizes[j] ** 2 / (ca.sumsqr(slope * sizes[j]) + 1e-300)
            settled[j] = ca.substitute(ca.fmin(ca.fmax(moved, low[j]), high[j]), y, settled)
    rates, integrands, rows = phase.point.function(ca.substitute(helped, y, settled), *others)
    return Program.of([*inputs, ca.vertcat(*parts)], [ca.vertcat(integrands, rates), rows])
