"""The sign of an expression, where its form, the bounds and the parameters settle it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np

from discretize import gathered
from ocp.modelling.rewriting.draft import Draft
from ocp.modelling.rewriting.walks import Visit, memoised, operands
from ocp.modelling.symbols import Role
from ocp.table_reads import look_up
from solvers import Array

NEVER_NEGATIVE = (ca.OP_EXP, ca.OP_SQ, ca.OP_SQRT, ca.OP_COSH, ca.OP_FABS, ca.OP_HYPOT)


class Signs:
    """Gives 1 for what is never negative, -1 for what is never positive, and otherwise 0."""

    def __init__(self, draft: Draft, values: Mapping[str, Array]) -> None:
        self._draft, self._values = draft, values
        self.of = memoised(self._visit)

    def _visit(self, node: ca.SX) -> Visit:
        if node.is_constant():
            return int(np.sign(float(node)))
        if node.is_symbolic():
            return self._of_symbol(node)
        if table := look_up(node):
            signs = set()
            for values in gathered(node) if table.sign else ():
                for each in values.elements():
                    signs.add((yield (each,)))
            return (
                int(np.sign(table.factor)) * table.sign * (len(signs) < 2) * min(signs, default=1)
            )
        if (op := node.op()) in NEVER_NEGATIVE:
            return 1
        if op in (ca.OP_NEG, ca.OP_TWICE, ca.OP_INV):
            return (-1 if op == ca.OP_NEG else 1) * (yield (node.dep(0),))
        if op in (ca.OP_POW, ca.OP_CONSTPOW):
            return max(0, (yield (node.dep(0),)))
        if op not in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV):
            return 0
        left, right = operands(node)
        if not (a := (yield (left,))):
            return 0
        b = (-1 if op == ca.OP_SUB else 1) * (yield (right,))
        return a * b if op in (ca.OP_MUL, ca.OP_DIV) else a * (a == b)

    def _of_symbol(self, symbol: ca.SX) -> int:
        meaning = self._draft.store.symbols.meaning(symbol)
        if meaning.role is not Role.PARAMETER:
            return self._bounded.get(symbol.element_hash(), 0)
        sign = 1 if self._values[meaning.name][meaning.entry or 0] >= 0 else -1
        self._draft.signs[meaning] = sign
        return sign

    @cached_property
    def _bounded(self) -> dict[int, int]:
        store, signs = self._draft.store, {}
        for each in store.requirements:
            if each.expression.is_symbolic():
                if isinstance(each.lower, float) and each.lower >= 0:
                    signs[each.expression.element_hash()] = 1
                elif isinstance(each.upper, float) and each.upper <= 0:
                    signs[each.expression.element_hash()] = -1
        start = store.phases[0].times[0]
        start = store.records[""].times[0] if start is None else start
        if len(store.phases) == 1 and start is not None and (start >= 0).is_one():
            signs[store.t.element_hash()] = 1
        return signs
