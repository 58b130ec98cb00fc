"""Limits that change with time: at the very ends of a phase, and where they are lifted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from discretize import Branches, Kind, following, listing, margin, occurring, stack
from ocp.modelling.declarations import Declarations, PhaseRecord
from ocp.modelling.relations import Requirement
from ocp.modelling.symbols import Role


def finite(row: Requirement) -> Requirement:
    """Keep a row at a finite distance from its limit where an infinity, as in `where`, lifts it."""
    if row.expression.is_leaf() or "inf;" not in (function := listing(row.expression)).str(True):
        return row
    sizes = [abs(float(a)) for a in function.instructions_sx().nonzeros() if a.is_constant()]
    room = max([1.0, *filter(math.isfinite, sizes)])
    expression = row.expression
    for sign, limit, other in ((1, row.lower, row.upper), (-1, row.upper, row.lower)):
        if isinstance(other, float) and math.isinf(other):
            expression = ca.if_else(expression == other, limit + sign * room, expression)
    return replace(row, expression=expression)


def at_the_ends(store: Declarations, record: PhaseRecord, span: ca.SX) -> Iterator[Requirement]:
    """The limits on states that jump at the very start or end of a phase, as conditions there.

    The nodes read each jump from inside the phase, and so would miss a table's last entry. A free
    time can stop just short of a jump, unless that moves with it.
    """
    rows = [] if store.discrete else [a for a in store.requirements if a.phase == record.name]
    for row in (a for a in rows if not (a.is_equality or a.is_priced or a.expression.is_leaf())):
        for end in (0, 1) if occurring(store.t, row.expression) else ():
            if _jumps(store, record, row.expression, span, end) and _unsteered(record, rows, row):
                expression = store.at_end(record, row.expression, end)
                yield replace(row, expression=expression, phase=None, end=(record.name, -end))


def _jumps(store: Declarations, record: PhaseRecord, row: ca.SX, span: ca.SX, end: int) -> bool:
    """Whether a switch of time is on another branch at an end than beside it, or may be."""
    others = [a for a in ca.symvar(row) if not ca.is_equal(a, store.t)]
    y = stack(a for a in others if store.symbols.meaning(a).role is Role.ALONG)
    w = stack(a for a in others if store.symbols.meaning(a).role is not Role.ALONG)
    branches = Branches(ca.Function("row", [y, store.t, w, ca.SX(0, 1)], [row]))
    if not (chosen := np.flatnonzero(branches.timed & branches.jumps).tolist()):
        return False
    modes = ca.substitute(branches.switching.expressions[1][chosen], stack(record.symbols), span)
    inside = span[end] + (1 - 2 * end) * margin(span[0], span[1] - span[0])
    exact, beside = (ca.substitute(modes, store.t, t).elements() for t in (span[end], inside))
    return any(
        not ca.is_equal(a, b) and all(c.role is Role.PARAMETER for c in store.symbols.meanings(a))
        for a, b in zip(exact, beside, strict=True)
    )


def _unsteered(record: PhaseRecord, rows: list[Requirement], row: Requirement) -> bool:
    """Whether no control acts on a row at once, be it through algebraic variables."""
    others = [a for a in record.declared.values() if a.kind is not Kind.STATE]
    symbols, equations = stack(a.symbol for a in others), [a for a in rows if a.is_equality]
    pattern = np.zeros((len(equations), symbols.numel()), dtype=bool)
    for i, each in enumerate(equations):
        pattern[i, occurring(symbols, each.expression)] = True
    algebraic = [a.kind is Kind.ALGEBRAIC for a in others for _ in range(a.symbol.numel())]
    fixed = following(pattern, np.array(algebraic, dtype=bool))
    return bool(fixed[occurring(symbols, row.expression)].all())
