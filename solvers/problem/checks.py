"""Check the numbers that come with an NLP, however it was built."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.problem.nlp import NLP, Array, ModelError


def check_numbers(nlp: NLP) -> None:
    """Raise `ModelError` unless the start is finite and every pair of bounds admits a value."""
    for i in np.flatnonzero(~np.isfinite(nlp.x0))[:1]:
        raise ModelError(f"The starting value of {nlp.variable_name(int(i))} is {nlp.x0[i]}.")
    for lower, upper, name in (
        (nlp.lbx, nlp.ubx, nlp.variable_name),
        (nlp.lbg, nlp.ubg, nlp.constraint_name),
    ):
        admissible = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        for i in np.flatnonzero(~admissible)[:1]:
            raise ModelError(
                f"No value of {name(int(i))} lies between its lower bound {lower[i]} "
                f"and its upper bound {upper[i]}."
            )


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
