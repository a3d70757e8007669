"""One story for a symbol: its episodes of every kind and bar width, told through the one that leads."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from itertools import groupby
from typing import Any

import msgspec
import numpy as np

from bubblewatch.engine import stories as engine
from bubblewatch.engine.numerics.rows import DOWN, UP
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.history import ENDINGS
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.open_episodes import OpenEpisodes, StoryOrder, size_of
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Direction, Episode, Page, Story
from bubblewatch.streaming.desk.views import lists
from bubblewatch.streaming.desk.views.descriptions import describe_symbol, peak_run_up
from bubblewatch.streaming.desk.views.quotes import quotes


def open_stories(
    mirror: Mirror,
    wanted: Selection,
    page: slice,
    order: StoryOrder = "rank",
    direction: Direction | None = None,
    closes: int = 0,
) -> Page[Story]:
    table = mirror.table
    with mirror.lock:
        running = table.open_episodes(table.select(wanted))
        leads = running.stories(
            order, table.ranks_of(mirror.books.held), table.ranks_of(_handled(mirror, running))
        )
        if direction is not None:
            leads = leads[leads["direction"] == (UP if direction == "up" else DOWN)]
        tracks = table.tracks(leads["slot"][page])
        widths = table.tracks(running.slots_of(leads["symbol"][page]))
    # By id: while a symbol moves to another partition, both may hold its episodes.
    told: dict[str, dict[str, Episode]] = {track.symbol: {} for track in tracks}
    for track in widths:
        told[track.symbol] |= {episode.id: episode for episode in describe_symbol(track).episodes}
    lists.annotated(mirror, [episode for episodes in told.values() for episode in episodes.values()])
    items = [_story(mirror, list(episodes.values())) for episodes in told.values()]
    with contextlib.suppress(UnreachableError):  # the list is of use without them
        recent = lists.recent_closes(mirror, tracks, closes)
        for story, quote, prices in zip(items, quotes(mirror, tracks), recent, strict=True):
            story.quote, story.closes = quote, prices
    return Page(len(leads), page.start, items)


def ended_stories(
    mirror: Mirror, wanted: Selection, page: slice, order: StoryOrder, direction: Direction | None
) -> Page[Story]:
    with mirror.lock:
        alerts, levels = mirror.history.newest_first(), cache(lists.levels_of(mirror))
    source, found = mirror.past_stories.get(wanted.bar, (None, []))
    if source is not alerts:
        found = _largest_first(
            [it for it in alerts if it.kind in ENDINGS and wanted.bar in (None, it.bar)], levels
        )
        if found:
            mirror.past_stories[wanted.bar] = alerts, found
    if replace(wanted, bar=None) != Selection() or direction:
        kept = {it.id for it in lists.matching([endings[0] for endings in found], wanted)}
        found = [it for it in found if it[0].id in kept and direction in (None, it[0].direction)]
    if order == "time":
        found = sorted(found, key=lambda endings: max(ending.ts for ending in endings), reverse=True)
    items = [_story(mirror, lists.ended_episodes(mirror, endings)) for endings in found[page]]
    return Page(len(found), page.start, items)


def _handled(mirror: Mirror, running: OpenEpisodes) -> set[str]:
    """The symbols that are muted, or whose open episodes are all acknowledged. Hold the mirror's lock."""
    decisions, table = mirror.bulletin.decisions, mirror.table
    seen = {decision.symbol for decision in decisions.acknowledged.values()}
    for track in table.tracks(running.slots_of(table.ranks_of(seen))):
        if any(episode.id not in decisions.acknowledged for episode in describe_symbol(track).episodes):
            seen.discard(track.symbol)
    return seen | decisions.muted.keys()


def _story(mirror: Mirror, episodes: Sequence[Episode]) -> Story:
    by_id = {episode.id: episode for episode in episodes}
    story = engine.story_of(map(_for_engine, episodes))
    assert story is not None
    along = [by_id[episode.id] for episode in story.episodes]
    # One that has ended is told by how far it went.
    lead = episodes[0] if episodes[0].ended_at else along[0]
    own: dict[str, Any] = {
        "severity": story.severity,
        "opened_at": min((each.opened_at for each in along if each.opened_at), default=None),
        "verdict": lead.verdict or next((each.verdict for each in along if each.verdict), None),
        # A new episode is news, even where the earlier ones were acknowledged.
        "acknowledged": lead.acknowledged if all(each.acknowledged for each in episodes) else None,
    }
    return Story(
        **msgspec.structs.asdict(lead) | own,
        grade=story.grade,
        episodes=[lead, *(each for each in episodes if each is not lead)],
        marks=lists.marks_of(mirror, lead.symbol),
    )


def _for_engine(episode: Episode) -> engine.Episode:
    opened_at = episode.opened_at or episode.ended_at or datetime.min
    return engine.Episode(
        episode.id,
        episode.kind,
        episode.severity,
        episode.started_at or opened_at,
        opened_at,
        episode.run_up or 0.0,
        episode.peak_at or opened_at,
        episode.peak_price or 0.0,
    )


def _largest_first(endings: list[Alert], levels: Callable[[str], bool]) -> list[list[Alert]]:
    """Episodes are one story if they go one way and each began before the peak of an earlier one."""
    in_levels = [levels(it.symbol) for it in endings]
    moves = [peak_run_up(it.run_up, it.price, it.peak_price, levels(it.symbol)) or 0.0 for it in endings]
    sizes = size_of(moves, [it.peak_price or 0.0 for it in endings], np.array(in_levels, np.bool_))
    size = dict(zip((it.id for it in endings), sizes.tolist(), strict=True))
    endings = sorted(endings, key=lambda it: (it.symbol, it.direction or "", it.started_at or it.ts))
    stories: list[list[Alert]] = []
    for _, one_way in groupby(endings, lambda it: (it.symbol, it.direction)):
        reach = None
        for ending in one_way:
            if reach is None or (ending.started_at or ending.ts) >= reach:
                stories.append([])
            stories[-1].append(ending)
            reach = max(reach or ending.peak_at or ending.ts, ending.peak_at or ending.ts)
    for story in stories:
        story.sort(key=lambda it: -size[it.id])
    return sorted(stories, key=lambda story: -size[story[0].id])
