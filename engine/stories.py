"""A story: the episodes of one symbol that go the same way and are open together, at any bar widths.

This is the one definition. The desk, its files, the messages and the reports take a story's id, size, dates and
evidence from here. An episode that opens joins the story that is running its way or begins a new one, so two
stories never merge and an id, once given, stays.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, cached_property
from typing import Literal, TypeVar, get_args

from bubblewatch.engine.kinds import EPISODE_KINDS, KINDS, LARGE_MOVE, episode_kind_of, kind_of
from bubblewatch.engine.records import Alert, Direction, Outcome

Grade = Literal["small but steady", "large", "large and beyond chance"]
GRADES: tuple[Grade, ...] = get_args(Grade)
LARGE = tuple(kind for kind in EPISODE_KINDS if KINDS[kind].family == LARGE_MOVE)
Verdict = TypeVar("Verdict")

_NEVER = datetime.max.replace(tzinfo=UTC)
_BAR_UNITS = ("ms", "s", "m", "h", "d", "w", "mo", "y")
_episode_kind_of = cache(episode_kind_of)


@dataclass(frozen=True)
class Episode:
    """A `bubble`, `crash`, `runup` or `selloff`. `id` is that of the alert that opened it, at `opened_at`.

    `run_up` is the move from the estimated start to `price`, the close at `ts`: a fraction (0.5 is +50%), or with
    `levels` a change in price. A fall's peak is its low. Prices are on the basis of `ts`, and `adjustment` is the
    factor by which splits and dividends have changed that since it opened. Without its opening alert,
    `opening_known` is false and `opened_at` is an estimate.
    """

    id: str
    kind: str
    severity: str
    started_at: datetime
    opened_at: datetime
    run_up: float
    peak_at: datetime
    peak_price: float
    bar: str = ""
    symbol: str = ""
    levels: bool = False
    ts: datetime | None = None
    price: float | None = None
    ended_at: datetime | None = None
    outcome: Outcome | None = None
    adjustment: float = 1.0
    opening_known: bool = True

    @property
    def direction(self) -> Direction:
        return EPISODE_KINDS[self.kind]

    @property
    def start_price(self) -> float:
        price = self.peak_price if self.price is None else self.price
        return price - self.run_up if self.levels else price / max(1 + self.run_up, 1e-300)

    @property
    def change(self) -> float:
        """The move from the start to the peak, in the units of `run_up`."""
        if self.price is None or self.price == self.peak_price:
            return self.run_up
        if self.levels or self.price <= 0:
            return self.run_up + self.peak_price - self.price
        return (1 + self.run_up) * self.peak_price / self.price - 1

    @property
    def size(self) -> float:
        """`change` on a scale where a halving equals a doubling. One in levels is a share of its larger end."""
        change = self.change
        if self.levels:
            return abs(change) / (max(abs(self.peak_price), abs(self.peak_price - change)) or 1.0)
        return abs(math.log(max(1 + change, 1e-300)))


@dataclass(frozen=True)
class Story:
    """`episodes` are those that go in its `direction`, and `lead` names it. It is critical if any is.

    A run-up or sell-off is `large`, a bubble or crash alone is `small but steady`, and both together are
    `large and beyond chance`. It starts where the episode that went `furthest` does.
    """

    grade: Grade
    direction: Direction
    severity: str
    lead: Episode
    episodes: tuple[Episode, ...]

    @property
    def rank(self) -> int:
        """From 1 for the lowest grade to 3."""
        return GRADES.index(self.grade) + 1

    @cached_property
    def first(self) -> Episode:
        """The episode that opened it."""
        return min(self.episodes, key=_order_of_opening)

    @cached_property
    def furthest(self) -> Episode:
        """The episode with the largest move from its start to its peak."""
        return min(self.episodes, key=_order_of_size)

    @cached_property
    def whole(self) -> Episode:
        """`furthest`, with the peak of a later episode of its width if that went beyond its own.

        Across a split the alerts' prices cannot be compared, and it keeps its own.
        """
        furthest = self.furthest
        if len(self.episodes) == 1 or any(abs(it.adjustment - 1) > 1e-3 for it in self.episodes):
            return furthest
        later = [it for it in self.episodes if it.bar == furthest.bar and it.peak_at > furthest.peak_at]
        sign = 1 if self.direction == "up" else -1
        highest = max([furthest, *later], key=lambda it: sign * it.peak_price)
        if highest is furthest or furthest.price is None:
            return furthest
        return replace(furthest, peak_at=highest.peak_at, peak_price=highest.peak_price)

    @cached_property
    def last(self) -> Episode:
        """The episode that ended it or, while it is open, the open one with the latest close."""
        return max(self.episodes, key=lambda it: (it.ended_at or _NEVER, it.ts or it.opened_at))

    @property
    def id(self) -> str:
        """That of its first alert."""
        return self.first.id

    @property
    def symbol(self) -> str:
        return self.lead.symbol

    @property
    def started_at(self) -> datetime:
        return self.furthest.started_at

    @property
    def opened_at(self) -> datetime:
        """The time of its first alert."""
        return self.first.opened_at

    @property
    def peak_at(self) -> datetime:
        return self.whole.peak_at

    @property
    def ended_at(self) -> datetime | None:
        """When its last episode ended. None while it is open."""
        return self.last.ended_at

    @property
    def change(self) -> float:
        """Its size: the move from the start to the peak, as a fraction or for levels a change in price."""
        return self.whole.change

    @property
    def size(self) -> float:
        """`change` on the scale by which stories are ranked."""
        return self.whole.size

    @property
    def latest(self) -> Episode:
        """`whole`, with its `price` and `run_up` carried on to the story's end, or to its latest close."""
        furthest, last = self.whole, self.last
        if furthest.ended_at in (None, last.ended_at) or furthest.price is None or last.price is None:
            return furthest
        splits = last.adjustment / furthest.adjustment
        start = furthest.start_price * splits
        moved = last.price - start if furthest.levels or start <= 0 else last.price / start - 1
        peak_price = furthest.peak_price * splits
        return replace(furthest, ts=last.ts, price=last.price, run_up=moved, peak_price=peak_price)

    def is_leg_with(self, other: "Story") -> bool:
        """Whether it and `other` are one longer move: one way, and each starts before the other's peak."""
        alike = (self.symbol, self.direction) == (other.symbol, other.direction)
        return alike and self.started_at < other.peak_at and other.started_at < self.peak_at

    def evidence(self, verdicts: Mapping[str, Verdict]) -> Verdict | None:
        """The nightly verdict that speaks for it: that on the episode which went furthest of those judged.

        Args:
            verdicts: By the ids of episodes.
        """
        judged = [it for it in self.episodes if it.id in verdicts]
        return verdicts[min(judged, key=_order_of_size).id] if judged else None


def story_of(episodes: Iterable[Episode]) -> Story | None:
    """What one symbol's open episodes add up to. If they go both ways, the latest large move decides.

    Args:
        episodes: Those that are open. For whole stories, with the episodes that have ended, see `stories_of`.

    >>> from bubblewatch.engine import Monitor, story_of
    >>> monitor = Monitor(row_label="1d")
    >>> alerts = monitor.update_many("NEW", ["2024-03-04", "2024-03-05", "2024-03-06"], [10, 13, 17])
    >>> story = story_of(monitor.status("NEW").episodes)
    >>> story.grade, story.lead.kind, round(story.lead.run_up, 2)
    ('large', 'runup', 0.7)
    """
    ranked = sorted(episodes, key=_order_of_naming)
    if not ranked:
        return None
    direction = max(ranked, key=lambda it: (it.kind in LARGE, it.opened_at)).direction
    return _told([it for it in ranked if it.direction == direction])


def stories_of(episodes: Iterable[Episode]) -> list[Story]:
    """The stories that these episodes make, in order of opening.

    Args:
        episodes: Open and ended ones, of any symbols and bar widths, as `episodes_of` gives them.

    >>> from bubblewatch.engine import Monitor, episodes_of, stories_of
    >>> days = [f"2024-03-0{day}" for day in range(4, 10)]
    >>> alerts = Monitor(row_label="1d").update_many("NEW", days, [10, 13, 17, 21, 15, 14])
    >>> rise, fall = stories_of(episodes_of(alerts))
    >>> rise.id == alerts[0].id, round(rise.change, 2), rise.ended_at.day, fall.ended_at
    (True, 1.1, 9, None)
    """
    groups: list[list[Episode]] = []
    running: dict[tuple[str, str], tuple[list[Episode], datetime]] = {}
    for episode in by_opening(episodes):
        key, end = (episode.symbol, episode.direction), episode.ended_at or _NEVER
        if key in running and episode.opened_at <= running[key][1]:
            group, until = running[key]
            running[key] = group, max(until, end)
        else:
            groups.append(group := [])
            running[key] = group, end
        group.append(episode)
    return [_told(sorted(group, key=_order_of_naming)) for group in groups]


def episodes_of(alerts: Iterable[Alert], levels: Callable[[str], bool] = lambda _: False) -> list[Episode]:
    """The episodes that alerts tell of, each as its latest alert left it, in order of opening.

    One whose end was never announced, as after a reset, is dropped when another opens in its place.

    Args:
        alerts: In any order. Repeats, and alerts of no episode, do no harm.
        levels: Says of a symbol whether it is watched in levels.

    >>> from bubblewatch.engine import Monitor, episodes_of
    >>> days = [f"2024-03-0{day}" for day in range(4, 10)]
    >>> alerts = Monitor(row_label="1d").update_many("NEW", days, [10, 13, 17, 21, 15, 14])
    >>> [(it.kind, it.outcome) for it in episodes_of(alerts)]
    [('runup', 'burst'), ('selloff', None)]
    """
    known: dict[str, Episode] = {}
    for alert in sorted(alerts, key=lambda it: (it.ts, it.outcome is not None)):
        if alert.episode and (episode := _announced(alert, levels(alert.symbol))):
            known[episode.id] = continued(known.get(episode.id), episode)
    episodes = by_opening(known.values())
    places: dict[tuple[str, str, bool], list[int]] = defaultdict(list)
    for place, episode in enumerate(episodes):
        earlier = places[episode.symbol, episode.bar, episode.kind in LARGE]
        if earlier and episodes[earlier[-1]].ended_at is None:
            episodes[earlier[-1]] = dropped(episodes[earlier[-1]], episode.opened_at)
        earlier.append(place)
    return episodes


def by_opening(episodes: Iterable[Episode]) -> list[Episode]:
    return sorted(episodes, key=_order_of_opening)


def continued(earlier: Episode | None, later: Episode) -> Episode:
    """One episode at two moments: the later figures, with what only the earlier knows."""
    if earlier is None:
        return later
    is_comparable = later.started_at == earlier.started_at and min(earlier.start_price, later.start_price) > 0
    rebased = later.start_price / earlier.start_price if is_comparable and not later.levels else 1.0
    opening = earlier if earlier.opening_known or not later.opening_known else later
    return replace(
        later,
        severity="critical" if "critical" in (earlier.severity, later.severity) else later.severity,
        opened_at=opening.opened_at,
        opening_known=opening.opening_known,
        adjustment=earlier.adjustment * rebased,
    )


def dropped(episode: Episode, at: datetime) -> Episode:
    """The episode, no longer followed from that time on."""
    return replace(episode, ended_at=at, outcome="dropped")


def _announced(alert: Alert, levels: bool) -> Episode | None:
    kind = _episode_kind_of(alert.kind, alert.direction)
    if not (kind and alert.episode and alert.started_at and alert.peak_at):
        return None
    phase = kind_of(alert.kind).phase
    return Episode(
        id=alert.episode,
        kind=kind,
        severity="critical" if alert.severity == "critical" else "warning",
        started_at=alert.started_at,
        opened_at=alert.ts if phase == "opened" else alert.peak_at,
        run_up=alert.run_up or 0.0,
        peak_at=alert.peak_at,
        peak_price=alert.peak_price or 0.0,
        bar=alert.bar,
        symbol=alert.symbol,
        levels=levels,
        ts=alert.ts,
        price=alert.price,
        ended_at=alert.ts if phase == "ended" else None,
        outcome=alert.outcome,
        opening_known=phase == "opened",
    )


def _told(ranked: list[Episode]) -> Story:
    large = [it.kind in LARGE for it in ranked]
    severity = "critical" if any(it.severity == "critical" for it in ranked) else "warning"
    grade = GRADES[any(large) + (any(large) and not all(large))]
    return Story(grade, ranked[0].direction, severity, ranked[0], tuple(ranked))


def _order_of_opening(episode: Episode) -> tuple[datetime, tuple[int, int], str]:
    """Of bars with the same last tick the narrowest closes first, and its alert must keep the story's id."""
    return episode.opened_at, _order_of_width(episode.bar), episode.id


def _order_of_size(episode: Episode) -> tuple[float, bool, tuple[int, int], datetime, str]:
    """Episodes with one start and peak differ by rounding alone, which must not choose between them."""
    width = _order_of_width(episode.bar)
    return -round(episode.size, 4), episode.kind not in LARGE, width, episode.opened_at, episode.id


def _order_of_naming(episode: Episode) -> tuple[object, ...]:
    return episode.kind not in LARGE, *_order_of_size(episode)


@cache
def _order_of_width(bar: str) -> tuple[int, int]:
    unit = bar.lstrip("0123456789")
    count = int(bar.removesuffix(unit) or 0)
    return (_BAR_UNITS.index(unit) if unit in _BAR_UNITS else len(_BAR_UNITS)), count
