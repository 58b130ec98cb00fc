"""The choice of the barrier parameter."""

from __future__ import annotations

from solvers.form import Point, Step
from solvers.ipm.newton import Newton

# The monotone rule of Waechter and Biegler (2006).
FIRST_BARRIER = 0.1
SUBPROBLEM_TOLERANCE = 10.0  # kappa_epsilon
LINEAR_DECREASE = 0.2  # kappa_mu
SUPERLINEAR_DECREASE = 1.5  # theta_mu


class Barrier:
    """Lowers mu each time its barrier problem is solved well enough."""

    def __init__(self, mu: float, tol: float) -> None:
        self.floor = tol / (SUBPROBLEM_TOLERANCE + 1)
        self.mu = max(mu, self.floor)

    def step(self, point: Point, newton: Newton) -> Step | None:
        """Choose mu, and return the Newton step for it."""
        self.update(point)
        return newton.direction(point, self.mu)

    def update(self, point: Point) -> bool:
        """Apply the monotone rule, and say whether mu has changed."""
        mu = self.mu
        while point.error(self.mu) <= SUBPROBLEM_TOLERANCE * self.mu and self.lower():
            pass
        return self.mu < mu

    def lower(self) -> bool:
        """Move on to the next barrier problem, if there is one."""
        mu = self.mu
        self.mu = max(self.floor, min(LINEAR_DECREASE * mu, mu**SUPERLINEAR_DECREASE))
        return self.mu < mu
