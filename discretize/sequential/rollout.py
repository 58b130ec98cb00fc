"""A guess of the states from integrating forward under the guessed controls."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import complete
from discretize.guesses.descent import descended
from discretize.guesses.warm import Seed
from discretize.mesh.grid import Grid, Grids
from discretize.model import Kind, PhaseModel
from discretize.scaling.a_priori import cold_point
from discretize.sequential.ledger import Entry, Ledger, Plan
from discretize.sequential.mesh_solve import Attempt, Start, guess_on, transcription
from discretize.simulation.integrator import Effort
from discretize.simulation.replay import Replay, replayed
from discretize.simulation.runs import Run, Stated
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory
from discretize.transcription.samples import misfits
from discretize.vectorize.batch import dependence
from solvers import Array, Mask

TOLERANCE = 1e-5
MOST_STEPS = 3000
CLOSEST = 1e-10  # of two edges
TURN = 50  # iterations for each start of a fit
EXACT = 1e-3  # of the measurements: the noise that is assumed without sigma
AGREEMENT = 1e-2  # of two objectives, which then stand for the same minimum


def traced(phase: PhaseModel) -> Mask:
    """The states whose guesses vary in time, as those do that are measured directly."""
    varying = dependence(phase.guess.function, 0, 2).sum(axis=1) > 0
    for quantity, _ in phase.guess_functions:
        varying[quantity.span] = True
    return varying[: phase.nx]


def rollout(limits: Limits, grids: Grids, deadline: float, tracing: bool = False) -> Seed | None:
    """The guess, on a mesh that follows the integrator's steps; None if that fails or is late.

    With `tracing`, the `traced` states keep to their guesses, and drive the others.
    """
    model, layout = limits.model, Layout(limits.model, grids)
    x = np.clip(cold_point(layout, limits), *_bounds(layout, limits))
    guess, stated, drives = recover_trajectory(layout, limits, x), Stated(model, limits.p), {}
    for index, (phase, track) in enumerate(zip(model.phases, guess.tracks, strict=True)):
        drives[index] = drive = replayed(phase, track, stated.fixed[phase.slots.initial])
        if tracing and (kept := np.flatnonzero(traced(phase))).size:
            drives[index] = replace(drive, signals=(*drive.signals, Replay(track, kept)))
    if (run := Run(stated, guess.w, drives, Effort(TOLERANCE, MOST_STEPS, deadline, 1))).failure:
        return None
    meshes = []
    for grid, track in zip(grids, run.tracks.values(), strict=True):
        edges = np.union1d(grid.edges, track.grid.edges)
        inner = edges[(np.diff(edges, prepend=0.0) > CLOSEST) & (edges < 1 - CLOSEST)]
        meshes.append(Grid(grid.scheme, np.r_[0.0, inner, 1.0]).with_knots(grid.knots, 0.0))
    layout = Layout(model, meshes)
    x = guess_on(layout, limits, Seed(guess, None))
    for part, track in zip(layout.phases, run.tracks.values(), strict=True):
        integrated = (part.phase.kinds == Kind.STATE) | part.phase.solvable
        x[part.own[:, integrated]] = track.at(part.grid.tau)[:, integrated]
    x = complete(layout, limits, np.clip(x, *_bounds(layout, limits)))
    return Seed(recover_trajectory(layout, limits, x), None)


def best_fit(ledger: Ledger, plain: Plan) -> Entry | None:
    """The first solution of a fit, if some of its states have no trace to start from.

    Left constant, such states pull the variables far from what may be a good guess. A simulation
    keeps that guess, but if it oscillates out of phase with the data it leads to a poor minimum.
    One that the measured states drive lies between. None of the three is always the best start,
    so they compete, until one fits to within the noise or two agree on the lowest minimum.
    """
    best = None
    for plan in _rivals(ledger, replace(plain, cap=TURN)):
        entry = ledger.solve(plan, None)
        if not entry.status.success:
            continue
        gain = best.attempt.objective - entry.attempt.objective if best else np.inf
        if abs(gain) <= AGREEMENT * abs(entry.attempt.objective):
            break
        if gain > 0 and _is_within_noise((best := entry).attempt):
            break
    return best


def _is_within_noise(fit: Attempt) -> bool:
    """Whether chi-squared is at most one standard deviation above its mean."""
    found = misfits(fit.layout, fit.limits.p, fit.result.x, fit.result.multipliers)
    noise = [np.isfinite(a.measured) if a.source.has_sigma else EXACT * a.measured for a in found]
    mean, count = sum(np.nansum(a**2) for a in noise), sum(a.size for a in noise)
    return bool(sum((a.residuals**2).sum() for a in found) <= mean * (1 + np.sqrt(2 / count)))


def _rivals(ledger: Ledger, plain: Plan) -> Iterator[Plan]:
    limits, phases = ledger.limits, ledger.limits.model.phases
    if ledger.goal.guess or not any(a.fit for each in phases for a in each.schedule.samples):
        return
    if any((each.kinds == Kind.CONTROL).any() for each in phases):
        return
    known = np.concatenate([traced(each) for each in phases])
    if known.all():
        yield plain
        if ledger.entries[-1].status.success:
            return
    elif seed := rollout(limits, plain.grids, ledger.deadline):
        own = tuple(each.grid for each in seed.trajectory.tracks)
        if ledger.goal.accuracy and sum(each.size for each in own) <= ledger.goal.nodes:
            plain = replace(plain, grids=own)
        nlp = transcription(limits.model, plain.grids, plain.smoothed)
        nlp.load(limits, guess_on(nlp.layout, limits, seed))
        seed = Seed(recover_trajectory(nlp.layout, limits, descended(nlp)), None)
        yield replace(plain, start=Start(seed, near=True))
    if known.any() and (seed := rollout(limits, plain.grids, ledger.deadline, tracing=True)):
        yield replace(plain, start=Start(seed, near=True))
    if not known.all():
        yield plain


def _bounds(layout: Layout, limits: Limits) -> tuple[Array, Array]:
    return layout.spread(limits.lower, np.maximum)[0], layout.spread(limits.upper, np.minimum)[0]
