"""Whether funds herd more in stocks that the monitor had flagged (Frey, Herbst and Walter 2012)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bubblewatch.batch.herding import HerdingDifference, HerdingEstimate, herding_by_group, herding_difference
from bubblewatch.batch.herding.estimates import records
from bubblewatch.batch.herding.files import load
from bubblewatch.batch.herding.periods import period_end
from bubblewatch.batch.herding.study import StudyOptions, run_study
from bubblewatch.batch.nightly.parts import NoInputError
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, to_milliseconds
from bubblewatch.schemas.sections.nightly import NightlySettings

_QUARTER = 92 * DAY


@dataclass(frozen=True)
class FlaggedHerding:
    """A stock-period is `flagged` if a bubble episode was open at some bar in it, and else `other`.

    Those in which the stock was not monitored are `unmatched`, and in neither group.
    """

    groups: dict[str, HerdingEstimate]
    difference: HerdingDifference
    unmatched: int
    notes: list[str]


def compare_herding(tracks: Sequence[ReviewedSeries], settings: NightlySettings) -> FlaggedHerding:
    if settings.holdings is None:
        raise NoInputError("no holdings are configured (--holdings)")
    loaded = load([settings.holdings], ReadOptions(), {})
    study = run_study(loaded.frame, StudyOptions(columns={}))
    rows, by_symbol = study.result.stock_periods, defaultdict(list)
    for track in tracks:
        by_symbol[track.symbol].append(track)
    spans, groups = _spans(rows["period"]), {}
    for period, stock, name in zip(
        rows["period"], rows["stock"], rows.get("name", rows["stock"]), strict=True
    ):
        symbols = (settings.holdings_symbols.get(str(label), str(label)) for label in (stock, name))
        watched = next((by_symbol[symbol] for symbol in symbols if symbol in by_symbol), [])
        if group := _group(watched, *spans[period]):
            groups[period, stock] = group
    if not groups:
        raise NoInputError(
            "no stock of the holdings was monitored in their periods; nightly.holdings_symbols maps their "
            "identifiers to symbols"
        )
    table = herding_by_group(study.result, pd.Series(groups))
    estimates = {
        str(group): HerdingEstimate(**row) for group, row in zip(table.index, records(table), strict=True)
    }
    difference = herding_difference(table, "flagged", "other")
    return FlaggedHerding(estimates, difference, len(rows) - len(groups), [*loaded.notes, *study.notes])


def _spans(periods: "pd.Series[str]") -> dict[str, tuple[int, int]]:
    """From the end of the period before. The first is taken to be as long as the next, or else a quarter."""
    ends = {}
    for period in periods.unique():
        if (end := period_end(period)) is None:
            raise InputError(f"the holdings' periods must be dates or quarters, not {period!r}")
        ends[period] = to_milliseconds(end.normalize()) + DAY
    edges = sorted(set(ends.values()))
    before = [edges[0] - (edges[1] - edges[0] if len(edges) > 1 else _QUARTER), *edges]
    return {period: (before[edges.index(end)], end) for period, end in ends.items()}


def _group(tracks: Sequence[ReviewedSeries], start: int, end: int) -> str | None:
    bubbles = (each for track in tracks for each in track.episodes if each.kind == "bubble")
    if any(each.opened_at < end and each.ended_at > start for each in bubbles):
        return "flagged"
    for track in tracks:
        first, stop = np.searchsorted(track.times, [start, end])
        if track.bars["monitored"][max(first, track.reviewed_from) : stop].any():
            return "other"
    return None
