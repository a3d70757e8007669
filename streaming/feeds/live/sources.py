"""From the names on a command line to running followers."""

import glob
import logging
import re
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Protocol

from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.schemas.sections.sources import SourceSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.feeds.history import Trainer
from bubblewatch.streaming.feeds.live.exchanges import Exchange
from bubblewatch.streaming.feeds.live.follower import Follower, Source
from bubblewatch.streaming.feeds.live.vendor_sockets import Alpaca, Finnhub, Polygon, VendorSocket
from bubblewatch.streaming.feeds.live.venue import Venue
from bubblewatch.streaming.feeds.live.yahoo import Yahoo
from bubblewatch.streaming.feeds.markets.calendars import ALWAYS_OPEN, find_calendar, with_calendar_zones
from bubblewatch.streaming.feeds.markets.day_ends import trading_day
from bubblewatch.streaming.feeds.markets.hours import Hours
from bubblewatch.streaming.feeds.markets.listings import listed_calendar
from bubblewatch.streaming.feeds.source_status import SourceStatus, forget_statuses, store_statuses
from bubblewatch.streaming.feeds.unwatched import unwatched_symbols
from bubblewatch.streaming.feeds.vendors import feed_mapping
from bubblewatch.streaming.state.notices import Notice, post_notice
from bubblewatch.streaming.state.registry import Registry

log = logging.getLogger(__name__)

_SOCKETS: dict[str, type[VendorSocket]] = {"alpaca": Alpaca, "finnhub": Finnhub, "polygon": Polygon}
_OWN_SOCKET_FOR_PAIRS = {"alpaca": "/", "polygon": "-"}
TROUBLE_LASTS = timedelta(minutes=2)
_REPORT_SECONDS = 1.0
_SHUTDOWN_SECONDS = 5.0


def parse_sources(given: Sequence[str], settings: ServiceSettings) -> tuple[list[str], list[Source]]:
    """The files and folders, and a source for each connection that the rest need. Nothing connects yet."""
    files: list[str] = []
    wanted: dict[tuple[str, bool], dict[str, None]] = {}
    for text in given:
        match = re.fullmatch(r"(?s)([A-Za-z][A-Za-z0-9]+):(?!//)(.*)", text)
        if match is None or Path(text).exists():
            files.append(text)
            continue
        venue = match[1].lower().replace("massive", "polygon")
        for symbol in map(str.strip, match[2].split(",")):
            if not symbol:
                raise InputError(f"{text!r} lacks a symbol: write it like yahoo:NVDA or binance:BTC/USDT")
            check_symbol(symbol)
            symbol = symbol.upper() if venue in ("yahoo", "alpaca") else symbol
            is_pair = venue in _OWN_SOCKET_FOR_PAIRS and _OWN_SOCKET_FOR_PAIRS[venue] in symbol
            wanted.setdefault((venue, is_pair), {})[symbol] = None
    venues = Counter(symbol for symbols in wanted.values() for symbol in symbols)
    sources = []
    for (venue, is_pair), symbols in wanted.items():
        # Two venues' prices for one symbol would be each other's bad prints.
        names = {symbol: symbol if venues[symbol] == 1 else f"{venue}:{symbol}" for symbol in symbols}
        listed = {name: listed_calendar(venue, symbol) for symbol, name in names.items()}
        calendars = {
            name: code for name, code in listed.items() if code and "calendar" not in _rule_of(settings, name)
        }
        title = f"{venue} crypto" if is_pair else venue
        sources.append(Source(title, _venue(venue, names, settings), names, calendars))
    return files, sources


def source_calendars(sources: Iterable[Source]) -> dict[str, str]:
    return {name: code for source in sources for name, code in source.calendars.items()}


def with_source_calendars(
    settings: ServiceSettings, sources: Iterable[Source], earlier: dict[str, str] | None = None
) -> ServiceSettings:
    """As if each symbol's own entry named its source's calendar. A coin needs none but to escape another.

    `earlier` are the calendars of sources that are no longer named. Without them a symbol is retrained.
    """
    rules = [
        _rule_of(settings, name) | {"match": glob.escape(name), "calendar": code}
        for name, code in sorted(((earlier or {}) | source_calendars(sources)).items())
        if code != ALWAYS_OPEN or settings.monitor.get("calendar")
    ]
    return with_calendar_zones(replace(settings, symbols=[*rules, *settings.symbols]))


def zone_warnings(sources: Iterable[Source], monitor: Settings) -> Iterator[str]:
    """Of symbols whose next session the workers' midnight would cut in two."""
    for name, code in (it for source in sources for it in source.calendars.items() if it[1] != ALWAYS_OPEN):
        calendar, zone = find_calendar(code), monitor.profile(name).timezone
        if trading_day(calendar, zone, calendar.next_open(now_ms() + DAY)).closes is None:
            yield f"Midnight in {zone} cuts the session of {name} in two: set its calendar to {code}."


def _rule_of(settings: ServiceSettings, symbol: str) -> dict[str, Any]:
    return next((rule for rule in settings.symbols if fnmatchcase(symbol, rule["match"])), {})


def _venue(name: str, names: dict[str, str], settings: ServiceSettings) -> Venue:
    hours, own = Hours(settings.hours), settings.sources.get(name, SourceSettings())

    def is_open(symbol: str, ts: int) -> bool:
        return hours.is_open(names.get(symbol, symbol), ts)

    if name in _SOCKETS:
        return _SOCKETS[name](name, list(names), own, is_open, feed_mapping(name, settings.feeds))
    return (Yahoo if name == "yahoo" else Exchange)(name, list(names), own, is_open)


class SourceFollower(Protocol):
    """Of a venue, or of files. `run` blocks until `stop` is set."""

    status: SourceStatus
    was_given_rightly: bool
    unwatched: frozenset[str]

    def run(self, stop: threading.Event) -> None: ...


@dataclass(frozen=True)
class RunningSources:
    _followers: list[SourceFollower]

    def statuses(self) -> list[SourceStatus]:
        for follower in self._followers:
            follower.status.updated_at = datetime.now(UTC)
        return [follower.status for follower in self._followers]

    def leave_out_unwatched(self, registry: Registry) -> None:
        unwatched = unwatched_symbols(registry)
        for follower in self._followers:
            follower.unwatched = unwatched

    def check(self, *, needs_one: bool = False) -> None:
        """Raises for a source that was given wrongly. One blocked, or refused later, leaves the rest be."""
        none_left = needs_one and all(follower.status.state == "failed" for follower in self._followers)
        for follower in self._followers:
            if follower.status.state == "failed" and (none_left or not follower.was_given_rightly):
                raise InputError(f"{follower.status.name}: {follower.status.detail}")


@contextmanager
def following(
    sources: Iterable[Source], settings: ServiceSettings, trainer: Trainer, *others: SourceFollower
) -> Iterator[RunningSources]:
    """A thread for each source. With the trainer's Redis, their states are kept there for the desk."""
    stop = threading.Event()
    followers = [*(Follower(source, settings.kafka, trainer) for source in sources), *others]
    threads = [
        threading.Thread(target=it.run, args=(stop,), name=it.status.name, daemon=True) for it in followers
    ]
    running = RunningSources(followers)
    if trainer.registry is not None:
        running.leave_out_unwatched(trainer.registry)
    threads.append(
        threading.Thread(target=_report, args=(running, trainer, stop), name="sources", daemon=True)
    )
    for thread in threads:
        thread.start()
    try:
        yield running
    finally:
        stop.set()
        for thread in threads:
            thread.join(_SHUTDOWN_SECONDS)


def _lasting_troubles(statuses: Iterable[SourceStatus], since: dict[str, datetime]) -> Iterator[Notice]:
    """Of sources that are up, and yet do not watch all that they should. The notifier tells of those down."""
    for status in statuses:
        if status.state != "live" or not status.detail:
            since.pop(status.name, None)
        elif status.updated_at - (first := since.setdefault(status.name, status.updated_at)) >= TROUBLE_LASTS:
            yield Notice(
                f"{status.name}: not all is watched", status.detail, id=f"source:{status.name}:{first:%F}"
            )


def _report(running: RunningSources, trainer: Trainer, stop: threading.Event) -> None:
    if trainer.registry is None:
        return
    client, prefix = trainer.registry.client, trainer.registry.keys.prefix
    troubled_since: dict[str, datetime] = {}
    while True:
        with suppress(*REDIS_ERRORS):  # the desk tells of Redis itself
            store_statuses(client, prefix, running.statuses())
            running.leave_out_unwatched(trainer.registry)
            for notice in _lasting_troubles(running.statuses(), troubled_since):
                post_notice(client, prefix, notice)
        if stop.wait(_REPORT_SECONDS):
            break
    with suppress(*REDIS_ERRORS):
        store_statuses(client, prefix, running.statuses())
        forget_statuses(client, prefix, (it.name for it in running.statuses() if it.state != "failed"))
