"""The books' figures for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from bubblewatch.streaming.books.keeper import BookKeeper

_FIGURES = {
    "value": "What the book is worth, in its currency.",
    "nav": "Its net asset value, in which a future counts by its profit.",
    "day_pnl": "Its profit since the last day's close.",
    "beta": "To the benchmark of the settings, on the net asset value.",
    "pnl": "Its profit in the last bar.",
    "gross_exposure": "Longs plus shorts.",
    "net_exposure": "Longs less shorts.",
    "volatility": "Of the next bar's profit.",
    "drawdown": "The fall of today's positions from their highest value in 250 bars.",
    "value_at_risk": "For the next bar, of the positions that can be measured.",
    "expected_shortfall": "For the next bar, of the positions that can be measured.",
    "as_index": "The Aumann-Serrano index of its profit; absent where undefined.",
    "epm": "The economic performance measure: mean excess profit over the index.",
    "required_capital": "The reserve that keeps the chance of ruin to ruin_probability; absent where undefined.",
    "reversal_loss": "The loss if each open episode went back to its start.",
    "episode_share": "The share of the gross exposure that is in an open episode.",
    "unmeasured_exposure": "The gross value of the positions that the risk figures leave out.",
    "allowance": "A cautious stand-in for those positions' value at risk.",
}


class BookGauges(Collector):
    """A figure that does not exist has no sample. During an outage the last figures stand, with `books_up` 0."""

    def __init__(self, keeper: BookKeeper) -> None:
        self._keeper = keeper

    def collect(self) -> Iterator[GaugeMetricFamily]:
        keeper, books = self._keeper, self._keeper.summaries
        up = keeper.loaded and keeper.problem is None
        yield GaugeMetricFamily("bubblewatch_books_up", "1 if the books' figures are current.", value=up)

        def by_book(name: str, meaning: str, values: list[float | None]) -> GaugeMetricFamily:
            family = GaugeMetricFamily(f"bubblewatch_book_{name}", meaning, labels=["book"])
            for book, value in zip(books, values, strict=True):
                if value is not None:
                    family.add_metric([book.name], value)
            return family

        for name, meaning in _FIGURES.items():
            yield by_book(name, meaning, [getattr(book, name) for book in books])
        yield by_book(
            "unmeasured_positions",
            "Positions with no price or rate, a stale one, or too short a history.",
            [len(book.unmeasured) for book in books],
        )
        yield by_book(
            "unvalued_positions",
            "Positions that value and exposures leave out.",
            [it.unvalued for it in books],
        )
        yield GaugeMetricFamily(
            "bubblewatch_book_limits_unused",
            "Entries of limits that apply to no book.",
            value=len(keeper.warnings),
        )
        times = [book.as_of.timestamp() if book.as_of else None for book in books]
        yield by_book("as_of_timestamp_seconds", "The time of the book's newest price.", times)

        labels = ["book", "limit", "desk"]
        bounds = GaugeMetricFamily(
            "bubblewatch_book_limit", "A limit on a book's figure, in money or as a share.", labels=labels
        )
        breached = GaugeMetricFamily(
            "bubblewatch_book_limit_breached", "1 while it is breached.", labels=labels
        )
        for book in books:
            for limit in book.limits:
                bounds.add_metric([book.name, limit.name, book.desk], limit.limit)
                breached.add_metric([book.name, limit.name, book.desk], limit.breached)
        yield from (bounds, breached)
