"""The sailing routes against their known best times."""

from functools import partial

import numpy as np
import pytest

from examples import routing, sailing
from examples.routing import BOAT_1, BOAT_2


def test_grid_lake_has_six_routes_of_18_minutes():
    route = routing.grid_lake()
    assert (route.success, route.cost) == (True, 18)
    assert routing.compass_legs(route) == [
        "N E NE NE",
        "N N E E NE",
        "N N E NE E",
        "N N NE E E",
        "N N NE SE NE",
        "N N SE NE NE",
    ]


@pytest.mark.parametrize(
    ("course", "polar", "minutes"),
    [
        (routing.river, BOAT_1, 40),
        (routing.river, BOAT_2, 52),
        (routing.lake, BOAT_1, 64),
        (routing.lake, BOAT_2, 42),
        (routing.bending, BOAT_1, 79),
        (routing.bending, BOAT_2, 47),
    ],
)
def test_best_times(course, polar, minutes):
    route = course(polar)
    assert (route.success, route.cost, len(route.states)) == (True, minutes, minutes + 1)


def test_a_current_adds_to_the_speed():
    assert routing.river(BOAT_1, current=lambda position, minute: (0.25, 0)).cost == 40 / 1.25


def test_a_tack_halves_the_distance():
    step = routing.sail({90: 1}, wind=lambda position, minute: 0)
    reached = step(np.array([[0, 0, 1.0], [0, 0, 0]]), 0)
    expected = [[[0, -0.5, -1], [0, 1, 1]], [[0, -1, -1], [0, 1, 1]]]
    assert reached == pytest.approx(np.array(expected))


@pytest.mark.parametrize(("offset", "radius"), [(0.5, 2), (-0.2, 3)])
def test_the_island_is_passed_on_its_shorter_side(offset, radius):
    times, positions, headings = routing.round_island((5, offset), radius)
    reach = np.hypot(5, offset)
    arc = np.pi - 2 * np.arctan(abs(offset) / 5) - 2 * np.arccos(radius / reach)
    shortest = 2 * np.sqrt(reach**2 - radius**2) + radius * arc
    assert shortest <= times[-1] <= 1.01 * shortest
    assert np.interp(5, *positions.T) * offset < 0
    assert positions[[0, -1]].tolist() == [[0, 0], [10, 0]]
    velocity = np.column_stack([np.cos(headings), np.sin(headings)])[:-1]
    assert np.diff(positions, axis=0) == pytest.approx(np.diff(times)[:, None] * velocity)


def test_an_island_over_the_start_is_refused():
    with pytest.raises(ValueError, match="covers the start"):
        routing.round_island((1, 0), 2)


def test_a_route_in_a_current_picks_the_side_that_a_straight_guess_misses():
    times, positions, headings = routing.round_island(shear=0.1)
    current = 0.1 * (positions[:-1, 1] + positions[1:, 1]) / 2
    velocity = np.column_stack([np.cos(headings[:-1]) + current, np.sin(headings[:-1])])
    assert np.diff(positions, axis=0) == pytest.approx(np.diff(times)[:, None] * velocity)

    problem = sailing.island()
    problem.set_parameters(shear=0.1)
    guess = {
        name: partial(np.interp, xp=times, fp=values)
        for name, values in zip(("x", "y", "theta"), (*positions.T, headings), strict=True)
    }
    straight, routed = problem.solve(guess={"y": 0}), problem.solve(guess=guess | {"tf": times[-1]})
    assert straight.success and routed.success
    assert straight["y"].mean() < 0 < routed["y"].mean()
    assert 0.98 * times[-1] < routed.tf < times[-1] < straight.tf
