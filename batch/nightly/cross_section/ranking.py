"""The universe by the economic performance measure of Homm (2012, chapter 3), a ranking for each width."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from bubblewatch.batch.performance import riskiness
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.risk.aumann_serrano import sample_risk
from bubblewatch.engine.state.track import FEWEST_RETURNS


class Standing(Struct, frozen=True, kw_only=True):
    """Figures are per bar. Equal EPMs share a rank, and `reason` says why a figure is None, or the EPM 0."""

    rank: int | None = None
    symbol: str
    bar: str
    returns: int
    last: datetime
    epm: float | None = None
    epm_std_error: float | None = None
    as_index: float | None = None
    sharpe: float | None = None
    mean: float | None = None
    reason: str | None = None


def rank_universe(tracks: Sequence[ReviewedSeries], window_bars: int) -> list[Standing]:
    ranked: list[Standing] = []
    for _, alike in groupby(tracks, lambda track: track.bar):
        standings = [_standing(track, window_bars) for track in alike]
        standings.sort(key=lambda each: (each.epm is None, -(each.epm or 0), -(each.sharpe or 0)))
        rank = 0
        for place, each in enumerate(standings):
            rank = rank if place and each.epm == standings[place - 1].epm else place + 1
            ranked.append(replace(each, rank=None if each.epm is None else rank))
    return ranked


def _standing(track: ReviewedSeries, window_bars: int) -> Standing:
    positions = np.arange(len(track.bars))[-window_bars:]
    last = to_datetime(int(track.times[-1]))
    blank = Standing(symbol=track.symbol, bar=track.bar, returns=len(positions) - 1, last=last)
    if track.profile.levels:
        return replace(blank, reason="it is watched in levels, and has no returns")
    if blank.returns < FEWEST_RETURNS:
        return replace(blank, reason=f"it has {blank.returns} returns, and {FEWEST_RETURNS} are needed")
    returns = track.excess_returns(positions)
    try:
        found = riskiness(returns)
    except InputError as error:
        return replace(blank, reason=str(error))
    return replace(
        blank,
        epm=found.epm,
        epm_std_error=found.epm_std_error,
        as_index=found.as_index,
        sharpe=sample_risk(returns).sharpe,
        mean=found.mean,
        reason=found.reason,
    )
