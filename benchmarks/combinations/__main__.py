"""Solve problems that combine features, and judge each success by SciPy and direct search.

python -m benchmarks.combinations [--count 1000] [--first 0] [--seeds 3,17] [--tags events,hold]
"""

import sys
from time import process_time

import numpy as np

from benchmarks.combinations import Declared, generate, misses, tags
from benchmarks.manufactured.runner import Outcome, run


def attempt(seed: int, time_limit: float) -> Outcome:
    declared, began = Declared(generate(seed)), process_time()
    solution = declared.solve(time_limit)
    effort = solution.iterations, len(solution.t), process_time() - began
    try:
        found = misses(declared, solution) if solution.success else {}
    except Exception as error:  # a success that cannot be read or replayed is no success
        found = {f"{type(error).__name__}: {error}"[:120]: np.inf}
    return Outcome(seed, tags(seed), str(solution.status), solution.success, found, *effort)


def main(arguments: list[str] | None = None) -> int:
    warm = Declared(generate(0, ["terrain"]))  # or each process would import it all
    misses(warm, warm.solve())
    outcomes = run(__doc__, attempt, tags, arguments)
    return int(any(each.broke for each in outcomes))


if __name__ == "__main__":
    sys.exit(main())
