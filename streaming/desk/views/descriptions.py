"""Stored rows as the API's records."""

import math
from typing import cast

import msgspec
import numpy as np

from bubblewatch.engine import stories as engine
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import Floats, Rows
from bubblewatch.engine.status import Status, describe_track
from bubblewatch.schemas.alerts import Reading
from bubblewatch.schemas.nightly import EpisodeKind
from bubblewatch.streaming.desk.mirror.track_table import TrackView
from bubblewatch.streaming.desk.records import Bar, Episode, Symbol


def describe_symbol(track: TrackView) -> Symbol:
    profile = track.terms.profile
    status = describe_track(track.row, track.symbol, track.terms.bar, profile, track.terms.rules)
    named = {"symbol": status.symbol, "bar": status.bar, "levels": profile.levels}
    ratios = [
        r.statistic / r.boundary for r in status.detectors if r.statistic is not None and r.boundary > 0
    ]
    own: dict[str, object] = {
        "state": status.state if track.whole else "unreadable",
        "note": _note(status, track.whole),
        "proximity": max(ratios, default=None),
    }
    for name, episode in (("episode", status.episode), ("move", status.move)):
        own[name] = episode and describe_episode(episode)
    return msgspec.convert(vars(status) | named | own, Symbol, from_attributes=True)


def describe_episode(episode: engine.Episode, story: str | None = None) -> Episode:
    return Episode(
        id=episode.id,
        symbol=episode.symbol,
        bar=episode.bar,
        kind=cast(EpisodeKind, episode.kind),
        severity="critical" if episode.severity == "critical" else "warning",
        started_at=episode.started_at,
        opened_at=episode.opened_at if episode.opening_known else None,
        ended_at=episode.ended_at,
        outcome=episode.outcome,
        run_up=episode.run_up,
        levels=episode.levels,
        peak_at=episode.peak_at,
        peak_price=episode.peak_price,
        direction=episode.direction,
        price=episode.price or 0.0,
        peak_run_up=episode.change,
        story=story,
    )


def _note(status: Status, whole: bool) -> str | None:
    if not whole:
        return "its stored state is corrupt; `bubblewatch state inspect` lists the damage"
    if status.bars == 0:
        return "waiting for its first bar to close"
    if status.state == "training":
        return f"still training, {status.bars} of {status.training_bars} bars"
    if status.detectors:
        return None
    if status.bars == status.training_bars + 1:
        return "trained: the detectors read from the next bar on"
    return "no reading: the price has not varied, or the detectors are re-arming after an episode"


def adjusted_closes(window: Rows) -> Floats:
    """A bar's adjustment applies to every close before it."""
    later = np.append(window["adjustment"][1:].astype(np.float64), 1.0)
    return np.asarray(window["close"] * np.cumprod(later[::-1])[::-1][: len(window)])


def describe_bars(window: Rows) -> list[Bar]:
    return [
        Bar(
            ts=to_datetime(int(entry["ts"])),
            close=float(entry["close"]),
            adjusted_close=adjusted,
            detectors=[
                Reading(name, _single(statistic), _single(boundary) or 0.0, "up" if way > 0 else "down")
                for name, statistic, boundary, way in zip(
                    NAMES, entry["statistics"], entry["boundaries"], entry["directions"], strict=True
                )
                if way
            ],
            as_index=_single(entry["as_index"]),
            epm=_single(entry["epm"]),
            backfill=bool(entry["backfill"]),
        )
        for entry, adjusted in zip(window, adjusted_closes(window).tolist(), strict=True)
    ]


def _single(value: float) -> float | None:
    """A window keeps single precision, so further digits would be noise."""
    return float(f"{value:.7g}") if math.isfinite(value) else None
