"""The manufactured answers are optimal for the problems as they are stated. No solver is used.

A recorder stands in for `ocp.Problem`, so the conditions are checked on the very expressions and
numbers that a solver would be given.
"""

from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import nnls

import ocp
from benchmarks.manufactured import __main__ as runner
from benchmarks.manufactured import generate
from benchmarks.manufactured.extremal import quadrature
from benchmarks.manufactured.processes import each_in_a_process

SEEDS = range(24)


class Recorder:
    """The modelling calls of a problem or a phase. Inequalities are kept as g <= 0."""

    def __init__(self, t0=None, tf=None):
        self.t, self.t0, self.tf = ca.SX.sym("t"), t0, tf
        self.states, self.controls, self.v = {}, {}, ca.SX.sym("v")
        self.fixed, self.limits, self.targets, self.phases, self.jumps = ({}, {}), [], [], [], []
        self.costs = {"integral": ca.SX(0), "initial": ca.SX(0), "final": ca.SX(0)}

    def __getitem__(self, name):
        return (self.states | self.controls)[name]

    def phase(self, name, t0, tf):
        self.phases.append(Recorder(self.phases[-1].tf if self.phases else t0, tf))
        self.phases[-1].v = self.v
        return self.phases[-1]

    def _bounded(self, z, bounds):
        self.limits += [k * (z - b) for k, b in zip((-1, 1), bounds, strict=True) if b is not None]
        return z

    def state(self, name, bounds, initial=None, final=None):
        self.fixed[0][name], self.fixed[1][name] = initial, final
        return self._bounded(self.states.setdefault(name, ca.SX.sym(name)), bounds)

    def control(self, name, bounds):
        return self._bounded(self.controls.setdefault(name, ca.SX.sym(name)), bounds)

    def variable(self, name, bounds):
        return self._bounded(self.v, bounds)

    def dynamics(self, rates):
        self.rate = ca.vertcat(*(rates[name] for name in self.states))

    def subject_to(self, relation):
        left, right = relation.dep(0), relation.dep(1)
        (self.targets if relation.is_op(ca.OP_EQ) else self.limits).append(left - right)

    def link(self, a, b, jumps):
        self.jumps.append(list(jumps.values()))

    def integral(self, e):
        self.costs["integral"] = e
        return 0

    def initial(self, e):
        self.costs["initial"] = e
        return 0

    def final(self, e):
        self.costs["final"] = e  # the cost is the last to be given
        return e

    def minimize(self, objective, sign=1):
        self.sign, self.objective = sign, ca.SX(objective)  # which holds the final cost

    def maximize(self, objective):
        self.minimize(objective, -1)


class Stated:
    """One phase of a stated problem, evaluated on the exact answer. It is minimised.

    Times are given as shares s of the horizon.
    """

    def __init__(self, case, problem, k):
        self.case, self.k, self.phase = case, k, (problem.phases or [problem])[k]
        self.x, self.u = (ca.vertcat(*z.values()) for z in (self.phase.states, self.phase.controls))
        self.costate = ca.SX.sym("costate", self.x.numel())
        self.running = problem.sign * self.phase.costs["integral"]
        self.hamiltonian = self.running + ca.dot(self.costate, self.phase.rate)
        self.limits = ca.vertcat(ca.SX(0, 1), *self.phase.limits)
        self.sizes = np.array([each.size for each in case.states[k] + case.controls])
        self.span = case.edges[k : k + 2]
        self.grid = np.unique(np.clip(case.extremal.grid, *self.span))

    def __call__(self, expression, s, shift=0):
        """An expression along the answer, or with the states and controls shifted from it."""
        case, m, s = self.case, self.case.extremal.model, np.atleast_1d(s)
        t = case.time.outer(s)
        z = np.array(list(case.exact(t, self.k).values())) + shift
        costate = case.extremal.along(m.weight * m.p)(s) * abs(case.cost.size)
        symbols = [self.phase.t, ca.vertcat(self.x, self.u), self.costate, self.phase.v]
        values = t[None], z, costate / self.sizes[: len(costate), None]
        function = ca.Function("f", symbols, [expression])
        return function(*values, case.variable.outer(m.variable)).full()

    def integral(self, expression):
        return self.case.time.size * quadrature(lambda s: self(expression, s), self.grid)

    def stationarity(self, s):
        """The least residual of the costates' and controls' equations over multipliers m >= 0 of
        the active limits, relative to the weight of the cost; and H_v + m g_v for those."""
        case, z, n, h = self.case, ca.vertcat(self.x, self.u), self.x.numel(), 1e-6
        unit = abs(case.cost.size) / case.time.size * np.exp(-case.extremal.model.discount * s)
        before, after = (self(self.costate, s + side * h) for side in (-1, 1))
        slopes = self(ca.gradient(self.hamiltonian, z), s)
        slopes[:n] += (after - before) / (2 * h * case.time.size)
        slopes *= self.sizes[:, None] / unit
        normals = self(ca.vec(ca.jacobian(self.limits, z)), s).reshape(z.numel(), -1, len(s))
        normals *= self.sizes[:, None, None]
        lengths = np.linalg.norm(normals, axis=0)
        active = self(self.limits, s) > -1e-9 * lengths
        residuals, multipliers = np.linalg.norm(slopes, axis=0), np.zeros(active.shape)
        for i in np.flatnonzero(active.any(axis=0)):
            rows = active[:, i]
            found, residuals[i] = nnls(normals[:, rows, i] / lengths[rows, i], -slopes[:, i])
            multipliers[rows, i] = found / lengths[rows, i] * unit[i]
        pull = self(ca.gradient(self.hamiltonian, self.phase.v), s)[0]
        pull += (multipliers * self(ca.jacobian(self.limits, self.phase.v), s)).sum(axis=0)
        return residuals, pull


@cache
def stated(seed):
    case = generate(seed)
    with patch.object(ocp, "Problem", Recorder):
        problem = case.problem()
    return case, problem, [Stated(case, problem, k) for k in range(len(case.states))]


def end_costs(problem, phases):
    return problem.sign * phases[0].phase.costs["initial"], problem.sign * problem.objective


@pytest.mark.parametrize("seed", SEEDS)
def test_the_answer_is_feasible_and_has_the_stated_objective(seed):
    case, problem, phases = stated(seed)
    initial, final = end_costs(problem, phases)
    total = phases[0](initial, 0).item() + phases[-1](final, 1).item()
    for each in phases:
        n = each.x.numel()
        *changes, cost = each.integral(ca.vertcat(each.phase.rate, each.running))
        ends, total = each(each.x, each.span), total + cost
        assert np.all(abs(ends[:, 1] - ends[:, 0] - changes) < 1e-9 * each.sizes[:n])
        inner = (each.grid[1:] + each.grid[:-1]) / 2
        scales = each(abs(ca.jacobian(each.limits, ca.vertcat(each.x, each.u))) @ each.sizes, inner)
        assert np.all(each(each.limits, inner) <= 1e-9 * scales)
        for end in (0, 1):
            for i, value in enumerate(each.phase.fixed[end].values()):
                assert value is None or abs(value - ends[i, end]) < 1e-9 * each.sizes[i]
        for target in each.phase.targets:
            assert (
                abs(each(target, 1))
                < 1e-9 * each(abs(ca.jacobian(target, each.x)), 1) @ (each.sizes[:n])
            )
    for a, b, jumps in zip(phases, phases[1:], problem.jumps, strict=False):
        gap = b(b.x, a.span[1]) - a(a.x, a.span[1])
        assert np.all(abs(gap[:, 0] - jumps) < 1e-9 * a.sizes[: len(jumps)])
    accuracy = case.options["accuracy"]
    assert problem.sign * total == pytest.approx(case.objective, rel=1e-3 * accuracy, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_answer_meets_pontryagins_conditions(seed):
    case, problem, phases = stated(seed)
    unit, costs = abs(case.cost.size), end_costs(problem, phases)
    pull = phases[-1](ca.gradient(costs[1], problem.v), 1).item()
    for each in phases:
        residuals, pulls = each.stationarity((each.grid[1:] + each.grid[:-1]) / 2)
        assert np.sum(residuals > 2e-4) <= 1  # one difference might straddle a junction
        pull += pulls @ np.diff(each.grid) * case.time.size
    assert abs(pull) * case.variable.size < 5e-3 * unit  # the midpoint rule is of first order here
    for end, each in ((0, phases[0]), (1, phases[-1])):
        residuals = each(ca.gradient(costs[end], each.x) + (1 - 2 * end) * each.costate, end)[:, 0]
        weight = np.exp(-case.extremal.model.discount * end)
        for i, value in enumerate(each.phase.fixed[end].values()):
            targeted = end and any(ca.depends_on(z, each.x[i]) for z in each.phase.targets)
            if value is None and not targeted:
                assert abs(residuals[i]) * each.sizes[i] < 1e-8 * unit * weight


@pytest.mark.parametrize("seed", SEEDS)
def test_costates_jump_only_down_at_the_ends_of_an_arc_on_a_states_limit(seed):
    extremal = stated(seed)[0].extremal
    m, s = extremal.model, extremal.marks[1:-1]
    jumps = extremal.along(m.p)(s + 1e-10) - extremal.along(m.p)(s - 1e-10)
    if m.recipe.order:
        jumps[0, np.isin(s, m.arc)] = np.maximum(jumps[0, np.isin(s, m.arc)], 0)
    assert abs(jumps).max() < 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_the_problem_is_convex(seed):
    case, problem, phases = stated(seed)
    rng, each = np.random.default_rng(seed), phases[-1]
    z = ca.vertcat(each.x, each.u, problem.v)
    sizes = np.append(each.sizes, case.variable.size)
    assert ca.is_linear(each.phase.rate, z)
    for e in (each.running, end_costs(problem, phases)[1], *each.phase.limits):
        shift = rng.normal(size=(len(each.sizes), 1)) * each.sizes[:, None]
        hessian = each(ca.hessian(e, z)[0], rng.uniform(*each.span), shift) * np.outer(sizes, sizes)
        assert np.linalg.eigvalsh(hessian)[0] >= -1e-12 * abs(hessian).max()


def test_a_free_final_time_has_no_other_stationary_point():
    """The least cost for a given final time falls until the exact one, and then rises."""
    free = [stated(seed) for seed in SEEDS if "free-time" in stated(seed)[0].tags]
    assert len(free) >= 3
    for case, problem, phases in free:
        each, final = phases[-1], end_costs(problem, phases)[1]
        s = np.linspace(*case.time.inner(np.array([each.phase.tf.lower, each.phase.tf.upper])), 40)
        s = np.append(s, 1)
        costate = each.costate - ca.gradient(final, each.x)  # what is left for moving targets
        slope = each.hamiltonian + ca.gradient(final, each.phase.t)
        for target in each.phase.targets:
            slope += ca.dot(costate, ca.gradient(target, each.x)) * ca.gradient(
                target, each.phase.t
            )
        weight = np.exp(-case.extremal.model.discount * s)
        slopes = each(slope, s)[0] * case.time.size / abs(case.cost.size) / weight
        assert np.all(slopes[:-1] / (s[:-1] - 1) > 0.005)
        assert abs(slopes[-1]) < 1e-7
        assert each.stationarity(s[:-1])[0].max() < 2e-4


def test_the_seeds_cover_the_kinds_of_problem():
    tags = {tag for seed in SEEDS for tag in stated(seed)[0].tags}
    assert tags >= {"hidden", "closed-form", "bang-bang", "saturating", "mixed-limit", "unused"}
    assert tags >= {"state-limit-1", "state-limit-2", "variable", "discount", "maximise", "3-phase"}
    assert tags >= {"units", "origins", "loose-bounds", "pulse-cost", "step-dynamics", "fixed-end"}


def test_a_seed_always_gives_the_same_case():
    first, second = stated(3)[0], generate(3)
    assert (first.tags, first.objective) == (second.tags, second.objective)


def test_quadrature_finds_an_unmarked_jump_and_kink():
    def function(s):
        return np.array([np.where(s < 0.3123, np.exp(s), 0), abs(s - 0.7)])

    assert quadrature(function, [0, 1]) == pytest.approx([np.expm1(0.3123), 0.29], rel=1e-11)


def test_misses_are_multiples_of_the_allowance():
    case = next(c for c, _, _ in map(stated, SEEDS) if "1-phase" in c.tags)
    accuracy, t = case.options["accuracy"], case.time.outer(np.linspace(0, 1, 5))
    spread = np.ptp(case.exact(case.time.outer(case.extremal.grid))["x0"])

    class Answer(SimpleNamespace):
        def __call__(self, name, times):  # right at its nodes, and wrong between them
            wrong = (name == "x0") * ~np.isin(times, t)
            return case.exact(times)[name] + wrong * 500 * accuracy * spread

        def __getitem__(self, name):
            return case.variable.outer(case.extremal.model.variable)

    answer = Answer(t=t, t0=t[0], tf=t[-1], objective=case.objective * (1 + 6 * accuracy))
    misses = case.misses(answer)
    assert (misses.pop("objective"), misses.pop("x0")) == pytest.approx((2, 5), rel=1e-4)
    assert max(misses.values()) < 1e-4


@pytest.mark.parametrize(("miss", "code"), [(0.5, 0), (2.0, 1)])
def test_the_runner_fails_only_on_a_broken_promise(monkeypatch, capsys, miss, code):
    def attempt(seed, time_limit):
        if seed == 1:
            raise ValueError("no good")
        return runner.Outcome(seed, ("tag",), "optimal", True, {"x0": miss}, 5, 21, 0.1)

    monkeypatch.setattr(runner, "attempt", attempt)
    assert runner.main(["--count", "3", "--jobs", "2"]) == code
    printed = capsys.readouterr().out
    assert "fails    1  ValueError: no good" in printed
    assert f"2 of 3 succeeded, and {2 * code} of those broke" in printed


def test_a_process_that_hangs_is_killed():
    def hang(_):
        while True:
            pass

    assert list(each_in_a_process(hang, ["job"], 0.05)) == [("job", "killed")]
