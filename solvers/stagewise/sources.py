"""The solver's own C files, which are the same for every problem."""

from __future__ import annotations

from functools import cache
from pathlib import Path

BINDING = "binding.c"
FOR_EXPORT_ONLY = ("example.c", "Makefile", "README.md")


@cache
def _files() -> dict[str, str]:
    paths = sorted((Path(__file__).parent / "c").iterdir())
    return {each.name: each.read_text("utf-8") for each in paths if each.is_file()}


def library_sources() -> dict[str, str]:
    """The text of each file that goes into a library for Python, by name."""
    return {name: text for name, text in _files().items() if name not in FOR_EXPORT_ONLY}


def export_sources() -> dict[str, str]:
    """The text of each file that goes into an exported folder, by name."""
    return {name: text for name, text in _files().items() if name != BINDING}
