"""Unadjusted stock splits, found from the holdings alone.

Funds all buying is the very thing being measured, so it must not be enough for a split. Each usual ratio,
and no split, is scored by its log prior and three kinds of evidence from the funds that hold the stock at
both ends of the period:

1. Funds that did not trade now hold exactly the ratio times their shares.
2. The median fund's shares grew by about the ratio. This is one observation, since herds move together.
3. The price that the reported values imply fell by about the ratio.

The scores are rough likelihoods: good for telling clear cases from unclear ones, not calibrated odds.
"""

import numpy as np
import pandas as pd
from scipy.special import softmax

from bubblewatch.batch.herding.holdings import Codes
from bubblewatch.batch.herding.positions import Positions, untraded
from bubblewatch.engine.numerics.rows import Floats

# Relative frequencies of split ratios, as new shares for each old one.
_FORWARD: dict[float, float] = {2: 40, 3: 12, 1.5: 10, 4: 10, 5: 8, 10: 8, 20: 2, 15: 1}
_FORWARD |= dict.fromkeys([2.5, 6, 7, 8, 25, 30, 40, 50, 100], 0.3)
_STOCK_DIVIDENDS = dict.fromkeys([1.02, 1.03, 1.04, 1.05, 1.1, 1.2, 1.25, 4 / 3], 0.5)
_REVERSE: dict[float, float] = {10: 12, 5: 6, 20: 6, 15: 4, 4: 4, 2: 3, 3: 3}
_REVERSE |= dict.fromkeys([6, 8, 25, 30, 50], 2) | dict.fromkeys([2.5, 7, 12, 35, 40, 100], 1)
_WEIGHTS = dict(
    sorted(({1: 0} | _FORWARD | _STOCK_DIVIDENDS | {1 / n: w for n, w in _REVERSE.items()}).items())
)
RATIOS = np.array(list(_WEIGHTS), dtype=float)
LOG_RATIOS = np.log(RATIOS)
NO_SPLIT = int(np.searchsorted(RATIOS, 1))

SPLIT_RATE = 0.005  # of stock-periods
CONFIDENCE = 0.9
MIN_HOLDERS = 2
# How often a trade multiplies a position exactly, and a filer repeats its figure from before a split.
ROUND_LOT_COINCIDENCE, ODD_LOT_COINCIDENCE, STALE_FILING = 0.02, 0.001, 0.005
# Scales in logs: a period's return, the herd's common move, and one fund's own.
RETURN_SCALE, HERD_SCALE, FUND_SCALE = 0.15, 0.05, 0.4
# Funds that hold a position's value steady buy what falls, which mimics a split.
REBALANCING = 0.4
TAIL = 4  # degrees of freedom


def find_splits(positions: Positions, renamed: Codes) -> pd.DataFrame:
    """By stock code: `ratio` (NaN if unclear), `holders`, `exact_holders`, `share_ratio`, `price_ratio`.

    Listed are the stocks that split, and all of `renamed`, for which a ratio of 1 must be shown too.
    """
    held = np.flatnonzero((positions.before > 0) & (positions.after > 0))
    member, stocks = pd.factorize(positions.stock[held])
    before, after = positions.before[held], positions.after[held]
    growth = np.log(after / before)
    holders = np.bincount(member)
    median_growth = _medians(growth, member)
    price_fall = _medians(_price_falls(positions, held) + growth, member)
    new_identifier = np.isin(stocks, renamed)

    exact, scores = _exact_multiples(before, after, growth, member, holders)
    scores += _log_prior(new_identifier)
    spread = 1.48 * _medians(np.abs(growth - median_growth[member]), member)
    scores += _herd_evidence(median_growth, spread, holders, price_fall)
    scores += _price_evidence(price_fall)
    belief = softmax(scores, axis=1) if len(stocks) else scores

    best, each = belief.argmax(axis=1), np.arange(len(stocks))
    # A merger exchanges shares at any ratio, so one near 1 is not enough to say that nothing changed.
    odd_exchange = (best == NO_SPLIT) & (exact[:, NO_SPLIT] == 0) & (np.abs(median_growth) > HERD_SCALE)
    settled = (belief[each, best] >= CONFIDENCE) & ~odd_exchange
    found = pd.DataFrame(
        {
            "ratio": np.where(settled, RATIOS[best], np.nan),
            "holders": holders,
            "exact_holders": exact[each, best],
            "share_ratio": np.exp(median_growth),
            "price_ratio": np.exp(price_fall),
        },
        index=stocks,
    )
    split = (belief[:, NO_SPLIT] <= 1 - CONFIDENCE) & (holders >= MIN_HOLDERS)
    return found[split | new_identifier]


def _medians(values: Floats, group: Codes) -> Floats:
    return np.asarray(pd.Series(values).groupby(group).median(), dtype=float)


def _price_falls(positions: Positions, held: Codes) -> Floats:
    """The log of each position's value before over its value after; NaN without both."""
    before, after = positions.value_before[held], positions.value_after[held]
    known = (before > 0) & (after > 0) & np.isfinite(before + after)
    falls = np.log(np.divide(before, after, out=np.full(len(held), np.nan), where=known))
    # Form 13F went from thousands of dollars to dollars in 2023, and filers still mix the two.
    fund = pd.factorize(positions.fund[held])[0]
    thousand = np.log(1000)
    typical = _medians(falls + np.log(positions.after[held] / positions.before[held]), fund) / thousand
    return np.asarray(falls - thousand * np.where(np.abs(typical) > 0.8, np.round(typical), 0)[fund])


def _log_prior(new_identifier: np.ndarray) -> Floats:
    weights = np.array(list(_WEIGHTS.values()), dtype=float)
    ordinary = SPLIT_RATE * weights / weights.sum()
    ordinary[NO_SPLIT] = 1
    # A new identifier comes with a reverse split about as often as not.
    renamed = np.where(RATIOS < 1, ordinary / ordinary[:NO_SPLIT].sum(), ordinary)
    return np.asarray(np.log(np.where(new_identifier[:, None], renamed, ordinary)))


def _exact_multiples(
    before: Floats, after: Floats, growth: Floats, member: Codes, holders: Codes
) -> tuple[Codes, Floats]:
    """By stock and ratio: the number of exact multiples, and the log odds that they add."""
    nearest = np.searchsorted((LOG_RATIOS[1:] + LOG_RATIOS[:-1]) / 2, growth)
    exact = untraded(before, after, RATIOS[nearest])
    # With few shares, or a change of only a few, being within one share of a multiple shows little.
    coarse = (before % 50 == 0) | (np.minimum(after, np.abs(after - before)) < 100)
    cell, shape = member * len(RATIOS) + nearest, (len(holders), len(RATIOS))
    round_lots, odd_lots = (
        np.bincount(cell[exact & kind], minlength=shape[0] * shape[1]).reshape(shape)
        for kind in (coarse, ~coarse)
    )
    count = round_lots + odd_lots
    idle = max(count[:, NO_SPLIT].sum() / max(len(member), 1), 0.1)
    # Where funds often double a position in other stocks, doubling this one is no sign of a split.
    elsewhere = (round_lots.sum(axis=0) - round_lots) / np.maximum(len(member) - holders, 1)[:, None]
    odds = round_lots * np.log(np.maximum(idle / np.maximum(elsewhere, ROUND_LOT_COINCIDENCE), 1))
    odds += odd_lots * np.log(idle / ODD_LOT_COINCIDENCE)
    odds[:, NO_SPLIT] = count[:, NO_SPLIT] * np.log(idle / STALE_FILING)
    return count, odds


def _student(gap: Floats, scale: Floats | float) -> Floats:
    return np.asarray(-np.log(scale) - (TAIL + 1) / 2 * np.log1p((gap / scale) ** 2 / TAIL))


def _herd_evidence(growth: Floats, spread: Floats, holders: Codes, price_fall: Floats) -> Floats:
    # The spread of a few holders is itself noisy, so it is shrunk towards the usual one.
    fund_variance = (holders * spread**2 + 3 * FUND_SCALE**2) / (holders + 3)
    median_variance = (np.pi / 2 * fund_variance / holders)[:, None]
    true_return = np.nan_to_num(price_fall[:, None] - LOG_RATIOS)
    scale = np.sqrt(HERD_SCALE**2 + median_variance + (REBALANCING * true_return) ** 2)
    return _student(growth[:, None] - LOG_RATIOS, scale)


def _price_evidence(price_fall: Floats) -> Floats:
    evidence = np.nan_to_num(_student(price_fall[:, None] - LOG_RATIOS, RETURN_SCALE))
    # However exactly funds multiplied their shares, a price that did not follow means they paid for them.
    large = np.abs(LOG_RATIOS) >= np.log(1.5)
    unmoved = price_fall[:, None] * np.sign(LOG_RATIOS) < np.abs(LOG_RATIOS) / 4
    return np.where(large & unmoved, -np.inf, evidence)
