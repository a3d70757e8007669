"""One reader for every command: tables, series and ticks from files as people have them."""

from bubblewatch.batch.reading.formats.source import Source
from bubblewatch.batch.reading.names import find_column
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.reading.series import FileSeries, read_series
from bubblewatch.batch.reading.table import FileTable, read_table
from bubblewatch.batch.reading.ticks import FileTicks, read_ticks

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
