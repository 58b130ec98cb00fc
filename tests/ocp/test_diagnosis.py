import itertools
import re
import signal
import warnings

import casadi as ca
import numpy as np
import pytest

import ocp
from solvers.termination.monitor import Monitor
from tests.ocp.report_models import METHODS, cart, quietly, relay, scalar


def failure(problem, status, **options):
    with pytest.warns(ocp.SolveWarning) as caught:
        solution = problem.solve(**options)
    assert solution.status == status
    assert not solution.success
    assert [str(each.message) for each in caught] == [f"{status}: {solution.message}"]
    return solution.message


def conflict(problem, **options):
    """The listed conditions, with how far each would have to move."""
    message = failure(problem, "infeasible", **options)
    return {a: float(b) for a, b in re.findall(r"\d\. (.*): by (\S+)", message)}


def size(listed, text):
    (found,) = [value for label, value in listed.items() if text in label]
    return found


@pytest.mark.parametrize("options", [{}, *({"method": m, "intervals": 20} for m in METHODS)])
def test_an_infeasible_cart_names_its_conflict(options):
    # In one second it can go 1/4 of the way; the whole way takes |u| <= 4.
    listed = conflict(cart(push=(-1, 1), speed=(-50, 50)), **options)
    assert size(listed, "x(tf) == 1") == pytest.approx(0.75, abs=0.02)
    assert size(listed, "-1 <= u <= 1 from t = 0 to") == pytest.approx(3, abs=0.2)
    assert size(listed, "tf = 1, which is too early") == pytest.approx(1.5, abs=0.1)
    assert len(listed) <= 6
    assert not any("50" in label and "v <=" in label for label in listed)


def test_a_conflict_gives_its_times_and_leaves_out_the_innocent():
    p = scalar(lambda x, u, t: u, initial=0, tf=4, push=(-1, 1))
    p.subject_to(p["x"] >= 3 - 10 * (p.t - 2) ** 2, name="hump")
    p.subject_to(p["x"] ** 2 <= 100, name="fence")
    listed = conflict(p, method="euler", intervals=20)
    assert size(listed, "'hump'") == pytest.approx(1, abs=0.05)
    assert size(listed, "u <= 1 from t = 0 to 1.8") == pytest.approx(0.5, abs=0.05)
    assert any("'hump'" in label and label.endswith("at t = 2") for label in listed)
    assert len(listed) == 3


def test_a_conflict_with_an_integral_or_a_free_time():
    p = cart()
    p.subject_to(p.integral(p["u"] ** 2) <= 10, name="energy")  # it takes 12
    assert size(conflict(p, intervals=8), "'energy'") == pytest.approx(2, abs=0.15)
    listed = conflict(cart(ocp.free(upper=1.9), push=(-1, 1)), intervals=10)  # it takes 2
    assert size(listed, "tf <= 1.9") == pytest.approx(0.1, abs=0.02)


def test_a_conflict_across_phases():
    message = failure(relay(push=(-1, 1)), "infeasible", intervals=4)
    assert re.search(r"home\.x\(tf\) == 6: by 2\b", message)
    assert "the link from phase 'out' to phase 'home'" in message


@pytest.mark.parametrize("method", METHODS)
def test_drag_on_a_body_at_rest_is_solved_or_explained(method):
    p = ocp.Problem(tf=1)
    vx, vy, u = p.state("vx", initial=0), p.state("vy", initial=0), p.control("u")
    speed = ocp.sqrt(vx**2 + vy**2)
    p.dynamics(vx=u - vx * speed, vy=-9.8 - vy * speed)
    p.minimize(p.integral(u**2) - p.final(vx))
    solution = quietly(p, method=method, intervals=20)
    assert solution.success or "sqrt(vx**2 + vy**2 + 1e-12)" in solution.message


def test_division_by_a_state_that_starts_at_zero():
    p = ocp.Problem(tf=1)
    v, u = p.state("v", initial=0), p.control("u")
    p.state("theta", initial=0, final=1)
    p.dynamics(v=1, theta=u / v)
    p.minimize(p.integral(u**2))
    message = failure(p, "evaluation_error", method="euler")
    assert "The rate of theta cannot be evaluated at t = 0: division by v = 0." in message
    assert "method='radau'" in message
    assert p.solve(method="radau", intervals=10).success


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (lambda x, u, t: u + ocp.log(x - 2), "at t = 0: log of x - 2 = -1. There x = 1."),
        (lambda x, u, t: u + ocp.asin(3 * x), "asin of 3*x = 3"),
        (lambda x, u, t: u + (x - 3) ** 1.5, "a power of x - 3 = -2"),
        (lambda x, u, t: u + ocp.exp(900 * x), "exp(900*x) overflows"),
        (lambda x, u, t: u + ocp.exp(705 * x), "exp(705*x) overflows"),
        (lambda x, u, t: u / (t - 0.5), "at t = 0.5: division by t - 0.5 = 0. The solver has no"),
        (
            lambda x, u, t: ocp.sqrt((x - 1) * u**2),
            "no derivative at t = 0: the derivative of sqrt",
        ),
        (lambda x, u, t: ocp.where(x > 5, ocp.log(x - 5), u) + 1 / (x - 1), "division by x - 1"),
    ],
)
def test_the_undefined_operation_is_named(rate, expected):
    message = failure(scalar(rate), "evaluation_error", method="euler", intervals=4)
    assert message.startswith("The rate of x ")
    assert expected in message


def test_an_inner_stage_of_rk4_is_named():
    p = scalar(lambda x, u, t: u - 50 * ocp.sqrt(x), push=(-1, 1), bounds=(0.5, 2))
    message = failure(p, "evaluation_error", method="rk4", intervals=4)
    assert "at t = 0.125, in an inner stage of an RK4 step: sqrt of x = -5.25" in message


def test_an_undefined_constraint_or_objective_is_named():
    p = cart()
    p.subject_to(ocp.log(p["u"] - 9) <= 1, name="odd")
    assert failure(p, "evaluation_error", intervals=4).startswith("Constraint 'odd'")
    p = cart()
    p.minimize(ocp.log(p.final(p["x"]) - 3))
    message = failure(p, "evaluation_error", intervals=4)
    assert message.startswith("The objective cannot be evaluated: log of x(tf) - 3 = -2.")


@pytest.mark.parametrize("guess", [0.5, 5, 20])
def test_overflow_leaks_no_warning_of_numpy(guess):
    p = scalar(lambda x, u, t: ocp.exp(50 * x) + u, initial=0, guess=guess)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = p.solve(intervals=10, max_iterations=150)
    assert [each.category for each in caught] == [ocp.SolveWarning] * (not solution.success)


def test_plain_contradictions_name_both_sides():
    with pytest.raises(ocp.ModelError, match=r"x\(t0\) == 1.001.*x <= 1"):
        scalar(lambda x, u, t: u, initial=1.001, bounds=(None, 1)).solve()
    with pytest.raises(ocp.ModelError, match=r"'u'.*lower limit 2 .*upper limit 1"):
        cart(push=(2, 1))
    with pytest.raises(ocp.ModelError, match=r"tf = 1 .*t0 = 2"):
        ocp.Problem(t0=2, tf=1)


def test_what_runs_away_is_named():
    p = scalar(lambda x, u, t: u, initial=0)
    p.dynamics(y=-p.state("y", initial=1))
    p.maximize(p.final(p["x"]))
    message = failure(p, "unbounded")
    assert "the control u has reached" in message
    assert "the state x has reached" in message
    assert "state y" not in message


def test_a_variable_that_runs_away_is_named():
    p = cart()
    p.minimize(p.integral(p["u"] ** 2) + p.variable("debt"))
    assert "the variable debt has reached -" in failure(p, "unbounded", intervals=4)


def test_an_accuracy_out_of_reach_says_what_was_reached():
    p = cart(ocp.free(), push=(-1, 2))
    p.minimize(p.tf)
    solution = quietly(p, accuracy=1e-15)
    assert solution.status == "inaccurate"
    assert f"The error is {solution.error:.1e}, but the accuracy asked for is 1e-15" in (
        solution.message
    )
    assert "raise max_meshes" in failure(p, "inaccurate", method="euler", max_meshes=1)


def test_a_limit_says_how_far_the_solve_got():
    message = failure(cart(), "iteration_limit", intervals=5, max_iterations=0)
    assert "misses the dynamics of x by 1 m" in message  # the guess moves with no speed
    assert "Raise max_iterations" in message
    assert "Raise time_limit" in failure(cart(), "time_limit", time_limit=1e-9)


def test_a_corner_that_holds_the_solver_up_is_named():
    p = scalar(lambda x, u, t: u, tf=4)
    p.minimize(p.integral(ocp.exp(ocp.abs(p["x"])) + p["u"] ** 2 + ocp.abs(p["u"] - 30)))
    solution = quietly(p, intervals=10, max_iterations=100)
    assert not solution.success
    assert re.search(r"objective is not smooth .*because of abs\(x\)", solution.message)


def cautions(problem):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert problem.solve(method="trapezoidal", intervals=10).success
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(("rule", "end"), [("linear", 0.5), ("hold", 0.375)])
def test_a_table_read_outside_its_grid_follows_its_rule_and_warns(rule, end):
    ramp = ocp.table([0, 0.25, 0.5], [0, 0.25, 0.5], name="ramp", outside=rule)
    p = scalar(lambda x, u, t: ramp(t), initial=0)
    (text,) = cautions(p)
    assert "'ramp' is read outside its grid from t = 0.6 to 1: its argument reaches 1," in text
    assert f"outside={rule!r}" in text
    assert quietly(p, intervals=2)["x"][-1] == pytest.approx(end)


def test_tables_warn_wherever_they_are_read():
    grid = [0, 0.5]
    plane = ocp.table([[-9, 9], grid], np.zeros((2, 2)), name="plane")
    a = ca.SX.sym("a", 2)
    wrapped = ca.Function("wrapped", [a], [plane(a[0], a[1])], {"never_inline": True})
    (text,) = cautions(scalar(lambda x, u, t: u + wrapped(ocp.vertcat(x, t))))
    assert "'plane'" in text and "argument 2 reaches 1," in text
    p = cart()
    p.minimize(p.integral(p["u"] ** 2) + ocp.table(grid, grid, name="prize")(p.final(p["x"])))
    (text,) = cautions(p)
    assert "'prize' is read outside its grid: its argument reaches 1," in text


def test_a_table_used_within_its_grid_does_not_warn():
    half, whole = ocp.table([0, 0.5], [0, 1]), ocp.table([0, 1], [0, 1])
    assert cautions(scalar(lambda x, u, t: u + whole(t))) == []
    assert cautions(scalar(lambda x, u, t: u + ocp.where(t <= 0.5, half(t), 1))) == []


@pytest.mark.parametrize("options", [{}, {"intervals": 10}, {"solver": "sqp"}])
def test_ctrl_c_keeps_the_iterate(options, monkeypatch):
    p = scalar(lambda x, u, t: u + ocp.sin(3 * x), tf=3, push=(-2, 2))
    calls, record = itertools.count(1), Monitor.record

    def interrupted(*arguments, **named):
        if next(calls) == 3:
            signal.default_int_handler(signal.SIGINT, None)
        record(*arguments, **named)

    monkeypatch.setattr(Monitor, "record", interrupted)
    solution = quietly(p, **options)
    assert solution.status == "interrupted"
    assert solution.iterations == 2
    assert np.ptp(solution["x"]) > 0.01  # the guess is constant
    assert "pass it as guess=" in solution.message
    assert p.solve(guess=solution, **options).success


@pytest.mark.parametrize("solver", ["ipm", "sqp", "penalty"])
def test_a_real_ctrl_c_during_the_set_up_still_returns_the_iterate(solver):
    def guess(t):
        if t == 0:
            signal.raise_signal(signal.SIGINT)
        return 5 * t

    with pytest.warns(ocp.SolveWarning, match="interrupted"):
        solution = cart().solve(solver=solver, guess={"u": guess})
    assert (solution.status, solution.iterations) == ("interrupted", 0)
    assert solution["u"][-1] == pytest.approx(5)
    assert cart().solve().success
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_limit_is_named_before_the_end_values_however_far_off_it_is():
    p = ocp.Problem(tf=0.5)
    p.state("x", 3, initial=0, final=5)
    p.dynamics(x=p.state("v", 3, initial=0, final=0), v=p.control("a", 3, bounds=(-0.1, 0.1)))
    with pytest.warns(ocp.SolveWarning):
        first, second = p.solve(intervals=10).message.splitlines()[1:3]
    assert (
        "the final time tf = 0.5, which is too early" in first and "the bound -0.1 <= a[" in second
    )


def test_a_temperature_with_no_guess_is_named():
    p = ocp.Problem(tf=2)
    x, T = p.state("x", initial=0.5), p.algebraic("T", unit="K")
    K = 10 ** (np.array([4.018, 4.078]) - np.array([1203.8, 1343.9]) / (T - 53.5))
    p.subject_to(K[0] * x + K[1] * (1 - x) == 1)
    p.dynamics(x=x * (1 - K[0]))
    with pytest.warns(ocp.SolveWarning, match=r"With no guess, T \(now .* K\) started at 0"):
        p.solve(max_iterations=5)
    with pytest.warns(ocp.SolveWarning) as caught:
        p.solve(max_iterations=1, guess={"T": 300})
    assert "no guess" not in str(caught[0].message)


def test_a_corner_in_a_constraint_that_plays_no_part_is_not_blamed():
    p = ocp.Problem(tf=4)
    x, y = p.state("x", initial=1), p.state("y", initial=0)
    p.dynamics(x=(u := p.control("u")), y=0)
    p.subject_to(ocp.exp(ocp.abs(y)) + x <= 50, name="slope")
    p.minimize(p.integral(ocp.exp(ocp.abs(x)) + u**2))
    with pytest.warns(ocp.SolveWarning, match=r"because of abs\(x\). Round it off"):
        p.solve(intervals=20, max_iterations=60)
