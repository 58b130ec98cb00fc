"""RK4's derivatives, chained in numbers, against CasADi's own of a step written by hand."""

import casadi as ca
import numpy as np
import pytest

import ocp
from discretize.transcription import substeps
from discretize.vectorize.sums import PRODUCTS
from tests.discretize.test_derivatives import dense, transcribed

EDGES = [0, 0.1, 0.25, 0.3, 0.5, 0.55, 0.8, 1]


def random_model(seed):
    def model(x, u, t):
        random, terms = np.random.default_rng(seed), [*x.elements(), *u.elements(), t, 0.5]

        def entry():
            a, b, c = (terms[i] for i in random.integers(len(terms), size=3))
            return [a, a * b, ca.sin(a * b) + c, ca.exp(-a) * b * c, 0][random.integers(5)]

        return ca.vertcat(*(entry() for _ in x.elements())), entry() + u[0] ** 2

    return model


def by_hand(model, nx, point, weight, multipliers):
    """The objective, the defects and their derivatives."""
    z = ca.SX.sym("z", nx + 2, len(EDGES))
    cost, defects = 0, []
    for k, (t, h) in enumerate(zip(EDGES, np.diff(EDGES), strict=False)):
        x, u, rate, end = z[:nx, k], z[nx:, k], 0, z[:nx, k]
        for advance, share in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
            rate, running = model(x + advance * h * rate, u, ca.SX(t + advance * h))
            end, cost = end + share * h / 6 * rate, cost + share * h / 6 * running
        defects.append(end - z[:nx, k + 1])
    z, g = ca.vec(z), ca.vertcat(*defects)
    hessian = ca.hessian(weight * cost + ca.dot(multipliers, g), z)[0]
    found = ca.Function("f", [z], [cost, g, ca.gradient(cost, z), ca.jacobian(g, z), hessian])
    return [each.full().squeeze() for each in found(point)]


def check(model, nx):
    """Ask in the orders that a solver does, each of which goes on from what the last one left."""
    p = ocp.Problem(tf=1)
    rates, cost = model(p.state("x", nx), p.control("u", 2), p.t)
    p.dynamics(x=rates)
    p.minimize(p.integral(cost))
    nlp, random = transcribed(p, "rk4", EDGES), np.random.default_rng(0)
    for calls in (["values", "second"], ["values", "first", "second", "second"], ["second"]):
        x = random.uniform(0.3, 1.2, nlp.layout.n)
        for call in calls:
            weight, y = random.uniform(), random.normal(size=nlp.layout.m)
            if call == "values":
                nlp.values(x)
            elif call == "first":
                nlp.derivatives(x)
            else:
                found = dense(nlp, x, weight, y)
        expected = by_hand(model, nx, x, weight, y)
        for ours, theirs in zip([*nlp.values(x), *found], expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("seed", range(12))
def test_random_sparse_models(seed):
    check(random_model(seed), nx=1 + seed % 6)


def test_points_beyond_one_chunk(monkeypatch):
    monkeypatch.setattr(substeps, "WIDEST", 3)
    check(random_model(5), nx=4)


def test_scipys_public_product_does_the_same(monkeypatch):
    monkeypatch.setattr("solvers.linalg.products.DIRECT", None)
    check(random_model(5), nx=4)


def test_a_linear_model_has_no_hessian():
    check(lambda x, u, t: (ca.vertcat(x[1], u[0] - x[0]), x[0] + u[1]), nx=2)


def test_an_operation_that_numpy_lacks():
    def model(x, u, t):
        return ca.vertcat(ca.remainder(x[1] * u[0], 0.7), ca.erfinv(x[0] / 3)), u[1] ** 2

    check(model, nx=2)


def test_a_sum_longer_than_a_batch():
    """The control drives every state, so its own curvature has a term from each."""

    def model(x, u, t):
        return u[0] * ca.sin(x), u[1] ** 2

    check(model, nx=PRODUCTS)


def test_a_held_table_of_time_is_read_at_each_substep():
    """It steps up between the start and the middle of an interval, which have weights 1 and 4."""
    p = ocp.Problem(tf=1)
    p.state("x", initial=0)
    p.dynamics(x=ocp.table([0, 0.53, 1], [0, 1, 1], "hold")(p.t))
    assert p.solve(method="rk4", intervals=10)["x"][-1] == pytest.approx(0.4 + 0.1 * 5 / 6)
