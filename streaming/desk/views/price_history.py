"""A symbol's closes and episodes from its first archived bar to its last in Redis."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.periods import to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Floats, Integers, Rows
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.nightly_files import Archived
from bubblewatch.streaming.desk.mirror.track_table import TrackView
from bubblewatch.streaming.desk.records import Episode, PriceHistory
from bubblewatch.streaming.desk.views import lists
from bubblewatch.streaming.desk.views.descriptions import adjusted_closes, describe_episode
from bubblewatch.streaming.desk.views.stories import order_of_episodes
from bubblewatch.streaming.desk.views.windows import read_tracks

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
    resumes: int | None = None


def joined(archived: Archived, window: Rows | None, bars: int) -> Closes:
    """The archive up to where the window begins, rescaled by the last close that both have."""
    if window is None or not len(window):
        return Closes(archived.times, archived.closes)
    times, closes = window["ts"], adjusted_closes(window)
    _, there, here = np.intersect1d(archived.times, times, return_indices=True)
    scale = closes[here[-1]] / archived.closes[there[-1]] if len(here) and archived.closes[there[-1]] else 1.0
    count = int(np.searchsorted(archived.times, times[0]))
    return Closes(
        np.concatenate([archived.times[:count], times]),
        np.concatenate([archived.closes[:count] * scale, closes]),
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
    times, closes, resumes = joined(archived, window, bars)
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
    )


def _episodes(mirror: Mirror, track: TrackView) -> list[Episode]:
    with mirror.told() as index:
        told = index.of_symbol(track.symbol)
    own = [(it, story.id) for story in told for it in story.episodes if it.bar == track.terms.bar]
    own.sort(key=lambda pair: order_of_episodes(pair[0]))
    return lists.annotated(mirror, [describe_episode(*pair) for pair in own])
