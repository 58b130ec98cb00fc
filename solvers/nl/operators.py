"""AMPL's operators by code, and their meaning in CasADi."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import casadi as ca

PLUS, MINUS, TIMES, DIVIDE, POWER, NEGATE, SUM, PIECEWISE_LINEAR = 0, 1, 2, 3, 5, 16, 54, 64
NUMBER, VARIABLE = -1, -2  # Our own codes for the leaves of an expression.
LISTED = 0  # The arity of an operator whose operands the file counts.


class Operator(NamedTuple):
    """`selects` marks one that passes on some operands and ignores the others."""

    arity: int
    apply: Callable[..., Any]
    selects: bool = False


def _smaller(a: Any, b: Any) -> Any:
    # CasADi's fmin would hide an undefined operand, and halve the slopes at a tie.
    return ca.if_else(a <= b, a, ca.if_else(b < a, b, float("nan")))


def _larger(a: Any, b: Any) -> Any:
    return -_smaller(-a, -b)


def variable_power(a: Any, b: Any) -> Any:
    """a**b, where b is differentiated. At a = 0 < b its slope by b is 0, not 0 * log(0)."""
    zero = ca.logic_and(a == 0, b > 0)
    held = ca.floor(b * 2.0**60) / 2.0**60  # b, but with no derivative
    return ca.if_else(zero, a**held, ca.if_else(zero, 1, a) ** b)


def _whole_part(a: Any) -> Any:
    return ca.sign(a) * ca.floor(ca.fabs(a))


def _truncate(a: Any, places: Any) -> Any:
    return _whole_part(a * 10**places) / 10**places


def _round(a: Any, places: Any) -> Any:
    return _whole_part(a * 10**places + ca.sign(a) / 2) / 10**places


def _precision(a: Any, digits: Any) -> Any:
    return _round(a, digits - 1 - ca.floor(ca.log10(ca.fabs(a) + (a == 0))))


def _piecewise_linear(*operands: Any) -> Any:
    """Slopes alternate with breakpoints, and the argument is last. The value at zero is zero."""
    slopes, breakpoints, x = operands[:-1:2], operands[1:-1:2], operands[-1]
    value = slopes[0] * x
    for before, after, point in zip(slopes[:-1], slopes[1:], breakpoints, strict=True):
        value += (after - before) * (_larger(x - point, 0) - _larger(-point, 0))
    return value


OPERATORS = {
    PLUS: Operator(2, operator.add),
    MINUS: Operator(2, operator.sub),
    TIMES: Operator(2, operator.mul),
    DIVIDE: Operator(2, operator.truediv),
    4: Operator(2, lambda a, b: a - b * _whole_part(a / b)),  # mod
    POWER: Operator(2, operator.pow),
    6: Operator(2, lambda a, b: _larger(a - b, 0), selects=True),  # less
    11: Operator(LISTED, lambda *a: reduce(_smaller, a), selects=True),
    12: Operator(LISTED, lambda *a: reduce(_larger, a), selects=True),
    13: Operator(1, ca.floor),
    14: Operator(1, ca.ceil),
    15: Operator(1, ca.fabs),
    NEGATE: Operator(1, operator.neg),
    20: Operator(2, ca.logic_or),
    21: Operator(2, ca.logic_and),
    22: Operator(2, operator.lt),
    23: Operator(2, operator.le),
    24: Operator(2, operator.eq),
    28: Operator(2, operator.ge),
    29: Operator(2, operator.gt),
    30: Operator(2, operator.ne),
    34: Operator(1, ca.logic_not),
    35: Operator(3, ca.if_else, selects=True),
    37: Operator(1, ca.tanh),
    38: Operator(1, ca.tan),
    39: Operator(1, ca.sqrt),
    40: Operator(1, ca.sinh),
    41: Operator(1, ca.sin),
    42: Operator(1, ca.log10),
    43: Operator(1, ca.log),
    44: Operator(1, ca.exp),
    45: Operator(1, ca.cosh),
    46: Operator(1, ca.cos),
    47: Operator(1, ca.atanh),
    48: Operator(2, ca.atan2),
    49: Operator(1, ca.atan),
    50: Operator(1, ca.asinh),
    51: Operator(1, ca.asin),
    52: Operator(1, ca.acosh),
    53: Operator(1, ca.acos),
    SUM: Operator(LISTED, lambda *a: reduce(operator.add, a)),
    55: Operator(2, lambda a, b: _whole_part(a / b)),  # div
    56: Operator(2, _precision),
    57: Operator(2, _round),
    58: Operator(2, _truncate),
    59: Operator(LISTED, lambda *a: sum(b != 0 for b in a)),  # count
    PIECEWISE_LINEAR: Operator(LISTED, _piecewise_linear),
    70: Operator(LISTED, lambda *a: reduce(ca.logic_and, a)),  # forall
    71: Operator(LISTED, lambda *a: reduce(ca.logic_or, a)),  # exists
    72: Operator(3, ca.if_else, selects=True),  # ==> else
    73: Operator(2, lambda a, b: ca.logic_not(a) == ca.logic_not(b)),  # <==>
}
SELECTORS = frozenset(code for code, entry in OPERATORS.items() if entry.selects)
