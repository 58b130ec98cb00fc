"""How wrong the states, times and variables are: one Newton step on a mesh of halved intervals.

Residuals alone cannot say, since the optimality system may amplify them: where a state grows from
next to nothing, say, or where the objective gives a stretch of time little weight.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from discretize.mesh.grid import Grids
from discretize.model import Kind, labels
from discretize.refinement.parts import ALLOWANCE, Culprit, Errors, Part
from discretize.refinement.resting import influence
from discretize.scaling.factors import settled_size, time_size
from discretize.sequential.mesh_solve import Attempt, Start, prepare
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from solvers import Array, Correction, Mask, Pair, norm

FAINT, FAINT_ACCURACIES = 1e-5, 10.0  # of the objective, or so many times the accuracy if more
# A free time slides the mesh over the features of time, and so makes dips in the objective. A step
# longer than this share of the horizon may only have found the next dip.
SLIDE = 2e-4
WORST_SHARE = 0.1  # of the largest error: those above it are traced to their causes
SEEN = 1 / 3  # of the blame
VANISHED = 0.1  # of a costate, and over this share of a phase
CLEAR, ROUND_OFF = 1e-3, 1e-18  # of a control's size from its bounds; of the objective
TIGHTEST_TOLERANCE = 1e-11
FLAT = 1e-7  # of the `influence`
LARGEST = 500_000  # variables; beyond this the step would double the memory of a solve


class Drift(NamedTuple):
    """The largest change that the step makes, relative to a range and over `ALLOWANCE`.

    Attributes
    ----------
    shares
        For each phase, how much of it each interval causes.
    culprits
        What changes by more than was to be ignored, and by how much of its range.
    part
        What it counts as. Where there is nothing to choose, only the dynamics can be at fault.
    """

    error: float
    shares: list[Array]
    culprits: tuple[Culprit, ...] = ()
    part: Part = Part.STATES

    def everywhere(self) -> Drift:
        count = sum(each.size for each in self.shares)
        return self._replace(shares=[np.full(each.size, 1 / count) for each in self.shares])

    def added_to(self, errors: list[Errors]) -> list[Errors]:
        more = max(0.0, self.error - sum(each.passed[self.part].sum() for each in errors))
        pairs = enumerate(zip(errors, self.shares, strict=True))
        return [a.plus(self.part, more * b, *self.culprits * (not i)) for i, (a, b) in pairs]


def drift(
    attempt: Attempt,
    objective: float | None,
    pieces: int = 2,
    ignored: float = 0.0,
    fixed: tuple[int, ...] = (),
) -> Drift:
    """Take the step with each interval in so many pieces; with one, it shows the solver's error.

    `objective` is its size, if it is clearly not zero. The causes of an error below `ignored` are
    not looked for. The entries `fixed` of w are those that the optimum does not determine.
    """
    model, grids = attempt.layout.model, attempt.layout.grids
    even = [each.lengths / len(grids) for each in grids]
    if attempt.layout.n > LARGEST or model.discrete:
        return Drift(0.0, even)
    layout = Layout(model, [each.divided(pieces) for each in grids])
    nlp = Transcription(layout, attempt.smoothed)
    start = Start(attempt.seed, 0.0, objective, weighted=attempt.sizes.emphasis is not None)
    start = replace(start, rolled=attempt.rolled) if pieces == 1 else start
    sizes, warm = prepare(nlp, attempt.limits, start)
    assert warm is not None
    held = layout.statics[list(fixed)]
    nlp.lbx[held] = nlp.ubx[held] = nlp.x0[held]
    barrier = max(attempt.result.barrier, attempt.tol / 10 * sizes.scaling.f / sizes.scaling.terms)
    ranges = ALLOWANCE * _ranges(attempt, layout)
    if ignored and any(each.is_timed for each in model.phases):
        ranges[layout.statics[model.free_times]] *= min(1.0, SLIDE / (ALLOWANCE * ignored))

    ours = nlp.penalty_gradient(nlp.x0) * (pieces > 1)  # what the penalty does is the mesh's error

    with Correction(nlp, replace(warm, barrier=barrier), ours) as system:
        if (step := system.step) is None:  # the model is undefined between the nodes
            return Drift(1.0, even, part=Part.DYNAMICS)
        y, moves = warm.multipliers, (np.abs(step.x) / ranges)[layout.statics]
        if moves.max(initial=0.0) > ignored:
            column = layout.statics[worst := int(moves.argmax())]
            if system.cost_of_moving(column, ranges[column] / ALLOWANCE) < FLAT * sizes.scaling.f:
                return drift(attempt, objective, pieces, ignored, (*fixed, worst))
        if norm(step.x / ranges) > ignored and (
            _is_undetermined(attempt, nlp, y, y + step.g)
            or _is_flat(attempt, nlp, system, step.x, ALLOWANCE / ranges)
        ):
            defects = np.concatenate([each.defects.ravel() for each in layout.phases])
            step = system.restrict(np.bincount(defects, minlength=layout.m) > 0)
        errors = np.abs(step.x) / ranges
        error = min(errors.max(), 1.0)
        if error <= ignored:
            return Drift(error, even)
        causes = system.causes(
            np.sign(step.x) / ranges * (errors > max(ignored, WORST_SHARE * error))
        )
    shares = _shares(layout, grids, causes, errors > error / 2) or even
    culprits = [each for each in _culprits(attempt, layout, errors) if each.error > ignored]
    controlled = any(Kind.CONTROL in each.kinds or Kind.HELD in each.kinds for each in model.phases)
    part = Part.STATES if controlled or model.decisions else Part.DYNAMICS
    return Drift(error, shares, tuple(culprits), part)


def _shares(layout: Layout, grids: Grids, causes: Pair, worst: Mask) -> list[Array]:
    """Each interval's share of the blame, if any is known.

    The `causes` may be large terms that cancel. So a part goes to where the step is `worst`.
    """
    found = []
    for part, grid in zip(layout.phases, grids, strict=True):
        nodes = causes.x[part.own].sum(axis=1) + causes.g[part.path].sum(axis=1)
        for each in (a for a in layout.delays if a.part is part):
            nodes[part.grid.stages.start :] += causes.g[each.rows].sum(axis=1)
        nodes[1:] += causes.g[part.defects].sum(axis=1)
        owners = grid.edges[1:-1].searchsorted(part.grid.tau - 1e-14)
        kinds = np.nan_to_num(nodes), worst[part.own].any(axis=1)
        found.append(np.abs([np.bincount(owners, each, grid.intervals) for each in kinds]))
    totals = np.hstack(found).sum(axis=1)
    weights = np.array([1 - SEEN, SEEN]) * (totals > 0)
    if not totals[0]:
        return []
    return [weights / weights.sum() / np.maximum(totals, 1e-300) @ each for each in found]


def is_uneven(attempt: Attempt, accuracy: float) -> bool:
    """Whether some stretch of time counts for so little that the solver has hardly looked at it.

    There the barrier and the penalty on roughness set the controls, and would stiffen the step.
    A stretch without any running cost is more likely not to count at all.
    """
    size, found = attempt.sizes.scaling.f, attempt.trajectory
    least = size * max(FAINT, FAINT_ACCURACIES * accuracy)
    for index, (phase, track) in enumerate(
        zip(attempt.layout.model.phases, found.tracks, strict=True)
    ):
        faint = influence(attempt.estimator, index, size, track.grid.tau) < least
        t = track.time(track.grid.tau[faint])[:, None]
        if t.size and phase.point(track.values[faint], t, found.w, found.p)[1][:, 0].any():
            return True
    return False


def _is_undetermined(attempt: Attempt, nlp: Transcription, before: Array, after: Array) -> bool:
    """Whether the controls can wander for a while at no cost, as they can round an obstacle.

    Then the costates are the barrier's doing, and vanish `after` a step that leaves it out.
    """
    assert nlp.scaling is not None
    gradient = nlp.derivatives(nlp.x0).gradient - nlp.penalty_gradient(nlp.x0)
    room = np.minimum(nlp.x0 - nlp.lbx, nlp.ubx - nlp.x0) / nlp.scaling.x
    for part in nlp.layout.phases:
        nodes, nx = part.own[1:-1], part.phase.nx
        prices = nlp.scaling.x[nodes[:, :nx]] / nlp.scaling.f
        old, new = (
            (np.abs(y[part.defects[:-1]]) * prices).max(axis=1, initial=0) for y in (before, after)
        )
        costless = (
            np.abs(gradient[nodes]) * nlp.scaling.x[nodes] <= ROUND_OFF * nlp.scaling.f
        ).all(axis=1)
        free = (room[nodes[:, part.phase.kinds == Kind.CONTROL]] > CLEAR).any(axis=1)
        idle = costless & free & (new < np.maximum(VANISHED * old, attempt.tol / 100))
        if part.grid.weights[1:-1] @ idle > VANISHED:
            return True
    return False


def _is_flat(
    attempt: Attempt, nlp: Transcription, system: Correction, dx: Array, units: Array
) -> bool:
    """Whether even the tightest solve cannot feel the states that a step `dx` moves most.

    That is so if they could cross their ranges, 1 / `units`, at next to no cost for that time.
    """
    if attempt.tol > TIGHTEST_TOLERANCE:
        return False
    layout, size, moves = nlp.layout, attempt.sizes.scaling.f, np.abs(dx) * units
    times, worth = np.zeros(layout.n), np.full(layout.n, size)
    for part in layout.phases:
        times[part.own] = part.grid.weights[:, None]
        worth[part.own] = influence(attempt.estimator, part.index, size, part.grid.tau)[:, None]
    times *= moves > moves.max() / 2
    share = system.compliance(np.sign(dx) * units * times * worth) / (times @ worth or np.inf)
    # In a linear program all the stiffness is the barrier's, and only the slope is real.
    return FLAT * share > (moves.max() if nlp.is_linear else 1.0)


def _ranges(attempt: Attempt, layout: Layout) -> Array:
    """The range of each state, time and variable; infinite for what is not promised."""
    model, trajectory = layout.model, attempt.trajectory
    ranges = np.full(layout.n, np.inf)
    for part in layout.phases:
        nx = part.phase.nx
        ranges[part.own[:, :nx]] = attempt.estimator.magnitudes(part.index)[1][:nx]
    sizes = settled_size(trajectory.w[None], attempt.sizes.expected.w)
    sizes[model.free_times] = time_size(model.span(trajectory.w, trajectory.p))
    for each in model.decisions:
        ranges[layout.statics[each.span]] = sizes[each.span]
    return ranges


def _culprits(attempt: Attempt, layout: Layout, errors: Array) -> Iterator[Culprit]:
    for name, error in zip(labels(layout.model.statics), errors[layout.statics], strict=True):
        yield Culprit(Part.STATES, float(error), name, None)
    for part, track in zip(layout.phases, attempt.trajectory.tracks, strict=True):
        moves = errors[part.own[:, : part.phase.nx]]
        times = track.time(part.grid.tau[moves.argmax(axis=0)]).tolist()
        for name, error, time in zip(
            labels(part.phase.quantities), moves.max(axis=0), times, strict=False
        ):
            yield Culprit(Part.STATES, float(error), name, time)
