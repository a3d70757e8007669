"""What a group has done so far: its points, and the broad moves in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time
from functools import cached_property
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from bubblewatch.engine.alerts import direction_name
from bubblewatch.engine.groups.group import episode_id
from bubblewatch.engine.groups.records import BroadMove
from bubblewatch.engine.kinds import BROAD_MOVE, find_kind
from bubblewatch.engine.numerics.periods import DAY, to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import UP, Integers, Rows
from bubblewatch.engine.risk.books.market import bar_periods, bar_width

SHARES = ("runup", "selloff", "bubble", "crash", "new_high")
FIGURES = ("members", "index", "move", *SHARES, "correlation")


@dataclass(frozen=True, eq=False)
class GroupSeries:
    """`points` are `POINT` rows, oldest first."""

    name: str
    bar: str
    symbols: Sequence[str]
    points: Rows

    @property
    def broad(self) -> int:
        """The direction of the move that is open, or 0."""
        return int(self.points["broad"][-1]) if len(self.points) else 0

    @cached_property
    def episodes(self) -> list[BroadMove]:
        """Oldest first."""
        points, episodes = self.points, []
        turns = np.flatnonzero(np.diff(points["broad"], prepend=0, append=0)).tolist()
        for first, end in pairwise(turns):
            run, direction = points[first:end], int(points["broad"][first])
            if direction:
                opened_at = int(run["opened_at"][0])
                furthest = run["index"].max() if direction == UP else run["index"].min()
                episodes.append(
                    BroadMove(
                        id=episode_id(self.name, self.bar, direction, opened_at),
                        kind=find_kind(BROAD_MOVE, "opened", direction_name(direction)).name,
                        opened_at=to_datetime(opened_at),
                        ended_at=to_datetime(int(points["ts"][end])) if end < len(points) else None,
                        widest=round(float(run["new_high" if direction == UP else "selloff"].max()), 6),
                        change=float(furthest / run["index"][0] * (1 + run["move"][0]) - 1),
                    )
                )
        return episodes

    def day_move(self, ts: datetime, zone: ZoneInfo) -> tuple[float, int] | None:
        """The index's move from the day before to the close of the bar that holds `ts`, and of how many members.

        None until that bar is counted, and with bars of more than a day.
        """
        width, last = bar_width(self.bar), self._place(ts, zone)
        if last is None or width > DAY:
            return None
        first = last - 1
        if width < DAY:
            midnight = datetime.combine(ts.astimezone(zone).date(), time(), zone)
            first = int(self._periods.searchsorted(to_milliseconds(midnight))) - 1
        return self._move(first, last)

    def move_between(self, start: datetime, end: datetime, zone: ZoneInfo) -> tuple[float, int] | None:
        """Like `day_move`, between the bars that hold two times."""
        first, last = self._place(start, zone), self._place(end, zone)
        return None if first is None or last is None else self._move(first, last)

    @cached_property
    def _periods(self) -> Integers:
        return np.ascontiguousarray(self.points["period"])

    def _place(self, moment: datetime, zone: ZoneInfo) -> int | None:
        period = to_milliseconds(moment)
        if self.bar != "1d":
            period = int(bar_periods(np.array([period]), self.bar, zone.key)[0])
        elif period % DAY:  # the same, and far quicker for one time
            period = to_milliseconds(datetime.combine(moment.astimezone(zone).date(), time(), UTC))
        place = int(self._periods.searchsorted(period))
        return place if place < len(self._periods) and self._periods[place] == period else None

    def _move(self, first: int, last: int) -> tuple[float, int] | None:
        if not 0 <= first < last:
            return None
        index = self.points["index"]
        return float(index[last] / index[first] - 1), int(self.points["members"][last])


def figures_of(points: Rows) -> list[dict[str, Any]]:
    """Of each point, its time and its `FIGURES`. One that is undefined is None."""
    columns = {name: points[name].tolist() for name in FIGURES}
    for name in (*SHARES, "correlation"):  # they are stored in single precision
        columns[name] = [None if math.isnan(it) else round(it, 6) for it in columns[name]]
    columns["ts"] = list(map(to_datetime, points["ts"].tolist()))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def latest_figures(group: GroupSeries) -> dict[str, Any]:
    return figures_of(group.points[-1:])[0]
