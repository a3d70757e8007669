"""The risk of a file's series and books as one result."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, cast

import msgspec
import pandas as pd

from bubblewatch.batch.presentation import Result, Summary
from bubblewatch.batch.reading import FileTicks, ReadOptions, Source
from bubblewatch.batch.reading.options import DEFAULTS
from bubblewatch.batch.replay.frames import as_file
from bubblewatch.batch.replay.running import read_prices
from bubblewatch.batch.risk import report
from bubblewatch.batch.risk.books import Holdings, Questions, TestedBook, measure_books
from bubblewatch.batch.risk.horizon import series_over
from bubblewatch.batch.risk.positions import FilePositions, read_positions
from bubblewatch.batch.risk.series import Series, measure_series
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, to_milliseconds
from bubblewatch.engine.risk.books.holdings import check_position
from bubblewatch.engine.risk.books.market import default_bar
from bubblewatch.engine.risk.stress.horizon import check_horizon
from bubblewatch.engine.risk.stress.requests import read_requests
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Book, Position
from bubblewatch.schemas.sections.books import BookSettings
from bubblewatch.schemas.stress import Scenario, StressedPosition, WhatIf, read_orders

Prices: TypeAlias = "Source | pd.DataFrame | pd.Series[float]"
Positions: TypeAlias = Source | FilePositions | pd.DataFrame | Mapping[str, float] | Iterable[Position]
_FILES = (str, PathLike, io.IOBase)
_NESTED = (
    "episodes",
    "unmeasured",
    "limits",
    "notes",
    "positions",
    "shares",
    "other_reading",
    "columns",
    "breakdowns",
)


@dataclass(frozen=True)
class RiskStudy(Result):
    """`failures` has the reason for each series that could not be read, and `notes` how the files were read.

    `warnings` name the limits in the settings that apply to no book. `horizon` is the bars that risk looks ahead.
    """

    name: str
    failures: dict[str, str]
    notes: list[str]
    _series: dict[str, Series] = field(repr=False)
    _books: dict[str, TestedBook] = field(repr=False)
    warnings: list[str] = field(default_factory=list)
    horizon: int = 1

    @property
    def series(self) -> pd.DataFrame:
        """By symbol: the risk figures at its last bar."""
        rows = [_series_fields(series) for series in self._series.values()]
        return pd.DataFrame(rows).drop(columns=["episodes", "backtest"]).set_index("symbol")

    @property
    def books(self) -> dict[str, Book]:
        """By name: all figures, as the live service gives them."""
        return {name: book.figures for name, book in self._books.items()}

    @property
    def positions(self) -> pd.DataFrame:
        """By book and symbol: each position's value and contributions."""
        rows = [
            {"book": name} | msgspec.structs.asdict(it)
            for name, book in self.books.items()
            for it in book.positions
        ]
        return pd.DataFrame(rows, columns=None if rows else ["book", "symbol"]).set_index(["book", "symbol"])

    @property
    def scenarios(self) -> pd.DataFrame:
        """By book and name: each scenario's profit, and what of it rests on stand-ins."""
        rows = [
            {"book": name} | msgspec.structs.asdict(it)
            for name, book in self._books.items()
            for it in book.scenarios
        ]
        columns = ["book", *(name for name in Scenario.__struct_fields__ if name != "positions")]
        return pd.DataFrame(rows, columns=columns).set_index(["book", "name"])

    @property
    def scenario_positions(self) -> pd.DataFrame:
        """By book, scenario and symbol: each position's profit, and its stand-in if it needed one."""
        rows = [
            (name, scenario.name, *msgspec.structs.astuple(it))
            for name, book in self._books.items()
            for scenario in book.scenarios
            for it in scenario.positions
        ]
        columns = ["book", "scenario", *StressedPosition.__struct_fields__]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:3])

    @property
    def what_if(self) -> dict[str, WhatIf]:
        """By name, of the books that the what-if changes: figures, limits and scenarios before and after."""
        return {name: book.what_if for name, book in self._books.items() if book.what_if}

    def morning_report(self) -> Summary:
        """The books' reports alone. It prints as text, and its `to_html()` is a page that prints on paper."""
        sections = [it for book in self._books.values() for it in report.report_sections(book.report)]
        return Summary(f"Morning report from {self.name}", sections)

    @property
    def backtests(self) -> pd.DataFrame:
        """By `series` or `book`, and name."""
        tested = {("series", name): it.backtest for name, it in self._series.items()}
        tested |= {("book", name): it.backtest for name, it in self._books.items()}
        names = pd.MultiIndex.from_tuples(tested, names=["of", "name"])
        return pd.DataFrame(map(asdict, tested.values()), names)

    def record(self, name: str) -> pd.DataFrame:
        """The loss in each bar of the book, or else series, `name`, beside the figures from one bar earlier."""
        found = self._books.get(name) or self._series.get(name)
        if found is None:
            raise InputError(f"there is no book or series called {name!r}")
        return found.record.to_frame()

    def to_frame(self) -> pd.DataFrame:
        """A row for each book, or without positions for each series."""
        if not self._books:
            return self.series
        return (
            pd.DataFrame(map(msgspec.structs.asdict, self.books.values()))
            .drop(columns=list(_NESTED))
            .set_index("name")
        )

    def summary(self) -> Summary:
        return report.summarise(
            self.name, self._series, self._books, self.failures, self.notes, self.warnings, self.horizon
        )

    def document(self) -> dict[str, Any]:
        """What `bubblewatch risk --json` prints."""
        return {
            "series": [_series_fields(series) for series in self._series.values()],
            "books": [
                msgspec.structs.asdict(it.figures)
                | {"backtest": it.backtest, "scenarios": it.scenarios, "what_if": it.what_if}
                for it in self._books.values()
            ],
            "failures": self.failures,
            "file_notes": self.notes,
            "warnings": self.warnings,
            "horizon": self.horizon,
        }


def _series_fields(series: Series) -> dict[str, Any]:
    status = series.status
    return {
        **{name: getattr(status, name) for name in ("symbol", "bar", "bars", "ts", "last_price")},
        "var_level": series.backtest.level,
        **asdict(status.risk),
        "episodes": [episode.kind for episode in status.episodes],
        "backtest": series.backtest,
    }


def run_study(
    ticks: FileTicks,
    positions: Holdings,
    monitor: Settings,
    settings: BookSettings,
    asked: Questions,
    *,
    bar: str | None = None,
    as_of: object = None,
    now: int | None = None,
    notes: Iterable[str] = (),
) -> RiskStudy:
    """Without a `bar`, each row is one. `as_of` leaves out later prices; a plain date includes its whole day.

    `notes` are those on the file of positions.
    """
    check_horizon(asked.horizon)
    end = None if as_of is None else to_milliseconds(as_of)
    series, left_out = measure_series(
        ticks, end if end is None or end % DAY else end + DAY - 1, monitor, bar, now
    )
    if not series:
        raise InputError("; ".join(left_out) or f"{ticks.name} has no prices up to {as_of}")
    books = measure_books(positions, series, monitor, settings, asked)
    return RiskStudy(
        ticks.name,
        ticks.failures,
        [*ticks.notes, *notes, *left_out],
        {symbol: series_over(it, asked.horizon) for symbol, it in series.items()},
        books,
        settings.unused_limits({position.book for position in positions.positions}),
        asked.horizon,
    )


def assess_risk(
    prices: Prices,
    positions: Positions | None = None,
    *,
    currency: str | None = None,
    rates: Mapping[str, str] | None = None,
    stale_bars: int = 5,
    symbols: Mapping[str, str] | None = None,
    benchmark: str | None = None,
    by: str | Iterable[str] = (),
    limits: Mapping[str, float | str] | None = None,
    scenarios: str | Iterable[str] | None = None,
    horizon: int = 1,
    what_if: Positions | Iterable[str] | None = None,
    nav: float | None = None,
    book: str | None = None,
    as_of: object = None,
    adjusted: bool = False,
    options: ReadOptions = DEFAULTS,
    **settings: Any,
) -> RiskStudy:
    """Volatility, drawdown, value at risk, expected shortfall and the AS index of each series and book.

    Args:
        prices: A file or a pandas object with dates, wide or long.
        positions: A file or frame with `symbol` and `quantity`, a mapping from the one to the other, or what
            `read_positions` gave.
        currency: That of the books' figures; by default the one that all of a book's positions name, else USD.
        rates: For a currency, the symbol that gives its price in the books' currency; `1/` before it inverts.
        stale_bars: A price that has missed more of its book's bars is stale.
        symbols: The symbol in `prices` for a ticker, an ISIN or a name in the file or frame of positions.
        benchmark: The symbol to which each book's and position's `beta` is measured.
        by: Columns of the positions for each book's `breakdowns`; by default those that make groups.
        limits: Those of every book, named as in the settings, such as `{"max_value_at_risk": "2%"}`.
        scenarios: Crises by name, windows such as `2020-02-19..2020-03-23`, and moves such as `SPY=-20%`. By
            default three crises and the book's own worst windows.
        horizon: The bars that value at risk and expected shortfall look ahead. Limits stay on one bar.
        what_if: Trades, as `{"ACME": -500}`, `{"ACME": "-50%"}` or `["ACME=-500"]`; or a file or frame of the
            positions to hold instead.
        nav: The net asset value for positions that give `weight` instead of `quantity`; by default a million.
        book: Only the book of this name.
        as_of: Leave out later prices. A plain date includes its whole day.
        adjusted: The prices are adjusted, so no split is suspected.
        options: How `prices` is read.
        **settings: Fields of `Settings`, such as `var_level`. Each row is a bar unless `bars` is among them.

    >>> import numpy as np, pandas as pd
    >>> from bubblewatch.batch import assess_risk
    >>> days = pd.date_range("2024-01-01", periods=100)
    >>> prices = pd.DataFrame({"ACME": 100.0 + np.arange(100) % 3}, days)
    >>> assess_risk(prices, {"ACME": 10}).books["book"].value
    1000.0
    """
    try:
        given: dict[str, object] = {
            "currency": currency,
            "rates": dict(rates or {}),
            "stale_bars": stale_bars,
        }
        given["limits"] = [dict(limits)] if limits else []
        given["symbols"] = dict(symbols or {})
        given |= {"benchmark": benchmark, "by": [by] if isinstance(by, str) else list(by)}
        books = msgspec.convert(given, BookSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"invalid setting: {str(error).replace('`$.', '`')}") from None
    monitor, options = Settings.from_dict(settings), replace(options, adjusted=adjusted or options.adjusted)
    source = (prices, options) if isinstance(prices, _FILES) else as_file(prices, options)
    ticks = read_prices(cast(Source, source[0]), source[1], monitor)
    held, notes = _positions(positions, books)
    bar = default_bar(monitor.bars) if "bars" in settings else None
    requests = (
        None if scenarios is None else read_requests([scenarios] if isinstance(scenarios, str) else scenarios)
    )
    asked = Questions(requests, horizon, nav=nav, book=book)
    if isinstance(what_if, Mapping | pd.Series):
        what_if = [
            f"{symbol}={it if isinstance(it, str) else format(it, 'f')}" for symbol, it in what_if.items()
        ]
    elif isinstance(what_if, str) and is_trade(what_if):
        what_if = [what_if]
    if isinstance(what_if, list | tuple) and all(isinstance(it, str) for it in what_if):
        asked = replace(asked, orders=read_orders(what_if))
    elif what_if is not None:
        instead, more = _positions(cast(Positions, what_if), books)
        asked, notes = replace(asked, instead=instead), [*notes, *more]
    return run_study(ticks, held, monitor, books, asked, bar=bar, as_of=as_of, notes=notes)


def is_trade(what_if: str) -> bool:
    """Or else it names a file."""
    return "=" in what_if and not Path(what_if[:255]).is_file()


def _positions(given: Positions | None, books: BookSettings) -> tuple[Holdings, list[str]]:
    if isinstance(given, FilePositions):
        return Holdings(given.positions, given.are_weights), given.notes
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame(list(given.items()), columns=["symbol", "quantity"])
    options = DEFAULTS
    if isinstance(given, pd.DataFrame):
        text = given.to_csv(index=any(given.index.names))
        given, options = io.BytesIO(text.encode()), ReadOptions(decimal=".", separator=",")
    if isinstance(given, _FILES):
        found = read_positions(cast(Source, given), options, symbols=books.symbols, currency=books.currency)
        return _positions(found, books)
    positions = list(cast(Iterable[Position], given or ()))
    for position in positions:
        if not isinstance(position, Position):
            raise InputError(
                f"positions must be a file, a frame or a mapping of quantities, not {given!r:.60}"
            )
        check_position(position)
    # Numbers taken from pandas are numpy's, which the records do not accept.
    return Holdings(msgspec.convert(msgspec.to_builtins(positions, enc_hook=float), list[Position])), []
