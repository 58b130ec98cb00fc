"""Sailing routes by dynamic programming: a grid lake, a river, a lake and an island.

East is +x, north is +y, and directions are radians anticlockwise from east. A wind is given by
the direction it blows towards, and a boat's angle is measured from it: 0 is dead downwind. The
sign of the angle is the boat's side, and a change of side is a tack. The first side is free, and
at 0 and 180 degrees the boat keeps the side it had.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ocp

if TYPE_CHECKING:
    from solvers.routing import Route

Array = NDArray[np.float64]
Polar = Mapping[float, float]  # Speed in units a minute, by degrees off the wind.
Field = Callable[[Array, int], ArrayLike]  # A wind or a current, from positions and the minute.

BOAT_1: Polar = {0: 1, 45: 0.5, 90: 0.333, 135: 0.25, 180: 0}
BOAT_2: Polar = {0: 0.65, 30: 0.93, 40: 1, 60: 0.88, 90: 0.66, 120: 0.35, 180: 0}
COMPASS = ("E", "NE", "N", "NW", "W", "SW", "S", "SE")
EAST = np.array([1.0, 0.0])
ROUNDING = 1e-9  # A boat this far past a shore or short of a line is on it.


def wind_from(point: str) -> float:
    """The direction towards which a wind from this compass point blows."""
    return COMPASS.index(point) * np.pi / 4 - np.pi


def change_side(side: Array, degrees: ArrayLike) -> tuple[Array, NDArray[np.bool_]]:
    """The side (-1, 1, or 0 for none yet) after a leg at this angle, and whether it is a tack."""
    new_side = np.where(np.mod(degrees, 180) == 0, side, np.sign(degrees))
    return new_side, new_side * side < 0


def sail(polar: Polar, wind: Field, current: Field | None = None) -> Callable[[Array, int], Array]:
    """The step rule of a boat with state (x, y, side). A tack halves that minute's distance."""
    degrees = np.array(sorted({*polar, *(-angle for angle in polar if 0 < angle < 180)}))
    speeds = np.array([polar[abs(angle)] for angle in degrees])

    def step(states: Array, minute: int) -> Array:
        position = states[:, :2]
        side, tack = change_side(states[:, 2:], degrees)
        distance = np.where(tack, speeds / 2, speeds)
        heading = np.reshape(wind(position, minute), (-1, 1)) + np.radians(degrees)
        drifted = position if current is None else np.add(position, current(position, minute))
        x = drifted[:, :1] + distance * np.cos(heading)
        y = drifted[:, 1:] + distance * np.sin(heading)
        return np.stack([x, y, side], axis=-1)

    return step


def within(values: Array, lower: float, upper: float) -> NDArray[np.bool_]:
    """Whether each value lies between two shores."""
    return (values >= lower - ROUNDING) & (values <= upper + ROUNDING)


def race_east(step: Callable[[Array, int], Array], width: float, cell: ArrayLike) -> Route:
    """From the middle of a channel at x = 0 to the line x = 40."""
    return ocp.find_route(
        (0, width / 2, 0),
        step,
        finished=lambda states: states[:, 0] >= 40 - ROUNDING,
        allowed=lambda states: within(states[:, 1], 0, width),
        cell=cell,
        rank=lambda states: -states[:, 0],
    )


def river(polar: Polar, current: Field | None = None) -> Route:
    """Run down a river 7 wide before a west wind."""
    # Nothing varies along the river, so at each y only the boat furthest east matters.
    step = sail(polar, lambda position, minute: wind_from("W"), current)
    return race_east(step, width=7, cell=(np.inf, 0.01, 0))


def bending_wind(position: Array, minute: int) -> Array:
    """A west wind that veers to north at x = 10 and backs to south at x = 30."""
    return -np.pi / 2 * np.sin(np.pi * position[:, 0] / 20)


def bending(polar: Polar) -> Route:
    """Cross a channel 20 wide in the bending wind."""
    return race_east(sail(polar, bending_wind), width=20, cell=(0.5, 0.5, 0))


def lake_wind(position: Array, minute: int) -> float:
    """From the north-east for 8 minutes, the north for 4, the north-west for 4, then the west."""
    return wind_from(("NE", "NE", "N", "NW", "W")[min(minute // 4, 4)])


def lake(polar: Polar) -> Route:
    """Cross a square lake from (0, 0) to within 0.5 of (20, 20), starting against the wind."""
    return ocp.find_route(
        (0, 0, 0),
        sail(polar, lake_wind),
        finished=lambda states: np.hypot(states[:, 0] - 20, states[:, 1] - 20) <= 0.5,
        allowed=lambda states: within(states[:, 0], 0, 20) & within(states[:, 1], 0, 20),
        cell=(0.5, 0.5, 0),
        rank=lambda states: -states[:, 0] - states[:, 1],
    )


GRID_WINDS = ("NE", "NE", "N", "NW", "W")  # Where each leg's wind is from; the last one stays.
GRID_MINUTES = np.array([1, 2, 3, 4, np.inf])  # For a leg at 0, 45, 90, 135 and 180 degrees.
GRID_TACK_MINUTES = 3
GRID_MOVES = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)])


def grid_lake() -> Route:
    """Sail from (1, 1) to (4, 4) on a 4 by 4 grid, never visiting a point twice.

    Legs take different times here, so a stage is a leg and the minutes are its cost. The state is
    (x, y, side, visited), with one bit of ``visited`` for each point. Moves index `COMPASS`.
    """

    def angle(move: Array, leg: int) -> Array:
        wind = wind_from(GRID_WINDS[min(leg, len(GRID_WINDS) - 1)])
        degrees = np.rint(np.degrees(np.arctan2(move[:, 1], move[:, 0]) - wind))
        return (degrees + 180) % 360 - 180

    def step(states: Array, leg: int) -> Array:
        x, y = states[:, :1] + GRID_MOVES[:, 0], states[:, 1:2] + GRID_MOVES[:, 1]
        side, _ = change_side(states[:, 2:3], angle(GRID_MOVES, leg))
        visited, bit = states[:, 3:], 2 ** (6 * x + y)
        return np.stack([x, y, side, np.where(visited // bit % 2, np.nan, visited + bit)], axis=-1)

    def minutes(before: Array, after: Array, leg: int) -> Array:
        degrees = angle(after - before, leg)
        _, tack = change_side(before[:, 2], degrees)
        return GRID_MINUTES[(abs(degrees) // 45).astype(int)] + GRID_TACK_MINUTES * tack

    return ocp.find_route(
        (1, 1, 0, 2 ** (6 * 1 + 1)),
        step,
        finished=lambda states: (states[:, :2] == 4).all(axis=1),
        allowed=lambda states: within(states[:, :2], 1, 4).all(axis=1),
        cost=minutes,
    )


def compass_legs(route: Route) -> list[str]:
    """A grid-lake route and its ties, each spelt like ``"N E NE NE"``."""
    return sorted(" ".join(COMPASS[move] for move in tie.moves) for tie in (route, *route.ties))


def round_island(
    centre: ArrayLike = (5, 0.5), radius: float = 2, shear: float = 0
) -> tuple[Array, Array, Array]:
    """Route a boat of unit speed from (0, 0) to (10, 0) round a circular island.

    There is a current (shear * y, 0). It must be weak, as the search keeps to the waters that a
    route without it could need.

    Returns
    -------
    times, positions, headings
        Shapes ``(n,)``, ``(n, 2)`` and ``(n,)``, ready for ``np.interp``. Each heading holds from
        its time to the next; the last is repeated.
    """
    goal, leg = np.array([10.0, 0.0]), 0.5
    island = np.asarray(centre, dtype=float)
    if min(np.linalg.norm(island), np.linalg.norm(island - goal)) <= radius:
        raise ValueError("The island covers the start or the finish.")
    directions = np.linspace(-np.pi, np.pi, 48, endpoint=False)
    legs = leg * np.column_stack([np.cos(directions), np.sin(directions)])

    def is_clear(start: Array, move: Array) -> NDArray[np.bool_]:
        """Whether the whole of a leg is afloat, not only its ends."""
        along = np.sum((island - start) * move, axis=-1) / (np.sum(move**2, axis=-1) + ROUNDING)
        nearest = start + np.clip(along, 0, 1)[..., None] * move
        return np.linalg.norm(nearest - island, axis=-1) >= radius

    def step(states: Array, stage: int) -> Array:
        start = states[:, None]
        moves = legs + leg * shear * (start + legs / 2)[..., 1:] * EAST
        return np.where(is_clear(start, moves)[..., None], start + moves, np.nan)

    def to_go(states: Array) -> Array:
        return np.linalg.norm(goal - states, axis=1)

    # Following the shore where it blocks the straight line adds less than this to the 10.
    detour = (np.pi - 2) * min(radius, 5) + 2 * leg
    route = ocp.find_route(
        (0, 0),
        step,
        finished=lambda states: (to_go(states) <= leg) & is_clear(states, goal - states),
        allowed=lambda states: np.linalg.norm(states, axis=1) + to_go(states) <= 10 + detour,
        cell=0.15,
        rank=to_go,
    )
    if not route.success:
        raise RuntimeError(route.message)
    landed = to_go(route.states)[-1] < ROUNDING
    positions = np.vstack([route.states[:-1] if landed else route.states, goal])
    dx, dy = np.diff(positions, axis=0).T
    current = shear * (positions[1:, 1] - dy / 2)
    # A leg lasts as long as the distance through the water: hypot(dx - current * minutes, dy).
    minutes = (dx**2 + dy**2) / (current * dx + np.sqrt(dx**2 + (1 - current**2) * dy**2))
    headings = np.unwrap(np.arctan2(dy, dx - current * minutes))
    return np.append(0, np.cumsum(minutes)), positions, np.append(headings, headings[-1])


def main() -> None:
    """Print the best time of every example."""
    grid = grid_lake()
    print(f"grid lake: {grid.cost:g} minutes by", ", ".join(compass_legs(grid)))
    for course in (river, lake, bending):
        for number, polar in enumerate((BOAT_1, BOAT_2), start=1):
            print(f"{course.__name__}, boat {number}: {course(polar).cost:g} minutes")
    times, positions, _ = round_island()
    side = "north" if positions[:, 1].mean() > 0 else "south"
    print(f"island: {times[-1]:.2f} minutes, passing to the {side}")


if __name__ == "__main__":
    main()
