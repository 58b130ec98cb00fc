"""Mathematical functions that work alike on symbols, numbers and arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

pi = np.pi
inf = np.inf


def _symbolic(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(map(_symbolic, value))
    return isinstance(value, (ca.SX, ca.MX, ca.DM))


def _either(
    name: str, symbolic: Callable[..., Any], numeric: Callable[..., Any], doc: str = ""
) -> Any:
    def function(*arguments: Any) -> Any:
        if not _symbolic(arguments):
            return numeric(*arguments)
        return symbolic(*(ca.vertcat(*a) if isinstance(a, (list, tuple)) else a for a in arguments))

    function.__name__ = function.__qualname__ = name
    function.__doc__ = doc or f"The elementwise {name} of symbols or numbers."
    return function


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise)[()]


sin = _either("sin", ca.sin, np.sin)
cos = _either("cos", ca.cos, np.cos)
tan = _either("tan", ca.tan, np.tan)
asin = _either("asin", ca.asin, np.arcsin)
acos = _either("acos", ca.acos, np.arccos)
atan = _either("atan", ca.atan, np.arctan)
atan2 = _either("atan2", ca.atan2, np.arctan2, "The angle of the point (x, y), as atan2(y, x).")
sinh = _either("sinh", ca.sinh, np.sinh)
cosh = _either("cosh", ca.cosh, np.cosh)
tanh = _either("tanh", ca.tanh, np.tanh)
exp = _either("exp", ca.exp, np.exp)
log = _either("log", ca.log, np.log)
log10 = _either("log10", ca.log10, np.log10)
sqrt = _either("sqrt", ca.sqrt, np.sqrt)
hypot = _either("hypot", ca.hypot, np.hypot)
abs = _either("abs", ca.fabs, np.abs)
sign = _either("sign", ca.sign, np.sign)
minimum = _either("minimum", ca.fmin, np.minimum, "The smaller of two, elementwise.")
maximum = _either("maximum", ca.fmax, np.maximum, "The larger of two, elementwise.")
where = _either("where", ca.if_else, _where, "where(condition, a, b): a if it holds, else b.")
dot = _either("dot", ca.dot, np.dot, "The inner product of two vectors.")
cross = _either("cross", ca.cross, np.cross, "The cross product of two 3-vectors.")
norm = _either("norm", ca.norm_2, np.linalg.norm, "The length of a vector.")
sumsqr = _either("sumsqr", ca.sumsqr, lambda a: np.sum(np.square(a)), "The sum of the squares.")
vertcat = _either("vertcat", ca.vertcat, lambda *a: np.hstack(a), "Stack into one column.")
