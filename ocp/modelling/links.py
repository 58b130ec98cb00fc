"""Join the end of one phase to the start of another, or to its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from discretize import Kind, stack
from ocp.modelling.declarations import Declarations, PhaseRecord
from ocp.modelling.relations import bounded
from ocp.modelling.symbols import Role
from solvers import ModelError, unknown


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
