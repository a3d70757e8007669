"""Typed records as Arrow tables, with columns that follow the record's definition."""

import io
from collections.abc import Sequence
from typing import Any, TypeAlias

import msgspec
import pyarrow as pa
import pyarrow.json
from msgspec import inspect

Table: TypeAlias = Any
"""A pyarrow table."""

_PLAIN = {
    inspect.StrType: pa.string(),
    inspect.IntType: pa.int64(),
    inspect.FloatType: pa.float64(),
    inspect.BoolType: pa.bool_(),
    inspect.DateTimeType: pa.timestamp("us", "UTC"),
}
_LARGEST_LINE = 2**22


def _column_type(kind: inspect.Type) -> Any:
    if isinstance(kind, inspect.UnionType):
        return _column_type(next(each for each in kind.types if not isinstance(each, inspect.NoneType)))
    if isinstance(kind, inspect.LiteralType):
        return pa.array(kind.values).type
    if isinstance(kind, inspect.VarTupleType):
        return pa.list_(_column_type(kind.item_type))
    if isinstance(kind, inspect.StructType):
        return pa.struct([(field.name, _column_type(field.type)) for field in kind.fields])
    return _PLAIN[type(kind)]


def schema_of(record: type) -> Any:
    return pa.schema(_column_type(inspect.type_info(record)))


def table_of_lines(record: type, lines: Sequence[bytes]) -> Table:
    """From the records' JSON, which Arrow parses several times faster than it converts objects."""
    schema = schema_of(record)
    if not lines:
        return schema.empty_table()
    return pyarrow.json.read_json(
        io.BytesIO(b"\n".join(lines)),
        pyarrow.json.ReadOptions(block_size=_LARGEST_LINE),
        pyarrow.json.ParseOptions(explicit_schema=schema),
    )


def table_of(record: type, records: Sequence[object]) -> Table:
    return table_of_lines(record, [msgspec.json.encode(each) for each in records])
