"""One solve on one mesh, and all that can be worked out from it when asked."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import perf_counter
from typing import NamedTuple

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import starting_point, static_guess
from discretize.guesses.warm import Seed, carry_multipliers, carry_values
from discretize.mesh.grid import Grids
from discretize.mesh.knots import Knots
from discretize.model import Kind, Model
from discretize.refinement.errors import Estimator
from discretize.refinement.parts import Errors
from discretize.scaling.a_priori import cold_point, infer_sizes
from discretize.scaling.factors import Sizes, measure
from discretize.trajectories.hamiltonian import linear_controls
from discretize.trajectories.trajectory import Expected, Multipliers, Trajectory
from discretize.transcription.controls.roughness import ramps
from discretize.transcription.delays.layout import balance
from discretize.transcription.fixing import with_pinches
from discretize.transcription.helpers import settled
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from discretize.transcription.recovery import recover_multipliers, recover_trajectory
from solvers import (
    INTERRUPT,
    Array,
    Options,
    Result,
    Scaling,
    Settings,
    Status,
    WarmStart,
    norm,
    run,
)

# The further a guess is from meeting the constraints, the more its active bounds may change, and
# the larger the barrier parameter that it resumes from.
MISFIT_POWER, LARGEST_BARRIER = 2, 1e-2
NEAR_MISS = 1e-4  # a scaled violation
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
    held
        Whether to hold the free times at their guesses, in search of a feasible start.
    near
        Whether to take the sizes from the seed's own values; by default, if it is a solution.
    weighted
        Whether to solve the stretches of time that count for little as tightly as the rest.
    """

    seed: Seed | None = None
    barrier: float | None = None
    objective: float | None = None
    unscaled: bool = False
    held: bool = False
    near: bool | None = None
    weighted: bool = False
    rolled: Rolled | None = None


@dataclass(frozen=True)
class Attempt:
    """The NLP's result with what is needed to read it.

    `objective` is that of the minimisation, and `invariants` counts the rows dropped as conserved.
    """

    layout: Layout
    limits: Limits
    sizes: Sizes
    smoothed: bool
    tol: float
    result: Result
    objective: float
    invariants: int
    seconds: float
    is_stretched: bool = False

    @property
    def is_feasible(self) -> bool:
        """Whether it is near enough to meeting the constraints for its multipliers to be of use."""
        status = self.result.status
        near = (
            status in (Status.ITERATION_LIMIT, Status.STALLED) and self.result.violation < NEAR_MISS
        )
        return status.success or status is Status.UNBOUNDED or near

    @property
    def tolerance_met(self) -> float:
        return self.tol if self.result.success else max(self.tol, self.result.error)

    @property
    def barrier(self) -> float:
        """The last barrier parameter, as the solver saw it."""
        return self.result.barrier * self.sizes.scaling.terms / self.sizes.scaling.f

    @property
    def rolled(self) -> Rolled:
        result = self.result
        return Rolled(result.x, result.multipliers, result.bound_multipliers, self.sizes)

    @property
    def knots(self) -> list[Knots]:
        return [each.knots for each in self.layout.grids]

    @cached_property
    def lost_invariants(self) -> bool:
        """Whether a row that was dropped as conserved near the guess is not so at the solution."""
        return bool(self.invariants) and self.reloaded().invariants < self.invariants

    @cached_property
    def trajectory(self) -> Trajectory:
        return recover_trajectory(self.layout, self.limits, self.result.x)

    @cached_property
    def multipliers(self) -> Multipliers:
        return recover_multipliers(self.layout, self.limits, self.result, self.trajectory)

    @cached_property
    def seed(self) -> Seed:
        multipliers = self.multipliers if self.is_feasible else None
        return Seed(self.trajectory, multipliers, self.sizes.expected)

    @cached_property
    def estimator(self) -> Estimator:
        multipliers = self.seed.multipliers
        return Estimator(self.limits, self.trajectory, multipliers, self.sizes, self.objective)

    @cached_property
    def errors(self) -> list[Errors]:
        return self.estimator.errors()

    @cached_property
    def fine_errors(self) -> list[Errors]:
        return self.estimator.errors(fine=True)

    @property
    def misfit(self) -> float:
        """The largest scaled violation, up to 1."""
        return _misfit(self.reloaded(), self.sizes)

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
        nlp.scale(self.sizes.scaling, self.sizes.emphasis, self.sizes.ramps)
        return nlp


def transcription(model: Model, grids: Grids, smoothed: bool) -> Transcription:
    """Take an idle transcription on this mesh for one's own, or make one."""
    idle = model.cached("idle transcriptions", dict).pop(_key(grids, smoothed), None)
    return idle or Transcription(Layout(model, grids), smoothed)


def release(nlp: Transcription, smoothed: bool) -> None:
    """Leave a transcription for a later solve on the same mesh."""
    if not all(each.is_fixed for each in nlp.layout.delays):  # its sparsity suits one start only
        return
    idle = nlp.model.cached("idle transcriptions", dict)
    idle[_key(nlp.layout.grids, smoothed)] = nlp
    for key in list(idle)[:-KEPT_TRANSCRIPTIONS]:
        idle.pop(key, None)


def _key(grids: Grids, smoothed: bool) -> Hashable:
    return tuple(each.key for each in grids), smoothed


def attempt(
    limits: Limits, grids: Grids, start: Start, settings: Settings, smoothed: bool
) -> Attempt:
    """Transcribe, scale and solve."""
    began, nlp = perf_counter(), transcription(limits.model, grids, smoothed)
    sizes, warm = prepare(nlp, limits, start)
    with INTERRUPT.until(None):  # the solver has its own limit, and its result must not be lost
        result = _run(nlp, settings, warm)
        result = with_pinches(result, nlp.pinches) if nlp.pinches else result
        objective = result.objective - nlp.penalty(result.x)
        if result.success:
            result = replace(result, x=settled(nlp, result.x, sizes.expected))
        layout = nlp.layout.moved(result.x, limits.p)
    found = layout, limits, sizes, smoothed, settings.tol, result, objective, nlp.invariants
    stretched = nlp.is_stretched(result.x)
    release(nlp, smoothed)
    return Attempt(*found, perf_counter() - began, stretched)


def _run(nlp: Transcription, settings: Settings, warm: WarmStart | None) -> Result:
    """Solve, and go on wherever delays have moved further than the sparsity allows."""
    began, result = perf_counter(), run(nlp, settings, warm)
    if not (wider := nlp.widened(result.x)):
        return result
    left = settings.max_iterations - result.iterations
    settings = replace(settings, max_iterations=left, time_limit=settings.time_left(began))
    if result.iterations:
        warm = WarmStart(result.multipliers, result.bound_multipliers, result.barrier)
    rest = _run(wider, settings, warm)
    seconds = {name: spent + result.seconds[name] for name, spent in rest.seconds.items()}
    return replace(rest, iterations=result.iterations + rest.iterations, seconds=seconds)


def unattempted(limits: Limits, grids: Grids, seed: Seed | None, status: Status) -> Attempt:
    """The guess as an answer, for a solve that was halted before it had an NLP."""
    layout, model = Layout(limits.model, grids), limits.model
    w = static_guess(limits, np.ones(len(grids)))
    cold = partial(starting_point, layout, limits, w)
    x = carry_values(seed, layout, limits, cold) if seed else cold()
    for part, span in zip(layout.phases, model.span(x[layout.statics], limits.p), strict=True):
        if part.grid.knots.moving:
            part.knots.place(x, *span)
    expected = Expected(
        [np.maximum(np.abs(x[a.own]).max(axis=0), 1.0) for a in layout.phases],
        np.maximum(np.abs(w), 1.0),
    )
    scaling = Scaling(np.maximum(np.abs(x), 1.0), np.ones(layout.m), 1.0)
    sizes = Sizes(expected, scaling, 1.0, [np.ones(each.ng) for each in model.phases], x)
    result = Result(status, "", np.nan, 0, x, np.zeros(layout.m), np.zeros(layout.n))
    return Attempt(layout, limits, sizes, False, 0.0, result, np.nan, 0, 0.0)


def summed_defects(solved: Attempt, grids: Grids) -> float:
    """The most that a state's defects on another mesh add up to, relative to its size."""
    nlp = transcription(solved.limits.model, grids, False)
    x = guess_on(nlp.layout, solved.limits, solved.seed)
    nlp.load(solved.limits, x)
    g = np.abs(nlp.values(x)[1])
    totals = [
        g.take(part.defects.T).sum(axis=1) / size[: part.phase.nx]
        for part, size in zip(nlp.layout.phases, solved.sizes.expected.y, strict=True)
    ]
    release(nlp, False)
    return norm(np.concatenate(totals))


def guess_on(layout: Layout, limits: Limits, seed: Seed | None) -> Array:
    """The starting point from a seed, or else from the declared guess."""
    cold = partial(cold_point, layout, limits)
    return carry_values(seed, layout, limits, cold) if seed else cold()


def prepare(nlp: Transcription, limits: Limits, start: Start) -> tuple[Sizes, WarmStart | None]:
    """Give the NLP its starting point and its scaling there, and find multipliers to match."""
    layout, seed, warm = nlp.layout, start.seed, None
    if rolled := start.rolled:
        nlp.load(limits, rolled.x)
        sizes, warm = rolled.sizes, WarmStart(rolled.multipliers, rolled.bound_multipliers)
    else:
        nlp.load(limits, guess_on(layout, limits, seed))
        expected = seed.expected if seed and seed.matches(limits.model) else None
        near = bool(expected and seed and seed.multipliers) if start.near is None else start.near
        expected = expected or Expected(*infer_sizes(layout, limits, nlp.x0))
        if seed and start.barrier is not None:
            warm = carry_multipliers(seed, layout)
        if warm and layout.delays:
            balance(nlp, layout.delays, warm)
        multipliers = warm.multipliers if warm else None
        sizes = measure(nlp, expected, near, start.objective, multipliers, start.weighted)
        if seed and warm and nlp.smoothed:
            sizes = replace(sizes, ramps=ramps(seed.trajectory, layout))
    if start.held:
        times = layout.statics[layout.model.free_times]
        nlp.lbx[times] = nlp.ubx[times] = nlp.x0[times]
    if start.unscaled:
        nlp.scaling, nlp.options = None, Options()
    else:
        nlp.scale(sizes.scaling, sizes.emphasis, sizes.ramps)
    if warm:
        barrier = max(start.barrier or 0.0, _misfit(nlp, sizes) ** MISFIT_POWER)
        unit = sizes.scaling.f / sizes.scaling.terms
        warm = replace(warm, barrier=unit * min(LARGEST_BARRIER, barrier))
    return sizes, warm


def _misfit(nlp: Transcription, sizes: Sizes) -> float:
    """The largest scaled and weighted violation at the starting point, up to 1."""
    g = nlp.values(nlp.x0)[1]
    excess = np.fmax(nlp.lbg - g, g - nlp.ubg) / sizes.scaling.g
    if sizes.scaling.weights:
        excess *= sizes.scaling.weights[1]
    return min(1.0, float(np.fmax.reduce(excess, initial=0.0)))
