"""The API's routes for books. Their docstrings and parameters are its OpenAPI description."""

from typing import Annotated, Literal

from fastapi import Query

from bubblewatch.schemas.books import ClosingFigures, Group, Performance, PositionFigures
from bubblewatch.streaming.desk.api import parameters as given
from bubblewatch.streaming.desk.api import spreadsheets
from bubblewatch.streaming.desk.api.openapi import Routes
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.records import Books, Page, RecordedBookAlert
from bubblewatch.streaming.desk.views import books

Name = Annotated[str, Query(description="The book's name.")]
_ALERT_COLUMNS = ("ts", "book", "desk", "kind", "severity", "name", "figure", "limit", "is_share", "currency")


def add_books(routes: Routes, mirror: Mirror) -> None:
    @routes.get("/api/books", "503", name="books")
    def summaries() -> Books:
        """Every book's figures and limits, without its positions, and the latest alerts on those limits."""
        return books.books(mirror.books)

    @routes.get("/api/positions", "404", "503", columns=PositionFigures.__struct_fields__)
    def positions(
        book: Name,
        page: given.Paging,
        sort: Annotated[
            books.PositionOrder, Query(description="Undefined figures come last.")
        ] = "value_at_risk",
        order: Literal["asc", "desc"] = "desc",
        in_episode: Annotated[bool, Query(description="Only those in an open episode.")] = False,
    ) -> Page[PositionFigures]:
        """A book's positions, with what each contributes to its risk."""
        return books.positions(mirror.books, book, sort, order == "desc", in_episode, page)

    @routes.get("/api/breakdown", "404", "503", columns=Group.__struct_fields__)
    def breakdown(
        book: Name, by: Annotated[str, Query(description="One of the book's `columns`.")], page: given.Paging
    ) -> Page[Group]:
        """A book's exposure and risk by a column of its positions file, the largest gross exposure first."""
        return books.breakdown(mirror.books, book, by, page)

    @routes.get("/api/performance", "404", "503")
    def performance(book: Name) -> Performance:
        """A book's equity curve, its profit in the month and the year, and what changed since the last close."""
        return books.performance(mirror, book)

    @routes.get("/api/book-days", "404", "503", columns=ClosingFigures.__struct_fields__[:-1])
    def book_days(book: Name, page: given.Paging) -> Page[ClosingFigures]:
        """A book's figures at each day's close, newest first."""
        return books.days(mirror, book, page)

    @routes.get("/api/book-alerts", "503", columns=(*_ALERT_COLUMNS, "message", "id", *spreadsheets.RECORD))
    def book_alerts(
        dates: given.Dates,
        page: given.Paging,
        severity: given.Severities,
        book: Annotated[str | None, Query(description="Only this book's.")] = None,
        desk: Annotated[str | None, Query(description="Only those of this desk's books.")] = None,
    ) -> Page[RecordedBookAlert]:
        """Breaches of the books' limits and their ends, newest first."""
        return books.alerts(mirror, book, desk, severity, dates, page)
