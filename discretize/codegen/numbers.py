"""The limits and the guess of a stage-wise form, as formulas in the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from discretize.codegen.stages import Stages, pick
from discretize.symbolic import stack
from solvers import Indices

Range = tuple[ca.SX, ca.SX]
FREE, ZERO = (ca.SX(-np.inf), ca.SX(np.inf)), (ca.SX(0), ca.SX(0))


def _within(a: Range, b: Range) -> Range:
    """The tighter limits. Unlike fmax and fmin, this lets NaN through to be refused."""
    if a is FREE or b is FREE:
        return b if a is FREE else a
    return _further(a[0], b[0], ca.fmax), _further(a[1], b[1], ca.fmin)


def _further(a: ca.SX, b: ca.SX, choose: ca.Function) -> ca.SX:
    return ca.if_else(ca.logic_or(a < b, b <= a), choose(a, b), np.nan)


def _slot_limits(stages: Stages) -> list[Range]:
    """The tightest limits in each slot. An end is also held to those along the path.

    But a fixed initial state is a measurement, and the solver has to cope with one outside them.
    """
    model, phase = stages.model, stages.phase
    limits = [FREE] * model.point_slots.stop
    stated = zip(stages.numbers[0].elements(), stages.numbers[1].elements(), strict=True)
    for slot, pair in zip(model.slot_of.tolist(), stated, strict=True):
        limits[slot] = _within(limits[slot], pair)
    for i, along in enumerate(limits[phase.slots.along]):
        initial, final = phase.slots.initial.start + i, phase.slots.final.start + i
        limits[final] = _within(limits[final], along)
        if not (i < phase.nx and stages.fixed[initial]):
            limits[initial] = _within(limits[initial], along)
    return limits


def limits_function(stages: Stages) -> ca.Function:
    """p -> the lower limits, the upper: of v at the first node, between, at the last; of rows."""
    phase, slots, limits = stages.phase, stages.phase.slots, _slot_limits(stages)
    initial, along, final = ([FREE] * stages.v.numel() for _ in range(3))
    initial[: stages.states] = [ZERO] * stages.states
    for entry, pair in zip(stages.of_w, limits[stages.model.static_slots], strict=True):
        initial[entry] = pair
    for entry in stages.of_first:
        initial[entry] = FREE
    for i, (node, *inside) in enumerate(stages.of_y.T):
        if not (i < phase.nx and stages.fixed[slots.along][i]):
            for entry in (node, *inside):
                initial[entry] = along[entry] = limits[slots.along][i]
        initial[node], end = limits[slots.initial][i], stages.at_end[i]
        is_limited = slots.final.start + i in stages.model.slot_of
        if (is_limited or not stages.gates[node]) and i not in stages.fixed_at_end:
            final[end] = limits[slots.final][i]
    rows = [row for terms in (stages.path, stages.initial, stages.final) for row in terms.rows]
    pairs = [*initial, *along, *final, *(ZERO if a.slot is None else limits[a.slot] for a in rows)]
    sides = [stack(side) for side in zip(*pairs, strict=True)]
    return ca.Function("limits", [stages.p], [ca.densify(ca.vertcat(*sides))])


@dataclass(frozen=True)
class Guess:
    """The declared guess of v.

    Attributes
    ----------
    function
        (position and length, p, tabulated values) -> v.
    tabulated
        The entries of v that have no formula, and keep the values that they had when compiled.
    """

    function: ca.Function
    tabulated: Indices


def declared_guess(stages: Stages) -> Guess:
    """The user's guesses, and by default a line between the end values, or the one there is."""
    phase, limits, width = stages.phase, _slot_limits(stages), stages.v.numel()
    table = ca.SX.sym("table", width)
    v = ca.SX(table)
    for entry, guess in zip(stages.of_w.tolist(), stages.numbers[3].elements(), strict=True):
        v[entry] = v[entry] if _is_missing(guess) else guess
    span = ca.substitute(ca.vertcat(stages.t0, stages.duration), stages.v, v)
    tau, length = stages.table.tau, stages.table.length
    in_python = {i for each, _ in phase.guess_functions for i in range(phase.ny)[each.span]}
    for share, entries in zip(stages.shares[::-1], stages.of_y[::-1].tolist(), strict=True):
        at = tau + share * length
        formulas = phase.guess.function(span[0] + at * span[1], at, stages.p).elements()
        for i, entry in enumerate(entries):
            slots = phase.slots.initial.start + i, phase.slots.final.start + i
            guesses = stages.numbers[2][i], stages.numbers[2][phase.ny + i]
            ends = [
                limits[a][0] if stages.fixed[a] else b for a, b in zip(slots, guesses, strict=True)
            ]
            known = [each for each in ends if not _is_missing(each)]
            if not _is_missing(formulas[i]):
                v[entry] = formulas[i]
            elif known and i not in in_python:
                first = _clipped(known[0], limits[slots[0]])
                last = _clipped(first if _is_missing(ends[1]) else ends[1], limits[slots[1]])
                v[entry] = first + at * (last - first)
    y = pick(v, stages.of_y[0])
    v[stages.of_first.tolist(), 0] = ca.substitute(pick(y, stages.first), tau, ca.SX(0))
    v[stages.of_last.tolist(), 0] = pick(y, stages.last)
    tabulated = np.flatnonzero(ca.which_depends(v, table, 1, False))
    inputs = [ca.vertcat(tau, length), stages.p, pick(table, tabulated)]
    return Guess(ca.Function("guess", inputs, [ca.densify(v)]), tabulated)


def _is_missing(guess: ca.SX) -> bool:
    return guess.is_constant() and bool(np.isnan(float(guess)))


def _clipped(value: ca.SX, limits: Range) -> ca.SX:
    return value if limits is FREE else ca.fmin(ca.fmax(value, limits[0]), limits[1])
