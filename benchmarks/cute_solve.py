"""Solve one .nl file with one of our solvers or with IPOPT, and recheck the answer."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import nan
from pathlib import Path
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.cute_recheck import MAX_VIOLATION, recheck
from solvers.nl import read_nl
from solvers.problem.arrays import Array
from solvers.problem.nlp import NLP
from solvers.result import Result, SolveWarning, Status
from solvers.solve import solve_nlp

# Our solvers restart once after a dead end, from a perturbed guess, so IPOPT does too.
DEAD_ENDS = (Status.INFEASIBLE, Status.STALLED, Status.EVALUATION_ERROR)
PERTURBATION = 0.1  # relative to max(1, |x|)
NOT_LOADED = "not_loaded"  # The status if the set-up failed, so that the solver never ran.
IPOPT_STATUSES = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Feasible_Point_Found": Status.OPTIMAL,  # of a square system, where nothing is left to choose
    "Solved_To_Acceptable_Level": Status.ACCEPTABLE,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Diverging_Iterates": Status.UNBOUNDED,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
    "Maximum_WallTime_Exceeded": Status.TIME_LIMIT,
    "Invalid_Number_Detected": Status.EVALUATION_ERROR,
}


@dataclass(frozen=True)
class Record:
    """A row of the CSV. `outcome` is optimal, acceptable, unconfirmed or failed."""

    name: str
    n: int
    m: int
    outcome: str = "failed"
    status: str = ""
    objective: float = nan
    iterations: int = 0
    seconds: float = nan
    setup_seconds: float = nan
    violation: float = nan
    descent: float = nan
    maximize: bool = False
    message: str = ""
    solver: str = ""

    @property
    def solved(self) -> bool:
        return self.outcome in ("optimal", "acceptable")


def solve_file(path: Path, options: dict[str, Any], ready: Callable[[], None]) -> Record:
    """Solve with `solve_nlp`'s options, and call `ready` before the solve and the recheck."""
    started = perf_counter()
    nlp = read_nl(path)
    sign = -1 if nlp.maximize else 1
    solve = _ipopt(path, sign, options) if options["solver"] == "ipopt" else _ours(nlp, options)
    ready()
    prepared = perf_counter()
    result = solve()
    seconds = perf_counter() - prepared
    outcome, measures = "failed", (nan, nan)
    if result.success:
        ready()
        measures = recheck(nlp, result.x, result.multipliers)
        objective = sign * nlp.values(result.x)[0]
        honest = np.isclose(result.objective, objective, MAX_VIOLATION, MAX_VIOLATION)
        outcome = str(result.status) if measures.passed and honest else "unconfirmed"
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
        solver=options["solver"],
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

    def attempt(guess: Array) -> Result:
        found = solver(x0=guess, lbx=model.x_lb, ubx=model.x_ub, lbg=model.g_lb, ubg=model.g_ub)
        stats = solver.stats()
        return Result(
            IPOPT_STATUSES.get(stats["return_status"], Status.STALLED),
            stats["return_status"],
            sign * float(found["f"]),
            stats["iter_count"] if "iterations" in stats else 0,
            *(found[key].full().ravel() for key in ("x", "lam_g", "lam_x")),
        )

    def solve() -> Result:
        """Both tries share the limits on iterations and time, as ours do."""
        began, guess = perf_counter(), np.array(model.x_init)
        first = attempt(guess)
        if first.status not in DEAD_ENDS:
            return first
        move = PERTURBATION * np.random.default_rng(0).uniform(-1, 1, guess.size)
        second = attempt(guess + move * np.maximum(1.0, abs(guess)))
        iterations = first.iterations + second.iterations
        in_time = perf_counter() - began <= options["time_limit"]
        counts = second.success and in_time and iterations <= options["max_iterations"]
        return replace(second if counts else first, iterations=iterations)

    return solve
