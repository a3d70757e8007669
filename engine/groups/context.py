"""Is it the symbol or its group? Context is worked out beside an alert, and is no part of it."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from bubblewatch.engine.detectors.shocks import CRITICAL, USUAL_DAYS
from bubblewatch.engine.groups.breadth import LARGEST_GAIN
from bubblewatch.engine.groups.membership import ALL
from bubblewatch.engine.groups.records import Context
from bubblewatch.engine.groups.series import GroupSeries
from bubblewatch.engine.kinds import kind_of
from bubblewatch.engine.numerics.periods import DAY, find_zone
from bubblewatch.engine.records import Alert
from bubblewatch.engine.risk.books.market import bar_width
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.stories import Story

WITH, ALONE = 0.5, 0.25  # the others' move, as a share of the symbol's
FAR_IN_USUAL_DAYS = CRITICAL * USUAL_DAYS
FAR_IN_VOLATILITIES = 4.0  # of daily bars: in a panic, the usual day is long out of date
GroupMove = tuple[float, int]
"""A group's move, and the number of members that it is the mean of."""


@dataclass(frozen=True, eq=False)
class Groups:
    """`noted` has, by an alert's id and then by group, the move of the day so far when the alert was raised."""

    series: Mapping[str, GroupSeries] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    noted: Mapping[str, Mapping[str, GroupMove]] = field(default_factory=dict)

    def of_symbol(self, symbol: str) -> Sequence[GroupSeries]:
        """Those in which it has company, the smallest first."""
        return self._by_symbol.get(symbol, ())

    def context(self, alert: Alert, group: GroupSeries | None = None) -> Context | None:
        """The alert's day beside that of this `group`, or else of its symbol's smallest that has a figure."""
        if alert.day_move is None or kind_of(alert.kind).family == "split":
            return None
        for each in self.of_symbol(alert.symbol) if group is None else [group]:
            found = self.noted.get(alert.id, {}).get(each.name)
            if found is None or is_at_a_close(alert, each):
                zone = find_zone(self.settings.profile(alert.symbol).timezone)
                found = each.day_move(alert.ts, zone) or found
            if found is not None and found[1] > 1:
                mean, count = found
                others = (count * mean - min(alert.day_move, LARGEST_GAIN)) / (count - 1)
                return _context(each.name, alert.day_move, mean, others)
        return None

    def story_context(self, story: Story) -> Context | None:
        """The story from its start to its peak, beside the index over the same bars."""
        zone = find_zone(self.settings.profile(story.symbol).timezone)
        for each in self.of_symbol(story.symbol):
            found = each.move_between(story.started_at, story.peak_at, zone)
            if found is not None and found[1] > 1:
                mean, count = found
                others = math.expm1((count * _log(mean) - _log(story.change)) / (count - 1))
                return _context(each.name, story.change, mean, others)
        return None

    @cached_property
    def _by_symbol(self) -> dict[str, list[GroupSeries]]:
        groups = defaultdict(list)
        for each in sorted(self.series.values(), key=lambda it: (len(it.symbols), it.name == ALL)):
            for symbol in each.symbols if len(each.symbols) > 1 else ():
                groups[symbol].append(each)
        return groups


def is_at_a_close(alert: Alert, group: GroupSeries) -> bool:
    """Whether the close of the group's bar is the moment to compare with, rather than a moment within it."""
    if alert.ts.timestamp() * 1000 % DAY == 0:  # a plain date
        return True
    return kind_of(alert.kind).replayable and bar_width(alert.bar) >= bar_width(group.bar)


def is_far_beyond(alert: Alert, context: Context, usual_days: float = FAR_IN_USUAL_DAYS) -> bool:
    """Whether the group explains less than half of the move, and the rest is so many of its `usual_days`."""
    if context.verdict == "with" or not alert.usual_days or not context.move:
        return False
    usual = abs(_log(context.move) / alert.usual_days)
    beyond = math.copysign(1.0, context.move) * (_log(context.move) - _log(context.others_move))
    volatility = (alert.risk.volatility or 0.0) if alert.bar == "1d" else 0.0
    return beyond >= max(usual_days * usual, FAR_IN_VOLATILITIES * volatility)


def _log(move: float) -> float:
    return math.log(max(1 + move, 1e-300))


def _context(group: str, move: float, group_move: float, others_move: float) -> Context:
    share = others_move / move if move else 1.0
    verdict = "with" if share >= WITH else "beyond" if share >= ALONE else "alone"
    words = f"its group ({group}) {group_move:+,.1%}"
    if verdict == "alone":
        words = f"alone: the rest of its group ({group}) {others_move:+,.1%}"
    return Context(group, move, group_move, others_move, verdict, words)
