"""Parquet, Stata and SAS files, with every column brought to text, int64, float64 or microsecond timestamps."""

import io
import json
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from bubblewatch.batch.reading import limits
from bubblewatch.batch.reading.cells.grid import Cells, Column, Grid, Places
from bubblewatch.batch.reading.names import Role, quote, role
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError


def read_parquet(data: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    return _grid("Parquet", lambda: _load(data), options, notes)


def read_stata(data: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    def load() -> Any:
        try:
            return _from_pandas(pd.read_stata(io.BytesIO(data)))
        except ValueError:  # two codes have one label
            return _from_pandas(pd.read_stata(io.BytesIO(data), convert_categoricals=False))

    return _grid("Stata", load, options, notes)


def read_sas(data: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    form: Any = "xport" if data.startswith(b"HEADER") else "sas7bdat"
    encoding = options.encoding or ("latin-1" if form == "xport" else "infer")
    return _grid(
        "SAS",
        lambda: _from_pandas(pd.read_sas(io.BytesIO(data), format=form, encoding=encoding)),
        options,
        notes,
    )


def _from_pandas(frame: pd.DataFrame) -> Any:
    limits.check_shape(*frame.shape)
    labelled = frame.select_dtypes("category").columns  # numbers that lack a label stand among the labels
    return pa.Table.from_pandas(frame.astype(dict.fromkeys(labelled, "string")), preserve_index=False)


def _grid(form: str, load: Callable[[], Any], options: ReadOptions, notes: list[str]) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):
            table = load()
        columns = []
        for field, chunks in zip(table.schema, table.columns, strict=True):
            if pa.types.is_nested(field.type):
                notes.append(f"left out the nested column {quote(field.name)}")
            else:
                title, ticker = _title_and_ticker(field.name)
                columns.append(Column(title, _plain(field, chunks.combine_chunks()), ticker))
    except InputError:
        raise
    except Exception as error:  # pandas lets through whatever its parsers raise
        raise InputError(f"the {form} file is damaged or cut short ({error})") from None
    if not columns or not table.num_rows:
        raise InputError("there are no data rows")
    return Grid(columns, Places("row"), options, notes)


def _load(data: bytes) -> Any:
    about = parquet.read_metadata(pa.BufferReader(data))
    limits.check_shape(about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
    limits.check_bytes(unpacked, 2 * limits.FILE_BYTES)
    # As dictionaries, so that a long text repeated on every row is measured before it is spelled out.
    texts = [column.path for column in about.schema if column.physical_type == "BYTE_ARRAY"]
    return parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts).read()


def _title_and_ticker(name: str) -> tuple[str, str]:
    """pandas stores two header rows as the text of a tuple, and an unnamed index under a name of its own."""
    if pair := re.fullmatch(r"\('([^']*)', '([^']*)'\)", name):
        swapped = role(pair[2]) not in (None, Role.TIME) and role(pair[1]) is None
        return (pair[2], pair[1]) if swapped else (pair[1], pair[2])
    return ("" if re.fullmatch(r"__index_level_\d+__", name) else name.strip()), ""


def _plain(field: Any, cells: Cells) -> Cells:
    if frequency := _period_frequency(field):
        counts = cells.storage if hasattr(cells, "storage") else cells
        ordinals = counts.fill_null(np.iinfo(np.int64).min).to_numpy()
        cells = pa.array(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())
    kind = cells.type
    if pa.types.is_dictionary(kind):
        words = _plain(field, cells.dictionary)
        if pa.types.is_string(words.type):
            size = pc.sum(pc.binary_length(words).take(cells.indices)).as_py() or 0
            limits.check_bytes(size, limits.FILE_BYTES, f"the column {quote(field.name)}")
            return words.take(cells.indices).fill_null("")
        return words.take(cells.indices)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return cells.cast(pa.timestamp("us", getattr(kind, "tz", None)), safe=False)
    if pa.types.is_integer(kind):
        return cells.cast(pa.int64())
    if pa.types.is_decimal(kind):  # through text, since the direct cast is not correctly rounded
        return cells.cast(pa.string()).cast(pa.float64())
    if pa.types.is_floating(kind):
        return pc.if_else(pc.is_nan(cells), None, cells).cast(pa.float64())
    if pa.types.is_boolean(kind):
        return cells.cast(pa.int64())
    return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")


def _period_frequency(field: Any) -> str | None:
    """pandas' periods are stored as counts since 1970, whether or not Arrow knows the type yet."""
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return str(field.type.freq)
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(about[b"ARROW:extension:metadata"])["freq"])
    return None
