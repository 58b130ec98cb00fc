"""Events are seen however they are written, and pass the knots and the ends that they meet."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import least_squares, minimize_scalar

import ocp


def integrator(tf=1, start=0, end=None, **control):
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=start, final=end), p.control("u", **control)
    p.dynamics(x=u)
    return p, x, u


def reaches(p, objective, **options):
    solution = p.solve(**options)
    assert solution.success, solution.message
    assert solution.objective == pytest.approx(objective, rel=3e-6)
    return solution


def least_toll(before, after):
    """Go these distances in 2 s with the least effort, paying 3 a second on the second stretch."""

    def cost(s):
        return before**2 / s + after**2 / (2 - s) + 3 * (2 - s)

    return minimize_scalar(cost, bounds=(0.1, 1.9), options={"xatol": 1e-10}).fun


@pytest.mark.parametrize(
    "step",
    [
        lambda x: 0.5 + ocp.abs(x) / (2 * x),
        lambda x: 0.5 + ca.copysign(0.5, x),
        lambda x: ocp.table([-2, 0, 1e-7, 2], [0, 0, 1, 1], "linear")(x),
        lambda x: ocp.minimum(ocp.maximum(x * 1e9, 0), 1),
    ],
)
def test_a_jump_is_an_event_however_it_is_written(step):
    p, x, u = integrator(2, -1, 1.1)
    p.minimize(p.integral(u**2 + 3 * step(x)))
    reaches(p, least_toll(1, 1.1))


def test_an_event_of_an_algebraic_variable_beside_a_large_term():
    p, x, u = integrator(2, end=2)
    z, flow = p.algebraic("z"), p.algebraic("flow")
    p.subject_to([z + z**3 == 2 * x, flow == u * z])
    p.minimize(p.integral(u**2 + ocp.where(z > 1, 3, 0) + ocp.where(p.t > 1.99, 1e7, 0)) - 1e5)
    reaches(p, least_toll(1, 1))


def test_a_zone_far_shorter_than_the_samples():
    p, x, u = integrator(ocp.free(guess=100), end=1e4, bounds=(0, None))
    p.subject_to(u <= ocp.where((x - 5137.5) ** 2 < 0.05**2, 2, 20))
    p.minimize(p.tf)
    reaches(p, (1e4 - 0.1) / 20 + 0.1 / 2)


@pytest.mark.parametrize(
    ("guess", "count", "options"), [(2, 20, {}), (None, 200, {}), (6, 20, {"intervals": 100})]
)
def test_a_dead_time_passes_the_samples(guess, count, options):
    def response(gain, lag, delay):
        return gain * (1 - np.exp(-np.maximum(t - delay, 0) / lag))

    t = np.linspace(0, 20, count + 1)[1:]
    y = response(2, 4, 3.43) + 0.02 * np.sin(37 * t)
    best = least_squares(lambda a: response(*a) - y, [2, 4, 3.43], xtol=1e-14, ftol=1e-14)
    p = ocp.Problem(tf=20)
    gain, lag = p.variable("gain", guess=1), p.variable("lag", guess=3, bounds=(0.1, None))
    delay, x = p.variable("delay", guess=guess), p.state("x", initial=0)
    p.dynamics(x=(ocp.where(p.t > delay, gain, 0) - x) / lag)
    p.minimize(p.misfit(x, t, y))
    assert reaches(p, 2 * best.cost, **options)["delay"] == pytest.approx(best.x[2], abs=1e-4)


def test_a_switch_stays_on_a_sample_if_that_is_best():
    p = ocp.Problem(tf=2)
    s, x = p.variable("s", guess=0.3), p.state("x", initial=0)
    p.dynamics(x=ocp.where(p.t < s, 1, 0))
    p.minimize(3 + p.final(x) - 2 * p.at([1], x))
    assert reaches(p, 2)["s"] == pytest.approx(1, abs=1e-5)


def test_two_switches_part_and_leave_the_start():
    p = ocp.Problem(tf=4)
    times, x = p.variable("times", 2), p.state("x", 2, initial=0)
    p.dynamics(x=ocp.where(p.t < times, 1, 0))
    p.minimize(1 + ocp.sumsqr(p.final(x) - np.array([0.5, 3])))
    assert reaches(p, 1)["times"] == pytest.approx([0.5, 3], abs=1e-5)


def test_events_at_one_instant():
    p = ocp.Problem(tf=1)
    x, u = p.state("x", 3, initial=0, final=1), p.control("u", 3)
    p.dynamics(x=u * ocp.where(x > 0.5, 2, 1))
    p.minimize(p.integral(ocp.sumsqr(u)))
    reaches(p, 3 * 0.75**2)


def test_an_event_that_a_waypoint_pins_to_its_knot():
    p, x, u = integrator(2, end=2, bounds=(0.5, None))
    p.subject_to(p.at([1], x) == 1)
    p.minimize(p.integral(u**2 + ocp.where(x > 1, 3, 0)))
    reaches(p, 5)


def test_a_free_end_rests_on_its_last_sample():
    p, x, u = integrator(ocp.free(guess=12))
    p.subject_to(p.at([1, 10], x) == np.ones(2))
    p.minimize(p.integral(u**2) + p.tf - 10)
    reaches(p, 1)


def test_a_free_end_waits_for_a_gate_far_beyond_its_guess():
    p = ocp.Problem(tf=ocp.free())
    p.state("x", initial=0, final=1)
    p.dynamics(x=p.control("u", bounds=(0, 1)) * ocp.where(p.t > 500, 1, 0))
    p.minimize(p.tf)
    reaches(p, 501)


def test_an_event_passes_into_the_next_phase():
    p, cost = ocp.Problem(), 0
    phases = p.phase("early", tf=1.2), p.phase("late", tf=2)
    for phase, ends in zip(phases, [{"initial": 0}, {"final": 2}], strict=True):
        x, u = phase.state("x", **ends), phase.control("u")
        phase.dynamics(x=u)
        cost += phase.integral(u**2 + ocp.where(x > 1, 3, 0))
    p.link(*phases)
    p.minimize(cost)
    reaches(p, least_toll(1, 1))


def test_the_derivatives_by_a_toll_of_zero():
    p, x, u = integrator(2, end=2)
    p.minimize(p.integral(u**2 + p.parameter("toll", 0) * ocp.where(x > 0.77, 1, 0)))
    by = p.solve().sensitivity("toll")
    assert by.objective == pytest.approx(2 - 0.77, rel=1e-5)
    # The line is passed at the least of a**2 / s + b**2 / (2 - s) - toll * s.
    assert by("x", 0.77) == pytest.approx(-1 / (2 / 0.77 + 2 / 1.23), rel=1e-3)


def test_the_derivative_by_a_time_that_falls_on_a_sample():
    p, x, u = integrator(2, end=2)
    p.subject_to(p.at([1], x) <= 9)
    p.minimize(p.integral(ocp.where(p.t > p.parameter("hour", 1), 2, 1) * u**2))
    assert p.solve().sensitivity("hour").objective == pytest.approx(-2 / 1.5**2, rel=1e-4)


def test_a_short_zone_that_a_car_must_brake_for():
    p = ocp.Problem(tf=ocp.free(guess=60))
    x, v = p.state("x", initial=0, final=1000), p.state("v", initial=20, bounds=(0, None))
    p.dynamics(x=v, v=p.control("a", bounds=(-2, 2)))
    p.subject_to(v <= ocp.where(ocp.abs(x - 513.7) < 2, 4, 20))
    p.minimize(p.tf)
    reaches(p, (1000 - 2 * 96 - 4) / 20 + 2 * 8 + 1)  # each change of speed takes 8 s and 96 m


def test_a_held_control_keeps_to_a_held_table_within_its_period():
    p, x, u = integrator(2, hold=1)
    p.subject_to(u <= ocp.table([0, 0.4, 1.3], [3, 1, 0.5], "hold")(p.t))
    p.maximize(p.final(x))
    reaches(p, 1.5)


def test_a_state_waits_on_the_level_where_it_starts():
    p, x, u = integrator(2, end=1)
    p.minimize(p.integral(u**2 + ocp.where(x > 0, 3, 0)))
    reaches(p, 2 * np.sqrt(3))  # the least of 1 / s + 3 * s, for a move that takes s
