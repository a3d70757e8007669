"""A topic's records as rows of the archive, each with a digest by which a repeat is known."""

import hashlib
from functools import cache

import msgspec
import numpy as np
import pyarrow as pa
from crc32c import crc32c

from bubblewatch.batch.nightly.archive.lineages import are_early
from bubblewatch.batch.nightly.archive.parquet import RECORD_TYPES, Dataset
from bubblewatch.batch.nightly.archive.plain_json import plain_table
from bubblewatch.batch.nightly.archive.tables import Column, Table, table_of
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import parse_duration
from bubblewatch.engine.numerics.rows import row_type
from bubblewatch.engine.numerics.texts import Texts
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.schemas.nightly import TopicRecords

_RECORDS_A_CALL = 20_000
_DIGEST = row_type(symbol="V8", index="<u4", checksum="<u4")
_UNREADABLE = (
    msgspec.DecodeError,
    UnicodeDecodeError,
    RecursionError,
    OverflowError,
    InputError,
    pa.ArrowException,
)


def decode(dataset: Dataset, records: TopicRecords) -> tuple[Table, dict[int, str]]:
    """The records that can be read, and by its place why each of the others cannot."""
    tables, faults = [_empty(dataset)], {}
    values = Texts.of(records.values)

    def take(first: int, stop: int) -> None:
        try:
            tables.append(_table(dataset, values[first:stop]))
        except _UNREADABLE as error:
            if stop - first == 1:
                faults[first] = str(error)
            else:
                take(first, middle := (first + stop) // 2)
                take(middle, stop)

    for first in range(0, len(records.values), _RECORDS_A_CALL):
        take(first, min(first + _RECORDS_A_CALL, len(records.values)))
    table, kept = pa.concat_tables(tables), np.delete(np.arange(len(records.values)), list(faults))
    return (
        table.append_column("partition", pa.array(np.array(records.partitions, np.int32)[kept]))
        .append_column("offset", pa.array(np.array(records.offsets, np.int64)[kept]))
        .append_column("digest", _digests(dataset, table, values[kept]))
    ), faults


@cache
def _empty(dataset: Dataset) -> Table:
    return table_of(RECORD_TYPES[dataset], [])


def _table(dataset: Dataset, values: Texts) -> Table:
    record = RECORD_TYPES[dataset]
    table = plain_table(record, values) if dataset == "bars" else None
    if table is None:
        table = table_of(record, list(map(msgspec.json.Decoder(record).decode, values)))
    _check(table)
    return table


def _check(records: Table) -> None:
    """Refuse what the types allow but no worker writes: in the archive it would trip up every later run."""
    for symbol in records["symbol"].unique().to_pylist():
        check_symbol(symbol)
    if not all(parse_duration(bar, "`bar`") for bar in records["bar"].unique().to_pylist()):
        raise InputError("`bar` is no width")
    if "settings" in records.column_names:
        if not all(name.isalnum() and len(name) <= 64 for name in records["settings"].unique().to_pylist()):
            raise InputError("`settings` is not a fingerprint")
        if (records["adjustment"].to_numpy() <= 0).any() or (records["index"].to_numpy() < 0).any():
            raise InputError("`adjustment` or `index` is out of range")


def _digests(dataset: Dataset, table: Table, values: Texts) -> Column:
    """SHA-256 would take longer than all the rest, and a bar need only be told from its own other versions.

    Alerts, and the bars of release 0.1, keep the digest that it gave them.
    """
    digests, hashed = np.zeros(len(table), _DIGEST), np.ones(len(table), np.bool_)
    if dataset == "bars" and len(table):
        symbols = table["symbol"].combine_chunks().dictionary_encode()
        names = [hashlib.sha256(name.encode()).digest()[:8] for name in symbols.dictionary.to_pylist()]
        digests["symbol"] = np.array(names, _DIGEST["symbol"])[symbols.indices.to_numpy()]
        digests["index"] = table["index"].to_numpy() % 2**32
        digests["checksum"], hashed = np.fromiter(map(crc32c, values.views()), np.uint32), are_early(table)
    whole = (
        hashlib.sha256(values[place]).digest()[: _DIGEST.itemsize]
        for place in np.flatnonzero(hashed).tolist()
    )
    digests[hashed] = np.frombuffer(b"".join(whole), _DIGEST)
    return pa.Array.from_buffers(
        pa.binary(_DIGEST.itemsize), len(digests), [None, pa.py_buffer(digests.tobytes())]
    )
