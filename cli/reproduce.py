"""`bubblewatch reproduce`: the papers' Monte Carlo tables beside the published figures."""

from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.batch.reproduction import catalogue, reproduce
from bubblewatch.batch.reproduction import report as reports
from bubblewatch.cli.output import JsonOption, ReportOption, emit, progress_bar, warn


def command(
    table: Annotated[
        str | None,
        typer.Argument(
            metavar="[TABLE]",
            help="A table (1.2), a family (bubbles, performance, panel, herding, gct) or all. "
            "Without it, the bubble tables 1.1 to 1.9.",
        ),
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Replications. Default: the table's own.")] = None,
    seed: Annotated[int, typer.Option(help="Seed of the simulations.")] = 0,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Returns to fit the laws of table 3.3.3 to.")
    ] = None,
    list_tables: Annotated[bool, typer.Option("--list", help="Name the tables; simulate nothing.")] = False,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Simulate the papers' Monte Carlo tables and mark each cell that disagrees."""
    if list_tables:
        tables = catalogue()
        emit(
            reports.summarise_catalogue(tables),
            reports.catalogue_document(tables),
            as_json=as_json,
            report=report,
        )
        return
    if table is None:
        warn("Simulating Tables 1.1 to 1.9. --list names the other tables.")
    with progress_bar("Simulating") as progress:
        results = reproduce(table or "bubbles", draws=draws, seed=seed, data=data, progress=progress)
    emit(reports.summarise(results), reports.document(results), as_json=as_json, report=report)
