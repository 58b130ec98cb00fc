"""Where states go on: from one phase to another or to its own start, and across jumps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from discretize import Kind, stack
from ocp.inputs.numbers import read_array, read_vector
from ocp.modelling.arguments import by_name
from ocp.modelling.declarations import Declarations, Jump, PhaseRecord
from ocp.modelling.relations import bounded
from ocp.modelling.samples import check_times
from ocp.modelling.symbols import Role
from ocp.wording import capital
from solvers import ModelError, unknown


def add_jumps(
    store: Declarations, record: PhaseRecord, times: Any, given: Any, named: Mapping[str, Any]
) -> None:
    """Store what `Phase.jump` was given."""
    if store.discrete:
        raise ModelError("jump is for continuous time. In discrete time, add the increase in next.")
    if isinstance(times, ca.SX):
        raise ModelError(
            "The times of jump must be numbers, not symbols. For a jump at a time that the solver "
            "chooses, link two phases."
        )
    times = read_vector(times, "the times of jump", clock=store.symbols.clock)
    check_times(times, record.times[0], record.times[1], "jump", store.symbols.clock)
    if not (increases := {**({} if given is None else by_name(given, "the increases")), **named}):
        raise ModelError("Give the increases by the names of the states, as in jump(times, x=1).")
    states, jumps = {a.name: a for a in record.declared.values() if a.kind is Kind.STATE}, []
    for name, value in increases.items():
        if name not in states:
            raise unknown("state", name, states)
        shape, what = (times.size, states[name].symbol.numel()), f"the jump of {name!r}"
        if getattr(value, "shape", None) == shape or isinstance(value, list | tuple):
            value = value if isinstance(value, ca.SX | list | tuple) else read_array(value, what)
            value = ca.vec(value.T) if isinstance(value, ca.SX) else list(value)
        entries, meanings = store.symbols.checked(value, what)
        for each in (a for a in meanings if a.role not in (Role.PARAMETER, Role.VARIABLE)):
            raise ModelError(
                f"{capital(what)} may use parameters and variables, but not {each.label}. For "
                "one that depends on the states, link two phases."
            )
        if (count := np.prod(shape).item()) != entries.numel() not in (1, shape[1]):
            raise ModelError(
                f"{capital(what)} has {entries.numel()} entries, but there are {times.size} times"
                + f", and the state has {shape[1]} entries. Give a row for each time"
                * (shape[1] > 1)
                + "."
            )
        if entries.is_constant() and not entries.is_regular():
            raise ModelError(f"{capital(what)} must be finite.")
        jumps.append(
            Jump(times, states[name].symbol, ca.repmat(entries, count // entries.numel(), 1))
        )
    record.jumps += tuple(jumps)
    store.version += 1


def close(store: Declarations, owner: str, quantities: Sequence[Any]) -> None:
    """Require equal values at both ends. On a problem with phases, a name runs through them all."""
    records = [store.records[owner]] if owner else store.phases
    states = [d.name for each in records for d in each.declared.values() if d.kind is Kind.STATE]
    noun, gaps = "the periodic condition", []
    for each in quantities or dict.fromkeys(states):
        if isinstance(each, str):
            found = [a.declared[each] for a in records if each in a.declared]
            if not found:
                raise unknown("state or control", each, [n for a in records for n in a.declared])
            if found[0].symbol.numel() != found[-1].symbol.numel():
                raise ModelError(f"{each!r} cannot be periodic, as its size changes.")
            gaps.append(found[-1].ends[1] - found[0].ends[0])
            continue
        expression, meanings = store.symbols.checked(each, noun)
        if all(a.role is not Role.ALONG for a in meanings):
            raise ModelError(
                f"periodic needs states, controls or expressions of them, not {each!r}."
            )
        record = store.records[store.phases_of(owner, meanings, noun)[0]]
        gaps.append(store.at_end(record, expression, 1) - store.at_end(record, expression, 0))
    if not gaps:
        raise ModelError("There is no state yet to be periodic. Declare the states first.")
    store.require(owner, bounded(stack(gaps), 0.0, 0.0, store.symbols, noun), None, noun)
    store.version += 1


def link(store: Declarations, a: PhaseRecord, b: PhaseRecord, jumps: Mapping[str, Any]) -> None:
    """Require `b` to start when `a` ends, and each state that they share to go on from there."""
    if a is b:
        raise ModelError("link needs two different phases.")
    first, second = (
        {name: d for name, d in each.declared.items() if d.kind is Kind.STATE} for each in (a, b)
    )
    shared = [name for name in first if name in second]
    for name in jumps:
        if name not in shared:
            raise unknown("state of both phases", name, shared)
    noun = f"the link from {a.title} to {b.title}"
    rows, pairs = [], []
    for name in shared:
        before, after, jump = first[name].ends[1], second[name].ends[0], jumps.get(name, 0)
        if before.numel() != after.numel():
            raise ModelError(
                f"In {noun}, {name!r} changes size from {before.numel()} to {after.numel()}."
            )
        if jump is not None:
            rows += bounded(after - before, jump, jump, store.symbols, f"the jump of {name!r}")
            pairs.append((before, after))
    if b.times[0] is None:
        b.times[0] = a.symbols[1]
    else:
        rows.append((b.symbols[0] - a.symbols[1], 0.0, 0.0))
    store.require("", rows, None, noun)
    store.links += pairs
    store.version += 1
