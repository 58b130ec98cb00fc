"""The types in which a problem's numbers are passed, and the error for bad ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class ModelError(ValueError):
    """The model, or an argument that goes with it, is wrong. The message names the culprit."""


class Pattern(NamedTuple):
    """Where a sparse matrix has entries, in any order. Repeated positions add up."""

    rows: Indices
    cols: Indices


class Derivatives(NamedTuple):
    """The dense gradient, and the entries of the two matrices in the order of their patterns."""

    gradient: Array
    jacobian: Array
    hessian: Array | None


def norm(vector: Array) -> float:
    """The largest magnitude: zero if there are no entries, NaN if any entry is."""
    if not vector.size:
        return 0.0
    magnitudes = np.abs(vector)
    return float(magnitudes[magnitudes.argmax()])  # argmax is several times quicker than max
