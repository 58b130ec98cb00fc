"""How well a solution meets Pontryagin's necessary conditions.

With H = L + costate . f + multipliers . (path constraints and bounds), they are

    minimum condition   no control can lower H, to first order, within its bounds
    costate equation    costate(t) + integral of dH/dx dt is constant
    transversality      costate = dPhi/dx at the end, and -dPhi/dx at the start, where Phi is the
                        Mayer term plus multipliers . end constraints; and the Lagrangian is
                        stationary in the free times and the static variables
    constancy           H is constant, where nothing depends on time itself

The NLP meets discrete forms of these at its nodes. Here they are integrated between the nodes.
Each residual is turned into a change of the objective, and divided by the size of such changes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import casadi as ca
import numpy as np

from discretize import (
    PANELS,
    Attempt,
    Kind,
    Model,
    Node,
    Program,
    Samples,
    delay_forces,
    densities,
    hamiltonian,
    integral_weights,
    sample_forces,
)
from ocp.wording import aligned
from solvers import Array

TITLES = ("minimum condition", "costate equation", "transversality", "constancy of H")


@dataclass(frozen=True)
class PontryaginCheck:
    """Relative residuals of the first-order conditions, which fall as the mesh is refined.

    Attributes
    ----------
    stationarity
        Of the minimum condition, with the bounds and the multipliers of the path constraints.
    costate
        Of the costate equation, in integral form, so that a costate may jump at a constraint.
    transversality
        Of the conditions on the costates at the ends, on free times and on static variables.
    hamiltonian
        Of the constancy of H; None if every phase depends on time itself.
    """

    stationarity: float
    costate: float
    transversality: float
    hamiltonian: float | None

    @property
    def largest(self) -> float:
        """The largest of the residuals."""
        return max(each for each in astuple(self) if each is not None)

    def __str__(self) -> str:
        rows = [
            (title, "does not apply: the problem depends on t" if each is None else f"{each:.1e}")
            for title, each in zip(TITLES, astuple(self), strict=True)
        ]
        return "\n".join(["Relative residuals of Pontryagin's conditions", *aligned(rows)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def check(attempt: Attempt, phase_indices: Sequence[int]) -> PontryaginCheck:
    """Measure the conditions of some phases. Those of the static variables involve them all."""
    model, multipliers, trajectory = attempt.layout.model, attempt.multipliers, attempt.trajectory
    with np.errstate(all="ignore"):
        result = attempt.result
        pulls = sample_forces(attempt.layout, trajectory.p, result.x, result.multipliers)
        pulls += _knot_forces(attempt)
        if attempt.layout.delays:  # a state's first value may be its past as well
            pulls += delay_forces(attempt.layout.delays, result.x, result.multipliers)[1]
        phases = [Residuals(attempt, index, pulls) for index in range(len(model.phases))]
        size = max(
            attempt.estimator.errors()[0].objective_size,
            *(each.size for each in phases),
        )
        ends = np.concatenate([each.values[[0, -1]].ravel() for each in trajectory.tracks])
        by_ends, by_statics = model.cached("end slopes", lambda: _end_slopes(model)).at(
            ends, trajectory.w, trajectory.p, multipliers.points
        )
        by_statics += pulls[attempt.layout.statics]
        by_statics += multipliers.statics + sum(each.by_statics for each in phases)
        by_statics[np.concatenate([each.integrals for each in model.phases])] -= (
            multipliers.integrals
        )
        statics = np.abs(by_statics) * attempt.sizes.scaling.x[attempt.layout.statics]
        for each in attempt.layout.delays:  # what moves a delay is not covered
            statics[each.block().kernel.statics] = 0.0
        chosen = [phases[index] for index in phase_indices]
        transversality = [phases[i].ends(by_ends[model.end_spans[i]]) for i in phase_indices]
        constancy = [each.constancy() for each in chosen if each.autonomous]

        def relative(residuals: list[float]) -> float:
            worst = float(np.max(residuals) / size)
            return np.inf if np.isnan(worst) else worst

        return PontryaginCheck(
            relative([each.stationarity() for each in chosen]),
            relative([each.costate() for each in chosen]),
            relative([*transversality, *statics]),
            relative(constancy) if constancy else None,
        )


def _knot_forces(attempt: Attempt) -> Array:
    """The gradient of what holds the knots that move, by the states there and by w.

    A costate drops by it at an event. A force on a knot's time passes to the free start and end.
    """
    layout, result, p = attempt.layout, attempt.result, attempt.limits.p
    if not any(each.knots.moving for each in layout.grids):
        return np.zeros(layout.n)
    nlp, w = attempt.reloaded(), result.x[layout.statics]
    (rows, cols), events = nlp.jacobian_pattern, [each.knots.events for each in layout.phases]
    terms = np.nan_to_num(nlp.derivatives(result.x).jacobian) * result.multipliers[rows]
    terms *= np.isin(rows, np.concatenate(events))
    forces = np.bincount(cols, terms, layout.n).astype(float)
    slopes = layout.model.times.function.factory("slopes", ["i0", "i1"], ["jac:o0:i0"])(w, p).full()
    for part in (each for each in layout.phases if each.grid.knots.moving):
        held = (forces + result.bound_multipliers)[part.knots.times[1:-1]]
        shares = np.array([1 - part.grid.knots.places, part.grid.knots.places]) @ held
        forces[layout.statics] += shares @ slopes[2 * part.index : 2 * part.index + 2]
    return forces


class Residuals:
    """Those of one phase, in the units of the objective.

    Attributes
    ----------
    size
        The most that the objective changes as one state moves through its range.
    by_statics
        The derivative by w of the phase's part of the Lagrangian.
    """

    def __init__(self, attempt: Attempt, index: int, pulls: Array) -> None:
        part = attempt.layout.phases[index]
        self._pulls, self._columns = pulls, part.columns
        self._drops = pulls[part.own[part.grid.first, : part.phase.nx]]  # by edge
        # Where ends are shared, a knot's own node has the costate from before it.
        slivers = part.grid.slivers[: None if part.grid.scheme.shares_ends else 0]
        self._drops[slivers + 1], self._drops[slivers] = self._drops[slivers], 0.0
        model, trajectory = attempt.layout.model, attempt.trajectory
        self._phase, self._limits = model.phases[index], attempt.limits
        switching = attempt.limits.switchings[index]
        self._integers = switching.fixed if switching else {}
        self._track = track = trajectory.tracks[index]
        self._forces = forces = attempt.multipliers.forces[index]
        self._at = at = Samples(track, PANELS)
        self._h = hamiltonian(model, index, trajectory, attempt.multipliers, at.k, at.s)
        self._y, self._ranges = self._h.y, attempt.estimator.magnitudes(index)[1]
        nx, ny = track.nx, self._phase.ny
        self.size = float(np.max(np.abs(self._h.costates) * self._ranges[:nx], initial=0.0))
        self.autonomous = not (self._phase.schedule or self._phase.is_timed or self._phase.delays)
        flow, walls = model.cached(("static slopes", index), lambda: _slopes(model, index))
        constants = trajectory.w, trajectory.p
        weights = integral_weights(model, index, attempt.multipliers)
        inside = np.column_stack([at.tau, 0 * at.tau])
        nodes = np.column_stack([track.grid.tau, track.grid.sides])
        (slopes,) = flow(self._y, inside, *constants, self._h.costates, weights)
        self._path, pushes, by_statics = walls(
            track.values, nodes, *constants, forces.along[:, ny:]
        )
        self.by_statics = at.weighted(slopes).sum(axis=0) / track.duration + by_statics.sum(axis=0)
        # A constraint that is active in an end interval may make the costate jump by this much.
        jumps, first = (
            np.abs(np.nan_to_num(pushes) + forces.along[:, :ny])[:, :nx],
            track.grid.first,
        )
        self._jumps = np.array([jumps[: first[1]].sum(axis=0), jumps[first[-2] + 1 :].sum(axis=0)])

    def stationarity(self) -> float:
        """The first-order gain from moving each control downhill, by its range or to its bound."""
        track, nx, ny = self._track, self._track.nx, self._phase.ny
        slope = self._h.gradient[:, nx:]
        room = np.where(slope > 0, (self._y - track.lower)[:, nx:], (track.upper - self._y)[:, nx:])
        gains = self._at.weighted(np.abs(slope) * np.minimum(room, self._ranges[nx:])).sum(axis=0)
        previous = dict(self._phase.schedule.previous)  # these move only with their controls
        gains[track.of_kind(Kind.DELAYED) - nx] = 0.0  # their sources answer for them
        for j in track.of_kind(Kind.HELD).tolist():
            gains[j - nx] = 0.0 if j in previous or j in self._integers else self._held_gain(j)
        # A multiplier may hold a control back only where its constraint is active.
        masses, (lower, upper) = self._forces.along[:, ny:], self._limits.of(self._phase.slots.path)
        slack = np.where(masses > 0, upper - self._path, self._path - lower)
        idle = np.where(np.isfinite(slack), np.abs(masses * slack), 0.0).sum(axis=0)
        return float(np.max([*gains, *idle], initial=0.0))

    def _held_gain(self, j: int) -> float:
        """The same for a control that can move only for a whole period at a time."""
        track, at, grid = self._track, self._at, self._track.grid
        nodes = grid.first[at.k] + (not grid.scheme.holds_control)
        columns, first = np.unique(self._columns[nodes, j], True)
        terms = self._columns[nodes].ravel(), at.weighted(self._h.gradient).ravel()
        slope = (np.bincount(*terms, self._pulls.size) + self._pulls)[columns]
        u = self._y[first, j]
        room = np.where(slope > 0, u - track.lower[j], track.upper[j] - u)
        return float(np.abs(slope) @ np.minimum(room, self._ranges[j]))

    def costate(self) -> float:
        """The mean distance of costate + integral of dH/dx from its mean, at the mesh's edges."""
        track, at, nx = self._track, self._at, self._track.nx
        bounds = densities(track, self._forces.along[:, :nx]).inside(at.k, at.s)
        change = at.sums(at.weighted(self._h.gradient[:, :nx] + bounds))
        change[:-1] += self._drops[1:-1]
        change = change.cumsum(axis=0)
        k, lengths = np.arange(track.grid.intervals), track.grid.lengths
        starts = self._forces.costates.inside(k, np.full(k.size, -1.0))
        sums = np.vstack([starts, self._costates()[1]]) + np.vstack([np.zeros(nx), change])
        shares = (np.append(lengths, 0.0) + np.append(0.0, lengths)) / 2
        return float(np.max(shares @ np.abs(sums - shares @ sums) * self._ranges[:nx], initial=0.0))

    def ends(self, slopes: Array) -> float:
        """Compare the costates with the derivatives of the end terms by the first and last y."""
        nx = self._track.nx
        wanted = (slopes.reshape(2, -1) + self._forces.ends)[:, :nx] + self._drops[[0, -1]]
        residuals = np.abs(self._costates() * [[-1.0], [1.0]] - wanted) - self._jumps
        return float(np.max(residuals * self._ranges[:nx], initial=0.0))

    def constancy(self) -> float:
        """The integral of the distance of H from its mean."""
        values = self._h.value[:, None]
        mean = self._at.weighted(values).sum() / self._track.duration
        return float(self._at.weighted(np.abs(values - mean)).sum())

    def _costates(self) -> Array:
        return self._forces.costates(np.array([0.0, 1.0]))


def _slopes(model: Model, index: int) -> tuple[Program, Program]:
    """The derivative of duration * H by w; and the path functions with their terms' by y and w."""
    node = Node(model, index)
    outputs = node.phase.point.function(node.y, node.t, node.w, node.p)
    costate, weights, masses = (ca.SX.sym("multiplier", each.numel()) for each in outputs)
    flow = node.duration * (ca.dot(costate, outputs[0]) + ca.dot(weights, outputs[1]))
    walls = ca.dot(masses, outputs[2])
    inputs = [node.y, node.place, node.w, node.p]
    return (
        Program.of([*inputs, costate, weights], [_gradient(flow, node.w)]),
        Program.of(
            [*inputs, masses], [outputs[2], _gradient(walls, node.y), _gradient(walls, node.w)]
        ),
    )


def _end_slopes(model: Model) -> Program:
    """The derivatives of Phi by the end values and by w."""
    e, w, p = model.ends.function.sx_in()
    mayer, points = model.ends.function(e, w, p)
    multipliers = ca.SX.sym("multiplier", points.numel())
    phi = mayer + ca.dot(multipliers, points)
    return Program.of([e, w, p, multipliers], [_gradient(phi, e), _gradient(phi, w)])


def _gradient(value: ca.SX, by: ca.SX) -> ca.SX:
    return ca.gradient(ca.densify(value), by) if by.numel() else ca.SX(0, 1)
