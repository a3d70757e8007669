"""Books against a file's prices, and how today's positions would have fared in its past."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import msgspec
import numpy as np

from bubblewatch.batch.risk.series import Record, Series
from bubblewatch.engine.risk.backtests import Backtest
from bubblewatch.engine.risk.books import holdings
from bubblewatch.engine.risk.books.alignment import align
from bubblewatch.engine.risk.books.columns import Columns
from bubblewatch.engine.risk.books.holdings import base_currency
from bubblewatch.engine.risk.books.joint_risk import past_forecasts
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.scenarios import Scenarios
from bubblewatch.engine.risk.books.valuation import Terms, as_stored, by_book, revalue
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Book, Position
from bubblewatch.schemas.sections.books import BookSettings

_POSITIONS_AT_A_TIME = 200  # decades of bars for thousands of positions would take gigabytes


@dataclass(frozen=True)
class TestedBook:
    figures: Book
    backtest: Backtest
    record: Record = field(repr=False)


def measure_books(
    positions: Sequence[Position], series: Mapping[str, Series], monitor: Settings, settings: BookSettings
) -> dict[str, TestedBook]:
    histories = {symbol: it.history for symbol, it in series.items()}
    bar = next(iter(series.values())).status.bar
    whole = Market(bar, histories, max(history.ts for history in histories.values()))
    recent = as_stored(whole, monitor.risk_window)
    books = {}
    for name, held in by_book(positions).items():
        terms = Terms(monitor, settings, base_currency(held, settings.currency))
        valuation = revalue(name, held, recent, terms)
        record = _hypothetical_record(
            [it.position for it in compress(valuation.holdings, valuation.measured)], whole, terms
        )
        books[name] = TestedBook(
            msgspec.convert(valuation.book, Book), record.backtest(monitor.var_level), record
        )
    return books


def _hypothetical_record(positions: Sequence[holdings.Position], market: Market, terms: Terms) -> Record:
    """As if the book had been brought back to today's amounts of money at every aligned bar."""
    held = terms.join(positions, market)
    periods = align(held).periods
    gains = np.zeros(max(len(periods) - 1, 0))
    for first in range(0, len(held), _POSITIONS_AT_A_TIME):
        gains += Scenarios(Columns(held[first : first + _POSITIONS_AT_A_TIME]), periods).gains.sum(axis=0)
    published = past_forecasts(gains, terms.monitor.var_level)[:-1]
    return Record(periods[2:], -gains[1:], published["value_at_risk"], published["expected_shortfall"])
