"""Dates and durations, as counts of a problem's unit of time, and back.

A count is the time that has passed, whatever the clocks on the wall have done meanwhile. Dates are
kept to the microsecond.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Any

import numpy as np

from solvers import Array

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
WORDS = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days"}
CALENDAR = np.array(["0002-01-01", "9999-01-01"], "M8[us]")  # Python's, with room for any zone
UNITS = "t_unit='s', 'min', 'h' or 'd'"


class Uncountable(Exception):
    """Holds the sentence that says why a value is not a number, and what to do."""


def is_date(value: Any) -> bool:
    return isinstance(value, date | np.datetime64)


def is_duration(value: Any) -> bool:
    return isinstance(value, timedelta | np.timedelta64)


def is_time(value: Any) -> bool:
    """Whether this is a date, a duration, or an array or a pandas column of either."""
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return kind in ("M", "m") or isinstance(value, date | timedelta)


def as_datetime(value: Any) -> datetime:
    """Any kind of date as a `datetime`. A pandas `Timestamp` is one already."""
    if isinstance(value, np.datetime64):
        value = value.astype("M8[us]").item()
    if not isinstance(value, date) or type(value).__name__ == "NaTType":
        raise Uncountable("That date is missing, or beyond the calendar.")
    return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)


def _instant(value: datetime) -> np.datetime64:
    """In UTC if it has a zone: Python subtracts two dates of one zone by the wall clock."""
    if hasattr(value, "asm8"):  # pandas keeps it so
        return value.asm8.astype("M8[us]")
    if value.tzinfo is None:
        return np.datetime64(value, "us")
    utc = value.astimezone(UTC)
    if utc.astimezone(value.tzinfo).replace(tzinfo=None) != value.replace(tzinfo=None):
        raise Uncountable(f"The clocks of {value.tzinfo} skip that time. Add durations in UTC.")
    return np.datetime64(utc.replace(tzinfo=None), "us")


@dataclass(frozen=True)
class Clock:
    """How a problem counts time.

    Attributes
    ----------
    origin
        The date at which the count is zero, if there is one. Dates come out in its time zone, and
        as pandas' types if it is one of them.
    is_length
        Whether what is read is a length of time, and so never a date.
    """

    unit: str | None = None
    origin: datetime | None = None
    is_length: bool = False

    @property
    def lengths(self) -> Clock:
        return replace(self, is_length=True)

    @property
    def seconds(self) -> int:
        """The length of the unit. A day is always 24 hours."""
        if self.unit not in SECONDS:
            raise Uncountable(f"To count them, make the problem with {UNITS}.")
        return SECONDS[self.unit]

    @property
    def zone(self) -> str | None:
        """The name of the origin's time zone. That of dateutil shows only as the path of a file."""
        zone = self.origin and self.origin.tzinfo
        return str(zone).rpartition("zoneinfo/")[2].removesuffix("')") if zone else None

    @property
    def legend(self) -> str:
        return f"{WORDS[self.unit or '']} from {self.text(0.0)}"

    def count(self, value: Any) -> Any:
        """The count of a date or a duration, or those of anything for which `is_time` holds."""
        if isinstance(value, timedelta):
            value = getattr(value, "asm8", np.timedelta64(value))  # pandas has nanoseconds
        elif isinstance(value, date):
            value = as_datetime(value)
            value = self._since(_instant(value), value.tzinfo is not None)
        else:
            zoned = getattr(value.dtype, "tz", None) is not None
            value = np.asarray(value, "M8[us]" if zoned else None)  # pandas then gives UTC
            if value.dtype.kind == "M":
                value = self._since(value.astype("M8[us]"), zoned)
        if value.dtype.kind != "m" or np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
            raise Uncountable("That has no fixed length. Give it in days, or a smaller unit.")
        return value / np.timedelta64(self.seconds, "s")

    def _since(self, instants: Any, zoned: bool) -> Any:
        if self.is_length:
            raise Uncountable("It is a length of time, so give a duration.")
        if self.origin is None:
            raise Uncountable(
                f"To use dates, make the problem with a date as t0 and with {UNITS}. Or subtract "
                "the first date from each."
            )
        if zoned and self.origin.tzinfo is None:
            raise Uncountable(
                f"That has a time zone, but the start, {self.origin}, has none. Give both a zone "
                "or neither, as with pandas' tz_localize."
            )
        if self.origin.tzinfo is not None and not zoned:
            raise Uncountable(
                f"That has no time zone, but the start is in {self.zone}. Give it one, "
                "with tzinfo= or pandas' tz_localize."
            )
        return instants - _instant(self.origin)

    def instants(self, t: Any) -> np.ndarray:
        """The dates of counts, in UTC if there is a zone. One beyond the calendar is NaT."""
        assert self.origin is not None
        with np.errstate(all="ignore"):
            steps = np.round(np.ravel(t) * (1e6 * self.seconds))
        start = _instant(self.origin)
        least, most = (CALENDAR - start).astype(float)
        return start + np.where((least < steps) & (steps < most), steps, np.nan).astype("m8[us]")

    def dates(self, t: Array | float) -> Any:
        """A count or a vector of them as users see it: as dates, if there is an origin."""
        if self.origin is None:
            return t
        found: Any = self.instants(t)
        if hasattr(self.origin, "asm8"):
            import pandas

            found = pandas.DatetimeIndex(found)
            if self.origin.tzinfo is not None:
                found = found.tz_localize("UTC").tz_convert(self.origin.tzinfo)
        elif self.origin.tzinfo is not None or not np.ndim(t):
            found = np.array(self._local(found))
        return found if np.ndim(t) else found[0]

    def _local(self, instants: np.ndarray) -> list[Any]:
        """With the offsets of the zone in its place, so that Python subtracts them rightly."""
        if (zone := self.origin and self.origin.tzinfo) is None:
            return instants.tolist()
        local = (a and a.replace(tzinfo=UTC).astimezone(zone) for a in instants.tolist())
        return [a and a.astimezone(timezone(a.utcoffset())) for a in local]

    def texts(self, t: Array) -> list[str]:
        """The dates in ISO 8601, all with the same number of digits."""
        found = self._local(self.instants(t))
        digits = "microseconds" if any(a and a.microsecond for a in found) else "seconds"
        return [a.isoformat(" ", digits) if a else "" for a in found]

    def text(self, t: float) -> str:
        """One time for a message: a date to the millisecond, or else the count."""
        found = self.origin and self.texts(np.round(t * self.seconds, 3) / self.seconds)[0]
        return found or f"{t:.10g}"
