"""The ways to start a solve, the most hopeful first.

A solver's failure is a local verdict, which a poor guess, misjudged sizes or a coarse mesh can
all bring about. So each of these is varied before the failure is believed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import starting_point, static_guess
from discretize.guesses.warm import Seed
from discretize.mesh.grid import Grid
from discretize.scaling.a_priori import cold_point, cold_statics, needed_durations
from discretize.sequential.mesh_solve import Start
from discretize.sequential.rollout import rollout
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory

WARM_ITERATIONS = 150  # before the next way is tried
COLD_ITERATIONS = 400
SIDE_ITERATIONS = 200
SIMULATION_ITERATIONS = 40  # without controls, integrating forward is the better way
FINER = 3  # times as many intervals
LONGER = 10.0  # times the duration guessed

Grids = tuple[Grid, ...]


@dataclass(frozen=True)
class Restart:
    """One way to start. A `side` way counts only if it succeeds."""

    grids: Grids
    start: Start
    iterations: int
    side: bool = False


def ways_to_start(
    limits: Limits, grids: Grids, first: Start, deadline: float, finer: int = 0, nodes: int = 0
) -> Iterator[Restart]:
    """Yield the ways to start on this mesh, and then on up to `finer` finer ones of `nodes`."""
    seed, controlled = first.seed, any(each.ny > each.nx for each in limits.model.phases)
    if seed and seed.multipliers:
        yield Restart(grids, first, WARM_ITERATIONS)
    if seed:
        yield Restart(grids, Start(replace(seed, expected=None)), COLD_ITERATIONS)
    if not (seed or controlled) and _is_guessed_by_variables(limits):
        yield from _simulated(limits, grids, 0, deadline)
    yield Restart(grids, Start(), COLD_ITERATIONS if controlled else SIMULATION_ITERATIONS)
    if moderate := _moderate(limits, grids):
        yield Restart(grids, Start(moderate), COLD_ITERATIONS, side=True)
    # Without controls, integrating forward all but solves the problem. With them it is costly.
    if not controlled:
        yield from _simulated(limits, grids, nodes * bool(finer), deadline)
    if retimed := _retimed(limits, grids):
        yield Restart(grids, Start(retimed, held=True), SIMULATION_ITERATIONS, side=True)
    if controlled:
        yield from _simulated(limits, grids, nodes * bool(finer), deadline)
    yield Restart(grids, Start(unscaled=True), SIDE_ITERATIONS, side=True)
    for _ in range(finer):
        grids = tuple(each.divided(FINER) for each in grids)
        if sum(each.size for each in grids) <= nodes:
            yield Restart(grids, Start(seed), COLD_ITERATIONS)


def _is_guessed_by_variables(limits: Limits) -> bool:
    """Whether this is a fit with a guess for each variable, but none for any state.

    Constant states would then pull the variables far from what may be a good guess.
    """
    model, start = limits.model, np.zeros((1, 1))
    if not any(each.fit for phase in model.phases for each in phase.schedule.samples):
        return False
    if any(np.isnan(limits.static_guess[each.span]).any() for each in model.decisions):
        return False
    return all(
        not phase.guess_functions and np.isnan(phase.guess(start, start, limits.p)[0]).all()
        for phase in model.phases
    )


def _simulated(limits: Limits, grids: Grids, nodes: int, deadline: float) -> Iterator[Restart]:
    """The start from a rollout, on the integrator's own mesh if that has at most `nodes`."""
    if simulated := rollout(limits, grids, deadline):
        own = tuple(each.grid for each in simulated.trajectory.tracks)
        grids = own if sum(each.size for each in own) <= nodes else grids
        yield Restart(grids, Start(simulated, near=True), SIDE_ITERATIONS, side=True)


def _moderate(limits: Limits, grids: Grids) -> Seed | None:
    """The guess with smaller variables, if those that the user guessed drive the states wildly."""
    layout = Layout(limits.model, grids)
    x = cold_point(layout, limits, doubted=True)
    if np.array_equal(x, cold_point(layout, limits)):
        return None
    return Seed(recover_trajectory(layout, limits, x), None)


def _retimed(limits: Limits, grids: Grids) -> Seed | None:
    """The guess with longer free durations: from too short a one, a duration tends to collapse."""
    model = limits.model
    if not model.free_times.size:
        return None
    w = cold_statics(model, grids, limits)
    guessed = np.diff(model.span(w, limits.p))[:, 0]
    needed = needed_durations(model, grids, limits, w)
    w = static_guess(limits, np.where(needed > 3 * guessed, needed, LONGER * guessed), retime=True)
    layout = Layout(model, grids)
    return Seed(recover_trajectory(layout, limits, starting_point(layout, limits, w)), None)
