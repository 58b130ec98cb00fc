"""The changes that make a solution more accurate, and when to stop making them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from discretize.mesh.knots import Knots
from discretize.refinement.echoes import with_causes
from discretize.refinement.errors import CLEARLY
from discretize.refinement.hp import refine
from discretize.refinement.parts import Errors
from discretize.sequential.arcs import event_order, has_free, knots_of, knotted, same_structure
from discretize.sequential.assessment import TOLERANCE_SHARE
from discretize.sequential.changes import FIRST_TOLERANCE, ITERATIONS, again, resumed
from discretize.sequential.ledger import ASSESSMENT, Entry, Ledger, Plan, Reason, same_mesh, work
from discretize.sequential.mesh_solve import Start
from discretize.sequential.verification import TIGHTEST_TOLERANCE, drift
from discretize.transcription.controls.roughness import stepped_controls
from solvers import Halt, Status

NEARLY = 1e3  # times the accuracy: from here the next mesh may be the last
PATIENCE = 8  # meshes in a row that do not halve the error
EXTRA_MESHES = 3  # for the knots that an accurate solution lacks
LEAST_WORK = 6e5  # what the states may always cost, by `Ledger.work`: half a second or so
KNOT_SETBACKS = 2  # after so many no free knot is added, and after twice as many none is kept
COSTLY = 0.05  # a mesh with this share of the nodes allowed is refined only in good hope
UNFOLLOWED = "the model's jumps keep changing"


def refinements(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """The plans to try in turn, the boldest first. Raises `Halt` if the budget is spent."""
    report, own = current.report, current.attempt.knots
    if not ledger.goal.accuracy or report.has_outgrown:
        return
    structures = _structures(ledger, current)
    if report.is_accurate and same_structure(own, structures[0]):
        return
    _check_budget(ledger, current)
    _check_work(ledger, 1.0)
    yield from _for_the_states(ledger, current)
    for knots in structures[: 1 if report.is_accurate else None]:
        yield from _refined(ledger, current, knots, ledger.goal.target)
    if report.jump and not any(each.moving for each in own):
        # A solution that was blind to a jump shows where it is, but may be a worse start than none.
        for plan in _refined(ledger, current, report.events, ledger.goal.target):
            yield replace(plan, start=Start(ledger.goal.seed))
    if not ledger.confirmed:
        # As in any continuation, a step that has failed is followed by a shorter one.
        for plan in _refined(ledger, current, structures[-1], report.error / 4):
            yield replace(plan, cap=2 * ITERATIONS)
            yield replace(plan, cap=2 * ITERATIONS, start=replace(plan.start, barrier=None))


def _structures(ledger: Ledger, current: Entry) -> list[list[Knots]]:
    """The knots for the next mesh, and then fewer in case those lead nowhere."""
    report, grids = current.report, current.attempt.layout.grids
    events, own = report.events, current.attempt.knots
    failed = ledger.rejected(Reason.KNOTS)
    idle = [a for a, gained in _gains(ledger) if not gained and has_free(a.attempt.layout.grids)]
    setbacks = len(failed) + sum(each.report.felt_error > ledger.goal.target for each in idle)
    hopeless = setbacks >= 2 * KNOT_SETBACKS and not report.is_accurate
    if hopeless or not (report.is_resolved and ledger.settings.devices.found_knots):
        return [events]
    # Knots that have failed are tried again once the mesh is twice as fine.
    nodes = current.attempt.layout.n
    fresh = all(nodes >= 2 * each.source.attempt.layout.n for each in failed if each.source)
    adding = report.is_accurate or (fresh and setbacks < KNOT_SETBACKS)
    found = [knots_of(current.attempt, report.wrong_holds, adding)]
    if has_free(grids) and not any(each.any() for each in report.wrong_holds):
        usable = event_order(own) == event_order(events)
        steady = (
            setbacks >= KNOT_SETBACKS
            and ledger.goal.target < report.error < CLEARLY * ledger.goal.target
        )
        found = ([] if usable and steady else found) + [own] * usable
    found.append(events)
    return [a for i, a in enumerate(found) if not (i and same_structure(a, found[i - 1]))]


def _refined(ledger: Ledger, current: Entry, knots: list[Knots], target: float) -> Iterator[Plan]:
    """The plan for a mesh with these knots that aims at this error, if that is a new mesh."""
    last, report, goal, gains = current.attempt, current.report, ledger.goal, _gains(ledger)
    # Merging stops at the first setback, so that merges and splits cannot alternate.
    setbacks = [each for each, gained in gains if not gained]
    evasions = sum(map(_has_evaded, setbacks)) * _has_evaded(current)
    merge, grids = not setbacks and target == goal.target and not ledger.confirmed, []
    for index, (errors, new) in enumerate(zip(_blamed(ledger, current), knots, strict=True)):
        # Do not refine beside a new knot, unless a state constraint is still violated there.
        track, ranges = last.trajectory.tracks[index], last.estimator.magnitudes(index)[1]
        violated = (errors.state_violation >= errors.by_interval) & bool(setbacks)
        errors = errors.without(track.grid.beside(new) & ~violated)
        errors = with_causes(last.limits.model, index, last.trajectory, errors)
        stepped = stepped_controls(last.layout.model, index)
        grids.append(refine(track, errors, ranges, stepped, target / len(knots), merge, evasions))
    mesh = knotted(tuple(grids), knots)
    if same_mesh(mesh, last.layout.grids):
        return
    if sum(each.size for each in mesh) > goal.nodes:
        raise Halt(Status.INACCURATE, f"the next mesh would pass max_nodes={goal.nodes}")
    _check_work(ledger, sum(each.size for each in mesh) / _nodes(current))
    start = resumed(current)
    loose = min(FIRST_TOLERANCE, TOLERANCE_SHARE**2 * report.error)
    tol = max(
        min(last.tol, goal.tolerance),
        loose * (report.error >= NEARLY * goal.target and not ledger.confirmed),
    )
    moved = has_free(mesh) and not same_structure(last.knots, knots)
    plan = replace(again(current, Reason.KNOTS if moved else Reason.MESH, start, mesh), tol=tol)
    yield replace(plan, cap=ITERATIONS // 2) if has_free(mesh) else plan


def _has_evaded(entry: Entry) -> bool:
    """Whether a limit on the states is the worst error, or the objective is still sliding down."""
    report, earlier = entry.report, (entry.source or entry).report
    sliding = report.attempt.objective < earlier.attempt.objective - report.doubt - earlier.doubt
    return sliding or max(each.state_violation.max() for each in report.errors) >= report.error


def _gains(ledger: Ledger) -> list[tuple[Entry, bool]]:
    """Each mesh, and whether it halved the least error so far."""
    record, had_knots, gains = np.inf, False, []
    for entry in ledger.meshes():
        error, has_knots = entry.report.error, has_free(entry.attempt.layout.grids)
        # A mesh that has given up its knots starts from a larger error.
        gains.append((entry, error < record / 2 or (had_knots and not has_knots)))
        record, had_knots = error if gains[-1][1] else record, has_knots
    return gains


def _is_drifting(ledger: Ledger, current: Entry) -> bool:
    """Whether the states are about as far off as they were on the last mesh that was tested."""
    drifts = [a.report.drift.error for a in ledger.meshes() if a.report.drift]
    found = current.report.drift
    return bool(found and len(drifts) > 1 and found.error > max(drifts[-2] / 2, ledger.goal.target))


def _blamed(ledger: Ledger, current: Entry) -> list[Errors]:
    """The errors to refine by. If refining by them has not helped, their causes lie elsewhere."""
    report = current.report
    if report.drift and report.close_errors and _is_drifting(ledger, current):
        return report.drift.everywhere().added_to(report.close_errors)
    return report.errors


def _for_the_states(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """Solve the same NLP more tightly, where it is the solver that leaves the states off."""
    last, report, target = current.attempt, current.report, ledger.goal.target
    if not (found := report.drift):
        return
    objective = report.errors[0].resolved_objective
    plan = again(current, Reason.TOLERANCE, Start(last.seed, last.tol, objective))
    weighted = replace(plan, start=replace(plan.start, weighted=True))
    if report.is_uneven:
        yield weighted
    elif found.error > target:
        # The solver is to blame if the step is as long on the same mesh, or refining did not help.
        remaining = drift(last, objective, 1, target).error
        own = remaining > max(target, found.error * 2 / 3)
        suspected = _is_drifting(ledger, current) and remaining > found.error / CLEARLY**2
        if (own or suspected) and last.tol > TIGHTEST_TOLERANCE:
            yield replace(plan, tol=TIGHTEST_TOLERANCE)
        elif own and not plan.start.weighted:
            yield weighted
        elif own:
            raise Halt(Status.INACCURATE, "no tighter solve settles the states")


def _nodes(entry: Entry) -> int:
    return sum(each.size for each in entry.attempt.layout.grids)


def _needed_nodes(meshes: list[Entry], target: float) -> float:
    """For this error, if it falls at twice the order seen since a mesh of a quarter the size."""
    last, error = meshes[-1], meshes[-1].report.felt_error
    if not (earlier := [each for each in meshes if 4 * _nodes(each) <= _nodes(last)]):
        return 0.0
    order = np.log(earlier[-1].report.felt_error / error) / np.log(
        _nodes(last) / _nodes(earlier[-1])
    )
    return _nodes(last) * (error / target) ** (1 / (2 * max(order, 1.0)))


def _check_work(ledger: Ledger, growth: float) -> None:
    """The states may cost as much again as all else did. The next mesh is so many times as fine."""
    if confirmed := [each for each in ledger.confirmed if ledger.meshes()[0] in each.ancestry()]:
        before, size = ledger.work(confirmed[0]), ledger.kept[-1].attempt.layout.n
        if ledger.work() + work(ASSESSMENT, growth * size) > before + max(before, LEAST_WORK):
            raise Halt(Status.INACCURATE, "the states do not settle")


def _check_budget(ledger: Ledger, current: Entry) -> None:
    goal, report, meshes = ledger.goal, current.report, ledger.meshes()
    accurate = [a for a in ledger.confirmed if a.report.is_accurate and meshes[0] in a.ancestry()]
    idle = next(i for i, (_, gained) in enumerate(reversed(_gains(ledger))) if gained)
    jumps = sum(bool(each.report.jump) for each in meshes)
    reason = ""
    if accurate and sum(accurate[0] in a.ancestry() for a in meshes) > EXTRA_MESHES:
        reason = "the knots do not settle"
    elif jumps > PATIENCE or (jumps and idle >= 2 and not report.is_resolved):
        reason = UNFOLLOWED
    elif (goal.accuracy or 0.0) < report.error <= TIGHTEST_TOLERANCE:
        reason = "round-off limits the accuracy"
    elif sum(each.is_remeshed for each in ledger.kept) >= goal.meshes:
        reason = f"max_meshes={goal.meshes} was reached"
    elif _needed_nodes(meshes, goal.target) > goal.nodes < _nodes(current) / COSTLY:
        reason = f"at the rate that the error falls, it would take far over max_nodes={goal.nodes}"
    elif idle >= PATIENCE:
        reason = f"the last {PATIENCE} meshes did not reduce the error"
    if reason:
        raise Halt(Status.INACCURATE, reason)
