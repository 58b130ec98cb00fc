"""Speed beside IPOPT and Fatrop, as ratios from one run. Use an idle machine.

    python -m benchmarks.speed [PART ...]

The parts are first, repeat, rod and growth; by default all. `first` also draws
speed.png. `repeat` compiles the peers, and so needs a C compiler; `growth` needs Linux.
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.ipopt_on_mesh import solve_with_ipopt
from benchmarks.peers import Peer
from benchmarks.speed_models import CART_POLE, QUADROTOR, ROD, Transfer
from benchmarks.timing import heading, ms, race, row

MODELS = {"cart-pole": CART_POLE, "quadrotor": QUADROTOR}
PEERS = ("ipopt", "fatrop")
LARGEST_FOR_FATROP = 1000  # beyond this its set-up takes minutes, and IPOPT is the faster by far
ROOT = Path(__file__).parents[1]


def ours(model: Transfer, intervals: int, method: str = "rk4"):
    return model.problem().solve(method=method, intervals=intervals)


def theirs(model: Transfer, intervals: int, solver: str) -> dict:
    return Peer(model, intervals, solver).solve()


def _check(solution, objectives) -> None:
    if not solution.success or not np.allclose(objectives, solution.objective, rtol=1e-6, atol=0):
        raise RuntimeError(f"The answers differ: {solution!r} against {objectives}.")


def first() -> None:
    parts = ("model", "transcription", "functions", "linear algebra", "solver")
    columns = "Problem", "Intervals", "IPOPT", "Fatrop", "ocp", "Ratio", *parts
    heading("Symbols to answer, peers mapped (ms)", *columns)
    curves = {}
    for name, model in MODELS.items():
        for n in (100, 1000, 10_000):
            peers = PEERS if n <= LARGEST_FOR_FATROP else PEERS[:1]
            runs = [partial(ours, model, n), *(partial(theirs, model, n, each) for each in peers)]
            (time, solution), *others = race(*runs, rounds={100: 25, 1000: 7}.get(n, 1))
            _check(solution, [float(result["f"]) for _, result in others])
            times = [each for each, _ in others]
            cells = [*map(ms, times), "-"][:2]
            ratio = f"{min(times) / time:.1f}"
            row(name, n, *cells, ms(time), ratio, *(ms(solution.seconds[each]) for each in parts))
            for label, seconds in zip(("ocp", "IPOPT", "Fatrop"), [time, *times], strict=False):
                curves.setdefault(name, {}).setdefault(label, []).append((n, seconds))
    _plot(curves)


def _plot(curves: dict) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
    for axis, (name, lines) in zip(axes, curves.items(), strict=True):
        for label, points in lines.items():
            axis.loglog(*zip(*points, strict=True), "o-", label=label)
        axis.set(title=name, xlabel="RK4 intervals")
        axis.grid(alpha=0.3)
    axes[0].set_ylabel("symbols to answer [s]")
    axes[0].legend()
    figure.savefig("speed.png", dpi=90)


def repeat() -> None:
    columns = "Problem", "Intervals", "IPOPT", "Fatrop", "ocp", "Ratio"
    heading("A cold-started repeat, peers compiled to C (ms)", *columns)
    for name, model in MODELS.items():
        for n in (100, 1000):
            runs = [partial(model.problem().solve, method="rk4", intervals=n)]
            runs += [Peer(model, n, each, compiled=True).solve for each in PEERS]
            (time, solution), *others = race(*runs, rounds=10 if n == 100 else 5)
            _check(solution, [float(result["f"]) for _, result in others])
            best = min(each for each, _ in others)
            row(name, n, *(ms(each) for each, _ in others), ms(time), f"{best / time:.2f}")


def rod() -> None:
    heading("100 states on 100 intervals (ms)", "Method", "IPOPT", "ocp", "Ratio")
    for method in ("rk4", "trapezoidal", "radau"):
        ((time, solution),) = race(partial(ours, ROD, 100, method), rounds=1)
        ((other, (success, objective)),) = race(partial(solve_with_ipopt, solution, 30), rounds=1)
        _check(solution, [objective] if success else [])
        over = "" if success else "over "  # it was stopped at its time limit
        row(method, over + ms(other), ms(time), f"{over}{other / time:.1f}")


_GROWTH = """
import re, sys
from benchmarks.speed_models import CART_POLE
options = {"method": "rk4", "max_iterations": 500}  # too few to afford a sketch on a coarser mesh
def solve(n): return CART_POLE.problem(sys.argv[1] == "True").solve(intervals=n, **options)
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
solve(400)
idle, s = peak(), solve(int(sys.argv[2]))
assert s.success
print(sum(s.seconds.values()) / s.iterations, peak(), peak() - idle)
"""


def growth() -> None:
    columns = "Cart-pole", "ms an iteration", "Growth", "Peak MB", "Growth above idle"
    heading("From 10,000 to 100,000 intervals", *columns)
    for free, label in ((False, "fixed time"), (True, "free time and a variable")):
        small, large = (
            np.min([_python("-c", _GROWTH, free, n) for _ in range(2)], axis=0)
            for n in (10_000, 100_000)
        )
        growths = large / small
        times, peaks = f"{ms(small[0])} to {ms(large[0])}", f"{small[1]:.0f} to {large[1]:.0f}"
        row(label, times, f"{growths[0]:.1f}", peaks, f"{growths[2]:.1f}")


def _python(*arguments: object) -> list[float]:
    command = [sys.executable, *map(str, arguments)]
    return [float(each) for each in subprocess.check_output(command, cwd=ROOT).split()]


PARTS = {each.__name__: each for each in (first, repeat, rod, growth)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    ours(CART_POLE, 400)  # each loads its libraries outside the timing
    for peer in PEERS:
        theirs(CART_POLE, 10, peer)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
