"""What a revaluation adds to the record: alerts of limits, and forecasts with their outcomes."""

import hashlib
from collections.abc import Mapping, Sequence
from datetime import datetime

from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.risk.books.holdings import join
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.scenarios import next_gain
from bubblewatch.schemas.books import Book, BookAlert, Forecast, Ledger, Limit, OpenForecast, Position

# A forecast whose positions have not all traded again by the time this many more are made is given up.
_MOST_OPEN = 3


class Turn:
    """One revaluation: the ledger `after` it, and the `alerts` and `settled` forecasts to store with that."""

    def __init__(self, before: Ledger, now: int) -> None:
        self.after = Ledger()
        self.alerts: list[BookAlert] = []
        self.settled: list[tuple[str, Forecast]] = []
        self._before, self._now = before, now

    def follow_limits(self, books: Sequence[Book]) -> None:
        """A breach also ends when its limit or its book is removed."""
        by_name = {book.name: book for book in books}
        for name in sorted(by_name.keys() | self._before.breaches.keys()):
            book, before = by_name.get(name), self._before.breaches.get(name, {})
            limits = {limit.name: limit for limit in book.limits} if book else {}
            ts = book.as_of if book and book.as_of else to_datetime(self._now)
            breaches = {
                figure: before.get(figure) or _breached(book, limit, ts, self._now)
                for figure, limit in limits.items()
                if book and limit.breached
            }
            self.alerts += [_cleared(before[it], limits.get(it), ts) for it in before if it not in breaches]
            self.alerts += [breaches[it] for it in breaches if it not in before]
            if breaches:
                self.after.breaches[name] = breaches

    def follow_forecasts(
        self,
        book: Book,
        period: int | None,
        measured: tuple[Position, ...],
        market: Market,
        rates: Mapping[str, str],
    ) -> None:
        """Settle each open forecast by the positions that it measured, and open one if the bar is new."""
        before = [
            entry for entry in self._before.forecasts.get(book.name, ()) if entry.forecast.bar == book.bar
        ]
        waiting: list[OpenForecast] = []
        for entry in before:
            forecast = entry.forecast
            gain = next_gain(join(entry.positions, market, forecast.currency, rates), forecast.period)
            if gain is None:
                waiting.append(entry)
            else:
                waiting.clear()  # the record stays in order
                self.settled.append((book.name, replace(forecast, pnl=gain)))
        if period is not None and all(entry.forecast.period < period for entry in before):
            assert book.value_at_risk is not None and book.expected_shortfall is not None
            figures = book.currency, book.var_level, book.value_at_risk, book.expected_shortfall
            waiting.append(OpenForecast(Forecast(book.bar, period, self._now, *figures), measured))
        self.after.forecasts[book.name] = tuple(waiting[-_MOST_OPEN:])


def _id(*parts: object) -> str:
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:24]


def _amount(name: str, figure: float, currency: str) -> str:
    if name == "episode_share":
        return f"{figure:.1%}"
    return f"{figure:,.0f} {currency}" if abs(figure) >= 1000 else f"{figure:.4g} {currency}"


def _breached(book: Book, limit: Limit, ts: datetime, now: int) -> BookAlert:
    figure, bound = (_amount(limit.name, it or 0.0, book.currency) for it in (limit.figure, limit.limit))
    message = f"Book {book.name}: {limit.name.replace('_', ' ')} of {figure} breaches its limit of {bound}"
    if book.unmeasured:
        names = [position.symbol for position in book.unmeasured]
        message += (
            f". Not measured: {', '.join(names[:5])}{f' and {len(names) - 5:,} more' * (len(names) > 5)}"
        )
    return BookAlert(
        id=_id(book.name, limit.name, now),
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
    )


def _cleared(breach: BookAlert, limit: Limit | None, ts: datetime) -> BookAlert:
    figure, bound = (limit.figure, limit.limit) if limit else (None, None)
    verdict = "has no limit any more"
    if figure is not None:
        verdict = f"is within its limit again, at {_amount(breach.name, figure, breach.currency)}"
    return replace(
        breach,
        id=_id(breach.id, "cleared"),
        kind="book_limit_cleared",
        ts=ts,
        severity="info",
        figure=figure,
        limit=bound,
        message=f"Book {breach.book}: {breach.name.replace('_', ' ')} {verdict}",
    )
