"""The books, as the keeper last valued them."""

from typing import Literal

from msgspec.structs import replace

from bubblewatch.schemas.books import Book, PositionFigures
from bubblewatch.streaming.books.keeper import BookKeeper
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.records import Books, Holding, NotFoundError, Page

PositionOrder = Literal[
    "symbol", "quantity", "value", "pnl", "value_at_risk", "expected_shortfall", "reversal_loss"
]


def books(keeper: BookKeeper) -> Books:
    summaries = [replace(book, positions=()) for book in _valued(keeper)]
    return Books(summaries, list(keeper.alerts), keeper.problem)


def positions(
    keeper: BookKeeper, name: str, order: PositionOrder, descending: bool, in_episode: bool, page: slice
) -> Page[PositionFigures]:
    """Those without the figure come last in either order."""
    book = next((book for book in _valued(keeper) if book.name == name), None)
    if book is None:
        raise NotFoundError(f"there is no book named {name}")
    chosen = [each for each in book.positions if each.episodes or not in_episode]
    known = [each for each in chosen if getattr(each, order) is not None]
    known.sort(key=lambda each: getattr(each, order), reverse=descending)
    ordered = known + [each for each in chosen if getattr(each, order) is None]
    return Page(len(ordered), page.start, ordered[page])


def holdings_of(keeper: BookKeeper, symbol: str) -> list[Holding]:
    return [
        Holding(book.name, book.currency, position)
        for book in (keeper.books if symbol in keeper.held else ())
        for position in book.positions
        if position.symbol == symbol
    ]


def _valued(keeper: BookKeeper) -> tuple[Book, ...]:
    """Until they have been valued once, no books would be a false answer."""
    if not keeper.loaded:
        raise UnreachableError(keeper.problem or "the books are still being valued")
    return keeper.books
