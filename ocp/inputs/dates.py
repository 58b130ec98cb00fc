"""Dates and durations, as counts of a problem's unit of time."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

UNITS: dict[str, Any] = {
    "s": "s",
    "min": "m",
    "h": "h",
    "d": "D",
}  # by NumPy's names; a day is always 24 hours


class Uncountable(Exception):
    """Holds the sentence that says why a value is not a number, and what to do."""


def is_date(value: Any) -> bool:
    return isinstance(value, date | np.datetime64)


def is_duration(value: Any) -> bool:
    return isinstance(value, timedelta | np.timedelta64)


@dataclass(frozen=True)
class Clock:
    """How a problem counts time."""

    unit: str | None = None

    def count(self, value: Any) -> float:
        """The length of a duration."""
        if is_date(value):
            raise Uncountable("Subtract the first date from each.")
        if self.unit not in UNITS:
            raise Uncountable("To count them, make the problem with t_unit='s', 'min', 'h' or 'd'.")
        length = value.to_timedelta64() if hasattr(value, "to_timedelta64") else value
        length = np.timedelta64(length)
        if np.datetime_data(length.dtype)[0] in ("Y", "M", "generic") and not np.isnat(length):
            raise Uncountable("That has no fixed length. Give it in days, or a smaller unit.")
        return float(length / np.timedelta64(1, UNITS[self.unit]))
