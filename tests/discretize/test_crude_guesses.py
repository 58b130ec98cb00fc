"""Guesses from which plain Newton steps go astray."""

import numpy as np
import pytest

import ocp
from examples.classics import CLASSICS


def test_a_heading_with_no_guess_no_bounds_and_a_free_time():
    p = ocp.Problem(tf=ocp.free())
    p.state("x", initial=3.66, final=0)
    y, heading = p.state("y", initial=-1.86, final=0), p.control("heading")
    p.dynamics(x=ocp.cos(heading) - y, y=ocp.sin(heading))
    p.minimize(p.tf)
    assert p.solve().tf == pytest.approx(5.4578653)  # Zermelo's closed form


def test_a_guess_at_which_the_system_cannot_move_sideways():
    p = ocp.Problem(tf=3)
    p.state("position", 2, initial=0, final=[0, 1])
    angle = p.state("angle", initial=0, final=0)
    speed, turn = p.control("speed"), p.control("turn")
    p.dynamics(position=[speed * ocp.cos(angle), speed * ocp.sin(angle)], angle=turn)
    p.minimize(p.integral(speed**2 + turn**2))
    solution = p.solve()
    assert solution.success
    assert solution.simulate().drift < 1e-5
    assert np.ptp(solution(speed**2 + turn**2)) < 1e-2  # a geodesic has constant speed


def test_an_attitude_whose_quaternion_is_fixed_at_both_ends():
    p = ocp.Problem(tf=2)
    q = p.state("q", 4, initial=[1, 0, 0, 0], final=[0.5, 0.5, 0.5, 0.5])
    w = p.control("w", 3)
    p.dynamics(q=ocp.vertcat(-ocp.dot(q[1:], w), q[0] * w + ocp.cross(q[1:], w)) / 2)
    p.minimize(p.integral(ocp.sumsqr(w)))
    solution = p.solve()
    assert solution.objective == pytest.approx((2 * np.pi / 3) ** 2 / 2)
    assert solution.iterations < 30


def test_a_guess_that_jams_the_first_steps():
    classic = CLASSICS["robot_arm"]  # its guess of the final time is nine times too short
    solution = classic.build().solve(intervals=20)
    assert solution.iterations < 40
    assert classic.miss(solution.objective) < 1e-4


def test_a_long_chain_of_states_that_start_at_zero():
    p = ocp.Problem(tf=1)
    x, u = p.state("x", 30, initial=0), p.control("u", bounds=(0, 1))
    p.dynamics(x=20 * (ocp.vertcat(u, x[:-1]) - 2 * x + ocp.vertcat(x[1:], 0)))
    p.maximize(p.final(x[9]))
    solution = p.solve(method="trapezoidal", intervals=20)
    assert solution("u", 0.3) == pytest.approx(1, abs=1e-4)  # heat only helps
    assert solution.iterations < 25


def test_an_answer_that_is_zero_throughout():
    p = ocp.Problem(tf=1)
    p.state("x", initial=0, final=0, guess=30)
    u = p.control("u", bounds=(-100, 100), guess=lambda t: 50 * np.sin(9 * t))
    p.dynamics(x=p.state("v", initial=0, final=0), v=u)
    p.minimize(p.integral(u**2))
    solution = p.solve()
    assert solution.success
    assert np.abs(solution["u"]).max() < 1e-4
