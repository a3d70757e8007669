"""`--start` and `--end` as users type them. A file without dates has whole-numbered periods."""

import re

import pandas as pd

from bubblewatch.engine.errors import InputError

_ISO_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?)?")
_ISO_INSTANT = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:?\d\d)")


def parse_bound(text: str, flag: str, *, dated: bool, timezone: str) -> pd.Timestamp | int:
    """A year, month or day counts whole: `--start` is its first instant and `--end` its last."""
    try:
        if not dated:
            return int(text)
        if _ISO_INSTANT.fullmatch(text):
            return pd.Timestamp(text)
        if _ISO_DATE.fullmatch(text):
            period = pd.Period(text)
            moment = period.start_time if flag == "--start" else period.end_time
            return moment.tz_localize(timezone, ambiguous=flag == "--start", nonexistent="shift_forward")
    except (ValueError, OverflowError):
        pass
    wanted = "a date such as 2000, 2000-03, 2000-03-10 or 2000-03-10T15:30" if dated else "a period's number"
    raise InputError(f"{flag} must be {wanted}, not {text!r}")
