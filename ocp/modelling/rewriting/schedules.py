"""A phase's samples and held controls, as the `Schedule` of its frozen model."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import numpy as np

from discretize import MOST_INTERVALS, Jumps, Program, Sampled, Schedule, stack
from ocp.formulas import formula
from ocp.modelling.declarations import Declared, PhaseRecord
from ocp.modelling.rewriting.lowering import Lowered
from ocp.modelling.symbols import Sampling
from ocp.modelling.tables import position, position_function, table
from solvers import Array, ModelError

GUESS_POINTS = 40  # more data than this is averaged, so that its noise is not taken for detail


def schedule(
    lowered: Lowered,
    record: PhaseRecord,
    declared: list[Declared],
    inputs: list[ca.SX],
    places: Mapping[int, tuple[int, int]],
    discrete: bool,
) -> Schedule:
    """`places` gives the point function and the entry of w of each symbol that samples define."""
    phase = record.name
    samples = tuple(_sampled(lowered, *each, inputs, places) for each in lowered.samples[phase])
    jumps = _jumps(record, inputs) if record.jumps else None
    holds = [each.hold for each in declared for _ in range(each.symbol.numel())]
    if not (held := [i for i, each in enumerate(holds) if each is not None]):
        return Schedule(samples, jumps=jumps)
    start, stop = lowered.spans[phase].elements()
    distinct = {id(holds[i]): holds[i] for i in held}
    clocks = {key: ca.floor(_clock(hold, inputs[1], start)) for key, hold in distinct.items()}
    changes = None
    periods = [each for each in distinct.values() if isinstance(each, ca.SX)]
    if stack([start, stop, *periods]).is_constant():
        changes = np.concatenate(
            [_changes(a, float(start), float(stop)) for a in distinct.values()]
        )
    if discrete and (changes is None or (changes != changes.round()).any()):
        raise ModelError("hold must be in whole numbers, since time counts steps.")
    program = Program.of(inputs, [stack(clocks[id(holds[i])] for i in held)])
    in_y = {each.element_hash(): i for i, each in enumerate(inputs[0].elements())}
    previous = tuple(
        (in_y[a.declared.symbol.element_hash()], in_y[a.control.element_hash()])
        for a in record.previous
    )
    firsts, pairs = stack(a.ends[0] for a in declared), zip(previous, record.previous, strict=True)
    unmoved = tuple(pair for pair, each in pairs if ca.is_equal(each.before, firsts[pair[1]]))
    return Schedule(samples, np.array(held), program, changes, previous, unmoved, jumps)


def _jumps(record: PhaseRecord, inputs: list[ca.SX]) -> Jumps:
    in_y, times, states = {a.element_hash(): i for i, a in enumerate(inputs[0].elements())}, [], []
    for each in record.jumps:
        times.append(each.times.repeat(each.state.numel()))
        states += [in_y[a.element_hash()] for a in each.state.elements()] * each.times.size
    increases = Program.of(inputs[2:], [stack(each.increases for each in record.jumps)])
    return Jumps(np.concatenate(times), np.array(states), increases)


def _clock(hold: ca.SX | Array, t: ca.SX, start: ca.SX) -> ca.SX:
    """A rising function of time that passes a whole number at the end of each period.

    It is NaN for a control that is held from one switch of a `Switching` to the next.
    """
    if isinstance(hold, ca.SX):
        return ca.SX.nan(1, 1) if hold.is_inf() else (t - start) / hold
    if hold.size == 1:
        return ca.atan(t - hold[0]) / 2
    return position(position_function(hold), t)


def _changes(hold: ca.SX | Array, start: float, stop: float) -> Array:
    if not isinstance(hold, ca.SX):
        return hold
    if (count := (stop - start) / float(hold)) > MOST_INTERVALS:
        raise ModelError(f"hold={float(hold):g} gives more than {MOST_INTERVALS:,} periods.")
    return start + float(hold) * np.arange(1, np.ceil(count))


def _sampled(
    lowered: Lowered,
    sampling: Sampling,
    weight: ca.SX | None,
    inputs: list[ca.SX],
    places: Mapping[int, tuple[int, int]],
) -> Sampled:
    """With a `weight` this is a term of the objective, and otherwise it defines entries of w."""
    times, fit = sampling.times, sampling.measured
    values = lowered.resolved(sampling.expression, True)
    found = (
        [places[a.element_hash()] for a in sampling.symbols.elements()] if weight is None else []
    )
    where = np.array(found, dtype=np.intp).reshape(-1, 2).T
    if fit is None:
        program = Program.of([*inputs, ca.SX(0, 1)], [ca.SX(0), values])
        rows, statics = where.reshape(2, times.size, -1)
        return Sampled(times, np.zeros((times.size, 0)), program, rows, statics)
    # A missing value is NaN, which is the one number that is not between the two infinities.
    present = ca.fabs(fit.values) < np.inf
    residuals = ca.if_else(present, (values - fit.values) / fit.sigma, 0)
    inputs, total = [*inputs, fit.datum], ca.sumsqr(residuals)
    outputs = [ca.SX(0), total] if weight is None else [weight * total, ca.SX(0, 1)]
    details = [residuals, values, fit.values, fit.sigma, ca.SX(0 if weight is None else weight)]
    rows, statics = np.repeat(where[:, None], times.size, axis=1)
    entries = sampling.expression.elements()
    labels = tuple(formula(each) or f"output {i + 1}" for i, each in enumerate(entries))
    programs = Program.of(inputs, outputs), rows, statics, Program.of(inputs, details)
    return Sampled(times, fit.data, *programs, labels, fit.has_sigma)


def measured_guesses(lowered: Lowered, phase: str, t: ca.SX) -> dict[int, ca.SX]:
    """For each symbol that is measured directly, by its hash: lines through the measurements."""
    guesses = {}
    for sampling, _ in lowered.samples[phase]:
        if (fit := sampling.measured) is None or fit.numbers is None:
            continue
        for entry, values in zip(sampling.expression.elements(), fit.numbers.T, strict=True):
            present = ~np.isnan(values)
            times, groups = np.unique(sampling.times[present], return_inverse=True)
            if entry.is_symbolic() and times.size > 1:
                groups = groups * min(times.size, GUESS_POINTS) // times.size
                grid, means = (
                    np.bincount(groups, each[present]) / np.bincount(groups)
                    for each in (sampling.times, values)
                )
                guesses[entry.element_hash()] = table(grid, means, "linear", outside="hold")(t)
    return guesses
