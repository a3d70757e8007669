"""Which alerts are news to someone who has read the earlier messages about a symbol.

Every bar width has its own episodes, and on narrow bars a wild day opens and ends dozens. They are one story to a
reader, who wants to hear when it begins, grows graver, turns, goes much further, and is over.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import replace

from bubblewatch.engine.kinds import episode_kind_of, kind_of
from bubblewatch.engine.stories import Story
from bubblewatch.engine.suspected_splits import split_during
from bubblewatch.schemas.alerts import Alert

STEP_IN_USUAL_DAYS = 5.0
"""How far the price must go from the last message to be news again: about as far as a shock."""
_SHOCKS_SHARE = (
    0.5  # of the step: less than lies between two shocks, so only another message can stand for one
)
_SHARE_OF_MOVE = 0.5  # the step, while a symbol's usual day is not known
_SUDDEN = ("shock", "surge")


class Told(msgspec.Struct, frozen=True, omit_defaults=True):
    """What one destination has been told of one symbol or book.

    `price` and `direction` are the latest that it was given, as of `ts`.
    `topics` are those of the messages of that `day`.
    `incidents` are those that are open at a paging service, by what they are about.
    """

    ts: datetime = datetime.min.replace(tzinfo=UTC)
    price: float | None = None
    direction: str | None = None
    day: date = date.min
    topics: frozenset[str] = frozenset()
    story_ended: bool = False
    incidents: dict[str, tuple[str, ...]] = msgspec.field(default_factory=dict)
    version: int = 1


@dataclass(frozen=True)
class SymbolFacts:
    """What its settings, its stored alerts and the books say of a symbol now."""

    zone: ZoneInfo
    levels: bool = False
    read_stories: Callable[[], Sequence[Story]] = tuple
    held: str | None = None
    watched: bool = False
    read_splits: Callable[[], Sequence[datetime]] = tuple

    @cached_property
    def stories(self) -> Sequence[Story]:
        """A digest of openings needs none, so they are read on demand."""
        return self.read_stories()

    def open_after(self, alert: Alert) -> list[Story]:
        return [
            it
            for it in self.stories
            if it.opened_at <= alert.ts and (not it.ended_at or it.ended_at > alert.ts)
        ]

    def ended_by(self, alert: Alert) -> Story | None:
        ended = (it for it in self.stories if it.ended_at == alert.ts and alert.outcome is not None)
        return next((it for it in ended if any(each.id == alert.episode for each in it.episodes)), None)

    def spans_a_split(self, story: Story) -> bool:
        """Whether a jump during it was taken for a split, and so left out of its size."""
        return split_during(self.read_splits(), story.started_at, story.ended_at) is not None

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()


def is_about_a_move(alert: Alert) -> bool:
    return alert.kind in _SUDDEN or episode_kind_of(alert.kind, alert.direction) is not None


def is_intraday(bar: str) -> bool:
    return bar.endswith(("s", "m", "h"))


def why_no_news(alert: Alert, told: Told, facts: SymbolFacts) -> str | None:
    """None if it is news. Levels, limits, splits and kinds of a later release always are."""
    if not is_about_a_move(alert):
        return None
    told = _unless_rewound(told, alert)
    if kind_of(alert.kind).phase == "ended":
        return _why_no_ending(alert, told, facts)
    if alert.kind == "surge" or (alert.episode is not None and not is_intraday(alert.bar)):
        return None
    if alert.episode is not None and alert.ts <= told.ts and alert.direction == told.direction:
        return "a message about that moment or a later one has gone before it"
    if not _topics(alert) <= _known_topics(alert, told, facts) or _has_moved(alert, told, facts):
        return None
    return "the price has not gone far since the last message"


def after_telling(alerts: Sequence[Alert], told: Told, facts: SymbolFacts) -> Told:
    """What the reader knows after a message about these."""
    for alert in sorted(filter(is_about_a_move, alerts), key=lambda it: (it.ts, it.outcome is None)):
        told = _unless_rewound(told, alert)
        day, ends = facts.day_of(alert.ts), kind_of(alert.kind).phase == "ended"
        if day > told.day:
            told = replace(told, day=day, topics=_known_topics(alert, told, facts))
        if day == told.day and not ends:
            told = replace(told, topics=told.topics | _topics(alert))
        if alert.ts >= told.ts:  # a bar's alert may come after that of a later tick
            is_calm = ends and not facts.open_after(alert)
            told = replace(told, ts=alert.ts, price=alert.price, story_ended=is_calm)
            told = replace(told, direction=None if ends else alert.direction)
    return told


def _unless_rewound(told: Told, alert: Alert) -> Told:
    """After a reset or a wrong clock, a symbol's time may go back. What was told before is then forgotten."""
    is_prompt = alert.episode is None or is_intraday(alert.bar)
    return Told(incidents=told.incidents) if is_prompt and told.ts - alert.ts > timedelta(days=1) else told


def why_only_resolves(alert: Alert, told: Told, facts: SymbolFacts) -> str | None:
    """For an ending that closes a pager's incident, but would promise a reader a calm that is not there."""
    if alert.outcome == "dropped":
        return "the symbol was retrained or is no longer followed: the market ended nothing"
    is_brief = alert.outcome is not None and is_intraday(alert.bar)
    if is_brief and facts.day_of(alert.ts) == told.day and told.topics >= {"up", "down"}:
        return "the price has swung both ways today"
    return None


def _why_no_ending(alert: Alert, told: Told, facts: SymbolFacts) -> str | None:
    """A move on narrow bars is often a swing within a wider one, so its end is news only if all is calm."""
    others = facts.open_after(alert)
    if not is_intraday(alert.bar):
        others = [it for it in others if it.direction == alert.direction]
    if others:
        return "the story goes on"
    return "the story's end has been told" if told.story_ended and is_intraday(alert.bar) else None


def _topics(alert: Alert) -> frozenset[str]:
    """Each is news to one who does not know it."""
    topics = {str(alert.direction)}
    if alert.kind == "shock":
        topics.add(f"shock {alert.direction}")
    if alert.severity == "critical":
        topics.add("critical")
    return frozenset(topics)


def _known_topics(alert: Alert, told: Told, facts: SymbolFacts) -> frozenset[str]:
    """A new day begins afresh, unless a story that the last message told goes on."""
    if facts.day_of(alert.ts) <= told.day:
        return told.topics
    if not told.topics or all(it.opened_at > told.ts for it in facts.open_after(alert)):
        return frozenset()
    return told.topics & {"critical", told.direction if told.direction == alert.direction else None}


def _has_moved(alert: Alert, told: Told, facts: SymbolFacts) -> bool:
    if told.price is None or (not facts.levels and min(told.price, alert.price) <= 0):
        return True

    def size(move: float) -> float:
        return abs(move if facts.levels else math.log(max(1 + move, 1e-300)))

    if alert.day_move and alert.usual_days:
        step = STEP_IN_USUAL_DAYS * size(alert.day_move) / abs(alert.usual_days)
    else:
        step = _SHARE_OF_MOVE * size(alert.run_up or alert.surge_move or 0.0)
    step *= _SHOCKS_SHARE if alert.kind == "shock" else 1.0
    return size(alert.price - told.price if facts.levels else alert.price / told.price - 1) >= step
