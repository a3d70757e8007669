"""The routes of stories and of the case work on them."""

from typing import Annotated

from fastapi import Query

from bubblewatch.streaming.desk.api import parameters as given
from bubblewatch.streaming.desk.api import spreadsheets
from bubblewatch.streaming.desk.api.openapi import Routes
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.records import CaseRequest, Direction, NoteRequest, Page, Story, StoryDetail
from bubblewatch.streaming.desk.views import stories, story_page
from bubblewatch.streaming.desk.views.stories import StoryFilter, StoryOrder, StoryState
from bubblewatch.streaming.notify.cases import Case, Status
from bubblewatch.streaming.state.audit import Decision

_ORDERS = (
    "`rank`: held first, then by grade and size, then acknowledged, muted and stale. `time`: newest first."
)
_STATES = "By default `open`, or with a date or a case's status or owner `all`."
_LEGS = "Of ended stories that are legs of one longer move, only the largest."
_IDS = "That of the story or of any of its alerts."


def add_stories(routes: Routes, mirror: Mirror) -> None:
    @routes.get("/api/stories", "503", columns=spreadsheets.STORIES, name="stories")
    def told(
        wanted: given.Dated,
        page: given.Paging,
        state: Annotated[StoryState | None, Query(description=_STATES)] = None,
        direction: Direction | None = None,
        status: Annotated[Status | None, Query(description="Only those whose case stands so.")] = None,
        owner: Annotated[str | None, Query(description="Only this person's cases.")] = None,
        largest_legs: Annotated[bool, Query(description=_LEGS)] = False,
        stale: Annotated[bool | None, Query(description="Only stale symbols, or only the others.")] = None,
        sort: Annotated[StoryOrder, Query(description=_ORDERS)] = "rank",
        closes: given.Closes = 0,
    ) -> Page[Story]:
        """Stories, from Redis and the archive. Ended ones rank by size alone.

        Dates choose those that were open at any time between them.
        """
        state = state or ("all" if wanted.since or wanted.until or status or owner else "open")
        return stories.stories(
            mirror.ready(),
            wanted,
            StoryFilter(state, direction, status, owner, largest_legs, stale),
            page,
            sort,
            closes,
        )

    @routes.get("/api/story", "404", "503")
    def story(symbol: given.Name, name: Annotated[str, Query(alias="id", description=_IDS)]) -> StoryDetail:
        """One story with its alerts and their record, its notes, and what is held of its symbol."""
        return story_page.story_detail(mirror.ready(), symbol, name)

    @routes.get("/api/notes", "503")
    def notes(symbol: given.Name) -> list[Decision]:
        """All notes and changes of cases on a symbol and its stories, oldest first."""
        mirror.ready().read_archive()
        return mirror.record.thread(symbol)

    @routes.post("/api/notes", "404", "503")
    def add_note(request: NoteRequest) -> Decision:
        """Add a note to a story or a symbol. No note is ever replaced or removed."""
        return story_page.add_note(mirror.ready(), request)

    @routes.post("/api/cases", "404", "503")
    def change_case(request: CaseRequest) -> Case:
        """Set a story's owner, or its status and outcome. Returns where its case now stands."""
        return story_page.change_case(mirror.ready(), request)
