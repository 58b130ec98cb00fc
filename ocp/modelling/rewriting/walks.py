"""Walks over the graph of an expression. None recurses, because a long sum is a deep expression."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, TypeAlias

import casadi as ca

from discretize import listing, stack

# A recursive function of a node. It yields the arguments of each inner call, and gets the result.
Visit: TypeAlias = Generator[tuple[Any, ...], Any, Any]


def memoised(visit: Callable[..., Visit]) -> Callable[..., Any]:
    """Run such a function, once for each node and set of further arguments."""
    known: dict[tuple[Any, ...], tuple[ca.SX, Any]] = {}  # keeps the nodes: a hash is an address

    def run(*start: Any) -> Any:
        pending: list[tuple[tuple[Any, ...], ca.SX, Visit]] = []
        request: tuple[Any, ...] | None = start
        while True:
            if request is not None:
                key, result = (request[0].element_hash(), *request[1:]), None
                if key in known:
                    result = known[key][1]
                else:
                    pending.append((key, request[0], visit(*request)))
            if not pending:
                return result
            try:
                request = pending[-1][2].send(result)
            except StopIteration as stop:
                (key, node, _), result, request = pending.pop(), stop.value, None
                known[key] = node, result

    return run


def operands(node: ca.SX) -> list[ca.SX]:
    """Those of an ordinary operation. The result of a call has none."""
    if node.is_leaf() or node.is_output():
        return []
    return [node.dep(i) for i in range(node.n_dep())]


def rebuilt(node: ca.SX, parts: list[ca.SX]) -> ca.SX:
    """The same operation on other operands; the node itself if they are its own."""
    if all(map(ca.is_equal, operands(node), parts)):
        return node
    return (ca.SX.unary if len(parts) == 1 else ca.SX.binary)(node.op(), *parts)


def replaced(expressions: ca.SX, rule: Callable[[ca.SX], ca.SX | None]) -> ca.SX:
    """Replace each outermost node for which the rule gives something."""

    def visit(node: ca.SX) -> Visit:
        if (new := rule(node)) is not None:
            return new
        parts = []
        for each in operands(node):
            parts.append((yield (each,)))
        return rebuilt(node, parts)

    return stack(map(memoised(visit), expressions.elements()))


def nodes_of(expressions: ca.SX, ops: tuple[int, ...]) -> list[ca.SX]:
    """The nodes of these operations."""
    function = listing(expressions)
    steps = [k for k in range(function.n_instructions()) if function.instruction_id(k) in ops]
    listed = function.instructions_sx() if steps else None
    return [listed[k] for k in steps if listed is not None]
