"""A file's closing prices as the records that backfill the live state."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from math import inf, isnan

import pandas as pd

from bubblewatch.batch.replay.groups import bars_of_members
from bubblewatch.batch.replay.running import Replay, bar_rows, replay_ticks, usual_spacing
from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import format_duration, parse_duration
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.ticks import History

LONGEST_HISTORY = 15_000  # bars; more would not fit a record


def into_bars(ticks: pd.DataFrame, settings: Settings, now: int, adjusted: Collection[str] = ()) -> Replay:
    """Screened bars of each width that the ticks are dense enough for: daily prices cannot train minutes."""
    spacing = usual_spacing(ticks)
    widths = tuple(bar for bar in settings.bars if parse_duration(bar, "bar") >= spacing)
    if not widths:
        raise InputError(
            f"the prices are {format_duration(spacing)} apart, too sparse to train bars of "
            f"{', '.join(settings.bars)}: name the workers' width with --bar, or give --redis to look it up"
        )
    no_alerts = {profile.target.key: Boundaries((inf,), (inf,)) for profile in settings.profiles}
    return replay_ticks(
        ticks, replace(settings, bars=widths), boundaries=no_alerts, now=now, adjusted=adjusted
    )


def histories(replay: Replay, now: int, last: int) -> Iterator[History]:
    """The `last` bars of each symbol and width. A bar that has not yet ended is left to the live feed."""
    for status in replay.symbols:
        bars = bar_rows(replay, status)["bar"]
        bars = bars[bars["end"] <= now][-last:]
        if len(bars):
            factors = bars["adjustment"].tolist() if (bars["adjustment"] != 1).any() else None
            volumes = [None if isnan(volume) else volume for volume in bars["volume"].tolist()]
            times, closes = bars["ts"].tolist(), bars["close"].tolist()
            yield History(
                status.symbol,
                status.bar,
                times,
                closes,
                factors,
                volumes=volumes if any(volumes) else None,
                suspected=factors is not None,  # a file announces none
            )


def members_past(
    ticks: pd.DataFrame,
    adjusted: Collection[str],
    settings: Settings,
    bar: str,
    boundaries: Mapping[str, Boundaries],
) -> dict[str, bytes]:
    """By symbol, the bars that its groups count, with the episodes that the workers find in the same prices."""
    replay = replay_ticks(ticks, replace(settings, bars=(bar,)), boundaries=boundaries, adjusted=adjusted)
    return bars_of_members(replay._bars, replay.alerts, settings, bar, {it.symbol for it in replay.symbols})
