"""The plain problem, and the features that are added to it.

A feature has several variants. Each is a function that changes a `Statement`, and they are applied
in the order of this file. To add one, write such a function. If it needs a new operation, give
that to the scopes of both `declare` and `replay`.

Every problem is feasible, since its limits are set by a typical plan. With |u| <= 1 the state x
only rises, so it crosses each level once and cannot slide along it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from benchmarks.combinations.statement import (
    HORIZON,
    STEP,
    Algebraic,
    Control,
    Delay,
    Jump,
    Limit,
    Measured,
    Statement,
    Unknown,
)

Change = Callable[[Statement, Generator], None]


@dataclass(frozen=True)
class Variant:
    """`unless` names the features and the variants that it cannot be combined with."""

    feature: str
    name: str
    apply: Change
    unless: frozenset[str]

    def suits(self, other: "Variant") -> bool:
        pairs = (self, other), (other, self)
        return not any({a.feature, a.name} & b.unless for a, b in pairs)


VARIANTS: dict[str, Variant] = {}


def variant(feature: str, unless: str = "") -> Callable[[Change], Change]:
    def register(apply: Change) -> Change:
        name = apply.__name__
        VARIANTS[name] = Variant(feature, name, apply, frozenset(unless.split()))
        return apply

    return register


def plain(rng: Generator) -> Statement:
    """A cart at x, whose throttle u also drives a temperature v."""
    pull, (decay, effort, care, aim) = rng.choice([-1.0, 1.0]), rng.uniform(0.4, 1.5, 4)
    goal = HORIZON + pull * rng.uniform(0, 1)
    s = Statement(
        initial={"x": 0.0, "v": rng.choice([0.0, -0.3 * pull])},
        rates={
            "x": lambda m: 1 + 0.5 * m.u + 0.2 * m.sin(m.v),
            "v": lambda m: m.u - decay * m.v - 0.2 * m.v**3 + m.load * m.cos(2 * m.x),
        },
        controls={"u": Control(0.1 * pull, rng.choice([0.6, 1.0, np.inf]))},
        parameters={"load": rng.uniform(0.1, 0.4)},
        integrands={"cost": lambda m: effort * m.u**2 + care * (m.v - pull * aim) ** 2},
        costs=[],
        pull=pull,
        origin=rng.choice([0.0, 0.0, 7.0]),
        unit=rng.choice([1.0, 1.0, 0.1, 60.0]),
        weight=rng.choice([1.0, 1.0, -1.0, 1e3]),
    )
    if rng.random() < 0.3:
        s.limits["arrive"] = Limit(lambda m: m.final(lambda m: m.x), along=False, equality=True)
    else:
        s.costs.append(lambda m: (m.final(lambda m: m.x) - goal) ** 2)
    if rng.random() < 0.25:
        s.limits["cap"] = Limit(lambda m: pull * m.v, rng.uniform(0.03, 0.2))
    return s


def add_bill(s: Statement, rng: Generator) -> None:
    """An integral that is no part of the problem, and has jumps of its own."""
    grid, prices = np.append(0, s.times(rng, 3)), rng.uniform(1, 3, 4)
    level = rng.uniform(0.5, 2)
    bills = [
        lambda m: m.x * m.v**2,
        lambda m: m.forecast(grid, prices, "hold") * (1 + m.u**2),
        lambda m: 1 + m.above(m.x, level),
    ]
    s.integrands["bill"] = bills[rng.integers(3)]


def _keep_rising(s: Statement) -> None:
    for each in s.controls.values():
        each.bound = min(each.bound, 1.0)


def _forecast(s: Statement, rng: Generator, kind: str, lower: float, upper: float) -> Callable:
    grid = np.append(0, s.times(rng, rng.integers(3, 8)))
    values = rng.uniform(lower, upper, grid.size)
    return lambda m: m.forecast(grid, values, kind)


# The kind of time


@variant("discrete")
def steps(s, rng):
    s.discrete, s.unit = True, 1 / STEP


@variant("compiled", unless="phases algebraic free_time")
def controller(s, rng):
    s.compiled = {"method": "rk4", "substeps": 1 if s.discrete else int(rng.choice([1, 2]))}


@variant("compiled", unless="phases discrete free_time")
def implicit_controller(s, rng):
    s.compiled = {"method": "radau"}


@variant("free_time", unless="discrete")
def priced_time(s, rng):
    s.ends["tf"] = Unknown(HORIZON, 2.25, 4.5, rng.choice([2.5, 3.0, 3.7]))
    price = rng.uniform(-1, 1)
    s.costs.append(lambda m: price * m.tf + 0.3 * (m.tf - HORIZON) ** 2)


@variant("free_time", unless="discrete")
def hurry(s, rng):
    s.ends["tf"] = Unknown(HORIZON, 2.25, np.inf, rng.choice([None, 3.0, 4.0]))
    s.limits["arrive"] = Limit(lambda m: m.final(lambda m: m.x), along=False, equality=True)
    price = rng.uniform(0.5, 3)
    s.costs.append(lambda m: price * m.tf)


@variant("phases")
def fixed_split(s, rng):
    s.ends["split"], (push, kick) = Unknown(1.5, 1.5, 1.5), rng.uniform(-0.4, 0.4, 2)
    s.add_rate("v", lambda m: push * m.late)
    if rng.random() < 0.5:
        s.jumps.append(Jump("split", "v", lambda m: kick))


@variant("phases", unless="discrete")
def free_split(s, rng):
    s.ends["split"] = Unknown(1.4, 1.1, 1.7, rng.uniform(1.2, 1.6))
    gear = rng.uniform(-0.3, 0.5)
    s.scale_rate("x", lambda m: 1 + gear * m.late)
    s.add_rate("v", lambda m: s.pull * m.late * (m.t - 1.4))


# Measurements


def _measure(s, rng, formula, count, noise):
    times = s.times(rng, count, sampled=True)
    errors = rng.normal(0, noise, times.size)
    errors[rng.integers(times.size)] *= rng.choice([1, np.nan])
    name = f"readings {len(s.measured)}"
    s.measured[name] = Measured(formula, times, errors, rng.choice([None, 2 * noise]))
    s.costs.append(lambda m: m.misfit(name))


def _jump_times(s, rng):
    times = s.times(rng, 3)
    return times[times < s.ends["tf"].lower - STEP / 10]


@variant("jumps", unless="discrete compiled")
def kicks(s, rng):
    for time, size in zip(_jump_times(s, rng), rng.uniform(-1.5, 1.5, 3), strict=False):
        s.jumps.append(Jump(time, "v", lambda m, size=size: size * m.load))


@variant("jumps", unless="discrete compiled fit")
def doses(s, rng):
    s.variables["dose"] = Unknown(0.1, -0.3, 0.3)
    s.jumps += [Jump(time, "v", lambda m: m.dose) for time in _jump_times(s, rng)]
    s.costs.append(lambda m: m.dose**2)


@variant("misfit", unless="hold rate free_time free_split")
def fit(s, rng):
    """Nothing is steered: the throttle follows a known shape, of unknown size."""
    s.controls, s.integrands, s.costs, s.limits = {}, {}, [], {}
    s.variables["drive"] = Unknown(0.6 * s.pull, -1, 1, rng.choice([None, 0.3 * s.pull]))
    s.variables["leak"] = Unknown(0.5, 0, guess=rng.choice([None, 1.0]))
    s.inputs["u"] = lambda m: m.drive * m.cos(m.t)
    s.add_rate("v", lambda m: -m.leak * m.v)
    _measure(s, rng, lambda m: m.v, 10, 0.02)
    if rng.random() < 0.5:
        _measure(s, rng, lambda m: m.x, 5, 0.02)


@variant("misfit")
def tracking(s, rng):
    _measure(s, rng, lambda m: m.v + 0.3 * m.x, 6, 0.3)


@variant("at", unless="fit")
def waypoint(s, rng):
    times = s.times(rng, 1, sampled=True)
    s.limits["waypoint"] = Limit(lambda m: m.at(times, lambda m: m.v), along=False, equality=True)


@variant("at")
def checkpoints(s, rng):
    times = s.times(rng, 3, sampled=True)
    s.limits["checks"] = Limit(lambda m: m.at(times, lambda m: s.pull * m.v), 0.05, along=False)


@variant("at")
def robust_loss(s, rng):
    times, aim = s.times(rng, 4, sampled=True), s.pull * rng.uniform(0.2, 0.6)
    s.costs.append(lambda m: 0.5 * m.total(m.abs(m.at(times, lambda m: m.v) - aim)))


# Controls


@variant("bang", unless="fit compiled")
def linear_cost(s, rng):
    """The Hamiltonian is linear in the throttle, which then goes from bound to bound."""
    _keep_rising(s)
    pace, phase = rng.uniform(1.5, 4), rng.uniform(0, 6)
    s.integrands["cost"] = lambda m: 2 * m.sin(pace * m.t + phase) * m.u - 0.3 * s.pull * m.v + 2


@variant("hold", unless="phases")
def even_periods(s, rng):
    u = s.controls["u"]
    u.period = rng.choice([0.25, 0.5] if s.discrete or s.compiled else [0.25, 0.4, 0.5])
    u.changes = u.period * np.arange(1, 60)


@variant("hold")
def listed_periods(s, rng):
    s.controls["u"].changes = s.times(rng, 6)


def _moves(s, rng):
    """The change of the throttle, which is held from now on if it was not."""
    if s.controls["u"].changes is None:
        even_periods(s, rng)
    before = rng.choice([None, s.controls["u"].typical])
    return lambda m: m.change("u", before)


@variant("change", unless="fit rate phases")
def priced_moves(s, rng):
    move, price, squared = _moves(s, rng), rng.uniform(0.05, 1), rng.random() < 0.5
    s.add_cost(lambda m: price * (3 * move(m) ** 2 if squared else m.abs(move(m))))


@variant("change", unless="fit rate phases")
def limited_moves(s, rng):
    move = _moves(s, rng)
    s.limits["moves"] = Limit(lambda m: m.abs(move(m)), rng.uniform(0.05, 0.2))


@variant("rate", unless="hold")
def smooth_control(s, rng):
    s.controls["u"].continuous, price = True, rng.uniform(0.02, 0.5)
    s.add_cost(lambda m: price * m.rate("u") ** 2)


@variant("rate", unless="hold")
def slew_limit(s, rng):
    s.controls["u"].continuous = True
    s.add_cost(lambda m: 0.01 * m.rate("u") ** 2)
    s.limits["slew"] = Limit(lambda m: m.abs(m.rate("u")), rng.uniform(0.15, 0.6))


@variant("rate")
def state_rate(s, rng):
    s.limits["warming"] = Limit(lambda m: s.pull * m.rate("v"), rng.uniform(0.05, 0.2))


# Algebraic variables


@variant("algebraic")
def position_gauge(s, rng):
    s.algebraics["z"] = Algebraic("x", lambda m, z: m.sinh(z) / 2, lambda m, x: m.asinh(2 * x))
    s.add_rate("v", lambda m: 0.1 * m.z)


@variant("algebraic")
def temperature_gauge(s, rng):
    s.algebraics["z"] = Algebraic("v", lambda m, z: (z - 1) / 3, lambda m, v: 3 * v + 1)
    s.add_rate("x", lambda m: 0.05 * m.cos(m.z))


@variant("algebraic", unless="fit")
def valve(s, rng):
    s.algebraics["z"] = Algebraic("u", lambda m, z: m.sinh(z), lambda m, u: m.asinh(u))
    s.add_rate("v", lambda m: 0.3 * m.z)


# Tables


@variant("tables", unless="fit")
def tariff(s, rng):
    price = _forecast(s, rng, rng.choice(["hold", "linear"]), -0.7, 0.7)
    s.add_cost(lambda m: price(m) * m.u)


@variant("tables")
def weather(s, rng):
    s.add_rate("v", _forecast(s, rng, rng.choice(["hold", "linear"]), -0.5, 0.5))


@variant("tables")
def moving_cap(s, rng):
    cap = _forecast(s, rng, rng.choice(["hold", "linear"]), 0, 0.4)
    s.limits["moving cap"] = Limit(lambda m: s.pull * m.v - cap(m), 0.05)


@variant("tables", unless="fit")
def rationing(s, rng):
    ration = _forecast(s, rng, "hold", 0, 0.6)
    s.limits["ration"] = Limit(lambda m: s.pull * m.u - ration(m), 0.05)


@variant("tables")
def terrain(s, rng):
    grid, slopes = np.linspace(-2, 10, 13), rng.uniform(-0.4, 0.4, 13)
    kind = "cubic" if s.discrete or s.compiled else rng.choice(["cubic", "linear"])
    s.add_rate("v", lambda m: m.table(grid, slopes, kind, m.x))


# Soft limits


@variant("soft")
def soft_cap(s, rng):
    margin, penalty = rng.choice([-0.1, 0.1, 5.0]), rng.choice([0.3, 3.0, 30.0])
    s.limits["soft cap"] = Limit(lambda m: s.pull * m.v, margin, penalty=penalty)


@variant("soft", unless="fit")
def soft_throttle(s, rng):
    s.limits["soft throttle"] = Limit(lambda m: m.abs(m.u), 0.2, penalty=rng.choice([0.2, 2.0]))


@variant("soft")
def soft_end(s, rng):
    margin, penalty = rng.choice([-0.1, 0.0, 5.0]), rng.choice([0.1, 5.0])
    end = Limit(lambda m: m.final(lambda m: s.pull * m.v), margin, along=False, penalty=penalty)
    s.limits["soft end"] = end


# Corners


@variant("corners", unless="fit")
def fuel(s, rng):
    price = rng.uniform(0.2, 1.5)
    s.add_cost(lambda m: price * m.abs(m.u))


@variant("corners")
def excess(s, rng):
    level, price = rng.uniform(0.1, 0.5), rng.uniform(0.3, 2)
    s.add_cost(lambda m: price * m.maximum(s.pull * m.v - level, 0))


@variant("corners")
def diamond(s, rng):
    s.limits["diamond"] = Limit(lambda m: m.abs(m.u) + m.abs(m.v), rng.uniform(0.1, 0.4))


@variant("corners")
def end_miss(s, rng):
    """A convex corner, or a concave one at the start, from which either way is better."""
    price, aim = rng.choice([1.0, -0.3]), rng.choice([s.initial["v"], 0.4 * s.pull])
    s.costs.append(lambda m: price * m.abs(m.final(lambda m: m.v) - aim))


@variant("corners", unless="fit")
def fuel_budget(s, rng):
    s.integrands["fuel"] = lambda m: m.abs(m.u)
    s.limits["budget"] = Limit(lambda m: m.integral("fuel"), rng.uniform(0.2, 0.8), along=False)


# Events


@variant("events")
def shift_change(s, rng):
    (time,), push = s.times(rng, 1), rng.uniform(-0.6, 0.6)
    s.add_rate("v", lambda m: push * m.after(time))


@variant("events", unless="discrete compiled")
def dead_time(s, rng):
    """A variable time, whose guess may lie on a sample or on the start."""
    typical, push = rng.uniform(0.6, 1.8), s.pull * rng.uniform(0.4, 0.8)
    guess = rng.choice([None, 1.0, rng.uniform(0.3, 2), *sorted(s.marks)[1:3]])
    s.variables["delay"] = Unknown(typical, rng.choice([0, -np.inf]), guess=guess)
    s.add_rate("v", lambda m: push * m.above(m.t, m.delay))
    if s.controls:
        s.costs.append(lambda m: (m.delay - typical) ** 2)


@variant("events", unless="discrete compiled")
def gear_change(s, rng):
    _keep_rising(s)
    level, gear = rng.uniform(0.5, 2), rng.choice([-0.3, 0.5])
    s.scale_rate("x", lambda m: 1 + gear * m.above(m.x, level))
    if rng.random() < 0.3:  # a second switch at the same instant
        s.add_rate("v", lambda m: 0.3 * m.above(2 * m.x, 2 * level))


@variant("events", unless="discrete compiled")
def toll(s, rng):
    _keep_rising(s)
    level, price = rng.uniform(0.5, 2), rng.uniform(-1, 1)
    forms = [
        lambda m: m.above(m.x, level),
        lambda m: m.sign(m.x - level) / 2,
        lambda m: m.floor(m.x / (1 + level)),
        lambda m: m.table(level * np.arange(-1, 4), np.array([0, 0, 1, 0.4, 0.7]), "hold", m.x),
    ]
    form = forms[rng.integers(len(forms))]
    s.add_cost(lambda m: price * form(m))


@variant("events", unless="discrete compiled fit")
def slow_zone(s, rng):
    _keep_rising(s)
    centre, width = rng.uniform(0.7, 1.8), rng.choice([0.3, 0.05, 0.001])
    s.limits["zone"] = Limit(lambda m: s.pull * m.u + 2 * m.inside(m.x, centre, width), 0.05)


@variant("events", unless="discrete compiled")
def late_weather(s, rng):
    """A whole table is shifted in time by a variable."""
    grid, values = np.arange(-1.5, 5, 0.75), rng.uniform(-0.4, 0.4, 9)
    kind, typical = rng.choice(["hold", "linear"]), rng.uniform(0.2, 0.8)
    s.variables["shift"] = Unknown(typical, 0, 1, rng.choice([None, 0.5, typical + 0.1]))
    s.add_rate("v", lambda m: m.table(grid, values, kind, m.t - m.shift))
    if s.controls:
        s.costs.append(lambda m: 3 * (m.shift - typical) ** 2)


@variant("events", unless="discrete compiled fit")
def red_light(s, rng):
    _keep_rising(s)
    (time,) = s.times(rng, 1)
    s.limits["light"] = Limit(lambda m: m.x - 9 * m.after(time), rng.uniform(0, 0.1))


# Delays


def _lag(s, rng, name):
    """A number, a parameter or a variable."""
    lag = rng.choice([0.75, 1.0] if s.discrete else [0.75, 1.0, *rng.uniform(0.6, 1.3, 2)])
    kind = "number" if s.discrete else rng.choice(["number", "parameter", "variable"])
    if kind == "parameter":
        s.parameters[name] = lag
    elif kind == "variable":
        s.variables[name] = Unknown(lag, 0.5, 1.5, rng.choice([None, 0.7]))
        if s.controls:
            s.costs.append(lambda m: (getattr(m, name) - lag) ** 2)
    return lambda m: lag if kind == "number" else getattr(m, name)


@variant("delay", unless="phases compiled")
def recycle(s, rng):
    lag, (level, wave, gain) = _lag(s, rng, "loop"), rng.uniform(-0.5, 0.5, 3)
    histories = [lambda m, t: level, lambda m, t: level + wave * m.sin(3 * t)]
    s.delays |= {"v": Delay(lag, histories[rng.integers(2)]), "x": Delay(lag)}
    s.add_rate("v", lambda m: gain * m.delayed("v") + 0.3 * m.sin(m.delayed("x")))


@variant("delay", unless="phases compiled fit")
def long_pipe(s, rng):
    level, bend = rng.uniform(-0.5, 0.5), rng.choice([0, 0.2])
    s.delays["u"] = Delay(_lag(s, rng, "pipe"), lambda m, t: level)
    s.add_rate("v", lambda m: 0.6 * m.delayed("u") + bend * m.sin(2 * m.delayed("u")))
    if rng.random() < 0.5:
        recycle(s, rng)


# Parameters at zero


def _dormant(s, rng):
    """A parameter that is zero when it is declared, or when the problem is solved, or both."""
    s.declared["extra"], s.parameters["extra"] = [(0.0, 0.0), (0.5, 0.0), (0.0, 0.5)][
        rng.integers(3)
    ]


@variant("zero", unless="fit")
def free_fuel(s, rng):
    _dormant(s, rng)
    s.add_cost(lambda m: m.extra * m.abs(m.u - 0.2 * s.pull))


@variant("zero")
def no_wind(s, rng):
    _dormant(s, rng)
    (time,) = s.times(rng, 1)
    s.add_rate("v", lambda m: m.extra * m.after(time) * m.cos(m.x))


@variant("zero", unless="discrete compiled")
def waived_toll(s, rng):
    _dormant(s, rng)
    _keep_rising(s)
    level = rng.uniform(0.5, 2)
    s.add_cost(lambda m: m.extra * m.above(m.x, level))


# Integer controls


def _add_boost(s, rng, values, **rules):
    """A second control, which draws v the way that the objective wants, at a price."""
    s.controls["boost"] = Control(0.0, values=values, **rules)
    push, price, wave = s.pull * rng.uniform(0.3, 0.8), rng.uniform(0.05, 0.3), rng.uniform(0, 0.2)
    s.add_rate("v", lambda m: push * m.boost)
    s.add_cost(lambda m: m.boost**2 * (price + wave * m.sin(3 * m.t)))


@variant("integers", unless="fit compiled")
def few_switches(s, rng):
    _add_boost(s, rng, (0.0, 1.0), max_switches=int(rng.integers(1, 5)))


@variant("integers", unless="fit compiled")
def dwelling(s, rng):
    _add_boost(s, rng, (0.0, 0.6, 1.5), dwell=2 * STEP)


@variant("integers", unless="fit compiled free_split")
def hourly(s, rng):
    changes = np.arange(STEP, 4 * HORIZON, STEP)
    _add_boost(s, rng, (0.0, 1.0, 2.0), changes=changes, period=STEP, dwell=rng.choice([0, 0.5]))
