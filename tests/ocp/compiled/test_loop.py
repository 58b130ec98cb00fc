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


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr("solvers.stagewise.library.find_compilers", list)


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
        ({"method": "radau"}, "not 'radau'"),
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
