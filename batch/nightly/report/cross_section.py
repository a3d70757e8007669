"""The report's sections that compare symbols: the ranking, the two regressions, and herding."""

from functools import partial
from itertools import groupby

from bubblewatch.batch.nightly.cross_section.flagged_herding import FlaggedHerding
from bubblewatch.batch.nightly.cross_section.ranking import Standing
from bubblewatch.batch.nightly.cross_section.regressions import Dependence, Foresight
from bubblewatch.batch.nightly.report import charts
from bubblewatch.batch.nightly.report.wording import Blocks, first_rows
from bubblewatch.batch.panel.dependence import TITLES
from bubblewatch.batch.panel.error_views import pvalue_cell
from bubblewatch.batch.presentation import Chart, Table
from bubblewatch.batch.replay.wording import counted, when

_RANKED = 25
_BASIS_POINTS = 1e4


def ranking_blocks(standings: list[Standing]) -> Blocks:
    blocks: Blocks = [
        "The EPM is the mean excess return over the Aumann-Serrano index, on the latest bars. It is 0 where the "
        "mean is not positive. Ranks whose intervals overlap widely may well be chance."
    ]
    for bar, alike in groupby(standings, lambda each: each.bar):
        ranked = list(alike)
        if best := [each for each in ranked[:_RANKED] if each.epm]:
            blocks.append(Chart(partial(charts.ranking_bars, best), f"{bar} bars, with 95% intervals"))
        rows = [
            [e.rank, e.symbol, e.bar, e.returns, e.epm, e.epm_std_error, e.as_index, e.sharpe, e.reason or ""]
            for e in ranked
        ]
        columns = ["Rank", "Symbol", "Bar", "Returns", "EPM", "Std. error", "AS index", "Sharpe", ""]
        blocks.append(first_rows(columns, rows, _RANKED, "ranking"))
    return blocks


def _span(result: Dependence | Foresight) -> str:
    return f"{when(result.first, result.bar)} to {when(result.last, result.bar)}"


def foresight_blocks(result: Foresight) -> Blocks:
    fit, rows = result.regression, []
    for state, effect in result.effects.items():
        figures = (effect.estimate, effect.std_error, effect.lower, effect.upper)
        beta = fit.driscoll_kraay[f"{state}:market"] if result.market else None
        rows.append(
            [
                f"in a {state} episode",
                result.flagged[state],
                *(None if figure is None else _BASIS_POINTS * figure for figure in figures),
                pvalue_cell(effect.pvalue),
                *([beta.estimate, pvalue_cell(beta.pvalue)] if beta else []),
            ]
        )
    extra = "Extra alpha, bp" if result.market else "Extra return, bp"
    columns = ["Previous bar", "Bars", extra, "Std. error", "95% from", "to", "p"]
    model = f"and on {result.market}" if result.market else "with no market to adjust for"
    return [
        result.answer,
        Table([*columns, *(["Extra beta", "p"] if result.market else [])], rows),
        f"A GCT regression of {counted(fit.observations, 'excess return')} of {counted(fit.entities, 'symbol')}, "
        f"{_span(result)}, on the alert state when the bar began, {model}. Driscoll-Kraay errors with "
        f"{counted(fit.lags, 'lag')} allow for symbols that move together.",
        *(f"{state}: {effect.reason}." for state, effect in result.effects.items() if effect.reason),
        *result.notes,
        *fit.warnings,
    ]


def dependence_blocks(result: Dependence) -> Blocks:
    found = result.diagnostics.dependence
    rows = [
        [TITLES[name], test.statistic, pvalue_cell(test.pvalue), test.reason or test.caution or ""]
        for name, test in found.tests.items()
    ]
    correlation = ""
    if found.pairs:
        correlation = (
            f" Their mean correlation is {found.mean_correlation:.3f}, and its mean size "
            f"{found.mean_absolute_correlation:.3f}."
        )
    return [
        f"Residuals of {counted(found.units, 'symbol')} on {result.market}, over {found.periods:,} periods "
        f"from {_span(result)}.{correlation} Where they are dependent, alerts come in clusters, and the "
        "intervals of the alert rates are too narrow.",
        Table(["Test", "Statistic", "p", ""], rows),
        result.diagnostics.verdict.text,
        *result.notes,
        *result.diagnostics.notes,
        *result.diagnostics.warnings,
    ]


def herding_blocks(result: FlaggedHerding) -> Blocks:
    rows = [
        [
            name,
            each.stock_periods,
            each.mean_trades,
            100 * each.h1,
            pvalue_cell(each.h1_pvalue),
            100 * each.h2,
        ]
        for name, each in result.groups.items()
    ]
    gap = result.difference
    if gap.pvalue is None or gap.difference is None:
        answer = f"The groups cannot be compared: {gap.reason}."
    else:
        more = "more" if gap.difference > 0 else "less"
        said = (
            f"Funds herd {more} in flagged stocks"
            if gap.pvalue < 0.05
            else "Herding does not differ at the 5% level"
        )
        answer = f"{said} (Welch's test on squared H2, p = {gap.pvalue:.2g})."
    return [
        answer,
        Table(
            ["Stocks", "Stock-periods", "Mean trades", "H1, points", "p of no herding", "H2, points"], rows
        ),
        "A stock is flagged in a period if a bubble episode was open at some time in it. Stock-periods that were "
        f"not monitored, and are left out: {result.unmatched:,}.",
        *result.notes,
    ]
