"""A symbol's closes at one width as one adjusted series, with the monitor's episodes."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.replay.episodes import LiveEpisode
from bubblewatch.engine.numerics.periods import YEAR, to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import FLOAT, INT, Floats, Integers, Rows, row_type
from bubblewatch.engine.settings import Profile
from bubblewatch.engine.stories import Episode, continued

# `middle` is halfway through the bar's period, so it has the same date in any time zone that is in use.
CLOSE = row_type(middle=INT, ts=INT, close=FLOAT, adjustment=FLOAT, monitored="?")


@dataclass(frozen=True, eq=False)
class ReviewedSeries:
    """`bars` are `CLOSE` rows on today's price basis, the latest of `skipped + len(bars)`.

    Those from `reviewed_from` on are under review; the ones before only lead into its samples. `older`
    episodes ended before the review begins.
    """

    symbol: str
    bar: str
    profile: Profile
    bars: Rows
    skipped: int
    reviewed_from: int
    episodes: tuple[LiveEpisode, ...]
    older: tuple[LiveEpisode, ...] = ()
    suspected_splits: tuple[datetime, ...] = ()

    @property
    def times(self) -> Integers:
        return np.asarray(self.bars["ts"])

    @property
    def prices(self) -> Floats:
        return np.asarray(self.bars["close"])

    def values(self, bars: slice) -> Floats:
        """As the monitor sees them: the prices' logarithms, unless it watches levels."""
        return np.array(self.prices[bars]) if self.profile.levels else np.log(self.prices[bars])

    def change(self, first: int, last: int) -> float:
        """A fraction of the first price, or for levels a difference."""
        before, after = self.prices[[first, last]].tolist()
        return float(after - before if self.profile.levels else after / before - 1)

    def position(self, ts: int) -> int:
        """Of the last bar at or before this time, or else of the first."""
        return max(int(np.searchsorted(self.times, ts, side="right")) - 1, 0)

    def span(self, episode: LiveEpisode) -> tuple[int, int]:
        """The positions of an episode's start and of its peak, which for a fall is its low.

        A higher price between its start and its first alert belongs to an earlier episode, so the peak is sought
        from the one that its alerts last told of.
        """
        first, end = self.position(to_milliseconds(episode.known.peak_at)), self.position(episode.ended_at)
        run = self.prices[first : max(first, end) + 1]
        peak = first + int(np.argmax(run) if episode.direction == "up" else np.argmin(run))
        return self.position(episode.started_at), peak

    def brought_up_to_date(self, episode: LiveEpisode) -> Episode:
        """An episode's figures, with a peak that it has reached since its last alert."""
        levels = self.profile.levels
        told = replace(episode.known, symbol=self.symbol, bar=self.bar, levels=levels)
        if told.ended_at and told.ended_at == told.ts:
            return told
        known, peak = self.position(to_milliseconds(told.peak_at)), self.span(episode)[1]
        if peak == known:
            return told
        further, price = self.change(known, peak), float(self.prices[peak])
        change = told.change + further if levels else (1 + told.change) * (1 + further) - 1
        at = to_datetime(int(self.times[peak]))
        return continued(told, replace(told, run_up=change, ts=at, price=price, peak_at=at, peak_price=price))

    def seed(self, seed: int, ts: int) -> int:
        """For a sample that ends at `ts`: the same every night, whatever else is in the universe."""
        name = zlib.crc32(f"{self.bar}:{self.symbol}".encode())
        return int(np.random.SeedSequence([seed, name, ts % 2**63]).generate_state(1, np.uint64)[0])

    def in_episode(self, kind: str) -> NDArray[np.bool_]:
        """Whether the desk knew of an open episode when each bar had closed."""
        state = np.zeros(len(self.bars), np.bool_)
        for episode in (each for each in self.episodes if each.kind == kind):
            state |= (episode.opened_at <= self.times) & (self.times < episode.ended_at)
        return state

    def excess_returns(self, positions: Integers) -> Floats:
        """Simple returns between these bars, over the profile's risk-free rate."""
        years, prices = np.diff(self.bars["middle"][positions]) / YEAR, self.prices[positions]
        return np.asarray(prices[1:] / prices[:-1] - (1 + self.profile.risk_free_rate) ** years)


def closes_of(bars: Rows, monitored: NDArray[np.bool_]) -> Rows:
    """`CLOSE` rows from the engine's `BAR` rows."""
    closes = np.zeros(len(bars), CLOSE)
    closes["middle"], closes["monitored"] = (bars["start"] + bars["end"]) // 2, monitored
    for name in ("ts", "close", "adjustment"):
        closes[name] = bars[name]
    return closes


def adjusted_series(lineages: Sequence[Rows]) -> Rows:
    """One bar a period, with splits and dividends taken out. Where lineages overlap, the newer one counts.

    Two lineages need not share a price basis, so a return is taken within one wherever that is possible.
    """
    merged, previous = np.zeros(0, CLOSE), np.zeros(0)
    for lineage in lineages:
        own_previous = np.concatenate([[np.nan], lineage["close"][:-1]])
        monitored = merged["middle"][merged["monitored"]]
        # The first bar has no return, so an older lineage's bar of that period stays.
        seam = int(lineage["middle"][0] in merged["middle"])
        kept = (merged["middle"] < lineage["middle"][0] + seam) | (merged["middle"] > lineage["middle"][-1])
        merged = np.concatenate([merged[kept], lineage[seam:]])
        order = np.argsort(merged["middle"], kind="stable")
        merged, previous = merged[order], np.concatenate([previous[kept], own_previous[seam:]])[order]
        merged["monitored"] |= np.isin(merged["middle"], monitored)
    before, own = merged["close"][:-1], previous[1:]
    rebasing = np.divide(own, before, out=np.ones(len(own)), where=(own > 0) & (before > 0))
    merged["close"][:-1] *= np.cumprod((merged["adjustment"][1:] * rebasing)[::-1])[::-1]
    merged["adjustment"] = 1.0
    return merged
