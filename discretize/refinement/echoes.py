"""What delays ask of the next mesh.

A jump or a corner returns one lag later, and through the costates one lag earlier. It is smoother
each time that it has passed through a state, so only the first few echoes are made knots.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discretize.mesh.knots import COLLAPSED, Knots
from discretize.model import Kind, Model
from discretize.refinement.given import CLOSEST
from discretize.refinement.parts import Errors
from discretize.trajectories.trajectory import Trajectory, rounded
from solvers import Array

GENERATIONS = 4
MOST_ECHOES = 32  # beyond the first generation, or as many as that has
# Knots cannot pass each other, so an echo keeps clear of the others if either moves. The first
# generation is needed almost wherever it falls.
CLEARANCES = 2 * COLLAPSED, 5e-3
FINER = 0.6  # of the distance between nodes


def with_echoes(
    model: Model, index: int, trajectory: Trajectory, knots: Knots, sparing: bool = False
) -> Knots:
    """These knots, with fresh echoes of them and of the phase's ends.

    Knots that have far to move would be blocked by echoes. Then be `sparing`, and mark only where
    a control ceases to act. Within an interval that jump gives the NLP a corner at each edge.
    """
    phase, track = model.phases[index], trajectory.tracks[index]
    if not phase.delays or phase.discrete or not track.duration > 0:
        return knots
    controlled = Kind.CONTROL in phase.kinds
    lags, count = _lags(model, index, trajectory), phase.delays.varying.size
    levels = np.r_[1 : count + 1, -count * controlled : 0]
    known = ~(phase.delays.varying | model.span_varies[index])[np.abs(levels) - 1]
    steps = np.sign(levels) * lags[np.abs(levels) - 1]
    driven = np.isin(np.abs(levels) - 1, phase.delays.lag_of[phase.delays.sources >= phase.nx])
    knots = knots.take(~knots.is_echo)
    # Where a control jumps as the echo of an earlier or a given knot, the echo takes its place.
    idle = np.outer(np.pad(knots.is_free, 1), steps < 0) | ~driven | (abs(steps) < CLEARANCES[1])
    arrivals = (knots.bounds[:, None] + steps)[~idle & (not sparing)]
    taken = knots.nearest(arrivals)[np.abs(knots.nearest(arrivals) - arrivals) <= CLEARANCES[0]]
    knots = knots.take(~(knots.is_free & np.isin(knots.places, taken)))
    calm = not (controlled or Kind.HELD in phase.kinds)  # then nothing jumps at a sample
    jumps = np.isin(knots.times, phase.schedule.jumps.times if phase.schedule.jumps else ())
    front = knots.take((not calm) | jumps | (knots.functions >= 0))
    places, fixed = front.bounds, np.r_[True, np.isfinite(front.times), True]
    if sparing:
        places, fixed, steps = places[-1:], fixed[-1:], np.where(driven & (steps < 0), steps, 1.0)
    room = np.inf
    for generation in range(1 if sparing else GENERATIONS):
        places, fixed = (places[:, None] + steps).ravel(), np.outer(fixed, known).ravel()
        times = rounded(track.time(places), max(abs(track.t0), abs(track.tf)))
        found = Knots(
            places,
            np.where(fixed, times, np.nan),
            np.full(places.size, -1),
            np.resize(levels, places.size).astype(float),
        )
        clearance = np.abs(knots.take(np.isnan(knots.times)).nearest(places) - places)
        inside = (places > 0) & (places < 1) & (clearance > CLEARANCES[0])
        more = knots.joined(found.take(inside & fixed), CLOSEST)
        more = more.joined(found.take(inside & ~fixed), CLEARANCES[generation > 0])
        new = more.take(~np.isin(more.places, knots.places))
        if new.size > room:
            break
        room = room - new.size if generation else max(MOST_ECHOES, new.size)
        knots, places, fixed = more, new.places, np.isfinite(new.times)
    return knots


def tied(model: Model, index: int, trajectory: Trajectory, knots: Knots) -> Knots:
    """Tell each echo that moves which of the `bounds` it follows."""
    if not (moves := knots.is_echo & np.isnan(knots.times)).any():
        return knots
    steps = _lags(model, index, trajectory)[np.abs(knots.levels * moves).astype(np.intp) - 1]
    origins = knots.nearest(knots.places - np.sign(knots.levels) * steps)
    return replace(knots, parents=np.where(moves, knots.bounds.searchsorted(origins), -1))


def with_causes(model: Model, index: int, trajectory: Trajectory, errors: Errors) -> Errors:
    """Blame each error also on the intervals one lag away, unless those are clearly finer.

    A delayed value is no better than the coarser of its own interval and that of its source.
    """
    grid = trajectory.tracks[index].grid
    if not model.phases[index].delays:
        return errors
    lags, spacing = _lags(model, index, trajectory), grid.lengths / grid.degrees
    places = grid.edges[:-1, None] + grid.lengths[:, None] * [0.25, 0.75]
    within, passed = errors.within.copy(), np.zeros(errors.passed.shape)
    for tau in (places + each for each in np.append(lags, -lags)):
        other = grid.edges[1:-1].searchsorted(tau)
        k, j = np.nonzero((tau > 0) & (tau < 1) & (spacing[other] > FINER * spacing[:, None]))
        np.maximum.at(within.T, other[k, j], errors.within.T[k])
        sums = [np.bincount(other[k, j], each[k] / 2, grid.intervals) for each in errors.passed]
        passed = np.maximum(passed, sums)
    return replace(errors, within=within, passed=np.maximum(errors.passed, passed))


def _lags(model: Model, index: int, trajectory: Trajectory) -> Array:
    """As shares of the phase."""
    delays = model.phases[index].delays
    assert delays
    return delays.numbers.at(trajectory.w, trajectory.p)[0] / trajectory.tracks[index].duration
