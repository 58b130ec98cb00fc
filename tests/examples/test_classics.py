"""The classic benchmarks, from their stated guesses."""

import pytest

from examples.classics import CLASSICS

ON_FIFTY_INTERVALS = [
    "brachistochrone",
    "bryson_denham",
    "van_der_pol",
    "shuttle",
    "robot_arm",
    "cart_pole",
    "hanging_chain",
]


@pytest.mark.parametrize("solver", ["ipm", "sqp"])
@pytest.mark.parametrize("name", ON_FIFTY_INTERVALS)
def test_on_fifty_radau_intervals(name, solver):
    solution = CLASSICS[name].build().solve(intervals=50, solver=solver)
    assert solution.success
    assert CLASSICS[name].miss(solution.objective) < 1e-4


@pytest.mark.parametrize("name", CLASSICS)
def test_a_bare_solve_gives_the_verified_value(name):
    solution = CLASSICS[name].build().solve()
    assert solution.success
    assert solution.error <= 1e-6
    assert CLASSICS[name].miss(solution.objective) < 1e-7


@pytest.mark.parametrize(
    "name", ["brachistochrone", "hypersensitive", "cart_pole", "hanging_chain"]
)
def test_a_smooth_problem_gives_eight_digits(name):
    solution = CLASSICS[name].build().solve(accuracy=1e-9)
    assert solution.success
    assert CLASSICS[name].miss(solution.objective) < 1e-8
