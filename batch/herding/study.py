"""The whole analysis of the `herding` command: trades, the overall measures, and each breakdown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bubblewatch.batch.herding.columns import find_roles, period_column, plain_name, require_roles
from bubblewatch.batch.herding.estimates import MIN_TRADES, HerdingResult, measure_herding
from bubblewatch.batch.herding.groups import herding_by_group, herding_by_intensity, market_cap_groups
from bubblewatch.batch.herding.holdings import standard_cusip
from bubblewatch.batch.herding.trades import InferredTrades, infer_trades
from bubblewatch.engine.errors import InputError


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    """Each field is the command's flag of that name. `columns` holds `--period`, `--fund` and their like."""

    columns: Mapping[str, str]
    by: Sequence[str] = ()
    size: str | None = None
    min_trades: int = MIN_TRADES
    buy_probability: float | None = None
    alpha: float = 0.05
    detect_splits: bool = True
    held_throughout: bool = False


@dataclass(frozen=True, eq=False)
class Study:
    result: HerdingResult
    trades: InferredTrades | None
    by_minimum_trades: pd.DataFrame
    by_trades: pd.DataFrame
    by_period: pd.DataFrame
    groupings: dict[str, pd.DataFrame]
    notes: list[str]


def run_study(
    table: pd.DataFrame,
    options: StudyOptions,
    *,
    splits: pd.DataFrame | None = None,
    groups: pd.DataFrame | None = None,
) -> Study:
    """`table` is counts if it has buys or sells, else holdings. `groups` has stocks' characteristics."""
    roles = find_roles(table.columns, options.columns)
    if groups is not None and not (options.by or options.size):
        raise InputError("say with --by or --size which column of --groups to use")
    trades, notes = None, []
    if not roles.keys() & {"buys", "sells"}:
        trades = infer_trades(
            table, splits=splits, detect_splits=options.detect_splits, columns=options.columns
        )
        result, listings = _measure_inferred(trades.counts, options)
        notes += [*listings, *trades.notes]
    elif splits is not None or options.held_throughout:
        raise InputError("--splits and --held-throughout apply to holdings, and this file has counts")
    else:
        result = _measure(table, options, options.columns)
    notes += result.notes

    sources = [] if groups is None else [(groups, find_roles(groups.columns))]
    sources.append((table, roles))
    groupings = {}
    for name in options.by:
        built_in = name in ("period", "year", "stock")
        groupings[name] = herding_by_group(
            result, name if built_in else _characteristic(name, sources, result)
        )
    if options.size:
        caps = _characteristic(options.size, sources, result)
        classes = caps.groupby(level=0, group_keys=False).apply(market_cap_groups)
        groupings[f"{options.size} quintile"] = herding_by_group(result, classes)
    for name, grouped in groupings.items():
        if ungrouped := result.overall.stock_periods - grouped["stock_periods"].sum():
            notes.append(f"Stock-periods without a {name}, left out of that table: {ungrouped:,}.")
    return Study(
        result=result,
        trades=trades,
        by_minimum_trades=herding_by_intensity(result, cumulative=True),
        by_trades=herding_by_intensity(result),
        by_period=herding_by_group(result, "period"),
        groupings=groupings,
        notes=notes,
    )


def _measure(counts: pd.DataFrame, options: StudyOptions, columns: Mapping[str, str]) -> HerdingResult:
    return measure_herding(
        counts,
        min_trades=options.min_trades,
        buy_probability=options.buy_probability,
        alpha=options.alpha,
        columns=columns,
    )


def _measure_inferred(counts: pd.DataFrame, options: StudyOptions) -> tuple[HerdingResult, list[str]]:
    """Stocks that every holder entered or left at once can be most of the herding, so say how much."""
    result = _measure(counts, options, {})
    throughout = result.stock_periods["held_throughout"]
    if throughout.all():
        return result, []
    note = f"Stock-periods with no holder at one end, as at a listing or takeover: {(~throughout).sum():,}."
    if not options.held_throughout and not throughout.any():
        return result, [note]
    without = _measure(counts[counts["held_throughout"]], options, {})
    if options.held_throughout:
        return without, [f"{note} They are left out."]
    h1, h2 = 100 * without.overall.h1, 100 * without.overall.h2
    return result, [f"{note} Without them (--held-throughout) H1 is {h1:.2f} and H2 {h2:.2f} points."]


def _characteristic(
    name: str, sources: Sequence[tuple[pd.DataFrame, Mapping[str, Any]]], result: HerdingResult
) -> "pd.Series[Any]":
    """A column of the first table that has it, keyed by the result's (period, stock).

    A stock with one value keeps it in all periods, so also in the one in which its last holder sells.
    """
    for table, roles in sources:
        for column in (column for column in table.columns if plain_name(column) == plain_name(name)):
            require_roles(roles, ["stock"], table.columns, "groups")
            known = pd.DataFrame({"stock": table[roles["stock"]], "value": table[column]})
            known["period"] = period_column(table, roles) if "period" in roles else ""
            known = known.dropna().drop_duplicates()
            if plain_name(roles["stock"]) == "cusip":
                known["stock"] = known["stock"].map(standard_cusip)
            clashes = known.loc[known.duplicated(["period", "stock"]), "stock"]
            if len(clashes):
                raise InputError(f"{column} must describe a stock, but {clashes.iloc[0]} has several at once")
            return _for_each_stock_period(known, result.stock_periods).rename(name)
    available = dict.fromkeys(str(column) for table, _ in sources for column in table.columns)
    raise InputError(
        f"no column {name!r} to group by: choose from period, year, stock, {', '.join(available)}"
    )


def _for_each_stock_period(known: pd.DataFrame, rows: pd.DataFrame) -> "pd.Series[Any]":
    dated = dict(zip(zip(known["period"], known["stock"], strict=True), known["value"], strict=True))
    constant = known.drop_duplicates(["stock", "value"]).drop_duplicates("stock", keep=False)
    undated = dict(zip(constant["stock"], constant["value"], strict=True))
    values = {}
    for period, stock, name in zip(
        rows["period"], rows["stock"], rows.get("name", rows["stock"]), strict=True
    ):
        found = (dated.get((period, label), undated.get(label)) for label in (stock, name))
        values[period, stock] = next((value for value in found if value is not None), None)
    return pd.Series(values, dtype=object).dropna().infer_objects()
