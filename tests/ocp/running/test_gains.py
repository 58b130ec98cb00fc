import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import ocp
from tests.ocp.report_models import METHODS, cart, scalar


def pendulum(p=None, hold=None, bounds=None):
    """Its start is a parameter, so that `sensitivity` gives the first gain from the KKT system."""
    p = p or ocp.Problem(tf=3)
    x = p.state("x", 2, initial=p.parameter("start", [1, 0]))
    u = p.control("u", hold=hold, bounds=bounds)
    return p, x, u, [x[1], (1 + x[0] ** 2 / 4) * u - ocp.sin(x[0])]


def plain(hold=None, bounds=None):
    p, x, u, rates = pendulum(hold=hold, bounds=bounds)
    p.dynamics(x=rates)
    p.maximize(-p.integral(ocp.sumsqr(x) + u**2 + x[0] * u / 2) - p.final(x[0]) ** 4)
    return p


def held():
    return plain(hold=0.5)


def saturated_later():
    return plain(bounds=(None, 0.15))


def fixed_end():
    p = plain()
    p.subject_to(p.final(p["x"][0] + p["x"][1] ** 2) == 0.5)
    return p


def waypoint():
    p = plain()
    p.subject_to(p.at(1.5, p["x"][0]) == 0.6)
    return p


def priced_moves():
    p, x, u, rates = pendulum(hold=0.5)
    p.dynamics(x=rates)
    p.minimize(p.integral(ocp.sumsqr(x) + p.change(u, before=0) ** 2) + p.misfit(x[0], [1], [2]))
    return p


def algebraic():
    p, x, u, rates = pendulum()
    z = p.algebraic("z")
    p.dynamics(x=[x[1], z])
    p.subject_to(z + z**3 == rates[1])
    p.minimize(p.integral(ocp.sumsqr(x) + u**2 + z**2))
    return p


def on_a_circle():
    p, x, u, _ = pendulum(ocp.Problem(tf=1))
    side = p.control("side", guess=1)
    p.dynamics(x=[side + x[1], u])
    p.subject_to(u**2 + side**2 == 1)
    p.minimize(ocp.sumsqr(p.final(x) - [5, 3]))
    return p


def discrete():
    p, x, u, rates = pendulum(ocp.Problem(steps=8))
    p.next(x=x + 0.3 * ocp.vertcat(*rates))
    p.minimize(p.integral(ocp.sumsqr(x) + u**2) + p.final(x[1]) ** 2)
    return p


def linked():
    p = ocp.Problem()
    a, b = p.phase("a", tf=1), p.phase("b", tf=3)
    _, x, u, rates = pendulum(a)
    a.dynamics(x=rates)
    y, w = b.state("x", 2), b.control("w")
    b.dynamics(x=[y[1], 2 * w])
    p.link(a, b, jumps={"x": [0, -(a.final(x[1]) ** 2)]})
    p.minimize(a.integral(u**2) + b.integral(ocp.sumsqr(y) + w**2))
    return p


KINDS = [plain, held, saturated_later, fixed_end, waypoint, priced_moves]
KINDS += [algebraic, on_a_circle, discrete, linked]


@pytest.mark.parametrize("make", KINDS)
def test_the_first_gain_is_the_response_to_the_start(make):
    solution = make().solve()
    expected = solution.sensitivity("start")("u", 0)
    share = 1e-2 if make is saturated_later else 1e-3  # both place a junction to within a step
    assert solution.gain(0)[0] == pytest.approx(expected, abs=share * np.abs(expected).max())


@pytest.mark.parametrize("make", [priced_moves, discrete, linked])
def test_feedback_is_optimal_to_first_order(make):
    p, start = make(), {"start": [1.002, 0.002]}
    plan, best = p.solve(), p.solve(parameters=start)
    t = np.linspace(0, best.tf, 9)
    misses = [
        np.abs(plan.simulate(parameters=start, feedback=on, rtol=1e-8)("x", t) - best("x", t)).max()
        for on in (False, True)
    ]
    assert misses[1] < misses[0] / 50


@pytest.mark.parametrize("method", METHODS[1:])
def test_the_gain_is_minus_tanh_on_any_method(method):
    t = np.array([0, 0.7, 1.99, 2])
    solution = scalar(lambda x, u, t: u, tf=2).solve(method=method, intervals=5)
    assert solution.gain(t)[:, 0, 0] == pytest.approx(-np.tanh(2 - t), abs=1e-6)


def test_a_fixed_end_has_the_gains_of_proportional_navigation():
    solution, left = cart().solve(), np.array([1, 0.3, 0.01])
    assert solution.gain(1 - left)[:, 0] == pytest.approx(np.c_[-6 / left**2, -4 / left], rel=1e-2)
    run = solution.simulate(initial={"x": 0.3}, feedback=True)
    assert run["x"][-1] == pytest.approx(1, abs=1e-4)
    assert run.objective == pytest.approx(12 * 0.7**2, rel=2e-3)


@pytest.mark.parametrize("pace", [20, 1e5])
def test_a_quick_actuator_gives_the_gain_of_the_regulator(pace):
    A, B = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -pace]]), np.array([[0], [0], [pace]])
    p = ocp.Problem(tf=20)
    x, u = p.state("x", 3, initial=[1, 0, 0]), p.control("u")
    p.dynamics(x=A @ x + B @ u)
    p.minimize(p.integral(ocp.sumsqr(x) + u**2))
    solution = p.solve(intervals=20)
    assert solution.gain(2) == pytest.approx(
        -B.T @ solve_continuous_are(A, B, np.eye(3), 1), rel=1e-4
    )
    assert np.hstack(solution.linearize(2)) == pytest.approx(np.hstack([A, B]))


def test_a_control_on_a_bound_has_no_gain_and_feedback_keeps_within_bounds():
    solution = scalar(lambda x, u, t: u, tf=3, push=(-0.5, 0.5)).solve()
    assert solution.gain(0.2).item() == 0
    assert solution.gain(2).item() == pytest.approx(-np.tanh(1), rel=1e-4)
    assert solution.simulate(initial={"x": 3}, feedback=True)["u"].min() == -0.5


@pytest.mark.filterwarnings("error::ocp.SolveWarning")
def test_a_limit_that_is_only_approached_changes_nothing():
    solution = scalar(lambda x, u, t: u, tf=11, bounds=(0, None)).solve(intervals=30)
    assert solution.gain(10).item() == pytest.approx(-np.tanh(1), rel=1e-4)


def test_the_linear_model_eliminates_algebraic_variables():
    solution = algebraic().solve(intervals=10)
    (x, _), u, z = (solution(name, 1.1) for name in "xuz")
    expected = np.array([[0, 1 + 3 * z**2, 0], [x * u / 2 - np.cos(x), 0, 1 + x**2 / 4]])
    assert np.hstack(solution.linearize(1.1)) == pytest.approx(expected / (1 + 3 * z**2))


def test_in_discrete_time_it_gives_the_next_state():
    A, B = discrete().solve().linearize([0, 1])
    assert A[1, 0] == pytest.approx([1, 0.3])
    assert B[0, :, 0] == pytest.approx([0, 0.375])


def test_what_a_gain_cannot_do_is_said():
    with pytest.warns(ocp.SolveWarning, match="limit on the states"):
        cart(speed=(None, 1.3)).solve(intervals=20).gain(0)
    p = scalar(lambda x, u, t: u, tf=3, push=(-1, 1))
    p.minimize(p.integral(p["x"] ** 2))
    with pytest.warns(ocp.SolveWarning, match="linear in 'u'"):
        assert p.solve().gain(2).item() == 0
    p.minimize(p.integral(p["x"] ** 2 + p.rate(p["u"]) ** 2))
    with pytest.raises(ocp.ModelError, match="rate of 'u'"):
        p.solve(intervals=5).gain(1)
    with pytest.raises(ocp.ModelError, match="outside the solution"):
        cart().solve(intervals=2).gain(2)
