"""Derive a convex problem from the solution that it is to have.

With time s in [0, 1], states x, controls u, a static variable v and a discount rate r, it is

    minimise    the integral of exp(-r s) L,    L = C(x, u, v) + a(s) . x + b(s) . u,
    subject to  x' = f = A x + B u + E (v - v*) + d(s),
                lower <= u <= upper(s, x, v),   x[0] <= ceiling(s),

where C is convex and `upper` concave. Let p and m be the costates and the multipliers of the limits
g <= 0 in current value, that is, over exp(-r s). With H = L + p . f + m . g, Pontryagin asks for

    x' = f,     p' = r p - H_x,     H_u = 0,     m >= 0,     m g = 0.

We choose a plan for x, p, u and m, and solve the first three for d, a and b. They are sufficient
(Mangasarian): the plan minimises the Lagrangian, which is convex. And every optimum minimises that
same Lagrangian, so it has the same controls: it is strictly convex in them or, if they are
bang-bang, has a slope that vanishes at isolated times only.

In a "closed-form" problem the plan is the solution. Then d, a and b have a kink or a step at every
junction of arcs, which tells a solver where to look. A "hidden" problem gives no hint. Its plan
is smooth, and knows nothing of the controls' limits or of narrow features, which are added
afterwards. The solution keeps to the plan on an anchor only: the arc on the state's limit, or else
the final time. From there `extremal` integrates the conditions above outwards.
"""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.random import Generator

import ocp
from benchmarks.manufactured import shapes
from benchmarks.manufactured.recipe import Recipe
from benchmarks.manufactured.shapes import Feature, log_uniform, signed, wave, waves

LEAST_WEIGHT = 1e-8
# The error of a discretisation changes with a free final time, and must stay below its weight.
LEAST_WEIGHT_OF_A_FREE_TIME = 1e-4


class Control(NamedTuple):
    """A control's limits, its convex cost, and its values in the plan and at the optimum."""

    lower: float
    upper: ca.SX
    cost: ca.SX
    price: ca.SX  # b + B' p along the plan
    planned: ca.SX
    optimal: ca.SX  # the minimiser of H, given s, x and p
    multiplier: ca.SX  # of the upper limit, likewise
    switches: list[ca.SX]  # each is positive where it rests on one limit, the upper first


@dataclass(frozen=True)
class Model:
    """A problem less its ends. The expressions are in the symbols s, x, p, u and v."""

    recipe: Recipe
    s: ca.SX
    x: ca.SX
    p: ca.SX
    u: ca.SX
    v: ca.SX
    variable: float  # v*
    discount: float
    rate: ca.SX
    terms: ca.SX  # of L
    controls: list[Control]
    ceiling: ca.SX
    plan: ca.SX  # x above p, as functions of s
    anchor: tuple[float, float]
    arc: tuple[float, float]  # on the ceiling, if there is one
    atom: float  # the point mass of the ceiling's multiplier at each end of its arc
    marks: np.ndarray  # the times of steps, and times within pulses
    latest: float  # the upper limit of a free final time

    @property
    def weight(self) -> ca.SX:
        return ocp.exp(-self.discount * self.s)

    @property
    def hamiltonian(self) -> ca.SX:
        return ca.sum1(self.terms) + ocp.dot(self.p, self.rate)

    def gradient(self, z: ca.SX) -> ca.SX:
        """H_x or H_v, off the ceiling."""
        limits = sum(each.multiplier * ca.gradient(each.upper, z) for each in self.controls)
        return ca.gradient(self.hamiltonian, z) - limits


def derive_model(recipe: Recipe, rng: Generator) -> Model:
    n, hidden = recipe.states, "hidden" in recipe
    s, v, x, p = ca.SX.sym("s"), ca.SX.sym("v"), ca.SX.sym("x", n), ca.SX.sym("p", n)
    u = ca.SX.sym("u", len(recipe.controls))
    variable = rng.uniform(0.5, 1.5)
    shift = v - variable if "variable" in recipe else ca.SX(0)
    least = LEAST_WEIGHT_OF_A_FREE_TIME if "free-time" in recipe else LEAST_WEIGHT
    discount = -np.log(log_uniform(rng, least, 1e-2)) if "discount" in recipe else 0.0
    speed = log_uniform(rng, 20, 500) if "stiff" in recipe else 1.0
    A, B = (speed * each for each in _matrices(recipe, rng))

    X, P = waves(rng, s, n), waves(rng, s, n) / speed
    if "stiff" in recipe:
        X += signed(rng, 0.5, 1, n) * ocp.exp(-speed * s)  # a boundary layer
    start = rng.uniform(0.3, 0.55)
    arc = start, start + rng.uniform(0.1, 0.3)
    wishes = [rng.uniform(1.2, 1.8) * wave(rng, s) for _ in recipe.controls]
    features = _features(recipe, rng, s, wishes[0])
    rises, window = {"dynamics": ca.SX(n, 1), "cost": ca.SX(n, 1)}, ca.SX(0)
    for place, feature in features:
        if place == "limit":
            window += rng.choice([-0.5, 1, 3]) * feature.height(s)
        else:
            rises[place][rng.integers(n)] += signed(rng, 0.3, 1) * feature.rise(s)
    if not hidden:
        X, P = X + rises["dynamics"], P + rises["cost"] / speed
    ceiling, pressure = ca.SX(ocp.inf), ca.SX(0)
    if recipe.order:
        ceiling, gap, pressure = _ceiling(recipe, rng, s, arc)
        X[0] = ceiling - gap

    def planned(e):
        return ca.substitute(ca.SX(e), ocp.vertcat(x, p, v), ocp.vertcat(X, P, variable))

    controls = []
    for j, wish in enumerate(wishes):
        upper = _upper(recipe.controls[j], rng, s, x, shift, window)
        deviation = ocp.dot(B[:, j], p - P)
        controls.append(_control(recipe, j, rng, u[j], wish, deviation, upper, planned(upper)))
    U = ocp.vertcat(*(each.planned for each in controls))
    state_costs = _state_costs(recipe, rng, x)
    limits = ca.SX(n, 1)  # g_x' m
    limits[0] = pressure
    if not hidden:
        limits -= planned(sum(c.multiplier * ca.gradient(c.upper, x) for c in controls))

    d = ca.jacobian(X, s) - A @ X - B @ U
    a = discount * P - ca.jacobian(P, s) - A.T @ P - limits
    a -= planned(ca.gradient(ca.sum1(state_costs), x))
    b = ocp.vertcat(*(each.price for each in controls)) - B.T @ P
    if hidden:
        d, a = d + ca.jacobian(rises["dynamics"], s), a + ca.jacobian(rises["cost"], s)
    terms = ocp.vertcat(state_costs, *(each.cost for each in controls), a * x, b * u, shift**2)
    rate = A @ x + B @ u + rng.normal(size=n) * shift + d

    return Model(
        *(recipe, s, x, p, u, v, variable, discount, rate, terms, controls, ceiling),
        plan=ocp.vertcat(X, P),
        anchor=(0.0, ocp.inf) if not hidden else arc if recipe.order else (1.0, 1.0),
        arc=arc,
        atom=rng.uniform(1, 3) if hidden and recipe.order == 2 else 0.0,
        marks=np.concatenate([arc, *(feature.marks for _, feature in features)]),
        latest=1 + rng.uniform(0.2, 1) * 4 / max(4, discount) * ("free-time" in recipe),
    )


def _matrices(recipe: Recipe, rng: Generator) -> tuple[ca.DM, ca.DM]:
    """A and B: a chain of integrators, with random couplings."""
    n = recipe.states
    A = rng.normal(0, 0.7, (n, n)) * (rng.random((n, n)) < 0.6) + 2.5 * np.eye(n, k=1)
    B = signed(rng, 0.7, 1.5, (n, len(recipe.controls)))
    if recipe.order == 2:
        B[0] = 0  # so that a control first appears in the second derivative of x[0]
    if "stiff" in recipe:
        A = (A - A.T) / 4 - np.diag(rng.uniform(0.3, 1, n))
    elif "oscillator" in recipe:
        A[:2, :2] = log_uniform(rng, 15, 100) * np.array([[0, 1], [-1, 0]])
    return ca.DM(A), ca.DM(B)


def _features(recipe: Recipe, rng: Generator, s: ca.SX, wish: ca.SX) -> list[tuple[str, Feature]]:
    """The narrow features, each with its place."""
    features = []
    for shape, place in recipe.features:
        centre, widest = rng.uniform(0.1, 0.9), 0.05 if shape == "pulse" else 0.15
        if place == "limit":  # it matters only where the control presses on the limit
            times = rng.uniform(0.1, 0.9, 8)
            centre = times[np.argmax(ca.Function("wish", [s], [wish])(times[None]).full())]
        elif recipe.order and "hidden" in recipe:  # the anchor must not feel it
            centre, widest = rng.uniform(0.05, 0.2), 0.03
        features.append((place, shapes.draw_feature(rng, shape, centre, widest)))
    return features


def _ceiling(recipe: Recipe, rng: Generator, s: ca.SX, arc: tuple[float, float]):
    """The limit on x[0], the plan's distance from it, and the plan's multiplier."""
    ceiling = rng.uniform(0.3, 1) + rng.choice([0, 0.3]) * wave(rng, s)
    pressure = rng.uniform(2, 6) * (1 + 0.5 * wave(rng, s))
    if "hidden" in recipe:
        return ceiling, 0, pressure
    away = ocp.maximum(arc[0] - s, 0) + ocp.maximum(s - arc[1], 0)
    gap = ocp.tanh((rng.uniform(2, 4) * away) ** (recipe.order + 1))
    return ceiling, gap, ocp.where(s < arc[0], 0, ocp.where(s < arc[1], pressure, 0))


def _upper(kind: str, rng: Generator, s: ca.SX, x: ca.SX, shift: ca.SX, window: ca.SX) -> ca.SX:
    """A control's upper limit, concave in the states and the variable."""
    if kind in ("free", "unused"):
        return ca.SX(ocp.inf)
    level = ca.SX(rng.uniform(0.4, 0.9))
    if kind == "saturating":
        return level
    level += rng.choice([0, 0.25]) * wave(rng, s) + window + 0.3 * shift
    if kind == "moving-limit":
        return level if ca.depends_on(level, s) else level + 0.3 * (s - 0.5)
    z = x[int(rng.integers(x.numel()))]
    return level + signed(rng, 0.1, 0.3) * z - rng.choice([0, 0.1]) * z**2


def _control(recipe, j, rng, u, wish, deviation, upper, planned_upper) -> Control:
    """Price a control so that, along the plan and without limits, it would follow `wish`.

    H_u is the slope of its cost plus `price + deviation`, where `deviation` is B' times the
    costates' departure from the plan. A bang-bang control has no such cost, and takes its upper
    limit where the wish is positive.
    """
    kind, hidden, zero = recipe.controls[j], "hidden" in recipe, ca.SX(0)
    if kind == "unused":
        return Control(0.0, upper, zero, ca.SX(log_uniform(rng, 1e4, 1e10)), zero, zero, zero, [])
    lower = -ocp.inf if kind == "free" else -rng.uniform(0.4, 1)
    if recipe.linear[j]:
        push = wish - deviation
        planned = zero if hidden else ocp.where(wish > 0, planned_upper, lower)
        optimal = ocp.where(push > 0, upper, lower)
        return Control(lower, upper, zero, -wish, planned, optimal, ocp.maximum(push, 0), [push])
    penalty, weight = _penalty(recipe), rng.uniform(0.4, 1.5)
    cost, price = weight * penalty.value(u), -weight * penalty.slope(wish)
    free = penalty.inverse(-(price + deviation) / weight)
    if kind == "free":
        return Control(lower, upper, cost, price, wish, free, zero, [])
    planned = wish if hidden else ocp.maximum(lower, ocp.minimum(wish, planned_upper))
    optimal = ocp.maximum(lower, ocp.minimum(free, upper))
    multiplier = ocp.maximum(-weight * penalty.slope(upper) - price - deviation, 0)
    switches = [free - upper, lower - free]
    return Control(lower, upper, cost, price, planned, optimal, multiplier, switches)


def _penalty(recipe: Recipe) -> shapes.Penalty:
    if "exponential" in recipe:
        return shapes.EXPONENTIAL
    return shapes.QUARTIC if "non-quadratic" in recipe else shapes.QUADRATIC


def _state_costs(recipe: Recipe, rng: Generator, x: ca.SX) -> ca.SX:
    if "linear-in-states" in recipe:
        return ca.SX(0)
    n = x.numel()
    soft = "non-quadratic" in recipe and rng.random() < 0.5
    value = shapes.soft_absolute if soft else _penalty(recipe).value
    heaviest = 2 if "hidden" in recipe else 30  # the integration grows as exp(sqrt(weight))
    weights = np.array([log_uniform(rng, 0.1, heaviest) for _ in range(n)])
    return weights * value(x - rng.uniform(-0.5, 0.5, n))
