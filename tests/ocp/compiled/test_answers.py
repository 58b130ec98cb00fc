"""The compiled solver by itself, against closed forms and against the Python solver."""

import pickle

import casadi as ca
import numpy as np
import pytest

import ocp
from benchmarks.random_problems import case, compare
from examples import mpc
from tests.ocp.compiled.models import ALONE, EDGES, everything, needs_compiler

pytestmark = needs_compiler


@pytest.fixture(scope="module")
def pair():
    p = everything()
    return p.compile(intervals=EDGES).solve(**ALONE), p.solve(method="rk4", intervals=EDGES)


def test_the_plan_is_the_solution(pair):
    plan, solution = pair
    assert plan.status == solution.status == "optimal"
    assert plan.objective == pytest.approx(solution.objective, rel=1e-7)
    for name in ("x", "v", "u", "z", "gain", "tf", "speed"):
        assert plan[name] == pytest.approx(solution[name], abs=1e-5), name
    assert plan("v", [0.7, 1.9]) == pytest.approx(solution("v", [0.7, 1.9]), abs=1e-5)


def test_the_multipliers_are_the_solutions(pair):
    plan, solution = pair
    for name in ("x", "v"):
        assert plan.costate(name) == pytest.approx(solution.costate(name), abs=1e-4)
    for name in ("drag", "power", "energy", "distance", "gentle", "trade", "v", "gain"):
        assert plan.multiplier(name) == pytest.approx(solution.multiplier(name), abs=1e-4), name
    rates = [each.sensitivity("speed").objective for each in pair]
    assert rates[0] == pytest.approx(rates[1], rel=1e-4)


def test_a_plan_does_all_that_a_solution_does(pair, tmp_path):
    plan, solution = pair
    assert isinstance(plan, ocp.Solution)
    assert plan.error == pytest.approx(solution.error, rel=0.01)
    assert plan.history[0].iterations == plan.iterations and "optimal" in str(plan)
    plan.save(tmp_path / "plan.npz")
    for copy in (ocp.load(tmp_path / "plan.npz"), pickle.loads(pickle.dumps(plan))):
        assert copy["u"] == pytest.approx(plan["u"], abs=1e-12)
    assert everything().solve(method="rk4", intervals=EDGES, guess=plan).iterations <= 3


FUNCTIONS = [
    *(ca.sin, ca.cos, ca.tan, ca.exp, ca.atan, ca.sinh, ca.cosh, ca.tanh, ca.asinh, ca.erf),
    *(ca.fabs, ca.sign, ca.floor, ca.ceil, ca.expm1),
    *(lambda a, f=f: f(1 + a**2) for f in (ca.log, ca.log10, ca.sqrt, ca.log1p, ca.acosh)),
    *(lambda a, f=f: f(ca.sin(a) / 2) for f in (ca.asin, ca.acos, ca.atanh)),
    *(lambda a, f=f: f(a, 0.7) for f in (ca.fmin, ca.fmax, ca.fmod, ca.remainder, ca.atan2)),
    *(lambda a, f=f: f(0.7, a) for f in (ca.hypot, ca.copysign, ca.lt, ca.le, ca.eq, ca.ne)),
    lambda a: ca.fabs(a) ** 1.7 + 1.1**a + 1 / (2 + a**2),
    lambda a: ca.if_else(ca.logic_or(a > 1, ca.logic_and(a < 0, a > -1)), 2 * a, ca.sqrt(a**2)),
]


def test_each_function_has_its_value_and_sines_are_exact():
    p = ocp.Problem(tf=1)
    a, angle, u = p.parameter("a", 0.3), p.parameter("angle", 0), p.control("u", 3)
    weights, every = p.parameter("weights", np.ones(len(FUNCTIONS))), [f(a) for f in FUNCTIONS]
    targets = ocp.vertcat(ocp.dot(weights, every), ocp.sin(angle), ocp.cos(angle))
    p.minimize(p.integral(ocp.sumsqr(u - targets)))
    controller = p.compile(method="euler", intervals=2)
    for value in (-2.3, -0.4, 0.0, 0.7, 1.9):
        for f, chosen in zip(FUNCTIONS, np.eye(len(FUNCTIONS)), strict=True):
            plan = controller.solve({"a": value, "weights": chosen}, **ALONE)
            assert plan["u"][0, 0] == pytest.approx(float(f(ca.DM(value))), abs=1e-13)
    random = np.random.default_rng(0)
    for value in [
        *np.pi / 4 * np.arange(-9, 10),
        *random.normal(size=200) * np.logspace(0, 9, 200),
    ]:
        found = controller.solve({"angle": value}, **ALONE)["u"][0, 1:]
        assert found == pytest.approx([np.sin(value), np.cos(value)], abs=5e-16, rel=0)


def scalar_controller(scale=None):
    """x' = b u + c from x = start, with a cost whose terms the parameters switch on."""
    p = ocp.Problem(tf=2)
    defaults = {"start": 1, "q": 1, "well": 0, "price": 0, "gain": 0, "jump": 0}
    start, q, well, price, gain, jump = (p.parameter(*each) for each in defaults.items())
    x, u, backup = (
        p.state("x", initial=start, scale=scale),
        p.control("u", scale=scale),
        p.control("b", bounds=(0, 1000)),
    )
    p.dynamics(x=u - backup + ocp.where(p.t < 1, jump, 0))
    cost = q * (x**2 + u**2) + well * (u**2 - 1) ** 2 + (1 + price) * backup - gain * u
    p.minimize(p.integral(cost))
    return p.compile(intervals=40)


@pytest.fixture(scope="module")
def scalar():
    return scalar_controller()


def least_cost(h=0.05, intervals=40):
    """That of x' = u from x = 1 under held controls, by Riccati's recursion."""
    cost = 0.0
    for _ in range(intervals):
        cost = h + cost - (h**2 / 2 + h * cost) ** 2 / (h + h**3 / 3 + h**2 * cost)
    return cost


@pytest.mark.parametrize("start", [-1e-5, -1e-3, -1, -1e7])  # the backup is no use below zero
def test_accuracy_is_relative_to_the_start_whatever_it_was_compiled_for(scalar, start):
    plan = scalar.solve({"start": start}, **ALONE)
    assert plan.success and plan.objective / start**2 == pytest.approx(least_cost(), rel=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1e4, 1e7])
def test_wrong_sizes_do_not_change_the_answer(scale):
    plan = scalar_controller(scale).solve({"start": -1}, **ALONE)
    assert plan.success and plan.objective == pytest.approx(least_cost(), rel=1e-6)


def test_a_loop_comes_to_rest_away_from_zero_without_a_failure():
    controller = mpc.build().compile(intervals=mpc.INTERVALS)
    plan = controller.solve()
    for _ in range(600):
        plan = controller.step({"measured": plan["x"][1]}, max_iterations=8)
        assert plan.status == "optimal"
    assert plan["x"][0] == pytest.approx(mpc.UPRIGHT, abs=1e-10)


def test_a_steep_price_that_is_not_paid_hides_nothing(scalar):
    plan = scalar.solve({"price": 1e9}, **ALONE)
    assert plan.success and plan.objective == pytest.approx(least_cost(), rel=1e-6)


def test_a_stationary_guess_that_is_no_minimum_is_left(scalar):
    plan = scalar.solve({"q": 0, "well": 1}, **ALONE)
    assert plan.success and np.abs(plan["u"]) == pytest.approx(1, abs=1e-6)


def test_an_unbounded_problem_is_reported(scalar):
    with pytest.warns(ocp.SolveWarning, match="unbounded"):
        assert scalar.solve({"q": 0, "gain": 1}, **ALONE).status == "unbounded"


def test_a_branch_on_time_is_taken_from_each_intervals_own_side(scalar):
    plan = scalar.solve({"jump": 1}, **ALONE)
    pushes = np.diff(plan["x"]) / 0.05 - (plan["u"] - plan["b"])[:-1]
    assert pushes == pytest.approx(np.repeat([1, 0], 20), abs=1e-7)


@pytest.mark.parametrize("seed", [4, 24, 44, 15, 35, 55])  # two builds
def test_random_problems_in_random_units_agree(seed):
    assert compare(case(seed)) == "agrees"


@pytest.mark.parametrize("seed", [89, 109])
def test_a_slow_way_back_to_feasibility_is_not_called_infeasible(seed):
    """With no thrust in the guess, a quadrotor's attitude does not steer it at first."""
    assert compare(case(seed)) == "agrees"


def test_tables_rates_corners_and_soft_bounds_compile():
    p = ocp.Problem(steps=12)
    target = ocp.table(np.arange(0, 13, 3), p.parameter("preview", np.zeros(5)), "linear")
    x, u = p.state("x", initial=0), p.control("u", bounds=(-1, 1))
    p.next(x=0.9 * x + u)
    p.subject_to([ocp.abs(p.rate(u)) <= 0.3, p.initial(u) == 0])
    p.subject_to(x <= 2, penalty=1.5)
    p.minimize(p.integral((x - target(p.t)) ** 2 + p.parameter("fuel", 0.2) * ocp.abs(u)))
    controller, values = p.compile(), {"preview": [0, 1, 4, 3, -1]}
    plan, solution = controller.solve(values, max_iterations=200), p.solve(parameters=values)
    assert plan.objective == pytest.approx(solution.objective, rel=1e-6)
    assert plan["u"][:-1] == pytest.approx(solution["u"][:-1], abs=1e-4)
    with pytest.warns(ocp.SolveWarning, match="infeasible"):
        assert "fuel keeps its sign" in controller.solve({"fuel": -1}).message


def test_held_controls_compile_with_an_interval_for_each_period():
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=1), p.control("u", hold=0.25)
    p.dynamics(x=u)
    p.minimize(p.integral(x**2 + u**2))
    assert p.compile().solve().objective == pytest.approx(p.solve().objective, rel=1e-6)
    with pytest.raises(ocp.ModelError, match=r"a node at t = 0\.25"):
        p.compile(intervals=12)
    p.subject_to(p.at(0.3, x) == 0)
    with pytest.raises(ocp.ModelError, match=r"a node at t = 0\.3,"):
        p.compile(intervals=16)
