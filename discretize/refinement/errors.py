"""How far a discrete solution is from solving the continuous problem, interval by interval.

The interpolant is put into the model at Gauss points between the nodes, which gives

- the dynamics: the integral of f - x', relative to the range of each state;
- the integrals: a finer quadrature less the scheme's own;
- the bounds and path constraints: the worst violation;
- the objective: those errors weighted by the costates, and the gain in the Hamiltonian that a
  better control would bring. The last sees a control that is too coarse, even where the dynamics
  are integrated exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.model import Kind
from discretize.scaling.factors import Sizes, settled_range, settled_size, so_far
from discretize.trajectories.hamiltonian import Hamiltonian, hamiltonian, integral_weights
from discretize.trajectories.quadrature import Samples, quadrature
from discretize.trajectories.trajectory import Multipliers, Track, Trajectory
from discretize.vectorize.batch import Program
from solvers import Array, Indices, Mask

PANELS = 100  # at least so many to a phase, so that a narrow feature is seen inside a long interval
FINE_PANELS = 2000  # for the last look at a solution that has passed
# The objective's error is relative to its value. But an objective that is not CLEARLY larger than
# its error may be zero, and is judged by a share of its variation.
CLEARLY, SMALLEST_OBJECTIVE, ROUND_OFF = 10.0, 1e-3, 1e-12
SMALLEST_LIMIT = 1e-3  # of a path function's variation: a limit nearer zero is no measure of size
RESOLVED = 0.05  # of the size by which the solver judged a path function
# A control may jump inside an interval, so its constraints count in proportion where the interval
# is shorter than this share of the phase.
BRIEF = 1e-3


@dataclass(frozen=True)
class Errors:
    """The relative errors of one phase's intervals.

    Attributes
    ----------
    local
        Of the states within each interval.
    lasting
        What each interval passes on to the states, the integrals or the objective. These add up.
    violation
        Of the bounds and path constraints.
    objective_size, resolved
        What the error of the whole objective is relative to, and whether that is clearly not zero.
    """

    local: Array
    lasting: Array
    violation: Array
    objective_size: float
    resolved: bool

    @property
    def resolved_objective(self) -> float | None:
        return self.objective_size if self.resolved else None

    @property
    def largest(self) -> float:
        return float(max(self.local.max(), self.lasting.sum(), self.violation.max()))

    @property
    def by_interval(self) -> Array:
        return np.maximum(np.maximum(self.local, self.lasting), self.violation)


class _Parts(NamedTuple):
    """A phase's errors, with that of the objective still in its own units."""

    local: Array
    lasting: Array
    violation: Array
    objective: Array
    cost: float  # the integral of the running cost's magnitude


def _tame(errors: Array) -> Array:
    return np.nan_to_num(errors, nan=1.0).clip(0.0, 1e3)


@dataclass(frozen=True)
class Estimator:
    """Estimates the errors of one solution. Without multipliers it leaves out the objective's."""

    limits: Limits
    trajectory: Trajectory
    multipliers: Multipliers | None
    sizes: Sizes
    objective: float

    def magnitudes(self, index: int) -> tuple[Array, Array]:
        """The size and the range of each entry of a phase's y."""
        values = self.trajectory.tracks[index].values
        expected = self.sizes.expected.y[index]
        return settled_size(values, expected), settled_range(values, expected)

    def errors(self, panels: int = PANELS) -> list[Errors]:
        with np.errstate(all="ignore"):
            parts = [self._phase(index, panels) for index in range(len(self.trajectory.tracks))]
            variation = self.sizes.variation
            size = min(variation, max(abs(self.objective), sum(each.cost for each in parts)))
            resolved = size > CLEARLY * sum(each.objective.sum() for each in parts)
            size = max(size, (ROUND_OFF if resolved else SMALLEST_OBJECTIVE) * variation)
            lasting = [np.maximum(each.lasting, each.objective / size) for each in parts]
        return [
            Errors(_tame(each.local), _tame(passed), _tame(each.violation), size, bool(resolved))
            for each, passed in zip(parts, lasting, strict=True)
        ]

    def _phase(self, index: int, panels: int) -> _Parts:
        model, trajectory = self.limits.model, self.trajectory
        track, at = trajectory.tracks[index], Samples(trajectory.tracks[index], panels)
        ranges = so_far(track.values, track.grid.tau, self.magnitudes(index)[1], track.nx)
        ranges = ranges[track.grid.first[1:], : track.nx]
        y, t = track.inside(at.k, at.s), track.time(at.tau)[:, None]
        rates, integrands, path = model.phases[index].point(y, t, trajectory.w, trajectory.p)
        slopes = track.curve.derivative(slice(track.nx)).inside(at.k, at.s) / track.duration
        residuals = at.weighted(rates - slopes)
        drift = at.sums(residuals)
        # Undefined values are counted in their own interval, and must not spread to the others.
        running = np.nan_to_num(residuals / ranges[at.k], nan=1.0).clip(-1e3, 1e3)
        passed = at.sums(running)
        running = running.cumsum(axis=0) - (passed.cumsum(axis=0) - passed)[at.k]
        local = at.maxima(np.abs(running)).max(axis=1, initial=0.0)

        integrands = at.weighted(integrands)
        missed = at.sums(integrands) - quadrature(model, index, trajectory)
        totals = np.abs(np.nan_to_num(integrands)).sum(axis=0)
        lasting = np.abs(np.hstack([drift / ranges, (missed / np.maximum(totals, 1e-300))[:, 1:]]))
        objective = np.abs(missed[:, 0])
        if self.multipliers is not None:
            h = hamiltonian(model, index, trajectory, self.multipliers, at.k, at.s)
            change = at.sums((h.costates * residuals).sum(axis=1))
            change += missed @ integral_weights(model, index, self.multipliers)
            tied = model.phases[index].path_inputs.sum(axis=0) > 0
            gain = at.sums(at.weighted(_gain(track, at.k, y, h, tied)))[:, 0]
            objective = np.abs(change) + gain
        violation, sustained = self._violation(index, at, y, t, path)
        lasting = np.maximum(lasting.max(axis=1, initial=0.0), sustained * track.grid.lengths)
        return _Parts(local, lasting, violation, objective, totals[0])

    def _violation(
        self, index: int, at: Samples, y: Array, t: Array, path: Array
    ) -> tuple[Array, Array]:
        """The worst violation in each interval, with brief ones discounted and without."""
        track, phase = self.trajectory.tracks[index], self.limits.model.phases[index]
        size, ranges = self.magnitudes(index)
        worst = at.maxima(np.maximum(track.lower - y, y - track.upper)) / ranges
        sustained = np.zeros(track.grid.intervals)
        if phase.ng:
            lower, upper = self.limits.of(phase.slots.path)
            excess = np.maximum(lower - path, path - upper)
            where = np.nan_to_num(excess).argmax(axis=0)
            variation = self._variation(index, y[where], t[where], size)
            limit = np.abs(np.where(path[where, np.arange(phase.ng)] > upper, upper, lower))
            measure = np.clip(limit, SMALLEST_LIMIT * variation, variation)
            measure = np.where((limit > 0) & (limit < np.inf), measure, variation)
            measure = np.maximum(measure, RESOLVED * self.sizes.path[index])
            excess = at.maxima(excess)
            excess /= np.maximum(np.fmax(measure, np.nanmax(excess, axis=0, initial=0.0)), 1e-300)
            controlled = phase.path_inputs[:, phase.nx : phase.ny].any(axis=1)
            sustained = excess[:, controlled].max(axis=1, initial=0.0)
            excess[:, controlled] *= np.minimum(1.0, track.grid.lengths / BRIEF)[:, None]
            worst = np.hstack([worst, excess])
        return worst.max(axis=1, initial=0.0), sustained

    def _variation(self, index: int, y: Array, t: Array, size: Array) -> Array:
        """How far the variables can move each path function, from its own row of y and t."""
        model, w = self.limits.model, self.trajectory.w

        def build() -> Program:
            function = model.phases[index].point.function
            inputs = function.sx_in()
            z = ca.vertcat(inputs[0], inputs[2])
            sizes = ca.SX.sym("sizes", z.numel())
            slopes = ca.fabs(ca.jacobian(function(*inputs)[2], z))
            return Program.of([*inputs, sizes], [ca.mtimes(slopes, sizes)])

        program = model.cached(("path variation", index), build)
        sizes = np.concatenate([size, settled_size(w[None], self.sizes.expected.w)])
        return np.nan_to_num(program(y, t, w, self.trajectory.p, sizes)[0].diagonal())


def _gain(track: Track, k: Indices, y: Array, h: Hamiltonian, tied: Mask) -> Array:
    """How much one Newton step on each control would lower the Hamiltonian.

    `tied` marks the entries of y that path constraints involve.
    """
    controls, grid = track.of_kind(Kind.CONTROL), track.grid
    u, slope = y[:, controls], h.gradient[:, controls]
    curvature = np.maximum(h.curvature[:, controls - track.nx], 0.0)
    lower, upper = track.lower[controls], track.upper[controls]
    # Unless its bounds or its curvature say how far a control may go, the values nearby do.
    values = track.values[:, controls]
    around = np.clip(np.arange(grid.intervals) + np.array([[-1], [0], [1]]), 0, grid.intervals - 1)
    highest = np.maximum.reduceat(values, grid.first[:-1])[around].max(axis=0)
    lowest = np.minimum.reduceat(values, grid.first[:-1])[around].min(axis=0)
    room = upper - lower
    resting = (np.minimum(u - lower, upper - u) <= 1e-4 * room) & (room < np.inf)
    radius = np.where(resting | ((curvature > 0) & ~tied[controls]), room, (highest - lowest)[k])
    step = -slope / np.maximum(curvature, 1e-300)
    step = np.clip(step, np.maximum(lower - u, -radius), np.minimum(upper - u, radius))
    return np.nan_to_num(-step * (slope + curvature * step / 2)).sum(axis=1, keepdims=True)
