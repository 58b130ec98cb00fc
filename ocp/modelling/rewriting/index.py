"""Index reduction of a path equality on states that a control reaches only in two steps or more.

Where the speed across such a constraint is free at the end, a violation e buys sqrt(e) of the
objective, and no tolerance is tight enough. So its derivative that has the control takes its place,
and the lower ones hold at the start. The equality then drifts as the states do, which only a
refined solve keeps small. One that has a name is left alone, since its multiplier would change.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca

from discretize import Branches, Kind, listing, stack
from ocp.modelling.declarations import Declarations, PhaseRecord
from ocp.modelling.relations import Requirement
from ocp.modelling.symbols import Role


def may_be_reduced(row: Requirement) -> bool:
    return row.phase is not None and row.is_equality and row.name is None and row.penalty is None


def with_reduced_index(store: Declarations) -> Declarations:
    reduced = store.copy()
    reduced.requirements = [each for row in store.requirements for each in _reduced(store, row)]
    return reduced


def _reduced(store: Declarations, row: Requirement) -> list[Requirement]:
    record = store.records[row.phase or ""]
    if store.discrete or not may_be_reduced(row) or record.jumps:
        return [row]
    states = [
        a for a in record.declared.values() if a.kind is Kind.STATE and a.name in record.rates
    ]
    x = stack([store.t, *(each.symbol for each in states)])
    flow, rates = stack([ca.SX(1), *(record.rates[a.name] for a in states)]), [row.expression]
    while (kinds := _kinds(store, record, rates[-1])) == {Kind.STATE} and len(rates) < x.numel():
        rates.append(ca.densify(ca.jtimes(rates[-1], x, flow)))
    if len(rates) < 3 or kinds - {Kind.STATE} != {Kind.CONTROL}:
        return [row]
    lower = stack(rates[:-1])
    if not _is_smooth(lower) or _is_tied(store, record, lower):
        return [row]
    derived = replace(row, label=f"a derivative of {row.label}", lower=0.0, upper=0.0)
    firsts = [replace(row, label=f"{row.label} at t0"), *[derived] * (len(rates) - 2)]
    return [replace(derived, expression=rates[-1])] + [
        replace(each, expression=store.at_end(record, rate, 0), phase=None)
        for each, rate in zip(firsts, rates, strict=False)
    ]


def _is_tied(store: Declarations, record: PhaseRecord, expression: ca.SX) -> bool:
    """Whether its states have end conditions, but for initial values, that drift would break."""
    meanings = store.symbols.meanings
    ends = {a for end in (0, 1) for a in meanings(store.at_end(record, expression, end))}
    return any(
        a in ends and (a.role is Role.FINAL or (a.role is Role.INITIAL and not row.is_leaf()))
        for row in (each.expression for each in store.requirements if each.phase is None)
        for a in meanings(row)
    )


def _kinds(store: Declarations, record: PhaseRecord, expression: ca.SX) -> set[Kind | None]:
    """Those of all that varies in it. None stands for a rate, a delay or a held control."""
    along = (a for a in store.symbols.meanings(expression) if a.role is Role.ALONG)
    found = (record.declared.get(each.name) for each in along)
    return {each.kind if each and each.hold is None else None for each in found}


def _is_smooth(expression: ca.SX) -> bool:
    none, y = ca.SX(0, 1), stack(ca.symvar(expression))
    function = ca.Function("rates", [y, ca.SX.sym("t"), none, none], [expression])
    return not (listing(expression).find_functions() or Branches(function).jumps.size)
