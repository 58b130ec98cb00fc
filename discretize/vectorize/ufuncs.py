"""Run a tape as one NumPy call for each instruction, across many points."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import Any

import casadi as ca
import numpy as np

from discretize.vectorize.tape import Call, Tape
from solvers import Array, Workspace

WIDEST = 1500  # points at a time: enough to hide the cost of a call, few enough to stay in cache


def _erf(a: Array, out: Array) -> None:
    from scipy.special import erf

    erf(a, out)


def _if_else_zero(condition: Array, value: Array, out: Array) -> None:
    out[:] = np.where(condition, value, 0.0)


_OPERATIONS: dict[int, Callable[..., Any]] = {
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
    ca.OP_ERF: _erf, ca.OP_TWICE: lambda a, out: np.add(a, a, out),
}  # fmt: skip


def supports(tape: Tape) -> bool:
    return tape.operations <= {*_OPERATIONS, ca.OP_CALL}


class UfuncRunner:
    """A tape bound to arrays with a row for each point. A flat input is shared by all points."""

    def __init__(self, tape: Tape, inputs: list[Array], outputs: list[Array]) -> None:
        self._tape, self._count = tape, outputs[0].shape[0]
        chunks = -(-self._count // WIDEST)
        self._width = width = -(-self._count // chunks)
        table = np.zeros((tape.rows - len(tape.constants), width))
        blocks = [table[a:b].T for a, b in zip(tape.starts, tape.starts[1:], strict=False)]
        self._inputs = list(zip(blocks, inputs, strict=False))
        self._outputs = list(zip(blocks[len(inputs) :], outputs, strict=True))
        rows = [*table, *map(np.array, tape.constants)]
        self._steps = [
            (_CallRunner(tape.calls[a], rows, width), ())
            if op == ca.OP_CALL
            else (_OPERATIONS[op], (rows[a], rows[c]) if b < 0 else (rows[a], rows[b], rows[c]))
            for op, a, b, c in tape.code
        ]

    def run(self, outputs: int) -> None:
        """Fill in the first so many outputs."""
        width, end = self._width, self._tape.ends[outputs - 1]
        for start in range(0, self._count, width):
            start = min(start, self._count - width)  # the last chunk overlaps the one before
            chunk = slice(start, start + width)
            for block, array in self._inputs:
                block[:] = array if array.ndim == 1 else array[chunk]
            for operation, operands in islice(self._steps, end):
                operation(*operands)
            for block, array in self._outputs[:outputs]:
                array[chunk] = block


class _CallRunner:
    """Hands a call back to CasADi, for all the points together."""

    def __init__(self, call: Call, rows: list[Array], width: int) -> None:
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
