"""JSON Lines, or one JSON document. A row is an object or, without names, an array."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bubblewatch.batch.reading import limits
from bubblewatch.batch.reading.cells.grid import Cells, Column, Grid, Places
from bubblewatch.batch.reading.cells.kinds import Kind, kind_of, spell
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError


def read_records(data: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    limits.check_bytes(len(data), limits.OBJECT_BYTES, "the JSON")
    try:
        whole = _decode(data)
    except ValueError:
        unit, numbered = "line", list(_lines(data))
    else:
        unit, numbered = "record", list(enumerate(_unwrapped(whole), 1))
    keys: dict[str, None] = {}
    nameless = bool(numbered) and all(isinstance(record, list) for _, record in numbered)
    if nameless:
        numbered = [(number, {str(at): v for at, v in enumerate(row)}) for number, row in numbered]
    for number, record in numbered:
        if not isinstance(record, dict):
            raise InputError(f'{unit} {number} is not an object such as {{"date": ..., "price": ...}}')
        keys.update(record)
    if not keys:
        raise InputError("there are no data rows")
    limits.check_shape(len(numbered), len(keys))
    columns = [
        Column("" if nameless else _valid(key).strip(), _cells([record.get(key) for _, record in numbered]))
        for key in keys
    ]
    return Grid(
        columns, Places(unit, np.array([number for number, _ in numbered])), options, notes, not nameless
    )


def _decode(text: bytes) -> Any:
    try:
        try:
            return msgspec.json.decode(text)
        except msgspec.DecodeError:
            return json.loads(text)  # also takes the NaN that Python's own writer leaves
    except RecursionError:
        raise ValueError("nested too deeply") from None


def _unwrapped(document: Any) -> list[Any]:
    """The rows of an array, of an object around one array, of an object of columns, or a single row."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    arrays = [rows for rows in lists.values() if isinstance(rows[0], dict | list)]
    if len(arrays) == 1 and "columns" in lists and isinstance(arrays[0][0], list):  # pandas' split form
        index = [{"": label} for label in lists.get("index", [])] or [{}] * len(arrays[0])
        names = list(map(str, lists["columns"]))
        rows = zip(index, arrays[0], strict=False)
        return [
            label | dict(zip(names, row, strict=False)) if isinstance(row, list) else row
            for label, row in rows
        ]
    tables = [v for v in document.values() if isinstance(v, dict) and v and all(map(_is_time, islice(v, 5)))]
    if tables and all(isinstance(row, dict) for row in tables[0].values()):  # Alpha Vantage's rows by date
        return [{"date": date} | row for date, row in tables[0].items()]
    if tables and len(tables) == len(document):  # pandas' columns by date
        dates = dict.fromkeys(date for column in tables for date in column)
        return [
            {"date": date} | {name: column.get(date) for name, column in document.items()} for date in dates
        ]
    if not arrays and len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return arrays[0] if len(arrays) == 1 else [document]


def _is_time(key: str) -> bool:
    return kind_of(key) is Kind.DATE or (key.isdigit() and len(key) > 8)


def _lines(data: bytes) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(data.split(b"\n"), 1):
        if line.strip() and not line.lstrip().startswith((b"#", b"//", b"```")):
            try:
                value = _decode(line)
            except ValueError as error:
                raise InputError(f"line {number} is not JSON ({getattr(error, 'msg', error)})") from None
            several = isinstance(value, list) and all(isinstance(item, dict | list) for item in value)
            for record in value if several else [value]:
                yield number, record


def _valid(text: str) -> str:
    """JSON can spell half a surrogate pair, which no encoding can hold."""
    return text.encode(errors="replace").decode()


def _cells(values: list[Any]) -> Cells:
    types = set(map(type, values)) - {type(None)}
    try:
        if types == {str}:
            return pc.utf8_trim_whitespace(pa.array(values, pa.string()).fill_null(""))
        if types <= {int, float}:
            return pa.array(values, pa.int64() if types == {int} else pa.float64(), from_pandas=True)
    except (OverflowError, UnicodeError, pa.ArrowInvalid):
        pass
    return pa.array([_valid(spell(value)) for value in values], pa.string())
