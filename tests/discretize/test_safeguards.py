"""Models that fail, or take many times the iterations, without one safeguard each."""

import numpy as np
import pytest

import ocp
from benchmarks.collection import COLLECTION
from discretize.sequential import starts

# The problem of the collection, and about twice the iterations that it takes.
NEEDED = {
    "the trust radius": ("water_rocket_height", 60),
    "damping after a cut step": ("cannonball", 35),
    "moderated guesses": ("sir_fit", 800),
}


@pytest.mark.parametrize("safeguard", NEEDED)
def test_a_real_problem_needs(safeguard):
    name, iterations = NEEDED[safeguard]
    entry = COLLECTION[name]
    assert entry.is_right(entry.build().solve(max_iterations=iterations))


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
