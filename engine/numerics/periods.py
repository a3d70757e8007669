"""Durations, times as epoch milliseconds, and the period that a time falls in."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from numbers import Real
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import Integers

SECOND = 1000
DAY = 86_400 * SECOND
YEAR = 365.25 * DAY
# Times must stay within what ISO 8601 and Python's datetime can spell, with room for a bar's end.
EARLIEST, LATEST = -62_000_000_000_000, 253_000_000_000_000
AFTER_ALL_TIMES = LATEST + 400 * DAY
NEVER = -(2**62)
FOREVER = 2**62

_UNITS = {"w": 7 * DAY, "d": DAY, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND, "ms": 1}
_WORDS = {"w": "week", "d": "day", "h": "hr hour", "m": "min minute", "s": "sec second"}
_SPELLINGS = {unit: unit for unit in _UNITS} | {"t": "m"}
_SPELLINGS |= {word + end: unit for unit in _WORDS for word in _WORDS[unit].split() for end in ("", "s")}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Time zone rules are tabulated from 1900 to 2100; outside, the nearest day's offset holds.
_FIRST_DAY, TABULATED_DAYS = -25_567, 73_050
_MONDAY = 4  # days from the epoch, a Thursday


def parse_duration(text: str | timedelta, name: str) -> int:
    """Milliseconds in `500ms`, `30s`, `5m`, `1h`, `1d` or `1w`, also as pandas spells them, or a timedelta."""
    if isinstance(text, timedelta) and text >= timedelta() and not text % timedelta(milliseconds=1):
        return text // timedelta(milliseconds=1)
    match = re.fullmatch(r"([0-9]{0,9})\s*([A-Za-z]+)", text.strip()) if isinstance(text, str) else None
    if match and match[2] in ("M", "ME", "MS", "mo", "Q", "QE", "QS", "Y", "YE", "YS", "y"):
        raise InputError(
            f"{name} cannot be {text!r}, as months differ in length (minutes are 'm'). To watch monthly prices, "
            "make each row a bar: `replay` without --bar, or Monitor(row_label='1mo')"
        )
    unit = match and _SPELLINGS.get(match[2].lower())
    if not (match and unit):
        raise InputError(
            f"{name} must be a whole number with ms, s, m, h, d or w, such as '5m', not {text!r}"
        )
    return int(match[1] or 1) * _UNITS[unit]


def format_duration(milliseconds: int) -> str:
    """In the largest unit that divides it, so that `60s` and `1m` are one bar width."""
    unit = next(unit for unit, size in _UNITS.items() if milliseconds % size == 0) if milliseconds else "s"
    return f"{milliseconds // _UNITS[unit]}{unit}"


def to_datetime(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)


def to_milliseconds(moment: object) -> int:
    """From epoch milliseconds, ISO 8601 text, a datetime or a date. Without a zone, a time is UTC."""
    if isinstance(moment, str):
        try:
            moment = datetime.fromisoformat(moment)
        except ValueError:
            raise InputError(f"{moment!r} is not an ISO 8601 time") from None
    elif isinstance(moment, np.datetime64):
        moment = moment.astype("datetime64[ms]").item()
    if isinstance(moment, date) and not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if isinstance(moment, datetime) and moment == moment:
        return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // timedelta(
            milliseconds=1
        )
    if isinstance(moment, Real) and not moment < EARLIEST and moment <= LATEST:
        return int(float(moment) // 1)
    raise InputError(f"{moment!r} is not a time in epoch milliseconds")


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"timezone {name!r} is unknown: use an IANA name such as America/New_York") from None


@lru_cache(maxsize=32)
def midnight_offsets(zone_name: str) -> Integers:
    """For each tabulated day, how far local midnight lies from midnight UTC."""
    if zone_name == "UTC":
        return np.zeros(TABULATED_DAYS, np.int64)
    zone, first = find_zone(zone_name), datetime(1970, 1, 1) + timedelta(days=_FIRST_DAY)
    offsets = (zone.utcoffset(first + timedelta(days=day)) or timedelta() for day in range(TABULATED_DAYS))
    return np.array([-offset // timedelta(milliseconds=1) for offset in offsets], np.int64)


@inner_kernel
def _midnight(day: int, offsets: Integers) -> int:
    return int(day * DAY + offsets[min(max(day - _FIRST_DAY, 0), TABULATED_DAYS - 1)])


@inner_kernel
def period_of(ts: int, width: int, offsets: Integers) -> tuple[int, int]:
    """The period [start, end) holding `ts`. Days begin at local midnight, weeks on Monday, the rest in UTC."""
    if width % DAY != 0:
        start = ts - ts % width
        return start, start + width
    day = ts // DAY + 1
    while _midnight(day, offsets) > ts:
        day -= 1
    days = width // DAY
    first = day - (day - _MONDAY) % days
    return _midnight(first, offsets), _midnight(first + days, offsets)
