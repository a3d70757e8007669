"""`bubblewatch panel`: cross-section dependence tests, and which standard errors to use."""

from collections.abc import Sequence
from typing import Annotated

import typer

from bubblewatch.batch.panel import panel_diagnostics
from bubblewatch.batch.panel.error_views import cautions
from bubblewatch.batch.panel.files import panel_frame
from bubblewatch.batch.panel.report import document, summarise
from bubblewatch.batch.reading import ReadOptions, read_table
from bubblewatch.cli.output import JsonOption, ReportOption, emit, warn
from bubblewatch.cli.reading import FileArgument, noted, reader_flags

EntityOption = Annotated[
    str, typer.Option("--entity", metavar="COL", help="The column that says whose row it is.")
]
TimeOption = Annotated[
    str,
    typer.Option("--time", metavar="COL", help="The column of periods: dates, 2001-03, 200103 or a counter."),
]
LagsOption = Annotated[
    int | None,
    typer.Option(
        "--lags", metavar="L", help="Lags of the Driscoll-Kraay errors.  [default: 4 (T/100)^(2/9)]"
    ),
]


def caution(notes: Sequence[str], warnings: Sequence[str]) -> None:
    for message in cautions(notes, warnings):
        warn(message)


@reader_flags
def command(
    file: FileArgument,
    y: Annotated[str, typer.Option("--y", metavar="COL", help="The dependent variable.")],
    entity: EntityOption,
    time: TimeOption,
    reading: ReadOptions,
    x: Annotated[
        list[str] | None, typer.Option("--x", metavar="COL", help="A regressor. Repeatable.")
    ] = None,
    lags: LagsOption = None,
    alpha: Annotated[float, typer.Option("--alpha", metavar="A", help="The level of the verdict.")] = 0.05,
    balance: Annotated[
        bool,
        typer.Option("--balance", help="Test a balanced part of an unbalanced panel, so that all tests run."),
    ] = False,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Test a fixed-effects panel for dependence between units, and say which errors to use."""
    table = noted(read_table(file, reading, text_columns=[entity]))
    y, regressors = table.column(y, flag="--y"), [table.column(name, flag="--x") for name in x or ()]
    entity, time = table.column(entity, flag="--entity"), table.column(time, flag="--time")
    data = panel_frame(table, entity, time, [y, *regressors], reading)
    result = panel_diagnostics(
        data, y=y, x=regressors, entity=entity, time=time, lags=lags, alpha=alpha, balance=balance
    )
    caution(result.notes if as_json else (), result.warnings)
    summary = summarise(result, with_warnings=report is not None)
    emit(summary, document(result), as_json=as_json, report=report)
