"""Explosive stretches that the ex-post tests date anywhere in the reviewed history, and the monitor's misses."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np
from msgspec import Struct

from bubblewatch.batch.bubbles.episodes import Direction
from bubblewatch.batch.nightly.verdicts.judging import Bench, Tested, Window
from bubblewatch.batch.nightly.verdicts.significance import LEVEL, Significance
from bubblewatch.batch.nightly.verdicts.trials import Trial, break_position
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.wording import move_text
from bubblewatch.engine.numerics.periods import to_datetime

# Most old windows show in a few draws that they hold nothing. The others go on drawing.
_FIRST_DRAWS = 49


class Stretch(Struct, frozen=True):
    """BSADF was over its boundary until `end`; `start` is the estimated break, and `peak` the price's extreme.

    `change` runs from start to peak: a fraction, or with `levels` a difference. `monitor` says what the monitor
    made of it; `unwatched` means that it was training or being backfilled. The p-value is that of the
    window in which it was dated, and `discovery` says whether that survives false-discovery control.
    """

    symbol: str
    bar: str
    direction: Direction
    start: datetime
    peak: datetime
    end: datetime
    change: float
    levels: bool
    statistic: float
    pvalue: float
    qvalue: float
    discovery: bool
    monitor: Literal["caught", "missed", "unwatched"]

    @property
    def move(self) -> str:
        return move_text(self.change, self.levels)


@dataclass(frozen=True)
class _Run:
    """Positions in a track between which BSADF was over its boundary."""

    first: int
    last: int
    statistic: float
    significance: Significance


def find_stretches(tracks: Sequence[ReviewedSeries], latest: Sequence[Tested], bench: Bench) -> list[Stretch]:
    """Dated in the `latest` windows, which are tested already, and in the older ones, a family of their own.

    A collapse enters the bootstrap's draws too, so a bubble that has burst seldom has a p-value small enough
    to be a discovery among many. Windows that reject by themselves are therefore dated as well.
    """
    older = [window for track in tracks for window in _older_windows(track, bench)]
    family = [
        *latest,
        *(each for each in bench.test_family(older, "Testing history") if not isinstance(each, str)),
    ]
    rejecting = [each for each in family if each.significance.pvalue <= LEVEL]
    trials = (replace(each.window.trial, draws=bench.settings.draws) for each in rejecting)
    runs: dict[tuple[ReviewedSeries, Direction], list[_Run]] = defaultdict(list)
    for tested, dated in zip(rejecting, bench.spread(Trial.stretches, trials), strict=True):
        track, offset = tested.window.track, tested.window.first
        for direction, first, last, statistic in dated:
            runs[track, direction].append(_Run(offset + first, offset + last, statistic, tested.significance))
    stretches = [
        _describe(track, direction, run, bench.settings.episode_bars)
        for (track, direction), found in runs.items()
        for run in _merged(found)
        if run.last >= track.reviewed_from
    ]
    return sorted(stretches, key=lambda each: (each.bar, each.symbol, each.end))


def _older_windows(track: ReviewedSeries, bench: Bench) -> Iterator[Window]:
    """Counted from the symbol's first bar, so each keeps its p-value; and overlapping, so no run is cut in two."""
    length = bench.settings.window_bars
    for end in range(length, track.skipped + len(track.bars), length * 3 // 4):
        if (stop := end - track.skipped) > track.reviewed_from:
            yield bench.window(track, stop, length, draws=_FIRST_DRAWS, with_others=False)


def _merged(runs: Sequence[_Run]) -> list[_Run]:
    """One run seen from two windows, or broken for less time than it has lasted, is one."""
    merged: list[_Run] = []
    for run in sorted(runs, key=lambda run: run.first):
        if merged and run.first - merged[-1].last <= merged[-1].last - merged[-1].first:
            before = merged.pop()
            strongest = min(before, run, key=lambda each: each.significance.qvalue)
            merged.append(replace(strongest, first=before.first, last=max(before.last, run.last)))
        else:
            merged.append(run)
    return merged


def _describe(track: ReviewedSeries, direction: Direction, run: _Run, lead_in: int) -> Stretch:
    prices, times, levels = track.prices, track.times, track.profile.levels
    during = slice(run.first, run.last + 1)
    peak = run.first + int(np.argmax(prices[during]) if direction == "up" else np.argmin(prices[during]))
    first = max(run.first - lead_in, 0)
    start = first + break_position(track.values(slice(first, peak + 1)), direction, run.first - first)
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
    return Stretch(
        symbol=track.symbol,
        bar=track.bar,
        direction=direction,
        start=to_datetime(int(times[start])),
        peak=to_datetime(int(times[peak])),
        end=to_datetime(int(times[run.last])),
        change=track.change(start, peak),
        levels=levels,
        statistic=run.statistic,
        pvalue=run.significance.pvalue,
        qvalue=run.significance.qvalue,
        discovery=run.significance.discovery,
        monitor=monitor,
    )
