"""The covariance of a fit's variables, by their names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.results.fit import variables
from ocp.results.record import Record
from ocp.wording import listing
from solvers import Array, ModelError, unknown


def covariance_of(record: Record, names: Sequence[Any]) -> Array:
    """The part that belongs to some names, entries or symbols; with none, all of it."""
    if not record.measurements:
        raise ModelError("A covariance needs a fit, but this problem has no misfit(...).")
    if record.covariance is None:
        raise ModelError(
            f"A covariance needs an optimum, but this solve ended as {record.status!r}."
        )
    known = variables(record.trajectory.statics)
    labels = [label for each in known for label in each.labels]
    entries = {label: [label] for label in labels} | {each.name: each.labels for each in known}
    asked = []
    for name in names:
        is_symbol = isinstance(name, ca.SX) and name.is_symbolic()
        for key in [each.name() for each in name.elements()] if is_symbol else [name]:
            if not isinstance(key, str) or key not in entries:
                raise unknown("variable", key, [each.name for each in known])
            asked += entries[key]
    if not (asked := asked or labels):
        raise ModelError("This fit has no variable. Declare what it estimates with variable(...).")
    places = [labels.index(each) for each in asked]
    matrix = record.covariance[np.ix_(places, places)]
    if vague := [repr(a) for a, b in zip(asked, matrix.diagonal(), strict=True) if np.isinf(b)]:
        raise ModelError(
            f"The data do not determine {listing(vague)}: other values fit them as well, or there "
            "are too few to estimate the noise. Fix one, measure more, or add a prior as a cost."
        )
    return matrix


def standard_errors(record: Record) -> dict[str, Array]:
    """By variable; none unless this is a fit that has succeeded."""
    if record.covariance is None:
        return {}
    known, errors = (
        variables(record.trajectory.statics),
        np.abs(record.covariance.diagonal()) ** 0.5,
    )
    parts = np.split(errors, np.cumsum([each.size for each in known], dtype=int))
    return {each.name: part for each, part in zip(known, parts, strict=False)}
