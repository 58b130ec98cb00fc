"""Implicit methods, substeps, samples, and large models: against `solve` and closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

import ocp
from tests.ocp.compiled.models import ALONE, READINGS, needs_compiler, scheduled

pytestmark = [needs_compiler, pytest.mark.usefixtures("quick_builds")]


@pytest.mark.parametrize("method", ["rk4", "radau"])
def test_a_plan_with_substeps_is_the_solution_on_the_finer_mesh(method):
    p, seen = scheduled(), {"seen": np.where(np.arange(5) == 3, np.nan, READINGS)}
    controller = p.compile(method=method, intervals=8, substeps=2)
    plan, solution = (
        controller.solve(seen, **ALONE),
        p.solve(method=method, intervals=16, parameters=seen),
    )
    assert plan.success and plan.objective == pytest.approx(solution.objective, rel=1e-6)
    assert plan.t == pytest.approx(np.arange(9) / 4)
    between = np.linspace(0, 2, 23)
    for name in ("x", "v", "u", "w", "z"):
        assert plan[name] == pytest.approx(solution(name, plan.t), abs=1e-4), name
        found = [plan(name, t) for t in between]
        assert found == pytest.approx(solution(name, between), abs=1e-4), name
    assert plan.costate("x", between) == pytest.approx(solution.costate("x", between), abs=1e-3)
    assert plan.multiplier("halfway") == pytest.approx(solution.multiplier("halfway"), abs=1e-3)
    assert controller.solve(seen, guess=solution, **ALONE).iterations < plan.iterations
    with pytest.raises(ocp.ModelError, match="'now' must be finite"):
        controller.step({"now": np.nan})
    with pytest.raises(ocp.ModelError, match="delay on an even mesh"):
        p.compile(method=method, intervals=np.union1d(np.arange(9) / 8, 0.01))


def regulated(moves, weight, steps):
    """The cost to go and the first gain of z -> moves z with cost z' weight z, where z = (x, u)."""
    size = len(moves)
    cost = np.zeros((size, size))
    for _ in range(steps):
        whole = weight + moves.T @ cost @ moves
        gain = -np.linalg.solve(whole[size:, size:], whole[size:, :size])
        cost = whole[:size, :size] + whole[:size, size:] @ gain
    return cost, gain


def test_a_fast_equilibrium_does_not_hide_the_slow_motion():
    """Two species in equilibrium move as their mean does, which the matrix exponential follows."""
    p = ocp.Problem(tf=1)
    (a, b), u = ocp.split(p.state("x", 2, initial=p.parameter("now", [1, 1]))), p.control("u")
    flow = p.parameter("rate", 1e8) * (a - b)
    p.dynamics(x=[2 * u - flow, flow - 2 * b])
    p.minimize(p.integral(a**2 + u**2))
    controller, slow = p.compile(method="radau", intervals=10), np.array([[-1.0, 1], [0, 0]])
    both = expm(0.1 * np.block([[-slow.T, np.eye(2)], [np.zeros((2, 2)), slow]]))
    cost, gain = regulated(both[2:3, 2:], both[2:, 2:].T @ both[:2, 2:], 10)
    assert controller.solve(**ALONE).objective == pytest.approx(cost.item(), rel=1e-6)
    plan = controller.step({"now": [1.001, 1.001]}, shift=0, **ALONE)
    assert plan.success and plan["u"][0] == pytest.approx(1.001 * gain.item(), rel=1e-6)
    assert plan.gain(0).sum() == pytest.approx(gain.item(), rel=1e-5)


def test_a_large_model_has_the_regulators_cost_and_gain():
    random, size = np.random.default_rng(0), 25
    moves = np.triu(random.normal(size=(size, size + 2)), -3) / 5
    p, start = ocp.Problem(steps=8), random.normal(size=size)
    x, u = p.state("x", size, initial=p.parameter("now", start)), p.control("u", 2)
    p.next(x=moves @ ocp.vertcat(x, u))
    p.minimize(p.integral(ocp.sumsqr(x) + ocp.sumsqr(u)))
    controller, (cost, gain) = p.compile(), regulated(moves, np.eye(size + 2), 8)
    plan = controller.solve(**ALONE)
    assert plan.objective == pytest.approx(start @ cost @ start, rel=1e-8)
    assert plan.gain(0) == pytest.approx(gain, abs=1e-5)
    controller.prepare()
    assert controller.feedback({"now": -start})["u"][0] == pytest.approx(-gain @ start, abs=1e-8)


def test_a_table_by_period_and_prices_of_zero():
    p, grid = ocp.Problem(tf=3), np.arange(30) / 10
    x, u = p.state("x", initial=0), p.control("u")
    limits, prices = 1.0 + 2 * (np.arange(30) % 3), p.parameter("prices", np.full(30, 0.5))
    p.dynamics(x=u)
    p.subject_to(u <= ocp.table(grid, limits, "hold")(p.t))
    p.maximize(p.final(x) - p.integral(ocp.table(grid, prices, "hold")(p.t) * ocp.abs(u)))
    controller, free = p.compile(intervals=30), np.where(np.arange(30) < 10, 0, 0.5)
    assert controller.solve(**ALONE)["u"][:-1] == pytest.approx(limits, abs=1e-6)
    for _ in range(5):
        plan = controller.step({"prices": free}, **ALONE)
        assert plan.success and plan.objective == pytest.approx(0.1 * limits @ (1 - free), rel=1e-6)


def test_a_flat_start_is_left():
    p = ocp.Problem(tf=1)
    x = p.state("x", initial=1)
    p.dynamics(x=p.control("u", bounds=(-1, 1)) ** 3)
    p.minimize(p.integral(x**2))
    assert p.compile(intervals=20).solve(**ALONE).objective == pytest.approx(1 / 3, rel=1e-6)
