"""Write a record in the current version of the format."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from discretize import Kind, Quantity, Track
from ocp.files.archive import FORMAT, VERSION
from ocp.files.atomic import replacing
from ocp.results.record import MeshRecord, Record
from ocp.results.switches import Switch
from ocp.version import __version__


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write an `.npz` file under exactly this name. A failure leaves any old file as it was."""
    with np.errstate(all="ignore"):  # the last iterate of a failed solve may hold anything
        header = json.dumps(_header(record), allow_nan=False, indent=1).encode("ascii")
        arrays = _arrays(record)
    with replacing(path) as stream:
        np.savez(stream, header=np.frombuffer(header, np.uint8), **arrays)


def _header(record: Record) -> dict[str, Any]:
    trajectory, more = record.trajectory, dict[str, Any]()
    if record.discrete:
        more["discrete"] = True
    if record.measurements:
        more["measurements"] = [{"phase": a.phase, "label": a.label} for a in record.measurements]
    held = any(q.kind is Kind.HELD for each in trajectory.tracks for q in each.quantities)
    version = 2 if more or held else 1
    if (origin := record.independent.origin) is not None:
        zone, pandas = record.independent.clock.zone, hasattr(origin, "asm8")
        more["origin"] = {"date": origin.isoformat(), "zone": zone, "pandas": pandas}
    if record.bound is not None:
        more["bound"] = _number(record.bound)
    if origin or np.isnan(trajectory.p).any() or any(q.columns > 1 for q in trajectory.parameters):
        version = VERSION
    return {
        "format": FORMAT,
        "version": version,  # so that earlier releases read what they can
        "writer": f"ocp {__version__}",
        "name": record.name,
        "t_name": record.independent.name,
        "t_unit": record.independent.unit,
        "status": record.status.value,
        "message": record.message,
        "sense": "minimize" if record.sign > 0 else "maximize",
        "objective": _number(record.objective),
        "error": _number(record.error),
        "errors": {name: _number(each) for name, each in record.errors.items()},
        "worst": record.worst,
        "iterations": int(record.iterations),
        "seconds": {name: _number(each) for name, each in record.seconds.items()},
        "method": trajectory.tracks[0].grid.scheme.name,
        "phases": [_phase(each) for each in trajectory.tracks],
        "statics": _quantities(_visible(trajectory.statics)),
        "parameters": _quantities(trajectory.parameters),
        "history": [_mesh(each) for each in record.history],
        "switches": [_switch(each) for each in record.switches],
        **more,
    }


def _phase(track: Track) -> dict[str, Any]:
    held = {each.name for each in track.quantities if each.kind is Kind.HELD}
    return {
        "name": track.name,
        "t0": _number(track.t0),
        "tf": _number(track.tf),
        "closed": "right" if track.curve.closed_right else "left",
        "quantities": [
            a | {"held": True} if a["name"] in held else a for a in _quantities(track.shown)
        ],
    }


def _switch(switch: Switch) -> dict[str, Any]:
    changes = [
        {"name": name, "before": _number(a), "after": _number(b)}
        for name, (a, b) in switch.changes.items()
    ]
    return {"t": switch.t, "phase": switch.phase, "changes": changes}


def _visible(quantities: Iterable[Quantity]) -> list[Quantity]:
    return [each for each in quantities if not each.hidden]


def _columns(quantities: Iterable[Quantity]) -> list[int]:
    return [i for each in quantities for i in range(each.start, each.start + each.size)]


def _quantities(quantities: Iterable[Quantity]) -> list[dict[str, Any]]:
    return [
        {"name": each.name, "kind": each.kind.value, "size": each.size, "unit": each.unit}
        | ({"columns": each.columns} if each.columns > 1 else {})
        for each in quantities
    ]


def _mesh(mesh: MeshRecord) -> dict[str, Any]:
    return {
        "nodes": int(mesh.nodes),
        "iterations": int(mesh.iterations),
        "objective": _number(mesh.objective),
        "error": _number(mesh.error),
        "seconds": _number(mesh.seconds),
        "status": mesh.status.value,
    }


def _number(value: float) -> float | str:
    """JSON has no NaN or infinity, so these become strings."""
    return float(value) if math.isfinite(value) else str(float(value))


def _arrays(record: Record) -> dict[str, Any]:
    trajectory, multipliers, expected = record.trajectory, record.multipliers, record.seed.expected
    statics = _columns(_visible(trajectory.statics))
    arrays = {
        "statics": trajectory.w[statics],
        "parameters": trajectory.p,
        "multipliers/statics": multipliers.statics[statics],
        "multipliers/integrals": multipliers.integrals,
        "multipliers/points": multipliers.points,
    }
    for i, (track, forces) in enumerate(zip(trajectory.tracks, multipliers.forces, strict=True)):
        y, states = _columns(track.shown), _columns(q for q in track.shown if q.kind is Kind.STATE)
        path = list(range(track.values.shape[1], forces.along.shape[1]))
        arrays |= {
            f"phase{i}/edges": track.grid.edges,
            f"phase{i}/nodes": track.grid.tau,
            f"phase{i}/values": track.values[:, y],
            f"phase{i}/curve": track.curve.coefficients[..., y],
            f"phase{i}/bounds": np.array([track.lower, track.upper])[:, y],
            f"phase{i}/costates": forces.costates.coefficients[..., states],
            f"multipliers/phase{i}/along": forces.along[:, y + path],
            f"multipliers/phase{i}/ends": forces.ends[:, y],
        }
        if expected is not None:
            arrays[f"sizes/phase{i}"] = expected.y[i][y]
        for k, mesh in enumerate(record.history):
            arrays[f"history{k}/phase{i}/edges"] = mesh.edges[i]
            arrays[f"history{k}/phase{i}/errors"] = mesh.errors[i]
    for k, series in enumerate(record.measurements):
        arrays |= {f"measurements{k}/data": series.data, f"measurements{k}/curve": series.curve}
    if record.covariance is not None:
        arrays["covariance"] = record.covariance
    if expected is not None:
        arrays["sizes/statics"] = expected.w[statics]
    return {name: np.ascontiguousarray(each, "<f8") for name, each in arrays.items()}
