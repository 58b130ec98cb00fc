"""Routing by forward dynamic programming over stages.

Each stage makes every move from every state, drops the states that are not allowed, sets aside
those that have finished, and thins the rest to one per cell.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solvers.problem.arrays import Array, Indices, ModelError

StateRule = Callable[[Array], ArrayLike]

# Costs this close, relatively, are equal: sums of the same legs differ with their order.
TIE_TOLERANCE = 1e-12
# A wide finish is reached by thousands of states at once, and each route takes memory to trace.
MAX_TIES = 100


@dataclass(frozen=True, eq=False)
class Route:
    """The outcome of `find_route`.

    Attributes
    ----------
    status
        ``"found"``; ``"no_route"`` if every state came to a dead end; or ``"stage_limit"`` or
        ``"state_limit"`` if a cap ended the search, with the best route so far if there is one.
    message
        The outcome in a sentence, with what to try.
    cost
        The sum of the legs' costs, by default their number. Infinite without a route.
    states
        One row per stage, from the start to the finish. Empty without a route.
    moves
        For each leg, its index among the moves that the step rule returned.
    ties
        Up to 100 other routes of the same cost, each to a different state or stage.
    """

    status: str
    message: str
    cost: float
    states: Array = field(repr=False)
    moves: Indices = field(repr=False)
    ties: tuple[Route, ...] = field(default=(), repr=False)

    @property
    def success(self) -> bool:
        """Whether the search ran to its end and found a route."""
        return self.status == "found"


def find_route(
    start: ArrayLike,
    step: Callable[[Array, int], ArrayLike],
    finished: StateRule,
    *,
    allowed: StateRule | None = None,
    cost: Callable[[Array, Array, int], ArrayLike] | None = None,
    cell: ArrayLike = 0.0,
    rank: StateRule | None = None,
    max_stages: int = 1000,
    max_states: int = 10_000_000,
) -> Route:
    """Find the cheapest sequence of moves from a start to a finish region.

    A state is a row of ``d`` numbers. Every rule gets ``n`` states at once, as an ``(n, d)`` array.

    Parameters
    ----------
    start
        One state, or several rows to choose from.
    step
        ``step(states, stage)`` returns ``(n, moves, d)``: where each move takes each state.
        Stages count from 0. NaN marks a move that cannot be made.
    finished, allowed
        ``rule(states)`` returns ``n`` booleans. They see the ends of legs only, so a long leg can
        jump a thin region. By default every state is allowed.
    cost
        ``cost(before, after, stage)`` returns the ``n`` legs' costs, none negative; infinity
        forbids a leg. By default each costs 1, which finds the fewest stages.
    cell
        Thinning: of the states of one stage in one cell, only the cheapest goes on. Give one width,
        or one per coordinate; 0 merges equal values only and infinity merges all. With all widths
        0 the search is exact. Otherwise it can lose the best route: the cost is an upper bound.
    rank
        ``rank(states)`` returns ``n`` numbers, such as distances to the finish. Between states of
        equal cost the lowest wins, in a cell and at the finish.
    max_stages, max_states
        Caps on the legs of a route, and on the states tried over all stages.

    Returns
    -------
    Route
        Check ``success``: finding no route is an outcome, not an exception.

    Raises
    ------
    ModelError
        If an argument or what a rule returns is malformed, or no start is allowed.
    """
    starts = _checked_starts(start)
    widths = _checked_widths(cell, starts.shape[1])
    for name, cap in (("max_stages", max_stages), ("max_states", max_states)):
        if not isinstance(cap, int | float | np.integer) or not cap >= 1:
            raise ModelError(f"{name} must be a number of at least 1, not {cap!r}.")
    rules = _Rules(step, finished, allowed, cost, rank)
    nowhere = np.zeros(len(starts), dtype=np.intp)
    front = rules.inside(_Front(starts, np.zeros(len(starts)), nowhere, nowhere))
    if not front.size:
        raise ModelError("The start lies outside the allowed region.")

    history: list[_Front] = []  # The states that went on from each stage.
    arrivals: list[_Front] = []  # The states that finished at each stage.
    best, tried, branching = np.inf, front.size, 1
    while True:
        stage = len(history)
        done = rules.finishes(front)
        arrivals.append(rules.thin(front.take(done), np.zeros_like(widths)))
        best = min(best, front.costs[done].min(initial=np.inf))
        # Costs never fall, so a state that already costs as much as a whole route cannot win.
        front = rules.thin(front.take(~done & (front.costs < best)), widths)
        history.append(front)
        if not front.size:
            status = "found" if best < np.inf else "no_route"
        elif stage >= max_stages:
            status = "stage_limit"
        elif tried + front.size * branching > max_states:
            status = "state_limit"
        else:
            front, branching = rules.advance(front, stage)
            tried += history[-1].size * branching
            continue
        message = _explain(status, best, stage, thinned=bool(widths.any()))
        routes = [Route(status, message, *path) for path in _best_paths(history, arrivals, best)]
        if not routes:
            return Route(status, message, np.inf, starts[:0], nowhere[:0])
        return replace(routes[0], ties=tuple(routes[1:]))


class _Front(NamedTuple):
    """States of one stage, each with its cost so far and the row and move that it came by."""

    states: Array
    costs: Array
    parents: Indices
    moves: Indices

    @property
    def size(self) -> int:
        return len(self.costs)

    def take(self, rows: NDArray[Any]) -> _Front:
        return _Front(self.states[rows], self.costs[rows], self.parents[rows], self.moves[rows])


@dataclass(frozen=True)
class _Rules:
    """The user's rules, applied to whole fronts. A rule is never called with no states."""

    step: Callable[[Array, int], ArrayLike]
    finished: StateRule
    allowed: StateRule | None
    cost: Callable[[Array, Array, int], ArrayLike] | None
    rank: StateRule | None

    def advance(self, front: _Front, stage: int) -> tuple[_Front, int]:
        """The allowed states one stage on, and the number of moves tried from each state."""
        n, d = front.states.shape
        # A copy, because a rule that moves its states in place would rewrite the history.
        reached = np.asarray(self.step(front.states.copy(), stage), dtype=float)
        if reached.ndim != 3 or reached.shape[::2] != (n, d):
            raise ModelError(f"step must return shape ({n}, moves, {d}), not {reached.shape}.")
        parents, moves = np.nonzero(np.isfinite(reached).all(axis=2))
        new = self.inside(_Front(reached[parents, moves], front.costs[parents], parents, moves))
        if self.cost is None or not new.size:
            return new._replace(costs=new.costs + 1), reached.shape[1]
        legs = _per_state("cost", self.cost(front.states[new.parents], new.states, stage), new.size)
        if legs.min() < 0:
            raise ModelError(
                f"cost returned {legs.min():g} at stage {stage}; none may be negative."
            )
        return new._replace(costs=new.costs + legs).take(legs < np.inf), reached.shape[1]

    def inside(self, front: _Front) -> _Front:
        if self.allowed is None:
            return front
        return front.take(_members("allowed", self.allowed, front))

    def finishes(self, front: _Front) -> NDArray[np.bool_]:
        return _members("finished", self.finished, front)

    def thin(self, front: _Front, widths: Array) -> _Front:
        """The best state of each cell, best first."""
        if not front.size:
            return front
        ranks = np.zeros(front.size)
        if self.rank is not None:
            ranks = _per_state("rank", self.rank(front.states), front.size)
        # Cells are centred on multiples of the width, so rounding errors do not split round values.
        cells = np.array(
            [np.rint(x / w) if w else x for x, w in zip(front.states.T, widths, strict=True)]
        )
        order = np.lexsort(cells)
        is_first = np.append(True, np.diff(cells[:, order]).any(axis=0))
        firsts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        # Minima by cell are several times quicker than two more sort keys.
        costs, ranks_sorted = front.costs[order], ranks[order]
        wins = costs <= np.minimum.reduceat(costs, firsts)[group] * (1 + TIE_TOLERANCE)
        lowest = np.minimum.reduceat(np.where(wins, ranks_sorted, np.inf), firsts)
        winners = np.flatnonzero(wins & (ranks_sorted == lowest[group]))
        kept = order[winners[np.diff(group[winners], prepend=-1) > 0]]
        return front.take(kept[np.argsort(ranks[kept], kind="stable")])


def _best_paths(
    history: list[_Front], arrivals: list[_Front], best: float
) -> list[tuple[float, Array, Indices]]:
    """The cost, states and moves of the cheapest arrivals: fewest stages first, then by rank."""
    paths: list[tuple[float, Array, Indices]] = []
    for stage, arrived in enumerate(arrivals):
        rows = np.flatnonzero(arrived.costs <= best * (1 + TIE_TOLERANCE))
        rows = rows[: MAX_TIES + 1 - len(paths)]
        if not rows.size:
            continue
        trail = [arrived.take(rows)]
        for earlier in reversed(history[:stage]):
            trail.append(earlier.take(trail[-1].parents))
        states = np.stack([front.states for front in reversed(trail)], axis=1)
        moves = np.stack([front.moves for front in reversed(trail)], axis=1)[:, 1:]
        paths += zip(trail[0].costs.tolist(), states, moves, strict=True)
    return paths


def _explain(status: str, best: float, stage: int, *, thinned: bool) -> str:
    if status == "found":
        caveat = "Thinning may have lost a cheaper one." if thinned else "None is cheaper."
        return f"Found a route of cost {best:g}. {caveat}"
    if status == "no_route":
        caveat = "Thinning may have lost one: try smaller cells." if thinned else "None exists."
        return f"No route: every state is at a dead end by stage {stage}. {caveat}"
    so_far = f"a route of cost {best:g} that may not be the best" if best < np.inf else "no route"
    if status == "stage_limit":
        cure = "Raise max_stages, or check that the finish can be reached and is not jumped over."
    else:
        cure = "Use larger cells or a smaller allowed region, or raise max_states."
    return f"Stopped at stage {stage} with {so_far}. {cure}"


def _members(name: str, region: StateRule, front: _Front) -> NDArray[np.bool_]:
    if not front.size:
        return np.zeros(0, dtype=bool)
    inside = np.asarray(region(front.states))
    if inside.shape != (front.size,) or inside.dtype != bool:
        raise ModelError(
            f"{name} must return one boolean per state, shape ({front.size},), "
            f"not {inside.dtype} of shape {inside.shape}."
        )
    return inside


def _per_state(name: str, result: ArrayLike, count: int) -> Array:
    numbers = np.asarray(result, dtype=float)
    if numbers.shape != (count,):
        raise ModelError(
            f"{name} must return one number per state, shape ({count},), not {numbers.shape}."
        )
    if np.isnan(numbers).any():
        raise ModelError(f"{name} returned NaN.")
    return numbers


def _floats(name: str, given: ArrayLike) -> Array:
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be numbers of a regular shape, not {given!r}.") from None


def _checked_starts(start: ArrayLike) -> Array:
    starts = np.atleast_2d(_floats("start", start))
    if starts.ndim != 2 or not starts.size or not np.isfinite(starts).all():
        raise ModelError("start must be one row of finite numbers, or several such rows.")
    return starts


def _checked_widths(cell: ArrayLike, size: int) -> Array:
    widths = _floats("cell", cell)
    if widths.shape not in ((), (size,)) or not (widths >= 0).all():
        raise ModelError(f"cell must be one width or {size} of them, none negative, not {cell!r}.")
    return np.broadcast_to(widths, size)
