"""Hold a success against the replay of its plan. Each miss is an error over its allowance."""

from collections.abc import Iterator

import numpy as np

import ocp
from benchmarks.combinations.declare import Declared
from benchmarks.combinations.plans import plan_of, switches_of
from benchmarks.combinations.replay import Replay
from benchmarks.combinations.search import Search
from benchmarks.combinations.statement import Statement

# The promise, at the default accuracy. States and limits are of order one.
OPTIMUM, STATES = 3e-6, 1e-4
# The plan is replayed without feedback, so its cost has the states' error at first order.
REPLAYED = 3e-5
# Of the objective's size for a unit of the dial. The promise does not cover derivatives.
SLOPES, TANGENT, COVARIANCE = 3e-3, 3e-2, 1e-2
SECANT, SECONDS = 5e-3, 10.0  # the turn of a dial for a second opinion, and the time for its solve
BRIEF = 1e-3  # of the horizon: the manual lets a limit on a control count less in a shorter piece
# A compiled plan is not refined, and the corners of its costs fall between its stages. So it has
# this many times the allowance for the objective, and that many for the rest.
UNREFINED = 100.0, 10.0

Misses = Iterator[tuple[str, float]]


def misses(declared: Declared, solution) -> dict[str, float]:
    s = declared.s
    search = Search(s, plan_of(s, solution))
    found = {}
    for check in _values, _rules, _optimality, _derivatives, _tangent, _covariance:
        for name, miss in check(declared, solution, search):
            found[name] = np.maximum(miss, found.get(name, -np.inf))
    for name in found if s.compiled and not s.discrete else ():
        found[name] /= UNREFINED[not name.startswith(("objective", "better plan"))]
    return {name: np.inf if np.isnan(a) else float(a) for name, a in found.items()}


def _values(declared: Declared, solution, search: Search) -> Misses:
    s, replay = declared.s, search.replay
    error = solution.objective / s.weight - replay.objective[0]
    yield "objective", abs(error) / (REPLAYED * search.size)
    marks = np.array([t for t in sorted(s.marks) if t <= replay.tf[0]])
    for name in [*s.initial, *(name for name, a in s.algebraics.items() if a.of in s.initial)]:
        times = s.clock(marks)
        errors = solution(name, times) - replay.at(marks, lambda m, a=name: getattr(m, a))[:, 0]
        last = solution(name, solution.tf) - replay.final(lambda m, a=name: getattr(m, a))[0]
        yield f"values of {name}", np.abs([*errors, last]).max() / (3 * STATES)
    for name, each in s.limits.items():
        if not each.penalty:
            excess = replay.excess[name][:, 0]
            if each.along and np.isinf(excess[-1]):  # it is on a control, which may ring briefly
                shares = np.diff(search.moves.plan.edges[:, 0]) / replay.tf[0]
                # The slope of a continuous control is only as accurate as its values over a piece.
                brief = BRIEF * (10 if any(a.continuous for a in s.controls.values()) else 1)
                excess = excess[:-1] * np.minimum(shares / brief, 1) ** 2
            yield f"limit {name}", (np.abs(excess) if each.equality else excess).max() / STATES
    for name, each in s.controls.items():
        yield f"bounds of {name}", (np.abs(solution[name]).max() - each.bound) / STATES
    for name, each in (s.variables | s.ends).items():
        value = search.moves.plan.values[name][0]
        yield f"bounds of {name}", max(each.lower - value, value - each.upper) / STATES
    exact = replay.integral("bill")[0]
    error = solution(declared.integral("bill")) - exact
    yield "integral", abs(error) / (3 * STATES * max(abs(exact), 1))


def _rules(declared: Declared, solution, search: Search) -> Misses:
    plan = search.moves.plan
    edges, split = plan.edges[:, 0], plan.values.get("split", [np.inf])[0]
    for name, each in ((a, b) for a, b in declared.s.controls.items() if b.values):
        u = plan.controls[name][..., 0]
        yield (
            f"values of {name}",
            2.0 * (not np.isin(u, each.values).all() or np.ptp(u, axis=1).any()),
        )
        for k in switches_of(edges, u[:, 0], split):
            yield f"dwell of {name}", (each.dwell - np.diff(edges[k])).max(initial=0) / 1e-6
            yield f"switches of {name}", 2.0 * (k.size > (each.max_switches or np.inf))
        yield "bound", (solution.bound - solution.objective) / declared.s.weight / 1e-12


def _optimality(declared: Declared, solution, search: Search) -> Misses:
    # Twice the promise, which leaves room for the replay's own quadrature.
    allowance = 2 * OPTIMUM * search.size
    gain, move = search.gain(allowance)
    yield f"better plan by {move}" if gain > allowance else "better plan", gain / allowance


def _claims(s: Statement, solution, replay: Replay) -> Iterator[tuple[str, str, float]]:
    """What is read, the dial that it is the objective's derivative by, and its value."""
    for name in s.parameters:
        yield "sensitivity to", name, solution.sensitivity(name).objective
    # Unless the controls are free to jump, a limit that is met at the start may jolt the costate.
    met = any(replay.excess[name][0, 0] > -STATES for name, a in s.limits.items() if a.along)
    bound = s.compiled or any(a.continuous or a.changes is not None for a in s.controls.values())
    if s.discrete or not (met and (bound or not s.controls)):
        yield "costate of", "v", solution.costate("v", solution.t0)
    for name, each in s.limits.items():
        if not each.penalty:
            total = _mass(s, solution, name) if each.along else np.sum(solution.multiplier(name))
            yield "multiplier of", name, -total


def _mass(s: Statement, solution, name: str) -> float:
    total, (nodes, weights) = 0.0, np.polynomial.legendre.leggauss(6)
    for k, phase in enumerate(solution.phases.values()):
        own = name + k * " again"
        if s.discrete:
            total += phase.multiplier(own, phase.t).sum()
            continue
        edges = np.union1d(phase.mesh, phase.t)
        halves = np.diff(edges)[:, None] / 2
        t = edges[:-1, None] + halves * (nodes + 1)
        total += phase.multiplier(own, t.ravel()) @ (halves * weights).ravel()
    return total


def _derivatives(declared: Declared, solution, search: Search) -> Misses:
    for what, dial, claim in _claims(declared.s, solution, search.replay):
        claim /= declared.s.weight
        allowance = SLOPES * (search.size + 3 * abs(claim))
        miss = _outside(claim, search.slopes(dial))
        if not miss <= allowance:  # the search mixes its trials linearly, which a jump can fool
            here, others = search.replay.objective[0], _neighbours(declared.s, dial)
            miss = _outside(claim, [(a.objective[0] - here) / turn for turn, a in others] or np.nan)
        yield f"{what} {dial}", miss / allowance


def _outside(claim: float, ends) -> float:
    return np.max([np.min(ends) - claim, claim - np.max(ends), 0])


def _neighbours(s: Statement, dial: str) -> Iterator[tuple[float, Replay]]:
    """The turn of a dial either way, and the replayed optimum of that problem."""
    for turn in SECANT, -SECANT:
        other = s.turned(dial, turn)
        if (solution := Declared(other).solve(SECONDS)).success:
            yield turn, Replay(other, plan_of(other, solution))


def _tangent(declared: Declared, solution, search: Search) -> Misses:
    """The derivatives by a parameter of the final states, the final time and the variables."""
    s = declared.s
    if not s.checks_tangent or s.compiled:
        return

    def read(replay: Replay) -> np.ndarray:
        last = [replay.final(lambda m, a=name: getattr(m, a)) for name in s.initial]
        return np.array([*last, *(getattr(replay, name) for name in ["tf", *s.variables])])[:, 0]

    try:
        by = solution.sensitivity("load")
        claims = [by[name][-1] for name in s.initial] + [by.tf / s.unit]
    except ocp.ModelError:  # it may say that there is no derivative
        return
    secants = [(read(a) - read(search.replay)) / turn for turn, a in _neighbours(s, "load")]
    claims += [by[name] for name in s.variables]
    for k, name in enumerate([*s.initial, "tf", *s.variables] if len(secants) == 2 else []):
        miss = _outside(claims[k], [each[k] for each in secants])
        yield f"derivative of {name}", miss / (TANGENT * (1 + abs(claims[k])))


def _covariance(declared: Declared, solution, search: Search) -> Misses:
    """Gauss-Newton's, where the objective is nothing but misfits and they are smooth."""
    s, replay = declared.s, search.replay
    if s.controls or not np.isclose(sum(replay.misfit(a)[0] for a in s.measured), search.size):
        return
    if "cost" in s.integrands or len(s.costs) > len(s.measured):
        return
    residuals = np.vstack([replay.residuals(name) for name in s.measured])
    forward, backward = np.stack([search.differences(residuals, a) for a in s.variables], axis=-1)
    jacobian = (forward + backward) / 2
    smooth = np.abs(forward - backward).max() < COVARIANCE * np.abs(jacobian).max()
    if not smooth or np.linalg.cond(jacobian) > 1e3:
        return
    exact = np.linalg.inv(jacobian.T @ jacobian)
    if any(each.sigma is None for each in s.measured.values()):
        exact *= (residuals[:, 0] ** 2).sum() / (len(residuals) - len(s.variables))
    errors = (solution.covariance(*s.variables) - exact) / np.sqrt(
        np.outer(*[exact.diagonal()] * 2)
    )
    yield "covariance", np.abs(errors).max() / COVARIANCE
