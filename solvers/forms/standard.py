"""An NLP in the solvers' form: fixed variables removed, slacks added, everything scaled."""

from __future__ import annotations

from time import perf_counter
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from solvers.forms.bounds import Bounds
from solvers.forms.iterate import Form, Trial
from solvers.forms.scaling import gradient_scaling
from solvers.linalg.kkt import kkt_system
from solvers.linalg.structure import Structure
from solvers.linalg.system import KKTSystem
from solvers.problem.arrays import Array, Derivatives, Mask, Pattern
from solvers.problem.nlp import NLP, Scaling
from solvers.result import WarmStart

# Bounds are widened by this share of the tolerance, so that there always is an interior.
RELAXATION = 0.1
LARGEST_RELAXATION = 1e-9
# Variables get much less: the answer is moved back inside, which disturbs its residuals.
VARIABLE_SHARE = 1e-3
NARROW = 1e-14


class Factors(NamedTuple):
    """The sizes of v and of c, and what multiplies each entry of the two matrices."""

    sizes: Array
    rows: Array
    jacobian: Array
    hessian: Array


class Reduction:
    """What depends only on which variables are fixed and which constraints are equalities.

    The variables v are the free ones of x and then one slack for each inequality. A constraint
    without a finite bound is left out.
    """

    def __init__(self, nlp: NLP, free: Mask, bounded: Mask, ranged: Mask) -> None:
        self.free, self.rows = free.nonzero()[0], bounded.nonzero()[0]
        self.slacked = ranged[self.rows].nonzero()[0]
        column = np.where(free, free.cumsum() - 1, -1)
        row = np.where(bounded, bounded.cumsum() - 1, -1)
        n = self.free.size + self.slacked.size
        jacobian, hessian = nlp.jacobian_pattern, nlp.hessian_pattern
        self.structure = Structure(
            n,
            self.rows.size,
            Pattern(
                np.concatenate([row[jacobian.rows], self.slacked]),
                np.concatenate([column[jacobian.cols], np.arange(self.free.size, n)]),
            ),
            Pattern(column[hessian.rows], column[hessian.cols]),
        )
        self.slack_entries = self.structure.jacobian.find(slice(jacobian.rows.size, None))
        self.idle: list[KKTSystem] = []  # each is lent to one solve at a time
        self._scaled: tuple[Scaling, Factors] | None = None

    def factors(self, scaling: Scaling) -> Factors:
        """The scaling of v and c. The last one is kept, since a control loop repeats it."""
        if (scaled := self._scaled) is None or scaled[0] is not scaling:
            jacobian, hessian = self.structure.jacobian, self.structure.hessian
            rows = scaling.g[self.rows]
            sizes = np.concatenate([scaling.x[self.free], rows[self.slacked]])
            first, second = sizes[jacobian.cols], sizes[hessian.cols]
            first /= rows[jacobian.rows]
            second *= sizes[hessian.rows]
            self._scaled = scaled = scaling, Factors(sizes, rows, first, second)
        return scaled[1]


_reductions: WeakKeyDictionary[NLP, tuple[bytes, Reduction]] = WeakKeyDictionary()


def _reduction(nlp: NLP) -> Reduction:
    """Return the NLP's reduction, reusing the last one if the kinds of its bounds are unchanged."""
    free = nlp.lbx < nlp.ubx
    bounded = (nlp.lbg > -np.inf) | (nlp.ubg < np.inf)
    ranged = nlp.lbg < nlp.ubg
    key = free.tobytes() + bounded.tobytes() + ranged.tobytes()
    if (kept := _reductions.get(nlp)) is None or kept[0] != key:
        _reductions[nlp] = kept = key, Reduction(nlp, free, bounded, ranged)
    return kept[1]


class StandardForm(Form):
    """Translates between an NLP and the solvers, in both directions.

    It has a `kkt` only within a `with` block.

    Attributes
    ----------
    objective_size, row_sizes, sizes
        One unit of f, c and v in the units of the NLP.
    objective_unit
        The size of f below which its errors count absolutely: the NLP's own scale, or else its 1.
    seconds
        Time spent in the NLP's functions and derivatives.
    """

    def __init__(self, nlp: NLP, tol: float) -> None:
        self.nlp = nlp
        self.seconds = 0.0
        self.reduction = reduction = _reduction(nlp)
        self.structure, self.options = reduction.structure, nlp.options
        self._x = np.minimum(np.maximum(nlp.x0, nlp.lbx), nlp.ubx)
        self._scale(nlp.scaling or gradient_scaling(nlp, self._x))
        inequalities = reduction.rows[reduction.slacked]
        lower = np.concatenate([nlp.lbx[reduction.free], nlp.lbg[inequalities]]) / self.sizes
        upper = np.concatenate([nlp.ubx[reduction.free], nlp.ubg[inequalities]]) / self.sizes
        margin = np.full(lower.size, min(RELAXATION * tol, LARGEST_RELAXATION))
        margin[: reduction.free.size] *= VARIABLE_SHARE
        if nlp.strict is not None:
            self.strict = np.append(nlp.strict[reduction.free], np.zeros(inequalities.size, bool))
            margin *= ~self.strict
        if not self.options.scaled_tolerances:  # keep it small in the model's own units too
            margin[reduction.free.size :] /= np.maximum(1.0, self.row_sizes[reduction.slacked] / 10)
        # A range only a few floating-point numbers wide needs room inside too.
        narrow = upper - lower < NARROW * np.abs(lower)
        margin[narrow] += NARROW * np.abs(lower[narrow])
        self.bounds = Bounds(lower - margin, upper + margin, self.weights)
        self.widening = margin[self.bounds.index]
        self._targets = nlp.lbg[reduction.rows]
        self._targets[reduction.slacked] = 0.0

    def __enter__(self) -> StandardForm:
        try:
            self.kkt = self.reduction.idle.pop()
        except IndexError:
            stages, free = self.nlp.stages, self.reduction.free
            self.kkt = kkt_system(self.structure, None if stages is None else stages[free])
        self.kkt.reset(self.terms, self.options.on_mesh, self.weights)
        return self

    def __exit__(self, *details: object) -> None:
        self.kkt.reset()
        self.reduction.idle.append(self.kkt)
        del self.kkt

    def _scale(self, scaling: Scaling) -> None:
        self.terms = scaling.terms
        self.objective_size = scaling.f / scaling.terms
        self.objective_unit = 1.0 if self.options.scaled_tolerances else 1 / self.objective_size
        factors, reduction = self.reduction.factors(scaling), self.reduction
        if scaling.weights:
            x, g = scaling.weights
            self.weights = np.append(x[reduction.free], g[reduction.rows[reduction.slacked]])
        self.sizes, self.row_sizes, self._jacobian_factors, self._hessian_factors = factors
        self._x_sizes = self.sizes[: self.reduction.free.size]

    def values(self, v: Array) -> tuple[float, Array]:
        start = perf_counter()
        reduction = self.reduction
        f, g = self.nlp.values(self.x(v))
        c = (g[reduction.rows] - self._targets) / self.row_sizes
        if reduction.slacked.size:
            c[reduction.slacked] -= v[reduction.free.size :]
        self.seconds += perf_counter() - start
        return f / self.objective_size, c

    def derivatives(self, v: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        start = perf_counter()
        reduction, structure = self.reduction, self.structure
        multipliers = None if y is None else self._spread(y / self.row_sizes)
        raw = self.nlp.derivatives(self.x(v), weight / self.objective_size, multipliers)
        gradient = np.zeros(v.size)
        gradient[: reduction.free.size] = raw.gradient[reduction.free] * self._x_sizes
        gradient /= self.objective_size
        jacobian = structure.jacobian.collect(raw.jacobian)
        jacobian *= self._jacobian_factors
        jacobian[reduction.slack_entries] = -1.0
        hessian = None
        if raw.hessian is not None:
            hessian = structure.hessian.collect(raw.hessian)
            hessian *= self._hessian_factors
        self.seconds += perf_counter() - start
        return Derivatives(gradient, jacobian, hessian)

    def guess(self) -> Array:
        """The NLP's starting point, within its bounds, with the slacks at zero."""
        v = np.zeros(self.structure.n)
        v[: self._x_sizes.size] = self._x[self.reduction.free] / self._x_sizes
        return v

    def with_slacks(self, v: Array) -> Array:
        """Set the slacks to the values of their constraints, whatever their bounds."""
        reduction = self.reduction
        if reduction.slacked.size:
            v = v.copy()
            v[reduction.free.size :] += np.nan_to_num(self.values(v)[1][reduction.slacked])
        return v

    def overshoot(self, v: Array) -> Array:
        """How far each variable of the NLP is beyond its true bounds. Slacks get a zero."""
        x = self.x(v)
        x -= np.minimum(np.maximum(x, self.nlp.lbx), self.nlp.ubx)
        beyond = np.zeros(v.size)
        beyond[: self._x_sizes.size] = x[self.reduction.free] / self._x_sizes
        return beyond

    def loosen(self, trial: Trial) -> Trial:
        """Move each slack to the value of its constraint, where that takes it further inside."""
        rows, first = self.reduction.slacked, self.reduction.free.size
        if not rows.size:
            return trial
        slack, excess = trial.v[first:], trial.c[rows]
        lower, upper = self.bounds.lower[first:], self.bounds.upper[first:]
        inwards = (upper - slack) - (slack - lower)  # to the point as far from the other bound
        excess = np.minimum(np.maximum(excess, np.minimum(inwards, 0.0)), np.maximum(inwards, 0.0))
        v, c = np.append(trial.v[:first], slack + excess), trial.c.copy()
        c[rows] -= excess
        return Trial(v, trial.f, c, self.bounds.clearances(v), float(np.abs(c).sum()))

    def scaled_multipliers(self, warm: WarmStart) -> tuple[Array, Array]:
        """Turn the multipliers of a result into y and z."""
        reduction, bounds = self.reduction, self.bounds
        y = warm.multipliers[reduction.rows]
        signed = np.concatenate([warm.bound_multipliers[reduction.free], y[reduction.slacked]])
        signed *= self.sizes / self.objective_size
        z = np.maximum(-bounds.along(signed), 0.0)
        return y * self.row_sizes / self.objective_size, z

    def x(self, v: Array) -> Array:
        """The NLP's variables at `v`."""
        x = self._x.copy()
        x[self.reduction.free] = v[: self._x_sizes.size] * self._x_sizes
        return x

    def unscaled(self, v: Array, y: Array, z: Array) -> tuple[Array, Array, Array]:
        """Return x, within its true bounds, and the two kinds of multiplier of a result."""
        nlp, free = self.nlp, self.reduction.free
        x = self.x(v)
        multipliers = self._spread(y * self.objective_size / self.row_sizes)
        bound_multipliers = np.zeros(x.size)
        if free.size < x.size:  # a fixed variable's multiplier takes up the rest of the gradient
            gradient, jacobian, _ = nlp.derivatives(x)
            rows, cols = nlp.jacobian_pattern
            bound_multipliers -= gradient + np.bincount(cols, jacobian * multipliers[rows], x.size)
        scaled = -self.bounds.gradient(z)[: free.size]
        bound_multipliers[free] = scaled * self.objective_size / self._x_sizes
        return np.minimum(np.maximum(x, nlp.lbx), nlp.ubx), multipliers, bound_multipliers

    def _spread(self, values: Array) -> Array:
        """Give the constraints that were left out a zero."""
        if values.size == self.nlp.lbg.size:
            return values
        spread = np.zeros(self.nlp.lbg.size)
        spread[self.reduction.rows] = values
        return spread
