"""Seeded properties: random linear-quadratic problems, and changes of units."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp


@pytest.mark.parametrize("solver", ["ipm", "sqp"])
@pytest.mark.parametrize("seed", range(8))
def test_a_random_regulator_matches_its_riccati_solution(seed, solver):
    random = np.random.default_rng(seed)
    n, m, horizon = random.integers(1, 6), random.integers(1, 4), random.uniform(0.5, 4)
    a, b, c = random.normal(size=(n, n)), random.normal(size=(n, m)), random.normal(size=(n, n))
    start, effort = random.normal(size=n), random.uniform(0.1, 2)

    def backwards(_, flat):
        s = flat.reshape(n, n)
        return (a.T @ s + s @ a - s @ b @ b.T @ s / effort + c.T @ c).ravel()

    flat = solve_ivp(backwards, (0, horizon), np.eye(n).ravel(), rtol=1e-11, atol=1e-13).y[:, -1]
    riccati = flat.reshape(n, n)

    p = ocp.Problem(tf=horizon)
    x, u = p.state("x", n, initial=start), p.control("u", m)
    p.dynamics(x=a @ x + b @ u)
    p.minimize(p.integral(ocp.sumsqr(c @ x) + effort * ocp.sumsqr(u)) + p.final(ocp.sumsqr(x)))
    solution = p.solve(solver=solver)
    assert solution.objective == pytest.approx(start @ riccati @ start, rel=1e-6)
    assert np.ravel(solution.costate("x", 0)) == pytest.approx(
        2 * riccati @ start, rel=1e-4, abs=1e-5
    )


def oscillator(length, speed, force, time, money):
    """A forced Duffing oscillator, in units that are these multiples of the natural ones."""
    p = ocp.Problem(tf=ocp.free(time, 8 * time, guess=3 * time))
    x = p.state("x", initial=length, final=0) / length
    v = p.state("v", initial=0, final=0) / speed
    u = p.control("u", bounds=(-force, force)) / force
    p.dynamics(x=length * v / time, v=speed * (u - x - x**3) / time)
    p.subject_to(money * v**2 <= 0.8 * money)
    p.minimize(money * (p.integral(u**2) + p.tf) / time)
    return p.solve()


@pytest.mark.parametrize("seed", range(8))
def test_a_change_of_units_changes_neither_the_answer_nor_the_work(seed):
    natural = oscillator(1, 1, 1, 1, 1)
    length, _, _, time, money = units = 10 ** np.random.default_rng(seed).uniform(-7, 7, 5)
    scaled = oscillator(*units)
    assert scaled.success
    assert scaled.objective / money == pytest.approx(natural.objective, rel=1e-6)
    assert scaled("x", 1.1 * time) / length == pytest.approx(natural("x", 1.1), abs=1e-4)
    assert scaled.iterations <= natural.iterations + 5
