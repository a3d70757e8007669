"""Stored rows as the API's records."""

import math
from collections.abc import Callable
from typing import cast

import msgspec
import numpy as np

from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.kinds import EPISODE_KINDS
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import Floats, Rows
from bubblewatch.engine.status import Status, describe_track
from bubblewatch.engine.stories import Episode as OpenEpisode
from bubblewatch.schemas.alerts import Alert, Reading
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
        own[name] = episode and vars(episode) | named | _course(
            episode, status.last_price or 0.0, profile.levels
        )
    return msgspec.convert(vars(status) | named | own, Symbol, from_attributes=True)


def _course(episode: OpenEpisode, price: float, levels: bool) -> dict[str, object]:
    furthest = peak_run_up(episode.run_up, price, episode.peak_price, levels)
    return {"direction": EPISODE_KINDS[episode.kind], "price": price, "peak_run_up": furthest}


def peak_run_up(run_up: float | None, price: float, peak: float | None, levels: bool) -> float | None:
    """The move from the start to the peak, given that to `price`."""
    if run_up is None or peak is None:
        return None
    return run_up + peak - price if levels or price <= 0 else (1 + run_up) * peak / price - 1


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


def describe_ending(
    ending: Alert, of_episode: Callable[[str | None, str], Alert | None], levels: bool
) -> Episode:
    """`of_episode` finds an episode's alert of some kind."""
    kind = cast(EpisodeKind, ending.kind.removesuffix("_ended"))
    opening, *later = (of_episode(ending.episode, it) for it in (kind, "escalated", f"{kind}_escalated"))
    return Episode(
        id=ending.episode or ending.id,
        symbol=ending.symbol,
        bar=ending.bar,
        kind=kind,
        severity="critical"
        if any(it and it.severity == "critical" for it in (opening, *later))
        else "warning",
        started_at=ending.started_at,
        opened_at=opening.ts if opening else None,
        ended_at=ending.ts,
        outcome=ending.outcome,
        run_up=ending.run_up,
        levels=levels,
        peak_at=ending.peak_at,
        peak_price=ending.peak_price,
        direction=EPISODE_KINDS[kind],
        price=ending.price,
        peak_run_up=peak_run_up(ending.run_up, ending.price, ending.peak_price, levels),
    )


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
