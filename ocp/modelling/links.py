"""Join the end of one phase to the start of another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from discretize import Kind
from ocp.modelling.declarations import Declarations, PhaseRecord
from ocp.modelling.relations import bounded
from solvers import ModelError, unknown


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
