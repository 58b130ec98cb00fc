"""Read the numbers that come with a problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.problem.arrays import Array, ModelError


def vector(value: Any, size: int, name: str) -> Array:
    """Read the argument `name` as `size` floats. A single number serves for all."""
    try:
        if isinstance(value, list | tuple) and value:
            array = np.concatenate([np.array(part, dtype=float).ravel() for part in value])
        else:
            array = np.array(value, dtype=float).ravel(order="F")
    except Exception:  # CasADi raises a bare Exception when asked to convert a symbol.
        raise ModelError(f"{name} must be a number or a list of numbers.") from None
    if array.size not in (1, size):
        raise ModelError(f"{name} has {array.size} entries, but needs 1 or {size}.")
    if np.isnan(array).any():
        raise ModelError(f"{name}[{np.isnan(array).argmax()}] is not a number.")
    return np.broadcast_to(array, size).copy()
