"""What `Problem.compile` covers. All else is refused here, before any work is done."""

from __future__ import annotations

from typing import Any

import numpy as np

from discretize import SCHEMES, Grid, Model, mesh_edges, scheme_named
from ocp.solving import steps_of
from solvers import Array, ModelError, require_positive

DEFAULT_INTERVALS = 50
# A node's matrices are dense, and some are on the stack.
WIDEST = 200  # states, controls and variables
MOST_ENTRIES = 50_000_000  # of those matrices over all the nodes, at about 30 bytes each


def compiled_grid(model: Model, method: str, intervals: Any, tol: float) -> Grid:
    """The mesh to compile for."""
    require_positive("tol", tol)
    if len(model.phases) > 1:
        names = ", ".join(repr(each.name) for each in model.phases)
        raise ModelError(f"compile covers one phase, but there are several phases: {names}.")
    schedule, periods = model.phases[0].schedule, None
    if schedule.samples:
        raise ModelError(
            "compile does not cover at and misfit. Use a table of time in an integral."
        )
    if schedule.held.size:
        periods = _periods(model)
    if model.discrete:
        method, (intervals,) = "euler", steps_of(model, intervals).values()
    if intervals is None:
        intervals = DEFAULT_INTERVALS if periods is None else periods
    if not (scheme := scheme_named(method)).holds_control:
        covered = " and ".join(repr(name) for name, each in SCHEMES.items() if each.holds_control)
        raise ModelError(f"compile covers the methods {covered}, but not {method!r}.")
    grid, width = Grid(scheme, mesh_edges(intervals)), model.phases[0].ny + model.nw
    if periods is not None and not (
        periods.size == grid.edges.size and np.allclose(periods, grid.edges, rtol=0, atol=1e-12)
    ):
        raise ModelError("compile covers held controls only if each interval is one period.")
    if width > WIDEST:
        raise ModelError(
            f"compile covers {WIDEST} states, controls and variables, but there are {width}."
        )
    if grid.intervals > (most := MOST_ENTRIES // (width + 4) ** 2):
        raise ModelError(
            f"compile covers {most:,} intervals for a model of this size, not {grid.intervals:,}."
        )
    return grid


def _periods(model: Model) -> Array:
    """The positions at which the periods of the held controls end."""
    schedule = model.phases[0].schedule
    if schedule.changes is None or schedule.clocks is None:
        raise ModelError("compile covers held controls only if t0, tf and hold are numbers.")
    y, _, w, p = (np.zeros(each.numel()) for each in schedule.clocks.function.sx_in())
    t0, tf = model.span(w, p)[0]
    places = np.unique(np.r_[0, 1, ((schedule.changes - t0) / (tf - t0)).clip(0, 1)])
    places = places[np.diff(places, append=2.0) > 1e-9]
    middles = t0 + (places[:-1] + places[1:])[:, None] / 2 * (tf - t0)
    if not np.diff(schedule.clocks(y, middles, w, p)[0], axis=0).all():
        raise ModelError("compile covers held controls only if all have the same periods.")
    return places
