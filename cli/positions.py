"""`bubblewatch positions`."""

from typing import Annotated

import typer

from bubblewatch.batch.presentation import Section, Summary, Table
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.reading.names import listing
from bubblewatch.batch.risk import read_positions
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, emit, warn
from bubblewatch.cli.reading import noted, reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.state.registry import opened_registry

_COLUMNS = ("book", "symbol", "quantity", "multiplier", "currency", "cost")


@reader_flags
def command(
    reading: ReadOptions,
    file: Annotated[
        str | None,
        typer.Argument(metavar="[FILE]", help="The new positions. Without it, show those in force."),
    ] = None,
    merge: Annotated[
        bool, typer.Option("--merge", help="Keep the books that the file does not name.")
    ] = False,
    clear: Annotated[bool, typer.Option("--clear", help="Remove all positions.")] = False,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Replace or show the positions that the running service values."""
    if (clear and (file or merge)) or (merge and not file):
        raise InputError("give FILE, FILE --merge or --clear")
    given = noted(read_positions(file, reading)).positions if file else ()
    with (
        flags.reached_settings(config, {"redis.url": redis}, data_dir) as settings,
        opened_registry(settings.redis) as registry,
    ):
        store = BookStore(registry.client, settings.redis.prefix)
        if file or clear:
            store.replace(given, merge=merge)
        books, unwatched = store.books(), store.unwatched()
    if unwatched:
        warn(f"The service has no prices yet for {listing(unwatched)}.")
    rows = [
        [getattr(position, name) for name in _COLUMNS]
        for book in books.values()
        for position in book.positions
    ]
    counts = Table(("book", "positions"), [(name, len(book.positions)) for name, book in books.items()])
    shown = "None." if not books else counts if file else Table(_COLUMNS, rows)
    document = {"positions": [dict(zip(_COLUMNS, row, strict=True)) for row in rows], "unwatched": unwatched}
    emit(Summary("Positions in force", [Section("", [shown])]), document, as_json=as_json, report=None)
