"""Herding in a sample: test first, then measure (Frey, Herbst and Walter 2012, section 2.3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtr

from bubblewatch.batch.herding import measures
from bubblewatch.batch.herding.columns import (
    find_roles,
    finite_numbers,
    period_column,
    refuse_rows,
    require_roles,
)
from bubblewatch.batch.herding.periods import standard_label
from bubblewatch.batch.herding.placeholders import is_placeholder
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

MIN_TRADES = 3
# With S stocks a period, estimating the buy probability takes about 1/S of the chance variance out of H2².
FEW_STOCKS = 10
ROUNDING = 1e-12


@dataclass(frozen=True)
class HerdingEstimate(Result):
    """Fractions, not points. A figure that does not exist is None, and `reason` says why.

    The p-values are of two-sided t-tests of no herding. `significant` is the first step: H1 is positive
    and rejects. Only then is `h2` a measure of herding; it is never a test statistic.
    """

    stock_periods: int
    mean_trades: float
    h1: float
    h1_std_error: float | None
    h1_pvalue: float | None
    h2_squared: float
    h2_squared_std_error: float | None
    h2_squared_pvalue: float | None
    h2: float
    h2_std_error: float | None
    relative_bias: float | None
    """(H2 − H1)/H2: the share of the herding that H1 misses."""
    significant: bool | None
    reason: str | None


@dataclass(frozen=True, eq=False)
class HerdingResult(Result):
    """`stock_periods` holds the rows used, with `trades`, `buy_probability`, `h1` and `h2_squared` added."""

    overall: HerdingEstimate
    stock_periods: pd.DataFrame
    min_trades: int
    alpha: float
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The overall estimate, in one row. `herding_by_group` gives a row per group."""
        return self.overall.to_frame()


def measure_herding(
    counts: pd.DataFrame,
    *,
    min_trades: int = MIN_TRADES,
    buy_probability: float | None = None,
    alpha: float = 0.05,
    columns: Mapping[str, str] | None = None,
) -> HerdingResult:
    """H1, squared H2 and H2: whether funds trade the same way, and how much.

    Args:
        counts: One row a stock-period, with `period`, `stock`, `buys` and `sells`. Other columns are kept for
            grouping.
        min_trades: Stock-periods with fewer are left out of everything, the buy probability included.
        buy_probability: By default each period's share of buys.
        alpha: The level at which H1 counts as significant.
        columns: For a role such as "stock", the column whose name is not recognised.

    >>> from bubblewatch.batch import measure_herding, simulate_trade_counts
    >>> result = measure_herding(simulate_trade_counts(delta=0.15, rng=1))
    >>> result.overall.significant, round(result.overall.h2, 2)
    (True, 0.14)
    """
    if min_trades < 2:
        raise InputError(f"H2 needs at least 2 trades a stock-period, so the minimum cannot be {min_trades}")
    if not 0 < alpha < 1:
        raise InputError(f"alpha must be between 0 and 1, not {alpha}")
    everything, notes = _checked_counts(counts, columns)
    rows = everything[everything["trades"] >= min_trades].reset_index(drop=True)
    if rows.empty:
        raise InputError(f"none of the {len(everything):,} stock-periods has {min_trades} trades or more")

    if thin := len(everything) - len(rows):
        notes.append(f"Stock-periods with fewer than {min_trades} trades, left out: {thin:,}.")
    if buy_probability is None:
        periods = rows.groupby("period", sort=False, observed=True)
        rows["buy_probability"] = periods["buys"].transform("sum") / periods["trades"].transform("sum")
        if periods.size().median() < FEW_STOCKS:
            notes.append(
                f"The typical period has fewer than {FEW_STOCKS} stocks. A buy probability estimated from so "
                "few absorbs part of the herding and biases both measures down: give it if it is known."
            )
    else:
        rows["buy_probability"] = buy_probability
    inputs = [rows[name].to_numpy(dtype=float) for name in ("buys", "trades", "buy_probability")]
    rows["h1"] = measures.h1(*inputs)
    rows["h2_squared"] = measures.h2_squared(*inputs)
    (overall,) = records(aggregate(rows, np.zeros(len(rows)), alpha))
    return HerdingResult(HerdingEstimate(**overall), rows, min_trades, alpha, tuple(notes))


def _checked_counts(
    counts: pd.DataFrame, columns: Mapping[str, str] | None
) -> tuple[pd.DataFrame, list[str]]:
    roles = find_roles(counts.columns, columns)
    require_roles(roles, ("period", "stock", "buys", "sells"), counts.columns, "counts")
    checked: dict[str, Any] = {"period": period_column(counts, roles), "stock": counts[roles["stock"]]}
    refuse_rows(checked["stock"], checked["stock"].isna(), "a stock")
    for role in ("buys", "sells"):
        numbers = finite_numbers(counts[roles[role]])
        wrong = (numbers < 0) | (numbers > 1e15) | (numbers != np.floor(numbers))
        refuse_rows(counts[roles[role]], wrong, "a count of funds, which is whole and not negative")
        checked[role] = numbers.astype(np.int64)
    if "name" in roles:
        checked["name"] = counts[roles["name"]]
    rows = counts.assign(**checked, trades=checked["buys"] + checked["sells"])
    stocks, notes = pd.Index(rows["stock"].unique()), []
    if len(unreal := stocks[is_placeholder(stocks, roles["stock"])]):
        rows = rows[~rows["stock"].isin(unreal)]
        left_out = len(counts) - len(rows)
        notes.append(f"Rows with a placeholder for the stock ({listing(unreal)}), left out: {left_out:,}.")
    repeated = rows[rows.duplicated(["period", "stock"])]
    if len(repeated):
        stock, period = repeated["stock"].iloc[0], standard_label(repeated["period"].iloc[0])
        raise InputError(f"the counts have more than one row for {stock} in {period}")
    return rows, notes


def t_test(mean: Floats, std_error: Floats, degrees_of_freedom: ArrayLike) -> Floats:
    """The two-sided p-value of a zero mean; NaN without a positive standard error."""
    statistic = mean / np.where(std_error > ROUNDING, std_error, np.nan)
    return np.asarray(2 * stdtr(np.asarray(degrees_of_freedom, dtype=float), -np.abs(statistic)))


def aggregate(rows: pd.DataFrame, groups: Any, alpha: float) -> pd.DataFrame:
    """The fields of `HerdingEstimate` for each group: equations (5), (6), (14) and (40).

    (14) is printed as the mean square. The variance is meant: only that gives the paper's Table 3.
    """
    grouped = rows.groupby(groups, observed=True)
    size = grouped.size()
    table = pd.DataFrame({"stock_periods": size, "mean_trades": grouped["trades"].mean()})
    for name in ("h1", "h2_squared"):
        mean, error = np.asarray(grouped[name].mean(), float), np.asarray(grouped[name].sem(), float)
        table[name], table[f"{name}_std_error"] = mean, error
        table[f"{name}_pvalue"] = t_test(mean, error, size - 1)
    mean_square = table["h2_squared"].to_numpy()
    table["h2"] = measures.h2(mean_square)
    table["h2_std_error"] = measures.h2_std_error(mean_square, table["h2_squared_std_error"].to_numpy())
    positive = mean_square > ROUNDING
    table["relative_bias"] = 1 - table["h1"] / table["h2"].where(positive)
    untested = table["h1_pvalue"].isna()
    table["significant"] = ((table["h1_pvalue"] < alpha) & (table["h1"] > 0)).astype("boolean").mask(untested)
    reasons = {
        "one stock-period gives no standard error": size == 1,
        "the stock-periods do not vary, so there is no test": untested | table["h2_squared_pvalue"].isna(),
        "H2 is zero, where it has no standard error or relative bias": table["h2_std_error"].isna(),
        "H2 is not positive, so there is no relative bias": ~positive,
    }
    reason = np.select([np.asarray(applies) for applies in reasons.values()], list(reasons), "")
    table["reason"] = pd.Series(reason, index=table.index).replace("", None)
    return table


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as dicts of Python values, with None for what is missing."""
    return [
        {str(name): None if pd.isna(cell) else cell for name, cell in row.items()}
        for row in table.to_dict("records")
    ]
