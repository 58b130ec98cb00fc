"""The interior-point iteration."""

from __future__ import annotations

from solvers.filter import Filter
from solvers.ipm.barrier import FIRST_BARRIER, Barrier
from solvers.ipm.newton import Newton
from solvers.ipm.restoration import Restoration
from solvers.monitor import Monitor
from solvers.result import Status, WarmStart
from solvers.search import LineSearch
from solvers.settings import Settings
from solvers.standard import StandardForm
from solvers.start import cold_start, warm_start
from solvers.stopping import Stopping


def interior_point(
    form: StandardForm, settings: Settings, monitor: Monitor, warm: WarmStart | None
) -> Status:
    """Solve, leaving the last iterate with the monitor."""
    barrier = Barrier(warm.barrier / form.objective_size if warm else FIRST_BARRIER, settings.tol)
    point = (warm and warm_start(form, warm, barrier.mu)) or cold_start(form)
    if point is None:
        return Status.EVALUATION_ERROR
    monitor.begin(point, barrier.mu)
    stopping = Stopping(form, settings.tol, monitor)
    judge = Filter(point.violation)
    newton, search = Newton(form), LineSearch(form, judge)
    restoration = Restoration(form, judge, settings.tol, monitor)

    while (status := stopping.verdict(point)) is None:
        step = barrier.step(point, newton)
        if step is None:
            return stopping.give_up(point)
        if following := search.accept(point, step, newton.correct):
            point = following
            monitor.record(point, barrier.mu, newton.correction.shift, search.length, search.note)
        elif stopping.acceptable(point):
            return Status.ACCEPTABLE
        else:
            point, status = restoration.recover(point, barrier.mu)
            monitor.point = point
            if status is Status.STALLED and search.undefined is not None:
                monitor.undefined = search.undefined
                return Status.EVALUATION_ERROR
            if status is not None:
                return status
    return status
