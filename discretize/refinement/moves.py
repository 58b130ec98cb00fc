"""The last check before a success: small finite moves of the unknowns, judged by values alone.

The solver and the error estimates read the model through its derivatives. So they take a concave
corner for a minimum, as they do a saddle that is slight beside the sizes they were given, and they
cannot feel a jump. Here each variable, time and control is pushed either way, and the rest follow.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from discretize.bounds import Limits
from discretize.branches import has_switches
from discretize.model import Kind, Quantity, shown
from discretize.scaling.factors import Sizes, time_size
from discretize.transcription.helpers import excesses
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from solvers import Array, Correction, Descent, Indices, Result, WarmStart

MOST_PUSHES = 8  # if there are more unknowns, several are pushed at once
STEADY = 1e-5  # of its size
NOISE = 1e-9  # of what the objective does as the variables cross their sizes
# A variable runs away if it has grown so far beyond its guess, and doubling it again would change
# the objective by less than this share.
GROWN, FLAT = 100.0, 1e-5


class Unknown(NamedTuple):
    """One scalar of y or w, with its columns in x and their positions and weights in a phase."""

    label: str
    columns: Indices
    tau: Array
    weights: Array | float = 1.0


class Move(NamedTuple):
    """A lower point that meets the constraints, and the unknown whose push has led there."""

    descent: Descent
    label: str


@dataclass(frozen=True)
class Neighbourhood:
    """That of the `result` of an NLP, which was solved to `tol` and now starts there."""

    nlp: Transcription
    limits: Limits
    result: Result
    sizes: Sizes
    tol: float

    def lower_point(self, least: float) -> Move | None:
        """The first move that gains more than `least`, if there is one."""
        unknowns, sizes = list(_unknowns(self.nlp.layout, self.limits)), self._ranges()
        slopes = np.abs(self.nlp.derivatives(self.result.x).gradient)
        least = max(least, NOISE * float(np.nan_to_num(slopes * sizes, posinf=0.0).sum()))
        with self._system() as system:
            groups = [unknowns[i::MOST_PUSHES] for i in range(min(len(unknowns), MOST_PUSHES))]
            forces = (_force(each, i, sizes) for i, each in enumerate(groups))
            ways = [system.response(each, sizes) for each in forces if system.step]
            flat = [each for each in ways if system.is_flat(each, least)]
            if len(flat) > 1:  # a product of unknowns that are all zero feels only a joint move
                ways += [np.sum(flat, axis=0), np.sum(flat[1:], axis=0) - flat[0]]
            for way, pushed in zip(ways, [*groups, unknowns, unknowns], strict=False):
                if found := system.descent(way, least):
                    moved = np.abs(found.x - self.result.x) / sizes
                    return Move(found, max(pushed, key=lambda a: moved[a.columns].max()).label)
        return None

    def runaways(self, grown: list[tuple[str, int]]) -> list[tuple[str, float]]:
        """The names and values of those `grown_variables` whose best value seems to be infinite."""
        x, statics = self.result.x, self.nlp.layout.statics
        size = max(abs(self.result.objective), self.sizes.scaling.f)
        with self._system() as system:
            return [
                (label, float(x[statics[i]]))
                for label, i in (grown if system.step else ())
                if system.cost_of_moving(statics[i], x[statics[i]]) < FLAT * size
            ]

    def _system(self) -> Correction:
        result, scaling = self.result, self.sizes.scaling
        barrier = max(result.barrier, self.tol / 10 * scaling.f / scaling.terms)
        warm = WarmStart(result.multipliers, result.bound_multipliers, barrier)
        return Correction(self.nlp, warm, self.nlp.penalty_gradient(result.x), self.nlp.penalty)

    def _ranges(self) -> Array:
        """What a move of each variable is relative to; infinite for helpers, which only follow."""
        layout, expected, sizes = self.nlp.layout, self.sizes.expected, self.sizes.scaling.x.copy()
        sizes[layout.statics] = np.maximum(sizes[layout.statics], expected.w)
        spans = layout.model.span(self.result.x[layout.statics], self.limits.p)
        for part, span, y in zip(layout.phases, spans, expected.y, strict=True):
            sizes[part.own] = np.maximum(sizes[part.own], y)
            sizes[part.knots.times] = time_size(span)
        return np.where(excesses(layout), np.inf, sizes)


def may_be_stuck(layout: Layout, limits: Limits, x: Array, sizes: Array) -> bool:
    """Whether the model has a corner or a jump, or some unknown is constant or somewhere zero.

    A solver ends on a smooth saddle only by symmetry, which leaves an unknown where it was guessed.
    """
    model = layout.model
    samples = (a.program for each in model.phases for a in each.schedule.samples)
    programs = [model.ends, *(each.point for each in model.phases), *samples]
    if model.cached("has switches", lambda: any(has_switches(a.function) for a in programs)):
        return True
    values = (x[a.columns] / sizes[a.columns].max() for a in _unknowns(layout, limits))
    return any(min(np.ptp(each), np.abs(each).min()) <= STEADY for each in values)


def grown_variables(limits: Limits, w: Array) -> list[tuple[str, int]]:
    """The names and places of the variables that are far beyond their guesses."""
    guesses = np.abs(np.nan_to_num(limits.static_guess))
    grown = np.abs(w) > GROWN * np.where(guesses > 0, guesses, 1.0)
    return [each for each in _entries(limits.model.decisions, Kind.VARIABLE) if grown[each[1]]]


def _unknowns(layout: Layout, limits: Limits) -> Iterator[Unknown]:
    """What the user has left to the solver: variables, times, controls and initial states."""
    is_open, once = limits.lower < limits.upper, np.zeros(1)
    for label, i in _entries(layout.model.decisions, Kind.VARIABLE, Kind.TIME):
        yield Unknown(label, layout.statics[i : i + 1], once)
    for part in layout.phases:
        grid, declared = part.grid, shown(part.phase.quantities)
        tau, weights = grid.tau[grid.stages], grid.weights[grid.stages]
        for label, j in _entries(declared, Kind.CONTROL):
            yield Unknown(label, part.columns[grid.stages, j], tau, weights)
        for label, j in _entries(declared, Kind.STATE):
            if is_open[part.phase.slots.initial.start + j]:
                yield Unknown(f"the initial {label}", part.own[:1, j], once)
        if (free := grid.knots.is_free).any():
            times = part.knots.times[1:-1][free]
            yield Unknown("the switching times", times, grid.knots.places[free])


def _force(pushed: list[Unknown], first: int, sizes: Array) -> Array:
    force = np.zeros(sizes.size)
    for i, (_, columns, tau, weights) in enumerate(pushed, first):
        shape = 1 + tau + np.cos(7 * tau + 2 * i) / 2  # smooth, with no symmetry
        np.add.at(force, columns, shape * weights / sizes[columns])
    return force


def _entries(quantities: Iterable[Quantity], *kinds: Kind) -> list[tuple[str, int]]:
    chosen = (each for each in quantities if each.kind in kinds)
    return [(label, i) for each in chosen for i, label in enumerate(each.labels, each.start)]
