"""Dates as results show them. A file without dates has whole-numbered periods."""

from collections.abc import Hashable

import pandas as pd


def date_text(label: Hashable) -> str:
    if not isinstance(label, pd.Timestamp):
        return str(label)
    day, _, time = label.tz_localize(None).isoformat(timespec="seconds").partition("T")
    return day if time == "00:00:00" else f"{day} {time.removesuffix(':00')}"
