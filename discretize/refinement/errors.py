"""How far a discrete solution is from solving the continuous problem, interval by interval.

The interpolants of y and of the multipliers are put into the model at Gauss points between the
nodes. On the primal side that gives

- the dynamics: the integral of f - x', relative to the range of each state;
- the integrals: a finer quadrature less the scheme's own;
- the bounds and path constraints: the worst violation.

Those say nothing of a reason to act that the mesh has missed. The gap to the optimum does:

- the Lagrangian: the residuals above times their multipliers, and each multiplier times its slack;
- the Hamiltonian: what a better control would gain;
- the costate equation, which sees a reward between the nodes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.ndimage import minimum_filter1d

from discretize.bounds import Limits
from discretize.model import Kind, labels
from discretize.refinement.parts import Culprit, Errors, Part
from discretize.scaling.a_priori import LOOSE_BOUND
from discretize.scaling.factors import Sizes, settled_range, settled_size
from discretize.scaling.local import LOST, Stretch, local_sizes
from discretize.trajectories.delays import misreadings, recalled
from discretize.trajectories.hamiltonian import (
    Hamiltonian,
    hamiltonian,
    integral_weights,
    state_forces,
)
from discretize.trajectories.quadrature import Samples, quadrature, scheme_points
from discretize.trajectories.trajectory import Multipliers, Track, Trajectory, densities
from discretize.vectorize.batch import Program
from solvers import Array, Indices, Mask

PANELS = 100  # at least so many to a phase, so that a narrow feature is seen inside a long interval
# For the last look at a solution that has passed. Time itself can bring the narrowest features.
FINE_PANELS, TIMED_PANELS = 400, 2000
# The objective's error is relative to its value. But an objective that is not CLEARLY larger than
# its error may be zero, and is judged by a share of its variation.
CLEARLY, SMALLEST_OBJECTIVE, ROUND_OFF = 10.0, 1e-3, 1e-12
CONSTANT = 1e-4  # of the objective: the least that its errors are relative to, if it hardly varies
SMALLEST_LIMIT = 1e-3  # of a path function's variation: a limit nearer zero is no measure of size
RESOLVED = 0.05  # of the size by which the solver judged a path function
# A control may jump inside an interval, and its interpolant then overshoots however short that is.
# So below this share of the phase, its violations fade as the square of the interval's length.
BRIEF = 1e-3
LAYER = 0.05  # of a phase: a costate that is wrong for less time costs less in proportion
PUSHED = 1e-6  # of a costate: a constraint's force that makes its derivative meaningless


class _Residuals(NamedTuple):
    """A phase's `Errors.within` and `passed`, with those of the objective in its own units."""

    within: Array
    passed: Array
    state_violation: Array
    culprits: tuple[Culprit, ...]
    cost: float  # the integral of the running cost's magnitude
    costates: tuple[Array, ...] | None = None  # see `_costate_errors`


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
        return self._magnitudes[index]

    @cached_property
    def _magnitudes(self) -> list[tuple[Array, Array]]:
        """A state that runs through several phases is measured over them all."""
        pairs = list(zip(self.trajectory.tracks, self.sizes.expected.y, strict=True))
        ranges = np.concatenate([np.tile(settled_range(a.values, b), 2) for a, b in pairs])
        ranges = self.limits.model.through_links(ranges)
        spans = self.limits.model.end_spans
        return [
            (settled_size(track.values, expected), ranges[span][: expected.size])
            for (track, expected), span in zip(pairs, spans, strict=True)
        ]

    def errors(self, fine: bool = False) -> list[Errors]:
        phases = self.limits.model.phases
        if self.limits.model.discrete:
            zeros = [np.zeros((len(Part), each.grid.intervals)) for each in self.trajectory.tracks]
            return [
                Errors(a, a, a[0], abs(self.objective) or 1, self.objective != 0) for a in zeros
            ]
        panels = [(TIMED_PANELS if a.is_timed else FINE_PANELS) if fine else PANELS for a in phases]
        with np.errstate(all="ignore"):
            parts = [self._phase(*each) for each in enumerate(panels)]
            variation, cost = self.sizes.variation, sum(each.cost for each in parts)
            size = min(variation, max(abs(self.objective), SMALLEST_OBJECTIVE * cost))
            size = max(size, CONSTANT * abs(self.objective))
            gap = sum(each.passed[Part.OBJECTIVE].sum() for each in parts)
            resolved = bool(size > CLEARLY * gap)
            size = max(size, (ROUND_OFF if resolved else SMALLEST_OBJECTIVE) * variation)
            return [self._relative(index, each, size, resolved) for index, each in enumerate(parts)]

    def _relative(self, index: int, found: _Residuals, size: float, resolved: bool) -> Errors:
        found.passed[Part.OBJECTIVE] /= size
        if found.costates:
            # The objective feels a costate's relative error at second order, and never more than
            # its state could make of it at first order.
            within, lasts, passed, sizes = found.costates
            nx = sizes.size
            reach = np.maximum(self.magnitudes(index)[1], self.sizes.expected.y[index])[:nx]
            worth = np.minimum(1 / sizes, reach / size)
            for errors, a, b in (
                (found.within, within * lasts, within),
                (found.passed, passed, passed.sum(axis=0)),
            ):
                errors[Part.OBJECTIVE] += (a * worth * np.minimum(1, b / sizes)).max(1, initial=0)
        within, passed, state_violation = map(_tame, found[:3])
        return Errors(within, passed, state_violation, size, resolved, found.culprits)

    def _phase(self, index: int, panels: int) -> _Residuals:
        model, trajectory, phase = (
            self.limits.model,
            self.trajectory,
            self.limits.model.phases[index],
        )
        track, at = trajectory.tracks[index], Samples(trajectory.tracks[index], panels)
        ranges, t = self.magnitudes(index)[1][: track.nx], track.time(at.tau)[:, None]
        damping: Array | float = 1.0
        if self.multipliers is None:
            y = recalled(model, index, trajectory, at.k, at.s)
            rates, integrands, path = phase.point(y, t, trajectory.w, trajectory.p)
        else:
            h = hamiltonian(model, index, trajectory, self.multipliers, at.k, at.s, False)
            y, rates, integrands, path = h.y, h.rates, h.integrands, h.path
            # A stiff state forgets a residual long before the interval ends.
            memory = track.duration * track.grid.lengths / (2 * track.grid.orders)
            damping = np.fmax(1.0, -at.maxima(h.growth) * memory[:, None])
        slopes = track.curve.derivative(slice(track.nx)).inside(at.k, at.s) / track.duration
        residuals = at.weighted(rates - slopes)
        residuals[track.grid.is_upright[at.k]] = 0.0  # a jump takes no time
        # Undefined values are counted in their own interval, and must not spread to the others.
        relative = residuals / ranges / self._dips(index, at)
        relative = np.nan_to_num(relative, nan=1.0).clip(-1e3, 1e3)
        local, drifts = at.running(relative) / damping, np.abs(at.sums(relative) / damping)

        integrands = at.weighted(integrands)
        missed = at.sums(integrands) - quadrature(model, index, trajectory)
        totals = np.abs(np.nan_to_num(integrands)).sum(axis=0)
        shares = np.abs(missed / np.maximum(totals, 1e-300))[:, 1:]
        within, passed = np.zeros((2, len(Part), track.grid.intervals))
        within[Part.DYNAMICS] = local.max(axis=1, initial=0.0)
        if phase.delays:
            misread = misreadings(model, index, trajectory) / self.magnitudes(index)[1]
            within[Part.DYNAMICS] = np.maximum(within[Part.DYNAMICS], misread.max(axis=1))
        passed[Part.DYNAMICS] = np.hstack([drifts, shares]).max(axis=1, initial=0.0)
        violations, sustained = self._violations(index, at, y, t, path)
        within[Part.CONSTRAINTS] = violations.max(axis=1, initial=0.0)
        passed[Part.CONSTRAINTS] = sustained * track.grid.lengths
        on_states = np.append(np.ones(phase.ny, dtype=bool), phase.on_states)
        found = _Residuals(
            within,
            passed,
            violations[:, on_states].max(axis=1, initial=0.0),
            tuple(
                self._culprits(index, np.maximum(local, drifts), violations, np.hstack([y, path]))
            ),
            totals[0],
        )
        if self.multipliers is None:
            passed[Part.OBJECTIVE] = np.abs(missed[:, 0])
            return found

        change = at.sums((h.costates * residuals).sum(axis=1)) + self._slack(index, at, h)
        change += missed @ integral_weights(model, index, self.multipliers)
        reach = LOOSE_BOUND * np.maximum(self.magnitudes(index)[0], self.sizes.expected.y[index])
        tied = phase.path_inputs.sum(axis=0) > 0
        gain = at.sums(at.weighted(_gain(track, at.k, y, h, tied, reach)))[:, 0]
        passed[Part.OBJECTIVE] = np.abs(change) + gain
        if phase.samples_controls:  # then the path multipliers are no densities
            return found
        return found._replace(costates=self._costate_errors(index, at, h, damping))

    def _culprits(
        self, index: int, dynamics: Array, violations: Array, values: Array
    ) -> Iterator[Culprit]:
        """The worst state and the worst limit, from their errors by interval."""
        phase, track = self.limits.model.phases[index], self.trajectory.tracks[index]
        slots = np.r_[phase.slots.along, phase.slots.path]
        for part, errors in ((Part.DYNAMICS, dynamics), (Part.CONSTRAINTS, violations)):
            if (errors > 0).any():
                k, j = np.unravel_index(np.nanargmax(errors), errors.shape)
                name = labels(phase.quantities)[j] if part is Part.DYNAMICS else ""
                above = bool((values[:, j] > self.limits.upper[slots[j]]).any())
                name = (
                    name or self.limits.model.conditions[self.limits.binding(slots[j], above)].label
                )
                time = float(track.time(track.grid.edges[k : k + 2]).mean())
                yield Culprit(part, float(errors[k, j]), name, time)

    def _dips(self, index: int, at: Samples) -> Array | float:
        """The share of its range by which to judge a state that all but vanishes, and returns."""
        trajectory, size = self.trajectory, self.magnitudes(index)[0]
        track, w = trajectory.tracks[index], trajectory.w
        stretch = Stretch(self.limits.model, index, track.grid, track.values, w, trajectory.p)
        others = np.append(size, settled_size(w[None], self.sizes.expected.w))
        whole, first = np.tile(size[: track.nx], (track.grid.size, 1)), track.grid.first
        if not ((dips := local_sizes(stretch, whole, others, None) / whole) < LOST).any():
            return 1.0
        dips = np.maximum(np.maximum.reduceat(dips, first[:-1]), dips[first[1:]])
        return np.where(dips < LOST, dips, 1.0)[at.k]

    def _slack(self, index: int, at: Samples, h: Hamiltonian) -> Array:
        """The integral of multiplier times slack, for the path functions.

        A limit on states alone may have a point mass at a node, where it has no slack. So it
        counts only with the density that it keeps up from one interval to the next.
        """
        assert self.multipliers is not None
        track, phase = self.trajectory.tracks[index], self.limits.model.phases[index]
        grid, total = track.grid, np.zeros(at.k.size)
        masses = self.multipliers.forces[index].along[:, phase.ny :]
        for sign, limit in zip((-1, 1), self.limits.of(phase.slots.path), strict=True):
            pressed = np.where(sign * masses > 0, masses, 0.0)
            if (used := np.isfinite(limit) & pressed.any(axis=0)).any():
                density = densities(track, pressed[:, used]).inside(at.k, at.s)
                means = np.add.reduceat(np.abs(pressed[grid.stages, used]), grid.first[:-1])
                means /= track.duration * grid.lengths[:, None]
                steady = sign * minimum_filter1d(means, 3, axis=0, mode="mirror")[at.k]
                density = np.where(phase.on_states[used], steady, density)
                total += at.weighted(density * (h.path[:, used] - limit[used])).sum(axis=1)
        return at.sums(total)

    def _costate_errors(
        self, index: int, at: Samples, h: Hamiltonian, damping: Array | float
    ) -> tuple[Array, ...]:
        """By interval, the residual of the costate equation, how much it counts for the time that
        it lasts, and what the scheme misses of it. Then the costates' sizes.

        Where a constraint pushes a state, the costate is too rough for the first.
        """
        assert self.multipliers is not None
        model, trajectory, multipliers = self.limits.model, self.trajectory, self.multipliers
        track, forces = trajectory.tracks[index], multipliers.forces[index]
        grid, nx = track.grid, track.nx
        forcing = np.nan_to_num(at.weighted(h.gradient[:, :nx]), posinf=0.0, neginf=0.0)
        slopes = forces.costates.derivative(slice(nx)).inside(at.k, at.s) / track.duration
        within = at.running(forcing + at.weighted(slopes)) / damping
        k, s, weights = scheme_points(grid)
        # What a delay passes back is integrated exactly, so it can be missed only where it arises.
        own = hamiltonian(model, index, trajectory, multipliers, k, s, False)
        passed = at.sums(np.nan_to_num(at.weighted(h.prompt[:, :nx]), posinf=0.0, neginf=0.0))
        own_forcing = np.nan_to_num(own.prompt[:, :nx], posinf=0.0, neginf=0.0)
        np.subtract.at(passed, k, own_forcing * (track.duration * weights)[:, None])
        passed = np.abs(passed) / damping
        sizes = np.abs(own.costates).max(axis=0, initial=0.0) + passed.sum(axis=0) + 1e-300
        pushed = state_forces(model, index, trajectory, forces.along) > PUSHED * sizes
        pushed[grid.first[grid.knot_edges[grid.knots.is_event | grid.knots.is_sampled]]] = True
        within[np.logical_or.reduceat(pushed, grid.first[:-1]) | pushed[grid.first[1:]]] = 0.0
        return within, np.minimum(1.0, grid.lengths[:, None] / LAYER) / damping, passed, sizes

    def _violations(
        self, index: int, at: Samples, y: Array, t: Array, path: Array
    ) -> tuple[Array, Array]:
        """By interval, that of each bound and path function; and the worst on the controls,
        with no discount for being brief.
        """
        track, phase = self.trajectory.tracks[index], self.limits.model.phases[index]
        size, ranges = self.magnitudes(index)
        worst = at.maxima(np.maximum(track.lower - y, y - track.upper)) / ranges
        sustained = np.zeros(track.grid.intervals)
        if phase.ng:
            lower, upper = self.limits.of(phase.slots.path)
            excess = np.maximum(lower - path, path - upper)
            where = np.nan_to_num(excess).argmax(axis=0)
            variation = self._variation(index, y, t, where, size)
            limit = np.abs(np.where(path[where, np.arange(phase.ng)] > upper, upper, lower))
            measure = np.clip(limit, SMALLEST_LIMIT * variation, variation)
            measure = np.where((limit > 0) & (limit < np.inf), measure, variation)
            measure = np.maximum(measure, RESOLVED * self.sizes.path[index])
            excess = at.maxima(excess) * phase.is_stated
            excess /= np.maximum(np.fmax(measure, np.nanmax(excess, axis=0, initial=0.0)), 1e-300)
            controlled = ~(phase.on_states | phase.unsteered_path)
            sustained = excess[:, controlled].max(axis=1, initial=0.0)
            excess[:, controlled] *= np.minimum(1.0, track.grid.lengths[:, None] / BRIEF) ** 2
            worst = np.hstack([worst, excess])
        return worst, sustained

    def _variation(self, index: int, y: Array, t: Array, where: Indices, size: Array) -> Array:
        """How far the variables can move each path function, `where` it has its row of y and t."""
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
        rows, own = np.unique(where, return_inverse=True)
        (found,) = program(y[rows], t[rows], w, self.trajectory.p, sizes)
        return np.nan_to_num(found[own, np.arange(own.size)])


def _gain(track: Track, k: Indices, y: Array, h: Hamiltonian, tied: Mask, reach: Array) -> Array:
    """How much one Newton step on each control would lower the Hamiltonian.

    `tied` marks the entries of y that path constraints involve. Bounds that are further apart
    than its `reach` say nothing of how far a control may go.
    """
    controls, grid = track.of_kind(Kind.CONTROL), track.grid
    u, slope = y[:, controls], h.gradient[:, controls]
    curvature = np.maximum(h.curvature[:, controls - track.nx], 0.0)
    lower, upper = track.lower[controls], track.upper[controls]
    # Unless its bounds or its curvature say how far a control may go, the values nearby do.
    values = track.values[grid.stages, controls]
    own, arcs = np.arange(grid.intervals), grid.arcs[grid.first[:-1] + grid.stages.start]
    around = np.clip(own + np.array([[-1], [0], [1]]), 0, own[-1])
    around = np.where(arcs[around] == arcs, around, own)
    highest = np.maximum.reduceat(values, grid.first[:-1])[around].max(axis=0)
    lowest = np.minimum.reduceat(values, grid.first[:-1])[around].min(axis=0)
    room = upper - lower
    resting = (np.minimum(u - lower, upper - u) <= 1e-4 * room) & (room <= reach[controls])
    radius = np.where(resting | ((curvature > 0) & ~tied[controls]), room, (highest - lowest)[k])
    step = -slope / np.maximum(curvature, 1e-300)
    step = np.clip(step, np.maximum(lower - u, -radius), np.minimum(upper - u, radius))
    return np.nan_to_num(-step * (slope + curvature * step / 2)).sum(axis=1, keepdims=True)
