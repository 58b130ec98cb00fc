"""Held controls, discrete time, rates and soft constraints, against linprog and Riccati."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

import ocp

METHODS = ["euler", "trapezoidal", "rk4", "hermite-simpson", "radau"]
PRICES = np.array([3.0, 1, 4, 1.5, 5, 9, 2, 6])


def battery(**hold):
    p = ocp.Problem(tf=8)
    p.state("E", initial=0, bounds=(0, 1.5))
    buy, sell = p.control(["buy", "sell"], bounds=(0, 1), **hold).elements()
    p.dynamics(E=0.9 * buy - sell)
    p.minimize(p.integral(ocp.table(np.arange(8), PRICES, "hold")(p.t) * (buy - sell)))
    return p


def best_schedule(edges):
    lengths, costs = np.diff(edges), np.diff(np.interp(edges, range(9), [0, *PRICES.cumsum()]))
    stored = np.kron([0.9, -1], np.tril(np.ones((lengths.size, 1)) * lengths))
    room = np.repeat([1.5, 0], lengths.size)
    return linprog(np.append(costs, -costs), np.vstack([stored, -stored]), room, bounds=(0, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("hold", "edges"), [(1, range(9)), (3, [0, 3, 6, 8]), ([1.5, 4, 11], [0, 1.5, 4, 8])]
)
def test_a_schedule_is_that_of_linprog(method, hold, edges):
    solution, best = battery(hold=hold).solve(method=method), best_schedule(np.array(edges))
    assert solution.success
    assert solution.objective == pytest.approx(best.fun, abs=1e-5)
    found = [solution(name, edges[:-1]) for name in ("buy", "sell")]
    assert np.ravel(found) == pytest.approx(best.x, abs=1e-4)
    assert solution["buy"] == pytest.approx(solution("buy", solution.t))


@pytest.mark.parametrize("solver", ["ipm", "sqp", "penalty"])
def test_periods_are_added_to_a_given_mesh(solver):
    solution = battery(hold=1).solve(intervals=3, solver=solver)
    assert solution.objective == pytest.approx(best_schedule(np.arange(9)).fun, abs=1e-5)
    assert solution.mesh.size == 11


def riccati(A, B, Q, R, N, steps):
    """The cost to go, and the first gain."""
    P = np.zeros_like(A)
    for _ in range(steps):
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)
        P = Q + A.T @ P @ A - (A.T @ P @ B + N) @ K
    return P, K


def test_a_sampled_regulator_is_that_of_riccati():
    F, dt = np.array([[0, 1, 0], [-1, 0, 1], [0, 0, 0]]), 0.5
    both = expm(dt * np.block([[-F.T, np.eye(3)], [0 * F, F]]))  # Van Loan's integrals
    step, W = both[3:, 3:], both[3:, 3:].T @ both[:3, 3:]
    P, K = riccati(step[:2, :2], step[:2, 2:], W[:2, :2], W[2:, 2:], W[:2, 2:], 6)
    p = ocp.Problem(tf=3)
    x, u = p.state("x", 2, initial=[1, 0]), p.control("u", hold=dt)
    p.dynamics(x=[x[1], u - x[0]])
    p.minimize(p.integral(ocp.sumsqr(x) + u**2))
    solution = p.solve()
    assert solution.objective == pytest.approx(P[0, 0], rel=1e-6)
    assert solution("u", [0, 0.49]) == pytest.approx(-K[0, 0], rel=1e-5)
    assert solution(p.at(0.5, u)) == pytest.approx(solution("u", 0.7))
    assert solution.pontryagin().largest < 1e-4
    assert solution.simulate().drift < 1e-5


@pytest.mark.parametrize("method", ["radau", "rk4", "trapezoidal"])
def test_limits_on_held_controls_hold_over_whole_periods(method):
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=1), p.control("u", 2, hold=1)
    p.dynamics(x=ocp.where(p.t < 1, 1, -1))  # up to 2 and down again, so least at t = 0 and 2
    p.subject_to([u[0] <= x, u[1] == 2 * u[0]], name="limits")
    p.maximize(p.integral(u[1]) + p.at(1, u[0]))
    solution = p.solve(method=method, intervals=6)
    assert solution.objective == pytest.approx(5, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "intervals": 10}])
@pytest.mark.parametrize(("distance", "time"), [(11, 3.5), (0.5, 0.5)])
def test_periods_keep_their_length_when_the_end_is_free(options, distance, time):
    p = ocp.Problem(tf=ocp.free(guess=30))
    x, u = p.state("x", initial=0, final=distance), p.control("u", bounds=(0, None), hold=1)
    p.dynamics(x=u)
    p.subject_to(u <= 1 + x)  # so the speeds are 1, 2, 4 and 8
    p.minimize(p.tf)
    solution = p.solve(**options)
    assert solution.success
    assert solution.tf == pytest.approx(time, rel=1e-6)


A, B = np.array([[1, 0.3], [-0.2, 0.9]]), np.array([[0.1], [0.5]])


def regulator():
    p = ocp.Problem(steps=7)
    x, u = p.state(["x", "v"], initial=p.parameter("start", [1, -2])), p.control("u")
    p.next({("x", "v"): A @ x + B @ u})
    p.minimize(p.integral(ocp.sumsqr(x) + u**2))
    return p, x


@pytest.mark.parametrize("solver", ["ipm", "sqp", "penalty"])
def test_discrete_time_is_that_of_riccati(solver):
    (p, x), start = regulator(), np.array([1, -2])
    solution = pickle.loads(pickle.dumps(p)).solve(solver=solver)
    P, K = riccati(A, B, np.eye(2), np.eye(1), 0 * B, 7)
    assert solution.objective == pytest.approx(start @ P @ start)
    assert solution["u"][0] == pytest.approx(-(K @ start)[0])
    assert solution.t.tolist() == list(range(8))
    assert solution.error == 0
    solution = p.solve()
    assert solution.costate(x, 0) == pytest.approx(2 * P @ start)
    assert solution.sensitivity("start").objective == pytest.approx(2 * P @ start)
    assert solution.simulate().drift < 1e-9
    assert "next v = " in str(p)
    assert "7 steps" in str(solution)


def test_a_discrete_schedule_is_that_of_linprog():
    p = ocp.Problem(steps=8)
    stored, (buy, sell) = p.state("E", initial=0), p.control("u", 2, bounds=(0, 1)).elements()
    p.next(E=stored + 0.9 * buy - sell)
    p.subject_to(ocp.between(0, stored + 0.9 * buy - sell, 1.5))  # not at step 8, which has no u
    p.minimize(p.integral(ocp.table(np.arange(8), PRICES, "hold")(p.t) * (buy - sell)))
    assert p.solve().objective == pytest.approx(best_schedule(np.arange(9)).fun, abs=1e-6)


def test_a_discrete_rate_is_a_difference():
    p = ocp.Problem(steps=4)
    x, u = p.state("x", initial=0), p.control("u", bounds=(0, 2.5))
    p.next(x=x + u)
    p.subject_to([p.rate(u) <= 1, p.initial(u) == 0])
    p.maximize(p.at(4, x))
    solution = p.solve()
    assert solution["x"] == pytest.approx([0, 0, 1, 3, 5.5], abs=1e-6)
    assert solution(p.rate(x**2))[:-1] == pytest.approx([0, 1, 8, 21.25], abs=1e-5)


@pytest.mark.parametrize("size", [1, 2])
def test_a_control_with_a_rate_is_continuous(size):
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0, final=1), p.control("u", size)
    p.dynamics(x=u[0])
    p.subject_to([p.initial(u[0]) == 0, p.final(p.rate(x)) == 0])
    p.minimize(p.integral(p.rate(u[0]) ** 2 + (size > 1) * (u[-1] - 2) ** 2))
    solution, t = p.solve(), np.linspace(0, 1, 5)
    assert solution.success
    assert solution.objective == pytest.approx(12)
    assert solution(u[0], t) == pytest.approx(6 * t * (1 - t), abs=1e-5)
    assert solution(p.rate(u[0]), t) == pytest.approx(6 - 12 * t, abs=1e-3)
    assert solution(p.rate(x**2), 0.5) == pytest.approx(1.5, abs=1e-5)
    assert len(solution.to_pandas().columns) == 2 + size
    assert str(solution).splitlines()[-1].split()[1] == "control"


def test_a_limit_on_the_second_rate_of_a_state():
    p = ocp.Problem(tf=ocp.free())
    x, u = p.state("x", initial=0, final=1), p.control("u")
    p.dynamics(x=u)
    p.subject_to([ocp.abs(p.rate(p.rate(x))) <= 1, p.initial(u) == 0, p.final(u) == 0])
    p.minimize(p.tf)
    assert p.solve().tf == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_soft_limit_along_the_path(sense):
    p = ocp.Problem(tf=3)
    u = p.control("u")
    p.subject_to(ocp.between(-5, u, 1), name="cap", penalty=p.parameter("price", 2))
    (p.minimize if sense > 0 else p.maximize)(sense * p.integral((u - p.t) ** 2))
    solution = p.solve()
    assert solution("u", [0.5, 1.5, 2.5]) == pytest.approx([0.5, 1, 1.5], abs=1e-4)
    assert sense * solution.objective == pytest.approx(1 / 3 + 1 + 1, rel=1e-6)
    assert sense * solution.multiplier("cap", 2.5) == pytest.approx(2, abs=1e-3)
    assert "or pay price" in str(p)
    with pytest.raises(ocp.ModelError, match="penalty of constraint 'cap' is not negative"):
        p.solve(parameters={"price": -1})


@pytest.mark.parametrize(("penalty", "end"), [(1, 0.5), (3, 1)])
def test_a_soft_equality_at_the_end(penalty, end):
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0), p.control("u")
    p.dynamics(x=u)
    p.subject_to(p.final(x) == 1, penalty=penalty)
    p.minimize(p.integral(u**2))
    assert p.solve().objective == pytest.approx(end**2 + penalty * (1 - end), rel=1e-6)


@pytest.mark.parametrize("method", ["radau", "euler"])
def test_a_start_outside_a_soft_bound_is_no_error(method):
    p = ocp.Problem(tf=4)
    x, u = p.state("x", initial=3), p.control("u", bounds=(-1, 1))
    p.dynamics(x=u)
    p.subject_to(x <= 1, penalty=10)
    solution = p.solve(method=method, intervals=8)
    assert solution.objective == pytest.approx(20 if method == "radau" else 25, rel=1e-6)


@pytest.mark.parametrize("named", [(), ("x",), None])
def test_a_periodic_response(named):
    p = ocp.Problem(tf=2 * np.pi)
    x = p.state("x")
    p.dynamics(x=ocp.sin(p.t) - x)
    p.periodic(*((x,) if named is None else named))
    assert p.solve()("x", 1) == pytest.approx((np.sin(1) - np.cos(1)) / 2, abs=1e-5)


@pytest.mark.parametrize(("most", "length"), [(None, 3), (2, 2)])
def test_durations(most, length):
    p = ocp.Problem(t0=10)
    fill, rest = p.phase("fill", duration=ocp.free(1, most)), p.phase("rest", duration=1.5)
    for phase in (fill, rest):
        phase.state("x", initial=0 if phase is fill else None)
        phase.dynamics(x=1 if phase is fill else 0)
    p.link(fill, rest)
    p.minimize((rest.final(rest["x"]) - 3) ** 2)
    solution = p.solve()
    assert [solution.phase(fill).tf, solution.tf] == pytest.approx([10 + length, 11.5 + length])


def test_entries_have_their_own_names_and_units():
    p = ocp.Problem(tf=1)
    q = p.state(["x", "angle"], initial=0, final=[1, 2], unit=["m", "rad"], guess=lambda t: [t, 0])
    u = p.control(["push", "turn"], bounds=(None, [5, 3]))
    gains = p.parameter(["a", "b"], [1, 2])
    p.dynamics(x=gains[0] * u[0], angle=gains[1] * u[1])
    p.minimize(p.integral(ocp.sumsqr(u)))
    solution = p.solve(parameters={"b": 4})
    assert solution(q, 0.5) == pytest.approx([0.5, 1])
    assert solution["turn"] == pytest.approx(0.5)
    assert solution.sensitivity("b")(u, 0.5) == pytest.approx([0, -0.125], abs=1e-6)
    labels = [axes.get_ylabel() for axes in solution.plot().axes]
    assert ["m" in labels[0], "rad" in labels[1], *labels[2:]] == [True, True, "push", "turn"]
    with pytest.warns(ocp.SolveWarning, match="turn <= 3"):
        p.solve(parameters={"b": 0.1}, intervals=2)


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda p: p.next(x=1), "dynamics and next cannot be mixed"),
        (lambda p: regulator()[0].dynamics(x=1), "dynamics and next cannot be mixed"),
        (lambda p: regulator()[0].solve(intervals=3), "steps are the mesh"),
        (lambda p: regulator()[0].at(0.5, 1), "whole numbers"),
        (lambda p: ocp.Problem(steps=2.5), "steps must be a whole number"),
        (lambda p: ocp.Problem(steps=2, tf=1), "leave out tf"),
        (lambda p: p.control("u", hold=0), "hold of 'u' must be positive"),
        (lambda p: p.control("u", hold=[0, 0.5, 0.4]), "must increase"),
        (lambda p: p.control("u", hold="1h"), "not text"),
        (lambda p: p.rate(p.control("u", hold=0.1)), "u is held"),
        (lambda p: p.rate(p.algebraic("z")), "z is algebraic"),
        (lambda p: (p.dynamics(x=2 * p.rate(p["x"])), p.solve()), "their own rates"),
        (lambda p: p.subject_to(p["x"] <= 1, penalty=0), "penalty .* must be positive"),
        (lambda p: p.periodic("y"), "'y'"),
        (lambda p: p.phase("a", tf=1, duration=1), "not both"),
        (lambda p: p.phase("a", duration=-1), "duration .* must be positive"),
        (lambda p: p.state(["a", "a"]), "two entries"),
        (lambda p: p.state(["a", "b"], 3), "2 names"),
        (lambda p: p.state(["a", "b"], unit=["m"] * 3), "unit .* 3 entries"),
    ],
)
def test_bad_declarations(declare, cause):
    p = ocp.Problem(tf=1)
    p.state("x")
    with pytest.raises(ocp.ModelError, match=cause):
        declare(p)


def test_a_soft_bound_on_a_state_is_passed_smoothly():
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=1), p.control("u")
    p.dynamics(x=u)
    p.subject_to(x <= 0, penalty=2)  # so x'' = 1 until it touches zero, at t = sqrt 2
    p.minimize(p.integral(u**2))
    solution = p.solve()
    assert solution.success
    assert solution.objective == pytest.approx(4 * np.sqrt(2) / 3, rel=1e-6)
