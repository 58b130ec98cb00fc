"""The choice of the barrier parameter: a monotone rule, with Mehrotra's while steps are full."""

from __future__ import annotations

from solvers.forms.iterate import Point

# The monotone rule of Waechter and Biegler (2006).
FIRST_BARRIER = 0.1
SUBPROBLEM_TOLERANCE = 10.0  # kappa_epsilon
LINEAR_DECREASE = 0.2  # kappa_mu
SUPERLINEAR_DECREASE = 1.5  # theta_mu
# Probing (Mehrotra 1992).
CENTRING_POWER = 3
RESIDUAL_SHARE = 1e-4  # mu stays above this share of the other residuals
WORTHWHILE = 0.5  # a smaller gain is not worth emptying the filter for
# A mu that falls too soon jams the steps. So once it is small, probing waits for a run of full and
# convex steps, and until it is LATE a probe lowers it by at most a STRIDE. After a jam all the
# same, a SMALL one goes a STRIDE back.
FULL_STEPS, STRIDE, MOST_RETREATS = 3, 10.0, 3
SMALL_BARRIER, LATE_BARRIER = 1e-3, 1e-6
# The floor sinks once f is this much smaller than its scale, which came from the starting point.
OVERSCALED = 100.0


def lowest_barrier(tol: float) -> float:
    """The mu whose subproblem is close enough to the problem itself."""
    return tol / (SUBPROBLEM_TOLERANCE + 1)


class Barrier:
    """Lowers mu each time its barrier problem is solved well enough, or a probe allows it.

    Parameters
    ----------
    unit
        The size of f below which its errors count absolutely.
    """

    def __init__(self, mu: float, tol: float, unit: float = 1.0) -> None:
        self._tol, self._unit, self._full, self._retreats = tol, unit, FULL_STEPS, 0
        self.floor = lowest_barrier(tol)
        self.mu = max(mu, self.floor)

    @property
    def may_retreat(self) -> bool:
        return self.mu < SMALL_BARRIER and self._retreats < MOST_RETREATS

    def retreat(self) -> None:
        self.mu, self._retreats = STRIDE * self.mu, self._retreats + 1

    def probes(self, full_convex_step: bool) -> bool:
        """Whether to take a predictor step, given how the last step and this matrix were."""
        self._full = self._full + 1 if full_convex_step else 0
        needed = FULL_STEPS if self.mu <= STRIDE * SMALL_BARRIER else 1
        return self.mu > self.floor and self._full >= needed

    def advance(self, point: Point) -> None:
        """Lower mu if its subproblem is solved."""
        share = min(1.0, OVERSCALED * max(self._unit, abs(point.f)))
        self.floor = share * lowest_barrier(self._tol)
        self.update(point)

    def centre(self, point: Point, reached: float) -> None:
        """Mehrotra's rule, if a step for mu = 0 would bring the mean of gap * z to `reached`."""
        mean = float(point.gap @ point.z / point.weights.sum())
        mu = max(
            self.floor,
            mean * (reached / mean) ** CENTRING_POWER if reached < mean else mean,
            RESIDUAL_SHARE * max(point.primal, point.dual),
            self.mu / STRIDE if self.mu > LATE_BARRIER else 0.0,
        )
        if mu < WORTHWHILE * self.mu:
            self.mu = mu

    def update(self, point: Point) -> bool:
        """Apply the monotone rule, and say whether mu has changed."""
        mu = self.mu
        while self._solved(point) and self.lower():
            pass
        return self.mu < mu

    def lower(self) -> bool:
        """Move on to the next barrier problem, if there is one."""
        mu = self.mu
        self.mu = min(mu, max(self.floor, min(LINEAR_DECREASE * mu, mu**SUPERLINEAR_DECREASE)))
        return self.mu < mu

    def _solved(self, point: Point) -> bool:
        limit = max(self._tol, SUBPROBLEM_TOLERANCE * self.mu)
        return max(point.primal, point.dual) <= limit and point.complementarity(self.mu) <= limit
