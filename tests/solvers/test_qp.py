"""The QP and LP solver, against closed forms, the KKT conditions and HiGHS."""

import numpy as np
import pytest
from scipy import optimize, sparse

import ocp

INF = np.inf
pytestmark = pytest.mark.filterwarnings("ignore::ocp.SolveWarning")


def random_program(seed):
    """H = B'B of any rank, with dependent rows, every kind of bound, and perhaps no solution."""
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 15), random.integers(3, 15)
    A = np.round(2 * random.normal(size=(m, n))) * (random.random((m, n)) < 0.6)
    A[-1] = A[0] + A[1]
    x = random.normal(size=n)
    rows = A @ x + random.normal(size=m) * (seed % 3 == 0)
    kind, room = random.integers(0, 4, m), random.random(m)
    limits = {
        "lbx": np.where(random.random(n) < 0.5, x - random.random(n), -INF),
        "ubx": np.where(random.random(n) < 0.3, x + random.random(n), INF),
        "lbg": np.choose(kind, [rows, -INF, rows - room, rows - room]),
        "ubg": np.choose(kind, [rows, rows + room, INF, rows + room]),
    }
    B = random.normal(size=(random.integers(1, n) * (seed % 2), n))
    return B, random.normal(size=n), A, limits


def highs(c, A, lbx, ubx, lbg, ubg):
    return optimize.milp(c, constraints=(A, lbg, ubg), bounds=(lbx, ubx))


def true_status(B, c, A, limits):
    if highs(0 * c, A, **limits).status == 2:
        return "infeasible"
    cone = {key: np.where(np.isfinite(value), 0, value) for key, value in limits.items()}
    flat = np.zeros(len(B))
    box = np.clip(cone["lbx"], -1, 1), np.clip(cone["ubx"], -1, 1)
    ray = highs(c, np.vstack([A, B]), *box, np.r_[cone["lbg"], flat], np.r_[cone["ubg"], flat])
    return "unbounded" if ray.fun < -1e-7 else "optimal"


@pytest.mark.parametrize("decades", [0, 2])
def test_random_programs_however_scaled(decades):
    seen = set()
    for seed in range(40):
        B, c, A, limits = random_program(seed)
        random = np.random.default_rng(seed)
        rows, cols = (10 ** (decades * random.uniform(-1, 1, size)) for size in A.shape)
        scaled = {k: v / cols if k.endswith("x") else v * rows for k, v in limits.items()}
        result = ocp.solve_qp(
            (B * cols).T @ (B * cols), c * cols, rows[:, None] * A * cols, **scaled
        )
        assert result.status == true_status(B, c, A, limits), seed
        seen.add(result.status)
        if result.success:
            # A point minimises a convex function if it minimises the tangent plane there.
            x = result.x * cols
            gradient = B.T @ B @ x + c
            near = {
                "lbx": np.maximum(limits["lbx"], x - 1),
                "ubx": np.minimum(limits["ubx"], x + 1),
            }
            assert highs(gradient, A, **limits | near).fun == pytest.approx(gradient @ x, abs=1e-5)
            pull = A.T @ (result.multipliers * rows) + result.bound_multipliers / cols
            assert gradient + pull == pytest.approx(0, abs=1e-5)
            assert result.iterations <= 20
    assert seen == {"optimal", "infeasible", "unbounded"}


def test_a_linear_program_and_the_signs_of_its_multipliers():
    result = ocp.solve_qp(None, [-3, -5, 1], [[0, 2, 0], [3, 2, 0]], lbx=0, ubg=[12, 18])
    assert result.objective == pytest.approx(-36)
    assert result.x == pytest.approx([2, 6, 0], abs=1e-7)
    assert result.multipliers == pytest.approx([1.5, 1])
    assert result.bound_multipliers == pytest.approx([0, 0, -1], abs=1e-7)


def test_a_large_sparse_projection():
    target = np.random.default_rng(0).normal(size=20_000)
    result = ocp.solve_qp(sparse.eye(target.size), -target, lbx=0)
    assert result.objective == pytest.approx(-(target.clip(0) ** 2).sum() / 2, rel=1e-8)


def test_a_tiny_objective_is_still_minimised():
    assert ocp.solve_qp(None, [1e-12, -1e-12], lbx=0, ubx=1).x == pytest.approx([0, 1], abs=1e-6)


def test_one_huge_cost_does_not_hide_the_others():
    result = ocp.solve_qp(None, [1e9, 1, 2], [1, 1, 1], lbx=0, lbg=1)
    assert result.objective == pytest.approx(1, abs=1e-6)


def test_infeasible_rows_are_named_with_a_warning():
    with pytest.warns(ocp.SolveWarning, match="infeasible.*row 1 of A by 1"):
        result = ocp.solve_qp(np.eye(2), [0, 0], [[1, -1], [1, 1]], lbx=0, ubx=1, lbg=[-5, 3])
    assert result.x == pytest.approx([1, 1], abs=1e-6)


def test_infeasible_comes_before_unbounded():
    result = ocp.solve_qp(None, [-1, 0], [[0, 1], [0, 1]], lbg=[1, -INF], ubg=[INF, 0])
    assert result.status == "infeasible"


def test_the_variable_that_runs_away_is_named():
    result = ocp.solve_qp(np.diag([1.0, 0.0]), [1, -1], lbx=0)
    assert result.status == "unbounded"
    assert "x[1]" in result.message


def test_a_distant_minimum_is_not_unbounded():
    result = ocp.solve_qp([[1e-12]], [-1], lbx=0)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1e12])


def test_limits():
    arguments = np.eye(2), [1, -1], [1, 1]
    assert ocp.solve_qp(*arguments, lbx=0, lbg=2, max_iterations=1).status == "iteration_limit"
    assert ocp.solve_qp(*arguments, lbx=0, lbg=2, time_limit=0).status == "time_limit"


def test_convexity_is_needed_only_along_the_equalities():
    H = np.diag([2.0, -1.0])
    assert ocp.solve_qp(H, [-1, 0], [1, -1], lbg=0, ubg=0).x == pytest.approx([1, 1])
    assert ocp.solve_qp(H, [-2, 0], lbx=[-INF, 3], ubx=[INF, 3]).x == pytest.approx([1, 3])
    with pytest.raises(ocp.ModelError, match="not convex"):
        ocp.solve_qp(H, [-1, 0], [1, -1], lbg=0, ubg=1)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.eye(3), [1, 2]), {}, r"H has shape \(3, 3\), but c has 2"),
        ((np.ones((3, 2)), [1, 2]), {}, "must be square"),
        (([[1, 1], [0, 1]], [1, 2]), {}, "must be symmetric"),
        (([[1, 0], [0, np.nan]], [1, 2]), {}, r"H\[1, 1\] is nan"),
        ((1j * np.eye(2), [1, 2]), {}, "H must be a matrix of real numbers"),
        ((None, []), {}, "c must be a vector"),
        ((None, np.eye(2)), {}, "c must be a vector"),
        ((None, [1, INF]), {}, r"c\[1\] is inf"),
        ((None, [1, 2], "A"), {}, "A must be a matrix"),
        ((None, [1, 2], np.ones((2, 3))), {}, "A has shape"),
        ((None, [1, 2]), {"lbg": 0}, "there is no A"),
        ((None, [1, 2]), {"lbx": [0, 0, 0]}, "lbx has 3 entries"),
        ((None, [1, 2]), {"lbx": 1, "ubx": 0}, r"No value of x\[0\]"),
        ((None, [1, 2]), {"tol": 0}, "tol must be a positive number"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ocp.ModelError, match=message):
        ocp.solve_qp(*arguments, **options)
