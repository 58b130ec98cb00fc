"""Where one phase's variables and constraints stand in the NLP."""

from __future__ import annotations

import numpy as np

from discretize.mesh.grid import Grid, Stencil
from discretize.model import Kind, Model
from discretize.node import places, stretches
from discretize.sampled import Jumps, Sampled
from discretize.transcription.assembly import Block, Piece
from discretize.transcription.controls.periods import Periods
from discretize.transcription.ends import first_node, last_node
from discretize.transcription.kernels import (
    Kernel,
    event_kernel,
    jump_kernel,
    path_kernel,
    span_kernel,
    stage_kernel,
)
from discretize.transcription.knot_layout import KnotLayout
from solvers import Array, Indices, Mask


class PhaseLayout:
    """The phase's variables are y at each node; its rows are defects, path functions and ties.

    Where a scheme has no control at an end, the variables there stay in x but are fixed, and so
    are removed by the solver. Euler and RK4 read the last interval's control at the last node.
    Radau's first control is tied to its first polynomial, and only if a condition needs it. Its
    first algebraic variables are then solved from their equations, which a tie would contradict.
    `ends.py` has the rules. The idle node beside a jump reads its neighbour's controls.

    Attributes
    ----------
    own, columns
        The variables of each node, and those that its functions read.
    defects, path, ties
        Row numbers: by defect and state, by node and function, and by tied control.
    across
        By knot and function, the rows that limit the states there on the other branch.
    knots
        What moving knots add.
    periods
        Which nodes share their held controls.
    """

    def __init__(self, model: Model, index: int, grid: Grid, column: int, row: int) -> None:
        self.model, self.index, self.grid = model, index, grid
        self.phase = phase = model.phases[index]
        nx, ny, size = phase.nx, phase.ny, grid.size
        self.own = column + np.arange(size * ny).reshape(size, ny)
        self.defects = row + np.arange((size - 1) * nx).reshape(size - 1, nx)
        row += self.defects.size
        self.path = row + np.arange(size * phase.ng).reshape(size, phase.ng)
        row += self.path.size
        self.tied = self.solved = np.zeros(0, dtype=np.intp)
        self._skipped_end = self.path[0, :0]
        if grid.scheme.skips_start:
            self.tied, self.solved, skipped = map(np.flatnonzero, self._first_node())
            self._skipped_end = self.path[0, skipped]
        self.ties = row + np.arange(self.tied.size)
        row += self.ties.size
        count = grid.knots.size * bool(self._jumping_limits().any())
        self.across = row + np.arange(count * phase.ng).reshape(count, phase.ng)
        self.knots = KnotLayout(grid, column + self.own.size, row + self.across.size)
        self.stop = self.knots.stop
        self.periods = Periods(phase, grid)
        self.columns = self.periods.columns(self.own)
        self.borrowed = np.zeros(ny, dtype=bool)
        if grid.scheme.holds_control:
            self.borrowed, idle = model.cached(("last", index), lambda: last_node(model, index))
            self._skipped_end = self.path[-1, idle]
            self.columns[-1, self.borrowed] = self.columns[-2, self.borrowed]
        if grid.idle.size:
            lent = (phase.kinds != Kind.STATE) & (phase.kinds != Kind.HELD) & ~phase.following
            beside = grid.idle + grid.sides[grid.idle].astype(int)
            self.columns[np.ix_(grid.idle, lent)] = self.columns[np.ix_(beside, lent)]
            rows = self.path[np.ix_(grid.idle, phase.path_inputs[:, :ny] @ lent)]
            self._skipped_end = np.append(self._skipped_end, rows)

    def _first_node(self) -> tuple[Mask, Mask, Mask]:
        read = self.phase.following & (0 in self.grid.knots.jumps)  # no polynomial gives them
        for each in self.phase.schedule.samples if 0 in self.grid.knots.sampled[:1] else ():
            read |= each.inputs
        key = "first", self.index, read.tobytes()
        return self.model.cached(key, lambda: first_node(self.model, self.index, read))

    def _jumping_limits(self) -> Mask:
        """The inequalities on states that may jump at a knot whose node has one side only."""
        phase, grid = self.phase, self.grid
        if not (grid.knots.size and phase.ng) or grid.scheme.shares_ends or phase.discrete:
            return np.zeros(phase.ng, dtype=bool)
        jumping = phase.jumping_path[phase.equations(phase.following)].any()
        on_states = phase.on_states | (phase.unsteered_path & ~jumping)
        return (phase.jumping_path | phase.held_path) & on_states & ~phase.equalities

    def unused(self) -> Indices:
        """The variables that nothing reads."""
        followers = self.own[(self.own != self.columns) & (self.phase.kinds != Kind.DELAYED)]
        if not self.grid.scheme.skips_start:
            return followers
        first = np.delete(self.own[0], np.r_[self.tied, self.solved, self.phase.schedule.held])
        return np.append(followers, first[self.phase.nx :])

    def skipped(self) -> Indices:
        """The path rows that are not imposed."""
        repeats = self.path[self.path != self.periods.read(self.path, self.phase.ny)]
        across = self.across[:, ~self._jumping_limits()].ravel()
        jumps = self.grid.knots.jumps  # these have a node on either side
        doubled = self.across[jumps[jumps > 0] - 1].ravel() if self.across.size else across
        return np.concatenate([self._skipped_end, across, doubled, repeats])

    def blocks(self, statics: Indices, integrals: Indices) -> list[Block]:
        """The nonlinear parts, given the columns of w and the rows of this phase's integrals."""
        grid, model, index, moving = self.grid, self.model, self.index, self.grid.knots.moving
        place, nodes, knots = places(grid), np.arange(grid.size), grid.first[grid.knot_edges]

        def block(kernel: Kernel, at: Indices, rows: Indices, data: Array, arcs: Indices) -> Block:
            shared = np.broadcast_to(statics[kernel.statics], (rows.shape[0], kernel.statics.size))
            spans = [self.knots.times[arcs[:, None] + np.arange(2)]] if moving else []
            return Block(kernel, np.hstack([self.columns[at], *spans, shared]), rows, data)

        (entered, shares), at = self._fan(), nodes[grid.stages]
        rows = np.hstack(
            [self.defects[entered].reshape(at.size, -1), np.tile(integrals, (at.size, 1))]
        )
        weights = np.column_stack([grid.weights[at], shares]) / stretches(grid)[at, None]
        kernel = stage_kernel(model, index, grid.scheme, moving)
        blocks = [block(kernel, at, rows, np.hstack([place[at], weights]), grid.arcs[at])]
        if self.phase.ng:
            blocks.append(
                block(path_kernel(model, index, moving), nodes, self.path, place, grid.arcs)
            )
        if self.across.size:
            other, arcs = place[knots] * 1.0, grid.arcs[knots] - grid.sides[knots].astype(int)
            other[:, 1] *= -1
            if moving:
                other[:, 0], other[:, 2:] = 1 - other[:, 0], grid.knots.modes[arcs]
            blocks.append(block(path_kernel(model, index, moving), knots, self.across, other, arcs))
            held, beyond = self.phase.schedule.held, knots - grid.sides[knots].astype(int)
            blocks[-1].columns[:, held] = self.columns[beyond[:, None], held]
        if self.knots.events.size:
            events = grid.knots.is_event
            at, rows = knots[events], self.knots.events[:, None]
            data = np.column_stack(
                [place[at], grid.knots.functions[events], grid.knots.levels[events]]
            )
            blocks.append(block(event_kernel(model, index), at, rows, data, grid.arcs[at]))
        if moving:
            kernel = span_kernel(model, index)
            columns, rows = statics[None, kernel.statics], self.knots.span[None]
            blocks.append(Block(kernel, columns, rows, np.zeros((1, 0))))
        return blocks

    def jump_block(self, jumps: Jumps, statics: Indices) -> Block:
        """Adds the increases to the defects of their slivers."""
        kernel = jump_kernel(self.model, jumps)
        rows = self.defects[self._nodes_at(jumps.times), jumps.states]
        return Block(kernel, statics[None, kernel.statics], rows[None], np.zeros((1, 0)))

    def sample_block(self, each: Sampled, kernel: Kernel, statics: Indices, rows: Indices) -> Block:
        shared = np.broadcast_to(statics[kernel.statics], (each.times.size, kernel.statics.size))
        columns = np.hstack([self.sample_columns(each), shared])
        return Block(kernel, columns, rows, np.column_stack([each.times, each.data]))

    def sample_columns(self, each: Sampled) -> Indices:
        """The y that each sample reads. A held control is that of the period that starts there."""
        grid, schedule, nodes = self.grid, self.phase.schedule, self._nodes_at(each.times)
        columns, later = (
            self.columns[nodes],
            np.minimum(nodes + (grid.sides[nodes] < 0), grid.size - 1),
        )
        columns[:, schedule.held] = self.columns[later[:, None], schedule.held]
        return columns

    def _nodes_at(self, times: Array) -> Indices:
        grid = self.grid
        bounds = grid.knots.sampled[self.phase.schedule.sample_times.searchsorted(times)]
        return grid.first[np.r_[0, grid.knot_edges, grid.intervals][bounds]]

    def _fan(self) -> tuple[Indices, Array]:
        """For each stage, the defects it enters and its weights there, padded with zeros."""
        grid, fan = self.grid, self.grid.scheme.fan
        if fan == 1:
            return np.arange(grid.size - 1)[:, None], np.zeros((grid.size - 1, 0))
        order = grid.increments.nodes.argsort(kind="stable")
        defects, nodes, values = Stencil._make(each[order] for each in grid.increments)
        first = nodes.searchsorted(np.arange(grid.size))
        entered, shares = np.repeat(defects[first, None], fan, axis=1), np.zeros((grid.size, fan))
        place = np.arange(nodes.size) - first[nodes]
        entered[nodes, place], shares[nodes, place] = defects, values
        return entered, shares

    def linear(self) -> list[Piece]:
        """The differences of states in the defects, the ties, and the lengths of the arcs."""
        grid = self.grid
        defects, nodes, values = grid.differences
        pieces: list[Piece] = [
            (self.defects[defects], self.own[nodes, : self.phase.nx], -values[:, None])
        ]
        if self.tied.size:
            k = int(0 in grid.knots.jumps)
            weights = np.append(-1.0, grid.scheme.element(int(grid.degrees[k])).to_start)
            nodes = np.append(0, k + np.arange(1, weights.size))
            pieces.append((self.ties, self.own[nodes][:, self.tied], weights[:, None]))
        return pieces + self.knots.linear()
