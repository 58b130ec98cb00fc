"""The knots for the next mesh, from the model and from a solution.

Known knots are the events of the model. Found knots are the jumps of the controls, between which
a control that rests on a limit is held there (Agamawi, Hager and Rao 2019; Pager and Rao 2021).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.warm import Needle
from discretize.mesh.grid import SLIVER, Grid
from discretize.mesh.knots import COLLAPSED, Knots, free_knots
from discretize.model import Kind
from discretize.refinement.blocking import constrained, on_limit
from discretize.refinement.echoes import tied, with_echoes
from discretize.refinement.events import Events
from discretize.refinement.given import scheduled
from discretize.refinement.switches import STEEP, Signal
from discretize.trajectories.hamiltonian import integral_weights, linear_controls
from discretize.trajectories.trajectory import Multipliers, Track, Trajectory
from solvers import Array, Indices, Mask

STRAIGHT = 1e-3  # of the change in the Hamiltonian's terms: a smaller sag in it is no convexity
IDLE = 1e-5  # of those terms: controls that change them less have no effect, and so no jump
FAR_OFF = 1e-3  # of its size: the least range of a control that stays far from zero
LAST_STRETCH = 0.02  # of a phase: here a mere corner gets no knot, lest it trap a free final time
RAMP = 0.02  # of a phase: what the penalty on a straight control's slope makes of a jump
TOGETHER = 0.2  # of an interval: jumps of different controls that are this close are one
APART = 1e-4  # of a phase: they are not, if the multipliers put them this far to either side


def known_knots(limits: Limits, trajectory: Trajectory, index: int) -> Knots:
    """The events of time alone. One that a guess puts on another knot is moved just off it."""
    events = Events(limits, index, trajectory, states=False)
    lags = events.lags([each for each in events.contacts() if each.merged])
    model, delays = limits.model, limits.model.phases[index].delays
    guessed = bool(delays and (delays.chosen.any() or model.time_inputs.any()))
    return completed(limits, index, events, events.knots(lags), lags=lags, guessed=guessed)


def find_knots(
    limits: Limits,
    trajectory: Trajectory,
    multipliers: Multipliers,
    index: int,
    sizes: Array,
    released: Mask | None,
    adding: bool = True,
) -> Knots:
    """All the knots of a phase, whose y has these sizes.

    `released` marks the holds of the solution's own knots that must go. If it is None, the jumps
    of the controls are not looked for. Without `adding`, there are no more of them than the
    solution has.
    """
    track, events = trajectory.tracks[index], Events(limits, index, trajectory, states=True)
    knots, holds = events.knots(), None
    if limits.model.time_inputs[2 * index + 1].any():
        kinks = ~np.append(limits.model.phases[index].branches.jumps, True)[knots.functions]
        if (
            trapping := kinks
            & ~knots.is_event
            & ~knots.is_scheduled
            & (knots.places > 1 - LAST_STRETCH)
        ).any():
            knots = knots.take(~trapping)
    if released is not None and track.duration > 0:
        signals = _signals(limits, trajectory, multipliers, index, sizes)
        knots = knots.joined(_lasting_jumps(track, signals), COLLAPSED)
        knots = with_echoes(limits.model, index, trajectory, knots, sparing=True)
        knots, holds = _with_jumps(track, knots, signals, released, adding)
        if holds is not None and adding and track.grid.knots.moving:
            knots, holds = _parted(track.grid, multipliers.forces[index].along, knots, holds)
        if holds is not None:
            holds[constrained(limits, trajectory, index, knots)] = 0
    return completed(limits, index, events, knots, holds)


def with_needles(
    limits: Limits, trajectory: Trajectory, index: int, needles: list[Needle]
) -> Knots:
    """The solution's knots, and free ones around the needles of this phase.

    A control is held on the arcs that it then spends on a bound, so that a pulse stays a pulse.
    """
    track, phase = trajectory.tracks[index], limits.model.phases[index]
    events, own = Events(limits, index, trajectory, True), track.grid.knots
    needles = [each for each in needles if each.phase == index]
    places = np.array([[each.start, each.stop] for each in needles]).ravel()
    knots = events.knots().joined(own.take(own.is_free), COLLAPSED)
    knots = with_echoes(limits.model, index, trajectory, knots, sparing=True)
    knots = knots.joined(free_knots(places), COLLAPSED)
    middles = (knots.bounds[:-1] + knots.bounds[1:]) / 2
    holds = np.zeros((middles.size, phase.ny + phase.ng), dtype=np.intp)
    if own.moving:
        holds = own.holds[own.places.searchsorted(middles)]
    for start, stop, controls, values in (each[1:] for each in needles):
        sides = (values >= track.upper[controls]).astype(np.intp) - (
            values <= track.lower[controls]
        )
        within = (start < middles) & (middles < stop)
        holds[within] = 0
        holds[np.ix_(within, controls)] = sides
    return completed(limits, index, events, knots, holds)


def completed(
    limits: Limits,
    index: int,
    events: Events,
    knots: Knots,
    holds: Indices | None = None,
    lags: Array | None = None,
    held: bool = False,
    guessed: bool = False,
) -> Knots:
    """Give the knots their modes and holds, if any has to move or the branches must be `held`.

    Add their echoes, but few if the times or the lags of the delays are only `guessed`.
    """
    model, phase = limits.model, limits.model.phases[index]
    if phase.delays:
        places, found = knots.places, (model, index, events.trajectory)
        knots = tied(*found, with_echoes(*found, knots, guessed or bool(np.any(lags))))
        if holds is not None:
            holds = holds[places.searchsorted((knots.bounds[:-1] + knots.bounds[1:]) / 2)]
    knots = scheduled(limits, index, events.trajectory, knots)
    if not (held or np.isnan(knots.times).any() or (knots.size and model.span_varies[index])):
        return knots
    if holds is None:
        holds = np.zeros((knots.size + 1, phase.ny + phase.ng), dtype=np.intp)
    return replace(knots, moving=True, modes=events.modes(knots, lags), holds=holds)


def _signals(
    limits: Limits, trajectory: Trajectory, multipliers: Multipliers, index: int, sizes: Array
) -> dict[int, Signal]:
    """The controls and the inequalities on them, by their columns in `Knots.holds`."""
    model, track = limits.model, trajectory.tracks[index]
    phase, grid = model.phases[index], track.grid
    cells, linear = (
        grid.cells[grid.stages.start : grid.stages.stop + 1],
        linear_controls(model, index),
    )
    controls, y = track.of_kind(Kind.CONTROL), track.values[grid.stages]
    signals, may_jump = {}, partial(_may_jump, limits, trajectory, multipliers, index)
    ramp = RAMP * (grid.scheme.shares_ends and grid.degrees.max() == 1)
    blocked = on_limit(limits, trajectory, index, grid.tau[grid.stages])
    for j in controls[track.lower[controls] < track.upper[controls]].tolist():
        room = track.upper[j] - track.lower[j]
        room = room if room <= 2 * sizes[j] else 0.0  # loose bounds say nothing of its range
        size = max(_range(y[:, j], sizes[j]), STEEP * min(room, sizes[j]))
        limit = track.lower[j] / size, track.upper[j] / size
        signals[j] = Signal(
            y[:, j] / size, *limit, cells, j in linear, may_jump, blocked[:, j], ramp
        )
    rows = np.flatnonzero(phase.path_inputs[:, controls].any(axis=1) & ~phase.equalities)
    if rows.size:
        t = track.time(grid.tau + SLIVER / 4 * grid.sides)[grid.stages, None]
        path = np.nan_to_num(phase.point(y, t, trajectory.w, trajectory.p)[2])
        lower, upper = limits.of(phase.slots.path)
        for i in rows.tolist():
            size = _range(path[:, i], np.abs(path[:, i]).max())
            involved = controls[phase.path_inputs[i, controls]]
            moves = [np.ptp(y[:, j]) >= _range(y[:, j], sizes[j]) for j in involved]
            if size > 0 and any(moves):
                limit = lower[i] / size, upper[i] / size
                straight = involved.size == 1 and involved[0] in linear
                signals[phase.ny + i] = Signal(
                    path[:, i] / size, *limit, cells, straight, may_jump, blocked[:, phase.ny + i]
                )
    return signals


def _range(values: Array, size: float) -> float:
    """How much some values vary, or the least that would be more than noise at their size."""
    return max(np.ptp(values), STEEP * max(size - np.abs(values).min(), FAR_OFF * size))


def _may_jump(
    limits: Limits, trajectory: Trajectory, multipliers: Multipliers, index: int, a: int, b: int
) -> bool:
    """A Hamiltonian that is strictly convex in the controls has a continuous minimiser."""
    model, track, forces = limits.model, trajectory.tracks[index], multipliers.forces[index]
    grid, nx, ny = track.grid, track.nx, track.values.shape[1]
    nodes = np.array([a, b]) + grid.stages.start
    y, tau = np.repeat(track.values[nodes].mean(axis=0)[None], 3, axis=0), grid.tau[nodes].mean()
    y[:2, nx:] = track.values[nodes, nx:]
    masses = forces.along[nodes, ny:] / (track.duration * grid.weights[nodes, None])
    path = masses[np.abs(masses).argmin(axis=0), np.arange(masses.shape[1])]
    prices = [
        forces.costates(np.array([tau]))[0],
        integral_weights(model, index, multipliers),
        path,
    ]
    outputs = model.phases[index].point(y, track.time(np.array([tau])), trajectory.w, trajectory.p)
    terms = np.nan_to_num(np.hstack(outputs) * np.concatenate(prices))
    sag = (terms[0] + terms[1] - 2 * terms[2]).sum()
    change = np.abs(terms[0] - terms[1]).sum()
    return bool(sag <= STRAIGHT * change and change > IDLE * np.abs(terms[2]).sum())


def _lasting_jumps(track: Track, signals: dict[int, Signal]) -> Knots:
    """The solution's free knots, but for those whose arc has collapsed or whose jump has gone."""
    grid, knots = track.grid, track.grid.knots
    places = knots.places[knots.is_free]
    places = places[np.diff(places, prepend=-1.0) > COLLAPSED]
    tau = (grid.tau + SLIVER / 4 * grid.sides)[grid.stages]
    lengths, arcs = np.diff(knots.bounds), grid.arcs[grid.stages]
    solid = np.flatnonzero(lengths[arcs] > COLLAPSED)  # the stages of the arcs that remain
    after = tau[solid].searchsorted(places).clip(1, solid.size - 1)
    jumps = np.zeros(places.size, dtype=bool)
    for signal in signals.values():
        for i, (a, b) in enumerate(
            zip(solid[after - 1].tolist(), solid[after].tolist(), strict=True)
        ):
            steep = not jumps[i] and abs(signal.values[b] - signal.values[a]) > STEEP / 2
            jumps[i] |= steep and (signal.linear or signal.may_jump(a, b))
    return free_knots(places[jumps])


def _with_jumps(
    track: Track, knots: Knots, signals: dict[int, Signal], released: Mask, adding: bool
) -> tuple[Knots, Indices | None]:
    """Add the jumps that lie inside the arcs, and say what is to be held on each arc."""
    grid, old = track.grid, track.grid.knots
    tau = (grid.tau + SLIVER / 4 * grid.sides)[grid.stages]
    starts = np.unique(np.append(0, tau.searchsorted(knots.places - 1e-13)).clip(0, tau.size - 1))
    brief = (np.diff(old.bounds) <= COLLAPSED)[grid.arcs[grid.stages]]
    nearest = np.flatnonzero(~brief)
    nearest = nearest[np.interp(tau, tau[nearest], np.arange(nearest.size)).round().astype(int)]
    found = {j: replace(a, values=a.values[nearest]).jumps(starts) for j, a in signals.items()}
    for places, _, _ in found.values() if adding else ():
        k = grid.edges.searchsorted(places).clip(1, grid.intervals) - 1
        others = knots.places[knots.is_free | knots.is_echo]
        distance = np.abs(places[:, None] - others).min(axis=1, initial=1.0)
        knots = knots.joined(free_knots(places[distance > TOGETHER * grid.lengths[k]]), COLLAPSED)
    if not knots.is_free.any():
        return knots, None
    middles = (knots.bounds[:-1] + knots.bounds[1:]) / 2
    holds = np.zeros((middles.size, released.shape[1]), dtype=np.intp)
    for j, (_, begins, sides) in found.items():
        first, last = (
            begins.searchsorted(knots.bounds[:-1] + share * np.diff(knots.bounds), "right") - 1
            for share in (0.1, 0.9)
        )
        changes = np.append(0, (np.diff(sides) != 0).cumsum())
        if changes[-1]:
            holds[:, j] = sides[first] * (changes[first] == changes[last])
    holds[released[old.places.searchsorted(middles)]] = 0
    return knots, holds


def _parted(grid: Grid, along: Array, knots: Knots, holds: Indices) -> tuple[Knots, Indices]:
    """Split each knot that several controls share, but would pull in opposite directions.

    Each then switches where its own switching function, the multiplier of its bound, is zero.
    """
    old = grid.knots
    flips = (old.holds[:-1] * old.holds[1:] < 0) & old.is_free[:, None]
    for i in np.flatnonzero(flips.sum(axis=1) > 1) if grid.scheme.skips_start else ():
        nodes, (start, place, stop) = (
            grid.first[grid.knot_edges[i]] + np.arange(2),
            old.bounds[i : i + 3],
        )
        before, after = along[nodes][:, flips[i]] / grid.weights[nodes, None]
        roots = place + np.diff(grid.tau[nodes]) * before / (before - after)
        roots = roots.clip(place - 0.45 * (place - start), place + 0.45 * (stop - place))
        others = knots.take(~knots.is_free | (knots.places != place))
        if others.size == knots.size or not roots.min() + APART < place < roots.max() - APART:
            continue
        parted = others.joined(free_knots(roots), COLLAPSED)
        middles = (parted.bounds[:-1] + parted.bounds[1:]) / 2
        knots, holds = parted, holds[knots.places.searchsorted(middles)]
        near = (start < middles) & (middles < stop)
        holds[np.ix_(near, flips[i])] = np.where(
            middles[near, None] < roots, *old.holds[i : i + 2, flips[i]]
        )
    return knots, holds
