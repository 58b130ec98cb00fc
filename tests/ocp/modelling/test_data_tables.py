"""Linear, held, vector-valued and parametric tables, against NumPy, SciPy and closed forms."""

import pickle

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline, RegularGridInterpolator

import ocp
from discretize import Program
from ocp.problem import model_of

RANDOM = np.random.default_rng(0)
GRID, VALUES = RANDOM.uniform(0.5, 1.5, 90).cumsum(), RANDOM.normal(size=(90, 2))
POINTS = np.concatenate([GRID, RANDOM.uniform(GRID[0], GRID[-1], 300)])
REFERENCES = {
    "cubic": CubicSpline(GRID, VALUES)(POINTS),
    "linear": np.column_stack([np.interp(POINTS, GRID, each) for each in VALUES.T]),
    "hold": VALUES[GRID.searchsorted(POINTS, "right") - 1],
}


@pytest.mark.parametrize("kind", REFERENCES)
@pytest.mark.parametrize("parametric", [False, True])
def test_every_way_of_reading_agrees_with_scipy(kind, parametric):
    x, p = ca.SX.sym("x"), ca.SX.sym("p", *VALUES.shape)
    table = ocp.table(GRID, p if parametric else VALUES, kind)
    program = pickle.loads(pickle.dumps(Program.of([x, ca.vec(p)], [table(x)])))
    for some in (slice(None), slice(100), slice(9)):  # by NumPy, and by CasADi's two loops
        (values,) = program(POINTS[some, None], VALUES.ravel("F"))
        assert values == pytest.approx(REFERENCES[kind][some], abs=1e-12)
    if not parametric:
        assert table(POINTS) == pytest.approx(REFERENCES[kind], abs=1e-12)


@pytest.mark.parametrize("count", [1, 400])
def test_the_rules_outside_the_grid(count):
    x, points = ca.SX.sym("x"), np.repeat([-50.0, 2.0, 70.0, np.nan], count)
    tables = [
        ocp.table([0, 1, 2], [1, 3, 2], "linear"),
        ocp.table([0, 1, 2], [1, 3, 2], "linear", outside="hold"),
        ocp.table(pd.Series([0, 1, 2], index=[7, 8, 9]), pd.Series([1, 3, 2]), "hold"),
    ]
    expected = np.repeat([[-99, 1, 1], [2, 2, 2], [-66, 2, 2], [np.nan] * 3], count, axis=0)
    (values,) = Program.of([x], [ca.vertcat(*(each(x) for each in tables))])(points[:, None])
    assert values == pytest.approx(expected, nan_ok=True)
    assert np.transpose([each(points) for each in tables]) == pytest.approx(expected, nan_ok=True)


def test_a_linear_table_of_two_axes():
    axes, values, x = (GRID[:5], GRID[:4]), RANDOM.normal(size=(5, 4)), ca.SX.sym("x", 2)
    points = RANDOM.uniform(GRID[0], GRID[3], (320, 2))
    (found,) = Program.of([x], [ocp.table(axes, values, "linear")(x[0], x[1])])(points)
    assert found[:, 0] == pytest.approx(RegularGridInterpolator(axes, values)(points))


@pytest.mark.parametrize("method", ["radau", "hermite-simpson", "rk4"])
@pytest.mark.parametrize("kind", ["hold", "linear"])
def test_the_grid_of_a_table_of_time_is_in_the_mesh(kind, method):
    grid, values = GRID[:12] - GRID[0], VALUES[:12, 0]
    p = ocp.Problem(tf=grid[-1])
    p.state("x", initial=0)
    p.dynamics(x=ocp.table(grid, values, kind)(p.t))
    solution = p.solve(method=method)
    heights = values[:-1] if kind == "hold" else (values[:-1] + values[1:]) / 2
    assert solution("x", grid[1:]) == pytest.approx((heights * np.diff(grid)).cumsum(), abs=1e-8)
    assert len(solution.history) == 1


def tracking(kind):
    p = ocp.Problem(tf=3)
    table = ocp.table([0, 1, 2, 3], p.parameter("target", [1, 2, 0, 0]), kind, name="preview")
    u = p.control("u")
    p.minimize(p.integral((u - table(p.t)) ** 2 + u**2))
    return p, table


def test_new_values_rebuild_nothing_and_have_sensitivities():
    p, table = tracking("hold")
    model, solution = model_of(p), p.solve(parameters={"target": [3, -1, 2, 9]})
    assert model_of(p) is model
    assert solution.objective == pytest.approx((9 + 1 + 4) / 2)
    assert solution(table(p.t), [0, 1, 2, 3]).tolist() == [3, -1, 2, 9]
    sensitivity = solution.sensitivity("target")
    assert sensitivity.objective == pytest.approx([3, -1, 2, 0], abs=1e-6)
    assert sensitivity("u", 1.5) == pytest.approx([0, 0.5, 0, 0], abs=1e-6)


@pytest.mark.parametrize("kind", REFERENCES)
def test_a_table_is_printed_by_its_name(kind):
    p = tracking(kind)[0]
    p.subject_to(p["u"] <= ocp.table([0, 1, 3], np.eye(3), kind, name="cap")(p.t)[1])
    assert "(u - preview(t))**2" in str(p)
    assert "cap[1](t)" in str(p)


def test_a_table_of_time_is_a_guess():
    p = ocp.Problem(tf=2)
    u = p.control("u", 2, guess=ocp.table([0, 2], [[1, -1], [2, -2]], "linear"))
    p.minimize(p.integral(ocp.sumsqr(u**2 - 1)))
    assert p.solve()("u", 1) == pytest.approx([1, -1])


def test_a_price_may_weigh_a_corner():
    p = ocp.Problem(tf=3)
    price = ocp.table([0, 1, 2], p.parameter("price", [1, 0, 6]), "hold")(p.t)
    u = p.control("u")
    p.minimize(p.integral((u - 2) ** 2 + price * ocp.maximum(u, 0)))
    solution = p.solve()
    assert solution.success
    assert solution("u", [0.5, 1.5, 2.5]) == pytest.approx([1.5, 2, 0], abs=1e-5)


def test_bad_tables():
    p = ocp.Problem(tf=1)
    with pytest.raises(ocp.ModelError, match=r"step.*hold"):
        ocp.table([0, 1], [0, 1], "step")
    p.minimize(p.integral((p.control("u") - ocp.table([0, 1], p.variable("k", 2))(p.t)) ** 2))
    with pytest.raises(ocp.ModelError, match=r"parameters, but not k\[0\]"):
        p.solve()


def test_a_free_end_may_rest_where_a_held_price_rises():
    p = ocp.Problem(tf=ocp.free(1, 10))
    p.state("x", initial=0, final=5)
    u, price = p.control("u", bounds=(0, 3)), ocp.table(range(5), [3, 1, 2, 0.5, 4], "hold")
    p.dynamics(x=u)
    p.minimize(p.integral(price(p.t) * u**2) + p.tf)
    solution = p.solve()
    assert solution.success
    assert solution.tf == pytest.approx(4, abs=1e-5)
    assert solution.objective == pytest.approx(4 + 25 / (1 / 3 + 1 + 1 / 2 + 2), rel=3e-6)


@pytest.mark.parametrize("kind", ["hold", "linear"])
def test_a_solution_with_a_table_of_time_pickles(kind):
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0), p.control("u")
    p.dynamics(x=u + ocp.table([0, 0.3, 0.55, 1], [0, 0, 1, 1], kind)(p.t))
    p.minimize(p.integral(u**2 + x**2))
    solution = p.solve()
    copy = pickle.loads(pickle.dumps(solution))
    assert copy(x, 0.7) == solution(x, 0.7)
    assert p.solve(guess=copy).objective == pytest.approx(solution.objective, rel=1e-6)


@pytest.mark.parametrize("method", ["rk4", "radau"])
def test_a_variable_may_occur_only_in_a_held_table(method):
    p = ocp.Problem(tf=1)
    x, k = p.state("x", initial=0), p.variable("k", bounds=(0.6, 0.9))
    p.dynamics(x=ocp.table([0, 0.55, 1], [0, 1, 2], "hold")(k))
    p.minimize(p.final(x) + k)
    assert p.solve(method=method, intervals=5).objective == pytest.approx(1.6)
