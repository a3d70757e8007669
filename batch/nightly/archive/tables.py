"""Typed records as Arrow tables, with columns that follow the record's definition."""

from collections.abc import Sequence
from functools import cache
from itertools import chain
from operator import attrgetter
from typing import Any, TypeAlias

import msgspec
import numpy as np
import pyarrow as pa
from msgspec import inspect
from msgspec.structs import astuple

Table: TypeAlias = Any
"""A pyarrow table."""
Column: TypeAlias = Any
"""A pyarrow array."""

_PLAIN = {
    inspect.StrType: pa.string(),
    inspect.IntType: pa.int64(),
    inspect.FloatType: pa.float64(),
    inspect.BoolType: pa.bool_(),
    inspect.DateTimeType: pa.timestamp("us", "UTC"),
}
definition = cache(inspect.type_info)


def table_of(record: type, records: Sequence[object]) -> Table:
    return pa.Table.from_struct_array(_column(definition(record), records))


def brought_up_to_date(record: type, table: Table) -> Table:
    """A table from any release in this one's columns. Fields that it lacks get their defaults.

    Columns that are not the record's come last, as they are.
    """
    own = table_of(record, []).schema
    others = [name for name in table.column_names if name not in own.names]
    known = table.drop_columns(others)
    if known.schema.equals(own) and table.column_names == [*own.names, *others]:
        return table
    rows = known.to_struct_array().combine_chunks()
    filled = pa.Table.from_struct_array(_filled(definition(record), rows))
    for name in others:
        filled = filled.append_column(name, table[name])
    return filled


def unless_none(kind: inspect.Type) -> inspect.Type:
    if isinstance(kind, inspect.UnionType):
        return next(each for each in kind.types if not isinstance(each, inspect.NoneType))
    return kind


def _column(kind: inspect.Type, values: Sequence[Any]) -> Column:
    """Records are transposed a level at a time, which is several times faster than Arrow's walk over each."""
    optional, kind = isinstance(kind, inspect.UnionType), unless_none(kind)
    if isinstance(kind, inspect.LiteralType):
        return pa.array(values, pa.array([each for each in kind.values if each is not None]).type)
    if not isinstance(kind, inspect.StructType | inspect.DataclassType | inspect.VarTupleType):
        return pa.array(values, _PLAIN[type(kind)])
    if optional:
        present = np.array([value is not None for value in values], np.bool_)
        places = pa.array(np.cumsum(present) - 1, mask=~present)
        return _column(kind, [value for value in values if value is not None]).take(places)
    if isinstance(kind, inspect.VarTupleType):
        offsets = np.cumsum(np.fromiter(chain([0], map(len, values)), np.int32), dtype=np.int32)
        return pa.ListArray.from_arrays(offsets, _column(kind.item_type, list(chain.from_iterable(values))))
    names = [field.name for field in kind.fields]
    spelled: Any = astuple if isinstance(kind, inspect.StructType) else attrgetter(*names)
    flat, count = list(chain.from_iterable(map(spelled, values))), len(names)
    columns = [_column(field.type, flat[place::count]) for place, field in enumerate(kind.fields)]
    return pa.StructArray.from_arrays(columns, names)


def _filled(kind: inspect.Type, column: Column) -> Column:
    kind, absent = unless_none(kind), column.is_null() if column.null_count else None
    if isinstance(kind, inspect.VarTupleType):
        return pa.ListArray.from_arrays(column.offsets, _filled(kind.item_type, column.values), mask=absent)
    if not isinstance(kind, inspect.StructType):
        return column
    fields = [
        _filled(field.type, column.field(field.name))
        if column.type.get_field_index(field.name) >= 0
        else pa.repeat(_column(field.type, [_default(field)])[0], len(column))
        for field in kind.fields
    ]
    return pa.StructArray.from_arrays(fields, [field.name for field in kind.fields], mask=absent)


def _default(field: inspect.Field) -> object:
    if field.required:
        raise pa.ArrowInvalid(f"the column {field.name} is missing")
    return field.default_factory() if field.default is msgspec.NODEFAULT else field.default
