"""Keeps the books' figures current, and publishes what must be published once.

Any number of keepers may run. Each reads the ledger before the prices, and commits only if the ledger is still
the same, so a keeper that has fallen behind can neither repeat an alert nor undo one.
"""

import logging
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
from bubblewatch.streaming.books.ledger import Turn
from bubblewatch.streaming.books.prices import Prices
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError, redis_client, redis_unreachable
from bubblewatch.streaming.state.registry import Registry, engine_settings

log = logging.getLogger(__name__)
POLL_SECONDS = 1.0
_ALERTS_SHOWN = 200
_PROBLEMS_SHOWN = 5


class BookKeeper:
    """`books`, `held` and `alerts` are replaced whole, so other threads need no lock.

    While `problem` is set they are what was last known. Without `publishes` nothing is written.
    """

    def __init__(self, redis: RedisSettings, settings: BookSettings, *, publishes: bool = True) -> None:
        self.books: tuple[Book, ...] = ()
        self.held: Mapping[str, tuple[Position, ...]] = {}
        self.alerts: tuple[BookAlert, ...] = ()
        self.loaded = False
        self.problem: str | None = None
        self._redis, self._settings, self._publishes = redis, settings, publishes
        self._bar = settings.bar and format_duration(parse_duration(settings.bar, "books.bar"))
        self._store: BookStore | None = None
        self._prices: tuple[str | None, Prices] | None = None  # with the fingerprint of their settings
        self._seen: object = None
        self._turn = threading.Lock()

    @contextmanager
    def running(self) -> Iterator[None]:
        stopping = threading.Event()
        thread = threading.Thread(target=self._run, args=(stopping,), name="book-keeper", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join(
                1
            )  # its one write is atomic, so one that waits for a stalled Redis can be left behind

    def _run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            began = time.monotonic()
            self.refresh()
            # Large books must leave the page's requests most of the interpreter's time.
            stopping.wait(max(POLL_SECONDS, 2 * (time.monotonic() - began)))
        if self._store is not None:
            self._store.client.close()

    def refresh(self) -> None:
        """Revalue the books if anything has changed. Whatever goes wrong ends in `problem`."""
        problem, cause = None, None
        try:
            with self._turn:
                self._store = self._store or BookStore(redis_client(self._redis), self._redis.prefix)
                self._catch_up(self._store)
        except (UnreachableError, InputError) as error:
            problem = str(error)
        except REDIS_ERRORS as error:
            problem = str(redis_unreachable(self._redis, error))
        except Exception as error:  # a dead thread would leave old figures looking live
            problem, cause = f"the books cannot be valued ({type(error).__name__})", error
        if problem and problem != self.problem:
            log.warning("Books: %s", problem, exc_info=cause)
        self.problem = problem

    def _catch_up(self, store: BookStore) -> None:
        registry = Registry(store.client, self._redis.prefix)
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
