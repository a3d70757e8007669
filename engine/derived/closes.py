"""A formula's closes from those of its legs: all at once for history, and bar by bar from there.

There is a close for each bar that all the quick legs have. A slow leg, such as a monthly index, stands at the
last value that was known by then.
"""

import functools
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.derived.formulas import Basket, Chain, Formula, Leg, Term
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers

BASKET_START = 100.0
STALE_BARS = 5
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_SLOW_SPACING, _SLOW_MULTIPLE = 5 * DAY, 4
# In a slow leg's own spacings: the month that a value describes and half of the next; and when it is overdue.
_PUBLISHED_AFTER, _OVERDUE_AFTER = 1.5, 2.5
_LONGEST_CLOSURE = 4 * DAY
_ROUNDING = 1e-6  # stored adjustments have single precision


class LegCloses(NamedTuple):
    """Oldest first, one for each period, with splits and dividends taken out: on the basis of the last."""

    periods: Integers
    ts: Integers
    closes: Floats
    has_calendar: bool = False


@dataclass(frozen=True)
class Reached:
    """Where a formula's closes have come to. `times` and `closes` are those of each leg, as they were used."""

    period: int
    ts: int
    times: tuple[int, ...]
    closes: tuple[float, ...]
    baskets: tuple[float, ...]


class Derived(NamedTuple):
    """The close before these, times `adjustment`, is comparable with them. `refused` closes were no price."""

    ts: Integers
    closes: Floats
    mark: Reached | None
    adjustment: float = 1.0
    refused: int = 0


class OutOfReachError(Exception):
    """A leg's closes do not reach back to the mark."""


def derive(
    formula: Formula, legs: Mapping[str, LegCloses], mark: Reached | None = None, *, levels: bool = False
) -> Derived:
    """The closes after the `mark`, or without one all of them. Without `levels`, only those above zero.

    When a leg splits, a ratio moves to the new basis, as the leg does. A sum keeps its quantities instead.
    """
    periods, ts, places = _aligned(formula, legs)
    if mark is not None:
        fresh = (periods > mark.period) & (ts > mark.ts)
        periods, ts, places = periods[fresh], ts[fresh], places[:, fresh]
    if not len(ts):
        return Derived(ts, np.zeros(0), mark)
    own = [legs[leg.symbol] for leg in formula.legs]
    closes = np.array([leg.closes[at] for leg, at in zip(own, places, strict=True)])
    before, starts, adjustment = closes[:, :1], (BASKET_START,) * len(formula.baskets), 1.0
    with np.errstate(all="ignore"):
        if mark is not None:
            used, starts = np.array(mark.closes)[:, None], mark.baskets
            before = np.array([[_close_at(leg, time)] for leg, time in zip(own, mark.times, strict=True)])
            scale = np.where(
                (used * before > 0) & (np.abs(used / before - 1) > _ROUNDING), used / before, 1.0
            )
            if formula.is_sum:
                closes, before = closes * scale, before * scale
            elif (scale != 1).any():
                now, then = (_evaluate(formula, it, it, starts)[0][0] for it in (before, used))
                adjustment = float(now / then)
        values, baskets = _evaluate(formula, closes, before, starts)
    valid = (np.abs(values) <= 1e30) & (levels | (values >= 1e-30))
    reached = Reached(
        int(periods[-1]),
        int(ts[-1]),
        tuple(int(leg.ts[at[-1]]) for leg, at in zip(own, places, strict=True)),
        tuple(closes[:, -1].tolist()),
        tuple(float(it[-1]) for it in baskets),
    )
    is_split = 1e-6 <= adjustment <= 1e6 and abs(adjustment - 1) > _ROUNDING
    return Derived(ts[valid], values[valid], reached, adjustment if is_split else 1.0, int((~valid).sum()))


def _close_at(leg: LegCloses, ts: int) -> float:
    """The mark's time, or the last before it: a leg that was loaded again may have other times."""
    if ts < leg.ts[0]:
        raise OutOfReachError
    return float(leg.closes[leg.ts.searchsorted(ts, "right") - 1])


def _evaluate(
    formula: Formula, closes: Floats, before: Floats, starts: tuple[float, ...]
) -> tuple[Floats, list[Floats]]:
    """`closes` has a row for each leg, and `before` the column at which the baskets stood at their `starts`."""
    rows = {leg: row for row, leg in enumerate(formula.legs)}
    baskets: dict[Basket, Floats] = {}
    for basket, start in zip(formula.baskets, starts, strict=True):
        prices = np.hstack([before, closes])[[rows[leg] for leg in basket.legs]]
        growth = np.where((prices[:, 1:] > 0) & (prices[:, :-1] > 0), prices[:, 1:] / prices[:, :-1], 1.0)
        baskets[basket] = start * np.cumprod(np.array(basket.weights) @ growth)

    def value(term: Term) -> Floats:
        if isinstance(term, Chain):
            total = value(term.terms[0])
            for sign, inner in zip(term.operators[1:], term.terms[1:], strict=True):
                total = _OPERATIONS[sign](total, value(inner))
            return total
        if isinstance(term, Leg):
            return np.asarray(closes[rows[term]])
        return baskets[term] if isinstance(term, Basket) else np.full(closes.shape[1], term)

    return value(formula.term), list(baskets.values())


class _Pace(NamedTuple):
    """A slow leg's usual spacing, and how long after its time a value counts."""

    spacing: float
    lag: int


def _slow_legs(formula: Formula, legs: Mapping[str, LegCloses]) -> dict[Leg, _Pace]:
    spacings = {
        leg: float(np.median(np.diff(ts[-256:]))) if len(ts := legs[leg.symbol].ts) > 1 else np.inf
        for leg in formula.legs
    }
    quickest, slow = min(spacings.values()), {}
    for leg, spacing in spacings.items():
        if leg.lag is not None:
            slow[leg] = _Pace(spacing, leg.lag)
        elif max(_SLOW_SPACING, _SLOW_MULTIPLE * quickest) <= spacing < np.inf:
            days = legs[leg.symbol].periods[-256:].astype("datetime64[ms]").astype("datetime64[D]")
            names_its_month = (days == days.astype("datetime64[M]")).all()
            slow[leg] = _Pace(spacing, int(_PUBLISHED_AFTER * spacing / DAY) * DAY if names_its_month else 0)
    return slow


def _quick_legs(formula: Formula, slow: Mapping[Leg, _Pace]) -> list[Leg]:
    """They set the bars. If every leg is lagged, the quickest does."""
    return [leg for leg in formula.legs if leg not in slow] or [min(slow, key=lambda leg: slow[leg].spacing)]


def _aligned(formula: Formula, legs: Mapping[str, LegCloses]) -> tuple[Integers, Integers, Integers]:
    """Each bar's period and time, and the place of each leg's close for it."""
    slow = _slow_legs(formula, legs)
    quick = [legs[leg.symbol] for leg in _quick_legs(formula, slow)]
    periods = functools.reduce(np.intersect1d, (leg.periods for leg in quick))
    ts = np.max([leg.ts[leg.periods.searchsorted(periods)] for leg in quick], axis=0)
    places, known = [], np.ones(len(ts), np.bool_)
    for leg in formula.legs:
        own = legs[leg.symbol]
        if leg not in slow:
            places.append(own.periods.searchsorted(periods))
        elif len(own.ts):
            places.append((own.ts + slow[leg].lag).searchsorted(ts, "right") - 1)
            known &= (places[-1] >= 0) & ~_is_overdue(ts - own.ts[places[-1]], slow[leg])
        else:
            places.append(np.zeros(len(ts), np.int64))
            known[:] = False
    return periods[known], ts[known], np.array(places)[:, known]


def _is_overdue(ages: Integers, pace: _Pace) -> Flags:
    return ages - pace.lag > max(_OVERDUE_AFTER * pace.spacing, _LONGEST_CLOSURE)


def stale_legs(formula: Formula, legs: Mapping[str, LegCloses]) -> Iterator[tuple[str, int]]:
    """Those that hold the formula up while others go on, each with the time of its last close."""
    slow = _slow_legs(formula, legs)
    leader = max((legs[leg.symbol] for leg in _quick_legs(formula, slow)), key=lambda leg: leg.ts[-1])
    for leg in formula.legs:
        own = legs[leg.symbol]
        behind = leader.ts[-1:] - own.ts[-1]
        if leg in slow:
            is_stale = _is_overdue(behind, slow[leg])[0]
        else:
            is_closed = own.has_calendar and behind[0] <= _LONGEST_CLOSURE
            is_stale = (leader.periods > own.periods[-1]).sum() >= STALE_BARS and not is_closed
        if is_stale:
            yield leg.symbol, int(own.ts[-1])


def stale_words(formula: Formula, leg: str, ts: int) -> str:
    since = f"{to_datetime(ts):%Y-%m-%d %H:%M} UTC".removesuffix(" 00:00 UTC")
    return f"{formula.symbol} stands still: its leg {leg} has had no price since {since}."


def assumed_lags(formula: Formula, legs: Mapping[str, LegCloses]) -> Iterator[str]:
    """In words, for the slow legs whose lag the formula does not give, or gives in minutes for months."""
    for leg, pace in _slow_legs(formula, legs).items():
        if leg.lag and leg.lag < DAY // 24 and _SLOW_SPACING <= pace.spacing < np.inf:
            yield (
                f"In {formula.symbol}, each value of {leg.symbol} counts almost from its date, since m in a lag "
                f"is minutes. For months, write days, as in lag('{leg.symbol}', {leg.lag // 60_000 * 30}d)."
            )
        elif leg.lag is None:
            when = f"{pace.lag // DAY} days after its date" if pace.lag else "its date"
            yield (
                f"In {formula.symbol}, each value of {leg.symbol} counts from {when}. "
                f"If it is published at another time, say so, as in lag('{leg.symbol}', 60d)."
            )
