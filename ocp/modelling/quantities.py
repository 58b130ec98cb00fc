"""Declare quantities, whose entries may have names of their own, and the rates of states."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from discretize import Kind, copied, stack
from ocp.inputs.numbers import read_array, read_entries, read_vector, require_finite
from ocp.modelling import arguments
from ocp.modelling.choices import read_choice
from ocp.modelling.declarations import Declarations, Declared, PhaseRecord, Portable
from ocp.modelling.symbols import Role, qualified, sized
from ocp.modelling.values import times_in
from ocp.wording import capital
from solvers import ModelError, unknown

Name: TypeAlias = str | Sequence[str]
Unit: TypeAlias = str | Sequence[str | None] | None


@dataclass(frozen=True)
class Keywords:
    """Those of `Phase.state` and `Phase.control`."""

    bounds: Any
    guess: Any
    scale: Any
    unit: Unit
    initial: Any = None
    final: Any = None
    hold: Any = None
    choice: tuple[Any, ...] = ()  # integer, values, dwell and max_switches


def declare(
    store: Declarations, record: PhaseRecord, kind: Kind, name: Name, size: int, given: Keywords
) -> ca.SX:
    """Store one quantity, or a scalar for each of a list of names, and return the whole vector."""
    varying = kind is not Kind.VARIABLE
    names = _claimed(store, name, record if varying else None)
    phase, title = record.name * varying, qualified(record.name * varying, ", ".join(names))
    size = arguments.read_size(size, title)
    if not isinstance(name, str):
        if size not in (1, len(names)):
            raise ModelError(f"There are {len(names)} names in {title!r}, but its size is {size}.")
        size = len(names)

    def new(role: Role) -> ca.SX:
        if len(names) == 1:
            return store.symbols.new(role, phase, names[0], size)
        return stack(store.symbols.new(role, phase, each) for each in names)

    symbol = new(Role.ALONG if varying else Role.VARIABLE)
    ends = (new(Role.INITIAL), new(Role.FINAL)) if varying else ()
    stated = [(arguments.read_bounds(store, symbol, given.bounds, title), "the bound")]
    choice = read_choice(store, symbol, stated[0][0], title, *given.choice)
    if choice and choice.values is not None:
        stated.append(
            (arguments.read_bounds(store, symbol, choice.values[[0, -1]], title), "the bound")
        )
    end_guesses = []
    for end, value, word in zip(
        ends, (given.initial, given.final), ("initial", "final"), strict=False
    ):
        rows, end_guess = arguments.read_end(store, end, value, f"the {word} value of {title!r}")
        arguments.check_within(store, rows, stated[0][0])
        stated.append((rows, f"the {word} condition"))
        end_guesses.append(end_guess)
    units, labels = _units(given.unit, names, title), store.symbols.labels(symbol)
    if all(arguments.clock_for(store, each) is None for each in units):
        for each in times_in([given.bounds, given.guess, given.initial, given.final]):
            raise ModelError(
                f"{title!r} is in {units[0]}, which is not the problem's t_unit, so it cannot take "
                f"dates or durations such as {each}. Give numbers."
            )
    whole = Declared(
        names[0],
        kind,
        symbol,
        units[0],
        arguments.read_scale(given.scale, labels, title),
        arguments.read_guess(store, given.guess, labels, title, varying),
        ends,
        tuple(end_guesses),
        hold=arguments.read_hold(store, given.hold, title),
        choice=choice,
    )
    for i, (each, unit) in enumerate(zip(names, units, strict=True)):
        part = whole if len(names) == 1 else _entry(whole, i, each, unit)
        (record.declared if varying else store.statics)[each] = part
    for rows, noun in stated:
        store.require(record.name, rows, None, noun, title)
    store.version += 1
    return copied(symbol)


def declare_parameter(store: Declarations, name: Name, value: Any, unit: Unit) -> ca.SX:
    """The same for a parameter."""
    names = _claimed(store, name, None)
    title, whole = ", ".join(names), isinstance(name, str)
    what, units = f"the parameter {title!r}", _units(unit, names, title)
    clock = arguments.clock_for(store, units[0])
    numbers = read_array(value, what, () if whole else names, clock, text=True)
    # Gaps are for measurements, and whether these are such shows only once the model is whole.
    columns, gaps = 1, whole and numbers.size > 1
    if whole and numbers.ndim == 2 and min(numbers.shape) > 1:
        require_finite(numbers, value, what, gaps)
        columns = numbers.shape[1]
    else:
        size, labels = (None, []) if whole else (len(names), names)
        numbers = read_vector(value, what, size, labels, clock, text=True, gaps=gaps)
    headings = tuple(a for a in getattr(value, "columns", ()) if isinstance(a, str))
    headings = headings if len(set(headings)) == columns > 1 else ()
    for each, values, own in zip(names, numbers.reshape(len(names), -1), units, strict=True):
        symbol = store.symbols.new(Role.PARAMETER, "", each, values.size)
        declared = Declared(each, Kind.PARAMETER, symbol, own, columns=columns, headings=headings)
        store.parameters[each], store.values[each] = declared, values
    store.version += 1
    return declared.shaped if whole else stack(store.parameters[each].symbol for each in names)


def give_rates(
    store: Declarations, record: PhaseRecord, rates: Any, named: Mapping[str, Any], discrete: bool
) -> None:
    """Store what `Phase.dynamics` was given, or if `discrete` what `Phase.next` was."""
    method, noun = ("next", "next value") if discrete else ("dynamics", "rate")
    if discrete != store.discrete:
        raise ModelError(
            "dynamics and next cannot be mixed: next is for a problem in discrete time, made with "
            f"Problem(steps=n), and dynamics for any other. This one needs "
            f"{'next' if store.discrete else 'dynamics'}."
        )
    if not isinstance(rates, Mapping | None) or any(isinstance(a, ca.SX) for a in rates or ()):
        raise ModelError(f"Give the {noun}s by the names of the states, as in {method}(x=v).")
    states = {a.name: a for a in record.declared.values() if a.kind is Kind.STATE}
    checked = {}
    for key, value in [*(rates or {}).items(), *named.items()]:
        names = key if isinstance(key, tuple) else (key,)
        for name in names:
            if name in record.declared and name not in states:
                raise ModelError(f"{name!r} is not a state, so it has no {noun}.")
            if name not in states:
                raise unknown("state", name, states)
        what = f"the {noun} of {qualified(record.name, ', '.join(names))!r}"
        stops = [0, *accumulate(states[name].symbol.numel() for name in names)]
        rate, meanings = store.symbols.checked(value, what, names if len(names) > 1 else ())
        store.phases_of(record.name, meanings, what, strict=True)
        if rate.is_zero():
            rate = sized(rate, stops[-1], what)
        if (count := rate.numel()) != stops[-1]:
            raise ModelError(
                f"{capital(what)} has size {count}, but the state has size {stops[-1]}."
            )
        for name, (start, stop) in zip(names, pairwise(stops), strict=True):
            already = name in record.rates and (record.name, name) not in store.replaceable
            if already or name in checked:
                raise ModelError(f"{capital(what)} has been given already.")
            checked[name] = rate[start:stop, 0]
    record.rates.update(checked)
    store.replaceable -= {(record.name, name) for name in checked}
    store.version += 1


def _claimed(store: Declarations, name: Any, record: PhaseRecord | None) -> list[str]:
    names = list(name) if isinstance(name, list | tuple) and name else [name]
    for i, each in enumerate(names):
        store.claim(each, record)
        if each in names[:i]:
            raise ModelError(f"The name {each!r} is given to two entries. Choose another.")
    return names


def _units(unit: Any, names: list[str], title: str) -> list[str | None]:
    if len(names) == 1 and not (isinstance(unit, list | tuple) and len(unit) == 1):
        return [arguments.read_unit(unit, title)]
    units = read_entries(unit, len(names), f"the unit of {title!r}", names)
    return [arguments.read_unit(each, title) for each in units]


def _entry(whole: Declared, i: int, name: str, unit: str | None) -> Declared:
    guess, size = whole.guess, whole.symbol.numel()
    if isinstance(guess, Portable):
        guess = Portable(_picking(guess.function, i, size))
    return replace(
        whole,
        name=name,
        symbol=whole.symbol[i],
        unit=unit,
        scale=np.full(size, whole.scale)[i],
        guess=guess[i] if isinstance(guess, ca.SX) else guess,
        ends=tuple(each[i] for each in whole.ends),
        end_guesses=tuple(each[i] for each in whole.end_guesses),
    )


def _picking(function: Callable[[float], Any], i: int, size: int) -> Callable[[float], float]:
    return lambda t: np.broadcast_to(np.array(function(t), dtype=float).ravel(), size)[i]
