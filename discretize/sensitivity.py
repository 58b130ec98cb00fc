"""The derivatives of a transcribed optimum by a parameter."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.mesh.grid import Grids
from discretize.mesh.knots import Knots
from discretize.mesh.piecewise import SNAP
from discretize.model import Model, Quantity
from discretize.refinement.structure import find_knots
from discretize.sequential.arcs import knotted
from discretize.sequential.mesh_solve import Attempt, Start
from discretize.sequential.mesh_solve import attempt as solve_on
from discretize.trajectories.trajectory import Trajectory
from discretize.transcription.assembly import Assembly, Triplets
from discretize.transcription.helpers import excesses, pin, settled
from discretize.transcription.kernels import FIRST, Kernel
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory
from discretize.vectorize.batch import Program
from solvers import (
    Array,
    Change,
    ModelError,
    Pattern,
    Settings,
    objective_rate,
    product,
    sharpened,
    solution_rates,
)

STEP = 1e-6  # relative; about the cube root of the round-off, as suits a central difference
# A tangent may need a finer mesh than its solution does, as at an equilibrium. Intervals are halved
# while that changes it by this share of its range: at most so often, and up to so many variables.
SETTLED, HALVINGS, MOST_VARIABLES = 3e-4, 12, 20_000
IDLE = 1e-3  # of the largest motion, each relative to its state's size: the least that counts


@dataclass(frozen=True)
class Tangent:
    """Two trajectories on the tangent to the optimum, `width` apart in the parameter.

    Reading a trajectory is all but linear, so their difference gives any reading's derivative.
    """

    below: Trajectory
    above: Trajectory
    width: float
    nodes: Grids  # those of the solution, whose mesh may be coarser

    def along(self, index: int, tau: Array | None) -> Array:
        """The derivative of a phase's y at fixed positions in it, by default at its nodes."""
        below, above = self.below.tracks[index], self.above.tracks[index]
        grid, nodes = below.grid, self.nodes[index]
        if tau is None and (grid.knots.moving or grid.size != nodes.size):
            tau = nodes.tau + 2 * SNAP * nodes.sides
        if tau is None or not grid.knots.moving:
            change = above.values - below.values if tau is None else above.at(tau) - below.at(tau)
            return change / self.width
        # Follow a point of the moving mesh, which stays on its side of a jump; then go back.
        k, s = below.curve.locate(tau)
        moved = above.grid.edges - grid.edges
        shift = moved[k] + (s + 1) / 2 * np.diff(moved)[k]
        slopes = below.curve.derivative(slice(None)).inside(k, s)
        return (above.inside(k, s) - below.inside(k, s) - slopes * shift[:, None]) / self.width

    def changes(self, coarser: Tangent, index: int, sizes: Array) -> Array:
        """By interval, how far the states differ from another's, relative to their motions."""
        grid, nx = self.below.tracks[index].grid, sizes.size
        tau = grid.tau + 2 * SNAP * grid.sides
        new, old = (each.along(index, tau)[:, :nx] / sizes for each in (self, coarser))
        motions = np.abs(new).max(axis=0)
        motions = np.maximum(motions, IDLE * motions.max(initial=IDLE * STEP / self.width))
        return np.maximum.reduceat((abs(new - old) / motions).max(1, initial=0), grid.first[:-1])


class Variation:
    """The exact derivatives of the NLP's data by each entry of one parameter."""

    def __init__(self, attempt: Attempt, parameter: Quantity) -> None:
        self._attempt, self._parameter = attempt, parameter
        layout, limits, result = attempt.layout, attempt.limits, attempt.result
        assembly = _assembly(layout, parameter)
        self._x = x = settled(attempt.reloaded(), result.x) if excesses(layout).any() else result.x
        numbers = layout.model.cached(
            ("tangent of limits", parameter),
            lambda: _tangent(layout.model, layout.model.numbers, 0, parameter, 2),
        )
        self._changes, self._tables = [], []
        for direction in np.eye(parameter.size):
            assembly.prepare(np.concatenate([limits.p, direction]))
            stated = numbers.at(assembly.parameters)
            tables = [_slot_rates(limits, stated[side], side) for side in (0, 1)]
            (lbx, lbg), (ubx, ubg) = (layout.spread(each, lambda _, end: end) for each in tables)
            f, g = assembly.values(x)
            gradient, jacobian, _ = assembly.derivatives(x, 1.0, None)
            rows, cols = assembly.jacobian_pattern
            gradient += np.bincount(cols, product(jacobian, result.multipliers[rows]), layout.n)
            self._changes.append(Change(f, g, gradient, (lbx, ubx), (lbg, ubg)))
            self._tables.append(tables)

    @classmethod
    def with_all_knots(cls, attempt: Attempt, parameter: Quantity) -> Variation:
        """The same, after a solve with any knots that show only once the parameter is raised.

        As a weight of zero it may hide a jump, or it may put one exactly on another knot. Then the
        derivative is that from above.
        """
        limits, model, own = attempt.limits, attempt.limits.model, parameter.span
        uses = [a.branches.inputs[:, a.ny + 1 + model.nw :][:, own].any() for a in model.phases]
        raised, steps = copy(limits), 1 + np.arange(parameter.size) / parameter.size
        raised.p = limits.p.copy()
        sizes = np.abs(limits.p[own]) + (limits.p[own] == 0)
        raised.p[own] += steps * (STEP * sizes if any(uses) else limits.p[own] == 0)
        if np.array_equal(raised.p, limits.p) or not any(a.branches.size for a in model.phases):
            return cls(attempt, parameter)
        knots, present = (_knots(attempt, each) for each in (raised, limits))
        if any(a.size > b.size for a, b in zip(knots, present, strict=True)):
            start = Start(attempt.seed, 0.0, attempt.errors[0].resolved_objective)
            grids, settings = knotted(attempt.layout.grids, knots), Settings(tol=attempt.tol)
            other = solve_on(
                raised if any(uses) else limits, grids, start, settings, attempt.smoothed
            )
            if not other.result.success:
                raise ModelError(f"{parameter.name!r} brings a jump that the mesh cannot follow.")
            attempt = other
        return cls(attempt, parameter)

    def objective(self) -> Array:
        """The derivatives of the minimum."""
        return np.array([objective_rate(self._attempt.result, each) for each in self._changes])

    def tangents(self, error: float, nodes: Grids) -> list[Tangent]:
        """For each entry of the parameter. `error` and `nodes` are those of the solution."""
        last = self._attempt
        tangents, rough = self.on_this_mesh(nodes), [a.lengths > 0 for a in last.layout.grids]
        for _ in range(HALVINGS if last.smoothed else 0):
            if not any(map(np.any, rough)) or last.layout.n > MOST_VARIABLES:
                break
            grids = tuple(a.divided(2, b) for a, b in zip(last.layout.grids, rough, strict=True))
            start = Start(last.seed, 0.0, last.errors[0].resolved_objective)
            last = solve_on(last.limits, grids, start, Settings(tol=last.tol), True)
            if not (finer := self._if_any(last, nodes)):
                break
            for index, phase in enumerate(last.layout.model.phases):
                sizes = last.sizes.expected.y[index][: phase.nx]
                changes = [a.changes(b, index, sizes) for a, b in zip(finer, tangents, strict=True)]
                rough[index] = np.max(changes, axis=0) > max(SETTLED, 100 * error)
            tangents = finer
        return tangents

    def _if_any(self, other: Attempt, nodes: Grids) -> list[Tangent]:
        with suppress(ModelError):
            if other.result.success:
                return Variation(other, self._parameter).on_this_mesh(nodes)
        return []

    def on_this_mesh(self, nodes: Grids) -> list[Tangent]:
        attempt = self._attempt
        result = sharpened(attempt.reloaded(), attempt.result)
        if result is attempt.result:
            return self.at_this_point(nodes)
        return Variation(replace(attempt, result=result), self._parameter).at_this_point(nodes)

    def at_this_point(self, nodes: Grids) -> list[Tangent]:
        """Solve the KKT system, taking the active bounds as they appear now."""
        attempt, nlp = self._attempt, self._attempt.reloaded()
        pin(nlp)
        rates = solution_rates(nlp, replace(attempt.result, x=self._x), self._changes)
        tangents = []
        for entry, dx in enumerate(rates):
            size = max(1.0, abs(attempt.limits.p[self._parameter.start + entry]))
            h = STEP / max(np.abs(dx / attempt.sizes.scaling.x).max(), 1 / size)
            sides = self._moved(entry, dx, -h), self._moved(entry, dx, h)
            tangents.append(Tangent(*sides, 2 * h, nodes))
        return tangents

    def _moved(self, entry: int, dx: Array, h: float) -> Trajectory:
        # New `Limits` would be checked, and a parameter may sit on the edge of what is allowed.
        limits, (lower, upper) = copy(self._attempt.limits), self._tables[entry]
        limits.p = limits.p.copy()
        limits.p[self._parameter.start + entry] += h
        limits.lower, limits.upper = limits.lower + h * lower, limits.upper + h * upper
        x = self._x + h * dx
        return recover_trajectory(self._attempt.layout.moved(x, limits.p), limits, x)


def _knots(attempt: Attempt, limits: Limits) -> list[Knots]:
    """The events and the solution's own switches, for the parameters of these limits."""
    path, found = replace(attempt.trajectory, p=limits.p), []
    for index, (own, sizes) in enumerate(zip(attempt.knots, attempt.sizes.expected.y, strict=True)):
        released = np.zeros(own.holds.shape, dtype=bool) if own.is_free.any() else None
        found.append(find_knots(limits, path, attempt.multipliers, index, sizes, released, False))
    return found


def _tangent(
    model: Model, program: Program, place: int, parameter: Quantity, outputs: int
) -> Program:
    """Differentiate the leading outputs along a direction, which follows p in input `place`."""
    inputs, direction = program.function.sx_in(), ca.SX.sym("direction", parameter.size)
    p = inputs[place]
    rates = [
        ca.jtimes(each, p[parameter.span], direction) if each.numel() else each
        for each in program.function.call(inputs)[:outputs]
    ]
    if parameter.name in model.tabulated and program.function.find_functions(0):
        rates = _differences(program.function, inputs, place, parameter, direction)[:outputs]
    inputs[place] = ca.vertcat(p, direction)
    return Program.of(inputs, [*rates, *[ca.SX(0, 1)] * (len(program.widths) - outputs)])


def _differences(
    function: ca.Function, inputs: list[ca.SX], place: int, parameter: Quantity, direction: ca.SX
) -> list[ca.SX]:
    """The same by a central difference, since a look-up hides its values from CasADi."""
    size = ca.norm_inf(inputs[place][parameter.span])
    h, sides = STEP * ca.if_else(size > 0, size, 1), []
    for sign in (1, -1):
        p = ca.SX(inputs[place])
        p[parameter.span] += sign * h * direction
        sides.append(function.call([*inputs[:place], p, *inputs[place + 1 :]]))
    return [(above - below) / (2 * h) for above, below in zip(*sides, strict=True)]


def _assembly(layout: Layout, parameter: Quantity) -> Assembly:
    """The NLP's functions and first derivatives, each differentiated by the parameter."""
    model, nothing = layout.model, Triplets.joined([])
    blocks = [
        replace(a, kernel=_differentiated(model, a.kernel, parameter)) for a in layout.blocks()
    ]
    count = sum(each.size for each in model.parameters) + parameter.size
    return Assembly((layout.m, layout.n), blocks, nothing, nothing, count)


def _differentiated(model: Model, kernel: Kernel, parameter: Quantity) -> Kernel:
    kernel = kernel.written_out()
    program = model.cached(
        ("tangent", kernel.program, parameter),
        lambda: _tangent(model, kernel.program, 2, parameter, FIRST),
    )
    return replace(kernel, program=program, hessian=Pattern(*(a[:0] for a in kernel.hessian)))


def _slot_rates(limits: Limits, rates: Array, side: int) -> Array:
    """The rate of each slot's lower (0) or upper (1) limit: that of the condition that sets it."""
    model, table = limits.model, (limits.lower, limits.upper)[side]
    found, own = np.zeros(table.size), np.zeros(table.size, dtype=bool)
    tightest = limits.stated[side] == table[model.slot_of]
    for setting in (tightest, np.equal(*limits.stated)):  # in a tie, an equality wins
        found[model.slot_of[setting]], own[model.slot_of[setting]] = rates[setting], True
    for slots in (phase.slots for phase in model.phases):
        for end in (slots.initial, slots.final):
            inherited = ~own[end] | np.isinf(table[end])
            found[end] = np.where(inherited, found[slots.along], found[end])
    return np.where(np.isinf(table), 0.0, found)
