"""Two look-ups that are plain CasADi call nodes, and that NumPy can do for many points at once.

    cell      the row of constants that belongs to a point's cell in a rectangular grid
    gather    some entries of a vector of parameters

Both are piecewise constant. CasADi keeps derivative calls even to a Function without
differentiable inputs, and gives NaN for outputs marked as not differentiable. It does know that
floor has no derivative. So both multiply their results by `WHOLE`, and the caller takes the floor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.symbolic import listing
from solvers import Array, Indices

CELL, GATHER = "ocp_table_cell", "ocp_gather"  # the names by which the two are known
WHOLE = 2.0**400  # with it, floor changes no bit of any number between 1e-104 and 1e187 in size
KEPT_TABLES = 16


def cell_function(axes: Sequence[Array], rows: Array, label: str = "none") -> ca.Function:
    """(point, notes) -> WHOLE * rows[cell], or NaN if the point is not finite.

    An axis of n points has n + 1 cells, each closed on the left. The notes are not used: under
    the name `label`, they and it say to anyone who reads the graph what is being looked up.
    """
    point = ca.SX.sym("point", len(axes))
    notes, row = ca.SX.sym("notes", len(axes) * (label != "none")), 0
    for k, (axis, x) in enumerate(zip(axes, ca.vertsplit(point), strict=True)):
        inside = ca.fmin(ca.fmax(x, axis[0]), axis[-1])  # drops NaN, so the indices are valid
        below = ca.floor(_polyline("position", axis, np.arange(axis.size), "binary")(inside))
        row = row * (axis.size + 1) + below + (x >= _fetcher(f"axis{k}", axis)(below))
    found = _fetcher("rows", WHOLE * rows)(row) + ca.if_else(ca.norm_1(point) < np.inf, 0, np.nan)
    sizes = "_".join(["sizes", *(str(each.size) for each in axes)])
    options = {"never_inline": True, "is_diff_in": [False, False]}
    return ca.Function(CELL, [point, notes], [found], ["point", label], [sizes], options)


def _polyline(name: str, knots: Array, rows: Array | Indices, lookup: str) -> ca.Function:
    """A linear interpolant. Unlike an MX constant, its data is not copied at every call."""
    data = rows.astype(float).ravel().tolist()
    return ca.interpolant(name, "linear", [knots.tolist()], data, {"lookup_mode": [lookup]})


def _fetcher(name: str, rows: Array) -> ca.Function:
    """index -> rows[index], in constant time: a polyline is exact at its knots."""
    return _polyline(name, np.arange(float(len(rows))), rows, "exact")


def gather(indices: ca.SX, values: ca.SX) -> ca.SX:
    """`values[indices]`. It has no derivative by the values, so they must be parameters."""
    at, source = ca.MX.sym("indices", indices.numel()), ca.MX.sym("values", values.numel())
    found = WHOLE * source.nz[ca.fmin(ca.fmax(at, 0), values.numel() - 1)]
    options = {"never_inline": True, "is_diff_in": [False, False]}
    return ca.floor(ca.Function(GATHER, [at, source], [found], options)(indices, values)) / WHOLE


def gathered(expressions: ca.SX) -> list[ca.SX]:
    """The vectors from which some expressions gather."""
    function = listing(expressions)
    if all(each.name() != GATHER for each in function.find_functions(0)):
        return []
    listed, found = function.instructions_sx(), []
    for k in range(function.n_instructions()):
        if function.instruction_id(k) == ca.OP_CALL:
            node = listed[k]
            if (called := node.which_function()).name() == GATHER:
                found.append(ca.vertcat(*map(node.dep, range(called.nnz_in(0), node.n_dep()))))
    return found


class Cells(NamedTuple):
    """The numbers inside a `cell_function`: its axes, and the columns of its rows."""

    axes: list[Array]
    columns: Array

    def fill(self, point: Sequence[Array], results: Sequence[tuple[int, Array]]) -> None:
        """Write some of the columns, for a point whose coordinates are arrays."""
        shape, cell, finite = results[0][1].shape, np.zeros(1, np.intp), np.ones(1, bool)
        for axis, x in zip(self.axes, point, strict=False):
            cell = cell * (axis.size + 1) + axis.searchsorted(x, "right")
            finite = finite & np.isfinite(x)
        cell = cell if cell.shape == shape else np.broadcast_to(cell, shape)
        undefined = not finite.all()
        for column, out in results:
            self.columns[column].take(cell, out=out, mode="clip")
            if undefined:
                out[:] = np.where(finite, out, np.nan)


@dataclass(frozen=True)
class Known:
    """A function as the key of a cache."""

    address: int
    function: ca.Function = field(compare=False)


def cells_of(function: ca.Function) -> Cells:
    """Read the numbers back. Only the Function itself lasts through copying and pickling."""
    return _read_back(Known(hash(function), function))


@lru_cache(maxsize=KEPT_TABLES)
def _read_back(known: Known) -> Cells:
    inner = {each.name(): each for each in known.function.find_functions()}
    sizes = [int(each) for each in known.function.name_out(0).split("_")[1:]]

    def columns(name: str, count: int) -> Array:
        return np.ascontiguousarray(inner[name](np.arange(float(count))[None]).full())

    axes = [columns(f"axis{k}", size)[0] for k, size in enumerate(sizes)]
    return Cells(axes, columns("rows", int(np.prod(np.add(sizes, 1)))))
