"""Why a QP has no minimum: it is not convex, it is infeasible, or it is unbounded.

The last two are settled by linear programs that always have a solution, so neither verdict rests
on a guess from diverging iterates.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from solvers.linalg.kkt import kkt_system
from solvers.linalg.structure import Structure
from solvers.linalg.system import Inertia
from solvers.problem.arrays import Array, norm
from solvers.qp.program import QuadraticProgram, positions
from solvers.result import Result

NEGATIVE_CURVATURE = 1e-9  # relative to the rows of H; less is taken for round-off
EQUALITY_SLACK = 1e-9  # makes dependent equalities harmless


def is_convex(qp: QuadraticProgram) -> bool:
    """Whether H is positive semidefinite along the directions that keep the equalities."""
    free = np.flatnonzero(qp.lbx < qp.ubx)
    H = qp.H[free][:, free]
    rows = abs(H).sum(axis=1)
    if (2 * H.diagonal() >= rows).all():  # diagonally dominant
        return True
    scale = sparse.diags_array(np.where(rows > 0, rows, rows.max()) ** -0.5)
    lower = sparse.tril(scale @ H @ scale)
    equalities = _unit_rows(qp.A[np.flatnonzero(qp.lbg == qp.ubg)][:, free] @ scale)
    # Without the equalities the test is a Cholesky factorisation, which round-off cannot fool.
    return _definite(lower, equalities[:0]) or _definite(lower, equalities)


def _definite(lower: Any, equalities: Any) -> bool:
    parts = equalities.tocoo(), lower.tocoo()
    m, n = equalities.shape
    structure = Structure(n, m, *map(positions, parts))
    kkt = kkt_system(structure)
    kkt.load(structure.hessian.collect(parts[1].data), structure.jacobian.collect(parts[0].data))
    return kkt.factor(NEGATIVE_CURVATURE, EQUALITY_SLACK) is Inertia.CORRECT


def least_violation(qp: QuadraticProgram) -> QuadraticProgram:
    """Minimise sum(p + n) over x within its bounds, with A x - p + n within the row bounds."""
    m, n = qp.A.shape
    identity = sparse.eye_array(m)
    return QuadraticProgram(
        sparse.csr_array((n + 2 * m, n + 2 * m)),
        np.repeat([0.0, 1.0], [n, 2 * m]),
        sparse.hstack([qp.A, -identity, identity]),
        np.append(qp.lbx, np.zeros(2 * m)),
        np.append(qp.ubx, np.full(2 * m, np.inf)),
        qp.lbg,
        qp.ubg,
    )


def steepest_ray(qp: QuadraticProgram, x: Array) -> QuadraticProgram:
    """Minimise the slope at `x` over directions in the unit box that meet no bound or curvature.

    A direction d has no curvature if H d is a combination A' w of the equalities.
    """
    assert qp.scaling is not None
    sizes = sparse.diags_array(qp.scaling.x)
    H, A = sizes @ qp.H @ sizes, qp.A @ sizes
    equalities = _unit_rows(A[np.flatnonzero(qp.lbg == qp.ubg)])
    (k, n), free = equalities.shape, np.flatnonzero(qp.lbx < qp.ubx)
    gradient = sizes @ (qp.H @ x + qp.c) / qp.scaling.f
    flat = sparse.hstack([H, norm(H.data) * equalities.T], format="csr")[free]
    rows = sparse.hstack([A, sparse.csr_array((qp.lbg.size, k))])
    return QuadraticProgram(
        sparse.csr_array((n + k, n + k)),
        np.append(gradient, np.zeros(k)),
        _unit_rows(sparse.vstack([rows, flat], format="csr")),
        np.append(np.where(qp.lbx > -np.inf, 0.0, -1.0), np.full(k, -np.inf)),
        np.append(np.where(qp.ubx < np.inf, 0.0, 1.0), np.full(k, np.inf)),
        np.append(np.where(qp.lbg > -np.inf, 0.0, -np.inf), np.zeros(free.size)),
        np.append(np.where(qp.ubg < np.inf, 0.0, np.inf), np.zeros(free.size)),
    )


def descends(rays: QuadraticProgram, found: Result, margin: float) -> bool:
    """Whether the answer to `steepest_ray` goes downhill by more than its errors could explain."""
    errors = np.abs(found.multipliers) @ np.maximum(rays.excess(found.x), 0.0)
    doubt = 2 * errors + margin * max(1.0, float(np.abs(rays.c) @ np.abs(found.x)))
    return found.success and bool(found.objective < -doubt)


def _unit_rows(matrix: Any) -> Any:
    sizes = abs(matrix).sum(axis=1)
    return sparse.diags_array(1 / np.where(sizes > 0, sizes, 1.0)) @ matrix
