"""The symbols of one width on a shared calendar, beside the market's return."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.batch.nightly.parts import NoInputError
from bubblewatch.batch.reading import read_series
from bubblewatch.batch.replay.series import CLOSE, ReviewedSeries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, parse_duration
from bubblewatch.engine.numerics.rows import FLOAT, Floats, Integers, Rows, row_type
from bubblewatch.schemas.sections.nightly import NightlySettings

# With fewer, a symbol is so much of the average that regressing on it says little.
FEWEST_FOR_AN_AVERAGE = 10
_MOST_SYMBOLS = 5_000  # the tests of dependence take time by the square of this
_MOST_CELLS = 2_000_000
_MONTHS = {"1mo": 1, "3mo": 3, "1y": 12}  # the labels of a file whose rows are that far apart
_MONDAY = 4 * DAY
_CELL = row_type(excess_return=FLOAT, bubble="?", crash="?", monitored="?")


@dataclass(frozen=True)
class CrossSection:
    """Arrays are by period and symbol. `returns` are excess returns, NaN where a bar at either end is missing.

    `bubble` and `crash` are the alert state when the period began, and `monitored` whether it had one.
    `market` is None where there is no index and too few symbols to average.
    """

    bar: str
    symbols: list[str]
    periods: Integers
    returns: Floats
    bubble: NDArray[np.bool_]
    crash: NDArray[np.bool_]
    monitored: NDArray[np.bool_]
    market: Floats | None
    market_name: str | None
    notes: list[str]

    def long(self, kept: NDArray[np.bool_], **columns: NDArray[np.generic]) -> pd.DataFrame:
        """The cells that are `kept` and have a return, with periods numbered from 1."""
        period, symbol = np.nonzero(kept & ~np.isnan(self.returns))
        values = {
            name: np.broadcast_to(column, kept.shape)[period, symbol] for name, column in columns.items()
        }
        names = pd.Categorical.from_codes(symbol, pd.Index(self.symbols))
        return pd.DataFrame(
            {"symbol": names, "period": period + 1, "return": self.returns[period, symbol], **values}
        )


def cross_section(tracks: Sequence[ReviewedSeries], settings: NightlySettings) -> CrossSection:
    """`tracks` are of one width. The latest periods are taken, as many as keep the table to a set size."""
    index, notes = _index(tracks, settings), []
    members = [track for track in tracks if not track.profile.levels and track is not index]
    if len(members) < 2:
        raise NoInputError(
            f"it needs two symbols with returns, besides the market, and there are {len(members)}"
        )
    if len(members) > _MOST_SYMBOLS:
        notes.append(f"A fixed sample of {_MOST_SYMBOLS:,} of the {len(members):,} symbols is used.")
        members = sorted(members, key=lambda track: zlib.crc32(track.symbol.encode()))[:_MOST_SYMBOLS]
    calendar = _calendar(members, index)[-min(settings.history_bars, _MOST_CELLS // len(members)) - 1 :]
    if len(calendar) < 3:
        raise NoInputError(f"the symbols{' and the market' if index else ''} have no periods in common")
    cells = np.column_stack([_on(calendar, member) for member in members])
    returns = np.ascontiguousarray(cells["excess_return"])
    market, name = None, None
    if index is not None:
        market, name = _on(calendar, index)["excess_return"].copy(), index.symbol
    elif len(members) >= FEWEST_FOR_AN_AVERAGE:
        market, name = pd.DataFrame(returns).mean(axis=1).to_numpy(), "the equal-weighted average"
    return CrossSection(
        bar=tracks[0].bar,
        symbols=[track.symbol for track in members],
        periods=calendar[1:],
        returns=returns,
        bubble=cells["bubble"],
        crash=cells["crash"],
        monitored=cells["monitored"],
        market=market,
        market_name=name,
        notes=notes,
    )


def _periods(track: ReviewedSeries) -> Integers:
    """The start of the UTC period that holds each bar's middle: symbols have midnights of their own."""
    middles = np.asarray(track.bars["middle"])
    if months := _MONTHS.get(track.bar):
        starts = middles.astype("M8[ms]").astype(f"M8[{months}M]")
        return starts.astype("M8[ms]").astype(np.int64)
    width = parse_duration(track.bar, "bar")
    return np.asarray(middles - (middles - (0 if width % DAY else _MONDAY)) % width)


def _calendar(members: Sequence[ReviewedSeries], index: ReviewedSeries | None) -> Integers:
    """The periods in which the market, and at least half of the symbols then listed, have a bar."""
    periods = [np.unique(_periods(track)[track.reviewed_from :]) for track in members]
    counts = pd.Series(dtype=float, index=pd.Index([], dtype=np.int64))
    for first in range(0, len(periods), 200):
        counts = counts.add(
            pd.Series(np.concatenate(periods[first : first + 200])).value_counts(), fill_value=0
        )
    counts = counts.sort_index()
    calendar = counts.index.to_numpy(np.int64)
    listed = np.searchsorted(np.sort([each[0] for each in periods]), calendar, side="right")
    listed -= np.searchsorted(np.sort([each[-1] for each in periods]), calendar)
    calendar = calendar[counts.to_numpy() >= np.maximum(listed / 2, 2)]
    return np.asarray(calendar if index is None else np.intersect1d(calendar, _periods(index)))


def _on(calendar: Integers, track: ReviewedSeries) -> Rows:
    periods = _periods(track)
    positions = np.maximum(np.searchsorted(periods, calendar, side="right") - 1, 0)
    present, before = periods[positions] == calendar, positions[:-1]
    cells = np.zeros(len(before), _CELL)
    cells["excess_return"] = np.where(present[1:] & present[:-1], track.excess_returns(positions), np.nan)
    cells["bubble"], cells["crash"] = track.in_episode("bubble")[before], track.in_episode("crash")[before]
    cells["monitored"] = track.bars["monitored"][before]
    return cells


def _index(tracks: Sequence[ReviewedSeries], settings: NightlySettings) -> ReviewedSeries | None:
    if settings.market_file is not None:
        return _index_from_file(settings.market_file, settings.market, tracks[0])
    if settings.market is None:
        return None
    for track in tracks:
        if track.symbol == settings.market and not track.profile.levels:
            return track
    raise NoInputError(f"the market, {settings.market}, is not among the symbols with returns")


def _index_from_file(file: str, column: str | None, like: ReviewedSeries) -> ReviewedSeries:
    """The file's prices as a track. Of several in a period, the last will count."""
    found = read_series(file)
    name = column or next(iter(found.series))
    if name not in found.series or (column is None and len(found.series) > 1):
        raise InputError(f"say with --market which series of {file} is the market: {', '.join(found.series)}")
    prices = found.series[name]
    if not found.dated or prices.min() <= 0:
        raise InputError(f"{file} must hold the market's dates and positive prices, not its returns")
    bars = np.zeros(len(prices), CLOSE)
    bars["ts"] = bars["middle"] = prices.index.to_numpy("M8[ms]").astype(np.int64)
    bars["close"] = prices
    return replace(like, symbol=name, bars=bars, skipped=0, reviewed_from=0, episodes=())
