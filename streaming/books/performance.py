"""A book's past from its closing figures: the equity curve, month and year to date, and what has changed."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import prod

from bubblewatch.engine.risk.books.limits import share_of_nav
from bubblewatch.schemas.books import Book, ClosingFigures, CurvePoint, Performance, PeriodProfit, Trade

_COMPARED = ("nav", "gross_exposure", "net_exposure", "value_at_risk", "expected_shortfall")


def performance(
    book: Book, closed: Sequence[ClosingFigures], opening: Mapping[str, float], held: Mapping[str, float]
) -> Performance:
    """Days that closed in another currency are left out. `opening` and `held` are quantities by symbol."""
    by_day = {
        it.day: it for it in closed if it.currency == book.currency and (not book.day or it.day <= book.day)
    }
    days = {day: (it.nav, it.pnl) for day, it in by_day.items()}
    if book.day is not None:
        days.setdefault(book.day, (book.nav, book.day_pnl))
    curve, growth = [], 1.0
    for day, (nav, pnl) in sorted(days.items()):
        growth *= 1.0 + (share_of_nav("day_pnl", pnl, nav) or 0.0)
        curve.append(CurvePoint(day, nav, pnl, growth))
    last = by_day.get(max((day for day in by_day if day != book.day), default=date.min))
    pairs = {name: (getattr(last, name), getattr(book, name)) for name in _COMPARED} if last else {}
    return Performance(
        book=book.name,
        currency=book.currency,
        curve=tuple(curve),
        month=_profit(curve, book.day.replace(day=1)) if book.day else None,
        year=_profit(curve, book.day.replace(month=1, day=1)) if book.day else None,
        last_close=last,
        changes={
            name: now - then for name, (then, now) in pairs.items() if then is not None and now is not None
        },
        trades=tuple(
            Trade(symbol, opening.get(symbol, 0.0), held.get(symbol, 0.0))
            for symbol in sorted(opening.keys() | held.keys())
            if opening.get(symbol, 0.0) != held.get(symbol, 0.0)
        ),
    )


def _profit(curve: Sequence[CurvePoint], start: date) -> PeriodProfit | None:
    points = [point for point in curve if point.day >= start and point.pnl is not None]
    if not points:
        return None
    shares = [share_of_nav("day_pnl", point.pnl, point.nav) for point in points]
    share = None if None in shares else prod(1.0 + (it or 0.0) for it in shares) - 1.0
    return PeriodProfit(points[0].day, sum(point.pnl or 0.0 for point in points), share)
