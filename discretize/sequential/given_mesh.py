"""A solve on the mesh that the user gave."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from discretize.guesses.warm import Seed
from discretize.mesh.grid import Grid
from discretize.model import PhaseModel
from discretize.sequential.arcs import MOST_CHANGES, Arcs, unfollowed
from discretize.sequential.first_mesh import Grids, with_known_knots
from discretize.sequential.mesh_solve import Start, summed_defects
from discretize.sequential.outcome import Outcome, concluded
from discretize.sequential.receding import Shift
from discretize.sequential.restarts import Restarts, Round
from discretize.sequential.starts import COLD_ITERATIONS, WARM_ITERATIONS, Restart, ways_to_start
from discretize.symbolic import occurring
from solvers import Status

GUIDE_TOLERANCE = 1e-6
CLEARLY_BETTER = 3.0
# A cold solve on many intervals starts from a sketch, on a mesh with every tenth edge.
FEWEST_FOR_SKETCH, COARSER = 600, 10
SKETCH_TOLERANCE, SKETCH_BARRIER = 1e-4, 1e-5
SKETCH_ERROR = 0.1  # of a state's size: a sketch whose defects add up to more is dropped
# The iterations for it and from it, and the least budget that can afford to lose them.
SKETCH_ITERATIONS, ITERATIONS_FROM_SKETCH, AMPLE_ITERATIONS = 100, 50, 1500


def on_mesh(restarts: Restarts, grids: Grids, guess: Seed | Shift | None) -> Outcome:
    """Solve on exactly this mesh, unless a jump that moves needs an edge to move with it."""
    tol, model = restarts.settings.tol, restarts.limits.model
    grids = with_known_knots(restarts.limits, grids, None, exact=True)
    stage = restarts.first_success(_starts(restarts, grids, guess), tol)
    if stage.status.success and guess is None and stage.attempt.zigzags():
        stage = _smoother(restarts, stage, tol)
    arcs, jump = Arcs(), None
    for _ in range(MOST_CHANGES if model.has_moving_jumps and stage.status.success else 0):
        knots = arcs.events(stage.attempt)
        if (jump := unfollowed(stage.attempt, knots)) is None:
            break
        knotted = tuple(a.with_knots(b, 0.5) for a, b in zip(grids, knots, strict=True))
        following = restarts.solve(knotted, Start(stage.attempt.seed, 0.0), tol, WARM_ITERATIONS)
        if not following.status.success:
            break
        stage = following
    return concluded(restarts, Status.INACCURATE if jump else stage.status, stage, jump=jump)


def _starts(restarts: Restarts, grids: Grids, guess: Seed | Shift | None) -> Iterator[Restart]:
    if isinstance(guess, Shift):
        if rolled := guess.rolled(restarts.limits, grids):
            yield Restart(grids, Start(barrier=0.0, rolled=rolled), WARM_ITERATIONS)
        guess = guess.seed
    if guess is None and (sketch := _sketch(restarts, grids)):
        yield Restart(grids, Start(sketch, SKETCH_BARRIER, near=False), ITERATIONS_FROM_SKETCH)
    yield from ways_to_start(restarts.limits, grids, Start(guess, 0.0), restarts.deadline)


def _sketch(restarts: Restarts, grids: Grids) -> Seed | None:
    """A rough solution from a coarser mesh, on which the early iterations cost far less."""
    fine = all(each.intervals >= FEWEST_FOR_SKETCH for each in grids)
    if not fine or restarts.iterations_left() < AMPLE_ITERATIONS:
        return None
    if any(map(_has_detail, restarts.limits.model.phases)):
        return None
    coarse = tuple(Grid(a.scheme, np.append(a.edges[:-1:COARSER], a.edges[-1])) for a in grids)
    tol = max(restarts.settings.tol, SKETCH_TOLERANCE)
    stage = restarts.solve(coarse, Start(), tol, SKETCH_ITERATIONS)
    stage.provisional = True
    good = stage.status.success and summed_defects(stage.attempt, grids) < SKETCH_ERROR
    return stage.attempt.seed if good else None


def _has_detail(phase: PhaseModel) -> bool:
    """Whether the model or its guess says anything of particular times, which a sketch may miss."""
    if phase.discrete or phase.schedule or phase.is_timed or phase.guess_functions:
        return True
    return bool(occurring(phase.guess.function.sx_in(0), phase.guess.expressions[0]))


def _smoother(restarts: Restarts, stage: Round, tol: float) -> Round:
    """Look for another optimum on the same mesh, by way of a solve that penalises roughness."""
    grids, rough = stage.attempt.layout.grids, Round(stage.attempt)
    restarts.smoothed = True
    stage = restarts.solve(grids, Start(), max(tol, GUIDE_TOLERANCE), COLD_ITERATIONS)
    restarts.smoothed = False
    if stage.status.success:
        unpenalised = Restart(grids, Start(stage.attempt.seed, 0.0), WARM_ITERATIONS)
        stage = restarts.first_success(iter([unpenalised]), tol, persist=False)
    margin = 1.0 if stage.attempt.objective < rough.attempt.objective else CLEARLY_BETTER
    better = stage.status.success and stage.error < rough.error / margin
    if not better and stage.status is not Status.INTERRUPTED:
        stage.attempt = rough.attempt
    return stage
