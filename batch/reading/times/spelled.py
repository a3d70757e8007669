"""Dates and times written as text. Each distinct day is parsed once; clocks are parsed by Arrow."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.days import Day, parse_day
from bubblewatch.batch.reading.cells.grid import Cells, mask, spread
from bubblewatch.batch.reading.cells.kinds import COMPACT_CLOCK, COMPACT_SPELLED, DAY_AND_CLOCK
from bubblewatch.batch.reading.names import quote
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError

Stamps = NDArray[np.datetime64]
NO_TIME = np.datetime64("NaT", "us")
USUAL_CLOCK = 0.8  # the share of rows with one time of day that makes data daily
# Left out: CST, IST and BST, each of which is in use on more than one continent.
_ZONE_HOURS = {
    **dict.fromkeys(("", "z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
} | {"eest": 3, "hkt": 8, "jst": 9, "edt": -4, "est": -5, "pdt": -7, "pst": -8}


@dataclass(frozen=True)
class Parsed:
    """Microsecond stamps, NaT where missing or unreadable. They are UTC where `zoned`, else as written.

    `wall` is what the local clock showed, where that is known and may matter.
    """

    stamps: Stamps
    zoned: NDArray[np.bool_] | bool
    wall: Stamps | None = None


def parse_spelled(cells: Cells, options: ReadOptions, note: Callable[[str], None]) -> Parsed:
    if "%" in (options.date_format or ""):
        return _by_pattern(cells, options)
    for zone in (None,) if _has_one_clock(spread(cells)) else (None, "UTC"):
        try:
            spread(cells).cast(pa.timestamp("us", zone))
            stamps = cells.cast(pa.timestamp("us", zone)).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            continue
        return Parsed(stamps, zone is not None)
    encoded = cells.dictionary_encode()
    texts = pc.replace_substring_regex(pc.utf8_lower(encoded.dictionary), COMPACT_CLOCK, COMPACT_SPELLED)
    parts = pc.extract_regex(texts, DAY_AND_CLOCK)
    days = pc.coalesce(pc.struct_field(parts, "day"), texts).dictionary_encode()
    stamps = _days(days.dictionary.to_pylist(), options, note)[days.indices.to_numpy()]
    zones = pc.struct_field(parts, "zone").fill_null("").dictionary_encode()
    offsets = np.array([_offset(zone, options) for zone in zones.dictionary.to_pylist()], "timedelta64[m]")
    zoned = ~np.isnat(offsets)[zones.indices.to_numpy()]
    wall = stamps + _time_of_day(parts)
    stamps = wall.copy()
    stamps[zoned] -= offsets[zones.indices.to_numpy()[zoned]]
    rows = encoded.indices.fill_null(len(stamps)).to_numpy()
    return Parsed(
        np.append(stamps, NO_TIME)[rows], np.append(zoned, False)[rows], np.append(wall, NO_TIME)[rows]
    )


def _has_one_clock(few: Cells) -> bool:
    """Arrow drops the offsets of ISO times, and daily data need them to keep their dates."""
    clocks = Counter(cell[11:16] for cell in few.drop_null().to_pylist())
    return max(clocks.values(), default=0) >= USUAL_CLOCK / 2 * clocks.total()


def _by_pattern(cells: Cells, options: ReadOptions) -> Parsed:
    pattern = options.date_format or ""

    def read(spelling: str, *, exact: bool) -> Stamps:
        stamps = pd.to_datetime(cells.to_pandas(), format=spelling, exact=exact, errors="coerce", utc=True)
        return stamps.dt.tz_localize(None).to_numpy("datetime64[us]")  # type: ignore[no-any-return]

    try:
        wall = read(pattern[:-2].rstrip(), exact=False) if pattern.lower().endswith("%z") else None
        return Parsed(read(pattern, exact=True), "%z" in pattern.lower(), wall)
    except (ValueError, re.error) as error:
        raise InputError(f"{options.flag('date-format')} {quote(pattern)} is no pattern: {error}") from None


def calendar_days(year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]) -> Stamps:
    """NaT where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (
        (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    )
    return np.where(real, days.astype("datetime64[us]"), NO_TIME)


def _days(texts: list[str], options: ReadOptions, note: Callable[[str], None]) -> Stamps:
    parsed = [parse_day(text) or Day(0, 0, 0) for text in texts]
    numbers = np.array([day[:3] for day in parsed], np.int64).reshape(-1, 3)
    is_open = np.array([day.order != "ymd" for day in parsed], bool)
    latest = date.today().year + 1

    def read(order: str) -> Stamps:
        year, month, day = (
            np.where(is_open, numbers[:, order.index(part)], numbers[:, n]) for n, part in enumerate("ymd")
        )
        return calendar_days(np.where(year < 100, latest - (latest - year) % 100, year), month, day)

    order = options.date_format if options.date_format in ("dmy", "mdy", "ymd") else None
    if is_open.any() and order is None:
        readings = {order: read(order)[is_open] for order in ("dmy", "mdy", "ymd")}
        dotted = any(day.order == "dotted" for day in parsed)
        order = _settle_order(
            readings, dotted, [t for t, o in zip(texts, is_open, strict=True) if o], options
        )
        note(f"read dates as {'/'.join({'d': 'day', 'm': 'month', 'y': 'year'}[part] for part in order)}")
    if any(day.second and max(day[:3]) < 100 for day in parsed):
        note(f"read two-digit years as {latest - 99} to {latest}")
    return read(order or "ymd")


def _settle_order(readings: dict[str, Stamps], dotted: bool, texts: list[str], options: ReadOptions) -> str:
    """The one order in which every date exists; failing that, the one with the fewest faults to report."""
    faults = {order: int(np.isnat(days).sum()) for order, days in readings.items()}
    possible = [order for order in readings if not faults[order]]
    if not possible:
        return min(faults, key=faults.__getitem__)
    if dotted and "dmy" in possible and "mdy" in possible:  # nobody writes month.day.year
        possible.remove("mdy")
    if "ymd" in possible[1:] and np.ptp(readings["ymd"]) >= np.ptp(readings[possible[0]]):
        possible.remove("ymd")  # 21/06/22, 22/06/22 are days in June, not one day a year
    elif "ymd" in possible[1:] and _runs_like_trading_days(readings["ymd"]):
        return "ymd"
    differing = np.flatnonzero(readings[possible[0]] != readings[possible[-1]])
    if not len(differing):
        return possible[0]
    meanings = " or ".join(str(readings[order][differing[0]].astype("datetime64[D]")) for order in possible)
    flags = " or ".join(f"{options.flag('date-format')} {order}" for order in possible)
    raise InputError(
        f"the dates are ambiguous throughout: {quote(texts[differing[0]])} may be {meanings}; give {flags}"
    )


def _runs_like_trading_days(days: Stamps) -> bool:
    """In order, and over several months or around a weekend. Dates a year apart, misread, do neither."""
    steps, dates = np.diff(days), days.astype("datetime64[D]")
    if len(days) < 6 or not (np.all(steps >= 0) or np.all(steps <= 0)):
        return False
    return len(np.unique(days.astype("datetime64[M]"))) > 1 or bool(np.is_busday(dates).all())


def _time_of_day(parts: Cells) -> NDArray[np.timedelta64]:
    """Zero without a clock, NaT for a clock that does not exist."""

    def text(name: str) -> Cells:
        return pc.struct_field(parts, name).fill_null("")

    hour, minute, second = (
        pc.utf8_lpad(text(n), 1, "0").cast(pa.int64()).to_numpy() for n in ("hour", "minute", "second")
    )
    micros = pc.utf8_slice_codeunits(pc.utf8_rpad(text("fraction"), 6, "0"), 0, 6).cast(pa.int64()).to_numpy()
    morning, evening = (mask(pc.starts_with(text("half"), letter)) for letter in "ap")
    real = (minute < 60) & (second <= 60) & ~(morning & (hour > 12))
    hour = np.where(morning | evening, hour % 12 + 12 * evening, hour)
    elapsed = ((hour * 60 + minute) * 60 + second) * 10**6 + micros
    return np.where(
        real & (elapsed <= 86_400 * 10**6), elapsed.astype("timedelta64[us]"), np.timedelta64("NaT")
    )


def _offset(zone: str, options: ReadOptions) -> int | None:
    """Minutes east of UTC, or None if the text does not say."""
    found = re.fullmatch(r"([a-z]*) ?(?:([-+])(\d\d?):?(\d\d)?)?", zone)
    if not zone or found is None:
        return None
    name, sign, hours, minutes = found.groups()
    if sign and int(hours) <= 14:
        return int(f"{sign}1") * (60 * int(hours) + int(minutes or 0))
    if name in _ZONE_HOURS and not sign:
        return 60 * _ZONE_HOURS[name]
    if options.timezone is None or sign:
        raise InputError(
            f"the time zone {quote(zone.upper())} is unknown or ambiguous; give {options.flag('timezone')}"
        )
    return None
