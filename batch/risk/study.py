"""The risk of a file's series and books as one result."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from typing import Any, TypeAlias, cast

import msgspec
import pandas as pd

from bubblewatch.batch.presentation import Result, Summary
from bubblewatch.batch.reading import FileTicks, ReadOptions, Source
from bubblewatch.batch.reading.options import DEFAULTS
from bubblewatch.batch.replay.frames import as_file
from bubblewatch.batch.replay.running import read_prices
from bubblewatch.batch.risk import report
from bubblewatch.batch.risk.books import TestedBook, measure_books
from bubblewatch.batch.risk.positions import FilePositions, read_positions
from bubblewatch.batch.risk.series import Series, measure_series
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, to_milliseconds
from bubblewatch.engine.risk.books.holdings import check_position
from bubblewatch.engine.risk.books.market import default_bar
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Book, Position
from bubblewatch.schemas.sections.books import BookSettings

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

    `warnings` name the limits in the settings that apply to no book.
    """

    name: str
    failures: dict[str, str]
    notes: list[str]
    _series: dict[str, Series] = field(repr=False)
    _books: dict[str, TestedBook] = field(repr=False)
    warnings: list[str] = field(default_factory=list)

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
            self.name, self._series, self._books, self.failures, self.notes, self.warnings
        )

    def document(self) -> dict[str, Any]:
        """What `bubblewatch risk --json` prints."""
        return {
            "series": [_series_fields(series) for series in self._series.values()],
            "books": [
                msgspec.structs.asdict(it.figures) | {"backtest": it.backtest} for it in self._books.values()
            ],
            "failures": self.failures,
            "file_notes": self.notes,
            "warnings": self.warnings,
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
    positions: Iterable[Position],
    monitor: Settings,
    settings: BookSettings,
    *,
    bar: str | None = None,
    as_of: object = None,
    now: int | None = None,
    notes: Iterable[str] = (),
) -> RiskStudy:
    """Without a `bar`, each row is one. `as_of` leaves out later prices; a plain date includes its whole day.

    `notes` are those on the file of positions.
    """
    end = None if as_of is None else to_milliseconds(as_of)
    series, left_out = measure_series(
        ticks, end if end is None or end % DAY else end + DAY - 1, monitor, bar, now
    )
    if not series:
        raise InputError("; ".join(left_out) or f"{ticks.name} has no prices up to {as_of}")
    books = measure_books(list(positions), series, monitor, settings)
    return RiskStudy(
        ticks.name,
        ticks.failures,
        [*ticks.notes, *notes, *left_out],
        series,
        books,
        settings.unused_limits(books),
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
    return run_study(ticks, held, monitor, books, bar=bar, as_of=as_of, notes=notes)


def _positions(given: Positions | None, books: BookSettings) -> tuple[Iterable[Position], list[str]]:
    if isinstance(given, FilePositions):
        return given.positions, given.notes
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame(list(given.items()), columns=["symbol", "quantity"])
    options = DEFAULTS
    if isinstance(given, pd.DataFrame):
        text = given.to_csv(index=any(given.index.names))
        given, options = io.BytesIO(text.encode()), ReadOptions(decimal=".", separator=",")
    if isinstance(given, _FILES):
        found = read_positions(cast(Source, given), options, symbols=books.symbols, currency=books.currency)
        return found.positions, found.notes
    positions = list(cast(Iterable[Position], given or ()))
    for position in positions:
        if not isinstance(position, Position):
            raise InputError(
                f"positions must be a file, a frame or a mapping of quantities, not {given!r:.60}"
            )
        check_position(position)
    # Numbers taken from pandas are numpy's, which the records do not accept.
    return msgspec.convert(msgspec.to_builtins(positions, enc_hook=float), list[Position]), []
