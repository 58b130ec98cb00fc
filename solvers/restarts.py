"""What surrounds every solver's iteration: its start, a restart, and the escape from saddles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.forms.iterate import Point
from solvers.forms.standard import StandardForm
from solvers.forms.start import cold_start, push_inside, warm_start
from solvers.ipm.barrier import FIRST_BARRIER, lowest_barrier
from solvers.ipm.saddle import escape, flat_variables
from solvers.result import Status, WarmStart
from solvers.settings import Settings
from solvers.termination.monitor import Monitor

DEAD_ENDS = (Status.INFEASIBLE, Status.STALLED, Status.EVALUATION_ERROR)
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
STOPPED = (Status.TIME_LIMIT, Status.INTERRUPTED)
# A further run may take so many iterations, or this multiple of those so far if that is more.
FURTHER_ITERATIONS = 200
FURTHER_SHARE = 2
MAX_ESCAPES = 5
PERTURBATION = 0.1  # relative
CLEARLY_LOWER = 1e-6  # relative
ESCAPE_BARRIER = 1e-4

# Runs from a point and a barrier parameter to a verdict. The flag marks a restart.
Iteration = Callable[[StandardForm, Settings, Monitor, Point, float, bool], Status]
Start = Callable[[StandardForm, Settings, WarmStart | None], tuple[Point | None, float]]
Further = Callable[[Point, float, bool], Status]


def interior_start(
    form: StandardForm, settings: Settings, warm: WarmStart | None
) -> tuple[Point | None, float]:
    """The first iterate and barrier parameter."""
    mu = warm.barrier / form.objective_size if warm else FIRST_BARRIER
    mu = max(mu, lowest_barrier(settings.tol))
    return (warm and warm_start(form, warm, mu)) or cold_start(form), mu


@dataclass(frozen=True)
class WithRestarts:
    """A whole solver, made of runs of one iteration that share the monitor and its limits."""

    iteration: Iteration
    start: Start = interior_start

    def __call__(
        self, form: StandardForm, settings: Settings, monitor: Monitor, warm: WarmStart | None
    ) -> Status:
        """Solve, leaving the last iterate with the monitor."""

        def further(point: Point, mu: float, restart: bool) -> Status:
            monitor.allow(max(FURTHER_ITERATIONS, FURTHER_SHARE * monitor.iterations))
            return self.iteration(form, settings, monitor, point, mu, restart)

        point, mu = self.start(form, settings, warm)
        if point is None:
            return Status.EVALUATION_ERROR
        status = self.iteration(form, settings, monitor, point, mu, False)
        devices = settings.devices
        if status in DEAD_ENDS and devices.restart:
            status = _restart(form, monitor, further, status)
        if status.success and warm is None and devices.flat_start:
            status = _leave_flat_start(form, monitor, further, point, status)
        if status.success and devices.saddle_escape:
            status = _leave_saddles(form, monitor, further, status)
        return Status.STALLED if status is Status.INFEASIBLE and monitor.feasible else status


def _restart(form: StandardForm, monitor: Monitor, further: Further, first: Status) -> Status:
    """After a dead end, restart from a perturbed guess, with the iteration's cautious rules.

    The perturbation breaks any symmetry that made a saddle of the violation look like its minimum.
    """
    ending = monitor.point, monitor.mu, monitor.undefined
    status = first
    if point := cold_start(form, nudged=True):
        status = further(point, FIRST_BARRIER, True)
    if status in (first, Status.STALLED, Status.EVALUATION_ERROR, *LIMITS):
        status = first
        monitor.point, monitor.mu, monitor.undefined = ending
    return status


def _leave_flat_start(
    form: StandardForm, monitor: Monitor, further: Further, start: Point, status: Status
) -> Status:
    """Where no derivative has moved a variable from its guess, try either side of that."""
    end, mu = monitor.point, monitor.mu
    if end is None or not (flat := flat_variables(form, start, end)).any():
        return status
    move = PERTURBATION * flat * np.maximum(1.0, np.abs(end.v))
    for sign in (1.0, -1.0):
        v = push_inside(form, form.with_slacks(end.v + sign * move))
        if point := form.evaluate(v, end.y, np.maximum(end.z, ESCAPE_BARRIER)):
            outcome = further(point, ESCAPE_BARRIER, False)
            found, lower = monitor.point, end.f - CLEARLY_LOWER * max(form.terms, abs(end.f))
            if outcome in STOPPED or (found and found.f < lower and outcome not in DEAD_ENDS):
                return outcome
    monitor.point, monitor.mu, monitor.convex = end, mu, False
    return status


def _leave_saddles(
    form: StandardForm, monitor: Monitor, further: Further, status: Status
) -> Status:
    """Go on downhill from a stationary point that is no minimum. However that ends, it counts."""
    for _ in range(MAX_ESCAPES):
        saddle = monitor.point
        if monitor.convex or saddle is None or not (point := escape(form, saddle)):
            return status
        status = further(point, ESCAPE_BARRIER, False)
        if not status.success:
            return status
    return Status.STALLED
