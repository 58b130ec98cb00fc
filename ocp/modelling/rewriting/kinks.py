"""Take `abs`, `maximum` and `minimum` out of costs and limits, where they act convexly.

Where a larger value is never better, max(a, b) may be replaced by anything above it:

    in a cost     by a + s, with a helper s >= 0 and s >= b - a
    in a limit    by a in one row, and by b in another

abs(a) is max(-a, a), and min(a, b) is -max(-a, -b). Other uses of the same node stay as they are.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from discretize import Kind, stack
from ocp.formulas import formula
from ocp.modelling.relations import Requirement
from ocp.modelling.rewriting.draft import Draft
from ocp.modelling.rewriting.signs import Signs
from ocp.modelling.rewriting.walks import Visit, memoised, operands, rebuilt
from ocp.modelling.symbols import VARYING, Role
from solvers import Array

KINKS = {ca.OP_FABS: 1, ca.OP_FMAX: 1, ca.OP_FMIN: -1}  # 1 if convex, -1 if concave
SUMS = {ca.OP_ADD: (1, 1), ca.OP_SUB: (1, -1), ca.OP_NEG: (-1,), ca.OP_TWICE: (1,)}
FACTORS = {ca.OP_MUL: (0, 1), ca.OP_DIV: (0,)}  # the operands in which a product is linear
MOST_SIDES = 16  # of one limit, or two for each kink if that is more; in a sum they double
GIVEN = (Role.PARAMETER, Role.NOW)


class Kink(NamedTuple):
    """A symbol that stands in for `node`, which is max(a, b) if `sense` is 1 and else min(a, b)."""

    symbol: ca.SX
    node: ca.SX
    a: ca.SX
    b: ca.SX
    sense: int


def remove_kinks(draft: Draft, values: Mapping[str, Array], drains: bool) -> None:
    """Rewrite the limits and the objective for parameters with the signs of these `values`.

    With `drains`, also the rates of the states whose final values are in the objective, as that
    of a mass is. That is only a relaxation: it may pay to waste fuel, to be lighter.
    """
    store, rewriter = draft.store, _Rewriter(draft, values, drains)
    stated = list(store.requirements)
    rows = [row for each in stated for row in rewriter.limit(each)]
    for record in store.records.values():
        if record.objective:
            sign, objective = record.objective
            record.objective = sign, rewriter.cost(objective, int(sign), None)
    store.requirements = rows + store.requirements[len(stated) :]


class _Rewriter:
    """A `sense` is 1 where a larger value is never better, and -1 where a smaller one is not."""

    def __init__(self, draft: Draft, values: Mapping[str, Array], drains: bool) -> None:
        self._draft, self._symbols, self._drains = draft, draft.store.symbols, drains
        self._signs, self._is_kinked = Signs(draft, values), memoised(self._kinked)
        self._drained: set[int] = set()

    def cost(self, expression: ca.SX, sense: int, phase: str | None) -> ca.SX:
        return self._with_helpers(*self._marked(expression, sense), phase)

    def limit(self, row: Requirement) -> list[Requirement]:
        below, above = (
            not (isinstance(a, float) and math.isinf(a)) for a in (row.lower, row.upper)
        )
        if below == above or not self._is_kinked(row.expression):
            return [row]
        drains, self._drains = self._drains, False  # a limit that is slack would not keep it tight
        expression, kinks = self._marked(row.expression, 1 if above else -1)
        self._drains = drains
        sides = [expression]
        for kink in reversed(kinks):
            sides = [
                ca.substitute(each, kink.symbol, value)
                for each in sides
                for value in (kink.a, kink.b)[: 1 + ca.depends_on(each, kink.symbol)]
            ]
            if len(sides) > max(MOST_SIDES, 2 * len(kinks)):
                if row.phase is not None and not all(self._is_steered(a.node) for a in kinks):
                    return [row]  # at the last node, helpers would be those of the one before
                return [replace(row, expression=self._with_helpers(expression, kinks, row.phase))]
        return [
            replace(row, expression=-each, lower=-row.upper, upper=-row.lower)  # to be a bound
            if each.is_op(ca.OP_NEG) and row.name is None
            else replace(row, expression=each)
            for each in sides
        ]

    def _is_steered(self, node: ca.SX) -> bool:
        """Whether nothing but controls varies in it."""
        varying = [a for a in self._symbols.meanings(node) if a.role in VARYING]
        return all(
            a.role is Role.ALONG and self._draft.declared(a).kind is Kind.CONTROL for a in varying
        )

    def _with_helpers(self, expression: ca.SX, kinks: list[Kink], phase: str | None) -> ca.SX:
        draft, values = self._draft, list[ca.SX]()
        symbols = stack(each.symbol for each in kinks)
        for kink in kinks:
            a, b = kink.a, kink.b
            if ca.depends_on(pair := ca.vertcat(a, b), symbols):
                a, b = ca.substitute(pair, symbols[: len(values)], stack(values)).elements()
            a, b = (b, a) if b.is_constant() else (a, b)
            excess, label = kink.sense * (b - a), formula(kink.node) or "a corner of the cost"
            name = formula(ca.fmax(excess, 0)) or label
            helper = draft.positive_part(excess, phase, label, name)
            where = phase if draft.varies(helper) else None
            row = Requirement(None, label, helper - excess, 0.0, math.inf, where, is_priced=True)
            draft.store.requirements.append(row)
            values.append(a + kink.sense * helper)
        return ca.substitute(expression, symbols, stack(values))

    def _marked(self, expression: ca.SX, sense: int) -> tuple[ca.SX, list[Kink]]:
        """The expression with a symbol for each kink that acts convexly, the inner ones first."""
        kinks: list[Kink] = []

        def visit(node: ca.SX, sense: int) -> Visit:
            if not self._is_kinked(node):
                return node
            if node.is_symbolic():
                return self._through(node, sense)
            op, parts = node.op(), operands(node)
            if op in SUMS:
                for i, sign in enumerate(SUMS[op]):
                    parts[i] = yield parts[i], sign * sense
            elif op in FACTORS:
                for i in FACTORS[op]:
                    if self._is_kinked(parts[i]) and (sign := self._signs.of(parts[1 - i])):
                        parts[i] = yield parts[i], sign * sense
                        break
            elif KINKS[op] == sense:
                if op == ca.OP_FABS:
                    a, b = -parts[0], parts[0]
                else:
                    a, b = (yield parts[0], sense), (yield parts[1], sense)
                kinks.append(Kink(ca.SX.sym("kink"), node, a, b, sense))
                return kinks[-1].symbol
            return rebuilt(node, parts)

        return memoised(visit)(expression, sense), kinks

    def _through(self, symbol: ca.SX, sense: int) -> ca.SX:
        """Rewrite the integrand of an integral, or the rate of a state's final value."""
        draft, meaning = self._draft, self._symbols.meaning(symbol)
        if meaning.role is Role.INTEGRAL:
            old = self._symbols.integrals[meaning].integrand
            new = self.cost(old, sense, meaning.phase)
            same = ca.is_equal(new, old)
            return symbol if same else self._symbols.integral(meaning.phase, new, meaning.name)
        if self._drains and symbol.element_hash() not in self._drained:
            self._drained.add(symbol.element_hash())
            rates, before = draft.store.records[meaning.phase].rates, len(draft.helpers)
            entries, entry = rates[meaning.name].elements(), meaning.entry or 0
            entries[entry] = self.cost(entries[entry], sense, meaning.phase)
            rates[meaning.name] = stack(entries)
            draft.relaxed += [each.symbol for each in draft.helpers[before:]]
        return symbol

    def _kinked(self, node: ca.SX) -> Visit:
        """Whether sums and products lead down to a kink that the solver can move."""
        if node.is_symbolic():
            meaning = self._symbols.meaning(node)
            if meaning.role is Role.INTEGRAL:
                return (yield (self._symbols.integrals[meaning].integrand,))
            if meaning.role is not Role.FINAL:
                return False
            rates = self._draft.store.records[meaning.phase].rates
            if meaning.name not in rates:
                return False
            rate = rates[meaning.name][meaning.entry or 0]
            # A rate that involves end values or integrals might lead back here.
            plain = all(
                a.role not in (Role.FINAL, Role.INTEGRAL) for a in self._symbols.meanings(rate)
            )
            return plain and (yield (rate,))
        if node.op() in KINKS:
            return any(each.role not in GIVEN for each in self._symbols.meanings(node))
        for each in operands(node) if node.op() in SUMS or node.op() in FACTORS else ():
            if (yield (each,)):
                return True
        return False
