"""What books are valued against: each symbol's closes by period, and exchange rates made of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from bubblewatch.engine.numerics.compilation import kernel
from bubblewatch.engine.numerics.periods import DAY, midnight_offsets, parse_duration, period_of
from bubblewatch.engine.numerics.rows import Floats, Integers, Rows

DOLLAR = "USD"
# Exchanges that quote in hundredths of a currency.
HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
_PAIR_SPELLINGS = ("{}{}", "{}/{}", "{}-{}", "{}_{}", "{}.{}", "{}{}=X", "C:{}{}", "C:{}-{}")
_MONTHS = {"1mo": 1, "3mo": 3, "1y": 12}  # the bars of files whose rows follow the calendar


# The kind of each open episode, and the price's change since its start: a share, or with levels an amount.
Runs: TypeAlias = tuple[tuple[str, float], ...]
# By local date, as its midnight in UTC: the day's last price, on today's basis.
DayCloses: TypeAlias = Mapping[int, float]


class Split(NamedTuple):
    """`ratio` new shares for one old from `ts` on. It is settled once it has been announced or confirmed."""

    ts: int
    ratio: float
    is_settled: bool


@dataclass(slots=True, eq=False)
class History:
    """At least one close, by ascending period. Histories with the same periods have the same `calendar`.

    The `adjusted` closes are comparable across splits and dividends. Without any, they are `closes` itself.
    The last `unclosed` entries are of bars that are still open. They give a value, but no return.
    Of its `splits`, only the settled ones are taken out of `adjusted`. A book that holds it shows its `cautions`.
    """

    periods: Integers
    calendar: bytes
    closes: Floats
    adjusted: Floats
    ts: int  # of the last close
    levels: bool
    runs: Runs
    timezone: str = "UTC"
    unclosed: int = 0
    splits: tuple[Split, ...] = ()
    cautions: tuple[str, ...] = ()

    @classmethod
    def of_bars(
        cls,
        ts: Integers,
        closes: Floats,
        adjustments: Floats,
        *,
        bar: str,
        timezone: str = "UTC",
        levels: bool = False,
        runs: Runs = (),
    ) -> Self:
        """From the engine's closed bars, oldest first. Of several in one period, the last stands."""
        periods, adjusted = bar_periods(ts, bar, timezone), closes
        if np.count_nonzero(adjustments[1:] != 1):
            # Redis keeps adjustments in single precision, and a file must give the same figures.
            factors = np.cumprod(adjustments[:0:-1].astype(np.float32), dtype=np.float64)[::-1]
            adjusted = closes * np.append(factors, 1.0)
        if np.count_nonzero(repeated := periods[1:] <= periods[:-1]):
            periods, closes, adjusted = (it[np.append(~repeated, True)] for it in (periods, closes, adjusted))
        return cls(periods, periods.tobytes(), closes, adjusted, int(ts[-1]), levels, runs, timezone)

    def last(self, bars: int) -> "History":
        periods, closes, adjusted = self.periods[-bars:], self.closes[-bars:], self.adjusted[-bars:]
        return replace(self, periods=periods, calendar=periods.tobytes(), closes=closes, adjusted=adjusted)

    def extended(self, period: int, ts: int, close: float, runs: Runs, bars: int) -> "History":
        """With one more close, in a later period and on the same basis, and at most `bars` in all."""
        closes = _appended(self.closes, close, bars)
        adjusted = closes if self.adjusted is self.closes else _appended(self.adjusted, close, bars)
        periods, calendar = _later_calendar(self.calendar, period, bars)
        return History(periods, calendar, closes, adjusted, ts, self.levels, runs, self.timezone)

    def with_open_bar(self, period: int, ts: int, close: float, adjustment: float) -> "History":
        """With a later bar that has not closed. Earlier closes times `adjustment` are comparable with its own."""
        periods = np.append(self.periods, period)
        return replace(
            self,
            periods=periods,
            calendar=periods.tobytes(),
            closes=np.append(self.closes, close),
            adjusted=np.append(self.adjusted * adjustment, close),
            ts=ts,
            unclosed=self.unclosed + 1,
        )

    @property
    def closed_periods(self) -> Integers:
        return self.periods[: len(self.periods) - self.unclosed]

    def places(self, periods: Integers) -> Integers:
        """Of the last close in or before each period. None of them may come before the first close."""
        return self.periods.searchsorted(periods, "right") - 1

    def place_of(self, ts: int, bar: str) -> int:
        """Of the first close in or after the bar of this time."""
        return int(self.periods.searchsorted(bar_periods(np.array([ts]), bar, self.timezone)[0]))

    def factor_since(self, period: int) -> float:
        """The product of the adjustments after this period."""
        if self.adjusted is self.closes:
            return 1.0
        place = max(int(self.periods.searchsorted(period, "right")) - 1, 0)
        return float(self.adjusted[place] / self.closes[place]) if self.closes[place] else 1.0


def _appended(column: Rows, value: float, most: int) -> Rows:
    kept = column[1 - most :]
    longer = np.empty(len(kept) + 1, column.dtype)
    longer[:-1], longer[-1] = kept, value
    return longer


@lru_cache(maxsize=256)
def _later_calendar(calendar: bytes, period: int, bars: int) -> tuple[Integers, bytes]:
    """The symbols of one market get one copy."""
    periods = _appended(np.frombuffer(calendar, np.int64), period, bars)
    return periods, periods.tobytes()


@dataclass(frozen=True)
class Market:
    """`newest` is the time of the latest close of any symbol, held or not.

    `day_closes` has those that a symbol's history may not reach, as with bars of a minute.
    """

    bar: str
    histories: Mapping[str, History]
    newest: int
    day_closes: Mapping[str, DayCloses] = field(default_factory=dict)
    watched: Callable[[], frozenset[str]] | None = (
        None  # every symbol with prices, if `histories` has only some
    )


@cache
def bar_width(bar: str) -> int:
    return _MONTHS[bar] * 31 * DAY if bar in _MONTHS else parse_duration(bar, "bar")


def default_bar(watched: tuple[str, ...]) -> str:
    return "1d" if "1d" in watched else watched[0]


@kernel
def _periods(ts: Integers, width: int, offsets: Integers, utc: Integers) -> Integers:
    periods = np.empty(ts.size, np.int64)
    for i in range(ts.size):
        # A time of exactly midnight UTC is a plain date, which is the same in every zone.
        if width % DAY != 0 or ts[i] % DAY == 0:
            periods[i] = period_of(ts[i], width, utc)[0]
        else:
            periods[i] = (period_of(ts[i], width, offsets)[0] - offsets[-1] + DAY // 2) // DAY * DAY
    return periods


def bar_periods(ts: Integers, bar: str, timezone: str) -> Integers:
    """The start of each time's bar. Days go by their local date, so Tokyo's Monday is New York's too."""
    width = DAY if bar in _MONTHS else bar_width(bar)
    periods = _periods(np.array(ts, np.int64), width, midnight_offsets(timezone), midnight_offsets("UTC"))
    if bar not in _MONTHS:
        return periods
    months = periods.astype("datetime64[ms]").astype(f"datetime64[{_MONTHS[bar]}M]")
    return months.astype("datetime64[ms]").astype(np.int64)


class Leg(NamedTuple):
    symbol: str
    power: int  # −1 where the symbol is quoted the other way round


@dataclass(frozen=True)
class Rate:
    """What one unit of a currency is worth in another: `scale` times each leg's price to its power."""

    scale: float
    legs: tuple[tuple[Leg, History], ...]

    @cached_property
    def now(self) -> float:
        return self.scale * math.prod(float(history.closes[-1]) ** leg.power for leg, history in self.legs)

    @cached_property
    def sources(self) -> tuple[tuple[str, History], ...]:
        return tuple((f"the rate {leg.symbol}", history) for leg, history in self.legs)

    def at(self, periods: Integers) -> Floats:
        rates = np.full(len(periods), self.scale)
        for leg, history in self.legs:  # closes as quoted: a devaluation is no split
            rates *= history.closes[history.places(periods)] ** leg.power
        return rates


def _spellings(currency: str, base: str) -> list[Leg]:
    pairs = ((currency, base, 1), (base, currency, -1))
    legs = [Leg(spelling.format(a, b), power) for a, b, power in pairs for spelling in _PAIR_SPELLINGS]
    return legs + [Leg(f"{b}=X", power) for a, b, power in pairs if a == DOLLAR]


def _routes(currency: str, base: str, named: Mapping[str, str]) -> list[list[list[Leg]]]:
    """The ways to convert, best first. A way is a list of steps, and a step the symbols that would do."""
    if currency == base:
        return [[]]
    if (symbol := named.get(currency)) is not None:
        return [[[Leg(symbol[2:], -1) if symbol.startswith("1/") else Leg(symbol, 1)]]]
    by_dollar = (
        [] if DOLLAR in (currency, base) else [[_spellings(currency, DOLLAR), _spellings(DOLLAR, base)]]
    )
    return [[_spellings(currency, base)], *by_dollar]


def rate_symbols(currency: str, base: str, named: Mapping[str, str]) -> set[str]:
    """Every symbol that `find_rate` may look for."""
    routes = _routes(HUNDREDTHS.get(currency, currency), HUNDREDTHS.get(base, base), named)
    return {leg.symbol for route in routes for step in route for leg in step}


def find_rate(
    currency: str, base: str, named: Mapping[str, str], histories: Mapping[str, History]
) -> Rate | None:
    """By the symbol `named` for the currency, or else a pair in a usual spelling, or two through the dollar."""
    scale = 0.01 ** ((currency in HUNDREDTHS) - (base in HUNDREDTHS))
    for route in _routes(HUNDREDTHS.get(currency, currency), HUNDREDTHS.get(base, base), named):
        steps = [
            [leg for leg in step if leg.symbol in histories and histories[leg.symbol].closes.min() > 0]
            for step in route
        ]
        if all(steps):
            freshest = [max(step, key=lambda leg: histories[leg.symbol].periods[-1]) for step in steps]
            return Rate(scale, tuple((leg, histories[leg.symbol]) for leg in freshest))
    return None
