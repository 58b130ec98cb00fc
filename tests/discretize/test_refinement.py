"""Refinement reaches the accuracy that it claims, and says so when it cannot."""

import numpy as np
import pytest
from scipy import special

import ocp
from examples.classics import CLASSICS
from tests.models import cart, gentle_cart, quick_cart, regulator


@pytest.mark.parametrize("solver", ["ipm", "sqp", "penalty"])
@pytest.mark.parametrize(
    ("method", "accuracy"),
    [
        ("euler", 3e-3),
        ("trapezoidal", 1e-4),
        ("rk4", 1e-4),
        ("hermite-simpson", 1e-6),
        ("radau", 1e-6),
    ],
)
def test_every_scheme_and_solver_refines_to_the_accuracy(method, accuracy, solver):
    classic = CLASSICS["van_der_pol"]
    solution = classic.build().solve(method=method, intervals=8, accuracy=accuracy, solver=solver)
    assert solution.success
    assert solution.error <= accuracy < solution.history[0].error
    assert classic.miss(solution.objective) <= accuracy
    assert solution.iterations == sum(each.iterations for each in solution.history)


def test_a_mesh_point_lands_on_the_switch():
    p = quick_cart()
    solution = p.solve()
    assert solution.tf == pytest.approx(np.sqrt(3), rel=1e-7)
    assert np.abs(solution.mesh - 1 / np.sqrt(3)).min() < 1e-4
    again = p.solve(guess=solution)
    assert again.success
    assert again.iterations <= 5


@pytest.mark.parametrize("method", ["trapezoidal", "hermite-simpson", "radau"])
def test_a_singular_arc_does_not_ring(method):
    p = ocp.Problem(tf=2)
    x = p.state("x", initial=1, final=0.5)
    p.dynamics(x=p.control("u", bounds=(-1, 1)))
    p.minimize(p.integral(x**2))
    solution = p.solve(method=method)
    assert solution.success
    assert solution.objective == pytest.approx(3 / 8, rel=1e-6)
    assert np.abs(solution("u", np.linspace(1.03, 1.47, 999))).max() < 1e-2
    assert solution("u", [0.5, 1.8]) == pytest.approx([-1, 1], abs=1e-4)


def test_the_path_clears_a_small_disc_between_nodes():
    p = ocp.Problem(tf=ocp.free())
    x, y = p.state("x", initial=0, final=10), p.state("y", initial=0, final=0)
    heading = p.control("heading")
    p.dynamics(x=ocp.cos(heading), y=ocp.sin(heading))
    p.subject_to((x - 5.3) ** 2 + (y - 0.05) ** 2 >= 0.2**2)
    p.minimize(p.tf)
    assert p.solve(method="rk4", intervals=5).error > 1e-2
    solution = p.solve(intervals=5, accuracy=1e-6)
    clearance = solution(ocp.hypot(x - 5.3, y - 0.05), np.linspace(0, solution.tf, 50_001))
    assert solution.success
    assert clearance.min() > 0.2 - 2e-5


@pytest.mark.parametrize("width", [1e-2, 1e-3])
def test_a_short_pulse_is_not_stepped_over(width):
    p = ocp.Problem(tf=10)
    p.state("x", initial=0)
    p.dynamics(x=ocp.exp(-(((p.t - 3.37) / width) ** 2)) / width)
    solution = p.solve()
    assert solution.success
    assert solution("x", [3.37 + width, 10]) == pytest.approx(
        np.sqrt(np.pi) * np.array([(1 + special.erf(1)) / 2, 1]), rel=1e-5
    )


def test_a_mesh_too_coarse_to_be_feasible_is_refined():
    p = gentle_cart()
    with pytest.warns(ocp.SolveWarning):
        assert p.solve(method="rk4", intervals=1).status == "infeasible"
    solution = p.solve(method="rk4", intervals=1, accuracy=1e-3)
    assert solution.objective == pytest.approx(12, rel=1e-3)


def test_needless_intervals_are_merged():
    solution = CLASSICS["hypersensitive"].build().solve(intervals=400, accuracy=1e-6)
    assert solution.success
    assert solution.history[-1].size < 200


def test_an_impossible_accuracy_ends_with_the_best_solution():
    with pytest.warns(ocp.SolveWarning, match="inaccurate"):
        solution = quick_cart().solve(accuracy=1e-15)
    assert (solution.status, solution.success) == ("inaccurate", False)
    assert (
        solution.error == min(each.error for each in solution.history if each.status.success) < 1e-8
    )
    assert solution.tf == pytest.approx(np.sqrt(3), rel=1e-8)


@pytest.mark.parametrize("budget", [{"max_meshes": 2}, {"max_nodes": 500}])
def test_the_budget_is_kept(budget):
    with pytest.warns(ocp.SolveWarning, match=next(iter(budget))):
        solution = regulator().solve(method="euler", accuracy=1e-6, **budget)
    assert solution.status == "inaccurate"
    assert len(solution.history) <= 2


def test_the_iteration_limit_covers_all_the_meshes():
    with pytest.warns(ocp.SolveWarning):
        solution = CLASSICS["hypersensitive"].build().solve(max_iterations=15)
    assert (solution.status, solution.iterations) == ("iteration_limit", 15)


def test_an_angle_is_unwound_and_freed_from_its_bound():
    p = ocp.Problem(tf=1)
    p.state("x", initial=0)
    angle = p.control("angle", bounds=(-2 * np.pi, 2 * np.pi), guess=lambda t: 6.2 * (t > 0.5))
    p.dynamics(x=ocp.cos(angle - p.t))
    p.maximize(p.final(p["x"]))
    solution = p.solve(intervals=10)
    assert solution["angle"] == pytest.approx(solution.t, abs=1e-6)


def test_a_free_duration_stays_positive():
    p = cart(ocp.free())
    p.minimize(p.tf + p.integral(p["u"] ** 2))
    solution = p.solve()
    assert [solution.tf, solution.objective] == pytest.approx(np.sqrt(6) * np.array([1, 4 / 3]))
