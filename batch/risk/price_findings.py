"""What was doubtful in a file's prices, for the books that hold them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bubblewatch.batch.reading import FileTicks
from bubblewatch.batch.reading.prices.daily_rows import local_dates
from bubblewatch.batch.reading.ticks import screened
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.engine.pipeline import Reject
from bubblewatch.engine.risk.books.market import History, Split


def on_local_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """With plain dates for daily times that UTC would put on another day than their market does."""
    times = frame["ts"].to_numpy().copy()
    if not (times % DAY).any():
        return frame
    for rows in frame.groupby("symbol", observed=True).indices.values():
        if (dates := local_dates(times[rows] * 1000)) is not None:
            times[rows] = dates // 1000
    return frame.assign(ts=times)


def is_last_word(reject: Reject, ticks: FileTicks) -> bool:
    """A leap in a series' last row may be a real collapse, unless it is a slipped decimal point."""
    jump = screened(ticks).jumps.get(reject.symbol, {}).get(int(ticks.frame["ts"].iloc[reject.origin]))
    return reject.reason == "unconfirmed" and not (jump and jump.is_change_of_unit)


def with_findings(
    histories: Mapping[str, History], ticks: FileTicks, left_out: Sequence[Reject], last: Sequence[Reject]
) -> dict[str, History]:
    """With their splits and cautions. `last` are the prices that were taken though nothing confirms them."""
    found, cautions = screened(ticks), defaultdict(list)
    for symbol, count in found.repeats.items():
        cautions[symbol].append(
            f"{symbol}: {count:,} prices interpolated or repeated over weekends and holidays are left out."
        )
    for symbol, reject in {reject.symbol: reject for reject in left_out}.items():
        when = f"{to_datetime(reject.ts):%Y-%m-%d}"
        cautions[symbol].append(
            f"{symbol}: its price of {reject.price:,.6g} on {when} is left out as doubtful."
        )
    for reject in last:
        caution = (
            f"{reject.symbol}: its last price, {reject.price:,.6g}, is far from the one before, but is taken."
        )
        cautions[reject.symbol].append(caution)
    noted = {}
    for symbol, history in histories.items():
        jumps = found.jumps.get(symbol, {}).items()
        if found.is_repaired:  # even one after the last bar has rescaled its price
            splits = [
                Split(ts, it.ratio, True) for ts, it in jumps if it.is_split and not it.is_change_of_unit
            ]
        else:
            splits = [
                Split(ts, it.ratio, False) for ts, it in jumps if it.is_split and ts <= history.ts + DAY // 2
            ]
        noted[symbol] = replace(history, splits=tuple(splits), cautions=tuple(cautions[symbol]))
    return noted
