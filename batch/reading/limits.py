"""Sizes above real use, at which the reader stops rather than exhaust the machine."""

from bubblewatch.engine.errors import InputError

MIB = 2**20
FILE_BYTES = 2000 * MIB  # unpacked; Arrow's text columns end at 2 GiB
OBJECT_BYTES = 500 * MIB  # JSON and a workbook's XML, which pass through Python objects
LINE_BYTES = 4 * MIB
ROWS = 50_000_000
COLUMNS = 20_000
CELLS = 400_000_000
WORKBOOK_CELLS = 10_000_000
ODD_ROWS = 100_000  # titles, comments and ragged rows, which are looked at one by one
# Price files pack about 3 to 30 times. The ratio is not asked of small files, which can do no harm.
EXPANSION = 200
EXPANSION_FROM_BYTES = 32 * MIB


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"more than {limit:,} {what}, which is the limit")


def check_bytes(size: int, limit: int, what: str = "the content") -> None:
    if size > limit:
        raise InputError(f"{what} is over the limit of {limit // MIB:,} MiB")


def check_shape(rows: int, columns: int) -> None:
    check_count(rows, ROWS, "rows")
    check_count(columns, COLUMNS, "columns")
    check_count(rows * columns, CELLS, "cells")


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(EXPANSION_FROM_BYTES, EXPANSION * packed):
        raise InputError(f"it unpacks to more than {EXPANSION} times its size, which is the limit")
