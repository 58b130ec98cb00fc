"""Check the numbers that come with an NLP, however it was built."""

from __future__ import annotations

import numpy as np

from solvers.nlp import NLP, ModelError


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
