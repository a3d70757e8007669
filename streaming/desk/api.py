"""The API's routes. Their docstrings and parameters are its OpenAPI description."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import Depends, Header, Query
from fastapi.responses import StreamingResponse

from bubblewatch.schemas.alerts import Alert, Kind
from bubblewatch.schemas.nightly import EpisodeOutcome, EpisodeVerdict, SymbolOutcome, SymbolVerdict
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk import views
from bubblewatch.streaming.desk.history import parse_cursor
from bubblewatch.streaming.desk.live import alert_events
from bubblewatch.streaming.desk.mirror import Mirror
from bubblewatch.streaming.desk.openapi import Routes
from bubblewatch.streaming.desk.records import (
    Episode,
    EpisodeKind,
    Nightly,
    Overview,
    Page,
    Severity,
    State,
    Symbol,
    SymbolDetail,
)
from bubblewatch.streaming.desk.track_table import Selection, SortKey

Bar = Annotated[str | None, Query(description="Only this bar width, such as 1m.")]
Desk = Annotated[str | None, Query(description="Only the symbols of this desk.")]
Kinds = Annotated[list[Kind], Query(default_factory=list, description="Only these kinds. Repeatable.")]
Severities = Annotated[list[Severity], Query(default_factory=list, description="Only these. Repeatable.")]


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


async def _selection(
    search: Annotated[str | None, Query(description="Only symbols that hold this text, in any case.")] = None,
    symbol: Annotated[str | None, Query(description="Only this symbol.")] = None,
    bar: Bar = None,
    desk: Desk = None,
) -> Selection:
    return Selection(search, symbol, bar, desk)


async def _page(
    offset: Annotated[int, Query(ge=0, le=10**9, description="Items to skip.")] = 0,
    limit: Annotated[int, Query(ge=0, le=1000, description="The most items to return.")] = 50,
) -> slice:
    return slice(offset, offset + limit)


Wanted = Annotated[Selection, Depends(_selection)]
Paging = Annotated[slice, Depends(_page)]


def build_routes(mirror: Mirror, stopping: Callable[[], bool]) -> Routes:
    routes = Routes()

    def loaded() -> Mirror:
        """Until Redis has been read once, an empty list would be a false answer."""
        if not mirror.loaded:
            raise UnreachableError(mirror.outage or "Redis is still being read")
        return mirror

    @routes.get("/api/overview")
    def overview(bar: Bar = None, desk: Desk = None) -> Overview:
        """Whether the feed is alive, the share of the market in an episode, and the last nightly run."""
        return views.overview(mirror, Selection(bar=bar, desk=desk))

    @routes.get("/api/symbols", "503")
    def symbols(
        wanted: Wanted,
        page: Paging,
        state: Annotated[list[State], Query(default_factory=list, description="Only these. Repeatable.")],
        sort: Annotated[SortKey, Query(description="Undefined figures come last.")] = "symbol",
        order: Literal["asc", "desc"] = "asc",
        closes: Annotated[int, Query(ge=0, le=256, description="How many recent closes to add.")] = 0,
    ) -> Page[Symbol]:
        """Symbols at their last closed bar: one item for each symbol and bar width."""
        return views.symbols(loaded(), replace(wanted, states=state), sort, order == "desc", page, closes)

    @routes.get("/api/symbol", "404", "503")
    def symbol(
        symbol: Annotated[str, Query(description="The symbol, exactly as in its ticks.")],
        bar: Annotated[
            str | None, Query(description="By default that of its episode, or the narrowest.")
        ] = None,
    ) -> SymbolDetail:
        """One symbol with its recent bars, their statistics and risk figures, and its nightly verdict."""
        return views.symbol_detail(loaded(), symbol, bar)

    @routes.get("/api/episodes", "503")
    def episodes(
        wanted: Wanted,
        page: Paging,
        state: Literal["open", "ended"] | None = None,
        kind: EpisodeKind | None = None,
    ) -> Page[Episode]:
        """Open episodes, critical and then newest first; after them the ended ones, the last to end first."""
        return views.episodes(loaded(), wanted, kind, state, page)

    @routes.get("/api/alerts", "503")
    def alerts(wanted: Wanted, page: Paging, kind: Kinds, severity: Severities) -> Page[Alert]:
        """The alerts that Redis still holds, newest first by the time of their bars."""
        return views.alerts(loaded(), wanted, kind, severity, page)

    @routes.router.get("/api/alerts/stream", response_class=EventStream, operation_id="alert_stream")
    async def alert_stream(
        wanted: Wanted,
        kind: Kinds,
        severity: Severities,
        after: Annotated[str | None, Query(description="An event's id, or v1 for the whole history.")] = None,
        last_event_id: Annotated[str | None, Header(description="The same; it overrides `after`.")] = None,
    ) -> EventStream:
        """Server-sent events: `ready` once, then an `alert` (an Alert) for each new one.

        Give the id of the last event received to resume without loss or repeats. `gap` lists the
        `partitions` whose history no longer reaches back to that id.
        """
        resume = last_event_id or after
        events = alert_events(
            mirror,
            parse_cursor(resume) if resume else None,
            lambda alert: bool(views.matching([alert], wanted, kind, severity)),
            stopping,
        )
        return EventStream(events, headers={"X-Accel-Buffering": "no"})

    @routes.get("/api/nightly", "503")
    def nightly() -> Nightly:
        """The last nightly run, and how many verdicts there are of each kind."""
        return loaded().verdicts.summary

    @routes.get("/api/nightly/episodes", "503")
    def episode_verdicts(page: Paging, verdict: EpisodeOutcome | None = None) -> Page[EpisodeVerdict]:
        """The verdicts on the monitor's episodes, the last to open first."""
        judged = [each for each in loaded().verdicts.episodes if verdict in (None, each.verdict)]
        return views.verdicts(mirror, mirror.nightly_keys.episodes, judged, EpisodeVerdict, page)

    @routes.get("/api/nightly/symbols", "503")
    def symbol_verdicts(
        page: Paging,
        verdict: SymbolOutcome | None = None,
        missed: Annotated[
            bool, Query(description="Only those with a bubble that the monitor missed.")
        ] = False,
    ) -> Page[SymbolVerdict]:
        """The verdicts on each symbol's latest bars, the strongest evidence first."""
        judged = [
            each
            for each in loaded().verdicts.symbols
            if verdict in (None, each.verdict) and (each.missed or not missed)
        ]
        return views.verdicts(mirror, mirror.nightly_keys.symbols, judged, SymbolVerdict, page)

    return routes
