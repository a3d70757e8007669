"""The groups: each at its last bar, one over time, and their alerts."""

from dataclasses import replace
from datetime import datetime

import numpy as np
from msgspec import Struct

from bubblewatch.engine.groups.records import BroadMove, GroupAlert
from bubblewatch.engine.groups.series import GroupSeries, figures_of, latest_figures
from bubblewatch.engine.numerics.periods import FOREVER, NEVER, to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Cell, DescribedDelivery, NotFoundError, Page
from bubblewatch.streaming.desk.views.alerts import deliveries_of

_TREND_BARS = 256


class GroupFigures(Struct, kw_only=True):
    """A group at one bar. `move` is the index's over it, and the five shares are of the `members`.

    `new_high` is the share that is in a run-up and above its high from before it.
    """

    ts: datetime
    members: int
    index: float
    move: float
    runup: float
    selloff: float
    bubble: float
    crash: float
    new_high: float
    correlation: float | None


class GroupSummary(GroupFigures, kw_only=True):
    """A group at its last counted bar. `broad` is its open move, and `trend` has its latest index values."""

    name: str
    bar: str
    broad: BroadMove | None
    trend: list[float]


class GroupList(Struct):
    """While there is a `problem`, the figures are the last that were known."""

    groups: list[GroupSummary]
    problem: str | None
    warnings: list[str]


class GroupDetail(Struct):
    """`points` are oldest first, and `episodes` newest first. `first` is the time of the oldest bar known."""

    group: GroupSummary
    symbols: list[str]
    first: datetime
    points: list[GroupFigures]
    episodes: list[BroadMove]


class RecordedGroupAlert(Struct):
    """A group's alert, and what became of it at each destination."""

    alert: GroupAlert
    deliveries: tuple[DescribedDelivery, ...]


def group_list(mirror: Mirror, trend: bool) -> GroupList:
    keeper = mirror.keepers.groups
    groups = [_summary(it, trend) for it in keeper.groups.series.values()]
    return GroupList(groups, keeper.problem, list(keeper.warnings))


def group_detail(mirror: Mirror, name: str, dates: Selection, most: int | None) -> GroupDetail:
    if (group := mirror.keepers.groups.groups.series.get(name)) is None:
        raise NotFoundError(f"there is no group {name}")
    since = to_milliseconds(dates.since) if dates.since else NEVER
    until = to_milliseconds(dates.until) if dates.until else FOREVER
    points = group.points[(since <= group.points["ts"]) & (group.points["ts"] <= until)]
    return GroupDetail(
        group=_summary(group, trend=False),
        symbols=list(group.symbols),
        first=to_datetime(int(group.points["ts"][0])),
        points=[GroupFigures(**it) for it in figures_of(_thinned(points, most))],
        episodes=group.episodes[::-1],
    )


def group_alerts(mirror: Mirror, name: str | None, dates: Selection, page: slice) -> Page[RecordedGroupAlert]:
    known = {it.id: it for it in mirror.keepers.groups.alerts if name in (None, it.group)}
    found = sorted((it for it in known.values() if dates.overlaps(it.ts, it.ts)), key=lambda it: it.ts)[::-1]
    return Page(
        len(found), page.start, [RecordedGroupAlert(it, deliveries_of(mirror, it.id)) for it in found[page]]
    )


def within_group(mirror: Mirror, wanted: Selection, name: str | None) -> Selection:
    if name is None:
        return wanted
    group = mirror.keepers.groups.groups.series.get(name)
    members = frozenset(group.symbols if group else ())
    return replace(wanted, among=members if wanted.among is None else wanted.among & members)


def with_groups(mirror: Mirror, cells: Page[Cell]) -> Page[Cell]:
    for cell in cells.items:
        cell.groups = [it.name for it in mirror.keepers.groups.groups.of_symbol(cell.symbol)]
    return cells


def _summary(group: GroupSeries, trend: bool) -> GroupSummary:
    return GroupSummary(
        **latest_figures(group),
        name=group.name,
        bar=group.bar,
        broad=group.episodes[-1] if group.broad else None,
        trend=group.points["index"][-_TREND_BARS:].tolist() if trend else [],
    )


def _thinned(points: Rows, most: int | None) -> Rows:
    """Of each stretch, the bars of its widest breadth either way, so that no spike is lost."""
    if most is None or len(points) <= most:
        return points
    kept = {0, len(points) - 1}
    for stretch in np.array_split(np.arange(len(points)), (most - 2) // 2):
        kept.update(int(stretch[points[name][stretch].argmax()]) for name in ("runup", "selloff"))
    return points[sorted(kept)]
