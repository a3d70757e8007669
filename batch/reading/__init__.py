"""One reader for every command: tables, series and ticks from files as people have them."""

from bubblewatch.batch.reading.first import (
    FileSeries,
    FileTable,
    FileTicks,
    Source,
    find_column,
    read_series,
    read_table,
    read_ticks,
)
from bubblewatch.batch.reading.options import ReadOptions

__all__ = [
    "FileSeries",
    "FileTable",
    "FileTicks",
    "ReadOptions",
    "Source",
    "find_column",
    "read_series",
    "read_table",
    "read_ticks",
]
