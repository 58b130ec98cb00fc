"""The change of a held control, which is the control less a hidden one: its previous value.

That is held over the same periods. In the first it is set by a condition, and in each later one it
is the very variable that the control was in the period before: see `Schedule.previous`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca

from discretize import Kind, stack
from ocp.inputs.numbers import read_entries
from ocp.modelling.declarations import Declarations, Declared, PhaseRecord, Previous
from ocp.modelling.relations import bounded
from ocp.modelling.rewriting.draft import Draft, Helper
from ocp.modelling.rewriting.rates import rate_name
from ocp.modelling.symbols import VARYING, Role, sized
from solvers import ModelError


def change(store: Declarations, owner: str, controls: Any, before: Any) -> ca.SX:
    what = "the argument of change"
    controls, meanings = store.symbols.checked(controls, what)
    record = store.records[store.phases_of(owner, meanings, what)[0]]
    if not controls.is_symbolic():
        raise ModelError("change needs held controls, not an expression. Take the change of each.")
    for each in meanings:
        declared = record.declared.get(each.name) if each.role is Role.ALONG else None
        if declared is None or declared.kind is not Kind.CONTROL:
            raise ModelError(f"change needs held controls, but {each.label} is not a control.")
        if declared.hold is None and not store.discrete:
            raise ModelError(
                f"{each.label} is not held, so it has no periods to change between. Declare it "
                "with hold=, or use rate for a control that is continuous."
            )
    given = read_entries(before, controls.numel(), "before", store.symbols.labels(controls))
    firsts = [None if each is None else _constant(store, each) for each in given]
    pairs = zip(controls.elements(), firsts, strict=True)
    return controls - stack(_previous(store, record, *each) for each in pairs)


def _constant(store: Declarations, value: Any) -> ca.SX:
    before, meanings = store.symbols.checked(value, "before")
    for each in (a for a in meanings if a.role in VARYING):
        raise ModelError(f"before is one value, so it may not depend on {each.label}.")
    return sized(before, 1, "before")


def _previous(store: Declarations, record: PhaseRecord, u: ca.SX, before: ca.SX | None) -> ca.SX:
    meaning = store.symbols.meaning(u)
    if before is None:
        before = record.declared[meaning.name].ends[0][meaning.entry or 0]
    siblings = [each for each in record.previous if ca.is_equal(each.control, u)]
    for each in (a for a in siblings if ca.is_equal(a.before, before, 4)):
        return each.declared.symbol
    name = f"previous({meaning._replace(phase='').label})" + "'" * len(siblings)
    roles, unknown = (Role.ALONG, Role.INITIAL, Role.FINAL), (ca.SX.nan(1, 1),) * 2
    symbol, *ends = (store.symbols.new(role, record.name, name) for role in roles)
    new = Declared(name, Kind.CONTROL, symbol, ends=tuple(ends), end_guesses=unknown, hidden=True)
    record.previous += (Previous(u, new, before),)
    store.version += 1
    return symbol


def add_previous_values(draft: Draft) -> None:
    """Declare them. In discrete time, a control that is not held has periods of one step."""
    store, step = draft.store, ca.SX(1)
    for record in store.phases:
        for u, previous, before in record.previous:
            owner = draft.declared(meaning := store.symbols.meaning(u))
            if owner.hold is None:
                if any(rate_name(a) in record.slopes for a in store.symbols.meanings(owner.symbol)):
                    raise ModelError(f"Use either change or rate of {owner.name!r}, but not both.")
                owner = record.declared[owner.name] = replace(owner, hold=step)
            guess = owner.guess[meaning.entry or 0] if isinstance(owner.guess, ca.SX) else None
            record.declared[previous.name] = replace(previous, hold=owner.hold, guess=guess)
            draft.helpers.append(Helper(previous.symbol, previous.symbol, u))
            noun = f"the value of {meaning.label} before the start"
            rows = bounded(previous.ends[0], before, before, store.symbols, noun)
            store.require(record.name, rows, None, noun)
