"""Run a tape in a loop compiled by Numba, a few points at a time. Importing this is slow."""

from __future__ import annotations

import math

import casadi as ca
import numba
import numpy as np

from discretize.vectorize.tape import Tape
from solvers.problem.nlp import Array

LANES = 64  # points at a time: each instruction is a few vector operations, and all fits in cache

# Numba freezes these into the code. Other operations keep a tape on the NumPy path.
(ADD, SUB, MUL, DIV, NEG, SQ, TWICE, ASSIGN, INV, SQRT) = _ARITHMETIC = (
    ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_SQ, ca.OP_TWICE, ca.OP_ASSIGN,
    ca.OP_INV, ca.OP_SQRT,
)  # fmt: skip
(SIN, COS, TAN, EXP, LOG, POW, CONSTPOW, TANH, ASIN, ACOS, ATAN, ATAN2) = _FUNCTIONS = (
    ca.OP_SIN, ca.OP_COS, ca.OP_TAN, ca.OP_EXP, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_TANH,
    ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATAN, ca.OP_ATAN2,
)  # fmt: skip
(FABS, SIGN, FMIN, FMAX, LT, LE, NOT, IF_ELSE_ZERO) = _PIECEWISE = (
    ca.OP_FABS, ca.OP_SIGN, ca.OP_FMIN, ca.OP_FMAX, ca.OP_LT, ca.OP_LE, ca.OP_NOT,
    ca.OP_IF_ELSE_ZERO,
)  # fmt: skip


def supports(tape: Tape) -> bool:
    return tape.operations <= {*_ARITHMETIC, *_FUNCTIONS, *_PIECEWISE}


@numba.njit(error_model="numpy")
def _scalar(op: int, a: float, b: float) -> float:
    if op == SIN:
        return math.sin(a)
    if op == COS:
        return math.cos(a)
    if op == ASSIGN:
        return a
    if op == SQRT:
        return np.sqrt(a)
    if op == INV:
        return 1.0 / a
    if op == EXP:
        return math.exp(a)
    if op == LOG:
        return np.log(a)
    if op in (POW, CONSTPOW):
        return a**b
    if op == TAN:
        return math.tan(a)
    if op == TANH:
        return math.tanh(a)
    if op == ASIN:
        return np.arcsin(a)
    if op == ACOS:
        return np.arccos(a)
    if op == ATAN:
        return math.atan(a)
    if op == ATAN2:
        return math.atan2(a, b)
    if op == FABS:
        return abs(a)
    if op == SIGN:
        return np.sign(a)
    if op == FMIN:
        return np.fmin(a, b)
    if op == FMAX:
        return np.fmax(a, b)
    if op == LT:
        return 1.0 if a < b else 0.0
    if op == LE:
        return 1.0 if a <= b else 0.0
    if op == NOT:
        return 1.0 if a == 0 else 0.0
    return b if a else 0.0


@numba.njit(error_model="numpy")
def _execute(code: np.ndarray, table: Array, lanes: int) -> None:
    # A result never shares a row with an operand, or these loops would not be vectorised.
    for k in range(code.shape[0]):
        op, a, b, c = code[k, 0], code[k, 1], code[k, 2], code[k, 3]
        if op == MUL:
            for i in range(lanes):
                table[c, i] = table[a, i] * table[b, i]
        elif op == ADD:
            for i in range(lanes):
                table[c, i] = table[a, i] + table[b, i]
        elif op == SUB:
            for i in range(lanes):
                table[c, i] = table[a, i] - table[b, i]
        elif op == DIV:
            for i in range(lanes):
                table[c, i] = table[a, i] / table[b, i]
        elif op == NEG:
            for i in range(lanes):
                table[c, i] = -table[a, i]
        else:
            for i in range(lanes):
                table[c, i] = _scalar(op, table[a, i], table[b, i])


@numba.njit(cache=True, error_model="numpy")
def _run(
    code: np.ndarray,
    table: Array,
    inputs: tuple[Array, ...],
    outputs: tuple[Array, ...],
    wanted: int,
) -> None:
    count = outputs[0].shape[0]
    for start in range(0, count, LANES):
        row, lanes = 0, min(LANES, count - start)
        width = -(-lanes // 16) * 16  # whole vectors
        for array in inputs:
            for j in range(array.shape[1]):
                for i in range(lanes):
                    table[row, i] = array[start + i if array.shape[0] > 1 else 0, j]
                row += 1
        _execute(code, table, width)
        for k in range(wanted):
            array = outputs[k]
            for i in range(lanes):
                for j in range(array.shape[1]):
                    array[start + i, j] = table[row + j, i]
            row += array.shape[1]


def _rewritten(tape: Tape) -> np.ndarray:
    """The code in binary operations, with a twin for each register so that none works in place."""
    code = []
    twin: dict[int, int] = {}
    for op, a, b, c in tape.code:
        a, b = twin.get(a, a), twin.get(a, a) if b < 0 else twin.get(b, b)
        target = twin.get(c, c)
        if target in (a, b):
            twin[c] = target = c + tape.rows if target == c else c
        code.append(({SQ: MUL, TWICE: ADD}.get(op, op), a, b, target))
    return np.array(code, dtype=np.uint32).reshape(-1, 4)


class CompiledRunner:
    """As `UfuncRunner`, and with the same results."""

    def __init__(self, tape: Tape, inputs: list[Array], outputs: list[Array]) -> None:
        if "compiled" not in tape.translations:
            tape.translations["compiled"] = _rewritten(tape)
        self._code, self._ends = tape.translations["compiled"], tape.ends
        self._table = np.zeros((2 * tape.rows, LANES))
        self._table[tape.rows - len(tape.constants) : tape.rows] = np.c_[tape.constants]
        self._inputs, self._outputs = tuple(map(np.atleast_2d, inputs)), tuple(outputs)

    def run(self, outputs: int) -> None:
        code = self._code[: self._ends[outputs - 1]]
        _run(code, self._table, self._inputs, self._outputs, outputs)
