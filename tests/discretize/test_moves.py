"""The check by finite moves, and what a message says where no best solution exists."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import ocp
from discretize.sequential import changes

MESHES = [{}, {"method": "rk4", "intervals": 10}]


def integrator(tf=1, initial=0, final=None, **control):
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=initial, final=final), p.control("u", **control)
    p.dynamics(x=u)
    return p, x, u


# Each reward has a corner at the guess, and is best pursued at a cost of half itself.
REWARDS = {
    "end": (lambda p, x, u: ocp.abs(p.final(x)), 1 / 4),
    "faint": (lambda p, x, u: 1e-3 * ocp.maximum(p.final(x), -p.final(x)), 1e-6 / 4),
    "sample": (lambda p, x, u: ocp.abs(p.at(0.5, x)), 1 / 8),
    "control": (lambda p, x, u: p.integral(ocp.abs(u)), 1 / 4),
    "variable": (lambda p, x, u: ocp.abs(k := p.variable("k")) - k**2, 1 / 4),
}


@pytest.mark.parametrize("options", MESHES)
@pytest.mark.parametrize("kind", REWARDS)
def test_a_concave_corner_is_no_optimum(kind, options):
    (p, x, u), (reward, best) = integrator(), REWARDS[kind]
    p.maximize(reward(p, x, u) - p.integral(u**2))
    solution = p.solve(**options)
    assert solution.success and solution.objective == pytest.approx(best, rel=3e-6)


def test_nor_is_it_in_discrete_time():
    p = ocp.Problem(steps=4)
    x, u = p.state("x", initial=0), p.control("u")
    p.next(x=x + u)
    p.maximize(ocp.abs(p.final(x)) - p.integral(u**2))
    assert p.solve().objective == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"intervals": 30}])
def test_a_saddle_between_loose_bounds_is_left(options):
    """Sterilising at a steady temperature is a saddle. The best ramp is from a quadrature."""
    p = ocp.Problem(tf=30)
    middle = p.variable("middle", bounds=(-5, 400), guess=380)
    T = middle + p.variable("slope", bounds=(-5, 400)) * (p.t - 15)
    p.subject_to(ocp.between(330, T, 400))
    spores, vitamin = p.state("spores", initial=0), p.state("vitamin", initial=1)
    p.dynamics(spores=-1e36 * ocp.exp(-33000 / T), vitamin=-1e11 * ocp.exp(-11500 / T) * vitamin)
    p.subject_to(p.final(spores) <= -12)
    p.maximize(p.final(vitamin))
    assert p.solve(**options).objective == pytest.approx(0.5733735477, rel=1e-5)


@pytest.mark.parametrize("options", MESHES)
def test_a_gain_that_the_solver_cannot_follow_is_a_failure_that_names_it(options, monkeypatch):
    monkeypatch.setattr(changes, "_moved", lambda *_: ())
    p, x, u = integrator()
    p.maximize(ocp.abs(p.final(x)) - p.integral(u**2))
    with pytest.warns(ocp.SolveWarning, match="a small change of u .* because of abs"):
        assert not p.solve(**options).success


@pytest.mark.parametrize("clock", ["time", "state"])
def test_a_control_that_acts_in_a_brief_window_is_sized_by_it(clock):
    p = ocp.Problem(tf=24)
    p.state("x", initial=0, final=1)
    u, s = p.control("u"), p.state("s", initial=0, guess=p.t)
    p.dynamics(s=1, x=u * ocp.exp(-((((p.t if clock == "time" else s) - 13) / 0.1) ** 2)))
    p.minimize(p.integral(u**2))
    assert p.solve().objective == pytest.approx(10 / np.sqrt(np.pi / 2), rel=3e-6)


def test_variables_that_only_count_together_do_not_spoil_a_fit():
    t = np.arange(1.0, 8)
    y = np.exp(-0.3 * t) + 0.1 * np.sin(9 * t)
    p = ocp.Problem(tf=7)
    a, b = (p.variable(name, bounds=(0.5, 10)) for name in "ab")
    p.dynamics(x=(a - b) * (x := p.state("x", initial=1)))
    p.minimize(p.misfit(x, t, y))
    best = minimize_scalar(lambda k: ((np.exp(-k * t) - y) ** 2).sum(), (0.2, 0.4)).fun
    solution = p.solve()
    assert solution.status == "optimal" and "infinity" not in solution.message
    assert solution.objective == pytest.approx(best, rel=3e-6)


@pytest.mark.parametrize("options", [{}, {"intervals": 14}])
@pytest.mark.parametrize("capacity", [np.inf, 500])
def test_a_fitted_constant_that_runs_away_is_named(capacity, options):
    t = np.arange(1.0, 8)
    y = np.exp(0.5 * t + 0.002 * t**2 * np.isinf(capacity))
    p = ocp.Problem(tf=7)
    r, K = p.variable("r", guess=0.2), p.variable("K", guess=4, bounds=(1, None))
    x = p.state("x", initial=1)
    p.dynamics(x=r * x * (1 - x / K))
    p.minimize(p.misfit(x, t, y / (1 + (y - 1) / capacity) + 0.01 * np.sin(9 * t)))
    solution = p.solve(**options)
    assert solution.success and ("at infinity: with K =" in solution.message) == np.isinf(capacity)


@pytest.mark.parametrize("concave", [True, False])
def test_a_best_control_that_chatters_is_said_to(concave):
    """At half speed on average, a concave cost is least at both ends, and a convex one between."""
    p, x, u = integrator(final=0.5, bounds=(0, 1))
    p.minimize(p.integral((u + 0.1) ** (0.5 if concave else 2) + 10 * (x - p.t / 2) ** 2))
    assert ("chatters" in p.solve(accuracy=1e-4).message) == concave


@pytest.mark.parametrize("options", MESHES)
@pytest.mark.parametrize(("count", "sign"), [(3, 1), (4, -1)])
def test_a_product_of_controls_that_all_start_at_zero_is_left(count, sign, options):
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0), p.control("u", count, bounds=(-1, 1))
    p.dynamics(x=sign * math.prod(ocp.split(u)))
    p.maximize(p.final(x))
    assert p.solve(**options).objective == pytest.approx(1, rel=3e-6)


def test_a_car_at_rest_learns_to_move_sideways():
    """The gain is of the third order, and shows only once the heading has followed."""
    p = ocp.Problem(tf=2)
    y, heading = p.state("y", initial=0), p.state("heading", initial=0)
    v, steer = p.control("v", bounds=(-1, 1)), p.control("steer", bounds=(-0.5, 0.5))
    p.dynamics(y=v * ocp.sin(heading), heading=v * steer)
    p.maximize(p.final(y))
    assert p.solve().objective == pytest.approx(2 * (1 - np.cos(1)), rel=3e-6)


def test_there_may_be_nothing_to_move():
    p = ocp.Problem(tf=1)
    p.minimize(p.integral(p.control("u", 2, bounds=(1, 1))[0]))
    assert p.solve(intervals=2).objective == pytest.approx(1)
