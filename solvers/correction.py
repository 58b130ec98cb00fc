"""How far a point is from a solution: one Newton step on the optimality conditions.

    [ H + Sigma   J' ] [ dv ]      [ grad f + J' y ]
    [ J           0  ] [ dy ]  = - [ c             ]

The step aims at zero complementarity and has no centring term, so it does not move along
directions that the problem leaves undetermined. Sigma is Coleman and Li's (1996): the force on a
variable over its distance from a bound, which keeps a step from going far beyond the bound.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import compress, takewhile
from typing import NamedTuple

import numpy as np

from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array, Mask, norm
from solvers.problem.nlp import NLP
from solvers.result import WarmStart

LEAST_DUAL_SHIFT = 1e-14  # for constraints that are redundant, or nearly so

NEAR = 1e-3  # of a variable's size
# The lengths of finite moves, as shares of the variables' sizes. They start at the first, and go
# down while the objective feels them; up if it does not, or gains. Up to `LOCAL` they are small.
SHORTER, LONGER, LOCAL = 0.1 ** np.arange(1, 13), (1.0, 10.0), 0.011
CLEAR = 1e-5  # of the objective: less may be gained from the constraints' tolerance
# Steps back to the constraints, and the violation to reach: at all, or relative to the largest.
PROJECTIONS, RESTORED, ROUND_OFF = 10, 1e-9, 1e-12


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

    The gradient `ignored` is taken out of the objective's, and the `term` that has it out of the
    values by which moves are judged.

    Attributes
    ----------
    step
        The change of x and of the multipliers; None if there is no step.
    """

    def __init__(
        self,
        nlp: NLP,
        warm: WarmStart,
        ignored: Array,
        term: Callable[[Array], float] = lambda _: 0.0,
    ) -> None:
        self._form, self._warm, self._ignored = StandardForm(nlp, 0.0), warm, ignored
        self._term = term
        self.step: Pair | None = None

    def __enter__(self) -> Correction:
        form = self._form.__enter__()
        bounds, free = form.bounds, form.reduction.free
        v = np.minimum(np.maximum(form.with_slacks(form.guess()), bounds.lower), bounds.upper)
        y, z = form.scaled_multipliers(self._warm)
        self._v = v
        if not v.size:
            self.step = self._unscaled(np.zeros(y.size))
        elif point := form.evaluate(v, y, z):
            self._point = point
            self._rhs = rhs = -np.concatenate([point.lagrangian, point.c])
            rhs[: free.size] += self._ignored[free] * form.sizes[: free.size] / form.objective_size
            mu = self._warm.barrier / form.objective_size
            pull = np.abs(rhs[bounds.index]) * (point.gap < NEAR)  # what the bound may be holding
            force = np.maximum(z, pull) / bounds.weights
            gap = np.maximum(point.gap, mu / np.maximum(force, mu**0.5))
            self._sigma = sigma = bounds.total(np.maximum(force, mu / gap) * bounds.weights / gap)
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

    def response(self, force: Array, sizes: Array) -> Array:
        """The direction in which a force on x moves it, as far as one of these sizes; or zero."""
        form, free, n = self._form, self._form.reduction.free, self._v.size
        direction = form.kkt.estimate(self._scaled(force))[:n] if n else self._v
        longest = norm((direction * form.sizes)[: free.size] / sizes[free])
        return direction / longest if 0 < longest < np.inf else np.zeros(n)

    def descent(self, direction: Array, least: float) -> Descent | None:
        """Move either way along a sum of responses, in search of a lower point.

        It must gain `least` more than the slope allows, which is what the solver's tolerance has
        left. Derivatives only propose the direction, and the way back to the constraints. After
        this there is no further `response`.
        """
        form, found = self._form, list[tuple[float, float, Array]]()
        least /= form.objective_size

        def is_felt(length: float) -> bool:
            sides = [self._inside(self._v + a * direction) for a in (length, -length)]
            gains = np.array([self._gain(each) for each in sides])
            felt = not norm(gains) <= least
            # A gain of the third order or higher may show only once the constraints are met again.
            for v in compress(sides, (gains > least) | (not felt and length >= SHORTER[0])):
                if (back := self._restored(v)) is not None and self._gain(back) > least:
                    found.append((self._gain(back), length, back))
            return felt

        if direction.any() and (not list(takewhile(is_felt, SHORTER)) or found):
            list(map(is_felt, LONGER))
        if not found:
            return None
        is_local = any(b <= LOCAL and a > CLEAR * form.terms for a, b, _ in found)
        most, _, v = max(found, key=lambda each: each[0])
        return Descent(form.x(v), most * form.objective_size, is_local)

    def is_flat(self, direction: Array, least: float) -> bool:
        """Whether the objective changes by less than `least` in the first move of `descent`."""
        moved = self._inside(self._v + SHORTER[0] * direction)
        return bool(direction.any()) and abs(self._gain(moved)) * self._form.objective_size <= least

    def _gain(self, v: Array) -> float:
        form, at = self._form, self._point
        f, c = form.values(v)
        f -= (self._term(form.x(v)) - self._term(form.x(at.v))) / form.objective_size
        downhill = max(0.0, float(self._rhs[: v.size] @ (v - at.v)))
        return float(at.f - f + at.y @ (at.c - c) - downhill)

    def _inside(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self._form.bounds.lower), self._form.bounds.upper)

    def _restored(self, v: Array) -> Array | None:
        """A point nearby that meets the constraints, by the chord method."""
        misses, allowed = [np.inf] * 3, max(RESTORED, 2 * self._point.primal)
        for _ in range(PROJECTIONS):
            c = self._form.values(v)[1]
            misses.append(norm(c))
            allowed = max(allowed, ROUND_OFF * misses[-1])
            if not allowed < misses[-1] < misses[-4]:  # a miss may pass down a chain of states
                return v if misses[-1] <= allowed else None
            v = self._inside(v + self._projection(np.append(0 * v, -c))[: v.size])
        return None

    @cached_property
    def _projection(self) -> Callable[[Array], Array]:
        """Solves for the shortest step that keeps to the active bounds. It replaces the factors."""
        form, at = self._form, self._point
        form.kkt.load(0 * at.hessian, at.jacobian)
        form.kkt.factor(self._sigma + 1.0, LEAST_DUAL_SHIFT / form.terms)
        return form.kkt.estimate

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
