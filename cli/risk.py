"""`bubblewatch risk`."""

import time
from typing import Annotated

import typer

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.replay.running import read_prices
from bubblewatch.batch.risk.books import Holdings, Questions
from bubblewatch.batch.risk.study import RiskStudy, is_trade, run_study
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, ReportOption, emit, warn
from bubblewatch.cli.position_files import MapOption, load_positions
from bubblewatch.cli.reading import FileArgument, noted, reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.books.market import default_bar
from bubblewatch.engine.risk.stress.requests import read_requests
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.reports.morning import unmeasured_warning
from bubblewatch.schemas.stress import read_orders

BREACHED = 1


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
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A window (2020-02-19..2020-03-23), a move (SPY=-20%), a crisis (covid; `crises` gives all) or "
            "`worst`. Repeatable.",
        ),
    ] = None,
    what_if: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TRADE|FILE",
            help="Compare with the book after AAPL=-500 or AAPL=-50% (repeatable), or with other positions.",
        ),
    ] = None,
    horizon: Annotated[
        int, typer.Option(metavar="BARS", help="How far value at risk and expected shortfall look ahead.")
    ] = 1,
    nav: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="The size of a book of weights.  [default: 1000000]"),
    ] = None,
    book: Annotated[str | None, typer.Option(metavar="NAME", help="Only this book.")] = None,
    fail_on_breach: Annotated[
        bool,
        typer.Option("--fail-on-breach", help="Exit with 1 if a limit is breached or cannot be checked."),
    ] = False,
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
    """Value at risk, expected shortfall and more for each series and book, with backtests and stress tests."""
    given: dict[str, object] = {"monitor.var_level": var_level, "monitor.levels": levels, "books.bar": bar}
    given |= {"books.benchmark": benchmark, "books.by": by or None}
    service = flags.service_settings(config, given | {"books.currency": currency and currency.upper()})
    monitor = Settings.from_dict(service.engine)
    trades = [it for it in what_if or () if is_trade(it)]
    if len(files := [it for it in what_if or () if it not in trades]) > 1 or (files and trades):
        raise InputError(
            f"--what-if takes trades such as AAPL=-500, or else one file, and {files[-1]!r} is no trade"
        )
    held, instead = (
        load_positions(it, positions_reading, mapped, service.books, takes_weights=True) if it else None
        for it in (positions, next(iter(files), None))
    )
    asked = Questions(
        read_requests(scenario) if scenario else None,
        horizon,
        read_orders(trades),
        Holdings(instead.positions, instead.are_weights) if instead else None,
        nav,
        book,
    )
    bar = service.books.bar or (default_bar(monitor.bars) if "bars" in service.monitor else None)
    ticks, now = noted(read_prices(file, reading, monitor)), int(time.time() * 1000)
    notes = [note for it in (held, instead) if it for note in it.notes]
    holdings = Holdings(held.positions, held.are_weights) if held else Holdings()
    study = run_study(
        ticks, holdings, monitor, service.books, asked, bar=bar, as_of=as_of, now=now, notes=notes
    )
    for note in (*study.notes[len(ticks.notes) + len(notes) :], *study.warnings):
        warn(note)
    for figures in study.books.values():
        if as_json and figures.unmeasured:
            warn(unmeasured_warning(figures))
    emit(study.summary(), study.document(), as_json=as_json, report=report)
    if fail_on_breach:
        _fail_on_breach(study)


def _fail_on_breach(study: RiskStudy) -> None:
    """With a what-if, it is the book afterwards that counts."""
    books = study.books | {name: it.after for name, it in study.what_if.items()}
    limits = [(name, limit) for name, book in books.items() for limit in book.limits]
    if not limits:
        warn(
            "--fail-on-breach has no limit to check: set them under [[books.limits]], in the file of --config"
        )
    failed = [(name, limit) for name, limit in limits if limit.state != "within"]
    for name, limit in failed:
        warn(f"Book {name}{', after the what-if' * (name in study.what_if)}: {limit.text}")
    # Limits whose `match` fits nothing may have been meant for a book that has none.
    unguarded = [name for name, book in books.items() if study.warnings and not book.limits]
    for name in unguarded:
        warn(f"Book {name} has no limits, while some in the settings apply to no book")
    if failed or unguarded:
        raise typer.Exit(BREACHED)
