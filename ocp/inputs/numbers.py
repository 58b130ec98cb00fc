"""The one reader of numeric input.

Whatever the container, a masked or missing cell is NaN, labels that are the entries' names decide
the order, a date or a duration needs a `Clock`, and a cell that is no number is shown with its
place. `what` names the input in messages.
"""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from discretize import stack
from ocp.inputs.dates import Clock, Uncountable, is_date, is_duration, is_time
from ocp.wording import capital, listing
from solvers import Array, ModelError

PLAIN = frozenset({float, int, np.float64})
TIME = re.compile(r"\d\d?([-/.])\d\d?\1\d\d|\d:\d\d")
Place = tuple[int, ...]


def read_array(
    data: Any, what: str, names: Sequence[str] = (), clock: Clock | None = None, text: bool = False
) -> Array:
    """A new array of any shape. `names` are those of the entries along its last axis.

    With a `clock` the cells may be times, and one in single precision is read as the decimal
    number that it was rounded from, so that it meets the times which the model spells out.
    With `text` they may spell numbers. In a file's column "1.234" could mean either of two.
    """
    if type(data) in PLAIN:
        return np.array(data, dtype=float)
    reader = _Reader(by_label(data, names, what), what, names, clock)
    if data is None:
        reader.refuse(data, ())
    numbers = reader.floats(reader.data, ())
    if reader.first_text and not text:  # only now, so that text which is no number comes first
        reader.refuse(*reader.first_text, "Convert it first, as with astype(float).")
    return numbers


def read_vector(
    data: Any,
    what: str,
    size: int | None = None,
    names: Sequence[str] = (),
    clock: Clock | None = None,
    text: bool = False,
    gaps: bool = False,
) -> Array:
    """Finite numbers in a row or a column, and NaN if it may have `gaps`. One serves for `size`."""
    if size == 1 and isinstance(data, float) and math.isfinite(data):
        return np.array([data])  # a control loop gives one of these two at each step
    plain = type(data) is np.ndarray and data.shape == (size,) and data.dtype == float
    if plain and math.isfinite(sum(data.tolist())):
        return data.copy()
    data = by_label(data, names, what)
    numbers = read_array(data, what, names, clock, text)
    if numbers.size == 0 or numbers.size != max(numbers.shape, default=1):
        raise ModelError(
            f"{capital(what)} must be a scalar or a vector, not of shape {numbers.shape}."
        )
    require_finite(numbers, data, what, gaps)
    if size is None or numbers.size == size:
        return numbers.ravel()
    if numbers.size != 1:
        raise ModelError(f"{capital(what)} has {numbers.size} entries, but needs {size}.")
    return np.full(size, numbers.item())


def read_entries(data: Any, size: int, what: str, names: Sequence[str] = ()) -> list[Any]:
    """An item of any kind for each entry of a vector, from a sequence or from one item for all."""
    if data is None or type(data) in PLAIN:
        return [data] * size
    data = by_label(data, names, what)
    if isinstance(data, ca.SX):
        data = read_column(data, what).nonzeros()
    elif hasattr(data, "shape") and not isinstance(data, np.generic):
        cells = np.asanyarray(data)
        plain = cells.dtype.kind in "biuf" or np.ma.is_masked(cells)
        data = read_array(cells, what).ravel().tolist() if plain else list(cells.flat)
    if not isinstance(data, list | tuple | range):
        return [data] * size
    if len(data) not in (1, size):
        raise ModelError(f"{capital(what)} has {len(data)} entries, but needs {size}.")
    return list(data) * (size // len(data))


def read_column(
    data: Any, what: str, names: Sequence[str] = (), clock: Clock | None = None
) -> ca.SX:
    """A dense `SX` column, from an expression, numbers, or a sequence of these."""
    if type(data) in PLAIN and not math.isnan(data):
        return ca.SX(float(data))
    data = by_label(data, names, what)
    if isinstance(data, np.ndarray) and data.dtype == object:
        data = data.ravel().tolist()
    if isinstance(data, list | tuple):
        return stack(read_column(each, what, clock=clock) for each in data)
    if not isinstance(data, ca.SX):
        numbers = read_array(
            data, what, clock=clock if is_time(data) or type(data) is str else None
        )
        for place in np.argwhere(np.isnan(numbers)):
            raise ModelError(
                f"{capital(what)} contains NaN or a missing value{place_in(data, tuple(place))}."
            )
        if numbers.ndim > 2:
            raise ModelError(f"{capital(what)} must be a vector, not of shape {numbers.shape}.")
        data = ca.SX(ca.DM(numbers))
    rows, columns = data.shape
    if rows > 1 and columns > 1:
        raise ModelError(f"{capital(what)} must be a scalar or a vector, not {rows} by {columns}.")
    return data if columns == 1 and data.is_dense() else ca.densify(ca.vec(data))


def require_finite(numbers: Array, data: Any, what: str, gaps: bool = False) -> None:
    """Refuse the first cell that is infinite, or NaN unless there may be `gaps`."""
    if (bad := np.isinf(numbers) if gaps else ~np.isfinite(numbers)).any():
        place = tuple(np.argwhere(bad)[0])
        found = "infinity" if np.isinf(numbers[place]) else "NaN or a missing value"
        found += place_in(data, place)
        raise ModelError(f"{capital(what)} must be finite real numbers, but there is {found}.")


def is_pandas(data: Any) -> bool:
    """Whether this is a `Series` or a `DataFrame`, without importing pandas."""
    return hasattr(data, "iloc")


def by_label(data: Any, names: Sequence[str], what: str) -> Any:
    """The labelled parts of a frame, series, dict or record array that `names` ask for, in order.

    Labels that say nothing against the order in which the data stand are ignored.
    """
    if not names or isinstance(data, list | tuple | float | ca.SX):
        return data
    if isinstance(data, Mapping):
        labels = list(data)
    elif is_pandas(data):
        if data.ndim == 2 and set(names).isdisjoint(data.columns) and set(names) == set(data.index):
            data = data.T
        labels = data.axes[-1].tolist()
    else:
        labels = list(getattr(getattr(data, "dtype", None), "names", None) or ())
    matched = [each for each in labels if isinstance(each, str) and each in names]
    if sorted(matched) == sorted(names):
        return [data[a] for a in names] if isinstance(data, Mapping) else data[list(names)]
    given, wanted = ([str(a).strip().casefold() for a in each] for each in (labels, names))
    misplaced = any(a in wanted and wanted[i : i + 1] != [a] for i, a in enumerate(given))
    if isinstance(data, Mapping) or misplaced or (matched and len(labels) != len(names)):
        raise ModelError(
            f"{capital(what)} must have each of the labels {listing(list(map(repr, names)))} once, "
            f"but the labels are {reprlib.repr(labels)}. Rename them, or give a plain array."
        )
    return data


def place_in(data: Any, place: Place) -> str:
    """Where a cell is, by its labels if it has any."""
    if not place:
        return ""
    if is_pandas(data):
        labels = [axis.tolist()[i] for axis, i in zip(data.axes, place, strict=False)]
        texts = [repr(each) if isinstance(each, str) else str(each) for each in labels]
        return " in row " + ", column ".join(texts)
    return f" at index {list(map(int, place))}"


def _cure(cell: Any, in_data: bool) -> str:
    if hasattr(cell, "freqstr"):  # a pandas period or offset
        return "Convert it to a date or a duration, as with to_timestamp or pandas' Timedelta."
    if isinstance(cell, str) and TIME.search(cell):
        return "Parse a time first, as with pandas' to_datetime or to_timedelta."
    cure = "Write a number with a decimal point and no unit, and a missing one as NaN."
    return cure * (isinstance(cell, str) and in_data)


class _Reader:
    """Goes through `data`, as deep as it must to find arrays of numbers."""

    def __init__(self, data: Any, what: str, names: Sequence[str], clock: Clock | None) -> None:
        self.data, self._what, self._names, self._clock = data, what, names, clock
        self.first_text: tuple[str, Place] | None = None

    def floats(self, data: Any, at: Place) -> Array:
        if isinstance(data, list | tuple):
            return self._rows(data, at)
        if isinstance(data, ca.SX | ca.MX):
            if not data.is_constant():
                cure = "Build an expression from the problem's own symbols, which are SX."
                self.refuse(data, at, cure * isinstance(data, ca.MX))
            data = ca.evalf(data)
        if isinstance(data, str) or not (hasattr(data, "__array__") or isinstance(data, Sequence)):
            return np.array(self._cell(data, at))
        if self._clock is not None and is_time(data) and not np.ma.isMaskedArray(data):
            with suppress(Uncountable):  # the cells will say which, and why
                return np.array(self._clock.count(data))
        cells = np.asanyarray(data)
        if cells.dtype.names:
            return self.floats(cells.tolist(), at)
        missing, cells = np.ma.getmask(cells), np.asarray(cells)
        if cells.dtype.kind in "biuf":
            narrow = self._clock is not None and cells.dtype.kind == "f" and cells.itemsize < 8
            numbers = (cells.astype(str) if narrow else cells).astype(float)
        else:
            numbers = np.full(cells.shape, np.nan)
            for place in map(tuple, np.argwhere(~np.broadcast_to(missing, cells.shape))):
                numbers[place] = self._cell(cells[place], at + place)
        return numbers if missing is np.ma.nomask else np.where(missing, np.nan, numbers)

    def _rows(self, rows: Sequence[Any], at: Place) -> Array:
        if PLAIN.issuperset(map(type, rows)):
            return np.array(rows, dtype=float)
        ordered = (by_label(each, self._names, self._what) for each in rows)
        parts = [self.floats(each, (*at, i)) for i, each in enumerate(ordered)]
        if all(each.size == 1 for each in parts) and len({each.ndim for each in parts}) > 1:
            parts = [each.reshape(()) for each in parts]
        for i in (i for i, each in enumerate(parts) if each.shape != parts[0].shape):
            self.refuse(rows[i], (*at, i), "The rows must make a regular shape.")
        return np.array(parts)

    def _cell(self, cell: Any, place: Place) -> float:
        if cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant"):
            return math.nan
        if isinstance(cell, str):
            if not cell.strip():
                return math.nan
            self.first_text = self.first_text or (cell, place)
        try:
            if is_date(cell) or is_duration(cell):
                if self._clock is not None:
                    return float(self._clock.count(cell))
            elif not isinstance(cell, complex | np.complexfloating | ca.SX | ca.MX):
                return float(cell)
        except Uncountable as reason:
            self.refuse(cell, place, str(reason))
        except (TypeError, ValueError, OverflowError):
            pass
        self.refuse(cell, place, _cure(cell, bool(place)))

    def refuse(self, cell: Any, place: Place, advice: str = "") -> NoReturn:
        if is_date(cell) or is_duration(cell):
            found = f"{'dates' if is_date(cell) else 'durations'} such as {cell}"
        elif isinstance(cell, str):
            found = f"text such as {reprlib.repr(str(cell))}"
        else:
            found = reprlib.repr(cell)
        message = f"{self._what} must be real numbers, not {found}{place_in(self.data, place)}."
        raise ModelError(f"{capital(message)} {advice}".rstrip()) from None
