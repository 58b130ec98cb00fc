"""Time `Problem.simulate` beside `solve_ivp`, and fits of more and more subjects.

Run it as ``python -m benchmarks.simulation``. It fails if a ratio misses its target.
"""

import sys
from time import process_time

import numpy as np
from scipy.integrate import solve_ivp

import ocp

RTOL = 1e-8
PERIODS, ROUNDS = 40, 5


def cart_pole(m, x, force):
    sin, cos = m.sin(x[1]), m.cos(x[1])
    push = (force + 0.1 * sin * (0.8 * x[3] ** 2 - 9.81 * cos)) / (1 + 0.1 * sin**2)
    return [x[2], x[3], push, (9.81 * sin - push * cos) / 0.8]


def reactor(m, x, coolant):
    rate = 7.2e10 * m.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + (5e4 * rate + 500 * (coolant - x[1])) / 239]


# The rates, the start, the sample period, and a law that is applied once in each period.
PLANTS = {
    "cart-pole": (cart_pole, [0, 0.3, 0, 0], 0.05, lambda x: x @ [1, 35, 2.5, 10]),
    "reactor": (reactor, [0.5, 355], 0.05, lambda x: 300 - 8 * (x[1] - 350)),
}


def closed_loop(advance, start, law):
    """The last state, and the least time for a period."""
    best = np.inf
    for _ in range(ROUNDS):
        x, began = np.array(start, dtype=float), process_time()
        for _ in range(PERIODS):
            x = advance(x, law(x))
        best = min(best, (process_time() - began) / PERIODS)
    return x, best


def sample_period(rates, start, period, law):
    """Our time, SciPy's by method, and how far the final states differ."""
    p = ocp.Problem(tf=period)
    p.dynamics(x=rates(ocp, p.state("x", len(start)), p.control("u")))

    def ours(x, u):
        return p.simulate({"u": u}, initial={"x": x}, rtol=RTOL)["x"][-1]

    (end, seconds), others, gap = closed_loop(ours, start, law), {}, 0.0
    for method in ("RK45", "DOP853", "LSODA"):

        def theirs(x, u, method=method):
            options = {"method": method, "rtol": RTOL, "atol": 1e-3 * RTOL}
            return solve_ivp(lambda t, x: rates(np, x, u), (0, period), x, **options).y[:, -1]

        other, others[method] = closed_loop(theirs, start, law)
        gap = max(gap, np.abs(other - end).max() / np.abs(end).max())
    return seconds, others, gap


def main():
    met = True
    print("One sample period, in microseconds. The target is solve_ivp's default, RK45.")
    for name, plant in PLANTS.items():
        ours, others, gap = sample_period(*plant)
        times = ", ".join(f"{method} {1e6 * each:.0f}" for method, each in others.items())
        print(f"  {name}: ours {1e6 * ours:.0f}, {times}; ratio {ours / others['RK45']:.2f}")
        met &= ours <= others["RK45"] and gap < 1e-6
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
