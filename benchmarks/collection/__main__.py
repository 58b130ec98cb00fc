"""Solve each problem of the collection in a fresh process, with a bare `solve()`.

python -m benchmarks.collection [--solver sqp] [--time-limit 10] [--only robbins,jackson]
    [--starts 3] [--factor 3] [--without trust_radius,needles] [--no-ladder]
"""

import argparse
import math
import statistics
from contextlib import ExitStack
from dataclasses import dataclass, fields
from functools import partial
from itertools import product
from time import perf_counter
from unittest.mock import patch

import ocp
from benchmarks.collection import COLLECTION
from benchmarks.manufactured.processes import each_in_a_process
from benchmarks.round_off import round_off
from benchmarks.timing import heading, row
from ocp.solution import record_of
from solvers.settings import Devices, Settings

GRACE_SECONDS = 5.0  # to build the problem, and for a solve to notice its limit
LADDER = 60, 240, 960  # equal Radau intervals, each mesh starting from the answer on the last
SAME_OBJECTIVE = 3e-6  # which is what a bare solve promises


@dataclass(frozen=True)
class Result:
    status: str
    verdict: str = "fails"
    objective: float = math.nan
    iterations: int = 0
    discarded: int = 0
    nodes: int = 0
    seconds: float = math.inf


def bare(job: tuple[str, int], options: argparse.Namespace) -> Result:
    """Solve a problem from a start, of which number 0 has no noise."""
    entry, seed = COLLECTION[job[0]], job[1]
    devices = Devices(**dict.fromkeys(options.without, False))
    with ExitStack() as stack:
        stack.enter_context(patch("ocp.problem.Settings", partial(Settings, devices=devices)))
        for sense in ("minimize", "maximize") if options.factor != 1 else ():
            stack.enter_context(patch.object(ocp.Problem, sense, _scaled(sense, options.factor)))
        problem = entry.build()
        if seed:
            stack.enter_context(round_off(seed))
        began = perf_counter()
        found = problem.solve(solver=options.solver, time_limit=options.time_limit, verbose=False)
        seconds = perf_counter() - began
    right = entry.is_right(found, options.factor)
    verdict = "right" if right else "differs" if found.success else "fails"
    work = found.iterations, record_of(found)._outcome.discarded, len(found.t), seconds
    return Result(str(found.status), verdict, found.objective / options.factor, *work)


def _scaled(sense: str, factor: float):
    original = getattr(ocp.Problem, sense)
    return lambda problem, objective: original(problem, factor * objective)


def ladder(job: tuple[str, float], options: argparse.Namespace) -> float:
    """The seconds that plain meshes need to reach this objective; infinite if they do not."""
    entry, objective = COLLECTION[job[0]], job[1]
    problem, found, began = entry.build(), None, perf_counter()
    for intervals in LADDER:
        left = max(0.0, began + options.time_limit - perf_counter())
        guess = found if found and found.success else None
        found = problem.solve(
            intervals=intervals, guess=guess, solver=options.solver, time_limit=left, verbose=False
        )
        allowed = SAME_OBJECTIVE * abs(objective) if entry.objective else entry.tolerance
        if found.success and abs(found.objective - objective) <= allowed:
            return perf_counter() - began
    return math.inf


def parsed(arguments: list[str] | None) -> argparse.Namespace:
    parser, names = argparse.ArgumentParser(description=__doc__), partial(str.split, sep=",")
    parser.add_argument("--solver", default="ipm", choices=["ipm", "sqp", "penalty"])
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each solve")
    parser.add_argument("--only", type=names, default=list(COLLECTION))
    parser.add_argument("--starts", type=int, default=0, help="so many with noise of round-off")
    parser.add_argument("--factor", type=float, default=1, help="on the objective")
    parser.add_argument("--without", type=names, default=[], help="devices to switch off")
    parser.add_argument("--no-ladder", action="store_true", help="do not time plain meshes")
    options, devices = parser.parse_args(arguments), [each.name for each in fields(Devices)]
    for kind, given, valid in (
        ("problem", options.only, COLLECTION),
        ("device", options.without, devices),
    ):
        if unknown := [name for name in given if name not in valid]:
            parser.error(f"no {kind} named {', '.join(unknown)}; choose from {', '.join(valid)}")
    return options


def main(arguments: list[str] | None = None) -> None:
    options = parsed(arguments)
    heading(
        f"The collection, with solver {options.solver} and {options.time_limit:g} s for each:",
        *("Problem", "Verdict", "Status", "Objective", "Miss", "Iterations", "Discarded"),
        *("Nodes", "Seconds", "Ladder"),
    )
    jobs = product(options.only, range(1, options.starts + 1) or [0])
    limit, results, ratios = options.time_limit + GRACE_SECONDS, [], []
    climbs = not (options.no_ladder or options.starts or options.factor != 1)
    for (name, _), found in each_in_a_process(partial(bare, options=options), jobs, limit):
        found, entry, plain = (
            (Result(found) if isinstance(found, str) else found),
            COLLECTION[name],
            "",
        )
        comparable = found.verdict != "fails" and math.isfinite(entry.objective)
        if climbs and comparable:
            climb = partial(ladder, options=options)
            ((_, seconds),) = each_in_a_process(climb, [(name, found.objective)], limit)
            seconds = math.inf if isinstance(seconds, str) else seconds
            plain = f"{seconds:.2f}" if seconds < math.inf else "fails"
            ratios.append(found.seconds / seconds)
        miss = f"{entry.miss(found.objective):.0e}" if comparable else ""
        work = found.iterations, found.discarded, found.nodes, f"{found.seconds:.2f}"
        row(name, found.verdict, found.status, f"{found.objective:.9g}", miss, *work, plain)
        results.append(found)
    summarise(results, ratios, options.solver)


def summarise(results: list[Result], ratios: list[float], solver: str) -> None:
    verdicts, iterations = [a.verdict for a in results], sum(a.iterations for a in results)
    print(
        f"\nSolver {solver} gets {verdicts.count('right')} of {len(results)} right, of which "
        f"{sum(a.status == 'acceptable' for a in results if a.verdict == 'right')} acceptable, and "
        f"{verdicts.count('differs')} successes with another objective. "
        f"Median {statistics.median(each.seconds for each in results):.2f} s. Of {iterations} "
        f"iterations, {sum(a.discarded for a in results) / max(1, iterations):.0%} were discarded."
    )
    if reached := [each for each in ratios if each]:
        print(
            f"The ladder reaches the objective of {len(reached)} of {len(ratios)} successes. The "
            f"median of our time over the ladder's is {statistics.median(ratios):.2f}, and "
            f"{statistics.median(reached):.2f} over those that it reaches."
        )


if __name__ == "__main__":
    main()
