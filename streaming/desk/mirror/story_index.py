"""Every symbol's stories, from the alerts in Redis and in the archive and from the tracks' open episodes."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from operator import attrgetter
from typing import Self

from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.status import open_episodes
from bubblewatch.engine.stories import Episode, Story, continued, dropped, episodes_of, stories_of, story_of
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.desk.mirror.history import StoredAlerts
from bubblewatch.streaming.desk.mirror.track_table import Selection, TrackTable, TrackView


@dataclass(frozen=True, slots=True)
class Listed:
    """A story with what lists filter and order it by. `bars` are those of its open episodes, or else of all."""

    story: Story
    symbol: str
    desk: str
    bars: frozenset[str]
    size: float
    opened_at: datetime
    ended_at: datetime | None

    @classmethod
    def of(cls, story: Story, desk: str) -> Self:
        bars = frozenset(it.bar for it in story.episodes if story.ended_at or not it.ended_at)
        return cls(story, story.symbol, desk, bars, story.size, story.opened_at, story.ended_at)

    def matches(self, wanted: Selection) -> bool:
        return (
            wanted.has_symbol(self.symbol)
            and wanted.desk in (None, self.desk)
            and (wanted.bar is None or wanted.bar in self.bars)
            and wanted.overlaps(self.opened_at, self.ended_at)
        )


class StoryIndex:
    """Not thread-safe: the mirror's lock guards it. Only the symbols that have changed are worked out again."""

    def __init__(self, table: TrackTable, history: StoredAlerts) -> None:
        self._table, self._history = table, history
        self._archived: dict[str, dict[str, Alert]] = defaultdict(dict)
        self._changed_from: dict[str, datetime] = {}  # the earliest alert that has come or gone
        self._alerted: dict[str, list[Story]] = {}  # as the alerts alone tell them
        self._desks: dict[str, str] = {}
        self._open: dict[str, list[Listed]] = {}
        self._ended: dict[str, list[Listed]] = {}
        self._largest_first: list[Listed] | None = None
        self._largest_legs: dict[str, set[int]] = {}  # by symbol, the identities of those of its `_ended`

    def add_archived(self, alerts: Iterable[Alert]) -> None:
        self._take_history()
        for alert in alerts:
            if alert.id not in self._archived[alert.symbol] and alert.id not in self._history.of_symbol(
                alert.symbol
            ):
                self._note_change(alert)
            self._archived[alert.symbol][alert.id] = alert

    def running(self, wanted: Selection) -> list[Listed]:
        """The open ones, in no order."""
        self.refresh()
        own = self._open.values() if wanted.symbol is None else [self._open.get(wanted.symbol, [])]
        return [it for stories in own for it in stories if it.matches(wanted)]

    def ended(self, wanted: Selection, *, largest_legs: bool = False) -> list[Listed]:
        """The largest first. With `largest_legs`, without those that are legs of a larger one's move."""
        self.refresh()
        if self._largest_first is None:
            everything = (it for stories in self._ended.values() for it in stories)
            self._largest_first = sorted(everything, key=lambda it: (-it.size, it.symbol, it.opened_at))
        if wanted != Selection():
            found = [it for it in self._largest_first if it.matches(wanted)]
            return _without_smaller_legs(found) if largest_legs else found
        if not largest_legs:
            return self._largest_first
        for symbol in self._ended.keys() - self._largest_legs.keys():
            own = sorted(self._ended[symbol], key=lambda it: (-it.size, it.opened_at))
            self._largest_legs[symbol] = set(map(id, _without_smaller_legs(own)))
        return [it for it in self._largest_first if id(it) in self._largest_legs[it.symbol]]

    def of_symbol(self, symbol: str) -> list[Story]:
        """Open and ended, the newest first."""
        self.refresh()
        own = [*self._open.get(symbol, ()), *self._ended.get(symbol, ())]
        return [it.story for it in sorted(own, key=lambda it: it.opened_at, reverse=True)]

    def current(self, symbol: str) -> Story | None:
        """Its open story. If it has one each way, that of its latest large move."""
        self.refresh()
        stories = [it.story for it in self._open.get(symbol, ())]
        if len(stories) > 1:
            deciding = story_of(it for story in stories for it in story.episodes if not it.ended_at)
            stories = [it for it in stories if deciding and it.direction == deciding.direction]
        return stories[0] if stories else None

    def suspected_splits(self, symbol: str) -> list[datetime]:
        """The times of its alerts of that kind, oldest first."""
        stores = self._archived.get(symbol, {}), self._history.of_symbol(symbol)
        return sorted({it.ts for own in stores for it in own.values() if it.kind == "suspected_split"})

    def refresh(self) -> None:
        self._take_history()
        if not (symbols := self._changed_from.keys() | self._table.stirred):
            return
        terms = self._table.terms_in_use()
        for symbol in symbols:
            tracks = self._table.tracks_of(symbol)
            known = [track.terms.profile for track in tracks] or [it.settings.profile(symbol) for it in terms]
            self._read_alerts(symbol, levels=bool(known) and known[-1].levels)
            desk = tracks[0].terms.profile.desk if tracks else self._desks.get(symbol, "")
            self._file(symbol, _with_tracks(self._alerted.get(symbol, []), tracks), desk)
        self._changed_from.clear()
        self._table.stirred.clear()

    def _take_history(self) -> None:
        """An alert that is in the archive changes nothing by reaching Redis or leaving it."""
        for symbol, alerts in self._history.stirred.items():
            for alert in (it for it in alerts if it.id not in self._archived.get(symbol, ())):
                self._note_change(alert)
        self._history.stirred.clear()

    def _note_change(self, alert: Alert) -> None:
        self._changed_from[alert.symbol] = min(self._changed_from.get(alert.symbol, alert.ts), alert.ts)

    def _read_alerts(self, symbol: str, *, levels: bool) -> None:
        """Stories that had ended before the earliest change stay as they are."""
        told, since = self._alerted.get(symbol, []), self._changed_from.get(symbol)
        if told and told[0].lead.levels != levels:
            settled = []
        elif since is None:
            return
        else:
            settled = [story for story in told if story.ended_at and story.ended_at < since]
        done = {episode.id for story in settled for episode in story.episodes}
        alerts = list((self._archived.get(symbol, {}) | self._history.of_symbol(symbol)).values())
        rest = episodes_of((alert for alert in alerts if alert.episode not in done), lambda _: levels)
        self._alerted[symbol] = settled + stories_of(rest)
        self._desks[symbol] = alerts[-1].desk if alerts else ""

    def _file(self, symbol: str, stories: list[Story], desk: str) -> None:
        before = {id(it.story): it for it in self._ended.get(symbol, ()) if it.desk == desk}
        listed = [before.get(id(story)) or Listed.of(story, desk) for story in stories]
        ended, running = [it for it in listed if it.ended_at], [it for it in listed if not it.ended_at]
        if ended != self._ended.get(symbol, []):
            self._ended[symbol], self._largest_first = ended, None
            self._largest_legs.pop(symbol, None)
        if running:
            self._open[symbol] = running
        else:
            self._open.pop(symbol, None)


def _without_smaller_legs(largest_first: list[Listed]) -> list[Listed]:
    """Those kept never overlap, so a story need only be compared with its neighbours among them."""
    kept: dict[tuple[str, str], list[Story]] = defaultdict(list)
    found = []
    for it in largest_first:
        own = kept[it.symbol, it.story.direction]
        place = bisect_left(own, it.story.started_at, key=attrgetter("started_at"))
        if not any(map(it.story.is_leg_with, own[max(place - 1, 0) : place + 1])):
            own.insert(place, it.story)
            found.append(it)
    return found


def _with_tracks(alerted: list[Story], tracks: list[TrackView]) -> list[Story]:
    """An open episode's figures come from its track. One that no track has any more is no longer followed."""
    # By id: while a symbol moves to another partition, both may hold its episodes.
    live = {
        episode.id: episode
        for track in sorted(tracks, key=lambda track: int(track.row["bars"]))
        for episode in open_episodes(track.row, track.symbol, track.terms.bar, track.terms.profile)
    }
    running = [story for story in alerted if not story.ended_at]
    # An episode whose alerts are all gone may join stories that they alone would call ended.
    is_whole = live.keys() <= {it.id for story in running for it in story.episodes}
    settled = [story for story in alerted if story.ended_at] if is_whole else []
    episodes = {it.id: it for story in (running if is_whole else alerted) for it in story.episodes}
    for name, episode in episodes.items():
        if episode.ended_at:
            continue
        if name in live:
            episodes[name] = continued(episode, live[name])
        elif not any(_has_yet_to_reach(track, episode) for track in tracks):
            episodes[name] = dropped(episode, episode.ts or episode.opened_at)
    return settled + stories_of((live | episodes).values())


def _has_yet_to_reach(track: TrackView, episode: Episode) -> bool:
    """An alert is read a moment before the track that raised it."""
    ts = to_milliseconds(episode.ts or episode.opened_at)
    return bool(track.terms.bar == episode.bar and track.row["bars"] and track.row["ts"] < ts)
