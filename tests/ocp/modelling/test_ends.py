"""What holds at the very ends of a phase, and at the last step of discrete time."""

import numpy as np
import pytest

import ocp

METHODS = ["radau", "hermite-simpson", "rk4"]


def integrator(tf=2, initial=0, **control):
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=initial), p.control("u", **control)
    p.dynamics(x=u)
    p.minimize(p.integral(u**2))
    return p, x, u


def optimum(p, **options):
    solution = p.solve(**options)
    assert solution.success
    return solution


def doubled(p, x):
    z = p.algebraic("z")
    p.subject_to(z == 2 * x)
    return z


TARGETS = {
    "table": lambda p, x: x >= ocp.table([0, 2], [-1, 1], "hold")(p.t),
    "where": lambda p, x: x >= ocp.where(p.t < p.parameter("due", 2), -1, 1),
    "corner": lambda p, x: ocp.abs(x - 2) <= ocp.where(p.t >= p.tf, 1, 5),
    "algebraic": lambda p, x: doubled(p, x) / 2 >= ocp.where(p.t < 2, -1, 1),
    "lifted": lambda p, x: x >= ocp.where(p.t < 2, -ocp.inf, 1),
}


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "intervals": 8}])
@pytest.mark.parametrize("kind", TARGETS)
def test_a_limit_that_jumps_at_the_final_time_holds_there(kind, options):
    p, x, _ = integrator()
    p.subject_to(TARGETS[kind](p, x), name="due")
    solution = optimum(p, **options)
    assert solution.objective == pytest.approx(0.5, rel=1e-6)
    t = np.linspace(0, 2, 20001)
    assert abs(np.trapezoid(solution.multiplier("due", t), t)) == pytest.approx(1, rel=1e-2)


def test_such_a_limit_moves_with_a_free_end_and_holds_at_the_start_too():
    p, x, u = integrator(tf=ocp.free(), initial=None)
    p.subject_to([x >= ocp.where(p.t < p.tf, -9, 1), x <= ocp.where(p.t > 0, 9, -1)])
    p.minimize(p.integral(u**2) + p.tf)
    assert optimum(p).objective == pytest.approx(4, rel=1e-6)


def test_a_limit_on_a_control_has_no_say_at_one_instant():
    p, _, u = integrator()
    p.subject_to(doubled(p, u) >= ocp.table([0, 2], [2, 8], "hold")(p.t))
    assert optimum(p, intervals=4).objective == pytest.approx(2, rel=1e-6)


def test_a_limit_on_an_algebraic_variable_holds_on_both_sides_of_a_jump():
    p, x, _ = integrator()
    p.subject_to(doubled(p, x) >= ocp.where(p.t < 1, -9, 2))
    assert optimum(p, intervals=4).objective == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
@pytest.mark.parametrize(("penalty", "cost"), [(None, 1), (1, 0.75)])
def test_infinity_lifts_a_limit(size, penalty, cost):
    p, _, u = integrator(guess=size)
    ceiling = ocp.where(p.t < 1, size, ocp.inf)
    p.subject_to(ocp.abs(u) <= ceiling, name="cap", penalty=penalty and penalty / size)
    p.minimize(p.integral((u / size - 2) ** 2))
    solution = optimum(p)
    assert solution.objective == pytest.approx(cost, rel=3e-6)
    assert abs(solution.multiplier("cap", 1.5)) * size < 1e-4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["algebraic", "control"])
def test_a_dae_of_index_two_is_consistent_at_both_ends(kind, method):
    """With a = b, a' = u - b / 2: the multiplier must not pay for a free start or end."""
    p = ocp.Problem(tf=1)
    a, b = p.state("a", initial=1), p.state("b")
    z, flow = getattr(p, kind)("z"), p.control("flow")
    p.dynamics(a=flow - z, b=-flow)
    p.subject_to([z == a, z == b])
    p.minimize(p.final(a) + 0.5 * p.initial(b))
    solution = optimum(p, method=method, intervals=40)
    assert solution.objective == pytest.approx(np.exp(-0.5) + 0.5, rel=3e-3)


@pytest.mark.parametrize("bounded", [True, False])
def test_a_limit_on_an_algebraic_variable_restricts_a_free_start(bounded):
    p, x, u = integrator(initial=None)
    z = doubled(p, x)
    p.subject_to(z <= 2 if bounded else z + x <= 3)
    p.minimize(p.integral(u**2) - p.initial(x))
    assert optimum(p, intervals=3).objective == pytest.approx(-1, rel=1e-6)


def stock(size=1):
    p = ocp.Problem(steps=3)
    x, u = p.state("x", initial=3), p.control("u", size, bounds=(1, None))
    p.next(x=x - u[0])
    return p, x, u[0]


@pytest.mark.parametrize("size", [1, 2])
def test_a_rate_does_not_add_a_step(size):
    p, x, u = stock(size)
    p.subject_to(u <= x)
    p.minimize(p.integral(ocp.sumsqr(p["u"]) + p.rate(u) ** 2))
    assert optimum(p).objective == pytest.approx(3 * size, rel=1e-6)


def test_nor_does_an_algebraic_variable_that_a_control_drives():
    p, x, u = stock()
    p.subject_to(p.algebraic("left", bounds=(0, None)) == x - u)
    p.minimize(p.integral(u))
    assert optimum(p).objective == pytest.approx(3, rel=1e-6)


def test_nor_does_a_limit_on_the_change_of_a_state():
    p = ocp.Problem(steps=3)
    x, v = p.state("x", initial=0), p.state("v", initial=0)
    p.next(x=x + v, v=v + p.control("u", bounds=(0, 1)))
    p.subject_to(p.rate(x) <= 1)
    p.maximize(p.final(v))
    assert optimum(p).objective == pytest.approx(2, rel=1e-6)


def test_each_step_has_its_own_multiplier():
    p = ocp.Problem(steps=3)
    x, u = p.state("x", initial=0), p.control("u", bounds=(None, 0.3))
    p.next(x=x + u)
    p.subject_to(x <= 0.8, name="cap")
    p.minimize(p.integral((u - p.t - 1) ** 2))
    solution = optimum(p)  # u is 0.2, 0.3, 0.3
    assert solution.multiplier("cap") == pytest.approx([0, 0, 0, 1.6], abs=1e-5)
    assert solution.multiplier("u", [0, 1, 2, 3]) == pytest.approx([0, 1.8, 3.8, 0], abs=1e-5)


def test_jacobian_refuses_what_it_cannot_see_inside():
    p, x, u = integrator()
    k = p.parameter("k", 2)
    for expression, by in ((p.rate(x**2), x), (p.integral(k * u), k), (p.at(1, k * x), k)):
        with pytest.raises(ocp.ModelError, match="cannot see inside"):
            ocp.jacobian(expression, by)
    assert str(ocp.jacobian(x * p.rate(u), x)) == "rate(u)"
    assert str(ocp.jacobian(x * p.rate(x), p.rate(x))) == "x"


@pytest.mark.parametrize("levels", [2, 3])
def test_a_contact_may_be_stated_with_its_derivatives(levels):
    """A pendulum on its circle is moved as one that is written in its angle."""
    p, q = ocp.Problem(tf=2), ocp.Problem(tf=2)
    r = p.state("r", 2, initial=[0, -1], final=[np.sin(1), -np.cos(1)])
    v, u = p.state("v", 2, initial=0, final=0), p.control("u")
    a = u * ocp.vertcat(-r[1], r[0]) - p.control("tension") * r - np.array([0, 9.81])
    p.dynamics(r=v, v=a)
    contact = [ocp.sumsqr(r) == 1, ocp.dot(r, v) == 0, ocp.dot(r, a) + ocp.sumsqr(v) == 0]
    p.subject_to(contact[:levels])
    p.minimize(p.integral(u**2))
    angle, speed = q.state("angle", initial=0, final=1), q.state("speed", initial=0, final=0)
    q.dynamics(angle=speed, speed=q.control("u") - 9.81 * ocp.sin(angle))
    q.minimize(q.integral(q["u"] ** 2))
    assert optimum(p, accuracy=1e-4).objective == pytest.approx(optimum(q).objective, rel=3e-4)


def test_what_a_flow_would_conserve_is_still_imposed_on_steps():
    p = ocp.Problem(steps=3)
    x, y, u = p.state("x", initial=1), p.state("y", initial=0), p.control("u", bounds=(0, 1))
    p.next(x=x - u * y, y=y + u * x)
    p.subject_to(x**2 + y**2 == 1)
    p.maximize(p.final(y))
    assert abs(optimum(p).objective) < 1e-2


def test_an_algebraic_equation_that_jumps_at_the_final_time_holds_there():
    p, x, _ = integrator()
    p.subject_to(p.algebraic("z", bounds=(0, None)) == x - ocp.table([0, 2], [-1, 1], "hold")(p.t))
    assert optimum(p).objective == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_position_on_a_curve_fixes_an_open_initial_speed(method):
    p = ocp.Problem(tf=1)
    x, v = p.state("x", initial=0), p.state("v")
    p.dynamics(x=v, v=p.control("force"))
    p.subject_to(x == p.t**2 + p.t)
    p.minimize((p.initial(v) - 3) ** 2)
    assert optimum(p, method=method, intervals=5).objective == pytest.approx(4, rel=1e-6)


def test_no_impulse_mends_a_start_that_breaks_an_algebraic_limit():
    p, x, _ = integrator(initial=2)
    p.subject_to(p.algebraic("z", bounds=(None, 1)) == x)
    p.minimize(p.integral(x**2) + 1)
    with pytest.warns(ocp.SolveWarning, match="z - x == 0"):
        assert not p.solve(max_meshes=3).success
