"""Explosive stretches that the ex-post tests date anywhere in the reviewed history, and the monitor's misses."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np
from msgspec import Struct

from bubblewatch.batch.bubbles.episodes import Direction
from bubblewatch.batch.nightly.tracks import Track
from bubblewatch.batch.nightly.trials import Trial, break_position
from bubblewatch.batch.nightly.verdicts import Bench, Window
from bubblewatch.engine.periods import to_datetime

# Most old windows show in a few draws that they hold nothing. The others go on drawing.
_FIRST_DRAWS = 49


class Stretch(Struct, frozen=True):
    """BSADF was over its boundary until `end`; `start` is the estimated break, and `peak` the price's extreme.

    `change` runs from start to peak: a fraction, or with `levels` a difference. `monitor` says what the monitor
    made of it; `unwatched` means that it was training or being backfilled.
    """

    symbol: str
    bar: str
    direction: Direction
    start: datetime
    peak: datetime
    end: datetime
    change: float
    statistic: float
    monitor: Literal["caught", "missed", "unwatched"]
    levels: bool

    @property
    def move(self) -> str:
        return f"{self.change:+.4g}" if self.levels else f"{self.change:+.0%}"


@dataclass(frozen=True, order=True)
class _Run:
    """Positions in a track between which BSADF was over its boundary."""

    first: int
    last: int
    statistic: float


def find_stretches(tracks: Sequence[Track], latest: Sequence[Window], bench: Bench) -> list[Stretch]:
    """Dated in the windows that are discoveries: the `latest` given, and the older ones as a family."""
    older = [window for track in tracks for window in _older_windows(track, bench)]
    family = bench.test_family(older, "Testing history")
    windows = [*latest, *(t.window for t in family if not isinstance(t, str) and t.significance.discovery)]
    trials = (replace(window.trial, draws=bench.settings.draws) for window in windows)
    runs: dict[tuple[Track, Direction], list[_Run]] = defaultdict(list)
    for window, dated in zip(windows, bench.spread(Trial.stretches, trials), strict=True):
        for direction, first, last, statistic in dated:
            runs[window.track, direction].append(_Run(window.first + first, window.first + last, statistic))
    stretches = [
        _describe(track, direction, run, bench.settings.episode_bars)
        for (track, direction), found in runs.items()
        for run in _merged(found)
        if run.last >= track.reviewed_from
    ]
    return sorted(stretches, key=lambda each: (each.bar, each.symbol, each.end))


def _older_windows(track: Track, bench: Bench) -> Iterator[Window]:
    """Counted from the symbol's first bar, so each keeps its p-value; and overlapping, so no run is cut in two."""
    length = bench.settings.window_bars
    for end in range(length, track.skipped + len(track.bars), length * 3 // 4):
        if (stop := end - track.skipped) > track.reviewed_from:
            yield bench.window(track, stop, length, draws=_FIRST_DRAWS, with_others=False)


def _merged(runs: Sequence[_Run]) -> list[_Run]:
    """One run seen from two windows, or broken for less time than it has lasted, is one."""
    merged: list[_Run] = []
    for run in sorted(runs):
        if merged and run.first - merged[-1].last <= merged[-1].last - merged[-1].first:
            before = merged.pop()
            merged.append(
                _Run(before.first, max(before.last, run.last), max(before.statistic, run.statistic))
            )
        else:
            merged.append(run)
    return merged


def _describe(track: Track, direction: Direction, run: _Run, lead_in: int) -> Stretch:
    prices, times, levels = track.prices, track.times, track.profile.levels
    during = slice(run.first, run.last + 1)
    peak = run.first + int(np.argmax(prices[during]) if direction == "up" else np.argmin(prices[during]))
    first = max(run.first - lead_in, 0)
    sample = prices[first : peak + 1]
    start = first + break_position(sample if levels else np.log(sample), direction, run.first - first)
    change = float(prices[peak] - prices[start] if levels else prices[peak] / prices[start] - 1)
    monitor: Literal["caught", "missed", "unwatched"]
    if any(
        each.direction == direction
        and each.opened_at <= times[run.last]
        and each.ended_at >= times[run.first]
        for each in track.episodes
    ):
        monitor = "caught"
    elif track.bars["monitored"][run.first : peak + 1].any():
        monitor = "missed"
    else:
        monitor = "unwatched"
    start_at, peak_at, end_at = (to_datetime(int(times[place])) for place in (start, peak, run.last))
    return Stretch(
        track.symbol, track.bar, direction, start_at, peak_at, end_at, change, run.statistic, monitor, levels
    )
