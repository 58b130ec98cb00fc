"""Solve generated problems, and check each success against the exact answer.

python -m benchmarks.manufactured [--count 1000] [--first 0] [--seeds 3,17] [--time-limit 10]
"""

import sys
from time import perf_counter

from benchmarks.manufactured import generate
from benchmarks.manufactured.runner import Outcome, run


def attempt(seed: int, time_limit: float) -> Outcome:
    case = generate(seed)
    problem, began = case.problem(), perf_counter()
    solution = problem.solve(**case.options, time_limit=time_limit, verbose=False)
    effort = solution.iterations, len(solution.t), perf_counter() - began
    misses = case.misses(solution) if solution.success else {}
    if solution.status == "acceptable" and "did not settle" in solution.message:
        misses = {"objective": misses["objective"]}  # which is all that it promises
    return Outcome(seed, case.tags, str(solution.status), solution.success, misses, *effort)


def print_worst(outcomes: list[Outcome]) -> None:
    groups = {"objective": "objective", "x": "states", "tf": "final time", "v": "variable"}
    for prefix, title in groups.items():
        misses = [
            (miss, each.seed)
            for each in outcomes
            for name, miss in each.misses.items()
            if name.startswith(prefix)
        ]
        if misses:
            print("Worst {}: {:.3g} times the allowance, at seed {}.".format(title, *max(misses)))


def main(arguments: list[str] | None = None) -> int:
    outcomes = run(__doc__, attempt, lambda seed: generate(seed).tags, arguments)
    print_worst(outcomes)
    return int(any(each.broke for each in outcomes))


if __name__ == "__main__":
    sys.exit(main())
