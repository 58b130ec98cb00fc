"""Each scheme converges at its order, and its error estimate follows the true error."""

import numpy as np
import pytest

import ocp
from tests.models import METHODS, gentle_cart, regulator

ORDERS = {"euler": 1, "trapezoidal": 2, "rk4": 4, "hermite-simpson": 4, "radau": 5}


def decay():
    """x = 1 / (1 + t^2), whose integral up to 2 is atan 2."""
    p = ocp.Problem(tf=2)
    x = p.state("x", initial=1)
    p.dynamics(x=-2 * p.t * x**2)
    p.minimize(p.integral(x))
    return p


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_states_and_integrals_converge_at_the_schemes_order(method, uneven):
    errors = []
    for count in (24, 48):
        edges = np.linspace(0, 1, count + 1)
        mesh = edges * (1 + edges) / 2 if uneven else count
        solution = decay().solve(method=method, intervals=mesh, tol=1e-13)
        drift = np.abs(solution("x", solution.mesh) - 1 / (1 + solution.mesh**2)).max()
        errors.append([drift, abs(solution.objective - np.arctan(2))])
    states, integral = np.log2(np.divide(*errors))
    assert states == pytest.approx(ORDERS[method], abs=0.2)
    assert integral > ORDERS[method] - 0.2


@pytest.mark.parametrize(
    ("method", "order"), [("euler", 1), ("trapezoidal", 2), ("rk4", 2), ("hermite-simpson", 4)]
)
def test_the_optimum_converges_at_the_order_that_the_control_allows(method, order):
    errors = [
        regulator().solve(method=method, intervals=n, tol=1e-13).objective - np.tanh(1)
        for n in (10, 20)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_the_estimate_is_near_the_true_error_between_nodes(method):
    solution, t = decay().solve(method=method, intervals=12), np.linspace(0, 2, 999)
    true = np.abs(solution("x", t) - 1 / (1 + t**2)).max() / 0.8
    assert 0.7 * true < solution.error < 10 * true


def test_the_estimate_sees_a_coarse_control_under_exact_integration():
    solution = gentle_cart().solve(method="rk4", intervals=10)
    assert solution.error == pytest.approx(solution.objective / 12 - 1, rel=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_the_interpolant_passes_through_the_nodes(method):
    solution = regulator().solve(method=method, intervals=[0, 0.1, 0.45, 0.5, 1])
    assert solution.mesh == pytest.approx([0, 0.1, 0.45, 0.5, 1])
    for name in "xu":
        assert solution(name, solution.t) == pytest.approx(solution[name], abs=1e-12)


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_explicit_schemes_hold_the_control(method):
    solution = regulator().solve(method=method, intervals=4)
    assert solution("u", [0.0, 0.1, 0.24, 0.8, 1.0]) == pytest.approx(
        solution["u"][[0, 0, 0, 3, 3]]
    )


@pytest.mark.parametrize(
    ("intervals", "words"),
    [
        (0, "at least 1"),
        (10**9, "limit of 2,000,000"),
        (2.5, "whole number"),
        ([0, 0.5, 0.4, 1], "must increase"),
        ([0, np.nan, 1], "must increase"),
        ([0, 1, 2], "from 0 to 1"),
    ],
)
def test_bad_meshes_are_refused(intervals, words):
    with pytest.raises(ocp.ModelError, match=words):
        regulator().solve(intervals=intervals)
