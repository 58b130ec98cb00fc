"""What `Problem.compile` covers. All else is refused here, before any work is done."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from discretize import SCHEMES, Bridge, Grid, Model, mesh_edges, scheme_named
from ocp.diagnosis import switch_name
from ocp.solving import steps_of
from ocp.wording import listing
from solvers import Array, ModelError, require_positive

DEFAULT_INTERVALS = 50
# A node's matrices are dense, and some are on the stack.
WIDEST = 200  # states, controls and variables
MOST_ENTRIES = 50_000_000  # of those matrices over all the nodes, at about 30 bytes each


def compiled_grid(model: Model, method: str, intervals: Any, substeps: Any, tol: float) -> Grid:
    """The mesh to compile for, before its intervals are cut into substeps."""
    require_positive("tol", tol)
    if isinstance(substeps, bool) or not isinstance(substeps, Integral) or int(substeps) < 1:
        raise ModelError(f"substeps must be a whole number, 1 or more, not {substeps!r}.")
    if len(model.phases) > 1:
        names = ", ".join(repr(each.name) for each in model.phases)
        raise ModelError(f"compile covers one phase, but there are several phases: {names}.")
    schedule = model.phases[0].schedule
    if schedule.jumps:
        raise ModelError("compile does not cover jump.")
    if schedule and (model.span_varies[0] or (schedule.held.size and schedule.changes is None)):
        raise ModelError("compile covers hold, at and misfit only if t0, tf and hold are numbers.")
    if model.discrete:
        method, (intervals,) = "euler", steps_of(model, intervals).values()
        if substeps != 1:
            raise ModelError("In discrete time the steps are the mesh, so leave out substeps.")
    if intervals is None:
        intervals = _periods(model) if schedule.held.size else DEFAULT_INTERVALS
    if (scheme := scheme_named(method)).shares_ends:
        covered = listing([repr(name) for name, each in SCHEMES.items() if not each.shares_ends])
        raise ModelError(f"compile covers the methods {covered}, but not {method!r}.")
    grid, width = Grid(scheme, mesh_edges(intervals)), model.phases[0].ny + model.nw
    refuse_size(width, width * scheme.degrees[0], grid.intervals * int(substeps))
    return grid


def refuse_size(width: int, entries: int, steps: int) -> None:
    """`entries` are all the variables of a node, and `width` those that are left to factor."""
    if width > WIDEST:
        raise ModelError(
            f"compile covers {WIDEST} states, controls and variables, with those that it adds to "
            f"carry values along, but there are {width}."
        )
    if steps > (most := MOST_ENTRIES // (entries + 4) ** 2):
        raise ModelError(f"compile covers {most:,} steps for a model of this size, not {steps:,}.")


def refuse_events(bridge: Bridge) -> None:
    """On a fixed mesh the derivatives miss a jump that moves, and the optimum would be wrong."""
    if bridge.moving_jump is not None:
        name = switch_name(bridge.stages.phase.branches, bridge.moving_jump)
        raise ModelError(
            f"compile does not cover events: {name} makes the model jump at a time that depends "
            "on the solution. Blend the two sides with tanh, or use solve, which follows it."
        )


def _periods(model: Model) -> Array:
    """The positions at which a period of a held control ends, or there is a sample."""
    schedule, (t0, tf) = model.phases[0].schedule, map(float, model.times.expressions[0].elements())
    times = np.r_[t0, tf, schedule.changes, schedule.sample_times]
    places = np.unique(((times - t0) / (tf - t0)).clip(0, 1))
    return places[np.diff(places, append=2.0) > 1e-9]
