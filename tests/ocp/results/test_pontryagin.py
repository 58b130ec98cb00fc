from dataclasses import replace

import pytest

import ocp
from examples.classics import CLASSICS
from ocp.results.pontryagin import check
from tests.ocp.report_models import METHODS, cart, quietly, relay, scalar


def free_time():
    p = cart(ocp.free())
    p.minimize(p.tf + p.integral(p["u"] ** 2))
    return p


def mixed_constraint():
    p = cart()
    p.subject_to(p["u"] + p["v"] ** 2 <= 5)
    return p


def design():
    """A static variable, an integral constraint, a Mayer term and an end constraint."""
    p = ocp.Problem(tf=1)
    x, u, gain = p.state("x"), p.control("u"), p.variable("gain", guess=1)
    p.dynamics(x=gain * u - x)
    p.subject_to([p.integral(u**2) <= 1, p.initial(x) + p.final(x) ** 2 == 1])
    p.minimize(gain**2 - 3 * p.final(x))
    return p


@pytest.mark.parametrize(
    "build",
    [cart, free_time, mixed_constraint, design, relay]
    + [CLASSICS[name].build for name in ("bryson_denham", "pendulum_dae")],
)
def test_a_refined_solution_meets_the_conditions(build):
    assert build().solve().pontryagin().largest < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_the_residuals_fall_with_the_mesh(method):
    p = scalar(lambda x, u, t: u - x**3, tf=6)
    coarse, fine = (p.solve(method=method, intervals=n).pontryagin() for n in (3, 96))
    assert coarse.largest > 3e-3
    assert fine.largest < coarse.largest / 10


def test_a_bang_bang_control_minimises_the_hamiltonian_on_its_bounds():
    p = cart(ocp.free(), push=(-1, 2))
    p.maximize(-p.tf)
    solution = p.solve()
    found = solution.pontryagin()
    assert max(found.stationarity, found.costate, found.transversality) < 1e-4
    # H is exactly 1. A switch on an edge of the mesh leaves the discrete H free to jump a little.
    miss = abs(solution.hamiltonian([0.1, 1.5]) - 1).max()
    assert found.hamiltonian == pytest.approx(miss, rel=0.6, abs=1e-4)


def test_a_guess_is_not_an_extremal():
    assert quietly(design(), intervals=10, max_iterations=0).pontryagin().largest > 0.05


def under_other_parameters(**changed):
    """Check an optimum against a problem that differs from its own in one term."""
    p = ocp.Problem(tf=ocp.free(guess=1))
    names = ["effort", "offset", "end", "clock"]
    effort, offset, end, clock = (p.parameter(name, 1) for name in names)
    x, u = p.state("x", initial=2), p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral(effort * u**2 + offset * x**2) + 4 * end * p.final(x) ** 2 + clock * p.tf)
    attempt = p.solve(intervals=80)._record.attempt
    assert check(attempt, [0]).largest < 1e-5
    values = attempt.trajectory.p * [changed.get(name, 1) for name in names]
    vars(attempt)["trajectory"] = replace(attempt.trajectory, p=values)
    return check(attempt, [0])


def test_each_residual_sees_its_own_fault():
    wrong = under_other_parameters(effort=2)
    assert wrong.stationarity > 0.05 and wrong.hamiltonian > 0.01 and wrong.costate < 1e-5
    wrong = under_other_parameters(offset=2)
    assert wrong.costate > 0.01 and wrong.stationarity < 1e-5
    for name in ("end", "clock"):
        wrong = under_other_parameters(**{name: 2})
        assert wrong.transversality > 0.05
        assert max(wrong.stationarity, wrong.costate, wrong.hamiltonian) < 1e-5


def test_the_hamiltonian_may_vary_if_the_problem_depends_on_time():
    found = scalar(lambda x, u, t: u + ocp.sin(5 * t)).solve().pontryagin()
    assert found.hamiltonian is None
    assert found.largest < 1e-4
    assert "does not apply" in str(found).splitlines()[-1]
