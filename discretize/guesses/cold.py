"""The starting point of a solve that has no earlier solution to go by."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from discretize.bounds import Limits
from discretize.model import Kind, PhaseModel, Quantity
from discretize.transcription.helpers import define_along, define_statics
from discretize.transcription.layout import Layout
from solvers import Array, Indices, ModelError

CLEARANCE = 0.1  # of a lone bound: how far a default stays from it
HUGE = 1e19  # a bound beyond this is kept, but is a common way to say that there is none


def inside(lower: Array, upper: Array) -> Array:
    """A point within the bounds: zero if it is within them."""
    lower, upper = (np.where(lower > -HUGE, lower, -np.inf), np.where(upper < HUGE, upper, np.inf))
    with np.errstate(invalid="ignore"):
        above = np.where(lower < 0, 0.0, lower + np.maximum(1.0, CLEARANCE * lower))
        below = np.where(upper > 0, 0.0, upper - np.maximum(1.0, -CLEARANCE * upper))
        between = np.where((lower < 0) & (upper > 0), 0.0, (lower + upper) / 2)
        return np.where(upper == np.inf, above, np.where(lower == -np.inf, below, between))


def static_guess(limits: Limits, durations: Array, retime: bool = False) -> Array:
    """Guess w. A free time without a guess makes its phase last `durations`, if it can.

    With `retime`, so do those that have one.
    """
    model = limits.model
    lower, upper = limits.of(model.static_slots)
    w = np.where(np.isnan(limits.static_guess), inside(lower, upper), limits.static_guess)
    w, unset = np.clip(w, lower, upper), np.zeros(model.nw, dtype=bool)
    unset[model.free_times] = np.isnan(limits.static_guess[model.free_times]) | retime
    for index, duration in enumerate(durations):
        start, end = (np.flatnonzero(model.time_inputs[2 * index + k] & unset) for k in (0, 1))
        if start.size == 1:
            span = model.span(w, limits.p)
            fallback = span[index, 1] - duration if not end.size else w[start[0]]
            w[start] = np.clip(
                span[index - 1, 1] if index else fallback, lower[start], upper[start]
            )
            unset[start] = False
        if end.size == 1:
            begins = model.span(w, limits.p)[index, 0]
            w[end] = _within(begins + duration, max(begins, lower[end[0]]), upper[end[0]])
            unset[end] = False
    return w


def _within(value: float, lower: float, upper: float) -> float:
    if lower < value < upper:
        return value
    return (lower + upper) / 2 if upper < np.inf else lower + max(1.0, CLEARANCE * abs(lower))


def end_guess(limits: Limits) -> Array:
    """The first and last y of each phase where they are given or guessed; NaN elsewhere."""
    model = limits.model
    slots = np.r_[tuple(s for each in model.phases for s in (each.slots.initial, each.slots.final))]
    lower, upper = limits.lower[slots], limits.upper[slots]
    e = np.where(lower == upper, lower, limits.end_guess)
    for a, b in model.links:
        e[a], e[b] = (e[b] if np.isnan(e[a]) else e[a]), (e[a] if np.isnan(e[b]) else e[b])
    return e


def starting_point(layout: Layout, limits: Limits, w: Array) -> Array:
    """The user's guesses, and by default a line between the end values, or the one there is."""
    model, x = limits.model, np.zeros(layout.n)  # the plan's model may hold other guesses
    x[layout.statics] = w
    e = end_guess(limits)
    for part, ends, span in zip(
        layout.phases, model.end_spans, model.span(w, limits.p), strict=True
    ):
        phase, tau = model.phases[part.index], part.grid.tau[:, None]
        first, last = e[ends].reshape(2, -1)
        first = np.where(np.isnan(first), last, first)
        first = np.where(np.isnan(first), inside(*limits.of(phase.slots.along)), first)
        first = np.clip(first, *limits.of(phase.slots.initial))
        last = np.clip(np.where(np.isnan(last), first, last), *limits.of(phase.slots.final))
        y = _given(phase, span[0] + tau * (span[1] - span[0]), tau, limits.p)
        x[part.own] = y = np.where(np.isnan(y), first + tau * (last - first), y)
        for a, b in model.links:  # a later phase carries on from where this one is guessed to end
            if ends.start + phase.ny <= a < ends.stop and np.isnan(e[b]):
                e[b] = y[-1, a - ends.start - phase.ny]
    return complete(layout, limits, x)


def unguessed(layout: Layout, limits: Limits, given: bool) -> list[tuple[Indices, float]]:
    """The columns of each control or variable whose bounds chose its guess, and the one of these
    that is nearer zero. With `given`, variables count whoever chose their guess.
    """
    model, found = limits.model, []
    lower, upper = limits.of(model.static_slots)
    for j in (j for each in model.decisions for j in range(each.start, each.span.stop)):
        if j not in model.free_times and (given or np.isnan(limits.static_guess[j])):
            found.append((layout.statics[j : j + 1], lower[j], upper[j], given))
    for part, phase in zip(layout.phases, model.phases, strict=True):
        lower, upper = limits.of(phase.slots.along)
        open_ = np.isnan(phase.guess.at(0.0, 0.0, limits.p)[0]) & (phase.kinds == Kind.CONTROL)
        for quantity, _ in phase.guess_functions:
            open_[quantity.span] = False
        found += [(part.own[:, j], lower[j], upper[j], False) for j in np.flatnonzero(open_)]
    return [
        (columns, float(np.clip(0.0, low, high)))
        for columns, low, high, anyway in found
        if anyway or (low < high and not low < 0 < high and high - low < HUGE)
    ]


def complete(layout: Layout, limits: Limits, x: Array) -> Array:
    """Set the variables that merely stand for end values, integrals and other expressions."""
    model = layout.model
    for static, end in model.copies:
        x[layout.statics[static]] = x[layout.ends[end]]
    for each in layout.delays:
        x[each.part.own[:, each.delays.targets]] = x[each.part.own[:, each.delays.sources]]
    define_along(layout, limits.p, x)
    for part in layout.phases:
        if part.phase.integrals.size:
            grid, w = part.grid, x[layout.statics]
            t0, tf = model.span(w, limits.p)[part.index]
            t = t0 + grid.tau[grid.stages, None] * (tf - t0)
            integrands = part.phase.point(x[part.own[grid.stages]], t, w, limits.p)[1][:, 1:]
            integrands = np.nan_to_num(integrands, posinf=0.0, neginf=0.0)
            x[layout.statics[part.phase.integrals]] = (
                (tf - t0) * grid.weights[grid.stages] @ integrands
            )
    define_statics(layout, limits.p, x)
    return x


def _given(phase: PhaseModel, t: Array, tau: Array, p: Array) -> Array:
    if phase.guess.expressions[0].is_constant():
        y = np.tile(phase.guess.at(0.0, 0.0, p)[0], (len(t), 1))
    else:
        (y,) = phase.guess(t, tau, p)
    for quantity, function in phase.guess_functions:
        y[:, quantity.span] = [called(function, a, quantity, phase) for a in t[:, 0].tolist()]
    return y


def called(
    function: Callable[[float], Any], t: float, of: Quantity, phase: PhaseModel, noun: str = "guess"
) -> Array:
    """The numbers that a user's function of time gives for a quantity."""
    subject = f"The {noun} function of {of.name!r}"
    try:
        value = function(t)
    except Exception as error:
        raise ModelError(f"{subject} fails at {phase.t_name} = {t:g}: {error!r}.") from error
    numbers = np.empty(of.size)
    try:
        numbers[:] = np.array(value, dtype=float).ravel()
    except (TypeError, ValueError, RuntimeError):
        needed = f"{of.size} number{'s' * (of.size > 1)}"
        raise ModelError(f"{subject} must return {needed}, but returns {value!r}.") from None
    if not np.isfinite(numbers).all():
        raise ModelError(f"{subject} returns {value} at {phase.t_name} = {t:g}.")
    return numbers
