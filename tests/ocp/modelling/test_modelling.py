"""What can be stated, and that it means what it says."""

import casadi as ca
import numpy as np
import pytest

import ocp
from discretize.transcription import kernels
from tests.models import METHODS, cart, gentle_cart, regulator


def test_repeated_conditions_do_no_harm():
    p = gentle_cart()
    x, u = p["x"], p["u"]
    p.subject_to([p.final(x) == 1, p.final(2 * x) == 2, u <= 7, p.final(u) <= 7])
    assert p.solve().objective == pytest.approx(12)


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("method", ["trapezoidal", "rk4", "hermite-simpson", "radau"])
def test_an_invariant_of_the_dynamics_may_be_stated_or_implied(method, stated):
    p = ocp.Problem(tf=1)
    x, y, u = p.state("x", initial=1, final=0), p.state("y", initial=0, final=1), p.control("u")
    p.dynamics(x=-u * y, y=u * x)
    if stated:
        p.subject_to(x**2 + y**2 == 1)
    p.minimize(p.integral(u**2))
    solution = p.solve(method=method)
    assert solution.success
    assert solution.objective == pytest.approx(np.pi**2 / 4, rel=1e-5)
    assert solution.t.size < 3000  # the control is constant, which must not inflate the error


def test_large_units_cost_no_iterations():
    solutions = []
    for distance, mass, force in ((1, 1, 1), (1e7, 1e5, 1e6)):
        p = cart(ocp.free(), distance, mass, bounds=(-force, force))
        p.minimize(p.tf)
        solutions.append(p.solve())
    assert [each.tf for each in solutions] == pytest.approx([2, 2000])
    assert solutions[1].iterations <= solutions[0].iterations + 3


def test_the_default_guess_comes_from_the_end_values():
    p = ocp.Problem(tf=1)
    c, heat, u = p.state("c", initial=1), p.state("T", initial=300), p.control("u")
    p.dynamics(c=-c * ocp.exp(-5 / heat), T=u)
    p.minimize(p.final(c) + p.integral(u**2))
    assert p.solve()["c"][-1] == pytest.approx(np.exp(-np.exp(-1 / 60)), abs=1e-6)


def test_each_kind_of_guess_is_where_the_solver_starts():
    p = ocp.Problem(t0=1, tf=ocp.free(guess=3))
    k = p.parameter("k", 4)
    expected = {
        "both": (p.state("both", initial=1, final=5), [1, 3, 5]),
        "one": (p.state("one", final=ocp.free(guess=7)), [7, 7, 7]),
        "bounded": (p.state("bounded", bounds=(2, 6)), [4, 4, 4]),
        "none": (p.state("none"), [0, 0, 0]),
        "line": (p.state("line", guess=ocp.line(0, k)), [0, 2, 4]),
        "function": (p.state("function", guess=lambda t: t**2), [1, 4, 9]),
        "symbolic": (p.state("symbolic", guess=k * p.t), [4, 8, 12]),
    }
    p.dynamics(dict.fromkeys(expected, 1))
    with pytest.warns(ocp.SolveWarning):
        start = p.solve(method="euler", intervals=2, max_iterations=0)
    for name, (_, values) in expected.items():
        assert start[name] == pytest.approx(values), name


def test_a_simulation_needs_no_control_and_no_objective():
    p = ocp.Problem(tf=1)
    p.dynamics(x=-p.state("x", initial=1))
    assert p.solve()["x"][-1] == pytest.approx(1 / np.e)


@pytest.mark.parametrize("method", METHODS)
def test_periodic_ends_a_variable_and_explicit_time(method):
    p = ocp.Problem(tf=2 * np.pi)
    w, u = p.variable("w"), p.control("u")
    y, x = p.state("y"), p.state("x", initial=0)
    p.subject_to([p.final(x) == w * p.tf, p.initial(u) == p.final(u), p.initial(y) == p.final(y)])
    p.minimize(p.integral((y - ocp.sin(p.t) - 1) ** 2 + u**2))
    p.dynamics(y=u, x=y)
    solution = p.solve(method=method, intervals=60)
    assert solution["w"] == pytest.approx(1)
    assert solution["u"][0] == pytest.approx(solution["u"][-1])
    assert solution.objective == pytest.approx(np.pi / 2, rel=2e-3)


def test_a_failed_solve_leaves_no_trace():
    def build():
        p = cart()
        limit = p.parameter("limit", 5)
        p.subject_to(ocp.between(-limit, p["u"], limit))
        p.minimize(p.integral(p["u"] ** 2))
        return p

    p = build()
    with pytest.warns(ocp.SolveWarning):
        assert p.solve(parameters={"limit": 1}).status == "infeasible"
    second, fresh = p.solve(), build().solve()
    assert second.iterations == fresh.iterations
    np.testing.assert_array_equal(second["u"], fresh["u"])


def test_a_change_reaches_the_next_solve_and_not_the_last_solution():
    p = gentle_cart()
    before = p.solve()
    p.dynamics(v=2 * p["u"])
    late = p.variable("late", bounds=(1, 1))
    assert p.solve().objective == pytest.approx(3)
    assert before.objective == pytest.approx(before(p.integral(p["u"] ** 2))) == pytest.approx(12)
    with pytest.raises(ocp.ModelError, match="late was declared after"):
        before(late)


def test_parameters_change_without_symbolic_work(monkeypatch):
    p = regulator()
    p.tf = p.parameter("horizon", 1)
    p.solve(intervals=10)
    monkeypatch.setattr(kernels, "_differentiate", None)
    changed = p.solve(intervals=25, parameters={"start": 3, "horizon": 2})
    assert changed.objective == pytest.approx(9 * np.tanh(2))
    assert p.solve(intervals=10).objective == pytest.approx(np.tanh(1))
    p.set_parameters(start=2)
    assert p.solve(intervals=10).objective == pytest.approx(4 * np.tanh(1))


def test_a_free_start_and_limited_ends():
    p = ocp.Problem(t0=ocp.free(), tf=5)
    p.state("x", 2, initial=[0, ocp.free(upper=1)], final=[ocp.free(lower=3), 2])
    p.dynamics(x=p.control("u", 2, bounds=([0, -1], [2, 0.5])))
    p.maximize(p.t0)
    assert p.solve().t0 == pytest.approx(3)


def test_end_values_and_integrals_may_be_used_along_the_path():
    p = ocp.Problem(tf=1)
    x, u = p.state("x"), p.control("u")
    p.dynamics(x=u)
    p.subject_to([p.integral(x) == 2, x <= p.initial(x) + 0.5])
    p.minimize(p.integral((u - p.integral(x)) ** 2) * p.tf)
    solution = p.solve()
    assert solution["x"] == pytest.approx(1.75 + solution.t / 2, abs=1e-5)


def test_the_objective_may_be_any_function_of_integrals():
    p = ocp.Problem(tf=np.pi)
    x, u = p.state("x", initial=0, final=0, guess=lambda t: t * (np.pi - t)), p.control("u")
    p.dynamics(x=u)
    p.subject_to(p.integral(x) == 5)
    stiffness, mass = ca.vertsplit(p.integral([u**2, x**2]))
    p.minimize(stiffness / mass)  # Rayleigh's quotient
    assert p.solve().objective == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS)
def test_an_algebraic_equation_holds_at_every_node(method):
    p = ocp.Problem(tf=1)
    x, z = p.state("x", initial=1), p.algebraic("z", guess=1)
    p.dynamics(x=-z)
    p.subject_to(z**3 == x**3)
    solution = p.solve(method=method, intervals=100)
    assert solution["z"] == pytest.approx(solution["x"], abs=1e-6)
    assert solution["x"][-1] == pytest.approx(
        1 / np.e, rel=1e-2 if method in ("euler", "rk4") else 1e-4
    )


def test_a_control_needs_no_state():
    p = ocp.Problem(tf=1)
    u = p.control("u", bounds=(0, 0.5))
    p.minimize(p.integral((u - p.t) ** 2))
    assert p.solve().objective == pytest.approx(1 / 24)


def test_functions_take_symbols_numbers_and_arrays():
    x = ca.SX.sym("x")
    for name in ("sin", "atan", "exp", "sqrt", "abs", "log10", "tanh", "norm", "sumsqr"):
        function = getattr(ocp, name)
        assert function(0.3) == pytest.approx(float(ca.Function("f", [x], [function(x)])(0.3)))
    assert ocp.where(np.array([1, -1]) > 0, 2, 3).tolist() == [2, 3]
    assert isinstance(ocp.maximum(1, 2.0), float)
