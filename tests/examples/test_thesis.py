"""The problems of Buchanan (2007), from the guesses in their scripts.

Values on a given mesh come from IPOPT. The others come from closed forms, root finding or shooting.
"""

import numpy as np
import pytest

from examples import bicycle, golf, mountain_pass, sailing

both_solvers = pytest.mark.parametrize("solver", ["ipm", "sqp"])


def solved(problem, **options):
    solution = problem.solve(**options)
    assert solution.success, solution.message
    return solution


def putt(solution):
    return np.hstack([solution.tf, solution["v"][0]])


@both_solvers
@pytest.mark.parametrize(
    ("script", "steps", "optimum"),
    [(mountain_pass, 200, 2.229393), (bicycle, 50, 2.2382240), (sailing, 40, 19.378784)],
    ids=["mountain_pass", "bicycle", "sailing"],
)
def test_euler_optima(script, steps, optimum, solver):
    solution = solved(script.build(), method="euler", intervals=steps, solver=solver)
    assert solution.objective == pytest.approx(optimum, abs=1e-6)


@both_solvers
@pytest.mark.parametrize(
    ("method", "steps", "expected"),
    [
        ("euler", 25, [2.762757, 6.832715, 5.825591]),
        ("trapezoidal", 25, [2.827466]),
        ("rk4", 125, [2.827906, 6.987361, 5.923988]),
    ],
)
def test_the_tilted_green_on_each_scheme(method, steps, expected, solver):
    solution = solved(golf.build(golf.GREENS[5]), method=method, intervals=steps, solver=solver)
    assert putt(solution)[: len(expected)] == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(
    ("land", "saddle"),
    [(mountain_pass.CAMEL, 2.2294708), (mountain_pass.MUELLER_BROWN, -40.664844)],
    ids=["camel", "mueller_brown"],
)
def test_a_refined_path_crosses_at_the_saddle(land, saddle):
    solution = solved(mountain_pass.build(land))
    t = np.linspace(0, 1, 20_001)
    assert solution.objective == pytest.approx(saddle, rel=3e-6)  # what is promised
    assert land.height(solution("x", t), solution("y", t)).max() == pytest.approx(saddle, rel=1e-5)


def test_refinement_catches_a_mesh_that_jumps_the_ridge():
    problem = mountain_pass.build()
    coarse = solved(problem, method="euler", intervals=5)
    assert coarse.objective == pytest.approx(2.144025, abs=1e-6)
    assert coarse.error > 1e-2
    refined = solved(problem, method="euler", intervals=5, accuracy=1e-6)
    assert refined.objective == pytest.approx(2.2294708, abs=1e-5)


def test_the_bicycle_follows_pontryagin():
    solution, c = solved(bicycle.build()), 0.78913465
    t = solution.t
    assert solution.objective == pytest.approx(2.23842785, abs=1e-7)
    assert solution.costate("x") == pytest.approx(0, abs=1e-6)
    assert solution.costate("y") == pytest.approx(c, abs=1e-6)
    assert solution.hamiltonian() == pytest.approx(np.hypot(c - np.sin(t), np.cos(t)), abs=1e-4)


@pytest.mark.parametrize(("steps", "optimum"), [(50, 2.377506), (200, 2.378273)])
def test_a_tan_that_never_fades(steps, optimum):
    problem, guess = bicycle.build(tan_fades=False), {"theta": bicycle.north_at_noon}
    solution = solved(problem, method="euler", intervals=steps, guess=guess)
    assert solution.objective == pytest.approx(optimum, abs=1e-6)


def test_three_legs_place_the_jumps_of_the_heading():
    solution = solved(bicycle.three_legs())
    noon = solution.phase("noon")
    assert solution.objective == pytest.approx(2.37831825, abs=1e-7)
    assert (noon.t0, noon.tf) == pytest.approx((1.340941, 1.800652), abs=1e-5)


@pytest.mark.parametrize(
    ("build", "optimum"),
    [(sailing.zermelo, 5.4578653), (sailing.island, 10.458278)],
    ids=["zermelo", "island"],
)
def test_refined_courses(build, optimum):
    assert solved(build()).objective == pytest.approx(optimum, abs=1e-5)


def test_a_refined_tack_is_near_the_best_one():
    # A tack cannot slide past a node, so this is a local optimum that depends on the first mesh.
    assert solved(sailing.build()).objective == pytest.approx(19.378784, rel=1e-5)


EULER_PUTTS = {
    1: [7.348895, 5.141342],
    2: [7.778405, 4.862094, -2.431047],
    3: [3.089889, 12.361840],
    4: [0.865765, -2.459535],
    6: [4.758623, 4.748423, -2.900310],
    7: [3.406275, 0.698200, -3.638770],
}


@both_solvers
@pytest.mark.parametrize("green", EULER_PUTTS)
def test_putts_on_25_euler_steps(green, solver):
    solution = solved(golf.build(golf.GREENS[green]), method="euler", intervals=25, solver=solver)
    assert putt(solution) == pytest.approx(EULER_PUTTS[green], abs=1e-5)


@both_solvers
@pytest.mark.parametrize(
    ("green", "method", "steps", "tolerance"),
    [
        (1, "trapezoidal", 5, 1e-5),  # exact, as the deceleration is constant
        (2, "rk4", 5, 1e-5),
        (3, "trapezoidal", 1000, 1e-5),
        (4, "rk4", 250, 1e-5),
        (6, "trapezoidal", 500, 1e-4),
        (7, "rk4", 500, 1e-5),
        (7, "euler", 1000, 1e-2),
    ],
)
def test_a_sample_of_the_golf_table(green, method, steps, tolerance, solver):
    solution = solved(golf.build(golf.GREENS[green]), method=method, intervals=steps, solver=solver)
    assert putt(solution) == pytest.approx(np.hstack(golf.TRUE_PUTTS[green]), abs=tolerance)
