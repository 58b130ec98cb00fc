"""Run a long tape level by level: like instructions that need none of each other go together.

Every value has its own row of a table. A group of instructions then takes two NumPy calls, one to
gather its operands and one to operate on them, which pays where there are few points to a row.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.vectorize.products import linear_map
from discretize.vectorize.tape import Call, Graph, Tape
from discretize.vectorize.ufuncs import OPERATIONS, Rows, Step, call_runner, operation_call
from solvers import Array, Indices

LARGEST_GROUP = 128  # instructions, so that their operands stay in cache
MOST_NUMBERS = 4_000_000  # in the table
NARROWEST = 32  # points at a time, even if that takes more


class Group(NamedTuple):
    """An operation, a constant matrix or a call, with the values that it reads and makes."""

    action: int | Array | Call
    operands: Indices
    results: Indices


class Levels:
    """The schedule of a tape's graph, for one output after another.

    Attributes
    ----------
    widest
        The most points to take at a time.
    """

    def __init__(self, tape: Tape) -> None:
        self._tape, graph = tape, Graph(tape)
        self._stages = [_schedule(graph, *each) for each in pairwise([tape.rows, *graph.ends])]
        self._outputs = [np.array(each, dtype=np.intp) for each in graph.outputs]
        # Only the inputs that are read have rows, and the results of a group are adjacent.
        groups = [group for stage in self._stages for group in stage]
        read = [a.operands for a in groups if not isinstance(a.action, Call)]
        given = np.unique(np.concatenate([*self._outputs, *read]))
        self._given = given[given < tape.rows]
        order = np.concatenate([self._given, *(each.results for each in groups)])
        self._rows = np.zeros(len(graph.nodes), dtype=np.intp)
        self._rows[order] = np.arange(order.size)
        self._size, self._longest = order.size, max(map(len, read), default=0)
        self.widest = max(NARROWEST, MOST_NUMBERS // (1 + order.size))

    def steps(
        self, blocks: list[Array], width: int, outputs: int | None = None
    ) -> list[list[Step]]:
        """For each leading output, the steps that complete it. `blocks` are those of `Rows`."""
        tape, given, inputs = self._tape, self._given, len(blocks) - len(self._stages)
        table, gathered = np.empty((self._size, width)), np.empty((self._longest, width))
        stops = given.searchsorted(tape.starts[: inputs + 1])
        constants = np.array(tape.constants)[given[stops[-1] :] - tape.rows]
        table[stops[-1] : given.size] = constants[:, None]
        loads: list[Step] = [
            (_load, (np.atleast_2d(block).T, given[a:b] - first, table[a:b]))
            for block, first, (a, b) in zip(blocks, tape.starts, pairwise(stops), strict=False)
            if b > a
        ]
        rows, found = Rows(tape, blocks, width), []
        for k, stage in enumerate(self._stages[:outputs]):
            steps = [*loads] if stage or self._outputs[k].size else []  # multipliers come late
            for group in stage:
                steps += self._bound(group, table, gathered, rows)
            steps.append((_load, (table, self._rows[self._outputs[k]], blocks[inputs + k].T)))
            found.append(steps)
        return found

    def _bound(self, group: Group, table: Array, gathered: Array, rows: Rows) -> list[Step]:
        action, operands, results = group
        if isinstance(action, Call):
            values = np.append(operands[operands >= self._tape.rows], results)
            rows.update({each: table[self._rows[each]] for each in values.tolist()})
            return [(call_runner(action, rows), ())]
        first, both = self._rows[results[0]], gathered[: operands.size]
        out = table[first : first + results.size]
        gather = table.take, (self._rows[operands], 0, both, "clip")
        if isinstance(action, int):
            return [gather, (OPERATIONS[action], (*both.reshape(-1, *out.shape), out))]
        return [gather, (np.matmul, (action, both, out))]


def _load(source: Array, rows: Indices, out: Array) -> None:
    out[:] = source[rows]


def _schedule(graph: Graph, start: int, stop: int) -> list[Group]:
    """The values from `start` to `stop`, in groups, each as early as it can be."""
    levels, found = [0] * stop, []
    alike: dict[tuple[int, int], list[tuple[int, int, int]]] = defaultdict(list)
    for value, (op, a, b) in enumerate(graph.nodes[start:stop], start):
        if op in OPERATIONS:
            levels[value] = level = 1 + max(levels[a], levels[a if b < 0 else b])
            alike[level, op].append((a, b, value))
        elif op != ca.OP_CALL or not b:  # a call is scheduled with its first result
            group = _single(graph.calls[a] if op == ca.OP_CALL else operation_call(op, a, b, value))
            level = 1 + max((levels[each] for each in group.operands.tolist()), default=0)
            levels[value : value + group.results.size] = [level] * group.results.size
            found.append((level, group))
    for (level, op), members in alike.items():
        for k in range(0, len(members), LARGEST_GROUP):
            a, b, results = np.array(members[k : k + LARGEST_GROUP]).T
            found.append((level, Group(op, a if b[0] < 0 else np.append(a, b), results)))
    return [group for _, group in sorted(found, key=lambda each: each[0])]


def _single(call: Call) -> Group:
    arguments, results = np.array(call.arguments, np.intp), np.array(call.results, np.intp)
    if (linear := linear_map(call.function)) is None:
        return Group(call, arguments, results)
    return Group(linear.matrix, arguments[linear.columns], results)
