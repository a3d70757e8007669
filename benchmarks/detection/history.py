"""The default monitor on real files, which are not part of the project."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bubblewatch.batch.replay import replay_ticks
from bubblewatch.engine import Alert, Settings
from bubblewatch.engine.numerics.rows import Floats


class Source(NamedTuple):
    """`manias` gives for each name the first and last day of the stretch whose highest price is its peak."""

    file: str
    time: str
    price: str
    manias: dict[str, tuple[str, str]]
    monthly: bool = False
    levels: bool = False


_NASDAQ = Source("prices/NASDAQCOM.csv", "observation_date", "NASDAQCOM", {"2000": ("1995", "2000")})
_WTI = Source("prices/wti_daily.csv", "Date", "Price", {})
_SQUEEZE = {"2021": ("2021-01-11", "2021-01-31")}
SOURCES = {
    "Nasdaq, daily": _NASDAQ,
    "Nasdaq, month ends": _NASDAQ._replace(monthly=True),
    "Bitcoin, daily": Source(
        "prices/BTC-USD.csv",
        "Date",
        "Close",
        {
            "2017": ("2017", "2017"),
            "April 2021": ("2020-10", "2021-06"),
            "November 2021": ("2021-07", "2021"),
        },
    ),
    "GameStop, daily": Source("prices/GME_2019_2021.csv", "Date", "Close", _SQUEEZE),
    "GameStop, minutes": Source("intraday/GME_1min_2020-12_2021-02.csv", "time", "close", _SQUEEZE),
    "Gold, monthly": Source("prices/gold_monthly.csv", "Date", "Price", {"1980": ("1976-09", "1980")}),
    "S&P 500, monthly": Source("prices/shiller_sp500.csv", "Date", "SP500", {"1929": ("1924", "1929")}),
    "WTI, daily": _WTI,
    "WTI, daily, in levels": _WTI._replace(levels=True),
}


def read_prices(folder: Path, source: Source) -> "pd.Series[float]":
    frame = pd.read_csv(folder / source.file)
    times = pd.DatetimeIndex(pd.to_datetime(frame[source.time], utc=True))
    prices = pd.Series(frame[source.price].to_numpy(np.float64), times).dropna().sort_index()
    month = pd.DatetimeIndex(prices.index).strftime("%Y-%m")
    return prices[~month.duplicated(keep="last")] if source.monthly else prices


def log_returns(folder: Path, name: str) -> Floats:
    return np.diff(np.log(read_prices(folder, SOURCES[name]).to_numpy()))


def alerts_of(prices: "pd.Series[float]", source: Source) -> list[Alert]:
    ts = prices.index.to_numpy("datetime64[ms]").astype(np.int64)
    ticks = pd.DataFrame({"symbol": "S", "ts": ts, "price": prices.to_numpy()})
    return replay_ticks(ticks, Settings(levels=source.levels), rows_as_bars=True).alerts


def _when(moment: object, bar: str) -> str:
    return str(moment)[: {"1mo": 7, "1d": 10}.get(bar, 16)]


def leads(name: str, prices: "pd.Series[float]", alerts: list[Alert]) -> Iterator[list[str]]:
    """For each mania: its peak, the `bubble` alerts of its stretch up to then, and whether one was still open."""
    ends = {alert.episode: alert.ts for alert in alerts if alert.outcome}
    for mania, (first, last) in SOURCES[name].manias.items():
        stretch = prices.loc[first:last]
        peak = pd.DatetimeIndex(stretch.index)[int(stretch.argmax())]
        raised = [alert for alert in alerts if alert.kind == "bubble" and alert.ts <= peak]
        still_open = [alert for alert in raised if ends.get(alert.id, peak) >= peak]
        raised = [alert for alert in raised if alert.ts >= stretch.index[0] or alert in still_open]
        described = [
            f"{_when(alert.ts, alert.bar)}: {((prices.index > alert.ts) & (prices.index <= peak)).sum():,} at "
            f"{alert.price / stretch.max():.0%}"
            for alert in (raised[:1] + raised[1:][-1:])
        ]
        first_and_last = [*described, ""][:2] if raised else ["**missed**", ""]
        when = str(peak).removesuffix("+00:00").removesuffix(":00").removesuffix(" 00:00")
        yield [f"{name}: {mania}", when, str(len(raised)), *first_and_last, "yes" if still_open else "no"]


def openings(alerts: list[Alert]) -> list[str]:
    """When bubbles opened, and crashes, with a star on those that became critical; and any other alert."""
    critical = {alert.episode for alert in alerts if alert.kind == "escalated"}
    return [
        ", ".join(_when(a.ts, a.bar) + "\\*" * (a.id in critical) for a in alerts if a.kind == kind) or "none"
        for kind in ("bubble", "crash", "suspected_split")
    ]
