"""A model of one phase, recast so that each node is tied to the next and to nothing else.

Whatever couples distant nodes becomes a state. The variables of a node are

    v = [ states | integrals so far | w | first values | last controls | controls, algebraic ]

where w and the first values are carried along unchanged. The first values are those that a
condition compares with final ones. The last node has no control of its own, so the controls that
its conditions read are passed on to it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from discretize.model import Kind, Model, dependence
from discretize.symbolic import stack
from solvers import Dimensions, Indices, Mask


@dataclass(frozen=True)
class Row:
    """A constraint at a node. It takes the limits of `slot`, or is held to zero without one."""

    value: ca.SX
    slot: int | None = None


@dataclass(frozen=True)
class Terms:
    """A cost and some rows, in the symbols of one node."""

    cost: ca.SX
    rows: list[Row]

    @property
    def values(self) -> ca.SX:
        return stack(each.value for each in self.rows)


def pick(vector: ca.SX, entries: Indices) -> ca.SX:
    return vector[entries.tolist(), 0]


class Stages:
    """The stage-wise form of a model.

    Attributes
    ----------
    v, tau, p
        The symbols of a node: its variables, its position in the phase, and the parameters.
    of_y, of_w, of_integrals, of_first, of_last
        Where y, w, the integrals so far, the first values and the last controls stand in v.
    first, last
        The entries of y that those first values and last controls are.
    held
        Which entries of y the last node takes from the one before.
    at_end
        Where the last node's y stands in its v.
    """

    def __init__(self, model: Model) -> None:
        self.model, (phase,) = model, model.phases
        self.phase, nx, ny = phase, phase.nx, phase.ny
        self.p, self.tau = ca.SX.sym("p", model.numbers.function.nnz_in(0)), ca.SX.sym("tau")
        self.numbers = model.numbers.function.call([self.p])
        self.held = (phase.kinds != Kind.STATE) & ~self._solvable()

        # The Mayer term and then each point function go to the first node if they can.
        reads = np.vstack([dependence(model.ends.function, 0, 2), model.point_inputs])
        self._late: Mask = reads[:, ny : 2 * ny].sum(axis=1) > 0
        self.first = np.flatnonzero(reads[self._late, :ny].any(axis=0))
        needed = phase.path_inputs[self._last_path, :ny].any(axis=0) | model.ends_used[0][1]
        self.last = np.flatnonzero(needed & self.held)

        counts = [nx, phase.integrals.size, model.nw, self.first.size, self.last.size]
        self.moving, self.states = nx + phase.integrals.size, max(1, sum(counts))  # C needs one
        places = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))
        of_x, self.of_integrals, self.of_w, self.of_first, self.of_last = places
        self.of_y = np.concatenate([of_x, self.states + np.arange(ny - nx)])
        self.at_end = self.of_y.copy()
        self.at_end[self.last] = self.of_last

        self.v = ca.SX.sym("v", self.states + ny - nx)
        self.y, self.w = pick(self.v, self.of_y), pick(self.v, self.of_w)
        self.t0, tf = model.times.function(self.w, self.p).elements()
        self.duration = tf - self.t0

    def _solvable(self) -> Mask:
        """The algebraic variables, if there are as many equations as it takes to fix them."""
        phase = self.phase
        algebraic = phase.kinds == Kind.ALGEBRAIC
        involving = phase.path_inputs[:, : phase.ny][:, algebraic].any(axis=1)
        return algebraic & (np.sum(involving & phase.equalities) == algebraic.sum())

    @cached_property
    def _last_path(self) -> Indices:
        """The path functions that say something new at the last node."""
        phase = self.phase
        inputs = phase.path_inputs[:, : phase.ny]
        solved = inputs[:, (phase.kinds == Kind.ALGEBRAIC) & ~self.held].any(axis=1)
        moving = inputs[:, : phase.nx].any(axis=1) | phase.path_inputs[:, phase.ny]
        idle = phase.equalities | phase.before_end | ~moving
        repeats = inputs[:, self.held].any(axis=1) & idle & ~solved
        return np.flatnonzero(~repeats)

    @cached_property
    def fixed(self) -> Mask:
        """The slots that are held to one value, whatever the parameters."""
        fixed = np.zeros(self.model.point_slots.stop, dtype=bool)
        lower, upper = (each.elements() for each in self.numbers[:2])
        fixed[self.model.slot_of[list(map(_same, lower, upper))]] = True
        return fixed

    def _point(self, y: ca.SX, tau: ca.SX) -> list[ca.SX]:
        return self.phase.point.function.call([y, self.t0 + tau * self.duration, self.w, self.p])

    @cached_property
    def rates(self) -> ca.SX:
        """The running cost, and the rates of the states that move."""
        rates, integrands, _ = self._point(self.y, self.tau)
        return ca.vertcat(integrands[0], rates, integrands[1:, 0])

    @property
    def carried(self) -> ca.SX:
        """The next node's other states."""
        constant = self.v[self.moving : self.states - self.last.size, 0]
        return ca.vertcat(constant, pick(self.y, self.last))

    @cached_property
    def path(self) -> Terms:
        """The rows of every node but the last. A state that is fixed is one too."""
        slots, path = self.phase.slots, self._point(self.y, self.tau)[2].elements()
        rows = [Row(each, slots.path.start + i) for i, each in enumerate(path)]
        states = np.flatnonzero(self.fixed[slots.along][: self.phase.nx]).tolist()
        return Terms(ca.SX(0), rows + [Row(self.y[i], slots.along.start + i) for i in states])

    def _ends(self, first: ca.SX, last: ca.SX, late: bool) -> Terms:
        mayer, points = self.model.ends.function(ca.vertcat(first, last), self.w, self.p)
        chosen = np.flatnonzero(self._late[1:] == late).tolist()
        rows = [Row(points[i], self.model.point_slots.start + i) for i in chosen]
        return Terms(mayer if self._late[0] == late else ca.SX(0), rows)

    @cached_property
    def initial(self) -> Terms:
        ends = self._ends(self.y, ca.SX.zeros(self.phase.ny), late=False)
        copies = pick(self.v, self.of_first) - pick(self.y, self.first)
        return Terms(ends.cost, ends.rows + [Row(each) for each in copies.elements()])

    @cached_property
    def fixed_at_end(self) -> Indices:
        """The entries of y whose final value is a row, as it belongs to a state."""
        slots = self.phase.slots
        fixed = self.fixed[slots.final] | self.fixed[slots.along]
        return np.flatnonzero(fixed & (self.at_end < self.states))

    @cached_property
    def final(self) -> Terms:
        """The rows of the last node. Those that close the integrals come last."""
        slots, y, first = self.phase.slots, pick(self.v, self.at_end), ca.SX.zeros(self.phase.ny)
        first[self.first.tolist(), 0] = pick(self.v, self.of_first)
        ends, path = self._ends(first, y, late=True), self._point(y, ca.SX(1))[2]
        rows = [Row(path[i], slots.path.start + i) for i in self._last_path.tolist()]
        rows += [Row(y[i], slots.final.start + i) for i in self.fixed_at_end.tolist()]
        totals = pick(self.v, self.of_integrals) - pick(self.w, self.phase.integrals)
        return Terms(ends.cost, rows + ends.rows + [Row(each) for each in totals.elements()])

    def dimensions(self, intervals: int) -> Dimensions:
        rows = (len(each.rows) for each in (self.path, self.initial, self.final))
        return Dimensions(intervals, self.states, self.v.numel(), *rows)


def _same(a: ca.SX, b: ca.SX) -> bool:
    return bool(ca.is_equal(a, b, 2))
