"""Files that are sound give the right functions."""

import math
import pickle

import numpy as np
import pytest

from solvers import solve_nlp
from solvers.nl import products, read_nl
from tests.solvers.nl_files import (
    SAMPLE,
    assert_derivatives_match_differences,
    binary,
    header,
    lines,
    matrices,
    unconstrained,
)


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "model.nl"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_nl(path)

    return load


FORMS = {
    "text": SAMPLE,
    "binary": binary(SAMPLE),
    "big-endian": binary(SAMPLE, ">"),
    "windows": "\ufeff" + SAMPLE.replace("\n", "\r\n"),
    "carriage returns": SAMPLE.replace("\n", "\r"),
    "utf-16": SAMPLE.encode("utf-16"),
    "comments": SAMPLE.replace("\n", "\t# n\u00e9 o2\n") + "\n\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_sample(load, form):
    nlp = pickle.loads(pickle.dumps(load(FORMS[form])))
    assert nlp.maximize
    assert [list(v) for v in (nlp.x0, nlp.y0, nlp.lbx, nlp.ubx, nlp.lbg, nlp.ubg)] == [
        [1.5, 2, 0.5],
        [0.25, -1.5],
        [-np.inf, -1, 0],
        [5, 4, np.inf],
        [-np.inf, 1],
        [10, 2],
    ]
    f, g = nlp.values(np.array([1.0, 2.0, 4.0]))
    assert (f, list(g)) == (7, [14, 5])
    gradient, jacobian, hessian = matrices(nlp, nlp.x0, 2.0, np.array([3.0, 5.0]))
    assert gradient.tolist() == [-3, 4, 1.5]
    assert jacobian.tolist() == [[2, 5.5, 2], [1, 0, 1]]
    assert hessian.tolist() == [[4, 3, 0], [3, 10, 0], [0, 0, 0]]


def test_duals_of_a_minimisation_change_sign(load):
    assert load(SAMPLE.replace("O0 1", "O0 0")).y0.tolist() == [-0.25, 1.5]


def test_names(load, tmp_path):
    assert load(SAMPLE).variable_name(1) == "x[1]"
    (tmp_path / "model.col").write_bytes("\ufeffa\r\nb['\u00e9 1']\r\nc\r\n".encode())
    (tmp_path / "model.row").write_text("power\nmix\nprofit\n")
    nlp = load(SAMPLE)
    assert [nlp.variable_name(i) for i in range(3)] == ["a", "b['\u00e9 1']", "c"]
    assert nlp.constraint_name(1) == "mix"
    (tmp_path / "model.col").write_text("stale\n")
    assert load(SAMPLE).variable_name(0) == "x[0]"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_names_in_the_usual_encodings(load, tmp_path, encoding):
    (tmp_path / "model.col").write_text("Größe\nb\nc\n", encoding)
    assert load(SAMPLE).variable_name(0) == "Größe"


def test_a_power_law_is_fitted_through_the_origin(load):
    squares = (f"o5 o1 o2 v0 o5 n{t} v1 n{2 * t**0.5} n2" for t in range(4))
    nlp = load(unconstrained(f"o54 4 {' '.join(squares)}", 2))
    nlp.x0 = np.ones(2)
    assert_derivatives_match_differences(nlp, nlp.x0)
    assert solve_nlp(nlp).x == pytest.approx([2, 0.5])


def test_a_power_of_a_variable_at_zero_keeps_its_slopes_by_the_base(load):
    nlp = load(unconstrained("o5 v0 v1", 2))
    gradient, _, hessian = matrices(nlp, np.array([0.0, 2.0]), 1.0, np.zeros(0))
    assert (gradient.tolist(), hessian.tolist()) == ([0, 0], [[2, 0], [0, 0]])
    assert nlp.values(np.array([0.0, -1.0]))[0] == math.inf


A, B = 0.37, 1.9
UNARY = {13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
UNARY |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
UNARY |= {50: "asinh", 51: "asin", 53: "acos"}
TREES = {f"o{code} v0": getattr(math, name)(A) for code, name in UNARY.items()} | {
    "o0 v0 v1": A + B,
    "o1 v0 v1": A - B,
    "o2 v0 v1": A * B,
    "o3 v0 v1": A / B,
    "o3 v0 n4": A / 4,
    "o4 o16 v1 v0": math.fmod(-B, A),
    "o5 v0 v1": A**B,
    "o5 n2 v1": 2**B,
    "o5 v1 n2.5": B**2.5,
    "o5 o16 v1 n11": (-B) ** 11,
    "o5 o16 v1 o35 o22 v0 v1 n2 n3": B**2,
    "o6 v1 v0": B - A,
    "o6 v0 v1": 0,
    "o11 3 v1 o2 v0 v0 n1": A * A,
    "o12 3 v0 o2 v1 v1 n1": B * B,
    "o15 o1 v0 v1": B - A,
    "o20 o22 v0 v1 o29 v0 v1": 1,
    "o21 o23 v0 v1 o28 v0 v1": 0,
    "o24 v0 v1": 0,
    "o30 v0 v1": 1,
    "o34 o22 v0 v1": 0,
    "o35 o22 v0 v1 o41 v0 o46 v1": math.sin(A),
    "o72 o29 v0 v1 o41 v0 o46 v1": math.cos(B),
    "o44 n1": math.e,
    "o48 v0 o16 v1": math.atan2(A, -B),
    "o52 v1": math.acosh(B),
    "o54 3 v0 v1 n2": A + B + 2,
    "o55 o16 v1 v0": -5,
    "o56 o2 n100 v0 n1": 40,
    "o57 o16 v0 n1": -0.4,
    "o58 o16 v0 n1": -0.3,
    "o59 3 o22 v0 v1 o22 v0 n1 o22 v1 n1": 2,
    "o64 3 n5 n-1 n2 n1 n3 v1": 2 + 3 * (B - 1),
    "o64 3 n5 n-1 n2 n1 n3 o16 v1": -2 - 5 * (B - 1),
    "o70 3 o22 v0 v1 o22 v0 n1 o22 v1 n1": 0,
    "o71 3 o22 v0 v1 o22 v0 n1 o22 v1 n1": 1,
    "o73 o22 v1 v0 o22 v1 n1": 1,
}


@pytest.mark.parametrize("tree", TREES)
def test_operator(load, tree):
    x = np.array([A, B])
    assert load(unconstrained(tree, 2)).values(x)[0] == pytest.approx(TREES[tree], abs=1e-14)
    inside = load(unconstrained(f"o2 v1 o41 {tree}", 2))
    assert inside.values(x)[0] == pytest.approx(B * math.sin(TREES[tree]), abs=1e-12)
    assert_derivatives_match_differences(inside, x)


@pytest.mark.parametrize(
    ("tree", "x", "expected"),
    [
        ("o35 o29 v0 n0 o2 v0 o43 v0 o5 v0 n2", -3.0, [9, -6, 2]),
        ("o5 o35 o29 v0 n0 o35 o29 v0 n1 o39 v0 o43 v0 v0 n2", -3.0, [9, -6, 2]),
        ("o35 o24 v0 n0 n1 o3 o41 v0 v0", 0.0, [1, 0, 0]),
        ("o12 2 o39 v0 o44 v0", 0.0, [1, 1, 1]),
    ],
)
def test_untaken_branch_does_no_harm(load, tree, x, expected):
    nlp, x = load(unconstrained(tree, 1)), np.array([x])
    gradient, _, hessian = matrices(nlp, x, 1.0, np.zeros(0))
    assert [nlp.values(x)[0], gradient[0], hessian[0, 0]] == expected


@pytest.mark.parametrize("tree", ["o35 o22 v0 n0 o43 v0 n1", "o11 2 o43 v0 n1", "o12 2 n1 o39 v0"])
def test_undefined_value_is_not_hidden(load, tree):
    assert math.isnan(load(unconstrained(tree, 1)).values(np.array([-1.0]))[0])


def test_unused_or_untaken_defined_variables_do_no_harm(load):
    body = "V1 0 0, o43, v0, V2 0 0, o39, v1, O0 0, o35, o29, v0, n0, v1, o2, v0, v0, b, 3"
    nlp = load(header(1, 0, defined=2) + lines(body))
    gradient, _, hessian = matrices(nlp, np.array([-3.0]), 1.0, np.zeros(0))
    assert (gradient[0], hessian[0, 0]) == (-6, 2)


def test_no_objective(load):
    nlp = load(header(1, 1, objectives=0) + lines("C0, o44, v0, r, 4 2, b, 3"))
    f, g = nlp.values(nlp.x0)
    assert (f, g[0], nlp.lbg[0], nlp.ubg[0]) == (0, 1, 2, 2)


def test_deep_expression(load):
    depth, value, slope = 50_000, 1.0, 1.0
    nlp = load(unconstrained("o41 " * depth + "v0", 1))
    for _ in range(depth):
        value, slope = math.sin(value), slope * math.cos(value)
    assert nlp.values(np.ones(1))[0] == pytest.approx(value)
    assert nlp.derivatives(np.ones(1)).gradient[0] == pytest.approx(slope)


@pytest.mark.parametrize("listed", [0, 10**6])
def test_functions_of_long_sums(load, monkeypatch, listed):
    monkeypatch.setattr(products, "_MOST_LISTED", listed)
    n = 30
    squares = f"o54 {n} " + " ".join(f"o5 v{i} n2" for i in range(n))
    nlp = load(unconstrained(f"o2 v0 o5 {squares} n2", n))
    x = np.random.default_rng(1).normal(size=n)
    x[5:9] = 0  # Entries that vanish must keep their places.
    assert nlp.values(x)[0] == pytest.approx(x[0] * (x @ x) ** 2)
    assert_derivatives_match_differences(nlp, x)


def random_tree(rng, point, depth):
    """A tree over the quantities in `point`, and its value."""
    kind = rng.integers(7) if depth else rng.integers(2)
    if kind == 0:
        return f"n{(number := rng.normal())}", number
    if kind == 1:
        return f"v{(i := rng.integers(len(point)))}", point[i]
    count = [1, 2, 2, 9, 4][kind - 2]
    trees, v = zip(*(random_tree(rng, point, depth - 1) for _ in range(count)), strict=True)
    if kind == 6:
        return "o35 o22 " + " ".join(trees), v[2] if v[0] < v[1] else v[3]
    value = [math.sin(v[0]), v[0] * v[-1], v[0] - v[-1], sum(v)][kind - 2]
    return " ".join([["o41", "o2", "o1", "o54 9"][kind - 2], *trees]), value


@pytest.mark.parametrize("seed", range(10))
def test_random_models_with_defined_variables(load, seed):
    rng = np.random.default_rng(seed)
    point, body, expected = list(rng.normal(size=4)), "", []
    for i in range(4, 8):
        tree, value = random_tree(rng, point, 3)
        body += f"V{i} 1 0, {i - 1} 0.5, {tree.replace(' ', ',')},"
        point.append(value + 0.5 * point[-1])
    for label in ("O0 0", "C0", "C1", "C2"):
        tree, value = random_tree(rng, point, 4)
        body += f"{label}, {tree.replace(' ', ',')},"
        expected.append(value)
    nlp = load(header(4, 3, defined=4) + lines(body + "r, 3, 3, 3, b, 3, 3, 3, 3"))
    x = np.array(point[:4])
    np.testing.assert_allclose(np.hstack(nlp.values(x)), expected, atol=1e-11)
    assert_derivatives_match_differences(nlp, x)
