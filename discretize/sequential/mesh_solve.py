"""One solve on one mesh, and all that can be worked out from it when asked."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import starting_point
from discretize.guesses.warm import Seed, carry_multipliers, carry_values
from discretize.mesh.grid import Grid
from discretize.model import Kind, Model
from discretize.refinement.errors import FINE_PANELS, Errors, Estimator
from discretize.scaling.a_priori import cold_statics, infer_sizes
from discretize.scaling.factors import Sizes, measure
from discretize.trajectories.hamiltonian import linear_controls
from discretize.trajectories.trajectory import Expected, Multipliers, Trajectory
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from discretize.transcription.recovery import recover_multipliers, recover_trajectory
from solvers import ON_MESH, Array, Options, Result, Settings, WarmStart, run

# The further a guess is from meeting the constraints, the more its active bounds may change, and
# the larger the barrier parameter that it resumes from.
MISFIT_POWER, LARGEST_BARRIER = 2, 1e-2
SHARP_TURN = 0.1  # of a control's range, one way and then back
KEPT_TRANSCRIPTIONS = 2


class Rolled(NamedTuple):
    """The vectors of an earlier solve on the same mesh, and the sizes that go with them."""

    x: Array
    multipliers: Array
    bound_multipliers: Array
    sizes: Sizes


@dataclass(frozen=True)
class Start:
    """How a solve begins.

    Attributes
    ----------
    barrier
        The least barrier parameter to resume from, as the solver sees it; None ignores the seed's
        multipliers.
    objective
        The size of the objective, if it is known not to be zero.
    unscaled
        Whether to keep the inferred sizes from the solver, in case they are wrong.
    near
        Whether the seed shows the true sizes although it is no solution.
    """

    seed: Seed | None = None
    barrier: float | None = None
    objective: float | None = None
    unscaled: bool = False
    near: bool = False
    rolled: Rolled | None = None

    @property
    def receding(self) -> bool:
        """Whether this is a step of a control loop."""
        return bool(self.rolled or (self.seed and self.seed.shift))


@dataclass(frozen=True)
class Attempt:
    """The NLP's result with what is needed to read it. `objective` is that of the minimisation."""

    layout: Layout
    limits: Limits
    sizes: Sizes
    smoothed: bool
    tol: float
    result: Result
    objective: float
    seconds: float

    @property
    def values(self) -> list[Array]:
        """The states of each phase at its nodes."""
        return [self.result.x[each.own[:, : each.phase.nx]] for each in self.layout.phases]

    @cached_property
    def trajectory(self) -> Trajectory:
        return recover_trajectory(self.layout, self.limits, self.result.x)

    @cached_property
    def multipliers(self) -> Multipliers:
        return recover_multipliers(self.layout, self.limits, self.result, self.trajectory)

    @cached_property
    def seed(self) -> Seed:
        multipliers = self.multipliers if self.result.success else None
        return Seed(self.trajectory, multipliers, self.sizes.expected)

    @cached_property
    def estimator(self) -> Estimator:
        multipliers = self.seed.multipliers
        return Estimator(self.limits, self.trajectory, multipliers, self.sizes, self.objective)

    @cached_property
    def fine_errors(self) -> list[Errors]:
        return self.estimator.errors(FINE_PANELS)

    def zigzags(self) -> bool:
        """Whether a control that ought to be smooth turns sharply within an interval.

        Collocation has spurious optima of that shape, which gain from its quadrature error.
        """
        for part in self.layout.phases:
            controls = np.flatnonzero(part.phase.kinds == Kind.CONTROL)
            if part.grid.scheme.holds_control or not controls.size:
                continue
            u = self.result.x[part.own[part.grid.stages, controls]]
            ranges = np.maximum(
                np.ptp(u, axis=0), 0.01 * self.sizes.scaling.x[part.own[0, controls]]
            )
            changes = np.diff(u, axis=0) / ranges
            turns = controls[(changes[1:] * changes[:-1] < -(SHARP_TURN**2)).any(axis=0)]
            if turns.size and not np.isin(turns, linear_controls(part.model, part.index)).all():
                return True
        return False

    def reloaded(self, limits: Limits | None = None) -> Transcription:
        """The NLP that was solved, starting at its solution, perhaps with other parameters."""
        nlp = transcription(self.layout.model, self.layout.grids, self.smoothed)
        nlp.load(limits or self.limits, self.result.x)
        _scale(nlp, self.sizes)
        return nlp


def transcription(model: Model, grids: tuple[Grid, ...], smoothed: bool) -> Transcription:
    """Take an idle transcription on this mesh for one's own, or make one."""
    idle = model.cached("idle transcriptions", dict).pop(_key(grids, smoothed), None)
    return idle or Transcription(Layout(model, grids), smoothed)


def _release(nlp: Transcription, smoothed: bool) -> None:
    """Leave a transcription for a later solve on the same mesh."""
    idle = nlp.model.cached("idle transcriptions", dict)
    idle[_key(nlp.layout.grids, smoothed)] = nlp
    for key in list(idle)[:-KEPT_TRANSCRIPTIONS]:
        idle.pop(key, None)


def _key(grids: tuple[Grid, ...], smoothed: bool) -> Hashable:
    return tuple(each.key for each in grids), smoothed


def attempt(
    limits: Limits, grids: tuple[Grid, ...], start: Start, settings: Settings, smoothed: bool
) -> Attempt:
    """Transcribe, scale and solve."""
    began, nlp = perf_counter(), transcription(limits.model, grids, smoothed)
    if rolled := start.rolled:
        nlp.load(limits, rolled.x)
    sizes = rolled.sizes if rolled else _load(nlp, limits, start)
    if start.unscaled:
        nlp.scaling, nlp.options = None, Options()
    else:
        _scale(nlp, sizes)
    warm = None
    if start.barrier is not None:
        barrier = min(LARGEST_BARRIER, max(start.barrier, _misfit(nlp, sizes) ** MISFIT_POWER))
        barrier *= sizes.scaling.f / sizes.scaling.terms
        if rolled:
            warm = WarmStart(rolled.multipliers, rolled.bound_multipliers, barrier)
        elif start.seed:
            warm = carry_multipliers(start.seed, nlp.layout, barrier)
    result = run(nlp, settings, warm)
    objective = result.objective - nlp.penalty(result.x)
    _release(nlp, smoothed)
    return Attempt(
        nlp.layout, limits, sizes, smoothed, settings.tol, result, objective, perf_counter() - began
    )


def _load(nlp: Transcription, limits: Limits, start: Start) -> Sizes:
    """Give the NLP its starting point, and size it there."""
    layout, model, seed = nlp.layout, limits.model, start.seed

    def cold() -> Array:
        return starting_point(layout, limits, cold_statics(model, layout.grids, limits))

    nlp.load(limits, carry_values(seed, layout, limits, cold) if seed else cold())
    expected = seed.expected if seed and seed.matches(model) else None
    near = start.near or bool(expected and seed and seed.multipliers)
    expected = expected or Expected(*infer_sizes(layout, limits, nlp.x0))
    return measure(nlp, expected, near, start.objective)


def _misfit(nlp: Transcription, sizes: Sizes) -> float:
    """The largest scaled violation at the starting point, up to 1."""
    g = nlp.values(nlp.x0)[1]
    excess = np.fmax(nlp.lbg - g, g - nlp.ubg) / sizes.scaling.g
    return min(1.0, float(np.fmax.reduce(excess, initial=0.0)))


def _scale(nlp: Transcription, sizes: Sizes) -> None:
    nlp.scaling, nlp.options = sizes.scaling, ON_MESH
    nlp.smooth(sizes.scaling.f, sizes.scaling.x)
