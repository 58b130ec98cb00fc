"""Opti with IPOPT on the same mesh and from the same guess, written as an expert would.

One interval is one function, mapped over the mesh, the variables are scaled, and bounds are passed
as bounds. That function is expanded to scalars, with common terms merged, unless the model is made
of matrix products.
"""

from itertools import pairwise

import casadi as ca
import numpy as np

from benchmarks.large_models import RADIUS, Plant

RADAU = ca.collocation_points(3, "radau")
IPOPT = {"print_level": 0, "sb": "yes"}


def _interval(plant: Plant) -> ca.Function:
    """(first state, the later ones, controls, length) -> (defects, cost)."""
    rates, cost = plant.dynamics(), plant.cost or (lambda x, u: 0)
    kind = ca.MX if isinstance(rates, ca.Function) else ca.SX
    nx, nu, nodes = plant.start.size, plant.idle.size, 3 if plant.method == "radau" else 1
    x, u = kind.sym("x", nx), kind.sym("u", nu)
    point = ca.Function("point", [x, u], [rates(x, u), cost(x, u)], {"cse": kind is ca.SX})
    later, controls, h = kind.sym("later", nx, nodes), kind.sym("u", nu, nodes), kind.sym("h")
    if plant.method == "radau":
        differences, _, weights = ca.collocation_coeff(RADAU)
        slopes, costs = point.map(nodes)(later, controls)
        results = [h * slopes - ca.horzcat(x, later) @ differences, h * costs @ weights]
    else:
        slope, change, total = 0, 0, 0
        for advance, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
            slope, running = point(x + advance * h * slope, controls)
            change, total = change + weight * slope, total + weight * running
        results = [x + h / 6 * change - later, h / 6 * total]
    return ca.Function("interval", [x, later, controls, h], results)


def solve_with_opti(plant: Plant, seconds: float) -> tuple[float | None, int]:
    """From symbols to the objective, or to None after so many seconds; and the iterations."""
    opti, count, interval = ca.Opti(), plant.intervals, _interval(plant)
    shares = np.array(RADAU if plant.method == "radau" else [1.0])
    tau = np.append(0, np.arange(count)[:, None] + shares) / count
    (states, controls), objective, last = map(ca.DM, plant.sizes), 0, None
    for a, b in pairwise(plant.waypoints()):
        x = states * opti.variable(a.size, tau.size)
        u = controls * opti.variable(plant.idle.size, tau.size - 1)
        opti.set_initial(x, np.outer(a, 1 - tau) + np.outer(b, tau))
        opti.set_initial(u, np.tile(plant.idle[:, None], tau.size - 1))
        duration = plant.horizon
        if not plant.cost:
            duration = opti.variable()
            opti.set_initial(duration, plant.horizon)
            opti.subject_to(duration >= 0)
        defects, costs = interval.map(count)(
            x[:, : -1 : shares.size], x[:, 1:], u, duration / count
        )
        opti.subject_to(ca.vec(defects / states) == 0)
        for values, limits in ((x, plant.states), (u, plant.controls)):
            if rows := np.flatnonzero(np.isfinite(limits).any(axis=0)).tolist():
                lower, upper = (np.tile(each[rows], values.size2()) for each in limits)
                opti.subject_to(opti.bounded(lower, ca.vec(values[rows, :]), upper))
        opti.subject_to(x[:, 0] == (plant.start if last is None else last))
        if last is not None:
            opti.subject_to(ca.sumsqr(last[:3] - a[:3]) <= RADIUS**2)
        objective, last = objective + (ca.sum2(costs) if plant.cost else duration), x[:, -1]
    if rows := np.flatnonzero(~np.isnan(plant.end)).tolist():
        opti.subject_to(last[rows] == plant.end[rows])
    opti.minimize(objective)
    options = {"print_time": False, "detect_simple_bounds": True}
    opti.solver("ipopt", options, {**IPOPT, "max_wall_time": seconds})
    solution = opti.solve_limited()
    stats = solution.stats()
    return float(solution.value(objective)) if stats["success"] else None, stats["iter_count"]
