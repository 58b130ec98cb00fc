"""The model's functions at one node of a mesh, in symbols, and the numbers that go with them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from discretize.mesh.grid import Grid
from discretize.mesh.schemes import Substep
from discretize.model import Model, PhaseModel
from discretize.symbolic import minus, multiplied, plus
from solvers import Array


def margin(start: Any, duration: Any) -> Any:
    """How far to step aside in time, so that round-off cannot choose the branch of a jump."""
    return 1e-13 * duration + 1e-15 * ca.fabs(start)


def time_of(phase: PhaseModel, start: ca.SX, duration: ca.SX, tau: ca.SX, side: Any) -> ca.SX:
    """The time at which the functions are read for a position, from one `side` of any jump."""
    t = plus(start, multiplied(tau, duration))
    return t + side * margin(start, duration) if phase.branches.timed.any() else t


class Node:
    """Fresh symbols for one node of a phase.

    Where the knots are `moving`, the node belongs to an arc, and `tau` and `duration` are its.

    Attributes
    ----------
    own
        The node's variables: y, and then the times at which any such arc begins and ends.
    place
        Its data, as `places` gives them: the position, the side (see `Grid`) and any modes.
    """

    def __init__(self, model: Model, index: int, moving: bool = False) -> None:
        self.phase: PhaseModel = model.phases[index]
        self.y, _, self.w, self.p = self.phase.point.function.sx_in()
        self.place = ca.SX.sym("place", 2 + (self.phase.branches.size if moving else 0))
        self.tau, self.side, self.modes = self.place[0], self.place[1], self.place[2:, 0]
        if moving:
            span = ca.SX.sym("span", 2)
            self.own = ca.vertcat(self.y, span)
        else:
            (span,), self.own = model.times.expressions, self.y
            span = span if span.is_constant() else model.times.function(self.w, self.p)
            span = span[2 * index : 2 * index + 2]
        self._start, self.duration = span[0], minus(span[1], span[0])
        self.t = self._time(self.tau, self.side)

    def _time(self, tau: ca.SX, side: ca.SX) -> ca.SX:
        return time_of(self.phase, self._start, self.duration, tau, side)

    def outputs(self, y: ca.SX | None = None, t: ca.SX | None = None) -> tuple[ca.SX, ...]:
        """The rates, integrands and path functions; with modes, the switching functions too."""
        arguments = self.y if y is None else y, self.t if t is None else t, self.w, self.p
        if self.modes.numel():
            return self.phase.branches.held(*arguments, self.modes)
        return self.phase.point.function(*arguments)

    def increment(
        self, substeps: Sequence[Substep], length: ca.SX, integrand: ca.Function | None = None
    ) -> tuple[ca.SX, ca.SX]:
        """A scheme's increment over `length`, with the phase's integrands or another."""
        y, t = self.y, self.t
        rates = mean = ca.SX(self.phase.nx, 1)
        means = ca.SX(1, 1)
        for advance, weight in substeps:
            if advance:
                move = multiplied(multiplied(advance, multiplied(length, self.duration)), rates)
                move.resize(*self.y.shape)
                y = plus(self.y, move)
                t = self._time(*advanced([self.tau, self.side], advance, length))
            rates, integrands, *_ = self.outputs(y, t)
            if integrand is not None:
                integrands = integrand(y, t, self.w, self.p)
            mean = plus(mean, multiplied(weight, rates))
            means = plus(means, multiplied(weight, integrands))
        return mean, means


def advanced(place: Iterable[Any], advance: float, length: Any) -> list[Any]:
    """The place a share `advance` of the way along an interval, in symbols or in numbers."""
    tau, side, *others = place
    if advance == 1:  # the end is seen from before it
        side = 0 * side - 1  # with the same type and shape
    return [tau + advance * length, side, *others]


def stretches(grid: Grid) -> Array:
    """The share of the phase that each node's `Node.duration` stands for."""
    return np.diff(grid.knots.bounds)[grid.arcs] if grid.knots.moving else np.ones(grid.size)


def places(grid: Grid) -> Array:
    """`Node.place` for each node."""
    if not grid.knots.moving:
        return np.column_stack([grid.tau, grid.sides])
    tau = (grid.tau - grid.knots.bounds[grid.arcs]) / stretches(grid)
    return np.column_stack([tau, grid.sides, grid.knots.modes[grid.arcs]])


def own_values(grid: Grid, y: Array, t0: float, tf: float) -> Array:
    """`Node.own` for each node."""
    if not grid.knots.moving:
        return y
    times = t0 + grid.knots.bounds * (tf - t0)
    return np.column_stack([y, times[grid.arcs], times[grid.arcs + 1]])
