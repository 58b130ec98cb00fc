"""Wide and costly models beside Opti with IPOPT, as ratios from one run. Use an idle machine.

    python -m benchmarks.large [PART ...]

The parts are peer and sparsity; by default both.
"""

import sys
import tracemalloc
from dataclasses import replace
from functools import partial

from benchmarks.large_models import GATES, PLANTS, Plant, polygon, regulators
from benchmarks.opti import solve_with_opti
from benchmarks.timing import heading, ms, race, row

SECONDS = 120  # for IPOPT
LOCAL = 1e-2  # the race through the gates has local optima that differ by less than this


def ours(plant: Plant):
    return plant.problem().solve(method=plant.method, intervals=plant.intervals, verbose=False)


def peer() -> None:
    columns = "Model", "Mesh", "Opti", "ocp", "Ratio", "Iterations", "Functions", "Linear algebra"
    heading("Symbols to answer, in milliseconds:", *columns)
    for name, plant in PLANTS.items():
        rounds = 1 if name in ("reactor", "arm") else 5
        runs = partial(ours, plant), partial(solve_with_opti, plant, SECONDS)
        (time, solution), (other, (objective, count)) = race(*runs, rounds=rounds)
        allowed = (LOCAL if plant is GATES else 1e-5) * solution.objective
        if not solution.success or (objective and abs(objective - solution.objective) > allowed):
            raise RuntimeError(f"The answers differ: {solution!r} against {objective}.")
        over = "" if objective else "over "  # it was stopped at its time limit
        each = [solution.seconds[a] / solution.iterations for a in ("functions", "linear algebra")]
        times = over + ms(other), ms(time), f"{over}{other / time:.1f}"
        mesh = f"{plant.intervals * (1 + len(plant.gates))} {plant.method}"
        row(name, mesh, *times, f"{count}, {solution.iterations}", *map(ms, each))


def sparsity() -> None:
    columns = "Model", "Nodes", "ms for a node", "Growth", "kB of arrays for a node", "Growth"
    heading("A whole solve with its verification, at ten times the size:", *columns)
    for label, build, count in (("regulators", regulators, 10), ("path constraints", polygon, 20)):
        small, large = (_cost(partial(build, each)) for each in (count, 10 * count))
        cells = [f"{small[0]} to {large[0]}"]
        for a, b in zip(small[1:], large[1:], strict=True):
            cells += [f"{a:.1f} to {b:.1f}", f"{b / a:.1f}"]
        row(f"{count} to {10 * count} {label}", *cells)


def _cost(build) -> tuple[int, float, float]:
    ((time, solution),) = race(lambda: build().solve(verbose=False), rounds=1)
    if not solution.success:
        raise RuntimeError(solution.message)
    tracemalloc.start()
    build().solve(verbose=False)
    peak, nodes = tracemalloc.get_traced_memory()[1], len(solution.t)
    tracemalloc.stop()
    return nodes, 1e3 * time / nodes, peak / 1e3 / nodes


PARTS = {each.__name__: each for each in (peer, sparsity)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    ours(small := replace(GATES, intervals=4))  # each loads its libraries outside the timing
    solve_with_opti(small, 1)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
