"""Look-up tables: interpolating splines with a stated rule outside the grid.

A table is stored as one polynomial per cell of the grid, with one more cell beyond each end of
each axis that carries the rule. On symbols it becomes

    c, origin = cell(x)                  one call node, piecewise constant
    value = sum_k c[k] (x - origin)^k    ordinary SX arithmetic

so CasADi differentiates the polynomial alone, and derivatives of any order need no further call.
A linear or held table finds its cell as floor(position(x)), which shows the mesh where it bends.

With parameters for values, the polynomials are weights for the n values nearest the cell. That of
value i is column i mod n of a table of n combs, each of which has a 1 at every n-th point.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from discretize import WHOLE, cell_function, gather, stack
from ocp.inputs.dates import Clock, Uncountable, as_datetime, is_date, is_time
from ocp.inputs.numbers import is_pandas, place_in, read_array, require_finite
from ocp.inputs.owners import owner_of
from ocp.modelling.values import times_in
from ocp.table_reads import Description
from solvers import Array, ModelError, unknown

DEGREES = {"cubic": 3, "linear": 1, "hold": 0}
# Each rule keeps this many terms of the spline's Taylor series at the end of the grid.
TERMS_KEPT = {"hold": 1, "linear": 2, "cubic": 4}
# How many values matter to a cell. A cubic's weights fall by 3.7 a point, and never by under 2.
COMBS = {"cubic": 64, "linear": 2, "hold": 1}


def table(
    grid: Any,
    values: Any = None,
    kind: str = "cubic",
    *,
    name: str = "table",
    outside: str | Sequence[str] = "linear",
) -> Table:
    """Make a function from values on a rectangular grid.

    Parameters
    ----------
    grid
        One increasing array, or a sequence of them, one per axis. Spacing may be uneven. An axis
        may hold dates or durations. Without `values`, a pandas `Series` or `DataFrame`, whose index
        is the grid.
    values
        ``values[i, j, ...]`` belongs to the point ``(grid[0][i], grid[1][j], ...)``. With one
        axis there may be a column for each entry of a vector, and the values may be parameters.
    kind
        ``"cubic"`` is the not-a-knot spline: an axis of three points gets a parabola, and one of
        two points a line. ``"linear"`` joins the points. ``"hold"`` is the value at the point at
        or before the argument. In several dimensions each is a tensor product.
    name
        What messages call the table.
    outside
        The rule beyond the ends of the grid, for all axes or one per axis. ``"linear"`` follows
        the tangent at the end, so the slope is continuous. ``"hold"`` keeps the end value, which
        leaves a kink. ``"cubic"`` continues the last polynomial, so the curvature is continuous.
        A held table always keeps its end values.

    Returns
    -------
    Table
        Call it with one argument per axis: symbols, numbers or arrays, elementwise. An argument
        that is NaN or infinite gives NaN.

    Raises
    ------
    ModelError
        If the grid, the values, the kind or the rule is malformed.

    Examples
    --------
    >>> square = table([0, 1, 2, 3], [0, 1, 4, 9], outside="hold")
    >>> round(square(1.5), 9), round(square(7), 9)
    (2.25, 9.0)
    """
    if values is None or isinstance(values, str):
        if not is_pandas(grid):
            raise ModelError("table needs a grid and values, or else a pandas Series or DataFrame.")
        return table(grid.index, grid, values or kind, name=name, outside=outside)
    if not isinstance(name, str) or not name:
        raise ModelError(f"The name of a table must be a non-empty string, not {name!r}.")
    if not isinstance(kind, str) or kind not in DEGREES:
        raise unknown("kind of table", kind, DEGREES)
    axes, clocks = zip(*_checked_axes(grid, name), strict=True)
    rules = _checked_rules(outside, len(axes), name)
    rules = ("hold",) * len(axes) if kind == "hold" else rules
    parameters = _checked_parameters(values, axes, name)
    if parameters is None:
        numbers = _checked_values(values, axes, name)
    else:
        count = min(COMBS[kind], axes[0].size)
        numbers = np.eye(count)[np.arange(axes[0].size) % count]
    is_vector = numbers.ndim > len(axes) if parameters is None else parameters.size2() > 1
    columns = numbers.reshape(*(each.size for each in axes), -1)
    coefficients = _fit(axes, columns, kind, rules)
    return Table(name, kind, axes, rules, is_vector, coefficients, parameters, clocks)


@dataclass(frozen=True, eq=False)
class Table:
    """A spline made by `table`. Call it with one argument per axis."""

    name: str
    kind: str
    grid: tuple[Array, ...] = field(repr=False)
    outside: tuple[str, ...]
    _is_vector: bool = field(repr=False)
    # Indexed [cell on each axis..., column, power on each axis...]. Cell 0 lies below the grid.
    _coefficients: Array = field(repr=False)
    _parameters: ca.SX | None = field(repr=False)
    _clocks: tuple[Clock | None, ...] = field(repr=False)  # of the axes that hold times
    _counted: dict[Any, Table] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, *arguments: Any) -> Any:
        """Read the table elementwise: ``SX`` for symbols or parameters, else a float or an array.

        The entries of a vector are on the last axis; for one symbol, they are a column.
        """
        if len(arguments) != len(self.grid):
            raise ModelError(
                f"Table '{self.name}' takes {len(self.grid)} argument(s), one per axis, "
                f"but got {len(arguments)}."
            )
        what, points = f"An argument of table '{self.name}'", list[Any]()
        for k, (x, clock) in enumerate(zip(arguments, self._clocks, strict=True)):
            if clock is not None and _first_time(x) is None:
                return self._in_count_of(x, k)(*arguments)
            points.append(x if isinstance(x, ca.SX) else read_array(x, what, clock=clock))
        if self._parameters is not None or any(isinstance(x, ca.SX) for x in points):
            return self._on_symbols(points)
        return self._on_numbers(points)

    def _in_count_of(self, x: Any, k: int) -> Table:
        """This table, with the times on axis k counted as in the problem to which x belongs."""
        own, owner = self._clocks[k], owner_of(x) if isinstance(x, ca.SX) else None
        assert own is not None
        holds = f"The grid of table '{self.name}' holds {'dates' if own.origin else 'durations'}"
        if owner is None:
            raise ModelError(f"{holds}. Read it at those, or at a problem's time, such as p.t.")
        try:
            seconds = owner.clock.seconds
            start = replace(owner.clock, unit="s").count(own.origin) if own.origin else 0.0
        except Uncountable as reason:
            raise ModelError(f"{holds}, from {own.text(self.grid[k][0])}. {reason}") from None
        if (key := (k, seconds, start)) not in self._counted:
            grid = (*self.grid[:k], (start + self.grid[k]) / seconds, *self.grid[k + 1 :])
            factors = float(seconds) ** np.arange(self._coefficients.shape[k - len(grid)])
            coefficients = self._coefficients * factors.reshape(-1, *[1] * (len(grid) - 1 - k))
            clocks = (*self._clocks[:k], None, *self._clocks[k + 1 :])
            counted = replace(self, grid=grid, _coefficients=coefficients, _clocks=clocks)
            self._counted[key] = counted
        return self._counted[key]

    def _on_numbers(self, points: list[Array]) -> float | Array:
        self._common_shape([x.shape for x in points])
        cells, offsets = [], []
        for axis, x in zip(self.grid, np.broadcast_arrays(*points), strict=True):
            cells.append(np.searchsorted(self._borders(axis), x, side="right"))
            offsets.append(np.where(np.isfinite(x), x - _origins(axis)[cells[-1]], np.nan))
        powers = range(-len(points), 0)
        local = np.moveaxis(self._coefficients[tuple(cells)], powers, range(len(points)))
        value = _horner(local, [x[..., None] for x in offsets])
        value = value + 0 * np.sum(offsets, axis=0)[..., None]  # a held value must see NaN too
        value = value if self._is_vector else value[..., 0]
        return float(value) if np.ndim(value) == 0 else value

    def _borders(self, axis: Array) -> Array:
        """Where the cells begin. A cubic's upper end belongs to the last cell inside the grid."""
        return (
            np.append(axis[:-1], np.nextafter(axis[-1], np.inf)) if self.kind == "cubic" else axis
        )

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
        values = [self._at(ca.vertcat(*(x[k] for x in matrices))) for k in range(rows * columns)]
        if self._is_vector:
            return values[0] if len(values) == 1 else ca.horzcat(*values).T
        return ca.reshape(stack(values), rows, columns)

    def _at(self, point: ca.SX) -> ca.SX:
        """The column of values at one point."""
        where, shape = point, self._coefficients.shape[len(self.grid) :]
        if self.kind != "cubic":
            where = ca.floor(ca.vertcat(*map(position, self._positions, ca.vertsplit(point))))
        found = ca.floor(self._cell(where, point))
        zeros = 0 if self._parameters is None else self._parameters.size2()
        stops = np.cumsum([0, zeros, math.prod(shape), len(self.grid)]).tolist()
        marks, coefficients, origin, indices = ca.vertsplit(found, [*stops, found.numel()])
        local = np.empty(coefficients.numel(), dtype=object)
        for i, coefficient in enumerate(ca.vertsplit(coefficients)):
            local[i] = coefficient
        offsets = ca.vertsplit(point - origin * (1 / WHOLE))
        columns = ca.vertcat(*(_horner(each, offsets) for each in local.reshape(shape)))
        if self._parameters is not None:  # the marks are zeros, by which `look_up` knows the table
            near = (gather(indices / WHOLE, each) for each in ca.horzsplit(self._parameters))
            columns = marks + ca.vertcat(*(ca.dot(columns, each) for each in near))
        return columns * (1 / WHOLE)

    def _common_shape(self, shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(*shapes)
        except ValueError:
            raise ModelError(
                f"The arguments of table '{self.name}' have shapes {shapes}, which do not match."
            ) from None

    @cached_property
    def _positions(self) -> list[ca.Function]:
        return [position_function(each) for each in self.grid]

    @cached_property
    def _cell(self) -> ca.Function:
        """Gives any marks, the coefficients, the origin, and the indices of any parameters."""
        cells, size = math.prod(a.size + 1 for a in self.grid), self.grid[0].size
        origins = np.meshgrid(*map(_origins, self.grid), indexing="ij")
        parts = [self._coefficients.reshape(cells, -1), np.stack(origins, -1).reshape(cells, -1)]
        count = self._coefficients.shape[len(self.grid)]
        stride = parts[0].shape[1] // count
        if self._parameters is not None:
            first = np.clip(np.arange(cells) - 1 - (count - 1) // 2, 0, size - count)[:, None]
            indices = first + (np.arange(count) - first) % count
            parts, stride = [np.zeros((cells, self._parameters.size2())), *parts, indices], 1
        ends = ([float(axis[end]) for axis in self.grid] for end in (0, -1))
        described = next(ends), next(ends), list(self.outside), stride * self._is_vector
        label = Description(self.name, self.kind, *described, self._sign()).label
        axes = [
            self._borders(a) if self.kind == "cubic" else np.arange(1.0 * a.size) for a in self.grid
        ]
        return cell_function(axes, np.hstack(parts), label)

    def _sign(self) -> int:
        if self.kind == "cubic" or set(self.outside) != {"hold"}:
            return 0
        values = self._coefficients.reshape(*self._coefficients.shape[: -len(self.grid)], -1)[
            ..., 0
        ]
        return 1 if (values >= 0).all() else -int((values <= 0).all())


def position_function(axis: Array) -> ca.Function:
    """For `position`: a cell's origin, its number, the inverse of its width, and its side."""
    cells, inner = np.arange(axis.size + 1), np.clip(np.arange(axis.size + 1), 1, axis.size - 1)
    side = cells - inner  # -1 below the grid and 1 above it
    rows = [_origins(axis), np.maximum(cells - 1, 0), 1 / np.diff(axis)[inner - 1], side]
    return cell_function([axis], np.column_stack(rows))


def position(function: ca.Function, x: ca.SX) -> ca.SX:
    """A rising function of x that maps a grid to 0, 1, 2 and so on, and passes no further whole."""
    origin, number, slope, side = ca.vertsplit(ca.floor(function(x, ca.SX(0, 1))) / WHOLE)
    share = (x - origin) * slope
    return number + share / (1 + side * share)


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


def _fit(axes: tuple[Array, ...], values: Array, kind: str, rules: tuple[str, ...]) -> Array:
    """Taylor coefficients of every cell. Fitting is linear, so the axes are taken in turn."""
    coefficients = values
    for k, (axis, rule) in enumerate(zip(axes, rules, strict=True)):
        taylor = _taylor(axis, np.moveaxis(coefficients, k, 0), min(DEGREES[kind], axis.size - 1))
        taylor[[0, -1], ..., TERMS_KEPT[rule] :] = 0.0
        coefficients = np.moveaxis(taylor, 0, k)
    return np.ascontiguousarray(coefficients)


def _taylor(axis: Array, values: Array, degree: int) -> Array:
    """The spline's series at the origin of each cell, with the powers on a last axis."""
    if degree < 2:
        slopes = (np.diff(values, axis=0).T / np.diff(axis)).T
        cells = np.arange(axis.size + 1) - 1
        terms = [values[cells.clip(0)], slopes[cells.clip(0, axis.size - 2)]]
        return np.stack(terms[: degree + 1], axis=-1)
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    spline = make_interp_spline(axis, values, k=degree)
    terms = [spline(_origins(axis), nu=n) / math.factorial(n) for n in range(degree + 1)]
    return np.stack(terms, axis=-1)


def _first_time(data: Any) -> Any:
    """The first date or duration in an argument, if there is one."""
    if hasattr(data, "dtype") and (is_time(data) or data.dtype == object):
        data = list(np.ravel(data)[:1] if isinstance(data, np.generic | np.ndarray) else data[:1])
    return next(times_in(data), None)


def _checked_axes(grid: Any, name: str) -> list[tuple[Array, Clock | None]]:
    """Each axis, and if it holds times their clock: seconds, from its first date."""
    if getattr(grid, "ndim", 0) == 2 and grid.shape[1] == 1:
        grid = grid.iloc[:, 0] if is_pandas(grid) else grid[:, 0]
    if is_pandas(grid) and grid.ndim == 2:
        raise ModelError(f"The grid of table '{name}' is a frame. Give a list of its axes.")
    is_sequence = isinstance(grid, list | tuple) or getattr(grid, "ndim", 0) > 1
    several = is_sequence and len(grid) > 0 and np.ndim(grid[0]) > 0
    axes = []
    for k, points in enumerate(grid if several else [grid]):
        what = f"Axis {k} of table '{name}'" if several else f"The grid of table '{name}'"
        clock = Clock("s")
        with suppress(Uncountable):  # the reader says what is wrong
            if is_date(first := _first_time(points)):
                clock = Clock("s", as_datetime(first))
        axis = read_array(points, what, clock=clock)
        if axis.ndim != 1 or axis.size < 2:
            raise ModelError(
                f"{what} must be a 1-D array of 2 or more points, not shape {axis.shape}."
            )
        for i in np.flatnonzero(~np.isfinite(axis)):
            raise ModelError(f"{what} holds NaN or infinity{place_in(points, (int(i),))}.")
        if (falls := np.flatnonzero(np.diff(axis) <= 0)).size:
            a, b = (clock.text(x) if clock.origin else x for x in axis[falls[0] : falls[0] + 2])
            naive = clock.origin is not None and clock.origin.tzinfo is None
            cure = " If the clocks went back, give the dates their time zone." * naive
            raise ModelError(f"{what} must increase strictly, but {b} follows {a}.{cure}")
        axes.append((axis, None if first is None else clock))
    return axes


def _checked_values(values: Any, axes: tuple[Array, ...], name: str) -> Array:
    what = f"The values of table '{name}'"
    array = read_array(values, what)
    shape = tuple(axis.size for axis in axes)
    if array.shape != shape and not (array.ndim == 2 and array.size and array.shape[:1] == shape):
        cure = " Transpose them." if array.shape[::-1][: len(shape)] == shape else ""
        raise ModelError(f"{what} have shape {array.shape}, but the grid needs {shape}.{cure}")
    require_finite(array, values, what)
    return array


def _checked_parameters(values: Any, axes: tuple[Array, ...], name: str) -> ca.SX | None:
    """The values as a matrix, if they are symbols."""
    if isinstance(values, list | tuple) and any(isinstance(each, ca.SX) for each in values):
        values = ca.vertcat(*values)
    if not isinstance(values, ca.SX):
        return None
    if len(axes) > 1:
        raise ModelError(f"Table '{name}' may have parameters for values only if it has one axis.")
    if values.size1() != axes[0].size:
        raise ModelError(
            f"Table '{name}' has {values.size1()} values, but the grid needs {axes[0].size}."
        )
    return ca.densify(values)


def _checked_rules(outside: Any, count: int, name: str) -> tuple[str, ...]:
    rules = tuple(outside) if isinstance(outside, list | tuple) else (outside,) * count
    if len(rules) != count or not all(isinstance(r, str) and r in TERMS_KEPT for r in rules):
        raise ModelError(
            f"Table '{name}' got outside={outside!r}; give 'linear', 'hold' or 'cubic', "
            f"once or for each of its {count} axes."
        )
    return rules
