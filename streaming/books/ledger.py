"""What a valuation adds to the record: alerts of limits, and forecasts with their outcomes."""

import dataclasses
import hashlib
from collections.abc import Sequence
from datetime import date, datetime
from typing import cast

from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.risk.books.columns import Columns
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.scenarios import next_gain
from bubblewatch.engine.risk.books.valuation import Valuation
from bubblewatch.engine.risk.books.wording import amount_text, named
from bubblewatch.schemas.books import (
    VERSION,
    Book,
    BookAlert,
    ClosingFigures,
    Forecast,
    Ledger,
    Limit,
    OpenForecast,
    Position,
)

# A forecast whose positions have not all traded again by the time this many more are made is given up.
_MOST_OPEN = 3


def open_breaches(ledger: Ledger, book: str, since: date | None) -> dict[str, BookAlert]:
    """A breach of the day's loss ends with its day, so that a second bad day is news too."""
    breaches = ledger.breaches.get(book, {})
    return {
        name: it
        for name, it in breaches.items()
        if name != "day_loss" or not _is_of_an_earlier_day(it, since)
    }


def _is_of_an_earlier_day(breach: BookAlert, since: date | None) -> bool:
    return since is not None and breach.day_pnl_since is not None and breach.day_pnl_since < since


class LedgerUpdate:
    """One commit: the ledger `after` it, and what to store and to audit with that, each with its book's name."""

    def __init__(self, before: Ledger, now: int) -> None:
        self.before, self.now = before, now
        self.after = Ledger(version=VERSION, summarised=before.summarised)
        self.alerts: list[BookAlert] = []
        self.settled: list[tuple[str, Forecast]] = []
        self.closed: list[tuple[str, ClosingFigures]] = []
        self.changed_limits: list[tuple[str, str]] = []

    def follow_limits(self, books: Sequence[Book]) -> None:
        """A breach also ends when its limit or its book is removed."""
        by_name = {book.name: book for book in books}
        for name in sorted(by_name.keys() | self.before.breaches.keys()):
            book, before = by_name.get(name), self.before.breaches.get(name, {})
            kept = open_breaches(self.before, name, book.day_pnl_since if book else None)
            ts = book.as_of if book and book.as_of else to_datetime(self.now)
            breaches = {
                limit.name: kept.get(limit.name) or _breached(book, limit, ts, self.now)
                for limit in (book.limits if book else ())
                if book and limit.breached
            }
            self.alerts += [
                _cleared(it, book, ts) for it in before.values() if breaches.get(it.name) is not it
            ]
            self.alerts += [it for it in breaches.values() if before.get(it.name) is not it]
            if breaches:
                self.after.breaches[name] = breaches
        for book in books:
            self._note_limits(book)

    def _note_limits(self, book: Book) -> None:
        before = self.before.limits.get(book.name, {})
        after = {it.name: amount_text(it.limit, book.currency, it.is_share) for it in book.limits}
        changes = [
            f"max_{name}: {before.get(name, 'none')} to {after.get(name, 'none')}"
            for name in before | after
            if before.get(name) != after.get(name)
        ]
        if changes:
            self.changed_limits.append((book.name, "; ".join(changes)))
        if after:
            self.after.limits[book.name] = after

    def follow_forecasts(self, book: Book, valuation: Valuation, market: Market) -> None:
        """Settle each open forecast by the positions that it measured, and open one if the bar is new."""
        before = [it for it in self.before.forecasts.get(book.name, ()) if it.forecast.bar == book.bar]
        columns, period = valuation.held.where(valuation.measured), valuation.period
        measured = cast(tuple[Position, ...], tuple([holding.position for holding in columns.holdings]))
        waiting: list[OpenForecast] = []
        for entry in before:
            forecast = entry.forecast
            is_same = entry.positions == measured and forecast.currency == book.currency
            if is_same and forecast.period == period:
                gain = None
            else:
                terms = dataclasses.replace(valuation.terms, currency=forecast.currency)
                held = columns if is_same else Columns(terms.join(entry.positions, market))
                gain = next_gain(held, forecast.period)
            if gain is None:
                waiting.append(entry)
            else:
                waiting.clear()  # the record stays in order
                self.settled.append((book.name, replace(forecast, pnl=gain)))
        if period is not None and all(entry.forecast.period < period for entry in before):
            assert book.value_at_risk is not None and book.expected_shortfall is not None
            figures = book.currency, book.var_level, book.value_at_risk, book.expected_shortfall
            waiting.append(OpenForecast(Forecast(book.bar, period, self.now, *figures), measured))
        self.after.forecasts[book.name] = tuple(waiting[-_MOST_OPEN:])


def alert_id(*parts: object) -> str:
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:24]


def _others_breached(book: Book | None, name: str) -> tuple[str, ...]:
    return tuple(it.name for it in (book.limits if book else ()) if it.breached and it.name != name)


def _breached(book: Book, limit: Limit, ts: datetime, now: int) -> BookAlert:
    message = f"Book {book.name}: {limit.text}"
    if book.unmeasured and not limit.left_out:
        names = [position.symbol for position in book.unmeasured]
        message += f". Not measured: {named(names)}"
    return BookAlert(
        id=alert_id(book.name, limit.name, now),
        book=book.name,
        kind="book_limit",
        ts=ts,
        severity="critical",
        name=limit.name,
        figure=limit.figure,
        limit=limit.limit,
        currency=book.currency,
        desk=book.desk,
        message=message,
        is_share=limit.is_share,
        day_pnl_since=book.day_pnl_since,
        still_breached=_others_breached(book, limit.name),
        notes=book.notes,
    )


def _cleared(breach: BookAlert, book: Book | None, ts: datetime) -> BookAlert:
    limit = next((it for it in (book.limits if book else ()) if it.name == breach.name), None)
    if book is None or limit is None:
        verdict = "has no limit any more"
    elif limit.figure is None or (
        limit.name == "day_loss" and _is_of_an_earlier_day(breach, book.day_pnl_since)
    ):
        verdict = "counts from zero again, as a new day has begun"
    else:
        verdict = f"is within its limit again, at {amount_text(limit.figure, book.currency, limit.is_share)}"
    others = _others_breached(book, breach.name)
    still = f". Still in breach: {', '.join(others)}".replace("_", " ") if others else ""
    return replace(
        breach,
        id=alert_id(breach.id, "cleared"),
        kind="book_limit_cleared",
        ts=max(ts, breach.ts),  # a book that has sold its newest price has only older ones
        severity="info",
        figure=limit and limit.figure,
        limit=limit and limit.limit,
        currency=book.currency if book else breach.currency,
        message=f"Book {breach.book}: {breach.name.replace('_', ' ')} {verdict}{still}",
        is_share=limit.is_share if limit else breach.is_share,
        still_breached=others,
        notes=book.notes if book else (),
    )
