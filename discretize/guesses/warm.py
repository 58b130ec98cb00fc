"""Carry an earlier solution over to another mesh, method or model, as its starting point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import complete
from discretize.mesh.grid import Grid
from discretize.mesh.piecewise import SNAP
from discretize.model import Model, Quantity
from discretize.trajectories.trajectory import Expected, Multipliers, Track, Trajectory
from discretize.transcription.layout import Layout
from solvers import Array, Indices, ModelError, WarmStart

INSET = 1e-9  # of an interval


class Needle(NamedTuple):
    """Other values for some controls, between two positions in a phase."""

    phase: int
    start: float
    stop: float
    controls: Indices
    values: Array


@dataclass(frozen=True)
class Seed:
    """An earlier solution, to start from.

    Attributes
    ----------
    multipliers
        None if that solve failed, for then they mean nothing.
    shift
        How far forward in time the new horizon lies. The end values are held beyond the old one.
    needles
        Changes to make in the controls.
    """

    trajectory: Trajectory
    multipliers: Multipliers | None
    expected: Expected | None = None
    shift: float = 0.0
    needles: tuple[Needle, ...] = ()

    def tracks_for(self, model: Model) -> list[Track | None]:
        """The track that goes with each phase: by name, or else by position."""
        tracks = self.trajectory.tracks
        named = {each.name: each for each in tracks}
        if len(tracks) == len(model.phases) and any(p.name not in named for p in model.phases):
            return list(tracks)
        return [named.get(phase.name) for phase in model.phases]

    def matches(self, model: Model) -> bool:
        """Whether the model has the very same variables."""
        tracks = self.trajectory.tracks
        return self.trajectory.statics == model.statics and [
            (each.name, each.quantities) for each in tracks
        ] == [(each.name, each.quantities) for each in model.phases]

    def positions(self, track: Track, tau: Array) -> Array:
        return np.minimum(tau + self.shift / track.duration, 1.0) if self.shift else tau


def carry_values(seed: Seed, layout: Layout, limits: Limits, default: Callable[[], Array]) -> Array:
    """Interpolate what the seed has by name, and take the rest from `default`."""
    model, earlier = layout.model, seed.trajectory
    same = seed.matches(model)
    x = np.zeros(layout.n) if same else default()
    shared = 0
    for part, track in zip(layout.phases, seed.tracks_for(model), strict=True):
        if track is not None:
            y = _resampled(track, seed.positions(track, part.grid.tau), part.grid)
            for new, old in _pairs(part.phase.quantities, track.quantities):
                x[part.own[:, new]] = y[:, old]
                shared += 1
    for needle in seed.needles:
        part = layout.phases[needle.phase]
        tau = part.grid.tau + 2 * SNAP * part.grid.sides
        x[part.own[(needle.start < tau) & (tau < needle.stop)][:, needle.controls]] = needle.values
    if not any(seed.tracks_for(model)):
        shared = _carry_by_time(earlier, layout, limits, x)
    if not shared:
        raise ModelError("The guess has no state or control with a name that this problem has.")
    for new, old in _pairs(model.statics, earlier.statics):
        x[layout.statics[new]] = earlier.w[old]
    if not same:
        _carry_times(seed, layout, x)
    if not np.isfinite(x).all():
        raise ModelError("The guess holds NaN or infinite values.")
    return x if same and not seed.shift else complete(layout, limits, x)


def _carry_by_time(earlier: Trajectory, layout: Layout, limits: Limits, x: Array) -> int:
    """Lay one whole horizon over the other, whose phases differ. Return how many names match."""
    spans, shared = layout.model.span(x[layout.statics], limits.p), 0
    start, end = earlier.tracks[0].t0, earlier.tracks[-1].tf
    for part, (t0, tf) in zip(layout.phases, spans, strict=True):
        t = np.interp(t0 + part.grid.tau * (tf - t0), [spans.min(), spans.max()], [start, end])
        for track in earlier.tracks:
            within = (track.t0 <= t) & (t <= track.tf)
            y = track.at((t[within] - track.t0) / track.duration)
            for new, old in _pairs(part.phase.quantities, track.quantities):
                x[part.own[within, new]] = y[:, old]
                shared += 1
    return shared


def _resampled(track: Track, tau: Array, grid: Grid) -> Array:
    if tau is grid.tau and np.array_equal(tau, track.grid.tau) and grid.scheme is track.grid.scheme:
        return track.values
    if grid.knots.size:  # a control is read on its own side of a knot
        tau = tau + 2 * SNAP * np.pad(grid.sides[1:-1], 1)
    return track.at(tau)


def _carry_times(seed: Seed, layout: Layout, x: Array) -> None:
    """Start a time that is free here from what it was there, free or not."""
    model = layout.model
    for index, track in enumerate(seed.tracks_for(model)):
        for end, value in enumerate((track.t0, track.tf) if track else ()):
            inputs = np.flatnonzero(model.time_inputs[2 * index + end])
            if inputs.size == 1 and inputs[0] in model.free_times:
                x[layout.statics[inputs]] = value


def _pairs(new: tuple[Quantity, ...], old: tuple[Quantity, ...]) -> list[tuple[slice, slice]]:
    present = set(new)
    named = {each.name: each for each in old if not each.hidden or each in present}
    pairs = [(each, named[each.name]) for each in new if each.name in named]
    for here, there in pairs:
        if here.size != there.size:
            raise ModelError(
                f"{here.name!r} has {here.size} entries here, but {there.size} in the guess."
            )
    return [(here.span, there.span) for here, there in pairs]


def carry_multipliers(seed: Seed, layout: Layout) -> WarmStart | None:
    """Rescale the seed's multipliers for the new intervals; None unless the constraints match."""
    old, model = seed.multipliers, layout.model
    if old is None or not seed.matches(model) or old.points.size != layout.points.size:
        return None
    y, z = np.zeros(layout.m), np.zeros(layout.n)
    y[np.concatenate(layout.integrals)], y[layout.points] = old.integrals, old.points
    z[layout.statics] = old.statics
    for part, track, forces in zip(layout.phases, seed.trajectory.tracks, old.forces, strict=True):
        grid, ny = part.grid, part.phase.ny
        if forces.along.shape[1] != ny + part.phase.ng:
            return None
        for element, intervals, nodes in grid.groups:
            inset = np.maximum(INSET * grid.lengths[intervals, None], 2 * SNAP)
            inward = inset * (1 - 2 * element.nodes)  # it may jump
            costates = forces.costates(seed.positions(track, (grid.tau[nodes] + inward).ravel()))
            y[part.defects[nodes[:, :-1]]] = element.from_costates @ costates.reshape(
                *nodes.shape, -1
            )
        along, across = forces.along, None if seed.shift else forces.across
        if part.across.size and across is not None and across.shape == part.across.shape:
            along, y[part.across] = along.copy(), across
            along[track.grid.first[track.grid.knot_edges], ny:] -= y[part.across]
        alike = np.array_equal(track.grid.knots.functions, grid.knots.functions) and not seed.shift
        if alike and forces.timing is not None and forces.timing.size == part.knots.rows.size:
            y[part.knots.rows] = forces.timing
        masses = _redistributed(along, track.grid, grid, seed.positions(track, grid.cells))
        masses = part.periods.pooled(masses)
        z[part.own], y[part.path] = masses[:, :ny], masses[:, ny:]
        z[part.own[[0, -1]]] += forces.ends
    return WarmStart(y, z)


def _redistributed(masses: Array, old: Grid, new: Grid, cells: Array) -> Array:
    """Share each old node's mass among the new cells that overlap its cell, keeping the total."""
    spread = np.where(old.weights[:, None] > 0, masses, 0.0)
    totals = np.vstack([np.zeros(masses.shape[1]), spread.cumsum(axis=0)])
    place = np.interp(cells, old.cells, np.arange(old.size + 1))
    node = np.minimum(place.astype(int), old.size - 1)
    shared = np.diff(totals[node] + (place - node)[:, None] * spread[node], axis=0)
    shared[[0, -1]] += (masses - spread)[[0, -1]]
    return shared
