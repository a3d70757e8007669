"""Positions, the figures of a book, and what Redis keeps of them. docs/books.md explains each field."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from msgspec import Struct, field

VERSION = 1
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


class StoredPositions(Struct, frozen=True):
    """One book. `set_at` is in epoch milliseconds."""

    positions: tuple[Position, ...]
    set_at: int
    version: int = VERSION


class PositionFigures(Struct, frozen=True, gc=False):
    """`price` is in the position's currency, and all money in the book's.

    `value_at_risk`, `expected_shortfall` and `as_index` are contributions, which sum to the book's. A position
    with a `problem` has none. It has an `allowance` instead, where its value is known.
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
    problem: Literal["no_price", "no_rate", "stale", "short_history"] | None = None
    reason: str | None = None
    allowance: float | None = None
    kind: PositionKind = "security"


class EpisodeExposure(Struct, frozen=True):
    """What a book holds of the symbols that are in one kind of episode. `short` is positive."""

    kind: str
    positions: int
    long: float
    short: float
    reversal_loss: float


class Limit(Struct, frozen=True):
    name: str
    limit: float
    figure: float | None
    breached: bool


class Book(Struct, frozen=True, kw_only=True):
    """Money is in `currency`, and a loss is positive. A figure that does not exist is null.

    The joint figures leave out the positions in `unmeasured`. `reason` says why there is no AS index.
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


class BookAlert(Struct, frozen=True):
    """A book's limit was breached or has cleared. `ts` is the time of the book's newest price."""

    id: str
    book: str
    kind: Literal["book_limit", "book_limit_cleared"]
    ts: datetime
    severity: Literal["info", "warning", "critical"]
    name: str  # of the limit
    figure: float | None
    limit: float | None
    currency: str
    desk: str
    message: str
    version: int = VERSION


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
    version: int = VERSION


class OpenForecast(Struct, frozen=True):
    """One that awaits its outcome, with the positions that it measured."""

    forecast: Forecast
    positions: tuple[Position, ...]


class Ledger(Struct, frozen=True):
    """What must outlive a restart, by book. `breaches` holds the alert that announced each open breach."""

    breaches: dict[str, dict[str, BookAlert]] = field(default_factory=dict)
    forecasts: dict[str, tuple[OpenForecast, ...]] = field(default_factory=dict)
    version: int = VERSION
