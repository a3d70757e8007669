"""Panel diagnostics as a summary for people and as a JSON document."""

from collections import defaultdict
from functools import partial
from typing import Any

from bubblewatch.batch.panel.dependence import TITLES, DependenceTests
from bubblewatch.batch.panel.diagnostics import PanelDiagnostics
from bubblewatch.batch.panel.error_views import (
    COLOURS,
    cautions,
    error_chart,
    error_documents,
    error_table,
    pvalue_cell,
    reasons,
)
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.panel.within import FixedEffects
from bubblewatch.batch.presentation import Chart, Section, Summary, Table, summary_of

SMALLEST_CHARTED = 1e-6


@summary_of.register
def summarise(result: PanelDiagnostics, *, with_warnings: bool = True) -> Summary:
    fit = result.fixed_effects
    sample = f"{fit.observations:,} rows: {fit.units:,} units over {result.span}."
    sections = [
        Section("", [sample, *cautions(result.notes, result.warnings if with_warnings else ())]),
        Section("Verdict", [result.verdict.text]),
        _tests(result.dependence, result.alpha),
    ]
    if fit.ordinary.names:
        sections.append(_estimates(fit))
    return Summary(f"Cross-section dependence in {result.y}", sections)


@summary_of.register
def summarise_tests(dependence: DependenceTests) -> Summary:
    return Summary("Cross-section dependence", [Section("", dependence.notes), _tests(dependence, 0.05)])


@summary_of.register
def summarise_estimates(fit: FixedEffects) -> Summary:
    sample = f"{fit.observations:,} rows: {fit.units:,} units over {fit.periods:,} periods."
    return Summary(
        "Fixed effects", [Section("", [sample, *cautions(fit.notes, fit.warnings)]), _estimates(fit)]
    )


def _tests(dependence: DependenceTests, alpha: float) -> Section:
    rows = []
    remarks = defaultdict(list)
    for name, test in dependence.tests.items():
        rejects = None if test.pvalue is None else test.pvalue < alpha
        null = None if test.reason else "N(0, 1)" if test.df is None else f"χ²({test.df})"
        rows.append([name, TITLES[name], test.statistic, null, pvalue_cell(test.pvalue), rejects])
        if remark := test.reason or test.caution:
            remarks[remark].append(name)
    blocks: list[str | Table | Chart] = [
        Table(["Name", "Test", "Statistic", "Null", "p", f"Rejects at {100 * alpha:g}%"], rows),
        *(f"{', '.join(names)}: {remark}." for remark, names in remarks.items()),
    ]
    if dependence.pairs:
        blocks += [
            f"Residual correlation over {dependence.pairs:,} pairs of {dependence.units:,} units: mean "
            f"{dependence.mean_correlation:.3f}, mean size {dependence.mean_absolute_correlation:.3f}.",
            Chart(partial(_pvalue_figure, dependence, alpha), "p-values; left of the dotted line rejects"),
        ]
    by_reason = defaultdict(list)
    for unit, reason in dependence.excluded.items():
        by_reason[reason].append(unit)
    blocks += [f"Left out {listing(units)} ({reason})." for reason, units in by_reason.items()]
    return Section("Tests", blocks)


def _pvalue_figure(dependence: DependenceTests, alpha: float) -> Any:
    import plotly.graph_objects as go

    pvalues = {
        TITLES[name]: test.pvalue for name, test in dependence.tests.items() if test.pvalue is not None
    }
    points = go.Scatter(
        x=[max(pvalue, SMALLEST_CHARTED) for pvalue in pvalues.values()],
        y=list(pvalues),
        text=[f"p = {pvalue:.3g}" for pvalue in pvalues.values()],
        hoverinfo="text",
        mode="markers",
        marker={"size": 11, "color": [COLOURS[0 if pvalue < alpha else 2] for pvalue in pvalues.values()]},
    )
    ticks = {
        "tickvals": [SMALLEST_CHARTED, 1e-4, 0.01, 1],
        "ticktext": ["0.000001 or less", "0.0001", "0.01", "1"],
    }
    figure = go.Figure(points).add_vline(x=alpha, line_dash="dot")
    return figure.update_layout(
        height=60 + 30 * len(pvalues),
        margin={"l": 10, "r": 10, "t": 10, "b": 30},
        xaxis={"type": "log", "range": [-6.4, 0.2], **ticks},
        yaxis={"autorange": "reversed", "automargin": True},
    )


def _estimates(fit: FixedEffects) -> Section:
    errors = {"Driscoll-Kraay": fit.driscoll_kraay, "Ordinary": fit.ordinary, "Arellano": fit.arellano}
    explained = "" if fit.r_squared is None else f" Within R² {fit.r_squared:.3f}."
    names = fit.ordinary.names
    return Section(
        "Fixed-effects estimates",
        [
            error_table(errors, names),
            *reasons(errors),
            f"Driscoll-Kraay lags: {fit.lags}.{explained}",
            error_chart(errors, names),
        ],
    )


def document(result: PanelDiagnostics) -> dict[str, object]:
    dependence, fit = result.dependence, result.fixed_effects
    return {
        "tests": dependence.tests,
        "verdict": result.verdict,
        "alpha": result.alpha,
        "tested": {
            "units": dependence.units,
            "periods": dependence.periods,
            "balanced": dependence.balanced,
            "pairs": dependence.pairs,
            "mean_correlation": dependence.mean_correlation,
            "mean_absolute_correlation": dependence.mean_absolute_correlation,
            "excluded": [{"unit": unit, "reason": reason} for unit, reason in dependence.excluded.items()],
        },
        "fixed_effects": {
            "observations": fit.observations,
            "units": fit.units,
            "periods": fit.periods,
            "lags": fit.lags,
            "r_squared": fit.r_squared,
            "coefficients": error_documents(fit.driscoll_kraay, ordinary=fit.ordinary, arellano=fit.arellano),
        },
        "notes": result.notes,
        "warnings": result.warnings,
    }
