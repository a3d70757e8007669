"""`bubblewatch rank`: riskiness and performance ranking."""

from typing import Annotated

import typer

from bubblewatch.batch.performance.files import rank_file
from bubblewatch.batch.performance.report import document, summarise
from bubblewatch.batch.reading import ReadOptions, read_series
from bubblewatch.cli.output import JsonOption, ReportOption, emit, progress_bar, warn
from bubblewatch.cli.reading import FileArgument, noted, reader_flags
from bubblewatch.engine.errors import InputError


def _rate(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(
            f"--risk-free takes a yearly rate such as 0.02 or 2%, not {text!r}; "
            "for a series, see --risk-free-column and --risk-free-file"
        ) from None


@reader_flags
def command(
    file: FileArgument,
    reading: ReadOptions,
    rates_reading: ReadOptions,
    returns: Annotated[bool, typer.Option("--returns", help="The file holds returns, not prices.")] = False,
    units: Annotated[
        str | None, typer.Option(metavar="decimal|percent", help="Of the returns. Default: judged by size.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first year, month or day.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last year, month or day.")] = None,
    resample: Annotated[
        str | None, typer.Option(metavar="FREQUENCY", help="weekly, monthly, quarterly or yearly.")
    ] = None,
    periods_per_year: Annotated[
        float | None, typer.Option(metavar="N", help="To convert yearly rates. Default: from the dates.")
    ] = None,
    risk_free: Annotated[str, typer.Option(metavar="RATE", help="A yearly rate: 0.02 or 2%.")] = "0",
    risk_free_column: Annotated[
        str | None, typer.Option(metavar="COL", help="The series of risk-free rates, in either file.")
    ] = None,
    risk_free_file: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A file of risk-free rates; its flags are --rates-decimal etc."),
    ] = None,
    risk_free_quote: Annotated[
        str | None,
        typer.Option(metavar="FORM", help="Of that series: period, period-percent, yearly, yearly-percent."),
    ] = None,
    var_level: Annotated[float, typer.Option(metavar="P", help="The level of the value at risk.")] = 0.95,
    ruin_probability: Annotated[float, typer.Option(metavar="P", help="For the required capital.")] = 0.01,
    bootstrap: Annotated[int, typer.Option(metavar="DRAWS", help="Add bootstrap intervals.")] = 0,
    block_length: Annotated[
        int | None, typer.Option(metavar="N", help="1 for independent returns. Default: the cube root of n.")
    ] = None,
    confidence: Annotated[float, typer.Option(metavar="P", help="Of the bootstrap intervals.")] = 0.95,
    seed: Annotated[int, typer.Option(help="Seed of the bootstrap.")] = 0,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Rank funds or assets by the Aumann-Serrano index, the EPM, the Sharpe ratio and their rivals."""
    rate = _rate(risk_free)
    if block_length is not None and not bootstrap:
        raise InputError("--block-length needs --bootstrap DRAWS")
    series = noted(read_series(file, reading, returns=returns))
    rates = noted(read_series(risk_free_file, rates_reading, returns=True)) if risk_free_file else None
    with progress_bar("Ranking") as progress:
        ranking = rank_file(
            series,
            start=start,
            end=end,
            risk_free_file=rates,
            risk_free_column=risk_free_column,
            returns=returns,
            units=units,
            risk_free=rate,
            risk_free_quote=risk_free_quote,
            resample=resample,
            periods_per_year=periods_per_year,
            var_level=var_level,
            ruin_probability=ruin_probability,
            bootstrap=bootstrap,
            block_length=block_length,
            confidence=confidence,
            rng=seed,
            progress=progress,
        )
    for symbol, reason in ranking.failures.items():
        warn(f"{series.name}: left out {symbol!r}: {reason}")
    for note in ranking.notes if as_json else ():
        warn(note)
    read = [*series.notes, *(rates.notes if rates else ())]
    emit(summarise(ranking), document(ranking), as_json=as_json, report=report, file_notes=read)
