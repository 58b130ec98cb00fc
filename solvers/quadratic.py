"""The entry to the QP and LP solver."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from solvers.forms.bounds import Bounds
from solvers.forms.iterate import Point
from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array, ModelError
from solvers.problem.checks import vector
from solvers.qp.diagnosis import descends, is_convex, least_violation, steepest_ray
from solvers.qp.mehrotra import Mehrotra
from solvers.qp.program import QuadraticProgram, matrix, symmetric
from solvers.result import Result, Status, WarmStart
from solvers.settings import Settings
from solvers.solve import Method, run, warn_of_failure
from solvers.termination.explain import explain
from solvers.termination.monitor import Monitor
from solvers.termination.stopping import Stopping

PATIENCE = 12  # iterations that bring neither the residuals nor the complementarity down
CLEARLY = 100.0  # times the tolerance: a violation or a slope that is no numerical error
STOPPED = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


def solve_qp(
    H: Any,
    c: ArrayLike,
    A: Any = None,
    *,
    lbx: ArrayLike = -np.inf,
    ubx: ArrayLike = np.inf,
    lbg: ArrayLike = -np.inf,
    ubg: ArrayLike = np.inf,
    x0: ArrayLike = 0.0,
    tol: float = 1e-8,
    max_iterations: int = 3000,
    time_limit: float | None = None,
    verbose: bool = False,
) -> Result:
    """Minimise x'Hx / 2 + c'x subject to lbg <= A x <= ubg and lbx <= x <= ubx.

    Parameters
    ----------
    H
        A symmetric matrix, dense or SciPy sparse, or None for a linear program. It must be
        positive semidefinite along the directions that keep the equalities.
    c, A
        The linear term, and the matrix of the constraints if there are any.
    lbx, ubx, lbg, ubg, x0
        The bounds, and a point from which the start is derived. It need not be feasible. A
        single number serves for every entry.
    tol, max_iterations, time_limit, verbose
        As for `solve_nlp`.

    Returns
    -------
    Result
        A success is a global minimum. After a failure a `SolveWarning` is issued; `x` then
        violates the constraints least if they are infeasible, and is feasible if the objective
        is unbounded.

    Raises
    ------
    ModelError
        If the arrays do not fit together, or the problem is not convex.
    """
    settings = Settings("ipm", tol, max_iterations, time_limit, verbose)
    cost = _cost(c)
    n = cost.size
    H = sparse.csr_array((n, n)) if H is None else symmetric(matrix(H, "H", n))
    if A is None and (np.any(np.asarray(lbg) != -np.inf) or np.any(np.asarray(ubg) != np.inf)):
        raise ModelError("lbg and ubg bound A x, but there is no A. Bound x with lbx and ubx.")
    A = sparse.csr_array((0, n)) if A is None else matrix(A, "A", n)
    m = A.shape[0]
    qp = QuadraticProgram(
        H, cost, A,
        vector(lbx, n, "lbx"), vector(ubx, n, "ubx"),
        vector(lbg, m, "lbg"), vector(ubg, m, "ubg"),
    )  # fmt: skip
    qp.x0 = vector(x0, n, "x0")
    qp.check_numbers()
    if not is_convex(qp):
        raise ModelError(
            "H is not positive semidefinite, so the QP is not convex. For a local minimum, "
            "use NLP.from_casadi and solve_nlp."
        )
    return warn_of_failure(_Attempts(settings).settle(qp))


def _cost(c: ArrayLike) -> Array:
    try:
        shape = np.shape(c)
    except ValueError:
        shape = (0,)
    if 0 in shape or sum(size > 1 for size in shape) > 1:
        raise ModelError("c must be a vector, with an entry for each variable.")
    cost = vector(c, max(shape, default=1), "c")
    for i in np.flatnonzero(np.isinf(cost))[:1]:
        raise ModelError(f"c[{i}] is {cost[i]}.")
    return cost


def predictor_corrector(
    form: StandardForm, settings: Settings, monitor: Monitor, warm: WarmStart | None
) -> Status:
    """Solve a convex QP, or stall if it seems to have no solution."""
    n, m, limits = form.structure.n, form.structure.m, form.bounds
    point = form.evaluate(np.zeros(n), np.zeros(m), np.zeros(limits.size))
    if point is None:
        return Status.EVALUATION_ERROR
    free = np.full(m, np.inf)
    bounds = Bounds(np.append(limits.lower, -free), np.append(limits.upper, free))
    qp = Mehrotra(
        point,
        form.structure,
        bounds,
        form.inertia_correction(),
        1e-3 * settings.tol / max(1, bounds.size),
    )
    w = np.append(form.guess(), np.zeros(m))
    s = np.maximum(bounds.gaps(w), 1.0)
    qp.place(w, s, 1 / s)
    stopping, moved = Stopping(form, settings.tol, monitor), qp.start()
    best, stale = np.full(2, np.inf), 0
    while moved and stale < PATIENCE:
        following = form.evaluate(np.clip(qp.d, limits.lower, limits.upper), qp.y, qp.z)
        if following is None:
            break
        point = following
        if monitor.point is None:
            monitor.begin(point, qp.mu)
        else:
            monitor.record(point, qp.mu, 0.0, qp.length)
        status = stopping.verdict(point)
        if (
            status is not None
            and status.success
            and not _confirmed(form, point, settings.tol, status)
        ):
            status = monitor.exhausted()
        if status is not None:
            return status
        measures = np.maximum([qp.error(), qp.mu], 1e-3 * settings.tol)
        stale = 0 if (measures < 0.9 * best).any() else stale + 1
        best = np.minimum(best, measures)
        moved = qp.step()
    status = stopping.give_up(point)
    return status if _confirmed(form, point, settings.tol, status) else Status.STALLED


def _confirmed(form: StandardForm, point: Point, tol: float, status: Status) -> bool:
    """Check a success by the duality gap, and by the rows in the user's own units."""
    assert isinstance(form.nlp, QuadraticProgram)
    tol *= 1.0 if status is Status.OPTIMAL else CLEARLY
    closed = point.gap @ point.z <= tol * max(1.0, abs(point.f))
    return bool(closed and (form.nlp.excess(form.x(point.v)) <= tol).all())


class _Attempts:
    """The solves that one QP takes. They share its iterations and its time."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._started, self._iterations = settings, perf_counter(), 0

    def settle(self, qp: QuadraticProgram) -> Result:
        """Solve, or else show that there is no solution."""
        result = self._solve(qp, predictor_corrector)
        if not (result.success or result.status in STOPPED):
            result = self._diagnose(qp, result)
        return replace(result, iterations=self._iterations)

    def _diagnose(self, qp: QuadraticProgram, failed: Result) -> Result:
        n, margin = qp.c.size, CLEARLY * self._settings.tol
        nearest = self._persist(least_violation(qp))
        x = nearest.x[:n]
        if not nearest.success:
            return _ending(
                qp, failed, nearest.status if nearest.status in STOPPED else Status.STALLED
            )
        failed = replace(
            failed,
            x=x,
            objective=qp.values(x)[0],
            multipliers=nearest.multipliers,
            bound_multipliers=nearest.bound_multipliers[:n],
        )
        if (qp.excess(x) > margin).any():
            return _ending(qp, failed, Status.INFEASIBLE)
        rays = steepest_ray(qp, x)
        ray = self._persist(rays)
        if descends(rays, ray, margin):
            name = qp.variable_name(int(np.abs(ray.x[:n]).argmax()))
            message = f"{Status.UNBOUNDED.advice} Nothing stops {name}."
            return replace(failed, status=Status.UNBOUNDED, message=message)
        result = self._solve(qp, None)
        if result.success or result.status in STOPPED:
            return result
        return _ending(qp, result, Status.STALLED)

    def _persist(self, qp: QuadraticProgram) -> Result:
        """Solve a program that has a solution, by the slower NLP solver if need be."""
        result = self._solve(qp, predictor_corrector)
        return result if result.success or result.status in STOPPED else self._solve(qp, None)

    def _solve(self, qp: QuadraticProgram, method: Method | None) -> Result:
        settings = self._settings
        left = replace(
            settings,
            max_iterations=max(0, settings.max_iterations - self._iterations),
            time_limit=settings.time_left(self._started),
        )
        result = run(qp, left, None, method)
        self._iterations += result.iterations
        return result


def _ending(qp: QuadraticProgram, result: Result, status: Status) -> Result:
    return replace(result, status=status, message=explain(qp, status, result.x))
