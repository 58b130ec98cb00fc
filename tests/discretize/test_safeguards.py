"""Models that fail, or take many times the iterations, without one safeguard each."""

import numpy as np
import pytest

import ocp
from benchmarks.collection import COLLECTION
from discretize.sequential import restarts, starts
from discretize.sequential.mesh_solve import Start
from examples.classics import CLASSICS

# The problem of the collection, and about twice the iterations that it takes.
NEEDED = {
    "the trust radius": ("water_rocket_height", 60),
    "damping after a cut step": ("cannonball", 35),
    "moderated guesses": ("sir_fit", 800),
    "a barrier that suits a brief phase": ("batch_reactor", 450),
}


@pytest.mark.parametrize("safeguard", NEEDED)
def test_a_real_problem_needs(safeguard):
    name, iterations = NEEDED[safeguard]
    entry = COLLECTION[name]
    assert entry.is_right(entry.build().solve(max_iterations=iterations))


@pytest.mark.parametrize(("name", "iterations"), [("firm", 120), ("pole_crossed", 100)])
def test_sqp_keeps_clear_of_a_pole(name, iterations):
    entry = COLLECTION[name]
    assert entry.is_right(entry.build().solve(solver="sqp", max_iterations=iterations))


def test_controls_that_gain_from_the_schemes_error_are_smoothed_harder():
    entry = COLLECTION["insurance"]
    with pytest.warns(ocp.SolveWarning, match="max_meshes"):
        solution = entry.build().solve(max_meshes=4)
    assert max(each.error for each in solution.history[2:]) < 0.1


def test_the_multipliers_of_a_degenerate_chain_are_stabilised():
    assert CLASSICS["hanging_chain"].build().solve().iterations < 32


def test_steps_that_bounds_jam_give_way_to_restoration():
    assert CLASSICS["delta_iii"].build().solve().iterations < 85


@pytest.mark.parametrize("final", [1e-6, 1e-9])
def test_a_state_is_sized_by_its_small_final_value(final):
    p = ocp.Problem(tf=ocp.free())
    x, u = p.state("x", initial=1, final=final), p.control("u", bounds=(0, 1))
    p.dynamics(x=-u * x)
    p.minimize(p.tf)
    assert p.solve().objective == pytest.approx(-np.log(final), rel=3e-6)


def test_a_near_miss_is_sized_again_by_its_multipliers(monkeypatch):
    monkeypatch.setattr(starts, "COLD_ITERATIONS", 30)
    p = ocp.Problem(tf=ocp.free())
    x, u = p.state("x", initial=1, final=1e-6), p.control("u", bounds=(0, 1))
    p.dynamics(x=-u * x)
    p.minimize(p.tf)
    solution = p.solve(max_iterations=80)
    assert solution.tf == pytest.approx(np.log(1e6), rel=3e-6)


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
    monkeypatch.setattr(restarts, "has_outgrown", lambda attempt: True)
    monkeypatch.setattr(restarts, "resized", lambda attempt, grown: Start())
    monkeypatch.setattr(restarts, "WARM_ITERATIONS", 1)
    with pytest.warns(ocp.SolveWarning, match="No step makes progress"):
        solution = CLASSICS["cart_pole"].build().solve(method="rk4", intervals=20)
    assert solution.status == "stalled"
