"""A model on a mesh, as a sparse NLP."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from discretize.assembly import Assembly, Block, Triplets
from discretize.hamiltonian import linear_controls
from discretize.kernels import end_kernel
from discretize.layout import Piece
from discretize.limits import Limits
from discretize.plan import Plan
from discretize.settled import drop_settled
from discretize.vectorize.warmup import WARMUP
from solvers.nlp import NLP, Array, Derivatives, Indices


class Transcription(NLP):
    """Built once for a mesh; `load` gives it the parameters and the guess of each solve.

    Parameters
    ----------
    smoothed
        Whether `smooth` can penalise the roughness of the controls.
    """

    def __init__(self, plan: Plan, smoothed: bool = False) -> None:
        self.plan, self.model = plan, plan.model
        self.solves = 0
        model = plan.model
        blocks: list[Block] = []
        linear: list[Piece] = []
        for layout, integrals in zip(plan.layouts, plan.integrals, strict=True):
            blocks += layout.blocks(plan.statics, integrals)
            linear += [*layout.linear(), (integrals, plan.statics[layout.phase.integrals], -1.0)]
        if plan.points.size or model.end_inputs.any():
            kernel = end_kernel(model)
            columns = np.concatenate([plan.ends, plan.statics[kernel.statics]])
            blocks.append(Block(kernel, columns[None], plan.points[None], np.zeros((1, 0))))
        rough = [
            piece
            for each in plan.layouts
            if smoothed
            for piece in each.roughness(linear_controls(model, each.index))
        ]
        self._assembly = assembly = Assembly(
            (plan.m, plan.n),
            blocks,
            Triplets.joined(linear),
            Triplets.joined(rough),
            sum(each.size for each in model.parameters),
        )
        self.jacobian_pattern = assembly.jacobian_pattern
        self.hessian_pattern = assembly.hessian_pattern
        self.hessian_diagonal = np.flatnonzero(np.equal(*self.hessian_pattern))
        self._roughness = assembly.quadratic.values.copy()
        self._unused = np.concatenate([each.unused() for each in plan.layouts])
        self._skipped = np.concatenate([each.skipped() for each in plan.layouts])

    def values(self, x: Array) -> tuple[float, Array]:
        return self._assembly.values(x)

    def derivatives(self, x: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        return self._assembly.derivatives(x, weight, y)

    def smooth(self, weight: float, sizes: Array) -> None:
        """Set the penalty on roughness, for variables of these sizes."""
        quadratic = self._assembly.quadratic
        quadratic.values[:] = weight * self._roughness / sizes[quadratic.rows] ** 2

    def penalty(self, x: Array) -> float:
        return self._assembly.quadratic_value(x)

    def load(self, limits: Limits, x0: Array) -> None:
        """Set the parameters, the bounds and the starting point."""
        plan, model = self.plan, self.model
        self._assembly.prepare(limits.p, WARMUP.interpreter(repeating=self.solves > 0))
        self._assembly.quadratic.values[:] = 0.0
        self.lbx, self.ubx = np.empty(plan.n), np.empty(plan.n)
        self.lbg, self.ubg = np.zeros(plan.m), np.zeros(plan.m)
        for x, g, table, tighter, none in (
            (self.lbx, self.lbg, limits.lower, np.maximum, -np.inf),
            (self.ubx, self.ubg, limits.upper, np.minimum, np.inf),
        ):
            for layout in plan.layouts:
                slots = layout.phase.slots
                x[layout.own], g[layout.path] = table[slots.along], table[slots.path]
                x[layout.own[0]] = table[slots.initial]
                x[layout.columns[-1]] = tighter(x[layout.columns[-1]], table[slots.final])
            x[plan.statics], g[plan.points] = table[model.static_slots], table[model.point_slots]
            g[self._skipped] = none
        self.x0 = np.minimum(np.maximum(x0, self.lbx), self.ubx)
        self.lbx[self._unused] = self.ubx[self._unused] = self.x0[self._unused]
        drop_settled(plan, limits, self)
