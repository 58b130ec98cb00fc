"""A first mesh that suits the problem: fine enough for its oscillations, with its known knots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.warm import Seed
from discretize.mesh.grid import NEAR, Grid, Grids, mesh_edges
from discretize.mesh.knots import Knots
from discretize.mesh.schemes import Scheme
from discretize.refinement.given import scheduled
from discretize.refinement.structure import known_knots
from discretize.scaling.a_priori import cold_statics, rate_slopes, round_off
from discretize.sequential.assessment import Goal
from discretize.sequential.mesh_solve import guess_on
from discretize.sequential.receding import Shift
from discretize.trajectories.trajectory import Trajectory
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory

FIRST_NODES = 60  # shared among the phases, if nothing asks for more
FEWEST_INTERVALS = 6
NODES_PER_CYCLE = 18
SAMPLES = 500  # of the guess, shared among the phases
INSET = 1e-3  # the samples keep clear of the ends, where models are often singular
MOST_CYCLES = 200
LARGEST_FOR_EIGENVALUES = 40  # states
GROWTH = 8  # times the nodes that the known knots need


def first_mesh(limits: Limits, scheme: Scheme, seed: Seed | None, most_nodes: int) -> Grids:
    """A solved seed's own mesh; otherwise an even one, with enough nodes for each cycle."""
    model, degree = limits.model, scheme.degrees[0]
    count = len(model.phases)
    tracks = seed.tracks_for(model) if seed and seed.multipliers else [None] * count
    own = [a.grid if a and a.grid.scheme is scheme else None for a in tracks]
    if all(own):
        return tuple(filter(None, own))
    samples = max(FEWEST_INTERVALS, SAMPLES // (degree * count))
    layout = Layout(model, [Grid(scheme, np.linspace(INSET, 1 - INSET, samples + 1))] * count)
    guess, grids = recover_trajectory(layout, limits, guess_on(layout, limits, seed)), []
    for index in range(count):
        cycles = min(_cycles(limits, guess, index), MOST_CYCLES)
        nodes = max(FIRST_NODES / count, min(NODES_PER_CYCLE * cycles, most_nodes / (4 * count)))
        grids.append(
            own[index] or Grid(scheme, mesh_edges(max(FEWEST_INTERVALS, int(nodes / degree))))
        )
    return tuple(grids)


def given_mesh(limits: Limits, grids: Grids, guess: Seed | Shift | None, tol: float) -> Goal:
    """The goal of solving on exactly this mesh, but for the edges that events need."""
    return Goal(_with_known_knots(limits, grids, None, exact=True), guess, tol)


def to_accuracy(limits: Limits, goal: Goal, elastic: bool) -> Goal:
    """The goal, with the known knots in its mesh. If `elastic`, they may raise its nodes."""
    grids = _with_known_knots(limits, goal.grids, goal.seed, exact=False)
    needed = GROWTH * sum(each.knots.size * each.scheme.degrees[0] for each in grids)
    return replace(goal, grids=grids, nodes=max(goal.nodes, needed * elastic))


def _with_known_knots(limits: Limits, grids: Grids, seed: Seed | None, exact: bool) -> Grids:
    """Put in the events of time, in the phases whose span is known before the solve.

    An `exact` mesh keeps its edges, and only learns which of them are knots. But the times of
    samples and of held controls are put into every mesh.
    """
    model, guess, knotted = limits.model, None, []
    for index, (phase, grid) in enumerate(zip(model.phases, grids, strict=True)):
        knots, branches = Knots(), phase.branches
        needed = not exact or grid.scheme.shares_ends or phase.jumping_path.any()
        free = model.time_inputs[2 * index : 2 * index + 2].any()
        # With a free span the controls are not held at first: how many periods fit is unknown.
        placed = branches.inputs[branches.timed, phase.ny + 1 :][
            :, : model.nw
        ].any()  # by a variable
        if (
            phase.schedule.sample_times.size
            or limits.switchings[index]
            or (phase.delays and not (free and (phase.schedule or branches.timed.any())))
            or (placed and not exact)
            or (not free and (phase.schedule or (branches.timed.any() and needed)))
        ):
            guess = guess or _spans(limits, grids, seed)
            knots = known_knots(limits, guess, index)
        moves = free or (phase.delays and phase.delays.chosen.any() and knots.is_echo.any())
        if guess and exact and knots.size and not (moves or knots.is_planned.any()):
            nearest = np.interp(knots.places, grid.edges, np.arange(grid.edges.size)).round()
            on_edge = np.abs(grid.edges[nearest.astype(int)] - knots.places) < 1e-13
            jumps = np.append(branches.jumps, False)[knots.functions] | (knots.is_echo & needed)
            kept = knots.is_scheduled | (on_edge & jumps)
            knots = scheduled(limits, index, guess, knots.take(kept))
        knotted.append(
            grid.with_knots(knots, 0.0 if exact else NEAR)
            if knots.size or grid.knots.key != knots.key
            else grid
        )
    return tuple(knotted)


def _spans(limits: Limits, grids: Grids, seed: Seed | None) -> Trajectory:
    """A trajectory that has only its times and its w."""
    model = limits.model
    layout = Layout(model, [Grid(each.scheme, np.arange(2.0)) for each in grids])
    x = np.zeros(layout.n)
    x[layout.statics] = (
        seed.trajectory.w if seed and seed.matches(model) else cold_statics(model, grids, limits)
    )
    return recover_trajectory(layout, limits, x)


def _cycles(limits: Limits, guess: Trajectory, index: int) -> float:
    """How often the guess, the functions along it, or the linearised dynamics go up and down."""
    phase, track = limits.model.phases[index], guess.tracks[index]
    y, t = track.values, track.time(track.grid.tau)[:, None]
    outputs = round_off(lambda a: phase.point(a, np.resize(t, (len(a), 1)), guess.w, guess.p), y)
    signals = np.hstack([y, *(values[:, noise == 0] for values, noise in outputs)])
    signals = signals[:, np.isfinite(signals).all(axis=0)]
    ranges = np.maximum(np.ptp(signals, axis=0), 1e-9 * np.abs(signals).max(axis=0)) + 1e-300
    cycles = (np.abs(np.diff(signals, axis=0)).sum(axis=0) / (2 * ranges)).max(initial=0.0)
    if 2 <= phase.nx <= LARGEST_FOR_EIGENVALUES:
        some = np.linspace(0, len(y) - 1, 12).astype(int)
        program, (rows, cols) = rate_slopes(limits.model, index)
        matrices = np.zeros((some.size, phase.nx, phase.ny + guess.w.size))
        matrices[:, rows, cols] = program(y[some], t[some], guess.w, guess.p)[1]
        roots = np.linalg.eigvals(np.nan_to_num(matrices[:, :, : phase.nx], posinf=0.0, neginf=0.0))
        rates = np.where(np.abs(roots.imag) > 3 * np.abs(roots.real), np.abs(roots.imag), 0.0)
        cycles = max(cycles, np.median(rates.max(axis=1)) * track.duration / (2 * np.pi))
    return float(cycles)
