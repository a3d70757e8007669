"""`bubblewatch gct`: what characteristics do to risk-adjusted performance."""

from typing import Annotated

import typer

from bubblewatch.batch.gct.columns import compare_tables
from bubblewatch.batch.gct.report import document, summarise
from bubblewatch.batch.reading import ReadOptions, read_table
from bubblewatch.cli.output import JsonOption, ReportOption, emit
from bubblewatch.cli.panel import EntityOption, LagsOption, TimeOption, caution
from bubblewatch.cli.reading import FileArgument, noted, reader_flags

Repeated = list[str] | None
UNITS = "auto|percent|decimal"


@reader_flags
def command(
    file: FileArgument,
    factors: Annotated[
        str,
        typer.Option(
            "--factors", metavar="FILE", help="Factor returns by period, such as Ken French's file."
        ),
    ],
    y: Annotated[str, typer.Option("--y", metavar="COL", help="The returns: excess ones, unless --raw.")],
    entity: EntityOption,
    time: TimeOption,
    reading: ReadOptions,
    factors_reading: ReadOptions,
    z: Annotated[Repeated, typer.Option("--z", metavar="COL", help="A characteristic. Repeatable.")] = None,
    categorical: Annotated[
        Repeated,
        typer.Option(metavar="COL", help="A characteristic whose numbers are categories. Repeatable."),
    ] = None,
    factor: Annotated[
        Repeated, typer.Option(metavar="COL", help="A factor to use. Repeatable.  [default: all but RF]")
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Subtract the factors' risk-free rate from y.")] = False,
    risk_free: Annotated[str, typer.Option(metavar="COL", help="The factors' risk-free rate.")] = "RF",
    y_units: Annotated[str, typer.Option(metavar=UNITS, help="The units of y.")] = "auto",
    factor_units: Annotated[str, typer.Option(metavar=UNITS, help="The units of the factors.")] = "auto",
    lags: LagsOption = None,
    weights: Annotated[
        str, typer.Option(metavar="ols|calendar", help="Weigh rows alike, or each group and period alike.")
    ] = "ols",
    small_sample: Annotated[
        bool, typer.Option("--small-sample", help="Correct Driscoll-Kraay errors for degrees of freedom.")
    ] = False,
    wald: Annotated[
        Repeated,
        typer.Option(metavar="NULL", help="Test restrictions such as 'woman, SMB = HML'. Repeatable."),
    ] = None,
    combine: Annotated[
        Repeated,
        typer.Option(metavar="SUM", help="Estimate a sum such as 'alpha + 0.1*turnover'. Repeatable."),
    ] = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Regress returns on characteristics and factors: GCT, with CalTime and CrossReg beside it."""
    result = compare_tables(
        noted(read_table(file, reading, text_columns=[entity])),
        reading,
        noted(read_table(factors, factors_reading)),
        factors_reading,
        y=y,
        z=z or (),
        entity=entity,
        time=time,
        categorical=categorical or (),
        factor_columns=factor or (),
        excess=not raw,
        risk_free=risk_free,
        y_units=y_units,
        factor_units=factor_units,
        lags=lags,
        weights=weights,
        small_sample=small_sample,
    )
    walds = [result.gct.driscoll_kraay.wald(null) for null in wald or ()]
    sums = [result.gct.driscoll_kraay.combination(terms) for terms in combine or ()]
    caution(result.gct.notes if as_json else (), result.gct.warnings)
    summary = summarise(result, walds, sums, with_warnings=report is not None)
    emit(summary, document(result, walds, sums), as_json=as_json, report=report)
