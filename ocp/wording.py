"""Small pieces of text that summaries, plots and messages share."""

from __future__ import annotations

from collections.abc import Sequence


def plain(text: str) -> str:
    """Spell out the characters that do not print, so that a name cannot steer a terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def amount(value: float, unit: str | None = None, digits: int = 4) -> str:
    return f"{value + 0.0:.{digits}g} {unit or ''}".rstrip()


def listing(parts: Sequence[str]) -> str:
    """Join as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The indented lines of a table of plain text."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]
