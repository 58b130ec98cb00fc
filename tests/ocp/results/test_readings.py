"""What is read from a solution shows the user's problem, and neither its helpers nor its mesh."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import ocp


def integrator(tf=1, initial=0, final=None, **control):
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=initial, final=final), p.control("u", **control)
    p.dynamics(x=u)
    return p, x, u


@pytest.mark.parametrize("kind", ["path", "limited", "end", "soft", "held"])
def test_the_sensitivity_to_a_price_of_zero(kind):
    """The price is on what exceeds zero, which is u or x(1), and lowers it at half its rate."""
    p, x, u = integrator(hold=0.25 if kind == "held" else None)
    price = p.parameter("price", 0)
    fuel = ocp.abs(p.final(x)) if kind == "end" else p.integral(ocp.abs(u))
    if kind == "limited":
        p.subject_to(fuel <= 50)
    if kind == "soft":
        p.subject_to(u <= 0, penalty=price)
    p.minimize(p.integral((u - 3) ** 2) + (kind != "soft") * price * fuel + 1)
    solution = p.solve()
    assert solution.status == "optimal"
    slopes = solution.sensitivity("price")
    assert slopes.objective == pytest.approx(3, rel=1e-6)
    assert slopes("x", 1) == pytest.approx(-0.5, rel=1e-4)


@pytest.mark.parametrize("weight", [1e-2, 1e-5])
def test_the_gain_at_an_equilibrium_is_riccatis(weight):
    p, x, u = integrator(tf=10, initial=None)
    p.subject_to(p.initial(x) == p.parameter("start", 0))
    p.minimize(p.integral(x**2 + weight * u**2))
    solution = p.solve()
    slopes = solution.sensitivity("start")
    assert slopes("u", 0) == pytest.approx(-(weight**-0.5), rel=2e-3)
    assert slopes["x"] == pytest.approx(np.exp(-solution.t / weight**0.5), abs=1e-4)


@pytest.mark.parametrize("kind", ["variable", "path", "end", "corner", "rate"])
def test_helpers_use_up_no_measurement(kind):
    t, y = np.array([0.5, 1, 2, 3, 4]), np.array([1.7, 1.9, 3.2, 3.9, 5.1])
    p = ocp.Problem(tf=4)
    start, slope, x = p.variable("start"), p.variable("slope"), p.state("x")
    p.dynamics(x=slope)
    p.subject_to(p.initial(x) == start)
    cost = 0
    if kind == "corner":
        cost = ocp.maximum(slope - 50, 0)
    elif kind == "rate":
        u = p.control("u")
        cost = p.integral(u**2 + p.rate(u) ** 2)
    else:
        p.subject_to({"variable": slope, "path": x, "end": p.final(x)}[kind] <= 100, penalty=1)
    p.minimize(p.misfit(x, t, y) + cost)
    exact = curve_fit(lambda t, a, b: a + b * t, t, y)[1]
    assert p.solve().covariance() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("kind", ["toll", "gear", "threshold", "deadline", "tariff"])
def test_pontryagins_conditions_hold_across_a_jump(kind):
    free = kind == "deadline"
    p, x, u = integrator(tf=ocp.free(guess=2) if free else 2, final=2)
    cost, more = u**2, p.tf * free
    if kind == "gear":
        v = p.state("v", initial=0)
        p.dynamics(v=u * ocp.where(x > 1, 2, 1))
        cost += v
    elif kind == "threshold":
        line = p.variable("line", guess=1)
        cost, more = cost + ocp.where(x > line, 3, 0), 5 * (line - 0.7) ** 2
    elif kind == "toll":
        cost += ocp.where(x > 1, 3, 0)
    else:
        cost *= ocp.where(p.t > 0.7, 2, 1)
    p.minimize(p.integral(cost) + more)
    assert p.solve().pontryagin().largest < 1e-4


@pytest.mark.parametrize("options", [{}, {"method": "euler", "intervals": 7}])
def test_an_integrand_that_the_model_did_not_have_is_resolved(options):
    hours = np.arange(24)
    prices = 10.0 + 10 * (7 * hours % 5)
    p, x, u = integrator(tf=24, final=24)
    cost = p.integral(u**2 + p.t * x / 1e9)
    p.minimize(cost)
    solution = p.solve(**options)
    assert solution(cost) == pytest.approx(solution.objective, rel=1e-13)
    for integrand, exact in (
        (ocp.table(hours, prices, "hold")(p.t) * u, prices.sum()),
        (ocp.where(x > 10.1, 1, 0), 13.9),
        (ocp.exp(-(((p.t - 13) / 0.02) ** 2)), 0.02 * np.sqrt(np.pi)),
    ):
        assert solution(p.integral(integrand)) == pytest.approx(exact, rel=1e-6)
        run = p.simulate({"u": 1})
        assert run(p.integral(integrand)) == pytest.approx(exact, rel=1e-6)


def test_a_steady_control_with_a_rate_is_as_easy_as_one_without():
    p, _, u = integrator(tf=2, final=1)
    p.minimize(p.integral(u**2 + p.rate(u) ** 2))
    solution = p.solve()
    assert solution.status == "optimal" and solution.objective == pytest.approx(0.5, rel=1e-6)
