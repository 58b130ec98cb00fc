"""Read the keywords of a declaration, with errors that name it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from numbers import Integral
from typing import Any

import casadi as ca
import numpy as np

from discretize import SLACK
from ocp.inputs.dates import Clock, Uncountable, as_datetime, is_date
from ocp.inputs.numbers import (
    by_label,
    is_pandas,
    read_array,
    read_entries,
    read_vector,
    require_finite,
)
from ocp.modelling.declarations import Declarations, Portable
from ocp.modelling.relations import Row, bounded, describe
from ocp.modelling.symbols import Role, sized
from ocp.modelling.tables import Table, table
from ocp.modelling.values import Free, Line, times_in
from ocp.wording import capital
from solvers import Array, ModelError, unknown

LARGEST_SIZE = 100_000


def read_size(size: object, name: str) -> int:
    if (
        isinstance(size, bool)
        or not isinstance(size, Integral)
        or not 1 <= int(size) <= LARGEST_SIZE
    ):
        raise ModelError(
            f"The size of {name!r} must be a whole number from 1 to {LARGEST_SIZE:,}, not {size!r}."
        )
    return int(size)


def read_unit(unit: object, name: str) -> str | None:
    if unit is not None and not isinstance(unit, str):
        raise ModelError(f"The unit of {name!r} must be a string, not {unit!r}.")
    return unit


def read_origin(t0: Any, unit: str | None) -> datetime | None:
    """The date from which a problem counts: its `t0`, or the first date in a free one."""
    for each in filter(is_date, times_in(t0)):
        try:
            Clock(unit, origin := as_datetime(each)).count(origin)
        except Uncountable as reason:
            raise ModelError(f"Dates cannot start from t0 = {each}. {reason}") from None
        return origin
    return None


def read_scale(scale: Any, labels: Sequence[str], name: str) -> Array | float:
    if scale is None:
        return np.nan
    numbers = read_vector(scale, f"the scale of {name!r}", len(labels), labels, text=True)
    if (numbers <= 0).any():
        raise ModelError(f"The scale of {name!r} must be positive, not {scale!r}.")
    return numbers


def read_hold(store: Declarations, hold: Any, name: str) -> ca.SX | Array | None:
    """The length of a held control's periods, or the times at which they end."""
    what = f"the hold of {name!r}"
    if hold is None or isinstance(hold, ca.SX):
        return None if hold is None else _known(store, hold, 1, what, False)
    clock = store.symbols.clock
    times = read_array(hold, what, clock=clock.lengths if is_date(hold) else clock)
    if isinstance(hold, bool) or times.ndim > 1 or not (times.size and np.isfinite(times).all()):
        raise ModelError(f"{capital(what)} must be a length of time, or a list of finite times.")
    if times.ndim == 0 and not times > 0:
        raise ModelError(f"{capital(what)} must be positive, not {hold!r}.")
    for i in np.flatnonzero(np.diff(times.ravel()) <= 0):
        raise ModelError(
            f"{capital(what)} must increase, but {times[i + 1]:g} follows {times[i]:g}."
        )
    return times if times.ndim else ca.SX(float(times))


def read_penalty(store: Declarations, penalty: Any, size: int, noun: str) -> ca.SX | None:
    """The price of violating each row of a soft constraint."""
    if penalty is None:
        return None
    prices = _known(store, penalty, size, f"the penalty of {noun}", False)
    if not all(float(each) > 0 for each in prices.elements() if each.is_constant()):
        raise ModelError(f"The penalty of {noun} must be positive, not {penalty!r}.")
    return prices


def read_parameters(store: Declarations, changes: Any) -> dict[str, Array]:
    """The values of all the parameters, with some changed. Each is flat, a matrix row by row."""
    values = dict(store.values)
    for name, value in by_name(changes, "parameters").items():
        if name not in values:
            raise unknown("parameter", name, values)
        values[name] = read_parameter(store, name, value)
    return values


def read_parameter(store: Declarations, name: str, value: Any) -> Array:
    """A new value for one parameter. Only measurements may have gaps."""
    declared, symbols = store.parameters[name], store.symbols
    what, size = f"the parameter {name!r}", store.values[name].size
    clock, gaps = clock_for(store, declared.unit), symbols.may_have_gaps(name)
    if declared.columns == 1:
        labels = symbols.labels(declared.symbol) if hasattr(value, "keys") else ()
        return read_vector(value, what, size, labels, clock, text=True, gaps=gaps)
    numbers = read_array(value, what, declared.headings, clock, text=True)
    require_finite(numbers, by_label(value, declared.headings, what), what, gaps)
    shape = size // declared.columns, declared.columns
    if numbers.shape not in (shape, (), (size,)):
        cure = " Transpose it." * (numbers.shape == shape[::-1])
        raise ModelError(f"{capital(what)} has the shape {numbers.shape}, but needs {shape}.{cure}")
    return numbers.ravel() if numbers.ndim else np.full(size, numbers)


def check_gaps(store: Declarations, values: Mapping[str, Array]) -> None:
    """Refuse gaps in a parameter that has turned out to be more than the values of a misfit."""
    for name in store.symbols.computed & values.keys():
        require_finite(values[name], None, f"the parameter {name!r}")


def by_name(values: Any, what: str) -> Mapping[Any, Any]:
    """A dict as it is, a `Series` by its labels, or a `DataFrame` by its columns."""
    if isinstance(values, Mapping):
        return values
    if not is_pandas(values):
        raise ModelError(f"{what} must be a dict of values by name, not {values!r}.")
    for label in (labels := values.axes[-1])[labels.duplicated()]:
        raise ModelError(f"In {what}, the label {label!r} occurs twice.")
    return dict(values.items())


def clock_for(store: Declarations, unit: Any) -> Clock | None:
    """The problem's clock, unless a quantity in this unit cannot be a count of its time."""
    clock = store.symbols.clock
    return clock if unit in (None, clock.unit) else None


def read_bounds(store: Declarations, symbol: ca.SX, bounds: Any, name: str) -> list[Row]:
    if bounds is None:
        return []
    if not isinstance(bounds, (tuple, list, np.ndarray)) or len(bounds) != 2:
        raise ModelError(f"The bounds of {name!r} must be a pair (lower, upper), not {bounds!r}.")
    return bounded(symbol, bounds[0], bounds[1], store.symbols, f"the bounds of {name!r}")


def read_guess(
    store: Declarations, guess: Any, labels: Sequence[str], name: str, varying: bool
) -> ca.SX | Portable | None:
    """The guess for entries with these `labels`."""
    what, size = f"the guess of {name!r}", len(labels)
    if guess is None:
        return None
    if varying and is_pandas(guess) and (guess := by_label(guess, labels, what)).size > size:
        return _known(store, _over_index(store, guess, what), size, what, True)
    if varying and isinstance(guess, Table):
        guess = guess(store.t)
    if not varying and (callable(guess) or isinstance(guess, Line)):
        raise ModelError(f"{capital(what)} must be a constant, as {name!r} does not vary in time.")
    if callable(guess):
        return Portable(guess)
    if isinstance(guess, Line):
        start, end = (_known(store, a, size, what, False, labels) for a in (guess.start, guess.end))
        return start + store.share * (end - start)
    if varying and isinstance(guess, np.ndarray) and guess.size > size:
        raise ModelError(
            f"{capital(what)} has {guess.size} entries, but needs {size}. For one that varies, "
            "give ocp.line(start, end), ocp.table(times, values) or a function of time."
        )
    return _known(store, guess, size, what, varying, labels)


def _over_index(store: Declarations, data: Any, what: str) -> list[ca.SX]:
    """Lines through each column of a frame or a series, whose index is the time."""
    times = read_vector(data.index, f"the index of {what}", clock=store.symbols.clock)
    lines = []
    for values in read_array(data, what).reshape(times.size, -1).T:
        present = np.flatnonzero(~np.isnan(values))
        grid, first = np.unique(times[present], return_index=True)
        if grid.size < 2:
            raise ModelError(f"{capital(what)} needs values at two or more times.")
        line = table(grid, values[present[first]], "linear", name=what, outside="hold")
        lines.append(line(store.t))
    return lines


def _known(
    store: Declarations, value: Any, size: int, what: str, varying: bool, names: Sequence[str] = ()
) -> ca.SX:
    """An expression that has a value before the solve."""
    expression, meanings = store.symbols.checked(value, what, names)
    for each in meanings:
        if each.role is not Role.PARAMETER and not (varying and each.role is Role.NOW):
            raise ModelError(
                f"{capital(what)} uses {each.label}, but may use only numbers and parameters"
                + (", and t." if varying else ".")
            )
    if not meanings and not expression.is_regular():
        raise ModelError(f"{capital(what)} must be finite.")
    return sized(expression, size, what)


def read_end(store: Declarations, symbol: ca.SX, value: Any, what: str) -> tuple[list[Row], ca.SX]:
    """The rows that an end value imposes, and its guess: NaN where there is none."""
    size, names = symbol.numel(), store.symbols.labels(symbol)
    if isinstance(value, Free):
        parts = [
            read_entries(a, size, what, names) for a in (value.lower, value.upper, value.guess)
        ]
        items = [Free(*each) for each in zip(*parts, strict=True)]
    else:
        items = read_entries(value, size, what, names)
    lower = [each.lower if isinstance(each, Free) else each for each in items]
    upper = [each.upper if isinstance(each, Free) else each for each in items]
    guess = ca.SX.nan(size, 1)
    for i, each in enumerate(items):
        if isinstance(each, Free) and each.guess is not None:
            guess[i] = _known(store, each.guess, 1, f"the guess of {what}", False)
        elif isinstance(each, float) and math.isinf(each):
            raise ModelError(f"{capital(what)} must be finite. Leave it out if it is free.")
    return bounded(symbol, lower, upper, store.symbols, what), guess


def check_within(store: Declarations, ends: list[Row], bounds: list[Row]) -> None:
    """Refuse end values outside their own bounds at once, where both are plain numbers."""

    def numeric(rows: list[Row]) -> dict[int | None, Row]:
        plain = [a for a in rows if isinstance(a[1], float) and isinstance(a[2], float)]
        return {store.symbols.meaning(a[0]).entry: a for a in plain if a[0].is_symbolic()}

    allowed = numeric(bounds) if ends else {}
    for entry, end in numeric(ends).items() if allowed else ():
        if (bound := allowed.get(entry)) is None:
            continue
        lower, upper = max(end[1], bound[1]), min(end[2], bound[2])
        if lower - upper > SLACK * max(abs(lower), abs(upper)):
            raise ModelError(
                f"Two conditions conflict: {describe(end)} is outside the bound "
                f"{describe(bound)}. Relax one of them."
            )
