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


@pytest.mark.parametrize("guess", [None, 1e-3])
def test_a_rate_that_is_far_below_its_bound(guess):
    p = ocp.Problem(tf=4)
    rate = p.variable("rate", bounds=(0, 1), **({"guess": guess} if guess else {}))
    well, ill = p.state("well", initial=1e8), p.state("ill", initial=1)
    p.dynamics(well=-rate * well * ill, ill=rate * well * ill)
    p.minimize(p.integral((ill - ocp.exp(p.t)) ** 2) + 1)
    solution = p.solve()
    assert solution.success
    assert solution["rate"] == pytest.approx(1e-8, rel=1e-4)


def test_steps_stay_on_their_side_of_a_pole():
    p = ocp.Problem(tf=30)
    stock, build = p.state("stock", initial=1), p.control("build")
    p.dynamics(stock=build - 0.1 * stock)
    profit = 0.2 * stock - build - (build - 0.1 * stock) ** 2 / stock
    p.maximize(p.integral(ocp.exp(-0.15 * p.t) * profit))
    solution = p.solve(intervals=20)
    assert solution.success
    assert solution["stock"].min() > 0


def test_a_direction_of_unit_length_has_entries_of_size_one():
    p = ocp.Problem(tf=1)
    p.state("r", 2, initial=0, final=[0.3, 0.4])
    mass = p.state("mass", initial=1)
    direction, push = p.control("direction", 2, guess=[0, 1]), p.control("push", bounds=(0, 1))
    p.dynamics(r=push * direction / mass, mass=0)
    p.subject_to(ocp.sumsqr(direction) == 1)
    p.minimize(p.integral(push**2))
    solution = p.solve()
    assert solution.objective == pytest.approx(0.25)
    assert solution.iterations < 40
