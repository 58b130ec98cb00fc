"""The classics with a bare `solve()`: accuracy, time beside IPOPT, and the worth of warm starts.

python -m benchmarks.classics [against_ipopt] [warm_starts]
"""

import statistics
import sys
import warnings
from functools import partial
from itertools import pairwise

import ocp
from benchmarks.ipopt_on_mesh import solve_with_ipopt
from benchmarks.timing import heading, ms, race, row
from discretize.sequential.mesh_solve import Start, attempt
from examples.classics import CLASSICS
from solvers.settings import Settings

ROUNDS = 3  # Each side's time is the best of so many, taken in turns.


def against_ipopt() -> None:
    heading(
        "Symbols to answer, and IPOPT on the last mesh alone:",
        *(
            "Problem",
            "Miss",
            "Meshes",
            "Nodes",
            "Iterations",
            "ms",
            "IPOPT ms",
            "Ratio",
            "SQP miss",
        ),
    )
    times, ratios = [], []
    for name, classic in CLASSICS.items():
        solution = classic.build().solve()
        (ours, _), (theirs, (success, objective)) = race(
            lambda classic=classic: classic.build().solve(),
            partial(solve_with_ipopt, solution),
            rounds=ROUNDS,
        )
        sqp = classic.build().solve(solver="sqp", time_limit=60)
        agrees = success and classic.miss(objective) < 1e-3
        times.append(ours)
        ratios += [theirs / ours] * agrees
        row(
            name,
            _miss(classic, solution),
            len(solution.history),
            solution.history[-1].nodes,
            solution.iterations,
            ms(ours),
            ms(theirs),
            f"{theirs / ours:.1f}" if agrees else "other optimum" if success else "fails",
            _miss(classic, sqp),
        )
    print(
        f"\nOur median is {ms(statistics.median(times))} ms, and the median ratio is "
        f"{statistics.median(ratios):.1f}. IPOPT reaches the optimum of {len(ratios)} of the "
        f"{len(times)}, and is the quicker on {sum(each < 1 for each in ratios)}."
    )


def _miss(classic, solution: ocp.Solution) -> str:
    return f"{classic.miss(solution.objective):.0e}" if solution.success else solution.status


def warm_starts() -> None:
    heading(
        "Iterations on all the meshes after the first:",
        *(
            "Solver",
            "Meshes",
            "From the guess",
            "From the last values",
            "With multipliers",
            "Share",
        ),
    )
    for solver in ("ipm", "sqp"):
        meshes = cold = primal = warm = 0
        for classic in CLASSICS.values():
            stages = classic.build().solve(solver=solver, time_limit=60)._record._outcome.stages
            for before, stage in pairwise(stages):
                last = stage.attempt
                settings = Settings(solver, last.tol, max_iterations=300, time_limit=10)
                counts = [
                    attempt(last.limits, last.layout.grids, start, settings, True).result.iterations
                    for start in (Start(), Start(before.attempt.seed))
                ]
                meshes, cold, primal = meshes + 1, cold + counts[0], primal + counts[1]
                warm += stage.iterations
        row(solver, meshes, cold, primal, warm, f"{warm / primal:.2f}")


PARTS = {each.__name__: each for each in (against_ipopt, warm_starts)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ocp.SolveWarning)
    solve_with_ipopt(CLASSICS["van_der_pol"].build().solve())  # loads libraries, outside the timing
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
