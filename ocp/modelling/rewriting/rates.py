"""Time derivatives. That of a state is its dynamics; a control that has one becomes a state."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca

from discretize import Kind, occurring, stack
from ocp.modelling.declarations import Declarations, Declared, PhaseRecord
from ocp.modelling.relations import Requirement
from ocp.modelling.rewriting.draft import Draft, Helper
from ocp.modelling.symbols import Meaning, Role
from solvers import ModelError

DEEPEST = 20  # rates that are given in terms of other rates


def rate_name(meaning: Meaning) -> str:
    return f"rate({meaning._replace(phase='').label})"


def derivative(store: Declarations, record: PhaseRecord, expression: ca.SX) -> ca.SX:
    """By the chain rule, with a symbol for the rate of each entry of y; or the change in a step."""
    y = stack(a for a in ca.symvar(expression) if store.symbols.meaning(a).role is Role.ALONG)
    slopes = stack(_slope(store, record, each) for each in y.elements())
    moving, speeds = ca.vertcat(store.t, y), ca.vertcat(1, slopes)
    if store.discrete:
        return ca.substitute(expression, moving, moving + speeds) - expression
    return ca.densify(ca.jacobian(expression, moving) @ speeds)


def _slope(store: Declarations, record: PhaseRecord, symbol: ca.SX) -> ca.SX:
    meaning = store.symbols.meaning(symbol)
    owner = record.declared.get(meaning.name)
    if store.symbols.delay_of(meaning):
        raise ModelError(f"rate covers states and controls, but not {meaning.label}.")
    if owner and owner.kind is Kind.ALGEBRAIC:
        raise ModelError(f"rate covers states and controls, but {meaning.label} is algebraic.")
    if owner and owner.choice:
        raise ModelError(
            f"{meaning.label} takes only certain values, so it has no rate. Limit its switches "
            "with dwell= or max_switches=, or use change with hold= or in discrete time."
        )
    if owner and owner.hold is not None:
        raise ModelError(
            f"{meaning.label} is held, so it jumps and has no rate. Leave out hold= to make it "
            "continuous, or use discrete time, in which the rate is the change in a step."
        )
    if (name := rate_name(meaning)) not in record.slopes:
        roles = Role.ALONG, Role.INITIAL, Role.FINAL
        rate, *ends = (store.symbols.new(role, record.name, name) for role in roles)
        guesses = ca.SX.nan(1, 1), ca.SX.nan(1, 1)
        slope = Declared(
            name, Kind.CONTROL, rate, ends=tuple(ends), end_guesses=guesses, hidden=True
        )
        record.slopes[name] = symbol, slope
        if (owner and owner.kind is Kind.STATE) or meaning.name in store.symbols.state_rates:
            store.symbols.state_rates.add(name)
    return record.slopes[name][1].symbol


def remove_rates(draft: Draft) -> None:
    """Give a meaning to each symbol for a rate that is in use."""
    for record in draft.store.phases:
        for _ in range(DEEPEST):
            if not (pending := _pending(draft, record)):
                break
            _resolve(draft, record, pending)
        else:
            raise ModelError(
                f"The dynamics of {record.title} are given in terms of their own rates."
            )


def _pending(draft: Draft, record: PhaseRecord) -> list[str]:
    used = draft.store.symbols.meanings(draft.expressions()) if record.slopes else []
    names = {each.name for each in used if each.phase == record.name}
    return [name for name in record.slopes if name in names and name not in record.declared]


def _resolve(draft: Draft, record: PhaseRecord, names: list[str]) -> None:
    store, old, new = draft.store, [], []
    for name in names:
        if (value := _value(draft, record, name, names)) is not None:
            slope = record.slopes[name][1]
            old += [slope.symbol, *slope.ends]
            new += [value, *(store.at_end(record, value, end) for end in (0, 1))]
    stated = store.requirements
    draft.change(lambda each: ca.substitute(each, stack(old), stack(new)))
    controls = stack(a.symbol for a in record.declared.values() if a.kind is Kind.CONTROL)
    for i, row in enumerate(store.requirements if store.discrete else ()):
        of_a_step = occurring(stack(old[::3]), stated[i].expression)
        if of_a_step and not occurring(controls, row.expression):  # no step follows the last node
            store.requirements[i] = replace(row, is_priced=True)


def _value(draft: Draft, record: PhaseRecord, name: str, names: list[str]) -> ca.SX | None:
    """The expression for a rate; or None, after making it a control of its own."""
    if name in record.declared:
        return None
    store, (symbol, slope) = draft.store, record.slopes[name]
    meaning = store.symbols.meaning(symbol)
    if meaning.name not in record.declared:  # the rate of a rate
        inner = _value(draft, record, meaning.name, names)
        if inner is not None:
            return derivative(store, record, inner)
    owner = record.declared[meaning.name]
    if owner.kind is Kind.STATE:
        return record.rates[owner.name][meaning.entry or 0]
    siblings = [rate_name(each) for each in store.symbols.meanings(owner.symbol)]
    if len(siblings) == 1 or set(siblings) <= set(names):
        record.declared.update({each: record.slopes[each][1] for each in siblings})
        record.rates[owner.name] = stack(record.slopes[each][1].symbol for each in siblings)
        draft.recast(owner, record.name, Kind.STATE)
    else:
        record.declared[name] = slope
        _shadow(draft, record, owner, meaning, slope.symbol)
    return None


def _shadow(
    draft: Draft, record: PhaseRecord, owner: Declared, entry: Meaning, rate: ca.SX
) -> None:
    """Only a whole vector can become a state. For one entry, a hidden state takes its place."""
    label, i = entry._replace(phase="").label, entry.entry
    state = draft.add(record.name, label, kind=Kind.STATE, alias=Kind.CONTROL)
    added = draft.declared(draft.store.symbols.meaning(state))
    old = stack([owner.symbol[i], *(each[i] for each in owner.ends)])
    draft.change(lambda each: ca.substitute(each, old, stack([state, *added.ends])))
    record.rates[added.name] = rate
    draft.helpers += [Helper(state, old[0], ca.SX(0)), Helper(old[0], old[0], state)]
    row = Requirement(None, f"the continuity of {entry.label}", old[0] - state, 0.0, 0.0, None)
    draft.store.requirements.append(replace(row, phase=record.name))
