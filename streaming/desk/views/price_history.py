"""A symbol's closes and episodes from its first archived bar to its last in Redis."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.periods import to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Floats, Integers, Rows
from bubblewatch.engine.volumes import adjusted_volumes
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.nightly_files import Archived
from bubblewatch.streaming.desk.mirror.track_table import TrackView
from bubblewatch.streaming.desk.records import Episode, OpenBar, PriceHistory
from bubblewatch.streaming.desk.views import lists
from bubblewatch.streaming.desk.views.descriptions import adjusted_closes, describe_episode
from bubblewatch.streaming.desk.views.stories import order_of_episodes
from bubblewatch.streaming.desk.views.windows import read_open_bars, read_tracks, unclosed
from bubblewatch.streaming.state.reader import PartitionReader

_NO_ARCHIVE = (
    "Only the latest bars are shown. Older ones come from the nightly run's archive: "
    "if it runs elsewhere, give `serve` its folder with --nightly-folder."
)
_NOT_ARCHIVED = "Only the latest bars are shown: the archive holds none of this symbol yet."
_GAP = "The bars between the archive's last and the oldest in Redis are missing until the next nightly run."


class Closes(NamedTuple):
    """On today's price basis, oldest first.

    If bars are missing, `resumes` is the place of the first after them. A split among them is not adjusted for.
    """

    times: Integers
    closes: Floats
    volumes: Floats
    resumes: int | None = None


def joined(archived: Archived, window: Rows | None, bars: int) -> Closes:
    """The archive up to where the window begins, rescaled by the first close that both have."""
    if window is None or not len(window):
        return Closes(*archived)
    times, closes = window["ts"], adjusted_closes(window)
    _, there, here = np.intersect1d(archived.times, times, return_indices=True)
    scale = closes[here[0]] / archived.closes[there[0]] if len(here) and archived.closes[there[0]] else 1.0
    count = int(np.searchsorted(archived.times, times[0]))
    return Closes(
        np.concatenate([archived.times[:count], times]),
        np.concatenate([archived.closes[:count] * scale, closes]),
        np.concatenate(
            [archived.volumes[:count] / scale, adjusted_volumes(window["volume"], window["close"], closes)]
        ),
        count if count and not len(here) and count + len(window) < bars else None,
    )


def thinned(closes: Floats, most: int) -> Integers:
    """The places of at most so many closes: the ends, and the lowest and highest of each stretch."""
    if len(closes) <= most:
        return np.arange(len(closes))
    size = -(-len(closes) // ((most - 2) // 2))
    stretches = np.pad(closes, (0, -len(closes) % size), mode="edge").reshape(-1, size)
    firsts = size * np.arange(len(stretches))
    extremes = [firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1), [0, len(closes) - 1]]
    return np.unique(np.concatenate(extremes))


def price_history(
    mirror: Mirror, track: TrackView, first: datetime | None, last: datetime | None, most: int | None
) -> PriceHistory:
    track, window = read_tracks(mirror, [track])[0]
    archived, bars = mirror.files.history(track.symbol, track.terms.bar), int(track.row["bars"])
    times, closes, volumes, resumes = joined(archived, window, bars)
    begin = np.searchsorted(times, to_milliseconds(first)) if first else 0
    end = np.searchsorted(times, to_milliseconds(last), "right") if last else len(times)
    chosen = begin + thinned(closes[begin:end], most or len(times))
    note = _GAP if resumes else None
    if not len(archived.times) and len(times) < bars:
        note = _NOT_ARCHIVED if mirror.files.has_archive() else _NO_ARCHIVE
    return PriceHistory(
        symbol=track.symbol,
        bar=track.terms.bar,
        first=to_datetime(int(times[0])) if len(times) else None,
        last=to_datetime(int(times[-1])) if len(times) else None,
        bars=max(int(end - begin), 0),
        times=list(map(to_datetime, times[chosen].tolist())),
        closes=closes[chosen].tolist(),
        episodes=_episodes(mirror, track),
        note=note,
        volumes=_heaviest(volumes[begin:end], chosen - begin),
        open_bars=[it for it in _open_bars(mirror, track) if (first or it.ts) <= it.ts <= (last or it.ts)],
    )


def _heaviest(volumes: Floats, chosen: Integers) -> list[float | None]:
    """For each chosen bar, the largest volume since the one before it, so that thinning hides no spike."""
    found = np.fmax.reduceat(volumes, np.append(0, chosen[:-1] + 1)) if len(chosen) else volumes[:0]
    return [None if math.isnan(it) else it for it in found.tolist()]


def _open_bars(mirror: Mirror, track: TrackView) -> list[OpenBar]:
    """During the grace period there are two."""
    with mirror.redis() as client:
        bars = read_open_bars(PartitionReader(client, mirror.keys, track.partition), track)
    found, basis = [], 1.0
    for bar, adjustment in unclosed(bars, float(track.row["close"])):
        basis *= adjustment
        ts, opening, high, low, close, traded = bar[["ts", "open", "high", "low", "close", "volume"]].item()
        volume = None if math.isnan(traded) else traded * basis
        found.append(OpenBar(to_datetime(ts), opening, high, low, close, close / basis, volume))
    return found


def _episodes(mirror: Mirror, track: TrackView) -> list[Episode]:
    with mirror.told() as index:
        told = index.of_symbol(track.symbol)
    own = [(it, story.id) for story in told for it in story.episodes if it.bar == track.terms.bar]
    own.sort(key=lambda pair: order_of_episodes(pair[0]))
    return lists.annotated(mirror, [describe_episode(*pair) for pair in own])
