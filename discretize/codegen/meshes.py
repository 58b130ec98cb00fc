"""The model and the mesh on which `solve` would find exactly what a controller does."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.mesh.grid import Grid
from discretize.mesh.knots import Knots
from discretize.model import Kind, Model
from discretize.refinement.given import CLOSEST, scheduled
from discretize.scaling.a_priori import cold_point
from discretize.sequential.first_mesh import given_mesh
from discretize.symbolic import stack
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory
from discretize.vectorize.batch import Program
from solvers import Array, Mask, ModelError


def controller_layout(model: Model, grid: Grid, substeps: int, p: Array) -> Layout:
    """Cut each interval into steps, and hold the user's controls over it whatever the method."""
    (phase,), steps = model.phases, np.arange(substeps) / substeps
    edges = np.append(grid.edges[:-1, None] + grid.lengths[:, None] * steps, 1.0)
    fine, limits = Grid(grid.scheme, edges), Limits(model, p)
    layout = Layout(model, (grid,))
    guess = recover_trajectory(layout, limits, cold_point(layout, limits))
    (fine,), time = given_mesh(limits, (fine,), None, 0.0).grids, guess.tracks[0].time
    beside = np.abs(edges[edges.searchsorted(fine.knots.places - CLOSEST)] - fine.knots.places)
    for place in fine.knots.places[beside > CLOSEST]:
        raise ModelError(
            f"compile needs a node at {phase.t_name} = {time(place):.10g}, where there is a sample "
            "or a held control changes. Choose intervals that end there."
        )
    places = np.zeros(0)
    if substeps > 1 or grid.scheme.skips_start:
        model, places = _with_held_controls(model, grid.edges[1:-1]), fine.edges[::substeps]
    # A limit whose jumps move with the parameters must be met on both sides of every node.
    parameters = phase.branches.inputs[:, phase.ny + 1 :]
    if phase.jumping_path.any() and (parameters.any() or model.span_varies[0]):
        places = fine.edges
    if places.size:
        more = Knots(places, time(places), np.full(places.size, -1), 0 * places)
        knots = scheduled(Limits(model, p), 0, guess, fine.knots.joined(more, CLOSEST))
        fine = Grid(grid.scheme, fine.edges, knots=knots)
    return Layout(model, (fine,))


def delay_steps(model: Model, grid: Grid) -> list[tuple[int, int, int]]:
    """For each delay, its target and its source in y, and the steps between them."""
    if not (delays := model.phases[0].delays):
        return []
    if delays.varying.any() or model.span_varies[0] or not grid.is_even:
        raise ModelError("compile covers delay on an even mesh, if it, t0 and tf are numbers.")
    (t0, tf), lags = (
        map(float, a.expressions[0].elements()) for a in (model.times, delays.numbers)
    )
    lengths, step = np.array(list(lags))[delays.lag_of], (tf - t0) / grid.intervals
    steps = np.rint(lengths / step)
    for lag in lengths[np.abs(steps * step - lengths) > CLOSEST * lengths]:
        raise ModelError(
            f"compile covers a delay of whole steps, but {lag:.10g} is {lag / step:.10g} of them. "
            "Choose intervals or substeps that divide it."
        )
    return np.column_stack([delays.targets, delays.sources, steps]).astype(int).tolist()


def _with_held_controls(model: Model, places: Array) -> Model:
    """The model with all the user's controls held: by default, between these positions."""
    (phase,), (y, t, w, p) = model.phases, model.phases[0].point.function.sx_in()
    schedule, (t0, tf) = phase.schedule, model.times.function(w, p).elements()
    quantities = tuple(
        replace(a, kind=Kind.HELD, alias=a.alias or a.kind)
        if a.kind is Kind.CONTROL and not a.hidden
        else a
        for a in phase.quantities
    )
    held = np.flatnonzero(replace(phase, quantities=quantities).kinds == Kind.HELD)
    if held.size > schedule.held.size:
        clocks = ca.repmat(ca.sum1(ca.vertcat(0, (t - t0) / (tf - t0) >= ca.DM(places))), phase.ny)
        if schedule.clocks:
            clocks[schedule.held.tolist()] = schedule.clocks.function(y, t, w, p)
        program = Program.of([y, t, w, p], [stack(clocks[i] for i in held.tolist())])
        changes = np.zeros(0) if schedule.changes is None else schedule.changes
        schedule = replace(schedule, held=held, clocks=program, changes=changes)
        phase = replace(phase, quantities=quantities, schedule=schedule)
    for i in np.flatnonzero(phase.equalities & phase.held_path & ~phase.steady_path):
        condition = model.conditions[model.slot_of.tolist().index(phase.slots.path.start + i)]
        raise ModelError(
            f"With radau or substeps, compile holds each control over an interval, so it cannot "
            f"keep {condition.label} throughout. Declare one of its controls as algebraic."
        )
    return replace(model, phases=(phase,), cache={})


class Timetable:
    """The numbers that differ from node to node, with a symbol for each column.

    The first two are the node's position in the phase, and the length of the step from it.
    """

    def __init__(self, grid: Grid) -> None:
        self.tau, self.length = self._symbols = [ca.SX.sym("tau"), ca.SX.sym("length")]
        self._columns = [grid.edges, np.append(grid.lengths, 0.0)]

    @property
    def symbols(self) -> ca.SX:
        return stack(self._symbols)

    @property
    def data(self) -> Array:
        return np.column_stack(self._columns)[:, 2:]

    def _place(self, values: Array | Mask) -> int:
        for i, each in enumerate(self._columns[2:], 2):
            if np.array_equal(each, values, equal_nan=True):
                return i
        self._symbols.append(ca.SX.sym("datum"))
        self._columns.append(values.astype(float))
        return len(self._columns) - 1

    def column(self, values: Array | Mask) -> ca.SX:
        """The symbol for a number at each node."""
        return self._symbols[self._place(values)]

    def gate(self, present: Mask) -> int:
        """The column that is positive for just these steps, and not at the last node."""
        return 1 if present.all() else self._place(np.append(present, False))

    def either(self, first: Mask, a: ca.SX, b: ca.SX) -> ca.SX:
        """`a` in the steps that are marked in `first`, and else `b`."""
        if first.all() or not first.any():
            return a if first.all() else b
        return ca.if_else(self._symbols[self.gate(first)], a, b)
