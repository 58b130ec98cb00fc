"""The integer controls of a model, and plans for them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from discretize import (
    Expected,
    Forces,
    Grid,
    Knots,
    Layout,
    Limits,
    Seed,
    Switching,
    Trajectory,
    guess_on,
    infer_sizes,
    recover_trajectory,
)
from ocp.modelling.arguments import LARGEST_SIZE
from ocp.modelling.declarations import Choice, Declarations
from ocp.modelling.symbols import qualified
from solvers import Array, Mask, ModelError

TIE = 1e-9  # of a phase: times this close are the same
BRIEF = 1e-4  # of a phase: an arc this short has collapsed


@dataclass(frozen=True)
class Integer:
    """One scalar integer control, which is `entry` of the quantity `name` in a phase.

    Attributes
    ----------
    values, dwells
        What it may be, in increasing order, and the least length of a run of each.
    timed
        Whether its switching times are free, rather than the ends of periods or steps.
    """

    phase: int
    name: str
    entry: int
    label: str
    values: Array = field(compare=False)
    dwells: Array = field(compare=False)
    most: float
    timed: bool

    @property
    def is_unlimited(self) -> bool:
        return self.timed and self.most == np.inf and not self.dwells.any()

    def column(self, trajectory: Trajectory) -> int:
        quantities = trajectory.tracks[self.phase].quantities
        return next(each.start for each in quantities if each.name == self.name) + self.entry

    def dwell(self, values: Array) -> Array:
        return self.dwells[self.values.searchsorted(values)]

    def __str__(self) -> str:
        choice = Choice(self.values, np.unique(self.dwells), self.most)
        return f"{self.label!r} ({choice}{'; held over periods' * (not self.timed)})"


class Runs(NamedTuple):
    """One control's values in turn, and the positions in its phase at which it switches."""

    places: Array
    values: Array

    def merged(self) -> Runs:
        """Without the runs of no length, and without switches that change nothing."""
        starts = np.append(0.0, self.places)
        lasting = np.diff(starts, append=1.0) > TIE
        starts, values = starts[lasting], self.values[lasting]
        new = np.append(True, np.diff(values) != 0)
        return Runs(starts[new][1:], values[new])


Plan: TypeAlias = dict[Integer, Runs]


def integers_of(store: Declarations, limits: Limits) -> Iterator[Integer]:
    """Each with the values that lie within its bounds for these parameters."""
    for index, (record, phase) in enumerate(zip(store.phases, limits.model.phases, strict=True)):
        for quantity in (a for a in phase.quantities if a.name in record.declared):
            if (choice := (declared := record.declared[quantity.name]).choice) is None:
                continue
            lower, upper = (each[quantity.span] for each in limits.of(phase.slots.along))
            for i, label in enumerate(qualified(record.name, a) for a in quantity.labels):
                low, high, values = lower[i] - TIE, upper[i] + TIE, choice.values
                if values is None and high - low > LARGEST_SIZE:
                    raise ModelError(
                        f"{label!r} has more than {LARGEST_SIZE:,} whole values. Narrow its "
                        "bounds, or let it be continuous and round the answer."
                    )
                values = np.arange(np.ceil(low), high) + 0.0 if values is None else values
                if not (within := (low <= values) & (values <= high)).any():
                    raise ModelError(
                        f"{label!r} has no value to take between {lower[i]:g} and {upper[i]:g}."
                    )
                if choice.dwell.size not in (1, values.size):
                    raise ModelError(
                        f"The dwell of {label!r} must be one length, or one for each of its "
                        f"{values.size} values, but it has {choice.dwell.size}."
                    )
                dwells = np.resize(choice.dwell, values.size)[within]
                timed = declared.hold is None and not store.discrete
                rules = values[within], dwells, choice.max_switches, timed
                yield Integer(index, quantity.name, i, label, *rules)


def obeys(plan: Plan, trajectory: Trajectory) -> bool:
    """Whether the plan keeps to the dwell times and the numbers of switches."""
    for each, (places, values) in plan.items():
        least = each.dwell(values[1:-1]) / trajectory.tracks[each.phase].duration
        if places.size > each.most or (np.diff(places) < least - 100 * TIE).any():
            return False
    return True


def switchings(plan: Plan, limits: Limits, trajectory: Trajectory) -> list[Switching | None]:
    """The plan as each phase's mesh needs it, for the times of this trajectory."""
    found: list[Switching | None] = []
    for index, track in enumerate(trajectory.tracks):
        schedule = limits.model.phases[index].schedule
        own = {each: runs for each, runs in plan.items() if each.phase == index}
        places = np.unique(np.concatenate([[], *(b.places for a, b in own.items() if a.timed)]))
        fixed: dict[int, tuple[Array, Array]] = {}
        dwells = [np.zeros((0, 3))]
        for each, runs in own.items():
            column, starts = each.column(trajectory), np.add(places.searchsorted(runs.places), 1.0)
            if each.timed:
                dwells.append(np.c_[starts[:-1], starts[1:], each.dwell(runs.values[1:-1])])
            elif clocks := schedule.clocks:
                t = track.time(runs.places + TIE)[:, None]
                periods = clocks(track.values[0], t, trajectory.w, trajectory.p)[0]
                starts = periods[:, schedule.held.searchsorted(column)]
            fixed[column] = starts, runs.values
        rows = np.vstack(dwells)
        found.append(Switching(places, fixed, rows[rows[:, 2] > 0]) if own else None)
    return found


def moved(plan: Plan, limits: Limits, trajectory: Trajectory) -> Plan:
    """The plan with its switches where a solution with these `limits` has put them."""
    new = {}
    for each, runs in plan.items():
        knots, column = trajectory.tracks[each.phase].grid.knots, each.column(trajectory)
        held, switching = (
            limits.model.phases[each.phase].schedule.held,
            limits.switchings[each.phase],
        )
        assert switching is not None
        arcs = knots.periods[:, held.searchsorted(column)].searchsorted(switching.fixed[column][0])
        new[each] = Runs(knots.bounds[arcs], runs.values).merged()
    return new


def is_firm(knots: Knots) -> Mask:
    """Which knots the model itself asks for."""
    return np.isfinite(knots.times) | (knots.functions >= 0)


def snapped(plan: Plan, trajectory: Trajectory) -> Plan:
    """Close the arcs that have collapsed, by moving switches onto the knots that they touch."""
    new = dict(plan)
    for each, runs in ((a, b) for a, b in plan.items() if a.timed):
        knots = trajectory.tracks[each.phase].grid.knots
        clusters = np.append(0, np.diff(knots.bounds) > BRIEF).cumsum()
        firmness = np.r_[2, is_firm(knots), 2]
        order = np.lexsort([-firmness, clusters])
        anchors = knots.bounds[order[clusters[order].searchsorted(clusters)]]
        new[each] = Runs(anchors[knots.bounds.searchsorted(runs.places)], runs.values).merged()
    return new


def parted(plan: Plan, trajectory: Trajectory, side: int, apart: bool) -> Plan:
    """Move the switches that coincide with a given time to one side of it.

    A switch cannot pass another knot within a solve, so this is how it goes on. With `apart`, the
    same goes for those that coincide with another control's.
    """
    taken = [each.grid.knots.places[is_firm(each.grid.knots)] for each in trajectory.tracks]
    new = dict(plan)
    for each, (places, values) in ((a, b) for a, b in plan.items() if a.timed):
        ties = (np.abs(places[:, None] - taken[each.phase]) <= TIE).sum(axis=1)
        taken[each.phase] = np.append(taken[each.phase], places[: places.size * apart])
        new[each] = Runs(np.sort(places + side * ties * BRIEF / 20).clip(0, 1), values).merged()
    return new


def key(plan: Plan) -> bytes:
    return b"|".join(np.append(a.places.round(9), a.values).tobytes() for a in plan.values())


def adapted(seed: Seed, limits: Limits) -> Seed:
    """A solution as a warm start for another plan: with its costates and mesh, but no knots."""
    assert seed.multipliers is not None
    grids = []
    for grid in (each.grid for each in seed.trajectory.tracks):
        lasting = grid.lengths > BRIEF * grid.knots.moving
        edges = np.r_[0.0, grid.edges[1:][lasting][:-1], 1.0]
        grids.append(Grid(grid.scheme, edges, grid.degrees[lasting]))
    layout, forces = Layout(limits.model, grids), []
    x = guess_on(layout, limits, seed)
    for old, part in zip(seed.multipliers.forces, layout.phases, strict=True):
        along = np.zeros((part.grid.size, part.phase.ny + part.phase.ng))
        forces.append(Forces(old.costates, along, np.zeros((2, part.phase.ny))))
    same = seed.matches(limits.model)
    expected = seed.expected if same else Expected(*infer_sizes(layout, limits, x))
    multipliers = replace(seed.multipliers, forces=tuple(forces))
    return Seed(recover_trajectory(layout, limits, x), multipliers, expected)
