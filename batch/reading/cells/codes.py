"""Numbers that do not mean what they say: codes for a missing value, filler zeros, and CRSP's minus."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.grid import Column, Grid
from bubblewatch.batch.reading.cells.numbers import Numbers, read_numbers
from bubblewatch.batch.reading.cells.vendors import CRSP_CODES, CRSP_MARKS, CRSP_PRICES, MISSING_CODES
from bubblewatch.batch.reading.names import Role, fold, quote
from bubblewatch.engine.numerics.rows import Floats

Flags = NDArray[np.bool_]
_CODES = (*CRSP_CODES, *MISSING_CODES, *(100 * code for code in CRSP_CODES))
_SHORTEST_FILLER = 3
_FEWEST_RETURNS = 20  # by which a column of any name is known to hold returns


def decoded_numbers(grid: Grid, column: Column) -> Numbers:
    """A column's numbers, less the codes that its name or the whole of it gives away."""
    numbers = read_numbers(grid, column)
    values = numbers.values
    if not np.fmin.reduce(values) <= 0 or column.role is Role.VOLUME:
        return numbers
    if fold(column.title) in CRSP_PRICES and any(fold(c.title) in CRSP_MARKS for c in grid.columns):
        if len(rows := np.flatnonzero(values < 0)):
            grid.note(signs_note(column.name, grid.places.several(rows)))
        return Numbers(np.where(values == 0, np.nan, np.abs(values)), numbers.faulty)
    coded = missing_codes(values)
    if not coded.any():
        return numbers
    rest = values[~coded & ~np.isnan(values)]
    evident = len(rest) >= _FEWEST_RETURNS and _are_decimal_returns(rest)
    if not (column.role is Role.RETURN or evident or np.all(values[coded] % 1)):
        return numbers
    grid.note(codes_note(column.name, values[coded], grid.places.several(np.flatnonzero(coded))))
    return Numbers(np.where(coded, np.nan, values), numbers.faulty)


def codes_note(name: str, codes: NDArray[Any], where: str) -> str:
    return f"took {', '.join(f'{code:g}' for code in np.unique(codes))} in {quote(name)} as missing: {where}"


def signs_note(name: str, where: str) -> str:
    return f"dropped the minus in {quote(name)}, by which CRSP marks the mean of a bid and an ask: {where}"


def _are_decimal_returns(values: Floats) -> bool:
    return bool(values.min() >= -1 and np.median(np.abs(values)) < 0.25 and np.any(values % 1))


def missing_codes(values: NDArray[Any]) -> Flags:
    """Where there is a customary code that lies far below all the real values."""
    coded = values <= max(_CODES)
    if not coded.any():
        return coded
    rounded = np.round(values, 4)  # single precision does not hold -99.99
    coded = np.isin(rounded, _CODES)
    found, rest = np.unique(rounded[coded]), values[~coded & ~np.isnan(values)]
    if not len(found) or not len(rest) or _are_decimal_returns(rest):
        return coded
    # In percent, a loss of 66.0 can happen. Two such round losses, and none near them, cannot.
    several = len(found) > 1 and np.any(rest % 1)
    return np.isin(rounded, [code for code in found if (code <= -99 or several) and rest.min() > 0.9 * code])


def has_marking_signs(prices: Floats) -> bool:
    """Whether the sign flips while the size carries on, far from zero. No real series crosses zero so."""
    flips, sizes = np.diff(prices < 0), np.abs(prices)
    if not flips.any() or len(prices) < 10:
        return False
    steps = np.abs(np.diff(sizes)) / np.maximum(sizes[1:], sizes[:-1]).clip(1e-300)
    return bool(
        0 < np.median(steps) < 0.15 and np.median(steps[flips]) < 0.15 and steps[flips].max() < 0.5
    ) and (sizes.min() > 3 * np.median(np.abs(np.diff(sizes))) or flips.sum() >= 10)


def filler_zeros(values: Floats) -> Flags:
    """Where zeros stand before the start or after the end of a series that is otherwise positive."""
    filler = np.zeros(len(values), bool)
    if len(positive := np.flatnonzero(values)) < 2:
        return filler
    first, last = positive[0], positive[-1]
    steps = np.abs(np.diff(values[first : last + 1]))
    if len(positive) <= last - first or not steps.any():  # zeros in between: this series does reach zero
        return filler
    # A rate can fall to zero step by step. A level that leaps there and stays was not recorded.
    leap = 5 * np.median(steps[steps > 0])
    filler[:first] = first >= _SHORTEST_FILLER and values[first] > leap
    filler[last + 1 :] = len(values) - last > _SHORTEST_FILLER and values[last] > leap
    return filler


def are_returns(values: Floats) -> bool:
    """Often of either sign, and with no memory. A spread also crosses zero, but stays near its last value."""
    if len(values) < 10 or values.min() >= 0 or not 0.1 <= np.mean(values < 0) <= 0.9:
        return False
    centre = np.median(values)
    spread = np.mean(np.abs(values - centre))
    # Steps are 1.41 spreads long without memory, and 0.85 at an autocorrelation of 0.64.
    return bool(np.mean(np.abs(np.diff(values))) > 0.85 * spread and abs(centre) < 3 * spread)
