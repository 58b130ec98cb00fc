"""Delayed expressions, and how they become delays of single entries of y with a constant past."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from discretize import Delays, Kind, Program, stack
from ocp.formulas import formula
from ocp.modelling.declarations import Declarations
from ocp.modelling.relations import Requirement
from ocp.modelling.rewriting.draft import Draft, Echo
from ocp.modelling.symbols import Delay, Role, Symbols, sized
from solvers import ModelError

CONSTANTS = (Role.PARAMETER, Role.VARIABLE, Role.START, Role.STOP)
DEPTH = 8  # to which expressions are compared


def delay(store: Declarations, owner: str, value: Any, tau: Any, before: Any) -> ca.SX:
    """A symbol for each entry of an expression, `tau` earlier."""
    symbols, what = store.symbols, "the argument of delay"
    expression, meanings = symbols.checked(value, what)
    record = store.records[store.phases_of(owner, meanings, what)[0]]
    for each in (a for a in meanings if a.role is Role.ALONG and not symbols.delay_of(a)):
        if each.name not in record.declared:
            raise ModelError(
                f"delay does not cover {each.label}. Declare an algebraic variable that is equal "
                "to it, and delay that."
            )
        if before is None and (kind := record.declared[each.name].kind) is not Kind.STATE:
            raise ModelError(
                f"The delay of the {kind} {each.label!r} needs its past. Give it with before=..."
            )
        if before is None and record is not store.phases[0]:
            raise ModelError(
                f"A delay does not reach back into an earlier phase, so that of {each.label} "
                "needs its past. Give it with before=..."
            )
    size, pasts = expression.numel(), [None] * expression.numel()
    if before is not None:
        before = before(store.t) if callable(before) else before
        history, meanings = symbols.checked(before, "before", symbols.labels(expression))
        for each in (a for a in meanings if a.role is Role.ALONG):
            raise ModelError(f"before may be a number or an expression of time, not {each.label}.")
        pasts = sized(history, size, "before").elements()
    entries = zip(expression.elements(), _lags(store, tau, size), pasts, strict=True)
    return stack(_symbol(store, record.name, *each) for each in entries)


def _lags(store: Declarations, tau: Any, size: int) -> list[ca.SX]:
    lags, meanings = store.symbols.checked(tau, "the delay", length=True)
    for each in meanings:
        if each.role not in CONSTANTS:
            raise ModelError(
                f"A delay may be a number, a parameter or a variable, but this one depends on "
                f"{each.label}."
            )
        if store.discrete and each.role is Role.VARIABLE:
            raise ModelError(f"A delay counts steps here, so it cannot depend on {each.label}.")
    for lag in (float(each) for each in lags.elements() if each.is_constant()):
        if not 0 <= lag < math.inf:
            raise ModelError(f"A delay must be finite and not negative, but this one is {lag:g}.")
        if store.discrete and not lag.is_integer():
            raise ModelError(f"A delay must be a whole number, since time counts steps, not {lag}.")
    return sized(lags, size, "the delay").elements()


def _symbol(store: Declarations, phase: str, *parts: Any) -> ca.SX:
    """That of the delay with this expression, lag and history."""
    symbols = store.symbols
    for each in symbols.delays.values():
        if each.phase == phase and _same(parts, (each.expression, each.lag, each.before)):
            return each.symbol
    texts = [formula(each) or "..." for each in parts if each is not None]
    name = f"delay({', before='.join([', '.join(texts[:2]), *texts[2:]])})"
    name += f"#{len(symbols.delays) + 1}" * ((phase, name) in symbols.delays)
    symbol, *ends = (symbols.new(a, phase, name) for a in (Role.ALONG, Role.INITIAL, Role.FINAL))
    span = store.t, store.records[phase].symbols[0]
    symbols.delays[phase, name] = Delay(phase, symbol, tuple(ends), *span, *parts)
    return symbol


def _same(first: Any, second: Any) -> bool:
    pairs = zip(first, second, strict=True)
    return all(a is b if a is None or b is None else ca.is_equal(a, b, DEPTH) for a, b in pairs)


class Expansion:
    """Writes delayed expressions in `echoes`, whose symbols `new` makes for their sources.

    Attributes
    ----------
    lags
        Those that the user gave, of the delays met so far.
    """

    def __init__(self, symbols: Symbols, new: Callable[[ca.SX], ca.SX]) -> None:
        self._symbols, self._new = symbols, new
        self.echoes: list[Echo] = []
        self.lags: dict[int, ca.SX] = {}

    def of(self, delay: Delay, more: ca.SX | None = None) -> ca.SX:
        """The value of a delay, at a time that is earlier by `more`."""
        self.lags[delay.lag.element_hash()] = delay.lag
        lag = delay.lag if more is None else delay.lag + more
        e, t, t0, before = delay.expression, delay.t, delay.t0, delay.before
        if before is None:
            return self._shifted(e, t, lag)
        # The history is never asked for a time after t0.
        history = ca.substitute(before, t, ca.fmin(t - lag, t0))
        roles = {each.role for each in self._symbols.meanings(before)}
        meaning = self._symbols.meaning(e) if e.is_symbolic() else None
        entry = meaning and meaning.role is Role.ALONG and not self._symbols.delay_of(meaning)
        if entry and roles <= {Role.NOW, *CONSTANTS}:  # then the model needs no jump
            past = ca.substitute(before, t, t0)
            return self._echo(e, lag, past) + (history - past if Role.NOW in roles else 0)
        return ca.if_else(t - lag < t0, history, self._shifted(e, t, lag))

    def _shifted(self, expression: ca.SX, t: ca.SX, lag: ca.SX) -> ca.SX:
        old, new = [t], [t - lag]
        for symbol in ca.symvar(expression):
            if (meaning := self._symbols.meaning(symbol)).role is Role.ALONG:
                inner = self._symbols.delay_of(meaning)
                old.append(symbol)
                new.append(self.of(inner, lag) if inner else self._echo(symbol, lag, None))
        return ca.substitute(expression, stack(old), stack(new))

    def _echo(self, source: ca.SX, lag: ca.SX, past: ca.SX | None) -> ca.SX:
        if lag.is_zero():
            return source
        for each in self.echoes:
            if _same(each[1:], (source, lag, past)):
                return each.symbol
        self.echoes.append(Echo(self._new(source), source, lag, past))
        return self.echoes[-1].symbol


def remove_delays(draft: Draft) -> None:
    """Replace each delay that is in use by an expression of hidden entries of y."""
    store, symbols = draft.store, draft.store.symbols

    def new(source: ca.SX) -> ca.SX:
        meaning = symbols.meaning(source)
        name = f"delayed {meaning._replace(phase='').label}"
        return draft.add(meaning.phase, name, kind=Kind.DELAYED)

    meanings = symbols.meanings(draft.expressions()) if symbols.delays else []
    if not (used := {(a.phase, a.name): b for a in meanings if (b := symbols.delay_of(a))}):
        return
    expansion, old, values = Expansion(symbols, new), [], []
    for each in used.values():
        value, record = expansion.of(each), store.records[each.phase]
        old += [each.symbol, *each.ends]
        values += [value, *(store.at_end(record, value, end) for end in (0, 1))]
    draft.change(lambda each: ca.substitute(each, stack(old), stack(values)))
    for lag in (each for each in expansion.lags.values() if not each.is_constant()):
        label = f"the condition that the delay {formula(lag) or '...'} is"
        rows = [(f"{label} not negative", lag, 0.0, math.inf)]
        rows += [(f"{label} a whole number", lag - ca.floor(lag), 0.0, 0.0)] * store.discrete
        store.requirements += [Requirement(None, *row, None) for row in rows]
    draft.echoes = expansion.echoes


def delays_of(
    echoes: list[Echo],
    in_y: dict[int, int],
    constants: list[ca.SX],
    resolved: Callable[[ca.SX], ca.SX],
) -> Delays | None:
    """Those of the phase whose symbols have these places in y."""
    if not (echoes := [each for each in echoes if each.symbol.element_hash() in in_y]):
        return None
    lags = [resolved(each.lag) for each in echoes]
    firsts = [next(i for i, b in enumerate(lags) if ca.is_equal(a, b, DEPTH)) for a in lags]
    distinct, lag_of = np.unique(firsts, return_inverse=True)
    pasts = resolved(stack(ca.SX(0) if each.past is None else each.past for each in echoes))
    return Delays(
        np.array([in_y[each.symbol.element_hash()] for each in echoes]),
        np.array([in_y[each.source.element_hash()] for each in echoes]),
        lag_of,
        Program.of(constants, [stack(lags[i] for i in distinct), pasts]),
        np.array([each.past is None for each in echoes]),
    )
