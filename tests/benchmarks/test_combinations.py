"""A few generated combinations are right, and their judge can tell when one is not."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from benchmarks.combinations import VARIANTS, Declared, generate, misses, tags
from benchmarks.combinations.plans import typical_plan
from benchmarks.combinations.replay import Replay

# The variants are named, so that a new feature leaves these problems as they are.
CHOSEN = [
    (0, "priced_time soft_cap"),
    (7, "steps state_rate fuel_budget"),
    (10, "tracking soft_end end_miss"),
    (12, "priced_time listed_periods slow_zone"),
    (15, "even_periods valve"),
    (2, "tracking toll"),
    (37, "fit late_weather"),
    (22, "weather free_fuel"),
    (206, "steps temperature_gauge"),
    (3, "steps limited_moves"),
    (1, "doses even_periods"),
    (1, "even_periods long_pipe"),
    (7, "steps fuel_budget hourly"),
]


def broken(declared, solution):
    return [name for name, miss in misses(declared, solution).items() if miss > 1]


@pytest.mark.parametrize(("seed", "variants"), CHOSEN)
def test_a_combination_is_solved_and_read_rightly(seed, variants):
    declared = Declared(generate(seed, variants.split()))
    solution = declared.solve()
    assert solution.success, solution.message
    assert broken(declared, solution) == []


def test_a_seed_combines_two_or_three_features_that_suit_each_other():
    for seed in range(20):
        features, names = tags(seed)[::2], tags(seed)[1::2]
        assert len(set(features)) == len(names) in (2, 3)
        assert all(VARIANTS[a].suits(VARIANTS[b]) for a, b in combinations(names, 2))


def test_the_replay_finds_an_event_to_the_closed_form():
    s = generate(0, [])
    s.rates["x"] = lambda m: 1 + m.x * m.above(m.x, 1.1)
    s.integrands["bill"] = lambda m: m.above(m.x, 1.1)
    replay = Replay(s, typical_plan(s))
    assert replay.final(lambda m: m.x) == pytest.approx(2.1 * np.exp(1.9) - 1, rel=1e-7)
    assert replay.integral("bill") == pytest.approx(1.9, rel=1e-7)


def test_the_judge_finds_a_better_plan_than_one_with_a_needless_limit():
    s = generate(0, ["even_periods"])
    most = np.abs(Declared(s).solve()["u"]).max()
    cramped = Declared(replace(s, controls={"u": replace(s.controls["u"], bound=0.95 * most)}))
    solution, cramped.s = cramped.solve(), s
    assert any(name.startswith("better plan by u") for name in broken(cramped, solution))


def test_the_judge_finds_a_broken_limit_and_a_wrong_state():
    s = generate(0, ["waypoint"])
    declared = Declared(s)
    solution = declared.solve()
    declared.s = s.turned("waypoint", 1e-3)
    assert "limit waypoint" in broken(declared, solution)
    declared.s = s.turned("load", 1e-2)
    assert {"objective", "values of v"} <= set(broken(declared, solution))


def test_the_judge_finds_a_wrong_multiplier_and_a_wrong_covariance(monkeypatch):
    for variant, member in ("waypoint", "multiplier"), ("fit", "covariance"):
        declared = Declared(generate(0, [variant]))
        solution = declared.solve()
        right = getattr(type(solution), member)
        monkeypatch.setattr(type(solution), member, lambda *a, right=right: 1.1 * right(*a))
        assert [name for name in broken(declared, solution) if name.startswith(member)]
