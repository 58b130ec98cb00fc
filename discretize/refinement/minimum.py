"""Pontryagin's minimum condition over a control's whole range, which an NLP tests only nearby."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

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
from discretize.trajectories.separation import separation
from discretize.trajectories.trajectory import Multipliers, Track, Trajectory
from solvers import Array, Indices

NEARBY = np.array([-3.0, -1.0, 1.0, 3.0])  # steps to try, in units of the control's size
ACROSS = np.linspace(0, 1, 7)  # values to try, as shares of its range
JOINT_TRIALS = 8  # for all the controls at once
NEEDLE = 0.8  # of the largest gain. It holds only for a brief change, so the rest are left alone
ROUND_OFF = 1e-9  # of a path function
MOST_NUMBERS = 1_000_000  # in an array of trials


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
    t = track.time(grid.edges[k] + (s + 1) / 2 * grid.lengths[k])
    parts, u, nodes = separation(model, index), h.y[:, controls], np.arange(k.size)
    weights = integral_weights(model, index, multipliers)[parts.owners]
    prices = np.hstack([h.costates, np.tile(weights, (k.size, 1))])
    *present, _ = parts.program(h.y, t[:, None], trajectory.w, trajectory.p)
    lower, upper = limits.of(phase.slots.path)
    slack = ROUND_OFF * np.abs(h.path)
    lower, upper = np.minimum(lower, h.path) - slack, np.maximum(upper, h.path) + slack

    def gained(tried: Array, moves: sparse.csr_array) -> Array:
        """By trial, node and move. A move is a column, which marks the controls that it changes."""
        points = np.repeat(h.y[None], len(tried), axis=0)
        points[:, :, controls] = tried
        at = points.reshape(-1, phase.ny), np.tile(t, len(tried))[:, None]
        outputs = parts.program(*at, trajectory.w, trajectory.p)
        *terms, path = (each.reshape(len(tried), k.size, each.shape[1]) for each in outputs)
        broken = np.where((lower <= path) & (path <= upper), 0.0, np.inf)
        rises = np.dstack([(np.dstack(terms) - np.hstack(present)) * prices, broken])
        rises = _summed(rises, (parts.involved @ moves).sign())
        first_order = _summed((tried - u) * h.gradient[:, controls], moves)
        _, delayed, harmless = later_effects(limits, index, trajectory, multipliers, k, s, points)
        found = np.minimum(first_order, 0.0) - rises - delayed[..., None]
        return np.where(harmless[..., None] & np.isfinite(found), found, 0.0)

    gains, best, cells = np.zeros(k.size), u.copy(), grid.cells[grid.stages.start :]
    batch = max(1, MOST_NUMBERS // (k.size * (phase.ny + sum(parts.program.widths))))
    for trials, moves in _trials(_values(track, u, controls, sizes[controls]), u, parts.groups):
        for tried in np.split(trials, range(batch, len(trials), batch)):
            found = gained(tried, moves).transpose(1, 0, 2).reshape(k.size, -1)
            trial, move = np.divmod(found.argmax(axis=1), moves.shape[1])
            better = (most := found.max(axis=1)) > gains
            chosen = np.where(moves.toarray().T[move], tried[trial, nodes], u)
            gains[better], best[better] = most[better], chosen[better]
    ends = np.flatnonzero(np.diff(gains > NEEDLE * gains.max(), prepend=False, append=False))
    needles = []
    for a, b in ends.reshape(-1, 2):
        peak = a + gains[a:b].argmax()
        needles.append(Needle(index, cells[a], cells[b], controls, best[peak]))
    return float(track.duration * grid.weights[grid.stages] @ gains), needles


def _stages(grid: Grid) -> tuple[Indices, Array]:
    """The interval of each stage, and its position just inside that."""
    nodes = np.arange(grid.size)
    k = (grid.first.searchsorted(nodes + grid.sides / 2) - 1)[grid.stages]
    s = 2 * (grid.tau[grid.stages] - grid.edges[k]) / grid.lengths[k] - 1
    return k, s.clip(-1 + 1e-7, 1 - 1e-7)


def _values(track: Track, u: Array, controls: Indices, sizes: Array) -> Array:
    """The values to try, by trial, node and control."""
    lower, upper = track.lower[controls], track.upper[controls]
    low = np.where(lower > -HUGE, lower, u.min(axis=0) - sizes)
    high = np.where(upper < HUGE, upper, u.max(axis=0) + sizes)
    across = np.broadcast_to(low + ACROSS[:, None, None] * (high - low), (ACROSS.size, *u.shape))
    # A second well of the Hamiltonian may be narrow: try the mirror image, and values in use.
    wells = np.broadcast_arrays(-u, u.min(axis=0), u.max(axis=0))
    return np.vstack([across, u + NEARBY[:, None, None] * sizes, wells]).clip(lower, upper)


def _trials(
    values: Array, u: Array, groups: list[Indices]
) -> Iterator[tuple[Array, sparse.csr_array]]:
    """Other controls, with their moves: one for each control of a group, and then all as one."""
    count = u.shape[1]
    for group in groups:
        entries = group, np.arange(group.size)
        moves = sparse.csr_array((np.ones(group.size), entries), (count, group.size))
        yield np.where(np.isin(np.arange(count), group), values, u), moves
    if count > 1:
        picks = np.random.default_rng(0).integers(len(values), size=(count, 1, JOINT_TRIALS)).T
        yield np.take_along_axis(values, picks, axis=0), sparse.csr_array(np.ones((count, 1)))


def _summed(values: Array, matrix: sparse.csr_array) -> Array:
    """The product along the last axis. What is not finite spoils only the sums that it enters."""
    return (values.reshape(-1, matrix.shape[0]) @ matrix).reshape(*values.shape[:-1], -1)
