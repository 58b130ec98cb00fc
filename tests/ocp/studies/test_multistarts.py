from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ocp
from discretize.bounds import Limits
from ocp.problem import model_of
from ocp.studies.dispatch import solve_all
from ocp.studies.random_guesses import RandomGuesses
from tests.ocp.study_models import cart, island, relay, sailing

EULER = {"method": "euler", "intervals": 40}


def double_well():
    """Maxima near a = 1 and, lower, near a = -1, where the guess is."""
    p = ocp.Problem(tf=1)
    a = p.variable("a", bounds=(-2, 2), guess=-1)
    x = p.state("x", initial=0)
    p.dynamics(x=a)
    p.maximize(p.final(x) / 4 - (a**2 - 1) ** 2)
    return p


def test_sailing_reaches_the_global_time_for_nine_seeds_in_ten():
    p = sailing()
    best = [ocp.multistart(p, 20, seed=seed, **EULER)[0].objective for seed in range(10)]
    assert sum(abs(each - 19.378784) < 1e-5 for each in best) >= 9


def test_both_sides_of_the_island():
    south, north = ocp.multistart(island(), 10, max_iterations=150)[:2]
    arcs = np.pi + np.array([-2, 2]) * np.arctan(0.1) - 2 * np.arccos(2 / 25.25**0.5)
    assert [south.objective, north.objective] == pytest.approx(2 * 21.25**0.5 + 2 * arcs, abs=1e-4)
    assert south["y"].min() < -1.4 < 2.4 < north["y"].max()


def test_mirror_images_of_equal_cost_are_distinct():
    first, second = ocp.multistart(island(offset=0), 10, max_iterations=100, **EULER)[:2]
    assert first.objective == pytest.approx(second.objective)
    assert first["y"] == pytest.approx(-second["y"], abs=1e-4)


def test_a_convex_problem_has_one_optimum():
    assert [each.objective for each in ocp.multistart(cart(), 8)] == pytest.approx([12])
    assert len(ocp.multistart(cart(), 3, parameters={"distance": 0})) == 1


def test_a_maximisation_puts_the_largest_first():
    roots = np.sort(np.roots([-4, 0, 4, 0.25]).real)
    found = ocp.multistart(double_well(), 12, intervals=2)
    assert [each["a"] for each in found] == pytest.approx(roots[[2, 0]])


def test_the_first_start_is_the_declared_guess_or_the_given_one():
    p = double_well()
    assert ocp.multistart(p, 1)[0]["a"] < 0 < ocp.multistart(p, 1, guess={"a": 1})[0]["a"]


def test_the_search_leaves_the_problem_as_it_was():
    p = sailing()
    ocp.multistart(p, 4, **EULER)
    assert p.solve(**EULER).objective == sailing().solve(**EULER).objective


def test_the_seed_decides_the_results_and_an_executor_does_not():
    def paths(**options):
        return [each["y"].tolist() for each in ocp.multistart(sailing(), 9, **EULER, **options)]

    with ThreadPoolExecutor(2) as pool:
        assert paths(seed=3) == paths(seed=3, executor=pool) != paths(seed=4)


def test_guesses_vary_within_the_bounds_and_keep_phases_in_order():
    scatter = RandomGuesses(Limits(model_of(relay()), np.array([1.0, 2.0])))
    guesses = [scatter.guess(0, i) for i in range(40)]
    for name, lower, upper in (("gain", 0.1, 5), ("out.tf", 0, 3)):
        values = np.array([each[name] for each in guesses])
        assert lower < values.min() < values.max() - 0.5 < upper - 0.5
    controls = np.array([[each["back.w"](t) for t in (2.5, 3)] for each in guesses])
    assert 2 < np.abs(controls).max() <= 3


def test_one_warning_if_all_fail():
    with pytest.warns(ocp.SolveWarning, match="No start succeeded .3 iteration_limit") as caught:
        assert ocp.multistart(island(), 3, max_iterations=1, **EULER) == []
    assert len(caught) == 1


def test_no_warning_for_a_failed_start(recwarn, monkeypatch):
    def first_fails(job, cases, *rest):
        return solve_all(job, [{"max_iterations": 0}, *cases[1:]], *rest)

    p = cart()
    monkeypatch.setattr("ocp.studies.multistarts.solve_all", first_fails)
    assert len(ocp.multistart(p, 3)) == 1
    assert not recwarn
    with pytest.warns(ocp.SolveWarning):  # the user's own solves still warn
        p.solve(max_iterations=0)


@pytest.mark.parametrize(
    ("starts", "options", "text"),
    [
        (0, {}, "starts must be"),
        (2.5, {}, "starts must be"),
        (10**9, {}, "100,000"),
        (2, {"seed": -1}, "seed must be"),
        (2, {"methd": "rk4"}, "Did you mean 'method'"),
        (2, {"parameters": {"distanse": 1}}, "Did you mean 'distance'"),
        (2, {"guess": {"z": 1}}, "Unknown name in the guess"),
    ],
)
def test_bad_arguments(starts, options, text):
    with pytest.raises(ocp.ModelError, match=text):
        ocp.multistart(cart(), starts, **options)
