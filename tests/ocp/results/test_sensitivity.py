import numpy as np
import pytest

import ocp
from tests.ocp.study_models import cart, relay

METHODS = ["euler", "trapezoidal", "rk4", "hermite-simpson", "radau"]
SHARES = np.linspace(0.013, 0.987, 23)


def everywhere():
    """A parameter in each place that one can be, with active bounds and path constraints."""
    p = ocp.Problem(tf=ocp.free(guess=2))
    values = {"start": 0.1, "goal": 1, "drag": 0.3, "push": 1.1, "fast": 0.62, "price": 1.5}
    start, goal, drag, push, fast, price = (p.parameter(*each) for each in values.items())
    p.t0 = p.parameter("begin", 0.2)
    x = p.state("x", initial=start)
    v = p.state("v", initial=0, final=0)
    u = p.control("u", bounds=(-push, push))
    k = p.variable("k", bounds=(0, p.parameter("cap", 0.1)))
    p.dynamics(x=v, v=u + k - drag * v**2 + 0.1 * ocp.sin(p.t))
    p.subject_to(v + 0.1 * fast * x**2 <= fast)
    p.subject_to(p.final(x) ** 3 + k == goal**2)
    p.subject_to(p.integral(u**2 + drag * v) <= p.parameter("fuel", 1.35))
    p.minimize(price * p.tf + p.integral(0.3 * u**2) + price**2 * (k - 1) ** 2)
    return p, [*values, "begin", "cap", "fuel"]


def readings(sol):
    inside = sol.t0 + SHARES * (sol.tf - sol.t0)
    return np.r_[sol.objective, sol.t0, sol.tf, sol["k"], sol["x"], sol["u"], sol("v", inside)]


def predicted(sol, sens):
    inside = sol.t0 + SHARES * (sol.tf - sol.t0)
    parts = sens.objective, sens.t0, sens.tf, sens["k"], sens["x"], sens["u"], sens("v", inside)
    return np.r_[parts]


def differenced(p, sol, name, read, direction=1.0, h=1e-5, **options):
    above, below = (
        p.solve(parameters={name: sol[name] + step * direction}, guess=sol, tol=1e-12, **options)
        for step in (h, -h)
    )
    return (read(above) - read(below)) / (2 * h)


@pytest.mark.parametrize(
    ("method", "solver"),
    [*((each, "ipm") for each in METHODS), ("rk4", "sqp"), ("rk4", "penalty")],
)
def test_every_place_for_a_parameter_matches_finite_differences(method, solver):
    p, names = everywhere()
    options = {"method": method, "intervals": 9}
    sol = p.solve(solver=solver, **options)
    assert sol.success
    for name in names:
        expected = differenced(p, sol, name, readings, **options)
        assert abs(expected[0]) > 1e-3, f"{name} should matter"
        assert predicted(sol, sol.sensitivity(name)) == pytest.approx(expected, abs=2e-4, rel=1e-4)


def test_closed_form_of_the_cart():
    p = cart()
    sol = p.solve(parameters={"distance": 2})
    sens, t = sol.sensitivity(p["distance"]), np.linspace(0, 1, 7)
    assert isinstance(sens.objective, float)
    assert sens.objective == pytest.approx(48)
    assert (sens.t0, sens.tf, sens["distance"], sens["limit"]) == pytest.approx((0, 0, 1, 0))
    assert sens["u"] == pytest.approx(6 - 12 * sol.t, abs=1e-6)
    assert sens(p["x"], t) == pytest.approx(3 * t**2 - 2 * t**3, abs=1e-7)
    assert sol.sensitivity("limit").objective == pytest.approx(0, abs=1e-7)


def test_trajectories_are_at_a_fixed_share_of_the_phase():
    p = cart()
    p.tf = p.parameter("horizon", 2)
    sens = p.solve().sensitivity("horizon")
    assert (sens.objective, sens.tf) == pytest.approx((-36 / 2**4, 1))
    assert sens("x", 0.7) == pytest.approx(0, abs=1e-7)  # x depends on t / tf alone
    assert sens("v", 1.0) == pytest.approx(-1.5 / 2**2)


@pytest.mark.parametrize("solver", ["ipm", "sqp", "penalty"])
def test_bang_bang_with_a_mesh_point_at_the_switch(solver):
    """tf = sqrt(2 (1/a + 1)) and every control is on a bound."""
    p = ocp.Problem(tf=ocp.free())
    p.state("x", initial=0, final=1)
    v = p.state("v", initial=0, final=0)
    p.dynamics(x=v, v=p.control("u", bounds=(-1, p.parameter("a", 2))))
    p.minimize(p.tf)
    mesh = {"method": "rk4", "intervals": 60}
    sol = p.solve(solver=solver, **mesh)
    sens = sol.sensitivity("a")
    # On this mesh tf has a kink, whose two slopes lie either side of the continuous problem's.
    left, right = (
        (p.solve(parameters={"a": 2 + h}, tol=1e-12, **mesh).tf - 3**0.5) / h for h in (-1e-4, 1e-4)
    )
    assert left < -0.25 / 3**0.5 < right
    assert left - 1e-5 <= sens.objective <= right + 1e-5
    assert left - 1e-5 <= sens.tf <= right + 1e-5
    assert sens("u", [0.1, 1.6]) == pytest.approx([1, 0], abs=2e-2)
    assert p.solve(solver=solver).sensitivity("a").tf == pytest.approx(-0.25 / 3**0.5, rel=1e-2)


@pytest.mark.parametrize("solver", ["ipm", "sqp", "penalty"])
def test_boundary_arc_of_a_state(solver):
    """Bryson and Denham: J = 4 / (9 wall), and x = wall (1 - (1 - t / (3 wall))^3) at first."""
    p = ocp.Problem(tf=1)
    p.state("x", initial=0, final=0, bounds=(None, p.parameter("wall", 1 / 9)))
    v, u = p.state("v", initial=1, final=-1), p.control("u")
    p.dynamics(x=v, v=u)
    p.minimize(p.integral(u**2 / 2))
    sens = p.solve(solver=solver, method="rk4", intervals=200).sensitivity("wall")
    assert sens.objective == pytest.approx(-36, rel=1e-3)
    assert sens("x", [1 / 6, 0.5]) == pytest.approx([0.5, 1], abs=2e-2)


def test_vector_parameter_phases_and_maximisation():
    p = relay()
    sol = p.solve(intervals=4)
    sens = sol.sensitivity("target")
    assert sens["q"].shape == (*sol["q"].shape, 2)
    for read, rates in [
        (lambda s: s.objective, sens.objective),
        (lambda s: s["gain"], sens["gain"]),
        (lambda s: s["q"], sens["q"]),
        (lambda s: s["back.w"], sens["back.w"]),
        (lambda s: s.phase("out").tf, sol.phase("out").sensitivity("target").tf),
    ]:
        for entry, direction in enumerate(np.eye(2)):
            expected = differenced(p, sol, "target", read, direction, intervals=4)
            assert rates[..., entry] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("size", [1e-6, 1e7])
def test_units_do_not_matter(size):
    sol = cart().solve(parameters={"distance": size, "limit": 100 * size})
    sens = sol.sensitivity("distance")
    assert sens.objective == pytest.approx(24 * size, rel=1e-6)
    assert sens("x", 0.5) == pytest.approx(0.5, rel=1e-6)


def test_parameter_on_the_edge_of_what_is_allowed():
    p = ocp.Problem(tf=1)
    start = p.parameter("start", 0)
    p.state("x", initial=start, final=1, bounds=(0, None))
    u = p.control("u")
    p.dynamics(x=u)
    p.subject_to(start >= 0)
    p.minimize(p.integral(u**2))
    sens = p.solve().sensitivity("start")
    assert (sens.objective, sens("x", 0.25)) == pytest.approx((-2, 0.75), rel=1e-5)


def test_a_condition_stated_twice():
    p = cart()
    p.subject_to(2 * p.final(p["x"]) + p.integral(p["v"]) == 3 * p["distance"])
    sens = p.solve().sensitivity("distance")
    assert (sens.objective, sens("u", 0.25)) == pytest.approx((24, 3), rel=1e-5)


def test_conditions_that_would_conflict_have_no_derivative():
    p = cart()
    p.subject_to(p.integral(p["v"]) == 1)
    with pytest.raises(ocp.ModelError, match=r"no derivative by 'distance'.*conflict"):
        p.solve().sensitivity("distance")["x"]


def test_an_infinite_derivative_is_an_error_for_that_parameter_alone():
    p = cart()
    p.minimize(p.integral(p["u"] ** 2 + ocp.sqrt(p.parameter("zero", 0)) * p["x"]))
    sol = p.solve()
    assert sol.sensitivity("distance").objective == pytest.approx(24)
    with pytest.raises(ocp.ModelError, match="no derivative by 'zero'"):
        sol.sensitivity("zero")


def test_later_solves_and_sensitivities_do_not_disturb_each_other():
    p = cart()
    first = p.solve(intervals=5).sensitivity("distance")
    assert p.solve(intervals=5, parameters={"distance": 3, "limit": 15}).success
    assert first("u", 0.25) == pytest.approx(3)
    assert p.solve(intervals=5).objective == pytest.approx(12)


def test_errors():
    p = cart()
    with pytest.raises(ocp.ModelError, match="Did you mean 'distance'"):
        p.solve().sensitivity("distanse")
    with pytest.raises(ocp.ModelError, match="Unknown name 'y'"):
        p.solve().sensitivity("distance")["y"]
    with pytest.warns(ocp.SolveWarning):
        failed = p.solve(intervals=5, parameters={"limit": 1})
    with pytest.raises(ocp.ModelError, match=f"needs an optimum.*{failed.status}"):
        failed.sensitivity("limit")


def test_bounds_that_are_barely_active_beside_a_singular_arc():
    p = ocp.Problem(tf=ocp.free(0.01, 1, guess=1))
    h = p.state("h", initial=1, bounds=(1, None))
    v = p.state("v", initial=0, bounds=(0, None))
    m = p.state("m", initial=1, final=0.6, bounds=(0.6, 1))
    thrust = p.control("thrust", bounds=(0, p.parameter("most", 3.5)), guess=1.75)
    drag = 310 * v**2 * ocp.exp(-500 * (h - 1))
    p.dynamics(h=v, v=(thrust - drag) / m - 1 / h**2, m=-2 * thrust)
    p.maximize(p.final(h))
    mesh = {"method": "rk4", "intervals": 100}
    sol = p.solve(**mesh)
    expected = differenced(p, sol, "most", lambda s: s.tf, h=1e-4, **mesh)
    assert sol.sensitivity("most").tf == pytest.approx(expected, rel=1e-3)
