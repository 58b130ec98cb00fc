"""What a plot shows: names and expressions, sampled by the scheme's own interpolant."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from discretize import Kind, Quantity, Track
from ocp.formulas import formula
from ocp.modelling.symbols import column, qualified
from ocp.plots.canvas import drawable
from ocp.results.sampling import Sampler
from solvers import Array, Indices, ModelError

POINTS = 600  # to a phase, at least
SHORT_INTERVAL_POINTS = 8  # so that a thin layer is smooth when zoomed into
MOST_POINTS = 20_000  # beyond this, an interval gets its two ends alone
INSET = 1e-6  # of an interval: its ends are read from inside, so that a jump is drawn upright


@dataclass(frozen=True)
class Piece:
    """A curve over one phase. `values` has a column for each entry; `bounds` is a flat set."""

    t: Array
    values: Array
    bounds: tuple[float, ...] = ()


@dataclass(frozen=True)
class Curve:
    """One name or expression, as pieces by the number of their phase."""

    name: str
    pieces: dict[int, Piece]
    kind: Kind | None = None
    unit: str | None = None
    entries: Sequence[str] = ()

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def size(self) -> int:
        return max(each.values.shape[1] for each in self.pieces.values())


def positions(track: Track) -> tuple[Indices, Array, Array]:
    """Where to draw a phase: intervals, positions from -1 to 1 within them, and times."""
    grid = track.grid
    least = np.clip(MOST_POINTS // grid.intervals, 2, SHORT_INTERVAL_POINTS)
    counts = np.maximum(np.ceil(grid.lengths * POINTS).astype(int), least)
    k = np.repeat(np.arange(grid.intervals), counts)
    share = (np.arange(k.size) - (counts.cumsum() - counts)[k]) / (counts[k] - 1)
    share = share.clip(INSET, 1 - INSET)
    return k, 2 * share - 1, track.time(grid.edges[k] + share * grid.lengths[k])


def piece(t: Array, values: Array, bounds: Sequence[float] = ()) -> Piece:
    return Piece(drawable(t), drawable(values.reshape(t.size, -1)), tuple(sorted(set(bounds))))


def declared(sampler: Sampler) -> list[Curve]:
    """The states, the controls and the algebraic variables. Like names share a curve."""
    found: dict[str, dict[int, Quantity]] = {}
    for kind in (Kind.STATE, Kind.CONTROL, Kind.ALGEBRAIC):
        for index, track in sampler.tracks.items():
            for each in track.quantities:
                if each.kind is kind:
                    found.setdefault(each.name, {})[index] = each
    return [_of_quantities(sampler, each) for each in found.values()]


def curve_of(sampler: Sampler, what: Any) -> Curve:
    """The curve of a name or an expression, over the phases in which it has a value."""
    if isinstance(what, str):
        constants = sampler.constants()
        if what not in constants:
            return _of_quantities(sampler, sampler.find(what, others=constants))
        name, unit, entries = what, constants[what][0].unit, []
    else:
        entries = [formula(each) for each in ca.vertsplit(column(what, "what to plot"))]
        name, unit = ", ".join(entries) if all(entries) and len(entries) < 4 else "expression", None
        for index, track in sampler.tracks.items():
            for each in track.quantities:
                own = [qualified(track.name, label) for label in each.labels]
                if entries == own:
                    sampler.value(what, None)  # refuses a like-named symbol of another problem
                    return _of_quantities(sampler, {index: each})
                unit = each.unit if len(entries) == 1 and entries[0] in own else unit
    pieces = {}
    for index, track in sampler.tracks.items():
        t = positions(track)[2]
        with suppress(ModelError):
            pieces[index] = piece(t, sampler.only(index).value(what, t))
    if not pieces:
        sampler.value(what, sampler.t)  # says what is wrong
    return Curve(name, pieces, None, unit, entries if all(entries) else ())


def _of_quantities(sampler: Sampler, found: dict[int, Quantity]) -> Curve:
    pieces, tracks = {}, sampler.tracks
    for index, each in found.items():
        track = tracks[index]
        k, s, t = positions(track)
        with np.errstate(all="ignore"):
            values = track.inside(k, s)[:, each.span]
        pieces[index] = piece(t, values, [*track.lower[each.span], *track.upper[each.span]])
    first = next(iter(found.values()))
    return Curve(first.name, pieces, first.kind, first.unit)
