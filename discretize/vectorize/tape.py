"""The instructions of an `SX` function, rewritten to act on the rows of one table.

The rows are, in order: the inputs, the outputs, CasADi's work registers and the constants. Loading
an input or a constant then costs nothing, and most results are written straight to their output.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, repeat
from typing import Any

import casadi as ca
import numpy as np

from solvers import INTERRUPT, Indices

_PARTS = ca.Function.instruction_id, ca.Function.instruction_input, ca.Function.instruction_output
_SPECIAL = {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CALL}
_COMMUTATIVE = {ca.OP_ADD, ca.OP_MUL}


@dataclass(frozen=True)
class Call:
    """A call to another function, such as a table. An unused result has the row -1."""

    function: ca.Function
    arguments: list[int]
    results: list[int]

    @cached_property
    def second_input(self) -> Indices:
        """The rows of the arguments after those of the first input."""
        return np.array(self.arguments[self.function.nnz_in(0) :], dtype=np.intp)


@dataclass(frozen=True)
class Tape:
    """A straight-line program.

    Attributes
    ----------
    code
        (operation, first operand, second operand, result). The second operand of a unary
        operation is -1. The first operand of a call is its place in `calls`.
    starts
        The first row of each input, of each output and of the registers.
    ends
        For each output, how many instructions it takes to complete it and those before it.
    """

    code: list[tuple[int, int, int, int]]
    calls: list[Call]
    constants: list[float]
    starts: list[int]
    ends: list[int]
    rows: int

    @cached_property
    def operations(self) -> set[int]:
        return {each[0] for each in self.code}

    @property
    def key(self) -> Hashable:
        """Equal for two tapes that do the same. The functions that they call must be kept alive."""
        calls = [(hash(each.function), *each.arguments, *each.results) for each in self.calls]
        return tuple(self.code), tuple(calls), tuple(self.constants), tuple(self.starts)


def read_tape(function: ca.Function) -> Tape:
    """Translate the function's instructions."""
    n_in, n_out = function.n_in(), function.n_out()
    sizes = [function.nnz_in(i) for i in range(n_in)] + [function.nnz_out(i) for i in range(n_out)]
    starts = [0, *accumulate(sizes)]
    registers, first_constant = starts[-1], starts[-1] + function.sz_w()
    row = [0] * function.sz_w()  # where the value of each register is now
    code: list[tuple[int, int, int, int]] = []
    calls: list[Call] = []
    constants: list[float] = []
    ends = [0] * n_out
    nodes = None
    instructions = zip(*(ask_each(function, each) for each in _PARTS), strict=True)
    for k, (op, operands, results) in enumerate(instructions):
        if op not in _SPECIAL:
            if op == ca.OP_TWICE:
                op, operands = ca.OP_ADD, 2 * operands
            second = row[operands[1]] if len(operands) == 2 else -1
            code.append((op, row[operands[0]], second, target := registers + results[0]))
            row[results[0]] = target
        elif op == ca.OP_CONST:
            row[results[0]] = first_constant + len(constants)
            constants.append(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            row[results[0]] = starts[operands[0]] + operands[1]
        elif op == ca.OP_OUTPUT:
            source, target = row[operands[0]], starts[n_in + results[0]] + results[1]
            if source >= registers and code and code[-1][3] == source:
                code[-1] = (*code[-1][:3], target)
                row[operands[0]] = target
            else:
                code.append((ca.OP_ASSIGN, source, -1, target))
            ends[results[0]] = len(code)
        else:
            nodes = function.instructions_sx() if nodes is None else nodes
            targets = [registers + each if each >= 0 else -1 for each in results]
            calls.append(Call(nodes[k].which_function(), [row[each] for each in operands], targets))
            code.append((op, len(calls) - 1, -1, -1))
            for each in results:
                if each >= 0:
                    row[each] = registers + each
    rows = first_constant + len(constants)
    return Tape(code, calls, constants, starts, list(accumulate(ends, max)), rows)


class Graph:
    """A tape's values, each of which is worked out once, however often the tape does so.

    Inputs and constants are numbered by their rows of the tape, and the others from `first` on.

    Attributes
    ----------
    nodes
        For each value, its operation and operands, as in `Tape.code`. Each result of a call is a
        value, whose second operand is its place among them.
    outputs, ends
        For each output, its values, and how many there are once it is complete.
    """

    def __init__(self, tape: Tape) -> None:
        self.first, self.calls, self.ends = tape.rows, list[Call](), list[int]()
        self.nodes = nodes = [(ca.OP_INPUT, -1, -1)] * tape.rows
        self.constants = dict(enumerate(tape.constants, tape.rows - len(tape.constants)))
        held = [*range(tape.rows), -1]  # the value in each row, and in that of a missing operand
        known: dict[Hashable, int] = {}
        for start, stop in pairwise([0, *tape.ends]):
            INTERRUPT.checkpoint()
            for op, a, b, c in tape.code[start:stop]:
                if op == ca.OP_CALL:
                    self._call(tape.calls[a], held, known)
                elif op == ca.OP_ASSIGN:
                    held[c] = held[a]
                else:
                    a, b = held[a], held[b]
                    node = (op, b, a) if a > b and op in _COMMUTATIVE else (op, a, b)
                    held[c] = known.setdefault(node, len(nodes))
                    if held[c] == len(nodes):
                        nodes.append(node)
            self.ends.append(len(nodes))
        self.outputs = [held[a:b] for a, b in pairwise(tape.starts[-1 - len(tape.ends) :])]

    def _call(self, call: Call, held: list[int], known: dict[Hashable, int]) -> None:
        arguments, count = [held[each] for each in call.arguments], len(call.results)
        first = known.setdefault((hash(call.function), tuple(arguments)), len(self.nodes))
        if first == len(self.nodes):
            self.nodes += [(ca.OP_CALL, len(self.calls), i) for i in range(count)]
            self.calls.append(Call(call.function, arguments, list(range(first, first + count))))
        for value, row in enumerate(call.results, first):
            if row >= 0:
                held[row] = value

    def reads(self, value: int) -> Sequence[int]:
        op, a, b = self.nodes[value]
        return self.calls[a].arguments if op == ca.OP_CALL else (a,) if b < 0 else (a, b)


def ask_each(function: ca.Function, method: Callable[[Any, int], Any]) -> Iterator[Any]:
    """Call one of `Function`'s methods for each instruction."""
    # SWIG's own pointer, because finding it anew takes twice as long as the rest of such a call.
    pointer = getattr(function, "this", function)
    return map(method, repeat(pointer), range(function.n_instructions()))
