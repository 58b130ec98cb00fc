"""Find the look-ups of tables in an expression's graph, for messages and for printing."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize import CELL, WHOLE


class Description(NamedTuple):
    """What a table's call node says of it.

    Attributes
    ----------
    lower, upper, outside
        The ends of the grid and the rule beyond them, one entry per axis.
    stride
        How many results of the call belong to each entry of a vector; 0 for a scalar.
    sign
        That of all the numbers in the table, if it has the same between and beyond them; else 0.
    """

    name: str
    kind: str
    lower: list[float]
    upper: list[float]
    outside: list[str]
    stride: int
    sign: int

    @property
    def label(self) -> str:
        """Spelled as an identifier: a Function keeps its names when pickled."""
        return "x" + json.dumps(self).encode().hex()


def _described(function: ca.Function) -> Description | None:
    if function.name() != CELL or not function.nnz_in(1):
        return None
    return Description(*json.loads(bytes.fromhex(function.name_in(1)[1:])))


@dataclass(frozen=True)
class TableRead:
    """One look-up of a table inside a Function.

    Attributes
    ----------
    name, kind, lower, upper, outside
        As in `Description`.
    arguments
        Has the inputs of the Function that was searched, and one output: the column of the
        look-up's arguments, before any rule is applied.
    """

    name: str
    kind: str
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    outside: tuple[str, ...]
    arguments: ca.Function


def reads(function: ca.Function) -> list[TableRead]:
    """Find the table look-ups of an ``SX`` Function, also those in the Functions that it calls.

    A look-up in a branch of ``if_else`` is listed whichever branch is taken. One inside an
    ``MX`` Function that is marked ``never_inline`` cannot be seen.
    """
    has_table = any(called.name() == CELL for called in function.find_functions())
    if not has_table or not function.is_a("SXFunction"):
        return []
    inputs, nodes = function.sx_in(), function.instructions_sx()

    def of_inputs(point: ca.SX) -> ca.Function:
        return ca.Function("arguments", inputs, [point], function.name_in(), ["table_arguments"])

    found = []
    for k in range(function.n_instructions()):
        if function.instruction_id(k) != ca.OP_CALL:
            continue
        node = nodes[k]
        called = node.which_function()
        if table := _described(called):
            ends = tuple(table.lower), tuple(table.upper), tuple(table.outside)
            point = of_inputs(ca.vertcat(*_arguments(node)))
            found.append(TableRead(table.name, table.kind, *ends, point))
        for inner in reads(called):
            point = inner.arguments.call(_as_inputs(called, node))[0]
            found.append(replace(inner, arguments=of_inputs(point)))
    return found


class LookUp(NamedTuple):
    """A scalar that is a table's value times a number. `name` includes any entry of a vector."""

    name: str
    arguments: list[ca.SX]
    factor: float
    sign: int


def look_up(node: ca.SX) -> LookUp | None:
    """Recognise a table's value. CasADi merges a constant factor with its own 1 / WHOLE."""
    if not node.is_op(ca.OP_MUL):
        return None
    term, factor = sorted((node.dep(0), node.dep(1)), key=ca.SX.is_constant)
    while term.is_op(ca.OP_ADD):  # down Horner's scheme, to the constant coefficient
        term = term.dep(int(term.dep(0).is_op(ca.OP_MUL)))
    if not (factor.is_constant() and term.is_op(ca.OP_FLOOR) and term.dep(0).is_output()):
        return None
    call = term.dep(0).dep(0)
    if (table := _described(call.which_function())) is None:
        return None
    entry = f"[{term.dep(0).which_output() // table.stride}]" if table.stride else ""
    return LookUp(table.name + entry, _arguments(call), float(factor) * WHOLE, table.sign)


def _arguments(call: ca.SX) -> list[ca.SX]:
    return [call.dep(i) for i in range(call.n_dep() // 2, call.n_dep())]


def _as_inputs(function: ca.Function, call: ca.SX) -> list[ca.SX]:
    """Regroup the flat operands of a call node into the inputs of its Function."""
    ends = np.cumsum([0, *(function.nnz_in(i) for i in range(function.n_in()))])
    parts = ca.vertsplit(ca.vertcat(*map(call.dep, range(call.n_dep()))), ends.tolist())
    return [ca.SX(function.sparsity_in(i), part) for i, part in enumerate(parts)]
