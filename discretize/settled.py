"""Constraints whose inputs are all known before the solve, such as a path limit at a fixed start.

No solver can help these, and one that holds with equality leaves no interior and a singular
Jacobian. So they are checked here and then dropped.

An invariant of the dynamics, such as the length of a quaternion, is settled too once it holds at
the start. Imposed at every node it would contradict the scheme, by its discretisation error.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from discretize.layout import Layout
from discretize.limits import Limits
from discretize.model import labels
from discretize.plan import Plan
from discretize.vectorize.batch import Program
from solvers.nlp import NLP, Array, Indices, Mask, ModelError

TOLERANCE = 1e-7  # relative: how far such a constraint may miss
PROBES = 16


def drop_settled(plan: Plan, limits: Limits, nlp: NLP) -> None:
    """Free the settled rows of `nlp`, or raise a `ModelError` for one that fails."""
    model = plan.model
    if not plan.points.size and not any(phase.ng for phase in model.phases):
        return
    free, w = nlp.lbx < nlp.ubx, nlp.x0[plan.statics]

    def drop(rows: Indices, known: Mask, values: Array, slots: slice, where: str) -> None:
        for i in known.nonzero()[0].tolist():
            lower, upper, value = nlp.lbg[rows[i]], nlp.ubg[rows[i]], values[i]
            margin = TOLERANCE * max(1.0, abs(value))
            if (
                lower > -np.inf or upper < np.inf
            ) and not lower - margin <= value <= upper + margin:
                condition = model.conditions[limits.binding(slots.start + i, bool(value > upper))]
                miss = max(lower - value, value - upper)
                label = condition.label[0].upper() + condition.label[1:]
                raise ModelError(
                    f"{label} fails by {miss:.6g} {where}, "
                    "and nothing that the solver chooses can change that."
                )
            nlp.lbg[rows[i]], nlp.ubg[rows[i]] = -np.inf, np.inf

    inputs = np.concatenate([plan.ends, plan.statics])
    known: Mask = ~(model.point_inputs @ free[inputs])
    if known.any():
        values = model.ends.at(nlp.x0[plan.ends], w, limits.p)[1]
        drop(plan.points, known, values, model.point_slots, "with the given parameters and ends")
    moving = (model.time_inputs & free[plan.statics]).any(axis=1).reshape(-1, 2)
    for layout, times, moves in zip(plan.layouts, model.span(w, limits.p), moving, strict=True):
        phase = layout.phase
        kept = layout.path[1:, _invariants(layout, limits, nlp.x0[layout.own], times, w)]
        nlp.lbg[kept], nlp.ubg[kept] = -np.inf, np.inf
        for end, word in ((0, "initial"), (-1, "final")):
            varies = np.concatenate([free[layout.columns[end]], [moves[end]], free[plan.statics]])
            known = ~(phase.path_inputs @ varies)
            if known.any():
                y = nlp.x0[layout.columns[end]]
                read = phase.path_inputs[known, : phase.ny].any(axis=0).nonzero()[0]
                given = ", ".join(f"{labels(phase.quantities)[j]} = {y[j]:.10g}" for j in read)
                values = phase.point.at(y, times[end], w, limits.p)[2]
                drop(
                    layout.path[end],
                    known,
                    values,
                    phase.slots.path,
                    f"at the {word} {given or 'time'}",
                )


def _invariants(layout: Layout, limits: Limits, y: Array, times: Array, w: Array) -> Mask:
    """The path equalities on states alone whose rate of change is zero whatever the controls."""
    phase = layout.phase
    candidates = phase.equalities & ~phase.path_inputs[:, phase.nx : phase.ny].any(axis=1)
    if not candidates.any():
        return candidates

    def build() -> Program:
        inputs = phase.point.function.sx_in()
        rates, _, path = phase.point.function(*inputs)
        slopes = ca.jacobian(path, ca.vertcat(inputs[0][: phase.nx, 0], inputs[1]))
        flow = ca.vertcat(rates, 1)
        terms = ca.mtimes(ca.fabs(slopes), ca.fabs(flow))
        return Program.of(inputs, [ca.mtimes(slopes, flow), terms])

    random = np.random.default_rng(0)
    points = y[random.integers(len(y), size=PROBES)]
    points = points + 0.1 * random.normal(size=points.shape) * np.where(points, points, 1.0)
    t = np.linspace(times[0], times[1], PROBES)[:, None]
    change, terms = layout.model.cached(("invariants", layout.index), build)(points, t, w, limits.p)
    return candidates & (np.abs(change) <= 1e-12 * terms).all(axis=0)
