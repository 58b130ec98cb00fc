"""The message of a result, in the NLP's own names."""

from __future__ import annotations

import numpy as np

from solvers.problem.arrays import Array
from solvers.problem.nlp import NLP
from solvers.result import Status

LISTED = 4
NEGLIGIBLE = 1e-3  # of the largest violation


def explain(nlp: NLP, status: Status, x: Array) -> str:
    """Say what the status means and, for a failure at `x`, what is to blame."""
    detail = ""
    if status is Status.INFEASIBLE:
        detail = _violations(nlp, x)
    elif status is Status.UNBOUNDED:
        largest = int(np.abs(x).argmax())
        detail = f"{nlp.variable_name(largest)} has reached {x[largest]:.3g}."
    elif status is Status.EVALUATION_ERROR:
        detail = _undefined(nlp, x)
    return f"{status.advice} {detail}".rstrip()


def _violations(nlp: NLP, x: Array) -> str:
    g = nlp.values(x)[1]
    excess = np.maximum(nlp.lbg - g, g - nlp.ubg)
    worst = [int(i) for i in np.argsort(-excess)[:LISTED] if excess[i] > NEGLIGIBLE * excess.max()]
    listing = ", ".join(f"{nlp.constraint_name(i)} by {excess[i]:.3g}" for i in worst)
    return f"Violated most: {listing}." if worst else ""


def _undefined(nlp: NLP, x: Array) -> str:
    f, g = nlp.values(x)
    if not np.isfinite(f):
        return f"The objective is {f}."
    for row in np.flatnonzero(~np.isfinite(g)):
        return f"{nlp.constraint_name(int(row))} is {g[row]}."
    gradient, jacobian, _ = nlp.derivatives(x)
    free = nlp.lbx < nlp.ubx
    for column in np.flatnonzero(~np.isfinite(gradient) & free):
        return f"The objective has no derivative by {nlp.variable_name(int(column))}."
    rows, cols = nlp.jacobian_pattern
    for entry in np.flatnonzero(~np.isfinite(jacobian) & free[cols]):
        name = nlp.constraint_name(int(rows[entry]))
        return f"{name} has no derivative by {nlp.variable_name(int(cols[entry]))}."
    return "A second derivative is at fault."
