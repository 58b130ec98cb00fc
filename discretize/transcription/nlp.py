"""A model on a mesh, as a sparse NLP."""

from __future__ import annotations

import numpy as np

from discretize.bounds import Limits
from discretize.trajectories.hamiltonian import linear_controls
from discretize.transcription.assembly import Assembly, Triplets
from discretize.transcription.layout import Layout
from discretize.transcription.presolve import presolve
from solvers import NLP, Array, Derivatives


class Transcription(NLP):
    """Built once for a mesh; `load` gives it the parameters and the guess of each solve.

    Parameters
    ----------
    smoothed
        Whether `smooth` can penalise the roughness of the controls.
    """

    def __init__(self, layout: Layout, smoothed: bool = False) -> None:
        self.layout, self.model = layout, layout.model
        model = layout.model
        rough = [
            piece
            for each in layout.phases
            if smoothed
            for piece in each.roughness(linear_controls(model, each.index))
        ]
        self._assembly = assembly = Assembly(
            (layout.m, layout.n),
            layout.blocks(),
            layout.linear(),
            Triplets.joined(rough),
            sum(each.size for each in model.parameters),
        )
        self.jacobian_pattern = assembly.jacobian_pattern
        self.hessian_pattern = assembly.hessian_pattern
        self.hessian_diagonal = np.flatnonzero(np.equal(*self.hessian_pattern))
        self._roughness = assembly.quadratic.values.copy()
        self._unused = np.concatenate([each.unused() for each in layout.phases])
        self._skipped = np.concatenate([each.skipped() for each in layout.phases])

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
        layout = self.layout
        self.parameters = limits.p
        self._assembly.prepare(limits.p)
        self._assembly.quadratic.values[:] = 0.0
        self.lbx, self.lbg = layout.spread(limits.lower, np.maximum)
        self.ubx, self.ubg = layout.spread(limits.upper, np.minimum)
        self.lbg[self._skipped], self.ubg[self._skipped] = -np.inf, np.inf
        self.x0 = np.minimum(np.maximum(x0, self.lbx), self.ubx)
        self.lbx[self._unused] = self.ubx[self._unused] = self.x0[self._unused]
        presolve(layout, limits, self)
