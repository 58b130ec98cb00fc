"""Timing and tables, for all the benchmarks."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

ENOUGH_SECONDS = 5.0  # after which a race starts no further round


def race(*contestants: Callable[[], Any], rounds: int = 5) -> list[tuple[float, Any]]:
    """The best seconds of each, with its result. They take turns, so all meet the same machine."""
    best, end = [(float("inf"), None)] * len(contestants), perf_counter() + ENOUGH_SECONDS
    for _ in range(rounds):
        for i, run in enumerate(contestants):
            began = perf_counter()
            result = run()
            best[i] = min(best[i], (perf_counter() - began, result), key=lambda each: each[0])
        if perf_counter() > end:
            break
    return best


def heading(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ms(seconds: float) -> str:
    return f"{1e3 * seconds:.{0 if seconds >= 0.01 else 1}f}"
