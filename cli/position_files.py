"""Reading a file of positions, the same way for every command."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.reading.formats.lines import read_lines
from bubblewatch.batch.reading.formats.source import naming
from bubblewatch.batch.risk import FilePositions, read_positions
from bubblewatch.cli.reading import noted
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.books import BookSettings

MapOption = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="NAME=SYMBOL",
        help="The watched symbol for an ISIN or a name among the positions, or a file of such pairs. Repeatable.",
    ),
]


def load_positions(
    file: str,
    options: ReadOptions,
    mapped: Sequence[str] | None,
    books: BookSettings,
    *,
    takes_weights: bool = False,
) -> FilePositions:
    """Its notes are printed. `--map` adds to `[books.symbols]`."""
    symbols = dict(books.symbols)
    for given in mapped or ():
        symbols |= _pairs(given)
    found = read_positions(file, options, symbols=symbols, currency=books.currency)
    if found.are_weights and not takes_weights:
        raise InputError(
            f"{found.name} gives weights, and a live book needs quantities. "
            "`bubblewatch risk PRICES --positions FILE --nav AMOUNT` lists those that the weights come to"
        )
    return noted(found)


def _pairs(given: str) -> dict[str, str]:
    if not Path(given[:255]).is_file():
        name, _, symbol = given.partition("=")  # a symbol may have one too, as ES=F has
        if not (name.strip() and symbol.strip()):
            raise InputError(f"--map takes NAME=SYMBOL, or a file with those two columns, not {given!r}")
        return {name.strip(): symbol.strip()}
    with naming(given):
        lines = read_lines(given, ReadOptions(), [])
        rows = {line: [cell for cell in row if cell] for line, row in lines.rows.items() if any(row)}
        if odd := [line for line, row in rows.items() if len(row) != 2]:
            raise InputError(f"{lines.places(odd[0])} must have a name and a symbol")
    return {row[0]: row[1] for row in rows.values()}
