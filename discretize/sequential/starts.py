"""The first solution, from one of several starts.

A solver's failure is a local verdict, which a poor guess, misjudged sizes, a coarse mesh or the
method itself can bring about. So each of these is varied before the failure is believed.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from discretize.bounds import Limits
from discretize.guesses.cold import starting_point, static_guess
from discretize.guesses.warm import Seed
from discretize.mesh.grid import Grid, Grids
from discretize.model import PhaseModel
from discretize.refinement.structure import known_knots
from discretize.scaling.a_priori import cold_point, cold_statics, needed_durations
from discretize.sequential.arcs import event_order, knots_of, knotted, reorderings, seeded_knots
from discretize.sequential.changes import FIRST_TOLERANCE, ITERATIONS, MOST_REPEATS
from discretize.sequential.ledger import Entry, Ledger, Plan, Reason
from discretize.sequential.mesh_solve import NEAR_MISS, Attempt, Start, summed_defects
from discretize.sequential.receding import Shift
from discretize.sequential.rollout import best_fit, rollout
from discretize.symbolic import occurring
from discretize.transcription.layout import Layout
from discretize.transcription.recovery import recover_trajectory
from solvers import Array, Status

MANY_KNOTS = 100  # if the data call for so many, the first mesh is likely to be the last
RELEASED_BARRIER = 1e-3
FINER = 3  # times as many intervals
LONGER = 10.0  # times the duration guessed
# A cold solve on many intervals starts from a sketch, on a mesh with every tenth edge.
FEWEST_FOR_SKETCH, COARSER = 600, 10


def first_solutions(ledger: Ledger) -> Iterator[Entry]:
    """Give each start a turn, and then go round those that were cut short, with twice the cap."""
    goal = ledger.goal
    guide = bool(goal.accuracy) and sum(each.knots.size for each in goal.grids) <= MANY_KNOTS
    tol = max(goal.tolerance, FIRST_TOLERANCE * guide)
    plain = Plan(Reason.START, goal.grids, Start(), tol, ITERATIONS, bool(goal.accuracy))
    if ledger.settings.devices.second_starts and (fit := best_fit(ledger, plain)):
        yield fit
    fresh = islice(_starts(ledger, plain), None if ledger.settings.devices.second_starts else 1)
    waiting = deque[tuple[Plan, Entry]]()
    while (plan := next(fresh, None)) or waiting:
        plan, source = (plan, None) if plan else waiting.popleft()
        entry = ledger.solve(plan, source)
        while not source and (repair := _repair(ledger, entry)):
            entry = ledger.solve(repair, entry)
        last, unfinished = entry.attempt, entry.status is Status.ITERATION_LIMIT
        near = ledger.goal.accuracy and last.is_feasible and last.result.error < 1
        if not entry.plan.then and (
            near or entry.status.success or entry.status is Status.UNBOUNDED
        ):
            yield entry
        elif unfinished and _is_hopeful(ledger, entry):
            start = replace(entry.plan.start, rolled=last.rolled, barrier=last.barrier)
            cap, grids = 2 * entry.plan.cap, last.layout.grids
            waiting.append((replace(entry.plan, grids=grids, start=start, cap=cap), entry))


def _is_hopeful(ledger: Ledger, entry: Entry) -> bool:
    """Once a start has ended infeasible, another goes on only while its violation keeps halving."""
    if entry.plan.then or entry.attempt.is_feasible:
        return not entry.plan.then
    if not (entry.source and any(each.status is Status.INFEASIBLE for each in ledger.entries)):
        return True
    return entry.attempt.result.violation < entry.source.attempt.result.violation / 2


def _repair(ledger: Ledger, entry: Entry) -> Plan | None:
    """A plan that goes on from a failure, if that shows what the mesh lacks."""
    last, plan = entry.attempt, entry.plan
    if entry.status.success or plan.then or not np.isfinite(last.objective):
        return None
    if ledger.limits.model.has_moving_jumps or not all(a.is_fixed for a in last.layout.delays):
        # Blind to the jumps, the solver may stall. Its last iterate still shows their order. And
        # if it saw them, that order may be what makes the NLP infeasible.
        line = list(entry.ancestry())
        if len(line) > (MOST_REPEATS if entry.status is Status.INFEASIBLE else 1):
            return None
        seen = [event_order(each.attempt.knots) for each in line]
        earlier = entry.source.attempt.layout.grids if entry.source else plan.grids
        orders = chain(reorderings(last, earlier, singly=True), [knots_of(last)])
        for knots in (each for each in orders if event_order(each) not in seen):
            return replace(plan, grids=knotted(plan.grids, knots), start=Start(last.seed))
        return None
    if (
        plan.smoothed
        and len(ledger.entries) == 1
        and not last.is_feasible
        and last.misfit < NEAR_MISS
    ):
        # The end values may say more than is needed, and the scheme slightly break the
        # conservation law that makes them agree. Or the sizes may hide states that matter.
        start = Start(replace(last.seed, multipliers=last.multipliers), RELEASED_BARRIER)
        return replace(plan, grids=tuple(each.divided(FINER) for each in plan.grids), start=start)
    return None


def _starts(ledger: Ledger, plain: Plan) -> Iterator[Plan]:
    """The most hopeful first."""
    limits, goal, grids = ledger.limits, ledger.goal, ledger.goal.grids

    def released(solved: Attempt) -> Plan:
        own = knotted(grids, knots_of(solved)) if limits.model.has_moving_jumps else grids
        return replace(plain, grids=own, start=Start(solved.seed, RELEASED_BARRIER))

    def resized(solved: Attempt) -> Plan:
        return replace(plain, start=Start(replace(solved.seed, expected=None), plain.tol))

    yield from _from_the_guess(ledger, plain)
    controlled = any(each.ny > each.nx for each in limits.model.phases)
    if any(each.schedule.jumps for each in limits.model.phases):  # a flat guess misses them
        yield from _simulated(ledger, plain, 0)
    # Without controls, integrating forward all but solves the problem. With them it is costly.
    yield plain if controlled else replace(plain, cap=ITERATIONS // 4)
    if moderate := _moderate(limits, grids):
        yield replace(plain, start=Start(moderate))
    if not controlled:
        yield from _simulated(ledger, plain, goal.nodes)
    if retimed := _retimed(limits, grids):
        yield replace(plain, start=Start(retimed, held=True), cap=ITERATIONS // 4, then=released)
    if controlled:
        yield from _simulated(ledger, plain, goal.nodes)
    if ledger.settings.solver == "ipm":
        yield replace(plain, solver="penalty")
    yield replace(plain, start=Start(unscaled=True), then=resized)
    for pieces in (FINER, FINER**2)[: goal.meshes - 1]:
        finer = tuple(each.divided(pieces) for each in grids)
        if sum(each.size for each in finer) <= goal.nodes:
            yield replace(plain, grids=finer, start=Start(goal.seed))


def _from_the_guess(ledger: Ledger, plain: Plan) -> Iterator[Plan]:
    """The starts from an earlier solution, or from a sketch if there is none."""
    limits, goal = ledger.limits, ledger.goal
    if isinstance(goal.guess, Shift) and (rolled := goal.guess.rolled(limits, plain.grids)):
        yield replace(plain, start=Start(barrier=0.0, rolled=rolled))
    if not (seed := goal.seed):
        yield from _sketched(ledger, plain)
        return
    if seed.multipliers:
        start = Start(seed, goal.tolerance if goal.accuracy else 0.0)
        warm = replace(plain, start=start, tol=goal.tolerance)
        if goal.accuracy and (knots := seeded_knots(limits, seed)):
            yield replace(warm, grids=knotted(plain.grids, knots), cap=ITERATIONS // 2)
        yield warm
    yield replace(plain, start=Start(replace(seed, expected=None)))


def _sketched(ledger: Ledger, plain: Plan) -> Iterator[Plan]:
    """A rough solution from a coarser mesh, on which the early iterations cost far less."""

    def on_the_given_mesh(sketch: Attempt) -> Plan | None:
        # A sketch whose defects add up to a tenth of a state's size is no help.
        start = Start(sketch.seed, 1e-5, near=False)
        good = summed_defects(sketch, plain.grids) < 0.1
        return replace(plain, start=start, cap=ITERATIONS // 3) if good else None

    fine = all(each.intervals >= FEWEST_FOR_SKETCH for each in plain.grids)
    affordable = ledger.iterations_left >= 10 * ITERATIONS and not ledger.goal.accuracy
    if fine and affordable and not any(map(_has_detail, ledger.limits.model.phases)):
        edges = (np.append(each.edges[:-1:COARSER], 1.0) for each in plain.grids)
        coarse = tuple(Grid(a.scheme, b) for a, b in zip(plain.grids, edges, strict=True))
        yield replace(plain, grids=coarse, tol=max(plain.tol, NEAR_MISS), then=on_the_given_mesh)


def _has_detail(phase: PhaseModel) -> bool:
    """Whether the model or its guess says anything of particular times, which a sketch may miss."""
    if phase.discrete or phase.schedule or phase.is_timed or phase.guess_functions:
        return True
    return bool(occurring(phase.guess.function.sx_in(0), phase.guess.expressions[0]))


def _simulated(ledger: Ledger, plain: Plan, nodes: int) -> Iterator[Plan]:
    """The start from a rollout, on the integrator's own mesh if that has at most `nodes`."""
    if simulated := rollout(ledger.limits, plain.grids, ledger.deadline):
        own = tuple(each.grid for each in simulated.trajectory.tracks)
        grids = own if sum(each.size for each in own) <= nodes else plain.grids
        yield replace(plain, grids=grids, start=Start(simulated, near=True))


def _moderate(limits: Limits, grids: Grids) -> Seed | None:
    """The guess with smaller variables, if those that the user guessed drive the states wildly."""
    layout = Layout(limits.model, grids)
    x = cold_point(layout, limits, doubted=True)
    return None if np.array_equal(x, cold_point(layout, limits)) else _seed(layout, limits, x)


def _retimed(limits: Limits, grids: Grids) -> Seed | None:
    """The guess with longer free durations: from too short a one, a duration tends to collapse."""
    model = limits.model
    if not model.free_times.size:
        return None
    w = cold_statics(model, grids, limits)
    guessed = np.diff(model.span(w, limits.p))[:, 0]
    needed = needed_durations(model, grids, limits, w)
    durations = np.where(needed > 3 * guessed, needed, LONGER * guessed)
    layout = Layout(model, grids)

    def lasting(durations: Array) -> Seed:
        w = static_guess(limits, durations, retime=True)
        return _seed(layout, limits, starting_point(layout, limits, w))

    # Nothing may be possible before the first jump in time, however late that is.
    for index in (i for i, each in enumerate(model.phases) if each.branches.timed.any()):
        for longer in durations * LONGER ** np.arange(0, 8, 2)[:, None]:
            far = lasting(longer).trajectory
            if (places := known_knots(limits, far, index).places).size:
                durations[index] = max(durations[index], 3 * places[0] * far.tracks[index].duration)
                break
    return lasting(durations)


def _seed(layout: Layout, limits: Limits, x: Array) -> Seed:
    return Seed(recover_trajectory(layout, limits, x), None)
