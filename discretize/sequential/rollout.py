"""A guess of the states from integrating forward under the guessed controls."""

from __future__ import annotations

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import complete
from discretize.guesses.warm import Seed
from discretize.mesh.grid import Grid
from discretize.scaling.a_priori import cold_point
from discretize.simulation.integrator import Effort
from discretize.simulation.replay import replayed
from discretize.simulation.runs import Run, Stated
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory
from solvers import Array

TOLERANCE = 1e-6
MOST_STEPS = 3000
CLOSEST = 1e-10  # of two edges


def rollout(limits: Limits, grids: tuple[Grid, ...], deadline: float) -> Seed | None:
    """The guess, on a mesh that follows the integrator's steps; None if that fails or is late."""
    model, layout = limits.model, Layout(limits.model, grids)
    x = np.clip(cold_point(layout, limits), *_bounds(layout, limits))
    guess, stated = recover_trajectory(layout, limits, x), Stated(model, limits.p)
    drives = {
        index: replayed(phase, track, stated.fixed[phase.slots.initial])
        for index, (phase, track) in enumerate(zip(model.phases, guess.tracks, strict=True))
    }
    effort = Effort(TOLERANCE, MOST_STEPS, deadline, fewest=1)
    if (run := Run(stated, guess.w, drives, effort)).failure:
        return None
    meshes = []
    for grid, track in zip(grids, run.tracks.values(), strict=True):
        edges = np.union1d(grid.edges, track.grid.edges)
        mesh = Grid(grid.scheme, edges[np.diff(edges, append=2.0) > CLOSEST])
        meshes.append(mesh.with_knots(grid.knots, 0.0))
    layout = Layout(model, meshes)
    x = cold_point(layout, limits)
    x[layout.statics] = guess.w
    for part, track in zip(layout.phases, run.tracks.values(), strict=True):
        integrated = (part.phase.kinds == "state") | part.phase.solvable
        x[part.own[:, integrated]] = track.at(part.grid.tau)[:, integrated]
    x = complete(layout, limits, np.clip(x, *_bounds(layout, limits)))
    return Seed(recover_trajectory(layout, limits, x), None)


def _bounds(layout: Layout, limits: Limits) -> tuple[Array, Array]:
    return layout.spread(limits.lower, np.maximum)[0], layout.spread(limits.upper, np.minimum)[0]
