"""Integer controls, beside Bonmin and, where the model is linear, HiGHS.

python -m benchmarks.integers [--only NAME,NAME] [--factor 10]

Each peer gets so many times our time. It works on periods, by multiple shooting with RK4, with a
flag for each value. Every plan is costed and checked by the same integration with SciPy.
"""

import argparse
import os
import sys
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import perf_counter

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import Bounds, LinearConstraint, milp

import ocp
from benchmarks.timing import heading, row


@dataclass(frozen=True)
class Case:
    """`rates(x, u, data)` ends with the running cost. `data` has a row for each period."""

    rates: Callable
    initial: list[float]
    tf: float
    values: list[float]
    data: np.ndarray
    held: bool = False
    dwell: float = 0.0
    max_switches: int | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    linear: bool = False

    @property
    def edges(self) -> np.ndarray:
        return np.linspace(0, self.tf, len(self.data) + 1)


def lotka(x, w, _):
    """The fishing problem of Sager (2005)."""
    cost = (x[0] - 1) ** 2 + (x[1] - 1) ** 2
    return [x[0] * (1 - x[1] - 0.4 * w), x[1] * (x[0] - 1 - 0.2 * w), cost]


def tanks(h, q, _):
    return [q - ocp.sqrt(h[0]), ocp.sqrt(h[0]) - ocp.sqrt(h[1]), 2 * (h[1] - 3) ** 2]


def heat_pump(count: int) -> Case:
    def rates(tank, on, data):
        return [(6 * on - data[1] - 0.01 * (tank[0] - 18)) / 1.2, 2 * on * data[0]]

    hours = np.arange(count)
    price = 0.25 + 0.1 * np.sin((hours - 9) * np.pi / 12) + 0.04 * np.sin(1.7 * hours**2)
    data = np.column_stack([price, 2.2 + 0.8 * np.cos((hours - 6) * np.pi / 12)])
    return Case(rates, [45], count, [0, 1], data, True, 3, bounds=(35, 55), linear=True)


FISHING = Case(lotka, [0.5, 0.7], 12, [0, 1], np.zeros((72, 0)))
CASES = {
    "fishing": FISHING,
    "fishing, 4 switches": replace(FISHING, max_switches=4),
    "fishing, dwell": replace(FISHING, dwell=0.5),
    "tanks": Case(tanks, [2, 2], 10, [0.5, 1, 2], np.zeros((100, 0)), True, bounds=(0, np.inf)),
    "heat pump, a week": heat_pump(168),
}


def ours(case: Case) -> tuple[float, ocp.Solution]:
    began = perf_counter()
    p = ocp.Problem(tf=case.tf)
    x = p.state("x", len(case.initial), initial=case.initial, bounds=case.bounds)
    rules = {"dwell": case.dwell, "max_switches": case.max_switches}
    u = p.control("u", values=case.values, hold=case.edges[1] if case.held else None, **rules)
    data = [ocp.table(case.edges[:-1], each, "hold")(p.t) for each in case.data.T]
    *rates, cost = case.rates(x, u, data)
    p.dynamics(x=rates)
    p.minimize(p.integral(cost))
    solution = p.solve()
    return perf_counter() - began, solution


def transcribed(case: Case) -> tuple[dict, dict, np.ndarray]:
    """The program, its limits, and which of its variables are the flags."""
    count, nx, nv, h = len(case.data), len(case.initial), len(case.values), case.edges[1]
    x, flags = ca.SX.sym("x", nx, count), ca.SX.sym("flags", nv, count)
    starts = ca.SX.sym("starts", nv, (count - 1) * bool(case.dwell or case.max_switches))
    rows, cost, before = [(ca.sum1(flags), 1, 1)], 0, ca.DM(case.initial)
    for k in range(count):
        u, z = ca.dot(ca.DM(case.values), flags[:, k]), ca.vertcat(before, 0)
        slopes = [0 * z]
        for share in (0, 0.5, 0.5, 1):
            slopes.append(ca.vertcat(*case.rates(z + share * h * slopes[-1], u, case.data[k])))
        z = z + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        rows, cost, before = [*rows, (z[:nx] - x[:, k], 0, 0)], cost + z[nx], x[:, k]
    if starts.numel():
        rows.append((starts - flags[:, 1:] + flags[:, :-1], 0, np.inf))
        rows.append((ca.sum1(ca.sum2(starts)), 0, case.max_switches or np.inf))
        length = max(1, int(np.ceil(case.dwell / h - 1e-9)))
        for k in range(1, count):
            rows.append((flags[:, k] - ca.sum2(starts[:, max(0, k - length) : k]), 0, np.inf))
    sizes = [x.numel(), flags.numel(), starts.numel()]
    limits = {
        "lbx": np.repeat([case.bounds[0], 0, 0], sizes),
        "ubx": np.repeat([case.bounds[1], 1, 1], sizes),
        "lbg": np.concatenate([np.full(g.numel(), low, float) for g, low, _ in rows]),
        "ubg": np.concatenate([np.full(g.numel(), high, float) for g, _, high in rows]),
        "x0": np.r_[np.tile(case.initial, count), np.full(sum(sizes[1:]), 1 / nv)],
    }
    program = {"x": ca.veccat(x, flags, starts), "f": cost, "g": ca.veccat(*(a[0] for a in rows))}
    return program, limits, np.repeat([False, True, False], sizes)


@contextmanager
def silence():
    """Bonmin prints from C++, whatever its options say."""
    sys.stdout.flush()
    with open(os.devnull, "w") as nowhere:
        saved = os.dup(1)
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            sys.stdout.flush()
            os.dup2(saved, 1)


def bonmin(program: dict, limits: dict, whole: np.ndarray, seconds: float) -> np.ndarray:
    options = {"discrete": whole.tolist(), "bonmin": {"time_limit": seconds}, "print_time": False}
    with silence():
        return ca.nlpsol("peer", "bonmin", program, options)(**limits)["x"].full().ravel()


def highs(program: dict, limits: dict, whole: np.ndarray, seconds: float) -> np.ndarray | None:
    x, f, g = program["x"], program["f"], program["g"]
    cost, matrix, offset = ca.Function("at", [x], [ca.gradient(f, x), ca.jacobian(g, x), g])(0)
    offset = offset.full().ravel()
    return milp(
        cost.full().ravel(),
        constraints=LinearConstraint(
            matrix.sparse(), limits["lbg"] - offset, limits["ubg"] - offset
        ),
        integrality=whole,
        bounds=Bounds(limits["lbx"], limits["ubx"]),
        options={"time_limit": seconds},
    ).x


def judged(case: Case, times: np.ndarray, control: Callable) -> str:
    """The cost of a plan that may switch at these times, if it keeps every limit."""
    edges, z = np.union1d(times, case.edges), np.append(case.initial, 0.0)
    middles = (edges[1:] + edges[:-1]) / 2
    values, data = control(middles), case.data[case.edges.searchsorted(middles) - 1]
    switches = edges[1:-1][np.diff(values) != 0]
    kept = (np.diff(switches) > case.dwell - 1e-6).all()
    kept &= switches.size <= (case.max_switches or np.inf)
    for k in range(middles.size):
        z = solve_ivp(
            lambda t, z, k=k: case.rates(z, values[k], data[k]),
            edges[k : k + 2],
            z,
            rtol=1e-10,
            atol=1e-12,
        ).y[:, -1]
        kept &= (z[:-1] > case.bounds[0] - 1e-4).all() and (z[:-1] < case.bounds[1] + 1e-4).all()
    return f"{z[-1]:.7g}" if kept else "breaks a limit"


def peers_plan(case: Case, peer: Callable, seconds: float) -> str:
    program, limits, whole = transcribed(case)
    x = peer(program, limits, whole, seconds)
    flags = np.zeros((1, 1)) if x is None else x[whole].reshape(len(case.data), -1)
    if not np.allclose(flags.max(axis=1), 1, atol=1e-4):
        return "no plan"
    plan = np.array(case.values)[flags.argmax(axis=1)]
    return judged(case, case.edges, lambda t: plan[case.edges.searchsorted(t) - 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="parts of the names of the cases to run")
    parser.add_argument("--factor", type=float, default=10.0)
    arguments = parser.parse_args()
    ours(heat_pump(12))  # the first solve of a process pays for the imports
    heading("The cost of each plan:", "Case", "Our seconds", "Bound", "Ours", "Bonmin", "HiGHS")
    for name, case in CASES.items():
        if any(each in name for each in arguments.only.split(",")):
            seconds, solution = ours(case)
            times = np.array([each.t for each in solution.switches])
            cells = [judged(case, times, lambda t, s=solution: s("u", t))]
            for peer in (bonmin, highs)[: 1 + case.linear]:
                cells.append(peers_plan(case, peer, arguments.factor * seconds))
            row(name, f"{seconds:.2f}", f"{solution.bound:.7g}", *[*cells, ""][:3])
    if any(each in "growth" for each in arguments.only.split(",")):
        heading("Growth of the heat pump:", "Hours", "Seconds", "Status", "Gap to the bound")
        for count in (168, 1680):
            seconds, solution = ours(heat_pump(count))
            row(
                count,
                f"{seconds:.2f}",
                solution.status,
                f"{solution.objective / solution.bound - 1:.1%}",
            )


if __name__ == "__main__":
    main()
