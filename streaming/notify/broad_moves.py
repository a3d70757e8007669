"""While a group is in a broad move, its message stands for those of the members that merely go with it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bubblewatch.engine.alerts import direction_name
from bubblewatch.engine.groups.breadth import QUIET_TIME
from bubblewatch.engine.groups.context import Groups, is_far_beyond
from bubblewatch.engine.groups.group import breadth_words
from bubblewatch.engine.groups.series import GroupSeries
from bubblewatch.engine.kinds import BROAD_MOVE, AlertKind, find_kind, kind_of, title_of
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.risk.books.market import bar_width
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.notify.repeats import Told, is_about_a_move

FURTHER = 0.1
"""How far the index must go on from a group's last message, or move within a later day, for another."""


def open_kind(group: GroupSeries) -> AlertKind:
    return find_kind(BROAD_MOVE, "opened", direction_name(group.broad))


def speaks_for(groups: Groups, group: GroupSeries, alert: Alert) -> bool:
    """Whether the group's open move accounts for this alert of a member."""
    # If no keeper runs, a move stays open for ever, and must not silence the members.
    age = to_milliseconds(alert.ts) - int(group.points["ts"][-1])
    if not is_about_a_move(alert) or age > QUIET_TIME + bar_width(group.bar):
        return False
    context = groups.context(alert, group)
    if context is not None and is_far_beyond(alert, context):
        return False
    if alert.direction == direction_name(group.broad):
        return True
    if kind_of(alert.kind).phase == "ended":  # which is what a broad move does to those the other way
        return True
    if context is None:
        return False
    # The whole market may rebound, and in a panic large moves either way are usual.
    return context.verdict != "alone" or (alert.kind == "shock" and not is_far_beyond(alert, context, 0.0))


@dataclass(frozen=True)
class Folded:
    """The members' alerts that one group speaks for, with the lead of each symbol's."""

    groups: Groups
    group: GroupSeries
    leads: Sequence[Alert]

    @property
    def latest(self) -> Alert:
        return max(self.leads, key=lambda it: it.ts)

    @property
    def day_move(self) -> float | None:
        context = self.groups.context(self.latest, self.group)
        return context.group_move if context else None

    @property
    def index(self) -> float:
        """With the day so far, where a day's bar is still open."""
        last = self.group.points[-1]
        is_later = self.group.bar == "1d" and to_milliseconds(self.latest.ts) > last["ts"]
        return float(last["index"] * (1 + (self.day_move or 0.0) * is_later))

    def is_known(self, told: Told) -> bool:
        """Whether the reader has heard of this very move."""
        is_since = to_milliseconds(told.ts) >= self.group.points["opened_at"][-1] if told.direction else False
        return bool(is_since and told.direction == direction_name(self.group.broad))

    def has_gone_further(self, told: Told) -> bool:
        is_another_day = self.latest.ts.date() > told.ts.date()
        if is_another_day and abs(self.day_move or 0.0) >= FURTHER:
            return True
        if not told.price:
            return True
        # After a stop the alerts are of many bars, in which the index may have gone far and come back.
        points, first = self.group.points, to_milliseconds(min(it.ts for it in self.leads))
        unheard = points["index"][points["ts"] >= max(first, to_milliseconds(told.ts) + 1)]
        steps = (math.log(max(it / told.price, 1e-300)) for it in (self.index, *unheard.tolist()))
        return any(self.group.broad * step >= FURTHER for step in steps)

    def breadth(self) -> str:
        return f"At the last close, {breadth_words(self.group.points[-1], self.group.broad)}"

    def summary(self) -> str:
        kinds = Counter(title_of(it.kind, it.direction) for it in self.leads).most_common()
        return f"Going with it, and on the desk: {', '.join(f'{count:,} {kind}' for kind, count in kinds)}"
