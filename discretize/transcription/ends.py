"""What holds at an end of a phase where the scheme has no control.

Radau has none at the first node, and Euler, RK4 and discrete time have none at the last. The
states there must still meet all that does not need a control.
"""

from __future__ import annotations

import numpy as np

from discretize.model import Kind, Model
from discretize.symbolic import determined
from solvers import Mask


def first_node(model: Model, index: int, sampled: Mask) -> tuple[Mask, Mask, Mask]:
    """Which entries of y are tied to the first polynomial, which are solved from their equations,
    and which path functions are skipped. Samples read the entries `sampled` there.
    """
    phase, used = model.phases[index], model.ends_used[index][0] | sampled
    inputs = phase.path_inputs[:, : phase.ny]
    solved = phase.solvable & (used & phase.solvable).any()
    imposed = phase.equations(solved)
    if phase.following.any():
        rows = _restricting(model, index, used)
        solved = solved | (rows @ inputs & phase.following)
        imposed |= rows
    used = used | imposed @ inputs
    tied = used & ~solved & (phase.kinds != Kind.STATE) & (phase.kinds != Kind.HELD)
    return tied, solved, inputs[:, phase.nx :].any(axis=1) & ~phase.held_path & ~imposed


def last_node(model: Model, index: int) -> tuple[Mask, Mask]:
    """Which entries of y are those of the node before, and which path functions are skipped."""
    phase, used = model.phases[index], model.ends_used[index][1]
    inputs, driven = phase.path_inputs[:, : phase.ny], phase.solvable & ~phase.following
    for each in phase.schedule.samples:
        used = used | each.inputs
    if phase.discrete and (driven & _limited(model, index)).any() and not (driven & used).any():
        driven[:] = False  # their limits belong to a step, and none starts here
    known = np.isin(phase.kinds, [Kind.STATE, Kind.DELAYED])
    borrowed = ~known & ~phase.following & ~driven
    defining = phase.equations(driven) | (phase.equations(phase.following) & phase.unsteered_path)
    if phase.discrete:
        steered = inputs @ (phase.steered & (phase.kinds != Kind.DELAYED))
        return borrowed, (steered | phase.before_end) & ~defining
    moving = inputs @ ~borrowed | phase.path_inputs[:, phase.ny]
    return borrowed, inputs @ borrowed & (phase.equalities | phase.before_end | ~moving) & ~defining


def _restricting(model: Model, index: int, used: Mask) -> Mask:
    """The path functions through which following algebraic variables restrict the start.

    They do so if they are `used` there, if they have more equations than it takes to fix them, as
    in a DAE of index 2, or if they are limited and the start is open. The others are left alone,
    for their equations may be singular there.
    """
    phase = model.phases[index]
    inputs = phase.path_inputs[:, : phase.ny] & phase.following & phase.unsteered_path[:, None]
    linked = inputs @ inputs.T
    while ((wider := linked @ linked) != linked).any():
        linked = wider
    given = [each.slot for each in model.conditions if each.is_equality]
    chosen = ~np.isin(np.r_[phase.slots.initial], given) & (phase.kinds == Kind.STATE)
    is_open = linked @ phase.path_inputs @ np.r_[chosen, False, np.ones(model.nw, dtype=bool)]
    surplus, reached = determined(inputs[phase.equalities])[1], linked @ inputs
    return reached @ (used | surplus) | (reached @ _limited(model, index) & is_open)


def _limited(model: Model, index: int) -> Mask:
    """The entries of y that have a bound, or are in an inequality."""
    phase = model.phases[index]
    bounded = np.isin(np.r_[phase.slots.along], model.slot_of)
    return bounded | ~phase.equalities @ phase.path_inputs[:, : phase.ny]
