"""The rate at which the monitor raised alerts, beside the rate that it promises where there is no bubble."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from scipy.stats import binomtest

from bubblewatch.batch.replay.series import ReviewedSeries

# The published monitors have one budget for both directions.
_BUDGETS: dict[str, dict[str, tuple[str, ...]]] = {
    "robust": {"bubble": ("bubble",), "crash": ("crash",)},
    "classic": {"bubble or crash": ("bubble", "crash")},
}


class AlertRate(Struct, frozen=True):
    """`promised` is the chance of an alert in a block of `block_bars` monitored bars without a bubble.

    `realised` is the share of whole blocks, counted back from the last bar, that had one, true or false. It
    is None until there is a block, and its exact 95% interval takes them as independent. `expected_alerts`
    is what the promise implies for all monitored bars, whole blocks or not.
    """

    bar: str
    kind: str
    symbols: int
    monitored_bars: int
    alerts: int
    expected_alerts: float
    block_bars: int
    blocks: int
    promised: float
    realised: float | None
    lower: float | None
    upper: float | None


def alert_rates(tracks: Sequence[ReviewedSeries]) -> list[AlertRate]:
    """A row for each width, kind of alert and promise."""
    groups = defaultdict(list)
    for track in tracks:
        target = track.profile.target
        for kind, kinds in _BUDGETS[target.mode].items():
            groups[track.bar, kind, target.alpha, target.alpha_bars].append(_openings(track, kinds))
    return [_rate(*promise, found) for promise, found in groups.items() if any(bars for bars, _ in found)]


def _openings(track: ReviewedSeries, kinds: Sequence[str]) -> tuple[int, list[int]]:
    """The number of monitored bars under review, and how many before the last each episode opened."""
    times = track.times[track.reviewed_from :][track.bars["monitored"][track.reviewed_from :]]
    opened = [each.opened_at for each in track.episodes if each.kind in kinds]
    return len(times), np.flatnonzero(np.isin(times[::-1], opened)).tolist()


def _rate(bar: str, kind: str, alpha: float, span: int, found: Sequence[tuple[int, list[int]]]) -> AlertRate:
    bars, blocks = sum(bars for bars, _ in found), sum(bars // span for bars, _ in found)
    alerted = sum(len({at // span for at in places} - {bars // span}) for bars, places in found)
    lower, upper = map(float, binomtest(alerted, blocks).proportion_ci()) if blocks else (None, None)
    return AlertRate(
        bar=bar,
        kind=kind,
        symbols=len(found),
        monitored_bars=bars,
        alerts=sum(len(places) for _, places in found),
        expected_alerts=-math.log1p(-alpha) * bars / span,
        block_bars=span,
        blocks=blocks,
        promised=alpha,
        realised=alerted / blocks if blocks else None,
        lower=lower,
        upper=upper,
    )
