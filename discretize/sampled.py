"""The parts of a model that are tied to given times: samples, and the periods of held controls."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from discretize.vectorize.batch import Program, dependence
from solvers import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Sampled:
    """One function of a phase, evaluated at many times with other data at each.

    Attributes
    ----------
    program
        (y, t, w, p, data) -> (cost, terms). The costs are added to the objective.
    rows, statics
        By sample and term, the point function to which the term is added, and the entry of w that
        this makes equal to the sum of its terms.
    fit
        If this is a misfit, (y, t, w, p, data) -> (residuals, model's values, measured values,
        standard deviations, the cost's weight). A value that is missing is NaN, with no residual.
    labels, has_sigma
        Of a misfit: what each entry is called, and whether the user gave the deviations.
    """

    times: Array
    data: Array
    program: Program
    rows: Indices
    statics: Indices
    fit: Program | None = None
    labels: tuple[str, ...] = ()
    has_sigma: bool = False

    @cached_property
    def inputs(self) -> Mask:
        """Which entries of y it involves."""
        return np.vstack([dependence(self.program.function, i, 1) for i in (0, 1)]).sum(axis=0) > 0


@dataclass(frozen=True, eq=False)
class Switching:
    """Values that the caller of a solve gives to held controls, and switches for it to time.

    Attributes
    ----------
    places
        Where in the phase those switches are guessed to be. They are knots of every mesh, and end
        the periods of the controls whose clock is NaN.
    fixed
        By entry of y: the number of the period with which each run but the first starts, and the
        value of each run.
    dwells
        A row for each pair of switches, counted from 1, with the least time between them.
    """

    places: Array
    fixed: dict[int, tuple[Array, Array]]
    dwells: Array


@dataclass(frozen=True, eq=False)
class Jumps:
    """At each of the `times`, an output of `increases`, (w, p), is added to one of the `states`."""

    times: Array
    states: Indices
    increases: Program


@dataclass(frozen=True, eq=False)
class Schedule:
    """All that a phase has of these.

    Attributes
    ----------
    held
        The entries of y that are constant over periods.
    clocks
        (y, t, w, p) -> the number of the period for each of them.
    changes
        The times at which periods end, if they are the same in every solve. Otherwise None, and
        they are found as the jumps of the clocks.
    previous
        Pairs of held entries of y. In every period but the first, the one is what the other was in
        the period before.
    unmoved
        Those of the pairs that a condition makes equal in the first period.
    """

    samples: tuple[Sampled, ...] = ()
    held: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    clocks: Program | None = None
    changes: Array | None = None
    previous: tuple[tuple[int, int], ...] = ()
    unmoved: tuple[tuple[int, int], ...] = ()
    jumps: Jumps | None = None

    def __bool__(self) -> bool:
        return bool(self.samples or self.jumps or self.held.size)

    @cached_property
    def sample_times(self) -> Array:
        """The distinct times of all the samples and jumps, in order."""
        return np.unique(np.concatenate([[], *(a.times for a in (*self.samples, self.jumps) if a)]))
