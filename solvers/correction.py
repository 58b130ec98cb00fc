"""How far a point is from a solution: one Newton step on the optimality conditions.

    [ H + Sigma   J' ] [ dv ]      [ grad f + J' y ]
    [ J           0  ] [ dy ]  = - [ c             ]

The step aims at zero complementarity and has no centring term, so it does not move along
directions that the problem leaves undetermined. Sigma is Coleman and Li's (1996): the force on a
variable over its distance from a bound, which keeps a step from going far beyond the bound.
"""

from __future__ import annotations

from itertools import takewhile
from typing import NamedTuple

import numpy as np

from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array, Mask, norm
from solvers.problem.nlp import NLP
from solvers.result import WarmStart

LEAST_DUAL_SHIFT = 1e-14  # for constraints that are redundant, or nearly so

NEAR = 1e-3  # of a variable's size
# The lengths of finite moves, as shares of the variables' sizes. They start at the first, and go
# down while the objective feels them, or else up. One that is at most `LOCAL` is a small one.
SHORTER, LONGER, LOCAL = 0.1 ** np.arange(1, 13), (1.0, 10.0), 0.011
CLEAR = 1e-5  # of the objective: less may be gained from the constraints' tolerance
PROJECTIONS, RESTORED = 10, 1e-9  # steps back to the constraints, and the violation to reach


class Pair(NamedTuple):
    """A number for each variable of an NLP, and one for each constraint."""

    x: Array
    g: Array


class Descent(NamedTuple):
    """A point that meets the constraints, and how much lower its objective is.

    If a small move gains clearly, it `is_local`, and the first point was no local minimum.
    """

    x: Array
    gain: float
    is_local: bool


class Correction:
    """The system at `nlp.x0`, factored for the length of a `with` block.

    The gradient `ignored` is taken out of the objective's.

    Attributes
    ----------
    step
        The change of x and of the multipliers; None if there is no step.
    """

    def __init__(self, nlp: NLP, warm: WarmStart, ignored: Array) -> None:
        self._form, self._warm, self._ignored = StandardForm(nlp, 0.0), warm, ignored
        self.step: Pair | None = None

    def __enter__(self) -> Correction:
        form = self._form.__enter__()
        bounds, free = form.bounds, form.reduction.free
        v = np.minimum(np.maximum(form.with_slacks(form.guess()), bounds.lower), bounds.upper)
        y, z = form.scaled_multipliers(self._warm)
        self._v, self._y = v, y
        if not v.size:
            self.step = self._unscaled(np.zeros(y.size))
        elif point := form.evaluate(v, y, z):
            self._slope = point.lagrangian
            self._rhs = rhs = -np.concatenate([point.lagrangian, point.c])
            rhs[: free.size] += self._ignored[free] * form.sizes[: free.size] / form.objective_size
            mu = self._warm.barrier / form.objective_size
            pull = np.abs(rhs[bounds.index]) * (point.gap < NEAR)  # what the bound may be holding
            force = np.maximum(z, pull) / bounds.weights
            gap = np.maximum(point.gap, mu / np.maximum(force, mu**0.5))
            sigma = bounds.total(np.maximum(force, mu / gap) * bounds.weights / gap)
            form.kkt.load(point.hessian, point.jacobian)
            step = form.inertia_correction().solve(sigma, rhs, mu, LEAST_DUAL_SHIFT / form.terms)
            if step is not None and np.isfinite(step).all():
                self.step = self._unscaled(step)
        return self

    def __exit__(self, *details: object) -> None:
        self._form.__exit__()

    def restrict(self, rows: Mask) -> Pair:
        """From now on, answer the residuals of these constraints alone. Return that step."""
        n = self._form.structure.n
        self._rhs[:n] = 0.0
        self._rhs[n:] *= rows[self._form.reduction.rows]
        return self._unscaled(self._form.kkt.estimate(self._rhs))

    def causes(self, weights: Array) -> Pair:
        """The shares of weights . dx that are due to each residual.

        They take one more solve, since the matrix is symmetric.
        """
        return self._spread(self._form.kkt.estimate(self._scaled(weights)) * self._rhs)

    def compliance(self, force: Array) -> float:
        """How far force . x falls at the solution, per unit of it added to the objective."""
        wanted = self._scaled(force)
        return float(wanted @ self._form.kkt.estimate(wanted)) / self._form.objective_size

    def cost_of_moving(self, column: int, distance: float) -> float:
        """What it costs to move one variable so far, to second order, with the others following."""
        force = np.eye(1, self._form.nlp.x0.size, column)[0] / distance
        return 0.5 / max(self.compliance(force), 1e-300)

    def descent(self, force: Array, sizes: Array, least: float) -> Descent | None:
        """Move either way as this force on x would, in search of a lower point.

        It must gain `least` more than the slope allows, which is what the solver's tolerance has
        left. The matrix only proposes the direction, and the way back to the constraints.
        """
        form, free, n = self._form, self._form.reduction.free, self._v.size
        direction = form.kkt.estimate(self._scaled(force))[:n] if n else self._v
        if not 0 < (longest := norm((direction * form.sizes)[: free.size] / sizes[free])) < np.inf:
            return None
        (f, c), least, found = form.values(self._v), least / form.objective_size, []
        level, allowed = f + float(self._y @ c), max(RESTORED, 2 * norm(c))

        def gain(v: Array) -> float:
            f, c = form.values(v)
            return level - f - float(self._y @ c) + min(0.0, float(self._slope @ (v - self._v)))

        def is_felt(length: float) -> bool:
            sides = [self._inside(self._v + a / longest * direction) for a in (length, -length)]
            gains = list(map(gain, sides))
            for v in (each for each, more in zip(sides, gains, strict=True) if more > least):
                if (back := self._restored(v, allowed)) is not None and gain(back) > least:
                    found.append((gain(back), length, back))
            return not norm(np.array(gains)) <= least

        if not list(takewhile(is_felt, SHORTER)):
            any(map(is_felt, LONGER))
        if not found:
            return None
        is_local = any(b <= LOCAL and a > CLEAR * form.terms for a, b, _ in found)
        most, _, v = max(found, key=lambda each: each[0])
        return Descent(form.x(v), most * form.objective_size, is_local)

    def _inside(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self._form.bounds.lower), self._form.bounds.upper)

    def _restored(self, v: Array, allowed: float) -> Array | None:
        """A point nearby that meets the constraints, by the chord method."""
        before = np.inf
        for _ in range(PROJECTIONS):
            c = self._form.values(v)[1]
            if not allowed < norm(c) < before / 2:
                return v if norm(c) <= allowed else None
            step, before = self._form.kkt.estimate(np.append(0 * v, -c)), norm(c)
            v = self._inside(v + step[: v.size])
        return None

    def _scaled(self, weights: Array) -> Array:
        form, free = self._form, self._form.reduction.free
        scaled = np.zeros(self._rhs.size)
        scaled[: free.size] = weights[free] * form.sizes[: free.size]
        return scaled

    def _unscaled(self, step: Array) -> Pair:
        form = self._form
        return self._spread(step * np.append(form.sizes, form.objective_size / form.row_sizes))

    def _spread(self, values: Array) -> Pair:
        form, free = self._form, self._form.reduction.free
        pair = Pair(np.zeros(form.nlp.x0.size), np.zeros(form.nlp.lbg.size))
        pair.x[free], pair.g[form.reduction.rows] = values[: free.size], values[form.structure.n :]
        return pair
