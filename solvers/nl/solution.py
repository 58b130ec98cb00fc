"""Write the .sol file from which AMPL, Pyomo and JuMP read an answer."""

from __future__ import annotations

from pathlib import Path

from solvers.nl.model import AmplNLP
from solvers.result import Result, Status

# AMPL's solve_result_num, by hundreds: solved, doubtful, infeasible, unbounded, limit, failure.
_RESULT_NUMBERS = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 1,
    Status.INACCURATE: 100,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}


def write_sol(path: Path, nlp: AmplNLP, result: Result, message: str) -> None:
    """Write the result in the text format, with AMPL's signs for the duals."""
    header = nlp.header
    duals = nlp.convert_duals(result.multipliers)
    # A tolerance counts as two more options, but comes after the sizes.
    tolerance = [] if header.tolerance is None else [header.tolerance]
    lines: list[object] = [" ".join(message.split()), ""]
    if header.options:
        lines += ["Options", len(header.options) + 2 * len(tolerance), *header.options]
        lines += [duals.size, duals.size, result.x.size, result.x.size, *tolerance]
    lines += [*duals.tolist(), *result.x.tolist(), f"objno 0 {_RESULT_NUMBERS[result.status]}"]
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
