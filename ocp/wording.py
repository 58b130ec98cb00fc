"""Small pieces of text that summaries, plots and messages share."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

MOST_NODES = 24  # of an expression that is written out
LONGEST_FORMULA = 48  # characters
# Operations that Python writes between their operands: the sign, and how tightly it binds.
INFIX = {
    ca.OP_LT: (" < ", 0), ca.OP_LE: (" <= ", 0), ca.OP_EQ: (" == ", 0), ca.OP_NE: (" != ", 0),
    ca.OP_ADD: (" + ", 1), ca.OP_SUB: (" - ", 1), ca.OP_MUL: ("*", 2), ca.OP_DIV: ("/", 2),
    ca.OP_POW: ("**", 4), ca.OP_CONSTPOW: ("**", 4),
}  # fmt: skip
# Those that CasADi gives one operand: the text, how tightly it binds, and how its operand must.
SHORTHAND = {
    ca.OP_SQ: ("{}**2", 4, 5), ca.OP_NEG: ("-{}", 1, 2), ca.OP_INV: ("1/{}", 2, 3),
    ca.OP_TWICE: ("2*{}", 2, 2),
}  # fmt: skip
RENAMED = {"fabs": "abs", "fmin": "minimum", "fmax": "maximum"}


def plain(text: str) -> str:
    """Spell out the characters that do not print, so that a name cannot steer a terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def amount(value: float, unit: str | None = None, digits: int = 4) -> str:
    return f"{value + 0.0:.{digits}g} {unit or ''}".rstrip()


def listing(parts: Sequence[str]) -> str:
    """Join as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The indented lines of a table of plain text."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def formula(expression: ca.SX) -> str:
    """A scalar as the user would type it, or nothing if it is too long to read."""
    if ca.n_nodes(expression) > MOST_NODES:
        return ""
    text = _typed(expression, 0)
    return text if len(text) <= LONGEST_FORMULA or expression.is_symbolic() else ""


def function_name(op: int) -> str:
    """What `ocp` calls one of CasADi's operations that is written as a function."""
    names = (name[3:].lower() for name in dir(ca) if name[:3] == "OP_" and getattr(ca, name) == op)
    name = next(names)
    return RENAMED.get(name, name)


def _typed(node: ca.SX, needed: int) -> str:
    """The text of a node, in brackets if it binds less tightly than is `needed`."""
    if node.is_symbolic():
        return str(node.name())
    if node.is_constant():
        text, binds = f"{float(node):.6g}", 1 if float(node) < 0 else 5
    elif node.is_output():
        return "..."
    elif (op := node.op()) in INFIX:
        sign, binds = INFIX[op]
        left = _typed(node.dep(0), binds + (sign == "**"))
        text = left + sign + _typed(node.dep(1), binds + (op not in (ca.OP_ADD, ca.OP_MUL)))
    elif op in SHORTHAND:
        pattern, binds, inner = SHORTHAND[op]
        text = pattern.format(_typed(node.dep(0), inner))
    elif op == ca.OP_IF_ELSE_ZERO:
        return f"where({_typed(node.dep(0), 0)}, {_typed(node.dep(1), 0)}, 0)"
    else:
        operands = ", ".join(_typed(node.dep(i), 0) for i in range(node.n_dep()))
        return f"{function_name(op)}({operands})"
    return text if binds >= needed else f"({text})"
