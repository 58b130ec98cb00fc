"""An expression as a list of operations whose values can be inspected."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from discretize import GATHER, Program, stack
from solvers import Array, Indices, Mask

UNUSED = -1


def _arity(node: ca.SX) -> int:
    gathers = node.is_call() and node.which_function().name() == GATHER
    return node.which_function().nnz_in(0) if gathers else node.n_dep()


class Graph:
    """The nodes of a column of expressions, each after its operands.

    A call of a Function is not listed itself: each of its results has the call's operands,
    but for the parameters of a table, which may be very many.

    Attributes
    ----------
    ops
        CasADi's code for each node; `OP_CALL` for the result of a call.
    operands, outputs
        Numbers of nodes.
    """

    def __init__(self, inputs: Sequence[ca.SX], expressions: ca.SX) -> None:
        self.inputs, self.expressions = inputs, expressions
        self.nodes: list[ca.SX] = []
        self.ops: list[int] = []
        self.operands: list[list[int]] = []
        self._numbers: dict[int, int] = {}
        self.outputs = [self._add(each) for each in ca.densify(expressions).elements()]

    def _add(self, root: ca.SX) -> int:
        numbers, pending = self._numbers, [root]
        while pending:  # not recursive, because a long sum is a deep expression
            node = pending.pop()
            if node.element_hash() in numbers:
                continue
            source = node.dep(0) if node.is_output() else node
            operands = [] if node.is_leaf() else [source.dep(i) for i in range(_arity(source))]
            if missing := [each for each in operands if each.element_hash() not in numbers]:
                pending += [node, *missing]
                continue
            numbers[node.element_hash()] = len(self.nodes)
            self.nodes.append(node)
            self.ops.append(source.op())
            self.operands.append([numbers[each.element_hash()] for each in operands])
        return numbers[root.element_hash()]

    def values(self, points: Sequence[Array]) -> Array:
        """The value of every node, with a row for each point."""
        return self._program(*points)[0]

    @cached_property
    def _program(self) -> Program:
        return Program.of(self.inputs, [stack(self.nodes)])

    def users(self, values: Array, used: Mask) -> Indices:
        """At each point, a `used` output that needs each node, or `UNUSED`.

        The branch of a `where` that is not taken is not needed.
        """
        users = np.full(values.shape, UNUSED)
        for output, node in reversed(list(enumerate(self.outputs))):
            users[used[:, output], node] = output
        for node in reversed(range(len(self.nodes))):
            for place, operand in enumerate(self.operands[node]):
                passed = users[:, node]
                if place == 1 and self.ops[node] == ca.OP_IF_ELSE_ZERO:
                    passed = np.where(values[:, self.operands[node][0]] != 0, passed, UNUSED)
                np.maximum(users[:, operand], passed, out=users[:, operand])
        return users

    def moving(self, free: Sequence[Mask]) -> Mask:
        """Which nodes depend on the `free` entries of the leading inputs."""
        moves = np.zeros(len(self.nodes), dtype=bool)
        for symbols, mask in zip(self.inputs, free, strict=False):
            for symbol, chosen in zip(symbols.elements(), mask, strict=True):
                if symbol.element_hash() in self._numbers:
                    moves[self.number(symbol)] = chosen
        for node, operands in enumerate(self.operands):
            if operands:
                moves[node] = moves[operands].any()
        return moves

    def number(self, node: ca.SX) -> int:
        return self._numbers[node.element_hash()]
