"""Which holdings have prices that are fresh enough, and a history that is long enough, to measure their risk."""

from collections.abc import Sequence

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, NEVER, to_datetime
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.risk.books.columns import Columns
from bubblewatch.engine.risk.books.holdings import FEWEST_RETURNS, Holding
from bubblewatch.engine.risk.books.market import Market, bar_width
from bubblewatch.engine.risk.tail_risk import WINDOW

_LONG_WEEKEND = 4 * DAY


def traded_periods(columns: Columns) -> Integers:
    """The periods in which any position traded. Rates, which trade all night, count only in a book of cash."""
    histories, rows = columns.histories, columns.rows[~np.isnan(columns.values)]
    calendars = histories.calendars[rows[rows >= 0] if (rows >= 0).any() else slice(columns.held, None)]
    periods = [histories.examples[calendar].closed_periods for calendar in np.unique(calendars)]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *periods]))


def mark_stale(columns: Columns, traded: Integers, market: Market, stale_bars: int) -> None:
    """Stale: it has missed more than `stale_bars` of the book's bars, or lags far behind the whole market."""
    oldest_period = traded.item(-stale_bars - 1) if len(traded) > stale_bars else NEVER
    oldest_time = max(market.newest - max(2 * stale_bars * bar_width(market.bar), _LONG_WEEKEND), NEVER)
    histories = columns.histories
    latest = histories.by_calendar([it.periods[-1] for it in histories.examples])
    is_stale = np.append((latest < oldest_period) | (histories.ts < oldest_time), False)
    by_rate = np.array([any(is_stale[row] for row, _ in legs) for legs in columns.legs], np.bool_)
    for i in np.flatnonzero(is_stale[columns.rows] | by_rate[columns.currencies]).tolist():
        holding = columns.holdings[i]
        if holding.problem is None:
            sources = holding.sources
            stale = (it for it in sources if it[1].periods[-1] < oldest_period or it[1].ts < oldest_time)
            name, history = next(stale)
            when = f"{to_datetime(history.ts):%Y-%m-%d %H:%M} UTC".removesuffix(" 00:00 UTC")
            holding.problem, holding.reason = "stale", f"{name} is stale: its last close is of {when}"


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
