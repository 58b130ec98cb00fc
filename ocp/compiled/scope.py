"""What `Problem.compile` covers. All else is refused here, before any work is done."""

from __future__ import annotations

from typing import Any

from discretize import SCHEMES, Grid, Model, mesh_edges, scheme_named
from solvers import ModelError, require_positive

# A node's matrices are dense, and some are on the stack.
WIDEST = 200  # states, controls and variables
MOST_ENTRIES = 50_000_000  # of those matrices over all the nodes, at about 30 bytes each


def compiled_grid(model: Model, method: str, intervals: Any, tol: float) -> Grid:
    """The mesh to compile for."""
    require_positive("tol", tol)
    if len(model.phases) > 1:
        names = ", ".join(repr(each.name) for each in model.phases)
        raise ModelError(f"compile covers one phase, but there are several phases: {names}.")
    if not (scheme := scheme_named(method)).holds_control:
        covered = " and ".join(repr(name) for name, each in SCHEMES.items() if each.holds_control)
        raise ModelError(f"compile covers the methods {covered}, but not {method!r}.")
    grid, width = Grid(scheme, mesh_edges(intervals)), model.phases[0].ny + model.nw
    if width > WIDEST:
        raise ModelError(
            f"compile covers {WIDEST} states, controls and variables, but there are {width}."
        )
    if grid.intervals > (most := MOST_ENTRIES // (width + 4) ** 2):
        raise ModelError(
            f"compile covers {most:,} intervals for a model of this size, not {grid.intervals:,}."
        )
    return grid
