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
# On a mesh, a mu that falls too soon jams the steps. So once it is small, probing waits for a run
# of steps that are convex and uncut.
EARLY_BARRIER, CALM_STEPS = 1e-2, 3
# Until mu is LATE, a probe there lowers it by at most a STRIDE. If it is SMALL and the steps jam
# all the same, as when a trajectory peels off a bound one node at a time, it goes a STRIDE back.
STRIDE, SMALL_BARRIER, LATE_BARRIER = 10.0, 1e-3, 1e-6
SHORT_STEP, JAMMED_STEPS, MOST_RETREATS = 0.5, 4, 3
TINY_STEP = 1e-2  # off a mesh, only such steps are a jam. Then mu goes two strides back, for good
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
    probing
        Whether to try Mehrotra's rule.
    wary
        Whether to guard against the jams of a mesh.
    """

    def __init__(
        self, mu: float, tol: float, unit: float = 1.0, probing: bool = False, wary: bool = False
    ) -> None:
        self._tol, self._unit, self._probing, self._wary = tol, unit, probing, wary
        self._calm, self._short, self._retreats = CALM_STEPS, 0, 0
        self.floor = lowest_barrier(tol)
        self.mu = max(mu, self.floor)

    def probes(self, calm: bool) -> bool:
        """Whether to take a predictor step, given that this iteration is `calm` or not."""
        self._calm = self._calm + 1 if calm else 0
        needed = CALM_STEPS if self._wary and self.mu <= EARLY_BARRIER else 1
        return self._probing and self.mu > self.floor and self._calm >= needed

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
            self.mu / STRIDE if self._wary and self.mu > LATE_BARRIER else 0.0,
        )
        if mu < WORTHWHILE * self.mu:
            self.mu = mu

    def taken(self, length: float) -> None:
        """Learn the length of the last step."""
        short, stride = (SHORT_STEP, STRIDE) if self._wary else (TINY_STEP, STRIDE**2)
        self._short = self._short + 1 if length < short else max(0, self._short - 1)
        jammed = self._short >= JAMMED_STEPS and self.mu < SMALL_BARRIER
        if jammed and self._retreats < MOST_RETREATS:
            self.mu, self._short, self._retreats = stride * self.mu, 0, self._retreats + 1
            self._probing &= self._wary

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
