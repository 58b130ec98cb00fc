"""The instructions of an `SX` function, rewritten to act on the rows of one table.

The rows are, in order: the inputs, the outputs, CasADi's work registers and the constants. Loading
an input or a constant then costs nothing, and most results are written straight to their output.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, repeat
from typing import Any

import casadi as ca
import numpy as np

from solvers import Indices

_PARTS = ca.Function.instruction_id, ca.Function.instruction_input, ca.Function.instruction_output
_SPECIAL = {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CALL}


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


def ask_each(function: ca.Function, method: Callable[[Any, int], Any]) -> Iterator[Any]:
    """Call one of `Function`'s methods for each instruction."""
    # SWIG's own pointer, because finding it anew takes twice as long as the rest of such a call.
    pointer = getattr(function, "this", function)
    return map(method, repeat(pointer), range(function.n_instructions()))
