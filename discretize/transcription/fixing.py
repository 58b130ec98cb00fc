"""The values that the caller of a solve gives to held controls: see `Switching`.

They may leave a path limit nothing to act on, or leave a control no room between its limits, as
`0 <= power <= 6 * on` does while `on` is zero. The NLP would then have no interior, so such rows
are dropped, and such a control is fixed too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.model import PhaseModel
from discretize.symbolic import occurring
from discretize.transcription.phase_layout import PhaseLayout
from solvers import NLP, Array, Indices, ModelError, Result

ROUND_OFF = 1e-9
NOTHING, MANY = -1, -2


class Pinches(NamedTuple):
    """Dropped rows that bound a fixed variable on a `side`, 1 being above, and their slopes."""

    rows: Indices
    columns: Indices
    slopes: Array
    side: int


def with_pinches(result: Result, pinches: list[Pinches]) -> Result:
    """Give the multipliers of those variables back to the rows that hold them."""
    y, z = result.multipliers.copy(), result.bound_multipliers.copy()
    for rows, columns, slopes, side in pinches:
        i = np.unique(columns, return_index=True)[1]
        i = i[side * z[columns[i]] > 0]
        y[rows[i]], z[columns[i]] = z[columns[i]] / slopes[i], 0.0
    return replace(result, multipliers=y, bound_multipliers=z)


def fix(part: PhaseLayout, limits: Limits, nlp: NLP) -> None:
    """Fix their variables. Raise a `ModelError` if that breaks a condition at an end."""
    grid, slots, switching = part.grid, part.phase.slots, limits.switchings[part.index]
    for j, (starts, values) in switching.fixed.items() if switching else ():
        periods = grid.knots.periods[grid.arcs, part.phase.schedule.held.searchsorted(j)]
        fixed = values[starts.searchsorted(periods, "right")]
        nlp.lbx[part.columns[:, j]] = nlp.ubx[part.columns[:, j]] = fixed
        _check(limits, slots.initial.start + j, fixed[:1])
        _check(limits, slots.final.start + j, fixed[-1:])


def settle(part: PhaseLayout, limits: Limits, nlp: NLP) -> Iterator[Pinches]:
    """Check and drop the rows that are left constant, and fix the controls that have no room."""
    phase, x = part.phase, nlp.x0
    if not ((switching := limits.switchings[part.index]) and phase.ng):
        return
    previous = [a for a, b in phase.schedule.previous if b in switching.fixed]
    given = np.isin(np.arange(phase.ny), [*switching.fixed, *previous])
    left, g = np.full(part.path.shape, MANY), nlp.values(x)[1][part.path]
    fixed = np.where(nlp.lbx == nlp.ubx, x, np.inf)[part.columns]
    for i in range(phase.ng):
        entries = np.flatnonzero(phase.path_inputs[i, : phase.ny] & given)
        cases, which = np.unique(fixed[:, entries], axis=0, return_inverse=True)
        for case, values in enumerate(cases):
            if np.isfinite(values).all():
                key = "remaining", part.index, i, entries.tobytes(), values.tobytes()
                find = partial(_remaining, phase, i, entries, values)
                left[which == case, i] = part.model.cached(key, find)
    left[np.isinf(nlp.lbg[part.path]) & np.isinf(nlp.ubg[part.path])] = MANY
    for i in np.flatnonzero((left == NOTHING).any(axis=0)).tolist():
        _check(limits, phase.slots.path.start + i, g[left[:, i] == NOTHING, i])
    dropped = left == NOTHING
    for j in np.unique(left[left >= 0]).tolist():
        nodes, functions = np.nonzero(left == j)
        rows, columns, moved = part.path[nodes, functions], part.columns[nodes, j], x.copy()
        moved[columns] += 1.0
        slopes = nlp.values(moved)[1][rows] - g[nodes, functions]
        room = [nlp.lbg[rows], nlp.ubg[rows]] - g[nodes, functions]
        ends = np.sort(x[columns] + room / slopes, axis=0)
        lower, upper = nlp.lbx.copy(), nlp.ubx.copy()
        np.fmax.at(lower, columns, ends[0])
        np.fmin.at(upper, columns, ends[1])
        pinched = (np.abs(upper - lower) <= ROUND_OFF * (1 + np.abs(x)))[columns] & (slopes != 0)
        pinched &= ~np.isin(columns, columns[phase.equalities[functions]])
        dropped[nodes[pinched], functions[pinched]], at = True, columns[pinched]
        x[at] = nlp.lbx[at] = nlp.ubx[at] = lower[at].clip(nlp.lbx[at], nlp.ubx[at])
        for side, end in zip((-1, 1), ends, strict=True):
            tight = pinched & np.isclose(end, x[columns])
            yield Pinches(rows[tight], columns[tight], slopes[tight], side)
    nlp.lbg[part.path[dropped]], nlp.ubg[part.path[dropped]] = -np.inf, np.inf


def _remaining(phase: PhaseModel, row: int, entries: Indices, values: Array) -> int:
    """The one control on which a path function still depends, if it is linear in that."""
    y, t, w, _ = phase.point.function.sx_in()
    g = ca.substitute(phase.point.expressions[2][row], y[entries.tolist(), 0], ca.SX(values))
    used = occurring(ca.vertcat(y, w), g)
    if not (phase.discrete or ca.jacobian(g, t).is_zero()) or len(used) > 1:
        return MANY
    if not used:
        return NOTHING
    if not phase.nx <= used[0] < phase.ny or phase.branches.inputs[:, used[0]].any():
        return MANY
    return MANY if occurring(y, ca.jacobian(g, y[used[0]])) else used[0]


def _check(limits: Limits, slot: int, values: Array) -> None:
    for upper, excess in enumerate([limits.lower[slot] - values, values - limits.upper[slot]]):
        if (excess > ROUND_OFF * (1 + np.abs(values))).any():
            label = limits.model.conditions[limits.binding(slot, bool(upper))].label
            raise ModelError(f"The plan breaks {label} by {excess.max():.3g}.")
