"""Sizes and weights that vary along a trajectory."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.ndimage import maximum_filter1d

from discretize.mesh.grid import Grid
from discretize.model import Model, PhaseModel
from discretize.symbolic import stack
from discretize.transcription.layout import Layout
from discretize.vectorize.batch import Program
from solvers import Array

AMPLIFIED = 10.0  # an error that grows by less than this needs no smaller size
VISIBLE = 1e-3  # of a state's size: later values below this may be round-off
LOST = 1e-6  # of its size: the solver cannot tell this from zero, which never grows again
MOST_FOLDS = 600.0  # of e, within the range of floating-point numbers
LEAST_WEIGHT, LEAST_SHARE = 1e-13, 1e-5
NEIGHBOURS = 7  # nodes, over which a passage through zero is smoothed


class Stretch(NamedTuple):
    """The values of one phase at its nodes, with the w and the parameters that go with them."""

    model: Model
    phase: int
    grid: Grid
    y: Array
    w: Array
    p: Array


def local_sizes(stretch: Stretch, size: Array, others: Array, costates: Array | None) -> Array:
    """The sizes of a phase's states at each node, at most `size`. `others` are those of y and w.

    Where a state is small but will grow again, or has a large costate relative to the objective,
    its errors are amplified. There it is sized by the terms that make it up.
    """
    model, index, grid, y, w, p = stretch
    x = np.abs(y[:, : model.phases[index].nx])
    if not x.size:
        return size
    nearby = maximum_filter1d(x, 3, axis=0)
    later = np.maximum.accumulate(x[::-1], axis=0)[::-1]
    regrowth = np.where(later > VISIBLE * size, later / np.maximum(nearby, 1e-300), 1.0)
    regrowth[(later <= VISIBLE * size) & (nearby < LOST * size)] = np.inf  # its slope must tell
    prices = 0.0
    if costates is not None:
        prices = size * maximum_filter1d(np.vstack([costates[:1], costates]), 3, axis=0)
    if (
        np.minimum(np.maximum(regrowth, prices), size / np.maximum(nearby, 1e-300)) <= AMPLIFIED
    ).all():
        return size
    t0, tf = model.span(w, p)[index]
    program = model.cached(("drives", index), lambda: _drives(model, index))
    drive, growth = program(y, t0 + grid.tau[:, None] * (tf - t0), w, p, others)
    # Growth that comes from a source amplifies nothing: only a state's own slope does.
    folds = (
        np.nan_to_num(growth, posinf=0.0, neginf=0.0) * (tf - t0) * grid.weights[:, None]
    ).cumsum(axis=0)
    linear = np.exp(
        np.minimum(np.maximum.accumulate(folds[::-1], axis=0)[::-1] - folds, MOST_FOLDS)
    )
    amplification = np.maximum(np.minimum(regrowth, linear), prices)
    driven = np.nan_to_num(drive / (1 / (tf - t0) + np.abs(growth)), nan=np.inf)
    allowed = AMPLIFIED * np.maximum(size / amplification, nearby)
    return np.minimum(np.maximum(allowed, maximum_filter1d(driven, 3, axis=0)), size)


def prompt_rates(phase: PhaseModel) -> ca.SX:
    """The rates as if each delay acted at once, which shows what drives what."""
    rates, y, delays = phase.point.expressions[0], phase.point.function.sx_in(0), phase.delays
    if not delays:
        return rates
    return ca.substitute(rates, y[delays.targets.tolist()], y[delays.sources.tolist()])


def _drives(model: Model, index: int) -> Program:
    """How large each rate can be made by all but its own state, and its slope by that state."""
    point, nx = model.phases[index].point, model.phases[index].nx
    inputs = point.function.sx_in()
    rates, z = prompt_rates(model.phases[index]), stack([inputs[0], inputs[2]])
    slopes, sizes = ca.jacobian(rates, z), ca.SX.sym("sizes", z.numel())
    own = ca.vertcat(*(slopes[i, i] for i in range(nx)))
    for i in range(nx):
        slopes[i, i] = 0
    drive = ca.fabs(rates - own * z[:nx]) + ca.mtimes(ca.fabs(slopes), sizes)
    return Program.of([*inputs, sizes], [drive, own])


def node_weights(layout: Layout, durations: Array) -> tuple[Array, Array]:
    """For x and g: the share of the time that each node stands for, over the mean, up to 1.

    A node's multipliers shrink with that share. If the barrier did not, it would push the controls
    of short intervals off their bounds, the further the finer the mesh (Weiser 2005). It would
    likewise lengthen a short arc.
    """
    x, g = np.ones(layout.n), np.ones(layout.m)
    for part, duration in zip(layout.phases, durations, strict=True):
        grid = part.grid
        count = grid.size * (duration / durations.max() if duration > 0 else 1.0)
        shares, arcs = grid.weights * count, np.diff(grid.knots.bounds) * count
        shares[0], shares[-1] = shares[0] or shares[1], shares[-1] or shares[-2]
        x[part.own] = g[part.path] = shares.clip(LEAST_SHARE, 1.0)[:, None]
        g[part.knots.lengths] = arcs[: part.knots.lengths.size].clip(LEAST_SHARE, 1.0)
    return x, g


def time_weights(layout: Layout, influence: Array) -> tuple[Array, Array]:
    """For x and g: weights from how much each variable can change the objective, as a share of it.

    A weight belongs to a time, since a single variable may have no influence just because it is
    optimal, as a singular control is.
    """
    x, g = np.full(layout.n, np.nan), np.full(layout.m, np.nan)
    for part in layout.phases:
        shares, nx = influence[part.own], part.phase.nx
        shares[:, nx:] /= np.maximum(part.grid.weights, part.grid.weights.mean())[:, None]
        weights = maximum_filter1d(shares.max(axis=1), NEIGHBOURS).clip(LEAST_WEIGHT, 1.0)
        x[part.own], g[part.path] = weights[:, None], weights[:, None]
    least = np.nanmin(x)  # for what acts at all times, such as a free duration
    return np.nan_to_num(x, nan=least), np.nan_to_num(g, nan=least)
