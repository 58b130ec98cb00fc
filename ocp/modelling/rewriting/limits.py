"""What path constraints ask of the very ends of a phase, and limits that infinity lifts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import casadi as ca
import numpy as np

from discretize import Branches, Kind, Program, following, listing, margin, occurring, stack
from ocp.modelling.declarations import Declarations, Declared, PhaseRecord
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
    time can stop just short of a jump, unless that moves with it. If it is an algebraic equation
    that jumps, hidden variables take the place of its unknowns.
    """
    rows = [a for a in store.requirements if a.phase == record.name and not a.is_priced]
    timed = [a for a in rows if not a.expression.is_leaf() and occurring(store.t, a.expression)]
    for end in () if store.discrete else (0, 1):
        if not (jumping := [a for a in timed if _jumps(store, record, a.expression, span, end)]):
            continue
        z, steered = _algebraic(record, rows)
        jumping, copies = [a for a in jumping if not occurring(steered, a.expression)], z
        chosen = [a for a in jumping if not a.is_equality]
        involved = [a for a in rows if occurring(z, a.expression)]
        involved = [a for a in involved if not occurring(steered, a.expression)]
        is_limited = not all(a.is_equality for a in involved)
        if is_limited and any(a.is_equality and occurring(z, a.expression) for a in jumping):
            chosen = involved + [a for a in chosen if not occurring(z, a.expression)]
            copies = stack(_copy(store, record, each, end) for each in z.elements())
        for row in chosen:
            expression = store.at_end(record, ca.substitute(row.expression, z, copies), end)
            yield replace(row, expression=expression, phase=None, end=(record.name, -end))


def at_an_open_start(store: Declarations, record: PhaseRecord) -> Iterator[Requirement]:
    """The rates of the equalities on states, as far as no control enters them, at the start.

    A position that is held to a curve also fixes the speed across it. Nothing else stops a speed
    that is left open from starting elsewhere, and being put right by an impulse.
    """
    rows = [a for a in store.requirements if a.phase == record.name and a.is_equality]
    if store.discrete or not rows:
        return
    states = [a for a in record.declared.values() if a.kind is Kind.STATE]
    others = stack(a.symbol for a in record.declared.values() if a.kind is not Kind.STATE)
    x, flow = stack([store.t, *(a.symbol for a in states)]), [record.rates[a.name] for a in states]
    for row in rows:
        rate = row.expression
        for _ in states if not occurring(others, rate) else ():
            before, rate = rate, ca.densify(ca.jtimes(rate, x, stack([ca.SX(1), *flow])))
            if occurring(others, rate) or _vanishes(rate):
                break
            speeds = x[sorted(set(occurring(x, rate)) - set(occurring(x, before))), 0]
            if _is_open(store, store.at_end(record, speeds, 0)):
                label, first = f"the rate of {row.label} at t0", store.at_end(record, rate, 0)
                yield Requirement(None, label, first, 0.0, 0.0, None)


def _vanishes(expression: ca.SX) -> bool:
    symbols = stack(ca.symvar(expression))
    point = np.random.default_rng(0).uniform(0.5, 1, symbols.numel())
    return not abs(Program.of([symbols], [expression]).at(point)[0][0]) > 1e-12


def _is_open(store: Declarations, expression: ca.SX) -> bool:
    """Whether it has an initial value that is neither given, nor tied to a final one."""
    meanings = store.symbols.meanings
    firsts = {each for each in meanings(expression) if each.role is Role.INITIAL}
    for row in (a for a in store.requirements if a.phase is None and a.is_equality):
        used = meanings(row.expression)
        if row.expression.is_leaf() or any(each.role is Role.FINAL for each in used):
            firsts -= set(used)
    return bool(firsts)


def _copy(store: Declarations, record: PhaseRecord, z: ca.SX, end: int) -> ca.SX:
    meaning = store.symbols.meaning(z)
    name, guess = f"{meaning.label}#{end}", record.declared[meaning.name].guess
    guess = guess[meaning.entry or 0] if isinstance(guess, ca.SX) and guess.is_constant() else None
    symbol = store.symbols.new(Role.VARIABLE, "", name)
    store.statics[name] = Declared(name, Kind.VARIABLE, symbol, guess=guess, hidden=True)
    return symbol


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


def _algebraic(record: PhaseRecord, rows: list[Requirement]) -> tuple[ca.SX, ca.SX]:
    """The algebraic variables that follow the states, and all else that is no state."""
    others = [a for a in record.declared.values() if a.kind is not Kind.STATE]
    symbols, equations = stack(a.symbol for a in others), [a for a in rows if a.is_equality]
    pattern = np.zeros((len(equations), symbols.numel()), dtype=bool)
    for i, each in enumerate(equations):
        pattern[i, occurring(symbols, each.expression)] = True
    algebraic = [a.kind is Kind.ALGEBRAIC for a in others for _ in range(a.symbol.numel())]
    fixed = following(pattern, np.array(algebraic, dtype=bool))
    return stack(compress(symbols.elements(), fixed)), stack(compress(symbols.elements(), ~fixed))
