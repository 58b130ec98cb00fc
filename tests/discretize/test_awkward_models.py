"""Models with closed forms, each of a kind that a plain transcription handles badly."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import quad

import ocp
from ocp.problem import model_of


def optimum(problem, objective):
    solution = problem.solve()
    assert solution.success
    assert solution.objective == pytest.approx(objective, rel=3e-6)
    return solution


@pytest.mark.parametrize("order", [2, 3])
def test_a_position_that_is_prescribed(order):
    p = ocp.Problem(tf=1)
    x, u = p.state("x", order, initial=2.0 ** np.arange(order)), p.control("u")
    p.dynamics(x=ocp.vertcat(x[1:], u))
    p.subject_to(x[0] == ocp.exp(2 * p.t))
    p.minimize(p.integral(u**2))
    solution, t = optimum(p, 4.0**order * (np.exp(4) - 1) / 4), np.linspace(0, 1, 50)
    assert solution(x[0], t) == pytest.approx(np.exp(2 * t), abs=1e-5)
    coarse = p.solve(method="rk4", intervals=10)  # a given mesh keeps the equality itself
    assert coarse(x[0]) == pytest.approx(np.exp(2 * coarse.t), abs=1e-6)


def test_a_prescribed_position_whose_speed_starts_wrongly_is_refused():
    p = ocp.Problem(tf=1)
    x, v = p.state("x", initial=0), p.state("v", initial=0)
    p.dynamics(x=v, v=p.control("u"))
    p.subject_to(x == ocp.sin(p.t))
    with pytest.raises(ocp.ModelError, match=r"derivative of .*sin"):
        p.solve()


@pytest.mark.parametrize(
    ("norm", "nearest"),
    [
        (ca.norm_inf, [1, 0.5, -1, 0.8, -0.7, 1, 0.6]),
        (lambda u: ca.norm_1(u) / 7.6, [2.7, 0.2, -1.7, 0.5, -0.4, 1.8, 0.3]),
    ],
)
def test_a_limit_on_a_norm_of_many_controls(norm, nearest):
    p, wanted = ocp.Problem(tf=1), np.array([3, 0.5, -2, 0.8, -0.7, 2.1, 0.6])
    p.state("x", 7, initial=0)
    p.dynamics(x=(u := p.control("u", 7)))
    p.subject_to(norm(u) <= 1)
    p.minimize(p.integral(ocp.sumsqr(u - wanted)))
    assert optimum(p, np.sum((wanted - nearest) ** 2))("u", 0.5) == pytest.approx(nearest, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_rate_that_is_only_round_off(unit):
    """A symmetric body keeps its spin of zero."""
    p, inertia = ocp.Problem(tf=2), np.array([1.7, 1.7, 0.9])
    w = p.state("w", 3, initial=[unit, 0.3 * unit, 0], final=[-0.2 * unit, 0.8 * unit, None])
    u = p.control("u", 2)
    p.dynamics(w=(ocp.vertcat(u, 0) - ocp.cross(w, inertia * w) / unit) / inertia)
    p.minimize(p.integral(ocp.sumsqr(u)))
    assert len(optimum(p, (1.7 * unit) ** 2 * (1.2**2 + 0.5**2) / 2).t) < 400


def test_variables_start_within_the_limits_that_keep_the_model_defined():
    p = ocp.Problem(tf=1)
    c, x = p.variable("c", 2), p.state("x", initial=0)
    temperature = c[0] + c[1] * p.t
    p.dynamics(x=ocp.log(temperature - 250))
    p.subject_to(ocp.between(300, temperature, 350 - 20 * p.t))
    p.maximize(p.final(x))
    optimum(p, quad(lambda t: np.log(100 - 20 * t), 0, 1)[0])


def test_a_unit_vector_with_no_guess():
    p = ocp.Problem(tf=1)
    q, d = p.state("q", 2, initial=0), p.state("d", 2)
    p.dynamics(q=d, d=0)
    p.subject_to(p.initial(ocp.sumsqr(d)) == 1)
    p.minimize(p.final(ocp.sumsqr(q - np.array([3, 4]))))
    start = p.solve(intervals=4, max_iterations=100)
    assert np.linalg.norm(start("d", 0)) == pytest.approx(1)
    optimum(p, 16)


def test_a_slack_with_a_loose_bound():
    p = ocp.Problem(tf=2)
    p.state("x", initial=0, final=1)
    u, size = p.control("u", bounds=(-1, 1)), p.control("size", bounds=(0, 1e12))
    p.dynamics(x=u)
    p.subject_to([size >= u, size >= -u])
    p.minimize(p.integral((1 + p.t) * size))
    optimum(p, 1.5)


def test_heavily_discounted_steps_are_solved_as_well_as_the_first():
    p, steps, discount = ocp.Problem(steps=300), 300, 0.92
    wealth, spend = p.state("wealth", initial=1, final=0), p.control("spend", bounds=(0, None))
    p.next(wealth=(wealth - spend) / discount)
    p.maximize(p.integral(discount**p.t * ocp.log(spend)))
    exact = (1 - discount ** (steps - np.arange(steps + 1))) / (1 - discount**steps)
    assert p.solve()["wealth"] == pytest.approx(exact, abs=1e-4)


def test_an_accuracy_that_is_out_of_reach_is_given_up_early():
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=1), p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral(x**2 + u**2))
    with pytest.warns(ocp.SolveWarning, match="at the rate that the error falls"):
        solution = p.solve(method="euler", accuracy=1e-9)
    assert solution.status == "inaccurate"
    assert len(solution.t) < 20_000
    assert solution.objective == pytest.approx(np.tanh(1), rel=3 * solution.error)


def test_a_lower_limit_on_a_norm():
    """The least speed is more than is needed, so the best heading is straight for the goal."""
    p = ocp.Problem(tf=1)
    q, v = p.state("q", 2, initial=0), p.control("v", 2)
    p.dynamics(q=v)
    p.subject_to(ocp.between(2, ocp.norm(v), 10))
    p.minimize(p.integral(ocp.sumsqr(v)) - p.final(0.6 * q[0] + 0.8 * q[1]))
    solution = optimum(p, 4 - 2)
    assert solution.status == "optimal"
    assert solution("q", 1) == pytest.approx([1.2, 1.6], abs=1e-4)


def test_an_inequality_that_an_equality_makes_active():
    p = ocp.Problem(tf=1)
    x, u, v = p.state("x", initial=1), p.control("u"), p.control("v")
    p.dynamics(x=u + v)
    p.subject_to([u == v, u - v <= 0])
    p.minimize(p.integral(x**2 + 2 * u**2 + 2 * v**2))
    assert optimum(p, np.tanh(1)).status == "optimal"


def test_a_position_that_is_prescribed_across_a_link_keeps_its_index():
    p = ocp.Problem()
    for k in range(2):
        leg = p.phase(f"leg{k}", t0=k, tf=k + 1)
        x = leg.state("x", 2, initial=None if k else [0, 1])
        leg.dynamics(x=[x[1], leg.control("u")])
        leg.subject_to(x[0] == ocp.sin(leg.t))
    p.link(*p.phases.values())
    labels = [each.label for each in model_of(p, refined=True).conditions]
    assert not any("derivative" in each for each in labels)
