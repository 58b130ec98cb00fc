"""Which conditions make a problem infeasible.

The solver ends where a weighted violation V = y . (g - nearest limit) is least. Its multipliers y,
and z = -J' y on the bounds, are the rates at which V falls as each limit gives way. So conditions
with no multiplier play no part, and one with the rate r would have to give about V / r.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from discretize import Attempt, Transcription
from ocp.diagnosis.places import Rows, constraints, entries, size_of, t_name, when
from ocp.modelling.symbols import qualified
from ocp.wording import amount
from solvers import Array, Indices

MOST_LISTED, MOST_LIMITS = 6, 4
NEGLIGIBLE = 1e-2  # of the largest of its kind
NOISE = 1e-5  # of the largest of all
AT_BOUND = 1e-4  # of a variable's size
ROUND_OFF = 1e-7  # of a constraint's size
COARSE = 20  # intervals


@dataclass(frozen=True)
class Suspect:
    """A condition in the conflict. `weight` is the fall in V if it gave way by its own size.

    One that `is_limit`, a time or an inequality, is more likely to be open to change than a value
    that the problem starts from or aims at.
    """

    label: str
    rate: float
    weight: float
    unit: str | None
    is_limit: bool


def conflict(attempt: Attempt, fixed_mesh: bool, opening: str = "") -> str:
    """The message of an infeasible solve."""
    nlp = attempt.reloaded()
    g, excess = _excess(nlp, attempt.result.x)
    y = np.nan_to_num(attempt.result.multipliers)
    if not y @ excess > 0:  # the solver had nothing to choose, and so has no multipliers
        y = excess / attempt.sizes.scaling.g**2
    total = float(y @ excess)
    suspects = [*_limits(attempt, nlp, y), *_durations(attempt, y, g, total)]
    suspects.sort(key=lambda each: -float(f"{each.weight:.2g}"))  # near ties keep their order
    limits = [a for a in suspects if a.is_limit and a.weight > NOISE * suspects[0].weight]
    limits = [a for a in limits if a.weight > NEGLIGIBLE * limits[0].weight]
    others = [a for a in suspects if not a.is_limit and a.weight > NEGLIGIBLE * suspects[0].weight]
    suspects = limits[:MOST_LIMITS] + others + limits[MOST_LIMITS:]
    lines = [opening or "No trajectory was found that meets all the conditions."]
    if suspects:
        lines[0] += " These conflict; to first order, any one would have to move:"
    for i, each in enumerate(suspects[:MOST_LISTED]):
        lines.append(f"  {i + 1}. {each.label}: by {amount(total / each.rate, each.unit, 2)}")
    if len(suspects) > MOST_LISTED:
        lines.append(f"  and {len(suspects) - MOST_LISTED} more")
    miss = largest_miss(attempt)
    advice = f"The closest attempt {miss}. " if miss else ""
    advice += f"Relax {'one of these' if suspects else 'a condition'}"
    advice += " or, since the search is local, try another guess."
    if fixed_mesh and min(each.intervals for each in attempt.layout.grids) < COARSE:
        advice += f" A mesh of {size_of(attempt)} may also be too coarse."
    return "\n".join([*lines, advice])


def largest_miss(attempt: Attempt) -> str:
    """Say what the last iterate violates most, as "misses ...", unless that is round-off."""
    excess = _excess(attempt.reloaded(), attempt.result.x)[1]
    relative = np.abs(excess) / attempt.sizes.scaling.g

    def size(each: Rows) -> float:  # the defects of the dynamics add up
        return float((np.sum if each.slot is None else np.max)(relative[each.rows]))

    worst = max(constraints(attempt), key=size, default=None)
    if worst is None or relative[worst.rows].max() <= ROUND_OFF:
        return ""
    model, misses = attempt.layout.model, np.abs(excess[worst.rows])
    if worst.slot is None:
        where = when(model, worst.times, np.flatnonzero(misses >= 0.1 * misses.max()))
        return f"misses {worst.label} by {amount(misses.sum(), worst.unit, 3)}{where}"
    node = np.array([misses.argmax()])
    condition = attempt.limits.binding(worst.slot, bool(excess[worst.rows[node[0]]] > 0))
    label = model.conditions[condition].label
    return f"misses {label} by {amount(misses.max(), digits=3)}{when(model, worst.times, node)}"


def _excess(nlp: Transcription, x: Array) -> tuple[Array, Array]:
    """The constraints, and how far each is above its upper limit or below its lower one."""
    g = np.nan_to_num(nlp.values(x)[1], posinf=0.0, neginf=0.0)
    return g, g - np.clip(g, nlp.lbg, nlp.ubg)


def _limits(attempt: Attempt, nlp: Transcription, y: Array) -> Iterator[Suspect]:
    """The conditions that have multipliers."""
    x, scaling = attempt.result.x, attempt.sizes.scaling
    rows, cols = nlp.jacobian_pattern
    # The result's own z holds the objective's gradient too, where a variable is fixed.
    jacobian = np.nan_to_num(nlp.derivatives(x).jacobian, posinf=0.0, neginf=0.0)
    z = -np.bincount(cols, jacobian * y[rows], x.size).astype(float)
    z[np.where(z > 0, nlp.ubx - x, x - nlp.lbx) > AT_BOUND * scaling.x] = 0.0
    for part, switching in zip(attempt.layout.phases, attempt.limits.switchings, strict=True):
        z[part.own[:, [*switching.fixed] if switching else []]] = 0.0  # no bound holds these
    for group in constraints(attempt):
        if group.slot is not None:
            slots, size = np.full(group.rows.size, group.slot), scaling.g[group.rows[0]]
            yield from _suspects(attempt, y[group.rows], slots, group.times, size, None)
    for entry in entries(attempt):
        own, size = z[entry.columns], scaling.x[entry.columns[0]]
        own[:-1][np.diff(entry.columns) == 0] = 0.0  # nodes that share a held control
        yield from _suspects(attempt, own, entry.slots, entry.times, size, entry.quantity.unit)


def _suspects(
    attempt: Attempt,
    multipliers: Array,
    slots: Indices,
    times: Array | None,
    size: float,
    unit: str | None,
) -> Iterator[Suspect]:
    """Share out the multipliers of one thing, at all its nodes, among the conditions on it."""
    limits, rates = attempt.limits, np.abs(multipliers)
    limited = np.isfinite(np.where(multipliers > 0, limits.upper[slots], limits.lower[slots]))
    nodes = np.flatnonzero(limited & (rates > 0))
    sides = list(zip(slots[nodes].tolist(), (multipliers[nodes] > 0).tolist(), strict=True))
    binding = {side: limits.binding(*side) for side in set(sides)}
    owners = np.array([binding[side] for side in sides])
    for condition in dict.fromkeys(owners[::-1].tolist()):  # list final conditions first
        own = nodes[owners == condition]
        rate = float(rates[own].sum())
        where = when(limits.model, times, own[rates[own] >= NEGLIGIBLE * rates[own].max()])
        stated = limits.model.conditions[condition]
        at_end = slots[0] != slots[-1] and stated.slot in (
            slots[0],
            slots[-1],
        )  # its label has the time
        label = stated.label + ("" if at_end else where)
        yield Suspect(label, rate, rate * size, unit, not stated.is_equality)


def _durations(attempt: Attempt, y: Array, g: Array, total: float) -> Iterator[Suspect]:
    """The phases of fixed length. A defect is length * rates - differences of states."""
    model = attempt.layout.model
    free = [each.any() for each in np.split(model.time_inputs, len(model.phases))]
    for part, track, moves in zip(
        attempt.layout.phases, attempt.trajectory.tracks, free, strict=True
    ):
        if moves or _depends_on_time(attempt, part.index):
            continue
        defects, nodes, values = part.grid.differences
        increments = g[part.defects]
        np.add.at(increments, defects, values[:, None] * track.values[nodes, : track.nx])
        slope = float((y[part.defects] * increments).sum())
        if slope < 0 or slope > total:  # a phase cannot lose more than its whole length
            end = f"{qualified(track.name, 'tf')} = {amount(track.tf, digits=7)}"
            noun, faults = ("time", ("early", "late"))
            if t_name(model) != "t":
                noun, faults = t_name(model), ("small", "large")
            label = f"the final {noun} {end}, which is too {faults[slope > 0]}"
            yield Suspect(label, abs(slope) / track.duration, abs(slope), model.t_unit, True)


def _depends_on_time(attempt: Attempt, index: int) -> bool:
    """Then stretching the phase changes more than the lengths of its intervals."""
    phase = attempt.layout.model.phases[index]
    function = phase.point.function
    if phase.schedule or phase.discrete:
        return True
    return phase.integrals.size > 0 or any(function.jac_sparsity(i, 1).nnz() for i in (0, 2))
