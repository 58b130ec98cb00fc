"""The changes that remove a doubt about a solution, and whether a change has been progress."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from discretize.mesh.grid import Grids
from discretize.mesh.knots import Knots
from discretize.refinement.errors import CLEARLY
from discretize.refinement.moves import Move
from discretize.refinement.parts import Part, totals
from discretize.refinement.structure import with_needles
from discretize.sequential.arcs import event_order, has_free, has_parted, knotted, reorderings
from discretize.sequential.assessment import TOLERANCE_SHARE
from discretize.sequential.ledger import Entry, Ledger, Plan, Reason
from discretize.sequential.mesh_solve import Attempt, Start
from discretize.sequential.receding import Shift
from discretize.sequential.rescaling import is_alike, resized, unwound
from discretize.sequential.verification import TIGHTEST_TOLERANCE
from discretize.transcription.recovery import recover_trajectory
from solvers import Status

ITERATIONS = 150  # of a warm solve
FIRST_TOLERANCE = 1e-6  # of an NLP that is only a guide to the next
MOVED_BARRIER = 1e-4  # to resume from, where a solution has been changed by hand
RUNAWAY = 3  # solutions in a row that outgrow their sizes, each with a better objective
MOST_REPEATS = 8  # of a change that could go on for ever, as needles do where a control chatters


def corrections(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """The plans to try in turn, until one is progress."""
    report, refining = current.report, ledger.goal.accuracy
    yield from _rescaled(ledger, current)
    if report.has_outgrown:
        return
    if straight := unwound(current.attempt):
        yield from _unless_repeated(ledger, again(current, Reason.ANGLES, Start(straight, 1e-5)))
    if current.status.success:
        yield from _reordered(ledger, current)
    if not refining:
        yield from _smoothed(ledger, current)
        yield from _weighted(current)
        if report.jump:
            grids = knotted(ledger.goal.grids, report.events, near=0.5)
            plan = again(current, Reason.EVENTS, Start(current.attempt.seed, 0.0), grids)
            yield from _unless_repeated(ledger, plan)
    elif not report.jump:
        yield from _tightened(ledger, current)
        yield from _with_needles(ledger, current)
    yield from _moved(ledger, current)


def is_progress(trial: Entry, current: Entry) -> bool:
    """Whether the search should go on from `trial` rather than from `current`."""
    new, old, reason = trial.report, current.report, trial.plan.reason
    if trial.plan.then or not trial.attempt.is_feasible:
        return False
    if trial.status is Status.UNBOUNDED:
        return True
    if reason is Reason.SMOOTHING:
        margin = 1.0 if new.attempt.objective < old.attempt.objective else 3.0
        return trial.status.success and new.error < old.error / margin
    if reason is Reason.NEEDLES:
        return new.attempt.objective < old.attempt.objective - old.doubt
    if reason is Reason.ORDER:
        if not trial.status.success or old.jump:
            return trial.status.success
        # If the knots that were left out come back, the optimum lies where they touch.
        returned = new.jump and event_order(new.events) == event_order(old.events)
        margin = (old.goal.accuracy or old.attempt.tol) * old.residuals[0].objective_size
        margin *= -CLEARLY if has_parted(new.attempt, old.attempt) else 1
        return not returned and new.attempt.objective < old.attempt.objective - margin
    if reason is Reason.MOVE and old.move:
        is_lower = new.attempt.objective < old.attempt.objective - old.move.descent.gain / 2
        return is_lower and bool(trial.status.success or old.goal.accuracy)
    if reason is Reason.KNOTS:
        # New knots may gain from the scheme's error, or lose by what they hold. If they lead
        # lower, a hold that has become wrong will be released.
        errors = totals(new.residuals)
        errors[Part.OBJECTIVE] *= new.attempt.objective > old.attempt.objective
        if errors.max() > CLEARLY * old.error:
            return False
    if trial.status.success or not old.goal.accuracy:
        return trial.status.success
    # A solve that stopped short is kept if it has a lower objective or half the error.
    lower = new.attempt.objective < old.attempt.objective - old.doubt
    refined = reason in (Reason.KNOTS, Reason.MESH, Reason.TOLERANCE)
    return refined and (lower or new.error < old.error / 2)


def is_confirmed(ledger: Ledger, current: Entry) -> bool:
    """Whether a solution that no correction has bettered can be relied on."""
    # Another order of the knots stays in doubt if its solve failed before they came together again.
    trials = (each for each in ledger.tried(Reason.ORDER) if each.source is current)
    failed = (a for a in trials if not (a.status.success or a.status is Status.INFEASIBLE))
    trapped = any(has_parted(each.attempt, current.attempt) for each in failed)
    move = _move(ledger, current)
    return current.report.is_acceptable and not trapped and not (move and move.descent.is_local)


def again(current: Entry, reason: Reason, start: Start, grids: Grids | None = None) -> Plan:
    """A plan that solves as the current one did, but from this start."""
    last = current.attempt
    weighted = start.weighted or last.sizes.emphasis is not None
    start = replace(start, weighted=weighted)
    return Plan(reason, grids or last.layout.grids, start, last.tol, ITERATIONS, last.smoothed)


def resumed(current: Entry) -> Start:
    """A warm start whose barrier parameter leaves room for as large a move as the errors are.

    A violated limit on the states asks for more: its multipliers must move to nodes that are new.
    """
    errors = current.report.errors
    passed = sum(each.passed[: Part.STATES].max(axis=0).sum() for each in errors)
    error = max(passed, *(each.local_error.max() for each in errors))
    barrier = max(error / 10, *(each.state_violation.max() for each in errors))
    tolerance = min(current.attempt.tol, current.report.goal.tolerance)
    return Start(current.attempt.seed, max(barrier, tolerance), errors[0].resolved_objective)


def growths(entry: Entry) -> int:
    """How many solutions in a row, up to this one, outgrew their sizes and gained by it."""
    earlier = entry.source
    if not (earlier and entry.plan.reason is Reason.GROWTH and entry.report.has_outgrown):
        return 0
    new, old = entry.attempt.objective, earlier.attempt.objective
    return growths(earlier) + 1 if new < old - CLEARLY * entry.attempt.tol * abs(old) else 0


def _unless_repeated(ledger: Ledger, plan: Plan) -> Iterator[Plan]:
    if len(ledger.tried(plan.reason)) < MOST_REPEATS:
        yield plan


def _rescaled(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """Solve again where the solution shows that sizes or invariants were misjudged."""
    last, grown = current.attempt, current.report.has_outgrown
    if last.lost_invariants:
        yield from _unless_repeated(ledger, again(current, Reason.SIZES, Start(last.seed)))
    elif grown:
        if growths(current) < RUNAWAY and (start := resized(last, grown)):
            yield from _unless_repeated(ledger, again(current, Reason.GROWTH, start))
    elif not isinstance(ledger.goal.guess, Shift) and (start := resized(last, grown)):
        earlier = current.source if current.plan.reason is Reason.SIZES else None
        if not (earlier and is_alike(last, earlier.attempt)):
            yield from _unless_repeated(ledger, again(current, Reason.SIZES, start))


def _smoothed(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """On a given mesh, look for another optimum by way of a solve that penalises roughness."""

    def unpenalised(guide: Attempt) -> Plan:
        return again(current, Reason.SMOOTHING, Start(guide.seed, 0.0))

    if not (ledger.goal.guess or ledger.tried(Reason.SMOOTHING)) and current.attempt.zigzags():
        plan, tol = again(current, Reason.SMOOTHING, Start()), current.attempt.tol
        yield replace(plan, tol=max(tol, FIRST_TOLERANCE), smoothed=True, then=unpenalised)


def _weighted(current: Entry) -> Iterator[Plan]:
    """In discrete time, solve the steps that are heavily discounted as tightly as the rest."""
    if (last := current.attempt).layout.model.discrete and current.report.is_uneven:
        plan = again(current, Reason.TOLERANCE, Start(last.seed, last.tol, weighted=True))
        yield replace(plan, tol=max(TOLERANCE_SHARE * last.tol, TIGHTEST_TOLERANCE))
        yield plan


def _tightened(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """Solve to the final tolerance, where the NLP's own error may be what counts."""
    report, goal = current.report, ledger.goal
    if not current.status.success and has_free(current.plan.grids):
        return  # knots that have nothing to do keep a solve from converging, and must go first
    if (report.error <= goal.target and not report.is_tight) or report.is_blurred:
        plan = again(current, Reason.TOLERANCE, resumed(current))
        if current.plan.reason is not Reason.TOLERANCE or report.error <= goal.target:
            yield from _unless_repeated(ledger, replace(plan, tol=min(plan.tol, goal.tolerance)))


def _reordered(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """Let knots that touch pass each other. An order is tried once, and again before a success.

    The barrier is kept small: the terms of an arc's active limits fall as the arc shrinks, and
    can hold it shut. For that reason, the solution's own order also gets a start with it open.
    """
    last, goal, final = current.attempt, ledger.goal, current.report.is_acceptable
    tried = ledger.entries

    def plan(knots: list[Knots], source: Attempt) -> Plan:
        mesh = (source.layout.grids, knots) if goal.accuracy else (goal.grids, knots, 0.5)
        start = replace(resumed(current), seed=source.seed, barrier=goal.tolerance)
        return again(current, Reason.ORDER, start, knotted(*mesh))

    if final:
        pairs = ((each.source, each) for each in ledger.tried(Reason.ORDER) if each.source)
        tried = [each for pair in pairs if pair[0].report.is_acceptable for each in pair]
    earlier = current.source.attempt.layout.grids if current.source else current.plan.grids
    seen, reopen = [event_order(each.attempt.knots) for each in [*tried, current]], final
    for knots in reorderings(last, earlier, singly=final):
        if event_order(knots) in seen:
            continue
        seen.append(event_order(knots))
        yield plan(knots, last)
        if reopen and (trial := ledger.entries[-1]).status.success:
            others = reorderings(trial.attempt, trial.attempt.layout.grids)
            back = chain([trial.report.events], others)
            for each in (a for a in back if reopen and event_order(a) == event_order(last.knots)):
                reopen = False
                yield plan(each, trial.attempt)


def _with_needles(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """Look for a lower local minimum, from brief pulses of controls with a lower Hamiltonian."""
    last, report = current.attempt, current.report
    if not (ledger.settings.devices.needles and last.result.success):
        return
    if report.errors[0].passed[Part.OBJECTIVE].sum() > 1:
        return
    failed = (a.source.report.needles[0] for a in ledger.rejected(Reason.NEEDLES) if a.source)
    gain, needles = report.needles
    if needles and gain > max(CLEARLY * report.doubt, 2 * max(failed, default=0.0)):
        start = Start(replace(last.seed, needles=tuple(needles), expected=None), MOVED_BARRIER)
        indices = range(len(last.layout.grids))
        knots = [with_needles(last.limits, last.trajectory, each, needles) for each in indices]
        plan = again(current, Reason.NEEDLES, start, knotted(last.layout.grids, knots))
        yield from _unless_repeated(ledger, replace(plan, cap=ITERATIONS // 2))


def _move(ledger: Ledger, current: Entry) -> Move | None:
    """The search for a lower point is not repeated at an optimum that it has confirmed."""
    for each in set(ledger.confirmed).intersection(current.ancestry()):
        if abs(each.attempt.objective - current.attempt.objective) <= CLEARLY * each.report.doubt:
            return None
    return current.report.move


def _moved(ledger: Ledger, current: Entry) -> Iterator[Plan]:
    """Go on from a lower point. A smaller barrier is less likely to undo the move."""
    if move := _move(ledger, current):
        last, x = current.attempt, move.descent.x
        layout = last.layout.moved(x, last.limits.p)
        lower = recover_trajectory(layout, last.limits, x)
        seed = replace(last.seed, trajectory=lower, expected=None)
        for barrier in (MOVED_BARRIER, last.tol):
            plan = again(current, Reason.MOVE, Start(seed, barrier), layout.grids)
            yield from _unless_repeated(ledger, plan)
