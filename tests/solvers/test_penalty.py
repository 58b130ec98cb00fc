"""The augmented Lagrangian: known minima, exits, and constraints that are degenerate."""

from functools import partial

import numpy as np
import pytest

from examples.classics import CLASSICS
from solvers.penalty import augmented_lagrangian
from solvers.restarts import WithRestarts
from solvers.result import WarmStart
from solvers.settings import Settings
from solvers.solve import run
from tests.solvers.known import FAILURES, MINIMA, A, B, C, hs71, nlp, stationarity


def penalty(problem, warm=None, **options):
    return run(problem, Settings("penalty", **options), warm)


@pytest.mark.parametrize("name", MINIMA)
def test_known_minima(name):
    build, minimum = MINIMA[name]
    result = penalty(build())
    assert result.status == "optimal"
    assert result.objective == pytest.approx(minimum, rel=1e-7, abs=1e-7)
    assert stationarity(build(), result) < 1e-6


@pytest.mark.parametrize("status", FAILURES)
def test_failures_have_their_status(status):
    assert penalty(FAILURES[status]()).status == status


def test_limits():
    assert penalty(hs71(), max_iterations=2).status == "iteration_limit"
    assert penalty(hs71(), time_limit=0).status == "time_limit"


def test_the_plain_quadratic_penalty_reaches_the_same_answer():
    plain = run(
        hs71(),
        Settings("penalty"),
        None,
        WithRestarts(partial(augmented_lagrangian, largest_estimate=0)),
    )
    augmented = penalty(hs71())
    assert plain.status == "optimal"
    assert plain.x == pytest.approx(augmented.x, abs=1e-6)
    assert plain.iterations > augmented.iterations


def test_a_complementarity_constraint():
    """No feasible point of A B = 0 with A, B >= 0 satisfies a constraint qualification."""
    result = penalty(nlp(2, (A - 1) ** 2 + (B - 2) ** 2, A * B, x0=[0.5, 1], lbx=0, lbg=0, ubg=0))
    assert result.status == "optimal"
    assert result.x == pytest.approx([0, 2], abs=1e-6)


def test_a_constraint_whose_gradient_vanishes():
    """There is no multiplier, and a violation of tol allows an error of its square root."""
    result = penalty(nlp(2, A + (B - 1) ** 2, A**2, x0=1, lbg=0, ubg=0))
    assert result.success
    assert result.x == pytest.approx([0, 1], abs=1.1e-4)


def test_more_equalities_than_variables():
    result = penalty(
        nlp(2, A, [A**2 + B**2, A - B, A * B], x0=[2, 1], lbg=[2, 0, 1], ubg=[2, 0, 1])
    )
    assert result.status == "optimal"
    assert result.x == pytest.approx([1, 1])


def test_a_subproblem_that_is_unbounded():
    result = penalty(nlp(3, -1e3 * A**4 + B**2 + C**2, A, x0=1e-3, lbg=-1, ubg=1))
    assert result.status == "optimal"
    assert np.abs(result.x) == pytest.approx([1, 0, 0], abs=1e-6)


def test_a_warm_start_saves_iterations():
    first, moved = penalty(hs71()), hs71()
    moved.x0, moved.lbg[0] = first.x, 25.1
    result = penalty(moved, WarmStart(first.multipliers, first.bound_multipliers, 1e-6))
    assert result.status == "optimal"
    assert result.iterations <= first.iterations // 2


@pytest.mark.parametrize("name", ["brachistochrone", "bryson_denham", "cart_pole", "shuttle"])
def test_classics_under_refinement(name):
    solution = CLASSICS[name].build().solve(solver="penalty", verbose=False)
    assert solution.success
    assert CLASSICS[name].miss(solution.objective) < 1e-5
