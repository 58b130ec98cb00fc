"""Which problem a symbol belongs to, for what is handed a bare expression.

CasADi turns a symbol into NaN when Python asks for a float, so `max(0, math.sin(x))` is silently 0,
and it cannot pickle a symbol apart from its problem. Importing this module makes both an error
that gives the cure, for the symbols of our problems alone. All others behave as before.
"""

from __future__ import annotations

import math
import pickle
import threading
from typing import Any, Protocol
from weakref import WeakSet

import casadi as ca

from solvers import ModelError


class Owner(Protocol):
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
