"""The daily summary of a book, as a message."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.schemas.books import Book, BookAlert, Performance
from bubblewatch.schemas.reports.morning import morning_report
from bubblewatch.schemas.stress import Scenario
from bubblewatch.streaming.books.ledger import alert_id

_LATEST_SENT = timedelta(hours=6)  # after its time, by a keeper that was stopped then


def summary_due(at: time | None, last: date | None, now: int) -> date | None:
    """The local day whose summaries are to be sent now, if any. `last` is that of the last that were."""
    if at is None:
        return None
    moment = to_datetime(now)
    today = moment.astimezone(at.tzinfo).date()
    day = today if datetime.combine(today, at) <= moment else today - timedelta(days=1)
    is_news = (last is None or last < day) and moment - datetime.combine(day, at) <= _LATEST_SENT
    return day if is_news else None


def summary_alert(
    book: Book, scenarios: Sequence[Scenario], past: Performance, day: date, now: int
) -> BookAlert:
    """`book` has its positions."""
    return BookAlert(
        id=alert_id(book.name, "summary", day),
        book=book.name,
        kind="book_summary",
        ts=to_datetime(now),
        severity="info",
        name="summary",
        figure=book.day_pnl,
        limit=None,
        currency=book.currency,
        desk=book.desk,
        message=morning_report(book, scenarios, past).message,
        day_pnl_since=book.day_pnl_since,
        still_breached=tuple(limit.name for limit in book.limits if limit.breached),
        notes=book.notes,
    )
