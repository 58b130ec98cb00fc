"""Statements as a C function, in several parts if there are many."""

from __future__ import annotations

from discretize.codegen.emit import Statement

# A compiler's time grows about as the square of a function's length.
LONGEST = 1500
EARLY_RETURN = "if (order == OCP_VALUES) return;"


def definition(
    name: str, arguments: dict[str, str], first: list[Statement], rest: list[Statement]
) -> str:
    """The C function `name`, whose `arguments` map names to types.

    If there is a `rest`, the argument `order` says whether to go on to it.
    """
    if len(first) + len(rest) <= LONGEST:
        lines = [a.text for a in first] + [EARLY_RETURN] * bool(rest) + [a.text for a in rest]
        return _function(f"void {name}", arguments, lines)
    early, late = ([a[i : i + LONGEST] for i in range(0, len(a), LONGEST)] for a in (first, rest))
    bodies, slots = _handed_on(early + late)
    wider = arguments | {"kept": "lanes *restrict "}
    parts = [_function(f"APART void {name}_{i}", wider, each) for i, each in enumerate(bodies)]
    lines = [f"{name}_{i}({', '.join(wider)});" for i in range(len(parts))]
    lines[len(early) : len(early)] = [EARLY_RETURN] * bool(rest)
    whole = _function(f"void {name}", arguments, [f"lanes kept[{max(slots, 1)}];", *lines])
    return "\n\n".join([*parts, whole])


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
