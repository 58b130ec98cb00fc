"""A cold solve on a fine mesh starts from a sketch on a coarser one, where that can be trusted."""

import numpy as np
import pytest

import ocp
from benchmarks.speed_models import CART_POLE
from discretize.sequential import ledger, starts

FINE = {"method": "rk4", "intervals": starts.FEWEST_FOR_SKETCH + 3}


@pytest.fixture
def both(monkeypatch):
    """Solve as usual, and with no sketch."""

    def solve(problem, **options):
        usual = problem.solve(**FINE | options)
        monkeypatch.setattr(starts, "FEWEST_FOR_SKETCH", np.inf)
        return usual, problem.solve(**FINE | options)

    return solve


@pytest.fixture
def attempts(monkeypatch):
    """The intervals and the iterations of each attempt."""
    made, attempt = [], ledger.attempt

    def noted(limits, grids, *others):
        last = attempt(limits, grids, *others)
        made.append((grids[0].intervals, last.result.iterations))
        return last

    monkeypatch.setattr(ledger, "attempt", noted)
    return made


@pytest.mark.parametrize("method", ["rk4", "trapezoidal", "radau"])
def test_the_same_optimum_takes_few_iterations_on_the_given_mesh(both, attempts, method):
    sketched, cold = both(CART_POLE.problem(), method=method)
    (coarse, first), (_, second), _ = attempts
    assert sketched.success
    assert sketched.objective == pytest.approx(cold.objective, rel=1e-8)
    assert (coarse, sketched.iterations) == (61, first + second)
    assert second <= cold.iterations / 2
    assert [each.size for each in sketched.history] == [FINE["intervals"]]


def test_a_sketch_that_cannot_follow_the_dynamics_is_dropped(both, attempts):
    p = ocp.Problem(tf=1)
    x, u = p.state("x", 2, initial=[1, 0]), p.control("u")
    p.dynamics(x=[120 * x[1], u - 120 * x[0]])
    p.minimize(p.integral(u**2 + u**4 + x[0] ** 2))
    usual, cold = both(p)
    assert usual.objective == cold.objective
    (coarse, wasted), *_ = attempts
    assert (coarse, usual.iterations) == (61, wasted + cold.iterations)


@pytest.mark.parametrize("wave", [lambda t: np.cos(120 * np.pi * t + 0.1), None])
def test_a_detailed_guess_still_chooses_the_optimum(wave):
    """Each change of sign keeps x small. Every tenth interval sees the same sign."""
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0), p.control("u", guess=wave or ocp.cos(120 * np.pi * p.t + 0.1))
    p.dynamics(x=u)
    p.minimize(p.integral((u**2 - 1) ** 2 + x**2))
    assert p.solve(method="rk4", intervals=600).objective < 1e-3


def test_data_are_not_sketched(both):
    p = ocp.Problem(tf=1)
    price = ocp.table(np.linspace(0, 1, 200), np.random.default_rng(0).normal(size=200), "linear")
    x, u = p.state("x", initial=0, bounds=(0, 0.02)), p.control("u", bounds=(-1, 1))
    p.dynamics(x=u)
    p.minimize(p.integral(price(p.t) * u + x))
    usual, cold = both(p)
    assert (usual.objective, usual.iterations) == (cold.objective, cold.iterations)


@pytest.mark.parametrize("limit", [{"max_iterations": 2}, {"time_limit": 1e-6}])
def test_a_solve_that_is_cut_short_ends_on_the_given_mesh(limit):
    with pytest.warns(ocp.SolveWarning):
        solution = CART_POLE.problem().solve(**FINE, **limit)
    assert solution.iterations <= 2
    assert solution.status in ("iteration_limit", "time_limit")
    assert solution.mesh.size == FINE["intervals"] + 1
