"""The knots that a solution calls for, and whether its mesh has them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.warm import Seed
from discretize.mesh.grid import NEAR, Grids
from discretize.mesh.knots import COLLAPSED, SHORTEST_ARC, Knots
from discretize.refinement.errors import CLEARLY
from discretize.refinement.orders import other_orders
from discretize.refinement.parts import Errors, Part, totals
from discretize.refinement.resting import influence
from discretize.refinement.structure import find_knots
from discretize.refinement.switches import SMEAR
from discretize.sequential.mesh_solve import Attempt
from solvers import Array, Mask

BLUR = 1e-4  # of a phase: in shorter intervals beside a found knot, a control may still be ringing
BRIEF_ARC = 0.02  # of the accuracy: an arc that gains so little may still move the states


class Jump(NamedTuple):
    """Where a switching function of a phase makes the model jump."""

    phase: int
    function: int
    time: float


def knots_of(
    attempt: Attempt, released: list[Mask] | None = None, adding: bool = False
) -> list[Knots]:
    """For each phase, by `find_knots`. Without `released` holds, they are the events alone."""
    found, magnitudes = (
        (attempt.limits, attempt.trajectory, attempt.multipliers),
        attempt.estimator.magnitudes,
    )
    return [
        find_knots(*found, i, magnitudes(i)[0], released[i] if released else None, adding)
        for i in range(len(attempt.layout.grids))
    ]


def reorderings(attempt: Attempt, earlier: Grids, singly: bool = False) -> Iterator[list[Knots]]:
    """Other orders for the knots that touch; see `other_orders`."""
    orders, own = partial(other_orders, attempt.limits, attempt.trajectory), attempt.knots
    if len(own) > 1:  # an event may have to leave one phase and enter the next
        yield [next(orders(index, each, False), each) for index, each in enumerate(own)]
    for index, grid in enumerate(earlier):
        for knots in orders(index, grid.knots, singly):
            yield [*own[:index], knots, *own[index + 1 :]]


def seeded_knots(limits: Limits, seed: Seed) -> list[Knots] | None:
    """Those of an earlier solution with knots that move, for the present parameters."""
    tracks, guess = seed.trajectory.tracks, replace(seed.trajectory, p=limits.p)
    if not (seed.expected and seed.multipliers and seed.matches(limits.model)):
        return None
    if not any(each.grid.knots.moving for each in tracks):
        return None
    kept = [
        _no_holds(a.grid.knots, b.along)
        for a, b in zip(tracks, seed.multipliers.forces, strict=True)
    ]
    return [
        find_knots(limits, guess, seed.multipliers, index, sizes, kept[index])
        for index, sizes in enumerate(seed.expected.y)
    ]


def _no_holds(knots: Knots, along: Array) -> Mask:
    return np.zeros((knots.size + 1, along.shape[1]), dtype=bool)


def knotted(grids: Grids, knots: list[Knots], near: float = NEAR) -> Grids:
    pairs = zip(grids, knots, strict=True)
    return tuple(a if a.knots.key == b.key else a.with_knots(b, near) for a, b in pairs)


def has_free(grids: Grids) -> bool:
    return any(each.knots.is_free.any() for each in grids)


def has_parted(trial: Attempt, earlier: Attempt) -> bool:
    """Whether knots that touched in the `earlier` solution are clear of each other in this one."""
    for new, old in zip(trial.trajectory.tracks, earlier.trajectory.tracks, strict=True):
        now, then = (each.time(each.grid.knots.pressed) for each in (new, old))
        if (np.abs(then[:, None] - now) > BLUR * old.duration).all(axis=1).any():
            return True
    return not any(each.pressed.size for each in trial.knots)


def event_order(knots: list[Knots]) -> list[bytes]:
    return list(map(_events, knots))


def same_structure(knots: list[Knots], others: list[Knots]) -> bool:
    """Whether these are the same knots, wherever they have moved to."""
    return _structure(knots) == _structure(others)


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
        old, matters = (
            track.grid.knots,
            model.moving_jumps(index) | model.phases[index].state_switches,
        )
        matters[old.functions[old.is_event]] = True
        had, has = (each.take(np.append(matters, False)[each.functions]) for each in (old, new))
        if _events(had) != _events(has) or (had.size and not old.moving):
            named = has if has.size else had
            return Jump(index, int(named.functions[0]), float(track.time(named.places[:1])[0]))
        if new.periods.size and not old.periods.size:  # a single period, which has no knot
            return Jump(index, int(matters.argmax()), track.t0)
    return None


def _events(knots: Knots) -> bytes:
    return np.append(knots.functions, knots.levels.round() + 0.0)[
        np.tile(~knots.is_free, 2)
    ].tobytes()


def with_active_set_loss(attempt: Attempt, errors: list[Errors]) -> list[Errors]:
    """Add what the wrong holds cost, which the residuals of the held problem cannot show."""
    added = []
    for index, (grid, each) in enumerate(zip(attempt.layout.grids, errors, strict=True)):
        losses = _losses(attempt, index, each.objective_size).sum(axis=1)
        added.append(each.plus(Part.OBJECTIVE, np.add.reduceat(losses, grid.first[:-1])))
    return added


def wrong_holds(attempt: Attempt, errors: list[Errors], accuracy: float) -> list[Mask]:
    """By phase and arc, the controls that are fixed at a bound with a multiplier of the wrong sign.

    A loss that the other errors could explain does not count.
    """
    allowed, found = accuracy * BRIEF_ARC, []
    if sum(each.global_error.sum() for each in errors) > accuracy:
        allowed = max(accuracy / 2, totals(errors).max() / CLEARLY)
    for index, grid in enumerate(attempt.layout.grids):
        losses = _losses(attempt, index, errors[0].objective_size)
        by_arc = np.zeros((grid.knots.size + 1, losses.shape[1]))
        np.add.at(by_arc, grid.arcs, losses)
        # Many like losses count together, though each alone might be explained.
        found.append(by_arc * by_arc.sum() > allowed * by_arc.max(initial=0.0))
    return found


def _losses(attempt: Attempt, index: int, objective: float) -> Array:
    """By node, what each hold costs where its multiplier pulls away from the limit.

    It is relative to what that stretch of time can do to an objective of this size.
    """
    grid, along = attempt.layout.grids[index], attempt.multipliers.forces[index].along
    if not grid.knots.holds.any():
        return np.zeros(along.shape)
    ranges = np.append(attempt.estimator.magnitudes(index)[1], attempt.sizes.path[index])
    pulls = -grid.knots.holds[grid.arcs] * along
    # The controls may act on the objective directly, and the costates be mere round-off.
    direct = np.abs(pulls) @ ranges / np.where(grid.weights > 0, grid.weights, np.inf)
    worth = influence(attempt.estimator, index, objective, grid.tau)
    worth = np.maximum(worth, np.minimum(direct, objective))
    pulls[(grid.first[grid.knot_edges][:, None] + [0, 1]).ravel()] = 0.0  # there the knot moves
    return np.maximum(pulls, 0.0) * ranges / worth[:, None]


def jump_places(attempt: Attempt, index: int) -> tuple[Knots, Array]:
    """The knots that a phase calls for, and for each a position on either side, clear of it.

    Where the mesh has no such knot, the scheme smears the jump, and these are further apart.
    """
    grid, sizes = attempt.layout.grids[index], attempt.estimator.magnitudes(index)[0]
    kept = _no_holds(grid.knots, attempt.multipliers.forces[index].along)
    found = attempt.limits, attempt.trajectory, attempt.multipliers, index, sizes
    knots = find_knots(*found, kept)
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
