"""Singular and constrained arcs, where the Hamiltonian is linear in a control."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp


def test_a_speed_limit_takes_few_nodes_and_does_not_ring():
    p = ocp.Problem(tf=ocp.free())
    p.state("x", initial=0, final=6)
    v, u = p.state("v", initial=0, final=0, bounds=(None, 1.2)), p.control("u", bounds=(-1, 3))
    p.dynamics(x=v, v=u)
    p.minimize(p.tf)
    solution = p.solve()
    assert solution.status == "optimal"
    assert solution.tf == pytest.approx(6 / 1.2 + 1.2 / 6 + 1.2 / 2, rel=3e-6)
    assert [each.t for each in solution.switches] == pytest.approx([0.4, 4.6], abs=1e-4)
    assert np.abs(np.diff(solution["u"])).sum() < 4.01
    assert len(solution.t) < 300


def test_a_limit_of_second_order():
    """A move with limits on the jerk, the acceleration and the speed has seven cubic arcs."""
    p = ocp.Problem(tf=ocp.free())
    p.state("x", initial=0, final=12)
    v = p.state("v", initial=0, final=0, bounds=(-2, 2))
    a = p.state("a", initial=0, final=0, bounds=(-1, 1))
    p.dynamics(x=v, v=a, a=p.control("jerk", bounds=(-1.25, 1.25)))
    p.minimize(p.tf)
    solution = p.solve()
    assert solution.status == "optimal"
    assert solution.tf == pytest.approx(12 / 2 + 2 + 1 / 1.25, rel=3e-6)


def test_a_singular_control_is_smooth():
    """The state follows sin(t) as soon as it can reach it."""
    p = ocp.Problem(tf=3)
    x, u = p.state("x", initial=1), p.control("u", bounds=(-2, 2))
    p.dynamics(x=u)
    p.minimize(p.integral((x - ocp.sin(p.t)) ** 2))
    solution, t = p.solve(), np.linspace(0.6, 2.9, 200)
    assert solution.status == "optimal"
    assert solution("x", t) == pytest.approx(np.sin(t), abs=1e-4)
    assert solution("u", t) == pytest.approx(np.cos(t), abs=2e-2)


def tanks():
    p = ocp.Problem(tf=10)
    h, q = p.state("h", 2, initial=[2, 2], bounds=(0, None)), p.control("q", bounds=(0.5, 2))
    p.dynamics(h=[q - ocp.sqrt(h[0]), ocp.sqrt(h[0]) - ocp.sqrt(h[1])])
    p.minimize(p.integral(2 * (h[1] - 3) ** 2))
    return p


def test_a_singular_arc_of_second_order_gains_nothing_from_the_schemes_error():
    solution = tanks().solve()

    def rates(t, y):
        out = np.sqrt(y[:2])
        return [solution("q", t) - out[0], out[0] - out[1], 2 * (y[1] - 3) ** 2]

    y, edges = [2, 2, 0], [0, *(each.t for each in solution.switches), 10]
    for span in pairwise(edges):
        y = solve_ivp(rates, span, y, rtol=1e-7, atol=1e-9).y[:, -1]
    assert solution.success
    assert solution.objective == pytest.approx(4.731232, rel=3e-6)  # as IPOPT finds
    assert y[2] == pytest.approx(solution.objective, rel=1e-4)


def test_states_that_do_not_settle_are_named(monkeypatch):
    monkeypatch.setattr("discretize.sequential.remeshing.LEAST_WORK", 0)
    monkeypatch.setattr("discretize.sequential.verification.ALLOWANCE", 1e-3)
    solution = tanks().solve()
    assert solution.status == "acceptable"
    assert "may be off: h[0] by" in solution.message
    assert solution.errors["states"] == solution.error > 1e-6
    assert max(solution.errors[name] for name in ("objective", "dynamics", "constraints")) <= 1e-6


def test_a_given_mesh_names_its_worst_state_and_its_parts(tmp_path):
    p = ocp.Problem(tf=4)
    p.state("calm", initial=0), p.state("wild", initial=0)
    p.dynamics(calm=1, wild=ocp.exp(-(((p.t - 2.5) / 0.1) ** 2)))
    solution = p.solve(intervals=4)
    assert solution.errors["dynamics"] == solution.error > 0.01
    assert solution.errors["constraints"] == 0
    assert "wild near t = 2." in str(solution)
    solution.save(tmp_path / "saved.npz")
    loaded = ocp.load(tmp_path / "saved.npz")
    assert loaded.errors == solution.errors
    assert str(loaded) == str(solution)
