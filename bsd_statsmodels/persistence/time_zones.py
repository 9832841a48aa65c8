"""Time zones as plain values, whichever library made them."""

import contextlib
import datetime
import re
from typing import Any

import pandas as pd

_ZONE_FILE = re.compile(r"tzfile\(u?'(?:.*zoneinfo[/\\]+)?(.*)'\)")
_OFFSET = re.compile(r"tzoffset\((?:None|'(.*)'), (-?[\d.]+)\)")
_MINUTES = re.compile(r"pytz\.FixedOffset\((-?\d+)\)")


def describe(zone: datetime.tzinfo, moment: datetime.datetime | None = None) -> list[object]:
    """Return a zone's name in the time zone database, and an offset to use without it."""
    key = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if file := _ZONE_FILE.fullmatch(str(zone)):
        key = f"dateutil/{file[1]}"
    fixed = zone.utcoffset(None)
    if fixed is not None and key is None:
        own_name = zone.tzname(None)
        name = None if own_name == datetime.timezone(fixed).tzname(None) else own_name
        return [None, fixed.total_seconds(), name]
    offset = (moment or pd.Timestamp(0, tz="UTC").tz_convert(zone)).utcoffset()
    return [key, offset.total_seconds() if offset else 0.0, None]


def rebuild(description: list[Any] | str) -> datetime.tzinfo:
    """Undo :func:`describe`, or read what format 1 wrote: the zone as it prints."""
    key, seconds, name = _from_text(description) if isinstance(description, str) else description
    for spelling in () if key is None else (key.removeprefix("dateutil/"), key):
        # Without its zone, a moment is still the right one.
        with contextlib.suppress(KeyError, ValueError, OSError):
            if (zone := pd.Timestamp(0, tz=spelling).tzinfo) is not None:
                return zone
    offset = datetime.timedelta(seconds=seconds)
    return datetime.timezone(offset) if name is None else datetime.timezone(offset, name)


def _from_text(text: str) -> list[Any]:
    if file := _ZONE_FILE.fullmatch(text):
        return [f"dateutil/{file[1]}", 0.0, None]
    if offset := _OFFSET.fullmatch(text):
        return [None, float(offset[2]), offset[1]]
    if minutes := _MINUTES.fullmatch(text):
        return [None, 60.0 * int(minutes[1]), None]
    return [text, 0.0, None]
