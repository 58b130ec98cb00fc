"""Integer controls, against enumeration, closed forms and SciPy."""

from itertools import groupby, product

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import ocp


def runs(solution, name):
    """The edges and the values of a control's runs."""
    assert solution.success, solution.message
    times = [each.t for each in solution.switches if name in each.changes]
    edges = np.array([solution.t0, *times, solution.tf])
    return edges, solution(name, (edges[1:] + edges[:-1]) / 2)


def replay(rates, state, edges, values):
    for a, b, value in zip(edges, edges[1:], values, strict=False):
        state = solve_ivp(rates, (a, b), state, args=(value,), rtol=1e-10, atol=1e-12).y[:, -1]
    return state


def keeps_to(plan, dwell=(0, 0), max_switches=np.inf):
    lengths = [(value, len(list(run))) for value, run in groupby(plan)]
    return len(lengths) <= max_switches + 1 and all(n >= dwell[a] for a, n in lengths[1:-1])


def lotka(t, x, w):
    cost = (x[0] - 1) ** 2 + (x[1] - 1) ** 2
    return [x[0] * (1 - x[1] - 0.4 * w), x[1] * (x[0] - 1 - 0.2 * w), cost]


def fishing(**rules):
    """The Lotka-Volterra problem of Sager (2005). The optima are IPOPT's."""
    p = ocp.Problem(tf=12)
    x = p.state("x", 2, initial=[0.5, 0.7])
    *rates, cost = lotka(p.t, x, p.control("w", bounds=(0, 1), integer=True, **rules))
    p.dynamics(x=rates)
    p.minimize(p.integral(cost))
    return p


@pytest.mark.parametrize(
    ("rules", "best"),
    [({"max_switches": 4}, 1.3496741), ({"dwell": 0.5}, 1.3540155), ({}, 1.3440812 * 1.001)],
)
def test_switching_times_are_free(rules, best):
    solution = fishing(**rules).solve()
    edges, values = runs(solution, "w")
    assert set(solution["w"]) == set(values) == {0, 1}
    assert replay(lotka, [0.5, 0.7, 0], edges, values)[2] == pytest.approx(solution.objective)
    assert solution.objective <= best + 2e-6
    assert solution.bound == pytest.approx(1.3440812, abs=2e-5)
    assert len(values) <= rules.get("max_switches", 12) + 1
    assert np.diff(edges)[1:-1].min() >= rules.get("dwell", 0) - 1e-7


@pytest.mark.parametrize("method", ["radau", "trapezoidal"])
def test_a_value_may_enter_in_any_way(method):
    """Full thrust and then full braking, whose relaxation would be useless if it were u's range."""
    p = ocp.Problem(tf=ocp.free(guess=3))
    p.state("x", initial=0, final=1)
    v, mode = p.state("v", initial=0, final=0), p.control("mode", values=[7, 0.1, 3])
    p.dynamics(x=v, v=ocp.where(mode == 3, 2, ocp.where(mode == 7, -1, 0)))
    p.minimize(p.tf)
    solution = p.solve(method=method, intervals=None if method == "radau" else 20)
    edges, values = runs(solution, "mode")
    assert values.tolist() == [3, 7]
    assert set(solution["mode"]) == {3, 7}
    assert edges == pytest.approx(np.sqrt(3) * np.array([0, 1 / 3, 1]), abs=1e-5)
    assert solution.bound == pytest.approx(np.sqrt(3), abs=5e-3)


PRICE = 1 + 0.6 * np.sin(2.3 * np.arange(12) ** 2)


@pytest.mark.parametrize(
    ("rules", "discrete"), [({}, True), ({"dwell": (3, 2)}, False), ({"max_switches": 5}, True)]
)
def test_a_plan_on_periods_is_the_best_that_keeps_the_limits(rules, discrete):
    p = ocp.Problem(steps=12) if discrete else ocp.Problem(tf=12)
    level = p.state("level", initial=2, bounds=(0, 4), final=ocp.free(lower=1))
    on = p.control("on", values=[0, 1], hold=None if discrete else 1, **rules)
    (p.next if discrete else p.dynamics)(level=discrete * level + 2 * on - 0.9)
    paid = on * ocp.table(np.arange(12), PRICE, "hold")(p.t) + 0.2 * ocp.abs(p.change(on, 0))
    p.minimize(p.integral(paid))
    plans = np.array([each for each in product((0, 1), repeat=12) if keeps_to(each, **rules)])
    levels = 2 + (2 * plans - 0.9).cumsum(axis=1)
    plans = plans[(np.abs(levels - 2) <= 2).all(axis=1) & (levels[:, -1] >= 1)]
    costs = plans @ PRICE + 0.2 * np.abs(np.diff(plans, prepend=0)).sum(axis=1)
    solution, best = p.solve(), plans[costs.argmin()]
    assert solution("on", np.arange(12)).tolist() == best.tolist()
    assert solution.bound < solution.objective == pytest.approx(costs.min())
    assert [each.t for each in solution.switches] == (np.flatnonzero(np.diff(best)) + 1).tolist()


def test_units_are_committed_with_their_continuous_outputs():
    demand, least, most = np.array([3, 7, 11, 9, 4.0]), np.array([2, 3, 1]), np.array([6, 7, 3])
    price, standing = np.array([1, 1.5, 3]), np.array([2, 1, 0.2])
    p = ocp.Problem(steps=5)
    on, power = p.control("on", 3, bounds=(0, 1), integer=True, dwell=2), p.control("power", 3)
    p.subject_to(ocp.between(least * on, power, most * on), name="range")
    p.subject_to(ocp.dot([1, 1, 1], power) == ocp.table(range(5), demand, "hold")(p.t))
    p.minimize(p.integral(ocp.dot(price, power) + ocp.dot(standing, on)))
    one = np.array([each for each in product((0, 1), repeat=5) if keeps_to(each, (2, 2))])
    plans = np.array([*product(one, repeat=3)]).transpose(0, 2, 1)
    rest, room = demand - plans @ least, plans * (most - least)
    extra = (rest[..., None] - (room.cumsum(axis=2) - room)).clip(0, room)  # in order of price
    costs = (plans @ (standing + price * least) + extra @ price).sum(axis=1)
    solution = p.solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(costs[(extra.sum(axis=2) == rest).all(axis=1)].min())


def test_controls_that_exclude_each_other_switch_together():
    p = ocp.Problem(tf=3)
    x, on = p.state("x", initial=0, final=1), p.control("on", 2, values=[0, 1], max_switches=1)
    p.subject_to(on[0] + on[1] == 1)
    p.dynamics(x=2 * on[0] - on[1])
    p.maximize(p.integral(x))
    solution = p.solve()
    (switch,) = solution.switches
    assert switch.t == pytest.approx(4 / 3)
    assert switch.changes == {"on[0]": (1, 0), "on[1]": (0, 1)}
    assert solution.bound == pytest.approx(solution.objective, rel=1e-4)


def test_a_switch_passes_or_rests_on_the_jumps_of_a_price():
    p = ocp.Problem(tf=6)
    p.state("x", initial=0, final=2.37)
    on = p.control("on", values=[0, 1], max_switches=2)
    p.dynamics(x=on)
    p.minimize(p.integral(on * ocp.table(range(6), [5, 4, 1, 2, 3, 6], "hold")(p.t)))
    edges, _ = runs(p.solve(), "on")
    assert edges[1] == 2
    assert edges[2] == pytest.approx(4.37)


def test_each_phase_has_its_own_plan():
    p = ocp.Problem()
    first, second = p.phase("first", tf=ocp.free(0.5, 3)), p.phase("second", tf=4)
    x, y = first.state("x", initial=0), second.state("x")
    first.dynamics(x=first.control("u", values=[0, 1], max_switches=0) - x / 2)
    second.dynamics(x=second.control("u", values=[0, 0.3, 2], max_switches=1) - y / 4)
    p.link(first, second)
    p.minimize(first.integral((x - 1) ** 2) + second.integral((y - 1) ** 2))
    solution = p.solve()
    edges, values = runs(solution.phase("second"), "u")

    def cost(times):
        def rates(t, z, mode):
            return [mode[0] - z[0] * mode[1], (z[0] - 1) ** 2]

        modes = [(1, 0.5), *((each, 0.25) for each in values)]
        return replay(rates, [0, 0], [0, *times, 4], modes)[1]

    assert cost(edges[:-1]) == pytest.approx(solution.objective)
    near = [(max(0.5, each - 0.2), each + 0.2) for each in edges[:-1]]
    assert minimize(cost, edges[:-1] + 0.01, bounds=near).fun > solution.objective - 1e-6


def test_a_plan_that_beats_the_relaxed_optimum_leads_to_a_better_one():
    """Egerstedt's problem, whose relaxation on these periods has a poor local optimum."""
    p = ocp.Problem(tf=1)
    x, y = p.state("x", initial=0.5), p.state("y", initial=0.5, bounds=(0.4, None))
    a, b, c = ocp.split(p.control("w", 3, values=[0, 1], hold=0.05), [1, 1, 1])
    p.subject_to(a + b + c == 1)
    p.dynamics(x=-a * x + b * (x + y) + c * (x - y), y=x + y * (2 * a - 2 * b + c))
    p.minimize(p.integral(x**2 + y**2))
    solution = p.solve()
    assert 0.989 < solution.bound < solution.objective < 0.993


def test_the_search_sees_jumps_and_samples():
    p = ocp.Problem(tf=8)
    x, on = p.state("x", initial=1, bounds=(0, 3)), p.control("on", values=[0, 1], hold=1)
    p.dynamics(x=on - 0.4)
    p.jump([2, 5], x=-1)
    p.subject_to(p.at([4], x) >= 1.3)
    p.minimize(p.integral(on * ocp.table(range(8), PRICE[:8], "hold")(p.t)))
    plans = np.array([*product((0, 1), repeat=8)])
    levels = 1 + (plans - 0.4 - np.isin(range(1, 9), [2, 5])).cumsum(axis=1)
    feasible = (levels.min(axis=1) > -1e-9) & (levels[:, 3] >= 1.3)
    assert p.solve().objective == pytest.approx((plans[feasible] @ PRICE[:8]).min())


def test_a_delayed_switch_is_timed_for_when_it_acts():
    p = ocp.Problem(tf=3)
    x, on = p.state("x", initial=0, final=1.2), p.control("on", values=[0, 1], max_switches=1)
    p.dynamics(x=p.delay(on, 0.7, before=0))
    p.minimize(p.integral(x))
    edges, values = runs(p.solve(accuracy=1e-4), "on")
    assert values.tolist() == [0, 1]
    assert edges[1] == pytest.approx(3 - 0.7 - 1.2, abs=1e-4)
