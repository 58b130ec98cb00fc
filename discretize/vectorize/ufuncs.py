"""Run a tape as one NumPy call for each instruction, across many points."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from discretize.vectorize.lookups import CELL, GATHER, WHOLE, cells_of
from discretize.vectorize.tape import Call, Tape
from solvers import Array, Workspace

WIDEST = 1500  # points at a time: enough to hide the cost of a call, few enough to stay in cache


def _erf(a: Array, out: Array) -> None:
    from scipy.special import erf

    erf(a, out)


def _if_else_zero(condition: Array, value: Array, out: Array) -> None:
    out[:] = np.where(condition, value, 0.0)


OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ASSIGN: np.positive, ca.OP_ADD: np.add, ca.OP_SUB: np.subtract, ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide, ca.OP_NEG: np.negative, ca.OP_EXP: np.exp, ca.OP_LOG: np.log,
    ca.OP_POW: np.power, ca.OP_CONSTPOW: np.power, ca.OP_SQRT: np.sqrt, ca.OP_SQ: np.square,
    ca.OP_SIN: np.sin, ca.OP_COS: np.cos, ca.OP_TAN: np.tan, ca.OP_ASIN: np.arcsin,
    ca.OP_ACOS: np.arccos, ca.OP_ATAN: np.arctan, ca.OP_ATAN2: np.arctan2, ca.OP_SINH: np.sinh,
    ca.OP_COSH: np.cosh, ca.OP_TANH: np.tanh, ca.OP_ASINH: np.arcsinh, ca.OP_ACOSH: np.arccosh,
    ca.OP_ATANH: np.arctanh, ca.OP_LT: np.less, ca.OP_LE: np.less_equal, ca.OP_EQ: np.equal,
    ca.OP_NE: np.not_equal, ca.OP_NOT: np.logical_not, ca.OP_AND: np.logical_and,
    ca.OP_OR: np.logical_or, ca.OP_FLOOR: np.floor, ca.OP_CEIL: np.ceil, ca.OP_FMOD: np.fmod,
    ca.OP_FABS: np.absolute, ca.OP_SIGN: np.sign, ca.OP_COPYSIGN: np.copysign,
    ca.OP_FMIN: np.fmin, ca.OP_FMAX: np.fmax, ca.OP_INV: np.reciprocal, ca.OP_LOG1P: np.log1p,
    ca.OP_EXPM1: np.expm1, ca.OP_HYPOT: np.hypot, ca.OP_IF_ELSE_ZERO: _if_else_zero,
    ca.OP_ERF: _erf,
}  # fmt: skip


def supports(tape: Tape) -> bool:
    """Whether NumPy has a function for each operation. Any other is a slow call to CasADi."""
    return tape.operations <= {*OPERATIONS, ca.OP_CALL}


Step = tuple[Callable[..., Any], tuple[Any, ...]]  # a function and its arguments


def chunk_width(count: int, widest: int = WIDEST) -> int:
    """How many points to take at a time, in even chunks."""
    return -(-count // -(-count // widest))


@dataclass
class Chunked:
    """Steps that work on buffers, run for one chunk of the points after another.

    Attributes
    ----------
    ends
        For each output, how many steps it takes to complete it and those before it.
    inputs, outputs
        Each buffer with its array. Both have a row for each of their points.
    """

    steps: list[Step]
    ends: list[int]
    inputs: list[tuple[Array, Array]]
    outputs: list[tuple[Array, Array]]

    def run(self, outputs: int, kept: int = 0) -> None:
        width, count = map(len, self.outputs[0])
        # With one chunk, the buffers are as the last run left them.
        kept = kept if kept < outputs and width == count else 0
        steps = self.steps[self.ends[kept - 1] if kept else 0 : self.ends[outputs - 1]]
        for start in range(0, count, width):
            start = min(start, count - width)  # the last chunk overlaps the one before
            chunk = slice(start, start + width)
            for buffer, array in self.inputs:
                buffer[:] = array[chunk]
            for operation, operands in steps:
                operation(*operands)
            for buffer, array in self.outputs[kept:outputs]:
                array[chunk] = buffer


class Rows(dict[int, Array]):
    """The rows of a tape, made as they are needed. One of a shared input is a view of one number.

    Attributes
    ----------
    blocks
        Each input and output: a shared one itself, and otherwise a buffer for some of the points.
    """

    def __init__(self, tape: Tape, blocks: list[Array], width: int) -> None:
        self.tape, self.blocks, self.width = tape, blocks, width

    def __missing__(self, row: int) -> Array:
        tape = self.tape
        if row >= tape.rows - len(tape.constants):
            made = np.array(tape.constants[row - tape.rows])
        elif row >= tape.starts[-1]:
            made = np.zeros(self.width)
        else:
            k = bisect_right(tape.starts, row) - 1
            made = self.blocks[k][..., row - tape.starts[k]]
        return self.setdefault(row, made)

    def steps(self, start: int = 0, stop: int | None = None) -> list[Step]:
        """Some of the tape's instructions, bound to these rows."""
        calls = self.tape.calls
        return [
            (OPERATIONS[op], (self[a], self[c]) if b < 0 else (self[a], self[b], self[c]))
            if op in OPERATIONS
            else (
                call_runner(calls[a] if op == ca.OP_CALL else operation_call(op, a, b, c), self),
                (),
            )
            for op, a, b, c in self.tape.code[start:stop]
        ]


class SomeRows(Rows):
    """The same rows, for some of their points."""

    def __init__(self, rows: Rows, start: int, width: int) -> None:
        super().__init__(rows.tape, rows.blocks, width)
        self._rows, self._points = rows, slice(start, start + width)

    def __missing__(self, row: int) -> Array:
        whole = self._rows[row]
        return self.setdefault(row, whole[self._points] if whole.ndim else whole)


def operation_call(op: int, first: int, second: int, result: int) -> Call:
    """An instruction for which NumPy has no function, as a call."""
    rows = [first] if second < 0 else [first, second]
    symbols = [ca.SX.sym("operand") for _ in rows]
    value = (ca.SX.unary if second < 0 else ca.SX.binary)(op, *symbols)
    return Call(ca.Function("operation", symbols, [value]), rows, [result])


def call_runner(call: Call, rows: Rows) -> Callable[[], None]:
    """Do a look-up in NumPy if that can be done, and leave any other call to CasADi."""
    name, starts = call.function.name(), rows.tape.starts
    if name not in (CELL, GATHER):
        return _CallRunner(call, rows, rows.width)
    point = [rows[row] for row in call.arguments[: call.function.nnz_in(0)]]
    results = [(i, rows[row]) for i, row in enumerate(call.results) if row >= 0]
    if name == CELL:
        return partial(cells_of(call.function).fill, point, results)
    k = bisect_right(starts, call.second_input.min()) - 1
    if k >= len(rows.blocks) or rows.blocks[k].ndim > 1 or call.second_input.max() >= starts[k + 1]:
        return _CallRunner(call, rows, rows.width)
    source, places = rows.blocks[k], call.second_input - starts[k]

    def run() -> None:
        # A result may take the register of an index, so all are read first.
        found = [places.take(np.fmax(point[i], 0).astype(np.intp), mode="clip") for i, _ in results]
        for (_, out), at in zip(results, found, strict=True):
            np.multiply(source[at], WHOLE, out)

    return run


class _CallRunner:
    """Hands a call back to CasADi, for all the points together."""

    def __init__(self, call: Call, rows: Rows, width: int) -> None:
        self._mapped = mapped = Workspace(call.function.map(width))

        def columns(arrays: list[Array]) -> list[Array]:
            return [column for each in arrays for column in each.reshape(width, -1).T]

        arguments = zip(columns(mapped.inputs), call.arguments, strict=True)
        results = zip(columns(mapped.outputs), call.results, strict=True)
        self._arguments = [(column, rows[row]) for column, row in arguments]
        self._results = [(column, rows[row]) for column, row in results if row >= 0]

    def __call__(self) -> None:
        for column, row in self._arguments:
            column[:] = row
        self._mapped.run()
        for column, row in self._results:
            row[:] = column
