"""The form in which the solvers see a problem, and the records of their iterates.

    minimise f(v)  subject to  c(v) = 0,  lower <= v <= upper

Its Lagrangian is f + y.c - z.gap, with z >= 0.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from solvers.forms.bounds import Bounds
from solvers.linalg.inertia import InertiaCorrection
from solvers.linalg.structure import Structure
from solvers.linalg.system import KKTSystem
from solvers.problem.arrays import Array, Derivatives, Mask, norm
from solvers.problem.options import Options

LARGE_MULTIPLIER = 100.0  # s_max of Waechter and Biegler (2006)


@dataclass(slots=True)
class Trial:
    """The function values at `v`. `violation` is the l1 norm of c."""

    v: Array
    f: float
    c: Array
    gap: Array
    violation: float


@dataclass(slots=True)
class Point(Trial):
    """A primal-dual iterate with its derivatives and its KKT residuals.

    Attributes
    ----------
    lagrangian
        grad f + J' y, which lacks the term of the bounds.
    primal, dual
        The largest residuals of feasibility and of stationarity, the second relative to the
        multipliers where these are large.
    weights
        Those of the bounds.
    """

    y: Array
    z: Array
    gradient: Array
    jacobian: Array
    hessian: Array
    lagrangian: Array
    primal: float
    dual: float
    weights: Array

    def error(self, mu: float = 0.0) -> float:
        """The KKT error of the barrier problem; of the problem itself for mu = 0."""
        return max(self.primal, self.dual, self.complementarity(mu))

    def complementarity(self, mu: float = 0.0, gap: Array | None = None) -> float:
        """The largest |gap * z - mu|, relative to z where that is large."""
        if not self.z.size:
            return 0.0
        size = float(self.z.sum()) / (self.z.size * LARGE_MULTIPLIER)
        products = (self.gap if gap is None else gap) * self.z / self.weights
        return norm(products - mu) / max(1.0, size)


@dataclass(slots=True)
class Step:
    """A search direction for the barrier parameter `mu`, which is zero without a barrier.

    Attributes
    ----------
    limit
        The longest share of `dv` and `dy` that may be taken.
    slope
        The derivative of the barrier objective along `dv`.
    """

    dv: Array
    dy: Array
    dz: Array
    mu: float
    limit: float
    slope: float


class Form(ABC):
    """A problem in the solvers' form. Matrices are values in the order of `structure`."""

    structure: Structure
    kkt: KKTSystem
    bounds: Bounds
    terms: float = 1.0  # see `Scaling`
    weights: Array | float = 1.0  # of v; see `Scaling`
    strict: Mask | bool = False  # of v; see `NLP`
    options: Options = Options()

    @abstractmethod
    def values(self, v: Array) -> tuple[float, Array]:
        """Return f(v) and c(v)."""

    @abstractmethod
    def derivatives(self, v: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        """As `NLP.derivatives`, but the arrays are the caller's to keep."""

    def inertia_correction(self) -> InertiaCorrection:
        return InertiaCorrection(self.kkt, self.terms, self.options.on_mesh, self.weights)

    def trial(self, v: Array) -> Trial | None:
        """Evaluate the functions; None if any is not finite."""
        f, c = self.values(v)
        violation = float(np.abs(c).sum())
        if not math.isfinite(f + violation):
            return None
        return Trial(v, f, c, self.bounds.clearances(v), violation)

    def loosen(self, trial: Trial) -> Trial:
        """Lower the violation and the barrier together, if that needs no evaluation."""
        return trial

    def evaluate(self, v: Array, y: Array, z: Array) -> Point | None:
        """Evaluate the functions and their derivatives; None if any is not finite."""
        trial = self.trial(v)
        return None if trial is None else self.point(trial, y, z)

    def point(self, trial: Trial, y: Array, z: Array) -> Point | None:
        """Add multipliers and derivatives to a trial; None if any derivative is not finite."""
        gradient, jacobian, hessian = self.derivatives(trial.v, 1.0, y)
        assert hessian is not None
        lagrangian = gradient + self.structure.jacobian.transposed_times(jacobian, y)
        dual = norm(lagrangian - self.bounds.gradient(z))
        if not math.isfinite(dual + hessian.sum()):
            return None
        mean = float(np.abs(y).sum() + z.sum()) / max(1, y.size + z.size)
        dual /= max(1.0, mean / LARGE_MULTIPLIER)
        return Point(
            trial.v, trial.f, trial.c, trial.gap, trial.violation,
            y, z, gradient, jacobian, hessian, lagrangian, norm(trial.c), dual, self.bounds.weights,
        )  # fmt: skip
