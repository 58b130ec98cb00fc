"""Tables against SciPy's splines, closed forms and finite differences."""

import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from ocp.modelling.tables import table
from ocp.table_reads import reads
from solvers.problem.arrays import ModelError

SHAPES = [(2,), (3,), (4,), (11,), (6, 5), (2, 7), (5, 3, 4)]
RULES = ["linear", "hold", "cubic"]


def random_data(shape, seed=0):
    rng = np.random.default_rng(seed)
    return [np.cumsum(rng.uniform(0.3, 1.5, n)) - 2 for n in shape], rng.normal(size=shape)


def random_points(grid, count=25):
    """Inside and outside the grid, one point a column."""
    rng = np.random.default_rng(1)
    return np.array([rng.uniform(axis[0] - 1, axis[-1] + 1, count) for axis in grid])


def reference(grid, values, rules, point):
    """One SciPy spline per axis, with the rule written out."""
    for axis, rule, x in zip(grid, rules, point, strict=True):
        spline = CubicSpline(axis, values)
        edge = x if rule == "cubic" else np.clip(x, axis[0], axis[-1])
        values = spline(edge) + (rule == "linear") * (x - edge) * spline(edge, 1)
    return float(values)


def compiled(tab):
    """Value, gradient by forward and by reverse mode, and Hessian."""
    x = ca.SX.sym("x", len(tab.grid))
    value = tab(*ca.vertsplit(x))
    forward = ca.jtimes(value, x, ca.SX.eye(x.numel())).T
    hessian, reverse = ca.hessian(value, x)
    return ca.Function("f", [x], [value, forward, reverse, hessian])


def call_count(function):
    return sum(function.instruction_id(k) == ca.OP_CALL for k in range(function.n_instructions()))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("shape", SHAPES)
def test_numbers_and_symbols_match_scipy(shape, rule):
    grid, values = random_data(shape)
    tab, points = table(grid, values, outside=rule), random_points(grid)
    expected = [reference(grid, values, [rule] * len(shape), p) for p in points.T]
    assert tab(*points) == pytest.approx(expected, abs=1e-10)
    assert compiled(tab)(points)[0].full().ravel() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_interpolates_every_grid_point(shape):
    grid, values = random_data(shape)
    tab, mesh = table(grid, values), np.meshgrid(*grid, indexing="ij")
    assert tab(*mesh) == pytest.approx(values, abs=1e-12)
    symbolic = compiled(tab)(np.reshape(mesh, (len(shape), -1)))[0]
    assert symbolic.full().ravel() == pytest.approx(values.ravel(), abs=1e-12)


def test_one_rule_per_axis():
    grid, values = random_data((5, 6, 4))
    points = random_points(grid, 60)
    expected = [reference(grid, values, RULES, p) for p in points.T]
    assert table(grid, values, outside=RULES)(*points) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("shape", SHAPES)
def test_derivatives_match_finite_differences_with_one_call(shape, rule):
    grid, values = random_data(shape)
    f, h = compiled(table(grid, values, outside=rule)), 1e-6
    assert call_count(f) == 1
    for point in random_points(grid, 6).T:
        _, forward, reverse, hessian = (out.full() for out in f(point))
        assert forward == pytest.approx(reverse, abs=1e-10)
        for k, shift in enumerate(h * np.eye(len(shape))):
            above, below = f(point + shift), f(point - shift)
            value_slope, gradient_slope = (((above[i] - below[i]) / (2 * h)).full() for i in (0, 1))
            assert forward[k, 0] == pytest.approx(value_slope.item(), rel=1e-6, abs=1e-6)
            assert hessian[:, k] == pytest.approx(gradient_slope.ravel(), rel=1e-6, abs=1e-6)


def test_the_ends_of_the_grid_have_the_derivatives_from_inside():
    grid = np.arange(1.0, 6.0)
    f = compiled(table(grid, grid**3, outside="hold"))
    for x in (1, 5):
        assert [float(out) for out in f(x)] == pytest.approx([x**3, 3 * x**2, 3 * x**2, 6 * x])


@pytest.mark.parametrize(("length", "height"), [(1e-9, 1e20), (1e9, 1e-25)])
def test_units_cost_no_accuracy(length, height):
    grid, values = random_data((5, 6))
    points = random_points(grid)
    scaled = compiled(table([axis * length for axis in grid], values * height))
    result = scaled(points * length)[0].full().ravel() / height
    assert result == pytest.approx(table(grid, values)(*points), abs=1e-11)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_arguments_give_nan(rule, bad):
    tab = table(*random_data((5, 2)), outside=rule)
    for point in ([bad, 0.0], [0.0, bad]):
        assert np.isnan(tab(*point))
        assert np.isnan(float(compiled(tab)(point)[0]))


def test_elementwise_on_columns_mixed_with_numbers():
    tab, x = table(*random_data((5, 6))), ca.SX.sym("x", 3)
    at, other = np.array([-1.0, 0.2, 9.0]), np.array([0.5, 1.0, 1.5])
    f = ca.Function("f", [x], [tab(x, 0.5), tab(x[0], other), tab(x, x), tab(ca.SX(3, 1), x)])
    expected = [tab(at, 0.5), tab(at[0], other), tab(at, at), tab(0, at)]
    assert ca.horzcat(*f(at)).full() == pytest.approx(np.transpose(expected))
    assert isinstance(tab(0, 1), float)


def test_cse_and_substitute_keep_like_named_tables_apart():
    first, second = (table(*random_data((6,), seed)) for seed in (1, 2))
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    e = ca.cse(ca.substitute(first(x) * first(x) + second(x), x, 2 * y))
    f = ca.Function("f", [y], ca.cse([e, ca.jacobian(e, y), ca.hessian(e, y)[0]]))
    assert call_count(f) == 2
    assert float(f(0.3)[0]) == pytest.approx(first(0.6) ** 2 + second(0.6))
    assert float(f(0.3)[1]) == pytest.approx(float(f(0.300001)[0] - f(0.299999)[0]) / 2e-6)


def test_chained_look_ups_differentiate_without_more_calls():
    grid = np.linspace(0, 2, 5)
    square, x = table(grid, grid**2, outside="cubic"), ca.SX.sym("x")
    hessian, gradient = ca.hessian(square(square(square(x))), x)
    f = ca.Function("f", [x], [gradient, hessian])
    assert call_count(f) == 3
    assert [float(out) for out in f(1.3)] == pytest.approx([8 * 1.3**7, 56 * 1.3**6])


def test_a_table_pickles_before_and_after_use_on_symbols():
    tab = table(*random_data((5, 4)))
    for _ in range(2):
        copy = pickle.loads(pickle.dumps(tab))
        assert float(compiled(copy)([0.1, 0.2])[0]) == pytest.approx(tab(0.1, 0.2))
        compiled(tab)


def two_table_model():
    thrust = table([[0, 1, 2], [-0.1, 7]], np.eye(3, 2), name="T, été", outside=("hold", "cubic"))
    drag = table([0, 0.5], [1, 2], name="drag")
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    return ca.Function("f", [x, u], [thrust(x[1] * u, drag(x[0]))], ["x", "u"], ["y"])


def test_reads_reports_each_look_up_with_raw_arguments():
    drag, thrust = reads(two_table_model())
    assert (drag.name, drag.lower, drag.upper, drag.outside) == ("drag", (0,), (0.5,), ("linear",))
    assert (thrust.name, thrust.lower, thrust.upper) == ("T, été", (0, -0.1), (2, 7))
    assert thrust.outside == ("hold", "cubic")
    assert thrust.arguments.name_in() == ["x", "u"]
    assert thrust.arguments([4, 5], 3).full().ravel() == pytest.approx([15, 9])


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_reads_looks_inside_called_functions(kind):
    a, b = kind.sym("a", 2), kind.sym("b")
    inner = ca.Function("inner", [b, a], [two_table_model()(a, b)], {"never_inline": kind is ca.SX})
    z = ca.SX.sym("z")
    drag, thrust = reads(ca.Function("outer", [z], [inner(3, ca.vertcat(z, z + 1))]))
    assert float(drag.arguments(4)) == 4
    assert thrust.arguments(4).full().ravel() == pytest.approx([15, 9])


def test_reads_ignores_other_calls():
    x = ca.SX.sym("x")
    other = ca.interpolant("other", "linear", [[0, 1]], [0, 1])
    assert reads(ca.Function("f", [x], [ca.sin(x)])) == []
    assert reads(ca.Function("f", [x], [other(x)])) == []
    assert len(reads(ca.Function("f", [x], [other(x) + table([0, 1], [0, 1])(x)]))) == 1


def test_a_pickled_function_is_read_in_another_process(pytestconfig):
    script = (
        "import pickle, sys; from ocp.table_reads import reads; "
        "f = pickle.load(sys.stdin.buffer); "
        "r = reads(f)[0]; print(r.name, r.upper[0], float(f([4, 5], 3)))"
    )
    model = two_table_model()
    printed = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps(model), cwd=pytestconfig.rootpath
    )
    assert printed.decode().split() == ["drag", "0.5", str(float(model([4, 5], 3)))]


@pytest.mark.parametrize(
    ("grid", "values", "outside", "cause"),
    [
        ([0, 1, 1], [1, 2, 3], "linear", "increase strictly, but 1.0 follows 1.0"),
        ([[0, 1], [3, 2]], np.eye(2), "linear", "Axis 1 .* increase"),
        ([0], [1], "linear", "2 or more"),
        ([], [], "linear", "2 or more"),
        (np.meshgrid([0, 1], [0, 1]), np.eye(2), "linear", "1-D"),
        ([0, np.inf], [1, 2], "linear", "NaN or infinity"),
        ([0, 1], [1, np.nan], "linear", r"index \[1\]"),
        ([0, 1], [1, None], "linear", "real numbers"),
        ([0, 1], [1, 2j], "linear", "real numbers"),
        ([0, 1], ca.SX.sym("p", 3), "linear", "3 values"),
        ([0, 1], ["1", "2"], "linear", "not text"),
        ([[0, 1], [0, 1]], [[1, 2], [3]], "linear", "regular shape"),
        ([[0, 1], [0, 1, 2]], np.ones((3, 2)), "linear", "Transpose"),
        ([0, 1], [1, 2], "zero", "outside='zero'"),
        ([0, 1], [1, 2], ["hold", "hold"], "outside="),
    ],
)
def test_bad_data_names_the_table_and_the_cause(grid, values, outside, cause):
    with pytest.raises(ModelError, match=cause) as error:
        table(grid, values, name="lift", outside=outside)
    assert "'lift'" in str(error.value)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1,), "takes 2"),
        (([1, 2], [1, 2, 3]), "do not match"),
        ((ca.SX.sym("x", 2), ca.SX.sym("y", 3)), "do not match"),
        ((ca.MX.sym("x"), 1), "real numbers"),
        (("fast", 1), "real numbers"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ModelError, match=cause):
        table(*random_data((4, 4)))(*arguments)
