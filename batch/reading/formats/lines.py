"""Every row of a file as text, for a statement whose titles, totals and several tables all matter."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bubblewatch.batch.reading.cells.grid import Places
from bubblewatch.batch.reading.cells.kinds import spell
from bubblewatch.batch.reading.formats.choice import is_records, is_workbook, parse_grid, text_of
from bubblewatch.batch.reading.formats.delimited import all_rows
from bubblewatch.batch.reading.formats.folders import only_file
from bubblewatch.batch.reading.formats.source import Source
from bubblewatch.batch.reading.formats.workbook import workbook_rows
from bubblewatch.batch.reading.layout.header import Row
from bubblewatch.batch.reading.limits import ODD_ROWS, check_count
from bubblewatch.batch.reading.options import ReadOptions

_MOST_ROWS = 5 * ODD_ROWS


class Lines(NamedTuple):
    """`rows` are by their number in the file, which `places` puts into words. `unread` tells of other sheets."""

    rows: dict[int, Row]
    places: Places
    separator: str = ""
    unread: Sequence[str] = ()


def read_lines(
    source: Source, options: ReadOptions, notes: list[str], is_header: Callable[[Row], bool] | None = None
) -> Lines:
    """`is_header` picks a workbook's sheet."""
    content = only_file(source, notes)
    if is_workbook(content):
        unread: list[str] = []
        sheet = workbook_rows(content, options, unread, is_header)
        width = max(map(len, sheet), default=0)
        rows = {number: row + [""] * (width - len(row)) for number, row in enumerate(sheet, 1)}
        return Lines(rows, Places("row", first=0), unread=unread)
    text = text_of(content, options, notes)
    if text is not None and not is_records(text):
        check_count(text.count(b"\n"), _MOST_ROWS, "rows")
        rows, separator = all_rows(text, options)
        return Lines(rows, Places(first=0), separator)
    grid = parse_grid(content, options, [])
    check_count(grid.rows, _MOST_ROWS, "rows")
    cells = zip(*(map(spell, column.cells.to_pylist()) for column in grid.columns), strict=True)
    rows = {0: [column.name for column in grid.columns]} | dict(enumerate(map(list, cells), 1))
    return Lines(rows, Places(grid.places.unit, first=0))
