"""Mathematical functions that work alike on symbols, numbers and arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from discretize import Program, occurring, stack
from ocp.inputs.numbers import read_array
from ocp.inputs.owners import owner_of, reading
from ocp.modelling.symbols import VARYING, Symbols
from solvers import ModelError

pi = np.pi
inf = np.inf

MOST_FOR_COFACTORS = 3  # rows, up to which CasADi solves by them; beyond that it uses QR
ROUND_OFF = 1e-12  # of a matrix with a unit diagonal
_ANALYTIC = {
    ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG,
    ca.OP_TWICE, ca.OP_SQ, ca.OP_INV, ca.OP_SIN, ca.OP_COS, ca.OP_TAN,
}  # fmt: skip


def _symbolic(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(map(_symbolic, value))
    return isinstance(value, (ca.SX, ca.MX, ca.DM))


def _either(
    name: str, symbolic: Callable[..., Any], numeric: Callable[..., Any], doc: str = ""
) -> Any:
    symbolic = reading(symbolic)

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


def _matrix(value: Any, what: str) -> Any:
    """A CasADi matrix, from a list or an array of rows if need be. A flat list is a column."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    try:
        if not isinstance(value, list | tuple):
            return value if _symbolic(value) else ca.DM(read_array(value, what))
        rows = (a if isinstance(a, list | tuple | np.ndarray) else [a] for a in value)
        return ca.vertcat(*(ca.horzcat(*row) for row in rows))
    except (ModelError, NotImplementedError, RuntimeError, TypeError, ValueError):
        raise ModelError(
            f"{what} must be numbers or expressions, in rows of equal length, not {value!r}."
        ) from None


def linsolve(A: Any, b: Any) -> Any:
    """The solution x of ``A @ x == b``, as for the accelerations under a mass matrix.

    Parameters
    ----------
    A
        A square matrix of symbols or numbers, which may be given as a list of rows.
    b
        A vector, or a matrix with a column for each right-hand side.
    """
    matrix, right = _matrix(A, "The matrix of linsolve"), _matrix(b, "The right side of linsolve")
    rows, columns = matrix.shape
    if not rows == columns == right.size1():
        raise ModelError(
            "linsolve needs a square matrix and a right side with as many rows, but the matrix "
            f"is {rows} by {columns} and the right side has {right.size1()} rows."
        )
    if isinstance(matrix, ca.DM):
        if not matrix.is_regular() or np.linalg.matrix_rank(matrix.full()) < rows:
            raise ModelError("The matrix of linsolve is singular or not finite.")
        if isinstance(right, ca.DM):
            return np.linalg.solve(matrix.full(), right.full()).reshape(np.shape(b))
        return ca.DM(np.linalg.inv(matrix.full())) @ right  # with pivoting, which symbols lack
    if isinstance(matrix, ca.SX) and ca.sprank(matrix := ca.sparsify(matrix)) < rows:
        raise ModelError("The matrix of linsolve is singular, whatever values its symbols take.")
    if isinstance(matrix, ca.SX) and rows > MOST_FOR_COFACTORS and _is_positive_definite(matrix):
        triangle = min(ca.tril(matrix), ca.tril(matrix.T), key=ca.n_nodes)
        return ca.ldl_solve(ca.densify(ca.SX(right)), *ca.ldl(ca.tril2symm(triangle), True))
    return ca.solve(matrix, right)


def _is_positive_definite(matrix: ca.SX) -> bool:
    """Whether it is symmetric and positive definite at random positive values of many sizes.

    The two triangles of a mass matrix are seldom the same expressions, so only values can tell.
    Analytic functions that agree at random points agree everywhere; others are not trusted.
    """
    function = ca.Function("matrix", [stack(ca.symvar(matrix))], [ca.densify(matrix)])
    if (
        not _ANALYTIC.issuperset(Program(function).operations)
        or not matrix.sparsity().is_symmetric()
    ):
        return False
    random, scales = np.random.default_rng(0), np.logspace(-3, 3, 24)[:, None]
    (values,) = Program(function)(scales * random.lognormal(size=(scales.size, function.nnz_in())))
    values = values.reshape(-1, *matrix.shape)
    with np.errstate(all="ignore"):
        sizes = np.sqrt(values.diagonal(axis1=1, axis2=2))
        values /= sizes[:, :, None] * sizes[:, None, :]
        symmetric = (np.abs(values - values.transpose(0, 2, 1)) <= ROUND_OFF).all()
    return bool(symmetric and np.linalg.eigvalsh(values).min() > ROUND_OFF)


def jacobian(expression: Any, by: Any) -> Any:
    """The matrix of derivatives: a row for each entry of `expression`, a column for each of `by`.

    `by` is a declared symbol, some of its entries, `p.t`, or a list of these.
    """
    symbols = _matrix(by, "The second argument of jacobian")
    if isinstance(symbols, ca.DM) or not symbols.is_valid_input():
        raise ModelError(f"jacobian differentiates by declared symbols, not by {symbols}.")
    values = type(symbols)(_matrix(expression, "The first argument of jacobian"))
    if not values.is_vector():
        raise ModelError(f"jacobian needs a scalar or a vector, not a {values.dim()} matrix.")
    if isinstance(values, ca.SX) and isinstance(owner := owner_of(values), Symbols):
        _refuse_hidden(owner, values, symbols)
    return ca.densify(ca.jacobian(values, symbols))


def _refuse_hidden(owner: Symbols, values: ca.SX, by: ca.SX) -> None:
    """A rate, an integral or a sample is one symbol, whose derivative would be taken for zero."""
    for each in ca.symvar(values):
        if owner.owns(each) and not occurring(by, each):
            inner = stack(owner.within(each).values())
            constants = stack(a for a in by.elements() if owner.owns(a))
            used = (owner.meaning(constants[i]).role for i in occurring(constants, inner))
            if owner.meaning(each).name in owner.state_rates or set(used) - set(VARYING):
                raise ModelError(
                    f"jacobian cannot see inside {each}. Differentiate the expression that it "
                    "stands for, such as the one given to dynamics or to integral."
                )


def split(vector: Any, sizes: Sequence[int] | None = None) -> list[Any]:
    """The entries of a vector, as in ``x, y, z = split(r)``; or its parts of the given `sizes`."""
    column = _matrix(vector, "The argument of split")
    if not column.is_vector():
        raise ModelError(f"split needs a vector, not a {column.dim()} matrix.")
    count = column.numel()
    parts = np.ones(count, dtype=int) if sizes is None else np.asarray(sizes)
    if parts.ndim != 1 or parts.dtype.kind != "i" or (parts < 1).any() or parts.sum() != count:
        raise ModelError(
            f"The sizes for split must be a list of whole numbers that add up to the vector's "
            f"{count} entries, not {sizes!r}."
        )
    pieces = ca.vertsplit(ca.vec(column), [0, *parts.cumsum().tolist()])
    if isinstance(column, ca.DM):
        return [float(each) if each.numel() == 1 else each.full().ravel() for each in pieces]
    return list(pieces)
