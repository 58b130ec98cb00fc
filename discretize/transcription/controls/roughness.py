"""Controls of a lower degree than the states, while a mesh is being refined.

Collocation can gain from a control that zigzags within an interval, by exploiting its own error or
by overshooting a limit between the nodes. Where the Hamiltonian is linear in the control, nothing
else opposes that, and the NLP has spurious optima. So such a control has only its mean to choose
on each interval. Its slope is that which the last solution's means show, limited as in a
finite-volume scheme so that it is zero beside a jump. Any other control gives up only its highest
power.

A quadratic penalty imposes both, so that a constraint which needs more freedom can have it. It is
no part of the reported objective, and the verification measures what it does to the solution.
"""

from __future__ import annotations

import numpy as np

from discretize.model import Kind, Model
from discretize.trajectories.hamiltonian import linear_controls
from discretize.trajectories.trajectory import Track, Trajectory
from discretize.transcription.assembly import Piece
from discretize.transcription.layout import Layout
from discretize.transcription.phase_layout import PhaseLayout
from solvers import Array, Indices

# Shares of the objective. They multiply the interval's length, or its square for a regular control.
CONSTANT_WEIGHT, SINGULAR_WEIGHT, REGULAR_WEIGHT = 10.0, 3.0, 10.0


def roughness(part: PhaseLayout) -> list[Piece]:
    """One triangle of the penalty's matrix Q, by interval and control."""
    pieces: list[Piece] = []
    controls = np.flatnonzero(part.phase.kinds == Kind.CONTROL)
    linear = np.isin(controls, linear_controls(part.model, part.index))
    stepped = np.isin(controls, stepped_controls(part.model, part.index))
    stepped &= part.grid.scheme.skips_start  # on the other schemes controls are continuous
    for element, intervals, nodes in part.grid.groups:
        highest = element.control_fit[-1] / np.abs(element.control_fit[-1]).sum()
        if highest.size > 1:
            (i, j), w = np.tril_indices(highest.size), element.weights[element.stages]
            columns = part.own[nodes[:, element.stages]][:, :, controls]
            h = part.grid.lengths[intervals, None, None]
            weights = np.where(linear, SINGULAR_WEIGHT * h, REGULAR_WEIGHT * h**2)
            variance = CONSTANT_WEIGHT * h * (np.diag(w) - np.outer(w, w))[i, j, None]
            values = np.where(stepped, variance, weights * (highest[i] * highest[j])[:, None])
            pieces.append((columns[:, i], columns[:, j], values))
    return pieces


def stepped_controls(model: Model, index: int) -> Indices:
    """The linear controls that no path constraint ties to anything that varies otherwise.

    An equality on the states does so too, through the dynamics.
    """
    phase = model.phases[index]
    inputs, count = phase.path_inputs[:, : phase.ny + 1], -1
    steady = np.append(phase.kinds == Kind.HELD, False)
    stepped = np.isin(np.arange(phase.ny + 1), linear_controls(model, index))
    stepped &= not (phase.equalities & phase.on_states).any()
    while count != (count := stepped.sum()):
        stepped &= ~inputs[inputs @ ~(stepped | steady)].any(axis=0)
    return np.flatnonzero(stepped)


def ramps(trajectory: Trajectory, layout: Layout) -> Array:
    """Values on a new mesh that have the slopes of a solution's stepped controls, and no mean."""
    x = np.zeros(layout.n)
    for part, track in zip(layout.phases, trajectory.tracks, strict=True):
        grid, controls = part.grid, stepped_controls(part.model, part.index)
        if controls.size and grid.scheme.skips_start and track.grid.scheme.skips_start:
            middles = grid.edges[:-1] + grid.lengths / 2
            slopes = _limited_slopes(track, controls)[track.grid.edges[1:-1].searchsorted(middles)]
            k = np.repeat(np.arange(grid.intervals), grid.degrees)
            free = grid.knots.holds[grid.arcs[1:]][:, controls] == 0 if grid.knots.moving else True
            x[part.own[1:, controls]] = free * slopes[k] * (grid.tau[1:] - middles[k])[:, None]
    return x


def _limited_slopes(track: Track, controls: Indices) -> Array:
    """By interval, the harmonic mean of the four nearest slopes between means in its arc."""
    grid, k = track.grid, np.arange(track.grid.intervals)
    sums = np.add.reduceat((grid.weights[:, None] * track.values[:, controls])[1:], grid.first[:-1])
    means, arcs = sums / grid.lengths[:, None], grid.arcs[grid.first[1:]]
    slopes = np.diff(means, axis=0, append=means[-1:])
    slopes[:-1] /= (grid.lengths[:-1] + grid.lengths[1:])[:, None] / 2
    first, last = arcs.searchsorted(arcs), arcs.searchsorted(arcs, "right") - 2
    window = np.maximum(np.minimum(k - 2, last - 3), first)[:, None] + np.arange(4)
    near = slopes[np.minimum(window, np.maximum(last, 0)[:, None])]
    agree = ((near * near[:, :1]).min(axis=1) > 0) & (last > first + 1)[:, None]
    return np.where(agree, 1 / np.mean(1 / np.where(agree[:, None], near, 1.0), axis=1), 0.0)
