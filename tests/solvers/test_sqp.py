"""The SQP solver: known minima, exits, warm starts, and the troubles of line-search SQP."""

import casadi as ca
import numpy as np
import pytest

from examples import golf
from examples.classics import CLASSICS
from solvers.problem.arrays import ModelError
from solvers.problem.nlp import NLP
from solvers.qp.mehrotra import Mehrotra
from solvers.result import Status, WarmStart
from solvers.settings import Settings
from solvers.solve import run
from solvers.termination.monitor import Monitor
from tests.solvers.known import FAILURES, MINIMA, A, B, hs71, nlp, stationarity


def sqp(problem, warm=None, **options):
    return run(problem, Settings("sqp", **options), warm)


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize("name", MINIMA)
def test_known_minima(name, hessian):
    build, minimum = MINIMA[name]
    result = sqp(build(), hessian=hessian)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(minimum, rel=1e-7, abs=1e-7)
    assert stationarity(build(), result) < 1e-6


@pytest.mark.parametrize("status", FAILURES)
def test_failures_have_their_status(status):
    assert sqp(FAILURES[status]()).status == status


def test_the_iteration_limit():
    result = sqp(hs71(), max_iterations=2)
    assert (result.status, result.iterations) == ("iteration_limit", 2)


def test_the_clock_is_read_inside_a_qp(monkeypatch):
    steps, step = [], Mehrotra.step
    monkeypatch.setattr(Mehrotra, "step", lambda qp, **kw: steps.append(1) or step(qp, **kw))
    monkeypatch.setattr(Monitor, "halted", lambda monitor: Status.TIME_LIMIT if steps else None)
    result = sqp(hs71())
    assert (result.status, result.iterations, len(steps)) == ("time_limit", 0, 1)


def test_a_tolerance_just_out_of_reach_is_acceptable():
    kinked = nlp(1, (A - 1) ** 2 + 1e-7 * ca.if_else(A > 1, A - 1, 1 - A), x0=3)
    result = sqp(kinked)
    assert result.status == "acceptable"
    assert result.x == pytest.approx([1], abs=1e-6)


def test_a_warm_start_needs_few_iterations():
    first, moved = sqp(hs71()), hs71()
    moved.x0, moved.lbg[0] = first.x, 25.1
    result = sqp(moved, WarmStart(first.multipliers, first.bound_multipliers))
    assert result.status == "optimal"
    assert result.iterations <= 3
    assert result.objective - first.objective == pytest.approx(-0.1 * first.multipliers[0], 1e-2)


def test_steps_along_a_curved_constraint_are_not_cut():
    """Maratos's example, in which the merit function refuses Newton's step however close."""
    circle = A**2 + B**2
    result = sqp(nlp(2, 2 * (circle - 1) - A, circle, x0=[np.cos(0.5), np.sin(0.5)], lbg=1, ubg=1))
    assert result.x == pytest.approx([1, 0], abs=1e-7)
    assert result.iterations <= 5


def test_an_inconsistent_linearisation_is_no_infeasibility():
    result = sqp(nlp(1, (A - 1) ** 2, A**2, x0=0.1, lbx=-3, ubx=3, lbg=4))
    assert result.status == "optimal"
    assert result.x == pytest.approx([2])


def test_concavity_behind_an_active_bound_does_not_slow_the_end():
    result = sqp(nlp(2, -50 * A**2 + 1e-2 * (B - 5) ** 2, x0=[0.5, 0], lbx=0, ubx=[1, 10]))
    assert result.x == pytest.approx([1, 5])
    assert result.iterations <= 10


def test_multipliers_far_above_the_first_price():
    result = sqp(nlp(2, A, [1e-6 * A - B, B], lbg=[0, 1e-6]))
    assert result.status == "optimal"
    assert result.multipliers == pytest.approx([-1e6, -1e6], rel=1e-6)


def test_a_saddle_is_left():
    result = sqp(nlp(2, A**2 + (B**2 - 1) ** 2, x0=[1, 0]))
    assert result.objective == pytest.approx(0, abs=1e-10)


def test_iterates_stay_where_the_bounds_keep_the_model_defined():
    result = sqp(nlp(2, A**1.5 + A + (B - 1) ** 2, x0=2, lbx=0))
    assert result.status == "optimal"
    assert result.x == pytest.approx([0, 1], abs=1e-7)


def test_bfgs_asks_for_no_hessian(monkeypatch):
    problem = hs71()
    derivatives = problem.derivatives
    monkeypatch.setattr(problem, "derivatives", lambda x: derivatives(x))
    assert sqp(problem, hessian="bfgs").objective == pytest.approx(MINIMA["hs71"][1])


def test_an_overestimated_curvature_excuses_no_residual():
    """The variably dimensioned function of More, Garbow and Hillstrom (1981) starts very steep."""
    x, index = ca.SX.sym("x", 100), np.arange(1, 101)
    total = ca.dot(index, x - 1)
    problem = NLP.from_casadi(x, ca.sumsqr(x - 1) + total**2 + total**4, x0=1 - index / 100)
    result = sqp(problem, hessian="bfgs", max_iterations=150)
    assert result.success or result.status in ("iteration_limit", "stalled")
    assert not result.success or stationarity(problem, result) < 1e-4
    assert result.objective < 1e-3


def test_bfgs_refuses_a_large_problem():
    x = ca.SX.sym("x", 1001)
    with pytest.raises(ModelError, match=r"allows 1000 nonlinear variables.*has 1001"):
        sqp(NLP.from_casadi(x, ca.sumsqr(x)), hessian="bfgs")


@pytest.mark.parametrize("name", ["van_der_pol", "goddard", "robot_arm", "shuttle"])
def test_classics_under_refinement(name):
    """The arm starts at rest, so its first linearisations are nearly inconsistent."""
    solution = CLASSICS[name].build().solve(solver="sqp", verbose=False)
    assert solution.success
    assert CLASSICS[name].miss(solution.objective) < 1e-5


def test_a_putt():
    solution = golf.build(golf.GREENS[7]).solve(method="rk4", intervals=125, solver="sqp")
    assert solution.tf == pytest.approx(golf.TRUE_PUTTS[7][0], rel=1e-4)
