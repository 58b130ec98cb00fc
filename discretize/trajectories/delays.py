"""Delayed values along a solution, read exactly off their sources, and what they act on later."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discretize.mesh.piecewise import SNAP
from discretize.model import Kind, Model
from discretize.trajectories.trajectory import Trajectory
from solvers import Array, Indices, Mask


class Later(NamedTuple):
    """The places one lag after some points, for those that it `reaches` within the phase."""

    reaches: Mask
    k: Indices
    s: Array
    sources: Indices
    targets: Indices


def positions(edges: Array, k: Indices, s: Array) -> Array:
    return edges[k] + (s + 1) / 2 * np.diff(edges)[k]


def recalled(model: Model, index: int, trajectory: Trajectory, k: Indices, s: Array) -> Array:
    """`Track.inside`, with each delayed value from its source rather than from its own nodes."""
    track, delays = trajectory.tracks[index], model.phases[index].delays
    y = track.inside(k, s)
    if delays and track.duration > 0:
        lags, pasts = delays.numbers.at(trajectory.w, trajectory.p)
        pasts = np.where(delays.extended, track.values[0, delays.sources], pasts)
        for i, lag in enumerate(lags / track.duration):
            tau, own = positions(track.grid.edges, k, s) - lag, delays.lag_of == i
            early = tau < (SNAP if track.curve.closed_right else -SNAP)
            values = track.inside(*track.curve.locate(tau))[:, delays.sources[own]]
            y[:, delays.targets[own]] = np.where(early[:, None], pasts[own], values)
    return y


def later(
    model: Model, index: int, trajectory: Trajectory, k: Indices, s: Array
) -> Iterator[Later]:
    """For each lag, where the values at these points return."""
    track, delays = trajectory.tracks[index], model.phases[index].delays
    if delays and track.duration > 0:
        for i, lag in enumerate(delays.numbers.at(trajectory.w, trajectory.p)[0] / track.duration):
            tau, own = positions(track.grid.edges, k, s) + lag, delays.lag_of == i
            if (reaches := tau < 1).any():
                places = track.curve.locate(tau[reaches])
                yield Later(reaches, *places, delays.sources[own], delays.targets[own])


def misreadings(model: Model, index: int, trajectory: Trajectory) -> Array:
    """By interval and entry of y, the error of the delayed values that samples and ends read."""
    phase, track = model.phases[index], trajectory.tracks[index]
    grid, errors = track.grid, np.zeros((track.grid.intervals, phase.ny))
    read = np.any([model.ends_used[index][1], *(a.inputs for a in phase.schedule.samples)], axis=0)
    if (read := read & (phase.kinds == Kind.DELAYED)).any():
        nodes = grid.first[np.append(grid.knot_edges[grid.knots.is_sampled], grid.intervals)]
        k, s = track.curve.locate(grid.tau[nodes] + 2 * SNAP * grid.sides[nodes])
        exact = recalled(model, index, trajectory, k, s.clip(-1 + 1e-7, 1 - 1e-7))
        np.maximum.at(errors, k, np.abs(exact - track.values[nodes]) * read)
    return errors
