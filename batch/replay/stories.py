"""One story for each move of a symbol, however many episodes and bar widths told of it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from msgspec import Struct

from bubblewatch.batch.replay.episodes import LiveEpisode
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.wording import move_text, when
from bubblewatch.engine.numerics.periods import FOREVER, to_datetime
from bubblewatch.engine.stories import GRADES, Grade

COLUMNS = ("symbol", "bar", "story", "size", "move, %", "start", "first alert", "peak", "ended")


class StoryRecord(Struct, frozen=True):
    """`bar`, `change` and the start and peak are those of the episode that moved furthest."""

    id: str
    symbol: str
    bar: str
    direction: str
    grade: Grade
    change: float
    started_at: datetime
    opened_at: datetime
    peak_at: datetime
    ended_at: datetime | None
    episodes: tuple[str, ...]


@dataclass(frozen=True)
class Part:
    """An episode, with the positions of its start and peak in its series."""

    series: ReviewedSeries
    episode: LiveEpisode
    start: int
    peak: int

    @property
    def change(self) -> float:
        return self.series.change(self.start, self.peak)

    @property
    def move(self) -> str:
        return move_text(self.change, self.series.profile.levels)

    @property
    def magnitude(self) -> float:
        """A halving is as large as a doubling. Levels have no base, so theirs is a share of their range."""
        prices = self.series.prices
        if self.series.profile.levels:
            return abs(self.change) / (float(prices.max() - prices.min()) or 1.0)
        return abs(math.log(prices[self.peak] / prices[self.start]))


@dataclass(frozen=True)
class Story:
    """Episodes of a symbol that go the same way and are open together, in order of opening."""

    parts: list[Part]

    @property
    def id(self) -> str:
        return self.parts[0].episode.id

    @property
    def ended_at(self) -> int:
        return max(part.episode.ended_at for part in self.parts)

    @property
    def is_open(self) -> bool:
        return self.ended_at == FOREVER

    @cached_property
    def lead(self) -> Part:
        """The episode that moved furthest speaks for the story."""
        return max(self.parts, key=lambda part: (part.magnitude, not part.episode.steady))

    @property
    def grade(self) -> Grade:
        steady = [part.episode.steady for part in self.parts]
        small, large, both = GRADES
        return small if all(steady) else both if any(steady) else large

    @property
    def kinds(self) -> str:
        return " and ".join(dict.fromkeys(part.episode.kind for part in self.parts))

    def record(self) -> StoryRecord:
        lead, series = self.lead, self.lead.series
        return StoryRecord(
            id=self.id,
            symbol=series.symbol,
            bar=series.bar,
            direction=lead.episode.direction,
            grade=self.grade,
            change=lead.change,
            started_at=to_datetime(lead.episode.started_at),
            opened_at=to_datetime(self.parts[0].episode.opened_at),
            peak_at=to_datetime(int(series.times[lead.peak])),
            ended_at=None if self.is_open else to_datetime(self.ended_at),
            episodes=tuple(part.episode.id for part in self.parts),
        )

    def cells(self) -> list[object]:
        """Under `COLUMNS`."""
        told, levels = self.record(), self.lead.series.profile.levels
        times = [when(moment, told.bar) for moment in (told.started_at, told.opened_at, told.peak_at)]
        move = f"{self.lead.move} in level" if levels else round(100 * told.change)
        return [
            told.symbol,
            told.bar,
            self.kinds,
            told.grade,
            move,
            *times,
            when(told.ended_at, told.bar) or "open",
        ]


def stories_of(watched: Iterable[ReviewedSeries]) -> list[Story]:
    """Those still open first, and then by size."""
    alike = defaultdict(list)
    for series in watched:
        for episode in series.episodes:
            alike[series.symbol, episode.direction].append(Part(series, episode, *series.span(episode)))
    stories: list[Story] = []
    for parts in alike.values():
        until = -FOREVER
        for part in sorted(parts, key=lambda part: (part.episode.opened_at, part.episode.id)):
            if part.episode.opened_at > until:
                stories.append(Story([]))
            stories[-1].parts.append(part)
            until = max(until, part.episode.ended_at)
    return sorted(
        stories, key=lambda each: (not each.is_open, -GRADES.index(each.grade), -each.lead.magnitude, each.id)
    )


def by_symbol(stories: Sequence[Story], symbols: Iterable[str]) -> dict[str, list[Story]]:
    """Each symbol's stories, with the symbols in the order of their first and those without any last."""
    own: dict[str, list[Story]] = {}
    for story in stories:
        own.setdefault(story.lead.series.symbol, []).append(story)
    return own | {symbol: [] for symbol in symbols if symbol not in own}
