"""Costs and limits with abs, maximum, minimum and norm, typed as they are printed."""

import numpy as np
import pytest

import ocp
from ocp.problem import model_of

# Rest to rest over a distance 5 in a time 5, with |u| <= 1: two burns of (5 - sqrt 5) / 2.
FUEL = 5 - np.sqrt(5)


def transfer(size=1, unit=1.0, **control):
    p = ocp.Problem(tf=5)
    p.state("x", size, initial=0, final=unit * 5 / np.sqrt(size))
    v, u = p.state("v", size, initial=0, final=0), p.control("u", size, **control)
    p.dynamics(x=v, v=u)
    return p, u


def has_helpers(p):
    return any(each.hidden for each in model_of(p).phases[0].quantities)


@pytest.mark.parametrize("unit", [1, 1e5])
@pytest.mark.parametrize(
    "cost", [ocp.abs, lambda u: 2 * ocp.maximum(0, u), lambda u: -ocp.minimum(u, -u)]
)
def test_least_fuel(cost, unit):
    p, u = transfer(unit=unit)
    p.subject_to(ocp.abs(u) <= unit)
    p.minimize(p.integral(cost(u)))
    solution = p.solve()
    assert solution.success
    assert solution.objective == pytest.approx(FUEL * unit, rel=1e-6)
    assert solution("u", [0.5, 2.5, 4.5]) / unit == pytest.approx([1, 0, -1], abs=1e-5)


@pytest.mark.parametrize("limit", [ocp.norm, ocp.sumsqr])
def test_least_fuel_in_three_dimensions(limit):
    p, u = transfer(3)
    p.subject_to(limit(u) <= 1)
    p.minimize(p.integral(ocp.norm(u)))
    solution = p.solve()
    assert solution.success
    assert solution.objective == pytest.approx(FUEL, rel=1e-6)
    assert solution(ocp.norm(u), [0.5, 2.5, 4.5]) == pytest.approx([1, 0, 1], abs=1e-5)


@pytest.mark.parametrize("size", [1, 2])
def test_a_limit_on_a_magnitude_has_the_multiplier_of_what_was_typed(size):
    def solved(most):
        p, u = transfer(size)
        p.subject_to(ocp.norm(u) <= most, name="thrust")
        p.minimize(p.integral(ocp.sumsqr(u)))
        assert not has_helpers(p)
        return p.solve()

    t = np.linspace(0, 5, 2001)
    slope = (solved(1.001).objective - solved(0.999).objective) / 0.002
    assert 5 * solved(1.0).multiplier("thrust", t).mean() == pytest.approx(-slope, rel=0.01)


def test_a_diamond_limits_the_states():
    p = ocp.Problem(tf=1)
    x = p.state("x", 2, initial=0)
    p.dynamics(x=p.control("u", 2, bounds=(-5, 5)))
    p.subject_to(ocp.abs(x[0]) + 2 * ocp.abs(x[1]) <= 1)
    p.maximize(p.final(x[0] - 3 * x[1]))
    assert p.solve(method="euler", intervals=4)["x"][-1] == pytest.approx([0, -0.5], abs=1e-6)


@pytest.mark.parametrize(("weight", "end"), [(1, 0.5), (3, 1.0)])
def test_the_abs_of_an_end_value_is_an_exact_penalty(weight, end):
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0), p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral(u**2) + weight * ocp.abs(p.final(x) - 1))
    assert p.solve()["x"][-1] == pytest.approx(end, abs=1e-6)


def test_a_budget_of_fuel():
    p = ocp.Problem(tf=5)
    x, v = p.state("x", initial=0), p.state("v", initial=0, final=0)
    u = p.control("u", bounds=(-1, 1))
    p.dynamics(x=v, v=u)
    p.subject_to(p.integral(ocp.abs(u)) <= FUEL)
    p.maximize(p.final(x))
    assert p.solve().objective == pytest.approx(5, rel=1e-6)


def test_a_weight_that_changes_its_sign_is_not_relaxed():
    p = ocp.Problem(tf=1)
    weight, u = p.parameter("weight", 1), p.control("u", guess=1)
    p.minimize(p.integral((u - 0.2) ** 2 + weight * ocp.abs(u)))
    assert p.solve(intervals=2)["u"] == pytest.approx(0, abs=1e-6)
    model = model_of(p)
    assert p.solve(parameters={"weight": -1})["u"] == pytest.approx(0.7)
    p.set_parameters(weight=0.1)
    assert model_of(p) is model
    assert p.solve()["u"] == pytest.approx(0.15, abs=1e-6)


def test_what_does_not_act_convexly_is_left_alone():
    p, u = transfer(bounds=(-1, 1))
    p.subject_to([ocp.abs(u) >= -1, ocp.maximum(u, 0) == ocp.abs(p["v"])])
    p.minimize(p.integral(p["v"] * ocp.abs(u) - ocp.abs(u) + ocp.minimum(u, 0) + abs(p.t - 1)))
    assert not has_helpers(p)


def test_a_mass_is_drained_by_the_abs_of_the_thrust():
    p, u = transfer(bounds=(-1, 1))
    p.state("m", initial=1)
    p.dynamics(m=-0.1 * ocp.abs(u))
    p.maximize(p.final(p["m"]))
    solution = p.solve()
    assert solution.success
    assert solution.objective == pytest.approx(1 - 0.1 * FUEL, rel=1e-6)


def test_fuel_is_not_dumped_even_if_that_would_pay():
    p = ocp.Problem(tf=1)
    m, u = p.state("m", initial=1, bounds=(0.1, 1)), p.control("u", bounds=(-0.5, 0.5), guess=0.3)
    p.dynamics(m=-ocp.abs(u))
    p.minimize(p.integral(m) - 0.01 * p.final(m))
    solution = p.solve(method="euler", intervals=10)
    assert solution.success
    assert np.diff(solution["m"]) == pytest.approx(-0.1 * np.abs(solution["u"][:-1]), abs=1e-7)


def test_helpers_never_show(tmp_path):
    p, u = transfer(2)
    p.subject_to(ocp.norm(u) <= 1)
    p.minimize(p.integral(ocp.norm(u) + ocp.abs(u[0])) + ocp.abs(p.final(p["v"][0])))
    solution = p.solve(intervals=10)
    solution.save(tmp_path / "saved.npz")
    loaded = ocp.load(tmp_path / "saved.npz")
    for each in (solution, loaded):
        assert list(each.to_pandas()) == ["t", "x[0]", "x[1]", "v[0]", "v[1]", "u[0]", "u[1]"]
        assert [row.split()[1] for row in str(each).splitlines()[-2:]] == ["control"] * 2
        assert "variable" not in str(each)
        assert len(each.plot().axes) == 3
    assert p.solve(intervals=10, guess=loaded).objective == pytest.approx(solution.objective)
