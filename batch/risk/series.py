"""Each series through the live engine: its latest figures, their record so far, and its closes for books."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.boundary_cache import load_or_simulate
from bubblewatch.batch.reading import FileTicks
from bubblewatch.batch.replay.report import reject_notes
from bubblewatch.batch.replay.running import bar_rows, replay_ticks, usual_spacing
from bubblewatch.batch.risk.price_findings import is_last_word, on_local_dates, with_findings
from bubblewatch.engine.numerics.rows import Integers, Rows
from bubblewatch.engine.pipeline import Reject
from bubblewatch.engine.risk.backtests import Backtest, backtest, long_losses
from bubblewatch.engine.risk.books.market import History
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.status import Status

_TICKS_AT_A_TIME = 200_000  # the engine reports several hundred bytes for each bar


@dataclass(frozen=True)
class Record:
    """Each bar's loss beside the figures that were published one bar earlier."""

    periods: Integers
    losses: Rows
    value_at_risk: Rows
    expected_shortfall: Rows

    def backtest(self, level: float) -> Backtest:
        return backtest(self.losses, self.value_at_risk, self.expected_shortfall, level)

    def to_frame(self) -> pd.DataFrame:
        columns = {"loss": self.losses, "value_at_risk": self.value_at_risk}
        times = pd.to_datetime(self.periods, unit="ms", utc=True).rename("time")
        return pd.DataFrame(columns | {"expected_shortfall": self.expected_shortfall}, times).dropna()


@dataclass(frozen=True)
class Series:
    status: Status
    backtest: Backtest
    record: Record = field(repr=False)
    history: History = field(repr=False)


def measure_series(
    ticks: FileTicks, end: int | None, settings: Settings, bar: str | None, now: int | None
) -> tuple[dict[str, Series], list[str]]:
    """By symbol, up to the time `end`, with notes on the ticks left out. Without a `bar`, each row is one.

    Prices count as they stand: no suspected split is taken out, and the last price needs none to confirm it.
    """
    settings = replace(settings, bars=(bar,)) if bar else settings
    frame = on_local_dates(ticks.frame)
    rows = np.arange(len(frame)) if end is None else np.flatnonzero(frame["ts"].to_numpy() <= end)
    options: dict[str, Any] = {
        "now": now,
        "keep_bars": True,
        "rows_as_bars": bar is None,
        "boundaries": load_or_simulate(settings, lambda: None),
        "spacing": usual_spacing(frame),
        "adjusted": frame["symbol"].unique(),
    }
    series, left_out = {}, []

    def measure(part: Integers, rules: Settings) -> list[Reject]:
        replay = replay_ticks(frame.iloc[part], rules, **options)
        for status in replay.symbols:
            if status.bars:
                series[status.symbol] = _series(status, bar_rows(replay, status), settings)
        return [reject._replace(origin=int(part[reject.origin])) for reject in replay.rejects]

    for part in _by_symbols(frame, rows):
        left_out += measure(part, settings)
    if last := [reject for reject in left_out if is_last_word(reject, ticks)]:
        left_out = [reject for reject in left_out if reject not in last]
        own = rows[frame["symbol"].iloc[rows].isin([reject.symbol for reject in last])]
        left_out += measure(
            np.setdiff1d(own, [it.origin for it in left_out]), replace(settings, bad_print_factor=0)
        )
        last = [reject for reject in last if reject not in left_out]
    noted = with_findings({symbol: it.history for symbol, it in series.items()}, ticks, left_out, last)
    series = {symbol: replace(series[symbol], history=noted[symbol]) for symbol in sorted(series)}
    return series, [f"{ticks.name}: {it}" for it in reject_notes(left_out, ticks.place)]


def _by_symbols(frame: pd.DataFrame, rows: Integers) -> Iterator[Integers]:
    """The rows in parts, each of which has all the rows of its symbols."""
    codes = pd.factorize(frame["symbol"].iloc[rows])[0]
    parts = (np.bincount(codes).cumsum() // _TICKS_AT_A_TIME)[codes]
    return (rows[parts == part] for part in np.unique(parts))


def _series(status: Status, bars: Rows, settings: Settings) -> Series:
    profile, closed = settings.profile(status.symbol), bars["bar"]
    published = (bars["risk"][name][:-1].copy() for name in ("value_at_risk", "expected_shortfall"))
    record = Record(closed["ts"][1:].copy(), long_losses(bars["step"][1:], profile.levels), *published)
    record.value_at_risk[:1] = np.nan  # the first bar has no figures
    history = History.of_bars(
        closed["ts"],
        closed["close"],
        closed["adjustment"],
        bar=status.bar,
        timezone=profile.timezone,
        levels=profile.levels,
        runs=tuple((episode.kind, episode.run_up) for episode in status.episodes),
    )
    return Series(status, record.backtest(profile.var_level), record, history)
