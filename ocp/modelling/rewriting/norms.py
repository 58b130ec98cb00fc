"""Write a control vector whose norm is used as a length times a direction, u = r d.

The norm, which has no derivative at zero, is then simply r. With |d| = 1 this is exact however
the norm is used, but where r = 0 the direction can be caught facing the wrong way. With |d| <= 1
it can pass through zero instead. That is the cone |u| <= r, without its singular tip: a relaxation,
which is tight wherever the norm has a price.
"""

from __future__ import annotations

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from discretize import Kind, stack
from ocp.modelling.relations import Requirement
from ocp.modelling.rewriting.draft import Draft, Helper
from ocp.modelling.rewriting.walks import nodes_of, operands, replaced
from ocp.modelling.symbols import Role

NORMS = (ca.OP_SQRT, ca.OP_HYPOT)
CLEAR = 0.01  # of its upper limit: a norm that must be this large never comes near its kink


def remove_norms(draft: Draft, relax: bool) -> None:
    """Rewrite the norms of controls. One that is only limited needs no more than squaring."""
    store = draft.store
    if not any(_is_control(draft, _entries(a)) for a in nodes_of(draft.expressions(), NORMS)):
        return
    stated = list(store.requirements)
    limits = [i for i, each in enumerate(stated) if _is_limit(draft, each)]
    store.requirements = [each for i, each in enumerate(stated) if i not in limits]
    used = [_entries(each) for each in nodes_of(draft.expressions(), NORMS)]
    store.requirements = stated
    taken: set[int] = set()
    for entries in used:
        if _is_control(draft, entries) and taken.isdisjoint(_key(entries)):
            taken |= _key(entries)
            least, most = _range(stated, entries)
            if not least >= CLEAR * most:
                _split(draft, entries, relax and not least > 0)
    for i in limits:
        row = store.requirements[i]
        if entries := _entries(row.expression):  # the same value and slope at the limit
            square = (ca.sumsqr(stack(entries)) / row.upper + row.upper) / 2
            store.requirements[i] = replace(row, expression=square, lower=-math.inf)


def _is_limit(draft: Draft, row: Requirement) -> bool:
    """Whether a row only keeps a control's norm below a positive number."""
    if not (isinstance(row.upper, float) and isinstance(row.lower, float)):
        return False
    return row.lower <= 0 < row.upper < math.inf and _is_control(draft, _entries(row.expression))


def _range(rows: list[Requirement], entries: list[ca.SX]) -> tuple[float, float]:
    """The numbers between which some rows keep the norm of these symbols."""
    own = [each for each in rows if _key(_entries(each.expression)) == _key(entries)]
    return (
        max([0.0, *(each.lower for each in own if isinstance(each.lower, float))]),
        min([math.inf, *(each.upper for each in own if isinstance(each.upper, float))]),
    )


def _split(draft: Draft, entries: list[ca.SX], relax: bool) -> None:
    store, u, key = draft.store, stack(entries), _key(entries)
    meanings = store.symbols.meanings(u)
    phase, owners = meanings[0].phase, {each.name: draft.declared(each) for each in meanings}
    name = ", ".join(owners)
    scale = np.max(np.hstack([each.scale for each in owners.values()]))
    hold = draft.hold_of(u)
    r = draft.add(phase, f"norm({name})", scale=scale, hold=hold)
    d = draft.add(phase, f"direction({name})", u.numel(), scale=1.0, hold=hold)
    length, aside = ca.norm_2(u), np.sin(np.arange(1.0, u.numel() + 1) ** 2)  # off any symmetry
    aside *= (not relax) / np.linalg.norm(aside)
    draft.relaxed += [r] * relax
    draft.helpers += [
        Helper(r, length, ca.SX(0)),
        Helper(d, ca.if_else(length > 0, u / length, aside), ca.SX.zeros(u.numel())),
        Helper(u, u, ca.repmat(r, u.numel(), 1)),
    ]

    def rule(node: ca.SX) -> ca.SX | None:
        if node.op() in NORMS:
            return r if _key(_entries(node)) == key else None
        return r**2 if node.op() == ca.OP_ADD and _key(_squared(node)) == key else None

    stated = list(store.requirements)
    draft.change(lambda each: ca.substitute(replaced(each, rule), u, r * d))
    for i, (old, new) in enumerate(zip(stated, store.requirements, strict=True)):
        if old.expression.is_symbolic():  # a bound stays a bound
            store.requirements[i] = old
        elif ca.is_equal(new.expression, r**2, 1) and new.name is None:
            limits = (new.lower, new.upper)
            if all(isinstance(each, float) for each in limits) and new.upper >= 0:
                lower, upper = (math.sqrt(max(each, 0.0)) for each in limits)
                store.requirements[i] = replace(new, expression=r, lower=lower, upper=upper)
    label = f"norm({name})"
    store.requirements += [
        Requirement(None, label, r, 0.0, math.inf, phase),
        Requirement(None, label, ca.sumsqr(d), -math.inf if relax else 1.0, 1.0, phase),
        *(Requirement(None, label, each, 0.0, 0.0, phase) for each in (u - r * d).elements()),
    ]
    for each in owners.values():
        if each.hold is None and _key(each.symbol.elements()) <= key:
            draft.recast(each, phase, Kind.ALGEBRAIC)


def _entries(node: ca.SX) -> list[ca.SX]:
    """The symbols whose norm a node is, if it is one."""
    if node.op() == ca.OP_HYPOT:
        return operands(node) if all(each.is_symbolic() for each in operands(node)) else []
    return _squared(node.dep(0)) if node.op() == ca.OP_SQRT else []


def _squared(node: ca.SX) -> list[ca.SX]:
    """The symbols whose squares a node adds up, if that is all it does."""
    found, pending = [], [node]
    while pending:
        if (term := pending.pop()).op() == ca.OP_ADD:
            pending += operands(term)
        elif term.op() == ca.OP_SQ and term.dep(0).is_symbolic():
            found.append(term.dep(0))
        else:
            return []
    return found[::-1] if len(_key(found)) == len(found) else []


def _key(entries: list[ca.SX]) -> set[int]:
    return {each.element_hash() for each in entries}


def _is_control(draft: Draft, entries: list[ca.SX]) -> bool:
    meanings = map(draft.store.symbols.meaning, entries)
    return len(_key(entries)) > 1 and all(
        each.role is Role.ALONG and draft.declared(each).kind is Kind.CONTROL for each in meanings
    )
