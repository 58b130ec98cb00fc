"""The frozen model: the seam between what users declare and its transcription.

Throughout, y stacks a phase's states, controls and algebraic variables; w stacks everything that
is chosen once for the whole problem; p stacks the parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from itertools import compress
from typing import Any

import casadi as ca
import numpy as np

from discretize.branches import Branches
from discretize.delays import Delays
from discretize.sampled import Schedule
from discretize.symbolic import following
from discretize.vectorize.batch import Program, dependence
from solvers import INTERRUPT, Array, Indices, Mask

_TRIGONOMETRIC = {ca.OP_SIN, ca.OP_COS, ca.OP_TAN}


class Kind(StrEnum):
    STATE = "state"
    CONTROL = "control"
    ALGEBRAIC = "algebraic"
    HELD = "held control"  # constant over periods, and so no business of the minimum condition
    SLACK = "slack"  # a helper that follows the states, and so never jumps by itself
    DELAYED = "delayed value"  # a helper that repeats another entry; see `Delays`
    VARIABLE = "variable"
    PARAMETER = "parameter"
    TIME = "time"  # a free start or end
    INTEGRAL = "integral"  # one that is not simply a term of the objective
    END = "end"  # a copy of an end value that is needed along the path


@dataclass(frozen=True)
class Quantity:
    """A named run of entries in y, w or p.

    Attributes
    ----------
    alias
        The kind that the user declared, if the solver sees another.
    hidden
        Whether it is a helper, which the user never declared and must never see.
    columns
        Of a parameter that is a matrix, whose entries run row by row.
    """

    name: str
    kind: Kind
    start: int
    size: int
    unit: str | None = None
    alias: Kind | None = None
    hidden: bool = False
    columns: int = 1

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def labels(self) -> list[str]:
        return [self.name] if self.size == 1 else [f"{self.name}[{i}]" for i in range(self.size)]


def labels(quantities: tuple[Quantity, ...]) -> list[str]:
    """A name for each entry of the vector that the quantities make up."""
    return [label for each in quantities for label in each.labels]


def shown(quantities: tuple[Quantity, ...]) -> tuple[Quantity, ...]:
    """The quantities as the user declared them, each with its place in the whole vector."""
    visible = [replace(a, kind=a.alias or a.kind) for a in quantities if not a.hidden]
    return tuple(sorted(visible, key=lambda each: list(Kind).index(each.kind)))


@dataclass(frozen=True)
class Condition:
    """One scalar requirement, lower <= value <= upper.

    Attributes
    ----------
    name
        What the user looks it up by, if anything.
    label
        What messages call it.
    slot
        What it limits: see `Slots`. Several conditions may limit the same thing.
    row
        Which row of a named constraint it comes from. Several conditions may share one.
    end
        If it is a path constraint at the very start (0) or end (-1) of a phase, the phase and that.
    """

    name: str | None
    label: str
    slot: int
    row: int = 0
    is_equality: bool = False
    end: tuple[str, int] | None = None


@dataclass(frozen=True)
class Slots:
    """Where a phase's limits stand in the list of all that can be limited."""

    along: slice  # y at all times
    initial: slice
    final: slice
    path: slice  # the path functions


@dataclass(frozen=True)
class PhaseModel:
    """One stretch of time, with its own variables and dynamics.

    Attributes
    ----------
    point
        (y, t, w, p) -> (rates, integrands, path functions). The first integrand is the running
        cost; the integrals of the others are the entries `integrals` of w.
    guess
        (t, share of the phase gone, p) -> y, with NaN where the user gave none.
    guess_functions
        The guesses that are Python functions of time.
    scale
        The user's typical sizes of y, or NaN.
    equalities
        Which path functions are held to one value.
    before_end
        Those that do not apply at a last node that has no controls of its own.
    helpers
        (y, t, w, p) -> (y with its helpers at the values that they stand for, expressions as large
        as each entry of y or else zero); None if there are no helpers.
    relaxed
        The helpers that may exceed those values at an optimum, which is then not the user's.
    discrete
        Whether time counts steps. Euler's method with unit steps is then exact, by definition.
    """

    name: str
    quantities: tuple[Quantity, ...]
    point: Program
    integrals: Indices
    slots: Slots
    guess: Program
    guess_functions: tuple[tuple[Quantity, Callable[[float], Any]], ...]
    scale: Array
    equalities: Mask
    before_end: Mask
    helpers: Program | None
    relaxed: tuple[int, ...]
    schedule: Schedule
    discrete: bool
    delays: Delays | None = None

    @cached_property
    def kinds(self) -> np.ndarray:
        return np.array([each.kind.value for each in self.quantities for _ in range(each.size)])

    @property
    def nx(self) -> int:
        return self.point.widths[0]

    @property
    def ny(self) -> int:
        return self.scale.size

    @property
    def ng(self) -> int:
        return self.point.widths[2]

    @property
    def t_name(self) -> str:
        """What the user calls the independent variable: the functions keep the declared symbols."""
        return self.point.function.sx_in(1).name()

    @cached_property
    def is_trigonometric(self) -> bool:
        return not _TRIGONOMETRIC.isdisjoint(self.point.operations)

    @cached_property
    def is_timed(self) -> bool:
        """Whether any of the functions involves time itself."""
        return any(self.point.function.jac_sparsity(i, 1).nnz() for i in range(3)) or bool(
            self.branches.inputs[:, self.ny].any()
        )

    @cached_property
    def branches(self) -> Branches:
        function, schedule = self.point.function, self.schedule
        inputs = function.sx_in()
        if self.discrete:  # nothing lies between the steps
            return Branches(ca.Function("none", inputs, []))
        if schedule.clocks and schedule.changes is None:
            outputs = [*self.point.expressions, schedule.clocks.function(*inputs)]
            function = ca.Function("clocked", inputs, outputs)
        return Branches(function)

    @cached_property
    def samples_controls(self) -> bool:
        """Whether a sample reads a control or an algebraic variable, and so pushes one node."""
        free = (self.kinds != Kind.STATE) & (self.kinds != Kind.HELD)
        return any(each.inputs[free].any() for each in self.schedule.samples)

    @cached_property
    def held_path(self) -> Mask:
        """Which path functions involve held controls, and no others."""
        inputs, held = self.path_inputs[:, : self.ny], self.kinds == Kind.HELD
        return (inputs @ held) & ~(inputs @ (~held & (self.kinds != Kind.STATE)))

    @cached_property
    def steady_path(self) -> Mask:
        """Which of those are constant between one knot and the next."""
        steady = self.held_path & ~self.path_inputs[:, : self.nx].any(axis=1)
        if self.discrete or not steady.any():
            return steady & ~self.path_inputs[:, self.ny]
        slopes = ca.densify(ca.jacobian(self.point.expressions[2], self.point.function.sx_in(1)))
        return steady & np.array([each.is_zero() for each in slopes.elements()])

    @cached_property
    def on_states(self) -> Mask:
        """Which path functions no control can act on from one instant to the next."""
        uncontrolled = ~self.path_inputs[:, self.nx : self.ny].any(axis=1)
        return uncontrolled | (self.held_path & ~self.steady_path)

    @cached_property
    def is_stated(self) -> Mask:
        """The path functions, but for the equalities that only tie hidden helpers together."""
        visible = np.repeat(
            [not a.hidden for a in self.quantities], [a.size for a in self.quantities]
        )
        used = self.path_inputs[:, : self.ny]
        return ~self.equalities | ~used.any(axis=1) | (used & visible).any(axis=1)

    @cached_property
    def jumping_path(self) -> Mask:
        """Which path functions have more than one branch."""
        if not (self.ng and self.branches.jumps.any()):
            return np.zeros(self.ng, dtype=bool)
        # By its symbols, since a table's look-up has no derivative by which to trace it.
        inputs = self.branches.held.sx_in()
        modes = {
            each.element_hash() for each in compress(inputs[4].elements(), self.branches.jumps)
        }
        rows = map(ca.symvar, self.branches.held(*inputs)[2].elements())
        return np.array([any(each.element_hash() in modes for each in row) for row in rows])

    @cached_property
    def state_switches(self) -> Mask:
        """The switches that the states pass through, which no control can flip in an instant."""
        inputs, held = self.branches.inputs[:, : self.ny + 1], self.kinds == Kind.HELD
        loose, algebraic = ~held & (self.kinds != Kind.STATE), self.kinds == Kind.ALGEBRAIC
        if self.delays:
            loose[self.delays.targets] = self.delays.sources >= self.nx
        if inputs[:, :-1][:, algebraic].any():
            loose &= ~following(self.path_inputs[self.equalities, : self.ny] & loose, algebraic)
        return inputs @ np.append(~held, True) & ~self.branches.timed & ~(inputs[:, :-1] @ loose)

    @cached_property
    def path_inputs(self) -> Mask:
        """Which entries of (y, t, w) each path function involves."""
        return dependence(self.point.function, 2, 3)

    def equations(self, entries: Mask | Indices) -> Mask:
        """The path equalities that involve any of these entries of y."""
        return self.path_inputs[:, : self.ny][:, entries].any(axis=1) & self.equalities

    @cached_property
    def solvable(self) -> Mask:
        """The algebraic variables, if there are as many equations as it takes to fix them."""
        algebraic = self.kinds == Kind.ALGEBRAIC
        return algebraic & (algebraic.any() and self.equations(algebraic).sum() == algebraic.sum())

    @cached_property
    def is_control(self) -> Mask:
        """The entries of y that were declared as controls, though a rate makes one a state."""
        declared = [Kind.CONTROL in (each.kind, each.alias) for each in self.quantities]
        return np.repeat(declared, [each.size for each in self.quantities])

    @cached_property
    def steered(self) -> Mask:
        """The entries of y that a control can change at once; in discrete time, rate or not."""
        stepped = self.is_control & (self.kinds == Kind.STATE) & self.discrete
        unknown, inputs = self.kinds != Kind.STATE, self.path_inputs[:, : self.ny]
        equations = self.equalities & ~(inputs @ (stepped | (self.kinds == Kind.HELD)))
        fixed = following(inputs[equations] & unknown, self.kinds == Kind.ALGEBRAIC)
        return stepped | (unknown & ~fixed)

    @cached_property
    def following(self) -> Mask:
        """The algebraic variables that are functions of the states and time."""
        return (self.kinds != Kind.STATE) & ~self.steered

    @cached_property
    def unsteered_path(self) -> Mask:
        return ~(self.path_inputs[:, : self.ny] @ self.steered)


@dataclass(frozen=True)
class Model:
    """A whole problem, as a minimisation.

    Attributes
    ----------
    times
        (w, p) -> the start and the end of each phase in turn.
    ends
        (e, w, p) -> (Mayer term, point functions), where e holds the first and the last y of each
        phase in turn.
    numbers
        p -> (lower, upper) for each condition, then the guesses of e and of w, NaN where none.
    static_slots, point_slots
        Where w and the point functions stand in the list of all that can be limited.
    copies
        Pairs (entry of w, entry of e) that a point function makes equal.
    links
        Pairs of entries of e that a link joins, for default guesses.
    durations
        The conditions that keep a duration that the solver chooses from going negative.
    sign
        -1 if the user maximises.
    helpers
        As `PhaseModel.helpers`, for w and from (e, w, p).
    signs
        The model holds only while these entries of p have these signs, zero being positive.
    tabulated
        The parameters that are read by `gather`, and so have no symbolic derivative.
    stated_integrals
        Keys for the integrals that the user put into the model, and that a mesh is made for.
    cache
        Symbolic work that does not depend on the mesh or the parameters.
    """

    name: str | None
    phases: tuple[PhaseModel, ...]
    statics: tuple[Quantity, ...]
    parameters: tuple[Quantity, ...]
    conditions: tuple[Condition, ...]
    times: Program
    ends: Program
    numbers: Program
    static_slots: slice
    point_slots: slice
    static_scale: Array
    copies: tuple[tuple[int, int], ...]
    links: tuple[tuple[int, int], ...]
    durations: tuple[int, ...]
    sign: float
    helpers: Program | None
    signs: tuple[tuple[int, int], ...]
    tabulated: frozenset[str]
    stated_integrals: frozenset[Any]
    t_unit: str | None
    cache: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def nw(self) -> int:
        return self.static_scale.size

    @property
    def discrete(self) -> bool:
        return self.phases[0].discrete

    @cached_property
    def sampled_points(self) -> Mask:
        """Which point functions have terms added to them by samples."""
        mask = np.zeros(self.ends.widths[1], dtype=bool)
        for each in (a for phase in self.phases for a in phase.schedule.samples):
            mask[each.rows] = True
        return mask

    @property
    def decisions(self) -> list[Quantity]:
        """The parts of w that the user declared: the variables and the free times."""
        return [a for a in self.statics if a.kind in (Kind.VARIABLE, Kind.TIME) and not a.hidden]

    @cached_property
    def free_times(self) -> Indices:
        """The entries of w that are a start or an end."""
        return np.array([q.start for q in self.statics if q.kind is Kind.TIME], dtype=np.intp)

    @cached_property
    def slot_of(self) -> Indices:
        return np.array([each.slot for each in self.conditions], dtype=np.intp)

    @cached_property
    def point_inputs(self) -> Mask:
        """Which entries of (e, w) each point function involves."""
        return dependence(self.ends.function, 1, 2)

    @cached_property
    def end_inputs(self) -> Mask:
        """Which entries of (e, w) the Mayer term or any point function involves."""
        return dependence(self.ends.function, 0, 2)[0] | self.point_inputs.any(axis=0)

    @cached_property
    def has_mayer_term(self) -> bool:
        return not self.ends.expressions[0].is_zero()

    @cached_property
    def time_inputs(self) -> Mask:
        """Which entries of w each start and end time involves."""
        return dependence(self.times.function, 0, 1)

    def moving_jumps(self, index: int) -> Mask:
        """Which switches of a phase make a jump whose position depends on the solution."""
        phase, free_span = self.phases[index], self.time_inputs[2 * index : 2 * index + 2].any()
        inputs, ny = phase.branches.inputs, phase.ny
        chosen = phase.state_switches | inputs[:, ny + 1 : ny + 1 + self.nw].any(axis=1)
        return phase.branches.jumps & (chosen | (phase.branches.timed & free_span))

    @cached_property
    def has_moving_jumps(self) -> bool:
        return any(self.moving_jumps(index).any() for index in range(len(self.phases)))

    @cached_property
    def span_varies(self) -> Mask:
        """Which phases have a start or an end that depends on w or p."""
        return dependence(self.times.function, 0, 2).reshape(len(self.phases), -1).sum(axis=1) > 0

    @cached_property
    def end_spans(self) -> list[slice]:
        """Where each phase's first and last y stand in e."""
        stops = np.cumsum([2 * each.ny for each in self.phases]).tolist()
        return [slice(b - 2 * each.ny, b) for b, each in zip(stops, self.phases, strict=True)]

    @cached_property
    def ends_used(self) -> list[Mask]:
        """For each phase, which entries of its first y and of its last are limited or read."""
        limited = np.bincount(self.slot_of, minlength=self.point_slots.stop) > 0
        return [
            np.array([limited[phase.slots.initial], limited[phase.slots.final]])
            | self.end_inputs[span].reshape(2, -1)
            for phase, span in zip(self.phases, self.end_spans, strict=True)
        ]

    def through_links(self, e: Array) -> Array:
        """Give each entry of e the largest value among the ends that phases and links join."""
        largest = np.full(e.size, -np.inf)
        np.maximum.at(largest, self._joined, e)
        return largest[self._joined]

    @cached_property
    def _joined(self) -> Indices:
        """For each entry of e, the first of those that are joined to it."""
        firsts = list(range(self.end_spans[-1].stop))

        def first(i: int) -> int:
            while firsts[i] != i:
                i = firsts[i]
            return i

        ends = (np.arange(each.start, each.stop).reshape(2, -1).T for each in self.end_spans)
        for a, b in [*np.vstack(list(ends)).tolist(), *self.links]:
            a, b = sorted((first(a), first(b)))
            firsts[b] = a
        return np.array([first(i) for i in range(len(firsts))], dtype=np.intp)

    def cached(self, key: Any, build: Callable[[], Any]) -> Any:
        """What `build` returns, which must depend on nothing but the model and the key."""
        if key not in self.cache:
            INTERRUPT.checkpoint()
            self.cache.setdefault(key, build())
        return self.cache[key]

    def span(self, w: Array, p: Array) -> Array:
        """The start and the end of each phase, a row each."""
        return self.times.at(w, p)[0].reshape(-1, 2)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "cache": {}}
