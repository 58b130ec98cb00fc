"""Solve one .nl file with one of our solvers or with IPOPT, and recheck the answer."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import nan
from pathlib import Path
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.cute_kkt import residuals
from solvers.nl import read_nl
from solvers.problem.nlp import NLP
from solvers.result import Result, SolveWarning, Status
from solvers.solve import solve_nlp

# The largest KKT residual that bears out each claim, in units of the solver's tolerance. Solvers
# stop on scaled residuals and ours are unscaled, hence the margin.
RECHECK_FACTORS = {"optimal": 1e2, "acceptable": 1e4}
IPOPT_STATUSES = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.ACCEPTABLE,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Diverging_Iterates": Status.UNBOUNDED,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
    "Maximum_WallTime_Exceeded": Status.TIME_LIMIT,
    "Invalid_Number_Detected": Status.EVALUATION_ERROR,
}


@dataclass(frozen=True)
class Record:
    """A row of the CSV. `outcome` is optimal, acceptable, false_success or failed."""

    name: str
    n: int
    m: int
    outcome: str = "failed"
    status: str = ""
    objective: float = nan
    iterations: int = 0
    seconds: float = nan
    setup_seconds: float = nan
    feasibility: float = nan
    stationarity: float = nan
    signs: float = nan
    complementarity: float = nan
    maximize: bool = False
    message: str = ""

    @property
    def solved(self) -> bool:
        return self.outcome in RECHECK_FACTORS


def solve_file(path: Path, options: dict[str, Any], ready: Callable[[], None]) -> Record:
    """Solve with `solve_nlp`'s options, and call `ready` between the set-up and the solve."""
    started = perf_counter()
    nlp = read_nl(path)
    sign = -1 if nlp.maximize else 1
    solve = _ipopt(path, sign, options) if options["solver"] == "ipopt" else _ours(nlp, options)
    ready()
    prepared = perf_counter()
    result = solve()
    seconds = perf_counter() - prepared
    measures = residuals(nlp, result.x, result.multipliers, result.bound_multipliers)
    outcome = "failed"
    if result.success:
        objective = sign * nlp.values(result.x)[0]
        limit = RECHECK_FACTORS[result.status] * options["tol"]
        true = max(measures) <= limit and np.isclose(result.objective, objective, limit, limit)
        outcome = str(result.status) if true else "false_success"
    return Record(
        path.stem,
        nlp.x0.size,
        nlp.lbg.size,
        outcome,
        str(result.status),
        result.objective,
        result.iterations,
        seconds,
        prepared - started,
        *measures,
        maximize=nlp.maximize,
        message="" if result.success and options["solver"] != "ipopt" else result.message,
    )


def _ours(nlp: NLP, options: dict[str, Any]) -> Callable[[], Result]:
    def solve() -> Result:
        with warnings.catch_warnings(action="ignore", category=SolveWarning):
            return solve_nlp(nlp, **options)

    return solve


def _ipopt(path: Path, sign: int, options: dict[str, Any]) -> Callable[[], Result]:
    """IPOPT gets the model from CasADi's reader, so its recheck also tests ours."""
    model = ca.NlpBuilder()
    model.import_nl(str(path))
    settings = {
        "tol": options["tol"],
        "max_iter": options["max_iterations"],
        "max_wall_time": options["time_limit"],
        "print_level": 5 if options["verbose"] else 0,
        "sb": "yes",
    }
    solver = ca.nlpsol(
        "ipopt",
        "ipopt",
        {"x": ca.vertcat(*model.x), "f": model.f, "g": ca.vertcat(*model.g)},
        {"expand": True, "print_time": False, "show_eval_warnings": False, "ipopt": settings},
    )

    def solve() -> Result:
        found = solver(
            x0=model.x_init, lbx=model.x_lb, ubx=model.x_ub, lbg=model.g_lb, ubg=model.g_ub
        )
        stats = solver.stats()
        return Result(
            IPOPT_STATUSES.get(stats["return_status"], Status.STALLED),
            stats["return_status"],
            sign * float(found["f"]),
            stats["iter_count"],
            *(found[key].full().ravel() for key in ("x", "lam_g", "lam_x")),
        )

    return solve
