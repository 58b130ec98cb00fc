"""Costates, the Hamiltonian and multipliers, in the user's sign."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from discretize import SNAP, Attempt, Kind, Piecewise, Track, densities
from discretize import hamiltonian as hamiltonian_at
from ocp.results.record import attempt_of, continuous_attempt
from ocp.results.sampling import Sampler, Source, entry_names
from solvers import Array, ModelError


def _source(sampler: Sampler, index: int, function: Callable[[Array], Array]) -> Source:
    nodes, sign = sampler.tracks[index].grid.tau, sampler.record.sign
    return lambda tau: sign * function(nodes if tau is None else tau) + 0.0


def costate(sampler: Sampler, name: Any, t: Any) -> Any:
    if names := entry_names(name):
        return np.stack([costate(sampler, each, t) for each in names], axis=-1)
    states = sampler.find(name, Kind.STATE)

    def values(index: int, tau: Array) -> Array:
        return sampler.record.multipliers.forces[index].costates(tau)[:, states[index].span]

    return sampler.over({i: _source(sampler, i, partial(values, i)) for i in states}, t)


def hamiltonian(sampler: Sampler, t: Any) -> Any:
    attempt = continuous_attempt(sampler.record, "hamiltonian")

    def values(index: int, tau: Array) -> Array:
        k, s = sampler.tracks[index].curve.locate(tau)
        model = attempt.layout.model
        return hamiltonian_at(model, index, attempt.trajectory, attempt.multipliers, k, s).value[
            :, None
        ]

    return sampler.over({i: _source(sampler, i, partial(values, i)) for i in sampler.tracks}, t)


def multiplier(sampler: Sampler, name: str, t: Any) -> Any:
    attempt = attempt_of(sampler.record, "multiplier")
    model, multipliers = attempt.layout.model, attempt.multipliers
    named = [i for i, each in enumerate(model.conditions) if each.name == name]
    variables = {q.name: q for q in model.decisions}
    along: dict[int, list[Array]] = {}
    once: list[float] = []
    if named:
        totals: dict[
            tuple[int | None, int], Array
        ] = {}  # a limit on a kink has a row for each side
        for condition in named:
            index, masses = _masses(attempt, condition)
            if end := model.conditions[condition].end:  # a point mass of a path constraint
                index = [each.name for each in model.phases].index(end[0])
                nodes = np.arange(attempt.layout.grids[index].size)
                masses = masses * (nodes == nodes[end[1]])
            key = index, model.conditions[condition].row
            totals[key] = totals.get(key, 0.0) + masses
        for (index, _), masses in totals.items():
            if index is None:
                once.append(float(masses))
            elif index in sampler.tracks:
                along.setdefault(index, []).append(masses)
    elif name in variables:
        once = multipliers.statics[variables[name].span].tolist()
    else:
        constraints = [each.name for each in model.conditions if each.name]
        found = sampler.find(name, others=[*constraints, *variables])
        along = {i: list(multipliers.forces[i].along[:, q.span].T) for i, q in found.items()}
    if bool(along) == bool(once):
        raise ModelError(f"{name!r} must hold either once, or along a phase of this solution.")
    if once:
        return sampler.constant(sampler.record.sign * np.array(once) + 0.0, t)
    read = _by_step if sampler.record.discrete else _density
    curves = {i: read(sampler.tracks[i], np.column_stack(each)) for i, each in along.items()}
    return sampler.over({i: _source(sampler, i, curve) for i, curve in curves.items()}, t)


def _by_step(track: Track, masses: Array) -> Callable[[Array], Array]:
    return lambda tau: masses[track.grid.edges.searchsorted(tau + SNAP) - 1]


def _density(track: Track, masses: Array) -> Piecewise:
    """An end node that stands for no stretch of time passes its mass to its neighbour."""
    for end, neighbour in ((0, 1), (-1, -2)):
        if not track.grid.weights[end]:
            masses[neighbour] += masses[end]
    return densities(track, masses)


def _masses(attempt: Attempt, condition: int) -> tuple[int | None, Array]:
    """A condition's phase and its multiplier at each node; or None and its one multiplier."""
    model, multipliers, limits = attempt.layout.model, attempt.multipliers, attempt.limits
    slot = model.conditions[condition].slot
    tables: list[tuple[int | None, slice, Array]] = [
        (None, model.static_slots, multipliers.statics),
        (None, model.point_slots, multipliers.points),
    ]
    for index, (phase, forces) in enumerate(zip(model.phases, multipliers.forces, strict=True)):
        tables += [
            (index, phase.slots.along, forces.along[:, : phase.ny].T),
            (index, phase.slots.path, forces.along[:, phase.ny :].T),
            (None, phase.slots.initial, forces.ends[0]),
            (None, phase.slots.final, forces.ends[1]),
        ]
    where, values = next((i, a[slot - s.start]) for i, s, a in tables if s.start <= slot < s.stop)
    # Conditions on one variable share a multiplier, which goes to whichever is the tightest.
    lower, upper = (limits.binding(slot, side) == condition for side in (False, True))
    return where, np.where(np.where(values > 0, upper, lower), values, 0.0)
