"""When to put knots into the mesh, and when to give them up."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from discretize.mesh.grid import Grid
from discretize.mesh.knots import COLLAPSED, SHORTEST_ARC, Knots
from discretize.refinement.errors import Errors
from discretize.refinement.resting import influence
from discretize.refinement.structure import find_knots
from discretize.refinement.switches import SMEAR
from discretize.sequential.mesh_solve import Attempt
from solvers import Array, Mask

MOST_FAILURES = 2  # of found knots to help, after which none is added
HOPELESS = 4  # of these, after which refinement does without any
MOST_RELEASES = 3  # of holds, after which each counts as such a failure
BLUR = 1e-4  # of a phase: in shorter intervals beside a found knot, a control may still be ringing
ALMOST_ACCURATE = 10.0  # times the accuracy
MOST_CHANGES = 10  # of the events, after which they are taken never to settle


class Jump(NamedTuple):
    """Where a switching function of a phase makes the model jump."""

    phase: int
    function: int
    time: float


class Arcs:
    """Proposes the knots of each next mesh, for one solve."""

    def __init__(self) -> None:
        self._failures = self._releases = self._pause = self._changes = 0
        self._record, self._looked = np.inf, False
        self._shed: set[tuple[int, bytes]] = set()

    @property
    def unsettled(self) -> bool:
        return self._changes > MOST_CHANGES

    def failed(self) -> None:
        """Note that the found knots led nowhere, and wait for a finer mesh."""
        self._failures += 1
        self._pause = self._failures

    def events(self, attempt: Attempt) -> list[Knots]:
        """Those of the model alone."""
        count = len(attempt.layout.phases)
        return [self._knots(attempt, index, None, False) for index in range(count)]

    def propose(
        self, attempt: Attempt, objective: float, regret: float, excess: float
    ) -> tuple[list[Knots], bool]:
        """The events and the jumps of the controls. A hold that costs over `regret` is released.

        That is a share of the `objective`'s size. `excess` is the attempt's error over the
        accuracy. Once found knots have failed too often, they change no more than they must, but
        for one last look at an answer that has passed. Also says whether a change is needed.
        """
        own = [each.knots for each in attempt.layout.grids]
        knotted = any(each.is_free.any() for each in own)
        self._failures += knotted and excess > max(1.0, self._record / 2)
        self._record, self._pause = min(self._record, excess), self._pause - 1
        released = [_released(attempt, index, objective, regret) for index in range(len(own))]
        if wrong := any(each.any() for each in released):
            self._releases += 1
            self._failures += self._releases > MOST_RELEASES
        doubtful = self._failures >= MOST_FAILURES or self._pause >= 0
        last_look = doubtful and excess <= 1 and not self._looked
        self._looked |= last_look
        if knotted and doubtful and excess < ALMOST_ACCURATE and not (wrong or last_look):
            pairs = zip(own, self.events(attempt), strict=True)
            knots = [a if a.is_free.any() and _events(a) == _events(b) else b for a, b in pairs]
        elif self._failures >= HOPELESS and not last_look:
            knots = self.events(attempt)
        else:
            adding = last_look or not doubtful
            knots = [self._knots(attempt, i, each, adding) for i, each in enumerate(released)]
        unseen = unfollowed(attempt, knots) is not None
        self._changes += unseen
        shed = any(a.moving and _events(a) != _events(b) for a, b in zip(own, knots, strict=True))
        return knots, wrong or unseen or shed

    def _knots(self, attempt: Attempt, index: int, released: Mask | None, adding: bool) -> Knots:
        """An event whose arc has collapsed is dropped once. If it returns, it is the optimum."""
        old, sizes = attempt.layout.grids[index].knots, attempt.estimator.magnitudes(index)[0]
        key = index, _events(old)
        shed = old.moving and any(old.squeezed[~old.is_free]) and key not in self._shed
        if shed:
            self._shed.add(key)
        found = attempt.limits, attempt.trajectory, attempt.multipliers, index, sizes
        return find_knots(*found, released, shed, adding)


def same_structure(grids: tuple[Grid, ...], knots: list[Knots]) -> bool:
    """Whether the meshes have these knots already, wherever they have moved to."""
    return _structure([each.knots for each in grids]) == _structure(knots)


def _structure(knots: list[Knots]) -> Hashable:
    fields = "moving", "functions", "modes", "holds", "sampled", "periods"
    arrays = (np.asarray(getattr(each, name)) + 0.0 for each in knots for name in fields)
    return tuple((each.shape, each.tobytes()) for each in arrays)


def unfollowed(attempt: Attempt, knots: list[Knots]) -> Jump | None:
    """An event that moves with the solution but was no knot of it, or was one wrongly.

    The solver was blind to what moving it would gain, so its answer proves nothing.
    """
    model = attempt.layout.model
    for index, (track, new) in enumerate(zip(attempt.trajectory.tracks, knots, strict=True)):
        old, matters = track.grid.knots, model.moving_jumps(index)
        had, has = (each.take(np.append(matters, False)[each.functions]) for each in (old, new))
        if _events(had) != _events(has) or (had.size and not old.moving):
            named = has if has.size else had
            return Jump(index, int(named.functions[0]), float(track.time(named.places[:1])[0]))
        if new.periods.size and not old.periods.size:  # a single period, which has no knot
            return Jump(index, int(matters.argmax()), track.t0)
    return None


def _events(knots: Knots) -> bytes:
    return np.append(knots.functions, knots.levels)[np.tile(~knots.is_free, 2)].tobytes()


def with_regrets(attempt: Attempt, errors: list[Errors]) -> list[Errors]:
    """Add what the wrong holds cost, which the residuals of the held problem cannot show."""
    added = []
    for index, (grid, each) in enumerate(zip(attempt.layout.grids, errors, strict=True)):
        losses = _losses(attempt, index, each.objective_size).sum(axis=1)
        added.append(replace(each, lasting=each.lasting + np.add.reduceat(losses, grid.first[:-1])))
    return added


def _released(attempt: Attempt, index: int, objective: float, regret: float) -> Mask:
    """By arc, the holds that cost more than `regret`."""
    grid, losses = attempt.layout.grids[index], _losses(attempt, index, objective)
    totals = np.zeros((grid.knots.size + 1, losses.shape[1]))
    np.add.at(totals, grid.arcs, losses)
    return totals > regret


def _losses(attempt: Attempt, index: int, objective: float) -> Array:
    """By node, what each hold costs where its multiplier pulls away from the limit.

    It is relative to what that stretch of time can do to an objective of this size.
    """
    grid, along = attempt.layout.grids[index], attempt.multipliers.forces[index].along
    if not grid.knots.holds.any():
        return np.zeros(along.shape)
    ranges = np.append(attempt.estimator.magnitudes(index)[1], attempt.sizes.path[index])
    pulls = -grid.knots.holds[grid.arcs] * along
    pulls[(grid.first[grid.knot_edges][:, None] + [0, 1]).ravel()] = 0.0  # there the knot moves
    worth = influence(attempt.estimator, index, objective, grid.tau)
    return np.maximum(pulls, 0.0) * ranges / worth[:, None]


def jump_places(attempt: Attempt, index: int) -> tuple[Knots, Array]:
    """The knots that a phase calls for, and for each a position on either side, clear of it.

    Where the mesh has no such knot, the scheme smears the jump, and these are further apart.
    """
    grid, sizes = attempt.layout.grids[index], attempt.estimator.magnitudes(index)[0]
    kept = np.zeros((grid.knots.size + 1, attempt.multipliers.forces[index].along.shape[1]), bool)
    found = attempt.limits, attempt.trajectory, attempt.multipliers, index, sizes
    knots = find_knots(*found, kept, shed=False)
    free = grid.knots.take(grid.knots.is_free)
    if (more := knots.joined(free, 5 * BLUR)).size > knots.size:  # the jump may be just beside it
        knots = more
    nodes = grid.tau.searchsorted(knots.places)[:, None] + [-SMEAR, SMEAR - 1]
    middles = (knots.bounds[:-1] + knots.bounds[1:]) / 2
    smeared = np.clip(grid.tau[nodes.clip(0, grid.size - 1)], middles[:-1, None], middles[1:, None])
    own = np.abs(grid.knots.nearest(knots.places) - knots.places) < COLLAPSED
    places = grid.knots.nearest(knots.places)[:, None]
    k = grid.edges.searchsorted(places + SHORTEST_ARC / 2 * np.array([-1, 1])) - 1
    blurred = knots.is_free[:, None] & (grid.lengths[k.clip(0, grid.intervals - 1)] < BLUR)
    beside = places + np.where(blurred, BLUR, SHORTEST_ARC / 2) * [-1, 1]
    beside = np.where(blurred, beside.clip(middles[:-1, None], middles[1:, None]), beside)
    return knots, np.where(own[:, None], beside, smeared)
