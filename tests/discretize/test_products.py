"""Dense matrix products that are kept whole, against the scalar expressions that they replace."""

import pickle

import casadi as ca
import numpy as np
import pytest

import ocp
from discretize import Program
from discretize.vectorize import products


def layer(rows, h, seed):
    random = np.random.default_rng(seed)
    return ca.DM(random.normal(size=(rows, h.numel())) / h.numel() ** 0.5) @ h + random.random(rows)


def plain(z):
    return layer(4, ca.tanh(layer(30, ca.tanh(layer(30, z, 0)), 1)), 2)


def residual(z):
    h = ca.tanh(layer(24, z, 0))
    for seed in (1, 2):
        h = h - ca.sin(layer(24, h, seed))
    return layer(5, h, 3) * z[0]


def rectified(z):
    return layer(4, ca.fmax(layer(32, ca.fmax(layer(32, z, 0), 0), 1), 0), 2)


def twice_over(z):
    return plain(z)[0] * plain(z)[1] + plain(-z) + ocp.table([-9, 0, 9], [1, 3, 2], "cubic")(z[0])


def derivatives(z, values):
    total = ca.sumsqr(values)
    return Program.of(
        [z], [values, ca.vec(ca.jacobian(values, z)), ca.vec(ca.hessian(total, z)[0])]
    )


@pytest.mark.parametrize("network", [plain, residual, rectified, twice_over])
def test_values_and_derivatives_are_unchanged(network):
    z = ca.SX.sym("z", 4)
    (kept,), points = (
        products.with_products([z], [network(z)]),
        np.random.default_rng(0).normal(size=(50, 4)),
    )
    whole, scalar = pickle.loads(pickle.dumps(derivatives(z, kept))), derivatives(z, network(z))
    assert whole.function.n_instructions() < scalar.function.n_instructions() / 3
    for found, expected in zip(whole(points), scalar(points), strict=True):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-11)


def test_a_linear_system_keeps_its_constant_derivatives():
    x = ca.SX.sym("x", 40)
    (rates,) = products.with_products([x], [layer(40, 2 * x - 1, 0)])
    assert ca.jacobian(rates, x).is_constant()


@pytest.mark.parametrize("method", ["radau", "rk4"])
def test_a_solve_with_a_network_has_the_scalar_answer(method, monkeypatch):
    def solved():
        p = ocp.Problem(tf=ocp.free(1, 3))
        x, u = p.state("x", 2, initial=[1, 0], final=0), p.control("u", bounds=(-3, 3))
        force = plain(ocp.vertcat(x, u, p.parameter("load", 0.5)))
        p.dynamics(x=[x[1], u + 0.3 * force[0]])
        p.subject_to(x[1] + 0.01 * force[1] >= -0.6)
        p.minimize(p.tf + p.integral(u**2))
        return p.solve(method=method, intervals=8)

    whole = solved()
    monkeypatch.setattr(products, "FEWEST_IN_ALL", np.inf)
    scalar = solved()
    assert whole.success and whole.objective == pytest.approx(scalar.objective, rel=1e-7)
    assert whole["u"] == pytest.approx(scalar["u"], abs=1e-4)
