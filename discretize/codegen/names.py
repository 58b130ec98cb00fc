"""The user's names as C macros. Only letters, digits and a few marks ever reach the C."""

from __future__ import annotations

import re

from discretize.codegen.stages import Stages
from discretize.model import Kind, shown

LONGEST = 40  # characters: C99 tells macros apart by their first 63


def named_offsets(stages: Stages) -> list[str]:
    """A macro for where each quantity starts, in a node's values or in the parameters."""
    model, lines, taken = stages.model, [], set[str]()
    placed = [(each, stages.of_y[each.start]) for each in shown(stages.phase.quantities)]
    placed += [(each, stages.of_w[each.start]) for each in model.decisions]
    placed += [(each, each.start) for each in model.parameters]
    # A name that is already an identifier keeps it, whatever the others turn into.
    for quantity, offset in sorted(placed, key=lambda a: _stem(a[0].name) != a[0].name):
        name = _stem(quantity.name)
        while name in taken:
            name += f"_{len(taken)}"
        taken.add(name)
        kind = Kind.VARIABLE if quantity.kind is Kind.TIME else quantity.kind
        unit = f" in {harmless(quantity.unit)}" if quantity.unit else ""
        note = f"/* {harmless(quantity.name)}{unit} */"
        lines.append(f"#define OCP_{kind.name}_{name} {offset} {note}")
        lines.append(f"#define OCP_SIZE_{name} {quantity.size}")
    return lines


def harmless(text: str) -> str:
    """Text for a comment. Without *, ? and backslash, nothing can end one or splice its lines."""
    return re.sub(r"[^A-Za-z0-9 _.,:'()\[\]+^/-]", "_", text[: 2 * LONGEST])


def _stem(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", name[:LONGEST])
