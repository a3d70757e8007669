"""A sheet of a workbook. It is spelled out as text, since it has the same titles and footers."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, time
from functools import partial
from itertools import islice
from typing import Any

from bubblewatch.batch.reading import limits
from bubblewatch.batch.reading.cells.grid import Grid
from bubblewatch.batch.reading.cells.kinds import DATA_KINDS, kind_of, spell
from bubblewatch.batch.reading.formats.delimited import read_delimited
from bubblewatch.batch.reading.layout.header import COLUMNS_JUDGED, Row
from bubblewatch.batch.reading.names import find_name, listing, quote
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError

_SHEET_ROWS = 2**20  # the format's own limit
XLS = b"\xd0\xcf\x11\xe0"
Values = Iterable[Iterable[Any]]
Sheets = dict[str, tuple[bool, Callable[[], Values]]]  # by name: whether it is visible, and its rows


def workbook_rows(
    data: bytes, options: ReadOptions, notes: list[str], is_header: Callable[[Row], bool] | None = None
) -> list[Row]:
    """Of the first sheet with a row that `is_header`, or else with a table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            rows = _sheet_rows(data, options, notes, is_header)
    except InputError:
        raise
    except Exception as error:  # the libraries let through whatever their parsers raise
        raise InputError(f"the workbook is damaged or has a password ({error})") from None
    limits.check_count(max(map(len, rows), default=0) * len(rows), limits.WORKBOOK_CELLS, "cells in a sheet")
    return rows


def read_workbook(data: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    rows = workbook_rows(data, options, notes)
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return read_delimited(text.getvalue().encode(), replace(options, separator="tab"), notes, unit="row")


def _xlsx_sheets(data: bytes) -> Sheets:
    from openpyxl import load_workbook  # parses with defusedxml, and row by row, so that limits can hold

    def values(sheet: Any) -> Any:
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
        return sheet.iter_rows(values_only=True)

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    return {s.title: (s.sheet_state == "visible", partial(values, s)) for s in book.worksheets}


def _xls_sheets(data: bytes) -> Sheets:
    import xlrd  # reads vendors' files that calamine calls malformed

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def values(sheet: Any) -> Values:
        return (map(value, row) for row in sheet.get_rows())

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ignore_workbook_corruption=True)
    return {sheet.name: (not sheet.visibility, partial(values, sheet)) for sheet in book.sheets()}


def _calamine_sheets(data: bytes) -> Sheets:
    """OpenDocument and xlsb."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def values(name: str) -> Values:
        sheet = book.get_sheet_by_name(name)
        limits.check_count(
            (sheet.total_height + 1) * (sheet.total_width + 1), limits.WORKBOOK_CELLS, "cells in a sheet"
        )
        return sheet.to_python(skip_empty_area=False)

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {
        s.name: (s.visible == SheetVisibleEnum.Visible, partial(values, s.name)) for s in book.sheets_metadata
    }


def _sheets(data: bytes) -> Sheets:
    if data.startswith(XLS):
        return _xls_sheets(data)
    parts = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return (_calamine_sheets if {"mimetype", "xl/workbook.bin"} & set(parts) else _xlsx_sheets)(data)


def _sheet_rows(
    data: bytes, options: ReadOptions, notes: list[str], is_header: Callable[[Row], bool] | None
) -> list[Row]:
    found = _sheets(data)
    sheets = {name: values for name, (_, values) in found.items()}
    if options.sheet is not None:
        return list(_rows(sheets[find_name(list(sheets), options.sheet, "sheet", options.flag("sheet"))]))
    visible = [name for name, (shown, _) in found.items() if shown]
    headed = [it for it in visible if is_header and any(map(is_header, islice(_rows(sheets[it]), 100)))]
    name = headed[0] if headed else next((it for it in visible if _holds_table(sheets[it])), visible[0])
    others = [it for it in sheets if it != name and (not headed or it in headed or _holds_table(sheets[it]))]
    if others:
        notes.append(f"took the sheet {quote(name)}, not {listing(others)} ({options.flag('sheet')} picks)")
    return list(_rows(sheets[name]))


def _holds_table(sheet: Callable[[], Values]) -> bool:
    figures = (
        sum(kind_of(c) in DATA_KINDS for c in row[:COLUMNS_JUDGED]) for row in islice(_rows(sheet), 100)
    )
    return sum(count > 1 for count in figures) >= 3


def _rows(sheet: Callable[[], Values]) -> Iterator[Row]:
    cells = 0
    for number, values in enumerate(sheet(), 1):
        row = [spell(_plain(value)) for value in values]
        cells += len(row)
        limits.check_count(cells, limits.WORKBOOK_CELLS, "cells in a sheet")
        limits.check_count(number, _SHEET_ROWS, "rows in a sheet")
        while row and not row[-1]:
            row.pop()
        yield row


def _plain(value: Any) -> Any:
    """A workbook keeps a date as a midnight, and a whole number as a float."""
    if isinstance(value, datetime) and value.time() == time():
        return value.date()
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**63 else value
