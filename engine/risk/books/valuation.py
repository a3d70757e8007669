"""All figures of one book. They come as the fields of `schemas.books.Book`, which the engine may not import.

`revalue` follows closed bars and works out the risk. `Valuation.marked` then follows ticks, and is cheap.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, NEVER, to_datetime
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books import breakdown
from bubblewatch.engine.risk.books.closed_figures import ClosedFigures, cautions, closed_figures, total
from bubblewatch.engine.risk.books.columns import Columns
from bubblewatch.engine.risk.books.cross_checks import cross_check
from bubblewatch.engine.risk.books.days import NO_QUOTES, Quotes, day_closes
from bubblewatch.engine.risk.books.holdings import Holding, Position, join
from bubblewatch.engine.risk.books.joint_risk import Monitoring
from bubblewatch.engine.risk.books.limits import Bound, LimitRules, Reading, judge_limits, share_of_nav
from bubblewatch.engine.risk.books.market import Market, bar_width
from bubblewatch.engine.risk.books.marking import Marker, Marks
from bubblewatch.engine.risk.books.splits import after_splits, as_split
from bubblewatch.engine.risk.books.wording import named

STORED_BARS = 256  # of a symbol, unless `risk_window` is longer
SHARES = (
    "day_pnl",
    "pnl",
    "unrealised_pnl",
    "long_exposure",
    "short_exposure",
    "gross_exposure",
    "net_exposure",
    "volatility",
    "drawdown",
    "value_at_risk",
    "expected_shortfall",
    "reversal_loss",
    "runup_reversal_loss",
    "selloff_reversal_loss",
)
_OF_THE_OTHER_READING = ("value", "nav", "pnl", "day_pnl", "drawdown", "value_at_risk", "expected_shortfall")
Held = TypeVar("Held", bound=Position)
Fields = dict[str, Any]


class BookLimits(Protocol):
    """As `schemas.sections.books.BookLimits`."""

    @property
    def desk(self) -> str: ...
    @property
    def by_figure(self) -> Mapping[str, Bound]: ...
    @property
    def cautions(self) -> Sequence[str]: ...


class BookSettings(Protocol):
    """As `schemas.sections.books.BookSettings`."""

    @property
    def rates(self) -> Mapping[str, str]: ...
    @property
    def stale_bars(self) -> int: ...
    @property
    def benchmark(self) -> str | None: ...
    @property
    def by(self) -> Sequence[str]: ...
    def limits_of(self, book: str) -> BookLimits: ...


@dataclass(frozen=True)
class Terms:
    """`breached` names the limits that were breached before. `held_since` is when the quantities were given.

    `traded_pnl` is what the day's trades add to the profit of today's quantities since the last close.
    `open_day` is the day that the book has reached, with the day from whose close that counts.
    """

    monitor: Monitoring
    books: BookSettings
    currency: str
    breached: Collection[str] = ()
    held_since: int | None = None
    traded_pnl: float = 0.0
    open_day: tuple[int, int] | None = None

    def join(self, positions: Sequence[Position], market: Market) -> list[Holding]:
        interest, rates = self.monitor.risk_free_rate, self.books.rates
        return join(positions, market, self.currency, rates, interest=interest, held_since=self.held_since)


@dataclass(frozen=True)
class _Assessed:
    """What stays the same from one tick to the next."""

    name: str
    bar: str
    positions: Sequence[Position]
    held: Columns
    closed: ClosedFigures
    marker: Marker
    symbols: Any  # an array of text
    measured: Flags
    in_episode: Flags
    columns: list[str]
    notes: list[str]


def by_book(positions: Iterable[Held]) -> dict[str, list[Held]]:
    books = defaultdict(list)
    for position in positions:
        books[position.book].append(position)
    return dict(sorted(books.items()))


def as_stored(market: Market, risk_window: int) -> Market:
    """With as much of each symbol as the live service keeps, so that a file gives the same figures."""
    bars, is_narrow = max(STORED_BARS, risk_window), bar_width(market.bar) < DAY
    return replace(
        market,
        histories={name: history.last(bars) for name, history in market.histories.items()},
        day_closes={name: day_closes(it, market.bar) for name, it in market.histories.items() if is_narrow},
    )


def revalue(
    name: str,
    positions: Sequence[Position],
    market: Market,
    terms: Terms,
    *,
    quotes: Quotes = NO_QUOTES,
) -> "Valuation":
    """Value a book, and measure its risk. While a split is suspected, limits go by the worse of its two readings.

    Args:
        name: The book's, by which its limits are found.
        positions: What it holds.
        market: The closed bars.
        terms: The settings, and what is known of the book's past.
        quotes: Ticks since those bars. Without them the book is valued at its last closes.
    """
    in_force = after_splits(positions, market, terms.currency, terms.held_since)
    checked, notes = cross_check(in_force, market, terms.currency, terms.held_since)
    other = as_split(checked, market, terms.currency, terms.held_since)
    assessed = _assess(name, checked, market, terms, quotes)
    notes = [*(other.cautions if other else ()), *notes, *assessed.notes]
    assessed = replace(assessed, positions=in_force, notes=notes)
    return Valuation(
        assessed, other and _assess(name, other.positions, other.market, terms, quotes), terms, quotes
    )


def _assess(
    name: str, positions: Sequence[Position], market: Market, terms: Terms, quotes: Quotes
) -> _Assessed:
    settings = terms.books
    holdings = terms.join(positions, market)
    held = Columns(holdings)
    closed = closed_figures(held, market, terms.monitor, settings.stale_bars, settings.benchmark)
    columns = breakdown.column_names(holdings)
    notes = [*closed.notes, *cautions(held), *settings.limits_of(name).cautions]
    notes += [_no_such_column(it, columns) + "." for it in settings.by if it.lower() not in columns]
    return _Assessed(
        name,
        market.bar,
        positions,
        held,
        closed,
        Marker(held, market, quotes, terms.open_day),
        np.fromiter((holding.symbol for holding in holdings), object, len(holdings)),
        np.array([holding.problem is None for holding in holdings], np.bool_),
        ~np.isnan(closed.columns["reversal_loss"]) & np.isnan(closed.columns["implied_volatility"]),
        columns,
        notes,
    )


def _no_such_column(column: str, columns: Sequence[str]) -> str:
    return f"The positions have no column {column!r}, only {', '.join(columns)}"


class Valuation:
    """A book at one set of prices. Its figures are worked out when they are first asked for.

    Attributes:
        positions: Those given, or a copy if a settled split has changed any.
        holdings: The positions at their last closes, in the order given.
        held: The same, as arrays.
        measured: For each of them, whether the joint figures include it.
        period: The last aligned bar, from which the value at risk looks ahead.
        marks: Each one's price and value, at the latest prices.
        marker: What marks it to market, and knows its days.
    """

    def __init__(self, assessed: _Assessed, other: _Assessed | None, terms: Terms, quotes: Quotes) -> None:
        self.terms, self.holdings, self.measured = terms, assessed.held.holdings, assessed.measured
        self.period, self.marker = assessed.closed.period, assessed.marker
        self.positions, self.held = assessed.positions, assessed.held
        self._assessed, self._as_split, self.quotes = assessed, other, quotes

    def marked(self, quotes: Quotes, *, breached: Collection[str], traded_pnl: float) -> "Valuation":
        """The same book and risk at later prices, which the `marker` fits. The keywords are those of `Terms`."""
        terms = replace(self.terms, breached=breached, traded_pnl=traded_pnl)
        return Valuation(self._assessed, self._as_split, terms, quotes)

    def at_close(self, day: int, since: int | None) -> Fields:
        """The book's own figures at the close of a day, with the profit of its quantities from that of `since`."""
        marks = self.marker.mark_close(self.quotes, day, since)
        return _reading(self._assessed, marks, replace(self.terms, traded_pnl=0.0)).figures

    @cached_property
    def summary(self) -> Fields:
        """All fields, with no `positions` and no `breakdowns`."""
        assessed, terms, reading = self._assessed, self.terms, self._reading
        split = self._as_split
        other = _reading(split, split.marker.mark(self.quotes), terms) if split else None
        limits = terms.books.limits_of(assessed.name)
        rules = LimitRules(limits.by_figure, terms.breached, terms.monitor.limit_hysteresis)
        return reading.figures | {
            "name": assessed.name,
            "bar": assessed.bar,
            "day": _date(self.marker.day),
            "day_pnl_since": _date(self.marker.since),
            "shares": {
                it: share_of_nav(it, reading.figures.get(it), reading.figures["nav"]) for it in SHARES
            },
            "unvalued": len(reading.unvalued),
            "unmeasured": self._rows(np.flatnonzero(~self.measured)),
            "limits": judge_limits(reading, other, rules),
            "other_reading": other and {name: other.figures.get(name) for name in _OF_THE_OTHER_READING},
            "desk": limits.desk,
            "columns": assessed.columns,
            "notes": [*_gaps(reading), *assessed.notes],
            "positions": [],
        }

    @cached_property
    def book(self) -> Fields:
        """All fields. The `breakdowns` are by the columns in the settings, or else by those that make groups."""
        names = self._assessed.columns
        chosen = [name for name in map(str.lower, self.terms.books.by) if name in names] or [
            name for name in names if breakdown.makes_groups(self._labels(name))
        ]
        return self.summary | {
            "positions": self._rows(np.arange(len(self.holdings))),
            "breakdowns": [{"column": name, "groups": self.groups(name)} for name in chosen],
        }

    def groups(self, column: str) -> list[Fields]:
        """Exposure and risk by a column of the positions file, by `currency` or by `kind`."""
        if column.lower() not in self._assessed.columns:
            raise InputError(_no_such_column(column, self._assessed.columns))
        labels, nav = self._labels(column.lower()), self._reading.figures["nav"]
        return breakdown.groups(labels, self._columns, self.marker.is_exposed, nav)

    def _labels(self, column: str) -> list[str]:
        return breakdown.labels(self.holdings, column, self.terms.currency)

    @cached_property
    def marks(self) -> Marks:
        return self.marker.mark(self.quotes)

    @cached_property
    def _reading(self) -> Reading:
        return _reading(self._assessed, self.marks, self.terms)

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        marks, nav = self.marks, self._reading.figures["nav"]
        names = ("price", "exchange_rate", "value", "day_pnl", "unrealised_pnl")
        weights = marks.value / (nav if nav and nav > 0 else np.nan)
        return (
            self._assessed.closed.columns
            | {name: getattr(marks, name) for name in names}
            | {"weight": weights}
        )

    def _rows(self, places: Integers) -> list[Fields]:
        """The fields of each one's `PositionFigures`: the unmeasured first, then by their part of the risk."""
        if not len(places):
            return []
        columns = self._columns
        risks = np.nan_to_num(columns["value_at_risk"][places], nan=np.inf)
        places = places[np.lexsort((-np.abs(np.nan_to_num(columns["value"][places])), -risks))]
        figures = [np.where(np.isnan(it[places]), None, it[places]).tolist() for it in columns.values()]  # type: ignore[call-overload]
        times = self.marks.ts[places].tolist()
        moments = {ts: _moment(ts) for ts in set(times)}
        return [
            _described(self.holdings[place], self.terms.currency, moments[ts])
            | dict(zip(columns, row, strict=True))
            for place, ts, *row in zip(places.tolist(), times, *figures, strict=True)
        ]


def _moment(ts: int) -> datetime | None:
    return None if ts == NEVER else to_datetime(ts)


def _date(day: int | None) -> date | None:
    return None if day is None else to_datetime(day).date()


def _described(holding: Holding, base: str, priced_at: datetime | None) -> Fields:
    position = holding.position
    return {
        "symbol": holding.symbol,
        "kind": holding.kind,
        "quantity": position.quantity,
        "multiplier": position.multiplier,
        "currency": position.currency or base,
        "priced_at": priced_at,
        "episodes": [kind for kind, _ in holding.history.runs]
        if holding.history and holding.kind != "option"
        else [],
        "problem": holding.problem,
        "reason": holding.reason,
    }


def _sides(values: Floats) -> tuple[float, float]:
    return float(values[values > 0].sum()), abs(float(values[values < 0].sum()))


def _reading(assessed: _Assessed, marks: Marks, terms: Terms) -> Reading:
    """The sums over positions."""
    marker, closed, value = assessed.marker, assessed.closed, marks.value
    worth, nav = total(value), total(marks.asset_value)
    long, short = _sides(value[marker.is_exposed])
    sides = {"long": long, "short": short, "gross": long + short, "net": long - short}
    in_episodes = _sides(value[assessed.in_episode])
    # Cash alone must not make a day's profit of nothing, where that of the rest is unknown.
    day_pnl = total(marks.day_pnl[marker.is_exposed]) if marker.is_exposed.any() else 0.0
    beta_exposure = total(closed.columns["beta"] * value)
    figures = closed.book | {
        "currency": terms.currency,
        "as_of": _moment(int(marks.ts.max(initial=NEVER))),
        "value": worth,
        "nav": nav,
        "day_pnl": None if day_pnl is None else day_pnl + terms.traded_pnl,
        "traded_pnl": terms.traded_pnl,
        "unrealised_pnl": total(marks.unrealised_pnl),
        **{f"{side}_exposure": None if worth is None else amount for side, amount in sides.items()},
        "beta_exposure": beta_exposure,
        "beta": share_of_nav("beta", beta_exposure, nav),
        "long_in_episodes": in_episodes[0],
        "short_in_episodes": in_episodes[1],
        "episode_share": None if worth is None else min(sum(in_episodes) / (long + short or 1.0), 1.0),
        "episodes": [
            {"kind": kind, "positions": len(places), "reversal_loss": loss}
            | dict(zip(("long", "short"), _sides(value[places]), strict=True))
            for kind, (places, loss) in closed.episodes.items()
        ],
        "unmeasured_exposure": sum(_sides(value[~assessed.measured])),
    }
    symbols, sizes = assessed.symbols, np.where(marker.is_cash, 0.0, np.abs(np.nan_to_num(value)))
    return Reading(
        figures,
        (symbols[sizes.argmax()], float(sizes.max())) if sizes.any() else None,
        symbols[np.isnan(value)].tolist(),
        symbols[np.isnan(marks.day_pnl)].tolist(),
        symbols[~assessed.measured].tolist(),
        symbols[~assessed.measured & np.isnan(closed.columns["allowance"])].tolist(),
    )


def _gaps(reading: Reading) -> list[str]:
    """What the sums leave out."""
    if reading.figures["value"] is None:
        return ["No position has a value: none has both a price and an exchange rate."] * bool(
            reading.unvalued
        )
    notes = []
    if reading.unvalued:
        notes.append(
            f"Value and exposures leave out what has no price or exchange rate: {named(reading.unvalued)}."
        )
    unvalued = set(reading.unvalued)
    without_day = [symbol for symbol in reading.without_day if symbol not in unvalued]
    if without_day and reading.figures["day_pnl"] is not None:
        notes.append(f"The day's profit leaves out what has no earlier day's close: {named(without_day)}.")
    return notes
