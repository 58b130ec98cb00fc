"""Assembled values and derivatives against finite differences and a plain transcription."""

import casadi as ca
import numpy as np
import pytest
from scipy import sparse

import ocp
from discretize.mesh.grid import Grid
from discretize.mesh.schemes import SCHEMES
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from discretize.vectorize import batch
from ocp.modelling.phase import store_of
from ocp.problem import model_of
from solvers import Scaling


def everything(free_time):
    """Two phases with a variable, integrals, a table, end values and explicit time."""
    p = ocp.Problem()
    a = p.phase("a", t0=ocp.free() if free_time else 0.2, tf=ocp.free() if free_time else 1)
    b = p.phase("b", tf=ocp.free() if free_time else 2.5)
    k, gain = p.variable("k"), p.parameter("gain", [1.3, 0.7])
    x, u = a.state("x", 2), a.control("u", 2)
    curve = ocp.table([0, 0.5, 1, 1.5, 2], [1, 2, 0, 1, 3], outside="cubic")
    a.dynamics(x=[ocp.sin(x[1] * k) * u[0] + a.t * x[0], gain[0] * x[0] * u[1] - curve(x[1])])
    a.subject_to(x[0] * u[0] + k * a.t <= a.final(x[1]))
    y, v, z = b.state("x", 2), b.control("v"), b.algebraic("z")
    b.dynamics(x=[y[1] * z / b.tf, ocp.exp(-y[0]) * v**2 * gain[1]])
    b.subject_to(z**3 + z == y[0] * v)
    p.link(a, b)
    p.subject_to(a.integral(x[0] ** 2 * k) * b.tf + b.initial(v) ** 2 <= 3)
    p.minimize(a.integral(u[0] ** 2 * x[1] * a.t) + b.integral(v * z) ** 2 + b.final(y[0] * v) * k)
    return p


def transcribed(problem, method, edges, degrees=None):
    model = model_of(problem)
    grids = [Grid(SCHEMES[method], np.array(edges), degrees)] * len(model.phases)
    nlp = Transcription(Layout(model, grids), smoothed=True)
    nlp._assembly.parameters[:] = np.concatenate([[], *store_of(problem).values.values()])
    nlp.scale(Scaling(np.ones(nlp.layout.n), np.ones(nlp.layout.m), 1.0))
    return nlp


def dense(nlp, x, weight, y):
    gradient, jacobian, hessian = nlp.derivatives(x, weight, y)
    n, m = nlp.layout.n, nlp.layout.m
    triangle = sparse.coo_array((hessian, nlp.hessian_pattern), (n, n)).toarray()
    full = triangle + triangle.T - np.diag(triangle.diagonal())
    return (
        gradient.copy(),
        sparse.coo_array((jacobian, nlp.jacobian_pattern), (m, n)).toarray(),
        full,
    )


def differences(function, x, h=1e-6):
    return np.array(
        [(function(x + h * e) - function(x - h * e)) / (2 * h) for e in np.eye(x.size)]
    ).T


@pytest.mark.parametrize("free_time", [False, True])
@pytest.mark.parametrize("method", SCHEMES)
def test_derivatives_match_finite_differences(method, free_time):
    degrees = np.array([3, 5, 4]) if method == "radau" else None
    nlp = transcribed(everything(free_time), method, [0, 0.2, 0.7, 1], degrees)
    random = np.random.default_rng(1)
    x, y = random.uniform(0.3, 1.2, nlp.layout.n), random.normal(size=nlp.layout.m)
    gradient, jacobian, hessian = dense(nlp, x, 0.7, y)

    def lagrangian_gradient(at):
        first, matrix, _ = dense(nlp, at, 0.7, y)
        return 0.7 * first + y @ matrix

    assert gradient == pytest.approx(differences(lambda at: nlp.values(at)[0], x), abs=1e-7)
    assert jacobian == pytest.approx(differences(lambda at: nlp.values(at)[1], x), abs=1e-7)
    assert hessian == pytest.approx(differences(lagrangian_gradient, x), abs=1e-6)


@pytest.mark.parametrize("method", SCHEMES)
def test_the_tape_and_casadis_loop_agree(method, monkeypatch):
    results = []
    for fewest in (1, 10**9):
        monkeypatch.setattr(batch, "FEWEST_FOR_UFUNCS", fewest)
        nlp = transcribed(everything(True), method, np.linspace(0, 1, 6))
        random = np.random.default_rng(2)
        x, y = random.uniform(0.3, 1.2, nlp.layout.n), random.normal(size=nlp.layout.m)
        results.append([*nlp.values(x), *dense(nlp, x, 1.0, y)])
    for tape, loop in zip(*results, strict=True):
        assert tape == pytest.approx(loop, rel=1e-12, abs=1e-13)


@pytest.mark.parametrize("method", ["euler", "trapezoidal", "rk4"])
def test_the_optimum_is_ipopts_on_a_transcription_written_out(method):
    count = 12

    def rates(x, u, k, t):
        return ca.vertcat(x[1], u - k * ca.sin(x[0]) + 0.1 * t, u**2 + (k - 1) ** 2)

    opti = ca.Opti()
    x, u, k, tf = (
        opti.variable(3, count + 1),
        opti.variable(count + 1),
        opti.variable(),
        opti.variable(),
    )
    h = tf / count
    for i in range(count):
        step = rates(x[:, i], u[i], k, i * h)
        if method == "trapezoidal":
            step = (step + rates(x[:, i + 1], u[i + 1], k, (i + 1) * h)) / 2
        elif method == "rk4":
            second = rates(x[:, i] + h / 2 * step, u[i], k, (i + 0.5) * h)
            third = rates(x[:, i] + h / 2 * second, u[i], k, (i + 0.5) * h)
            step = (
                step + 2 * second + 2 * third + rates(x[:, i] + h * third, u[i], k, (i + 1) * h)
            ) / 6
        opti.subject_to(x[:, i + 1] == x[:, i] + h * step)
    opti.subject_to([x[:, 0] == 0, x[0, -1] == 1, x[1, -1] == 0, x[1, :] ** 2 <= 0.25, tf >= 0.1])
    opti.subject_to(opti.bounded(-1, u, 1))
    opti.minimize(x[2, -1] + tf)
    opti.set_initial(tf, 3)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    expected = opti.solve()

    p = ocp.Problem(tf=ocp.free(lower=0.1, guess=3))
    state = p.state("x", 2, initial=0, final=[1, 0])
    both = rates(state, p.control("u", bounds=(-1, 1)), p.variable("k"), p.t)
    p.dynamics(x=both[:2])
    p.subject_to(state[1] ** 2 <= 0.25)
    p.minimize(p.integral(both[2]) + p.tf)
    solution = p.solve(method=method, intervals=count)
    assert solution.objective == pytest.approx(expected.value(opti.f), rel=1e-7)
    assert solution["x"] == pytest.approx(expected.value(x[:2, :]).T, abs=1e-5)
