"""What the variables and the constraints of a transcription are, in the user's names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from discretize import Attempt, Kind, Model, Quantity, cold_point
from ocp.modelling.symbols import qualified
from ocp.wording import amount, counted, listing
from solvers import Array, Indices

MOST_RUNAWAYS = 3
LAGGING = 1e-3  # of the largest growth: less is not running away
MOST_STRETCHES = 2


@dataclass(frozen=True)
class Entry:
    """One scalar of y or w.

    Attributes
    ----------
    columns, times, slots
        Where it stands in x, at what times (None if it is constant), and what limits it there.
    """

    name: str
    quantity: Quantity
    columns: Indices
    times: Array | None
    slots: Indices


@dataclass(frozen=True)
class Rows:
    """The constraints that come from one equation or function.

    Attributes
    ----------
    slot
        What limits them; None for the dynamics and the integrals, which have a `label` instead.
    """

    rows: Indices
    times: Array | None
    slot: int | None = None
    label: str = ""
    unit: str | None = None


def scalars(quantities: tuple[Quantity, ...], phase: str = "") -> list[tuple[str, Quantity]]:
    """The full name of each entry of a vector, with the quantity that it belongs to."""
    return [(qualified(phase, label), each) for each in quantities for label in each.labels]


def entries(attempt: Attempt) -> Iterator[Entry]:
    layout = attempt.layout
    for part, track in zip(layout.phases, attempt.trajectory.tracks, strict=True):
        slots, times = part.phase.slots, track.time(track.grid.tau)
        first = np.full(times.size, slots.along.start)
        first[[0, -1]] = slots.initial.start, slots.final.start
        for i, (name, quantity) in enumerate(scalars(track.quantities, track.name)):
            yield Entry(name, quantity, part.columns[:, i], times, first + i)
    for i, (name, quantity) in enumerate(scalars(layout.model.statics)):
        slot = np.array([layout.model.static_slots.start + i])
        yield Entry(name, quantity, layout.statics[i : i + 1], None, slot)


def constraints(attempt: Attempt) -> Iterator[Rows]:
    layout, statics = attempt.layout, scalars(attempt.layout.model.statics)
    for part, track, integrals in zip(
        layout.phases, attempt.trajectory.tracks, layout.integrals, strict=True
    ):
        times = track.time(track.grid.tau)
        steps = np.delete(times, int(times.size > 2))  # a time for each defect, from end to end
        for i, (name, state) in enumerate(scalars(track.quantities, track.name)[: track.nx]):
            yield Rows(part.defects[:, i], steps, None, f"the dynamics of {name}", state.unit)
        for i, rows in enumerate(part.path.T):
            yield Rows(rows, times, part.phase.slots.path.start + i)
        for rows, i in zip(integrals[:, None], part.phase.integrals, strict=True):
            yield Rows(rows, None, None, f"the value of {statics[i][0]}")
    for i, rows in enumerate(layout.points[:, None]):
        yield Rows(rows, None, layout.model.point_slots.start + i)


def t_name(model: Model) -> str:
    return model.phases[0].t_name


def when(model: Model, times: Array | None, chosen: Indices) -> str:
    """Say at which of a phase's nodes something happens, with a space in front."""
    if times is None:
        return ""
    if chosen[0] == 1 and 2 in chosen[:2]:  # Radau has no control at the first node
        chosen = np.append(0, chosen)
    runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 2) + 1)
    t = t_name(model)
    if len(runs) > MOST_STRETCHES:
        span = f"between {t} = {amount(times[chosen[0]])} and {amount(times[chosen[-1]])}"
        return f" at {'times' if t == 't' else 'points'} {span}"
    ends = [(amount(times[run[0]]), amount(times[run[-1]])) for run in runs]
    return " " + listing([f"at {t} = {a}" if a == b else f"from {t} = {a} to {b}" for a, b in ends])


def size_of(attempt: Attempt) -> str:
    return counted(sum(each.intervals for each in attempt.layout.grids), "interval")


def runaways(attempt: Attempt, least: float) -> str:
    """List what has outgrown its expected size the most, if by more than the factor `least`."""
    x = attempt.result.x
    growth = np.nan_to_num(np.abs(x) / attempt.sizes.scaling.x)
    found: dict[str, tuple[float, str]] = {}
    for each in entries(attempt):
        node = np.array([growth[each.columns].argmax()])
        column = each.columns[node[0]]
        if each.quantity.hidden or each.quantity.kind is Kind.END:
            continue
        if growth[column] > max(least, LAGGING * growth.max()):
            declared = each.quantity.alias or each.quantity.kind
            kind = "" if declared is Kind.INTEGRAL else f"{declared} "
            value = amount(x[column], each.quantity.unit, 2)
            where = when(attempt.layout.model, each.times, node)
            text = f"the {kind}{each.name} has reached {value}{where}"
            name = each.quantity.name
            found[name] = max(found.get(name, (0.0, "")), (growth[column], text))
    return listing([text for _, text in sorted(found.values(), reverse=True)[:MOST_RUNAWAYS]])


def unguessed(attempt: Attempt) -> str:
    """Name what enters nonlinearly, and started at zero for want of a guess, as a temperature may.

    Zero is a fair start for a control, and a given end value is as good as a guess.
    """
    layout, limits, x = attempt.layout, attempt.limits, attempt.result.x
    is_open = np.isin(np.arange(x.size), attempt.reloaded().hessian_pattern)
    is_open &= cold_point(layout, limits) == 0
    is_open[layout.statics] &= np.isnan(limits.static_guess)
    for part in layout.phases:
        is_open[part.own] &= np.isnan(part.phase.guess.at(0.0, 0.0, limits.p)[0])
    found = [
        f"{each.name} (now {amount(x[each.columns[each.columns.size // 2]], each.quantity.unit)})"
        for each in entries(attempt)
        if each.quantity.kind in (Kind.ALGEBRAIC, Kind.VARIABLE, Kind.STATE)
        and not (each.quantity.hidden or each.quantity.alias)
        and is_open[each.columns[-1]]
        and (limits.lower < limits.upper)[each.slots].all()
    ]
    names = listing(found[:MOST_RUNAWAYS]) if found else ""
    return names and f"With no guess, {names} started at 0. If that is far off, give a guess first."
