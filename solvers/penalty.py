"""The augmented Lagrangian method, with the bounds kept by the interior-point iteration.

    minimise    f(v) + estimate.r + weight |r|^2 / 2
    subject to  c(v) - r = 0  and the bounds on v

The residual variables r keep the matrices as sparse as the problem's own, and make the
constraints independent however degenerate c is (Ma, Judd, Orban and Saunders 2018). With the
estimate held at zero this is the plain quadratic penalty.
"""

from __future__ import annotations

import numpy as np

from solvers.forms.bounds import Bounds
from solvers.forms.iterate import Form, Point
from solvers.forms.standard import StandardForm
from solvers.globalisation.filter import Filter
from solvers.globalisation.line_search import LineSearch
from solvers.globalisation.merit import Merit
from solvers.ipm.barrier import FIRST_BARRIER, SUBPROBLEM_TOLERANCE, Barrier
from solvers.ipm.newton import Newton
from solvers.ipm.restoration import Restoration
from solvers.linalg.structure import Structure
from solvers.problem.arrays import Array, Derivatives, Pattern, norm
from solvers.problem.options import Options
from solvers.result import Status
from solvers.settings import Settings
from solvers.termination.monitor import Monitor
from solvers.termination.stopping import ACCEPTABLE_FACTOR, Stopping

# Weights are multiplied by the square of `terms`: the multipliers grow with it, and so does the
# number of residuals that add up along a trajectory.
FIRST_WEIGHT = 1e3
WARM_WEIGHT = 1e7
LARGEST_WEIGHT = 1e14
WEIGHT_GROWTH = 10.0
REQUIRED_REDUCTION = 0.1  # of the residual from one subproblem to the next, or the weight grows
LARGEST_ESTIMATE = 1e12  # the safeguard of Birgin and Martinez (2014)
INEXACTNESS = 1e-2  # a subproblem needs no more accuracy than this share of its residual
STRAYING = 10.0  # times the first residual: beyond this, the subproblem may be unbounded
SHORT_STEP = 0.01
# So many subproblems in a row that leave this share of the residual hint at infeasibility.
FUTILE_PATIENCE = 6
FUTILE_SHARE = 0.9


class PenaltyForm(Form):
    """The problem above, in the variables (v, r)."""

    def __init__(self, inner: Form, weight: float) -> None:
        self._inner, self._n, self.terms = inner, inner.structure.n, inner.terms
        n, m = inner.structure.n, inner.structure.m
        jacobian, hessian, rows = inner.structure.jacobian, inner.structure.hessian, np.arange(m)
        self.structure = Structure(
            n + m,
            m,
            Pattern(np.append(jacobian.rows, rows), np.append(jacobian.cols, n + rows)),
            Pattern(hessian.rows, hessian.cols),
        )
        self.options = Options(on_mesh=inner.options.on_mesh)
        self.kkt = inner.kkt.companion(self.structure)
        self.kkt.reset(self.terms, self.options.on_mesh)
        free, bounds = np.full(m, np.inf), inner.bounds
        self.bounds = Bounds(np.append(bounds.lower, -free), np.append(bounds.upper, free))
        self.estimate, self.weight = np.zeros(m), weight * self.terms**2

    def values(self, v: Array) -> tuple[float, Array]:
        (f, c), r = self._inner.values(v[: self._n]), v[self._n :]
        return f + float(r @ (self.estimate + self.weight / 2 * r)), c - r

    def derivatives(self, v: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        r = v[self._n :]
        gradient, jacobian, hessian = self._inner.derivatives(v[: self._n], weight, y)
        return Derivatives(
            np.append(gradient, self.estimate + self.weight * r),
            self.structure.jacobian.collect(np.append(jacobian, np.full(r.size, -1.0))),
            None if hessian is None else np.append(hessian, np.full(r.size, weight * self.weight)),
        )

    def stiffen(self) -> bool:
        """Raise the weight; False if it is as high as it goes."""
        room = self.weight < LARGEST_WEIGHT * self.terms**2
        self.weight *= WEIGHT_GROWTH if room else 1.0
        return room

    def lift(self, point: Point) -> Point | None:
        """A point of the problem itself as a feasible point of the subproblem."""
        return self.evaluate(np.append(point.v, point.c), point.y, point.z)

    def project(self, point: Point) -> Point | None:
        """A point of the subproblem as one of the problem itself."""
        return self._inner.evaluate(point.v[: self._n], point.y, point.z)


def augmented_lagrangian(
    form: StandardForm,
    settings: Settings,
    monitor: Monitor,
    point: Point,
    mu: float,
    restart: bool,
    largest_estimate: float = LARGEST_ESTIMATE,
) -> Status:
    """Iterate from `point` to a verdict. A `largest_estimate` of zero gives the plain penalty."""
    return AugmentedLagrangian(form, settings, monitor, largest_estimate).run(point, mu)


class AugmentedLagrangian:
    """One run of the method. A run from a small `mu` trusts its multipliers."""

    def __init__(
        self, form: StandardForm, settings: Settings, monitor: Monitor, largest_estimate: float
    ) -> None:
        self.form, self.settings, self.monitor = form, settings, monitor
        self.largest_estimate = largest_estimate

    def run(self, point: Point, mu: float) -> Status:
        monitor, tol, warm = self.monitor, self.settings.tol, mu < FIRST_BARRIER
        self._penalty = form = PenaltyForm(self.form, WARM_WEIGHT if warm else FIRST_WEIGHT)
        self._barrier = barrier = Barrier(mu, tol)
        restoration = Restoration(self.form, Merit(point.violation), self.settings, monitor)
        newton, stopping = Newton(form, self.settings), Stopping(self.form, tol, monitor)
        self._anchor, self._residual, self._futile = point, np.inf, 0
        limit, lifted = STRAYING * max(1.0, point.primal), None
        if warm:
            self._estimate(point)
        monitor.begin(point, barrier.mu)

        while (status := stopping.verdict(point)) is None:
            if lifted is None:  # the subproblem has changed, or its residuals have been reset
                search = LineSearch(form, Filter(point.violation))
                if (lifted := form.lift(point)) is None:
                    return stopping.give_up(point)
            step = newton.direction(lifted, barrier.mu)
            following = step and search.accept(lifted, step, newton.correct)
            if step and following and (projected := form.project(following)):
                newton.regularisation.observe(lifted, step, search.length)
                point, lifted = projected, following
                note = f"weight {form.weight:.0e} {search.note}"
                monitor.record(point, barrier.mu, newton.regularisation.shift, search.length, note)
                residual = norm(lifted.v[point.v.size :])
                if residual > limit and form.stiffen():
                    point, lifted = self._anchor, None
                elif self._advance(point, lifted, residual) or search.length < SHORT_STEP:
                    lifted = None
                if self._futile < FUTILE_PATIENCE:
                    continue
            elif stopping.acceptable(point):
                return Status.ACCEPTABLE
            elif lifted.primal > 0:  # from r = c the step is one of descent
                lifted = None
                continue
            point, status = restoration.recover(point, barrier.mu, search)
            if status is not None:
                return status
            self._estimate(point)
            self._anchor, self._residual, self._futile, lifted = point, np.inf, 0, None
        return status

    def _advance(self, point: Point, lifted: Point, residual: float) -> bool:
        """If the subproblem is solved, set up the next one."""
        barrier, tol = self._barrier, self.settings.tol
        enough = SUBPROBLEM_TOLERANCE * barrier.mu
        if lifted.error(barrier.mu) > max(enough, INEXACTNESS * min(residual, 1.0)):
            return False
        futile = residual > max(FUTILE_SHARE * self._residual, ACCEPTABLE_FACTOR * tol)
        self._futile = self._futile + 1 if futile else 0
        if residual > REQUIRED_REDUCTION * max(self._residual, tol):
            self._penalty.stiffen()
        # Until the residuals stop buying much of the objective, a lower mu would only cause jams.
        bought = abs(float(point.y @ point.c)) / self.form.terms
        if max(residual, bought) <= enough and not barrier.update(point):
            barrier.lower()
        self._estimate(point)
        self._anchor, self._residual = point, residual
        return True

    def _estimate(self, point: Point) -> None:
        self._penalty.estimate = np.clip(point.y, -self.largest_estimate, self.largest_estimate)
