"""Where one phase's variables and constraints stand in the NLP."""

from __future__ import annotations

import numpy as np

from discretize.mesh.grid import Grid, Stencil
from discretize.model import Kind, Model
from discretize.transcription.assembly import Block
from discretize.transcription.kernels import Kernel, path_kernel, stage_kernel
from solvers import Array, Indices, Mask

Piece = tuple[Indices, Indices, Array | float]

# Collocation can gain from a control that zigzags between nodes, by exploiting its own quadrature
# error; on a singular arc nothing else opposes it. So a refining solve penalises the highest
# coefficient of each interval's control. These weights are shares of the objective. They multiply
# the interval's length if the Hamiltonian is linear in the control, and otherwise its square.
SINGULAR_WEIGHT = 3.0
REGULAR_WEIGHT = 10.0


class PhaseLayout:
    """The phase's variables are y at each node; its rows are defects, path functions and ties.

    Where a scheme has no control at an end, the variables there stay in x but are fixed, and so
    are removed by the solver. Euler and RK4 read the last interval's control at the last node.
    Radau's first control is tied to its first polynomial, and only if a condition needs it.

    Attributes
    ----------
    own, columns
        The variables of each node, and those that its functions read.
    defects, path, ties
        Row numbers: by defect and state, by node and function, and by tied control.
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
        self.tied = self._tied() if grid.scheme.skips_start else np.zeros(0, dtype=np.intp)
        self.ties = row + np.arange(self.tied.size)
        self.stop = column + self.own.size, row + self.ties.size
        self.columns = self.own.copy()
        self.borrowed = np.zeros(ny, dtype=bool)
        if grid.scheme.holds_control:
            self.borrowed = (phase.kinds != Kind.STATE) & ~self._solvable()
            self.columns[-1, self.borrowed] = self.own[-2, self.borrowed]

    def _tied(self) -> Indices:
        """The controls whose initial value a condition or the objective involves."""
        return np.flatnonzero(
            self.model.ends_used[self.index][0] & (self.phase.kinds != Kind.STATE)
        )

    def _solvable(self) -> Mask:
        """The algebraic variables, if there are as many equations as it takes to fix them."""
        algebraic = self.phase.kinds == Kind.ALGEBRAIC
        involving = self.phase.path_inputs[:, : self.phase.ny][:, algebraic].any(axis=1)
        return algebraic & (np.sum(involving & self.phase.equalities) == algebraic.sum())

    def unused(self) -> Indices:
        """The variables that nothing reads."""
        if not self.grid.scheme.skips_start:
            return self.own[-1, self.borrowed]
        return np.delete(self.own[0], self.tied)[self.phase.nx :]

    def skipped(self) -> Indices:
        """The path rows at an end where the controls that they need are another node's."""
        phase = self.phase
        inputs = phase.path_inputs[:, : phase.ny]
        if self.grid.scheme.skips_start:
            return self.path[0, inputs[:, phase.nx :].any(axis=1)]
        solved = inputs[:, (phase.kinds == Kind.ALGEBRAIC) & ~self.borrowed].any(axis=1)
        moving = inputs[:, : phase.nx].any(axis=1) | phase.path_inputs[:, phase.ny]
        repeats = (phase.equalities | ~moving) & ~solved
        return self.path[-1, inputs[:, self.borrowed].any(axis=1) & repeats]

    def blocks(self, statics: Indices, integrals: Indices) -> list[Block]:
        """The nonlinear parts, given the columns of w and the rows of this phase's integrals."""
        grid = self.grid

        def block(kernel: Kernel, nodes: slice, rows: Indices, data: Array) -> Block:
            shared = np.broadcast_to(statics[kernel.statics], (rows.shape[0], kernel.statics.size))
            return Block(kernel, np.hstack([self.columns[nodes], shared]), rows, data)

        entered, shares = self._fan()
        count = entered.shape[0]
        rows = np.hstack([self.defects[entered].reshape(count, -1), np.tile(integrals, (count, 1))])
        data = np.column_stack([grid.tau[grid.stages], grid.weights[grid.stages], shares])
        blocks = [block(stage_kernel(self.model, self.index, grid.scheme), grid.stages, rows, data)]
        if self.phase.ng:
            kernel = path_kernel(self.model, self.index)
            blocks.append(block(kernel, slice(None), self.path, grid.tau[:, None]))
        return blocks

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
        """The differences of states in the defects, and the ties."""
        grid = self.grid
        defects, nodes, values = grid.differences
        pieces: list[Piece] = [
            (self.defects[defects], self.own[nodes, : self.phase.nx], -values[:, None])
        ]
        if self.tied.size:
            weights = np.append(-1.0, grid.scheme.element(int(grid.degrees[0])).to_start)
            pieces.append((self.ties, self.own[: weights.size, self.tied], weights[:, None]))
        return pieces

    def roughness(self, linear: Indices) -> list[Piece]:
        """One triangle of the matrix Q of that penalty, x' Q x / 2."""
        pieces: list[Piece] = []
        controls = np.flatnonzero(self.phase.kinds == Kind.CONTROL)
        for element, intervals, nodes in self.grid.groups:
            highest = element.control_fit[-1] / np.abs(element.control_fit[-1]).sum()
            if highest.size > 1:
                i, j = np.tril_indices(highest.size)
                columns = self.own[nodes[:, element.stages]][:, :, controls]
                h = self.grid.lengths[intervals, None, None]
                weights = np.where(
                    np.isin(controls, linear), SINGULAR_WEIGHT * h, REGULAR_WEIGHT * h**2
                )
                values = weights * (highest[i] * highest[j])[:, None]
                pieces.append((columns[:, i], columns[:, j], values))
        return pieces
