"""A quadratic program as an NLP, and the checks on the arrays that define it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from solvers.problem.arrays import Array, Derivatives, ModelError, Pattern, norm
from solvers.problem.nlp import NLP, Scaling
from solvers.problem.options import WELL_SCALED

ASYMMETRY = 1e-10  # of the largest entry; more is no round-off
ROUND_OFF = 1e-13  # of the terms of a row
EQUILIBRATION_PASSES = 8


class QuadraticProgram(NLP):
    """Minimise x'Hx / 2 + c'x subject to lbg <= A x <= ubg and lbx <= x <= ubx.

    H and A are SciPy sparse arrays, and H is symmetric.
    """

    def __init__(
        self, H: Any, c: Array, A: Any, lbx: Array, ubx: Array, lbg: Array, ubg: Array
    ) -> None:
        self.H, self.c, self.A = H.tocsr(), c, A.tocsr()
        self.lbx, self.ubx, self.lbg, self.ubg = lbx, ubx, lbg, ubg
        self.x0 = np.zeros(c.size)
        self._triangle, self._entries = sparse.tril(H).tocoo(), A.tocoo()
        self.hessian_pattern = positions(self._triangle)
        self.jacobian_pattern = positions(self._entries)
        self.scaling, self.options = self._equilibrate(), WELL_SCALED

    def values(self, x: Array) -> tuple[float, Array]:
        return float(x @ (self.H @ x / 2 + self.c)), self.A @ x

    def derivatives(self, x: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        hessian = None if y is None else weight * self._triangle.data
        return Derivatives(self.H @ x + self.c, self._entries.data, hessian)

    def excess(self, x: Array) -> Array:
        """How far each row is outside its bounds, less what round-off could cause."""
        rows = self.A @ x
        return np.maximum(self.lbg - rows, rows - self.ubg) - ROUND_OFF * (abs(self.A) @ np.abs(x))

    def constraint_name(self, index: int) -> str:
        return f"row {index} of A"

    def _equilibrate(self) -> Scaling:
        """Ruiz's (2001) scaling, after which each row of the KKT matrix has size one."""
        n, m, lower, entries = self.c.size, self.lbg.size, self._triangle, self._entries
        rows, cols = np.append(lower.row, n + entries.row), np.append(lower.col, entries.col)
        values = np.abs(np.append(lower.data, entries.data))
        factors = np.ones(n + m)
        for _ in range(EQUILIBRATION_PASSES):
            scaled, largest = values * factors[rows] * factors[cols], np.zeros(n + m)
            np.maximum.at(largest, rows, scaled)
            np.maximum.at(largest, cols, scaled)
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
        # An objective is enlarged if it is tiny, but never shrunk: that would loosen the tolerance.
        size = max(norm(self.c * factors[:n]), norm(scaled[: lower.nnz]))
        return Scaling(factors[:n], 1 / factors[n:], min(size, 1.0) or 1.0)


def positions(entries: Any) -> Pattern:
    """The pattern of a sparse array in COO format."""
    return Pattern(entries.row.astype(np.intp), entries.col.astype(np.intp))


def matrix(value: Any, name: str, columns: int) -> Any:
    """Turn a dense or sparse matrix into a sparse array of floats. A vector is one row."""
    try:
        given = value if sparse.issparse(value) else np.atleast_2d(np.asarray(value))
        if given.dtype.kind not in "biuf":
            raise TypeError
        result = sparse.coo_array(given.reshape(1, -1) if given.ndim == 1 else given, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a matrix of real numbers, dense or sparse.") from None
    if result.shape[1:] != (columns,):
        raise ModelError(f"{name} has shape {result.shape}, but c has {columns} entries.")
    for i in np.flatnonzero(~np.isfinite(result.data))[:1]:
        raise ModelError(f"{name}[{result.row[i]}, {result.col[i]}] is {result.data[i]}.")
    return result.tocsr()


def symmetric(H: Any) -> Any:
    """Return H without the asymmetry of round-off, and refuse any other."""
    if H.shape[0] != H.shape[1]:
        raise ModelError(f"H has shape {H.shape}, but must be square.")
    skew = abs(H - H.T).tocoo()
    if skew.nnz and skew.data.max() > ASYMMETRY * abs(H.data).max():
        i, j = skew.row[skew.data.argmax()], skew.col[skew.data.argmax()]
        raise ModelError(
            f"H must be symmetric, with both triangles, but H[{i}, {j}] is {H[i, j]:.6g} "
            f"and H[{j}, {i}] is {H[j, i]:.6g}."
        )
    return (H + H.T) / 2
