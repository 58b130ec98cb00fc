"""A success is the optimum: models on which a look at the nodes alone is misled."""

import warnings

import numpy as np
import pytest

import ocp
from benchmarks.manufactured import generate
from discretize import Grid, Limits, scheme_named
from discretize.sequential.rollout import rollout
from discretize.trajectories.hamiltonian import hamiltonian
from ocp.problem import model_of
from ocp.solution import record_of

PROMISE = 3e-6


def tank(tf, initial=0, final=None, bounds=(None, None)):
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=initial, final=final), p.control("u", bounds=bounds)
    p.dynamics(x=u)
    return p, x, u


def optimum(p, exact, **options):
    solution = p.solve(**options)
    assert solution.success, solution.message
    assert solution.objective == pytest.approx(exact, rel=PROMISE)
    return solution


def failure(p, **options):
    with pytest.warns(ocp.SolveWarning):
        return p.solve(**options)


# From 39 on, each has a switch or a stretch of time that the objective hardly feels.
@pytest.mark.parametrize("seed", [1, 2, 3, 5, 12, 13, 17, 26, 39, 237, 380, 576])
def test_a_generated_problem_keeps_the_promise(seed):
    case = generate(seed)
    solution = case.problem().solve(**case.options)
    assert solution.success
    assert max(case.misses(solution).values()) <= 1


@pytest.mark.parametrize("seed", [178, 471])  # the second has a corner in its end cost there
def test_a_free_end_that_is_trapped_at_a_knot_is_no_success(seed):
    case = generate(seed)
    with warnings.catch_warnings(action="ignore"):
        solution = case.problem().solve(**case.options, max_iterations=700)
    assert solution.status not in ("infeasible", "unbounded")
    assert not solution.success or max(case.misses(solution).values()) <= 1


def test_a_smooth_reward_between_the_nodes_is_collected():
    p, _, u = tank(10)
    p.maximize(p.integral(ocp.exp(-(((p.t - 6.13) / 0.01) ** 2)) * u - u**2 / 2))
    optimum(p, 0.01 * np.sqrt(np.pi / 2) / 2)


def test_room_between_the_nodes_is_used():
    p, x, u = tank(10)
    p.subject_to(u <= 1 + 50 * ocp.exp(-(((p.t - 4.27) / 0.02) ** 2)))
    p.maximize(p.final(x))
    optimum(p, 10 + np.sqrt(np.pi))


@pytest.mark.parametrize("bounds", [(0, 1e12), (-3, 1e9), (-1e10, 1e10)])
def test_a_loose_bound_changes_nothing(bounds):
    p, _, u = tank(2, 1, 4)
    peak = p.variable("peak", bounds=bounds)
    p.subject_to(u <= peak)
    p.minimize(ocp.cosh(peak))
    assert optimum(p, np.cosh(1.5))["peak"] == pytest.approx(1.5, rel=1e-5)


def test_a_huge_price_on_what_is_not_used_changes_nothing():
    p = ocp.Problem(tf=1)
    x, u, dump = p.state("x", initial=2), p.control("u"), p.control("dump", bounds=(0, 100))
    p.dynamics(x=u - dump)
    p.minimize(p.integral(x**2 + u**2 + 1e10 * dump))
    optimum(p, 4 * np.tanh(1))


def test_a_control_that_rests_on_its_bound_at_zero():
    p, _, u = tank(1, bounds=(0, None))
    p.minimize(p.integral((u + 0.2) ** 2))
    assert len(optimum(p, 0.04).t) < 100


def test_a_duration_of_picoseconds():
    p, _, _ = tank(ocp.free(), 0, 3e-12, (-1, 1))
    p.minimize(p.tf)
    optimum(p, 3e-12)


@pytest.mark.parametrize("cost", ["time", "energy"])
def test_a_problem_with_no_minimum_is_no_success(cost):
    p, _, u = tank(ocp.free(), 0, 2)
    p.minimize(p.tf if cost == "time" else p.integral(u**2))
    solution = failure(p)
    assert solution.status == "unbounded"
    assert "max_nodes" not in solution.message


def test_a_saddle_is_left():
    p, x, u = tank(5, 0, 0)
    p.minimize(p.integral(u**2 - x**2 + x**4))
    solution = p.solve()
    assert solution.success
    assert solution.objective < -0.3  # staying at zero is stationary, and costs nothing


def test_a_flat_start_is_left():
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=0), p.control("u", bounds=(-1, 1))
    p.dynamics(x=u**3)
    p.maximize(p.final(x))
    optimum(p, 2)


def test_a_heavily_discounted_future_is_solved_as_well_as_the_present():
    p, x, u = tank(30, 1)
    p.minimize(
        p.integral(ocp.exp(-0.6 * p.t) * ((x - ocp.cos(p.t)) ** 2 + (u + ocp.sin(p.t)) ** 2))
    )
    solution, t = p.solve(), np.linspace(0, 30, 61)
    assert solution.success
    assert solution("x", t) == pytest.approx(np.cos(t), abs=2e-4)


def test_a_state_that_decays_and_grows_again():
    p = ocp.Problem(tf=4)
    p.dynamics(x=10 * (p.t - 2) * p.state("x", initial=1))
    solution = p.solve()
    assert solution.success
    assert solution["x"][-1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("rate", [260, 400, 1000])
def test_a_state_that_returns_from_below_round_off_is_not_left_at_zero(rate):
    p = ocp.Problem(tf=2)
    p.dynamics(x=rate * (p.t - 1) * p.state("x", initial=1))
    with warnings.catch_warnings(action="ignore"):
        solution = p.solve(max_nodes=2000)
    assert solution.status not in ("infeasible", "unbounded")
    assert not solution.success or solution["x"][-1] == pytest.approx(1, abs=1e-4)


def test_an_equality_that_is_conserved_only_near_the_guess_is_kept():
    p = ocp.Problem(tf=1)
    a, b, c = (p.state(name, initial=0) for name in "abc")
    u, v = p.control("u", guess=1), p.control("v")
    p.dynamics(a=u + ocp.maximum(c - 2, 0) ** 3, b=u, c=v)
    p.subject_to(a == b)
    p.minimize(p.integral((u - 1) ** 2 + (v - 5) ** 2))
    with warnings.catch_warnings(action="ignore", category=ocp.SolveWarning):
        solution = p.solve(intervals=20, max_iterations=150)
    assert solution.success or solution.status == "iteration_limit"
    assert not solution.success or np.abs(solution(a - b)).max() < 1e-5


def test_a_limit_returns_the_best_mesh_and_resumes_from_it():
    p, x, u = tank(40, 1, 1)
    p.minimize(p.integral(x**2 + x**4 + 0.01 * u**2))
    whole = p.solve()
    stopped = failure(p, max_iterations=whole.iterations - 1)
    assert stopped.status == "iteration_limit"
    assert "best solution so far" in stopped.message
    assert stopped.error == min(each.error for each in stopped.history[:-1])
    resumed = p.solve(guess=stopped)
    assert resumed.success
    assert resumed.iterations < whole.iterations


def test_an_end_condition_on_an_algebraic_variable():
    p, x, u = tank(1)
    z = p.algebraic("z")
    p.subject_to([z == 2 * x, p.final(z) == 6])
    p.minimize(p.integral(u**2))
    assert len(optimum(p, 9).history) <= 3


def test_euler_has_an_accuracy_that_it_can_reach():
    p, x, u = tank(1, 1)
    p.minimize(p.integral(x**2 + u**2))
    solution = p.solve(method="euler")
    assert solution.success
    assert solution.objective == pytest.approx(np.tanh(1), rel=3e-2)


def test_a_final_value_that_the_dynamics_imply():
    p = ocp.Problem(tf=1)
    x, y = p.state("x", initial=1, final=np.cos(2)), p.state("y", initial=0, final=np.sin(2))
    spin = p.control("spin", guess=1)
    p.dynamics(x=-spin * y, y=spin * x)
    p.minimize(p.integral(spin**2))
    last = record_of(solution := optimum(p, 4)).attempt
    assert last.invariants == 1
    assert solution("y", 1) == pytest.approx(np.sin(2), abs=1e-6)


def test_stiffness_is_seen_through_an_algebraic_variable():
    p = ocp.Problem(tf=1)
    x, z, u = p.state("x", initial=0), p.algebraic("z"), p.control("u")
    p.subject_to(2 * z == 600 * (u - x))
    p.dynamics(x=z - x)
    p.minimize(p.integral((u - p.t) ** 2 + x**2))
    last = record_of(p.solve(intervals=5)).attempt
    found = last.limits.model, 0, last.trajectory, last.multipliers, np.arange(5), np.zeros(5)
    assert hamiltonian(*found).growth == pytest.approx(-301)


def test_a_rollout_stops_at_the_time_limit():
    limits = Limits(model_of(tank(1)[0]), np.zeros(0))
    grids = (Grid(scheme_named("radau"), np.linspace(0, 1, 5)),)
    assert rollout(limits, grids, np.inf) is not None
    assert rollout(limits, grids, 0.0) is None


def test_a_state_with_next_to_no_weight_is_undetermined():
    p, x, u = tank(2, initial=1)
    idle = p.state("idle", initial=0, final=1)
    p.dynamics(idle=p.control("rate", bounds=(-3, 3)))
    p.minimize(p.integral(x**2 + u**2 + 1e-9 * idle**2))
    solution = optimum(p, np.tanh(2))
    assert solution("x", 1.0) == pytest.approx(np.cosh(1) / np.cosh(2), abs=1e-5)


def test_a_state_with_a_small_weight_is_still_promised():
    p, x, u = tank(2, initial=1)
    slight, rate = p.state("slight", initial=1), p.control("rate")
    p.dynamics(slight=rate)
    p.minimize(p.integral(x**2 + u**2 + 1e-5 * (400 * slight**2 + rate**2)))
    t = np.linspace(0, 2, 401)
    solution = optimum(p, np.tanh(2) + 2e-4)
    assert solution("slight", t) == pytest.approx(np.exp(-20 * t), abs=1e-4)
