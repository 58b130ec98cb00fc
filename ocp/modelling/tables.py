"""Smooth look-up tables: interpolating splines with a stated rule outside the grid.

A table is stored as one polynomial per cell of the grid, with one more cell beyond each end of
each axis that carries the rule. On symbols it becomes

    origin, c = cell(x)                  one call node, piecewise constant
    value = sum_k c[k] (x - origin)^k    ordinary SX arithmetic

so CasADi differentiates the polynomial alone, and derivatives of any order need no further call.
"""

from __future__ import annotations

import json
import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from solvers import Array, ModelError

DEGREE = 3
# Each rule keeps this many terms of the spline's Taylor series at the end of the grid.
TERMS_KEPT = {"hold": 1, "linear": 2, "cubic": DEGREE + 1}
# The name of every cell Function, by which `reads` knows one.
CELL_FUNCTION = "ocp_table_cell"
# CasADi keeps derivative calls even to a Function without differentiable inputs, and gives NaN
# for outputs marked as not differentiable. It does know that floor has no derivative. So the cell
# Function multiplies its results by this power of two and the caller takes their floor, which
# changes no bit of any number between 1e-104 and 1e187 in size.
WHOLE = 2.0**400


def table(
    grid: ArrayLike | Sequence[ArrayLike],
    values: ArrayLike,
    *,
    name: str = "table",
    outside: str | Sequence[str] = "linear",
) -> Table:
    """Make a smooth function from values on a rectangular grid.

    The function is the interpolating not-a-knot cubic spline, a tensor product in several
    dimensions. An axis of three points gets a parabola, and one of two points a line.

    Parameters
    ----------
    grid
        One increasing array, or a sequence of them, one per axis. Spacing may be uneven.
    values
        ``values[i, j, ...]`` belongs to the point ``(grid[0][i], grid[1][j], ...)``.
    name
        What messages call the table.
    outside
        The rule beyond the ends of the grid, for all axes or one per axis. ``"linear"`` follows
        the tangent at the end, so the slope is continuous. ``"hold"`` keeps the end value, which
        leaves a kink. ``"cubic"`` continues the last polynomial, so the curvature is continuous.

    Returns
    -------
    Table
        Call it with one argument per axis: symbols, numbers or arrays, elementwise. An argument
        that is NaN or infinite gives NaN.

    Raises
    ------
    ModelError
        If the grid, the values or the rule is malformed.

    Examples
    --------
    >>> square = table([0, 1, 2, 3], [0, 1, 4, 9], outside="hold")
    >>> round(square(1.5), 9), round(square(7), 9)
    (2.25, 9.0)
    """
    if not isinstance(name, str) or not name:
        raise ModelError(f"The name of a table must be a non-empty string, not {name!r}.")
    axes = _checked_axes(grid, name)
    rules = _checked_rules(outside, len(axes), name)
    return Table(name, axes, rules, _fit(axes, _checked_values(values, axes, name), rules))


@dataclass(frozen=True, eq=False)
class Table:
    """A spline made by `table`. Call it with one argument per axis."""

    name: str
    grid: tuple[Array, ...] = field(repr=False)
    outside: tuple[str, ...]
    # Indexed [cell on each axis..., power on each axis...]. Cell 0 lies below the grid.
    _coefficients: Array = field(repr=False)

    def __call__(self, *arguments: Any) -> Any:
        """Read the table elementwise: ``SX`` for symbols, else a float or an array."""
        if len(arguments) != len(self.grid):
            raise ModelError(
                f"Table '{self.name}' takes {len(self.grid)} argument(s), one per axis, "
                f"but got {len(arguments)}."
            )
        points = [
            x if isinstance(x, ca.SX) else _numbers(x, f"An argument of table '{self.name}'")
            for x in arguments
        ]
        if any(isinstance(x, ca.SX) for x in points):
            return self._on_symbols(points)
        return self._on_numbers(points)

    def _on_numbers(self, points: list[Array]) -> float | Array:
        self._common_shape([x.shape for x in points])
        cells, offsets = [], []
        for axis, x in zip(self.grid, np.broadcast_arrays(*points), strict=True):
            # The upper end belongs to the last cell inside the grid.
            cell = np.searchsorted(axis, x, side="right") - (x == axis[-1])
            cells.append(cell)
            offsets.append(np.where(np.isfinite(x), x - _origins(axis)[cell], np.nan))
        powers = range(-len(points), 0)
        local = np.moveaxis(self._coefficients[tuple(cells)], powers, range(len(points)))
        value = _horner(local, offsets)
        return float(value) if np.ndim(value) == 0 else value

    def _on_symbols(self, points: list[Any]) -> ca.SX:
        if any(isinstance(x, np.ndarray) and x.ndim > 2 for x in points):
            raise ModelError(
                f"Table '{self.name}' cannot mix symbols with arrays of 3 or more axes."
            )
        matrices = [ca.densify(ca.SX(x)) for x in points]
        rows, columns = self._common_shape([x.shape for x in matrices])
        matrices = [
            x
            if x.shape == (rows, columns)
            else ca.repmat(x, rows // x.size1(), columns // x.size2())
            for x in matrices
        ]
        terms = self._coefficients.shape[len(points) :]
        values = ca.SX.zeros(rows, columns)
        for k in range(rows * columns):
            point = ca.vertcat(*(x[k] for x in matrices))
            origin, coefficients = map(ca.floor, self._cell(point))
            local = np.empty(coefficients.numel(), dtype=object)
            for i, coefficient in enumerate(ca.vertsplit(coefficients)):
                local[i] = coefficient
            offsets = ca.vertsplit(point - origin * (1 / WHOLE))
            values[k] = _horner(local.reshape(terms), offsets) * (1 / WHOLE)
        return values

    def _common_shape(self, shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(*shapes)
        except ValueError:
            raise ModelError(
                f"The arguments of table '{self.name}' have shapes {shapes}, which do not match."
            ) from None

    @cached_property
    def _cell(self) -> ca.Function:
        """The Function from a point to the origin and the coefficients of its cell, times WHOLE."""
        point = ca.SX.sym("point", len(self.grid))
        row, origins = 0, []
        for axis, x in zip(self.grid, ca.vertsplit(point), strict=True):
            # fmin and fmax drop NaN, so the indices below are always valid.
            inside = ca.fmin(ca.fmax(x, axis[0]), axis[-1])
            position = _polyline(axis, np.arange(axis.size), "binary")(inside)
            cell = 1 + ca.fmin(ca.floor(position), axis.size - 2) - (x < axis[0]) + (x > axis[-1])
            origin = _fetch(WHOLE * _origins(axis), cell)
            origins.append(ca.if_else(ca.fabs(x) < np.inf, origin, np.nan))
            row = row * (axis.size + 1) + cell
        cell_count = np.prod(self._coefficients.shape[: len(self.grid)])
        coefficients = _fetch(WHOLE * self._coefficients.reshape(cell_count, -1), row)
        return ca.Function(
            CELL_FUNCTION,
            [point],
            [ca.vertcat(*origins), coefficients],
            [_label(self)],
            ["origin", "coefficients"],
            {"never_inline": True, "is_diff_in": [False]},
        )


@dataclass(frozen=True)
class TableRead:
    """One look-up of a table inside a Function.

    Attributes
    ----------
    name
        The table's name.
    lower, upper, outside
        The ends of the grid and the rule beyond them, one entry per axis.
    arguments
        Has the inputs of the Function that was searched, and one output: the column of the
        look-up's arguments, before any rule is applied.
    """

    name: str
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    outside: tuple[str, ...]
    arguments: ca.Function


def reads(function: ca.Function) -> list[TableRead]:
    """Find the table look-ups of an ``SX`` Function, also those in the Functions that it calls.

    A look-up in a branch of ``if_else`` is listed whichever branch is taken. One inside an
    ``MX`` Function that is marked ``never_inline`` cannot be seen.
    """
    has_table = any(called.name() == CELL_FUNCTION for called in function.find_functions())
    if not has_table or not function.is_a("SXFunction"):
        return []
    inputs, nodes = function.sx_in(), function.instructions_sx()

    def of_inputs(point: ca.SX) -> ca.Function:
        return ca.Function("arguments", inputs, [point], function.name_in(), ["table_arguments"])

    found = []
    for k in range(function.n_instructions()):
        if function.instruction_id(k) != ca.OP_CALL:
            continue
        node = nodes[k]
        called = node.which_function()
        passed = ca.vertcat(*(node.dep(i) for i in range(node.n_dep())))
        if called.name() == CELL_FUNCTION:
            name, *per_axis = _described(called)
            lower, upper, outside = map(tuple, per_axis)
            found.append(TableRead(name, lower, upper, outside, of_inputs(passed)))
        for inner in reads(called):
            point = inner.arguments.call(_as_inputs(called, passed))[0]
            found.append(replace(inner, arguments=of_inputs(point)))
    return found


def look_up(node: ca.SX) -> tuple[str, list[ca.SX], float] | None:
    """If a scalar is a table's value times a number: the table's name, the arguments, the number.

    CasADi merges a constant factor with the 1 / WHOLE by which the polynomial is multiplied.
    """
    if not node.is_op(ca.OP_MUL):
        return None
    term, factor = sorted((node.dep(0), node.dep(1)), key=ca.SX.is_constant)
    while term.is_op(ca.OP_ADD):  # down Horner's scheme, to the constant coefficient
        term = term.dep(int(term.dep(0).is_op(ca.OP_MUL)))
    if not (factor.is_constant() and term.is_op(ca.OP_FLOOR) and term.dep(0).is_output()):
        return None
    call = term.dep(0).dep(0)
    if (cell := call.which_function()).name() != CELL_FUNCTION:
        return None
    return _described(cell)[0], [call.dep(i) for i in range(call.n_dep())], float(factor) * WHOLE


def _as_inputs(function: ca.Function, nonzeros: ca.SX) -> list[ca.SX]:
    """Regroup the flat operands of a call node into the inputs of its Function."""
    ends = np.cumsum([0, *(function.nnz_in(i) for i in range(function.n_in()))])
    parts = ca.vertsplit(nonzeros, ends.tolist())
    return [ca.SX(function.sparsity_in(i), part) for i, part in enumerate(parts)]


def _label(source: Table) -> str:
    """Spell what `reads` reports as an identifier: a Function keeps its names when pickled."""
    ends = [[axis[end] for axis in source.grid] for end in (0, -1)]
    return "x" + json.dumps([source.name, *ends, source.outside]).encode().hex()


def _described(cell: ca.Function) -> list[Any]:
    """Read `_label` back."""
    return json.loads(bytes.fromhex(cell.name_in(0)[1:]))


def _polyline(knots: Array, rows: NDArray[Any], lookup: str) -> ca.Function:
    """A linear interpolant. Unlike an MX constant, its data is not copied at every call."""
    data = rows.astype(float).ravel().tolist()
    return ca.interpolant("polyline", "linear", [knots.tolist()], data, {"lookup_mode": [lookup]})


def _fetch(rows: Array, index: ca.SX) -> ca.SX:
    """``rows[index]`` in constant time: a polyline is exact at its knots."""
    return _polyline(np.arange(float(len(rows))), rows, "exact")(index)


def _horner(coefficients: Any, offsets: Sequence[Any]) -> Any:
    """The sum of ``coefficients[i, j, ...] * offsets[0]**i * offsets[1]**j ...``."""
    if not offsets:
        return coefficients
    *lower, value = (_horner(part, offsets[1:]) for part in coefficients)
    for term in reversed(lower):
        value = value * offsets[0] + term
    return value


def _origins(axis: Array) -> Array:
    """Where each cell's polynomial is centred: its left end, or the grid's for the cell below."""
    return np.concatenate([axis[:1], axis])


def _fit(axes: tuple[Array, ...], values: Array, rules: tuple[str, ...]) -> Array:
    """Taylor coefficients of every cell. Fitting is linear, so the axes are taken in turn."""
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    coefficients = values
    for k, (axis, rule) in enumerate(zip(axes, rules, strict=True)):
        degree = min(DEGREE, axis.size - 1)
        spline = make_interp_spline(axis, np.moveaxis(coefficients, k, 0), k=degree)
        taylor = np.stack(
            [spline(_origins(axis), nu=n) / math.factorial(n) for n in range(degree + 1)], axis=-1
        )
        taylor[[0, -1], ..., TERMS_KEPT[rule] :] = 0.0
        coefficients = np.moveaxis(taylor, 0, k)
    return np.ascontiguousarray(coefficients)


def _numbers(data: Any, what: str) -> Array:
    # NumPy would turn a symbol or None into NaN, and drop an imaginary part.
    try:
        array = np.asarray(data)
    except Exception:  # CasADi raises a bare Exception for symbols.
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise ModelError(
            f"{what} must be real numbers of a regular shape, not {reprlib.repr(data)}."
        )
    return array.astype(float)


def _checked_axes(grid: Any, name: str) -> tuple[Array, ...]:
    is_sequence = isinstance(grid, list | tuple) or getattr(grid, "ndim", 0) > 1
    several = is_sequence and len(grid) > 0 and hasattr(grid[0], "__len__")
    axes = []
    for k, points in enumerate(grid if several else [grid]):
        what = f"Axis {k} of table '{name}'" if several else f"The grid of table '{name}'"
        axis = _numbers(points, what)
        if axis.ndim != 1 or axis.size < 2:
            raise ModelError(
                f"{what} must be a 1-D array of 2 or more points, not shape {axis.shape}."
            )
        if not np.isfinite(axis).all():
            raise ModelError(f"{what} holds NaN or infinity.")
        if (falls := np.flatnonzero(np.diff(axis) <= 0)).size:
            i = falls[0]
            raise ModelError(f"{what} must increase strictly, but {axis[i + 1]} follows {axis[i]}.")
        axes.append(axis)
    return tuple(axes)


def _checked_values(values: Any, axes: tuple[Array, ...], name: str) -> Array:
    what = f"The values of table '{name}'"
    array = _numbers(values, what)
    shape = tuple(axis.size for axis in axes)
    if array.shape != shape:
        cure = " Transpose them." if array.shape == shape[::-1] else ""
        raise ModelError(f"{what} have shape {array.shape}, but the grid needs {shape}.{cure}")
    if (bad := np.argwhere(~np.isfinite(array))).size:
        raise ModelError(f"{what} hold NaN or infinity at index {bad[0].tolist()}.")
    return array


def _checked_rules(outside: Any, count: int, name: str) -> tuple[str, ...]:
    rules = tuple(outside) if isinstance(outside, list | tuple) else (outside,) * count
    if len(rules) != count or not all(isinstance(r, str) and r in TERMS_KEPT for r in rules):
        raise ModelError(
            f"Table '{name}' got outside={outside!r}; give 'linear', 'hold' or 'cubic', "
            f"once or for each of its {count} axes."
        )
    return rules
