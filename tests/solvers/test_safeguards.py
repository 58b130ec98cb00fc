"""The interior-point solver's safeguards, each on a case that goes wrong without it."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

from solvers.forms.iterate import Step
from solvers.globalisation.filter import Filter
from solvers.globalisation.watchdog import Watchdog
from solvers.ipm.barrier import Barrier
from solvers.linalg import kkt
from solvers.linalg.inertia import NONCONVEX_AFTER, InertiaCorrection
from solvers.problem.nlp import NLP
from solvers.settings import Settings
from solvers.solve import run
from tests.solvers.test_kkt import dense, loaded, random_system


def solved(*arguments, **limits):
    result = run(NLP.from_casadi(*arguments, **limits), Settings(max_iterations=300))
    assert result.success, result.status
    return result


def test_a_corrector_that_misleads_is_dropped():
    x = ca.SX.sym("x", 5)  # Hock and Schittkowski's problem 81
    cubes = x[0] ** 3 + x[1] ** 3 + 1
    f = ca.exp(x[0] * x[1] * x[2] * x[3] * x[4]) - cubes**2 / 2
    g = [ca.sumsqr(x) - 10, x[1] * x[2] - 5 * x[3] * x[4], cubes]
    box = np.array([2.3, 2.3, 3.2, 3.2, 3.2])
    result = solved(x, f, g, lbg=0, ubg=0, lbx=-box, ubx=box, x0=[-2, 2, 2, -1, -1])
    assert result.objective == pytest.approx(0.0539498478)
    assert result.iterations < 15


def test_steps_are_judged_by_residuals_where_the_filter_sees_no_progress(monkeypatch):
    monkeypatch.setattr(Filter, "accepts", lambda *_: False)
    x = ca.SX.sym("x")
    assert solved(x, ca.cosh(x - 1), x0=3).x == pytest.approx([1])


def test_a_feasible_point_with_no_step_gets_fresh_multipliers(monkeypatch):
    accept, refusals = Watchdog.accept, [None] * 3  # more than a restart could get past
    monkeypatch.setattr(Watchdog, "accept", lambda *a: refusals.pop() if refusals else accept(*a))
    x = ca.SX.sym("x")
    assert solved(x, ca.cosh(x - 1), x0=3).x == pytest.approx([1])


def test_multipliers_are_refitted_where_a_constraints_gradient_vanishes():
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    assert solved([a, b], a + b**2, [a**2], x0=1, lbg=0, ubg=0).x == pytest.approx([0, 0], abs=2e-4)


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_flat_curved_valley_is_settled_by_damped_steps(seed):
    t, (quadratic, quartic, wave) = (
        np.linspace(-1.6, 1.6, 21),
        np.random.default_rng(seed).random(3),
    )
    y = (2 + 6 * quadratic) * t**2 + (1 + 3 * quartic) * t**4 + 3 * wave * np.cos(3 * t)
    a, b, c, d = x = [ca.SX.sym(name) for name in "abcd"]  # one of the last three is redundant
    f = ca.sumsqr(y - a * t**2 - b / (c + t**2 / d))
    assert solved(x, f, x0=1, lbx=[-np.inf, 1e-5, 1e-5, 1e-5]).iterations < 100


def test_the_filter_refuses_a_step_that_explodes_the_objective():
    acceptance, none = Filter(1.0), np.zeros(0)
    acceptance.begin(SimpleNamespace(violation=1.0), 2.0, Step(none, none, none, 0.1, 1.0, 1.0))
    assert acceptance.accepts(0.5, 1e3, 1.0)
    assert not acceptance.accepts(0.5, 1e30, 1.0)


def counted(system):
    """Record the diagonals of each factorisation."""
    calls, factor = [], system.factor
    system.factor = lambda primal, dual: calls.append((primal, dual)) or factor(primal, dual)
    return calls


def test_no_zero_shift_is_tried_while_the_shifts_keep_growing():
    system = loaded(np.zeros((1, 1)), np.zeros((0, 1)))
    correction, calls = InertiaCorrection(system), counted(system)
    for k in range(NONCONVEX_AFTER + 2):
        calls.clear()
        correction.solve(np.array([-(10.0**k)]), np.ones(1), 0.1)
    assert calls[0][0] > -(10.0**k)


def test_constraints_that_stay_dependent_are_regularised_at_once():
    system = loaded(np.eye(2), np.ones((2, 2)))
    correction, calls, counts = InertiaCorrection(system), counted(system), []
    for _ in range(5):
        calls.clear()
        correction.solve(np.zeros(2), np.array([0.0, 0, 1, 2]), 0.1)
        counts.append(len(calls))
    assert (counts[0], counts[-1]) == (2, 1)


def test_a_perturbation_that_stalls_refinement_is_lowered_before_pivoting(monkeypatch):
    monkeypatch.setattr(kkt, "FORECAST_SIZE", 10)
    monkeypatch.setattr(kkt, "MAX_REFINEMENTS", 0)
    _, jacobian, rhs = random_system(0)
    hessian = np.diag(np.linspace(1, 2, 12))
    system = loaded(hessian, jacobian)
    system.reset(on_mesh=True)
    system.factor(0.0, 0.0)
    monkeypatch.setattr(kkt, "BunchKaufman", None)
    assert system.solve(rhs) == pytest.approx(np.linalg.solve(dense(hessian, jacobian), rhs), 1e-6)


def test_the_barrier_retreats_a_few_times_from_jammed_steps_on_a_mesh():
    wary, plain = Barrier(1e-8, 1e-9, wary=True), Barrier(1e-8, 1e-9)
    for length in [0.01, 1.0] * 10:
        wary.taken(length)
    assert wary.mu == 1e-8
    for _ in range(100):
        wary.taken(0.01)
        plain.taken(0.01)
    assert (wary.mu, plain.mu) == pytest.approx((1e-5, 1e-8))
