"""The derivatives of a transcribed optimum by a parameter, on its mesh."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.mesh.piecewise import SNAP
from discretize.model import Model, Quantity
from discretize.sequential.mesh_solve import Attempt
from discretize.trajectories.trajectory import Trajectory
from discretize.transcription.assembly import Assembly, Triplets
from discretize.transcription.kernels import FIRST, Kernel
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory
from discretize.vectorize.batch import Program
from solvers import Array, Change, Pattern, objective_rate, product, sharpened, solution_rates

STEP = 1e-6  # relative; about the cube root of the round-off, as suits a central difference


@dataclass(frozen=True)
class Tangent:
    """Two trajectories on the tangent to the optimum, `width` apart in the parameter.

    Reading a trajectory is all but linear, so their difference gives any reading's derivative.
    """

    below: Trajectory
    above: Trajectory
    width: float

    def along(self, index: int, tau: Array | None) -> Array:
        """The derivative of a phase's y at fixed positions in it, by default at its nodes."""
        below, above = self.below.tracks[index], self.above.tracks[index]
        grid = below.grid
        if not grid.knots.moving:
            change = above.values - below.values if tau is None else above.at(tau) - below.at(tau)
            return change / self.width
        # Follow a point of the moving mesh, which stays on its side of a jump; then go back.
        k, s = below.curve.locate(grid.tau + 2 * SNAP * grid.sides if tau is None else tau)
        moved = above.grid.edges - grid.edges
        shift = moved[k] + (s + 1) / 2 * np.diff(moved)[k]
        slopes = below.curve.derivative(slice(None)).inside(k, s)
        return (above.inside(k, s) - below.inside(k, s) - slopes * shift[:, None]) / self.width


class Variation:
    """The exact derivatives of the NLP's data by each entry of one parameter."""

    def __init__(self, attempt: Attempt, parameter: Quantity) -> None:
        self._attempt, self._parameter = attempt, parameter
        layout, limits, result = attempt.layout, attempt.limits, attempt.result
        assembly = _assembly(layout, parameter)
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
            f, g = assembly.values(result.x)
            gradient, jacobian, _ = assembly.derivatives(result.x, 1.0, None)
            rows, cols = assembly.jacobian_pattern
            gradient += np.bincount(cols, product(jacobian, result.multipliers[rows]), layout.n)
            self._changes.append(Change(f, g, gradient, (lbx, ubx), (lbg, ubg)))
            self._tables.append(tables)

    def objective(self) -> Array:
        """The derivatives of the minimum."""
        return np.array([objective_rate(self._attempt.result, each) for each in self._changes])

    def tangents(self) -> list[Tangent]:
        """Solve the KKT system, for each entry of the parameter."""
        attempt = self._attempt
        result = sharpened(attempt.reloaded(), attempt.result)
        if result is attempt.result:
            return self.at_this_point()
        return Variation(replace(attempt, result=result), self._parameter).at_this_point()

    def at_this_point(self) -> list[Tangent]:
        """The tangents, taking the active bounds as they appear now."""
        attempt = self._attempt
        rates = solution_rates(attempt.reloaded(), attempt.result, self._changes)
        tangents = []
        for entry, dx in enumerate(rates):
            size = max(1.0, abs(attempt.limits.p[self._parameter.start + entry]))
            h = STEP / max(np.abs(dx / attempt.sizes.scaling.x).max(), 1 / size)
            tangents.append(Tangent(self._moved(entry, dx, -h), self._moved(entry, dx, h), 2 * h))
        return tangents

    def _moved(self, entry: int, dx: Array, h: float) -> Trajectory:
        # New `Limits` would be checked, and a parameter may sit on the edge of what is allowed.
        limits, (lower, upper) = copy(self._attempt.limits), self._tables[entry]
        limits.p = limits.p.copy()
        limits.p[self._parameter.start + entry] += h
        limits.lower, limits.upper = limits.lower + h * lower, limits.upper + h * upper
        x = self._attempt.result.x + h * dx
        return recover_trajectory(self._attempt.layout.moved(x, limits.p), limits, x)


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
