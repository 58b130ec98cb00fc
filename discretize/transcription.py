"""A model on a mesh, as a sparse NLP."""

from __future__ import annotations

import numpy as np

from discretize.assembly import Assembly, Triplets
from discretize.hamiltonian import linear_controls
from discretize.limits import Limits
from discretize.plan import Plan
from discretize.settled import drop_settled
from discretize.vectorize.warmup import WARMUP
from solvers.nlp import NLP, Array, Derivatives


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
        rough = [
            piece
            for each in plan.layouts
            if smoothed
            for piece in each.roughness(linear_controls(model, each.index))
        ]
        self._assembly = assembly = Assembly(
            (plan.m, plan.n),
            plan.blocks(),
            plan.linear(),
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
        plan = self.plan
        self.parameters = limits.p
        self._assembly.prepare(limits.p, WARMUP.interpreter(repeating=self.solves > 0))
        self._assembly.quadratic.values[:] = 0.0
        self.lbx, self.lbg = plan.spread(limits.lower, np.maximum)
        self.ubx, self.ubg = plan.spread(limits.upper, np.minimum)
        self.lbg[self._skipped], self.ubg[self._skipped] = -np.inf, np.inf
        self.x0 = np.minimum(np.maximum(x0, self.lbx), self.ubx)
        self.lbx[self._unused] = self.ubx[self._unused] = self.x0[self._unused]
        drop_settled(plan, limits, self)
