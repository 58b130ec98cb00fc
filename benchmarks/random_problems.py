"""Seeded random control problems, on which the compiled solver is compared with `solve`.

Each family has random coefficients, limits and starts, and is stated in random units, from 1e-3
to 1e3 for each variable and for the cost. No guess or scale is given, but where the model needs
one. The numbers are parameters, so that the problems of one family and mesh share a build.
"""

import warnings
from dataclasses import dataclass
from itertools import count

import numpy as np

import ocp
from benchmarks.speed_models import HOVER, cart_pole, quadrotor

# Method, intervals and substeps: the first two for 200 seeds, and the others for the next 200.
MESHES = (("rk4", 30, 1), ("euler", 45, 1), ("radau", 20, 1), ("rk4", 15, 3))
AGREEMENT = 1e-6, 1e-3  # relative: of the objective, and of each state's range


class Draw:
    """Declares a problem in random units, while a family writes it in natural ones."""

    def __init__(self, seed: int, periods: int | None = None) -> None:
        self.tf, self._periods = None, periods
        self.random, self.p, self._names = np.random.default_rng(seed), ocp.Problem(), count()

    def number(self, low, high, size=None):
        return self.p.parameter(f"c{next(self._names)}", self.random.uniform(low, high, size))

    def _units(self, size):
        values = 10 ** self.random.uniform(-3, 3, size)
        return values, self.p.parameter(f"c{next(self._names)}", values)

    def state(self, centre, spread, final=None, bounds=None, periodic=False):
        """The start is drawn twice: once to compile with, and once to solve from."""
        size, self.p.tf = len(centre), self.tf
        values, self._unit = self._units(size)
        first, second = values * (centre + spread * self.random.uniform(-1, 1, (2, size)))
        start, self.parameters = self.p.parameter("start", first), {"start": second}
        unit = self._unit
        x = self.p.state(
            "x",
            size,
            initial=None if periodic else start,
            final=None if final is None else unit * final,
            bounds=None if bounds is None else [unit * each for each in bounds],
        )
        return x / unit

    def control(self, size, lower, upper, name="u"):
        unit, hold = self._units(size)[1], self._periods and self.tf / self._periods
        return self.p.control(name, size, bounds=(unit * lower, unit * upper), hold=hold) / unit

    def finish(self, rates, running, terminal=0):
        self.p.dynamics(x=self._unit * ocp.vertcat(*rates))
        self.p.minimize(self._units(1)[1] * (self.p.integral(running) + terminal))


def chain(d):
    """Three masses on stiffening springs, with a limit on speed and a terminal cost."""
    d.tf = d.number(2, 4)
    limit = np.array([5, 5, 5, 0, 0, 0]) + np.array([0, 0, 0, 1, 1, 1]) * d.number(0.9, 1.5)
    x = d.state(np.zeros(6), np.repeat([0.3, 0.2], 3), bounds=(-limit, limit))
    u, k = d.control(2, -d.number(0.5, 2), d.number(0.5, 2)), d.number(0.5, 2, 3)
    stretch = ocp.vertcat(x[0], x[1] - x[0], x[2] - x[1])
    pull = k * stretch + d.number(0, 1) * stretch**3
    rates = x[3:], pull[1] - pull[0] + u[0], pull[2] - pull[1], u[1] - pull[2]
    cost = ocp.sumsqr(x) + d.number(0.01, 1) * ocp.sumsqr(u)
    d.finish(rates, cost, d.number(1, 50) * d.p.final(ocp.sumsqr(x)))


def van_der_pol(d):
    """With a nonlinear limit on a state and the control together."""
    d.tf = d.number(3, 6)
    x, u = d.state([0.5, 0.5], 0.5), d.control(1, -d.number(0.6, 1.5), 1)
    d.p.subject_to(u**2 + 0.1 * x[1] ** 2 <= d.number(0.7, 1.5))
    d.finish([x[1], d.number(0.5, 1.5) * (1 - x[0] ** 2) * x[1] - x[0] + u], ocp.sumsqr(x) + u**2)


def balance(d):
    """A pole held upright on a track of limited length."""
    d.tf = d.number(1, 2)
    room = np.array([0, 100, 100, 100]) + np.array([1, 0, 0, 0]) * d.number(0.9, 2)
    x = d.state([0, np.pi, 0, 0], 0.3, bounds=(-room, room))
    force = d.number(8, 20)
    u, error = d.control(1, -force, force), x - np.array([0, np.pi, 0, 0])
    d.finish([cart_pole(x, u)], ocp.dot(d.number(1, 10, 4), error**2) + d.number(0.01, 1) * u**2)


def pendulum(d):
    """Swung up to rest."""
    d.tf, torque = d.number(2, 3), d.number(3, 6)
    x, u = d.state([0, 0], 0.5, final=np.array([np.pi, 0])), d.control(1, -torque, torque)
    d.finish([x[1], u - d.number(1, 3) * ocp.sin(x[0]) - d.number(0, 0.3) * x[1]], u**2)


def car(d):
    """Past a round obstacle, into a disc."""
    d.tf = d.number(4, 6)
    x, u = d.state([0, 0, 0, 1], 0.2), d.control(2, -1.5, 1.5)
    d.p.subject_to((x[0] - 2.5) ** 2 + (x[1] - d.number(0.5, 0.8)) ** 2 >= d.number(0.7, 1) ** 2)
    d.p.subject_to(d.p.final((x[0] - 5) ** 2 + x[1] ** 2) <= d.number(0.05, 0.3) ** 2)
    rates = x[3] * ocp.cos(x[2]), x[3] * ocp.sin(x[2]), x[3] * u[0], u[1]
    d.finish(rates, ocp.sumsqr(u) + 0.1 * x[1] ** 2)


def reactor(d):
    """An exothermic reaction held near a set point, under a softened limit on temperature."""
    d.tf = d.number(1, 2)
    x = d.state([0.5, 0.3], 0.2, bounds=(np.array([0, -1]), np.array([1, 3])))
    u, excess = d.control(1, -2, 2), d.control(1, 0, np.inf, "excess")
    d.p.subject_to(x[1] - excess <= d.number(0.3, 0.6))
    rate = d.number(0.5, 1) * x[0] * ocp.exp(x[1] / (1 + x[1] / 20))
    cost = (x[0] - d.number(0.3, 0.5)) ** 2 + 0.01 * u**2 + d.number(1, 100) * excess
    d.finish([1 - x[0] - rate, 2 * rate - 2 * x[1] + u], cost)


DRAG = ocp.table(np.linspace(-4, 4, 9), [-9, -5.2, -2.3, -0.6, 0, 0.6, 2.3, 5.2, 9], name="drag")


def train(d):
    """Tabulated drag, a slope that changes with time, and a budget of energy."""
    d.tf = d.number(3, 4)
    x, u = d.state([0, 0.5], 0.4), d.control(1, -3, 3)
    d.p.subject_to(d.p.integral(u**2) <= d.number(1, 4))
    rates = x[1], u - d.number(0.2, 1) * DRAG(x[1]) - d.number(0, 0.5) * ocp.sin(2 * d.p.t)
    d.finish(rates, 0.1 * u**2, d.p.final((x[0] - 4) ** 2 + x[1] ** 2))


def sprint(d):
    """To rest at the origin, nearly in least time."""
    d.tf, push = ocp.free(0.1, 20), d.number(0.5, 2)
    x, u = d.state([2, 0], 1, final=np.zeros(2)), d.control(1, -push, push)
    d.finish([x[1], u - d.number(0, 0.5) * x[1] ** 3], d.number(0.01, 0.3) * u**2, d.p.tf)


def cycle(d):
    """A periodic response to a periodic load, with an equation between two controls."""
    d.tf = 2 * np.pi
    x, u = d.state([0, 0], 1, periodic=True), d.control(2, -3, 3)
    d.p.subject_to(d.p.final(x) == d.p.initial(x))
    d.p.subject_to(u[1] + d.number(0, 0.5) * u[1] ** 3 == u[0])
    rates = x[1], u[1] - d.number(1.5, 3) * ocp.tanh(x[0]) - 0.5 * x[1] + ocp.cos(d.p.t)
    d.finish(rates, (x[0] - d.number(-0.5, 0.5)) ** 2 + d.number(0.05, 1) * u[0] ** 2)


def flight(d):
    """A quadrotor, from a disturbed state to rest."""
    d.tf = d.number(1.5, 2.5)
    x = d.state(np.zeros(12), np.repeat([1.5, 0.5, 0.3, 0.5], 3), final=np.zeros(12))
    u = d.control(4, 0, d.number(3.5, 5))
    d.finish([quadrotor(x, u)], ocp.sumsqr(u - HOVER) + d.number(0.01, 0.1) * ocp.sumsqr(x[6:]))


def ignition(d):
    """An exothermic reactor at its unstable point, with a sensor up to 1e6 times quicker."""
    d.tf = d.number(0.8, 1.5)
    x, u = d.state([0.7, 335, 335], np.array([0.15, 10, 10])), d.control(1, 250, 350)
    rate, lag = 7.2e10 * ocp.exp(-8750 / x[1]) * x[0], 10 ** d.number(-7, -2)
    rates = 1 - x[0] - rate, 350 - x[1] + 209 * rate + 2.09 * (u - x[1]), (x[1] - x[2]) / lag
    d.finish(rates, (x[2] - d.number(340, 350)) ** 2 + d.number(0.001, 0.1) * (u - 300) ** 2)


FAMILIES = chain, van_der_pol, balance, pendulum, car, reactor, train, sprint, cycle, flight


@dataclass(frozen=True)
class Case:
    name: str
    problem: ocp.Problem
    mesh: dict
    parameters: dict
    substeps: int
    reference: ocp.Problem  # for `solve`, with the controls held as `compile` holds them


def case(seed: int) -> Case:
    family, is_held = FAMILIES[seed % len(FAMILIES)], seed // 200 % 2
    method, intervals, substeps = MESHES[seed // len(FAMILIES) % 2 + 2 * is_held]
    if is_held and family is sprint:  # `solve` cannot hold a control for a share of a free time
        family, (method, intervals, substeps) = ignition, MESHES[2]
    draws = [Draw(seed), Draw(seed, intervals)][: 1 + is_held]
    for each in draws:
        family(each)
    mesh = {"method": method, "intervals": intervals}
    return Case(family.__name__, draws[0].p, mesh, draws[0].parameters, substeps, draws[-1].p)


def agree(plan: ocp.Solution, reference: ocp.Solution) -> bool:
    gap = abs(plan.objective - reference.objective) / abs(reference.objective)
    states = reference("x", plan.t)
    apart = np.abs(plan["x"] - states).max(axis=0) / np.ptp(states, axis=0)
    return reference.success and gap <= AGREEMENT[0] and apart.max() <= AGREEMENT[1]


def compare(each: Case) -> str:
    """How the compiled solver does by itself: a limit keeps the Python solver from helping."""
    finer = each.mesh | {"intervals": each.mesh["intervals"] * each.substeps}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocp.SolveWarning)
        controller = each.problem.compile(**each.mesh, substeps=each.substeps)
        plan = controller.solve(each.parameters, max_iterations=1000)
        reference = each.reference.solve(parameters=each.parameters, **finer)
        if not plan.success:
            return "reports a failure" if reference.success else "both fail"
        if agree(plan, reference):
            return "agrees"
        again = each.reference.solve(parameters=each.parameters, guess=plan, **finer)
    return "another local optimum" if agree(plan, again) else "wrong"
