"""The backtracking line search with second-order corrections, for every solver."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from solvers.forms.iterate import Form, Point, Step, Trial
from solvers.problem.arrays import Array, norm

# Constants of Waechter and Biegler (2006).
ARMIJO = 1e-8  # eta_phi
MAX_CORRECTIONS = 4  # p_max
CORRECTION_GAIN = 0.99  # kappa_soc
DAMPING = 1e-5  # kappa_d: a pull towards lone bounds, from which the barrier would push for ever
MULTIPLIER_SPREAD = 1e10  # kappa_Sigma
PROGRESS = 0.9  # of the KKT error, in soft restoration
ROUNDING = 10 * float(np.finfo(float).eps)


def at_most(value: float, limit: float) -> bool:
    """Compare, forgiving round-off."""
    return value - limit <= ROUNDING * abs(limit)


def barrier_objective(form: Form, trial: Trial, mu: float) -> float:
    """f - mu sum(log gap), with lone bounds damped."""
    if not mu or not trial.gap.size:
        return trial.f
    pull = DAMPING * float(trial.gap @ form.bounds.one_sided)
    return trial.f + mu * (pull - float(np.log(trial.gap) @ form.bounds.weights))


class AcceptanceTest(Protocol):
    """Decides whether a trial point is progress, from its violation and its barrier objective."""

    def begin(self, point: Point, objective: float, step: Step) -> float:
        """Start a search from `point`, and return the shortest step length worth trying."""

    def accepts(self, violation: float, objective: float, length: float) -> bool:
        """Whether the trial at this step length is good enough."""

    def shorten(self, violation: float, objective: float, length: float) -> float:
        """The length to try after this trial was refused."""

    def accepted(self, objective: float, length: float) -> None:
        """Note that the search has ended at this trial."""

    def block(self) -> None:
        """Note that the search has failed, and restoration begins."""

    def admits(self, violation: float, objective: float) -> bool:
        """Whether restoration may end at such a point."""


class LineSearch:
    """Finds the next iterate along a step.

    Attributes
    ----------
    length, note
        The last step length taken, and a word for the log.
    undefined
        The last trial point of the last search, if the model was NaN or infinite there.
    """

    def __init__(self, form: Form, acceptance: AcceptanceTest) -> None:
        self.form, self.acceptance = form, acceptance
        self.length, self.note = 0.0, ""
        self.undefined: Array | None = None

    def accept(
        self, point: Point, step: Step, correct: Callable[[Array], Step | None]
    ) -> Point | None:
        """Return the next iterate, or None if no step length will do.

        `correct(c)` computes the step again with `c` in place of the constraint values.
        """
        form, acceptance = self.form, self.acceptance
        shortest = acceptance.begin(point, barrier_objective(form, point, step.mu), step)
        negligible = ROUNDING / max(norm(step.dv / (1 + np.abs(point.v))), 1e-300)
        tiny = negligible >= 1 and point.primal < 1e-4  # only round-off is left to judge by
        length, self.note = step.limit, ""
        while True:
            v = point.v + length * step.dv
            raw = form.trial(v)
            trial, objective = self._loosened(raw, step.mu)
            self.undefined = v
            shorter = length / 2
            if raw and trial:
                if tiny or acceptance.accepts(trial.violation, objective, length):
                    if following := self._advance(point, step, trial, length):
                        acceptance.accepted(objective, length)
                        self.undefined = None
                        return following
                else:
                    self.undefined = None
                    first = length == step.limit and raw.violation >= point.violation > 0
                    if first and (following := self._corrected(point, step, raw, correct)):
                        return following
                    shorter = acceptance.shorten(trial.violation, objective, length)
            length = shorter
            if not length > max(shortest, negligible):
                return None

    def next(
        self, point: Point, step: Step, correct: Callable[[Array], Step | None]
    ) -> Point | None:
        return self.accept(point, step, correct) or self.by_residuals(point, step)

    def by_residuals(self, point: Point, step: Step) -> Point | None:
        """Soft restoration: the KKT error can still judge where round-off drowns the objective."""
        self.note = "by residuals"
        trial, _ = self._loosened(self.form.trial(point.v + step.limit * step.dv), step.mu)
        following = self._advance(point, step, trial, step.limit) if trial else None
        better = following and following.error(step.mu) <= PROGRESS * point.error(step.mu)
        return following if better else None

    def _loosened(self, trial: Trial | None, mu: float) -> tuple[Trial | None, float]:
        if trial is None:
            return None, np.nan
        trial = self.form.loosen(trial)
        objective = barrier_objective(self.form, trial, mu)
        return (trial if objective < np.inf else None), objective

    def _corrected(
        self, point: Point, step: Step, trial: Trial, correct: Callable[[Array], Step | None]
    ) -> Point | None:
        """Bend the step along the curved constraints, against the Maratos effect.

        The `trial` has its slacks as the step left them. Loosened, they would hide the curvature of
        a constraint that the step leaves behind, though the objective pays for it.
        """
        c, length = point.c, step.limit
        for _ in range(MAX_CORRECTIONS):
            c = length * c + trial.c
            if (bent := correct(c)) is None:
                return None
            length = bent.limit
            raw = self.form.trial(point.v + length * bent.dv)
            closer, objective = self._loosened(raw, step.mu)
            if raw is None or closer is None:
                return None
            if self.acceptance.accepts(closer.violation, objective, step.limit):
                if following := self._advance(point, bent, closer, length):
                    self.acceptance.accepted(objective, step.limit)
                    self.note = "corrected"
                return following
            if raw.violation > CORRECTION_GAIN * trial.violation:
                return None
            trial = raw
        return None

    def _advance(self, point: Point, step: Step, trial: Trial, length: float) -> Point | None:
        self.length = length
        if step.mu:
            # The multipliers go the whole way even if v cannot: they supply the curvature that
            # the next step needs in order to do better.
            y = point.y + step.limit * step.dy
            central = step.mu * point.weights / trial.gap
            z = np.maximum(point.z + step.dz, central / MULTIPLIER_SPREAD)
            np.minimum(z, central * MULTIPLIER_SPREAD, out=z)
        else:
            y, z = point.y + length * step.dy, point.z + length * step.dz
        return self.form.point(trial, y, z)
