"""A statement as a user would give it to the toolkit."""

from functools import reduce
from operator import add

import casadi as ca
import numpy as np

import ocp
from benchmarks.combinations.statement import COMPILED_INTERVALS, HORIZON, STEP, Statement, Unknown


def _bounds(lower: float, upper: float) -> tuple[float | None, float | None]:
    return tuple(each if np.isfinite(each) else None for each in (lower, upper))


class Along:
    """The symbols of one phase, and the toolkit's operations."""

    sin, cos, sinh, asinh = map(staticmethod, (ocp.sin, ocp.cos, ocp.sinh, ca.asinh))
    abs, maximum, sign, floor = map(staticmethod, (ocp.abs, ocp.maximum, ocp.sign, ca.floor))

    def __init__(self, s: Statement, phase, late: int, constants: dict) -> None:
        self.s, self.phase, self.late = s, phase, late
        self.t, own = (phase.t - s.origin) / s.unit, {}
        split = s.ends["split"].typical if "split" in s.ends else np.inf
        self.has = lambda times: (times > split) == bool(late)
        for name, value in s.initial.items():
            own[name] = phase.state(name, initial=None if late else value)
        for name, each in s.controls.items():
            hold = each.period and each.period * s.unit
            if each.changes is not None and not hold:
                hold = s.clock(each.changes[self.has(each.changes)])
                hold = hold if hold.size else 2 * HORIZON * s.unit
            given = {"bounds": _bounds(-each.bound, each.bound), "hold": hold}
            if each.values:
                given |= {"values": each.values, "dwell": each.dwell * s.unit}
            own[name] = phase.control(name, max_switches=each.max_switches, **given)
        vars(self).update(constants | own)
        vars(self).update({name: formula(self) for name, formula in s.inputs.items()})
        for name, each in s.algebraics.items():
            z = phase.algebraic(name)
            phase.subject_to(each.forward(self, z) == own[each.of])
            vars(self).update({name: z, each.of: each.forward(self, z)})
        rates = {name: formula(self) / s.unit for name, formula in s.rates.items()}
        if s.discrete:
            phase.next({name: own[name] + rate for name, rate in rates.items()})
        else:
            phase.dynamics(rates)

    def above(self, a, b):
        return ocp.where(a > b, 1, 0)

    def inside(self, a, centre, width):
        return ocp.where(ocp.abs(a - centre) < width, 1, 0)

    def after(self, time):
        return ocp.where(self.phase.t >= self.s.clock(time), 1, 0)

    def table(self, grid, values, kind, a):
        return ocp.table(grid, values, kind)(a)

    def forecast(self, grid, values, kind):
        return ocp.table(self.s.clock(grid), values, kind, outside="hold")(self.phase.t)

    def change(self, name, before):
        return self.phase.change(self.phase[name], before)

    def delayed(self, name):
        delay = self.s.delays[name]
        before = delay.before and delay.before(self, self.t)
        return self.phase.delay(self.phase[name], delay.lag(self) * self.s.unit, before)

    def rate(self, name):
        return self.phase.rate(self.phase[name]) * self.s.unit


class Declared:
    """The problem, and the scope of what is counted once."""

    abs, maximum, total = map(staticmethod, (ocp.abs, ocp.maximum, ca.sum1))

    def __init__(self, s: Statement) -> None:
        self.s, tf = s, self._time(s, s.ends["tf"])
        steps = {"steps": round(HORIZON / STEP)}
        if "split" in s.ends:
            p = ocp.Problem(t0=s.origin, **steps) if s.discrete else ocp.Problem()
            split = self._time(s, s.ends["split"])
            phases = [p.phase("early", t0=s.origin, tf=split), p.phase("late", tf=tf)]
        else:
            phases = [p := ocp.Problem(t0=s.origin, **(steps if s.discrete else {"tf": tf}))]
        constants = {name: p.parameter(name, a) for name, a in (s.parameters | s.declared).items()}
        for name, each in s.variables.items():
            bounds = _bounds(each.lower, each.upper)
            constants[name] = p.variable(name, bounds=bounds, guess=each.guess)
        vars(self).update(constants)
        self.problem, self.tf = p, (phases[-1].tf - s.origin) / s.unit
        self.scopes = [Along(s, each, late, constants) for late, each in enumerate(phases)]
        if len(phases) > 1:
            jumps = {a.state: a.increase(self) for a in s.jumps if a.time == "split"}
            p.link(*phases, jumps=jumps)
        for each in (a for a in s.jumps if a.time != "split"):
            owner = phases[int(len(phases) > 1 and each.time > s.ends["split"].upper)]
            owner.jump(s.clock(each.time), {each.state: each.increase(self)})
        self._limit()
        running = [self.integral("cost")] if "cost" in s.integrands else []
        objective = s.weight * reduce(add, running + [each(self) for each in s.costs])
        (p.minimize if s.weight > 0 else p.maximize)(objective)

    @staticmethod
    def _time(s: Statement, time: Unknown):
        if not time.is_free:
            return s.clock(time.typical)
        lower = -np.inf if time.lower in s.samples else time.lower  # which the sample implies
        guess = None if time.guess is None else s.clock(time.guess)
        return ocp.free(*_bounds(s.clock(lower), s.clock(time.upper)), guess=guess)

    def _limit(self) -> None:
        s = self.s
        for name, each in s.limits.items():
            penalty = each.penalty and abs(s.weight) * each.penalty / (s.unit if each.along else 1)
            places = [(m.phase, m) for m in self.scopes] if each.along else [(self.problem, self)]
            for k, (owner, m) in enumerate(places):
                value = each.formula(m)
                relation = value == each.level if each.equality else value <= each.level
                owner.subject_to(relation, name=name + k * " again", penalty=penalty)

    def at(self, times, formula):
        parts = [(m, self.s.clock(times[m.has(times)])) for m in self.scopes]
        return ca.vertcat(*(m.phase.at(own, formula(m)) for m, own in parts if own.size))

    def final(self, formula):
        return self.scopes[-1].phase.final(formula(self.scopes[-1]))

    def integral(self, name):
        parts = (m.phase.integral(self.s.integrands[name](m)) for m in self.scopes)
        return reduce(add, parts) / self.s.unit

    def misfit(self, name):
        data, total = self.s.measured[name], 0
        for m in self.scopes:
            if np.isfinite(data.values[own := m.has(data.times)]).any():
                times = self.s.clock(data.times[own])
                total += m.phase.misfit(data.formula(m), times, data.values[own], data.sigma)
        return total

    def solve(self, time_limit: float | None = None) -> ocp.Solution:
        parameters = {name: self.s.parameters[name] for name in self.s.declared}
        if not self.s.compiled:
            return self.problem.solve(parameters=parameters, time_limit=time_limit, verbose=False)
        intervals = None if self.s.discrete else COMPILED_INTERVALS
        return self.problem.compile(intervals=intervals, **self.s.compiled).solve(parameters)
