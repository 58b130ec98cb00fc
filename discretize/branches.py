"""Where a phase's functions change from one branch to another.

Each comparison, `sign`, `floor`, `abs` and so on has a switching function, and changes its branch
where that passes zero or, for those that round, any whole number. Each also has a mode: a number
that is constant on each branch.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from discretize.symbolic import called, stack
from discretize.vectorize.batch import Program, dependence

LIVE = np.inf  # in place of a mode: work it out from the switching function as usual

# The switching function of each operation, from its operands.
_KINKS: dict[int, Callable[..., ca.SX]] = {
    ca.OP_FABS: lambda a: a,
    ca.OP_FMIN: lambda a, b: a - b,
    ca.OP_FMAX: lambda a, b: a - b,
}
_STEPS: dict[int, Callable[..., ca.SX]] = {
    ca.OP_SIGN: lambda a: a,
    ca.OP_COPYSIGN: lambda a, b: b,
    ca.OP_LT: lambda a, b: a - b,
    ca.OP_LE: lambda a, b: a - b,
}
_STAIRS: dict[int, Callable[..., ca.SX]] = {
    ca.OP_FLOOR: lambda a: a,
    ca.OP_CEIL: lambda a: a,
    ca.OP_FMOD: lambda a, b: a / b,
    ca.OP_REMAINDER: lambda a, b: a / b + 0.5,
}
_SWITCHES = _KINKS | _STEPS | _STAIRS
_SAWTEETH = (ca.OP_FMOD, ca.OP_REMAINDER)
_ANY = re.compile("<|fabs|fmin|fmax|sign|floor|ceil|fmod|remainder")


def has_switches(function: ca.Function) -> bool:
    """A quick test, which may also be true of a function that only looks up a smooth table."""
    return bool(_ANY.search(function.str(True)))


class Branches:
    """The switches of a function of (y, t, w, p).

    Attributes
    ----------
    nodes
        The operations.
    jumps, stairs
        Which of them jump rather than bend, and which switch at every whole number.
    inputs
        Which entries of (y, t, w, p) each switching function involves.
    timed
        Those that involve t but not y, and so are known before the solve.
    groups
        A number for each, which is the same for those that involve the same entries of (y, t, w).
    """

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._steps: list[int] = []
        nodes: list[ca.SX] = []
        if has_switches(function):
            listed = function.instructions_sx()
            for k in range(function.n_instructions()):
                if function.instruction_id(k) in _SWITCHES and not _is_lookup(listed[k]):
                    self._steps.append(k)
                    nodes.append(listed[k])
        self.size, self.nodes = len(nodes), nodes
        self.jumps = np.array([each.op() not in _KINKS for each in nodes], dtype=bool)
        self.stairs = np.array([each.op() in _STAIRS for each in nodes], dtype=bool)
        ny = function.nnz_in(0)
        self.inputs = np.zeros((0, function.nnz_in()), dtype=bool)
        if nodes:
            self.inputs = dependence(self.switching.function, 0, 4)
        self.timed = self.inputs[:, ny] & ~self.inputs[:, :ny].any(axis=1)
        unknowns = self.inputs[:, : function.nnz_in() - function.nnz_in(3)]
        rows = [each.tobytes() for each in unknowns]
        self.groups = np.array([rows.index(each) for each in rows], dtype=np.intp)

    @cached_property
    def switching(self) -> Program:
        """(y, t, w, p) -> (the switching functions, the modes, the operations' own values)."""
        pairs = [(each, [each.dep(i) for i in range(each.n_dep())]) for each in self.nodes]
        columns = (
            [_SWITCHES[node.op()](*operands) for node, operands in pairs],
            [_mode(*each) for each in pairs],
            self.nodes,
        )
        return Program.of(self._function.sx_in(), [stack(each) for each in columns])

    @cached_property
    def held(self) -> ca.Function:
        """(y, t, w, p, modes) -> the function's first three outputs, and the switching functions.

        Each switch stays on the branch that its mode names, unless that is `LIVE`.
        """
        function, modes = self._function, ca.SX.sym("modes", self.size)
        symbols, listed = function.sx_in(), function.instructions_sx()
        outputs = [ca.SX.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        numbers = {k: number for number, k in enumerate(self._steps)}
        switching, work = ca.SX.zeros(self.size), {}
        for k in range(function.n_instructions()):
            op, targets = function.instruction_id(k), function.instruction_output(k)
            if op in (ca.OP_CONST, ca.OP_INPUT):
                source = function.instruction_input(k)
                work[targets[0]] = symbols[source[0]][source[1]] if op == ca.OP_INPUT else listed[k]
                continue
            parts = [work[each] for each in function.instruction_input(k)]
            if op == ca.OP_OUTPUT:
                outputs[targets[0]][targets[1]] = parts[0]
            elif op == ca.OP_CALL:
                work.update(zip(targets, called(listed[k].which_function(), parts), strict=True))
            else:
                value = (ca.SX.unary if len(parts) == 1 else ca.SX.binary)(op, *parts)
                if k in numbers:
                    switching[numbers[k]], mode = _SWITCHES[op](*parts), modes[numbers[k]]
                    value = ca.if_else(mode < LIVE, _branch(op, parts, mode), value)
                work[targets[0]] = value
        return ca.Function("held", [*symbols, modes], [*outputs[:3], switching])

    def __reduce__(self) -> tuple[type[Branches], tuple[ca.Function]]:
        return Branches, (self._function,)  # the nodes themselves cannot be pickled


def _mode(node: ca.SX, operands: list[ca.SX]) -> ca.SX:
    if node.op() in _SAWTEETH:  # the number of whole periods taken off
        return ca.floor((operands[0] - node) / operands[1] + 0.5)
    if node.op() == ca.OP_COPYSIGN:
        return ca.copysign(1, operands[1])
    return _KINKS[node.op()](*operands) >= 0 if node.op() in _KINKS else node


def _branch(op: int, operands: list[ca.SX], mode: ca.SX) -> ca.SX:
    """The value of an operation on the branch of a mode."""
    a, b = operands[0], -operands[0] if op == ca.OP_FABS else operands[-1]
    if op in _KINKS:
        return ca.if_else(mode, b, a) if op == ca.OP_FMIN else ca.if_else(mode, a, b)
    if op == ca.OP_COPYSIGN:
        return mode * ca.fabs(a)
    return a - mode * b if op in _SAWTEETH else mode


def _is_lookup(node: ca.SX) -> bool:
    """Whether the operand is the result of a call that has no derivative, as in a smooth table."""
    operand = node.dep(0)
    return bool(operand.is_output() and not any(operand.dep(0).which_function().is_diff_in()))
