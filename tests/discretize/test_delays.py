"""Delays, against closed forms and against problems that say the same without any."""

import math

import numpy as np
import pytest
from scipy import sparse

import ocp
from ocp.solution import record_of

METHODS = ["radau", "hermite-simpson", "trapezoidal", "rk4", "euler"]


def bilinear():
    """Göllmann, Kern and Maurer (2009). The optimum is 2 + tanh 1."""
    p = ocp.Problem(tf=3)
    x, u = p.state("x", initial=1), p.control("u")
    p.dynamics(x=p.delay(x, 1, before=1) * p.delay(u, 2, before=0))
    p.minimize(p.integral(x**2 + u**2))
    return p


def model(x, u, t, delay):
    rate = -x * delay(x, 0.3, lambda t: ocp.cos(3 * t)) + ocp.tanh(delay(u, 0.5, lambda t: 0.4))
    return rate + 0.2 * delay(x * u, 0.7, lambda t: t), (x - t) ** 2 + 0.2 * u**2


def unrelated():
    p = ocp.Problem(tf=1.6)
    x, u = p.state("x", initial=0.5), p.control("u")
    rate, cost = model(x, u, p.t, p.delay)
    p.dynamics(x=rate)
    p.minimize(p.integral(cost))
    return p


@pytest.fixture(scope="module")
def folded():
    """The same over one step of 0.1, with an entry for each such stretch of time."""
    p = ocp.Problem(tf=0.1)
    x, u, t = p.state("x", 16), p.control("u", 16), p.t + 0.1 * np.arange(16)

    def delay(e, lag, before):
        k = round(lag / 0.1)
        return ocp.vertcat(before(t[:k] - lag) * np.ones(k), e[:-k])

    rate, cost = model(x, u, t, delay)
    p.dynamics(x=rate)
    p.subject_to(p.initial(x) == ocp.vertcat(0.5, p.final(x[:-1])))
    p.minimize(p.integral(np.ones((1, 16)) @ cost))
    return p.solve(intervals=4)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_promise(method):
    accuracy = 1e-2 if method == "euler" else 1e-5
    solution = bilinear().solve(method=method, accuracy=accuracy)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(2 + np.tanh(1), rel=3 * accuracy)


def test_unrelated_delays_give_the_states_and_costates_of_the_folded_problem(folded):
    solution, t = unrelated().solve(), 0.03 + 0.1 * np.arange(16)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(folded.objective, rel=3e-6)
    assert solution("x", t) == pytest.approx(folded("x", 0.03), abs=1e-5)
    assert solution.costate("x", t) == pytest.approx(folded.costate("x", 0.03), abs=1e-4)
    assert solution.pontryagin().largest < 1e-3
    assert solution.simulate().drift < 1e-5


@pytest.mark.parametrize("method", METHODS)
def test_a_mesh_that_ignores_the_delays_is_not_exploited(method, folded):
    solution = unrelated().solve(method=method, intervals=101)
    assert abs(solution.objective / folded.objective - 1) < min(3 * solution.error, 0.02)
    t = 0.15 + 0.1 * np.arange(8)  # sampling the source at the nodes would leave it wrong by half
    assert solution("u", t) == pytest.approx(folded("u", 0.05)[1:9], abs=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_the_derivatives_by_lags_and_times_are_exact(method):
    p = ocp.Problem(tf=ocp.free(guess=3.07))
    x, u, lag = p.state("x", initial=1), p.control("u"), p.variable("lag", guess=0.83)
    p.dynamics(x=p.delay(x, lag**2) * p.delay(u, lag, before=lag) + p.delay(x, 0.41))
    p.minimize(p.integral(u**2) + p.tf)
    with pytest.warns(ocp.SolveWarning):
        solution = p.solve(method=method, intervals=7, max_iterations=0)
    nlp, random = record_of(solution).attempt.reloaded(), np.random.default_rng(0)
    point, y = nlp.x0 + 1e-3 * random.normal(size=nlp.x0.size), random.normal(size=nlp.lbg.size)
    nodes = nlp.layout.phases[0].own
    point[nodes], step = random.normal(size=nodes.shape), 1e-6 * random.normal(size=point.size)

    def jacobian(at):
        return sparse.coo_array((nlp.derivatives(at).jacobian, nlp.jacobian_pattern)).toarray()

    def difference(function):
        return (function(point + step) - function(point - step)) / 2

    assert jacobian(point) @ step == pytest.approx(
        difference(lambda a: nlp.values(a)[1]), abs=1e-12
    )
    entries = nlp.derivatives(point, 0.0, y).hessian, nlp.hessian_pattern
    half = sparse.coo_array(entries, (point.size,) * 2).toarray()
    hessian = half + half.T - np.diag(half.diagonal())
    assert hessian @ step == pytest.approx(difference(lambda a: y @ jacobian(a)), abs=1e-10)


def test_a_switch_and_its_echo_move_together():
    p = ocp.Problem(tf=ocp.free())
    p.state("x", initial=0, final=1)
    v = p.state("v", initial=0, final=0)
    p.dynamics(x=v, v=p.delay(p.control("u", bounds=(-1, 2)), 2.5, before=0))
    p.minimize(p.tf)
    solution = p.solve()
    assert solution.success and solution.tf == pytest.approx(2.5 + 3**0.5, rel=1e-9)
    assert solution.switches[0].t == pytest.approx(3**-0.5, rel=1e-7)
    assert solution.history[-1].size < 60


@pytest.mark.parametrize("intervals", [None, 20])
def test_a_free_end_is_not_caught_where_the_mesh_repeats_with_the_delay(intervals):
    p = ocp.Problem(tf=ocp.free(0.5, 10))
    p.state("x", initial=0, final=1)
    u = p.control("u")
    p.dynamics(x=p.delay(u, 0.6, before=-0.5))
    p.minimize(p.integral(u**2) + p.tf)
    solution = p.solve(intervals=intervals, max_iterations=140)
    assert solution.success
    assert solution.tf == pytest.approx(1.9, rel=1e-4)


def decay(t, lag):
    """The solution of x' = -x(t - lag), with x = 1 before."""
    terms = range(int(t / lag) + 2)
    return sum((-1) ** k * (t - (k - 1) * lag) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize(("lag", "count"), [(0.7, 16), (0.75, 16), (0.9, 120)])
def test_a_delay_is_fitted(lag, count):
    """Its echoes may fall on the samples, and it may move across many intervals."""
    times, p = np.linspace(4 / count, 4, count), ocp.Problem(tf=4)
    x = p.state("x", initial=1)
    p.dynamics(x=-p.delay(x, p.variable("lag", bounds=(0.2, 1.2), guess=0.5)))
    p.minimize(p.misfit(x, times, [decay(t, lag) for t in times]))
    solution = p.solve()
    assert solution.success and solution["lag"] == pytest.approx(lag, abs=1e-6)


def test_the_lag_of_doses_is_fitted_from_a_simulated_start():
    times, doses = np.linspace(0.4, 8, 20), [0, 2, 4.5]
    since = np.maximum(times[:, None] - doses - 0.73, 0)
    p = ocp.Problem(tf=8)
    gut, level = p.state("gut", initial=0), p.state("level", initial=0)
    p.jump(doses, gut=1)
    p.dynamics(gut=-gut, level=p.delay(gut, p.variable("lag", bounds=(0, 2), guess=0.3)) - level)
    p.minimize(p.misfit(level, times, (since * np.exp(-since)).sum(axis=1)))
    solution = p.solve()
    assert solution.success and solution["lag"] == pytest.approx(0.73, abs=1e-6)


def test_a_delay_is_a_parameter_like_any_other():
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=1), p.control("u")
    p.dynamics(x=p.delay(u, p.parameter("lag", 0.6), before=0))
    p.minimize(p.integral(x**2 + u**2))
    assert p.solve().sensitivity("lag").objective == pytest.approx(np.tanh(1.4) ** 2, rel=1e-4)
    for lag in (0, 1.3, 2.5):
        exact = min(lag, 2) + np.tanh(max(2 - lag, 0))
        assert p.solve(parameters={"lag": lag}).objective == pytest.approx(exact, rel=3e-6)


def test_a_switch_is_found_among_echoes():
    """The control rests on its bound until x is sure to reach zero, and is singular after that."""
    p = ocp.Problem(tf=3)
    x, u = p.state("x", initial=1), p.control("u", bounds=(-1, 1))
    p.dynamics(x=p.delay(u, 0.47, before=0))
    p.minimize(p.integral(x**2))
    solution = p.solve()
    assert solution.success and solution.objective == pytest.approx(0.47 + 1 / 3, rel=3e-6)
    assert solution.switches[0].t == pytest.approx(1, abs=1e-4)


def test_delayed_growth_from_next_to_nothing_is_resolved():
    p = ocp.Problem(tf=100)
    i, u = p.state("i", initial=1e-9, bounds=(0, 1)), p.control("u", bounds=(0, 0.2))
    p.dynamics(i=(0.9 - u) * p.delay(i, 3.3) * (1 - i) - 0.1 * i)
    p.minimize(p.integral(100 * u**2 + i))
    solution = p.solve()
    assert solution.success
    assert solution.simulate().objective == pytest.approx(solution.objective, rel=1e-5)


def test_a_limit_may_join_a_control_to_its_past():
    """Each unit of time shares a budget of 1 with the one before, and the first counts thrice."""
    p = ocp.Problem(tf=2)
    u = p.control("u")
    p.subject_to(u + p.delay(u, 1, before=0) <= 1, name="budget")
    p.minimize(p.integral(ocp.where(p.t < 1, 3, 1) * (u - 1) ** 2))
    solution = p.solve()
    assert solution("u", [0.5, 1.5]) == pytest.approx([0.75, 0.25], abs=1e-5)
    assert solution.multiplier("budget", 1.5) == pytest.approx(1.5, rel=1e-4)


def test_a_delayed_final_value_is_read_accurately():
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=0), p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral(u**2) + (p.final(p.delay(x, 0.77)) - 1) ** 2)
    solution = p.solve(accuracy=1e-4)
    assert solution.success and solution.objective == pytest.approx(1 / 2.23, rel=3e-4)


def test_a_pulse_is_judged_by_what_it_does_later():
    """The cost of u has two wells, and only its delayed effect makes the further one better."""
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=0), p.control("u", bounds=(-1, 1), guess=-1)
    p.dynamics(x=p.delay(u, 0.7, before=0) ** 2 + 0.3 * p.delay(u, 0.7, before=0))
    p.maximize(p.final(x))
    assert p.solve().objective == pytest.approx(1.3 * 1.3, rel=3e-6)


def test_discrete_time_is_a_shift_register():
    def solved(delayed):
        p = ocp.Problem(steps=12)
        x, u = p.state("x", initial=1), p.control("u", bounds=(-0.3, 0.3))
        if delayed:
            late, old = p.delay(u, 3, before=0.1 * p.t), p.delay(x, p.parameter("n", 2), before=1)
        else:
            us, xs = p.state("us", 3, initial=[-0.1, -0.2, -0.3]), p.state("xs", 2, initial=1)
            p.next(us=ocp.vertcat(u, us[:-1]), xs=ocp.vertcat(x, xs[0]))
            late, old = us[2], xs[1]
        p.next(x=0.9 * x - 0.3 * ocp.sin(old) + late)
        p.subject_to(x - old <= 0.2)
        p.minimize(p.integral((x - 0.1 * p.t) ** 2 + u**2) + p.final((old - 1) ** 2 - 9 * x))
        return p.solve()

    solution, register = solved(True), solved(False)
    assert solution.objective == pytest.approx(register.objective, rel=1e-7)
    assert solution["x"] == pytest.approx(register["x"], abs=1e-6)
    assert solution.simulate()["x"] == pytest.approx(register["x"], abs=1e-6)
    assert solution.costate("x") == pytest.approx(register.costate("x"), abs=1e-5)
