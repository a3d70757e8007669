"""The API's routes for stress tests, what-ifs and the morning report. None of them changes anything."""

from typing import Annotated

import msgspec
from fastapi import Query

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.stress.horizon import LONGEST_HORIZON, over_horizon
from bubblewatch.engine.risk.stress.requests import CRISES, POSITIONS_LISTED, read_requests
from bubblewatch.schemas.books import Book
from bubblewatch.schemas.reports.morning import morning_report
from bubblewatch.schemas.reports.parts import MorningReport, ReportSection, sentence
from bubblewatch.schemas.reports.scenarios import scenario_remarks, what_if_section
from bubblewatch.schemas.stress import Scenario, StressedPosition, WhatIf, read_orders
from bubblewatch.streaming.books.keeper import KeptBook
from bubblewatch.streaming.desk.api import parameters as given
from bubblewatch.streaming.desk.api.books import Name
from bubblewatch.streaming.desk.api.openapi import Routes
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.records import Page
from bubblewatch.streaming.desk.views.books import kept_book, performance

_SCENARIO = (
    "A crisis by name, `worst`, a window such as `2020-02-19..2020-03-23`, or a move such as `SPY=-20%`."
)
Scenarios = Annotated[
    list[str] | None,
    Query(max_length=50, description=f"{_SCENARIO} Repeatable. By default `[books] scenarios`."),
]
Horizon = Annotated[int, Query(ge=1, le=LONGEST_HORIZON, description="The bars that the risk looks ahead.")]
Patience = Annotated[
    float, Query(ge=0, le=300, description="Seconds to wait for the archive or a large book, before a 503.")
]
_PATIENCE = 30.0


class StressTests(msgspec.Struct, frozen=True):
    """Each scenario lists its ten largest positions. `crises` has the title of each that is known by name."""

    book: str
    currency: str
    scenarios: list[Scenario]
    remarks: list[str]
    crises: dict[str, str]


class Compared(WhatIf, frozen=True):
    """`shown` has the same in words and tables."""

    shown: ReportSection


def add_stress(routes: Routes, mirror: Mirror) -> None:
    def run(kept: KeptBook, asked: list[str] | None, wait: float, most: int | None) -> list[Scenario]:
        requests = read_requests(asked or mirror.books.standard_scenarios)
        return mirror.books.stress.scenarios(
            kept.valuation, kept.market, requests, most=most, patience=wait, checks=bool(asked)
        )

    @routes.get("/api/stress", "404", "503")
    def stress(book: Name, scenario: Scenarios = None, wait: Patience = _PATIENCE) -> StressTests:
        """What a book's positions, at the latest prices, would make in each scenario."""
        kept = kept_book(mirror.books, book)
        found, currency = run(kept, scenario, wait, POSITIONS_LISTED), kept.summary.currency
        remarks = list(map(sentence, scenario_remarks(found, currency)))
        return StressTests(book, currency, found, remarks, {it.name: it.title for it in CRISES.values()})

    @routes.get("/api/stress-positions", "404", "503", columns=StressedPosition.__struct_fields__)
    def stress_positions(
        book: Name, scenario: Annotated[str, Query(description=_SCENARIO)], page: given.Paging
    ) -> Page[StressedPosition]:
        """Every position in one scenario, the largest profit or loss first."""
        first, *others = run(kept_book(mirror.books, book), [scenario], _PATIENCE, None)
        if others:
            raise InputError(f"{scenario} is several scenarios: name one, such as {first.name}")
        return Page(len(first.positions), page.start, list(first.positions[page]))

    @routes.get("/api/horizon", "404", "503")
    def horizon(book: Name, horizon: Horizon) -> Book:
        """A book's figures, with its value at risk and expected shortfall over several bars."""
        kept = kept_book(mirror.books, book)
        return msgspec.convert(over_horizon(kept.valuation.summary, kept.valuation, horizon), Book)

    @routes.get("/api/what-if", "404", "503")
    def what_if(
        book: Name,
        trade: Annotated[list[str], Query(description="Such as `AAPL=-500` or `AAPL=-50%`. Repeatable.")],
        scenario: Scenarios = None,
        horizon: Horizon = 1,
        wait: Patience = _PATIENCE,
    ) -> Compared:
        """A book, its limits and its scenarios before and after trades at the latest prices."""
        kept, requests = (
            kept_book(mirror.books, book),
            read_requests(scenario or mirror.books.standard_scenarios),
        )
        found = mirror.books.stress.what_if(
            kept.valuation, kept.market, read_orders(trade), requests, horizon, wait
        )
        return Compared(**msgspec.structs.asdict(found), shown=what_if_section(found))

    @routes.get("/api/book-report", "404", "503")
    def book_report(
        book: Name, scenario: Scenarios = None, horizon: Horizon = 1, wait: Patience = _PATIENCE
    ) -> MorningReport:
        """A book's morning report, as text and tables. The daily message is its headline and each `gist`."""
        kept = kept_book(mirror.books, book)
        fields = kept.valuation.book | {"notes": [*mirror.books.warnings, *kept.summary.notes]}
        figures = msgspec.convert(over_horizon(fields, kept.valuation, horizon), Book)
        return morning_report(figures, run(kept, scenario, wait, POSITIONS_LISTED), performance(mirror, book))
