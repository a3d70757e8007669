"""Keeps the books' figures current, and publishes what must be published once."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import msgspec
from msgspec.structs import replace
from redis.exceptions import ResponseError

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.kinds import kind_of
from bubblewatch.engine.numerics.periods import format_duration, parse_duration, to_datetime
from bubblewatch.engine.risk.books.market import Market, default_bar
from bubblewatch.engine.risk.books.valuation import Terms, Valuation, revalue
from bubblewatch.engine.risk.stress.requests import read_requests
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import (
    Book,
    BookAlert,
    BookKeys,
    ClosingFigures,
    OpenDay,
    Performance,
    Position,
    StoredPositions,
)
from bubblewatch.schemas.sections.books import BookSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.stress import Scenario
from bubblewatch.streaming.books.agreement import Agreement
from bubblewatch.streaming.books.closing import follow_day, quantities
from bubblewatch.streaming.books.ledger import LedgerUpdate, open_breaches
from bubblewatch.streaming.books.performance import performance
from bubblewatch.streaming.books.prices import Prices
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.books.stress import BookStress
from bubblewatch.streaming.books.summary import summary_alert, summary_due
from bubblewatch.streaming.books.wanted_symbols import WantedSymbols, currency_of
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.keeping.keeper import Keeper
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.state.audit import write_audit
from bubblewatch.streaming.state.registry import Registry, engine_settings

log = logging.getLogger(__name__)
CLOSING_PATIENCE_SECONDS = 300.0  # for a symbol that has no close of a day which has ended for the others
_CLOCK_SECONDS = 5  # how often it looks at what the clock alone brings about
_PROBLEMS_SHOWN = 5


@dataclass(frozen=True)
class KeptBook:
    """A book at one moment. Its `summary` has no positions and no breakdowns, which take longer than the rest."""

    summary: Book
    valuation: Valuation
    market: Market
    held: StoredPositions
    day: OpenDay

    @cached_property
    def book(self) -> Book:
        return replace(msgspec.convert(self.valuation.book, Book), notes=self.summary.notes)

    def performance(self, closed: list[ClosingFigures]) -> Performance:
        return performance(self.summary, closed, self.day.opening, quantities(self.held.positions))


def _is_of_a_limit(alert: BookAlert) -> bool:
    return kind_of(alert.kind).family == "book_limit"


def _bar_of(settings: BookSettings) -> str | None:
    return settings.bar and format_duration(parse_duration(settings.bar, "books.bar"))


class BookKeeper(Keeper):
    """`kept`, `held`, `alerts` and `warnings` are replaced whole, so other threads need no lock.

    Without `publishes` nothing is written.
    """

    def __init__(self, redis: RedisSettings, settings: BookSettings, *, publishes: bool = True) -> None:
        super().__init__("books", redis)
        self.kept: Mapping[str, KeptBook] = {}
        self.held: Mapping[str, tuple[Position, ...]] = {}
        self.alerts: tuple[BookAlert, ...] = ()
        self.warnings: tuple[str, ...] = ()
        self.stress = BookStress(redis)
        self._settings, self._publishes = settings, publishes
        self._agreement = Agreement(BookKeys(redis.prefix).keepers, settings, announces=publishes)
        self._bar = _bar_of(settings)
        self._store: BookStore | None = None
        self._prices: tuple[str | None, Prices] | None = None  # with the fingerprint of their settings
        self._wanted = WantedSymbols()
        self._seen: tuple[object, ...] = ()
        self._shown_sequence = -1
        self._recorded: Mapping[str, KeptBook] = {}  # as of the last turn whose news reached the ledger
        self._waiting_since: dict[tuple[str, int | None], float] = {}

    @property
    def summaries(self) -> tuple[Book, ...]:
        return tuple(it.summary for it in self.kept.values())

    @property
    def books(self) -> tuple[Book, ...]:
        """With their positions."""
        return tuple(it.book for it in self.kept.values())

    @property
    def standard_scenarios(self) -> Sequence[str]:
        return self._settings.scenarios

    def leave(self, registry: Registry) -> None:
        self.stress.close()
        self._agreement.withdraw(registry.client)

    def catch_up(self, registry: Registry) -> None:
        store = self._store = self._store or BookStore(registry.client, registry.keys.prefix)
        sequence, ledger = store.ledger()  # first, so that a commit rests on nothing older
        if (agreed := self._agreement.settings(registry.client)) is not self._settings:
            self._settings, self._bar, self._prices = agreed, _bar_of(agreed), None
        stored, self.held = store.books(), store.held()
        prices = self._current_prices(registry) if stored else None
        if prices:
            prices.follow(self._wanted.of(stored, ledger, self._settings))
        seen = (stored, prices and prices.market, prices and prices.quotes, self._settings)
        clock = sequence, int(time.monotonic()) // _CLOCK_SECONDS
        if self._seen[-1:] == (clock,) and all(
            now is then for now, then in zip(seen, self._seen, strict=False)
        ):
            return
        update = LedgerUpdate(ledger, now_ms())
        kept = {name: self._keep(name, held, prices, update) for name, held in stored.items() if prices}
        update.follow_limits([it.summary for it in kept.values()])
        try:
            if self._publishes:
                self._add_summaries(kept, store, update)
            if self._publishes and update.after != ledger:
                if not self._commit(registry, store, sequence, update):
                    return  # another keeper was first; the next turn starts from what it wrote
                sequence += 1
            for name, it in kept.items() if self._publishes else ():
                if it.valuation.positions is not it.held.positions:  # for good: a split leaves the window
                    store.apply_splits(name, cast(Sequence[Position], it.valuation.positions))
            self._seen, self._recorded = (*seen, (sequence, clock[1])), kept
        finally:  # the figures are shown even if they cannot be stored, but never ahead of their alerts
            if (newest := store.sequence()) != self._shown_sequence:
                self.alerts = tuple(it for it in store.alerts() if _is_of_a_limit(it))
                self._shown_sequence = newest
            self.kept, self.warnings, self.loaded = kept, tuple(self._settings.unused_limits(stored)), True

    def _commit(self, registry: Registry, store: BookStore, sequence: int, update: LedgerUpdate) -> bool:
        try:
            if not store.commit(sequence, update.after, update.alerts, update.settled, update.closed):
                return False
            for book, detail in update.changed_limits:
                write_audit(registry.client, registry.keys.prefix, "limits", detail, book=book)
        except ResponseError as error:
            raise InputError(
                f"the figures are current, but Redis refuses to store breaches: {error}"
            ) from None
        if update.alerts:
            LULLS.stir()
        for alert in update.alerts:
            if _is_of_a_limit(alert):
                log.info("%s", alert.message)
        return True

    def _current_prices(self, registry: Registry) -> Prices:
        fingerprint = registry.current_fingerprint()
        if self._prices is None or self._prices[0] != fingerprint:
            monitor = engine_settings(registry.settings(fingerprint))[0] if fingerprint else Settings()
            if fingerprint and self._bar and self._bar not in monitor.bars:
                raise InputError(
                    f"books.bar is {self._bar}, but the workers make bars of {', '.join(monitor.bars)}"
                )
            bar = self._bar or default_bar(monitor.bars)
            self._prices = fingerprint, Prices(registry, monitor, bar, writes=self._publishes)
        return self._prices[1]

    def _revalue(
        self, name: str, held: StoredPositions, prices: Prices, currency: str, day: OpenDay | None
    ) -> Valuation:
        held_since, span = held.replayed_at or held.set_at, day.span if day else None
        terms = Terms(prices.settings, self._settings, currency, held_since=held_since, open_day=span)
        return revalue(name, held.positions, prices.market, terms, quotes=prices.quotes)

    def _keep(self, name: str, held: StoredPositions, prices: Prices, update: LedgerUpdate) -> KeptBook:
        """Risk is worked out anew only when a bar has closed, a day has begun or the positions have changed."""
        ledger, last = update.before, self.kept.get(name)
        before = ledger.days.get(name)
        if (
            last
            and last.held is held
            and last.market is prices.market
            and last.valuation.marker.fits(prices.quotes)
        ):
            valuation = last.valuation.marked(prices.quotes, breached=(), traded_pnl=0.0)
        else:
            valuation = self._revalue(
                name, held, prices, currency_of(name, held, ledger, self._settings), before
            )
        value = partial(self._revalue, name, prices=prices, currency=valuation.terms.currency, day=before)
        may_close = self._may_close(name, valuation)
        day, closed = follow_day(before, held, valuation, value, may_close=may_close)
        update.after.days[name] = day
        update.closed += [(name, figures) for figures in closed]

        since = valuation.marker.since
        breached = open_breaches(ledger, name, None if since is None else to_datetime(since).date())
        valuation = valuation.marked(
            prices.quotes, breached=breached, traded_pnl=day.traded_pnl if day.since == since else 0.0
        )
        summary = msgspec.convert(valuation.summary, Book)
        if summary.unmeasured:
            summary = replace(summary, notes=(*prices.problems[:_PROBLEMS_SHOWN], *summary.notes))
        recorded = self._recorded.get(name)
        if recorded and recorded.valuation.marker is valuation.marker and name in ledger.forecasts:
            update.after.forecasts[name] = ledger.forecasts[name]
        else:
            update.follow_forecasts(summary, valuation, prices.market)
        return KeptBook(summary, valuation, prices.market, held, day)

    def _may_close(self, name: str, valuation: Valuation) -> bool:
        """Partitions lag, and history is loaded a symbol at a time. But a market may also have had a holiday."""
        if valuation.marker.has_all_closes():
            return True
        key = name, valuation.marker.since
        if key not in self._waiting_since:
            self._waiting_since = {it: at for it, at in self._waiting_since.items() if it[0] != name}
            self._waiting_since[key] = time.monotonic()
        return time.monotonic() - self._waiting_since[key] >= CLOSING_PATIENCE_SECONDS

    def _scenarios(self, kept: KeptBook) -> list[Scenario]:
        requests = read_requests(self.standard_scenarios)
        try:
            return self.stress.scenarios(kept.valuation, kept.market, requests, most=0, patience=0.0)
        except UnreachableError:
            raise
        except Exception:  # the turn's breaches are stored with the summary, and must not be held up
            log.exception("The summary of %s goes without its scenarios", kept.summary.name)
            return []

    def _add_summaries(self, books: Mapping[str, KeptBook], store: BookStore, update: LedgerUpdate) -> None:
        due = summary_due(self._settings.summary_time(), update.before.summarised, update.now)
        if due is not None and books:
            try:
                scenarios = {name: self._scenarios(kept) for name, kept in books.items()}
            except UnreachableError:
                return  # limits must not wait for the archive, so a later turn sends them
            update.after = replace(update.after, summarised=due)
            for name, kept in books.items():
                closed = [*store.days(name), *(figures for book, figures in update.closed if book == name)]
                book = replace(kept.book, notes=(*self._settings.unused_limits(books), *kept.summary.notes))
                update.alerts.append(
                    summary_alert(book, scenarios[name], kept.performance(closed), due, update.now)
                )
