"""Solve generated problems, and check each success against the exact answer.

python -m benchmarks.manufactured [--count 1000] [--first 0] [--seeds 3,17] [--time-limit 10]
"""

import argparse
import statistics
import sys
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter

from benchmarks.manufactured import generate
from benchmarks.manufactured.processes import each_in_a_process
from benchmarks.timing import heading, row

GRACE_SECONDS = 10.0  # to make the case and judge it, beyond the limit on its solve


@dataclass(frozen=True)
class Outcome:
    """How one case ended. Only a success has misses."""

    seed: int
    tags: tuple[str, ...]
    status: str
    success: bool = False
    misses: dict[str, float] = field(default_factory=dict)
    iterations: int = 0
    nodes: int = 0
    seconds: float = float("inf")

    @property
    def broke(self) -> bool:
        return any(miss > 1 for miss in self.misses.values())

    def __str__(self) -> str:
        verdict = "BROKE" if self.broke else "right" if self.success else "fails"
        worst = sorted(self.misses.items(), key=lambda each: -each[1])
        shown = [each for each in worst if each[1] > 1] or worst[:1]
        parts = [self.status, *(f"{name} {miss:.3g}x" for name, miss in shown)]
        if self.nodes:
            parts += [f"{self.iterations} it", f"{self.nodes} nodes", f"{self.seconds:.2f} s"]
        return f"{verdict} {self.seed:4}  {', '.join(parts)}  [{' '.join(self.tags)}]"


def attempt(seed: int, time_limit: float) -> Outcome:
    case = generate(seed)
    problem, began = case.problem(), perf_counter()
    solution = problem.solve(**case.options, time_limit=time_limit, verbose=False)
    effort = solution.iterations, len(solution.t), perf_counter() - began
    misses = case.misses(solution) if solution.success else {}
    return Outcome(seed, case.tags, str(solution.status), solution.success, misses, *effort)


def summarise(outcomes: list[Outcome]) -> None:
    heading("By tag, the worst first", "Tag", "Cases", "Failed", "Broke the promise")
    rates = []
    for tag in sorted({tag for each in outcomes for tag in each.tags}):
        some = [each for each in outcomes if tag in each.tags]
        failed = statistics.mean(not each.success for each in some)
        rates.append((tag, len(some), failed, statistics.mean(each.broke for each in some)))
    for tag, count, failed, broke in sorted(rates, key=lambda each: -each[2] - each[3]):
        row(tag, count, f"{failed:.1%}", f"{broke:.1%}")
    print(
        f"\n{sum(each.success for each in outcomes)} of {len(outcomes)} succeeded, and "
        f"{sum(each.broke for each in outcomes)} of those broke the promise. "
        f"Median {statistics.median(each.seconds for each in outcomes):.2f} s."
    )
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
    parser = argparse.ArgumentParser("python -m benchmarks.manufactured", description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    parser.add_argument("--seeds", type=lambda text: [int(each) for each in text.split(",")])
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each solve")
    parser.add_argument("--jobs", type=int, default=1, help="solves at a time")
    parser.add_argument("--verbose", action="store_true", help="print the right answers too")
    options = parser.parse_args(arguments)
    if min(options.count, options.jobs) < 1:
        parser.error("--count and --jobs must be at least 1")
    seeds = options.seeds or range(options.first, options.first + options.count)
    work, outcomes = partial(attempt, time_limit=options.time_limit), []
    seconds = options.time_limit + GRACE_SECONDS
    for seed, outcome in each_in_a_process(work, seeds, seconds, options.jobs):
        if isinstance(outcome, str):
            outcome = Outcome(seed, generate(seed).tags, outcome)
        if options.verbose or outcome.broke or not outcome.success:
            print(outcome, flush=True)
        outcomes.append(outcome)
    summarise(outcomes)
    return int(any(each.broke for each in outcomes))


if __name__ == "__main__":
    sys.exit(main())
