"""Models with much data, each from a bare `solve()` in a fresh process.

python -m benchmarks.data [--factors 1,10]
"""

import argparse
import resource
import sys
from time import perf_counter

import numpy as np

import ocp
from benchmarks.manufactured.processes import each_in_a_process
from benchmarks.timing import heading, row

MOST_SECONDS = 300


def fit(count: int) -> tuple[ocp.Problem, dict]:
    """A damped oscillator's two constants and its start, from noisy and irregular samples."""
    random = np.random.default_rng(0)
    times = random.uniform(0, 20, count)
    exact = np.exp(-0.15 * times) * np.cos(2 * times)
    values = exact + random.normal(0, 0.05, count)
    p = ocp.Problem("Oscillator", tf=20)
    stiffness, damping = p.variable("stiffness", guess=3), p.variable("damping", guess=1)
    x, v = p.state("x"), p.state("v")
    p.dynamics(x=v, v=-stiffness * x - damping * v)
    p.minimize(p.misfit(x, times, values))
    return p, {}


def hourly_prices(hours: int, seed: int) -> np.ndarray:
    day, noise = 2 * np.pi * np.arange(hours) / 24, np.random.default_rng(seed).normal(0, 5, hours)
    return 40 + 15 * np.sin(day - 2.4) + 8 * np.sin(2 * day) + noise


def battery(hours: int, hold: float | None = 1) -> tuple[ocp.Problem, dict]:
    """A lossy battery that trades on hourly prices, and other prices for a second solve."""
    p = ocp.Problem("Battery", tf=hours)
    price = ocp.table(np.arange(hours), p.parameter("prices", hourly_prices(hours, 0)), "hold")
    p.state("energy", initial=0, bounds=(0, 200))
    buy, sell = ocp.split(p.control(["buy", "sell"], bounds=(0, 50), hold=hold))
    p.dynamics(energy=0.85 * buy - sell)
    p.maximize(p.integral(price(p.t) * (sell - buy)))
    return p, {"prices": hourly_prices(hours, 1)}


CASES = {
    "fit": (fit, 2000),
    "battery, held": (battery, 8760),
    "battery, free": (lambda hours: battery(hours, None), 8760),
}


def peak_megabytes() -> float:
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure(case: tuple[str, int]) -> list:
    (build, size), before = CASES[case[0]], peak_megabytes()
    began = perf_counter()
    problem, changes = build(size * case[1])
    solution = problem.solve(verbose=False)
    seconds, memory = perf_counter() - began, peak_megabytes() - before
    began = perf_counter()
    again = problem.solve(parameters=changes, verbose=False)
    repeat = f"{perf_counter() - began:.2f}", f"{again.seconds['model']:.3f}"
    work = solution.status, solution.iterations, len(solution.t)
    return [f"{size * case[1]:,}", *work, f"{seconds:.2f}", f"{memory:.0f}", *repeat]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.data", description=__doc__)
    parser.add_argument("--factors", default="1,10", help="multiples of each case's amount of data")
    cases = [(a, int(k)) for a in CASES for k in parser.parse_args(arguments).factors.split(",")]
    heading(
        "Declaring and solving; then solving again, the batteries with new prices:",
        *("Case", "Data", "Status", "Iterations", "Nodes", "Seconds", "Added MB"),
        *("Seconds again", "Of which the model"),
    )
    for (name, _), result in each_in_a_process(measure, cases, MOST_SECONDS):
        row(name, *(["", result, *[""] * 6] if isinstance(result, str) else result))


if __name__ == "__main__":
    main()
