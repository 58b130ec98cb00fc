"""Soft constraints: lower <= g - over + under <= upper, and the objective pays for both helpers."""

from __future__ import annotations

import math
from dataclasses import replace

import casadi as ca

from ocp.modelling.relations import Requirement
from ocp.modelling.rewriting.draft import Draft

VIOLATIONS = ("excess in", "shortfall in")  # how the names of the helpers begin


def remove_penalties(draft: Draft) -> None:
    """Make each soft constraint a hard one on an expression with helpers."""
    store, costs = draft.store, dict[str | None, ca.SX]()
    for i, row in enumerate(list(store.requirements)):
        if row.penalty is None:
            continue
        expression, subject = row.expression, row.label.partition(" (")[0]
        for sign, limit, word in zip((1, -1), (row.upper, row.lower), VIOLATIONS, strict=True):
            if not (isinstance(limit, float) and math.isinf(limit)):
                excess = sign * (row.expression - limit)
                helper = draft.positive_part(excess, row.phase, row.label, f"{word} {subject}")
                expression -= sign * helper
                costs[row.phase] = costs.get(row.phase, 0) + row.penalty * helper
        store.requirements[i] = replace(row, expression=expression, penalty=None, is_priced=True)
        if not row.penalty.is_constant():
            label = f"the condition that the penalty of {subject} is not negative"
            store.requirements.append(Requirement(None, label, row.penalty, 0.0, math.inf, None))
    if not costs:
        return
    total = costs.pop(None, ca.SX(0))
    for phase, cost in costs.items():
        total += store.symbols.integral(phase or "", cost, "integral(penalties)")
    stated = [each for each in store.records.values() if each.objective]
    record = stated[0] if stated else store.records[""]
    sense, objective = record.objective or (1.0, ca.SX(0))
    record.objective = sense, objective + sense * total
