"""The engine's stories beside the series that they are drawn on, and as rows of a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from msgspec import Struct

from bubblewatch.batch.replay.episodes import LiveEpisode
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.wording import move_text, when
from bubblewatch.engine import stories as engine
from bubblewatch.engine.stories import Grade
from bubblewatch.engine.suspected_splits import split_during

COLUMNS = ("symbol", "bar", "story", "size", "move, %", "start", "first alert", "peak", "ended")


class StoryRecord(Struct, frozen=True):
    """`bar` and the start are those of the episode that moved furthest, and `change` runs from there to the peak.

    `evidence` is the nightly run's grade, where it has judged one of the episodes. `suspected_split` is the time
    of a jump that was taken for a split, and is left out of `change`.
    """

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
    evidence: str | None = None
    suspected_split: datetime | None = None


@dataclass(frozen=True)
class Part:
    """An episode in its series. `told` has its figures up to the series' last bar."""

    series: ReviewedSeries
    episode: LiveEpisode
    told: engine.Episode

    @property
    def move(self) -> str:
        return move_text(self.told.change, self.told.levels)


@dataclass(frozen=True)
class ChartedStory:
    """A story with its `parts`, in order of opening."""

    told: engine.Story
    parts: list[Part]

    @property
    def is_open(self) -> bool:
        return self.told.ended_at is None

    @property
    def move(self) -> str:
        return move_text(self.told.change, self.told.furthest.levels)

    @property
    def kinds(self) -> str:
        return " and ".join(dict.fromkeys(part.episode.kind for part in self.parts))

    @property
    def suspected_split(self) -> datetime | None:
        times = (ts for part in self.parts for ts in part.series.suspected_splits)
        return split_during(times, self.told.started_at, self.told.ended_at)

    @property
    def size(self) -> str:
        """Its grade, with any doubt about it."""
        return f"{self.told.grade}, across a suspected split" if self.suspected_split else self.told.grade

    def record(self, evidence: str | None = None) -> StoryRecord:
        told = self.told
        return StoryRecord(
            id=told.id,
            symbol=told.symbol,
            bar=told.furthest.bar,
            direction=told.direction,
            grade=told.grade,
            change=told.change,
            started_at=told.started_at,
            opened_at=told.opened_at,
            peak_at=told.peak_at,
            ended_at=told.ended_at,
            episodes=tuple(part.episode.id for part in self.parts),
            evidence=evidence,
            suspected_split=self.suspected_split,
        )

    def cells(self) -> list[object]:
        """Under `COLUMNS`."""
        told, bar = self.told, self.told.furthest.bar
        times = [when(moment, bar) for moment in (told.started_at, told.opened_at, told.peak_at)]
        move = f"{self.move} in level" if told.furthest.levels else round(100 * told.change)
        return [told.symbol, bar, self.kinds, self.size, move, *times, when(told.ended_at, bar) or "open"]


def stories_of(watched: Iterable[ReviewedSeries]) -> list[ChartedStory]:
    """Those still open first, and then by grade and size. Episodes before the bars under review count too."""
    parts = {
        (series.symbol, series.bar, episode.id): Part(series, episode, series.brought_up_to_date(episode))
        for series in watched
        for episode in (*series.older, *series.episodes)
    }
    stories = [
        ChartedStory(told, [parts[it.symbol, it.bar, it.id] for it in engine.by_opening(told.episodes)])
        for told in engine.stories_of(part.told for part in parts.values())
    ]
    return sorted(stories, key=lambda it: (not it.is_open, -it.told.rank, -it.told.size, it.told.id))


def by_symbol(stories: Sequence[ChartedStory], symbols: Iterable[str]) -> dict[str, list[ChartedStory]]:
    """Each symbol's stories, with the symbols in the order of their first and those without any last."""
    own: dict[str, list[ChartedStory]] = {}
    for story in stories:
        own.setdefault(story.told.symbol, []).append(story)
    return own | {symbol: [] for symbol in symbols if symbol not in own}
