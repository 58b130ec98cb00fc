"""The ten text lines that open every .nl file."""

from __future__ import annotations

import re
from dataclasses import dataclass

from solvers.nl.source import BinarySource, Source, TextSource, without_byte_order_mark
from solvers.problem.arrays import ModelError

_HEADER_LINES = re.compile(rb"(?:[^\n]*\n){0,10}")
_BIG_ENDIAN = 2  # The header's code for the writer's arithmetic; 0 and 1 are little-endian.
_HAS_TOLERANCE = 3  # As the second option, this announces a real number after the options.


@dataclass(frozen=True)
class Header:
    """What the file promises to hold. A .sol file must echo `options` and `tolerance`."""

    options: tuple[int, ...]
    tolerance: float | None
    variables: int
    constraints: int
    objectives: int
    defined_variables: int
    jacobian_entries: int
    gradient_entries: int


def read_header(name: str, data: bytes) -> tuple[Header, Source]:
    """Read the header, refuse what we cannot solve, and return a cursor on the segments."""
    data = without_byte_order_mark(data)
    if not re.match(rb"\s*[gb][\d\s]", data):
        cause = "an .nl file starts with 'g' or 'b' and a number" if data else "the file is empty"
        raise ModelError(f"{name}, line 1: {cause}.")
    binary = data.lstrip().startswith(b"b")
    opening = _HEADER_LINES.findall(data[: 1 << 16])[0]
    text = TextSource(name, opening if binary else data)

    def counts(least: int) -> list[int]:
        numbers = [text.convert(word, "i") for word in text.line().split()]
        if len(numbers) < least or min(numbers) < 0:
            raise text.error(f"expected at least {least} counts, none of them negative")
        return [*numbers, 0, 0, 0]  # Older writers leave out the last few.

    def plausible(*sizes: int) -> None:
        # Each item takes at least a byte, so nothing we allocate can dwarf the file.
        if max(sizes) > len(data):
            raise text.error(
                f"the header claims {max(sizes)} items, more than {len(data)} bytes can hold, "
                "so the file is truncated or damaged"
            )

    def refuse(count: int, what: str) -> None:
        if count:
            raise text.error(f"{what} are not supported, and the model has {count}")

    options, tolerance = _options(text)
    variables, constraints, objectives, _, _, logical, *_ = counts(3)
    plausible(variables, constraints, objectives)
    refuse(logical, "logical constraints")
    if not variables:
        raise text.error("the model has no variables")
    refuse(counts(2)[2], "complementarity constraints")
    counts(2)  # Network constraints and nonlinear variables need no special treatment.
    counts(2)
    _, functions, arithmetic, *_ = counts(2)
    refuse(functions, "imported functions")
    if binary and arithmetic > _BIG_ENDIAN:
        raise text.error("the numbers are not in IEEE format; write the file as text")
    refuse(sum(counts(2)), "integer or binary variables")
    jacobian, gradient, *_ = counts(2)
    plausible(jacobian, gradient)
    counts(2)  # The lengths of the longest names.
    defined = sum(counts(3))
    plausible(defined)
    header = Header(
        options, tolerance, variables, constraints, objectives, defined, jacobian, gradient
    )
    if binary:
        order = ">" if arithmetic == _BIG_ENDIAN else "<"
        return header, BinarySource(name, data, len(opening), order)
    return header, text


def _options(text: TextSource) -> tuple[tuple[int, ...], float | None]:
    first, *words = text.line()[1:].split() or ["0"]
    count = text.convert(first, "i")
    if not 0 <= count <= len(words):
        raise text.error(f"expected {count} options, found {len(words)}")
    options = tuple(text.convert(word, "i") for word in words[:count])
    if options[1:2] == (_HAS_TOLERANCE,) and len(words) > count:
        return options, text.convert(words[count], "d")
    return options, None
