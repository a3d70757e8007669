"""`bubblewatch positions`."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.batch.presentation import Section, Summary, Table
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.reading.names import listing
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, emit, warn
from bubblewatch.cli.position_files import MapOption, load_positions
from bubblewatch.cli.reading import reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.books.keeper import BookKeeper
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.standalone.last_start import read_last_start
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.registry import opened_registry

_COLUMNS = ("book", "symbol", "quantity", "multiplier", "currency", "cost")
_MORE = ("kind", "option", "file_price")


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
    correction: Annotated[
        bool,
        typer.Option("--correction", help="The changes are no trades: count them from the last day's close."),
    ] = False,
    mapped: MapOption = None,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Replace or show the positions that the running service values."""
    if (clear and (file or merge)) or (merge and not file):
        raise InputError("give FILE, FILE --merge or --clear")
    if config is None and data_dir and not os.environ.get("BUBBLEWATCH_CONFIG"):
        config = _config_of_watch(data_dir)
    with (
        flags.reached_settings(config, {"redis.url": redis}, data_dir) as settings,
        opened_registry(settings.redis) as registry,
    ):
        found = load_positions(file, reading, mapped, settings.books) if file else None
        store = BookStore(registry.client, settings.redis.prefix)
        if file or clear:
            store.replace(found.positions if found else (), merge=merge, correction=correction)
        books, unwatched = store.books(), store.unwatched()
        keeper = BookKeeper(settings.redis, settings.books, publishes=False)
        with suppress(InputError, StateError):  # the positions are stored, whatever is wrong with the prices
            keeper.catch_up(registry)
    if unwatched:
        warn(f"The service has no prices yet for {listing(unwatched)}.")
    cautions = {
        name: [it for position in book.positions for it in position.cautions] for name, book in books.items()
    }
    cautions |= {book.name: list(book.notes) for book in keeper.summaries}
    held = [position for book in books.values() for position in book.positions]
    rows = [[getattr(position, name) for name in _COLUMNS] for position in held]
    counts = Table(("book", "positions"), [(name, len(book.positions)) for name, book in books.items()])
    shown = "None." if not books else counts if file else Table(_COLUMNS, rows)
    said = [f"{name}: {caution}" for name, own in cautions.items() for caution in own]
    document = {
        "positions": [{name: getattr(it, name) for name in (*_COLUMNS, *_MORE)} for it in held],
        "unwatched": unwatched,
        "cautions": cautions,
        "file_notes": found.notes if found else [],
    }
    emit(Summary("Positions in force", [Section("", [shown, *said])]), document, as_json=as_json, report=None)


def _config_of_watch(data_dir: Path) -> Path | None:
    """So that a file is read with the same `[books]` as under `watch --positions`."""
    last = read_last_start(data_dir)
    return Path(last.config) if last and last.config and Path(last.config).is_file() else None
