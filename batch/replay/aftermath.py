"""What followed the alerts, beside what followed other bars of like volatility.

Volatility by itself foretells large falls, so a comparison with all bars would flatter the alerts.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct
from scipy.ndimage import minimum_filter1d

from bubblewatch.batch.presentation import Table
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine.numerics.rows import FLOAT, Floats, Integers, Rows, row_type

HORIZONS = (5, 21, 63, 252)
VOLATILITY_BARS = 63
NEIGHBOURS = 100
_MOST_CANDIDATES = 250_000
# `change` and `fall` are by horizon, and NaN where the series ends sooner.
_SEQUEL = row_type(volatility=FLOAT, change=(FLOAT, len(HORIZONS)), fall=(FLOAT, len(HORIZONS)))


class Aftermath(Struct, frozen=True):
    """The `horizon` bars after the `alerts` of one kind that have so many after them. Figures are fractions.

    A worst fall runs from the alert's close to the lowest that followed, and is negative or zero. One alert in
    ten had one as deep as `worst_tenth_fall`. The `like_` figures are those of bars of like volatility.
    """

    bar: str
    kind: str
    horizon: int
    alerts: int
    median_return: float
    like_median_return: float
    median_worst_fall: float
    like_median_worst_fall: float
    worst_tenth_fall: float
    like_worst_tenth_fall: float


def what_followed(watched: Sequence[ReviewedSeries]) -> list[Aftermath]:
    """An alert is matched with the `NEIGHBOURS` bars without one, of any symbol, nearest to it in volatility."""
    by_width = defaultdict(list)
    for series in (series for series in watched if not series.profile.levels):
        by_width[series.bar].append(series)
    return [row for bar, alike in by_width.items() for row in _of_width(bar, alike)]


def _of_width(bar: str, watched: Sequence[ReviewedSeries]) -> Iterator[Aftermath]:
    stride = sum(len(series.times) for series in watched) // _MOST_CANDIDATES + 1
    alerted, quiet = defaultdict(list), []
    for series in watched:
        sequels, unalerted = _sequels(series.prices), np.ones(len(series.times), np.bool_)
        for kind in {episode.kind for episode in series.episodes}:
            at = np.isin(series.times, [each.opened_at for each in series.episodes if each.kind == kind])
            alerted[kind].append(sequels[at])
            unalerted &= ~at
        quiet.append(sequels[unalerted][1::stride].copy())
    others = np.concatenate(quiet)
    others = others[np.argsort(others["volatility"], kind="stable")]
    for kind in sorted(alerted):
        alerts = np.concatenate(alerted[kind])
        for place, horizon in enumerate(HORIZONS):
            own, pool = (rows[~np.isnan(rows["change"][:, place])] for rows in (alerts, others))
            if len(own) and len(pool):
                like, figures = _nearest(pool["volatility"], own["volatility"]), {}
                for prefix, rows, chosen in (("", own, slice(None)), ("like_", pool, like)):
                    changes, falls = rows["change"][chosen, place], rows["fall"][chosen, place]
                    figures[f"{prefix}median_return"] = float(np.median(changes))
                    figures[f"{prefix}median_worst_fall"] = float(np.median(falls))
                    figures[f"{prefix}worst_tenth_fall"] = float(np.quantile(falls, 0.1))
                yield Aftermath(bar, kind, horizon, len(own), **figures)


def _sequels(prices: Floats) -> Rows:
    """Volatility is the root mean square of the log returns up to and including the bar."""
    sequels, places = np.full(len(prices), np.nan, _SEQUEL), np.arange(len(prices))
    squares = np.cumsum(np.diff(np.log(prices), prepend=np.log(prices[:1])) ** 2)
    first = np.maximum(places - VOLATILITY_BARS, 0)
    sequels["volatility"] = np.sqrt((squares - squares[first]) / np.maximum(places - first, 1))
    for place, horizon in enumerate(HORIZONS):
        if horizon < len(prices):
            lowest = minimum_filter1d(prices, horizon + 1, origin=-((horizon + 1) // 2))
            sequels["change"][:-horizon, place] = prices[horizon:] / prices[:-horizon] - 1
            sequels["fall"][:-horizon, place] = (lowest / prices - 1)[:-horizon]
    return sequels


def _nearest(ordered: Floats, wanted: Floats) -> Integers:
    """Places in `ordered`, half on either side of each wanted value where there are enough."""
    count = min(NEIGHBOURS, len(ordered))
    first = np.clip(np.searchsorted(ordered, wanted) - count // 2, 0, len(ordered) - count)
    return np.asarray(first[:, np.newaxis] + np.arange(count)).ravel()


def aftermath_blocks(aftermaths: Sequence[Aftermath]) -> list[str | Table]:
    if not aftermaths:
        return [f"No alert on a price has {HORIZONS[0]} bars after it."]
    figures = Aftermath.__struct_fields__[-6:]
    rows = [
        [each.bar, each.kind, each.horizon, each.alerts, *(100 * getattr(each, f) for f in figures)]
        for each in aftermaths
    ]
    columns = [
        "bar",
        "kind",
        "bars on",
        "alerts",
        "return",
        "like",
        "worst fall",
        "like",
        "worst tenth",
        "like",
    ]
    return [
        "Alerts describe a move and do not forecast the next. Each figure stands beside that of bars of like "
        "volatility without an alert. Alerts cluster in time, so a difference may well be chance.",
        Table(
            columns, rows, "Per cent: the median return and worst fall, and the fall that one in ten reached."
        ),
    ]
