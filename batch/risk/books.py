"""Books against a file's prices, and how today's positions would have fared in its past."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import msgspec
import numpy as np

from bubblewatch.batch.risk.horizon import past_record
from bubblewatch.batch.risk.series import Record, Series
from bubblewatch.batch.risk.sizing import DEFAULT_NAV, sized
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.backtests import Backtest
from bubblewatch.engine.risk.books import holdings
from bubblewatch.engine.risk.books.alignment import align
from bubblewatch.engine.risk.books.columns import Columns
from bubblewatch.engine.risk.books.holdings import base_currency
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.scenarios import Scenarios
from bubblewatch.engine.risk.books.valuation import Terms, Valuation, as_stored, by_book, revalue
from bubblewatch.engine.risk.books.wording import named
from bubblewatch.engine.risk.stress.horizon import over_horizon
from bubblewatch.engine.risk.stress.requests import Request, read_requests
from bubblewatch.engine.risk.stress.stress_test import StressTest
from bubblewatch.engine.risk.stress.what_if import after_orders, compare, place_of
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Book, Position
from bubblewatch.schemas.reports.morning import morning_report
from bubblewatch.schemas.reports.parts import MorningReport
from bubblewatch.schemas.sections.books import BookSettings
from bubblewatch.schemas.stress import Order, Scenario, WhatIf

_POSITIONS_AT_A_TIME = 200  # decades of bars for thousands of positions would take gigabytes


class Holdings(NamedTuple):
    positions: Sequence[Position] = ()
    are_weights: bool = False


@dataclass(frozen=True)
class Questions:
    """A what-if has `orders`, or the positions to hold `instead`. `nav` sizes weights, and `book` picks one."""

    scenarios: Sequence[Request] | None = None  # None: those of the settings
    horizon: int = 1
    orders: Sequence[Order] = ()
    instead: Holdings | None = None
    nav: float | None = None
    book: str | None = None


@dataclass(frozen=True)
class TestedBook:
    figures: Book
    backtest: Backtest
    record: Record = field(repr=False)
    scenarios: list[Scenario] = field(repr=False)
    what_if: WhatIf | None = field(repr=False)

    @property
    def report(self) -> MorningReport:
        return morning_report(self.figures, self.scenarios, what_if=self.what_if)


def measure_books(
    given: Holdings, series: Mapping[str, Series], monitor: Settings, settings: BookSettings, asked: Questions
) -> dict[str, TestedBook]:
    histories = {symbol: it.history for symbol, it in series.items()}
    bar = next(iter(series.values())).status.bar
    whole = Market(bar, histories, max(history.ts for history in histories.values()))
    recent = as_stored(whole, monitor.risk_window)
    requests = read_requests(settings.scenarios) if asked.scenarios is None else asked.scenarios
    valuations = {}
    for name, held in _chosen(given, asked).items():
        terms = Terms(monitor, settings, base_currency(held, settings.currency))
        if given.are_weights:
            held = sized(held, recent, terms, DEFAULT_NAV if asked.nav is None else asked.nav)
        valuations[name] = revalue(name, held, recent, terms)
    afterwards, books = _afterwards(valuations, recent, asked), {}
    for name, valuation in valuations.items():
        measured = [it.position for it in compress(valuation.holdings, valuation.measured)]
        record = _hypothetical_record(measured, whole, valuation.terms, asked.horizon)
        test, after = StressTest(valuation, whole), afterwards.get(name)
        test.check(asked.scenarios or ())
        compared = after and compare(valuation, after, (recent, whole), requests, asked.horizon)
        books[name] = TestedBook(
            msgspec.convert(over_horizon(valuation.book, valuation, asked.horizon), Book),
            record.backtest(monitor.var_level),
            record,
            msgspec.convert(list(map(test.run, requests)), list[Scenario]),
            msgspec.convert(compared, WhatIf) if compared else None,
        )
    return books


def _chosen(given: Holdings, asked: Questions) -> dict[str, list[Position]]:
    books = by_book(given.positions)
    if not books and (asked.scenarios or asked.orders or asked.instead or asked.book):
        raise InputError("scenarios and what-ifs are of a book, so they need positions")
    if asked.nav is not None and not (given.are_weights or (asked.instead and asked.instead.are_weights)):
        raise InputError("a net asset value is given only with a file of weights, and this has quantities")
    if asked.book is not None and asked.book not in books:
        raise InputError(f"there is no book named {asked.book!r}, only {named(list(books))}")
    return {name: held for name, held in books.items() if asked.book in (None, name)}


def _afterwards(
    books: Mapping[str, Valuation], market: Market, asked: Questions
) -> dict[str, Sequence[holdings.Position]]:
    """The positions of each book that the what-if changes."""
    after: dict[str, Sequence[holdings.Position]] = {}
    others = by_book(asked.instead.positions) if asked.instead else {}
    if len(others) == len(books) == 1:
        others = dict(zip(books, others.values(), strict=True))
    if unknown := [name for name in others if name not in books and asked.book is None]:
        raise InputError(
            f"the what-if has the book {unknown[0]!r}, but the positions only {named(list(books))}"
        )
    for name in others.keys() & books.keys():
        after[name], nav = others[name], books[name].summary["nav"] if asked.nav is None else asked.nav
        if asked.instead and asked.instead.are_weights:
            after[name] = sized(others[name], market, books[name].terms, nav or 0.0)
    if others and not after:
        raise InputError(f"the what-if has no book named {asked.book!r}")
    orders = defaultdict(list)
    for order in asked.orders:
        holders = [name for name, it in books.items() if place_of(order, it.holdings) is not None] or list(
            books
        )
        if len(holders) > 1:
            raise InputError(
                f"{order.position.symbol} could be traded in {named(holders)}: pick one with --book"
            )
        orders[holders[0]].append(order)
    return after | {name: after_orders(books[name], market, own) for name, own in orders.items()}


def _hypothetical_record(
    positions: Sequence[holdings.Position], market: Market, terms: Terms, horizon: int
) -> Record:
    """As if the book had been brought back to today's amounts of money at every aligned bar."""
    held = terms.join(positions, market)
    periods = align(held).periods
    gains = np.zeros(max(len(periods) - 1, 0))
    for first in range(0, len(held), _POSITIONS_AT_A_TIME):
        gains += Scenarios(Columns(held[first : first + _POSITIONS_AT_A_TIME]), periods).gains.sum(axis=0)
    return past_record(periods, gains, terms.monitor.var_level, horizon)
