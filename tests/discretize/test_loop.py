"""The loop round the solvers: its verdicts, and the work that it takes over perturbed starts."""

import warnings

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.special import erfc

import ocp
from benchmarks.collection import COLLECTION
from benchmarks.round_off import round_off
from discretize.sequential import assessment, changes
from discretize.sequential.mesh_solve import Start
from examples.classics import CLASSICS
from ocp.solution import record_of

FROM_POOR_GUESSES = ["water_rocket_height", "cannonball", "sir_fit", "firm", "ssto_earth"]


def quietly(problem, **options):
    with warnings.catch_warnings(action="ignore", category=ocp.SolveWarning):
        return problem.solve(**options)


def test_real_problems_are_solved_from_perturbed_starts_with_little_waste():
    iterations = discarded = 0
    for seed in range(2):
        for entry in map(COLLECTION.get, FROM_POOR_GUESSES):
            with round_off(seed):
                solution = entry.build().solve()
            assert entry.is_right(solution), entry.name
            iterations += solution.iterations
            discarded += record_of(solution)._outcome.discarded
    assert iterations < 1500  # about three times what they take
    assert discarded < iterations / 2


@pytest.mark.parametrize("name", ["firm", "pole_crossed"])
def test_sqp_keeps_clear_of_a_pole(name):
    entry = COLLECTION[name]
    assert entry.is_right(entry.build().solve(solver="sqp"))


@pytest.mark.parametrize("name", ["mountain_car", "firm", "flat_start"])
@pytest.mark.parametrize("intervals", [None, 20])
def test_no_cap_makes_a_feasible_problem_infeasible_or_unbounded(name, intervals):
    problem = COLLECTION[name].build()
    for cap in (0, 1, 5, 20, 60, 120):
        solution = quietly(problem, intervals=intervals, max_iterations=cap)
        assert solution.success or solution.status == "iteration_limit", cap
        assert solution.iterations <= cap


@pytest.mark.parametrize("factor", [1, 3, 1e4])
def test_a_narrow_peak_in_a_price_is_not_unbounded(factor):
    """The costate is the discounted price to come, and advertising pays while it exceeds 1."""
    p = ocp.Problem(tf=100)
    x, u = p.state("x", initial=0), p.control("u", bounds=(0, 1))
    p.dynamics(x=u - 0.1 * x)
    price = 20 / np.sqrt(np.pi) * ocp.exp(-(((p.t - 61.9) / 0.5) ** 2))
    p.maximize(factor * p.integral(price * x - u))
    t = np.linspace(0, 100, 400_001)
    costate = 10 * np.exp(0.1 * (t - 61.9) + 0.025**2) * erfc((t - 61.9) / 0.5 + 0.025) / 2
    solution = p.solve()
    assert solution.status == "optimal"
    assert solution.objective / factor == pytest.approx(trapezoid((costate - 1).clip(0), t), 3e-6)


def test_braking_in_metres_with_no_guess_is_not_infeasible():
    p = ocp.Problem(tf=ocp.free())
    r = p.state("r", initial=1745100, final=1765100)
    u, v = p.state("u", initial=0, final=0), p.state("v", initial=2026.813, final=0)
    pitch, thrust = p.control("pitch"), 200 / (70 - 200 / (300 * 9.81) * p.t)
    p.dynamics(
        r=u,
        u=v**2 / r - 4.90487e12 / r**2 + thrust * ocp.sin(pitch),
        v=-u * v / r + thrust * ocp.cos(pitch),
    )
    p.minimize(p.tf)
    assert p.solve().objective == pytest.approx(516.4508529, rel=1e-6)  # as IPOPT finds


@pytest.mark.parametrize("final", [1e-6, 1e-9])
def test_a_state_is_sized_by_its_small_final_value(final):
    p = ocp.Problem(tf=ocp.free())
    x, u = p.state("x", initial=1, final=final), p.control("u", bounds=(0, 1))
    p.dynamics(x=-u * x)
    p.minimize(p.tf)
    assert p.solve().objective == pytest.approx(-np.log(final), rel=3e-6)


def test_a_state_that_falls_by_four_decades_and_returns():
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=1), p.control("u", bounds=(0, 1))
    p.dynamics(x=20 * (p.t - u) * x)
    p.minimize(p.final(x))
    assert p.solve().objective == pytest.approx(1, rel=3e-6)


def test_a_mesh_of_many_knots_is_solved_once():
    entry = COLLECTION["arbitrage_week"]
    solution = entry.build().solve()
    assert entry.is_right(solution)
    assert len(solution.history) == 1


def test_the_cap_on_one_attempt_is_not_blamed_on_max_iterations(monkeypatch):
    """A solution that outgrew its sizes has to be solved again, and here that is cut short."""
    monkeypatch.setattr(assessment, "has_outgrown", lambda attempt: True)
    monkeypatch.setattr(changes, "resized", lambda attempt, grown: Start())
    monkeypatch.setattr(changes, "ITERATIONS", 1)
    with pytest.warns(ocp.SolveWarning, match="No step makes progress"):
        solution = CLASSICS["cart_pole"].build().solve(method="rk4", intervals=20)
    assert solution.status == "stalled"
