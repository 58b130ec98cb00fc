"""Steps of a control loop, and what they do when things go wrong, with a compiler and without."""

import copy
import warnings
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import ocp
from tests.models import regulator
from tests.ocp.compiled.models import ALONE, MESH, needs_compiler, pendulum

pytestmark = pytest.mark.filterwarnings("error::ocp.SolveWarning")


@pytest.fixture(params=[pytest.param("compiled", marks=needs_compiler), "python"])
def controller(request):
    if request.param == "compiled":
        return pendulum().compile(**MESH)
    request.getfixturevalue("no_compiler")
    with pytest.warns(ocp.SolveWarning, match="no C compiler") as caught:
        made = pendulum().compile(**MESH)
    assert len(caught) == 1 and not made.compiled
    return made


def assert_optimal(plan, **parameters):
    solution = pendulum().solve(parameters=parameters, **MESH)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(solution.objective, rel=1e-6)
    assert plan["u"] == pytest.approx(solution["u"], abs=1e-3)


def failing(call, status, *arguments, **options):
    with pytest.warns(ocp.SolveWarning, match=status):
        plan = call(*arguments, **options)
    assert plan.status == status and not plan.success
    assert np.isfinite(plan["x"]).all() and np.abs(plan["u"]).max() <= 1
    return plan


def test_steps_are_optimal_and_cheaper_than_solves(controller):
    first = plan = controller.step()
    kept = first["x"]
    for _ in range(5):
        start = plan["x"][1] + 0.002
        plan = controller.step({"start": start}, **ALONE)
        assert plan.iterations < first.iterations
    assert_optimal(plan, start=start)
    assert (first["x"] == kept).all() and (plan["start"] == start).all()


def test_a_step_moves_on_by_its_shift_or_starts_from_a_guess(controller):
    first = controller.solve({"start": [0.1, 0]})
    for shift in (0, 0.5, 3):
        controller.solve({"start": [0.1, 0]})
        start = {"start": first("x", 0.1 * shift)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plan = controller.step(start, shift=shift, time_limit=0)
        assert plan["x"][:9] == pytest.approx(first("x", 0.1 * (shift + np.arange(9))), abs=1e-3)
    for guess, value in ((first, first["u"][0]), ({"u": 0.7}, 0.7)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plan = controller.step({"start": [0.1, 0]}, guess=guess, max_iterations=0)
        assert plan["u"][0] == pytest.approx(value, abs=1e-3)
        assert_optimal(controller.solve(guess=guess))


def test_feedback_is_near_the_optimum_whatever_has_changed(controller):
    plan = controller.solve({"start": [0.1, 0]})
    for push, other in [(0.002, {}), (0.25, {}), (-0.002, {}), (0, {"least": -0.95})]:
        controller.prepare({"drain": 0.01})
        given = {"start": plan["x"][1] + [push, 0], **other}
        plan = controller.feedback(given)
        exact = pendulum().solve(parameters=given | {"drain": 0.01}, **MESH)
        assert plan["u"] == pytest.approx(exact["u"], abs=1e-3) and np.abs(plan["u"]).max() <= 1
        assert plan.objective == pytest.approx(exact.objective, rel=1e-3)
    controller.prepare()
    failing(controller.feedback, "infeasible", {"start": [0.1, 1.01]})


@needs_compiler
def test_feedback_takes_one_iteration_along_the_gain_and_claims_no_success():
    controller, start = pendulum().compile(**MESH), np.array([0.1, 0])
    first = controller.solve({"start": start})
    moved = [controller.solve({"start": start + 1e-5 * each})["u"][0] for each in np.eye(2)]
    assert first.gain(0)[0] == pytest.approx((moved - first["u"][0]) / 1e-5, rel=1e-3)
    assert controller.solve().gain(0) == pytest.approx(0, abs=1e-5)  # the force is at its limit
    controller.solve({"start": start})
    controller.prepare(shift=0)
    plan = controller.feedback({"start": start + 0.01})
    assert (plan.status, plan.iterations) == ("iteration_limit", 1)
    assert plan["u"][0] - first["u"][0] == pytest.approx(0.01 * first.gain(0).sum(), rel=1e-3)
    controller.prepare()
    assert controller.feedback({"start": [0.4, 0]}, max_iterations=1)["u"][0] == -1


def test_parameters_last_one_call_unless_they_are_set():
    p = pendulum()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # there may be no compiler
        controller = p.compile(**MESH)
    assert_optimal(controller.solve({"start": 0.1}), start=0.1)
    assert_optimal(controller.step())
    p.set_parameters(least=-0.9)
    p.parameter("later", 1)
    assert_optimal(controller.step({"start": [[0.3], [0]]}), start=[0.3, 0], least=-0.9)
    with pytest.raises(ocp.ModelError, match="Unknown compiled parameter 'later'"):
        controller.step({"later": 2})


@pytest.mark.parametrize(
    ("parameters", "options", "complaint"),
    [
        ({"start": [np.nan, 0]}, {}, "'start' must be finite"),
        ({"start": [0, np.inf]}, {}, "'start' must be finite"),
        ({"start": None}, {}, "'start' must be"),
        ({"start": [1, 2, 3]}, {}, "3 entries, but needs 2"),
        ({"strat": 0}, {}, "Did you mean 'start'"),
        ([0.1, 0], {}, "must be a dict"),
        ({"least": 2}, {}, "lower limit 2 is above"),
        ({"least": np.datetime64("2024-01-01")}, {}, "date"),
        ({"start": np.ma.array([0.1, 0], mask=[1, 0])}, {}, "'start' must be finite"),
        ({}, {"shift": -1}, "shift must be"),
        ({}, {"shift": np.timedelta64(5, "ns")}, "Divide it by"),
        ({}, {"guess": {"y": 0}}, "name in the guess"),
        ({}, {"max_iterations": -1}, "max_iterations must be"),
        ({}, {"max_iterations": 2.5}, "max_iterations must be"),
        ({}, {"time_limit": np.nan}, "time_limit must be"),
    ],
)
def test_a_refused_call_changes_nothing(controller, parameters, options, complaint):
    start = {"start": controller.solve()["x"][1]}
    undisturbed = controller.step(start)
    controller.solve()
    with pytest.raises(ocp.ModelError, match=complaint):
        controller.step(parameters, **options)
    assert (controller.step(start)["u"] == undisturbed["u"]).all()


@pytest.mark.parametrize(
    ("start", "status", "words"),
    [
        ([0.9, 0.9], "infeasible", "least <= u"),
        ([0.1, 1.01], "infeasible", "conflict"),  # outside the bounds
        ([1.01, -1], "infeasible", "tilt"),  # outside the path constraint
        ([1e6, 0], "infeasible", "tilt"),
        ([1e200, 0], "evaluation_error", "overflows"),
        ([-0.9, 0], "evaluation_error", "log"),
    ],
)
def test_a_failed_step_says_why_and_does_not_poison_the_next(controller, start, status, words):
    first = controller.solve()
    plan = failing(controller.step, status, {"start": start, "drain": 1e-3}, **ALONE)
    assert words in plan.message and plan.t.size == 21
    plan = controller.step({"start": first["x"][2]}, **ALONE)
    assert_optimal(plan, start=first["x"][2])
    assert plan.iterations < first.iterations


def test_a_step_without_time_returns_the_last_plan_moved_on(controller):
    first = controller.solve({"start": [0.1, 0]})
    plan = failing(controller.step, "time_limit", {"start": first["x"][1]}, time_limit=0)
    assert plan.iterations == 0 and plan["u"][:-1] == pytest.approx(first["u"][1:], abs=1e-3)


def test_steps_that_are_cut_short_build_on_each_other(controller):
    plan = failing(controller.solve, "iteration_limit", max_iterations=2)
    assert plan.iterations == 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(30):
            start = plan["x"][1]
            plan = controller.step({"start": start}, max_iterations=4)
    assert_optimal(plan, start=start)


@needs_compiler
def test_a_wild_step_that_was_cut_short_is_not_built_on():
    controller = pendulum().compile(**MESH)
    start = {"start": controller.solve()["x"][2]}
    failing(controller.step, "iteration_limit", {"start": [-0.7, 0.9]}, max_iterations=3)
    plan = controller.step(start, **ALONE)
    controller.solve()
    failing(controller.step, "infeasible", {"start": [0.9, 0.9]}, **ALONE)
    assert (controller.step(start, **ALONE)["u"] == plan["u"]).all()


@needs_compiler
def test_the_python_solver_steps_in_unless_there_is_a_limit(monkeypatch):
    monkeypatch.setattr("ocp.compiled.controller.COMPILED_ITERATIONS", 1)
    controller = pendulum().compile(**MESH)
    failing(controller.solve, "iteration_limit", time_limit=100.0)
    rescued = controller.solve({"start": [0.1, 0]})
    assert_optimal(rescued, start=[0.1, 0])
    plan = failing(controller.step, "time_limit", {"start": rescued["x"][1]}, time_limit=0)
    assert plan["u"][:-1] == pytest.approx(rescued["u"][1:], abs=1e-9)


@needs_compiler
def test_threads_get_their_own_answers():
    shared, starts = pendulum().compile(**MESH), np.linspace(-0.4, 0.4, 200)

    def objective(start):
        return shared.solve({"start": [start, 0]}, **ALONE).objective

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(objective, starts)) == list(map(objective, starts))
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(shared)


class Doubling(ca.Callback):
    def __init__(self):
        super().__init__()
        self.construct("doubling", {"enable_fd": True})

    def eval(self, arguments):
        return [2 * arguments[0]]


def test_what_is_not_covered_is_refused_by_name(no_compiler):
    for options, name in [
        ({"method": "trapezoidal"}, "not 'trapezoidal'"),
        ({"substeps": 1.5}, "substeps must be"),
        ({"substeps": 10**7}, "steps for a model of this size"),
        ({"method": "rk5"}, "Unknown method"),
        ({"intervals": 0}, "intervals"),
        ({"tol": 0}, "tol must be"),
    ]:
        with pytest.raises(ocp.ModelError, match=name):
            regulator().compile(**options)
    callback = Doubling()
    for function, name in [(callback, "doubling"), (ca.erfinv, "erfinv")]:
        p = regulator()
        p.subject_to(function(p["u"]) <= 1)
        with pytest.raises(ocp.ModelError, match=name):
            p.compile()
    p = ocp.Problem()
    for name, end in (("climb", 1), ("cruise", 2)):
        phase = p.phase(name, tf=end)
        phase.dynamics(x=phase.state("x"))
    with pytest.raises(ocp.ModelError, match="several phases: 'climb', 'cruise'"):
        p.compile()
    p = ocp.Problem(tf=1)
    p.dynamics(x=p.state("x", 201))
    with pytest.raises(ocp.ModelError, match="there are 201"):
        p.compile()
    p = regulator()
    p.subject_to(p["u"] == -p["x"], name="law")
    with pytest.raises(ocp.ModelError, match=r"cannot keep .*law"):
        p.compile(method="radau")
    p = ocp.Problem(tf=2)
    p.dynamics(x=ocp.where(p.state("x", initial=0) < 1, 1, -1))
    with pytest.raises(ocp.ModelError, match="does not cover events"):
        p.compile()


def test_an_unstable_method_says_so_and_its_cure_works(no_compiler):
    p = ocp.Problem(tf=1)
    x, lag, u = p.state("x", initial=1), p.state("lag", initial=0), p.control("u")
    p.dynamics(x=lag, lag=100 * (u - lag))
    p.minimize(p.integral(x**2 + u**2))
    with pytest.warns(ocp.SolveWarning, match="unstable.* lag moves.* 100 intervals"):
        p.solve(method="rk4", intervals=20)
    for options, count in (({}, 1), ({"substeps": 5}, 0), ({"method": "radau"}, 0)):
        with pytest.warns(ocp.SolveWarning) as caught:
            p.compile(intervals=20, **options)
        assert sum("'radau', or about substeps=5" in str(each.message) for each in caught) == count
