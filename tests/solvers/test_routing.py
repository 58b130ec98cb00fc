"""The staged search against Dijkstra's algorithm and routes that can be counted."""

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from solvers.problem.arrays import ModelError
from solvers.routing import MAX_TIES, find_route

KING = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])


def king(states, stage):
    return states[:, None] + KING


def at(*point):
    return lambda states: (states == point).all(axis=1)


def board(states):
    return ((states >= 0) & (states <= 7)).all(axis=1)


@pytest.mark.parametrize("seed", range(10))
def test_matches_dijkstra_on_random_graphs(seed):
    rng, n = np.random.default_rng(seed), 25
    weights = np.where(rng.random((n, n)) < 0.2, rng.uniform(0.2, 3, (n, n)), np.inf)
    route = find_route(
        [0],
        lambda states, stage: np.tile(np.arange(n)[:, None], (len(states), 1, 1)),
        at(n - 1),
        cost=lambda a, b, stage: weights[a[:, 0].astype(int), b[:, 0].astype(int)],
    )
    nodes = route.states[:, 0].astype(int)
    assert route.success
    assert route.cost == pytest.approx(dijkstra(weights, indices=0)[-1])
    assert route.cost == pytest.approx(weights[nodes[:-1], nodes[1:]].sum())
    assert route.moves.tolist() == nodes[1:].tolist()


def test_goes_round_a_wall_by_the_moves_it_reports():
    def allowed(states):
        return board(states) & ((states[:, 0] != 3) | (states[:, 1] == 7))

    route = find_route((0, 0), king, at(6, 0), allowed=allowed)
    assert (route.status, route.cost) == ("found", 14)
    assert allowed(route.states).all()
    assert np.array_equal(np.diff(route.states, axis=0), KING[route.moves])


def test_the_rule_sees_the_stage_and_nan_forbids_a_move():
    def gate(states, stage):
        return states[:, None] + [[0], [1 if stage >= 5 else np.nan]]

    assert find_route([0], gate, at(2)).moves.tolist() == [0, 0, 0, 0, 0, 1, 1]


def test_a_rule_may_move_its_states_in_place():
    def step(states, stage):
        states += 1
        return states[:, None]

    assert find_route([0], step, at(3)).states.ravel().tolist() == [0, 1, 2, 3]


def test_chooses_among_starts_and_may_start_at_the_finish():
    assert find_route([(0, 0), (5, 5)], king, at(7, 7)).states[0].tolist() == [5, 5]
    route = find_route((7, 7), king, at(7, 7))
    assert (route.success, route.cost, route.states.shape, route.moves.size) == (True, 0, (1, 2), 0)


def test_ties_come_in_order_of_rank_and_are_capped():
    route = find_route((0, 0), king, lambda s: s[:, 0] == 2, rank=lambda s: -s[:, 1])
    assert [r.states[-1, 1] for r in (route, *route.ties)] == [2, 1, 0, -1, -2]
    wide = find_route((0, 0), king, lambda s: abs(s).max(axis=1) == 20)
    assert len(wide.ties) == MAX_TIES


def test_costs_that_differ_by_rounding_tie():
    legs = {(0, 1): 0.1, (1, 3): 0.2, (0, 4): 0.3}

    def cost(before, after, stage):
        return [legs.get((a, b), np.inf) for a, b in zip(before[:, 0], after[:, 0], strict=True)]

    route = find_route(
        [0], lambda s, k: s[:, None] + [[1], [2], [4]], lambda s: s[:, 0] >= 3, cost=cost
    )
    assert [r.states[-1, 0] for r in (route, *route.ties)] == [4, 3]


@pytest.mark.parametrize(("sign", "stages"), [(-1, 5), (1, 9)])
def test_thinning_keeps_the_lowest_rank(sign, stages):
    route = find_route(
        [0],
        lambda s, k: s[:, None] + [[1], [2]],
        lambda s: s[:, 0] >= 10,
        cell=np.inf,
        rank=lambda s: sign * s[:, 0],
    )
    assert route.cost == stages
    assert "Thinning" in route.message


def test_a_dead_end_is_no_route():
    route = find_route((0, 0), lambda s, k: s[:, None] + [(1, 0), (0, 1)], at(9, 9), allowed=board)
    assert (route.status, route.success, route.cost) == ("no_route", False, np.inf)
    assert route.states.shape == (0, 2)
    assert "stage 15" in route.message


def test_the_stage_cap_counts_legs():
    assert find_route((0, 0), king, at(7, 7), max_stages=7).success
    route = find_route((0, 0), king, at(7, 7), max_stages=6)
    assert (route.status, route.success) == ("stage_limit", False)
    assert "max_stages" in route.message


def test_a_cap_returns_the_best_so_far_without_claiming_success():
    problem = ([0], lambda s, k: s[:, None] + [[1], [5]], lambda s: s[:, 0] >= 5)

    def cost(before, after, stage):
        return (after - before)[:, 0] ** 2

    capped = find_route(*problem, cost=cost, max_stages=2)
    assert (capped.success, capped.cost, capped.moves.tolist()) == (False, 25, [1])
    assert find_route(*problem, cost=cost).cost == 5


def test_the_state_cap_stops_growth_before_it_happens():
    tried = []

    def tree(states, stage):
        tried.append(3 * len(states))
        return 3 * states[:, None] + [[0], [1], [2]]

    route = find_route([1], tree, at(-1), max_states=1000)
    assert route.status == "state_limit"
    assert tried == [3, 9, 27, 81, 243]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"start": (np.nan, 0)}, "start must"),
        ({"start": "here"}, "start must"),
        ({"start": (9, 9)}, "outside the allowed"),
        ({"step": lambda s, k: s + 1}, r"step must return shape \(1, moves, 2\)"),
        ({"finished": lambda s: s[:, 0] - 3}, "finished must return one boolean"),
        ({"allowed": lambda s: s >= 0}, "allowed must return one boolean"),
        ({"cost": lambda a, b, k: -np.ones(len(a))}, "negative"),
        ({"cost": lambda a, b, k: np.full(len(a), np.nan)}, "cost returned NaN"),
        ({"rank": lambda s: s}, "rank must return one number"),
        ({"cell": (1, 1, 1)}, "cell must"),
        ({"cell": -1}, "cell must"),
        ({"max_stages": 0}, "max_stages"),
        ({"max_states": None}, "max_states"),
    ],
)
def test_bad_input_names_the_culprit(change, cause):
    arguments = {"start": (0, 0), "step": king, "finished": at(7, 7), "allowed": board}
    with pytest.raises(ModelError, match=cause):
        find_route(**arguments | change)
