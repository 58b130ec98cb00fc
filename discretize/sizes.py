"""The scaling of a transcription, which users never see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from discretize.model import Kind
from discretize.transcription import Transcription
from solvers.nlp import Array, Indices, Scaling

SMALLEST_SHARE = 1e-2  # of the size expected: a variable that stays nearer zero counts as this big
SMALLEST_OBJECTIVE = 1e-3  # of its variation, as the solver's unit
RESOLVED_OBJECTIVE = 1e-5  # likewise, as the unit of its errors


@dataclass(frozen=True)
class Expected:
    """The sizes of each phase's y, and of w, as inferred before the first solve."""

    y: list[Array]
    w: Array


@dataclass(frozen=True)
class Sizes:
    """The typical sizes for one solve.

    Attributes
    ----------
    variation
        How much the objective changes as the variables move through their ranges.
    path
        The sizes of each phase's path functions.
    """

    expected: Expected
    scaling: Scaling
    variation: float
    path: list[Array]

    def of_objective(self, value: float) -> float:
        """What an error in the objective is relative to. A constant term changes nothing."""
        return min(self.variation, max(abs(value), RESOLVED_OBJECTIVE * self.variation))


def settled_size(values: Array, expected: Array, given: Array | float = np.nan) -> Array:
    """The size of each column of a near-solution, unless the user gave one."""
    peak = np.maximum(np.abs(values).max(axis=0), SMALLEST_SHARE * expected)
    return np.where(np.isnan(given), peak, given)


def measure(nlp: Transcription, expected: Expected, near: bool) -> Sizes:
    """Size the variables, constraints and objective at the starting point.

    If that is `near` a solution, its own values are better than what was expected.
    """
    plan, x0 = nlp.plan, nlp.x0
    x, spread, g = np.empty(plan.n), np.empty(plan.n), np.ones(plan.m)
    w = expected.w
    if near:
        w = settled_size(x0[None, plan.statics], w, plan.model.static_scale)
    x[plan.statics] = spread[plan.statics] = w
    for layout, y in zip(plan.layouts, expected.y, strict=True):
        values = x0[layout.own]
        spread[layout.own] = y
        if near:
            y = settled_size(values, y, layout.phase.scale)
            spread[layout.own] = moves = np.maximum(np.ptp(values, axis=0), SMALLEST_SHARE * y)
            # A state that stays far from zero is sized by how much it moves.
            offset = (layout.phase.kinds == Kind.STATE) & np.isnan(layout.phase.scale)
            y = np.where(offset, np.minimum(y, 2 * moves), y)
        x[layout.own] = y
        g[layout.defects], g[layout.ties] = y[: layout.phase.nx], y[layout.tied]
    with np.errstate(all="ignore"):
        gradient, jacobian, hessian = nlp.derivatives(x0, 1.0, np.zeros(plan.m))
        assert hessian is not None
        diagonal = nlp.hessian_diagonal
        curvature, along = _finite(hessian[diagonal]) / 2, nlp.hessian_pattern.rows[diagonal]
        variation = float(_finite(gradient) @ spread + curvature @ spread[along] ** 2)
        variation = max(variation, SMALLEST_SHARE * float(curvature @ x[along] ** 2)) or 1.0
        _size_rows(nlp, jacobian, x, g)
        f = variation
        if near:
            f = min(f, max(SMALLEST_OBJECTIVE * variation, abs(nlp.values(x0)[0])))
    terms = float(sum(grid.size - 1 for grid in plan.grids))
    return Sizes(expected, Scaling(x, g, f, terms), variation, [g[a.path[0]] for a in plan.layouts])


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _size_rows(nlp: Transcription, jacobian: Array, x: Array, g: Array) -> None:
    """Size each other constraint by how much its variables can move it."""
    plan = nlp.plan
    integrals: Indices = np.concatenate(plan.integrals)
    if not (plan.points.size or integrals.size or any(each.path.size for each in plan.layouts)):
        return
    rows, cols = nlp.jacobian_pattern
    stands_for = plan.statics[np.concatenate([phase.integrals for phase in plan.model.phases])]
    if integrals.size:
        x[stands_for] = 0.0
        summed = np.bincount(rows, _finite(jacobian) * x[cols], plan.m)[integrals]
        sizes = np.maximum(summed, np.abs(nlp.x0[stands_for]))
        x[stands_for] = g[integrals] = np.where(sizes > 0, sizes, 1.0)
    moved = np.zeros(plan.m)
    np.maximum.at(moved, rows, _finite(jacobian) * x[cols])
    limit = np.maximum(_finite(nlp.lbg), _finite(nlp.ubg))
    for block in (plan.points[None], *(each.path for each in plan.layouts)):
        reach, stated = moved[block].max(axis=0), limit[block].max(axis=0)
        sizes = np.clip(stated, SMALLEST_SHARE * reach, np.maximum(reach, SMALLEST_SHARE * stated))
        sizes = np.where((stated > 0) & (reach > 0), sizes, reach + stated)
        g[block] = np.where(sizes > 0, sizes, 1.0)
