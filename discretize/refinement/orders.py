"""Other orders for the knots of a phase.

An NLP keeps its knots in order, so an event that would rather pass a sample ends pressed against
it. Whether that is the optimum can only be learnt from an NLP that has them the other way round.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from discretize.bounds import Limits
from discretize.mesh.knots import COLLAPSED, Knots
from discretize.refinement.events import PAST, Events
from discretize.refinement.structure import completed
from discretize.trajectories.trajectory import Trajectory


def other_orders(
    limits: Limits, trajectory: Trajectory, index: int, earlier: Knots, singly: bool
) -> Iterator[Knots]:
    """The knots with all the events past what they touch and, if `singly`, with each in turn.

    An event that has come some way since the `earlier` knots first leaps twice as far again, or
    half of the way back if it has turned. So it passes many samples in a few solves.
    """
    phase, own = limits.model.phases[index], trajectory.tracks[index].grid.knots
    if not (own.moving or limits.model.moving_jumps(index).any()):
        return
    events, groups = Events(limits, index, trajectory, states=True), phase.branches.groups
    contacts, leaps = events.contacts(singly), np.zeros(groups.size)
    for each in contacts:
        then, now = (a.places[a.functions == each.function] for a in (earlier, own))
        if then.size == now.size > 0 and not each.merged:
            way = each.side * (now - then).mean()
            leaps[groups == groups[each.function]] = each.side * max(2 * way, -way / 2)
    trials = [leaps] * bool((np.abs(leaps) > PAST).any()) + [events.lags(contacts)] * bool(contacts)
    for lags in trials + [events.lags([each]) for each in contacts if singly]:
        yield completed(limits, index, events, events.knots(lags), lags=lags, held=own.moving)
    if own.pressed.size:
        # Leave out the arcs that have collapsed at an end, or between the events of one group.
        knots = events.knots()
        alike = (np.diff(np.append(groups, -1)[knots.functions]) == 0) & knots.is_event[1:]
        gone = (np.diff(knots.bounds) <= COLLAPSED) & np.r_[True, alike, True][: knots.size + 1]
        kept = ~(gone[:-1] | gone[1:]) | np.isin(knots.times, phase.schedule.sample_times)
        yield completed(limits, index, events, knots.take(kept), held=True)
