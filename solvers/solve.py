"""The entry to the NLP solvers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from time import perf_counter

import numpy as np

from solvers.forms.standard import StandardForm
from solvers.interrupt import INTERRUPT, Halt
from solvers.ipm.solver import interior_point
from solvers.penalty import augmented_lagrangian
from solvers.problem.arrays import ModelError
from solvers.problem.nlp import NLP
from solvers.restarts import WithRestarts
from solvers.result import Result, SolveWarning, Status, WarmStart
from solvers.settings import Settings
from solvers.sqp.bfgs import QuasiNewtonNLP
from solvers.sqp.solver import sequential_qp, start_on_bounds
from solvers.termination.explain import explain
from solvers.termination.monitor import Monitor

Method = Callable[[StandardForm, Settings, Monitor, WarmStart | None], Status]
METHODS: dict[str, Method] = {
    "ipm": WithRestarts(interior_point),
    "sqp": WithRestarts(sequential_qp, start_on_bounds),
    "penalty": WithRestarts(augmented_lagrangian),
}


def solve_nlp(
    nlp: NLP,
    *,
    solver: str = "ipm",
    tol: float = 1e-8,
    max_iterations: int = 3000,
    time_limit: float | None = None,
    verbose: bool = False,
    hessian: str = "exact",
    line_search: str = "filter",
) -> Result:
    """Find a local minimum of a nonlinear program.

    Parameters
    ----------
    nlp
        From `NLP.from_casadi` or `read_nl`.
    solver
        "ipm" (interior point), "sqp" or "penalty".
    tol
        The tolerance on the scaled optimality conditions.
    max_iterations, time_limit
        When to give up; the second is in seconds.
    verbose
        Print a line for each iteration.
    hessian
        "exact", or "bfgs" for the SQP solver's damped quasi-Newton approximation.
    line_search
        "filter", or "merit" for the interior-point solver's l1 merit function.

    Returns
    -------
    Result
        After a failure it holds the last iterate, and a `SolveWarning` is issued.
    """
    if not isinstance(nlp, NLP):
        raise ModelError(
            f"solve_nlp needs an NLP from NLP.from_casadi or read_nl, not a {type(nlp).__name__}."
        )
    settings = Settings(solver, tol, max_iterations, time_limit, verbose, hessian, line_search)
    return warn_of_failure(run(nlp, settings))


def warn_of_failure(result: Result) -> Result:
    """Pass a result on to the user, from a function that the user has called."""
    if not result.success:
        warnings.warn(f"{result.status}: {result.message}", SolveWarning, stacklevel=3)
    return result


def run(
    nlp: NLP, settings: Settings, warm: WarmStart | None = None, method: Method | None = None
) -> Result:
    """Solve without warning of a failure, optionally from known multipliers.

    `method` takes the place of the solver that the settings name.
    """
    started, limit = perf_counter(), settings.time_limit
    interior = method is None and settings.solver != "sqp"
    method = method or METHODS[settings.solver]
    if settings.hessian == "bfgs":
        nlp = QuasiNewtonNLP(nlp)
    # NaN and overflow are tested for, and shorten the step. SQP iterates lie on their bounds, so
    # it must be given the true ones.
    with np.errstate(all="ignore"), StandardForm(nlp, settings.tol if interior else 0.0) as form:
        monitor = Monitor(form, settings, started)
        try:
            with INTERRUPT.until(started + (np.inf if limit is None else limit)):
                status = (method if form.structure.n else _inspect)(form, settings, monitor, warm)
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        except Halt as halt:
            status = halt.status
        if point := monitor.point:
            x, multipliers, bound_multipliers = form.unscaled(point.v, point.y, point.z)
            moved = form.overshoot(point.v).any()  # back within the true bounds
            objective = nlp.values(x)[0] if moved else point.f * form.objective_size
        else:
            x = form.x(form.guess())
            multipliers, bound_multipliers = np.zeros(nlp.lbg.size), np.zeros(x.size)
            objective = nlp.values(x)[0]
        undefined = None
        if status is Status.EVALUATION_ERROR:
            undefined = x if monitor.undefined is None else form.x(monitor.undefined)
        message = explain(nlp, status, x if undefined is None else undefined)
        seconds = {"functions": form.seconds, "linear algebra": form.kkt.seconds}
    if settings.verbose:
        print(f"{status}: {message}")
    seconds["solver"] = perf_counter() - started - sum(seconds.values())
    return Result(
        status,
        message,
        float(-objective if nlp.maximize else objective),
        monitor.iterations,
        x,
        multipliers,
        bound_multipliers,
        monitor.mu * form.objective_size,
        seconds,
        undefined,
        point.primal if point else np.inf,
        point.error() if point else np.inf,
    )


def _inspect(
    form: StandardForm, settings: Settings, monitor: Monitor, warm: WarmStart | None
) -> Status:
    """With nothing to choose, the one point is the answer or there is none."""
    monitor.point = form.evaluate(form.guess(), np.zeros(form.structure.m), np.zeros(0))
    if monitor.point is None:
        return Status.EVALUATION_ERROR
    return Status.OPTIMAL if monitor.point.primal <= settings.tol else Status.INFEASIBLE
