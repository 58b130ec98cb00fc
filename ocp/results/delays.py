"""Delayed expressions along a trajectory, read off their sources."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from discretize import Program, stack
from ocp.modelling.rewriting.delays import Expansion
from ocp.modelling.symbols import Role, Symbols
from solvers import Array

ROUND_OFF = 1e-13  # of a time


def delayed(
    symbols: Symbols, expression: ca.SX, t: Array, read: Callable[[ca.SX, Array], Array]
) -> Array:
    """Its values, a row for each time. `read` gives those of a scalar that has no delay."""
    expansion, known = Expansion(symbols, lambda source: ca.SX.sym("echo")), {}
    for symbol in ca.symvar(expression):
        if (meaning := symbols.meaning(symbol)).role is Role.ALONG and (
            delay := symbols.delay_of(meaning)
        ):
            expression, t0 = (
                ca.substitute(expression, symbol, expansion.of(delay)),
                read(delay.t0, t),
            )
    for symbol, source, lag, past in expansion.echoes:
        earlier = t - read(lag, t)
        values = read(source, np.maximum(earlier, t0))
        if past is not None:
            values = np.where(earlier < t0 - ROUND_OFF * np.abs(t), read(past, t), values)
        known[symbol.element_hash()] = values
    inputs = ca.symvar(expression)
    columns = [known[key] if (key := a.element_hash()) in known else read(a, t) for a in inputs]
    return Program.of([stack(inputs)], [expression])(np.reshape(columns, (-1, t.size)).T)[0]
