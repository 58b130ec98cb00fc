"""An objective and constraints written as CasADi expressions, and their derivatives."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from solvers.problem.arrays import ModelError, Pattern
from solvers.problem.buffered import Buffered


class Expressions:
    """f and g, differentiated as a whole.

    Attributes
    ----------
    shape, patterns
        The sizes of x and g, and the sparsity of the Jacobian and the Hessian.
    values, first, second
        Give (f, g); the gradient and the Jacobian; and those with the Lagrangian's Hessian.
    """

    def __init__(self, x: Any, f: Any, g: Any) -> None:
        x = _symbols(x)
        kind = type(x)
        f, g = _column(f, kind, "f"), _column([] if g is None else g, kind, "g")
        if f.numel() != 1:
            raise ModelError(f"f must be a scalar, but it has {f.numel()} entries.")
        values = ca.Function("values", [x], [f, g], {"allow_free": True})
        if values.has_free():
            names = ", ".join(values.get_free())
            raise ModelError(f"f or g depends on symbols that are not in x: {names}.")
        weight, y = kind.sym("weight"), kind.sym("y", g.numel())
        gradient, jacobian = ca.densify(ca.gradient(f, x)), ca.jacobian(g, x)
        hessian = ca.tril(ca.hessian(weight * f + ca.dot(y, g), x)[0])
        self.shape = x.numel(), g.numel()
        self.patterns = pattern_of(jacobian), pattern_of(hessian)
        self.values = Buffered(values)
        self.first = Buffered(ca.Function("first", [x], [gradient, jacobian]))
        self.second = Buffered(ca.Function("second", [x, weight, y], [gradient, jacobian, hessian]))


def pattern_of(matrix: Any) -> Pattern:
    """The positions of a CasADi matrix's nonzeros, in the order it stores them."""
    rows, cols = matrix.sparsity().get_triplet()
    return Pattern(np.array(rows, dtype=np.intp), np.array(cols, dtype=np.intp))


def _symbols(x: Any) -> Any:
    parts = list(x) if isinstance(x, list | tuple) else [x]
    if parts and any(all(isinstance(p, kind) for p in parts) for kind in (ca.SX, ca.MX)):
        x = ca.veccat(*parts)
        if x.numel() and x.is_dense() and x.is_valid_input():
            if sum(symbol.numel() for symbol in ca.symvar(x)) != x.numel():
                raise ModelError("x lists the same symbol more than once.")
            return x
    raise ModelError("x must be a column of one or more CasADi symbols, all SX or all MX.")


def _column(expression: Any, kind: Any, name: str) -> Any:
    if isinstance(expression, np.ndarray):
        expression = expression.ravel().tolist()
    parts = expression if isinstance(expression, list | tuple) else [expression]
    try:
        return ca.densify(ca.vertcat(kind(0, 1), *(ca.vec(kind(part)) for part in parts)))
    except (NotImplementedError, RuntimeError, TypeError):
        raise ModelError(
            f"{name} must be made of numbers and {kind.__name__} expressions, as x is "
            f"{kind.__name__}."
        ) from None
