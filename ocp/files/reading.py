"""Rebuild the record of a solve from a file, without its model."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from importlib import import_module
from zoneinfo import ZoneInfo

import numpy as np

from discretize import (
    MOST_INTERVALS,
    SCHEMES,
    Expected,
    Forces,
    Grid,
    Kind,
    Multipliers,
    Piecewise,
    Quantity,
    Scheme,
    Seed,
    Track,
    Trajectory,
)
from ocp.files.archive import Archive, Fields, Unreadable, damaged
from ocp.files.atomic import file_name
from ocp.inputs.dates import Clock, Uncountable
from ocp.modelling.symbols import Independent
from ocp.results.fit import Series
from ocp.results.record import MeshRecord
from ocp.results.switches import Switch
from solvers import Array, ModelError, Status

VARYING = (Kind.STATE, Kind.CONTROL, Kind.ALGEBRAIC)  # in the order of the columns
STATIC = (Kind.VARIABLE, Kind.TIME, Kind.INTEGRAL, Kind.END)
HIGHEST_DEGREE = 20
LARGEST_VALUE = 1e150  # in a success; its square is still finite
ROUND_OFF = 1e-14  # of a position in [0, 1]
MISMATCH = 1e-3  # relative: between things that should agree, far above any solver's tolerance


@dataclass(frozen=True)
class StoredTrack(Track):
    """A track with the interpolant that it was saved with, however the schemes have changed."""

    stored: Piecewise

    @property
    def curve(self) -> Piecewise:
        return self.stored


@dataclass(frozen=True)
class Loaded:
    """The `Record` of a file."""

    name: str | None
    independent: Independent
    status: Status
    message: str
    sign: float
    objective: float
    iterations: int
    seconds: dict[str, float]
    error: float
    errors: dict[str, float]
    worst: str
    history: tuple[MeshRecord, ...]
    trajectory: Trajectory
    multipliers: Multipliers
    seed: Seed
    switches: tuple[Switch, ...]
    discrete: bool
    measurements: tuple[Series, ...]
    covariance: Array | None
    bound: float | None
    attempt: None = None
    cautions: tuple[str, ...] = ()


def read(path: str | os.PathLike[str]) -> Loaded:
    """The record in a file. Whatever is wrong with the file is a `ModelError`."""
    name = file_name(path)
    try:
        with open(name, "rb") as stream, np.errstate(all="ignore"):
            return _Reader(Archive(stream)).record()
    except OSError as error:
        raise ModelError(f"Cannot read {name}: {error.strerror}.") from None
    except Unreadable as reason:
        raise ModelError(f"The file {name} {reason}.") from reason.__cause__


class _Reader:
    """Every version: each is the next without some optional entries.

    The last iterate of a failed solve may hold any values, a success only finite ones.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive, self._header = archive, archive.header
        self._status = _status(archive.header)

    def record(self) -> Loaded:
        header, phases = self._header, self._header.objects("phases", 1)
        scheme = SCHEMES[header.choice("method", SCHEMES)]
        statics = _quantities(header.objects("statics"), STATIC)
        parameters = _quantities(header.objects("parameters"), (Kind.PARAMETER,))
        w = self._values("statics", _width(statics))
        p = self._archive.array("parameters", _width(parameters))
        self._checked("parameters", p[~np.isnan(p)])  # NaN is a measurement that is missing
        tracks = tuple(self._track(f"phase{i}", a, scheme) for i, a in enumerate(phases))
        _require_distinct([each.name for each in tracks])
        declared = [
            q.name for q in (*statics, *parameters) if q.kind in (Kind.VARIABLE, Kind.PARAMETER)
        ]
        for track in tracks:
            _require_distinct([*declared, *(each.name for each in track.quantities)])
        trajectory = Trajectory(tracks, statics, w, parameters, p)
        multipliers = Multipliers(
            tuple(self._forces(f"phase{i}", each) for i, each in enumerate(tracks)),
            self._values("multipliers/statics", w.size),
            self._values("multipliers/integrals", _width(statics, Kind.INTEGRAL)),
            self._values("multipliers/points", None),
        )
        usable = multipliers if self._status.success else None
        seconds = Fields(header.entries.get("seconds"), "'seconds'")
        meshes, fitted = header.objects("history", 1), _width(statics, Kind.VARIABLE)
        measured = header.objects("measurements") if "measurements" in header.entries else []
        return Loaded(
            header.optional_text("name"),
            _independent(header),
            self._status,
            header.text("message"),
            1.0 if header.choice("sense", ("minimize", "maximize")) == "minimize" else -1.0,
            self._number(header, "objective"),
            header.count("iterations"),
            {name: _seconds(seconds, name) for name in seconds.entries},
            _error(header),
            _parts(header),
            header.optional_text("worst") or "",
            tuple(self._mesh(f"history{k}", a, len(tracks)) for k, a in enumerate(meshes)),
            trajectory,
            multipliers,
            Seed(trajectory, usable, self._expected(trajectory)),
            tuple(map(_switch, header.objects("switches") if "switches" in header.entries else [])),
            header.flag("discrete"),
            tuple(self._series(f"measurements{k}", a, len(tracks)) for k, a in enumerate(measured)),
            self._archive.array("covariance", fitted, fitted)
            if "covariance" in self._archive
            else None,
            header.number("bound") if "bound" in header.entries else None,
        )

    def _series(self, at: str, series: Fields, phases: int) -> Series:
        data, curve = (
            self._archive.array(f"{at}/data", None, 3),
            self._archive.array(f"{at}/curve", None, 2),
        )
        if (phase := series.count("phase")) >= phases or not len(curve):
            raise damaged(f"{at} has no phase or no curve")
        if not (np.abs(data[:, :2]) <= LARGEST_VALUE).all():
            raise damaged(f"{at} holds NaN or infinity")
        return Series(phase, series.text("label"), data, curve)

    def _checked(self, name: str, values: Array) -> Array:
        if self._status.success and not (np.abs(values) <= LARGEST_VALUE).all():
            raise damaged(f"{name!r} holds NaN or infinity, although the solve succeeded")
        return values

    def _values(self, name: str, *shape: int | None) -> Array:
        return self._checked(name, self._archive.array(name, *shape))

    def _number(self, fields: Fields, key: str) -> float:
        return float(self._checked(key, np.array(fields.number(key))))

    def _track(self, at: str, phase: Fields, scheme: Scheme) -> Track:
        quantities = _quantities(phase.objects("quantities", 1), VARYING)
        order = [VARYING.index(each.alias or each.kind) for each in quantities]
        if order != sorted(order):
            raise damaged(f"the quantities of {at} are out of order")
        grid, ny, nx = self._grid(at, scheme), _width(quantities), _width(quantities, Kind.STATE)
        t0, tf = self._number(phase, "t0"), self._number(phase, "tf")
        values = self._values(f"{at}/values", grid.size, ny)
        lower, upper = self._archive.array(f"{at}/bounds", 2, ny)
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise damaged(f"the bounds of {at} leave no room")
        closed_right = phase.choice("closed", ("left", "right")) == "right"
        curve = self._curve(f"{at}/curve", grid, ny, closed_right)
        if self._status.success:
            if t0 - tf > MISMATCH * max(1.0, abs(t0)):
                raise damaged(f"{at} ends before it starts")
            sizes = np.maximum(np.abs(values).max(0), np.abs(curve.coefficients).max((0, 1)))
            if (_misses(curve, grid, values, nx) > MISMATCH * sizes).any():
                raise damaged(f"the curve of {at} misses its values")
        slopes, name = partial(np.zeros, (grid.intervals, 0, nx)), phase.text("name")
        return StoredTrack(name, quantities, grid, t0, tf, values, slopes, lower, upper, curve)

    def _grid(self, at: str, scheme: Scheme) -> Grid:
        edges, nodes = (self._archive.array(f"{at}/{name}", None) for name in ("edges", "nodes"))
        for each in (edges, nodes):
            if each.size < 2 or each[0] != 0 or each[-1] != 1 or not (np.diff(each) >= 0).all():
                raise damaged(f"the mesh of {at} does not rise from 0 to 1")
        if edges.size - 1 > MOST_INTERVALS:
            raise damaged(f"{at} has more than {MOST_INTERVALS:,} intervals")
        degrees = np.diff(nodes.searchsorted(edges))
        if all(
            1 <= each <= HIGHEST_DEGREE and scheme.element(each).nodes.size == each + 1
            for each in np.unique(degrees).tolist()
        ):
            grid = Grid(scheme, edges, degrees)
            if grid.size == nodes.size and np.abs(grid.tau - nodes).max() <= ROUND_OFF:
                return grid
        raise damaged(f"the nodes of {at} are not those of the method {scheme.name!r}")

    def _curve(self, name: str, grid: Grid, width: int, closed_right: bool) -> Piecewise:
        coefficients = self._values(name, None, grid.intervals, width)
        if not 1 <= coefficients.shape[0] <= HIGHEST_DEGREE + 1:
            raise damaged(f"{name!r} has polynomials of {coefficients.shape[0]} terms")
        return Piecewise(grid.edges, coefficients, closed_right)

    def _forces(self, at: str, track: Track) -> Forces:
        size, ny = track.values.shape
        along = self._values(f"multipliers/{at}/along", size, None)
        if along.shape[1] < ny:
            raise damaged(f"{at} has too few multipliers")
        costates = self._curve(f"{at}/costates", track.grid, track.nx, track.curve.closed_right)
        return Forces(costates, along, self._values(f"multipliers/{at}/ends", 2, ny))

    def _expected(self, trajectory: Trajectory) -> Expected | None:
        if "sizes/statics" not in self._archive:
            return None
        w = self._archive.array("sizes/statics", trajectory.w.size)
        y = [
            self._archive.array(f"sizes/phase{i}", track.values.shape[1])
            for i, track in enumerate(trajectory.tracks)
        ]
        sizes = np.concatenate([w, *y])
        usable = ((sizes >= 1 / LARGEST_VALUE) & (sizes <= LARGEST_VALUE)).all()
        return Expected(y, w) if usable else None  # a solve can infer them again

    def _mesh(self, at: str, mesh: Fields, phases: int) -> MeshRecord:
        edges = tuple(self._archive.array(f"{at}/phase{i}/edges", None) for i in range(phases))
        if min(each.size for each in edges) < 2:
            raise damaged(f"{at} has a phase without intervals")
        errors = tuple(
            self._archive.array(f"{at}/phase{i}/errors", each.size - 1)
            for i, each in enumerate(edges)
        )
        if any((each < 0).any() for each in errors):
            raise damaged(f"{at} has a negative error")
        return MeshRecord(
            sum(each.size for each in errors),
            mesh.count("nodes", 2),
            mesh.count("iterations"),
            mesh.number("objective"),
            _error(mesh),
            _seconds(mesh, "seconds"),
            _status(mesh),
            edges,
            errors,
        )


def _misses(curve: Piecewise, grid: Grid, values: Array, nx: int) -> Array:
    """How far each column's curve is from its values. A control's counts only at the stages."""
    misses = np.zeros(values.shape[1])
    for element, intervals, nodes in grid.groups:
        for j, position in enumerate(element.nodes):
            found = curve.inside(intervals, np.full(intervals.size, 2 * position - 1))
            width = values.shape[1] if j in range(element.nodes.size)[element.stages] else nx
            gaps = np.abs(found - values[nodes[:, j]])[~grid.is_upright[intervals]].max(
                0, initial=0
            )
            misses[:width] = np.maximum(misses, gaps)[:width]
    return misses


def _independent(header: Fields) -> Independent:
    name, unit = header.optional_text("t_name") or "t", header.optional_text("t_unit")
    if "origin" not in header.entries:
        return Independent(name, unit)
    fields = Fields(header.entries["origin"], "'origin'")
    try:
        origin = datetime.fromisoformat(fields.text("date"))
        Clock(unit, origin).count(origin)
    except (ValueError, OverflowError, Uncountable):
        raise damaged("its dates have no valid origin or unit") from None
    with suppress(ValueError, KeyError, OSError):  # for want of the zone, the offset stays
        if origin.tzinfo is not None and (zone := fields.optional_text("zone")):
            origin = origin.astimezone(ZoneInfo(zone))
    with suppress(ImportError):
        origin = import_module("pandas").Timestamp(origin) if fields.flag("pandas") else origin
    return Independent(name, unit, origin)


def _status(fields: Fields) -> Status:
    return Status(fields.choice("status", list(Status)))


def _parts(header: Fields) -> dict[str, float]:
    names = "objective", "dynamics", "constraints", "states"
    parts = Fields(header.entries.get("errors", dict.fromkeys(names, "nan")), "'errors'")
    return {name: _error(parts, name) for name in names}


def _error(fields: Fields, key: str = "error") -> float:
    if (error := fields.number(key)) < 0:
        raise damaged("an error estimate is negative")
    return error


def _seconds(fields: Fields, key: str) -> float:
    if not abs(seconds := fields.number(key)) <= LARGEST_VALUE:
        raise damaged("a count of seconds is not finite")
    return seconds


def _quantities(entries: list[Fields], kinds: tuple[Kind, ...]) -> tuple[Quantity, ...]:
    quantities, start = [], 0
    for each in entries:
        kind, size = Kind(each.choice("kind", kinds)), each.count("size", 1)
        held = kind is Kind.CONTROL and each.flag("held")
        kind, alias = (Kind.HELD, kind) if held else (kind, None)
        unit = each.optional_text("unit")
        if size % (columns := each.count("columns", 1) if "columns" in each.entries else 1):
            raise damaged("a matrix has a row that is not whole")
        name = each.text("name")
        quantities.append(Quantity(name, kind, start, size, unit, alias, columns=columns))
        if not quantities[-1].name:
            raise damaged("a name is empty")
        start += size
    return tuple(quantities)


def _width(quantities: tuple[Quantity, ...], kind: Kind | None = None) -> int:
    return sum(each.size for each in quantities if kind in (None, each.kind))


def _require_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        raise damaged("a name occurs twice")


def _switch(fields: Fields) -> Switch:
    changes = {
        each.text("name"): (each.number("before"), each.number("after"))
        for each in fields.objects("changes", 1)
    }
    return Switch(fields.number("t"), fields.text("phase"), changes)
