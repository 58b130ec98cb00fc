"""State a manufactured problem in a user's units, and judge an answer to it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from numpy.random import Generator

import ocp
from benchmarks.manufactured.ends import Ends
from benchmarks.manufactured.extremal import Extremal
from benchmarks.manufactured.recipe import Recipe, pick
from benchmarks.manufactured.shapes import log_uniform, signed

# The promise, in multiples of `accuracy`: of the objective's magnitude, and of each range.
OBJECTIVE_ALLOWANCE = 3
PATH_ALLOWANCE = 100

# The odds of each accuracy. RK4 holds its controls constant, so its objective is of second order.
ACCURACIES = {
    "radau": {1e-3: 1, 1e-4: 1, 1e-5: 1, 1e-6: 12, 1e-7: 2, 1e-8: 2},
    "hermite-simpson": {1e-4: 1, 1e-5: 1, 1e-6: 2, 1e-7: 0.5},
    "trapezoidal": {1e-3: 1, 1e-4: 2, 1e-5: 1},
    "rk4": {1e-3: 1, 1e-4: 1},
}


@dataclass(frozen=True)
class Unit:
    """The user's value of a quantity is origin + size * the model's. It has these loose bounds."""

    size: float = 1.0
    origin: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf

    def outer(self, value):
        return self.origin + self.size * value

    def inner(self, value):
        return (value - self.origin) / self.size

    def bounds(self, lower: float = -np.inf, upper: float = np.inf) -> tuple:
        """The loose bounds, tightened to some of the model's, as a user would give them."""
        pair = max(lower, self.lower), min(upper, self.upper)
        return tuple(self.outer(each) if np.isfinite(each) else None for each in pair)


@dataclass(frozen=True)
class Case:
    """A problem with its exact answer.

    The states are named x0, x1, ..., the controls u0 and u1, the static variable v, and the phases,
    if there are several, p0, p1 and p2. `options` holds `method` and `accuracy`, for `solve`.
    """

    tags: tuple[str, ...]
    options: dict[str, Any]
    extremal: Extremal
    ends: Ends
    edges: list[float]  # of the phases, in the model's time
    time: Unit
    states: list[list[Unit]]  # for each phase
    controls: list[Unit]
    variable: Unit
    cost: Unit  # its size is negative in a maximisation

    @property
    def objective(self) -> float:
        return self.cost.outer(self.ends.objective)

    def exact(self, t: np.ndarray, phase: int = 0) -> dict[str, np.ndarray]:
        """The optimal states and controls of a phase at some times, by name."""
        m = self.extremal.model
        inner = np.clip(self.time.inner(t), 0, np.inf if "free-time" in m.recipe else 1)
        values = self.extremal.along(ocp.vertcat(m.x, m.u))(inner)
        names = [f"{z}{i}" for z, each in (("x", m.x), ("u", m.u)) for i in range(each.numel())]
        rows = zip(names, self.states[phase] + self.controls, values, strict=True)
        return {name: unit.outer(row) for name, unit, row in rows}

    def problem(self) -> ocp.Problem:
        """A new problem, with no guesses and no scales."""
        m, times = self.extremal.model, [self.time.outer(each) for each in self.edges]
        if "free-time" in m.recipe:
            earliest = self.edges[-2] + 0.4 * (1 - self.edges[-2])
            times[-1] = ocp.free(self.time.outer(earliest), self.time.outer(m.latest))
        if len(times) == 2:
            problem = ocp.Problem(t0=times[0], tf=times[1])
            phases = [problem]
        else:
            problem = ocp.Problem()
            phases = [
                problem.phase(f"p{k}", t0=None if k else times[0], tf=tf)
                for k, tf in enumerate(times[1:])
            ]
        v = m.variable
        if "variable" in m.recipe:
            v = self.variable.inner(problem.variable("v", bounds=self.variable.bounds()))
        cost = sum(self._declare(phase, k, v) for k, phase in enumerate(phases))
        for k, (before, after) in enumerate(pairwise(self.states)):
            jumps = {f"x{i}": after[i].origin - before[i].origin for i in range(len(after))}
            problem.link(phases[k], phases[k + 1], jumps=jumps)
        (problem.minimize if self.cost.size > 0 else problem.maximize)(self.cost.origin + cost)
        return problem

    def _declare(self, phase: Any, k: int, v: Any) -> ca.SX:
        """Declare the k-th phase, and return its part of the objective."""
        m, ends, units = self.extremal.model, self.ends, self.states[k]
        first, last = k == 0, k == len(self.states) - 1
        ceilings = [m.ceiling] + [ca.SX(ocp.inf)] * (len(units) - 1)
        x, u, limits, targets = [], [], [], []

        def bounds(name: str, unit: Unit, lower: float, upper: ca.SX) -> tuple:
            if upper.is_constant():
                return unit.bounds(lower, float(upper))
            limits.append((name, unit.outer(upper)))
            return unit.bounds(lower)

        for i, unit in enumerate(units):
            name, given = f"x{i}", {}
            if first and i in ends.fixed_initial:
                given["initial"] = unit.outer(ends.start[i])
            if last and i in ends.fixed_final:
                if ends.target[i].is_constant():
                    given["final"] = unit.outer(float(ends.target[i]))
                else:
                    targets.append((name, unit.outer(ends.target[i])))
            given["bounds"] = bounds(name, unit, -np.inf, ceilings[i])
            x.append(unit.inner(phase.state(name, **given)))
        for j, (unit, control) in enumerate(zip(self.controls, m.controls, strict=True)):
            pair = bounds(f"u{j}", unit, control.lower, control.upper)
            u.append(unit.inner(phase.control(f"u{j}", bounds=pair)))

        def stated(expression: ca.SX) -> ca.SX:
            ours = ocp.vertcat(self.time.inner(phase.t), *x, *u, v)
            return ca.substitute(ca.densify(expression), ocp.vertcat(m.s, m.x, m.u, m.v), ours)

        rate = stated(m.rate * ca.DM([unit.size / self.time.size for unit in units]))
        phase.dynamics({f"x{i}": rate[i] for i in range(len(units))})
        for name, limit in limits:
            phase.subject_to(phase[name] <= stated(limit))
        for name, target in targets:
            phase.subject_to(phase.final(phase[name]) == phase.final(stated(target)))
        cost = phase.integral(stated(self.cost.size / self.time.size * ends.running_cost))
        if first:
            cost += phase.initial(stated(self.cost.size * ends.initial_cost))
        if last:
            cost += phase.final(stated(self.cost.size * ends.final_cost))
        return cost

    def misses(self, solution: ocp.Solution) -> dict[str, float]:
        """Each quantity's error, as a multiple of what is allowed after a success.

        States are compared at the nodes, midway between them, and on a grid that resolves every
        narrow feature. The range of a time is the horizon, and that of a variable its magnitude.
        """
        m, grid = self.extremal.model, self.extremal.grid
        errors = {"tf": abs(self.time.inner(solution.tf) - 1)}
        if "variable" in m.recipe:
            errors["v"] = abs(float(solution["v"]) / self.variable.outer(m.variable) - 1)
        gaps, values = {}, {}
        for k in range(len(self.states)):
            part = solution.phase(f"p{k}") if len(self.states) > 1 else solution
            nodes = part.t
            t = np.concatenate([nodes, (nodes[1:] + nodes[:-1]) / 2, self.time.outer(grid)])
            t = t[(part.t0 <= t) & (t <= part.tf)]
            exact = self.exact(t, k)
            whole = self.exact(self.time.outer(np.clip(grid, *self.edges[k : k + 2])), k)
            for name in (f"x{i}" for i in range(m.x.numel())):
                gaps.setdefault(name, []).extend(part(name, t) - exact[name])
                values.setdefault(name, []).extend(whole[name])
        errors |= {name: np.abs(gaps[name]).max() / np.ptp(values[name]) for name in gaps}
        misses = {"objective": abs(solution.objective / self.objective - 1) / OBJECTIVE_ALLOWANCE}
        misses |= {name: error / PATH_ALLOWANCE for name, error in errors.items()}
        accuracy = self.options["accuracy"]
        return {name: np.inf if np.isnan(e) else float(e / accuracy) for name, e in misses.items()}


def draw_case(recipe: Recipe, extremal: Extremal, ends: Ends, rng: Generator) -> Case:
    """Choose the method, the phases, and the units, origins and loose bounds."""
    method = pick(rng, {"radau": 7, "hermite-simpson": 1.2, "trapezoidal": 1, "rk4": 0.8})
    if "free-time" in recipe and "discount" in recipe:
        method = "radau"  # a low order cannot resolve a time that weighs so little
    accuracy = pick(rng, ACCURACIES[method])
    if method == "rk4" and recipe.controls[0].endswith("limit"):
        accuracy = 1e-3  # a constant control follows a moving limit to first order only
    count = pick(rng, {1: 6, 2: 2.5, 3: 1.5})
    edges = [0.0, *((np.arange(1, count) + rng.uniform(-0.35, 0.35, count - 1)) / count), 1.0]
    chances = {
        "units": 0.65,
        "origins": 0.3 * ("exponential" not in recipe),  # which would overflow at a guess of zero
        "time-origin": 0.2,
        "cost-origin": 0.1,
        "loose-bounds": 0.35,
        "maximise": 0.4,
        "link-jumps": 0.3 * (count > 1),
    }
    tags = {name for name, chance in chances.items() if rng.random() < chance}
    farthest = min(1e6, 1e10 * accuracy)  # rounding an origin costs 1e-6 of the accuracy at most

    def draw(decades: float, shifted: bool, loose: bool = False) -> Unit:
        size = 10 ** rng.uniform(-decades, decades) if "units" in tags else 1.0
        origin = size * rng.choice([-1, 1]) * log_uniform(rng, 3, farthest) * shifted
        lower, upper = (
            log_uniform(rng, 1e2, 1e12) if loose and rng.random() < 0.75 else np.inf for _ in "lu"
        )
        return Unit(size, float(origin), -lower, upper)

    shifted, loose = "origins" in tags, "loose-bounds" in tags
    states = [[draw(6, shifted and rng.random() < 0.7, loose) for _ in range(recipe.states)]]
    for _ in range(count - 1):
        jump = "link-jumps" in tags
        states.append(
            [
                Unit(z.size, z.outer(jump * signed(rng, 0.2, 1)), z.lower, z.upper)
                for z in states[-1]
            ]
        )
    # An unused control keeps its origin, or its price would magnify the rounding of it.
    controls = [draw(6, shifted and kind != "unused", loose) for kind in recipe.controls]
    variable, time = draw(6, False, loose), draw(8, "time-origin" in tags)
    if loose and rng.random() < 0.5:
        variable = Unit(variable.size, 0.0, 0.0, variable.upper)
    size = draw(9, False).size * (-1 if "maximise" in tags else 1)
    cost = Unit(size, size * ends.objective * log_uniform(rng, 3, 1e6) * ("cost-origin" in tags))

    tags |= recipe.tags | {method, f"{count}-phase", f"accuracy-{accuracy:.0e}".replace("-0", "-")}
    tags |= {"free-start"} if len(ends.fixed_initial) < recipe.states else set()
    tags |= {"fixed-end"} if ends.fixed_final else set()
    options = {"method": method, "accuracy": accuracy}
    return Case(
        tuple(sorted(tags)), options, extremal, ends, edges, time, states, controls, variable, cost
    )
