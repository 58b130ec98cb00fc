"""Constraints whose inputs are all known before the solve, such as a path limit at a fixed start.

No solver can help these, and one that holds with equality leaves no interior and a singular
Jacobian. So they are checked here and then dropped.
"""

from __future__ import annotations

import numpy as np

from discretize.limits import Limits
from discretize.model import labels
from discretize.plan import Plan
from solvers.nlp import NLP, Array, Indices, Mask, ModelError

TOLERANCE = 1e-7  # relative: how far such a constraint may miss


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
                raise ModelError(
                    f"{condition.label[0].upper()}{condition.label[1:]} fails by {miss:.6g} {where}, "
                    "and nothing that the solver chooses can change that."
                )
            nlp.lbg[rows[i]], nlp.ubg[rows[i]] = -np.inf, np.inf

    inputs = np.concatenate([plan.ends, plan.statics])
    known = ~(model.point_inputs & free[inputs]).any(axis=1)
    if known.any():
        values = model.ends.at(nlp.x0[plan.ends], w, limits.p)[1]
        drop(plan.points, known, values, model.point_slots, "with the given parameters and ends")
    moving = (model.time_inputs & free[plan.statics]).any(axis=1).reshape(-1, 2)
    for layout, times, moves in zip(plan.layouts, model.span(w, limits.p), moving, strict=True):
        phase = layout.phase
        for end, word in ((0, "initial"), (-1, "final")):
            varies = np.concatenate([free[layout.columns[end]], [moves[end]], free[plan.statics]])
            known = ~(phase.path_inputs & varies).any(axis=1)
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
