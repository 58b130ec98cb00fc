"""Where the delays of a phase stand in the NLP, and the polynomials that their rows compare."""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from discretize.mesh.schemes import Scheme
from discretize.transcription.assembly import Block, Piece
from discretize.transcription.kernels import delay_kernel
from discretize.transcription.phase_layout import PhaseLayout
from solvers import NLP, Array, Indices, WarmStart

SWEEPS = 6  # the longest chain of rows that define one variable by another


@cache
def _bases(scheme: Scheme, degree: int) -> tuple[Array, Array]:
    """By power and stage: the Lagrange polynomials, and their duals over the interval."""
    basis = scheme.element(degree).control_fit
    s, weights = legendre.leggauss(len(basis))
    values = polynomial.polyvander(s, len(basis) - 1) @ basis
    return basis, basis @ np.linalg.inv(values.T * weights / 2 @ values)


class Shifted(NamedTuple):
    """The delays that share a lag. The first source interval is the past.

    Attributes
    ----------
    lag
        Its column.
    rows, reads
        By interval, stage and delay: the row of the target, and the column of the source.
    duals, bases
        By interval, power and stage: the polynomials that go with these.
    """

    lag: int
    rows: Indices
    reads: Indices
    duals: Array
    bases: Array


class DelayLayout:
    """Where a phase's delays stand. Each of their rows defines one variable, with a slope of 1.

    Attributes
    ----------
    numbers, definitions
        The columns of t0, tf, the lags and the pasts; and the rows that give them their values.
    targets, rows
        By node that has them and by delay, the columns and the rows of the delayed values.
    echoes
        The rows that keep a moving knot one lag from another.
    is_fixed
        Whether the intervals and the lags are the same at every x and p.
    """

    def __init__(self, part: PhaseLayout, statics: Indices, column: int, row: int) -> None:
        assert part.phase.delays
        self.part, self.delays, self._statics = part, part.phase.delays, statics
        grid, count = part.grid, 2 + sum(self.delays.numbers.widths)
        self.numbers, self.definitions = column + np.arange(count), row + np.arange(count)
        self._lags, self._pasts = np.split(self.numbers[2:], self.delays.numbers.widths[:1])
        self.targets = part.own[grid.stages.start :, self.delays.targets]
        self.rows = row + count + np.arange(self.targets.size).reshape(self.targets.shape)
        self._tied = np.flatnonzero(grid.knots.parents >= 0)
        self.echoes = row + count + self.rows.size + np.arange(self._tied.size)
        self.stop = column + count, row + count + self.rows.size + self.echoes.size
        varies = grid.knots.moving or part.model.span_varies[part.index]
        self.is_fixed = not (varies or self.delays.varying.any())

    def block(self) -> Block:
        kernel = delay_kernel(self.part.model, self.part.index)
        columns = self._statics[None, kernel.statics]
        return Block(kernel, columns, self.definitions[None], np.zeros((1, 0)))

    def defined(self) -> tuple[Indices, Indices]:
        """All the rows, and the column that each defines."""
        rows = np.concatenate([self.definitions, self.rows.ravel(), self.echoes])
        times = self.part.knots.times[self._tied + 1]
        return rows, np.concatenate([self.numbers, self.targets.ravel(), times])

    def linear(self) -> list[Piece]:
        knots, times = self.part.grid.knots, self.part.knots.times
        steps = knots.levels[self._tied].astype(np.intp)
        return [
            (*self.defined(), 1.0),
            (self.echoes, times[knots.parents[self._tied]], -1.0),
            (self.echoes, self._lags[np.abs(steps) - 1], -1.0 * np.sign(steps)),
        ]

    def place(self, x: Array, p: Array) -> None:
        """Give the numbers their values."""
        w, part = x[self._statics], self.part
        span = part.model.span(w, p)[part.index]
        x[self.numbers] = np.concatenate([span, *self.delays.numbers.at(w, p)])

    def size(self, x: Array, duration: float) -> None:
        """Add the sizes of the numbers to those in `x`."""
        x[self.numbers], x[self._pasts] = duration, x[self.targets].max(axis=0)

    @cached_property
    def edges(self) -> tuple[Indices, Array]:
        """The time of each edge, as weights on two columns. The slivers are left out.

        A last node without a control has an interval of its own, beyond the end.
        """
        grid, knots = self.part.grid, self.part.grid.knots
        edges = np.delete(grid.edges, grid.slivers + 1)
        edges = np.append(edges, [1 + grid.lengths[-1]] * grid.scheme.holds_control)
        bounds = knots.bounds if knots.moving else np.arange(2.0)
        arcs = bounds[1:-1].searchsorted(edges, "right")
        shares = (edges - bounds[arcs]) / np.diff(bounds)[arcs]
        times = self.part.knots.times if knots.moving else self.numbers[:2]
        return times[arcs[:, None] + np.arange(2)], np.column_stack([1 - shares, shares])

    @cached_property
    def shifts(self) -> list[Shifted]:
        part, grid, delays, scheme = self.part, self.part.grid, self.delays, self.part.grid.scheme
        kept = np.delete(np.arange(grid.intervals), grid.slivers)
        degrees, first = grid.degrees[kept], grid.first[kept] + grid.stages.start
        lengths, stepped = grid.lengths[kept], len(scheme.substeps) > 1
        if scheme.holds_control:
            degrees, first = np.append(degrees, 1), np.append(first, grid.size - 1)
            lengths = np.append(lengths, lengths[-1])
        width = max(len(_bases(scheme, int(degrees.max()))[0]), 2 * stepped)
        bases, duals = np.zeros((2, first.size, width, width))
        nodes, shares = np.repeat(first[:, None], width, axis=1), np.zeros((first.size, width))
        for degree in np.unique(degrees).tolist():
            k, (basis, dual) = degrees == degree, _bases(scheme, degree)
            element, count = scheme.element(degree), len(basis)
            bases[k, :count, :count], duals[k, :count, :count] = basis, dual
            nodes[k, :count] += np.arange(count)
            shares[k, :count] = lengths[k, None] * element.weights[element.stages]
        # A node that two intervals share takes the mean of their values.
        duals *= (shares / np.bincount(nodes.ravel(), shares.ravel())[nodes])[:, None]
        reads = part.columns[nodes][:, :, delays.sources]
        is_state = delays.sources < part.phase.nx
        if stepped:  # a state runs straight from one node to the next
            later = part.columns[np.minimum(first + 1, grid.size - 1)][:, delays.sources]
            bases[:], reads[:, 1, is_state] = scheme.element(1).node_fit, later[:, is_state]
        firsts = part.columns[grid.stages.start * ~is_state, delays.sources]
        past = np.broadcast_to(np.where(delays.extended, firsts, self._pasts), reads.shape[1:])
        reads = np.concatenate([past[None], reads])
        bases = np.concatenate([np.eye(1, width**2).reshape(1, width, width), bases])
        rows = self.rows[nodes - grid.stages.start]
        groups = (delays.lag_of == i for i in range(self._lags.size))
        return [
            Shifted(lag, rows[:, :, i], reads[:, :, i], -duals, bases)
            for lag, i in zip(self._lags.tolist(), groups, strict=True)
        ]


def balance(nlp: NLP, parts: list[DelayLayout], warm: WarmStart) -> None:
    """Set the multipliers of these rows, so that what they define is stationary at the start."""
    gradient, jacobian, _ = nlp.derivatives(nlp.x0)
    (rows, cols), y = nlp.jacobian_pattern, warm.multipliers
    for own, defined in [each.defined() for each in parts] * SWEEPS:
        slopes = gradient + np.bincount(cols, jacobian * y[rows], gradient.size)
        y[own] -= np.nan_to_num(slopes + warm.bound_multipliers, posinf=0.0, neginf=0.0)[defined]
