"""Mehrotra's (1992) predictor-corrector iteration, with Gondzio's (1996) centrality correctors.

    minimise g.d + d.H d / 2 + price |c + J d|_1  subject to  lower <= d <= upper

An infinite price makes c + J d = 0 a constraint. A finite one is the bound |y| <= price on the
multipliers, and the multipliers of that bound are the elastic variables. So w = (d, y) has one
list of bounds, with slacks s and multipliers z, and Sigma = z / s goes on both diagonals:

    [ H + Sigma_d   J'       ] [ dd ]
    [ J             -Sigma_y ] [ dy ]  =  rhs

The slacks equal the gaps only in the limit, so the start need not be inside the bounds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers.forms.bounds import Bounds, fraction_to_boundary
from solvers.forms.iterate import Point
from solvers.linalg.inertia import InertiaCorrection
from solvers.linalg.structure import Structure
from solvers.problem.arrays import Array, norm

FRACTIONS = (0.99, 1 - 1e-6)  # of the way to the boundary: far from the solution, and near it
TRUSTED_PREDICTOR = 0.1  # a shorter predictor step says little about the second-order term
# Gondzio's correctors aim at a longer step, and pull its outlying products towards the mean.
MAX_CORRECTORS = 2
LONG_ENOUGH = 0.7
ASPIRATION = 0.3
REQUIRED_GAIN = 0.1  # of the aspiration
CENTRAL_RANGE = (0.1, 10.0)


@dataclass(slots=True)
class Direction:
    """A change of w and of the stacked pairs (s, z), and the step that reaches the boundary."""

    dw: Array
    pairs: Array
    reach: float


class Mehrotra:
    """The iterate of one QP, whose g, H, c and J are those of `point`. The caller stops it.

    Attributes
    ----------
    shift
        What has been added to the diagonal of H to make the QP convex along the way.
    length
        The last step length.
    """

    def __init__(
        self,
        point: Point,
        structure: Structure,
        bounds: Bounds,
        correction: InertiaCorrection,
        floor: float,
        shift: float = 0.0,
    ) -> None:
        self.bounds, self.shift, self.length = bounds, shift, 0.0
        self._point, self._correction, self._floor = point, correction, floor
        self._kkt, self._structure, self._n = correction.kkt, structure, point.v.size
        self._constant = np.concatenate([point.gradient, point.c])
        self._flip = np.repeat([1.0, -1.0], [self._n, point.c.size])
        self._total = float(bounds.weights.sum())
        self._kkt.load(point.hessian, point.jacobian)

    def place(self, w: Array, s: Array, z: Array) -> None:
        """Set the iterate. The slacks and their multipliers must be positive."""
        self.w, self._pairs = w, np.concatenate([s, z])
        self._measure()

    @property
    def violation(self) -> float:
        """The l1 norm of c + J d."""
        return float(np.abs(self.forces[self._n :]).sum())

    @property
    def _shifts(self) -> Array | float:
        return self.shift * self._correction.weights

    def error(self) -> float:
        """The largest residual of the linear optimality conditions."""
        return max(norm(self.residual), norm(self._drift / (1 + self.s)))

    def step(self, convexify: bool = False) -> bool:
        """Take one step; False if there is none.

        With `convexify`, a shift that the inertia calls for stays in the QP, as a proximal term
        about the present iterate.
        """
        if (affine := self._predict()) is None:
            return False
        if convexify and (extra := self._correction.shift):
            self.shift += extra
            self._constant[: self._n] -= extra * self._correction.weights * self.w[: self._n]
        direction, fraction = affine, 1.0
        if self.s.size:
            mean = float(self._products(affine, min(affine.reach, 1.0)).sum()) / self._total
            centring = min(1.0, mean / self.mu)
            target = max(centring**3 * self.mu, self._floor)
            direction = self._correct(affine, target * self.bounds.weights)
            fraction = min(max(1 - centring, FRACTIONS[0]), FRACTIONS[1])
        self.length = min(1.0, fraction * direction.reach)
        if not np.isfinite(direction.dw.sum() + direction.pairs.sum()):
            return False
        self.w = self.w + self.length * direction.dw
        self._pairs = self._pairs + self.length * direction.pairs
        self._measure()
        return True

    def start(self) -> bool:
        """Take the whole predictor step, and make the pairs positive again."""
        if (affine := self._predict()) is None:
            return False
        s, z = np.split(self._pairs + affine.pairs, 2)
        least_s, least_z = (max(1.0, -1.5 * part.min(initial=0.0)) for part in (s, z))
        s = np.maximum(s, least_s)
        self.place(self.w + affine.dw, s, np.maximum(z, least_s * least_z / s))
        return True

    def _measure(self) -> None:
        structure, point, count = self._structure, self._point, self.bounds.size
        self.d, self.y = d, y = self.w[: self._n], self.w[self._n :]
        self.s, self.z = self._pairs[:count], self._pairs[count:]
        self.mu = float(self.s @ self.z) / (self._total or 1.0)
        self.curved = structure.hessian_times(point.hessian, d) + self._shifts * d
        top = self.curved + structure.jacobian.transposed_times(point.jacobian, y)
        bottom = structure.jacobian.times(point.jacobian, d)
        self.forces = self._constant + np.concatenate([top, bottom])
        self.residual = self.forces - self._flip * self.bounds.gradient(self.z)
        self._drift = self.bounds.gaps(self.w) - self.s

    def _predict(self) -> Direction | None:
        """Factor, and return the step that aims at zero complementarity."""
        self._sigma = self.z / self.s
        diagonal = self.bounds.total(self._sigma)
        primal, dual = diagonal[: self._n] + self._shifts, diagonal[self._n :]
        mu = min(max(self.mu, self._floor), 1.0)
        dw = self._correction.solve(primal, self._rhs(0.0), mu, least_dual=dual)
        return None if dw is None else self._direction(dw, 0.0)

    def _correct(self, affine: Direction, mu: Array) -> Direction:
        count = self.s.size
        weight = 1.0 if affine.reach > TRUSTED_PREDICTOR else affine.reach
        target = mu - weight * affine.pairs[:count] * affine.pairs[count:]
        best = self._aim(target)
        low, high = CENTRAL_RANGE[0] * mu, CENTRAL_RANGE[1] * mu
        for _ in range(MAX_CORRECTORS):
            if best.reach >= LONG_ENOUGH:
                break
            products = self._products(best, best.reach + ASPIRATION)
            target = target + np.maximum(np.clip(products, low, high) - products, -high)
            centred = self._aim(target)
            if not centred.reach >= best.reach + REQUIRED_GAIN * ASPIRATION:
                return centred if centred.reach > best.reach else best
            best = centred
        return best

    def _aim(self, target: Array) -> Direction:
        """The Newton step towards s z = target."""
        return self._direction(self._kkt.estimate(self._rhs(target)), target)

    def _rhs(self, target: Array | float) -> Array:
        pull = self.bounds.gradient(target / self.s - self._sigma * self._drift)
        return self._flip * pull - self.forces

    def _direction(self, dw: Array, target: Array | float) -> Direction:
        ds = self.bounds.along(dw) + self._drift
        pairs = np.concatenate([ds, target / self.s - self.z - self._sigma * ds])
        # Twice the direction is tried, to tell a boundary just beyond the whole step from none.
        return Direction(dw, pairs, 2 * fraction_to_boundary(self._pairs, 2 * pairs, 1.0))

    def _products(self, direction: Direction, length: float) -> Array:
        pairs = self._pairs + length * direction.pairs
        return pairs[: self.s.size] * pairs[self.s.size :]
