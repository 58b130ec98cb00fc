"""Read the keywords of a declaration, with errors that name it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import casadi as ca
import numpy as np

from discretize import SLACK
from ocp.modelling.declarations import Declarations, Portable
from ocp.modelling.relations import Row, bounded, describe, entries
from ocp.modelling.symbols import Role, capital, real_numbers, sized
from ocp.modelling.tables import Table
from ocp.modelling.values import Free, Line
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


def read_numbers(value: Any, what: str, size: int | None = None) -> Array:
    """A finite scalar or vector, repeated to `size` if that is given."""
    if getattr(getattr(value, "dtype", None), "kind", "") in ("M", "m"):
        real_numbers(value, what)  # says what to do with dates
    try:
        numbers = np.array(value, dtype=float)
    except Exception:  # CasADi raises the bare kind
        raise ModelError(f"{capital(what)} must be a number or numbers, not {value!r}.") from None
    if numbers.size == 0 or numbers.size != max(numbers.shape, default=1):
        raise ModelError(
            f"{capital(what)} must be a scalar or a vector, not of shape {numbers.shape}."
        )
    if not np.isfinite(numbers).all():
        raise ModelError(f"{capital(what)} must be finite, but is {value!r} (NaN or infinite).")
    if size is None or numbers.size == size:
        return numbers.ravel()
    if numbers.size != 1:
        raise ModelError(f"{capital(what)} has {numbers.size} entries, but needs {size}.")
    return np.full(size, numbers.item())


def read_scale(scale: Any, size: int, name: str) -> Array | float:
    if scale is None:
        return np.nan
    numbers = read_numbers(scale, f"the scale of {name!r}", size)
    if (numbers <= 0).any():
        raise ModelError(f"The scale of {name!r} must be positive, not {scale!r}.")
    return numbers


def read_hold(store: Declarations, hold: Any, name: str) -> ca.SX | Array | None:
    """The length of a held control's periods, or the times at which they end."""
    what = f"the hold of {name!r}"
    if hold is None or isinstance(hold, ca.SX):
        return None if hold is None else _known(store, hold, 1, what, False)
    times = real_numbers(hold, what)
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
    """The values of all the parameters, with some changed."""
    if not isinstance(changes, Mapping):
        raise ModelError(f"parameters must be a dict of values by name, not {changes!r}.")
    values = dict(store.values)
    for name, value in changes.items():
        if name not in values:
            raise unknown("parameter", name, values)
        values[name] = read_numbers(value, f"the parameter {name!r}", values[name].size)
    return values


def read_bounds(store: Declarations, symbol: ca.SX, bounds: Any, name: str) -> list[Row]:
    if bounds is None:
        return []
    if not isinstance(bounds, (tuple, list, np.ndarray)) or len(bounds) != 2:
        raise ModelError(f"The bounds of {name!r} must be a pair (lower, upper), not {bounds!r}.")
    return bounded(symbol, bounds[0], bounds[1], store.symbols, f"the bounds of {name!r}")


def read_guess(
    store: Declarations, guess: Any, size: int, name: str, varying: bool
) -> ca.SX | Portable | None:
    what = f"the guess of {name!r}"
    if guess is None:
        return None
    if varying and isinstance(guess, Table):
        guess = guess(store.t)
    if not varying and (callable(guess) or isinstance(guess, Line)):
        raise ModelError(f"{capital(what)} must be a constant, as {name!r} does not vary in time.")
    if callable(guess):
        return Portable(guess)
    if isinstance(guess, Line):
        start, end = (_known(store, each, size, what, False) for each in (guess.start, guess.end))
        return start + store.share * (end - start)
    if varying and isinstance(guess, np.ndarray) and guess.size > size:
        raise ModelError(
            f"{capital(what)} has {guess.size} entries, but needs {size}. For one that varies, "
            "give ocp.line(start, end), ocp.table(times, values) or a function of time."
        )
    return _known(store, guess, size, what, varying)


def _known(store: Declarations, value: Any, size: int, what: str, varying: bool) -> ca.SX:
    """An expression that has a value before the solve."""
    expression, meanings = store.symbols.checked(value, what)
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
    size = symbol.numel()
    if isinstance(value, Free):
        parts = [entries(each, size, what) for each in (value.lower, value.upper, value.guess)]
        items = [Free(*each) for each in zip(*parts, strict=True)]
    else:
        items = entries(value, size, what)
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
