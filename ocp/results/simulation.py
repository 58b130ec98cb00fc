"""An independent check of a solution: its dynamics integrated again by SciPy."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from discretize import Attempt, Kind, Program
from ocp.results.record import attempt_of
from ocp.results.sampling import Sampler
from solvers import Array, ModelError, require_positive

TIGHTEST_RTOL = 1e-13  # SciPy's own limit, rounded up
FEWEST_STEPS = 100  # to a phase, so that a short pulse is not stepped over
EXPLICIT_STEPS = 300  # in one interval: more is a sign of stiffness
IMPLICIT_STEPS = 3000
NEWTON_STEPS = 12
NEWTON_TOLERANCE = 1e-10  # relative, on the last step


@dataclass(frozen=True)
class Run:
    """One phase at its nodes: y, and each state's relative distance from the solution.

    After a `failure`, which is the time that was reached, they are NaN.
    """

    t: Array
    values: Array
    gaps: Array
    failure: float | None


def integrate(sampler: Sampler, rtol: float) -> dict[int, Run]:
    """Integrate each phase from its own initial state, under the solution's controls."""
    attempt = attempt_of(sampler.record, "simulate")
    require_positive("rtol", rtol)
    if not TIGHTEST_RTOL <= rtol < 1:
        raise ModelError(f"rtol must be at least {TIGHTEST_RTOL:g} and below 1, not {rtol!r}.")
    with np.errstate(all="ignore"):
        return {index: Integrator(attempt, index, rtol).run() for index in sampler.tracks}


class Integrator:
    """Integrates one phase an interval at a time, because a control may jump at an edge."""

    def __init__(self, attempt: Attempt, index: int, rtol: float) -> None:
        model, trajectory = attempt.layout.model, attempt.trajectory
        self._track, self._phase = trajectory.tracks[index], model.phases[index]
        self._constants, self._rtol = (trajectory.w, trajectory.p), rtol
        self._sizes, self._ranges = attempt.estimator.magnitudes(index)
        self._stiff = False
        self._algebraic = self._track.of_kind(Kind.ALGEBRAIC)
        involved = self._phase.path_inputs[:, self._algebraic].any(axis=1)
        self._equations = np.flatnonzero(involved & self._phase.equalities)
        self._targets = attempt.limits.of(self._phase.slots.path)[0][self._equations]
        self._newton = None
        if 0 < self._algebraic.size == self._equations.size:
            self._newton = model.cached(("algebraic equations", index), self._linearised)

    def run(self) -> Run:
        track, grid, nx = self._track, self._track.grid, self._track.nx
        times, values = track.time(grid.tau), track.values.copy()
        values[1:, :nx], failure = np.nan, None
        for k in range(grid.intervals if nx else 0):
            nodes = slice(grid.first[k], grid.first[k + 1] + 1)
            failure = self._cross(k, times[nodes], values[nodes, :nx])
            if failure is not None:
                break
        if self._newton:
            values = np.array([self._solved(y, t) for y, t in zip(values, times, strict=True)])
        gaps = np.abs(values - track.values)[:, :nx] / self._ranges[:nx]
        return Run(times, values, gaps, failure)

    def _cross(self, k: int, times: Array, states: Array) -> float | None:
        """Fill in the states at an interval's nodes from the first, or return where that failed."""
        from scipy.integrate import DOP853, Radau  # slow to import, and seldom needed

        track, nx, interval = self._track, self._track.nx, np.array([k])
        start, stop = times[0], times[-1]

        def rates(t: float, x: Array) -> Array:
            y = track.inside(interval, np.array([2 * (t - start) / (stop - start) - 1]))[0]
            y[:nx] = x
            return self._phase.point.at(self._solved(y, t), t, *self._constants)[0]

        if self._phase.discrete:
            states[1] = states[0] + rates(start, states[0])
            return None if np.isfinite(states[1]).all() else float(start)
        if start == stop:
            states[1:] = states[0]
            return None
        options = {
            "rtol": self._rtol,
            "atol": self._rtol * self._ranges[:nx],
            "max_step": abs(track.duration) / FEWEST_STEPS,
        }
        t, x = start, states[0].copy()
        for method, steps in [(DOP853, EXPLICIT_STEPS), (Radau, IMPLICIT_STEPS)][self._stiff :]:
            if not np.isfinite([*x, *rates(t, x), stop]).all():
                break
            stepper = method(rates, t, x, stop, **options)
            for _ in range(steps):
                try:
                    stepper.step()
                except ValueError:  # the implicit method has met NaN in its Jacobian
                    break
                if stepper.status == "failed":
                    break
                if (passed := (times > t) & (times <= stepper.t)).any():
                    states[passed] = stepper.dense_output()(times[passed]).T
                t, x = stepper.t, stepper.y
                if stepper.status == "finished":
                    return None
            self._stiff = True
        return float(t)

    def _solved(self, y: Array, t: float) -> Array:
        """Solve for the algebraic variables, from their values in y, if equations fix them."""
        if self._newton is None:
            return y
        z, size = self._algebraic, self._algebraic.size
        for _ in range(NEWTON_STEPS):
            values, slopes = self._newton.at(y, t, *self._constants)
            if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
                break
            step = np.linalg.lstsq(
                slopes.reshape(size, size).T, self._targets - values, rcond=None
            )[0]
            y[z] += step
            if (np.abs(step) <= NEWTON_TOLERANCE * np.maximum(self._sizes[z], np.abs(y[z]))).all():
                return y
        y[z] = np.nan
        return y

    def _linearised(self) -> Program:
        function = self._phase.point.function
        inputs = function.sx_in()
        equations = function(*inputs)[2][self._equations.tolist(), 0]
        slopes = ca.jacobian(equations, inputs[0][self._algebraic.tolist(), 0])
        return Program.of(inputs, [equations, ca.vec(slopes)])
