"""Sparse products, with SciPy once it has been imported.

Importing `scipy.sparse`, which QDLDL needs too, takes twice as long as importing CasADi and
several times as long as a small solve. So a process does without it until that has cost as much.
"""

from __future__ import annotations

import sys
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from solvers.problem.nlp import Array

LARGEST_WITHOUT_SCIPY = 3000  # unknowns of a KKT system
MOST_FACTORISATIONS = 100


class Thrift:
    """Decides when SciPy is worth importing."""

    def __init__(self) -> None:
        self.factorisations = 0

    def use_scipy(self, size: int) -> bool:
        if size > LARGEST_WITHOUT_SCIPY or self.factorisations > MOST_FACTORISATIONS:
            import_module("scipy.sparse")
        return "scipy.sparse" in sys.modules


THRIFT = Thrift()


def add_product(
    out: Array, pointers: Any, cols: Any, values: Array, x: Array, transposed: bool = False
) -> Array:
    """Add A x, or A' x, to `out`, for A stored by rows."""
    count = x.size if transposed else out.size
    if count + 1 != pointers.size or values.size != cols.size:
        raise ValueError("The matrix and the vectors do not fit together.")
    if "scipy.sparse" in sys.modules:
        _routines()[transposed](out.size, x.size, pointers, cols, values, x, out)
    else:
        rows = np.repeat(np.arange(count), pointers[1:] - pointers[:-1])
        source, target = (rows, cols) if transposed else (cols, rows)
        out += np.bincount(target, values * x[source], out.size)
    return out


@cache
def _routines() -> tuple[Any, Any]:
    # The routines behind SciPy's `@`, whose own checks take longer than a small product does.
    from scipy.sparse import _sparsetools

    return _sparsetools.csr_matvec, _sparsetools.csc_matvec
