"""The order of the NLP's variables and constraints.

x = [ y at each node, and the times of any moving knots, of each phase | w | delays ]
g = [ defects, path functions, ties and knots of each phase | integrals | point functions | delays ]
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from discretize.mesh.grid import Grid
from discretize.model import Model
from discretize.transcription.assembly import Block, Piece, Triplets
from discretize.transcription.delays.layout import DelayLayout
from discretize.transcription.kernels import end_kernel, sample_kernel
from discretize.transcription.phase_layout import PhaseLayout
from solvers import Array, ModelError

MOST_VARIABLES = 20_000_000


class Layout:
    """Where everything stands in x and g.

    Attributes
    ----------
    statics, ends
        The columns of w and of e.
    integrals, points
        The rows that define each phase's integrals, and those of the point functions.
    """

    def __init__(self, model: Model, grids: Sequence[Grid]) -> None:
        size = sum(grid.size * phase.ny for grid, phase in zip(grids, model.phases, strict=True))
        if size > MOST_VARIABLES:
            raise ModelError(
                f"This mesh gives {size:,} variables, beyond the limit of {MOST_VARIABLES:,}. "
                "Use fewer intervals."
            )
        self.model, self.grids = model, tuple(grids)
        self.phases: list[PhaseLayout] = []
        column = row = 0
        for index, grid in enumerate(grids):
            self.phases.append(PhaseLayout(model, index, grid, column, row))
            column, row = self.phases[-1].stop
        self.statics = column + np.arange(model.nw)
        self.ends = np.concatenate([each.columns[[0, -1]].ravel() for each in self.phases])
        self.integrals = []
        for phase in model.phases:
            self.integrals.append(row + np.arange(phase.integrals.size))
            row += phase.integrals.size
        self.points = row + np.arange(model.ends.widths[1])
        self.n, self.m = column + model.nw, row + self.points.size
        self.delays: list[DelayLayout] = []
        for part in (each for each in self.phases if each.phase.delays):
            self.delays.append(DelayLayout(part, self.statics, self.n, self.m))
            self.n, self.m = self.delays[-1].stop

    def blocks(self, samples: bool = True) -> list[Block]:
        """The nonlinear parts of the objective and the constraints."""
        pairs = zip(self.phases, self.integrals, strict=True)
        blocks = [block for part, rows in pairs for block in part.blocks(self.statics, rows)]
        if self.points.size or self.model.has_mayer_term:
            kernel = end_kernel(self.model)
            columns = np.concatenate([self.ends, self.statics[kernel.statics]])
            blocks.append(Block(kernel, columns[None], self.points[None], np.zeros((1, 0))))
        blocks += [each.block() for each in self.delays]
        return blocks + (self.sample_blocks() if samples else [])

    def sample_blocks(self) -> list[Block]:
        """Those among them that are evaluated at given times: samples and jumps."""
        return [
            part.sample_block(a, sample_kernel(self.model, a), self.statics, self.points[a.rows])
            for part in self.phases
            for a in part.phase.schedule.samples
        ] + [
            a.jump_block(jumps, self.statics)
            for a in self.phases
            if (jumps := a.phase.schedule.jumps)
        ]

    def linear(self) -> Triplets:
        """The linear part of the constraints."""
        pieces: list[Piece] = [piece for each in self.delays for piece in each.linear()]
        for part, rows in zip(self.phases, self.integrals, strict=True):
            pieces += [*part.linear(), (rows, self.statics[part.phase.integrals], -1.0)]
        return Triplets.joined(pieces)

    def spread(self, table: Array, merge: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """Lay a number for each slot over x and g. `merge` combines a path's with its end's."""
        x, g = np.zeros(self.n), np.zeros(self.m)
        for part in self.phases:
            slots, last = part.phase.slots, part.columns[-1]
            x[part.own], g[part.path] = table[slots.along], table[slots.path]
            g[part.across] = table[slots.path]
            x[part.own[0]] = table[slots.initial]
            x[last] = merge(x[last], table[slots.final])
        x[self.statics], g[self.points] = (
            table[self.model.static_slots],
            table[self.model.point_slots],
        )
        return x, g

    def moved(self, x: Array, p: Array) -> Layout:
        """The same layout on the meshes that have their knots where `x` does."""
        if not any(each.knots.moving for each in self.grids):
            return self
        spans = zip(self.phases, self.model.span(x[self.statics], p), strict=True)
        return Layout(self.model, [part.knots.moved(x, *span) for part, span in spans])

    def __reduce__(self) -> tuple[type[Layout], tuple[Model, tuple[Grid, ...]]]:
        return Layout, (self.model, self.grids)
