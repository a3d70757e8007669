"""Which holdings have prices that are fresh enough, and a history that is long enough, to measure their risk."""

from collections.abc import Sequence

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, NEVER, to_datetime
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.risk.books.columns import Columns
from bubblewatch.engine.risk.books.days import at_weekend, days_of
from bubblewatch.engine.risk.books.holdings import FEWEST_RETURNS, Holding
from bubblewatch.engine.risk.books.market import History, Market, bar_width
from bubblewatch.engine.risk.tail_risk import WINDOW

_LONG_WEEKEND = 4 * DAY
_SHORTEST_NIGHT = DAY // 24


def traded_periods(columns: Columns) -> Integers:
    """The periods in which any position traded. Rates, which trade all night, count only in a book of cash."""
    histories, rows = columns.histories, columns.rows[~np.isnan(columns.values)]
    calendars = histories.calendars[rows[rows >= 0] if (rows >= 0).any() else slice(columns.held, None)]
    periods = [histories.examples[calendar].closed_periods for calendar in np.unique(calendars)]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *periods]))


def _is_shut(history: History, missed: Integers, bar: str, stale_bars: int) -> bool:
    """Whether its own bars show nights, and all but `stale_bars` of the `missed` lie outside its usual hours."""
    periods, width = history.periods, bar_width(bar)
    if width >= DAY or periods[-1] - periods[0] < DAY:
        return False
    if np.diff(periods).max() <= max(stale_bars * width, _SHORTEST_NIGHT):
        return False
    is_usual = np.isin(missed % DAY, periods % DAY)
    if not at_weekend(days_of(periods, bar, history.timezone)).any():
        is_usual &= ~at_weekend(days_of(missed, bar, history.timezone))
    return bool(np.count_nonzero(is_usual) <= stale_bars)


def mark_stale(columns: Columns, traded: Integers, market: Market, stale_bars: int) -> None:
    """Stale: it has missed more than `stale_bars` of the book's bars, or lags far behind the whole market.

    Bars are not missed while its market is shut, as long as the others' bars reach back to enough of its own.
    """
    histories = columns.histories
    oldest_period = traded.item(-stale_bars - 1) if len(traded) > stale_bars else NEVER
    oldest_time = max(market.newest - max(2 * stale_bars * bar_width(market.bar), _LONG_WEEKEND), NEVER)
    behind = [it for it in histories.examples if it.periods[-1] < oldest_period]
    shut = [it for it in behind if _is_shut(it, traded[traded > it.periods[-1]], market.bar, stale_bars)]
    # One that is too new to be measured does not shorten what the rest have in common.
    starts = [it.periods[0] for it in histories.examples if len(it.periods) > WINDOW // 2] if shut else []
    start = max(starts, default=NEVER)
    waited_for = {it.calendar for it in shut if np.count_nonzero(it.periods >= start) > FEWEST_RETURNS}
    missing = {it.calendar for it in behind} - waited_for
    has_missed = np.array([it.calendar in missing for it in histories.examples], np.bool_)
    is_stale = np.append(has_missed[histories.calendars] | (histories.ts < oldest_time), False)
    by_rate = np.array([any(is_stale[row] for row, _ in legs) for legs in columns.legs], np.bool_)
    for i in np.flatnonzero(is_stale[columns.rows] | by_rate[columns.currencies]).tolist():
        holding = columns.holdings[i]
        if holding.problem is None:
            stale = (it for it in holding.sources if it[1].calendar in missing or it[1].ts < oldest_time)
            name, history = next(stale)
            when = f"{to_datetime(history.ts):%Y-%m-%d %H:%M} UTC".removesuffix(" 00:00 UTC")
            holding.problem, holding.reason = "stale", f"{name} is stale: its last close is of {when}"
            if history.ts >= oldest_time and any(it.calendar == history.calendar for it in shut):
                holding.reason = (
                    f"{name} has stood since its market shut at {when}, and the others' {market.bar} bars "
                    "reach back to too few of its own; measure the book on wider bars"
                )


def mark_short(holdings: Sequence[Holding]) -> None:
    """Too short: under half the book's longest history. One new listing must not cut everyone's window."""
    returns = {len(it.periods) - 1 for it in holdings if it.problem is None and it.periods is not None}
    needed = max(FEWEST_RETURNS, min(max(returns, default=0), WINDOW) // 2)
    for holding in holdings if min(returns, default=needed) < needed else ():
        if holding.problem is None and holding.periods is not None and len(holding.periods) - 1 < needed:
            holding.problem = "short_history"
            holding.reason = (
                f"its history is too short: {max(len(holding.periods) - 1, 0)} of the {needed} returns needed"
            )
