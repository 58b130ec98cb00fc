"""Matrices, models from other packages, and the manual's table of errors."""

import re

import casadi as ca
import numpy as np
import pytest

import ocp


def value(expression, symbol, at):
    return ca.Function("f", [symbol], [expression])(at).full().squeeze()


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("form", [list, np.array, ca.blockcat])
def test_linsolve_agrees_with_numpy(size, form):
    numbers, b = np.random.default_rng(size).normal(size=(size, size)), np.arange(1.0, size + 1)
    a = ca.SX.sym("a")
    rows = [[a * each for each in row] for row in numbers.tolist()]
    expected = np.linalg.solve(2 * numbers, b).squeeze()
    assert value(ocp.linsolve(form(rows), b), a, 2) == pytest.approx(expected)
    assert value(ocp.linsolve(numbers, [each / a for each in b]), a, 2) == pytest.approx(expected)
    assert ocp.linsolve(2 * numbers, b).squeeze() == pytest.approx(expected)


def test_linsolve_needs_no_diagonal():
    a = ca.SX.sym("a")
    x = ocp.linsolve([[a, 1], [1, 0]], np.array([[1, 2], [3, 4]]))
    assert value(x, a, 0) == pytest.approx(np.array([[3, 4], [1, 2]]))


def mass_matrix(q):
    """Symmetric in value, but with other expressions above the diagonal than below it."""
    arms = ca.vertcat(*(ca.sin(q[0] + k * q[1]) for k in range(5)))
    upper = ca.triu((3 * arms) @ (arms.T / 3), False)
    return ca.tril(arms @ arms.T) + upper + ca.DM.eye(5)


@pytest.mark.parametrize(
    "change",
    [
        lambda q: 0,
        lambda q: 1e-7 * ca.sin(q[0]),
        lambda q: ca.if_else(q[0] < 0, 1, 0),  # symmetric wherever it is tried
        lambda q: ca.exp(-1e9 * (q[0] + 0.4) ** 2),
    ],
)
def test_linsolve_reads_one_triangle_only_of_a_matrix_that_is_symmetric(change):
    q, b = ca.SX.sym("q", 2), np.arange(1.0, 6)
    matrix = mass_matrix(q)
    matrix[0, 3] += change(q)
    expected = np.linalg.solve(value(matrix, q, [-0.4, 2]), b)
    assert value(ocp.linsolve(matrix, b), q, [-0.4, 2]) == pytest.approx(expected, rel=1e-11)


def test_a_mass_matrix_takes_fewer_operations_and_an_indefinite_one_still_solves():
    q, b = ca.SX.sym("q", 2), ca.SX.sym("b", 5)
    matrix = mass_matrix(q)
    assert ca.n_nodes(ocp.linsolve(matrix, b)) < 0.6 * ca.n_nodes(ca.solve(matrix, b))
    matrix[0, 0] = q[0] - 1
    expected = np.linalg.inv(value(matrix, q, [1, 2]))
    assert value(ocp.linsolve(matrix, np.eye(5)), q, [1, 2]) == pytest.approx(expected)


def test_jacobian_takes_lists_entries_and_time():
    p = ocp.Problem()
    r = p.state("r", 2)
    found = ocp.jacobian([r[0] * r[1], p.t * r[1], 7], [r, p.t])
    assert value(found, ocp.vertcat(r, p.t), [2, 3, 5]).tolist() == [[3, 2, 0], [0, 5, 3], [0] * 3]
    assert value(ocp.jacobian(r[1] ** 2, r[1]), r, [2, 3]) == 6


def test_split_gives_entries_or_parts():
    w = ca.SX.sym("w", 3)
    x, y, z = ocp.split(w)
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    assert value(skew @ (w + np.array([1, 0, 0])), w, [1, 2, 3]).tolist() == [0, 3, -2]
    assert [each.numel() for each in ocp.split(w, [2, 1])] == [2, 1]
    head, tail = ocp.split(np.arange(3), [1, 2])
    assert (head, tail.tolist()) == (0.0, [1, 2])


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("is 1 by 2", lambda x: ocp.linsolve([[x[0], 1]], x)),
        ("right side has 3 rows", lambda x: ocp.linsolve(np.eye(2), [1, 2, 3])),
        ("rows of equal length", lambda x: ocp.linsolve([[x[0], 1], [1]], x)),
        ("singular", lambda x: ocp.linsolve(np.ones((2, 2)), x)),
        ("singular", lambda x: ocp.linsolve([[x[0], 0], [x[1], 0]], x)),
        ("by declared symbols", lambda x: ocp.jacobian(x, 2 * x)),
        ("by declared symbols", lambda x: ocp.jacobian(x, [1, 2])),
        ("must be numbers or expressions", lambda x: ocp.jacobian(x, "x")),
        ("scalar or a vector", lambda x: ocp.jacobian(x @ x.T, x)),
        ("needs a vector", lambda x: ocp.split(x @ x.T)),
        ("add up to the vector's 2", lambda x: ocp.split(x, [1, 2])),
        ("must be a list", lambda x: ocp.split(x, 2)),
    ],
)
def test_bad_arguments_are_named(words, call):
    with pytest.raises(ocp.ModelError, match=words):
        call(ca.SX.sym("x", 2))


def test_an_index_three_multiplier_solves_as_the_message_says():
    def pendulum(declare):
        p = ocp.Problem(tf=0.4)
        r, v = p.state("r", 2, initial=[1, 0]), p.state("v", 2, initial=0)
        p.dynamics(r=v, v=-declare(p, "tension") * r - np.array([0, 9.81]))
        p.subject_to(ocp.sumsqr(r) == 1)
        return p.solve(intervals=40)

    with pytest.raises(ocp.ModelError, match=r"index 2 or 3.*solves if.*control\('tension'\)"):
        pendulum(ocp.Problem.algebraic)
    solution = pendulum(ocp.Problem.control)
    assert solution.success
    assert solution("tension", 0.3) == pytest.approx(-3 * 9.81 * solution("r", 0.3)[1], rel=1e-3)


@pytest.fixture(scope="module")
def manual(pytestconfig):
    return (pytestconfig.rootpath / "docs" / "importing.md").read_text("utf-8")


def test_each_error_in_the_manual_arises_and_has_a_cure_that_works(manual):
    rows = re.findall(r"^\| `(.+?)` \| `(.+?)` \| `(.+?)`", manual, re.MULTILINE)
    assert len(rows) >= 8
    p, m = ocp.Problem(tf=3), ca.MX.sym("m", 2)
    names = {"ocp": ocp, "np": np, "casadi": ca, "p": p, "x": p.state("x", 2), "u": p.control("u")}
    names |= {"A": np.eye(2), "Q": np.eye(2), "r": np.arange(3.0), "m": m, "M": ca.diag(m) + 1}
    names["f"] = ca.Function("f", [m], [ca.solve(names["M"], m)])
    for words, mistake, cure in rows:
        with pytest.raises(Exception, match=re.escape(words)):
            exec(mistake, dict(names))
        exec(cure, dict(names))


@pytest.mark.parametrize(
    ("solver", "options"), [(["symbolicqr"], {}), ([], {"never_inline": True})]
)
def test_an_mx_function_with_a_linear_solve_serves_as_dynamics(solver, options):
    m = ca.MX.sym("m", 2)
    f = ca.Function(
        "f", [m], [ca.solve(ca.blockcat([[2, m[0] ** 2], [0, 4]]), m, *solver)], options
    )
    p = ocp.Problem(tf=1)
    p.dynamics(x=f(p.state("x", 2, initial=[1, 0])))
    assert p.solve()("x", 1) == pytest.approx([np.exp(0.5), 0], abs=1e-6)


def test_the_recipe_for_sympy(manual):
    pytest.importorskip("sympy")
    (recipe,) = re.findall(r"^```py\n(.*?)^```", manual, re.DOTALL | re.MULTILINE)
    exec(recipe, names := {"ocp": ocp})
    solution = names["solution"]
    energy = solution["omega"] ** 2 / 2 - 9.81 * np.cos(solution["theta"])
    assert energy == pytest.approx(-9.81 * np.cos(1), rel=1e-5)
