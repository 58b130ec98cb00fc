"""The scaling of a transcription, which users never see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from discretize.model import Kind
from discretize.trajectories.trajectory import Expected
from discretize.transcription.nlp import Transcription
from solvers import Array, Indices, Scaling

SMALLEST_SHARE = 1e-2  # of the size expected: a variable that stays nearer zero counts as this big
RESOLUTION = 1e-6  # of a variable's value: round-off would swamp a tolerance on any smaller size
# The solver's unit of the objective is its value, but at least these shares of its variation:
# the first if it may be zero, the second if it is known not to be.
SMALLEST_OBJECTIVE, SMALLEST_RESOLVED = 1e-3, 1e-7
GROWN = 0.1  # a state that starts above this share of its size has not grown much
FASTEST_GROWTH = 1e3  # e-foldings a phase: a state that starts off faster is driven by another
MISJUDGED = 1e-3  # the ratio, either way, between the motion expected and that found


@dataclass(frozen=True)
class Sizes:
    """The typical sizes for one solve.

    Attributes
    ----------
    variation
        How much the objective changes as the variables move through their ranges.
    path
        The sizes of each phase's path functions.
    centre
        The point at which all this was measured.
    """

    expected: Expected
    scaling: Scaling
    variation: float
    path: list[Array]
    centre: Array


def settled_size(values: Array, expected: Array, given: Array | float = np.nan) -> Array:
    """The size of each column of a near-solution, unless the user gave one."""
    peak = np.maximum(np.abs(values).max(axis=0), SMALLEST_SHARE * expected)
    return np.where(np.isnan(given), peak, given)


def settled_range(values: Array, expected: Array) -> Array:
    """How much each column of a near-solution moves, or what must count as that."""
    floor = np.maximum(SMALLEST_SHARE**2 * expected, RESOLUTION * np.abs(values).max(axis=0))
    return np.maximum(np.ptp(values, axis=0), floor)


def so_far(values: Array, tau: Array, sizes: Array, nx: int) -> Array:
    """The size of each column at each node: `sizes`, unless a state feeds its own growth.

    Such a state carries its early errors up with it, so they count against its size at the time.
    """
    x, local = np.abs(values[:, :nx]), np.tile(sizes, (tau.size, 1))
    growing = (np.abs(x[1] - x[0]) < FASTEST_GROWTH * tau[1] * x[0]) & (x[0] < GROWN * sizes[:nx])
    if growing.any():
        reached = np.maximum.accumulate(x[:, growing], axis=0) / GROWN
        local[:, growing.nonzero()[0]] = np.minimum(reached, sizes[:nx][growing])
    return local


def outgrown(expected: Expected, states: list[Array]) -> bool:
    """Whether a state of a solution moves far more than was expected."""
    pairs = zip(states, expected.y, strict=True)
    return any((MISJUDGED * np.ptp(x, axis=0) > sizes[: x.shape[1]]).any() for x, sizes in pairs)


def shrunk(expected: Expected, states: list[Array]) -> Expected | None:
    """Smaller expectations, if all the states of a solution move, but far less than expected."""
    share = 0.0
    for values, sizes in zip(states, expected.y, strict=True):
        moves = np.ptp(values, axis=0)
        moves[moves < RESOLUTION**2 * np.abs(values).max(axis=0)] = 0.0
        share = max(share, (moves / sizes[: moves.size]).max(initial=0.0))
    return (
        Expected([share * each for each in expected.y], expected.w)
        if 0 < share < MISJUDGED
        else None
    )


def measure(nlp: Transcription, expected: Expected, near: bool, objective: float | None) -> Sizes:
    """Size the variables, constraints and objective at the starting point.

    If that is `near` a solution, its own values are better than what was expected. `objective`
    is the size of the objective, if that is known not to be zero.
    """
    layout, x0 = nlp.layout, nlp.x0
    x, spread, g = np.empty(layout.n), np.empty(layout.n), np.ones(layout.m)
    w = _static_sizes(nlp, expected.w) if near else expected.w
    x[layout.statics] = spread[layout.statics] = w
    deviation = spread.copy()
    for part, y in zip(layout.phases, expected.y, strict=True):
        values, own = x0[part.own], part.own
        spread[own] = deviation[own] = y
        if near:
            spread[own] = moves = settled_range(values, y)
            still = moves > np.ptp(values, axis=0)
            deviation[own] = np.where(still, moves, values - part.grid.weights @ values)
            # A state that stays far from zero is sized by how much it moves.
            offset = (part.phase.kinds == Kind.STATE) & np.isnan(part.phase.scale)
            limit = np.where(offset, np.maximum(2 * moves, SMALLEST_SHARE * y), np.inf)
            y = np.minimum(settled_size(values, y, part.phase.scale), limit)
            spread[own[:, part.phase.nx :]] = y[part.phase.nx :]  # a steady control costs too
            y = so_far(values, part.grid.tau, y, part.phase.nx)
        x[own] = y
        g[part.defects], g[part.ties] = x[own[1:, : part.phase.nx]], x[own[0, part.tied]]
    gradient, jacobian, hessian = nlp.derivatives(x0, 1.0, np.zeros(layout.m))
    assert hessian is not None
    diagonal = nlp.hessian_diagonal
    curvature, along = _finite(hessian[diagonal]) / 2, nlp.hessian_pattern.rows[diagonal]
    f = variation = float(_finite(gradient) @ spread + curvature @ deviation[along] ** 2) or 1.0
    _size_rows(nlp, jacobian, x, g)
    if near:
        stiffness = max(variation, SMALLEST_SHARE * float(curvature @ x[along] ** 2))
        floor = (SMALLEST_RESOLVED if objective else SMALLEST_OBJECTIVE) * stiffness
        f = max(floor, min(variation, objective or abs(nlp.values(x0)[0])))
    terms = float(sum(grid.size - 1 for grid in layout.grids))
    path = [g[each.path[0]] for each in layout.phases]
    return Sizes(expected, Scaling(x, g, f, terms), variation, path, x0)


def _static_sizes(nlp: Transcription, expected: Array) -> Array:
    model, w = nlp.model, nlp.x0[nlp.layout.statics]
    sizes = settled_size(w[None], expected, model.static_scale)
    if model.free_times.size:
        sizes[model.free_times] = time_size(model.span(w, nlp.parameters))
    return sizes


def time_size(spans: Array) -> float:
    """The size of a free time is a duration, wherever the clock was started."""
    return max(float(np.ptp(spans)), RESOLUTION * float(np.abs(spans).max())) or 1.0


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _size_rows(nlp: Transcription, jacobian: Array, x: Array, g: Array) -> None:
    """Size each other constraint by how much its variables can move it."""
    layout = nlp.layout
    integrals: Indices = np.concatenate(layout.integrals)
    if not (layout.points.size or integrals.size or any(each.path.size for each in layout.phases)):
        return
    rows, cols = nlp.jacobian_pattern
    stands_for = layout.statics[np.concatenate([phase.integrals for phase in layout.model.phases])]
    if integrals.size:
        x[stands_for] = 0.0
        summed = np.bincount(rows, _finite(jacobian) * x[cols], layout.m)[integrals]
        sizes = np.maximum(summed, np.abs(nlp.x0[stands_for]))
        x[stands_for] = g[integrals] = np.where(sizes > 0, sizes, 1.0)
    moved = np.zeros(layout.m)
    np.maximum.at(moved, rows, _finite(jacobian) * x[cols])
    limit = np.maximum(_finite(nlp.lbg), _finite(nlp.ubg))
    for block in (layout.points[None], *(each.path for each in layout.phases)):
        reach, stated = moved[block].max(axis=0), limit[block].max(axis=0)
        sizes = np.clip(stated, SMALLEST_SHARE * reach, np.maximum(reach, SMALLEST_SHARE * stated))
        sizes = np.where((stated > 0) & (reach > 0), sizes, reach + stated)
        g[block] = np.where(sizes > 0, sizes, 1.0)
