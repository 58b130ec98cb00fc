"""Constraints whose inputs are all known before the solve, such as a path limit at a fixed start.

No solver can help these, and one that holds with equality leaves no interior and a singular
Jacobian. So they are checked here and then dropped.

An invariant of the dynamics, such as the length of a quaternion, is settled too once it holds at
the start. Imposed at every node it would contradict the scheme, by its discretisation error.
Being recognised by samples, it has to be recognised again at the solution.
"""

from __future__ import annotations

from typing import Any, NoReturn

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.model import PhaseModel, labels
from discretize.transcription.layout import Layout
from discretize.transcription.phase_layout import PhaseLayout
from discretize.vectorize.batch import Program, dependence
from solvers import NLP, Array, Indices, Mask, ModelError

TOLERANCE = 1e-7  # such a constraint may miss by what this relative change of its inputs would do
PROBES = 16


def presolve(layout: Layout, limits: Limits, nlp: NLP) -> int:
    """Free the settled rows of `nlp`, or raise a `ModelError` for one that fails.

    Returns the number of invariants.
    """
    model = layout.model
    if not layout.points.size and not any(phase.ng for phase in model.phases):
        return 0
    count, free, w, p = 0, nlp.lbx < nlp.ubx, nlp.x0[layout.statics], limits.p
    known = ~(model.point_inputs @ free[np.concatenate([layout.ends, layout.statics])])
    known &= ~model.sampled_points
    for i, miss in _drop(nlp, layout.points, known, model.ends, [nlp.x0[layout.ends], w, p], 0.0):
        _refuse(limits, model.point_slots.start + i, miss, "with the given parameters and ends")
    moving = (model.time_inputs @ free[layout.statics]).reshape(-1, 2)
    for part, times, moves in zip(layout.phases, model.span(w, p), moving, strict=True):
        phase, guess = part.phase, nlp.x0[part.own]
        kept = part.path[1:, _invariants(part, limits, guess, times, w)]
        count += kept.shape[1]
        nlp.lbg[kept], nlp.ubg[kept] = -np.inf, np.inf
        for end, word in ((0, "initial"), (-1, "final")):
            varies = np.concatenate([free[part.columns[end]], [moves[end]], free[layout.statics]])
            known, y = ~(phase.path_inputs @ varies), nlp.x0[part.columns[end]]
            if end == 0 and phase.schedule.unmoved:  # the first change is known to be zero
                previous, controls = np.transpose(phase.schedule.unmoved)
                y[previous], known = y[controls], ~(_inputs_when_unmoved(phase) @ varies)
            inputs, peaks = [y, times[[end]], w, p], np.abs(guess).max(axis=0)
            for i, miss in _drop(nlp, part.path[end], known, phase.point, inputs, peaks):
                names, read = (
                    labels(phase.quantities),
                    np.flatnonzero(phase.path_inputs[i, : y.size]),
                )
                given = ", ".join(f"{names[j]} = {y[j]:.10g}" for j in read)
                given = given or f"{phase.t_name} = {times[end]:.10g}"
                _refuse(limits, phase.slots.path.start + i, miss, f"at the {word} {given}")
    return count


def _inputs_when_unmoved(phase: PhaseModel) -> Mask:
    """`PhaseModel.path_inputs` in the first period."""
    y, *others = phase.point.function.sx_in()
    entries = y.elements()
    for previous, control in phase.schedule.unmoved:
        entries[previous] = entries[control]
    path = phase.point.function(ca.vertcat(*entries), *others)[2]
    return dependence(ca.Function("unmoved", [y, *others], [path]), 0, 3)


def _drop(
    nlp: NLP, rows: Indices, known: Any, program: Program, inputs: list[Array], peaks: Array | float
) -> list[tuple[int, float]]:
    """Free the known rows, which are the program's last output. Return the misses of any.

    `peaks` are the sizes of the first input, where it is smaller here than elsewhere.
    """
    if not np.any(known):
        return []
    values = program.at(*inputs)[-1]
    lower, upper = nlp.lbg[rows], nlp.ubg[rows]
    misses = np.where(
        known & np.isfinite(np.minimum(-lower, upper)), values - values.clip(lower, upper), 0.0
    )
    nlp.lbg[rows[known]], nlp.ubg[rows[known]] = -np.inf, np.inf
    if not misses.any():
        return []
    sizes = [np.maximum(np.abs(inputs[0]), peaks), *inputs[1:]]
    random = np.random.default_rng(0)
    moved = [
        a + TOLERANCE * b * random.uniform(-2, 2, (PROBES, a.size))
        for a, b in zip(inputs, sizes, strict=True)
    ]
    margins = np.abs(program(*moved)[-1] - values).max(axis=0) + 1e-14 * np.abs(values)
    return [
        (i, misses[i])
        for i in np.flatnonzero((misses != 0) & ~(np.abs(misses) <= margins)).tolist()
    ]


def _refuse(limits: Limits, slot: int, miss: float, where: str) -> NoReturn:
    label = limits.model.conditions[limits.binding(slot, upper=miss > 0)].label
    raise ModelError(
        f"{label[0].upper()}{label[1:]} fails by {abs(miss):.6g} {where}, "
        "and nothing that the solver chooses can change that."
    )


def _invariants(part: PhaseLayout, limits: Limits, y: Array, times: Array, w: Array) -> Mask:
    """The path equalities on states alone whose rate of change is zero whatever the controls.

    It may be so through other equalities, as where a contact is stated for both position and speed.
    """
    phase = part.phase
    candidates = phase.equalities & phase.on_states & ~phase.held_path & (not phase.schedule.jumps)
    if not candidates.any():
        return candidates

    def build() -> Program:
        inputs = phase.point.function.sx_in()
        rates, _, path = phase.point.function(*inputs)
        slopes = ca.jacobian(path, ca.vertcat(inputs[0][: phase.nx, 0], inputs[1]))
        flow = ca.vertcat(rates, 1)
        terms = ca.mtimes(ca.fabs(slopes), ca.fabs(flow))
        change = ca.mtimes(slopes, flow)
        if phase.discrete:
            later = ca.vertcat(inputs[0][: phase.nx, 0] + rates, inputs[0][phase.nx :, 0])
            change = phase.point.function(later, inputs[1] + 1, *inputs[2:])[2] - path
        return Program.of(inputs, [change, terms, path])

    random = np.random.default_rng(0)
    count = PROBES + 2 * int(phase.equalities.sum())  # far more than there are factors to fit
    points = y[random.integers(len(y), size=count)]
    points = points + 0.1 * random.normal(size=points.shape) * np.where(points, points, 1.0)
    t = times[0] + np.append(np.linspace(0, 1, count), part.grid.tau)[:, None] * np.ptp(times)
    points = np.vstack([points, y])
    program = part.model.cached(("invariants", part.index), build)
    change, terms, path = program(points, t, w, limits.p)
    misses = (path - limits.of(phase.slots.path)[0])[:, phase.equalities]
    if misses.shape[1] > 1 and np.isfinite(misses).all() and not phase.discrete:
        factors = np.linalg.lstsq(misses, np.nan_to_num(change, posinf=0, neginf=0), rcond=1e-9)[0]
        change, terms = change - misses @ factors, terms + terms.max(axis=0) * (terms > 0).any(0)
    kept = np.abs(change) <= 1e-12 * terms
    return candidates & kept.all(axis=0) & (terms[:count] > 0).all(axis=0)
