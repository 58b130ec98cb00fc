"""Between the stage-wise solver's vectors and those of the transcription on the same mesh."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.codegen.jumps import moving_jump
from discretize.codegen.stages import Stages
from discretize.guesses.warm import Seed, carry_multipliers
from discretize.model import Model
from discretize.scaling.a_priori import cold_point, infer_sizes
from discretize.scaling.factors import measure
from discretize.sequential.mesh_solve import Attempt, guess_on
from discretize.sequential.verdict import Outcome, Round
from discretize.trajectories.trajectory import Expected, Trajectory
from discretize.transcription.delays.layout import balance
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from discretize.transcription.recovery import recover_trajectory
from discretize.vectorize.batch import Program
from solvers import Array, Indices, ModelError, Result, Setup, StagePlan, Status, WarmStart

LONGER = 10.0  # times its guess: from too short a duration, a free final time tends to collapse


class Bridge:
    """Gives the solver the sizes and guesses that `solve` would use, and reads its plans.

    Parameters
    ----------
    p
        The parameters for which the sizes are inferred.

    Attributes
    ----------
    guess, moving_jump
        The declared guess for those parameters, and any switch that the mesh cannot follow.
    """

    def __init__(self, stages: Stages, p: Array, tol: float) -> None:
        self.stages, self.grid, self.tol = stages, stages.grid, tol
        self._layout, limits = stages.layout, Limits(stages.model, p)
        with np.errstate(all="ignore"):
            self._guess = cold_point(self._layout, limits)
            self._expected = Expected(*infer_sizes(self._layout, limits, self._guess))
            self.guess = recover_trajectory(self._layout, limits, self._guess)
            self.moving_jump = moving_jump(limits, self.guess, self._expected)

    @cached_property
    def _columns(self) -> Indices:
        """By node, the transcription's variable for each entry of v; or -1."""
        stages, columns = self.stages, self.stages.part.columns
        found = np.full((len(stages.nodes), stages.v.numel()), -1)
        for entries, nodes in zip(stages.of_y, stages.nodes.T, strict=True):
            found[:, entries] = columns[nodes]
        found[:, stages.of_w], found[:, stages.of_first] = (
            self._layout.statics,
            columns[0, stages.first],
        )
        found[1:, stages.of_last] = columns[stages.nodes[:-1, -1:], stages.last]
        for _, source, entries in stages.lines:
            past = columns[stages.nodes[:-1, -entries.shape[1] :], source]
            for age, each in enumerate(entries[::-1], 1):
                found[age:, each] = past[: len(found) - age]
        return found

    @cached_property
    def _origins(self) -> Indices:
        """Where each multiplier of a plan stands among those of the rows and then the variables."""
        stages, count, m = self.stages, self.grid.intervals, self._layout.m
        costates = np.full((count, stages.states), -1)
        if not stages.implicit:
            costates[:, : stages.phase.nx] = stages.part.defects
        rows = [
            np.transpose([np.broadcast_to(a.origin, size) for a in terms.rows])
            for terms, size in ((stages.path, count), (stages.initial, 1), (stages.final, 1))
        ]
        bounds = np.where(self._columns < 0, -1, m + self._columns)
        return np.concatenate([each.ravel() for each in (costates, bounds, *rows)]).astype(int)

    def setup(self, p: Array, tabulated: Indices) -> Setup:
        """The solver's numbers, with the guesses of these entries of v."""
        stages, (y,), w = self.stages, self._expected.y, self._expected.w
        sizes = self._values(np.append(np.tile(y, self.grid.size), w))[-1]
        guesses, data = self._values(self._guess)[:, tabulated], stages.table.data
        model, restart, unused = stages.model, np.zeros(sizes.size), np.zeros((len(data), 1))
        ends = np.intersect1d(model.free_times, np.flatnonzero(model.time_inputs[1]))
        restart[stages.of_w[ends]] = (LONGER - 1) * w[ends]
        return Setup(
            p if p.size else np.zeros(1),
            self.tol,
            self.grid.edges,
            np.where(sizes > 0, sizes, 1.0),
            restart,
            guesses if guesses.size else unused,
            data if data.size else unused,
        )

    def plan_from(self, model: Model, seed: Seed | None, p: Array) -> Array:
        """A flat plan from a seed, or from the guess of a `model` that differs in nothing else."""
        layout, stops = Layout(model, (self.grid,)), self.stages.dimensions.stops
        flat, limits = np.zeros(stops[-1]), Limits(model, p)
        with np.errstate(all="ignore"):
            flat[stops[0] : stops[1]] = self._values(guess_on(layout, limits, seed)).ravel()
        if warm := seed and carry_multipliers(seed, layout):
            flat[stops[2] :] = np.r_[warm.multipliers, warm.bound_multipliers, 0][self._origins]
        return flat

    def _values(self, x: Array) -> Array:
        """v at each node, from the transcription's variables."""
        stages, v = self.stages, np.append(x, 0.0)[self._columns]
        v[:, stages.of_totals] = np.outer(self.grid.edges, x[self._layout.statics[stages.totals]])
        return v

    def _variables(self, values: Array, p: Array) -> Array:
        stages, own, x = self.stages, self.stages.part.own, np.empty(self._layout.n)
        x[own[stages.nodes[:, 0]]] = values[:, stages.of_y[0]]
        x[own[stages.nodes[:-1, 1:]]] = values[:-1, stages.of_y[1:]]
        x[own[stages.nodes[:, 0], : stages.phase.nx]] = values[:, : stages.phase.nx]
        x[self._layout.statics] = values[0, stages.of_w]
        for each in self._layout.delays:
            each.place(x, p)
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
        trajectory = recover_trajectory(*self._placed(p, anchored), self._variables(plan.values, p))
        nx = self.stages.phase.nx
        trajectory.tracks[0].values[0, :nx] = plan.values[0, :nx]
        return trajectory

    def outcome(
        self, p: Array, plan: StagePlan, anchored: bool, summary: tuple[Status, float, int, float]
    ) -> Outcome:
        """The plan as `solve` would report it, given its status, objective, iterations and time."""
        status, objective, iterations, seconds = summary
        (layout, limits), x = self._placed(p, anchored), self._variables(plan.values, p)
        nlp, objective = Transcription(layout), layout.model.sign * objective
        with np.errstate(all="ignore"):
            nlp.load(limits, x)
            sizes = measure(nlp, self._expected, False, None)
            multipliers = self._multipliers(plan)
            if layout.delays:
                balance(nlp, layout.delays, WarmStart(*multipliers))
        result = Result(status, status.advice, objective, iterations, x, *multipliers)
        attempt = Attempt(layout, limits, sizes, False, self.tol, result, objective, 0, seconds)
        stage = Round(attempt, iterations, seconds)
        return Outcome(status, stage, [stage], {"solver": seconds})

    def _multipliers(self, plan: StagePlan) -> tuple[Array, Array]:
        """Those of the transcription's constraints, and of the bounds on its variables."""
        m, n, flat = self._layout.m, self._layout.n, np.concatenate([a.ravel() for a in plan[2:]])
        both = np.bincount(self._origins + 1, flat, 1 + m + n).astype(float)
        return both[1 : 1 + m], both[1 + m :]
