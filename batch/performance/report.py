"""A ranking as tables, charts and JSON."""

from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from bubblewatch.batch.performance.ranking import PERFORMANCE, Ranked, Ranking
from bubblewatch.batch.performance.views import bounds_text
from bubblewatch.batch.presentation import Chart, Section, Summary, Table, chart_text, date_text, summary_of
from bubblewatch.batch.presentation.charts import Spec, lines_figure

_LABELS = {
    "sharpe": "Sharpe",
    "epm_normal": "2SR²",
    "epm": "EPM",
    "epm_nig": "EPM NIG",
    "epm_nig_moments": "EPM NIG by moments",
    "skewness": "skewness",
    "kurtosis": "kurtosis",
    "sortino": "Sortino",
    "calmar": "Calmar",
    "upside_potential": "upside",
    "excess_return_on_var": "ERVaR",
    "foster_hart": "Foster-Hart",
    "as_index": "AS index",
}
_CHARTED = 20
_MOST_DRAWN = 500


def document(ranking: Ranking) -> dict[str, object]:
    series = [
        {
            "symbol": entry.symbol,
            "observations": entry.observations,
            "first": entry.first,
            "last": entry.last,
            **asdict(entry.measures),
            "reason": entry.measures.reasons.get("as_index"),
            "ranks": entry.ranks,
            "intervals": entry.intervals,
        }
        for entry in ranking.series
    ]
    return {
        **asdict(ranking.conventions),
        "var_level": ranking.var_level,
        "ruin_probability": ranking.ruin_probability,
        "series": series,
        "failures": [{"symbol": symbol, "reason": reason} for symbol, reason in ranking.failures.items()],
        "kendall_tau": ranking.kendall_tau,
        "notes": ranking.notes,
    }


@summary_of.register
def summarise(ranking: Ranking) -> Summary:
    performance = _ranked_table(ranking, ("epm_normal", "epm", "epm_nig", "skewness", "kurtosis"))
    others = _ranked_table(ranking, ("sharpe", *PERFORMANCE[3:]))
    chart = Chart(
        lambda: _performance_chart(ranking),
        "The EPM beside the value it would have if returns were normal. Bars are bootstrap intervals if "
        "those were asked for, else two standard errors.",
    )
    sections = [
        Section("", _conventions(ranking)),
        Section("Economic performance measure (ranks in brackets)", [performance, chart]),
        *(_growth(ranking, entry.symbol) for entry in ranking.series[:_MOST_DRAWN] if ranking._returns),
        Section("Riskiness", [_riskiness_table(ranking)]),
        Section("Bootstrap intervals", _intervals(ranking)),
        Section(f"Other measures (value at risk at {100 * ranking.var_level:g}%)", [others]),
        Section(
            "Kendall's tau between the rankings", [_tau_table(ranking)] if len(ranking.series) > 1 else []
        ),
        Section("Notes", _notes(ranking)),
    ]
    return Summary("Riskiness and performance", [section for section in sections if section.blocks])


def _growth(ranking: Ranking, symbol: str) -> Section:
    draw = partial(_growth_figure, ranking._returns[symbol], ranking.conventions.unit)
    return Section(symbol, [Chart(draw, "What one unit grows to at the excess returns")], key=symbol)


def _growth_figure(returns: "pd.Series[float]", unit: float) -> Spec:
    wealth = (1 + unit * returns).cumprod()
    figure = lines_figure({"value": wealth, "highest so far": wealth.cummax()})
    figure["layout"]["yaxis"]["type"] = "log" if wealth.min() > 0 else "linear"
    return figure


def _conventions(ranking: Ranking) -> list[str]:
    taken = ranking.conventions
    first, last = min(entry.first for entry in ranking.series), max(entry.last for entry in ranking.series)
    yearly = f", {taken.periods_per_year:,.6g} periods a year" if taken.periods_per_year else ""
    units = "per cent (1 is 1%)" if taken.units == "percent" else "decimal (0.01 is 1%)"
    source = "simple returns of the prices" if taken.input == "prices" else "returns"
    return [
        f"Input: {source}, {date_text(first)} to {date_text(last)}.",
        f"Frequency: {taken.frequency}{yearly}. Every figure is per period.",
        f"Units: {units}{', judged by the size of the returns (--units overrides)' * taken.units_inferred}.",
        f"Risk-free rate: {taken.risk_free}.",
    ]


def _ranked_table(ranking: Ranking, names: tuple[str, ...]) -> Table:
    columns = ["series", *(label for name in names for label in (_LABELS[name], ""))]
    rows = [
        [entry.symbol, *(cell for name in names for cell in _with_rank(entry, name))]
        for entry in ranking.series
    ]
    return Table(columns, rows)


def _with_rank(entry: Ranked, name: str) -> tuple[float | None, str]:
    return getattr(entry.measures, name), f"({entry.ranks[name]})" if entry.ranks[name] else ""


def _riskiness_table(ranking: Ranking) -> Table:
    names = ("mean", "deviation", "as_index", "as_std_error", "epm_std_error", "required_capital")
    rows = [
        [e.symbol, e.observations, *(getattr(e.measures, name) for name in names)] for e in ranking.series
    ]
    return Table(
        ["series", "n", "mean", "deviation", "AS index", "its s.e.", "EPM's s.e.", "capital"],
        rows,
        f"Capital is per unit staked, for a chance of ruin of at most {100 * ranking.ruin_probability:g}%. "
        "Standard errors assume independent returns.",
    )


def _intervals(ranking: Ranking) -> list[Table]:
    found = {entry.symbol: entry.intervals for entry in ranking.series if entry.intervals}
    if not found:
        return []

    rows = [
        [symbol, bounds_text(i.as_index), bounds_text(i.epm), i.block_length] for symbol, i in found.items()
    ]
    first = next(iter(found.values()))
    caption = f"{100 * first.confidence:g}% percentile intervals from {first.draws:,} draws."
    return [Table(["series", "AS index", "EPM", "block"], rows, caption)]


def _tau_table(ranking: Ranking) -> Table:
    rows = [[_LABELS[name], *taus.values()] for name, taus in ranking.kendall_tau.items()]
    return Table(["", *(_LABELS[name] for name in PERFORMANCE)], rows)


def _notes(ranking: Ranking) -> list[str]:
    notes = [f"{symbol} is not ranked: {reason}." for symbol, reason in ranking.failures.items()]
    for entry in ranking.series:
        by_reason: dict[str, list[str]] = {}
        for name, reason in entry.measures.reasons.items():
            if name in _LABELS and name != "epm_nig_moments":  # that one is in the JSON alone
                by_reason.setdefault(reason, []).append(_LABELS[name])
        notes += [
            f"{entry.symbol} has no {', '.join(names)}: {reason}." for reason, names in by_reason.items()
        ]
    return notes + [f"{note}." for note in ranking.notes]


def _whiskers(entry: Ranked) -> tuple[float, float]:
    """How far the bar reaches below and above the EPM."""
    epm = entry.measures.epm or 0.0
    if entry.intervals is None:
        reach = 2 * (entry.measures.epm_std_error or 0.0)
        return min(reach, epm), reach
    low, high = (epm if bound is None else bound for bound in entry.intervals.epm)
    return max(epm - low, 0.0), max(high - epm, 0.0)


def _performance_chart(ranking: Ranking) -> Any:
    import plotly.graph_objects as go

    entries = ranking.series[:_CHARTED]
    rows = list(range(len(entries)))
    below, above = zip(*map(_whiskers, entries), strict=True)
    bars = {"array": above, "arrayminus": below, "symmetric": False, "thickness": 1}
    figure = go.Figure()
    for name, symbol, error in (("epm", "circle", bars), ("epm_normal", "diamond-open", None)):
        values = [getattr(entry.measures, name) for entry in entries]
        marker = {"symbol": symbol, "size": 9}
        figure.add_scatter(x=values, y=rows, name=_LABELS[name], mode="markers", marker=marker, error_x=error)
    names = [chart_text(entry.symbol) for entry in entries]
    figure.update_yaxes(tickvals=rows, ticktext=names, autorange="reversed", zeroline=False, automargin=True)
    cut = f" (the best {_CHARTED})" if len(ranking.series) > _CHARTED else ""
    figure.update_layout(
        height=160 + 26 * len(entries), xaxis_title=f"Performance a period{cut}", margin={"t": 20}
    )
    return figure
