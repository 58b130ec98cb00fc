"""Write a CasADi expression out, as Python or in another notation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import casadi as ca

from ocp.table_reads import look_up

MOST_NODES = 24  # of an expression that a message writes out
LONGEST_FORMULA = 48  # characters
RENAMED = {"fabs": "abs", "fmin": "minimum", "fmax": "maximum"}
COMPARISON, SUM, NEGATIVE, PRODUCT, POWER, ATOM = range(6)  # from loosely to tightly bound


class Rule(NamedTuple):
    """How an operation is written, how tightly that binds, and how tightly its operands must."""

    pattern: str
    binds: int
    needs: tuple[int, ...]


def formula(expression: ca.SX) -> str:
    """A scalar as the user would type it, or nothing if it is too long to read."""
    if expression.is_symbolic():
        return str(expression.name())
    table = look_up(expression)
    if ca.n_nodes(ca.vertcat(*table.arguments) if table else expression) > MOST_NODES:
        return ""
    text = Writer().write(expression)
    return text if len(text) <= LONGEST_FORMULA else ""


def function_name(op: int) -> str:
    """What `ocp` calls one of CasADi's operations that is written as a function."""
    names = (name[3:].lower() for name in dir(ca) if name[:3] == "OP_" and getattr(ca, name) == op)
    name = next(names)
    return RENAMED.get(name, name)


def branches(node: ca.SX) -> list[ca.SX]:
    """The condition and the two values of a `where`, or nothing if the node is not one.

    CasADi stores it as (c ? a : 0) + (!c ? b : 0), and drops a term whose value is zero.
    """
    if node.is_op(ca.OP_IF_ELSE_ZERO):
        condition, value, zero = node.dep(0), node.dep(1), ca.SX(0)
        negated = condition.is_op(ca.OP_NOT)
        return [condition.dep(0), zero, value] if negated else [condition, value, zero]
    if node.is_op(ca.OP_ADD) and all(node.dep(i).is_op(ca.OP_IF_ELSE_ZERO) for i in (0, 1)):
        first, second = branches(node.dep(0)), branches(node.dep(1))
        if ca.is_equal(first[0], second[0], 1) and first[2].is_zero() and second[1].is_zero():
            return [first[0], first[1], second[2]]
    return []


class Writer:
    """Writes Python. A subclass may change the notation, or give names to parts."""

    brackets: ClassVar[str] = "({})"
    rules: ClassVar[Mapping[int, Rule]] = {
        ca.OP_LT: Rule("{} < {}", COMPARISON, (SUM, SUM)),
        ca.OP_LE: Rule("{} <= {}", COMPARISON, (SUM, SUM)),
        ca.OP_EQ: Rule("{} == {}", COMPARISON, (SUM, SUM)),
        ca.OP_NE: Rule("{} != {}", COMPARISON, (SUM, SUM)),
        ca.OP_ADD: Rule("{} + {}", SUM, (SUM, SUM)),
        ca.OP_SUB: Rule("{} - {}", SUM, (SUM, PRODUCT)),
        ca.OP_NEG: Rule("-{}", NEGATIVE, (PRODUCT,)),
        ca.OP_MUL: Rule("{}*{}", PRODUCT, (NEGATIVE, PRODUCT)),
        ca.OP_TWICE: Rule("2*{}", PRODUCT, (PRODUCT,)),
        ca.OP_DIV: Rule("{}/{}", PRODUCT, (NEGATIVE, POWER)),
        ca.OP_INV: Rule("1/{}", PRODUCT, (POWER,)),
        ca.OP_SQ: Rule("{}**2", POWER, (ATOM,)),
        **dict.fromkeys([ca.OP_POW, ca.OP_CONSTPOW], Rule("{}**{}", POWER, (ATOM, ATOM))),
    }

    def write(self, node: ca.SX, needed: int = COMPARISON) -> str:
        """The text of a scalar, in brackets if it binds less tightly than is `needed`."""
        text, binds = self.term(node)
        return text if binds >= needed else self.brackets.format(text)

    def term(self, node: ca.SX) -> tuple[str, int]:
        """The text of a scalar, and how tightly it binds."""
        if node.is_symbolic():
            return str(node.name()), ATOM
        if node.is_constant():
            return self.number(float(node))
        if node.is_output():
            return "...", ATOM
        if table := look_up(node):
            return self.scaled_call(table.name, table.arguments, table.factor)
        if parts := branches(node):
            return self.call("where", parts), ATOM
        operands = [node.dep(i) for i in range(node.n_dep())]
        if (rule := self.rules.get(node.op())) is None:
            return self.call(function_name(node.op()), operands), ATOM
        text = rule.pattern.format(*map(self.write, operands, rule.needs))
        return text, min(rule.binds, NEGATIVE) if text[0] == "-" else rule.binds

    def number(self, value: float) -> tuple[str, int]:
        return f"{value:.6g}", NEGATIVE if value < 0 else ATOM

    def call(self, name: str, arguments: Sequence[ca.SX]) -> str:
        return name + self.brackets.format(", ".join(map(self.write, arguments)))

    def scaled_call(self, name: str, arguments: Sequence[ca.SX], factor: float) -> tuple[str, int]:
        """A call times a number, and how tightly that binds."""
        text = self.call(name, arguments)
        if factor == 1:
            return text, ATOM
        text = self.rules[ca.OP_MUL].pattern.format(self.number(factor)[0], text)
        return text, PRODUCT if factor > 0 else NEGATIVE
