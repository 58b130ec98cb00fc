"""The small records that stand in for plain numbers in a declaration."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ocp.inputs.dates import is_time


@dataclass(frozen=True)
class Free:
    lower: Any = None
    upper: Any = None
    guess: Any = None


@dataclass(frozen=True)
class Line:
    start: Any
    end: Any


@dataclass(frozen=True)
class Between:
    lower: Any
    expression: Any
    upper: Any


def times_in(value: Any) -> Iterator[Any]:
    """The dates and durations in an argument, however deep in lists and these records."""
    if isinstance(value, Free | Line | dict):
        value = list((value if isinstance(value, dict) else vars(value)).values())
    if isinstance(value, list | tuple):
        yield from (found for each in value for found in times_in(each))
    elif is_time(value):
        yield value


def free(lower: Any = None, upper: Any = None, guess: Any = None) -> Free:
    """A time or an end value that the solver chooses.

    Parameters
    ----------
    lower, upper
        Optional limits.
    guess
        Where the solver starts.
    """
    return Free(lower, upper, guess)


def line(start: Any, end: Any) -> Line:
    """A guess that runs straight from `start` to `end` over its phase."""
    return Line(start, end)


def between(lower: Any, expression: Any, upper: Any) -> Between:
    """The relation lower <= expression <= upper, for `subject_to`. Either limit may be None."""
    return Between(lower, expression, upper)
