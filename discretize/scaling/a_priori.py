"""Typical sizes of the variables, and of a free duration, before anything has been solved.

A guess of zero says nothing of size, so sizes are passed along the dynamics: a variable must be
large enough to move the states that it drives, and a state is no larger than its rate can make
it. The rules are dimensionally consistent, so a change of units changes nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import HUGE, starting_point, static_guess
from discretize.guesses.moderation import moderated
from discretize.guesses.projection import projected
from discretize.mesh.grid import Grid
from discretize.model import Model, PhaseModel
from discretize.scaling.angles import find_angles
from discretize.scaling.factors import RESOLUTION, time_size
from discretize.scaling.local import prompt_rates
from discretize.symbolic import nonzeros, stack
from discretize.transcription.helpers import size_helpers
from discretize.transcription.layout import Layout
from discretize.vectorize.batch import Program
from solvers import Array

PROBES = 7  # points of the guess at which the dynamics are examined
WINDOWS, UNSEEN = 1000, 1e3  # points in between, and how much more must happen at one to count
OFFSET = 0.1  # of its size: how far each variable is moved off the guess there
RADIAN = 1.0  # the size of an angle, whatever its bounds
MAGNITUDES = 10.0 ** np.arange(-12, 12.1, 0.25)
PEAK_OVER_MEAN = 4.0
FURTHEST = 4  # steps along the dynamics, after which a vector's other entries are taken as alike
LOOSE_BOUND = 30.0  # times the size needed: a bound beyond this says nothing of size
TOKEN_GUESS = 1e-2  # of the size possible: a guess below this is only there to avoid zero
CANCELLED = 1e14  # times its round-off: a hundredth of the terms of a rate that is zero
FAR_OFF = 100.0  # times its motion: a state further from zero than this is sized by that instead


def rate_slopes(model: Model, index: int) -> tuple[Program, tuple[list[int], list[int]]]:
    """A phase's rates with the nonzeros of their Jacobian by (y, w), and where those stand."""

    def build() -> tuple[Program, tuple[list[int], list[int]]]:
        inputs = model.phases[index].point.function.sx_in()
        rates = prompt_rates(model.phases[index])
        jacobian = ca.jacobian(rates, stack([inputs[0], inputs[2]]))
        return Program.of(inputs, [rates, nonzeros(jacobian)]), jacobian.sparsity().get_triplet()

    return model.cached(("slopes", index), build)


def _path_reach(phase: PhaseModel, limits: Limits, j: int, y: Array, t: float, w: Array) -> float:
    """How large the path constraints let entry j of y be, with the others held."""
    points = np.tile(y, (2 * MAGNITUDES.size + 1, 1))
    points[:, j] = np.concatenate([[0.0], MAGNITUDES, -MAGNITUDES])
    path = phase.point(points, np.array([t]), w, limits.p)[2]
    lower, upper = limits.of(phase.slots.path)
    leeway = np.where(lower == upper, np.abs(upper), 0.0)  # the others can make room
    broken = np.hstack([path > upper + leeway, path < lower - leeway])
    crossed = (broken[1:] & ~broken[0]).any(axis=1).reshape(2, -1).all(axis=0)
    return float(MAGNITUDES[crossed.argmax()]) if crossed.any() and not crossed[0] else np.inf


def _largest(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=0)


def round_off(function: Callable[[Array], list[Array]], points: Array) -> list[tuple[Array, Array]]:
    """Each output at the points, and the size of those of its columns that are only round-off.

    Such a column has second differences as large as itself, however short the step.
    """
    nudges = 1 + 1e-6 * np.array([0, 1, 1.0001, 1.0002])[:, None] * np.sin(
        range(1, points.size + 1)
    )
    found = []
    for output in function(nudges.reshape(-1, points.shape[1]) * np.tile(points, (4, 1))):
        values, a, b, c = np.split(output, 4)
        noise = _largest(a - 2 * b + c)
        found.append((values, noise * (noise > 0.1 * _largest(values))))
    return found


class _Probe:
    """The dynamics of one phase near its guess. Its variables are y and then w."""

    def __init__(self, layout: Layout, index: int, limits: Limits, x: Array) -> None:
        model, part = layout.model, layout.phases[index]
        self.nx, self.ny, self._p = part.phase.nx, part.phase.ny, limits.p
        self._phase, (self._program, self._entries) = part.phase, rate_slopes(model, index)
        slots = part.phase.slots
        self._lower, self._upper = (
            np.concatenate([table[slots.along], table[model.static_slots]])
            for table in (limits.lower, limits.upper)
        )
        nodes = np.linspace(0, part.grid.size - 1, PROBES).astype(int)
        y, w = x.take(part.own.T).T, x[layout.statics]  # so that each column is contiguous
        t0, tf = model.span(w, limits.p)[index]
        self.duration, self._t = abs(tf - t0), t0 + part.grid.tau[nodes, None] * (tf - t0)
        self._points = np.hstack([y[nodes], np.tile(w, (PROBES, 1))])
        scattered = np.sin(np.arange(1.0, self._points.size + 1) ** 2)
        self._offsets = OFFSET * scattered.reshape(PROBES, -1)
        ends = np.vstack([*limits.of(slots.initial), *limits.of(slots.final)])
        fixed = np.where(ends[::2] == ends[1::2], ends[::2], np.nan)
        self.travel = np.nan_to_num(np.abs(fixed[1] - fixed[0]))[: self.nx]
        peak = np.fmax(np.abs(y).max(axis=0), np.fmax(*np.abs(fixed)))
        t = t0 + part.grid.tau[:, None] * (tf - t0)
        self._add_windows(y, t, w)
        self._drift = _largest(part.phase.point(y, t, w, limits.p)[0])  # the probes may miss it
        self._motion = np.maximum(np.ptp(y[:, : self.nx], axis=0), self.travel)
        self._motion *= ~part.phase.is_control[: self.nx]  # a steady one is still as large
        self.peak = np.concatenate([peak, np.abs(w)])
        self.reach = np.maximum(np.abs(self._lower), np.abs(self._upper))
        self.reach[self.reach >= HUGE] = np.inf
        self._spans = [each.span for each in part.phase.quantities]
        self.given = np.concatenate([part.phase.scale, model.static_scale])
        middle = y[nodes[PROBES // 2]], self._t[PROBES // 2, 0], w, limits.p
        angles = np.flatnonzero(find_angles(part.phase, *middle))
        self.reach[angles] = np.minimum(self.reach[angles], np.maximum(self.peak[angles], RADIAN))
        for j in np.flatnonzero(part.phase.path_inputs[:, : self.ny].any(axis=0)):
            if j >= self.nx and self.reach[j] == np.inf:
                self.reach[j] = _path_reach(part.phase, limits, int(j), *middle[:3])

    def _add_windows(self, y: Array, t: Array, w: Array) -> None:
        """Probe too where a variable acts far more than at any probe, as in a brief window."""
        if self._phase.is_timed:
            tau = np.linspace(0, 1, WINDOWS)
            nodes = t[:, 0].searchsorted(t[0, 0] + tau * self.duration).clip(0, len(t) - 1)
            y, t = y[nodes], t[:1] + tau[:, None] * self.duration
        rows = slice(None, None, 1 + len(t) // (WINDOWS + 1))
        y, t = np.vstack([self._points[:, : self.ny], y[rows]]), np.vstack([self._t, t[rows]])
        slopes = np.nan_to_num(np.abs(self._program(y, t, w, self._p)[1]), posinf=0.0)
        missed = slopes.max(axis=0) > UNSEEN * slopes[:PROBES].max(axis=0)
        if (chosen := np.unique(slopes.argmax(axis=0)[missed])).size:
            points = np.hstack([y[chosen], np.tile(w, (chosen.size, 1))])
            self._points = np.vstack([self._points, points])
            self._t = np.vstack([self._t, t[chosen]])
            self._offsets = np.vstack([self._offsets, 0 * points])

    def measure(self, sizes: Array) -> tuple[Array, Array, Array]:
        """The largest rates, and their largest derivatives by other variables and by their own."""
        points = np.minimum(
            np.maximum(self._points + self._offsets * sizes, self._lower), self._upper
        )

        def at(points: Array) -> list[Array]:
            t = np.resize(self._t, (len(points), 1))
            return self._program(points[:, : self.ny], t, points[:, self.ny :], self._p)

        # Round-off is no measure of size. The terms that cancel to it are.
        rates, entries = (np.maximum(_largest(a), CANCELLED * b) for a, b in round_off(at, points))
        slopes = np.zeros((self.nx, sizes.size))
        slopes[self._entries] = entries
        own = slopes.diagonal().copy()
        np.fill_diagonal(slopes, 0.0)
        return np.maximum(rates, self._drift), slopes, own

    def sizes(self) -> Array:
        nx, duration = self.nx, self.duration
        bounded = np.where(self.reach < np.inf, self.reach, 0.0)
        sizes = self.peak.copy()
        moving = np.flatnonzero(self._motion > RESOLUTION**2 * sizes[:nx])
        sizes[moving] = np.minimum(sizes[moving], FAR_OFF * self._motion[moving])
        sizes = np.where(np.isnan(self.given), sizes, self.given)
        for rounds in range(1, sizes.size + 1):
            available = np.where(sizes > 0, sizes, bounded)
            rates, slopes, damping = self.measure(available)
            drift = rates
            if (available != sizes).any():
                drift, _, damping = self.measure(sizes)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                # A variable must move the state that it drives, and overcome what else drives it.
                pace = (PEAK_OVER_MEAN / duration + damping) * sizes[:nx] + drift
                ratios = np.where(sizes[:nx] > 0, pace, np.inf)[:, None] / slopes
                needed = ratios.min(axis=0, initial=np.inf)
                possible = np.full(sizes.size, np.inf)
                possible[:nx] = np.maximum(rates, (slopes * available).max(axis=1))
                possible[:nx] /= 1 / duration + damping
            possible[possible == 0] = np.inf
            estimate = np.minimum(np.minimum(needed, possible), self.reach)
            # A control usually goes to its bounds, unless they are far out.
            estimate[nx:] = np.where(self.reach <= LOOSE_BOUND * needed, self.reach, needed)[nx:]
            unknown = (sizes == 0) & (estimate < np.inf) & (estimate > 0)
            if (unknown & (needed < np.inf)).any():
                unknown &= needed < np.inf
            sizes[unknown] = estimate[unknown]
            for vector in (sizes[span] for span in self._spans if rounds >= FURTHEST):
                if vector.any():
                    vector[vector == 0] = np.median(vector[vector > 0])
            if sizes.all() or not unknown.any():
                break
        sizes = np.where(sizes > 0, sizes, np.minimum(bounded, 1.0) * (np.arange(sizes.size) >= nx))
        return np.maximum(
            self._tied(self._attainable(self._enlarged(sizes))), RESOLUTION * self.peak
        )

    def _tied(self, sizes: Array) -> Array:
        """Correct what drives no state, and has only its bounds to go by, from the constraints."""
        phase, ny, idle = (
            self._phase,
            self.ny,
            np.isnan(self.given) & (sizes >= TOKEN_GUESS * self.reach),
        )
        idle[: self.nx] = idle[self._entries[1]] = False
        if not (idle.any() and phase.ng):
            return sizes
        moves = np.vstack([np.diag(np.where(idle, RESOLUTION, 1.0) * sizes), 0 * sizes])
        points, t = self._points[PROBES // 2] + moves, self._t[PROBES // 2]
        path = phase.point(points[:, :ny], t, points[:, ny:], self._p)[2]
        effects = np.nan_to_num(np.abs(path[:-1] - path[-1]), posinf=0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = RESOLUTION * (effects[~idle].sum(axis=0) + np.abs(path[-1])) / effects
        shares = np.where(np.isfinite(shares), shares, 0.0).max(axis=1)
        return np.where(
            idle & (shares > 0) & (shares < 1 / LOOSE_BOUND),
            np.maximum(shares * sizes, self.peak),
            sizes,
        )

    def _attainable(self, sizes: Array) -> Array:
        """Correct the states that were sized by what they drive before their rates were known."""
        nx = self.nx
        if (inferred := (self.peak[:nx] == 0) & np.isnan(self.given[:nx])).any():
            rates, slopes, _ = self.measure(sizes)
            possible = PEAK_OVER_MEAN * self.duration * np.maximum(rates, slopes @ sizes)
            excessive = inferred & (possible > 0) & (possible < sizes[:nx])
            sizes[:nx][excessive] = possible[excessive] / PEAK_OVER_MEAN
        return sizes

    def _enlarged(self, sizes: Array) -> Array:
        """Correct the sizes that came from a guess or an end value that is all but zero."""
        nx, duration, open_to_change = self.nx, self.duration, np.isnan(self.given)
        demand, untried = self.travel / duration, open_to_change.copy()
        for _ in range(FURTHEST + 2):
            rates, slopes, damping = self.measure(sizes)
            drives, before = slopes * sizes, sizes.copy()
            capacity = np.maximum(rates, drives.max(axis=1))
            possible = np.minimum(capacity / (1 / duration + damping), self.reach[:nx])
            sizes[:nx] = np.maximum(sizes[:nx], open_to_change[:nx] * TOKEN_GUESS * possible)
            with np.errstate(divide="ignore", invalid="ignore"):
                paces = np.where(sizes[:nx] > 0, sizes[:nx] / duration, np.inf)
                needed = np.minimum(
                    (paces[:, None] / slopes).min(axis=0, initial=np.inf), self.reach
                )
            needed[:nx] = needed[(needed == np.inf) | ~open_to_change] = 0.0
            np.maximum(sizes, TOKEN_GUESS * needed, out=sizes)
            for i in np.flatnonzero(capacity < demand / PEAK_OVER_MEAN**2):
                j = int((drives[i] * (untried & (sizes < self.reach))).argmax())
                if drives[i, j] and untried[j]:
                    untried[j] = False  # if that does not help, it drives by shrinking
                    sizes[j] = min(PEAK_OVER_MEAN * demand[i] / slopes[i, j], self.reach[j])
                    if j < nx:
                        demand[j] = max(demand[j], sizes[j] / duration)
            if (sizes <= 2 * before).all():
                break
        return sizes

    def needed_duration(self) -> float:
        """How long the bounded controls take to move the states between their given ends."""
        drive = np.where(self.reach < np.inf, self.reach, 0.0)
        rates, slopes, _ = self.measure(np.where(self.peak > 0, self.peak, drive))
        drive[: self.nx] = 0.0
        durations = MAGNITUDES[:, None]
        direct = np.maximum(rates, slopes @ drive)
        moved = np.zeros((durations.size, self.nx))
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(min(self.nx, 4)):
                moved = durations * (direct + moved @ slopes[:, : self.nx].T / PEAK_OVER_MEAN)
                moved = np.minimum(moved, 2 * self.reach[: self.nx])
        enough = (moved >= self.travel).all(axis=1)
        return float(durations[enough.argmax(), 0]) if enough.any() and not enough[0] else 1.0


def cold_statics(model: Model, grids: tuple[Grid, ...], limits: Limits) -> Array:
    """Guess w, judging the durations that the user has not guessed."""
    w = static_guess(limits, np.ones(len(model.phases)))
    if not np.isnan(limits.static_guess[model.free_times]).any():
        return w
    return static_guess(limits, needed_durations(model, grids, limits, w))


def cold_point(layout: Layout, limits: Limits, doubted: bool = False) -> Array:
    """The starting point from the declared guesses. Those of variables may be `doubted`."""
    x = starting_point(layout, limits, cold_statics(layout.model, layout.grids, limits))
    with np.errstate(all="ignore"):
        x = projected(layout, limits, x)
        return moderated(layout, limits, x, partial(infer_sizes, layout, limits), doubted)


def needed_durations(model: Model, grids: tuple[Grid, ...], limits: Limits, w: Array) -> Array:
    """About how long each phase takes to reach its final values, or else 1."""
    layout = Layout(model, [Grid(each.scheme, np.linspace(0, 1, PROBES)) for each in grids])
    x = starting_point(layout, limits, w)
    needed = np.array([_Probe(layout, i, limits, x).needed_duration() for i in range(len(grids))])
    for each in layout.delays:  # a control has no effect until its lag has passed
        lags = each.delays.numbers.at(w, limits.p)[0][each.delays.lag_of]
        needed[each.part.index] += (lags * (each.delays.sources >= each.part.phase.nx)).max()
    return needed


def _reaching(layout: Layout, limits: Limits, x: Array, e: Array, w: Array) -> Array:
    """The sizes `e` of the end values, enlarged until they can meet the point constraints."""
    model, ends, statics = layout.model, x[layout.ends], x[layout.statics]
    lower, upper = limits.of(model.point_slots)
    values = model.ends.at(ends, statics, limits.p)[1]
    missing = np.nan_to_num(np.maximum(lower - values, values - upper), neginf=0.0)
    if not (missing > 0).any():
        return e
    bounds = layout.spread(limits.lower, np.maximum)[0], layout.spread(limits.upper, np.minimum)[0]
    room = (bounds[1] - bounds[0])[layout.ends]
    moves = np.diag(np.append(np.minimum(e, room), w))
    moved = model.ends(ends + moves[:, : e.size], statics + moves[:, e.size :], limits.p)[1]
    effects = np.nan_to_num(np.abs(moved - values), posinf=0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shortfall = np.where(effects > 0, missing / effects.sum(axis=0), 0.0)[: e.size]
    return np.maximum(e, np.minimum(e * np.minimum(shortfall.max(axis=1), FAR_OFF), room))


def infer_sizes(layout: Layout, limits: Limits, x: Array) -> tuple[list[Array], Array]:
    """Return the typical sizes of each phase's y, and of w."""
    model = layout.model
    found = [_Probe(layout, index, limits, x).sizes() for index in range(len(model.phases))]
    y = [each[: phase.ny] for each, phase in zip(found, model.phases, strict=True)]
    w = np.max([each[each.size - model.nw :] for each in found], axis=0)
    e = np.concatenate([np.tile(each, 2) for each in y])
    e = _reaching(layout, limits, x, e, w) if layout.points.size else e
    linked = model.through_links(e)
    e = np.where(e > 0, np.maximum(e, TOKEN_GUESS * linked), linked)
    y = [np.maximum(*e[span].reshape(2, -1)) for span in model.end_spans]
    for static, end in model.copies:
        w[static] = e[end]
    w[model.free_times] = time_size(model.span(x[layout.statics], limits.p))
    y, w = [np.where(each > 0, each, 1.0) for each in y], np.where(w > 0, w, 1.0)
    for each in layout.delays:
        y[each.part.index][each.delays.targets] = y[each.part.index][each.delays.sources]
    size_helpers(layout, limits.p, x, y, w)
    return y, w
