"""Speed beside IPOPT and Fatrop, as ratios from one run. Use an idle machine.

    python -m benchmarks.speed [PART ...]

The parts are first, repeat, rod and growth; by default all. `first` also draws
speed.png. `repeat` compiles the peers, and so needs a C compiler; `growth` needs Linux.
"""

import subprocess
import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.ipopt_on_mesh import solve_with_ipopt
from benchmarks.peers import Peer
from benchmarks.speed_models import CART_POLE, QUADROTOR, ROD, Transfer
from benchmarks.timing import heading, ms, race, row
from discretize.sequential import starts

MODELS = {"cart-pole": CART_POLE, "quadrotor": QUADROTOR}
PEERS = ("ipopt", "fatrop")
MESHES = 100, 1000, 10_000
COLUMNS = "Problem", "Intervals", "IPOPT", "Fatrop", "ocp", "Ratio", "ocp, no sketch", "Ratio"
LARGEST_FOR_FATROP = 1000  # beyond this its set-up takes minutes, and IPOPT is the faster by far
ROOT = Path(__file__).parents[1]


def ours(model: Transfer, intervals: int, method: str = "rk4"):
    return model.problem().solve(method=method, intervals=intervals)


def theirs(model: Transfer, intervals: int, solver: str) -> Peer:
    peer = Peer(model, intervals, solver)
    peer.call()
    return peer


def _check(solution, objectives) -> None:
    if not solution.success or not np.allclose(objectives, solution.objective, rtol=1e-6, atol=0):
        raise RuntimeError(f"The answers differ: {solution!r} against {objectives}.")


def _both_ways(solve, intervals: int) -> list:
    """Our solve and, if that would start from a coarser mesh, one that starts as the peers do."""
    plain = patch.object(starts, "FEWEST_FOR_SKETCH", np.inf)(solve)
    return [solve, plain] if intervals >= starts.FEWEST_FOR_SKETCH else [solve]


def _compared(own: list, times: list[float], peers: list[Peer]) -> list[str]:
    """The cells of a row: the peers' times, and then each of ours with its ratio."""
    cells = [*map(ms, times), "-"][:2]
    for time, solution in own:
        _check(solution, [each.objective() for each in peers])
        cells += [ms(time), f"{min(times) / time:.{1 if min(times) > time else 2}f}"]
    return [*cells, "-", "-"][:6]


def first() -> None:
    heading("Symbols to answer, in milliseconds:", *COLUMNS)
    parts = "model", "transcription", "functions", "linear algebra", "solver"
    curves, shares = {}, []
    for name, model in MODELS.items():
        for n in MESHES:
            own = _both_ways(partial(ours, model, n), n)
            peers = PEERS if n <= LARGEST_FOR_FATROP else PEERS[:1]
            results = race(*own, *(partial(theirs, model, n, each) for each in peers), rounds=25)
            own, (times, peers) = results[: len(own)], zip(*results[len(own) :], strict=True)
            row(name, n, *_compared(own, times, peers))
            shares.append((name, n, *(ms(own[0][1].seconds[each]) for each in parts)))
            labels = "ocp", "ocp, no sketch", "IPOPT", "Fatrop"
            for label, seconds in zip(labels, [own[0][0], own[-1][0], *times], strict=False):
                curves.setdefault(name, {}).setdefault(label, []).append((n, seconds))
    heading("Where our time goes, in milliseconds:", *COLUMNS[:2], *parts)
    for cells in shares:
        row(*cells)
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
    heading("A repeated solve, in milliseconds:", *COLUMNS)
    for name, model in MODELS.items():
        for n in MESHES[:2]:
            own = _both_ways(partial(model.problem().solve, method="rk4", intervals=n), n)
            peers = [Peer(model, n, each, compiled=True) for each in PEERS]
            *own, (ipopt, _), (fatrop, _) = race(*own, *(a.call for a in peers), rounds=10)
            row(name, n, *_compared(own, [ipopt, fatrop], peers))


def rod() -> None:
    heading("Symbols to answer, in milliseconds:", "Method", "IPOPT", "ocp", "Ratio")
    for method in ("rk4", "trapezoidal", "radau"):
        ((time, solution),) = race(partial(ours, ROD, 100, method), rounds=1)
        ((other, (success, objective)),) = race(partial(solve_with_ipopt, solution, 15), rounds=1)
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
    heading("From 10,000 to 100,000 intervals:", *columns)
    for free, label in ((False, "fixed time"), (True, "free time and a variable")):
        small, large = (np.array(_python("-c", _GROWTH, free, n)) for n in (10_000, 100_000))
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
