"""Between the stage-wise solver's vectors and those of the transcription on the same mesh."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.codegen.stages import Stages
from discretize.mesh.grid import Grid
from discretize.model import Model
from discretize.scaling.a_priori import cold_point, infer_sizes
from discretize.scaling.factors import measure
from discretize.sequential.mesh_solve import Attempt
from discretize.sequential.verdict import Outcome, Round
from discretize.trajectories.trajectory import Expected, Trajectory
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from discretize.transcription.recovery import recover_trajectory
from discretize.vectorize.batch import Program
from solvers import Array, Indices, ModelError, Result, Setup, StagePlan, Status

LONGER = 10.0  # times its guess: from too short a duration, a free final time tends to collapse


class Bridge:
    """Gives the solver the sizes and guesses that `solve` would use, and reads its plans.

    Parameters
    ----------
    p
        The parameters for which the sizes are inferred.
    """

    def __init__(self, stages: Stages, grid: Grid, p: Array, tol: float) -> None:
        self.stages, self.grid, self.tol, model = stages, grid, tol, stages.model
        self._layout, limits = Layout(model, (grid,)), Limits(model, p)
        with np.errstate(all="ignore"):
            self._guess = cold_point(self._layout, limits)
            self._expected = Expected(*infer_sizes(self._layout, limits, self._guess))

    def setup(self, p: Array, tabulated: Indices) -> Setup:
        """The solver's numbers, with the guesses of these entries of v."""
        (y,), w = self._expected.y, self._expected.w
        sizes = self._spread(np.tile(y, (self.grid.size, 1)), w)[-1]
        guesses = self.values(self._guess)[:, tabulated]
        model, restart = self.stages.model, np.zeros(sizes.size)
        ends = np.intersect1d(model.free_times, np.flatnonzero(model.time_inputs[1]))
        restart[self.stages.of_w[ends]] = (LONGER - 1) * w[ends]
        return Setup(
            p if p.size else np.zeros(1),
            self.tol,
            self.grid.edges,
            np.where(sizes > 0, sizes, 1.0),
            restart,
            guesses if guesses.size else np.zeros((self.grid.size, 1)),
        )

    def values(self, x: Array) -> Array:
        """v at each node, from the transcription's variables."""
        return self._spread(x[self._layout.phases[0].columns], x[self._layout.statics])

    def _spread(self, y: Array, w: Array) -> Array:
        stages = self.stages
        v = np.zeros((len(y), stages.v.numel()))
        v[:, stages.of_y], v[:, stages.of_w] = y, w
        v[:, stages.of_integrals] = np.outer(self.grid.tau, w[stages.phase.integrals])
        v[:, stages.of_first], v[1:, stages.of_last] = y[0, stages.first], y[:-1, stages.last]
        return v

    def _variables(self, values: Array) -> Array:
        x = np.empty(self._layout.n)
        x[self._layout.phases[0].own] = values[:, self.stages.of_y]
        x[self._layout.statics] = values[0, self.stages.of_w]
        return x

    def objection(self, p: Array) -> ModelError | None:
        """What `solve` would refuse these parameters for."""
        try:
            Transcription(self._layout).load(Limits(self.stages.model, p), self._guess)
        except ModelError as error:
            return error
        return None

    @cached_property
    def unanchored(self) -> Model:
        """The model without its fixed initial states, which makes sense of any measurement."""
        model, stages = self.stages.model, self.stages
        place = model.slot_of - stages.phase.slots.initial.start
        anchors = (place >= 0) & (place < stages.phase.nx) & stages.fixed[model.slot_of]
        lower, upper, *guesses = map(ca.SX, stages.numbers)
        for i in np.flatnonzero(anchors).tolist():
            guesses[0][int(place[i])], lower[i], upper[i] = lower[i], -np.inf, np.inf
        return replace(model, numbers=Program.of([stages.p], [lower, upper, *guesses]), cache={})

    def _placed(self, p: Array, anchored: bool) -> tuple[Layout, Limits]:
        model = self.stages.model if anchored else self.unanchored
        return self._layout if anchored else Layout(model, (self.grid,)), Limits(model, p)

    def trajectory(self, p: Array, plan: StagePlan, anchored: bool) -> Trajectory:
        """The plan as functions of time. If it is not `anchored`, its start may break a limit."""
        trajectory = recover_trajectory(*self._placed(p, anchored), self._variables(plan.values))
        trajectory.tracks[0].values[0] = plan.values[0, self.stages.of_y]
        return trajectory

    def outcome(
        self, p: Array, plan: StagePlan, anchored: bool, summary: tuple[Status, float, int, float]
    ) -> Outcome:
        """The plan as `solve` would report it, given its status, objective, iterations and time."""
        status, objective, iterations, seconds = summary
        (layout, limits), x = self._placed(p, anchored), self._variables(plan.values)
        nlp, objective = Transcription(layout), layout.model.sign * objective
        with np.errstate(all="ignore"):
            nlp.load(limits, x)
            sizes = measure(nlp, self._expected, False, None)
        result = Result(status, status.advice, objective, iterations, x, *self._multipliers(plan))
        attempt = Attempt(layout, limits, sizes, False, self.tol, result, objective, 0, seconds)
        stage = Round(attempt, iterations, seconds)
        return Outcome(status, stage, [stage], {"solver": seconds})

    def _multipliers(self, plan: StagePlan) -> tuple[Array, Array]:
        """Those of the transcription's constraints, and of the bounds on its variables."""
        stages, layout, part = self.stages, self._layout, self._layout.phases[0]
        slots, points = stages.phase.slots, stages.model.point_slots
        by_slot = np.zeros((self.grid.size, points.stop))
        for nodes, terms, multipliers in (
            (slice(-1), stages.path, plan.stage_rows),
            (slice(1), stages.initial, plan.initial_rows),
            (slice(-1, None), stages.final, plan.final_rows),
        ):
            for i, row in enumerate(terms.rows):
                if row.slot is not None:
                    by_slot[nodes, row.slot] += multipliers[..., i]
        y, z = np.zeros(layout.m), np.zeros(layout.n)
        y[part.defects], y[part.path] = plan.costates[:, : stages.phase.nx], by_slot[:, slots.path]
        y[layout.integrals[0]] = plan.costates[-1, stages.of_integrals]
        y[layout.points] = by_slot[:, points].sum(axis=0)
        bounds = plan.bounds[:, stages.of_y] + by_slot[:, slots.along] + by_slot[:, slots.final]
        bounds[-1, stages.last] += plan.bounds[-1, stages.of_last]
        np.add.at(z, part.columns, bounds)
        z[layout.statics] = plan.bounds[0, stages.of_w]
        return y, z
