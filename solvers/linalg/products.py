"""Products with a sparse matrix whose values change from call to call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from solvers.problem.arrays import Array

try:  # the routines behind SciPy's `@`, whose own checks take longer than a small product does
    from scipy.sparse._sparsetools import csc_matvec, csr_matvec, csr_matvecs

    DIRECT: tuple[Any, ...] | None = csr_matvec, csc_matvec, csr_matvecs
except ImportError:  # they are private, and may move
    DIRECT = None


def add_product(
    out: Array, pointers: Any, cols: Any, values: Array, x: Array, transposed: bool = False
) -> Array:
    """Add A x, or A' x, to `out`, for A stored by rows."""
    count = x.size if transposed else out.size
    if count + 1 != pointers.size or values.size != cols.size:
        raise ValueError("The matrix and the vectors do not fit together.")
    if DIRECT:
        DIRECT[transposed](out.size, x.size, pointers, cols, values, x, out)
    else:
        layout = sparse.csc_array if transposed else sparse.csr_array
        out += layout((values, cols, pointers), (out.size, x.size)) @ x
    return out


def product_calls(
    out: Array, pointers: Any, cols: Any, values: Array, x: Array
) -> list[tuple[Callable[..., Any], tuple[Any, ...]]]:
    """Functions, with their arguments, that set `out` to A X, for A stored by rows.

    Both are contiguous matrices of one width.
    """
    if not DIRECT:
        matrix = sparse.csr_array((values, cols, pointers), (len(out), len(x)))
        return [(lambda: np.copyto(out, matrix @ x), ())]
    clear = out.view(np.uint8).fill  # twice as quick as filling with 0.0
    return [(clear, (0,)), (DIRECT[2], (len(out), *x.shape, pointers, cols, values, x, out))]
