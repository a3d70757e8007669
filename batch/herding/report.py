"""A herding study as a summary for people and as a JSON document."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.herding.comparison import TERMS, HerdingComparison, compare_herding_measures
from bubblewatch.batch.herding.estimates import HerdingResult, records
from bubblewatch.batch.herding.form13f import Filings13F
from bubblewatch.batch.herding.groups import herding_by_group, herding_by_intensity
from bubblewatch.batch.herding.measures import expected_h1
from bubblewatch.batch.herding.study import Study
from bubblewatch.batch.herding.trades import InferredTrades
from bubblewatch.batch.presentation import Chart, Section, Summary, Table, chart_text, summary_of
from bubblewatch.batch.presentation.charts import lines_figure

MAX_ROWS = 40
MAX_SPLITS = 20
COLOURS = {"h1": "#8c8c8c", "h2": "#1f5fa8"}
_TERM_NAMES = ("Intercept", "Mean trades", "H2", "Stock-periods")


def _breakdowns(study: Study) -> dict[str, pd.DataFrame]:
    fixed = {"minimum trades": study.by_minimum_trades, "trades": study.by_trades, "period": study.by_period}
    return fixed | study.groupings


def _expected_h1(result: HerdingResult) -> float | None:
    """What H1 should come to in this sample if H2 is the true herding (appendix A)."""
    if not result.overall.significant or result.overall.h2 <= 0:
        return None
    trades, probability = (result.stock_periods[name].to_numpy() for name in ("trades", "buy_probability"))
    delta = np.minimum(result.overall.h2, np.minimum(probability, 1 - probability))
    return float(expected_h1(trades, delta, probability).mean())


def document(study: Study) -> dict[str, Any]:
    def breakdown(table: pd.DataFrame, key: str) -> list[dict[str, Any]]:
        return records(table.rename_axis(key).reset_index())

    comparisons = {name: compare_herding_measures(table) for name, table in _breakdowns(study).items()}
    return {
        "overall": asdict(study.result.overall),
        "min_trades": study.result.min_trades,
        "alpha": study.result.alpha,
        "by_period": breakdown(study.by_period, "period"),
        "by_trades": breakdown(study.by_trades, "trades"),
        "by_minimum_trades": breakdown(study.by_minimum_trades, "trades"),
        "by_group": {name: breakdown(table, "group") for name, table in study.groupings.items()},
        "comparisons": [{"by": name, **asdict(found)} for name, found in comparisons.items()],
        "splits": records(study.trades.splits) if study.trades else [],
        "funds": records(study.trades.funds.reset_index()) if study.trades else [],
        "notes": study.notes,
    }


def summarise(study: Study) -> Summary:
    sections = [_overall(study.result)]
    sections += [_breakdown(name, table, study.result) for name, table in _breakdowns(study).items()]
    sections.append(
        _comparisons({by: compare_herding_measures(table) for by, table in _breakdowns(study).items()})
    )
    if study.trades:
        sections.append(_splits(study.trades.splits))
    if study.notes:
        sections.append(Section("Notes", study.notes))
    return Summary("Herding, in percentage points", sections)


@summary_of.register
def summarise_result(result: HerdingResult) -> Summary:
    sections = [
        _overall(result),
        _breakdown("period", herding_by_group(result, "period"), result),
        _breakdown("trades", herding_by_intensity(result), result),
        Section("Notes", result.notes),
    ]
    return Summary("Herding, in percentage points", sections)


@summary_of.register
def summarise_comparison(comparison: HerdingComparison) -> Summary:
    return Summary("H2 against H1", [_comparisons({f"{comparison.groups:,} groups": comparison})])


@summary_of.register
def summarise_trades(trades: InferredTrades) -> Summary:
    totals = trades.counts.groupby("period", observed=True)[["buys", "sells"]].sum()
    table = trades.funds.join(totals)
    chart = Chart(partial(lines_figure, {"buys": table["buys"], "sells": table["sells"]}), "Trades by period")
    sections = [
        Section("", [Table.of(table, "Funds and their trades"), chart]),
        _splits(trades.splits),
        Section("Notes", trades.notes),
    ]
    return Summary("Trades inferred from holdings", sections)


@summary_of.register
def summarise_filings(filings: Filings13F) -> Summary:
    table = filings.holdings.groupby("period").agg(
        funds=("fund", "nunique"), securities=("cusip", "nunique"), rows=("cusip", "size")
    )
    chart = Chart(partial(lines_figure, {"funds": table["funds"]}, "funds"), "Funds by quarter")
    return Summary("13F filings", [Section("", [Table.of(table), chart, *filings.notes])])


def _points(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction


def _verdict(result: HerdingResult) -> str:
    overall = result.overall
    if overall.significant is None:
        return f"Herding cannot be tested: {overall.reason}."
    level = f"at the {100 * result.alpha:g}% level"
    if not overall.significant:
        return f"No evidence of herding {level}, so H2 is not to be read as a measure of it."
    if (expected := _expected_h1(result)) is None:
        return f"H1 finds herding {level}, but H2 is not positive and gives it no size."
    return (
        f"Funds herd (significant {level}): the chance that a trade in a stock is a buy is typically "
        f"{100 * overall.h2:.1f} points from its period's average. With this many trades, that much "
        f"herding is expected to show as an H1 of {100 * expected:.1f}."
    )


def _overall(result: HerdingResult) -> Section:
    overall = result.overall
    squared = [_points(_points(figure)) for figure in (overall.h2_squared, overall.h2_squared_std_error)]
    rows: list[list[object]] = [
        ["H1 (LSV)", _points(overall.h1), _points(overall.h1_std_error), overall.h1_pvalue],
        ["H2 squared (points²)", *squared, overall.h2_squared_pvalue],
        ["H2", _points(overall.h2), _points(overall.h2_std_error), None],
    ]
    caption = f"{overall.stock_periods:,} stock-periods, {overall.mean_trades:.1f} trades in each on average"
    return Section(
        "Overall", [_verdict(result), Table(["Measure", "Estimate", "Std. error", "p-value"], rows, caption)]
    )


def _breakdown(name: str, table: pd.DataFrame, result: HerdingResult) -> Section:
    caption = ""
    if len(table) > MAX_ROWS and name != "period":
        caption = f"The {MAX_ROWS} of {len(table):,} groups with the most trades; the JSON has all"
        table = table.iloc[
            np.argsort(-(table["stock_periods"] * table["mean_trades"]), kind="stable")[:MAX_ROWS]
        ]
    labels = [str(label) for label in table.index]
    if name == "stock" and "name" in result.stock_periods:
        names = result.stock_periods.groupby("stock")["name"].last().dropna()
        labels = [f"{stock} {names[stock]}" if stock in names else str(stock) for stock in table.index]
    figures = ("h1", "h1_std_error", "h2", "h2_std_error", "relative_bias")
    rows = [
        [
            label,
            row["stock_periods"],
            row["mean_trades"],
            *(_points(row[f]) for f in figures),
            row["significant"],
        ]
        for label, row in zip(labels, records(table), strict=True)
    ]
    columns = [
        name.capitalize(),
        "Stock-periods",
        "Mean trades",
        "H1",
        "s.e.",
        "H2",
        "s.e.",
        "Bias %",
        "Herding",
    ]
    blocks: list[str | Table | Chart] = [Table(columns, rows, caption)]
    blocks += [f"A dash: {reason}." for reason in table["reason"].dropna().unique()]
    if len(table) > 1 and name != "minimum trades":
        blocks.append(
            Chart(partial(_chart, name, labels, table), "H1 and H2, with two standard errors each way")
        )
    return Section(f"By {name}", blocks)


def _chart(name: str, labels: list[str], table: pd.DataFrame) -> Any:
    import plotly.graph_objects as go

    figure = go.Figure()
    for measure, colour in COLOURS.items():
        figure.add_scatter(
            x=[chart_text(label) for label in labels],
            y=(100 * table[measure]).tolist(),
            error_y={"array": (200 * table[f"{measure}_std_error"]).tolist()},
            name=measure.upper(),
            mode="markers",
            marker={"color": colour, "size": 9},
        )
    figure.update_xaxes(type="category", title=chart_text(name))
    figure.update_yaxes(title="percentage points", rangemode="tozero")
    return figure.update_layout(scattermode="group", scattergap=0.8)


def _comparisons(comparisons: dict[str, HerdingComparison]) -> Section:
    rows, reasons = [], []
    for name, found in comparisons.items():
        slopes: list[object] = [None] * len(TERMS)
        if found.coefficients and found.std_errors:
            slopes = [f"{found.coefficients[term]:.2g} ({found.std_errors[term]:.2g})" for term in TERMS]
        rows.append([name, *slopes, found.r_squared, found.rank_correlation, found.rank_pvalue])
        if found.reason:
            reasons.append(f"By {name}: {found.reason}.")
    caption = "H2 − H1, as fractions, regressed across groups (standard errors); how alike they rank them"
    table_9 = Table(["By", *_TERM_NAMES, "R²", "Spearman", "p-value"], rows, caption)
    return Section("The gap between H2 and H1", [table_9, *reasons])


def ratio_text(ratio: float | None) -> str:
    """New shares to old, as 10:1, 3:2 or 1:20."""
    if ratio is None:
        return "unclear"
    old = next(
        (old for old in (1, 2, 3, 4) if ratio >= 1 and abs(ratio * old - round(ratio * old)) < 1e-9), 1
    )
    return f"{ratio * old:g}:{old}" if ratio >= 1 else f"1:{1 / ratio:g}"


def _splits(splits: pd.DataFrame) -> Section:
    heading = "Splits and changes of identifier"
    if splits.empty:
        return Section(heading, ["None."])
    shown = splits.sort_values("holders", ascending=False, kind="stable").head(MAX_SPLITS)
    columns = {
        "period": "Period",
        "stock": "Stock",
        "name": "Name",
        "former_stock": "Formerly",
        "ratio": "Ratio",
        "source": "Source",
        "holders": "Holders",
        "exact_holders": "Exact",
        "share_ratio": "Shares ×",
        "price_ratio": "Price ÷",
    }
    present = [key for key in columns if key == "ratio" or shown[key].notna().any()]
    rows = [
        [ratio_text(row[key]) if key == "ratio" else row[key] for key in present] for row in records(shown)
    ]
    caption = f"The {MAX_SPLITS} of {len(splits):,} with the most holders; the JSON has all"
    blocks: list[str | Table] = [
        Table([columns[key] for key in present], rows, caption * (len(splits) > MAX_SPLITS))
    ]
    if unclear := splits["ratio"].isna().sum():
        blocks.append(f"Stock-periods left out for an unclear ratio, which --splits can give: {unclear:,}.")
    return Section(heading, blocks)
