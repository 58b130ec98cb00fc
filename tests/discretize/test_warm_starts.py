"""Earlier solutions as guesses."""

import numpy as np
import pytest

import ocp
from examples.classics import orbit_raising, van_der_pol
from tests.models import METHODS, gentle_cart, regulator


@pytest.mark.parametrize("solver", ["ipm", "sqp"])
@pytest.mark.parametrize("method", METHODS)
def test_a_solution_on_another_mesh_and_method_saves_iterations(method, solver):
    p = orbit_raising.build()
    options = {"method": method, "intervals": 70, "solver": solver}
    cold, warm = p.solve(**options), p.solve(guess=p.solve(intervals=20), **options)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("method", METHODS)
def test_its_own_solution_needs_next_to_no_iterations(method):
    p = van_der_pol.build()
    solution = p.solve(method=method, intervals=30)
    assert p.solve(method=method, intervals=30, guess=solution).iterations <= 2


def test_a_guess_from_another_problem_is_matched_by_name():
    p = gentle_cart()
    p.state("extra", initial=2)
    p.dynamics(extra=p["x"])
    assert p.solve(guess=gentle_cart().solve()).objective == pytest.approx(12)
    other = ocp.Problem(tf=1)
    other.dynamics(q=-other.state("q", initial=1))
    with pytest.raises(ocp.ModelError, match="no state or control"):
        p.solve(guess=other.solve())


def test_a_shifted_solution_is_the_tail_of_the_old_one():
    p = regulator()
    solution = p.solve(intervals=10)
    start = {"start": solution("x", 0.3)}
    with pytest.warns(ocp.SolveWarning):
        guess = p.solve(intervals=10, guess=solution.shift(0.3), parameters=start, max_iterations=0)
    assert guess["x"] == pytest.approx(solution("x", np.minimum(guess.t + 0.3, 1)))


def test_guesses_by_name_choose_the_optimum_for_one_solve_only():
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0, guess=1), p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral(u**2) + 10 * p.final((x**2 - 1) ** 2))
    ends = [p.solve(intervals=5, guess=each)["x"][-1] for each in (None, {"x": -1}, None)]
    assert np.sign(ends).tolist() == [1, -1, 1]
    with pytest.raises(ocp.ModelError, match="Did you mean 'x'"):
        p.solve(guess={"X": 1})


def test_a_guess_with_other_phases_is_laid_over_the_whole_horizon():
    p = ocp.Problem()
    phases = p.phase("a", tf=0.25), p.phase("b", tf=1)
    for each in phases:
        each.state("x")
        each.dynamics(x=each.control("u"))
    whole = regulator().solve()
    with pytest.warns(ocp.SolveWarning):
        p.minimize(phases[0].integral(phases[0]["u"] ** 2))
        start = p.solve(intervals=3, guess=whole, max_iterations=0)
    assert start["x"] == pytest.approx(whole("x", start.t))


@pytest.mark.parametrize("solver", ["ipm", "sqp"])
@pytest.mark.parametrize("method", METHODS)
def test_a_control_loop_gives_the_cold_answers_in_fewer_iterations(method, solver):
    p = ocp.Problem(tf=4)
    x, u = p.state("x", 2, initial=p.parameter("start", [2, 0])), p.control("u", bounds=(-1, 1))
    p.dynamics(x=[x[1], u - ocp.sin(x[0])])
    p.subject_to(x[1] + 0.1 * u >= -0.9)
    p.minimize(p.integral(ocp.sumsqr(x) + u**2))
    options = {"method": method, "intervals": 20, "solver": solver}
    plan, saved = p.solve(**options), 0
    for dt, jolt in [(0.2, 0), (0.4, 0.01), (0.13, 0), (0.2, 0.01), (0.2, 0), (0.2, 9)]:
        options["parameters"] = {"start": plan("x", dt) + np.array([jolt, 0.05])}
        plan, cold = p.solve(guess=plan.shift(dt), **options), p.solve(**options)
        assert plan.success
        assert plan.objective == pytest.approx(cold.objective, rel=1e-6)
        saved += (cold.iterations - plan.iterations) * (jolt < 1)  # after a blow, no guess helps
    assert saved > 0
