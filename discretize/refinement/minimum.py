"""Pontryagin's minimum condition over a control's whole range, which an NLP tests only nearby."""

from __future__ import annotations

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import HUGE
from discretize.guesses.warm import Needle
from discretize.mesh.grid import Grid
from discretize.model import Kind
from discretize.trajectories.hamiltonian import (
    hamiltonian,
    integral_weights,
    later_effects,
    linear_controls,
)
from discretize.trajectories.trajectory import Multipliers, Track, Trajectory
from solvers import Array, Indices

NEARBY = np.array([-3.0, -1.0, 1.0, 3.0])  # steps to try, in units of the control's size
ACROSS = np.linspace(0, 1, 7)  # values to try, as shares of its range
JOINT_TRIALS = 8  # for all the controls at once
NEEDLE = 0.8  # of the largest gain. It holds only for a brief change, so the rest are left alone
ROUND_OFF = 1e-9  # of a path function


def lower_hamiltonian(
    limits: Limits, trajectory: Trajectory, multipliers: Multipliers, index: int, sizes: Array
) -> tuple[float, list[Needle]]:
    """Try distant controls at each stage of a phase, whose y has these sizes.

    Returns the integral of what they gain, beyond any first-order gain, and the best of them.
    """
    model, track = limits.model, trajectory.tracks[index]
    phase, grid, controls = model.phases[index], track.grid, track.of_kind(Kind.CONTROL)
    stepped = phase.branches.inputs[:, np.r_[controls, track.of_kind(Kind.DELAYED)]].any()
    if not controls.size or (
        controls.size == linear_controls(model, index).size == 1 and not stepped
    ):
        return 0.0, []
    k, s = _stages(grid)
    h = hamiltonian(model, index, trajectory, multipliers, k, s)
    points = _trials(track, h.y, controls, sizes[controls])
    t = np.tile(track.time(grid.edges[k] + (s + 1) / 2 * grid.lengths[k]), len(points))[:, None]
    outputs = phase.point(points.reshape(-1, phase.ny), t, trajectory.w, trajectory.p)
    rates, integrands, path = (each.reshape(*points.shape[:2], -1) for each in outputs)
    values = (rates * h.costates).sum(axis=2) + integrands @ integral_weights(
        model, index, multipliers
    )
    first_order = ((points - h.y)[:, :, controls] * h.gradient[:, controls]).sum(axis=2)
    lower, upper = limits.of(phase.slots.path)
    slack = ROUND_OFF * np.abs(h.path)
    allowed = (path >= np.minimum(lower, h.path) - slack) & (
        path <= np.maximum(upper, h.path) + slack
    )
    _, delayed, harmless = later_effects(limits, index, trajectory, multipliers, k, s, points)
    gains = h.value - values - delayed + np.minimum(first_order, 0.0)
    gains = np.where(allowed.all(axis=2) & harmless & np.isfinite(gains), gains, 0.0)
    best, nodes = gains.argmax(axis=0), np.arange(k.size)
    gains, cells = np.maximum(gains[best, nodes], 0.0), grid.cells[grid.stages.start :]
    ends = np.flatnonzero(np.diff(gains > NEEDLE * gains.max(), prepend=False, append=False))
    needles = []
    for a, b in ends.reshape(-1, 2):
        peak = a + gains[a:b].argmax()
        needles.append(
            Needle(index, cells[a], cells[b], controls, points[best[peak], peak, controls])
        )
    return float(track.duration * grid.weights[grid.stages] @ gains), needles


def _stages(grid: Grid) -> tuple[Indices, Array]:
    """The interval of each stage, and its position just inside that."""
    nodes = np.arange(grid.size)
    k = (grid.first.searchsorted(nodes + grid.sides / 2) - 1)[grid.stages]
    s = 2 * (grid.tau[grid.stages] - grid.edges[k]) / grid.lengths[k] - 1
    return k, s.clip(-1 + 1e-7, 1 - 1e-7)


def _trials(track: Track, y: Array, controls: Indices, sizes: Array) -> Array:
    """Copies of y with other controls, by trial, node and entry."""
    u, lower, upper = y[:, controls], track.lower[controls], track.upper[controls]
    low = np.where(lower > -HUGE, lower, u.min(axis=0) - sizes)
    high = np.where(upper < HUGE, upper, u.max(axis=0) + sizes)
    across = np.broadcast_to(low + ACROSS[:, None, None] * (high - low), (ACROSS.size, *u.shape))
    # A second well of the Hamiltonian may be narrow: try the mirror image, and values in use.
    wells = np.broadcast_arrays(-u, u.min(axis=0), u.max(axis=0))
    values = np.vstack([across, u + NEARBY[:, None, None] * sizes, wells]).clip(lower, upper)
    count = len(values) * controls.size
    points = np.repeat(y[None], count + JOINT_TRIALS * (controls.size > 1), axis=0)
    random = np.random.default_rng(0)
    for i, j in enumerate(controls):
        points[i : count : controls.size, :, j] = values[:, :, i]
        points[count:, :, j] = values[random.integers(len(values), size=len(points) - count), :, i]
    return points
