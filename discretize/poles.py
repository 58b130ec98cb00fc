"""The poles of a phase's functions, which its states cannot cross but Newton's steps can."""

from __future__ import annotations

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.model import Model
from discretize.symbolic import stack
from discretize.vectorize.batch import Program
from solvers import Array, Indices

_DIVISOR = {ca.OP_DIV: 1, ca.OP_INV: 0}


def between_poles(limits: Limits, index: int) -> tuple[Array, Array]:
    """Bounds on y that keep each state on the side of its poles where it is given to be.

    Only a divisor that is linear in one state counts.
    """
    model, phase = limits.model, limits.model.phases[index]
    lower, upper = np.full(phase.ny, -np.inf), np.full(phase.ny, np.inf)
    if found := model.cached(("poles", index), lambda: _poles(model, index)):
        states, program = found
        (poles,), known = program.at(limits.p), np.full(phase.ny, np.nan)
        for low, high in map(limits.of, (phase.slots.final, phase.slots.initial)):
            known = np.where(low == high, low, known)
        np.maximum.at(lower, states, np.where(known[states] > poles, poles, -np.inf))
        np.minimum.at(upper, states, np.where(known[states] < poles, poles, np.inf))
    return lower, upper


def _poles(model: Model, index: int) -> tuple[Indices, Program] | None:
    """The states that have poles, if any do, and those as functions of the parameters."""
    phase, states, poles = model.phases[index], [], []
    function = phase.point.function
    y, t, w, p = function.sx_in()
    steps = [(k, op) for k, op in enumerate(phase.point.operations) if op in _DIVISOR]
    if steps and not (
        phase.branches.jumps.any() or phase.schedule.jumps
    ):  # a branch may guard a pole
        nodes, seen = function.instructions_sx(), stack([y, t, w])
        divisors = [nodes[k].dep(_DIVISOR[op]) for k, op in steps]
        for divisor in {each.element_hash(): each for each in divisors}.values():
            if divisor.is_constant() or not ca.is_linear(divisor, seen):
                continue
            involved = np.flatnonzero(ca.which_depends(divisor, seen, 1, False))
            cornered = phase.branches.inputs[
                :, involved
            ].any()  # as in abs(x) / x, which is no pole
            if involved.size == 1 and involved[0] < phase.nx and not cornered:
                x = y[int(involved[0])]
                states.append(involved[0])
                poles.append(-ca.substitute(divisor, x, 0) / ca.jacobian(divisor, x))
    return (np.array(states), Program.of([p], [stack(poles)])) if states else None
