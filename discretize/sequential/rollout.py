"""A guess of the states from integrating forward under the guessed controls."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.warm import Seed
from discretize.mesh.grid import Grid
from discretize.scaling.a_priori import cold_point
from discretize.trajectories.trajectory import Trajectory
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory
from solvers import Array

TOLERANCE = 1e-6
MOST_STEPS = 5000
STEPS_PER_NODE = 1.5
CLOSEST = 1e-10  # of two edges


def rollout(limits: Limits, grids: tuple[Grid, ...], deadline: float) -> Seed | None:
    """The guess, on a mesh that follows the integrator's steps; None if that fails or is late."""
    model = limits.model
    layout = Layout(model, grids)
    x = np.clip(cold_point(layout, limits), *_bounds(layout, limits))
    guess, e = recover_trajectory(layout, limits, x), x[layout.ends]
    paths, meshes = [], []
    for index, (phase, span) in enumerate(zip(model.phases, model.end_spans, strict=True)):
        start = e[span][: phase.nx]
        if not phase.nx or (run := _integrate(limits, guess, index, start, deadline)) is None:
            return None
        steps, path = run
        e[span][phase.ny :][: phase.nx] = path(np.ones(1))[0]
        for a, b in model.links:
            e[b] = e[a]
        scheme = grids[index].scheme
        edges = np.union1d(grids[index].edges, steps[:: int(STEPS_PER_NODE * scheme.degrees[0])])
        mesh = Grid(scheme, edges[np.diff(edges, append=2.0) > CLOSEST])
        meshes.append(mesh.with_knots(grids[index].knots, 0.0))
        paths.append(path)
    layout = Layout(model, meshes)
    x = cold_point(layout, limits)
    for part, path in zip(layout.phases, paths, strict=True):
        x[part.own[:, : part.phase.nx]] = path(part.grid.tau)
    return Seed(recover_trajectory(layout, limits, np.clip(x, *_bounds(layout, limits))), None)


def _bounds(layout: Layout, limits: Limits) -> tuple[Array, Array]:
    return layout.spread(limits.lower, np.maximum)[0], layout.spread(limits.upper, np.minimum)[0]


def _integrate(
    limits: Limits, guess: Trajectory, index: int, start: Array, deadline: float
) -> tuple[Array, Callable[[Array], Array]] | None:
    """The integrator's steps, and the states as a function of the position in the phase."""
    from scipy.integrate import BDF, OdeSolution  # LSODA is quicker, but has global state

    track, point = guess.tracks[index], limits.model.phases[index].point

    def rates(tau: float, x: Array) -> Array:
        y = track.values[min(int(track.grid.tau.searchsorted(tau)), track.grid.size - 1)].copy()
        y[: x.size] = x
        return track.duration * point.at(y, track.t0 + tau * track.duration, guess.w, guess.p)[0]

    smallest = np.abs(start[start != 0]).min(initial=1.0)
    if not np.isfinite(rates(0.0, start)).all():
        return None
    integrator = BDF(rates, 0.0, start, 1.0, rtol=TOLERANCE, atol=TOLERANCE**1.5 * smallest)
    steps, pieces = [0.0], []
    while integrator.status == "running" and len(steps) < MOST_STEPS and perf_counter() < deadline:
        try:
            integrator.step()
        except ValueError:  # NaN in its Jacobian
            return None
        if not (integrator.t > steps[-1] and np.isfinite(integrator.y).all()):
            return None
        steps.append(integrator.t)
        pieces.append(integrator.dense_output())
    if integrator.status != "finished":
        return None
    solution = OdeSolution(steps, pieces)
    return np.array(steps), lambda tau: solution(tau).T
