"""Small NLPs with known minima, most from Hock and Schittkowski (1981)."""

import casadi as ca
import numpy as np

from solvers.problem.nlp import NLP

INF = np.inf
X = ca.SX.sym("x", 4)
A, B, C, D = ca.vertsplit(X)


def nlp(size, f, g=None, **limits):
    return NLP.from_casadi(X[:size], f, g, **limits)


def hs71():
    rows = [A * B * C * D, ca.sumsqr(X)]
    limits = {"x0": [1, 5, 5, 1], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [INF, 40]}
    return nlp(4, A * D * (A + B + C) + C, rows, **limits)


ROSENBROCK = 100 * (B - A**2) ** 2 + (1 - A) ** 2
MINIMA = {
    "rosenbrock": (lambda: nlp(2, ROSENBROCK, x0=[-1.2, 1]), 0.0),
    "hs6": (lambda: nlp(2, (1 - A) ** 2, 10 * (B - A**2), x0=[-1.2, 1], lbg=0, ubg=0), 0.0),
    "hs7": (
        lambda: nlp(2, ca.log(1 + A**2) - B, (1 + A**2) ** 2 + B**2, x0=2, lbg=4, ubg=4),
        -np.sqrt(3),
    ),
    "hs36": (
        lambda: nlp(3, -A * B * C, A + 2 * B + 2 * C, x0=10, lbx=0, ubx=[20, 11, 42], ubg=72),
        -3300.0,
    ),
    "hs71": (hs71, 17.0140173),
    "large objective": (
        lambda: nlp(2, 1e9 * (A + B), A**2 + B**2, x0=[1, -2], ubg=2),
        -2e9,
    ),
    "far away": (lambda: nlp(2, (A - 1e7) ** 2 + B**2, A - B, lbg=0, ubg=0), 5e13),
    "repeated equality": (
        lambda: nlp(2, A**2 + B**2, [A + B, 2 * A + 2 * B, A + B], lbg=[1, 2, 1], ubg=[1, 2, 1]),
        0.5,
    ),
    "undefined outside": (lambda: nlp(2, A * ca.log(A) - ca.log(B) + B, x0=[9, 30]), 1 - 1 / np.e),
}
FAILURES = {
    "infeasible": lambda: nlp(2, A, [A**2 + B**2, A + B], x0=1, lbg=[0, 3], ubg=[1, INF]),
    "unbounded": lambda: nlp(2, -A - B, A - 2 * B, lbg=0, ubg=0),
    "evaluation_error": lambda: nlp(1, ca.log(-1 - A**2)),
    "stalled": lambda: nlp(1, ca.if_else(A > 1, A + 1, -A), x0=0.3),
}


def stationarity(problem, result):
    """The largest entry of grad f + J'y + z, over that of grad f if it is large."""
    gradient, entries, _ = problem.derivatives(result.x)
    rows, cols = problem.jacobian_pattern
    pull = np.bincount(cols, entries * result.multipliers[rows], result.x.size)
    return abs(gradient + pull + result.bound_multipliers).max() / max(1, abs(gradient).max())
