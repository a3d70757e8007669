"""`bubblewatch risk`."""

import time
from typing import Annotated

import typer

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.replay.running import read_prices
from bubblewatch.batch.risk.report import unmeasured_warning
from bubblewatch.batch.risk.study import run_study
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, ReportOption, emit, warn
from bubblewatch.cli.position_files import MapOption, load_positions
from bubblewatch.cli.reading import FileArgument, noted, reader_flags
from bubblewatch.engine.risk.books.market import default_bar
from bubblewatch.engine.settings import Settings


@reader_flags
def command(
    file: FileArgument,
    reading: ReadOptions,
    positions_reading: ReadOptions,
    positions: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A broker's export, or the columns symbol and quantity."),
    ] = None,
    mapped: MapOption = None,
    currency: Annotated[
        str | None, typer.Option(metavar="CODE", help="Value the books in this currency, such as EUR.")
    ] = None,
    benchmark: Annotated[
        str | None,
        typer.Option(metavar="SYMBOL", help="Give each book's and position's beta to this symbol."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Exposure and risk by this column of the positions. Repeatable."),
    ] = None,
    var_level: Annotated[
        float | None, typer.Option(help="Of value at risk and expected shortfall.  [default: 0.99]")
    ] = None,
    as_of: Annotated[str | None, typer.Option(metavar="DATE", help="Leave out later prices.")] = None,
    bar: Annotated[
        str | None, typer.Option(metavar="WIDTH", help="Such as 1d. Without it, each row is a bar.")
    ] = None,
    levels: flags.LevelsOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Value at risk, expected shortfall and more for each series and book, with backtests."""
    given: dict[str, object] = {"monitor.var_level": var_level, "monitor.levels": levels, "books.bar": bar}
    given |= {"books.benchmark": benchmark, "books.by": by or None}
    service = flags.service_settings(config, given | {"books.currency": currency and currency.upper()})
    monitor = Settings.from_dict(service.engine)
    found = load_positions(positions, positions_reading, mapped, service.books) if positions else None
    bar = service.books.bar or (default_bar(monitor.bars) if "bars" in service.monitor else None)
    ticks, now = noted(read_prices(file, reading, monitor)), int(time.time() * 1000)
    held, notes = (found.positions, found.notes) if found else ((), [])
    study = run_study(ticks, held, monitor, service.books, bar=bar, as_of=as_of, now=now, notes=notes)
    for note in (*study.notes[len(ticks.notes) + len(notes) :], *study.warnings):
        warn(note)
    for book in study.books.values():
        if as_json and book.unmeasured:
            warn(unmeasured_warning(book))
    emit(study.summary(), study.document(), as_json=as_json, report=report)
