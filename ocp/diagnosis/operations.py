"""Finds the operation in the model that is undefined, or not smooth, where the solver ended."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import casadi as ca
import numpy as np

from discretize import Attempt, Branches, Program
from ocp.diagnosis.graph import UNUSED, Graph
from ocp.diagnosis.places import scalars, t_name, when
from ocp.diagnosis.sites import Site, callbacks, sites
from ocp.formulas import formula, function_name
from ocp.wording import amount, capital, listing
from solvers import Array, Mask, pattern_of

MOST_SYMBOLS = 4  # whose values are quoted
MOST_TRACED = 5  # points of one site
HUGE = 1e150  # a value that overflows when the solver squares it
AT_KINK = 1e-3  # of the largest distance from it
IDLE = 1e-6  # of the objective: a constraint whose whole size is worth less plays no part

DIVISIONS = (ca.OP_DIV, ca.OP_INV)
POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
LOGARITHMS = (ca.OP_LOG, ca.OP_LOG1P)
ARCS = (ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH)
RADIAL = (ca.OP_ATAN2, ca.OP_HYPOT)
_SMOOTH_SWITCH = "Blend the two sides with tanh, or give each side a phase of its own"
# What is not smooth where its operand is zero, or its two operands are equal; and the cure.
KINKS = {
    ca.OP_FABS: "Round it off: sqrt(a**2 + 1e-6) is nearly abs(a)",
    ca.OP_SIGN: "Use tanh(a / 0.01) for sign(a), with a width that suits a",
    ca.OP_SQRT: "Add a small number under the root, as in sqrt(a + 1e-6)",
    ca.OP_FMIN: "Round it off: (a + b - sqrt((a - b)**2 + 1e-6)) / 2 is nearly minimum(a, b)",
    ca.OP_FMAX: "Round it off: (a + b + sqrt((a - b)**2 + 1e-6)) / 2 is nearly maximum(a, b)",
    ca.OP_LT: _SMOOTH_SWITCH,
    ca.OP_LE: _SMOOTH_SWITCH,
}


def undefined(attempt: Attempt) -> str:
    """The message of an evaluation error, or nothing if no one operation is to blame."""
    result, nlp = attempt.result, attempt.reloaded()
    x = result.x if result.undefined_at is None else result.undefined_at
    free, found = nlp.lbx < nlp.ubx, list(sites(attempt, x))
    if names := callbacks(attempt.layout.model):
        # An exception turns every value into NaN, the inputs too, so it cannot be traced.
        values = (site.graph.values(site.points) for site, _ in found)
        if any(np.isnan(each).all() for each in values):
            return (
                f"The Python function {' or '.join(map(repr, names))} raised an exception, which "
                "CasADi has printed. Mend it, or keep its arguments in its domain with bounds and "
                "a guess."
            )
    for site, _ in found:
        for point, node, output in _bad_values(site, np.inf):
            return _report(attempt, point, node, output, slope=False)
    for site, columns in found:
        for point, node, output in _bad_slopes(site, free[columns], free[attempt.layout.statics]):
            return _report(attempt, point, node, output, slope=True)
    for site, _ in found:
        for point, node, output in _bad_values(site, HUGE):
            return _report(attempt, point, node, output, slope=False)
    return ""


def _bad_values(site: Site, limit: float) -> Iterator[tuple[Site, int, int]]:
    """Each point with an output not below `limit`, the node where that began, and the output."""
    graph = site.graph
    (outputs,) = Program.of(graph.inputs, [graph.expressions])(*site.points)
    for row, output in np.argwhere(~(np.abs(outputs) < limit) & site.used):
        point = site.at(np.array([row]))
        finite, node = np.abs(graph.values(point.points)[0]) < limit, graph.outputs[output]
        while causes := [each for each in graph.operands[node] if not finite[each]]:
            node = causes[0]
        if graph.operands[node]:
            yield point, node, output


def _bad_slopes(site: Site, free: Mask, statics: Mask) -> Iterator[tuple[Site, int, int]]:
    """Likewise for the first and second derivatives by the variables that are free."""
    graph = site.graph
    z = ca.vertcat(graph.inputs[0], graph.inputs[-2])
    hessian, gradient = ca.hessian(ca.sum1(graph.expressions), z)
    rows, cols = pattern_of(hessian)
    first, second = Program.of(graph.inputs, [gradient, ca.vec(hessian.nz[:])])(*site.points)
    free = free | site.inner
    both = np.hstack([free, np.tile(statics, (free.shape[0], 1))])
    bad = (~np.isfinite(first) & both).any(axis=1)
    bad |= (~np.isfinite(second) & both[:, rows] & both[:, cols]).any(axis=1)
    # The culprit may itself be fixed: its infinite slope times zero spoils the other derivatives.
    for strict in (True, False):
        for row in np.flatnonzero(bad & site.used.any(axis=1))[:MOST_TRACED]:
            point = site.at(np.array([row]))
            values = graph.values(point.points)
            users = graph.users(values, point.used)[0]
            timed = [] if site.times is None else [np.array([not strict])]
            moves = graph.moving([free[row] | (not strict), *timed, statics])
            for node in np.flatnonzero((users != UNUSED) & moves).tolist():
                if _singular(graph, node, values[0], moves):
                    yield point, node, users[node]


def _singular(graph: Graph, node: int, values: Array, moves: Mask) -> bool:
    op, operands = graph.ops[node], graph.operands[node]
    if not operands or op in (ca.OP_CALL, ca.OP_IF_ELSE_ZERO):
        return False
    gradient, hessian = _partials(op, len(operands)).at(values[operands])
    free = moves[operands]
    return not np.isfinite([*gradient[free], *hessian[np.outer(free, free).ravel()]]).all()


@cache
def _partials(op: int, count: int) -> Program:
    a = ca.SX.sym("a", count)
    hessian, gradient = ca.hessian(
        (ca.SX.unary if count == 1 else ca.SX.binary)(op, *a.elements()), a
    )
    return Program.of([a], [gradient, ca.vec(hessian)])


def _report(attempt: Attempt, point: Site, node: int, output: int, slope: bool) -> str:
    graph = point.graph
    values = graph.values(point.points)[0]
    fault, cure, culprit = _fault(graph, node, values, slope)
    where = when(attempt.layout.model, point.times, np.zeros(1, dtype=np.intp))
    where += ", in an inner stage of an RK4 step" * point.inner
    problem = "has no derivative" if slope else "cannot be evaluated"
    text = f"{capital(point.labels[output])} {problem}{where}: {fault}."
    symbols = [
        a for a in ca.symvar(graph.nodes[culprit]) if a.name() != t_name(attempt.layout.model)
    ]
    if not graph.nodes[culprit].is_symbolic() and 0 < len(symbols) <= MOST_SYMBOLS:
        units = _units(attempt)
        quoted = [
            f"{each.name()} = {amount(values[graph.number(each)], units.get(each.name()))}"
            for each in symbols
        ]
        text += f" There {listing(quoted)}."
    chosen = ca.vertcat(graph.inputs[0], graph.inputs[-2])
    if not ca.depends_on(graph.nodes[culprit], chosen):
        return f"{text} The solver has no say in that: change the formula or the parameters."
    text += f" {cure}."
    starts = [each.t0 for each in attempt.trajectory.tracks]
    if point.inner:
        text += " Bounds do not hold inside a step, so try more intervals or method='radau'."
    elif point.times is not None and point.times[0] in starts:
        if not attempt.layout.grids[0].scheme.skips_start:
            text += " Or use method='radau', which does not evaluate the dynamics at the start."
    elif attempt.result.iterations == 0:
        text += " This happened at the guess, before the first step."
    return text


def _units(attempt: Attempt) -> dict[str, str | None]:
    model = attempt.layout.model
    named = [pair for each in model.phases for pair in scalars(each.quantities, each.name)]
    return {name: each.unit for name, each in named + scalars(model.statics + model.parameters)}


def _fault(graph: Graph, node: int, values: Array, slope: bool) -> tuple[str, str, int]:
    """What went wrong in an operation, the cure, and the node that is to blame."""
    op, operands = graph.ops[node], graph.operands[node]
    if op == ca.OP_CALL:
        name = graph.nodes[node].dep(0).which_function().name()
        return f"the function {name!r} is undefined", "Keep its arguments in its domain", node
    culprit = operands[-1] if op in DIVISIONS else operands[0]
    text, value = formula(graph.nodes[culprit]), values[culprit]
    it = text or "that expression"
    stated = amount(value)
    if text and not graph.nodes[culprit].is_constant():
        stated = f"{text} = {stated}"
    name = "a power" if op in POWERS else function_name(op)
    keep = "with a bound, a guess or an end value"
    if op in DIVISIONS and abs(value) < 1:
        return f"division by {stated}", f"Keep {it} away from zero, {keep}", culprit
    if op in RADIAL:
        return f"{name} at (0, 0)", f"Keep its arguments from both being zero, {keep}", node
    if op in ARCS:
        return f"{name} of {stated}", f"Keep {it} strictly between -1 and 1, {keep}", culprit
    if op in (ca.OP_SQRT, *POWERS) and value == 0:
        smooth = f"sqrt({text or '...'} + 1e-12)" if op == ca.OP_SQRT else "(... + 1e-12)**power"
        fault = f"the derivative of {name} is infinite at" if slope else f"{name} of"
        return f"{fault} {stated}", f"Add a small number, as in {smooth}", culprit
    if op in (ca.OP_SQRT, *POWERS, *LOGARITHMS) and value <= 0:
        return f"{name} of {stated}", f"Keep the argument positive, {keep}", culprit
    whole = formula(graph.nodes[node]) or "an operation"
    cure = "Give a guess or bounds that keep it moderate, or rescale the model"
    return f"{whole} overflows", cure, node


def kink(attempt: Attempt, start: float = -np.inf, stop: float = np.inf) -> str:
    """Name the operation, if any, on whose corner or jump most of the last iterate's nodes sit.

    Only those between these times count, and none in a constraint that plays no part.
    """
    best, text, layout, scaling = 0, "", attempt.layout, attempt.sizes.scaling
    nlp = attempt.reloaded()
    g = nlp.values(attempt.result.x)[1]
    idle = np.abs(attempt.result.multipliers) * scaling.g < IDLE * scaling.f
    idle |= np.minimum(g - nlp.lbg, nlp.ubg - g) > AT_KINK * scaling.g
    rows = iter([*(each.path for each in layout.phases), layout.points[None]])
    for whole, columns in sites(attempt, attempt.result.x):
        if not whole.inner:
            own = next(rows)
            whole.used[:, whole.used.shape[1] - own.shape[1] :] &= ~idle[own]
        graph = whole.graph
        if whole.inner or not KINKS.keys() & set(graph.ops):
            continue
        site = whole.thinned()
        values = graph.values(site.points)
        users = graph.users(values, site.used)
        timed = [] if site.times is None else [np.zeros(1, dtype=bool)]
        chosen = [np.ones(size, dtype=bool) for size in (columns.shape[1], attempt.layout.model.nw)]
        for node in np.flatnonzero(graph.moving([chosen[0], *timed, chosen[1]])).tolist():
            if (op := graph.ops[node]) not in KINKS or _regularised(graph, node):
                continue
            a, *b = values[:, [node] if op == ca.OP_SQRT else graph.operands[node]].T
            gap = np.nan_to_num(a - b[0] if b else a, nan=np.inf)
            size = np.abs(gap[np.isfinite(gap)]).max(initial=0.0) if gap.size > 1 else 1.0
            near = np.abs(gap) <= AT_KINK * size
            near[1:] |= gap[1:] * gap[:-1] < 0
            near &= site.times is None or (start <= site.times) & (site.times <= stop)
            near = np.flatnonzero(near & (users[:, node] != UNUSED))
            if near.size > best:
                name = "a comparison" if op in (ca.OP_LT, ca.OP_LE) else function_name(op)
                best, label = near.size, site.labels[users[near[0], node]]
                where = when(attempt.layout.model, site.times, near)
                text = (
                    f"{capital(label)} is not smooth{where}, because of "
                    f"{formula(graph.nodes[node]) or name}. {KINKS[op]}."
                )
    return text


def _regularised(graph: Graph, node: int) -> bool:
    """Whether this is the root of something plus a positive number, which is the cure itself."""
    inner = graph.operands[node][0]
    terms = [graph.nodes[each] for each in graph.operands[inner]]
    padded = graph.ops[inner] == ca.OP_ADD and any(a.is_constant() and float(a) > 0 for a in terms)
    return padded and graph.ops[node] == ca.OP_SQRT


def switch_name(branches: Branches, function: int) -> str:
    """One of a phase's switches as the user typed it, or else by its kind."""
    node = branches.nodes[function]
    kind = "comparison" if node.op() in (ca.OP_LT, ca.OP_LE) else function_name(node.op())
    return formula(node) or f"a long {kind}"
