"""Which problem a symbol belongs to, for what is handed a bare expression.

CasADi turns a symbol into NaN when Python asks for a float, so `max(0, math.sin(x))` is silently 0.
Its operators read a masked cell as 0, and a duration as a bare count or not at all. And it cannot
pickle a symbol apart from its problem. Importing this module corrects these, for the symbols of our
problems alone. All others behave as before.
"""

from __future__ import annotations

import math
import pickle
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, Protocol
from weakref import WeakSet

import casadi as ca
import numpy as np

from ocp.inputs.dates import Clock, is_time
from ocp.inputs.numbers import read_array
from solvers import ModelError

OPERATORS = """lt le gt ge eq ne add radd sub rsub mul rmul truediv rtruediv pow rpow matmul rmatmul
    array_ufunc"""
_ORDINARY = frozenset({ca.SX, float, int})


class Owner(Protocol):
    @property
    def clock(self) -> Clock: ...

    def owns(self, symbol: ca.SX) -> bool: ...


_OWNERS: WeakSet[Owner] = WeakSet()
_LOCK = threading.Lock()


def register(owner: Owner) -> None:
    with _LOCK:
        _OWNERS.add(owner)


def owner_of(expression: ca.SX) -> Owner | None:
    with _LOCK:
        owners = list(_OWNERS)
    return next((a for symbol in ca.symvar(expression) for a in owners if a.owns(symbol)), None)


def reading(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Make an operation on expressions read masked arrays, dates and durations as we do."""

    def needs_reading(value: Any) -> bool:
        return is_time(value) or np.ma.isMaskedArray(value)

    @wraps(operation)
    def read(*operands: Any, **options: Any) -> Any:
        if not _ORDINARY.issuperset(map(type, operands)) and any(map(needs_reading, operands)):
            owners = (owner_of(each) for each in operands if isinstance(each, ca.SX))
            if (owner := next(filter(None, owners), None)) is not None:
                what, clock = "what is combined with a symbol", owner.clock
                operands = tuple(
                    read_array(a, what, clock=clock)[()] if needs_reading(a) else a
                    for a in operands
                )
        return operation(*operands, **options)

    return read


def _as_float(expression: ca.SX, plain: Any = ca.SX.__float__) -> float:
    if math.isnan(number := plain(expression)) and owner_of(expression) is not None:
        raise ModelError(
            f"An expression of {ca.symvar(expression)[0]} was used as a plain number, but has no "
            "value before a solve. In place of Python's math module, write ocp.sin(x) for "
            "math.sin(x), and so on."
        )
    return number


def _state(expression: ca.SX, plain: Any = ca.SX.__getstate__) -> Any:
    try:
        return plain(expression)
    except Exception:  # CasADi raises the bare kind
        if owner_of(expression) is None:
            raise
        raise pickle.PicklingError(
            f"The symbol {ca.symvar(expression)[0]} cannot be pickled apart from its problem. In "
            "a function that is sent to another process, take symbols from the problem, as p['x']."
        ) from None


ca.SX.__float__, ca.SX.__getstate__ = _as_float, _state
for _name in (f"__{each}__" for each in OPERATORS.split()):
    if hasattr(ca.SX, _name):
        setattr(ca.SX, _name, reading(getattr(ca.SX, _name)))
