"""The part of each series that a night reviews, kept on disk while it does."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bubblewatch.batch.replay.episodes import episodes_of
from bubblewatch.batch.replay.series import ReviewedSeries, adjusted_series
from bubblewatch.engine.numerics.periods import DAY, FOREVER
from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.engine.settings import Profile
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.sections.nightly import NightlySettings

# However narrow the bars, a review covers this much: a long weekend since the last one.
_REVIEWED_AT_LEAST = 4 * DAY
_BARS_A_SHELF = 2_000_000


def build_track(
    symbol: str,
    bar: str,
    profile: Profile,
    lineages: Sequence[Rows],
    alerts: Iterable[Alert],
    settings: NightlySettings,
) -> ReviewedSeries:
    """`lineages` hold `CLOSE` rows, and come oldest first."""
    bars = adjusted_series(lineages)
    if not profile.levels and len(invalid := np.flatnonzero(bars["close"] <= 0)):
        bars = bars[invalid[-1] + 1 :]  # from when it was watched in levels
    recent = np.searchsorted(bars["ts"], bars["ts"][-1] - _REVIEWED_AT_LEAST) if len(bars) else 0
    reviewed = max(min(len(bars) - settings.history_bars, int(recent)), 0)
    skipped = max(reviewed - max(settings.window_bars, settings.episode_bars), 0)
    first, last = bars["ts"][[reviewed, -1]] if len(bars) else (0, -FOREVER)
    alerts = list(alerts)
    splits = tuple(it.ts for it in alerts if it.kind == "suspected_split")
    known = [each for each in episodes_of(alerts, levels=profile.levels) if each.opened_at <= last]
    episodes = tuple(each for each in known if each.ended_at >= first)
    older = tuple(each for each in known if each.ended_at < first)
    kept = bars[skipped:].copy()
    return ReviewedSeries(symbol, bar, profile, kept, skipped, reviewed - skipped, episodes, older, splits)


def shelved(tracks: Iterable[ReviewedSeries], scratch: Path) -> list[ReviewedSeries]:
    """The tracks in order of width and symbol, with their bars mapped from disk instead of held in memory."""
    kept: list[ReviewedSeries] = []
    for number, shelf in enumerate(_shelves(tracks)):
        np.save(path := scratch / f"tracks-{number}.npy", np.concatenate([track.bars for track in shelf]))
        edges = np.cumsum([len(track.bars) for track in shelf[:-1]], dtype=np.int64)
        parts = np.split(np.asarray(np.load(path, mmap_mode="r")), edges)
        kept += [replace(track, bars=part) for track, part in zip(shelf, parts, strict=True)]
    return sorted(kept, key=lambda track: (track.bar, track.symbol))


def _shelves(tracks: Iterable[ReviewedSeries]) -> Iterator[list[ReviewedSeries]]:
    shelf, size = [], 0
    for track in (track for track in tracks if len(track.bars)):
        shelf.append(track)
        if (size := size + len(track.bars)) >= _BARS_A_SHELF:
            yield shelf
            shelf, size = [], 0
    if shelf:
        yield shelf
