"""Costs and limits on the moves of held controls, against small programs in the periods' values."""

import numpy as np
import pytest
from scipy.optimize import linprog

import ocp
from ocp.problem import model_of

MOVES = np.eye(4) - np.eye(4, k=-1)


def integrator(hold=0.5, **options):
    p = ocp.Problem(**(options or {"tf": 2}))
    x, u = p.state("x", initial=0), p.control("u", hold=hold)
    p.next(x=x + u) if "steps" in options else p.dynamics(x=u)
    return p, x, u


def least_squares(length, before):
    """The optimum of length * sum(moves**2) + (length * sum(u) + 1)**2, and the moves."""
    matrix = np.vstack([length**0.5 * MOVES, np.full(4, length)])
    target = np.array([length**0.5 * before, 0, 0, 0, -1])
    u, cost = np.linalg.lstsq(matrix, target, rcond=None)[:2]
    return cost[0], np.diff(u, prepend=before)


@pytest.mark.parametrize("method", ["radau", "hermite-simpson", "trapezoidal", "rk4", "euler"])
def test_a_cost_on_moves(method):
    p, x, u = integrator()
    move = p.change(u, before=p.parameter("last", 1))
    p.minimize(p.integral(move**2) + (p.final(x) + 1) ** 2)
    solution, (cost, moves) = p.solve(method=method), least_squares(0.5, 1)
    assert solution.objective == pytest.approx(cost, rel=1e-6)
    assert solution(move, [0, 0.5, 1.2, 2]) == pytest.approx(moves, abs=1e-6)
    assert solution.pontryagin().largest < 1e-5
    slope = (least_squares(0.5, 1.01)[0] - least_squares(0.5, 0.99)[0]) / 0.02
    assert solution.sensitivity("last").objective == pytest.approx(slope, rel=1e-5)
    assert list(solution.to_pandas()) == ["t", "x", "u"]


def test_in_discrete_time_a_period_is_a_step():
    p, x, u = integrator(None, steps=4)
    p.minimize(p.integral(p.change(u, 1) ** 2) + (p.final(x) + 1) ** 2)
    solution, (cost, moves) = p.solve(), least_squares(1.0, 1)
    assert solution.objective == pytest.approx(cost, rel=1e-6)
    assert solution[p.final(p.change(u, 1))] == pytest.approx(moves[-1], abs=1e-6)


def test_a_limit_on_moves_and_a_first_change_of_zero():
    p, x, u = integrator()
    p.subject_to([p.initial(u) == 1, abs(p.change(u)) <= 0.25])
    p.maximize(p.final(x))
    assert p.solve()(u, [0, 0.5, 1, 1.5]) == pytest.approx([1, 1.25, 1.5, 1.75], abs=1e-6)


def test_the_first_change_is_zero_by_one_equality():
    p, x, u = integrator()
    p.minimize(p.integral(p.change(u) ** 2 + u**2) + (p.final(x) + 1) ** 2)
    solution = p.solve()
    assert solution.status == "optimal" and solution.objective == pytest.approx(1 / 3)
    assert model_of(p).ends.widths[1] == 1


def test_a_control_that_never_rises():
    p, _, u = integrator()
    p.subject_to(p.change(u) <= 0)
    p.minimize(p.integral((u - ocp.table([0, 0.5, 1, 1.5], [2, 4, 0, 1], "hold")(p.t)) ** 2))
    solution = p.solve()
    assert solution.status == "optimal"
    assert solution(u, [0, 0.5, 1, 1.5]) == pytest.approx([3, 3, 0.5, 0.5], abs=1e-6)
    p.subject_to(p.change(u) <= -0.1)
    with pytest.raises(ocp.ModelError, match=r"fails by 0\.1 at the initial"):
        p.solve()


def test_a_price_on_the_total_variation_of_a_cycle():
    p, _, u = integrator(1, tf=4)
    prices = np.array([1, -2, 0.3, -1])
    p.subject_to(ocp.between(0, u, 1))
    cost = ocp.table(range(4), prices, "hold")(p.t) * u + 0.2 * abs(p.change(u, p.final(u)))
    p.minimize(p.integral(cost))
    cycle = MOVES - np.eye(4, k=3)
    rows = np.block([[cycle, -np.eye(4)], [-cycle, -np.eye(4)]])
    best = linprog([*prices, *[0.2] * 4], rows, np.zeros(8), bounds=(0, 1)).fun
    assert p.solve().objective == pytest.approx(best, abs=1e-6)


def test_a_limit_on_the_previous_value_itself():
    p, x, u = integrator()
    p.subject_to([u - p.change(u, 0) <= 1, u <= 3])
    p.maximize(p.final(x))
    assert p.solve().objective == pytest.approx(0.5 * (1 + 1 + 1 + 3), abs=1e-6)


def test_least_time_with_limited_moves():
    p, x, u = integrator(tf=ocp.free(0.1, 10))
    p.subject_to([ocp.between(-1, p.change(u, 0), 1), p.final(x) == 4])
    p.minimize(p.tf)
    assert p.solve().objective == pytest.approx(1.75, abs=1e-6)  # 0.5 (1 + 2 + 3) + 0.25 * 4


def test_what_has_no_change_is_refused():
    p, x, u = integrator()
    for arguments, words in (
        ((x,), "x is not a control"),
        ((p.control("v"),), "hold="),
        ((2 * u,), "not an expression"),
        ((u, x), "may not depend on x"),
    ):
        with pytest.raises(ocp.ModelError, match=words):
            p.change(*arguments)
