"""A solution as functions of time. These records need no model, so they can be saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discretize.mesh.grid import SLIVER, Grid
from discretize.mesh.piecewise import Piecewise
from discretize.model import Kind, Quantity, shown
from solvers import Array, Indices

AHEAD = 2 * SLIVER  # of a phase: just past a knot


@dataclass(frozen=True)
class Track:
    """The variables of one phase.

    Attributes
    ----------
    values
        y at each node.
    slopes
        Gives the rates of the states at the left and the right end of each interval, as far as the
        scheme's interpolant uses them: indexed by interval, end and state.
    lower, upper
        The bounds along the path. Interpolated controls are clipped to them.
    """

    name: str
    quantities: tuple[Quantity, ...]
    grid: Grid
    t0: float
    tf: float
    values: Array
    slopes: Callable[[], Array]
    lower: Array
    upper: Array

    @cached_property
    def nx(self) -> int:
        return sum(each.size for each in self.quantities if each.kind is Kind.STATE)

    @cached_property
    def shown(self) -> tuple[Quantity, ...]:
        """The quantities as the user declared them."""
        return shown(self.quantities)

    @property
    def duration(self) -> float:
        return self.tf - self.t0

    def time(self, tau: Array) -> Array:
        return self.t0 * (1 - tau) + self.tf * tau  # exact at both ends

    def round_time(self, tau: Array) -> Array:
        """`time`, with what is within round-off of a round number made so."""
        return rounded(self.time(tau), max(abs(self.t0), abs(self.tf)))

    @cached_property
    def curve(self) -> Piecewise:
        """The scheme's own interpolant of y."""
        grid, nx = self.grid, self.nx
        powers = max(group.element.state_fit.shape[0] for group in grid.groups)
        coefficients = np.zeros((powers, grid.intervals, self.values.shape[1]))
        slopes = self.slopes() * (self.duration * grid.lengths)[:, None, None]
        for element, intervals, nodes in grid.groups:
            y = self.values[nodes]
            states = element.state_fit @ np.concatenate([y[:, :, :nx], slopes[intervals]], axis=1)
            u = y[:, element.stages, nx:]
            controls = element.control_fit @ (u - u[:, :1])  # so that a constant has no round-off
            controls[:, 0] += u[:, 0]
            coefficients[: states.shape[1], intervals, :nx] = states.swapaxes(0, 1)
            coefficients[: controls.shape[1], intervals, nx:] = controls.swapaxes(0, 1)
        if (k := np.flatnonzero(grid.is_upright)).size:  # no time passes in a jump
            coefficients[:, k] = 0.0
            coefficients[0, k] = self.values[grid.first[k + grid.scheme.skips_start]]
        return Piecewise(grid.edges, coefficients, grid.scheme.skips_start)

    def at(self, tau: Array) -> Array:
        """y at any positions in [0, 1]."""
        y = self.inside(*self.curve.locate(tau))
        y[tau <= 0], y[tau >= 1] = self.values[0], self.values[-1]
        if self._held.size:  # a period includes its start
            y[:, self._held] = self.curve(np.minimum(tau + AHEAD, 1.0))[:, self._held]
        return y

    @cached_property
    def readings(self) -> Array:
        """`values` as `at` gives them, which differs where a node ends the period of a control."""
        if not self._held.size:
            return self.values
        y = self.values.copy()
        y[:, self._held] = self.at(self.grid.tau)[:, self._held]
        return y

    @cached_property
    def _held(self) -> Indices:
        return self.of_kind(Kind.HELD)

    def inside(self, k: Indices, s: Array) -> Array:
        """y at the positions `s`, from -1 to 1, within the intervals `k`."""
        y, nx = self.curve.inside(k, s), self.nx
        y[:, nx:] = np.minimum(np.maximum(y[:, nx:], self.lower[nx:]), self.upper[nx:])
        return y

    def of_kind(self, kind: Kind) -> Indices:
        """The entries of y of one kind."""
        spans = (range(q.start, q.start + q.size) for q in self.quantities if q.kind is kind)
        return np.array([i for span in spans for i in span], dtype=np.intp)


@dataclass(frozen=True)
class Trajectory:
    """Everything that was chosen, and the parameters for which it was."""

    tracks: tuple[Track, ...]
    statics: tuple[Quantity, ...]
    w: Array
    parameters: tuple[Quantity, ...]
    p: Array


@dataclass(frozen=True)
class Forces:
    """The multipliers of one phase, for the minimisation.

    Attributes
    ----------
    along
        At each node, those of the bounds on y and then of the path functions. They are masses:
        a density in time, times the node's share of the duration.
    ends
        Those of the limits on the first and the last y.
    across
        By knot, the part of `along` there that belongs to the limits on the knot's other side.
    timing
        Those of the rows that moving knots add.
    """

    costates: Piecewise
    along: Array
    ends: Array
    across: Array | None = None
    timing: Array | None = None


@dataclass(frozen=True)
class Multipliers:
    """Those of each phase, of the bounds on w, of the integrals and of the point functions."""

    forces: tuple[Forces, ...]
    statics: Array
    integrals: Array
    points: Array


@dataclass(frozen=True)
class Expected:
    """The sizes of each phase's y, and of w, as inferred before the first solve."""

    y: list[Array]
    w: Array


def rounded(t: Array, largest: float) -> Array:
    """Take off the last digits of times up to `largest`, where they are only round-off."""
    if not 1e-9 < largest < 1e12:
        return t
    nearest = t.round(11 - int(np.floor(np.log10(largest))))
    return np.where(np.abs(nearest - t) <= 2 * np.spacing(largest), nearest, t)


def fitted(grid: Grid, values: Array, stages: bool) -> Piecewise:
    """Interpolate values at the nodes of each interval, or at its `stages` alone."""
    coefficients = np.zeros((int(grid.degrees.max()) + 1, grid.intervals, values.shape[1]))
    for element, intervals, nodes in grid.groups:
        fit = element.control_fit if stages else element.node_fit
        part = fit @ values[nodes[:, element.stages] if stages else nodes]
        coefficients[: fit.shape[0], intervals] = part.swapaxes(0, 1)
    return Piecewise(grid.edges, coefficients, grid.scheme.skips_start)


def densities(track: Track, masses: Array) -> Piecewise:
    """Turn multipliers at the nodes into densities in time."""
    shares = track.grid.weights[:, None] * track.duration
    values = np.divide(masses, shares, out=np.zeros_like(masses), where=shares != 0)
    return fitted(track.grid, values, stages=True)
