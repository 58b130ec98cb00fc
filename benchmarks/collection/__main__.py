"""Solve each problem of the collection in a fresh process, with a bare `solve()`.

python -m benchmarks.collection [--solver sqp] [--time-limit 10] [--only robbins,jackson]
"""

import argparse
import math
import statistics
from functools import partial
from time import perf_counter

from benchmarks.collection import COLLECTION
from benchmarks.manufactured.processes import each_in_a_process
from benchmarks.timing import heading, row

GRACE_SECONDS = 5.0  # to build the problem, and for a solve to notice its limit


def attempt(name: str, **options) -> tuple[bool, float, list]:
    """Whether the answer is right, the seconds of the solve, and the cells of its row."""
    entry = COLLECTION[name]
    problem, began = entry.build(), perf_counter()
    solution = problem.solve(**options, verbose=False)
    seconds, right = perf_counter() - began, entry.is_right(solution)
    comparable = solution.success and math.isfinite(entry.objective)
    cells = [
        "right" if right else "differs" if solution.success else "fails",
        solution.status,
        f"{solution.objective:.9g}",
        f"{entry.miss(solution.objective):.0e}" if comparable else "",
        solution.iterations,
        len(solution.t),
        f"{seconds:.2f}",
    ]
    return right, seconds, cells


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.collection", description=__doc__)
    parser.add_argument("--solver", default="ipm", choices=["ipm", "sqp", "penalty"])
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each solve")
    parser.add_argument("--only", type=lambda text: text.split(","), default=list(COLLECTION))
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.only if name not in COLLECTION]:
        parser.error(f"no problem named {', '.join(unknown)}; choose from {', '.join(COLLECTION)}")
    heading(
        f"The collection, with solver {options.solver} and {options.time_limit:g} s for each",
        *("Problem", "Verdict", "Status", "Objective", "Miss", "Iterations", "Nodes", "Seconds"),
    )
    work = partial(attempt, solver=options.solver, time_limit=options.time_limit)
    times, right_times = [], []
    for name, result in each_in_a_process(work, options.only, options.time_limit + GRACE_SECONDS):
        if isinstance(result, str):
            result = False, math.inf, ["fails", result, *[""] * 5]
        right, seconds, cells = result
        row(name, *cells)
        times.append(seconds)
        right_times += [seconds] * right
    among = f", and {statistics.median(right_times):.2f} s over those right" if right_times else ""
    print(
        f"\n{len(right_times)} of {len(times)} right. "
        f"Median {statistics.median(times):.2f} s over all{among}."
    )


if __name__ == "__main__":
    main()
