"""Jumps, whether the model states them or the solution finds them, become edges of the mesh."""

import numpy as np
import pytest

import ocp
from discretize.refinement.blocking import on_limit
from ocp.solution import record_of

METHODS = ["trapezoidal", "hermite-simpson", "radau", "rk4"]


def cart(**options):
    """From rest to rest over 1, with twice the push to speed up as to brake."""
    p = ocp.Problem(tf=ocp.free())
    p.state("x", initial=0, final=p.parameter("distance", 1))
    v = p.state("v", initial=0, final=0, **options)
    p.dynamics(x=v, v=p.control("u", bounds=(-1, 2)))
    p.minimize(p.tf)
    return p


def tariff():
    """Least cost of 10 units, at a price that trebles: it is 100 / (the integral of 1 / price)."""
    p = ocp.Problem(tf=12)
    p.state("x", initial=0, final=10)
    u = p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral(ocp.where(p.t < p.parameter("hour", 4.7), 1, 3) * u**2))
    return p, 4.7 + 7.3 / 3


@pytest.mark.parametrize("method", ["hermite-simpson", "radau", "rk4"])
def test_a_bang_bang_switch_is_exact(method):
    solution = cart().solve(method=method)
    (switch,) = solution.switches
    assert switch.t == pytest.approx(3**-0.5, abs=1e-8 * solution.tf)
    assert switch.changes == {"u": (2, -1)}
    assert np.minimum(np.abs(solution["u"] - 2), np.abs(solution["u"] + 1)).max() < 1e-7


def test_the_switches_of_an_oscillator_are_half_a_period_apart():
    p = ocp.Problem(tf=ocp.free())  # from its default guess, the duration collapses
    x, v = p.state("x", initial=5, final=0), p.state("v", initial=0, final=0)
    p.dynamics(x=v, v=p.control("u", bounds=(-1, 1)) - x)
    p.minimize(p.tf)
    solution = p.solve()
    assert np.diff([each.t for each in solution.switches]) == pytest.approx([np.pi] * 2, abs=1e-7)


def test_the_ends_of_a_constrained_arc():
    first, second = cart(bounds=(None, 0.5)).solve().switches
    assert [first.t, second.t] == pytest.approx([0.25, 1.875], abs=1e-5)
    assert first.changes["u"] + second.changes["u"] == pytest.approx((2, 0, 0, -1), abs=1e-3)


def test_a_given_mesh_estimates_the_switch():
    (switch,) = cart().solve(intervals=30).switches
    assert switch.t == pytest.approx(3**-0.5, abs=2e-3)
    assert str(switch).endswith("u from 2 to -1")


def test_switches_are_saved(tmp_path):
    solution = cart().solve()
    solution.save(tmp_path / "cart.npz")
    assert ocp.load(tmp_path / "cart.npz").switches == solution.switches != []


def test_a_sensitivity_follows_the_switch():
    solution = cart().solve()
    assert solution.sensitivity("distance").tf == pytest.approx(3**0.5 / 2, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_step_in_time_is_on_the_first_mesh(method):
    p, span = tariff()
    solution = p.solve(method=method)
    assert solution.objective == pytest.approx(100 / span, rel=1e-7)
    assert np.abs(solution.mesh - 4.7).min() < 1e-9 < np.diff(solution.mesh).min()
    assert len(solution.t) < 100


def test_the_derivative_by_the_time_of_a_step():
    p, span = tariff()
    assert p.solve().sensitivity("hour").objective == pytest.approx(-200 / 3 / span**2, rel=1e-5)
    with pytest.raises(ocp.ModelError, match="'hour' moves the jump of t < hour"):
        p.solve(intervals=10).sensitivity("hour")


@pytest.mark.parametrize("options", [{}, {"intervals": 10}])
def test_a_state_event_is_a_variable(options):
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0, final=3), p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral(ocp.where(x < 1, 9, 1) * u**2))
    solution = p.solve(**options)
    assert solution.objective == pytest.approx(25, rel=1e-7)  # (3 * 1 + 1 * 2) ** 2
    (switch,) = solution.switches
    assert switch.t == pytest.approx(0.6, abs=1e-6)
    assert switch.changes["x < 1"] == (1, 0)


def test_a_jump_that_cannot_be_followed_is_named():
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=1), p.control("u")
    p.dynamics(x=u - ocp.sign(x))  # it slides along x = 0
    p.minimize(p.integral(u**2 + x**2))
    with pytest.warns(ocp.SolveWarning, match=r"because of sign\(x\)"):
        assert not p.solve().success


def test_a_constraint_on_an_instant_points_to_at():
    p, _ = tariff()
    p.subject_to(ocp.where(p.t == 0.73, p["x"] - 1, 0) == 0)
    with pytest.raises(ocp.ModelError, match=r"t == 0.73.*p\.at"):
        p.solve()


def test_the_first_mesh_resolves_many_cycles():
    p = ocp.Problem(tf=100)
    x, v = p.state("x", initial=1), p.state("v", initial=0)
    p.dynamics(x=v, v=-4 * x)
    solution = p.solve()
    assert solution.history[0].error < 0.1
    assert solution["x"][-1] == pytest.approx(np.cos(200), abs=2e-4)


def test_a_limit_blocks_only_the_controls_that_act_on_it():
    p = cart()
    level = p.state("level", initial=1, final=0, bounds=(0, None))
    p.dynamics(level=p.state("flow", initial=0), flow=p.control("pump", bounds=(-9, 9)))
    solution = p.solve(intervals=10)
    last = record_of(solution).attempt
    early, blocked = on_limit(last.limits, last.trajectory, 0, np.array([0.0, 1.0]))
    assert solution(level, solution.tf) == pytest.approx(0, abs=1e-9)
    assert not early.any()
    assert blocked.tolist() == [False] * 5 + [True]  # four states, then u and pump
