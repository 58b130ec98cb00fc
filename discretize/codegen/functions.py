"""Statements as a C function, in several parts if there are many."""

from __future__ import annotations

from itertools import chain, count

from discretize.codegen.emit import Statement

# A compiler's time grows about as the square of a function's length.
LONGEST = 1500
EARLY_RETURNS = ("if (order == OCP_VALUES) return;", "if (order == OCP_SLOPES) return;")


def definition(name: str, arguments: dict[str, str], sections: list[list[Statement]]) -> str:
    """The C function `name`, whose `arguments` map names to types.

    If there are several `sections`, the argument `order` says how many of them to run.
    """
    if sum(map(len, sections)) <= LONGEST:
        lines = _joined([[each.text for each in section] for section in sections])
        return _function(f"void {name}", arguments, lines)
    cut = [[a[i : i + LONGEST] for i in range(0, len(a), LONGEST)] for a in sections]
    bodies, slots = _handed_on(list(chain(*cut)))
    wider, numbers = arguments | {"kept": "lanes *restrict "}, count()
    parts = [_function(f"APART void {name}_{i}", wider, each) for i, each in enumerate(bodies)]
    lines = _joined([[f"{name}_{next(numbers)}({', '.join(wider)});" for _ in a] for a in cut])
    whole = _function(f"void {name}", arguments, [f"lanes kept[{max(slots, 1)}];", *lines])
    return "\n\n".join([*parts, whole])


def _joined(sections: list[list[str]]) -> list[str]:
    stops = [*EARLY_RETURNS[: len(sections) - 1], ""]
    return [line for a, stop in zip(sections, stops, strict=True) for line in (*a, stop) if line]


def _handed_on(parts: list[list[Statement]]) -> tuple[list[list[str]], int]:
    """The lines of each part, with the values that later ones need passed through `kept`."""
    last = {name: i for i, part in enumerate(parts) for each in part for name in each.reads}
    slot: dict[str, int] = {}
    idle: list[int] = []
    bodies = []
    for i, part in enumerate(parts):
        lines, known = [], set[str]()
        for each in part:
            for name in each.reads:
                if name in slot and name not in known:
                    lines.append(f"const lanes {name} = kept[{slot[name]}];")
                    known.add(name)
                    if last[name] == i:
                        idle.append(slot.pop(name))
            lines.append(each.text)
            known.update(each.defines)
            for name in each.defines:
                if last.get(name, i) > i:
                    slot[name] = idle.pop() if idle else len(slot)
                    lines.append(f"kept[{slot[name]}] = {name};")
        bodies.append(lines)
    return bodies, len(slot) + len(idle)


def _function(head: str, arguments: dict[str, str], lines: list[str]) -> str:
    declared = ",\n    ".join(kind + name for name, kind in arguments.items())
    lines = [", ".join(f"(void){name}" for name in arguments) + ";", *lines]
    return f"{head}(\n    {declared})\n{{\n    " + "\n    ".join(lines) + "\n}"
