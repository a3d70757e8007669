"""Stories and their episodes, a page at a time."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import msgspec

from bubblewatch.engine import stories as engine
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.story_index import Listed
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Direction, Episode, Page, Story
from bubblewatch.streaming.desk.views import lists
from bubblewatch.streaming.desk.views.descriptions import describe_episode
from bubblewatch.streaming.desk.views.quotes import quotes
from bubblewatch.streaming.notify.cases import Case, case_of

StoryOrder = Literal["rank", "size", "time"]
StoryState = Literal["open", "ended", "all"]


@dataclass(frozen=True)
class StoryFilter:
    """What stories are chosen by, beyond their symbols and dates. `owner` is compared in any case."""

    state: StoryState = "open"
    direction: Direction | None = None
    status: str | None = None
    owner: str | None = None
    largest_legs: bool = False
    stale: bool | None = None


def stories(
    mirror: Mirror, wanted: Selection, chosen: StoryFilter, page: slice, order: StoryOrder, closes: int = 0
) -> Page[Story]:
    """With `all`, the open ones come first unless the order is by size or time."""
    with mirror.told() as index:
        running = [] if chosen.state == "ended" else index.running(wanted)
        ended = [] if chosen.state == "open" else index.ended(wanted, largest_legs=chosen.largest_legs)
    found = [*ranked(mirror, running), *ended]
    if chosen.direction:
        found = [it for it in found if it.story.direction == chosen.direction]
    if chosen.stale is not None:
        found = [it for it in found if (it.symbol in mirror.table.stale) == chosen.stale]
    if chosen.status or chosen.owner:
        found = [it for it in found if _has_case(case_for(mirror, it.story), chosen)]
    if order == "size":
        found.sort(key=lambda it: -it.size)
    elif order == "time":
        found.sort(
            key=lambda it: (it.ended_at if chosen.state == "ended" else it.opened_at, it.size), reverse=True
        )
    return Page(len(found), page.start, described(mirror, [it.story for it in found[page]], closes))


def ranked(mirror: Mirror, running: Sequence[Listed]) -> list[Listed]:
    """Held symbols first, and among either those that are muted or acknowledged last. Then by grade and size.

    Stale symbols come after all the others.
    """
    held, decisions, stale = mirror.books.held, mirror.desk_state.decisions, mirror.table.stale
    seen = {decision.symbol for decision in decisions.acknowledged.values()}

    def is_handled(it: Listed) -> bool:
        return it.symbol in decisions.muted or (
            it.symbol in seen
            and all(each.ended_at or each.id in decisions.acknowledged for each in it.story.episodes)
        )

    def order(it: Listed) -> tuple[bool, bool, bool, int, float, str]:
        return it.symbol in stale, it.symbol not in held, is_handled(it), -it.story.rank, -it.size, it.symbol

    return sorted(running, key=order)


def described(mirror: Mirror, told: Sequence[engine.Story], closes: int = 0) -> list[Story]:
    """The open ones with their symbols' last ticks and so many `closes`."""
    episodes = [
        [describe_episode(it, story.id) for it in engine.by_opening(story.episodes)] for story in told
    ]
    lists.annotated(mirror, [episode for own in episodes for episode in own])
    items = [_story(mirror, story, own) for story, own in zip(told, episodes, strict=True)]
    with mirror.lock:
        charted = [
            (item, track)
            for item in items
            for track in ([] if item.ended_at else mirror.table.tracks_of(item.symbol))
            if track.terms.bar == item.bar
        ]
    tracks = [track for _, track in charted]
    for item, track in charted:
        item.events = lists.events_of(mirror, track)
    with contextlib.suppress(UnreachableError):  # the list is of use without them
        recent = lists.recent_closes(mirror, tracks, closes)
        for (item, _), quote, prices in zip(charted, quotes(mirror, tracks), recent, strict=True):
            item.quote, item.closes = quote, prices
    return items


def case_for(mirror: Mirror, story: engine.Story) -> Case:
    return case_of(mirror.record.thread(story.symbol, {it.id for it in story.episodes}))


def episodes(
    mirror: Mirror, wanted: Selection, kinds: Sequence[str], state: str | None, page: slice
) -> Page[Episode]:
    """The open ones, critical and then newest first; then those that have ended, the last to end first."""
    of_any_width = wanted.at_any_width()
    with mirror.told() as index:
        told = [*index.running(of_any_width), *([] if state == "open" else index.ended(of_any_width))]
    found = [
        (episode, it.story)
        for it in told
        for episode in it.story.episodes
        if episode.kind in kinds
        and wanted.bar in (None, episode.bar)
        and state in (None, "ended" if episode.ended_at else "open")
        and wanted.overlaps(episode.opened_at, episode.ended_at)
    ]
    found.sort(key=lambda pair: order_of_episodes(pair[0]))
    items = [describe_episode(episode, story.id) for episode, story in found[page]]
    return Page(len(found), page.start, lists.annotated(mirror, items))


def order_of_episodes(episode: engine.Episode) -> tuple[bool, bool, float, str]:
    is_open, latest = episode.ended_at is None, episode.ended_at or episode.opened_at
    return not is_open, not (is_open and episode.severity == "critical"), -latest.timestamp(), episode.symbol


def _has_case(case: Case, chosen: StoryFilter) -> bool:
    is_theirs = not chosen.owner or chosen.owner.casefold() == (case.owner or "").casefold()
    return is_theirs and chosen.status in (None, case.status)


def _story(mirror: Mirror, story: engine.Story, episodes: list[Episode]) -> Story:
    deciding = [it for it in episodes if not it.ended_at] or episodes
    own: dict[str, Any] = {
        "id": story.id,
        "severity": story.severity,
        "opened_at": story.opened_at if story.first.opening_known else None,
        "ended_at": story.ended_at,
        "outcome": story.last.outcome,
        "peak_run_up": story.change,
        "suspected_split": max((it.suspected_split for it in episodes if it.suspected_split), default=None),
        "verdict": story.evidence({it.id: it.verdict for it in episodes if it.verdict}),
        # A new episode is news, even where the earlier ones were acknowledged.
        "acknowledged": deciding[-1].acknowledged if all(it.acknowledged for it in deciding) else None,
    }
    return Story(
        **msgspec.structs.asdict(describe_episode(story.latest, story.id)) | own,
        grade=story.grade,
        change=story.change,
        episodes=sorted(episodes, key=lambda it: it.id != story.furthest.id),
        marks=lists.marks_of(mirror, story.symbol),
        case=case_for(mirror, story),
        context=mirror.keepers.groups.groups.story_context(story),
    )
