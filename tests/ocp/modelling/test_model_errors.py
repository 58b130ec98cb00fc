"""A wrong model is refused by name, and the problem is left as it was."""

import math

import casadi as ca
import numpy as np
import pytest

import ocp
from tests.models import gentle_cart

AT_ONCE = {
    "name 'x' is already": lambda p: p.control("x"),
    "Unknown state 'X'. Did you mean 'x'": lambda p: p.dynamics(X=1),
    "'u' is not a state": lambda p: p.dynamics(u=1),
    "rate of 'x' has been given already": lambda p: p.dynamics(x=1),
    "symbol 'u', which is not of this problem": lambda p: p.subject_to(gentle_cart()["u"] <= 1),
    "which are SX": lambda p: p.minimize(ca.MX.sym("m")),
    "varies in time, through u. Wrap it in integral": lambda p: p.minimize(p["u"] ** 2),
    "must be a scalar": lambda p: p.minimize(p.final([p["x"], p["v"]])),
    "bounds of 'w' contains NaN": lambda p: p.control("w", bounds=(np.nan, 1)),
    "guess of 'w' contains NaN": lambda p: p.control("w", guess=np.nan),
    "guess of 'w' uses x": lambda p: p.control("w", guess=p["x"]),
    "lower limit 2 is above the upper limit 1": lambda p: p.control("w", bounds=(2, 1)),
    "must be a pair": lambda p: p.control("w", bounds=3),
    "initial value of 'w' has 3 entries, but needs 2": lambda p: p.state("w", 2, initial=[1, 2, 3]),
    "size of 'w'": lambda p: p.state("w", 0),
    "scale of 'w' must be positive": lambda p: p.state("w", scale=0),
    "write ocp.sin": lambda p: p.minimize(p.integral(p["u"] * math.sin(p["x"]))),
    "already true": lambda p: p.subject_to(True),
    "must be a comparison": lambda p: p.subject_to(p["x"] - 1),
    "parameter 'k' must be finite": lambda p: p.parameter("k", np.inf),
    "tf = 1 must come after t0 = 2": lambda p: ocp.Problem(t0=2, tf=1),
    "Unknown method 'rk45'. Did you mean 'rk4'": lambda p: p.solve(method="rk45"),
    "Unknown solver": lambda p: p.solve(solver="ipopt"),
    "Unknown parameter 'k'": lambda p: p.solve(parameters={"k": 1}),
    "accuracy must be a positive": lambda p: p.solve(accuracy=0),
    "guess must be an earlier solution": lambda p: p.solve(guess=3),
}


@pytest.mark.parametrize("words", AT_ONCE)
def test_a_mistake_is_refused_at_once_and_loses_nothing(words):
    p = gentle_cart()
    with pytest.raises(ocp.ModelError, match=words):
        AT_ONCE[words](p)
    assert p.solve(intervals=2).objective == pytest.approx(12)


AT_SOLVE = {
    "state 'w' has no dynamics": lambda p: p.state("w"),
    "algebraic variable .z. is in no equation": lambda p: p.algebraic("z"),
    "guess function of .w. fails at t = 0: ZeroDiv": lambda p: p.control(
        "w", guess=lambda t: 1 / t
    ),
    r"x\(tf\) == 1 needs at least 1, but constraint 'wall' .* at most 0.999": lambda p: (
        p.subject_to(p["x"] <= 0.999, name="wall")
    ),
    "'ring' .* fails by 1 at the final x = 1": lambda p: p.subject_to(2 * p["x"] <= 1, "ring"),
    "'budget' .* fails by 1": lambda p: p.subject_to(p.parameter("k", 3) <= 2, name="budget"),
    "tf comes after t0 = 0": lambda p: setattr(p, "tf", p.parameter("horizon", -1)),
    "guess function of 'w' must return 2 numbers": lambda p: p.control(
        "w", 2, guess=lambda t: [1, 2, 3]
    ),
    "guess function of 'w' returns nan at t = 0": lambda p: p.control(
        "w", guess=lambda t: math.nan
    ),
}


@pytest.mark.parametrize("words", AT_SOLVE)
def test_a_mistake_that_only_a_solve_can_know(words):
    p = gentle_cart()
    AT_SOLVE[words](p)
    with pytest.raises(ocp.ModelError, match=words):
        p.solve()


def test_a_rate_of_the_wrong_size():
    p = ocp.Problem(tf=1)
    x = p.state("x", 3)
    with pytest.raises(ocp.ModelError, match="rate of 'x' has size 2, but the state has size 3"):
        p.dynamics(x=x[:2])


def test_a_start_outside_the_bounds_names_both():
    p = ocp.Problem(tf=1)
    with pytest.raises(ocp.ModelError, match=r"x\(t0\) == 1.001 .* x <= 1\."):
        p.state("x", initial=1.001, bounds=(None, 1))
    p.dynamics(x=-p.state("x", 2, initial=[1, 2], bounds=(None, [1, 2])))
    assert p.solve().success


def test_a_missing_final_time():
    p = ocp.Problem()
    p.dynamics(x=p.state("x"))
    with pytest.raises(ocp.ModelError, match="no final time"):
        p.solve()


def test_a_strict_comparison_is_read_as_a_loose_one():
    p = gentle_cart()
    p.subject_to(p["u"] < 5)
    assert p.solve()["u"].max() == pytest.approx(5)


@pytest.mark.parametrize(
    ("slip", "cure"),
    [
        (lambda p, x: p.subject_to(x <= 1, x >= 0), "several constraints in a list"),
        (lambda p, x: p.dynamics({x: 1}), "by the names of the states"),
        (lambda p, x: p.control("u", guess=np.linspace(0, 1, 50)), "ocp.table"),
    ],
)
def test_a_newcomers_slip_is_told_its_cure(slip, cure):
    p = ocp.Problem(tf=1)
    with pytest.raises(ocp.ModelError, match=cure):
        slip(p, p.state("x"))
