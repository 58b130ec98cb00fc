"""The two continuous problems that stand for one with integer controls.

In the relaxed one, each term g(u) that is not linear in them becomes sum_i w_i g(v_i) over their
joint values v_i, with weights that add up to one. This is the outer convexification of Sager, Bock
and Diehl (2012), whose optimum fast switching approaches. In the other the plan is given.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from math import inf, prod
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize import listing, occurring, stack
from ocp.integers.plans import Integer
from ocp.modelling.declarations import Declarations
from ocp.modelling.relations import Requirement
from ocp.modelling.rewriting.draft import Draft
from ocp.modelling.rewriting.kinks import FACTORS, SUMS
from ocp.modelling.rewriting.walks import Visit, memoised, nodes_of, operands, replaced
from solvers import Array, ModelError

MOST_WEIGHTS = 256  # controls with more joint values only have their range relaxed
JUMPS = ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL


class Weights(NamedTuple):
    """A hidden control with an entry for each row of `modes`, the joint values of `integers`."""

    name: str
    integers: list[Integer]
    modes: Array


def with_runs(store: Declarations, integers: list[Integer]) -> Declarations:
    """Hold each integer control that is not yet held: for a step, or until its next switch."""
    store, hold = store.copy(), ca.SX(1 if store.discrete else inf)
    for each in integers:
        declared = store.phases[each.phase].declared
        if declared[each.name].hold is None:
            declared[each.name] = replace(declared[each.name], hold=hold)
    return store


def relaxed(store: Declarations, integers: list[Integer]) -> tuple[Declarations, list[Weights]]:
    """Let the integer controls take any mixture of their values."""
    draft = Draft(with_runs(store, [each for each in integers if not each.timed]))
    for record, original in zip(draft.store.phases, store.phases, strict=True):
        record.rates = dict(original.rates)  # a draft has the changes of discrete time instead
    symbols = {a: store.phases[a.phase].declared[a.name].symbol[a.entry] for a in integers}
    terms = _nonlinear_terms(draft, symbols)
    groups: list[frozenset[Integer]] = []
    for _, involved in terms:
        joined = involved.union(*(a for a in groups if a & involved))
        groups = [*(a for a in groups if not a & joined), joined]
    for each, symbol in symbols.items():
        label, (least, most) = f"the values of {each.label!r}", each.values[[0, -1]].tolist()
        row = Requirement(None, label, symbol, least, most, store.phases[each.phase].name)
        draft.store.requirements.append(row)
    weights, mixtures = [], dict[int, ca.SX]()
    for group in groups:
        members = [each for each in integers if each in group]
        own, u = [a for a, involved in terms if involved <= group], stack(map(symbols.get, members))
        if prod(each.values.size for each in members) > MOST_WEIGHTS:
            cure = f"has more than {MOST_WEIGHTS} values, with any others there. Add a binary one"
            _refuse_jumps(stack(own), {each: symbols[each] for each in members}, f"{cure} for that")
            continue
        modes = np.array([*product(*(a.values for a in members))])
        w = _add_weights(draft, members, modes, u)
        weights.append(Weights(draft.store.symbols.meaning(w[0]).name, members, modes))
        mixed = ca.horzcat(*(ca.substitute(stack(own), u, ca.SX(a)) for a in modes)) @ w
        mixtures |= {
            a.element_hash(): b for a, b in zip(own, ca.densify(mixed).elements(), strict=True)
        }
    if mixtures:
        draft.change(lambda each: replaced(each, lambda node: mixtures.get(node.element_hash())))
    return draft.store, weights


def _refuse_jumps(terms: ca.SX, symbols: dict[Integer, ca.SX], reason: str) -> None:
    """A term that is left as it is must be continuous in the controls, or there is no bound."""
    for i in occurring(stack(symbols.values()), stack(nodes_of(terms, JUMPS))):
        label = [*symbols][i].label
        raise ModelError(f"A term jumps with the integer control {label!r}, which {reason}.")


def _add_weights(draft: Draft, members: list[Integer], modes: Array, u: ca.SX) -> ca.SX:
    record, count = draft.store.phases[members[0].phase], len(modes)
    holds = [record.declared[each.name].hold for each in members]
    hold = holds[0] if all(str(each) == str(holds[0]) for each in holds) else None
    label = f"the values of {', '.join(repr(each.label) for each in members)}"
    w = draft.add(record.name, label, count, hold=hold, guess=ca.SX.ones(count) / count, scale=1.0)
    ties = stack([ca.sum1(w) - 1, u - ca.SX(modes.T) @ w])
    for rows, upper in ((w, inf), (ties, 0.0)):
        draft.store.requirements += [
            Requirement(None, label, each, 0.0, upper, record.name) for each in rows.elements()
        ]
    return w


def _nonlinear_terms(
    draft: Draft, symbols: dict[Integer, ca.SX]
) -> list[tuple[ca.SX, frozenset[Integer]]]:
    """The outermost terms that are not linear in the integer controls, with those in each.

    One with a control's change stays as it is, for weights would make a cost on that concave.
    """
    known = {symbol.element_hash(): each for each, symbol in symbols.items()}
    previous = {a.declared.symbol.element_hash() for b in draft.store.phases for a in b.previous}
    delayed = set[int]()
    terms: list[tuple[ca.SX, frozenset[Integer]]] = []

    def within(node: ca.SX) -> Visit:
        found = frozenset[int]()
        for each in operands(node):
            found |= yield (each,)
        leaves = listing(node).free_sx() if node.is_output() else [node]
        return found | {
            key for a in leaves if (key := a.element_hash()) in known or key in previous
        }

    def collect(node: ca.SX) -> Visit:
        if node.is_symbolic() or not (found := inside(node)) - previous:
            return
        parts = operands(node)
        having = [i for i, each in enumerate(parts) if inside(each) - previous]
        if node.op() in SUMS or any(having == [i] for i in FACTORS.get(node.op(), ())):
            for each in parts:
                yield (each,)
        elif found & delayed:
            raise ModelError(
                f"A delay of {known[min(found & delayed)].label!r} must enter the model linearly. "
                "Give each value a binary control of its own, and delay those."
            )
        elif found & previous:
            _refuse_jumps(node, symbols, "changes there. Price a change with abs or maximum")
        else:
            terms.append((node, frozenset(known[each] for each in found)))

    inside, search = memoised(within), memoised(collect)
    for delay in draft.store.symbols.delays.values():
        for key in (a.element_hash() for a in listing(delay.expression).free_sx()):
            if key in known:
                known[delay.symbol.element_hash()] = known[key]
                delayed |= {key, delay.symbol.element_hash()}
        search(delay.expression)
    delayed -= {each.element_hash() for each in symbols.values()}
    for each in draft.expressions().elements():
        search(each)
    return terms
