"""A transcription of one phase, recast so that each node is tied to the next and to nothing else.

Whatever couples distant nodes becomes a state. The variables of a node are

    v = [ states | totals so far | w | first values | previous controls | last values
        | delay lines | controls and algebraic variables | an implicit method's own ]

where w and the first values are carried along unchanged. The first values are those that a
condition compares with final ones. The last values are those of the step before: a node that
continues a held control reads them, and so does the last node, which has no control of its own.
A delay line holds what its source was in each of the steps that the delay spans.

Which variables and rows a node has is read from the transcription's layout, so the two agree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.codegen.meshes import Timetable, delay_steps
from discretize.model import Kind, dependence
from discretize.node import time_of
from discretize.sampled import Sampled
from discretize.symbolic import stack
from discretize.transcription.layout import Layout
from solvers import Dimensions, Indices, Mask


@dataclass(frozen=True)
class Row:
    """A constraint at a node. It takes the limits of `slot`, or is held to zero without one.

    Attributes
    ----------
    origin
        By step, what it is in the transcription: a row, or after those a variable; or else -1.
    gate
        The column of the timetable that says where it applies, or 0 for everywhere.
    """

    value: ca.SX
    slot: int | None = None
    origin: Indices | int = -1
    gate: int = 0


@dataclass
class Terms:
    """A cost and some rows, in the symbols of one node."""

    cost: ca.SX
    rows: list[Row]

    @property
    def values(self) -> ca.SX:
        return stack(each.value for each in self.rows)


class Line(NamedTuple):
    """A delay: two entries of y, and where the source's past stands in v, by step and point."""

    target: int
    source: int
    entries: Indices


def pick(vector: ca.SX, entries: Indices) -> ca.SX:
    return vector[entries.tolist(), 0]


class Stages:
    """The stage-wise form of a transcription.

    Attributes
    ----------
    v, p, table
        The symbols of a node: its variables, the parameters, and its place and data.
    shares, nodes, of_y
        The points of a step that have variables: their positions in it, the transcription's nodes
        for them by step, and where the y of each stands in v. The first is the node itself.
    of_totals, of_w, of_first, of_last
        Where the totals so far, w, the first values and the last values stand in v.
    totals, first, last
        The entries of w, and of y, that those are.
    at_end
        Where the last node's y stands in its v.
    gates
        For each entry of v, as `Row.gate`.
    following
        The next node's states, but for what an explicit method adds to those that move.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.model, (self.part,) = layout, layout.model, layout.phases
        self.phase, self.grid = phase, grid = self.part.phase, self.part.grid
        self.p, self.table = ca.SX.sym("p", self.model.numbers.function.nnz_in(0)), Timetable(grid)
        self.numbers, self.implicit = self.model.numbers.function(self.p), grid.scheme.skips_start
        self.shares = grid.groups[0].element.nodes[: None if self.implicit else 1]
        self.nodes = np.minimum(grid.first[:, None] + np.arange(self.shares.size), grid.size - 1)
        self._skipped = self.part.skipped()
        self.fixed = np.zeros(self.model.point_slots.stop, dtype=bool)  # whatever the parameters
        lower, upper = (each.elements() for each in self.numbers[:2])
        self.fixed[self.model.slot_of[list(map(_same, lower, upper))]] = True
        # The Mayer term and then each point function go to the first node if they can.
        reads = np.vstack([dependence(self.model.ends.function, 0, 2), self.model.point_inputs])
        self._late: Mask = reads[:, phase.ny : 2 * phase.ny].sum(axis=1) > 0
        self.first = np.flatnonzero(reads[self._late, : phase.ny].any(axis=0))
        if phase.delays:
            self.first = np.union1d(self.first, phase.delays.sources[phase.delays.extended])
        self._place_variables()
        self.w = pick(self.v, self.of_w)
        self.t0, tf = self.model.times.function(self.w, self.p).elements()
        self.duration, self._y = tf - self.t0, [self._read(j) for j in range(self.shares.size)]
        self.path, self.following = self._step()
        self.initial, self.final = self._initial(), self._final()

    def _last_values(self, previous: Mask) -> Indices:
        """The entries of y that some node reads from the step before."""
        phase, part, held = self.phase, self.part, self._held
        needed = self.model.ends_used[0][1] | ~self._starts.all(axis=0)
        for each in phase.schedule.samples:
            is_last = self.grid.intervals in self._at(each)
            needed |= each.inputs & (self.implicit & ~held | is_last)
        inputs = phase.path_inputs[:, : phase.ny] & ~(self.implicit & held)
        across = ~np.isin(part.across, self._skipped).all(axis=0) @ inputs
        needed |= across | ~(self.implicit | np.isin(part.path[-1], self._skipped)) @ inputs
        return np.flatnonzero(needed & self._absent | previous & across)

    def _place_variables(self) -> None:
        phase, part, nx, entries = self.phase, self.part, self.phase.nx, np.arange(self.phase.ny)
        previous = np.array([each for each, _ in phase.schedule.previous], np.intp)
        others, points = np.setdiff1d(entries[nx:], previous), self.shares.size - 1
        # Whether each step starts a new period of each entry; and the entries that the end lacks.
        self._starts = np.diff(part.columns[self.nodes[:-1, -1]], axis=0, prepend=-1) != 0
        self._absent = np.isin(entries, others) & (self.implicit | part.borrowed)
        self._held = held = phase.kinds == Kind.HELD
        self.last = self._last_values(np.isin(entries, previous))
        sums = [a.statics[0] for a in phase.schedule.samples if a.fit is not None]
        self.totals = np.concatenate([phase.integrals, *sums])

        self.gates: list[int] = []

        def place(gates: list[int]) -> Indices:
            self.gates += gates
            return np.arange(len(self.gates) - len(gates), len(self.gates))

        counts = nx, self.totals.size, self.model.nw, self.first.size, previous.size, self.last.size
        of_x, self.of_totals, self.of_w, self.of_first, of_previous, self.of_last = (
            place([0] * each) for each in counts
        )
        self.lines: list[Line] = []
        for target, source, steps in delay_steps(self.model, self.grid):
            shape = min(steps, len(self.nodes)), 1 if held[source] else points or 1
            self.lines.append(Line(target, source, place([0] * math.prod(shape)).reshape(shape)))
        place([0] * (not self.gates))  # C needs a state
        self.moving, self.states = nx + self.totals.size, len(self.gates)
        self.of_y = of_y = np.zeros((self.shares.size, phase.ny), np.intp)
        once = others[held[others]] if self.implicit else others
        of_y[:, :nx], of_y[:, previous] = of_x, of_previous
        gates = [self.table.gate(self._starts[:, i]) if self._absent[i] else 0 for i in once]
        of_y[:, once] = place(gates)
        self.controls = int(np.isin(phase.kinds[once], [Kind.CONTROL, Kind.HELD]).sum())
        self._own = np.r_[part.tied, part.solved]  # what an implicit method has at the first node
        self._opening = np.arange(self.grid.intervals) == 0
        of_y[0, self._own] = place([self.table.gate(self._opening) for _ in self._own])
        inside, solved = np.setdiff1d(others, once), np.flatnonzero(phase.solvable & self.implicit)
        for some in (np.setdiff1d(inside, solved), entries[:nx], solved):
            of_y[1:, some] = place([1] * some.size * points).reshape(some.size, points).T
        unread = np.setdiff1d(inside, self._own)
        of_y[0, unread], self.inner = of_y[-1, unread], points * (nx + solved.size)
        self.at_end, self.v = of_y[0].copy(), ca.SX.sym("v", len(self.gates))
        self.at_end[self.last] = self.of_last

    def _read(self, point: int) -> ca.SX:
        """y at a point of a step."""
        y = pick(self.v, self.of_y[point])
        for i, entry in zip(self.last.tolist(), self.of_last.tolist(), strict=True):
            if not self._absent[i]:
                continue
            if self._held[i] or not self.implicit:
                y[i] = self.table.either(self._starts[:, i], y[i], self.v[entry])
            elif point == 0:
                y[i] = self.table.either(self._opening & (i in self._own), y[i], self.v[entry])
        return y

    def _point(self, y: ca.SX, tau: ca.SX, side: ca.SX | float) -> list[ca.SX]:
        t = time_of(self.phase, self.t0, self.duration, tau, side)
        return self.phase.point.function.call([y, t, self.w, self.p])

    def rates(self, tau: ca.SX, side: ca.SX | float, point: int = 0) -> ca.SX:
        """The running cost, and the rates of the states that move."""
        rates, integrands, _ = self._point(self._y[point], tau, side)
        sums = ca.SX(self.totals.size - self.phase.integrals.size, 1)
        return ca.vertcat(integrands[0], rates, integrands[1:, 0], sums)

    def _path_rows(self, values: ca.SX, origins: Indices) -> list[Row]:
        """The path functions that the transcription imposes, given their rows by step."""
        imposed, rows = (origins >= 0) & ~np.isin(origins, self._skipped), []
        for i in np.flatnonzero(imposed.any(axis=0)).tolist():
            gate = 0 if imposed[:, i].all() else self.table.gate(imposed[:, i])
            rows.append(Row(values[i], self.phase.slots.path.start + i, origins[:, i], gate))
        return rows

    def _step(self) -> tuple[Terms, ca.SX]:
        phase, part, nx, nodes = self.phase, self.part, self.phase.nx, self.nodes[:-1]
        tau, length, y = self.table.tau, self.table.length, self._y
        along, rows, rates = phase.slots.along, [], []
        for j in range(self.implicit, len(y)):
            place = tau + self.shares[j] * length, -1.0 if j else 1.0
            rates.append(self.rates(*place, j) * length * self.duration)
            rows += self._path_rows(self._point(y[j], *place)[2], part.path[nodes[:, j]])
            rows += self._delay_rows(y[j], j, slice(-1))
            for i in np.flatnonzero(self.fixed[along][:nx]).tolist():
                rows.append(Row(y[j][i], along.start + i, self.layout.m + part.own[nodes[:, j], i]))
        if part.across.size:  # the limits on the other side of a knot
            origins = np.full((len(nodes), phase.ng), -1)
            origins[self.grid.knot_edges] = part.across
            other, side = (y[0], 1.0) if self.implicit else (pick(self.v, self.at_end), -1.0)
            rows += self._path_rows(self._point(other, tau, side)[2], origins)
        cost, added, sampled = self._samples(y[0], slice(-1))
        moving = ca.vertcat(cost, y[-1][:nx, 0], pick(self.v, self.of_totals) + added)
        if self.implicit:
            element, slopes = self.grid.groups[0].element, ca.horzcat(*rates)
            states = ca.horzcat(*(each[:nx, 0] for each in y))
            shares = ca.sparsify(ca.DM(element.B[:, 1:].T))
            defects = slopes[1 : 1 + nx, :] @ shares - states @ element.A.T
            gains = slopes @ element.weights[1:]
            gains[1 : 1 + nx] = 0
            solved = phase.slots.path.start + np.flatnonzero(phase.equations(phase.solvable))
            # These come first, and then the algebraic equations, as c/implicit.c expects.
            rows = [
                Row(defects[i, j], None, part.defects[nodes[:, j], i])
                for i, j in np.ndindex(defects.shape)
            ] + sorted(rows, key=lambda each: each.slot not in solved)
            moving += gains
        following = ca.vertcat(moving[1:, 0], self.v[self.moving : self.states, 0])
        following[self.of_last.tolist(), 0] = pick(y[-1], self.last)
        for _, source, entries in self.lines:
            newest = [each[source] for each in y[-entries.shape[1] :]]
            older = pick(self.v, entries[1:].ravel())
            following[entries.ravel().tolist(), 0] = stack([older, *newest])
        for target, source in phase.schedule.previous:
            renewed = np.append(self._starts[1:, source], False)
            following[self.of_y[0, target]] = self.table.either(renewed, y[0][source], y[0][target])
        return Terms(moving[0], rows + sampled), following

    def _delay_rows(self, y: ca.SX, point: int, nodes: slice) -> list[Row]:
        """The rows that make each delayed value the oldest of its line, or at first its past."""
        if not (delays := self.phase.delays):
            return []
        pasts, rows = delays.numbers.function(self.w, self.p)[1], []
        origins = self.layout.delays[0].rows[self.nodes[nodes, point] - self.implicit]
        for i, (target, source, entries) in enumerate(self.lines):
            line = ca.vertcat(pick(self.v, entries[:, min(point, entries.shape[1]) - 1]), y[source])
            is_mean = source < self.phase.nx and len(self.grid.scheme.substeps) > 1
            value, past = (line[0] + line[1]) / 2 if is_mean else line[0], pasts[i]
            if delays.extended[i]:
                past = self.v[self.of_first[self.first.searchsorted(source)]]
            begun = np.arange(len(self.nodes))[nodes] >= len(entries)
            rows.append(Row(y[target] - self.table.either(begun, value, past), None, origins[:, i]))
        return rows

    def _at(self, sampled: Sampled) -> Indices:
        """The node of each sample."""
        order = self.phase.schedule.sample_times.searchsorted(sampled.times)
        return np.r_[0, self.grid.knot_edges, self.grid.intervals][self.grid.knots.sampled[order]]

    def _samples(self, y: ca.SX, nodes: slice) -> tuple[ca.SX, ca.SX, list[Row]]:
        """What the samples at these nodes add to the cost and to the totals, and their rows."""
        cost, added, rows, table = ca.SX(0), ca.SX.zeros(self.totals.size), [], self.table
        for each in self.phase.schedule.samples:
            at, left = self._at(each), np.arange(each.times.size)
            while left.size:  # a round for each sample that one node has
                chosen = left[np.unique(at[left], return_index=True)[1]]
                which, left = np.full(len(self.nodes), chosen[0]), np.setdiff1d(left, chosen)
                which[at[chosen]], present = chosen, np.isin(np.arange(len(which)), at[chosen])
                if not present[nodes].any():
                    continue
                t, *data = map(table.column, np.column_stack([each.times, each.data])[which].T)
                own, terms = each.program.function(y, t, self.w, self.p, stack(data))
                cost += ca.if_else(flag := table.column(present), own, 0)
                for j, term in enumerate(terms.elements()):
                    statics, origins = each.statics[which, j], each.rows[which[nodes], j]
                    if each.fit is not None:
                        added[self.totals.tolist().index(statics[0])] += ca.if_else(flag, term, 0)
                        continue
                    for i in np.unique(statics[nodes][present[nodes]]).tolist():
                        term -= ca.if_else(table.column(statics) == i, self.w[i], 0)
                    gate = 0 if present[nodes].all() else table.gate(present[:-1])
                    rows.append(Row(term, None, self.layout.points[origins], gate))
        return cost, added, rows

    def _ends(self, first: ca.SX, last: ca.SX, late: bool) -> Terms:
        mayer, points = self.model.ends.function(ca.vertcat(first, last), self.w, self.p)
        chosen = np.flatnonzero((self._late[1:] == late) & ~self.model.sampled_points).tolist()
        start, origins = self.model.point_slots.start, self.layout.points
        rows = [Row(points[i], start + i, origins[i]) for i in chosen]
        return Terms(mayer if self._late[0] == late else ca.SX(0), rows)

    def _initial(self) -> Terms:
        y, part = self._y[0], self.part
        terms = self._ends(y, ca.SX.zeros(self.phase.ny), late=False)
        terms.rows += map(Row, (pick(self.v, self.of_first) - pick(y, self.first)).elements())
        if self.implicit:
            start = ca.horzcat(*self._y[1:]) @ self.grid.groups[0].element.to_start
            terms.rows += self._path_rows(self._point(y, ca.SX(0), 1.0)[2], part.path[:1])
            terms.rows += [
                Row(start[i] - y[i], None, int(row))
                for i, row in zip(part.tied, part.ties, strict=True)
            ]
        return terms

    def _final(self) -> Terms:
        layout, slots, y = self.layout, self.phase.slots, pick(self.v, self.at_end)
        first = ca.SX.zeros(self.phase.ny)
        first[self.first.tolist(), 0] = pick(self.v, self.of_first)
        terms, (cost, added, rows) = self._ends(first, y, True), self._samples(y, slice(-1, None))
        if not self.implicit:
            rows += self._path_rows(self._point(y, ca.SX(1), -1.0)[2], self.part.path[-1:])
            rows += self._delay_rows(y, 0, slice(-1, None))
        # A final value that is fixed is a row, if it belongs to a state.
        fixed = self.fixed[slots.final] | self.fixed[slots.along]
        self.fixed_at_end = np.flatnonzero(fixed & (self.at_end < self.states))
        for i in self.fixed_at_end.tolist():
            rows.append(Row(y[i], slots.final.start + i, layout.m + self.part.columns[-1, i]))
        sums = [layout.points[a.rows[0]] for a in self.phase.schedule.samples if a.fit is not None]
        misses = pick(self.v, self.of_totals) + added - pick(self.w, self.totals)
        for miss, origin in zip(
            misses.elements(), np.concatenate([layout.integrals[0], *sums]), strict=True
        ):
            rows.append(Row(miss, None, origin))
        return Terms(terms.cost + cost, terms.rows + rows)

    @property
    def dimensions(self) -> Dimensions:
        rows = (len(each.rows) for each in (self.path, self.initial, self.final))
        return Dimensions(self.grid.intervals, self.states, self.v.numel(), self.controls, *rows)


def _same(a: ca.SX, b: ca.SX) -> bool:
    return bool(ca.is_equal(a, b, 2))
