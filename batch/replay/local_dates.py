"""Daily closes that bear only a date, for symbols whose day is not UTC's."""

from dataclasses import replace

import pandas as pd

from bubblewatch.batch.reading import FileTicks
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.settings import Settings


def on_local_dates(file: FileTicks, settings: Settings) -> FileTicks:
    """A date is read as midnight UTC, which in New York is the evening before, and after hours.

    So where a symbol has a calendar west of Greenwich, its dates become that market's midnights.
    """
    if not any(profile.calendar for profile in settings.profiles):
        return file
    ts = file.frame["ts"].to_numpy().copy()
    for symbol, rows in file.frame.groupby("symbol", sort=False, observed=True).indices.items():
        profile = settings.profile(str(symbol))
        if profile.calendar and not (ts[rows] % DAY).any():
            dates = pd.DatetimeIndex(ts[rows].astype("datetime64[ms]"))
            midnights = dates.tz_localize(profile.timezone, ambiguous=False, nonexistent="shift_forward")
            ts[rows] = ts[rows].clip(
                min=midnights.tz_convert(None).to_numpy("datetime64[ms]").astype("int64")
            )
    return replace(file, frame=file.frame.assign(ts=ts))
