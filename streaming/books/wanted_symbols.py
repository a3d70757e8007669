"""Which symbols' prices the books need."""

import operator
from collections.abc import Mapping

from bubblewatch.engine.risk.books.holdings import base_currency, wanted_symbols
from bubblewatch.engine.risk.books.symbols import spellings
from bubblewatch.schemas.books import Ledger, StoredPositions
from bubblewatch.schemas.sections.books import BookSettings


def currency_of(name: str, held: StoredPositions, ledger: Ledger, settings: BookSettings) -> str:
    day = ledger.days.get(name)
    return base_currency(held.positions, settings.currency, day.currency if day else None)


class WantedSymbols:
    """Asked ten times a second, so it works them out again only when some positions have changed."""

    def __init__(self) -> None:
        self._asked: tuple[object, ...] = (None, None, None)
        self._source: object = None
        self._symbols: set[str] = set()

    def of(self, stored: Mapping[str, StoredPositions], ledger: Ledger, settings: BookSettings) -> set[str]:
        """Those of the books, of the positions that they replaced, of open forecasts, and the benchmark."""
        if all(map(operator.is_, (stored, ledger, settings), self._asked)):
            return self._symbols
        books = [(held.positions, currency_of(name, held, ledger, settings)) for name, held in stored.items()]
        books += [(day.held.positions, day.currency) for day in ledger.days.values()]
        books += [(it.positions, it.forecast.currency) for each in ledger.forecasts.values() for it in each]
        distinct = [book for place, book in enumerate(books) if book not in books[:place]]
        if (distinct, settings) != self._source:
            benchmark = spellings(settings.benchmark) if settings.benchmark else ()
            self._symbols = set(benchmark).union(*(wanted_symbols(*it, settings.rates) for it in distinct))
        self._asked, self._source = (stored, ledger, settings), (distinct, settings)
        return self._symbols
