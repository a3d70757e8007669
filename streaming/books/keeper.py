"""Keeps the books' figures current, and publishes what must be published once."""

import logging
from collections.abc import Mapping
from itertools import compress

import msgspec
from redis.exceptions import ResponseError

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import format_duration, parse_duration
from bubblewatch.engine.risk.books.holdings import base_currency, wanted_symbols
from bubblewatch.engine.risk.books.market import default_bar
from bubblewatch.engine.risk.books.valuation import Terms, revalue
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Book, BookAlert, Ledger, Position, StoredPositions
from bubblewatch.schemas.sections.books import BookSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.books.agreement import Agreement
from bubblewatch.streaming.books.ledger import Turn
from bubblewatch.streaming.books.prices import Prices
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.keeping.keeper import Keeper
from bubblewatch.streaming.state.registry import Registry, engine_settings

log = logging.getLogger(__name__)
_ALERTS_SHOWN = 200
_PROBLEMS_SHOWN = 5


def _bar_of(settings: BookSettings) -> str | None:
    return settings.bar and format_duration(parse_duration(settings.bar, "books.bar"))


class BookKeeper(Keeper):
    """`books`, `held` and `alerts` are replaced whole, so other threads need no lock.

    Without `publishes` nothing is written.
    """

    def __init__(self, redis: RedisSettings, settings: BookSettings, *, publishes: bool = True) -> None:
        super().__init__("books", redis)
        self.books: tuple[Book, ...] = ()
        self.held: Mapping[str, tuple[Position, ...]] = {}
        self.alerts: tuple[BookAlert, ...] = ()
        self._settings, self._publishes = settings, publishes
        self._agreement = Agreement(f"{redis.prefix}:{{books}}:keepers", settings, announces=publishes)
        self._bar = _bar_of(settings)
        self._store: BookStore | None = None
        self._prices: tuple[str | None, Prices] | None = None  # with the fingerprint of their settings
        self._seen: object = None

    def leave(self, registry: Registry) -> None:
        self._agreement.withdraw(registry.client)

    def catch_up(self, registry: Registry) -> None:
        store = self._store = self._store or BookStore(registry.client, registry.keys.prefix)
        if (agreed := self._agreement.settings(registry.client)) is not self._settings:
            self._settings, self._bar, self._prices, self._seen = agreed, _bar_of(agreed), None, None
        marks = store.books(), self._marks(registry) if store.books() else None
        if self._seen == (store.sequence(), marks):
            return
        sequence, ledger = store.ledger()
        stored, self.held = store.books(), store.held()
        books, turn = self._revalue(registry, stored, ledger)
        self.books, self.loaded = tuple(books), True
        if self._publishes and turn.after != ledger:
            try:
                if not store.commit(sequence, turn.after, turn.alerts, turn.settled):
                    return  # another keeper was first; the next turn starts from what it wrote
            except ResponseError as error:
                raise InputError(
                    f"the figures are current, but Redis refuses to store breaches: {error}"
                ) from None
            sequence += 1
            for alert in turn.alerts:
                log.info("%s", alert.message)
        self.alerts = tuple(store.alerts(_ALERTS_SHOWN))
        self._seen = (sequence, marks)

    def _marks(self, registry: Registry) -> object:
        """Changes whenever the settings or any partition's tracks do."""
        steps = registry.client.pipeline(transaction=False)
        for keys in map(registry.keys.partition, registry.partitions()):
            steps.hmget(keys.meta, "changes", "format", "torn").hlen(keys.tracks)
        return registry.current_fingerprint(), steps.execute()

    def _current_prices(self, registry: Registry) -> Prices:
        fingerprint = registry.current_fingerprint()
        if self._prices is None or self._prices[0] != fingerprint:
            monitor = engine_settings(registry.settings(fingerprint))[0] if fingerprint else Settings()
            if fingerprint and self._bar and self._bar not in monitor.bars:
                raise InputError(
                    f"books.bar is {self._bar}, but the workers make bars of {', '.join(monitor.bars)}"
                )
            self._prices = fingerprint, Prices(registry, monitor, self._bar or default_bar(monitor.bars))
        return self._prices[1]

    def _revalue(
        self, registry: Registry, stored: Mapping[str, StoredPositions], ledger: Ledger
    ) -> tuple[list[Book], Turn]:
        rates = self._settings.rates
        positions = [position for book in stored.values() for position in book.positions]
        currency = base_currency(positions, self._settings.currency)
        wanted = wanted_symbols(positions, currency, rates)
        for entry in (entry for waiting in ledger.forecasts.values() for entry in waiting):
            wanted |= wanted_symbols(entry.positions, entry.forecast.currency, rates)
        books, turn = [], Turn(ledger, now_ms())
        if stored:
            prices = self._current_prices(registry)
            market = prices.market(wanted)
            for name, book in stored.items():
                terms = Terms(
                    prices.settings, self._settings, currency, ledger.breaches.get(name, {}), book.set_at
                )
                fields, period, measured = revalue(name, book.positions, market, terms)
                fields["notes"] += prices.problems[:_PROBLEMS_SHOWN] if fields["unmeasured"] else []
                books.append(msgspec.convert(fields, Book))
                turn.follow_forecasts(
                    books[-1], period, tuple(compress(book.positions, measured)), market, rates
                )
        turn.follow_limits(books)
        return books, turn
