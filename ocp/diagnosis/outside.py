"""Warnings of tables that a solution reads outside their grids."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from discretize import CELL, Model, Outcome, Program
from ocp.diagnosis.graph import UNUSED, Graph
from ocp.diagnosis.places import when
from ocp.diagnosis.sites import Site, sites
from ocp.table_reads import TableRead, reads
from ocp.wording import amount

TOLERANCE = 1e-6  # of the width of the grid
RULES = {
    "linear": "its tangent at the end was followed",
    "hold": "its end value was held",
    "cubic": "its last polynomial was continued",
}


def table_overruns(outcome: Outcome) -> list[str]:
    """One warning for each table and axis that is overrun."""
    attempt = outcome.answer.attempt
    model = attempt.layout.model
    if not model.cached("has tables", lambda: _has_tables(model)):
        return []
    worst: dict[tuple[str, int], tuple[float, str]] = {}
    for site, _ in sites(attempt, attempt.result.x):
        if not site.inner:  # an inner stage is a trial, not a point of the solution
            for key, found in _overruns(model, site.thinned()):
                worst[key] = max(worst.get(key, found), found)
    return [text for _, text in worst.values()]


def _has_tables(model: Model) -> bool:
    programs = [model.ends, *(each.point for each in model.phases)]
    return any(a.name() == CELL for each in programs for a in each.function.find_functions())


def _overruns(model: Model, site: Site) -> Iterator[tuple[tuple[str, int], tuple[float, str]]]:
    graph = site.graph
    calls = model.cached(("table reads", graph), lambda: list(_reads(graph)))
    if not calls:
        return
    values, users = graph.values(site.points), None
    for results, read, program in calls:
        ends = np.cumsum([read.arguments.nnz_in(i) for i in range(read.arguments.n_in())])
        (arguments,) = program(*np.hsplit(values[:, graph.operands[results[0]]], ends[:-1]))
        lower, upper = np.array(read.lower), np.array(read.upper)
        above = (arguments - upper) * (read.kind != "hold")  # a held value has no end
        beyond = np.nan_to_num(np.maximum(lower - arguments, above) / (upper - lower))
        if beyond.max() <= TOLERANCE:
            continue
        users = graph.users(values, site.used) if users is None else users
        beyond[(users[:, results] == UNUSED).all(axis=1)] = 0.0
        for axis in np.flatnonzero(beyond.max(axis=0) > TOLERANCE).tolist():
            row = beyond[:, axis].argmax()
            where = when(model, site.times, np.flatnonzero(beyond[:, axis] > TOLERANCE))
            which = f"argument {axis + 1}" if lower.size > 1 else "argument"
            text = (
                f"The table {read.name!r} is read outside its grid{where}: its {which} reaches "
                f"{amount(arguments[row, axis], digits=7)}, but the grid covers {lower[axis]:.7g} "
                f"to {upper[axis]:.7g}, so {RULES[read.outside[axis]]} "
                f"(outside={read.outside[axis]!r}). Extend the table, or bound the argument."
            )
            yield (read.name, axis), (beyond[row, axis], text)


def _reads(graph: Graph) -> Iterator[tuple[list[int], TableRead, Program]]:
    """Each look-up: the results of the call that makes it, and its arguments from the call's."""
    calls: dict[int, list[int]] = {}
    for node, op in enumerate(graph.ops):
        if op == ca.OP_CALL:
            calls.setdefault(graph.nodes[node].dep(0).element_hash(), []).append(node)
    for results in calls.values():
        called = graph.nodes[results[0]].dep(0).which_function()
        if all(each.name() != CELL for each in [called, *called.find_functions()]):
            continue
        inputs = called.sx_in()
        for read in reads(ca.Function("call", inputs, called.call(inputs))):
            yield results, read, Program(read.arguments)
