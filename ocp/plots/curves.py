"""What a plot shows: names and expressions, sampled by the scheme's own interpolant."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from discretize import Kind, Quantity, Track
from ocp.formulas import formula
from ocp.inputs.numbers import read_column
from ocp.modelling.rewriting.soft import VIOLATIONS
from ocp.modelling.symbols import qualified
from ocp.plots.canvas import abscissa, drawable, with_unit
from ocp.results.sampling import Sampler
from solvers import Array, Indices, ModelError

POINTS = 600  # to a phase, at least
SHORT_INTERVAL_POINTS = 8  # so that a thin layer is smooth when zoomed into
MOST_POINTS = 20_000  # beyond this, an interval gets its two ends alone
MOST_LISTED = 4  # entries or symbols, in the label of an expression
INSET = 1e-6  # of an interval: its ends are read from inside, so that a jump is drawn upright


@dataclass(frozen=True)
class Piece:
    """A curve over one phase. `values` and `bounds`, lower over upper, have a column an entry.

    `measured` holds entries' numbers, each with the `Series.data` of that entry. `limits` holds
    them too, each with the values of a limit that may vary.
    """

    t: Array
    values: Array
    bounds: Array
    measured: tuple[tuple[int, Array], ...] = ()
    limits: tuple[tuple[int, Array], ...] = ()


@dataclass(frozen=True)
class Curve:
    """One name or expression, as pieces by the number of their phase.

    Attributes
    ----------
    entries
        What its entries are called, if that is not just ``name[i]``.
    apart
        Whether each entry deserves a panel of its own.
    """

    name: str
    pieces: dict[int, Piece]
    kind: Kind | None = None
    unit: str | None = None
    entries: Sequence[str] = ()
    apart: bool = False

    @property
    def label(self) -> str:
        return with_unit(self.name, self.unit)

    @property
    def size(self) -> int:
        return max(each.values.shape[1] for each in self.pieces.values())

    def scalars(self) -> list[Curve]:
        """A curve for each entry."""
        if self.size == 1:
            return [self]
        names = self.entries or [f"{self.name}[{i}]" for i in range(self.size)]
        return [Curve(a, self._entry(i), self.kind, self.unit) for i, a in enumerate(names)]

    def placed(self, sampler: Sampler) -> Curve:
        """With its times as places on the horizontal axis."""

        def moved(piece: Piece) -> Piece:
            data = [(j, np.c_[abscissa(sampler, a[:, 0]), a[:, 1:]]) for j, a in piece.measured]
            return replace(piece, t=abscissa(sampler, piece.t), measured=tuple(data))

        return replace(self, pieces={index: moved(each) for index, each in self.pieces.items()})

    def _entry(self, i: int) -> dict[int, Piece]:
        return {
            index: Piece(
                each.t,
                each.values[:, [i]],
                each.bounds[:, [i]],
                tuple((0, a) for j, a in each.measured if j == i),
                tuple((0, a) for j, a in each.limits if j == i),
            )
            for index, each in self.pieces.items()
            if i < each.values.shape[1]
        }


def positions(track: Track) -> tuple[Indices, Array, Array]:
    """Where to draw a phase: intervals, positions from -1 to 1 within them, and times."""
    grid = track.grid
    least = np.clip(MOST_POINTS // grid.intervals, 2, SHORT_INTERVAL_POINTS)
    counts = np.maximum(np.ceil(grid.lengths * POINTS).astype(int), least)
    k = np.repeat(np.arange(grid.intervals), counts)
    share = (np.arange(k.size) - (counts.cumsum() - counts)[k]) / (counts[k] - 1)
    share = share.clip(INSET, 1 - INSET)
    return k, 2 * share - 1, track.time(grid.edges[k] + share * grid.lengths[k])


def piece(t: Array, values: Array, bounds: Array | None = None) -> Piece:
    values = drawable(values.reshape(t.size, -1))
    return Piece(drawable(t), values, values[:0] if bounds is None else bounds)


def _measured(sampler: Sampler, index: int, labels: Sequence[str], bare: Piece) -> Piece:
    """Add the measurements of what has these labels."""
    series = [each for each in sampler.record.measurements if each.phase == index]
    found = [(labels.index(each.label), each.data) for each in series if each.label in labels]
    return replace(bare, measured=tuple(found))


def outputs(sampler: Sampler) -> list[Curve]:
    """What has been measured, other than the states and controls themselves."""
    found: dict[str, dict[int, Piece]] = {}
    for each in sampler.record.measurements:
        if (track := sampler.tracks.get(each.phase)) is None:
            continue
        if all(each.label != qualified(track.name, a) for q in track.shown for a in q.labels):
            own = _measured(sampler, each.phase, [each.label], piece(*each.curve.T))
            name = each.label.replace(f"{track.name}.", "") if track.name else each.label
            found.setdefault(name, {})[each.phase] = own
    return [Curve(name, pieces) for name, pieces in found.items()]


def declared(
    sampler: Sampler, kinds: Sequence[Kind] = (Kind.STATE, Kind.CONTROL, Kind.ALGEBRAIC)
) -> list[Curve]:
    """The states, the controls and the algebraic variables. Like names share a curve."""
    found: dict[str, dict[int, Quantity]] = {}
    for kind in kinds:
        for index, track in sampler.tracks.items():
            for each in track.shown:
                if each.kind is kind:
                    found.setdefault(each.name, {})[index] = each
    return [_of_quantities(sampler, each) for each in found.values()]


def chosen(sampler: Sampler, what: Iterable[Any]) -> list[Curve]:
    """The curves of names, expressions, lists of them, and dicts of them by label."""
    curves = []
    for each in what:
        if isinstance(each, Mapping):
            curves += [_labelled(curve_of(sampler, a), str(label)) for label, a in each.items()]
        elif isinstance(each, list | tuple):
            curves += chosen(sampler, each)
        else:
            curves.append(curve_of(sampler, each))
    return curves


def _labelled(curve: Curve, label: str) -> Curve:
    return replace(curve, name=label, unit=None, apart=False)


def curve_of(sampler: Sampler, what: Any) -> Curve:
    """The curve of a name or an expression, over the phases in which it has a value."""
    if isinstance(what, str):
        constants = sampler.constants()
        if what not in constants:
            return _of_quantities(sampler, sampler.find(what, others=constants))
        name, unit, entries = what, constants[what][0].unit, constants[what][0].labels
    else:
        what = read_column(what, "what to plot")
        entries = [formula(each) for each in ca.vertsplit(what)]
        name, unit = ", ".join(entries), None
        if not all(entries) or len(entries) > MOST_LISTED:
            symbols = list(dict.fromkeys(each.name().partition("[")[0] for each in ca.symvar(what)))
            name = f"f({', '.join(symbols[:MOST_LISTED] + ['...'] * (len(symbols) > MOST_LISTED))})"
        for index, track in sampler.tracks.items():
            for each in track.shown:
                own = [qualified(track.name, label) for label in each.labels]
                if entries == own:
                    sampler.value(what, None)  # refuses a like-named symbol of another problem
                    return _of_quantities(sampler, {index: each})
                unit = each.unit if len(entries) == 1 and entries[0] in own else unit
    pieces = {}
    for index, track in sampler.tracks.items():
        t = positions(track)[2]
        with suppress(ModelError):
            bare = piece(t, sampler.only(index).value(what, t))
            pieces[index] = _measured(sampler, index, entries, bare)
    if not pieces:
        sampler.value(what, None)  # says what is wrong
    return Curve(name, pieces, None, unit, entries if all(entries) else ())


def _limits(
    sampler: Sampler, index: int, quantity: Quantity, y: Array, t: Array
) -> tuple[tuple[int, Array], ...]:
    """The path inequalities, soft ones too, that are linear in one entry and involve no other."""
    if (attempt := sampler.record.attempt) is None:
        return ()
    phase, trajectory = attempt.layout.model.phases[index], sampler.record.trajectory
    inputs, y = phase.path_inputs[:, : phase.ny].copy(), y.copy()
    for each in (a for a in phase.quantities if a.hidden and a.name.startswith(VIOLATIONS)):
        inputs[:, each.span], y[:, each.span] = False, 0.0
    alone = (inputs.sum(axis=1) == 1) & inputs[:, quantity.span].any(axis=1) & ~phase.equalities
    if not alone.any():
        return ()

    def path(value: float) -> Array:
        y[:, quantity.span] = value
        return phase.point(y, t[:, None], trajectory.w, trajectory.p)[2]

    start, found = path(0.0), []
    slope = path(1.0) - start
    linear = np.isclose((path(-3.0) - start) / -3, slope, atol=0).all(axis=0)
    for row in np.flatnonzero(alone & linear):
        for side in attempt.limits.of(phase.slots.path):
            limit = drawable((side[row] - start[:, row]) / slope[:, row])
            found.append((int(inputs[row, quantity.span].argmax()), limit))
    return tuple(each for each in found if np.isfinite(each[1]).any())


def _of_quantities(sampler: Sampler, found: dict[int, Quantity]) -> Curve:
    pieces, tracks = {}, sampler.tracks
    for index, each in found.items():
        track = tracks[index]
        k, s, t = positions(track)
        with np.errstate(all="ignore"):
            y = track.inside(k, s)
            limits = _limits(sampler, index, each, y, t)
        own = piece(t, y[:, each.span], np.array([track.lower, track.upper])[:, each.span])
        own = replace(own, limits=limits)
        labels = [qualified(track.name, label) for label in each.labels]
        pieces[index] = _measured(sampler, index, labels, own)
    widest = max(found.values(), key=lambda each: each.size)
    named = widest.labels != [f"{widest.name}[{i}]" for i in range(widest.size)]
    return Curve(widest.name, pieces, widest.kind, widest.unit, widest.labels, named)
