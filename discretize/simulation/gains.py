"""The optimal feedback along a solution, by a backward Riccati sweep.

The second variation of the remaining cost is s' P s / 2, where s holds the deviations of the states
and of the held controls. Times and variables stay as planned, and the limits that bind stay
binding. Each elimination is a Schur complement of a KKT matrix, in which a limit that nothing can
meet becomes a steep penalty. All is scaled by the sizes of y, of the objective and of the phase.
"""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from discretize.bounds import Limits
from discretize.model import Kind
from discretize.simulation.linear import slopes
from discretize.trajectories.hamiltonian import integral_weights
from discretize.trajectories.trajectory import AHEAD, Multipliers, Trajectory, densities
from discretize.vectorize.batch import Program
from solvers import Array, Indices, Mask, ModelError

PIECES = 300  # to a phase, at least. Each is swept in two halves, by the midpoint rule.
BINDING = 1e-4  # of its size: a value this near a limit is on it
FELT = 1e-4  # of the objective: a limit on states that does not push so hard is only touched
COMPLIANCE = 1e-10  # of a limit that binds
FLAT = 1e-9  # a Hamiltonian with less curvature than this does not decide a control


class Gains:
    """The sweeps of all the phases, from the last to the first."""

    def __init__(
        self,
        limits: Limits,
        plan: Trajectory,
        multipliers: Multipliers,
        sizes: list[Array],
        worth: float,
    ) -> None:
        self.limits, self.plan, self.multipliers, self.worth = limits, plan, multipliers, worth
        model, self.sweeps = limits.model, dict[int, Sweep]()
        e = np.concatenate([each.values[[0, -1]].ravel() for each in plan.tracks])
        slots = [s for each in model.phases for s in (each.slots.initial, each.slots.final)]
        scales = np.concatenate([*(np.tile(a, 2) for a in sizes), np.abs(plan.w) + 1.0])
        program = model.cached("end variation", lambda: _variation(model.ends, [0, 1]))
        values, rows, curvature = program.at(e, plan.w, plan.p, np.append(1.0, multipliers.points))
        rows = np.vstack([rows.reshape(-1, scales.size)[1:], np.eye(scales.size)]) * scales
        own = np.r_[(model.point_slots, *slots, model.static_slots)]
        values, reach = np.concatenate([values[1:], e, plan.w]), np.abs(rows).sum(axis=1)
        ends = [a.ends + a.along[[0, -1], : a.ends.shape[1]] for a in multipliers.forces]
        forces = np.concatenate([multipliers.points, *map(np.ravel, ends), multipliers.statics])
        binding = _binding(values, limits.lower[own], limits.upper[own], reach)
        binding &= (limits.lower == limits.upper)[own] | (np.abs(forces) * reach > FELT * worth)
        binding[: model.sampled_points.size] &= ~model.sampled_points
        rows = _unit(rows[binding])
        curvature = curvature.reshape(scales.size, -1) * np.outer(scales, scales) / worth
        # What the values of `at` cost, which are entries of w, in their own units.
        prices = (curvature + rows.T @ rows / COMPLIANCE) / np.outer(scales, scales)
        self.prices = prices[e.size :, e.size :]
        for index in sorted(range(len(sizes)), key=lambda i: -plan.tracks[i].t0):
            phase, span = model.phases[index], model.end_spans[index]
            last = np.r_[span][phase.ny :]
            touched, chosen = np.abs(rows[rows[:, last].any(axis=1)]).sum(axis=0), [last[:0]]
            whole = curvature.copy()
            for later, sweep in self.sweeps.items():
                first = model.end_spans[later].start + np.arange(nx := model.phases[later].nx)
                if touched[first].any():
                    whole[np.ix_(first, first)] += sweep.costs[0][:nx, :nx]
                    chosen.append(first)
            entries = np.concatenate([last, *chosen])
            used = rows[:, entries][rows[:, entries].any(axis=1)]
            kkt = _bordered(whole[np.ix_(entries, entries)], used)
            final = _schur(kkt, np.arange(phase.ny))[0]
            self.sweeps[index] = Sweep(self, index, sizes[index], final)


class Sweep:
    """One phase. Each matrix has a row and a column for every entry of y.

    Attributes
    ----------
    edges, costs
        The positions at which the steps of the sweep end, and P there.
    flat
        By step, the controls that the Hamiltonian does not decide, and that stay as planned.
    pressed
        The last position at which a limit on the states binds. The sweep ignores those limits.
    """

    def __init__(self, whole: Gains, index: int, sizes: Array, final: Array) -> None:
        model = whole.limits.model
        self._whole, self._index, self._sizes = whole, index, sizes
        self.phase, self.track = phase, track = model.phases[index], whole.plan.tracks[index]
        self._constants, self._forces = (
            (whole.plan.w, whole.plan.p),
            whole.multipliers.forces[index],
        )
        self._memory = np.flatnonzero((phase.kinds == Kind.STATE) | (phase.kinds == Kind.HELD))
        self.edges = edges = track.grid.edges
        if not phase.discrete:
            counts = 2 * np.ceil(track.grid.lengths * PIECES).clip(2).astype(int)
            places = np.arange(counts.sum() + 1)
            self.edges = edges = np.interp(places, np.append(0, counts.cumsum()), edges)
        middles, held = (edges[:-1] + edges[1:]) / 2, phase.schedule.held
        curvature, rates, rows = self._expansion(middles)
        steered = phase.kinds != Kind.STATE
        on_states = rows.any(axis=2) & ~rows[:, :, steered].any(axis=2) & (not phase.discrete)
        self.pressed = middles[np.sum(on_states, axis=1) > 0].max(initial=-1.0)
        starts = np.tile(steered & phase.discrete, (middles.size, 1))
        if clocks := phase.schedule.clocks:
            (periods,) = clocks(track.values[0], track.time(middles)[:, None], *self._constants)
            starts[:, held] = np.diff(periods, axis=0, prepend=np.nan) != 0
        self.flat = np.zeros(starts.shape, dtype=bool)
        if not phase.discrete:
            matrices, _, self.flat = self._hamiltonian(curvature, rates, rows)
            steps = _flow(matrices * np.diff(edges)[:, None, None])
        samples = self._samples()
        self.costs = np.zeros((edges.size, phase.ny, phase.ny))
        self._chosen = np.zeros(self.costs.shape)  # the gains of what is set once for a period
        cost = self._by_memory(final, 1.0)
        for k in reversed(range(middles.size)):
            self.costs[k + 1] = cost = cost + samples.get(k + 1, 0.0)
            if phase.discrete:
                ahead = np.eye(phase.ny) + np.eye(phase.ny, phase.nx) @ rates[k] / track.duration
                cost = curvature[k] / track.duration + ahead.T @ cost @ ahead
            else:
                cost = self._before(cost, *(each[k] for each in steps))
            if starts[k].any():
                cost = self._choose(k, cost, rows[k], starts[k])
        self.costs[0] = cost + samples.get(0, 0.0)
        latest = np.maximum.accumulate(starts * np.arange(middles.size)[:, None], axis=0)
        self._chosen = self._chosen[latest, np.arange(phase.ny)]

    def at(self, tau: Array) -> Array:
        """The gains at some positions: the derivatives of y by its states and held controls."""
        k = (self.edges.searchsorted(tau + AHEAD, "right") - 1).clip(0, self.edges.size - 2)
        gains, memory, nx = self._chosen[k], self._memory, self.phase.nx
        if not self.phase.discrete:
            ends = self.edges[k + 1]
            matrices = self._hamiltonian(*self._expansion((tau + ends) / 2))[0]
            steps = _flow(matrices * (ends - tau)[:, None, None])
            responses = self._hamiltonian(*self._expansion(np.minimum(tau + AHEAD, 1.0)))[1]
            for i, response in enumerate(responses):
                cost = self._before(self.costs[k[i] + 1], *(each[i] for each in steps))
                gains[i][:, memory] += response @ np.r_[np.eye(memory.size), cost[:nx, memory]]
        gains[self._resting(self.track.at(tau + AHEAD)) | self.flat[k]] = 0.0
        return gains * self._sizes[:, None] / self._sizes

    @cached_property
    def pieces(self) -> tuple[Array, Array]:
        """Edges, and for each piece between them the mean gain and its rise to the piece's end."""
        if self.phase.discrete:
            return self.edges, np.stack([gains := self.at(self.edges[:-1]), 0 * gains], axis=1)
        middles, reach = self.edges[1::2], np.diff(self.edges[::2]) / (2 * 3**0.5)  # Gauss's points
        early, late = self.at(middles - reach), self.at(middles + reach)
        mean, rise = (early + late) / 2, (late - early) * (3**0.5 / 2)
        pole = np.abs(rise).max(axis=(1, 2)) > 0.7 * np.abs(mean).max(axis=(1, 2))
        mean[pole], rise[pole] = early[pole], 0.0  # no line fits the gain just before a fixed end
        return self.edges[::2], np.stack([mean, rise], axis=1)

    def _expansion(self, tau: Array) -> tuple[Array, Array, Array]:
        """The Hamiltonian's curvature, and the slopes of the rates and of the binding limits."""
        whole, phase, track, sizes = self._whole, self.phase, self.track, self._sizes
        model, forces, nx = whole.limits.model, self._forces, phase.nx
        k, s = track.curve.locate(tau)
        y = track.values[k] if phase.discrete else track.inside(k, s)
        t = track.time(track.grid.edges[k] if phase.discrete else tau)[:, None]
        nodes = (track.grid.cells.searchsorted(tau) - 1).clip(0, track.grid.size - 1)
        binding, resting = self._binding_path[nodes], self._resting(y)
        pushes = np.abs(forces.along[nodes, :nx]) * sizes[:nx]
        resting[:, :nx] &= pushes > FELT * whole.worth * track.grid.weights[nodes, None]
        path = densities(track, forces.along[:, phase.ny :]).inside(k, s)
        factors = [
            forces.costates.inside(k, s * 0 + 1 if phase.discrete else s),
            np.tile(integral_weights(model, self._index, whole.multipliers), (tau.size, 1)),
            path * binding * (phase.discrete | ~phase.on_states),
        ]
        _, first, second = self._program(y, t, *self._constants, np.hstack(factors))
        first = np.nan_to_num(first, posinf=0.0, neginf=0.0).reshape(tau.size, -1, phase.ny) * sizes
        second = np.nan_to_num(second, posinf=0.0, neginf=0.0).reshape(tau.size, phase.ny, -1)
        rows = [
            first[:, first.shape[1] - phase.ng :] * binding[..., None],
            np.eye(phase.ny) * resting[..., None],
        ]
        return (
            second * np.outer(sizes, sizes) * (track.duration / whole.worth),
            first[:, :nx] * (track.duration / sizes[:nx, None]),
            _unit(np.concatenate(rows, axis=1)),
        )

    def _resting(self, y: Array) -> Mask:
        lower, upper = self.track.lower, self.track.upper
        return _binding(y, lower, upper, np.minimum(self._sizes, upper - lower))

    @cached_property
    def _program(self) -> Program:
        key = "variation", self._index
        return self._whole.limits.model.cached(key, lambda: _variation(self.phase.point, [0]))

    @cached_property
    def _binding_path(self) -> Mask:
        """By node, the path functions that are on a limit."""
        track, phase = self.track, self.phase
        t, unused = track.time(track.grid.tau)[:, None], np.zeros(sum(phase.point.widths))
        values, first, _ = self._program(track.values, t, *self._constants, unused)
        reach = np.abs(first.reshape(*values.shape, -1)) @ self._sizes
        path = slice(unused.size - phase.ng, None)
        return _binding(values[:, path], *self._whole.limits.of(phase.slots.path), reach[:, path])

    def _hamiltonian(
        self, curvature: Array, rates: Array, rows: Array
    ) -> tuple[Array, Array, Mask]:
        """Eliminate what is free at each instant. Return the matrices [[Q, A'], [A, -G]], the
        derivatives of y by s and by the costates, and the controls that are `flat`.
        """
        nx, ny, memory = self.phase.nx, self.phase.ny, self._memory
        free = ~np.isin(np.arange(ny), memory)
        steered = rows[:, :, free].any(axis=2, keepdims=True)
        rows = (rows * steered)[:, steered.sum(axis=(0, 2)) > 0]
        kkt = _bordered(curvature, np.concatenate([rates, rows], axis=1))
        costates = ny + np.arange(nx)
        kkt[:, costates, costates] = 0.0
        kept = np.append(memory, costates)
        others = np.delete(np.arange(kkt.shape[1]), kept)
        inner = kkt[:, others][:, :, others] + np.diag(others < ny) * FLAT / 1000
        flat, ease = np.zeros((len(kkt), ny), dtype=bool), np.linalg.inv(inner).diagonal(0, 1, 2)
        flat[:, free] = ((ease > 1 / FLAT) | (ease < -1.0))[:, : free.sum()]
        flat &= self.phase.kinds != Kind.ALGEBRAIC
        kkt[:, :ny, :ny] += flat[..., None] * np.eye(ny) / COMPLIANCE**2
        reduced, moves = _schur(kkt, kept)
        padding = (0, 0), *[(0, memory.size - nx)] * 2  # a held control has no rate
        return np.pad(reduced, padding), moves[:, :ny] * free[:, None], flat

    def _before(self, cost: Array, ahead: Array, reach: Array, running: Array) -> Array:
        """P at the start of a step of `_flow`, from that at its end."""
        block, found = np.ix_(self._memory, self._memory), np.zeros(cost.shape)
        factor = np.eye(len(ahead)) + reach @ cost[block]
        found[block] = running + ahead.T @ cost[block] @ np.linalg.solve(factor, ahead)
        if not np.isfinite(found).all() or np.linalg.slogdet(factor)[0] <= 0:
            raise ModelError(
                "This solution has no optimal feedback: the Riccati equation blows up. It is a "
                "minimum only thanks to a limit on a state or on an integral."
            )
        return (found + found.T) / 2

    def _choose(self, k: int, cost: Array, rows: Array, chosen: Mask) -> Array:
        """P before some controls are set for the period that begins with step k."""
        ny, previous = self.phase.ny, [a for a in self.phase.schedule.previous if chosen[a[0]]]
        chosen = chosen & ~np.isin(np.arange(ny), [entry for entry, _ in previous])
        if not self.phase.discrete:
            unheld = self.phase.kinds != Kind.HELD
            rows = rows[rows[:, chosen].any(axis=1) & ~rows[:, unheld].any(axis=1)]
        kept, before = np.flatnonzero(~chosen), np.eye(ny)
        reduced, moves = _schur(_bordered(cost, rows[rows.any(axis=1)]), kept)
        self._chosen[k][np.ix_(chosen, kept)] = moves[:ny][chosen]
        for entry, source in previous:
            before[entry] = np.eye(ny)[source] * self._sizes[source] / self._sizes[entry]
        return before[kept].T @ reduced @ before[kept]

    def _by_memory(self, cost: Array, tau: float) -> Array:
        """A quadratic form in y, with the algebraic variables following and the controls fixed."""
        whole, track, sizes = self._whole, self.track, self._sizes
        moves = np.eye(sizes.size)
        if self.phase.solvable.any() and cost[self.phase.solvable].any():
            at = track.at(np.array([tau]))[0], track.t0 + tau * track.duration, *self._constants
            moves = slopes(whole.limits.model, self._index, *at)[1] * sizes / sizes[:, None]
        moves *= np.isin(np.arange(sizes.size), self._memory)
        return moves.T @ cost @ moves

    def _samples(self) -> dict[int, Array]:
        """What the samples add to P, by edge."""
        whole, track, sizes, found = self._whole, self.track, self._sizes, dict[int, Array]()
        for each in self.phase.schedule.samples:
            tau = (each.times - track.t0) / track.duration
            factors = np.column_stack([np.ones(tau.size), whole.multipliers.points[each.rows]])
            at = track.at(tau), each.times[:, None], *self._constants, each.data, factors
            _, first, second = _variation(each.program, [0])(*at)
            for i, statics in enumerate(each.statics):
                cost = second[i].reshape(sizes.size, -1) / whole.worth
                if each.fit is None:
                    terms = first[i].reshape(-1, sizes.size)[1:]
                    cost += terms.T @ whole.prices[np.ix_(statics, statics)] @ terms
                k, cost = int(np.abs(self.edges - tau[i]).argmin()), cost * np.outer(sizes, sizes)
                found[k] = found.get(k, 0.0) + self._by_memory(cost, tau[i])
        return found


def _variation(program: Program, by: list[int]) -> Program:
    """(its inputs, factors) -> (all its outputs, their Jacobian, the Hessian of their sum)."""
    inputs = program.function.sx_in()
    values, z = ca.vertcat(*program.function.call(inputs)), ca.vertcat(*(inputs[i] for i in by))
    factors = ca.SX.sym("factors", values.numel())
    first, second = ca.jacobian(values, z), ca.hessian(ca.dot(factors, values), z)[0]
    return Program.of([*inputs, factors], [values, ca.vec(first.T), ca.vec(second)])


def _binding(values: Array, lower: Array, upper: Array, sizes: Array) -> Mask:
    return (lower == upper) | (np.minimum(values - lower, upper - values) <= BINDING * sizes)


def _unit(rows: Array) -> Array:
    return rows / (np.abs(rows).max(axis=-1, keepdims=True) + 1e-300)


def _bordered(curvature: Array, rows: Array) -> Array:
    slack = np.tile(-COMPLIANCE * np.eye(rows.shape[-2]), (*rows.shape[:-2], 1, 1))
    return np.block([[curvature, rows.swapaxes(-1, -2)], [rows, slack]])


def _schur(kkt: Array, kept: Indices) -> tuple[Array, Array]:
    """Eliminate all but the kept entries. Return what is left, and how all follow those."""
    others = np.delete(np.arange(kkt.shape[-1]), kept)
    inner = kkt[..., others[:, None], others] + FLAT**2 * np.eye(others.size)
    moves = np.zeros((*kkt.shape[:-1], kept.size))
    moves[..., kept, :] = np.eye(kept.size)
    moves[..., others, :] = -np.linalg.solve(inner, kkt[..., others[:, None], kept])
    return kkt[..., kept, :] @ moves, moves


def _flow(matrices: Array) -> tuple[Array, Array, Array]:
    """For each [[Q, A'], [A, -G]], the F, G and Q with which P <- Q + F' P (I + G P)^-1 F is
    the Riccati equation's solution over unit time.

    The exponential of the Hamiltonian matrix is taken over a short time, which is then doubled:
    over a long one, its fast modes would swamp the slow ones.
    """
    from scipy.linalg import expm

    n = matrices.shape[-1] // 2
    matrices = np.concatenate([matrices[:, n:], -matrices[:, :n]], axis=1)
    fourth = np.abs(np.linalg.matrix_power(matrices, 4)).sum(axis=2).max(initial=0.0)
    doublings = int(np.ceil(np.log2(max(fourth, 1.0)) / 4))
    whole = expm(matrices / 2**doublings)
    back = np.linalg.inv(whole[:, n:, n:])
    ahead, reach, running = back.swapaxes(1, 2), -whole[:, :n, n:] @ back, -back @ whole[:, n:, :n]
    for _ in range(doublings):
        eased, back = np.linalg.inv(np.eye(n) + reach @ running), ahead.swapaxes(1, 2)
        running = running + back @ running @ eased @ ahead
        reach = reach + ahead @ eased @ reach @ back
        ahead = ahead @ eased @ ahead
    return ahead, reach, running
