"""A model on a mesh, as a sparse NLP."""

from __future__ import annotations

from copy import copy

import numpy as np

from discretize.bounds import Limits
from discretize.invariants import implied_finals
from discretize.poles import between_poles
from discretize.transcription.assembly import Assembly, Triplets
from discretize.transcription.controls.roughness import roughness
from discretize.transcription.delays.overlaps import Projections
from discretize.transcription.fixing import fix, settle
from discretize.transcription.layout import Layout
from discretize.transcription.phase_layout import PhaseLayout
from discretize.transcription.presolve import presolve
from solvers import NLP, ON_MESH, Array, Derivatives, Indices, Scaling

PROBES = 200  # nodes at which invariants must hold
# The sparsity lets delays move by this many intervals, and so many times further if they do.
REACH, WIDER = 0.5, 2.5
SHORTEST_DURATION = 1e-8  # of the whole time at the starting point


class Transcription(NLP):
    """Built once for a mesh; `load` gives it the parameters and the guess of each solve.

    Parameters
    ----------
    smoothed
        Whether this is a mesh of a refining solve. Then rough controls are penalised, and final
        values that the dynamics imply are left to them.
    """

    def __init__(self, layout: Layout, smoothed: bool = False) -> None:
        self.layout, self.model, self.smoothed = layout, layout.model, smoothed
        model = layout.model
        rough = [piece for each in layout.phases if smoothed for piece in roughness(each)]
        self._assembly = assembly = Assembly(
            (layout.m, layout.n),
            layout.blocks(),
            layout.linear(),
            Triplets.joined(rough),
            sum(each.size for each in model.parameters),
        )
        self._use(assembly)
        self._roughness = assembly.quadratic.values.copy()
        # All the terms of one interval's control take their size from one variable.
        self._anchors = Triplets.joined([(a[:, :1], b, c) for a, b, c in rough]).rows
        self.stages = _stages(layout)
        self._unused = np.concatenate([each.unused() for each in layout.phases])
        self._skipped = np.concatenate([each.skipped() for each in layout.phases])

    def _use(self, functions: Assembly | Projections) -> None:
        self._functions = functions
        self.jacobian_pattern = functions.jacobian_pattern
        self.hessian_pattern = functions.hessian_pattern
        self.hessian_diagonal = np.flatnonzero(np.equal(*self.hessian_pattern))
        self.is_linear = self.hessian_pattern.rows.size == self._assembly.quadratic.values.size

    def follow(self, x: Array, reach: float = REACH) -> None:
        """Make the sparsity suit x. Only that of delays that move depends on it."""
        laid = self._functions is not self._assembly
        if any(not (laid and each.is_fixed) for each in self.layout.delays):
            self._use(Projections(self._assembly, self.layout.delays, x, reach))

    def widened(self, x: Array) -> Transcription | None:
        """If its solve has ended for want of sparsity, the NLP with more, and starting from x."""
        if not (isinstance(last := self._functions, Projections) and last.strayed):
            return None
        other = copy(self)
        other.x0 = x
        other.follow(x, WIDER * last.reach)
        return other

    def values(self, x: Array) -> tuple[float, Array]:
        return self._functions.values(x)

    def derivatives(self, x: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        return self._functions.derivatives(x, weight, y)

    def scale(
        self, scaling: Scaling, emphasis: Array | None = None, ramps: Array | float = 0.0
    ) -> None:
        """Set the sizes for the solver, and the penalty on departing from `ramps` to suit them."""
        self.scaling, self.options, self._assembly.centre = scaling, ON_MESH, ramps
        weights = scaling.f / scaling.x[self._anchors] ** 2
        if emphasis is not None:
            weights *= emphasis[self._anchors]
        self._assembly.quadratic.values[:] = weights * self._roughness

    def penalty_gradient(self, x: Array) -> Array:
        return self._assembly.quadratic_gradient(x)

    def penalty(self, x: Array) -> float:
        return self._assembly.quadratic_value(x)

    def load(self, limits: Limits, x0: Array) -> None:
        """Set the parameters, the bounds and the starting point."""
        layout = self.layout
        self.parameters = limits.p
        self._assembly.prepare(limits.p)
        self._assembly.quadratic.values[:] = 0.0
        lower, upper = limits.lower, limits.upper
        if self.model.durations:
            whole = np.ptp(self.model.span(x0[layout.statics], limits.p))
            lower, upper = limits.with_least_duration(SHORTEST_DURATION * (whole or 1.0))
        self.lbx, self.lbg = layout.spread(lower, np.maximum)
        self.ubx, self.ubg = layout.spread(upper, np.minimum)
        for each in layout.delays:
            self.lbx[each.numbers], self.ubx[each.numbers] = -np.inf, np.inf
        for part in layout.phases:
            x0 = self._avoid_poles(part, limits, x0)
            fix(part, limits, self)
        self.lbg[self._skipped], self.ubg[self._skipped] = -np.inf, np.inf
        if any(each.knots.moving for each in layout.grids):
            x0 = self._load_knots(limits, x0)
        self.x0 = np.minimum(np.maximum(x0, self.lbx), self.ubx)
        self.lbx[self._unused] = self.ubx[self._unused] = self.x0[self._unused]
        self.pinches = [each for part in layout.phases for each in settle(part, limits, self)]
        self.invariants = presolve(layout, limits, self)
        if self.smoothed:
            self.invariants += self._free_implied(limits)
        for part in layout.phases:  # after that, for a wrong hold is no fault of the model
            self._hold(part)
        for each in layout.delays:
            each.place(self.x0, limits.p)
        self.follow(self.x0)
        for each in layout.delays:  # start the delayed values from their sources
            self.x0[each.targets] -= np.nan_to_num(self.values(self.x0)[1][each.rows])
            self.x0 = self.x0.clip(self.lbx, self.ubx)

    def _free_implied(self, limits: Limits) -> int:
        """Loosen the final values that the dynamics imply, and count them."""
        count, w = 0, self.x0[self.layout.statics]
        for part, (t0, tf) in zip(self.layout.phases, self.model.span(w, limits.p), strict=True):
            nodes = np.unique(np.linspace(0, part.grid.size - 1, PROBES).astype(int))
            y, t = self.x0[part.own[nodes]], t0 + part.grid.tau[nodes] * (tf - t0)
            room = implied_finals(limits, part.index, y, t, w)
            self.lbx[part.own[-1]] -= room
            self.ubx[part.own[-1]] += room
            count += int(np.count_nonzero(room))
        return count

    def _avoid_poles(self, part: PhaseLayout, limits: Limits, x0: Array) -> Array:
        """Bound the states by their poles. Return `x0`, with any that is beyond one put back."""
        lower, upper = between_poles(limits, part.index)
        for j in np.flatnonzero((lower > -np.inf) | (upper < np.inf)):
            columns = part.own[:, j]
            self.strict = np.zeros(x0.size, dtype=bool) if self.strict is None else self.strict
            self.strict[columns] = True
            self.lbx[columns] = np.maximum(self.lbx[columns], lower[j])
            self.ubx[columns] = np.minimum(self.ubx[columns], upper[j])
            values = x0[columns]
            inside = (lower[j] < values) & (values < upper[j])
            if inside.any() and not inside.all():
                x0 = x0.copy()
                x0[columns] = np.clip(values, values[inside].min(), values[inside].max())
        return x0

    def _load_knots(self, limits: Limits, x0: Array) -> Array:
        """Limit the knots. Return `x0` with the knots' times."""
        layout, x0 = self.layout, x0.copy()
        spans = self.model.span(x0[layout.statics], limits.p)
        chosen = self.model.time_inputs.any(axis=1).reshape(-1, 2)
        for part, (t0, tf), free in zip(layout.phases, spans, chosen, strict=True):
            if not part.grid.knots.moving:
                continue
            part.knots.place(x0, t0, tf)
            part.knots.limit(self, tf - t0, np.where(free, np.nan, [t0, tf]))
            if self.smoothed:
                self.ubg[part.knots.lengths] = part.knots.longest() * (tf - t0)
        return x0

    def is_stretched(self, x: Array) -> bool:
        """Whether an arc is as long as this solve allows, so that `x` is no optimum."""
        knots = [each.knots for each in self.layout.phases]
        return any((np.diff(x[a.times]) > 0.99 * self.ubg[a.lengths]).any() for a in knots)

    def _hold(self, part: PhaseLayout) -> None:
        """Fix what rests on a limit along an arc."""
        if part.grid.knots.moving:
            holds, ny = part.grid.knots.holds[part.grid.arcs], part.phase.ny
            if part.grid.scheme.holds_control:  # the last control has to meet two nodes' limits
                holds[-2:, ny:] = 0
            for lower, upper, at, side in (
                (self.lbx, self.ubx, part.own, holds[:, :ny]),
                (self.lbg, self.ubg, part.path, holds[:, ny:]),
            ):
                limit = np.where(side > 0, upper[at], lower[at])
                held = (side != 0) & np.isfinite(limit)
                lower[at[held]] = upper[at[held]] = limit[held]
            self.x0 = np.clip(self.x0, self.lbx, self.ubx)


def _stages(layout: Layout) -> Indices:
    """The interval of each variable. A node between two belongs to the later one."""
    stages, before = np.full(layout.n, -1), 0
    for part in layout.phases:
        intervals = part.grid.first[1:-1].searchsorted(np.arange(part.grid.size), "right")
        stages[part.own] = before + intervals[:, None]
        stages[part.own[:, part.phase.schedule.held]] = -1
        before += part.grid.intervals
    return stages
