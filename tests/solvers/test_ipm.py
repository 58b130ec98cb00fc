"""The interior-point solver: known optima, multipliers, warm starts and every exit status."""

import casadi as ca
import numpy as np
import pytest

from solvers.problem.nlp import NLP, Scaling
from solvers.result import WarmStart
from solvers.settings import Settings
from solvers.solve import run

INF = np.inf
X = ca.SX.sym("x", 4)
A, B = X[0], X[1]
HS71 = {"f": A * X[3] * (A + B + X[2]) + X[2], "g": ca.vertcat(A * B * X[2] * X[3], ca.sumsqr(X))}
HS71_LIMITS = {"x0": [1, 5, 5, 1], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [INF, 40]}
both_judges = pytest.mark.parametrize("line_search", ["filter", "merit"])


def hs71():
    return NLP.from_casadi(X, **HS71, **HS71_LIMITS)


def solve(f, g=None, line_search="filter", **limits):
    return run(NLP.from_casadi(X[:2], f, g, **limits), Settings(line_search=line_search))


def ipopt(problem, limits):
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = ca.nlpsol("oracle", "ipopt", problem, options)
    return solver(**limits), solver.stats()["iter_count"]


def bounded_control(n=40):
    """Van der Pol's oscillator by Euler's method, with a bounded control."""
    x, u = ca.SX.sym("x", 2, n + 1), ca.SX.sym("u", 1, n)
    p, q = x[0, :-1], x[1, :-1]
    defects = x[:, 1:] - x[:, :-1] - 5 / n * ca.vertcat(q, (1 - p**2) * q - p + u)
    problem = {
        "x": ca.veccat(x, u),
        "f": (ca.sumsqr(x) + ca.sumsqr(u)) * 5 / n,
        "g": ca.veccat(x[:, 0] - ca.DM([1, 0]), defects),
    }
    upper = np.repeat([INF, 0.75], [2 * n + 2, n])
    return problem, {"x0": 0, "lbx": -upper, "ubx": upper, "lbg": 0, "ubg": 0}


@both_judges
def test_solution_and_multipliers_are_ipopts(line_search):
    result = run(hs71(), Settings(line_search=line_search))
    expected, _ = ipopt({"x": X, **HS71}, HS71_LIMITS)
    assert result.status == "optimal"
    for ours, key in (result.x, "x"), (result.multipliers, "lam_g"):
        assert ours == pytest.approx(expected[key].full().ravel(), abs=1e-6)
    assert result.bound_multipliers == pytest.approx(expected["lam_x"].full().ravel(), abs=1e-6)


@both_judges
@pytest.mark.parametrize("scaled", [False, True])
def test_a_control_problem_takes_no_more_iterations_than_ipopt(line_search, scaled):
    problem, limits = bounded_control()
    nlp = NLP.from_casadi(**problem, **limits)
    if scaled:
        nlp.scaling = Scaling(np.ones(nlp.x0.size), np.ones(nlp.lbg.size), 3.0, 40)
    result = run(nlp, Settings(line_search=line_search))
    expected, iterations = ipopt(problem, limits)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(expected["f"]), rel=1e-6)
    assert result.iterations <= iterations


def test_a_warm_start_needs_few_iterations():
    problem, limits = bounded_control()
    nlp = NLP.from_casadi(**problem, **limits)
    cold = run(nlp, Settings())
    nlp.x0 = 1.001 * cold.x
    warm = run(nlp, Settings(), WarmStart(cold.multipliers, cold.bound_multipliers, 1e-6))
    assert warm.status == "optimal"
    assert warm.iterations <= 4
    assert warm.objective == pytest.approx(cold.objective)


@both_judges
def test_curved_constraints_keep_quadratic_convergence(line_search):
    circle = A**2 + B**2 - 1  # the example of the Maratos effect
    result = solve(2 * circle - A, circle, line_search, x0=[0.8, 0.6], lbg=0, ubg=0)
    assert result.x == pytest.approx([1, 0], abs=1e-7)
    assert result.iterations <= 6


@both_judges
@pytest.mark.parametrize(
    ("g", "limits"),
    [
        ([A + B, A**2 + B**2], {"lbg": [25, 40], "ubg": [INF, 40], "x0": [1, 5]}),
        ([A + B, A + B], {"lbg": [1, 2], "ubg": [1, 2]}),
        ([A**2 + B**2], {"ubg": -1e-3, "x0": 1}),
        ([A * B], {"lbg": 2, "lbx": 0, "ubx": 1}),
    ],
)
def test_infeasible_is_found_quickly(g, limits, line_search):
    result = solve(A + B**2, g, line_search, **limits)
    assert result.status == "infeasible"
    assert "g[" in result.message
    assert result.iterations < 120


@pytest.mark.parametrize(
    ("f", "g", "limits"),
    [
        (A, None, {}),
        (-A - B, [A - B], {"lbg": 0, "ubg": 0}),
        (-A - B, [A - 2 * B], {"lbx": 0, "ubg": 1}),
        (B**2 - A**2, None, {}),
        (-A, [B - A**2], {"lbg": 0, "x0": 1}),
    ],
)
def test_unbounded_is_found_quickly(f, g, limits):
    result = solve(f, g, **limits)
    assert result.status == "unbounded"
    assert result.iterations < 120


def test_a_distant_optimum_is_not_unbounded():
    result = solve(-A + B**2, lbx=0, ubx=1e12)
    assert result.success
    assert result.x[0] == pytest.approx(1e12)


def test_acceptable_when_round_off_exceeds_the_tolerance():
    # Near the root A * A moves in steps of 2.4e-7, and none of its values is within 1e-8.
    result = solve(B**2, [A * A - 2.0**30], x0=40, lbg=1e-7, ubg=1e-7)
    assert result.status == "acceptable"
    assert result.x[0] == pytest.approx(2**15)


def test_a_kink_at_the_minimum_stalls():
    result = solve(ca.fmax(2 * (A - 0.3), 0.3 - A) + A**2 / 10 + B**2, x0=1)
    assert result.status == "stalled"
    assert result.x[0] == pytest.approx(0.3, abs=1e-4)


def test_an_undefined_model_names_the_constraint():
    result = solve(A**2, [A, ca.log(-1 - B**2)], lbg=0)
    assert result.status == "evaluation_error"
    assert "g[1]" in result.message


def test_limits_return_the_last_iterate():
    result = run(hs71(), Settings(max_iterations=2))
    assert (result.status, result.iterations) == ("iteration_limit", 2)
    assert result.objective == pytest.approx(hs71().values(result.x)[0])
    result = run(hs71(), Settings(time_limit=1e-9))
    assert (result.status, result.iterations) == ("time_limit", 0)


def test_ctrl_c_returns_the_last_iterate(monkeypatch):
    nlp = hs71()
    values, calls = nlp.values, iter(range(5, -100, -1))

    def interrupted_once(x):
        if not next(calls):
            raise KeyboardInterrupt
        return values(x)

    monkeypatch.setattr(nlp, "values", interrupted_once)
    result = run(nlp, Settings())
    assert result.status == "interrupted"
    assert result.iterations > 0
    assert result.x == pytest.approx(run(hs71(), Settings(max_iterations=result.iterations)).x)


def test_the_log_has_a_line_for_each_iteration(capsys):
    result = run(hs71(), Settings(verbose=True))
    _, *rows, verdict = capsys.readouterr().out.splitlines()
    assert [int(row.split()[0]) for row in rows] == list(range(result.iterations + 1))
    assert verdict.startswith("optimal")
