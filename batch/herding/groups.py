"""Herding in parts of the sample, as in Tables 5 to 8 of Frey, Herbst and Walter (2012).

A group's stock-periods keep the buy probability of their whole period.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bubblewatch.batch.herding.columns import finite_numbers, refuse_rows
from bubblewatch.batch.herding.estimates import ROUNDING, HerdingResult, aggregate, t_test
from bubblewatch.batch.herding.periods import period_year, sort_keys
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError

INTENSITY_EDGES = (5, 10, 15, 20, 25)

Grouping: TypeAlias = "str | pd.Series[Any] | dict[Any, Any]"


def _labels(rows: pd.DataFrame, by: Grouping) -> "pd.Series[Any]":
    if isinstance(by, str):
        return _column(rows, by)
    groups = pd.Series(by)
    if groups.index.has_duplicates:
        raise InputError(f"the grouping lists {groups.index[groups.index.duplicated()][0]} more than once")
    positions = np.full(len(rows), -1)
    for identifier in rows.columns.intersection(["stock", "name"]):
        keys: pd.Index[Any] = pd.Index(rows[identifier])
        if groups.index.nlevels == 2:
            keys = pd.MultiIndex.from_arrays([rows["period"], keys])
        positions = np.where(positions < 0, groups.index.get_indexer(keys), positions)
    if groups.dtype.kind in "bi":
        groups = groups.convert_dtypes()  # so that stocks without a group do not turn the rest into floats
    return pd.Series(groups.array.take(positions, allow_fill=True), name=groups.name or "group")


def _column(rows: pd.DataFrame, name: str) -> "pd.Series[Any]":
    if name in rows:
        return rows[name]
    if name != "year":
        raise InputError(f"cannot group by {name!r}: choose from year, {', '.join(map(str, rows.columns))}")
    years = {period: period_year(period) for period in rows["period"].unique()}
    if None in years.values():
        raise InputError("cannot group by year: the periods are not dates")
    return rows["period"].map(years).rename("year")


def herding_by_group(result: HerdingResult, by: Grouping) -> pd.DataFrame:
    """One row a group, with the fields of `HerdingEstimate` as columns (missing where `reason` says so).

    A stock is found by its identifier, else by its name. Stock-periods without a group are left out.

    Args:
        result: From `measure_herding`.
        by: "period", "year", "stock" or another column of the counts; or a Series or dict of groups keyed by
            stock, or by (period, stock).

    >>> from bubblewatch.batch import herding_by_group, measure_herding, simulate_trade_counts
    >>> result = measure_herding(simulate_trade_counts(delta=0.15, rng=1))
    >>> herding_by_group(result, "year")["stock_periods"].to_dict()
    {2020: 400, 2021: 400}
    """
    labels = _labels(result.stock_periods, by)
    if labels.isna().all():
        raise InputError(f"the grouping {labels.name!r} matches none of the stock-periods")
    table = aggregate(result.stock_periods, labels, result.alpha)
    if labels.name == "period" and (keys := sort_keys(table.index)):
        return table.iloc[np.argsort(np.array(keys, dtype=object))]
    return table


def herding_by_intensity(
    result: HerdingResult, *, cumulative: bool = False, edges: Sequence[int] = INTENSITY_EDGES
) -> pd.DataFrame:
    """Herding by number of trades: in classes (Table 6), or from each threshold up (Table 5).

    Empty classes are left out.

    Args:
        result: From `measure_herding`.
        cumulative: From each threshold up, instead of in classes.
        edges: The numbers of trades at which classes start, beside the result's minimum.

    >>> from bubblewatch.batch import herding_by_intensity, measure_herding, simulate_trade_counts
    >>> result = measure_herding(simulate_trade_counts(delta=0.15, rng=1))
    >>> herding_by_intensity(result)["stock_periods"].to_dict()
    {'10-14': 800}
    """
    rows = result.stock_periods
    starts = sorted({result.min_trades, *(edge for edge in edges if edge > result.min_trades)})
    tables = []
    for start, stop in pairwise([*starts, np.inf]):
        open_ended = cumulative or stop == np.inf
        members = rows[(rows["trades"] >= start) & (open_ended | (rows["trades"] < stop))]
        label = f"{start}+" if open_ended else f"{start}-{stop - 1}" if stop - start > 1 else str(start)
        if len(members):
            tables.append(aggregate(members, np.full(len(members), label), result.alpha))
    return pd.concat(tables).rename_axis("trades")


def market_cap_groups(market_caps: "pd.Series[float]", groups: int = 5) -> "pd.Series[int]":
    """The size classes of Table 7, from 1 for the largest stocks. Each holds an equal share of the total.

    A stock that straddles two classes goes to the one in which it begins.

    Args:
        market_caps: By stock. Missing ones are left out.
        groups: The number of classes.

    >>> import pandas as pd
    >>> from bubblewatch.batch import market_cap_groups
    >>> market_cap_groups(pd.Series({"A": 50, "B": 30, "C": 20}), groups=2).to_dict()
    {'A': 1, 'B': 2, 'C': 2}
    """
    caps = market_caps.dropna()
    sizes = finite_numbers(caps)
    refuse_rows(caps, sizes <= 0, "a positive market capitalisation")
    if groups < 1:
        raise InputError(f"the number of size classes must be 1 or more, not {groups}")
    descending = pd.Series(sizes, index=caps.index).sort_values(ascending=False, kind="stable")
    share_above = (descending.cumsum() - descending) / descending.sum()
    return (share_above * groups + ROUNDING).astype(int).clip(upper=groups - 1).rename("size") + 1


@dataclass(frozen=True)
class HerdingDifference(Result):
    """The first group's squared H2 less the second's. The null is that they herd equally."""

    difference: float | None = None
    std_error: float | None = None
    statistic: float | None = None
    pvalue: float | None = None
    reason: str | None = None


def herding_difference(groups: pd.DataFrame, first: Any, second: Any) -> HerdingDifference:
    """Welch's two-sided test between two rows of `herding_by_group`.

    It uses squared H2, since H1 differs between groups whenever their numbers of trades do.

    Args:
        groups: From `herding_by_group`.
        first: The label of one group.
        second: That of the other.

    >>> from bubblewatch.batch import herding_by_group, herding_difference, measure_herding, simulate_trade_counts
    >>> result = measure_herding(simulate_trade_counts(delta=0.15, rng=1))
    >>> herding_difference(herding_by_group(result, "year"), 2020, 2021).pvalue > 0.05
    True
    """
    by_label = groups.to_dict("index")
    for label in (first, second):
        if label not in by_label or by_label[label]["stock_periods"] < 2:
            return HerdingDifference(reason=f"the group {label} has fewer than two stock-periods")
    one, other = by_label[first], by_label[second]
    difference = one["h2_squared"] - other["h2_squared"]
    error = float(np.hypot(one["h2_squared_std_error"], other["h2_squared_std_error"]))
    if error <= ROUNDING:
        return HerdingDifference(difference, reason="the stock-periods do not vary, so there is no test")
    spread = sum(group["h2_squared_std_error"] ** 4 / (group["stock_periods"] - 1) for group in (one, other))
    pvalue = t_test(np.asarray(difference), np.asarray(error), error**4 / spread)
    return HerdingDifference(difference, error, difference / error, float(pvalue))
