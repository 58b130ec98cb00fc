"""Models whose numbers mislead about their sizes, and guesses that mislead the solver."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp


def cart(
    start=0.0, distance=1.0, speed=0.0, t0=0.0, tf=1.0, quickest=False, v_guess=None, **control
):
    p = ocp.Problem(t0=t0, tf=tf)
    p.state("x", initial=start, final=start + distance)
    v, u = p.state("v", initial=speed, final=0, guess=v_guess), p.control("u", **control)
    p.dynamics(x=v, v=u)
    p.minimize(p.tf - t0 if quickest else p.integral(u**2))
    return p


def racer(tf=None, **options):
    return cart(tf=tf or ocp.free(), quickest=True, **{"bounds": (-1, 1), **options})


def scalar(objective, tf=1, initial=0, final=None, force=lambda t: 0, **control):
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=initial, final=final), p.control("u", **control)
    p.dynamics(x=u + force(p.t))
    p.minimize(objective(p, x, u))
    return p


def effort(p, x, u):
    return p.integral(u**2)


def pulse(t):
    return ocp.exp(-(((t - 0.4137) / 0.001) ** 2)) / (0.001 * math.sqrt(math.pi))


def far_target():
    p = ocp.Problem(tf=1)
    x, v, u = p.state("x", initial=0), p.state("v", initial=0, final=0), p.control("u")
    p.dynamics(x=v, v=u)
    p.subject_to(2 * p.final(x) == 2e4)
    p.minimize(p.integral(u**2))
    return p


def heavy_penalty(weight):
    p = ocp.Problem(tf=ocp.free(guess=2))
    x, v = p.state("x", initial=0), p.state("v", initial=0)
    p.dynamics(x=v, v=p.control("u", bounds=(-1, 2)))
    p.minimize(p.tf + weight * p.final((x - 1) ** 2 + v**2))
    return p


CASES = {
    "a tiny start speed": (lambda: cart(speed=1e-6), 12 - 12e-6),
    "a small start speed": (lambda: cart(speed=1e-3), 12 - 12e-3 + 4e-6),
    "round-off for zero": (lambda: cart(speed=5.6e-17), 12),
    "a token control guess": (lambda: cart(guess=1e-4), 12),
    "a token state guess": (lambda: cart(v_guess=1e-5), 12),
    "a unit guess in large units": (lambda: cart(distance=1e4, guess=1), 12e8),
    "round-off at a free end": (
        lambda: scalar(lambda p, x, u: -p.final(x), initial=math.sin(math.pi), bounds=(-1, 1)),
        -1,
    ),
    "a pulse": (
        lambda: scalar(lambda p, x, u: p.integral(u**2) + p.final(x) ** 2, force=pulse),
        0.5,
    ),
    "a target in a constraint": (far_target, 12e8),
    "a tiny target": (
        lambda: scalar(lambda p, x, u: p.integral(u**2) + p.final(x - 1e-6) ** 2),
        5e-13,
    ),
    "huge end values": (lambda: scalar(effort, initial=6e23, final=7e23), 1e46),
    "1e20 for no bound": (lambda: cart(bounds=(-1e20, 1e20)), 12),
    "the radius of the Earth": (lambda: cart(start=6.4e6), 12),
    "an offset in least time": (lambda: racer(start=1e4), 2),
    "a clock started in 1970": (lambda: racer(t0=1.7e9), 2),
    "too short a time": (lambda: racer(ocp.free(guess=0.01)), 2),
    "too short a time in large units": (
        lambda: racer(ocp.free(guess=10), distance=1e7, bounds=(-10, 10)),
        2000,
    ),
    "a heavy terminal penalty": (lambda: heavy_penalty(1e8), math.sqrt(3)),
}


@pytest.mark.parametrize("case", CASES)
def test_a_bare_solve_is_right(case):
    build, optimum = CASES[case]
    solution = build().solve()
    assert solution.success
    assert solution.objective == pytest.approx(optimum, rel=1e-5, abs=0)
    assert solution.iterations < 600


def test_an_offset_that_leaves_few_digits_is_still_solved_to_those():
    solution = cart(start=1e8).solve(accuracy=1e-4)
    assert solution.success
    assert solution.objective == pytest.approx(12, rel=1e-4)


def test_a_long_quiet_tail_does_not_hide_the_objectives_error():
    p = scalar(lambda p, x, u: p.integral(x**2 + u**2), tf=1e5, initial=1)
    solution = p.solve(method="rk4", accuracy=1e-4)
    assert solution.objective == pytest.approx(1, rel=2e-4)


@pytest.mark.parametrize("mesh", [None, 20])
def test_a_guess_from_a_far_larger_case(mesh):
    p = ocp.Problem(tf=1)
    p.state("x", initial=0, final=p.parameter("distance", 1))
    p.dynamics(x=p.state("v", initial=0, final=0), v=p.control("u"))
    p.minimize(p.integral(p["u"] ** 2))
    solution = p.solve(intervals=mesh, guess=p.solve(), parameters={"distance": 1e-9})
    assert solution.objective == pytest.approx(12e-18, rel=1e-5, abs=0)


SYSTEMS = {
    "pendulum": (lambda x: [x[1], -9.81 * ocp.sin(x[0])], [2, 0], 10),
    "relaxation": (lambda x: [x[1], 5 * (1 - x[0] ** 2) * x[1] - x[0]], [2, 0], 20),
    "epidemic": (lambda x: [-3e-7 * x[0] * x[1], (3e-7 * x[0] - 0.1) * x[1]], [1e6, 10], 160),
    "growth": (lambda x: [x[0]], [1], 15),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_an_initial_value_problem(name):
    rates, start, tf = SYSTEMS[name]
    p = ocp.Problem(tf=tf)
    p.dynamics(x=rates(p.state("x", len(start), initial=start)))
    p.minimize(p.final(p["x"][0]))  # there is nothing to choose, but it must not mislead
    solution = p.solve()
    expected = solve_ivp(lambda _, x: rates(x), (0, tf), start, "DOP853", rtol=1e-11, atol=1e-12).y
    assert solution.success
    assert solution("x", tf) == pytest.approx(
        expected[:, -1].squeeze(), abs=1e-4 * np.ptp(expected)
    )


def test_an_equality_that_is_idle_at_the_guess_is_no_invariant():
    p = scalar(lambda p, x, u: p.integral((u - 1) ** 2))
    p.subject_to(ocp.where(ocp.abs(p.t - 0.5) < 0.03, p["x"], 0) == 0)
    assert p.solve(intervals=100)("x", 0.5) == pytest.approx(0, abs=1e-7)


def test_a_condition_on_parameters_is_judged_in_its_own_units():
    p = scalar(effort, final=1)
    p.subject_to(p.parameter("a", 5e-8) <= 1e-9, name="small")
    with pytest.raises(ocp.ModelError, match=r"'small' .* fails by 4.9e-08"):
        p.solve()


def test_an_algebraic_equation_that_is_slightly_off_everywhere_counts_in_full():
    p = ocp.Problem(tf=1)
    x, z = p.state("x", initial=1), p.algebraic("z")
    p.dynamics(x=z)
    p.subject_to(z == -x)
    solution = p.solve(method="rk4", intervals=20_000)
    assert solution.error > abs(solution["x"][-1] - 1 / np.e) > 1e-6
