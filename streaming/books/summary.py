"""The daily summary of a book, as a message."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.risk.books.limits import amount_text, named
from bubblewatch.schemas.books import Book, BookAlert, Performance
from bubblewatch.streaming.books.ledger import alert_id

_LATEST_SENT = timedelta(hours=6)  # after its time, by a keeper that was stopped then
_LARGEST = 3


def summary_due(at: time | None, last: date | None, now: int) -> date | None:
    """The local day whose summaries are to be sent now, if any. `last` is that of the last that were."""
    if at is None:
        return None
    moment = to_datetime(now)
    today = moment.astimezone(at.tzinfo).date()
    day = today if datetime.combine(today, at) <= moment else today - timedelta(days=1)
    is_news = (last is None or last < day) and moment - datetime.combine(day, at) <= _LATEST_SENT
    return day if is_news else None


def summary_alert(book: Book, past: Performance, day: date, now: int) -> BookAlert:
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
        message="\n".join(_lines(book, past)),
        day_pnl_since=book.day_pnl_since,
        still_breached=tuple(limit.name for limit in book.limits if limit.breached),
        notes=book.notes,
    )


def _lines(book: Book, past: Performance) -> Iterator[str]:
    def money(amount: float | None, share: float | None = None, *, signed: bool = False) -> str:
        if amount is None:
            return "unknown"
        sign = "+" * (signed and amount > 0)
        of_nav = "" if share is None else f" ({sign}{amount_text(share, book.currency, True)})"
        return f"{sign}{amount_text(amount, book.currency)}{of_nav}"

    def figure(name: str, *, signed: bool = False) -> str:
        return money(getattr(book, name), book.shares.get(name), signed=signed)

    breaches = sum(limit.breached for limit in book.limits)
    day = figure("day_pnl", signed=True)
    in_breach = f"{breaches} limit{'s' * (breaches > 1)} in breach, " * bool(breaches)
    yield f"Book {book.name}: {in_breach}day {day}, net asset value {money(book.nav)}"
    for limit in book.limits:
        if limit.state != "within" or limit.left_out:
            yield f"{limit.text[0].upper()}{limit.text[1:]}."
    periods = {"month": past.month, "year": past.year}
    profits = [f"{name} {money(it.pnl, it.share, signed=True)}" for name, it in periods.items() if it]
    if book.day and profits:
        is_young = past.curve[0].day.year == book.day.year
        yield (
            f"Profit to {book.day}: {', '.join(profits)}" + f", recorded since {past.curve[0].day}" * is_young
        )
    yield f"Exposure: gross {figure('gross_exposure')}, net {figure('net_exposure')}"
    yield (
        f"Risk of the next {book.bar} bar at {100 * book.var_level:g}%: value at risk {figure('value_at_risk')}, "
        f"expected shortfall {figure('expected_shortfall')}"
    )
    movers = sorted((it for it in book.positions if it.day_pnl), key=lambda it: -abs(it.day_pnl or 0.0))
    if movers:
        yield "Largest in the day: " + ", ".join(
            f"{it.symbol} {money(it.day_pnl, signed=True)}" for it in movers[:_LARGEST]
        )
    if risky := [it for it in book.positions if (it.value_at_risk or 0.0) > 0][:_LARGEST]:
        yield "Largest in the value at risk: " + ", ".join(
            f"{it.symbol} {money(it.value_at_risk)}" for it in risky
        )
    if book.episode_share:
        yield f"In an open episode: {book.episode_share:.1%} of the gross exposure"
    if book.unmeasured:
        yield f"Not in the risk figures: {named([it.symbol for it in book.unmeasured])}"
