"""Random guesses scattered about the declared one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from discretize import (
    SNAP,
    Grid,
    Kind,
    Layout,
    Limits,
    PhaseLayout,
    cold_point,
    infer_sizes,
    scheme_named,
    shown,
)
from ocp.modelling.symbols import qualified
from solvers import Array

PIECES = 240  # of each guess; it has many divisors, so that equal steps fall on its edges
AMPLITUDES = (0.15, 0.4, 0.07, 1.0)  # shares of each quantity's reach, taken in turn
MODES = 5  # of a smooth shape
MOST_STEPS = 8
DURATION_FACTOR = 3.0  # the most by which a free duration is stretched or shrunk
WIDEST_BOUNDS = 30.0  # times the typical size: bounds further apart say nothing of the reach

_EDGES = np.arange(PIECES + 1) / PIECES


@dataclass(frozen=True)
class Shape:
    """A guess function: a row of `values` for each of equal pieces of [t0, tf], and one for tf."""

    t0: float
    tf: float
    values: Array

    def __call__(self, t: float) -> Array:
        share = (t - self.t0) / ((self.tf - self.t0) or 1.0)
        return self.values[min(max(int((share + SNAP) * PIECES), 0), PIECES)]


def _smooth(random: Generator) -> Array:
    k = np.arange(MODES)
    return np.cos(np.pi * _EDGES[:, None] * k) @ (random.normal(size=MODES) / np.maximum(k, 1))


def _steps(random: Generator) -> Array:
    switches = np.sort(random.uniform(size=random.integers(1, MOST_STEPS)))
    return random.uniform(-1, 1, switches.size + 1)[switches.searchsorted(_EDGES)]


def _bang_bang(random: Generator) -> Array:
    """Equal times on either side. The mean is kept, and so roughly are the guess's end states."""
    signs = random.permutation(np.tile([1.0, -1.0], random.integers(1, MOST_STEPS // 2 + 1)))
    return np.append(np.repeat(signs, PIECES // signs.size), signs[-1])


def _bow(random: Generator) -> Array:
    """A detour that leaves both ends in place."""
    k = np.arange(1, MODES + 1)
    return np.sin(np.pi * _EDGES[:, None] * k) @ (random.normal(size=MODES) / k**2)


_CONTROL_SHAPES = (_bang_bang, _smooth, _steps)  # three, so that each meets all four amplitudes


class RandomGuesses:
    """Makes guesses in mirrored pairs, so that both sides of any obstacle are tried."""

    def __init__(self, limits: Limits) -> None:
        self._limits, model = limits, limits.model
        grids = (Grid(scheme_named("trapezoidal"), _EDGES),) * len(model.phases)
        self._layout = Layout(model, grids)
        self._x = cold_point(self._layout, limits)
        y_sizes, self._w_sizes = infer_sizes(self._layout, limits, self._x)
        self._reaches = list(map(self._reach_along, self._layout.phases, y_sizes))

    def _reach_along(self, part: PhaseLayout, sizes: Array) -> Array:
        """How far each entry of y may move. For a state with a flat guess, its rates tell that."""
        limits, phase, nx = self._limits, part.phase, part.phase.nx
        lower, upper = limits.of(phase.slots.along)
        y, w = self._x[part.own], self._x[self._layout.statics]
        t0, tf = limits.model.span(w, limits.p)[part.index]
        pushes = np.random.default_rng(0).uniform(-1, 1, y.shape) * _reach(sizes, lower, upper)
        pushed = np.clip(y + pushes * (phase.kinds == Kind.CONTROL), lower, upper)
        rates = phase.point(pushed, t0 + _EDGES[:, None] * (tf - t0), w, limits.p)[0]
        travel = (tf - t0) * np.abs(np.nan_to_num(rates, posinf=0.0, neginf=0.0)).mean(axis=0)
        travel = np.minimum(travel, sizes[:nx].max(initial=0.0))  # fast dynamics overstate it
        sizes = sizes.copy()
        sizes[:nx] = np.maximum(sizes[:nx], travel * (np.ptp(y[:, :nx], axis=0) == 0))
        return _reach(sizes, lower, upper)

    def guess(self, seed: int, number: int) -> dict[str, Any]:
        """Guesses by name. They depend on nothing but the problem, `seed` and `number`."""
        pair, limits, model = number // 2, self._limits, self._limits.model
        random = np.random.default_rng([seed, pair])
        amplitude = AMPLITUDES[pair % len(AMPLITUDES)] * (-1) ** number
        control_shape = _CONTROL_SHAPES[pair % len(_CONTROL_SHAPES)]
        w = self._statics(random, amplitude)
        guess: dict[str, Any] = {q.name: w[q.span] for q in model.decisions}
        spans = model.span(w, limits.p).tolist()
        for part, reach, span in zip(self._layout.phases, self._reaches, spans, strict=True):
            phase = part.phase
            lower, upper = limits.of(phase.slots.along)
            shapes = np.column_stack(
                [(control_shape if kind == Kind.CONTROL else _bow)(random) for kind in phase.kinds]
            )
            for slots, ramp in ((phase.slots.initial, 1 - _EDGES), (phase.slots.final, _EDGES)):
                free = np.less(*limits.of(slots)) & (phase.kinds != Kind.CONTROL)
                shapes += ramp[:, None] * free * random.normal(size=phase.ny)
            shapes *= amplitude * reach / np.abs(shapes).max(axis=0)
            y = np.clip(self._x[part.own] + shapes, lower, upper)
            for q in shown(phase.quantities):
                guess[qualified(phase.name, q.name)] = Shape(span[0], span[1], y[:, q.span])
        return guess

    def _statics(self, random: Generator, amplitude: float) -> Array:
        limits, model = self._limits, self._limits.model
        lower, upper = limits.of(model.static_slots)
        w = self._x[self._layout.statics]
        spans = model.span(w, limits.p)
        draws = random.uniform(-1, 1, w.size)
        # A variable is one number, with no shape to vary, so it ranges more widely.
        share = np.sign(amplitude) * abs(amplitude) ** 0.25
        moved = w + 2 * share * draws * _reach(self._w_sizes, lower, upper)
        # One stretch of the whole time axis keeps the phases in order.
        times = model.free_times
        anchor = spans[-1, 1] if model.time_inputs[0].any() else spans[0, 0]
        stretch = DURATION_FACTOR ** (amplitude * random.uniform(-1, 1))
        moved[times] = anchor + stretch * (w[times] - anchor)
        # What overshoots a bound goes to a random place between the guess and that bound.
        bounded = np.clip(moved, lower, upper)
        moved = np.where(bounded == moved, moved, w + random.uniform(size=w.size) * (bounded - w))
        if not (np.diff(model.span(moved, limits.p)) > 0).all():
            moved[times] = w[times]
        return moved


def _reach(sizes: Array, lower: Array, upper: Array) -> Array:
    """How far a quantity may sensibly move: half way across its bounds, or its typical size."""
    half = (upper - lower) / 2
    return np.where(half <= WIDEST_BOUNDS * sizes, half, sizes)
