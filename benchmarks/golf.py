"""The 126 golf cases of Buchanan (2007): seven greens, three schemes and six meshes.

Each starts cold from the straight putt. Run ``python -m benchmarks.golf --solver sqp``.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from statistics import median
from time import perf_counter

import numpy as np

import ocp
from examples.golf import GREENS, TRUE_PUTTS, build

SCHEMES = ("euler", "trapezoidal", "rk4")
MESHES = (5, 25, 125, 250, 500, 1000)
HEADER = (
    "| Green | Scheme | Steps | Status | Iterations | Seconds | T | v(0) | Miss |\n"
    "|---|---|--:|---|--:|--:|--:|---|--:|"
)


@dataclass(frozen=True)
class Case:
    """One solve. `miss` is the largest difference of T and v(0) from the continuous optimum."""

    green: int
    scheme: str
    steps: int
    solution: ocp.Solution
    seconds: float

    @property
    def launch(self) -> np.ndarray:
        return np.atleast_1d(self.solution["v"][0])

    @property
    def miss(self) -> float:
        found = np.hstack([self.solution.tf, self.launch])
        return float(np.abs(found - np.hstack(TRUE_PUTTS[self.green])).max())

    def __str__(self) -> str:
        solution, launch = self.solution, ", ".join(f"{each:.6f}" for each in self.launch)
        return (
            f"| {self.green} | {self.scheme} | {self.steps} | {solution.status} "
            f"| {solution.iterations} | {self.seconds:.3f} | {solution.tf:.6f} | {launch} "
            f"| {self.miss:.1e} |"
        )


def run(solver: str, greens: list[int], time_limit: float) -> Iterator[Case]:
    """Solve each case, timing it from symbols to answer."""
    for green, scheme, steps in product(greens, SCHEMES, MESHES):
        started = perf_counter()
        solution = build(GREENS[green]).solve(
            method=scheme, intervals=steps, solver=solver, time_limit=time_limit, verbose=False
        )
        yield Case(green, scheme, steps, solution, perf_counter() - started)


def main() -> None:
    """Print the table as Markdown, and then its totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", default="ipm", choices=["ipm", "sqp", "penalty"])
    parser.add_argument("--greens", type=int, nargs="+", choices=GREENS, default=list(GREENS))
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for each case")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ocp.SolveWarning)  # the table shows the failures
    print(HEADER)
    cases = []
    for case in run(options.solver, options.greens, options.time_limit):
        print(case, flush=True)
        cases.append(case)
    iterations = [case.solution.iterations for case in cases]
    print(
        f"\nSolver {options.solver} solved {sum(case.solution.success for case in cases)} of "
        f"{len(cases)} in {sum(case.seconds for case in cases):.1f} s, with a median of "
        f"{median(iterations):g} iterations and at most {max(iterations)}."
    )


if __name__ == "__main__":
    main()
