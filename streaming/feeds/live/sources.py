"""From the names on a command line to running followers."""

import glob
import logging
import re
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.schemas.sections.sources import SourceSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.feeds.history import Trainer
from bubblewatch.streaming.feeds.live.exchanges import Exchange
from bubblewatch.streaming.feeds.live.follower import Follower, Source
from bubblewatch.streaming.feeds.live.vendor_sockets import Alpaca, Finnhub, Polygon, VendorSocket
from bubblewatch.streaming.feeds.live.venue import Venue
from bubblewatch.streaming.feeds.live.yahoo import Yahoo
from bubblewatch.streaming.feeds.markets.calendars import ALWAYS_OPEN, find_calendar
from bubblewatch.streaming.feeds.markets.listings import listed_calendar
from bubblewatch.streaming.feeds.source_status import SourceStatus, forget_statuses, store_statuses
from bubblewatch.streaming.feeds.trading_hours import Hours
from bubblewatch.streaming.feeds.vendors import feed_mapping

log = logging.getLogger(__name__)

_SOCKETS: dict[str, type[VendorSocket]] = {"alpaca": Alpaca, "finnhub": Finnhub, "polygon": Polygon}
_OWN_SOCKET_FOR_PAIRS = {"alpaca": "/", "polygon": "-"}
_REPORT_SECONDS = 1.0
_SHUTDOWN_SECONDS = 5.0


def sort_out(given: Sequence[str], settings: ServiceSettings) -> tuple[list[str], list[Source]]:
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
            name: code for name, code in listed.items() if code and not _sets_calendar(settings, name)
        }
        title = f"{venue} crypto" if is_pair else venue
        sources.append(Source(title, _venue(venue, names, settings), names, calendars))
    return files, sources


def with_source_zones(settings: ServiceSettings, sources: Iterable[Source]) -> ServiceSettings:
    """Each share's day is its exchange's own, unless the settings give it a `timezone`."""
    rules = []
    for name, code in (it for source in sources for it in source.calendars.items() if it[1] != ALWAYS_OPEN):
        if "timezone" not in settings.monitor | (own := _rule_of(settings, name)):
            rules.append(own | {"match": glob.escape(name), "timezone": find_calendar(code).timezone})
    return replace(settings, symbols=[*rules, *settings.symbols])


def _rule_of(settings: ServiceSettings, symbol: str) -> dict[str, Any]:
    return next((rule for rule in settings.symbols if fnmatchcase(symbol, rule["match"])), {})


def _sets_calendar(settings: ServiceSettings, symbol: str) -> bool:
    return "calendar" in settings.monitor | _rule_of(settings, symbol)


def _venue(name: str, names: dict[str, str], settings: ServiceSettings) -> Venue:
    hours, own = Hours(settings.hours), settings.sources.get(name, SourceSettings())

    def is_open(symbol: str, ts: int) -> bool:
        return hours.is_open(names.get(symbol, symbol), ts)

    if name in _SOCKETS:
        return _SOCKETS[name](name, list(names), own, is_open, feed_mapping(name, settings.feeds))
    return (Yahoo if name == "yahoo" else Exchange)(name, list(names), own, is_open)


@dataclass(frozen=True)
class RunningSources:
    _followers: list[Follower]

    def statuses(self) -> list[SourceStatus]:
        for follower in self._followers:
            follower.status.updated_at = datetime.now(UTC)
        return [follower.status for follower in self._followers]

    def check(self, *, needs_one: bool = False) -> None:
        """Raises for a source that was given wrongly. One blocked, or refused later, leaves the rest be."""
        none_left = needs_one and all(follower.status.state == "failed" for follower in self._followers)
        for follower in self._followers:
            if follower.status.state == "failed" and (none_left or not follower.was_given_rightly):
                raise InputError(f"{follower.status.name}: {follower.status.detail}")


@contextmanager
def following(
    sources: Iterable[Source], settings: ServiceSettings, trainer: Trainer
) -> Iterator[RunningSources]:
    """A thread for each source. With the trainer's Redis, their states are kept there for the desk."""
    stop = threading.Event()
    followers = [Follower(source, settings.kafka, trainer) for source in sources]
    threads = [
        threading.Thread(target=it.run, args=(stop,), name=it.status.name, daemon=True) for it in followers
    ]
    running = RunningSources(followers)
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


def _report(running: RunningSources, trainer: Trainer, stop: threading.Event) -> None:
    if trainer.registry is None:
        return
    client, prefix = trainer.registry.client, trainer.registry.keys.prefix
    while True:
        with suppress(*REDIS_ERRORS):  # the desk tells of Redis itself
            store_statuses(client, prefix, running.statuses())
        if stop.wait(_REPORT_SECONDS):
            break
    with suppress(*REDIS_ERRORS):
        store_statuses(client, prefix, running.statuses())
        forget_statuses(client, prefix, (it.name for it in running.statuses() if it.state != "failed"))
