"""The interior-point solver's safeguards, each on a case that goes wrong without it."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

from solvers import ON_MESH, Scaling
from solvers.forms.iterate import Step
from solvers.forms.standard import StandardForm
from solvers.globalisation.filter import Filter
from solvers.globalisation.short_steps import Cure, ShortSteps
from solvers.ipm.newton import Newton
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


def test_steps_are_judged_by_residuals_where_round_off_drowns_the_objective():
    x = ca.SX.sym("x")
    noisy = (ca.cosh(x - 1) + 1e9 * (x + 1)) - 1e9 * x
    assert solved(x, noisy, x0=3).x == pytest.approx([1], abs=1e-6)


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


@pytest.mark.parametrize(
    ("limit", "used", "fall", "cure"),
    [
        (0.01, False, 1.0, Cure.RAISE_BARRIER),
        (1.0, False, 1.0, Cure.DAMP),
        (0.01, True, 1.0, Cure.RESTORE),
        (1.0, True, 1.0, Cure.RESTORE),
        (1.0, True, 0.9, None),
    ],
)
def test_a_run_of_short_steps_is_cured_by_what_cut_them(limit, used, fall, cure):
    rule, step = ShortSteps(1e-6), SimpleNamespace(limit=limit)

    def cures(lengths):
        points = (SimpleNamespace(violation=fall**k, primal=1.0) for k in range(len(lengths)))
        pairs = zip(points, lengths, strict=True)
        return {rule.cure(a, step, b, dict.fromkeys(Cure, used)) for a, b in pairs}

    assert cures([0.01, 0.5] * 20) == {None}
    assert cures([0.01] * 40) == {None, cure}


def test_on_a_mesh_a_multiplier_that_overshoots_holds_no_other_back():
    x = ca.SX.sym("x", 2)
    nlp = NLP.from_casadi(x, x[0] + (x[1] - 1) ** 2, lbx=0, x0=1)
    nlp.options, nlp.scaling = ON_MESH, Scaling(np.ones(2), np.ones(0), 1.0)
    with StandardForm(nlp, 0.0) as form:
        point = form.evaluate(np.array([1e-6, 1e-6]), np.zeros(0), np.array([0.5, 1e-6]))
        z = point.z + Newton(form, Settings()).direction(point, 1e-9).dz
    assert z[0] == pytest.approx(1, abs=1e-4)
    assert 0 < z[1] < 1e-8


def test_damping_ends_a_crawl():
    x, a = ca.SX.sym("x", 9), 50.176  # Hock and Schittkowski's problem 109, a power flow
    made, reactive, volts = [x[0], x[1], 0], [x[7], x[8], 0], ca.vertsplit(x[4:7])
    angles, loads, draws = [0, x[2], x[3]], [400, 400, 881.779], [-200, -200, 22.938]
    g = []
    for i, v in enumerate(volts):
        lines = [(v * volts[j], angles[i] - angles[j] - 0.25) for j in range(3) if j != i]
        real, imaginary = (sum(size * f(lag) for size, lag in lines) for f in (ca.sin, ca.cos))
        g.append(real + 2 * np.sin(0.25) * v**2 + a * (loads[i] - made[i]))
        g.append(
            imaginary + (0.7533e-3 * a - 2 * np.cos(0.25)) * v**2 + a * (reactive[i] + draws[i])
        )
    g += [x[3] - x[2], x[0] ** 2 + x[7] ** 2, x[1] ** 2 + x[8] ** 2]
    f = 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 0.522074e-6 * x[1] ** 3
    rows = {"lbg": [0] * 6 + [-0.55, -np.inf, -np.inf], "ubg": [0] * 6 + [0.55, 2.25e6, 2.25e6]}
    lbx = [0, 0, -0.55, -0.55, 196, 196, 196, -400, -400]
    ubx = [np.inf, np.inf, 0.55, 0.55, 252, 252, 252, 800, 800]
    result = solved(x, f, g, **rows, lbx=lbx, ubx=ubx, x0=0)
    assert result.objective == pytest.approx(5326.8513, rel=1e-6)  # as IPOPT finds
