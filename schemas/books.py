"""Positions, the figures of a book, and what Redis keeps of them. docs/books.md explains each field."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal, Self

from msgspec import Struct, field
from msgspec.structs import replace

VERSION = 2  # of positions and the ledger. Version 1 lacks fields that have defaults, and so reads as it is
RECORD_VERSION = 1  # of alerts, forecasts and closing figures, which are only ever added to
DEFAULT_BOOK = "book"


@dataclass(frozen=True)
class BookKeys:
    """They share a hash tag, so one script can write them all on Redis Cluster."""

    prefix: str

    @property
    def positions(self) -> str:
        """Hash: `revision` changes with every write, and `book:NAME` holds a `StoredPositions`."""
        return f"{self.prefix}:{{books}}:positions"

    @property
    def ledger(self) -> str:
        """Hash: `sequence` counts the writes, and `ledger` holds the `Ledger`."""
        return f"{self.prefix}:{{books}}:ledger"

    @property
    def alerts(self) -> str:
        """Stream: the latest `BookAlert`s, each once, as JSON in the field `alert`."""
        return f"{self.prefix}:{{books}}:alerts"

    @property
    def keepers(self) -> str:
        """Hash: each running keeper to its `[books]` settings."""
        return f"{self.prefix}:{{books}}:keepers"

    @property
    def closes(self) -> str:
        """Hash: a held symbol to its `RememberedCloses`, where books are not valued on daily bars."""
        return f"{self.prefix}:{{books}}:closes"

    @property
    def forwarded(self) -> str:
        """String: the id of the last entry of `alerts` that Kafka has acknowledged."""
        return f"{self.prefix}:{{books}}:forwarded"

    def days(self, book: str) -> str:
        """List: the book's `ClosingFigures`, oldest first."""
        return f"{self.prefix}:{{books}}:days:{book}"

    def forecasts(self, book: str) -> str:
        """List: the book's latest `Forecast`s whose outcome is known, oldest first."""
        return f"{self.prefix}:{{books}}:forecasts:{book}"


PositionKind = Literal["security", "cash", "bond", "future", "option"]


class Option(Struct, frozen=True, gc=False):
    """The terms of a listed option. `strike` is for one unit of the `underlying` symbol."""

    underlying: str
    right: Literal["call", "put"]
    strike: float
    expiry: date

    def amended(self, **fields: object) -> Self:
        """A copy with other `fields`, for the engine, which may not import msgspec."""
        return replace(self, **fields)


class Position(Struct, frozen=True, gc=False, omit_defaults=True):
    """A short has a negative quantity. `cost` is the price paid for one unit, in the position's currency.

    Without a `kind`, it is cash if its symbol is its currency, and otherwise a security. Cash is a quantity of
    its currency, whatever its symbol. An `option` whose terms could not be read has the kind alone.

    The rest is what its file said: the price of one unit, the other `columns` as pairs of name and text, the
    epoch milliseconds at which the quantity was held, and the `cautions` that its book is to show.
    """

    symbol: str
    quantity: float
    book: str = DEFAULT_BOOK
    multiplier: float = 1.0
    currency: str | None = None  # None: the book's
    cost: float | None = None
    kind: PositionKind | None = None
    option: Option | None = None
    file_price: float | None = None
    columns: tuple[tuple[str, str], ...] = ()
    held_at: int | None = None  # None: when it was loaded
    cautions: tuple[str, ...] = ()

    def amended(self, **fields: object) -> Self:
        """A copy with other `fields`."""
        return replace(self, **fields)


class StoredPositions(Struct, frozen=True):
    """One book. `set_at` is in epoch milliseconds. With `is_correction`, its changes were no trades.

    `replayed_at` is the market's own time then, if its prices were those of an earlier year.
    """

    positions: tuple[Position, ...]
    set_at: int
    version: int = VERSION
    is_correction: bool = False
    replayed_at: int | None = None


class PositionFigures(Struct, frozen=True, gc=False):
    """`price` is in the position's currency, and all money in the book's.

    `value_at_risk`, `expected_shortfall` and `as_index` are contributions, which sum to the book's. A position
    with a `problem` has none. It has an `allowance` instead, where its value is known. `weight` is its value
    over the book's net asset value, and `beta` its own to the book's benchmark.
    """

    symbol: str
    quantity: float
    multiplier: float
    currency: str
    price: float | None = None
    priced_at: datetime | None = None
    exchange_rate: float | None = None
    value: float | None = None
    pnl: float | None = None
    unrealised_pnl: float | None = None
    value_at_risk: float | None = None
    expected_shortfall: float | None = None
    as_index: float | None = None
    episodes: tuple[str, ...] = ()
    reversal_loss: float | None = None
    problem: Literal["no_price", "no_rate", "stale", "short_history", "not_repriced"] | None = None
    reason: str | None = None
    allowance: float | None = None
    kind: PositionKind = "security"
    day_pnl: float | None = None
    weight: float | None = None
    beta: float | None = None
    implied_volatility: float | None = None  # of an option, yearly
    delta_exposure: float | None = None  # the amount of its underlying that would move as an option does


class EpisodeExposure(Struct, frozen=True):
    """What a book holds of the symbols that are in one kind of episode. `short` is positive."""

    kind: str
    positions: int
    long: float
    short: float
    reversal_loss: float


class Limit(Struct, frozen=True):
    """`limit`, `figure` and `clears_at` are money, or with `is_share` shares. `text` says all of it in words.

    A breach is `held_open` once the figure is back within the limit, until it is down to `clears_at` and leaves
    out no position. One that is `unknown` has no figure, and stays as it was.
    """

    name: str
    limit: float
    figure: float | None
    breached: bool
    is_share: bool = False
    state: Literal["within", "over", "held_open", "unknown"] = "within"
    clears_at: float | None = None
    left_out: int = 0  # positions
    symbol: str | None = None  # of the largest position, for a limit on that
    text: str = ""


class Group(Struct, frozen=True):
    """The positions with one text in a column. Its risk is their contributions, without the `unmeasured`."""

    name: str
    positions: int
    unmeasured: int
    value: float | None
    weight: float | None
    gross_exposure: float | None
    net_exposure: float | None
    day_pnl: float | None
    value_at_risk: float | None
    expected_shortfall: float | None


class Breakdown(Struct, frozen=True):
    column: str
    groups: tuple[Group, ...]


class OtherReading(Struct, frozen=True):
    """A book's figures if each suspected split is one. Its own take the prices as they were quoted."""

    value: float | None
    nav: float | None
    pnl: float | None
    day_pnl: float | None
    drawdown: float | None
    value_at_risk: float | None
    expected_shortfall: float | None


class Book(Struct, frozen=True, kw_only=True):
    """Money is in `currency`, and a loss is positive. A figure that does not exist is null.

    The joint figures leave out the positions in `unmeasured`. `reason` says why there is no AS index.
    Value, `nav`, `day_pnl` and exposures are at the latest accepted prices, and the rest at the last closes.
    """

    name: str
    currency: str
    bar: str
    as_of: datetime | None  # the newest price
    value: float | None
    pnl: float | None
    unrealised_pnl: float | None
    long_exposure: float | None
    short_exposure: float | None
    gross_exposure: float | None
    net_exposure: float | None
    var_level: float
    observations: int
    risk_as_of: datetime | None = None  # the last aligned bar
    volatility: float | None = None
    drawdown: float | None = None
    value_at_risk: float | None = None
    expected_shortfall: float | None = None
    as_index: float | None = None
    epm: float | None = None
    required_capital: float | None = None
    reason: str | None = None
    long_in_episodes: float
    short_in_episodes: float
    episode_share: float | None
    reversal_loss: float
    episodes: tuple[EpisodeExposure, ...]
    unmeasured_exposure: float
    allowance: float | None
    unmeasured: tuple[PositionFigures, ...]
    limits: tuple[Limit, ...]
    desk: str
    notes: tuple[str, ...]
    positions: tuple[PositionFigures, ...]
    nav: float | None = None
    day: date | None = None  # of the newest price
    day_pnl: float | None = None
    day_pnl_since: date | None = None  # the day from whose close it counts
    traded_pnl: float = 0.0  # the part of `day_pnl` that is due to the day's trades, and is in no position's
    shares: dict[str, float | None] = field(default_factory=dict)  # of `nav`, by figure
    unvalued: int = 0  # positions with no price or no rate, which value and exposures leave out
    benchmark: str | None = None
    beta: float | None = None
    beta_exposure: float | None = None  # the amount of the benchmark that would move as the book does
    columns: tuple[str, ...] = ()  # by which it can be broken down
    breakdowns: tuple[Breakdown, ...] = ()
    other_reading: OtherReading | None = None
    runup_reversal_loss: float = 0.0  # if the run-ups and bubbles alone reversed
    selloff_reversal_loss: float = 0.0  # if the sell-offs and crashes alone did
    horizon: int = 1  # the bars that volatility, value at risk and expected shortfall look ahead


class BookAlert(Struct, frozen=True):
    """A `book_limit`, a `book_limit_cleared`, or the daily `book_summary`. Later releases may add kinds.

    `ts` is the time of the book's newest price. `still_breached` names its other limits that are in breach, and
    `notes` has its cautions.
    """

    id: str
    book: str
    kind: str
    ts: datetime
    severity: str
    name: str  # of the limit
    figure: float | None
    limit: float | None
    currency: str
    desk: str
    message: str
    version: int = RECORD_VERSION
    is_share: bool = False  # of `figure` and `limit`
    day_pnl_since: date | None = None
    still_breached: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class Forecast(Struct, frozen=True):
    """A book's figures as first published for a bar, and what those positions made in the next bar.

    `period` names the bar and `published_at` is the clock's time, both in epoch milliseconds.
    """

    bar: str
    period: int
    published_at: int
    currency: str
    var_level: float
    value_at_risk: float
    expected_shortfall: float
    pnl: float | None = None
    version: int = RECORD_VERSION


class OpenForecast(Struct, frozen=True):
    """One that awaits its outcome, with the positions that it measured."""

    forecast: Forecast
    positions: tuple[Position, ...]


class ClosingFigures(Struct, frozen=True):
    """A book at a day's close, with the positions that it then held. `pnl` is since the close before."""

    day: date
    currency: str
    nav: float | None
    value: float | None
    pnl: float | None
    gross_exposure: float | None
    net_exposure: float | None
    value_at_risk: float | None
    expected_shortfall: float | None
    version: int = RECORD_VERSION


class CurvePoint(Struct, frozen=True):
    """`growth` is what the profits have made of 1 since the first day. Money paid in or out does not move it."""

    day: date
    nav: float | None
    pnl: float | None
    growth: float


class PeriodProfit(Struct, frozen=True):
    """From `first_day`, which is later than the period's start where the record is. `share` compounds the days."""

    first_day: date
    pnl: float
    share: float | None


class Trade(Struct, frozen=True):
    """A change of quantity since the last close."""

    symbol: str
    before: float
    after: float


class Performance(Struct, frozen=True):
    """A book's past. The `curve` ends with the day that is still open, and `changes` are since `last_close`."""

    book: str
    currency: str
    curve: tuple[CurvePoint, ...]
    month: PeriodProfit | None
    year: PeriodProfit | None
    last_close: ClosingFigures | None
    changes: dict[str, float]
    trades: tuple[Trade, ...]


class OpenDay(Struct, frozen=True):
    """A book since the close of the day `since`: the `opening` quantities, and the positions as last seen."""

    since: int | None
    currency: str
    opening: dict[str, float]
    held: StoredPositions
    traded_pnl: float = 0.0
    day: int | None = None  # the latest on which it has had a price

    @property
    def span(self) -> tuple[int, int] | None:
        return None if self.day is None or self.since is None else (self.day, self.since)


class RememberedCloses(Struct, frozen=True):
    """A symbol's latest days' closes, on the price `basis` that its track of this `lineage` then had."""

    lineage: int
    basis: float
    closes: dict[int, float]
    version: int = RECORD_VERSION


class Ledger(Struct, frozen=True):
    """What must outlive a restart, by book. `breaches` holds the alert that announced each open breach."""

    breaches: dict[str, dict[str, BookAlert]] = field(default_factory=dict)
    forecasts: dict[str, tuple[OpenForecast, ...]] = field(default_factory=dict)
    version: int = VERSION
    days: dict[str, OpenDay] = field(default_factory=dict)
    limits: dict[str, dict[str, str]] = field(default_factory=dict)  # in words, for the audit trail
    summarised: date | None = None  # the last day whose summaries were sent
