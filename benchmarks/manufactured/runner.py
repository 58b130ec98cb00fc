"""The command line and the report that the generators of problems share."""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from benchmarks.manufactured.processes import each_in_a_process
from benchmarks.timing import heading, row

GRACE_SECONDS = 10.0  # to make the case and judge it, beyond the limit on its solve
SEARCHED = 10_000  # seeds, for those with given tags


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


def run(
    usage: str,
    attempt: Callable[..., Outcome],
    tags: Callable[[int], tuple[str, ...]],
    arguments: list[str] | None,
) -> list[Outcome]:
    """Attempt the seeds that the command line asks for, each in a process, and print a summary."""
    parser = argparse.ArgumentParser(description=usage)
    parser.add_argument("--count", type=int, default=1000, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    parser.add_argument("--seeds", type=lambda text: [int(each) for each in text.split(",")])
    parser.add_argument("--tags", help="take only seeds that have all of these, such as a,b")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each solve")
    parser.add_argument("--jobs", type=int, default=1, help="solves at a time")
    parser.add_argument("--verbose", action="store_true", help="print the right answers too")
    options = parser.parse_args(arguments)
    if min(options.count, options.jobs) < 1:
        parser.error("--count and --jobs must be at least 1")
    seeds = options.seeds or range(options.first, options.first + options.count)
    if options.tags:
        wanted, more = set(options.tags.split(",")), range(options.first, options.first + SEARCHED)
        seeds = list(islice((each for each in more if wanted <= set(tags(each))), options.count))
        if not seeds:
            parser.error(f"no seed has the tags {options.tags}")
    work, outcomes = partial(attempt, time_limit=options.time_limit), []
    seconds = options.time_limit + GRACE_SECONDS
    for seed, outcome in each_in_a_process(work, seeds, seconds, options.jobs):
        if isinstance(outcome, str):
            outcome = Outcome(seed, tags(seed), outcome)
        if options.verbose or outcome.broke or not outcome.success:
            print(outcome, flush=True)
        outcomes.append(outcome)
    summarise(outcomes)
    return outcomes
