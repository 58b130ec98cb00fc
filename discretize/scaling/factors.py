"""The scaling of a transcription, which users never see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from discretize.model import Kind
from discretize.scaling.local import Stretch, local_sizes, node_weights, time_weights
from discretize.trajectories.trajectory import Expected
from discretize.transcription.nlp import Transcription
from solvers import Array, Indices, Scaling

SMALLEST_SHARE = 1e-2  # of the size expected: a variable that stays nearer zero counts as this big
RESOLUTION = 1e-6  # of a variable's value: round-off would swamp a tolerance on any smaller size
# The solver's unit of the objective is its value, but at least these shares of its variation:
# the first if it may be zero, the second if it is known not to be.
SMALLEST_OBJECTIVE, SMALLEST_RESOLVED = 1e-3, 1e-7
IDLE = 1e-12  # of the variation that the expected sizes would give: the least that counts
SMALLEST_SIZE = 1e-60  # of a state's own, where it dips
STIFF = 1e3  # times the objective's size, at one node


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
    emphasis
        How much the time of each variable counts in the objective, if that was measured.
    ramps
        What the penalty on roughness is measured from.
    """

    expected: Expected
    scaling: Scaling
    variation: float
    path: list[Array]
    centre: Array
    emphasis: Array | None = None
    ramps: Array | float = 0.0


def settled_size(values: Array, expected: Array, given: Array | float = np.nan) -> Array:
    """The size of each column of a near-solution, unless the user gave one."""
    peak = np.maximum(np.abs(values).max(axis=0), SMALLEST_SHARE * expected)
    return np.where(np.isnan(given), peak, given)


def settled_range(values: Array, expected: Array) -> Array:
    """How much each column of a near-solution moves, or what must count as that."""
    floor = np.maximum(SMALLEST_SHARE**2 * expected, RESOLUTION * np.abs(values).max(axis=0))
    return np.maximum(np.ptp(values, axis=0), floor)


def measure(
    nlp: Transcription,
    expected: Expected,
    near: bool,
    objective: float | None,
    multipliers: Array | None = None,
    weighted: bool = False,
) -> Sizes:
    """Size the variables, constraints and objective at the starting point.

    If that is `near` a solution, its own values are better than what was expected. `objective`
    is the size of the objective, if that is known not to be zero. With `weighted`, the
    `multipliers` show which stretches of time count for little.
    """
    layout, x0 = nlp.layout, nlp.x0
    x, spread, deviation, peak = _variable_sizes(nlp, expected, near)
    gradient, jacobian, hessian = nlp.derivatives(x0, 1.0, np.zeros(layout.m))
    assert hessian is not None
    diagonal, slope, jacobian = nlp.hessian_diagonal, _finite(gradient), _finite(jacobian)
    curvature = np.bincount(
        nlp.hessian_pattern.rows[diagonal], _finite(hessian[diagonal]) / 2, x.size
    )
    f = variation = float(slope @ spread + curvature @ deviation**2) or 1.0
    terms, weights, emphasis = float(sum(grid.size - 1 for grid in layout.grids)), None, None
    if near:
        # A control or a variable that stays at zero adds nothing, however large its price.
        actual = slope @ np.minimum(spread, peak) + curvature @ np.minimum(deviation, peak) ** 2
        value = abs(nlp.values(x0)[0])
        least = max(IDLE * variation, SMALLEST_RESOLVED * value)
        variation = float(max(actual, least)) if slope.any() or actual else variation
        stiffness = max(variation, SMALLEST_SHARE * float(curvature @ np.minimum(x, peak) ** 2))
        floor = (SMALLEST_RESOLVED if objective else SMALLEST_OBJECTIVE) * stiffness
        f = max(floor, min(variation, objective or value))
        # Nor is it sized beyond what would change the objective by many times its size.
        unit, (rows, cols) = STIFF * f / terms, nlp.jacobian_pattern
        if multipliers is not None:
            slope = slope + np.bincount(cols, jacobian * _finite(multipliers)[rows], x.size)
        with np.errstate(divide="ignore"):
            allowed = np.minimum(unit / slope, np.sqrt(unit / curvature))
        x = np.minimum(x, np.maximum(allowed, peak))
        for part in layout.phases:
            states, w = part.own[:, : part.phase.nx], layout.statics
            # A small final value may be as dear as the multipliers of a solution would show.
            goals = np.abs(x0[states[-1]]) * (nlp.lbx == nlp.ubx)[states[-1]]
            costates = np.tile(1 / np.where(goals > 0, goals, np.inf), (len(part.defects), 1))
            if multipliers is not None:
                costates = np.maximum(costates, _finite(multipliers[part.defects]) / f)
            stretch = Stretch(
                nlp.model, part.index, part.grid, x0[part.columns], x0[w], nlp.parameters
            )
            local = local_sizes(
                stretch, x[states], np.append(x[part.own].max(axis=0), x[w]), costates
            )
            x[states] = np.maximum(local, SMALLEST_SIZE * x[states])
            if delays := part.phase.delays:
                targets = part.own[:, delays.targets]
                x[targets] = np.maximum(x[part.own[:, delays.sources]], np.abs(x0[targets]))
        spans = nlp.model.span(x0[layout.statics], nlp.parameters)
        weights = node_weights(layout, np.diff(spans)[:, 0])
        if weighted and multipliers is not None:
            emphasis, rows_too = time_weights(layout, (slope * x + curvature * x**2) / f)
            weights = weights[0] * emphasis, weights[1] * rows_too
    g = _row_sizes(nlp, jacobian, x)
    path = [g[each.path[0]] for each in layout.phases]
    return Sizes(expected, Scaling(x, g, f, terms, weights), variation, path, x0, emphasis)


def _variable_sizes(nlp: Transcription, expected: Expected, near: bool) -> list[Array]:
    """For each variable: its size, its range, its distance from its mean, and the peak of a control
    or a static variable.
    """
    layout, x0 = nlp.layout, nlp.x0
    x, peak = np.empty(layout.n), np.abs(x0)
    x[layout.statics] = _static_sizes(nlp, expected.w) if near else expected.w
    spread, deviation = x.copy(), x.copy()
    spans = layout.model.span(x0[layout.statics], nlp.parameters)
    for each in layout.model.statics:
        if each.kind is not Kind.VARIABLE:
            peak[layout.statics[each.span]] = np.inf
    for part, y, (t0, tf) in zip(layout.phases, expected.y, spans, strict=True):
        values, own, times = x0[part.own], part.own, part.knots.times
        spread[own] = deviation[own] = y
        if near:
            spread[own] = moves = settled_range(values, y)
            still = moves > np.ptp(values, axis=0)
            deviation[own] = np.where(still, moves, np.abs(values - part.grid.weights @ values))
            # A state that stays far from zero is sized by how much it moves.
            states = (part.phase.kinds == Kind.STATE) & ~part.phase.is_control
            offset = states & np.isnan(part.phase.scale)
            limit = np.where(offset, np.maximum(2 * moves, SMALLEST_SHARE * y), np.inf)
            y = np.minimum(settled_size(values, y, part.phase.scale), limit)
            spread[own[:, ~states]] = y[~states]  # a steady control costs too
        x[own], peak[own] = y, np.abs(values).max(axis=0)
        peak[own[:, : part.phase.nx]] = np.inf
        x[times] = time_size(np.array([t0, tf])) / max(1, times.size - 1) ** 0.5
        spread[times], deviation[times], peak[times] = 0.0, 0.0, np.inf
        spread[times[1:-1][part.grid.knots.is_event[: times.size]]] = x[times[:1]]
        spread[times[-1:]] = (tf - t0) * layout.model.time_inputs[2 * part.index + 1].any()
    for delays in layout.delays:
        delays.size(x, time_size(spans[delays.part.index]))
        spread[delays.numbers], deviation[delays.numbers], peak[delays.numbers] = 0.0, 0.0, np.inf
    return [x, spread, deviation, peak]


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


def _row_sizes(nlp: Transcription, jacobian: Array, x: Array) -> Array:
    """Size a defect as its state, and each other row by how much its variables can move it."""
    layout, g = nlp.layout, np.ones(nlp.layout.m)
    for part in layout.phases:
        g[part.defects], g[part.ties] = x[part.own[1:, : part.phase.nx]], x[part.own[0, part.tied]]
        g[part.knots.span] = g[part.knots.lengths] = x[part.knots.times[:1]]
    for own, defined in (each.defined() for each in layout.delays):
        g[own] = x[defined]
    others = [layout.points[None], *(each.knots.events[None] for each in layout.phases)]
    others += [np.vstack([each.path, each.across]) for each in layout.phases]
    integrals: Indices = np.concatenate(layout.integrals)
    if not (integrals.size or any(each.size for each in others)):
        return g
    rows, cols = nlp.jacobian_pattern
    stands_for = layout.statics[np.concatenate([phase.integrals for phase in layout.model.phases])]
    if integrals.size:
        x[stands_for] = 0.0
        summed = np.bincount(rows, jacobian * x[cols], layout.m)[integrals]
        sizes = np.maximum(summed, np.abs(nlp.x0[stands_for]))
        x[stands_for] = g[integrals] = np.where(sizes > 0, sizes, 1.0)
    moved = np.zeros(layout.m)
    np.maximum.at(moved, rows, jacobian * x[cols])
    limit = np.maximum(_finite(nlp.lbg), _finite(nlp.ubg))
    for block in others:
        reach, stated = moved[block].max(axis=0), limit[block].max(axis=0)
        sizes = np.clip(stated, SMALLEST_SHARE * reach, np.maximum(reach, SMALLEST_SHARE * stated))
        sizes = np.where((stated > 0) & (reach > 0), sizes, reach + stated)
        g[block] = np.where(sizes > 0, sizes, 1.0)
    return g
