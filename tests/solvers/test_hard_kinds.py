"""One small problem for each kind of difficulty, with its optimum in closed form."""

import casadi as ca
import numpy as np
import pytest

from solvers.linalg import kkt
from solvers.problem.nlp import NLP
from solvers.settings import Settings
from solvers.solve import run
from tests.solvers.kkt_residuals import residuals

INF = np.inf
A, B, C = (ca.SX.sym(name) for name in "abc")
EQUAL = {"lbg": 0, "ubg": 0}
CIRCLE = A**2 + B**2 - 2

# Each is f, g, the keywords of `from_casadi`, and the optimal objective.
KINDS = {
    "repeated equality": (A + B, [CIRCLE, 3 * CIRCLE], {**EQUAL, "x0": [-1, 0.3]}, -2),
    "more equalities than variables": (
        A + B, [CIRCLE, A - B, A * B - 1, A**3 - 1], {**EQUAL, "x0": [2, 3]}, 2,
    ),
    "empty constraint": ((A - 1) ** 2, [0 * A], EQUAL, 0),
    "zero Jacobian at the guess": (A**2 + 2 * B**2, [CIRCLE], EQUAL, 2),
    "objective steep at the guess only": (A**8 + B, None, {"x0": 30, "lbx": [-INF, 0]}, 0),
    "constraints of very different sizes": (
        A**2 + B**2, [1e8 * (A - 1), 1e-2 * (B - 2)], {"lbg": 0}, 5,
    ),
    "stiff objective at a bound": (1e6 * (A + 1e-6) ** 2 + B**2, None, {"lbx": [0, -1]}, 1e-6),
    "gap below round-off": (1e9 * (A - 1e7) + B**2, None, {"lbx": [1e7, -1], "x0": [2e7, 1]}, 0),
    "no interior between inequalities": (A**2 + B**2, [A + B - 1, 1 - A - B], {"lbg": 0}, 0.5),
    "no interior within bounds": ((A - 1) ** 2 + B + C, [A + B], {**EQUAL, "lbx": 0}, 1),
    "complementarity": (
        (A - 1) ** 2 + (B - 1) ** 2, [A * B], {"ubg": 0, "lbx": 0, "x0": [1, 0.5]}, 1,
    ),
    "linearisation leads into a bound": (  # after Waechter and Biegler (2000)
        A, [A**2 - B - 0.04, A - C - 0.5], {**EQUAL, "lbx": [-INF, 0, 0], "x0": [-2, 3, 1]}, 0.5,
    ),
    "range one round-off wide": (A + B**2, None, {"lbx": [1e5, -1], "ubx": 1e5 + 2e-11}, 1e5),
    "full step leaves the domain": (A - ca.log(A), None, {"x0": 10}, 1),
    "guess outside the domain": (A - 2 * ca.sqrt(A), None, {"x0": 0}, -1),
    "domain ends at the bound": (A**1.5 + A + (B - 1) ** 2, None, {"lbx": 0, "x0": 1}, 0),
    "objective drowned in round-off": (
        (1e9 + ca.cosh(A - 1) + B**4) - 1e9, None, {"x0": [3, 2]}, 1,
    ),
    "flat valley to infinity": ((A * B - 1) ** 2 + 1, None, {"lbx": 0, "x0": [3, 2]}, 1),
    "guess at a maximum": (ca.cos(A) + ca.cos(B), None, {}, -2),
    "symmetric guess leads to a saddle": (
        (A - 1) ** 2 + (B**2 - 1) ** 2 + C**2, [A + C - 1], EQUAL, 0,
    ),
    "saddle on a curved constraint": (-A, [CIRCLE], {**EQUAL, "x0": [-1, 0]}, -(2**0.5)),
}  # fmt: skip


def check(nlp, optimum, **options):
    result = run(nlp, Settings(max_iterations=200, **options))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, abs=2e-6)
    assert max(residuals(nlp, result.x, result.multipliers, result.bound_multipliers)) < 1e-6
    return result


@pytest.mark.parametrize("line_search", ["filter", "merit"])
@pytest.mark.parametrize("kind", KINDS)
def test_kind(kind, line_search):
    f, g, limits, optimum = KINDS[kind]
    used = [each for each in (A, B, C) if ca.depends_on(ca.vertcat(f, *g or []), each)]
    check(NLP.from_casadi(used, f, g, **limits), optimum, line_search=line_search)


def test_huge_multipliers_do_not_excuse_a_point_that_is_not_stationary():
    # The constraint's gradient vanishes where it holds, so its multiplier grows without limit.
    nlp = NLP.from_casadi([A, B], A + B**4, [A**2], x0=[1, 1e3], **EQUAL)
    assert abs(check(nlp, 0.0).x[1]) < 0.01


def test_a_dense_row_and_column():
    n = 2000
    x = ca.SX.sym("x", n)
    g = ca.vertcat(ca.sum1(x) - n, A - x)
    nlp = NLP.from_casadi([x, A], A, g, lbg=0, ubg=np.append(0, np.full(n, INF)))
    assert check(nlp, 1.0).iterations < 15


def test_much_fill_goes_to_the_supernodal_factorisation(monkeypatch):
    monkeypatch.setattr(kkt, "SUPERNODAL_WORK", 10.0)
    random = np.random.default_rng(0)
    matrix, target = random.normal(size=(20, 40)), random.normal(size=20)
    x = ca.SX.sym("x", 40)
    nlp = NLP.from_casadi(x, ca.sumsqr(x), ca.DM(matrix) @ x - target, **EQUAL)
    result = check(nlp, np.sum(np.linalg.lstsq(matrix, target)[0] ** 2))
    assert result.iterations == 1
