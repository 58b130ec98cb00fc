"""Costates, Hamiltonians and multipliers against closed forms."""

import numpy as np
import pytest

import ocp
from examples.classics import bryson_denham, hanging_chain
from tests.models import METHODS, cart, gentle_cart, quick_cart, regulator

TOLERANCES = {
    "euler": 2e-2,
    "trapezoidal": 2e-2,
    "rk4": 2e-2,
    "hermite-simpson": 1e-6,
    "radau": 1e-6,
}


@pytest.mark.parametrize("method", METHODS)
def test_no_control_or_costate_is_arbitrary_up_to_the_ends(method):
    solution, close = gentle_cart().solve(method=method, intervals=100), 12 * TOLERANCES[method]
    t = solution.t
    assert solution["u"] == pytest.approx(6 - 12 * t, abs=close)
    assert solution.costate("x") == pytest.approx(np.full(t.size, -24), abs=close)
    assert solution.costate("v") == pytest.approx(24 * t - 12, abs=close)
    assert solution.hamiltonian() == pytest.approx(np.full(t.size, -36), abs=12 * close)


def test_maximising_changes_the_sign_of_the_costates_and_nothing_else():
    p = cart()
    p.subject_to(p["x"] ** 2 + p["u"] <= 100, name="idle")
    p.maximize(-p.integral(p["u"] ** 2))
    solution, t = p.solve(), np.linspace(0, 1, 7)
    assert solution.objective == pytest.approx(-12)
    assert solution("u", t) == pytest.approx(6 - 12 * t, abs=1e-5)
    assert solution.costate("v", t) == pytest.approx(12 - 24 * t, abs=1e-5)
    assert solution.hamiltonian(0.3) == pytest.approx(36)
    assert solution.multiplier("idle", t) == pytest.approx(0 * t, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_first_costate_is_the_derivative_of_the_discrete_optimum(method):
    solution = regulator().solve(method=method, intervals=7)
    assert solution.costate("x", 0) == pytest.approx(
        2 * solution.objective
    )  # J is quadratic in x(0)
    assert solution.costate("x", 1) == pytest.approx(0, abs=1e-7)


def test_the_hamiltonian_of_a_minimum_time_problem_is_minus_one():
    assert quick_cart().solve().hamiltonian([0, 0.3, 1.0, 1.7]) == pytest.approx(-1, abs=1e-4)


def test_the_hamiltonian_includes_a_constrained_integral():
    assert np.ptp(hanging_chain.build().solve().hamiltonian()) < 1e-4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("as_function", [False, True])
def test_a_path_multiplier_is_a_density_in_time(method, as_function):
    p = ocp.Problem(tf=2)
    p.state("x", initial=0)
    u = p.control("u")
    p.dynamics(x=u)
    p.subject_to(2 * u <= 2 if as_function else u <= 1, name="cap")
    p.minimize(p.integral((u - 2 - p.t) ** 2))
    solution, t = p.solve(method=method, intervals=200), np.array([0.3, 1.1, 1.7])
    expected = 2 * (1 + t) / (2 if as_function else 1)
    assert solution.multiplier("cap", t) == pytest.approx(expected, rel=TOLERANCES[method])


def test_a_point_multiplier_is_minus_the_derivative_by_its_limit():
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0), p.control("u")
    p.dynamics(x=u)
    p.subject_to(p.final(x) >= 3, name="reach")
    p.minimize(p.integral(u**2))
    assert p.solve().multiplier("reach") == pytest.approx(-6)


def test_a_costate_jumps_at_a_state_constraint():
    solution = bryson_denham.build().solve()
    assert solution.costate("x", [0.1, 0.9]) == pytest.approx([18, -18], rel=1e-3)


def test_the_first_costate_of_discrete_time_feels_an_algebraic_equation():
    p = ocp.Problem(steps=3)
    x, z = p.state("x", initial=1), p.algebraic("z")
    p.subject_to(z == 2 * x)
    p.next(x=x + z)
    p.minimize(p.final(x))
    assert p.solve().costate("x", [0, 1, 2, 3]) == pytest.approx([27, 9, 3, 1])
