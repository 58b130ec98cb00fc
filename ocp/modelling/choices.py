"""Read the keywords that make a control an integer one."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import casadi as ca
import numpy as np

from ocp.inputs.numbers import read_vector
from ocp.modelling.declarations import Choice, Declarations
from ocp.modelling.relations import Row
from solvers import ModelError


def read_choice(
    store: Declarations,
    symbol: ca.SX,
    bounds: list[Row],
    name: str,
    integer: Any = False,
    values: Any = None,
    dwell: Any = None,
    max_switches: Any = None,
) -> Choice | None:
    """None for a quantity that is continuous."""
    if not isinstance(integer, bool | np.bool_):
        raise ModelError(f"For {name!r}, integer must be True or False, not {integer!r}.")
    if not integer and values is None:
        if dwell is not None or max_switches is not None:
            raise ModelError(
                f"{name!r} is continuous, so it has no dwell or max_switches. Give it integer=True "
                "or values=, or keep it constant over periods with hold=."
            )
        return None
    whole = isinstance(max_switches, Integral) and not isinstance(max_switches, bool)
    if max_switches is not None and not (whole and max_switches >= 0):
        raise ModelError(
            f"The max_switches of {name!r} must be a whole number, 0 or more, not {max_switches!r}."
        )
    what, clock = f"the dwell of {name!r}", store.symbols.clock.lengths
    dwells = read_vector(0 if dwell is None else dwell, what, clock=clock)
    if (dwells < 0).any():
        raise ModelError(f"The dwell of {name!r} must not be negative, but is {dwell!r}.")
    if values is None:
        ranges = [b - a for each, a, b in bounds if each.is_symbolic()]
        if len(ranges) < symbol.numel() or not all(
            ca.SX(a).is_regular() for a in ranges if ca.SX(a).is_constant()
        ):
            raise ModelError(
                f"The integer control {name!r} needs finite bounds=(lower, upper), of numbers or "
                "parameters. State a limit that varies with subject_to."
            )
    else:
        listed = read_vector(
            sorted(values) if isinstance(values, set) else values, f"the values of {name!r}"
        )
        values, order = np.unique(listed, return_index=True)
        if values.size < listed.size or (integer and (values % 1).any()):
            raise ModelError(
                f"The values of {name!r} must be distinct{' and whole' * bool(integer)}."
            )
        dwells = dwells[order] if dwells.size == values.size else dwells
    return Choice(values, dwells, np.inf if max_switches is None else float(max_switches))
