"""`bubblewatch herding`."""

from typing import Annotated, Any

import pandas as pd
import typer

from bubblewatch.batch.herding.estimates import MIN_TRADES
from bubblewatch.batch.herding.files import load
from bubblewatch.batch.herding.report import document, summarise
from bubblewatch.batch.herding.study import StudyOptions, run_study
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.cli.output import JsonOption, ReportOption, emit
from bubblewatch.cli.reading import noted, reader_flags


def _column(role: str) -> Any:
    return typer.Option(f"--{role}", metavar="COL", help=f"The {role} column, if it is not recognised.")


@reader_flags
def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Holdings (period,fund,stock,shares), counts (period,stock,buys,sells), "
            "or 13F filings in XML or folders of them; - is standard input.",
        ),
    ],
    reading: ReadOptions,
    splits_reading: ReadOptions,
    groups_reading: ReadOptions,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COL", help="Also by stock, year, or a column of FILE or --groups. Repeatable."),
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="COL", help="Also by fifths of this market capitalisation.")
    ] = None,
    groups: Annotated[
        str | None, typer.Option(metavar="FILE", help="Stocks' characteristics: stock, [period,] columns.")
    ] = None,
    splits: Annotated[
        str | None, typer.Option(metavar="FILE", help="Known splits: period or date, stock, ratio.")
    ] = None,
    detect_splits: Annotated[
        bool, typer.Option(help="Find splits and changes of identifier from the holdings.")
    ] = True,
    held_throughout: Annotated[
        bool,
        typer.Option("--held-throughout", help="Leave out stocks with no holder at one end of the period."),
    ] = False,
    min_trades: Annotated[int, typer.Option(metavar="N", help="Fewest trades a stock-period.")] = MIN_TRADES,
    buy_probability: Annotated[
        float | None, typer.Option(metavar="P", help="Use this instead of each period's share of buys.")
    ] = None,
    alpha: Annotated[float, typer.Option(metavar="A", help="The level of the test of no herding.")] = 0.05,
    period: Annotated[str | None, _column("period")] = None,
    fund: Annotated[str | None, _column("fund")] = None,
    stock: Annotated[str | None, _column("stock")] = None,
    shares: Annotated[str | None, _column("shares")] = None,
    value: Annotated[str | None, _column("value")] = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Test for and measure herding among funds."""
    columns = _chosen(reading, period=period, fund=fund, stock=stock, shares=shares, value=value)
    options = StudyOptions(
        columns=columns,
        by=by or (),
        size=size,
        min_trades=min_trades,
        buy_probability=buy_probability,
        alpha=alpha,
        detect_splits=detect_splits,
        held_throughout=held_throughout,
    )
    study = run_study(
        noted(load(files, reading, columns)).frame,
        options,
        splits=_side_table(splits, splits_reading),
        groups=_side_table(groups, groups_reading),
    )
    emit(summarise(study), document(study), as_json=as_json, report=report)


def _chosen(reading: ReadOptions, **flags: str | None) -> dict[str, str]:
    named = [("period", reading.date_column), ("stock", reading.symbol_column), *flags.items()]
    return {role: column for role, column in named if column}


def _side_table(file: str | None, reading: ReadOptions) -> pd.DataFrame | None:
    return None if file is None else noted(load([file], reading, {})).frame
