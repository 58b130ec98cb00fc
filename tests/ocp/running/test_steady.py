import pickle

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import StateSpace

import ocp


def speed(T):
    return 7.2e10 * ocp.exp(-8750 / T)


def reactor():
    """A stirred tank, with three steady states at a coolant of 300 K."""
    p = ocp.Problem(tf=10)
    a, T = p.state("a", guess=0.5), p.state("T", guess=350)
    coolant = p.control("coolant", bounds=(250, 350))
    p.dynamics(a=1 - a - speed(T) * a, T=350 - T + (5e4 * speed(T) * a + 500 * (coolant - T)) / 239)
    return p


def coolant_for(T):
    return T + (239 * (T - 350) - 5e4 * speed(T) / (1 + speed(T))) / 500


def tank():
    p = ocp.Problem()
    h, flow = p.state("h", bounds=(0, 9)), p.control("flow", bounds=(0, 10))
    out = p.algebraic("out", guess=1)
    p.dynamics(h=flow - out)
    p.subject_to(out**2 == p.parameter("k", 4) * h)
    return p


def test_a_trim_is_held_by_a_law_from_its_linear_model():
    p = reactor()
    rest = pickle.loads(pickle.dumps(p.steady({"T": 350})))
    assert rest["coolant"] == pytest.approx(coolant_for(350), rel=1e-10)
    assert rest(p["a"] * (1 + speed(p["T"]))) == pytest.approx(1)
    A, B = rest.linearize()
    assert StateSpace(A, B, np.eye(2), np.zeros((2, 1))).B[:, 0] == pytest.approx([0, 500 / 239])
    assert A[0] == pytest.approx([-1 - speed(350), -rest["a"] * speed(350) * 8750 / 350**2])
    assert p.simulate(rest, initial=rest, tf=1)["T"] == pytest.approx(350, abs=1e-5)
    assert "coolant" in repr(rest)


@pytest.mark.parametrize(("guess", "low", "high"), [(320, 300, 335), (372, 362, 400)])
def test_the_guess_picks_among_several(guess, low, high):
    rest = reactor().steady({"coolant": 300}, guess={"T": guess, "a": 1 / (1 + speed(guess))})
    assert rest["T"] == pytest.approx(brentq(lambda T: coolant_for(T) - 300, low, high))


def test_freedom_goes_to_the_running_cost_within_the_limits():
    p = tank()
    p.maximize(p.integral(3 * p["flow"] - p["h"]))
    assert dict(p.steady(parameters={"k": 1})) == pytest.approx(
        {"h": 2.25, "flow": 1.5, "out": 1.5}
    )
    rest = p.steady(parameters={"k": 9})
    assert [rest["h"], rest.objective] == pytest.approx([9, 18])
    assert np.ravel(rest.linearize()) == pytest.approx([-0.5, 1])


def test_more_values_than_needed_may_agree():
    assert tank().steady({"h": 1, "flow": 2})["out"] == pytest.approx(2)
    assert tank().steady({"h": 1, "flow": 2, "out": 2}).objective == 0


@pytest.mark.parametrize(
    ("rate", "root"), [(lambda x: 6e-9 - x * (1 + x / 1e-9), 2e-9), (lambda x: -((x - 2) ** 3), 2)]
)
def test_a_root_that_is_tiny_or_flat(rate, root):
    p = ocp.Problem()
    x = p.state("x", bounds=(0, None))
    p.dynamics(x=rate(x), pressure=2e5 - p.state("pressure") - 1e9 * x)
    assert p.steady()["x"] == pytest.approx(root, rel=1e-7, abs=0)


def test_discrete_time_a_vector_with_gaps_and_a_variable():
    p = ocp.Problem(steps=3)
    x, a = p.state("x", 2), p.variable("a")
    p.next(x=[x[1] / 2, a * x[0] + 1])
    rest = p.steady({"x": [2, np.nan]})
    assert [*rest["x"], rest["a"]] == pytest.approx([2, 4, 1.5])
    assert rest.linearize()[0] == pytest.approx(np.array([[0, 0.5], [1.5, 0]]))


def test_dynamics_that_depend_on_time_must_be_frozen():
    p = ocp.Problem(tf=1)
    p.dynamics(x=p.t - p.state("x"))
    with pytest.raises(ocp.ModelError, match="depend on t"):
        p.steady()
    assert p.steady({"t": 0.4})["x"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (None, "not determined: 'h', 'flow' and 'out' can still move. Fix 1 more"),
        ({"flow": 8}, "No steady state .* the bounds hold 'h'"),
        ({"flow": 2, "out": 1}, "the rate of 'h' is 1"),
        ({"h": 10}, "value 10 of 'h' is outside its bounds"),
        ({"flo": 1}, "Did you mean 'flow'"),
    ],
)
def test_no_steady_state_or_many(values, message):
    with pytest.raises(ocp.ModelError, match=message):
        tank().steady(values)
