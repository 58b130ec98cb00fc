"""The knots that every mesh must have: at the samples, and where held controls may change."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discretize.bounds import Limits
from discretize.mesh.knots import Knots, free_knots
from discretize.model import Model
from discretize.trajectories.trajectory import Trajectory
from solvers import Array, ModelError

CLOSEST = 1e-9  # of the phase: knots closer than this are one
ROOM = 1e-3  # of the phase, which is made for samples that a guess of a free time leaves outside


def given_knots(model: Model, index: int, trajectory: Trajectory) -> Knots:
    """Those at fixed times. They have no switching function."""
    schedule = model.phases[index].schedule
    times = schedule.sample_times
    if schedule.changes is not None:
        times = np.union1d(times, schedule.changes)
    if not times.size:
        return Knots()
    places = _places(model, index, trajectory, times)
    knots = Knots(places, times, np.full(times.size, -1), np.zeros(times.size))
    return Knots().joined(knots.take((places > 0) & (places < 1)), CLOSEST)


def planned_knots(limits: Limits, index: int, trajectory: Trajectory) -> Knots:
    """The caller's switches: where this trajectory has moved them, or else where they start."""
    own, switching = trajectory.tracks[index].grid.knots, limits.switchings[index]
    if switching and own.runs.size:
        return free_knots(own.bounds[own.runs.searchsorted(np.arange(switching.places.size) + 1)])
    return free_knots(switching.places) if switching else Knots()


def scheduled(limits: Limits, index: int, trajectory: Trajectory, knots: Knots) -> Knots:
    """Tell the knots which of them have samples, and which periods lie between them."""
    model = limits.model
    schedule, track = model.phases[index].schedule, trajectory.tracks[index]
    if not schedule:
        return knots
    middles, periods = (knots.bounds[:-1] + knots.bounds[1:]) / 2, knots.periods
    if schedule.clocks:
        at = track.values[0], track.time(middles)[:, None], trajectory.w, trajectory.p
        periods = schedule.clocks(*at)[0]
    if switching := limits.switchings[index]:
        runs = planned_knots(limits, index, trajectory).places.searchsorted(middles)
        dwells = np.c_[runs.searchsorted(switching.dwells[:, :2]), switching.dwells[:, 2]]
        knots = replace(knots, runs=runs, dwells=dwells)
        periods = np.where(np.isnan(periods), runs[:, None], periods)
    sampled = middles.searchsorted(_places(model, index, trajectory, schedule.sample_times))
    if schedule.jumps:
        jumps = np.unique(sampled[schedule.sample_times.searchsorted(schedule.jumps.times)])
        if jumps[-1] > knots.size:
            raise ModelError(
                "A jump at tf would act only after the end. Leave it out, or add its increase to "
                "the final value where you use that."
            )
        knots = replace(knots, jumps=jumps)
    return replace(knots, sampled=sampled, periods=np.nan_to_num(periods))


def _places(model: Model, index: int, trajectory: Trajectory, times: Array) -> Array:
    t0, tf = trajectory.tracks[index].t0, trajectory.tracks[index].tf
    free, length = [model.time_inputs[2 * index + k].any() for k in (0, 1)], abs(tf - t0) or 1.0
    if times.size and free[0] and times[0] <= t0 + CLOSEST * length:
        t0 = times[0] - ROOM * length
    if times.size and free[1] and times[-1] >= tf - CLOSEST * length:
        tf = times[-1] + ROOM * length
    return (times - t0) / ((tf - t0) or 1.0)
