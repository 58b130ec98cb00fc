"""The user's names as C macros. Only letters, digits and a few marks ever reach the C."""

from __future__ import annotations

import re
import unicodedata
import zlib

from discretize.codegen.stages import Stages
from discretize.model import Kind, shown

LONGEST = 40  # characters: C99 tells macros apart by their first 63


def named_offsets(stages: Stages) -> list[str]:
    """A macro for where each quantity starts, in a node's values or in the parameters."""
    model, lines, taken = stages.model, [], set[str]()
    placed = [(each, stages.of_y[0, each.start]) for each in shown(stages.phase.quantities)]
    placed = [(a, stages.of_y[-1, a.start] if a.kind is Kind.ALGEBRAIC else at) for a, at in placed]
    placed += [(each, stages.of_w[each.start]) for each in model.decisions]
    placed += [(each, each.start) for each in model.parameters]
    # A name that is already an identifier keeps it, whatever the others turn into.
    for quantity, offset in sorted(placed, key=lambda a: _stem(a[0].name) != a[0].name):
        name = _stem(quantity.name)
        while name in taken:
            name += f"_{zlib.crc32(quantity.name.encode(errors='replace')) % 0x10000:04x}"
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
    spelled = "".join(map(_spelled, unicodedata.normalize("NFKC", name[:LONGEST])))
    return re.sub(r"[^A-Za-z0-9_]", "_", spelled[:LONGEST])


def _spelled(character: str) -> str:
    """A Greek letter by its name, and any other that is not ASCII by its code point."""
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    return character if character.isascii() else f"u{ord(character):04x}"
