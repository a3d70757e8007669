"""Positions, breaches and published forecasts in Redis."""

import secrets
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import msgspec

from bubblewatch.engine.risk.books.holdings import check_position, kind_of
from bubblewatch.engine.risk.books.market import DOLLAR
from bubblewatch.engine.risk.books.symbols import spellings
from bubblewatch.engine.risk.books.valuation import by_book
from bubblewatch.schemas.books import (
    VERSION,
    BookAlert,
    BookKeys,
    ClosingFigures,
    Forecast,
    Ledger,
    Position,
    StoredPositions,
)
from bubblewatch.streaming.books.market_time import replayed_time
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.keeping.ledger_store import ALERTS_KEPT, LedgerStore
from bubblewatch.streaming.state.audit import write_audit
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.keys import Keys
from bubblewatch.streaming.state.registry import Registry

_BOOK = "book:"
Record = TypeVar("Record")
# ARGV: the revision that was read, the next one, a book's field and its value.
_AMEND = """
if redis.call('HGET', KEYS[1], 'revision') ~= ARGV[1] then return 0 end
return redis.call('HSET', KEYS[1], 'revision', ARGV[2], ARGV[3], ARGV[4]) + 1
"""


class _Versioned(msgspec.Struct):
    version: int


def _decode(value: bytes, kind: type[Record], what: str, remedy: str) -> Record:
    try:
        if (version := msgspec.json.decode(value, type=_Versioned).version) in range(1, VERSION + 1):
            return msgspec.json.decode(value, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise StateError("corrupt_state", f"{what} cannot be read ({error}): {remedy}") from None
    raise StateError("unknown_version", f"{what} has format {version}: run a newer release")


def describe_held(positions: Iterable[Position]) -> str:
    """Such as `long 1,200 in Growth; short 300 in Hedge`."""
    return "; ".join(
        f"{'short' if held.quantity < 0 else 'long'} {abs(held.quantity):,.12g}"
        f"{f' × {held.multiplier:,.12g}' if held.multiplier != 1 else ''} in {held.book}"
        for held in positions
    )


def describe_changes(before: Iterable[Position], after: Iterable[Position]) -> str:
    """Such as `ACME: 1,200 to 600; BOLT: none to 50`. Empty if they hold the same."""
    old, new = _terms_by_symbol(before), _terms_by_symbol(after)
    changed = (symbol for symbol in sorted(old.keys() | new.keys()) if old.get(symbol) != new.get(symbol))
    return "; ".join(
        f"{symbol}: {old.get(symbol, 'none')} to {new.get(symbol, 'none')}" for symbol in changed
    )


def _terms_by_symbol(positions: Iterable[Position]) -> dict[str, str]:
    lots = defaultdict(list)
    for it in positions:
        terms = [f"{it.quantity:,.12g}"] + [f"× {it.multiplier:,.12g}"] * (it.multiplier != 1)
        terms += [] if it.cost is None else [f"at {it.cost:,.12g}"]
        lots[it.symbol].append(" ".join(terms + [f"in {it.currency}"] * bool(it.currency)))
    return {symbol: " and ".join(sorted(terms)) for symbol, terms in lots.items()}


class BookStore:
    def __init__(self, client: Any, prefix: str) -> None:
        self.client, self.keys = client, BookKeys(prefix)
        self._ledger = LedgerStore(client, self.keys.ledger, self.keys.alerts)
        self._locations = Keys(prefix).locations
        self._prefix = prefix
        self._alerts: list[BookAlert] = []
        self._last_alert: bytes | None = None
        self._read: tuple[int, Ledger] | None = None
        self._revision: bytes | None = None
        self._books: dict[str, StoredPositions] = {}
        self._held: dict[str, tuple[Position, ...]] = {}

    def replace(
        self, positions: Iterable[Position], *, merge: bool = False, correction: bool = False
    ) -> None:
        """Make these the positions, in one step, and note in the audit trail what has changed.

        With `merge`, the books that they do not name stay. Changes are taken as trades at the latest prices. With
        `correction` they are none: the positions count as held since the last day's close.
        """
        books, now = by_book(positions), now_ms()
        for held in books.values():
            for position in held:
                check_position(position)
        symbols = (position.symbol for held in books.values() for position in held)
        replayed_at = replayed_time(Registry(self.client, self._prefix), symbols, now)
        values = {
            _BOOK + name: msgspec.json.encode(
                StoredPositions(tuple(books[name]), now, is_correction=correction, replayed_at=replayed_at)
            )
            for name in books
        }
        try:
            before = {
                name: book.positions for name, book in self.books().items() if not merge or name in books
            }
        except StateError:  # loading them anew is the remedy
            before = {}
        steps = self.client.pipeline(transaction=True)
        if not merge:
            steps.delete(self.keys.positions)
        steps.hset(self.keys.positions, mapping={**values, "revision": secrets.token_hex(8)}).execute()
        for name in sorted(before.keys() | books.keys()):
            if changes := describe_changes(before.get(name, ()), books.get(name, ())):
                detail = "Correction. " * (correction and name in before) + changes
                write_audit(self.client, self._prefix, "positions", detail, book=name)

    def apply_splits(self, name: str, positions: Sequence[Position]) -> None:
        """Store what splits have made of a book, unless any positions have changed since `books` read them."""
        before = self._books[name]
        value = msgspec.json.encode(
            msgspec.structs.replace(before, positions=tuple(positions), version=VERSION)
        )
        revisions = self._revision, secrets.token_hex(8)
        is_stored = self.client.eval(_AMEND, 1, self.keys.positions, *revisions, _BOOK + name, value)
        if is_stored and (changes := describe_changes(before.positions, positions)):
            write_audit(self.client, self._prefix, "positions", f"Split. {changes}", book=name)

    def books(self) -> Mapping[str, StoredPositions]:
        """By name. The same object is returned for as long as the positions stay the same."""
        if self.client.hget(self.keys.positions, "revision") != self._revision:
            stored = self.client.hgetall(self.keys.positions)
            named = {field.decode(errors="replace"): value for field, value in sorted(stored.items())}
            self._books = {
                field.removeprefix(_BOOK): _decode(
                    value,
                    StoredPositions,
                    f"the stored {field!r}",
                    "load it again with `bubblewatch positions`",
                )
                for field, value in named.items()
                if field.startswith(_BOOK)
            }
            held = defaultdict(list)
            for position in (position for book in self._books.values() for position in book.positions):
                if kind_of(position, DOLLAR) != "cash":
                    for spelling in spellings(position.symbol, position.currency):
                        held[spelling].append(position)
            self._held = {symbol: tuple(positions) for symbol, positions in held.items()}
            self._revision = stored.get(b"revision")
        return self._books

    def held(self) -> Mapping[str, tuple[Position, ...]]:
        """The positions in each symbol."""
        self.books()
        return self._held

    def unwatched(self) -> list[str]:
        """The held symbols, cash and options apart, of which no partition has had a tick."""
        held = self.held()
        places = self.client.hmget(self._locations, list(held)) if held else []
        known = {symbol for symbol, place in zip(held, places, strict=True) if place is not None}
        names = {(it.symbol, it.currency) for positions in held.values() for it in positions if not it.option}
        return sorted({name[0] for name in names if known.isdisjoint(spellings(*name))})

    def sequence(self) -> int:
        return self._ledger.sequence()

    def ledger(self) -> tuple[int, Ledger]:
        """With the sequence number that `commit` needs."""
        if self._read is None or self._read[0] != self.sequence():
            sequence, value = self._ledger.read()
            remedy = f"delete the key {self.keys.ledger}, after which open breaches are announced again"
            self._read = sequence, _decode(value, Ledger, "the books' ledger", remedy) if value else Ledger()
        return self._read

    def commit(
        self,
        sequence: int,
        ledger: Ledger,
        alerts: Sequence[BookAlert],
        settled: Sequence[tuple[str, Forecast]],
        closed: Sequence[tuple[str, ClosingFigures]],
    ) -> bool:
        """Store all of it, or nothing if another has committed since `sequence` was read."""
        encode = msgspec.json.encode
        records = [(self.keys.forecasts(book), encode(forecast)) for book, forecast in settled]
        records += [(self.keys.days(book), encode(figures)) for book, figures in closed]
        is_stored = self._ledger.commit(sequence, encode(ledger), list(map(encode, alerts)), records)
        self._read = (sequence + 1, ledger) if is_stored else None
        return is_stored

    def days(self, book: str) -> list[ClosingFigures]:
        """Oldest first."""
        key = self.keys.days(book)
        return [
            _decode(value, ClosingFigures, f"a day of the book {book!r}", f"delete the key {key}")
            for value in self.client.lrange(key, 0, -1)
        ]

    def alerts(self, count: int = ALERTS_KEPT) -> list[BookAlert]:
        """The latest, newest first. Only those that are new since the last call are read."""
        remedy = f"remove it from the stream {self.keys.alerts}"
        entries = self.client.xrange(self.keys.alerts, self._last_alert or "-")
        if self._last_alert and (
            not entries or entries[0][0] != self._last_alert
        ):  # it was trimmed or deleted
            self._last_alert, self._alerts = None, []
            return self.alerts(count)
        news = entries[bool(self._last_alert) :]
        self._alerts[:0] = [
            _decode(it.get(b"alert", b""), BookAlert, "a book's alert", remedy) for _, it in news[::-1]
        ]
        del self._alerts[ALERTS_KEPT:]
        self._last_alert = entries[-1][0] if entries else None
        return self._alerts[:count]

    def forecasts(self) -> dict[str, list[Forecast]]:
        """For each book, what was published and what followed, oldest first."""
        lists = {name: self.keys.forecasts(name) for name in self.books()}
        return {
            name: [
                _decode(value, Forecast, f"a forecast of the book {name!r}", f"delete the key {key}")
                for value in self.client.lrange(key, 0, -1)
            ]
            for name, key in lists.items()
        }
