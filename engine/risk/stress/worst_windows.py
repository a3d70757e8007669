"""The windows in the history at hand in which today's positions would have lost most."""

import numpy as np

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.risk.books.valuation import Valuation
from bubblewatch.engine.risk.stress.exposures import Exposures
from bubblewatch.engine.risk.stress.paths import Paths

_CELLS_AT_A_TIME = 1_000_000  # decades of bars for thousands of positions would take gigabytes


def worst_window(
    exposures: Exposures, valuation: Valuation, paths: Paths, length: int
) -> tuple[int, int] | None:
    """Its first and last day, `length` calendar days apart, or as little more as the closes allow.

    Half of the exposure must have a history in it. For the search, the rest moves as that does on average.
    """
    symbols = exposures.symbols
    watched = [it for it in exposures.prices or exposures.rates if it in paths.histories]
    if not watched or length * DAY < paths.width - DAY:
        return None
    days = np.unique(np.concatenate(list({it.tobytes(): it for it in map(paths.days, watched)}.values())))
    starts = days.searchsorted(days - length * DAY, "right") - 1
    sizes = np.bincount(exposures.drivers, np.abs(exposures.values(valuation)), len(symbols) + 1)[:-1]
    sizes = np.where(np.isin(symbols, watched), sizes if exposures.prices else 1.0, 0.0)
    follows = np.isin(symbols, [it for it in exposures.prices if not paths.is_levels(it)])
    profits, step = np.full(len(days), np.inf), max(_CELLS_AT_A_TIME // len(symbols), 100)
    for first in range(int(np.count_nonzero(starts < 0)), len(days), step):
        ends, offset = np.arange(first, min(first + step, len(days))), starts[first]
        table = paths.on_days(symbols, days[offset : ends[-1] + 1])
        changes = table[ends - offset] - table[starts[ends] - offset]
        known = ~np.isnan(changes)
        typical = np.nan_to_num(changes) @ follows / np.maximum((known & follows).sum(axis=1), 1)
        gains = exposures.gains(valuation, np.where(known, changes, np.outer(typical, follows)))
        is_covered = 2 * (known @ sizes) >= sizes.sum()
        profits[ends] = np.where(is_covered, (gains.of_prices + gains.of_rates).sum(axis=1), np.inf)
    end = int(profits.argmin())
    return (int(days[starts[end]]), int(days[end])) if profits[end] < np.inf else None
