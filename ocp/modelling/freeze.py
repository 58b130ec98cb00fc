"""From declarations to the frozen model that `discretize` works with."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import casadi as ca
import numpy as np

from discretize import (
    Condition,
    Kind,
    Model,
    PhaseModel,
    Program,
    Quantity,
    Slots,
    dependence,
    gathered,
    stack,
)
from ocp.modelling.declarations import Declarations, Declared, PhaseRecord, Portable
from ocp.modelling.relations import Requirement, refuse_instants
from ocp.modelling.rewriting.changes import add_previous_values
from ocp.modelling.rewriting.delays import delays_of, remove_delays
from ocp.modelling.rewriting.draft import Draft
from ocp.modelling.rewriting.kinks import KINKS, remove_kinks
from ocp.modelling.rewriting.lowering import Lowered
from ocp.modelling.rewriting.norms import NORMS, remove_norms
from ocp.modelling.rewriting.rates import remove_rates
from ocp.modelling.rewriting.schedules import measured_guesses, schedule
from ocp.modelling.rewriting.soft import remove_penalties
from ocp.modelling.rewriting.walks import nodes_of
from ocp.modelling.symbols import Role
from solvers import Array, ModelError

_ORDER = (Kind.STATE, Kind.CONTROL, Kind.ALGEBRAIC, Kind.SLACK, Kind.DELAYED)


def freeze(
    store: Declarations, name: str | None, values: Mapping[str, Array], watched: bool
) -> Model:
    """Check that the problem is complete, and compile it for parameters like these `values`.

    If it is `watched`, the caller checks `Model.signs` before a solve and `looseness` after it.
    """
    for record in store.phases:
        _check_complete(record, "next" if store.discrete else "dynamics")
    draft = Draft(store)
    remove_delays(draft)
    add_previous_values(draft)
    expressions = draft.expressions()
    stated_integrals = frozenset(draft.store.symbols.within(expressions))
    tabulated, kinked = _tabulated(draft, expressions), nodes_of(expressions, (*NORMS, *KINKS))
    remove_rates(draft)
    remove_penalties(draft)
    if kinked:
        remove_norms(draft, relax=watched)
        remove_kinks(draft, values, drains=watched)
    if not watched:
        draft.require_signs()
    store, lowered = draft.store, Lowered(draft.store)
    if store.discrete:
        _check_steps(lowered.times)
    members = [
        sorted(each.declared.values(), key=lambda d: _ORDER.index(d.kind)) for each in store.phases
    ]
    w = stack(each.symbol for each in lowered.statics)
    p = stack(each.symbol for each in store.parameters.values())
    e = stack(d.ends[end] for each in members for end in (0, 1) for d in each)
    slots = _SlotTable(store.phases, members, w, lowered.requirements)
    in_w, in_e = _places(w), _places(e)
    defining = slots.conditions[len(slots.conditions) - len(lowered.sampled) :]
    sampled = {
        symbol.element_hash(): (row.slot - slots.points.start, in_w[symbol.element_hash()])
        for symbol, row in zip(lowered.sampled, defining, strict=True)
    }
    phases = [
        _phase(draft, lowered, record, declared, [w, p], own, slots.functions[record.name], sampled)
        for record, declared, own in zip(store.phases, members, slots.phases, strict=True)
    ]
    fixed = {each.slot for each in slots.conditions if each.is_equality}
    for phase in phases:
        _check_equations(phase, fixed)
    numbers = [
        stack(each.lower for each in lowered.requirements),
        stack(each.upper for each in lowered.requirements),
        stack(d.end_guesses[end] for each in members for end in (0, 1) for d in each),
        _guesses(lowered.statics),
    ]
    points = stack(each.expression for each in slots.functions[None])
    linked = [
        (in_e[a.element_hash()], in_e[b.element_hash()])
        for pair in store.links
        for a, b in zip(*map(ca.vertsplit, pair), strict=True)
    ]
    parameters = _quantities(store.parameters.values())
    starts = {each.name: each.start for each in parameters}
    return Model(
        name,
        tuple(phases),
        _quantities(lowered.statics),
        parameters,
        slots.conditions,
        Program.of([w, p], [lowered.times]),
        Program.of([e, w, p], [lowered.mayer, points]),
        Program.of([p], numbers),
        slots.statics,
        slots.points,
        _scales(lowered.statics),
        tuple((in_w[a.element_hash()], in_e[b.element_hash()]) for a, b in lowered.copies),
        tuple(linked),
        tuple(i for i, each in enumerate(lowered.requirements) if each.keeps_duration),
        lowered.sign,
        _helpers(draft, lowered, w, [e, w, p], False),
        tuple((starts[a.name] + (a.entry or 0), sign) for a, sign in draft.signs.items()),
        tabulated,
        stated_integrals,
        store.symbols.independent.unit,
    )


def _phase(
    draft: Draft,
    lowered: Lowered,
    record: PhaseRecord,
    declared: list[Declared],
    constants: list[ca.SX],
    slots: Slots,
    path: list[Requirement],
    sampled: Mapping[int, tuple[int, int]],
) -> PhaseModel:
    store, integrals = draft.store, lowered.integrals[record.name]
    quantities, y = _quantities(declared), stack(d.symbol for d in declared)
    inputs, in_y, in_w = [y, store.t, *constants], _places(y), _places(constants[0])
    stated = [
        stack(record.rates[d.name] for d in declared if d.kind is Kind.STATE),
        stack([lowered.costs[record.name], *(each.integrand for each in integrals)]),
        stack(each.expression for each in path),
    ]
    outputs = [lowered.resolved(each, True) for each in stated]
    if store.discrete:  # round-off must not make a step's number less than whole
        outputs = ca.substitute(outputs, [store.t], [ca.floor(store.t + 0.5)])
    else:
        refuse_instants(outputs[2], inputs, [each.label for each in path])
    guesses = _guesses(declared)
    for key, guess in measured_guesses(lowered, record.name, store.t).items():
        if key in in_y and guesses[in_y[key]].is_constant() and not guesses[in_y[key]].is_regular():
            guesses[in_y[key]] = guess
    pairs = zip(quantities, declared, strict=True)
    return PhaseModel(
        record.name,
        quantities,
        Program.compact(inputs, outputs),
        np.array([in_w[each.symbol.element_hash()] for each in integrals], dtype=np.intp),
        slots,
        Program.of([store.t, store.share, constants[1]], [guesses]),
        tuple((quantity, d.guess) for quantity, d in pairs if isinstance(d.guess, Portable)),
        _scales(declared),
        np.array([each.is_equality for each in path], dtype=bool),
        np.array([each.is_priced for each in path], dtype=bool),
        _helpers(draft, lowered, y, inputs, True),
        tuple(in_y[key] for a in draft.relaxed if (key := a.element_hash()) in in_y),
        schedule(lowered, record, declared, inputs, sampled, store.discrete),
        store.discrete,
        delays_of(draft.echoes, in_y, constants, lowered.resolved),
    )


def _check_steps(times: ca.SX) -> None:
    if not (times.is_constant() and all(float(a).is_integer() for a in times.elements())):
        raise ModelError("In discrete time, every t0, tf and duration must be a whole number.")


def _tabulated(draft: Draft, expressions: ca.SX) -> frozenset[str]:
    """The parameters that are the values of tables or of measurements."""
    symbols = draft.store.symbols
    fits = [each.measured for each in symbols.samplings if each.measured]
    data = [part for each in fits for part in (each.values, each.sigma)]
    meanings = symbols.meanings(stack(gathered(stack([expressions, *data]))))
    for each in meanings:
        if each.role is not Role.PARAMETER:
            raise ModelError(f"The values of a table may be parameters, but not {each.label}.")
    return frozenset(each.name for each in meanings)


def _helpers(
    draft: Draft, lowered: Lowered, vector: ca.SX, inputs: list[ca.SX], along: bool
) -> Program | None:
    if (found := draft.definitions(vector)) is None:
        return None
    return Program.of(inputs, [lowered.resolved(each, along) for each in found])


def _check_complete(record: PhaseRecord, method: str) -> None:
    if not record.declared:
        raise ModelError(
            f"There is no state or control in {record.title}. Declare one with state(...)."
        )
    states = [each.name for each in record.declared.values() if each.kind is Kind.STATE]
    for name in states:
        if name not in record.rates:
            where = f" of {record.title}" if record.name else ""
            raise ModelError(
                f"The state {name!r}{where} has no dynamics. Give it with {method}({name}=...)."
            )


def _check_equations(phase: PhaseModel, fixed_slots: set[int]) -> None:
    for each in phase.quantities:
        if each.kind is not Kind.ALGEBRAIC or phase.slots.along.start + each.start in fixed_slots:
            continue
        if phase.path_inputs[:, each.span].any():
            continue
        if dependence(phase.point.function, 0, 1)[:, each.span].any():
            raise ModelError(
                f"The algebraic variable {each.name!r} is in no equation but the "
                "dynamics, like the multiplier of a DAE of index 2 or 3. Such a problem solves if "
                f"you declare it as control({each.name!r}): the solver then chooses it so that "
                "the equations on the states hold. Or give its equation to subject_to."
            )
        raise ModelError(
            f"The algebraic variable {each.name!r} is in no equation. Give one with "
            "subject_to(... == 0), or declare it as a control."
        )


class _SlotTable:
    """Finds what each requirement limits: a variable if it is a bare symbol, else a function.

    Attributes
    ----------
    functions
        The requirements that need a function, by phase; under None those that hold once.
    """

    def __init__(
        self,
        records: list[PhaseRecord],
        members: list[list[Declared]],
        w: ca.SX,
        requirements: list[Requirement],
    ) -> None:
        vectors = [
            vector
            for each in members
            for vector in ([d.symbol for d in each], *([d.ends[k] for d in each] for k in (0, 1)))
        ]
        bare = _places(*(part for each in vectors for part in each), w)
        for previous in (a.declared for each in records for a in each.previous):
            for symbol in (previous.symbol, previous.ends[1]):  # these have no variables to bound
                del bare[symbol.element_hash()]
        self.functions: dict[str | None, list[Requirement]] = {each.name: [] for each in records}
        self.functions[None] = []
        places = []
        for each in requirements:
            places.append(None if each.is_priced else bare.get(each.expression.element_hash()))
            if places[-1] is None:
                self.functions[each.phase].append(each)
        sizes = [sum(part.numel() for part in each) for each in vectors]
        sizes += [w.numel(), *map(len, self.functions.values())]
        stops = np.cumsum(sizes).tolist()
        spans = [slice(stop - size, stop) for stop, size in zip(stops, sizes, strict=True)]
        count = len(records)
        self.statics, *paths, self.points = spans[3 * count :]
        self.phases = [
            Slots(spans[3 * i], spans[3 * i + 1], spans[3 * i + 2], paths[i]) for i in range(count)
        ]
        rows = {
            key: iter(range(span.start, span.stop))
            for key, span in zip(self.functions, [*paths, self.points], strict=True)
        }
        pairs = zip(requirements, places, strict=True)
        slots = [next(rows[a.phase]) if place is None else place for a, place in pairs]
        self.conditions = tuple(
            Condition(a.name, a.label, slot, a.row, a.is_equality, a.end)
            for a, slot in zip(requirements, slots, strict=True)
        )


def _places(*vectors: ca.SX) -> dict[int, int]:
    """Where each symbol stands in these vectors, taken end to end, by its hash."""
    symbols = (each for vector in vectors for each in vector.nonzeros())
    return {each.element_hash(): i for i, each in enumerate(symbols)}


def _quantities(declared: Iterable[Declared]) -> tuple[Quantity, ...]:
    quantities, start = [], 0
    for each in declared:
        size = each.symbol.numel()
        kind, alias = (each.kind, each.alias) if each.hold is None else (Kind.HELD, each.kind)
        shown = each.unit, alias, each.hidden, each.columns
        quantities.append(Quantity(each.name, kind, start, size, *shown))
        start += size
    return tuple(quantities)


def _guesses(declared: list[Declared]) -> ca.SX:
    return stack(
        each.guess if isinstance(each.guess, ca.SX) else ca.SX.nan(each.symbol.numel(), 1)
        for each in declared
    )


def _scales(declared: list[Declared]) -> Array:
    return np.concatenate([[], *(np.full(each.symbol.numel(), each.scale) for each in declared)])
