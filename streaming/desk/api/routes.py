"""The API's routes. Their docstrings and parameters are its OpenAPI description."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Literal

from fastapi import Header, Query, Response
from fastapi.responses import StreamingResponse

from bubblewatch.schemas.nightly import (
    EpisodeKind,
    EpisodeOutcome,
    EpisodeVerdict,
    SymbolOutcome,
    SymbolVerdict,
)
from bubblewatch.streaming.desk.access import Token
from bubblewatch.streaming.desk.api import parameters as given
from bubblewatch.streaming.desk.api import spreadsheets
from bubblewatch.streaming.desk.api.live import alert_events
from bubblewatch.streaming.desk.api.openapi import EVERYTHING, Routes
from bubblewatch.streaming.desk.mirror.history import parse_cursor
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection, SortKey, StateFilter
from bubblewatch.streaming.desk.records import (
    AlertPage,
    Cell,
    DecisionRequest,
    DecisionsInForce,
    Episode,
    Nightly,
    Overview,
    Page,
    PriceHistory,
    Symbol,
    SymbolDetail,
)
from bubblewatch.streaming.desk.views import alerts as alert_views
from bubblewatch.streaming.desk.views import (
    decisions,
    detail,
    feed,
    groups,
    lists,
    market,
    price_history,
    stories,
)
from bubblewatch.streaming.feeds.posting import Posted
from bubblewatch.streaming.notify.decisions import Decision

Since = Annotated[datetime | None, Query(alias="from", description="Only bars from this time on.")]
Until = Annotated[datetime | None, Query(alias="to", description="Only bars up to this time.")]
Actions = Annotated[list[str], Query(default_factory=list, description="Only these actions. Repeatable.")]
OnlySymbol = Annotated[str | None, Query(description="Only this symbol.")]
States = Annotated[list[StateFilter], Query(default_factory=list, description="Only these. Repeatable.")]
_SORTS = (
    "Undefined figures come last. `price` is the last close, `last` the last tick and `day` its change. "
    "`severity` and `run_up` are of bubbles and crashes, and `state` and `move` of every kind of episode."
)
SortedBy = Annotated[SortKey, Query(description=_SORTS)]
_KINDS = "Repeatable. By default `bubble` and `crash`."


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


def add_market(
    routes: Routes, mirror: Mirror, *, expects_ticks: bool, takes_ticks: bool, needs_token: bool
) -> None:
    @routes.get("/api/overview")
    def overview(
        bar: given.Bar = None, desk: given.Desk = None, only: given.Listed = None, group: given.Group = None
    ) -> Overview:
        """Whether the feed is alive, the share of the market in an episode, and the last nightly run."""
        wanted = lists.narrowed(mirror, Selection(bar=bar, desk=desk), None, only)
        answer = market.overview(
            mirror, groups.within_group(mirror, wanted, group), expects_ticks=expects_ticks
        )
        answer.groups = list(mirror.keepers.groups.groups.series)
        answer.takes_ticks, answer.needs_token = takes_ticks, needs_token
        return answer

    @routes.get("/api/heat-map", "503", columns=spreadsheets.CELLS)
    def heat_map(wanted: given.Wanted, page: given.Paging) -> Page[Cell]:
        """One item for each symbol: those with a story by its rank, and then the rest by name."""
        return groups.with_groups(mirror, market.heat_map(mirror.ready(), wanted, page))

    @routes.get("/api/symbols", "503")
    def symbols(
        wanted: given.Wanted,
        page: given.Paging,
        state: States,
        sort: SortedBy = "symbol",
        order: Literal["asc", "desc"] = "asc",
        closes: given.Closes = 0,
        quotes: Annotated[bool, Query(description="Add each one's last tick and day's change.")] = False,
    ) -> Page[Symbol]:
        """Symbols at their last closed bar: one item for each symbol and bar width."""
        chosen = replace(wanted, states=state)
        return lists.symbols(mirror.ready(), chosen, sort, order == "desc", page, closes, quotes)

    @routes.csv("/api/symbols.csv")
    def symbols_csv(
        wanted: given.Wanted,
        state: States,
        sort: SortedBy = "symbol",
        order: Literal["asc", "desc"] = "asc",
        as_shown: Annotated[bool, Query(description="The page's columns, and its words in `state`.")] = False,
    ) -> Response:
        """All the pages of `/api/symbols`, as a CSV file."""
        found = symbols(wanted, EVERYTHING, state, sort, order, quotes=True).items
        columns = spreadsheets.SYMBOLS_AS_SHOWN if as_shown else spreadsheets.SYMBOLS
        return spreadsheets.records("symbols", columns, found)

    @routes.get("/api/symbol", "404", "503")
    def symbol(symbol: given.Name, bar: given.Width = None) -> SymbolDetail:
        """One symbol with its recent bars, their statistics and risk figures, and its nightly verdict."""
        return detail.symbol_detail(mirror.ready(), symbol, bar)

    @routes.get("/api/history", "404", "503")
    def history(
        symbol: given.Name,
        bar: given.Width = None,
        since: Since = None,
        until: Until = None,
        points: Annotated[int, Query(ge=4, le=100_000, description="The most closes to return.")] = 2000,
    ) -> PriceHistory:
        """A symbol's closes and episodes, from the archive and from Redis."""
        track = detail.find_track(mirror.ready(), symbol, bar)
        return price_history.price_history(mirror, track, since, until, points)

    @routes.csv("/api/history.csv")
    def history_csv(
        symbol: given.Name, bar: given.Width = None, since: Since = None, until: Until = None
    ) -> Response:
        """Every close of `/api/history`, as a CSV file."""
        track = detail.find_track(mirror.ready(), symbol, bar)
        found = price_history.price_history(mirror, track, since, until, None)
        rows = (
            (found.symbol, *close) for close in zip(found.times, found.closes, found.volumes, strict=True)
        )
        return spreadsheets.spreadsheet("history", ["symbol", "ts", "adjusted_close", "volume"], rows)


def add_events(routes: Routes, mirror: Mirror, stopping: Callable[[], bool], token: Token) -> None:
    @routes.get("/api/episodes", "503", columns=spreadsheets.EPISODES)
    def episodes(
        wanted: given.Dated,
        page: given.Paging,
        kind: Annotated[list[EpisodeKind], Query(default_factory=list, description=_KINDS)],
        state: Literal["open", "ended"] | None = None,
    ) -> Page[Episode]:
        """Open episodes, critical and then newest first; after them the ended ones, the last to end first.

        Dates choose those that were open at any time between them.
        """
        return stories.episodes(mirror.ready(), wanted, kind or ["bubble", "crash"], state, page)

    @routes.get("/api/alerts", "503", columns=spreadsheets.ALERTS)
    def alerts(
        wanted: given.Dated,
        page: given.Paging,
        kind: given.Kinds,
        severity: given.Severities,
        held_first: Annotated[bool, Query(description="Within the last day of alerts.")] = False,
        name: Annotated[str | None, Query(alias="id", description="Only the alert of this id.")] = None,
    ) -> AlertPage:
        """Alerts, newest first by `ts`: those in Redis, and with a `symbol` or a date also the archive's."""
        return alert_views.alerts(mirror.ready(), wanted, kind, severity, page, held_first, name)

    @routes.get("/api/events", "503", columns=spreadsheets.ALERTS)
    def events(wanted: given.Wanted, page: given.Paging) -> AlertPage:
        """The shocks, surges, levels and suspected splits of the market's last day: held first, then newest."""
        return alert_views.events(mirror.ready(), wanted, page)

    @routes.router.get("/api/alerts/stream", response_class=EventStream, operation_id="alert_stream")
    async def alert_stream(
        wanted: given.Filters,
        kind: given.Kinds,
        severity: given.Severities,
        after: Annotated[str | None, Query(description="An event's id, or v1 for the whole history.")] = None,
        last_event_id: Annotated[str | None, Header(description="The same; it overrides `after`.")] = None,
        books: Annotated[
            bool, Query(description="Also send each new `book_alert` and `group_alert`. These do not resume.")
        ] = False,
        repeats: Annotated[
            bool, Query(description="Send an alert that would be no news in a message as a `repeat`.")
        ] = False,
    ) -> EventStream:
        """Server-sent events: `ready` once, then an `alert` (an Alert) for each new one.

        Give the id of the last event received to resume without loss or repeats. `gap` lists the
        `partitions` whose history no longer reaches back to that id.
        """
        resume, admitted_by = last_event_id or after, token.current()
        events = alert_events(
            mirror,
            parse_cursor(resume) if resume else None,
            lambda alert: bool(lists.matching([alert], wanted, kind, severity)),
            lambda: stopping() or token.current() != admitted_by,
            books=books,
            repeats=repeats,
        )
        return EventStream(events, headers={"X-Accel-Buffering": "no"})


def add_decisions(routes: Routes, mirror: Mirror) -> None:
    @routes.get("/api/decisions", "503", name="decisions")
    def in_force() -> DecisionsInForce:
        """The acknowledgements, the mutes that have not run out, and the watchlist."""
        return decisions.in_force(mirror.ready())

    @routes.get("/api/decisions/audit", "503")
    def audit(
        dates: given.Dates,
        action: Actions,
        symbol: OnlySymbol = None,
        limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
        offset: Annotated[int, Query(ge=0, description="Entries to skip.")] = 0,
    ) -> list[Decision]:
        """Every decision and note, and every change of positions, limits, levels and settings, newest first."""
        return decisions.audit(mirror.ready(), replace(dates, symbol=symbol), action)[offset : offset + limit]

    @routes.csv("/api/decisions/audit.csv")
    def audit_csv(dates: given.Dates, action: Actions, symbol: OnlySymbol = None) -> Response:
        """All of `/api/decisions/audit`, as a CSV file."""
        found = decisions.audit(mirror.ready(), replace(dates, symbol=symbol), action)
        return spreadsheets.records("audit", spreadsheets.AUDIT, found)

    @routes.post("/api/decisions", "404", "503")
    def decide(request: DecisionRequest) -> list[Decision]:
        """Acknowledge, mute or watch, or undo that. Returns what was recorded."""
        return decisions.decide(mirror.ready(), request)


def add_ticks(routes: Routes, mirror: Mirror, post: Callable[[bytes], Posted]) -> None:
    @routes.post("/api/ticks", "503")
    def post_ticks(body: bytes) -> Posted:
        """A record of the tick topic, an array of them, or one on each line. Bad ones are named and left out."""
        return decisions.post_audited(mirror, post, body)


def add_nightly(routes: Routes, mirror: Mirror) -> None:
    @routes.get("/api/nightly", "503")
    def nightly(wanted: given.Wanted) -> Nightly:
        """The last nightly run, and how many verdicts there are of each kind."""
        return feed.nightly(mirror.ready(), wanted)

    @routes.get("/api/nightly/episodes", "503", columns=spreadsheets.EPISODE_VERDICTS)
    def episode_verdicts(
        wanted: given.Wanted, page: given.Paging, verdict: EpisodeOutcome | None = None
    ) -> Page[EpisodeVerdict]:
        """The verdicts on the monitor's episodes, the last to open first."""
        among = lists.judged_among(mirror, mirror.ready().verdicts.episodes, wanted)
        judged = [each for each in among if verdict in (None, each.verdict)]
        return lists.verdicts(mirror, mirror.nightly_keys.episodes, judged, EpisodeVerdict, page)

    @routes.get("/api/nightly/symbols", "503", columns=spreadsheets.SYMBOL_VERDICTS)
    def symbol_verdicts(
        wanted: given.Wanted,
        page: given.Paging,
        verdict: SymbolOutcome | None = None,
        missed: Annotated[
            bool, Query(description="Only those with a bubble that the monitor missed.")
        ] = False,
    ) -> Page[SymbolVerdict]:
        """The verdicts on each symbol's latest bars, the strongest evidence first."""
        judged = [
            each
            for each in lists.judged_among(mirror, mirror.ready().verdicts.symbols, wanted)
            if verdict in (None, each.verdict) and (each.missed or not missed)
        ]
        return lists.verdicts(mirror, mirror.nightly_keys.symbols, judged, SymbolVerdict, page)
