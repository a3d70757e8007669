"""The risk of series and books as tables and charts."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from bubblewatch.batch.presentation import (
    Block,
    Chart,
    Section,
    Summary,
    Table,
    chart_text,
)
from bubblewatch.batch.presentation.charts import BLUE, INK, MARGIN, RED, Spec, line
from bubblewatch.batch.risk.books import TestedBook
from bubblewatch.batch.risk.series import Record, Series
from bubblewatch.engine.risk.backtests import Backtest
from bubblewatch.schemas.reports.parts import MorningReport, sentence

MOST_CHARTS = 500
_BARS_DRAWN = 25
_ROWS_KEPT_TOGETHER = 20
_FURTHER_FIGURES = {
    "pnl": "profit in the last bar",
    "as_index": "Aumann-Serrano (AS) index",
    "epm": "economic performance measure",
    "required_capital": "required capital",
}


def backtest_table(tested: Iterable[tuple[str, Backtest]], horizon: int = 1) -> Table:
    columns = ("name", "bars", "exceeded", "rate (%)", "Kupiec p", "Christoffersen p", "traffic light")
    rows = [
        (
            name,
            test.observations,
            test.exceedances,
            None if test.rate is None else 100 * test.rate,
            test.kupiec_pvalue,
            test.christoffersen_pvalue,
            test.traffic_light,
            test.shortfall_ratio,
            test.shortfall_pvalue,
        )
        for name, test in tested
    ]
    caption = "A small p rejects the figure. The traffic light judges the last 250 bars."
    caption += f" Here a bar is a stretch of {horizon}, and none overlap." * (horizon > 1)
    return Table((*columns, "loss / shortfall", "shortfall p"), rows, caption)


def summarise(
    name: str,
    series: Mapping[str, Series],
    books: Mapping[str, TestedBook],
    failures: Mapping[str, str],
    notes: Sequence[str],
    warnings: Sequence[str],
    horizon: int,
) -> Summary:
    sections = [Section("Warnings", list(warnings), style="part alarm")] if warnings else []
    sections += [it for book in books.values() for it in report_sections(book.report)]
    sections += map(_further_section, books.values())
    left_out = [f"Not measured: {symbol}: {reason}" for symbol, reason in failures.items()]
    sections.append(
        Section("Each series at its last bar", [_series_table(series.values(), horizon), *left_out])
    )
    sections.append(
        Section("Backtests", [backtest_table(((name, it.backtest) for name, it in series.items()), horizon)])
    )
    sections.append(Section("How the files were read", list(notes)))
    held = {position.symbol for book in books.values() for position in book.figures.positions}
    for symbol in sorted(series, key=lambda symbol: symbol not in held)[:MOST_CHARTS]:
        sections.append(Section(symbol, _record_charts(series[symbol].record), key=symbol))
    return Summary(f"Risk of {name}", sections)


def _series_table(series: Iterable[Series], horizon: int) -> Table:
    def row(it: Series) -> tuple[object, ...]:
        status, risk = it.status, it.status.risk
        shares = (risk.volatility, risk.drawdown, risk.value_at_risk, risk.expected_shortfall)
        shown = [share if share is None or it.history.levels else f"{share:.2%}" for share in shares]
        episodes = ", ".join(episode.kind for episode in status.episodes)
        return status.symbol, status.ts, status.last_price, *shown, risk.as_index, risk.epm, episodes

    series = list(series)
    levels = " or ".join(f"{100 * level:g}%" for level in sorted({it.backtest.level for it in series}))
    columns = ("symbol", "as of", "price", "volatility", "drawdown", "value at risk", "expected shortfall")
    ahead = f"{series[0].status.bar} bar" if horizon == 1 else f"{horizon} bars of {series[0].status.bar}"
    caption = (
        f"For the next {ahead}, at {levels}. The Aumann-Serrano (AS) index exists only with "
        "a positive mean return; EPM is the mean over that index."
    )
    return Table((*columns, "AS index", "EPM", "open episodes"), list(map(row, series)), caption)


def report_sections(report: MorningReport) -> list[Section]:
    """A book's morning report. A page that has one prints nothing else."""
    sections = [Section(f"Book: {report.book}", [sentence(report.headline)], style="sheet")]
    for part in report.sections:
        tables = [Table(it.columns, it.rows, figures=it.figures) for it in part.tables]
        is_long = sum(len(it.rows) for it in tables) > _ROWS_KEPT_TOGETHER
        style = "part" + " alarm" * part.is_alarm + " long" * is_long + " narrow" * part.is_narrow
        sections.append(Section(part.heading, [*part.lines, *tables], style=style))
    return sections


def _further_section(tested: TestedBook) -> Section:
    book = tested.figures
    figures = [(label, getattr(book, name)) for name, label in _FURTHER_FIGURES.items()]
    blocks: list[Block] = [Table(("figure", book.currency), figures)]
    blocks += [f"There is no AS index, since {book.reason}."] if book.reason else []
    measured = [it for it in book.positions if it.value_at_risk]
    if largest := sorted(measured, key=lambda it: -abs(it.value_at_risk or 0.0))[:_BARS_DRAWN]:
        bars = {
            "type": "bar",
            "x": [chart_text(it.symbol) for it in largest],
            "y": [it.value_at_risk for it in largest],
            "marker": {"color": BLUE},
        }
        figure = {"data": [bars], "layout": {"height": 320, "margin": MARGIN, "xaxis": {"type": "category"}}}
        blocks.append(Chart(lambda: figure, "The largest contributions to the value at risk"))
    if tested.backtest.observations:
        blocks.append("Had the book always held today's amounts, its figures would have fared thus.")
        table = backtest_table([(book.name, tested.backtest)], book.horizon)
        blocks += [table, *_record_charts(tested.record)]
    return Section(f"More on the book {book.name}", blocks)


def _record_charts(record: Record) -> list[Block]:
    return [
        Chart(
            partial(_record_figure, record), "Each bar's loss against the value at risk published before it"
        )
    ]


def _record_figure(record: Record) -> Spec:
    frame = record.to_frame()
    exceeded = frame["loss"][frame["loss"] > frame["value_at_risk"]]
    data = (
        [line(frame["loss"], "loss", "#9aa5b1"), line(frame["value_at_risk"], "value at risk", INK)]
        if len(frame)
        else []
    )
    if len(exceeded):
        data.append(line(exceeded, "exceeded") | {"mode": "markers", "marker": {"color": RED, "size": 6}})
    return {"data": data, "layout": {"height": 340, "margin": MARGIN}}
