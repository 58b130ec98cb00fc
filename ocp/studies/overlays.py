"""Compare solutions in one figure."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from discretize import Kind
from ocp.results.sampling import Sampler
from ocp.simulation import Readable, sampler_of
from ocp.studies.batches import Unsolved
from ocp.wording import amount
from solvers import ModelError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PARAMETERS = 3  # in a label


def plot(
    solutions: Iterable[Readable | Unsolved] | Mapping[Any, Readable | Unsolved],
    *what: Any,
    ax: Any = None,
    path: str | os.PathLike[str] | None = None,
) -> Figure:
    """Plot solutions or simulations over one another, as after a `sweep`, and return the figure.

    Parameters
    ----------
    solutions
        A dict of them by label, or a list, which is labelled by the parameters that differ, or
        else by the objective. A failed solve is dotted, and a case with no solution is left out.
    *what, ax, path
        As for `Solution.plot`, but each entry of a vector has a panel, and each panel its axes.
    """
    from ocp import plots

    if isinstance(solutions, Readable):
        solutions = [solutions]
    if not isinstance(solutions, Iterable):
        raise ModelError(f"plot needs a list or a dict of solutions, not {solutions!r}.")
    keys, samplers = [], []
    for key, each in solutions.items() if isinstance(solutions, Mapping) else enumerate(solutions):
        if isinstance(each, Readable):
            keys.append(str(key))
            samplers.append(sampler_of(each))
        elif not isinstance(each, Unsolved):
            raise ModelError(f"solutions[{key!r}] must be a solution, not {each!r}.")
    if not samplers:
        raise ModelError("There is no solution to plot.")
    labels = keys if isinstance(solutions, Mapping) else _labels(samplers)
    return plots.overlay(list(zip(labels, samplers, strict=True)), what, ax, path)


def _labels(samplers: list[Sampler]) -> list[str]:
    settings = [
        [
            f"{label} = {amount(value, quantity.unit, 6)}"
            for quantity, values in each.constants().values()
            if quantity.kind is Kind.PARAMETER
            for label, value in zip(quantity.labels, values, strict=True)
        ]
        for each in samplers
    ]
    common = set.intersection(*map(set, settings))
    return [
        ", ".join([a for a in own if a not in common][:MOST_PARAMETERS])
        or f"objective {each.record.objective:.7g}"
        for own, each in zip(settings, samplers, strict=True)
    ]
