"""GCT, CalTime and CrossReg as a summary for people and as a JSON document."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from bubblewatch.batch.gct.caltime import CalTime
from bubblewatch.batch.gct.crossreg import CrossReg
from bubblewatch.batch.gct.methods import GctComparison
from bubblewatch.batch.gct.regression import GctRegression
from bubblewatch.batch.gct.sample import ALPHA
from bubblewatch.batch.panel.coefficients import Coefficient, WaldTest
from bubblewatch.batch.panel.error_views import (
    cautions,
    error_chart,
    error_documents,
    error_table,
    pvalue_cell,
    reasons,
)
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.presentation import Chart, Section, Summary, Table, chart_text, summary_of

LEVEL = 0.05
MOST_LINES = 8
WHITE = "White's errors assume independent entities, and are too small otherwise."
WEIGHTS = {
    "ols": "Every row has the same weight",
    "calendar": "Each group has the same weight in every period",
}


@summary_of.register
def summarise(
    result: GctComparison,
    walds: Sequence[WaldTest] = (),
    combinations: Sequence[Coefficient] = (),
    *,
    with_warnings: bool = True,
) -> Summary:
    gct = result.gct
    sections = [
        _opening(gct, result.span, with_warnings),
        gct_section(gct),
        _hypotheses(gct, walds, combinations),
        _caltime(result.caltime),
        _crossreg(result),
    ]
    return Summary(f"GCT regression of {result.y}", [section for section in sections if section.blocks])


@summary_of.register
def summarise_regression(gct: GctRegression) -> Summary:
    sections = [_opening(gct, f"{gct.periods:,} periods", True), gct_section(gct), _hypotheses(gct, (), ())]
    return Summary("GCT regression", sections)


@summary_of.register
def summarise_caltime(caltime: CalTime) -> Summary:
    return Summary("CalTime", [Section("", cautions(caltime.notes, caltime.warnings)), _caltime(caltime)])


@summary_of.register
def summarise_crossreg(crossreg: CrossReg) -> Summary:
    opening = Section("", [*cautions(crossreg.notes, crossreg.warnings), WHITE])
    return Summary(
        "Cross-sectional regression (CrossReg)", [opening, *crossreg.coefficients.summary().sections]
    )


def _opening(gct: GctRegression, span: str, with_warnings: bool) -> Section:
    sample = f"{gct.observations:,} rows: {gct.entities:,} entities over {span}."
    factors = f"Factors: {listing(gct.factors) or 'none'}."
    return Section("", [sample, factors, *cautions(gct.notes, gct.warnings if with_warnings else ())])


def gct_section(gct: GctRegression) -> Section:
    errors = {"Driscoll-Kraay": gct.driscoll_kraay, "Arellano": gct.arellano, "OLS": gct.ols}
    on_alpha = (ALPHA, *gct.terms)
    loadings = [name for name in gct.ols.names if name not in on_alpha]
    explained = "" if gct.r_squared is None else f" R² {gct.r_squared:.3f}."
    blocks: list[str | Table | Chart] = [
        error_table(errors, on_alpha, "Alpha per period, and each characteristic's effect on it"),
        error_chart(errors, on_alpha),
    ]
    if loadings:
        blocks.append(error_table(errors, loadings, "Loadings, and each characteristic's effect on them"))
    blocks += [*reasons(errors), f"{WEIGHTS[gct.weights]}. Driscoll-Kraay lags: {gct.lags}.{explained}"]
    if spurious := [
        robust.name
        for robust, naive in zip(gct.driscoll_kraay, gct.arellano, strict=True)
        if robust.pvalue is not None and naive.pvalue is not None and naive.pvalue < LEVEL <= robust.pvalue
    ]:
        blocks.append(
            f"Significant at 5% only if dependence between entities is ignored: {listing(spurious)}."
        )
    return Section("Coefficients", blocks)


def _coefficient_cells(coefficient: Coefficient) -> list[object]:
    return [coefficient.estimate, coefficient.std_error, coefficient.t, pvalue_cell(coefficient.pvalue)]


def _hypotheses(
    gct: GctRegression, walds: Sequence[WaldTest], combinations: Sequence[Coefficient]
) -> Section:
    tests = [(f"{name} changes neither alpha nor a loading", test) for name, test in gct.joint_tests.items()]
    tests += [(test.null, test) for test in walds]
    blocks: list[str | Table | Chart] = []
    if tests:
        statistic = "χ²" if gct.driscoll_kraay.residual_df is None else "F"
        rows = [[null, test.statistic, test.df, pvalue_cell(test.pvalue)] for null, test in tests]
        blocks.append(Table(["Null hypothesis", statistic, "Restrictions", "p"], rows))
        blocks += [f"{null}: {test.reason}." for null, test in tests if test.reason]
    if combinations:
        sums = [[own.name, *_coefficient_cells(own)] for own in combinations]
        blocks.append(Table(["Combination", "Estimate", "s.e.", "t", "p"], sums))
    return Section("Tests with Driscoll-Kraay errors", blocks)


def _caltime(caltime: CalTime) -> Section:
    rows = [
        [
            name,
            own.periods,
            *(_coefficient_cells(own.coefficients[ALPHA]) if own.coefficients else [None] * 4),
        ]
        for name, own in caltime.portfolios.items()
    ]
    return Section(
        "Calendar-time portfolios (CalTime)",
        [
            Table(["Portfolio", "Periods", "Alpha", "Newey-West s.e.", "t", "p"], rows),
            *(f"{name}: {own.reason}." for name, own in caltime.portfolios.items() if own.reason),
            Chart(partial(_abnormal_figure, caltime), "Cumulative abnormal return: alpha plus the residual"),
        ],
    )


def _abnormal_figure(caltime: CalTime) -> Any:
    import plotly.graph_objects as go

    figure = go.Figure()
    shown = [name for name in caltime.portfolios if name == "all" or " minus " in name]
    for name in shown[:MOST_LINES]:
        if (abnormal := caltime.portfolios[name].abnormal) is not None:
            path = abnormal.cumsum().reindex(caltime.returns.index)
            figure.add_scatter(x=list(path.index), y=path.to_list(), name=chart_text(name), mode="lines")
    return figure.update_layout(
        height=360,
        margin={"l": 50, "r": 10, "t": 30, "b": 40},
        showlegend=True,
        legend={"orientation": "h", "yanchor": "bottom", "y": 1},
    )


def _crossreg(result: GctComparison) -> Section:
    heading = "Cross-sectional regression of alphas (CrossReg)"
    if result.crossreg is None:
        return Section(heading, [f"Undefined: {result.crossreg_reason}."])
    return Section(
        heading,
        [
            error_table({"White": result.crossreg.coefficients}, (ALPHA, *result.gct.terms)),
            WHITE,
            *(note for note in result.crossreg.notes if note not in result.gct.notes),
        ],
    )


def document(
    result: GctComparison, walds: Sequence[WaldTest] = (), combinations: Sequence[Coefficient] = ()
) -> dict[str, object]:
    gct, crossreg = result.gct, result.crossreg
    return {
        "coefficients": error_documents(gct.driscoll_kraay, arellano=gct.arellano, ols=gct.ols),
        "observations": gct.observations,
        "entities": gct.entities,
        "periods": gct.periods,
        "frequency": result.frequency,
        "factors": gct.factors,
        "excess": result.excess,
        "y_units": result.y_units,
        "factor_units": result.factor_units,
        "lags": gct.lags,
        "weights": gct.weights,
        "r_squared": gct.r_squared,
        "joint_tests": gct.joint_tests,
        "wald_tests": list(walds),
        "combinations": list(combinations),
        "caltime": [
            {
                "portfolio": name,
                "periods": p.periods,
                "coefficients": list(p.coefficients or ()),
                "reason": p.reason,
            }
            for name, p in result.caltime.portfolios.items()
        ],
        "crossreg": {
            "coefficients": list(crossreg.coefficients) if crossreg else [],
            "excluded": crossreg.excluded if crossreg else [],
            "reason": result.crossreg_reason,
        },
        "notes": crossreg.notes if crossreg else gct.notes,
        "warnings": gct.warnings,
    }
