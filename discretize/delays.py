"""The entries of a phase's y that repeat other entries, some time later."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from discretize.vectorize.batch import Program, dependence
from solvers import Indices, Mask


@dataclass(frozen=True, eq=False)
class Delays:
    """y[target](t) is y[source](t - lag), and a constant, its past, while t - lag is before t0.

    Attributes
    ----------
    lag_of
        For each target, the number of its lag.
    numbers
        (w, p) -> (the distinct lags, the past of each target).
    extended
        The targets whose past is not that, but the first value of their source.
    """

    targets: Indices
    sources: Indices
    lag_of: Indices
    numbers: Program
    extended: Mask

    @cached_property
    def chosen(self) -> Mask:
        """Which lags involve w."""
        return dependence(self.numbers.function, 0, 1).sum(axis=1) > 0

    @cached_property
    def varying(self) -> Mask:
        """Which lags involve w or p."""
        return dependence(self.numbers.function, 0, 2).sum(axis=1) > 0
