"""A solution as a table, for spreadsheets and pandas."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from discretize import Track
from ocp.files.atomic import file_name, replacing
from ocp.results.sampling import Sampler
from solvers import Array, ModelError

FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # with their full-width forms
COMPRESSORS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}  # some builds of Python lack one
ARCHIVES = (".zip", ".zst", ".tar", ".tar.gz", ".tar.bz2", ".tar.xz", ".tgz", ".xlsx", ".xls")


def to_csv(sampler: Sampler, path: str | os.PathLike[str], t: Any = None) -> None:
    """Write UTF-8 with a header row. Numbers read back to the very same doubles."""
    if (name := file_name(path).lower()).endswith(ARCHIVES):
        raise ModelError(
            f"to_csv cannot write {file_name(path)}. It writes plain text, which it compresses if "
            "the name ends in .gz, .bz2 or .xz. For other formats, use to_pandas."
        )
    columns, _ = _table(sampler, t)
    if sampler.clock.origin is not None:
        time = next(iter(columns))
        columns[time] = np.array(sampler.clock.texts(columns[time]))
    texts = [*columns, *(each.name for each in sampler.tracks.values())]
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    encoding = "ascii" if all(each.isascii() for each in texts) else "utf-8-sig"
    rows = zip(*(each.tolist() for each in columns.values()), strict=True)
    # Quotes also keep a spreadsheet that splits at semicolons from splitting a name.
    plain, text = not any(";" in each or "\t" in each for each in texts), io.StringIO(newline="")
    writer = csv.writer(text, quoting=csv.QUOTE_MINIMAL if plain else csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)
    data = text.getvalue().encode(encoding, "backslashreplace")
    module = COMPRESSORS.get(os.path.splitext(name)[1])
    with replacing(path) as stream:
        stream.write(import_module(module).compress(data) if module else data)


def to_pandas(sampler: Sampler, t: Any = None) -> Any:
    """The same table as a `DataFrame`, with the units by column in ``attrs["units"]``."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_pandas needs pandas: pip install pandas. Or use to_csv, which does not."
        ) from error
    columns, units = _table(sampler, t)
    frame = pandas.DataFrame(columns)
    if sampler.clock.origin is not None:
        counts = frame.pop(time := next(iter(columns))).to_numpy()
        clock = replace(sampler.clock, origin=pandas.Timestamp(sampler.clock.origin))
        frame.index = (t if isinstance(t, pandas.DatetimeIndex) else clock.dates(counts)).rename(
            time
        )
        del units[time]
    frame.attrs["units"] = units
    return frame


def _table(sampler: Sampler, t: Any) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The time, the phase if there are several, and each entry of each name; NaN where absent."""
    entries: dict[tuple[str, str], str | None] = {}
    for track in sampler.tracks.values():
        entries |= {(q.name, label): q.unit for q in track.shown for label in q.labels}
    places = {key: place for place, key in enumerate(entries, 1)}

    def rows(index: int, track: Track, tau: Array | None) -> Array:
        y = track.readings if tau is None else track.at(tau)
        wide = np.full((y.shape[0], 1 + len(places)), np.nan)
        wide[:, 0] = index
        for q in track.shown:
            wide[:, [places[q.name, label] for label in q.labels]] = y[:, q.span]
        return wide

    # Where phases overlap, the table says from which of them a row is.
    values = sampler.over(
        {i: partial(rows, i, a) for i, a in sampler.tracks.items()}, t, any_phase=True
    )
    values = values.reshape(-1, 1 + len(places))
    # The user's names come first, so that it is our own columns that give way in a clash.
    independent = sampler.record.independent
    *labels, time, phase = _distinct([*(label for _, label in entries), independent.name, "phase"])
    columns = {time: sampler.t if t is None else sampler.times(t).ravel()}
    if len(sampler.tracks) > 1:
        names = np.array([each.name for each in sampler.record.trajectory.tracks], dtype=object)
        columns[phase] = names[values[:, 0].astype(int)]
    columns |= dict(zip(labels, values[:, 1:].T, strict=True))
    units = zip([time, *labels], [independent.unit, *entries.values()], strict=True)
    return columns, {label: unit for label, unit in units if unit}


def _distinct(names: Iterable[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def _cell(value: str | float) -> str | float:
    if not isinstance(value, str):
        return "" if math.isnan(value) else value
    # An apostrophe tells a spreadsheet that this is text. Doubling a real one keeps names apart.
    risky = value.lstrip().startswith((*FORMULA_STARTS, "'")) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value
