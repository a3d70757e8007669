"""The books, as the keeper last valued them."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal

import msgspec

from bubblewatch.engine.kinds import kind_of
from bubblewatch.engine.risk.books.wording import named
from bubblewatch.schemas.books import Book, BookAlert, ClosingFigures, Group, Performance, PositionFigures
from bubblewatch.streaming.books.keeper import BookKeeper, KeptBook
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Books, Holding, NotFoundError, Notice, Page, RecordedBookAlert
from bubblewatch.streaming.desk.views.alerts import deliveries_of

_ALERTS_SHOWN = 200
PositionOrder = Literal[
    "symbol",
    "quantity",
    "value",
    "weight",
    "day_pnl",
    "pnl",
    "beta",
    "value_at_risk",
    "expected_shortfall",
    "reversal_loss",
]


def books(keeper: BookKeeper) -> Books:
    summaries = [it.summary for it in _valued(keeper).values()]
    return Books(summaries, list(keeper.alerts[:_ALERTS_SHOWN]), keeper.problem)


def positions(
    keeper: BookKeeper, name: str, order: PositionOrder, descending: bool, in_episode: bool, page: slice
) -> Page[PositionFigures]:
    """Those without the figure come last in either order."""
    book = kept_book(keeper, name).book
    chosen = [each for each in book.positions if each.episodes or not in_episode]
    known = [each for each in chosen if getattr(each, order) is not None]
    known.sort(key=lambda each: getattr(each, order), reverse=descending)
    ordered = known + [each for each in chosen if getattr(each, order) is None]
    return Page(len(ordered), page.start, ordered[page])


def breakdown(keeper: BookKeeper, name: str, column: str, page: slice) -> Page[Group]:
    groups = kept_book(keeper, name).valuation.groups(column)
    return Page(len(groups), page.start, msgspec.convert(groups[page], list[Group]))


def performance(mirror: Mirror, name: str) -> Performance:
    return kept_book(mirror.books, name).performance(_closed_days(mirror, name))


def days(mirror: Mirror, name: str, page: slice) -> Page[ClosingFigures]:
    """A book that has been removed keeps its days."""
    if not (closed := _closed_days(mirror, name)):
        kept_book(mirror.books, name)
    return Page(len(closed), page.start, closed[::-1][page])


def _closed_days(mirror: Mirror, name: str) -> list[ClosingFigures]:
    with mirror.redis() as client:
        return BookStore(client, mirror.keys.prefix).days(name)


def alerts(
    mirror: Mirror,
    book: str | None,
    desk: str | None,
    severities: Collection[str],
    dates: Selection,
    page: slice,
) -> Page[RecordedBookAlert]:
    """With dates, also those that only the archive still has."""
    _valued(mirror.books)
    mirror.read_archive()
    known, rows = list(mirror.books.alerts), mirror.record.book_alerts()
    if dates.since or dates.until:
        kept = {alert.id for alert in known}
        older = (it for it in rows.values() if it.id not in kept and kind_of(it.kind).family == "book_limit")
        known += sorted(
            (msgspec.json.decode(it.json, type=BookAlert) for it in older), key=lambda it: it.ts, reverse=True
        )
    chosen = [
        alert
        for alert in known
        if book in (None, alert.book)
        and desk in (None, alert.desk)
        and (not severities or alert.severity in severities)
        and dates.overlaps(alert.ts, alert.ts)
    ]
    items = [
        RecordedBookAlert(
            **msgspec.structs.asdict(it),
            raised_at=rows[it.id].raised_at if it.id in rows else None,
            deliveries=deliveries_of(mirror, it.id),
        )
        for it in chosen[page]
    ]
    return Page(len(chosen), page.start, items)


def holdings_of(keeper: BookKeeper, symbol: str) -> list[Holding]:
    kept, names = keeper.kept, sorted({position.book for position in keeper.held.get(symbol, ())})
    return [
        Holding(book.name, book.currency, position)
        for book in (kept[name].book for name in names if name in kept)
        for position in book.positions
        if position.symbol == symbol
    ]


def book_notices(keeper: BookKeeper) -> Iterator[Notice]:
    if keeper.problem:
        yield Notice("warning", "books", f"The books' figures are not current: {keeper.problem}")
    for warning in keeper.warnings:
        yield Notice("warning", "books", warning)
    for book in keeper.summaries:
        for severity, text in _troubles(book):
            yield Notice(severity, "books", text, book=book.name)


def _troubles(book: Book) -> Iterator[tuple[Literal["warning", "critical"], str]]:
    if over := [limit.name.replace("_", " ") for limit in book.limits if limit.state == "over"]:
        yield "critical", f"The book {book.name} is over its limit on {', '.join(over)}."
    if book.unvalued and book.value is None:
        unwatched = ", and its limits cannot be checked" * bool(book.limits)
        yield (
            "critical" if book.limits else "warning",
            f"The book {book.name} has no price at all{unwatched}.",
        )
        return
    if book.unvalued:
        symbols = named([position.symbol for position in book.unmeasured if position.value is None])
        yield (
            "warning",
            f"The value of the book {book.name} leaves out {symbols}, for want of a price or a rate.",
        )
    for limit in book.limits:
        if limit.state in ("held_open", "unknown"):
            yield "warning", f"The book {book.name}: {limit.text}."


def kept_book(keeper: BookKeeper, name: str) -> KeptBook:
    if (kept := _valued(keeper).get(name)) is None:
        raise NotFoundError(f"there is no book named {name}")
    return kept


def _valued(keeper: BookKeeper) -> Mapping[str, KeptBook]:
    """Until they have been valued once, no books would be a false answer."""
    if not keeper.loaded:
        raise UnreachableError(keeper.problem or "the books are still being valued")
    return keeper.kept
