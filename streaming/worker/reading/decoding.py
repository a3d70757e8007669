"""Records of the tick topic into columns of ticks, control records and refusals, in their order."""

import math
import re
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec
import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.schemas.record_types import CONTROL_TYPES, type_fault
from bubblewatch.schemas.ticks import Control, Tick
from bubblewatch.streaming.wire import Records
from bubblewatch.streaming.worker.reading.fast_json import LARGEST_RECORD, Ticks, scan
from bubblewatch.streaming.worker.reading.schema_registry import SchemaRegistry, unframed
from bubblewatch.streaming.worker.reading.symbol_names import SymbolNames

DEEPEST_NESTING = 16
_SIZE_THAT_IS_NO_JSON = re.compile(rb'"size"\s*:\s*(NaN|-?Infinity)')  # as Python's json writes it


class _WrittenTick(Tick):
    """As feeds write it: some put numbers in quotes. Whatever stands for the size, it must not cost the tick."""

    price: float | str  # type: ignore[assignment]
    size: msgspec.Raw = msgspec.Raw()  # type: ignore[assignment]


class _Typed(msgspec.Struct):
    type: Any = None


_decode_outline = msgspec.json.Decoder(_Typed | list[msgspec.Raw]).decode
_decode_type = msgspec.json.Decoder(_Typed).decode
_decode_tick = msgspec.json.Decoder(_WrittenTick).decode
_decode_number = msgspec.json.Decoder(float).decode
_decode_control = msgspec.json.Decoder(Control).decode
_BAD_JSON = (msgspec.DecodeError, UnicodeDecodeError)


class Command(NamedTuple):
    record: int
    control: Control


class Refusal(NamedTuple):
    record: int
    reason: str
    detail: str
    part: bytes | None = None  # the element of an array that is refused; None: the whole record


Step = Ticks | Command | Refusal


def decode(records: Records, names: SymbolNames, registry: SchemaRegistry | None = None) -> list[Step]:
    """Whatever the bytes, only a registry that does not answer raises. A bad tick in an array goes alone."""
    ticks, unusual = scan(records, names)
    if len(unusual) == 0:
        return [ticks]
    found: list[tuple[int, Tick]] = []
    others: list[Command | Refusal] = []
    for record, value in zip(unusual.tolist(), records.values(unusual), strict=True):
        for it in decode_record(record, value, registry):
            found.append((record, it)) if isinstance(it, Tick) else others.append(it)
    ticks = _merged(ticks, found, names) if found else ticks
    steps: list[Step] = []
    done = 0
    for other in others:
        if isinstance(other, Command):  # which acts on the state that the ticks before it leave
            before = int(np.searchsorted(ticks.records, other.record))
            steps += [ticks[done:before]] if before > done else []
            done = before
        steps.append(other)
    return [*steps, ticks[done:]]


def _merged(ticks: Ticks, found: list[tuple[int, Tick]], names: SymbolNames) -> Ticks:
    places = np.searchsorted(ticks.records, records := [record for record, _ in found])
    return Ticks(
        np.insert(ticks.symbols, places, names.numbers_of([it.symbol for _, it in found])),
        np.insert(ticks.ts, places, [it.ts for _, it in found]),
        np.insert(ticks.prices, places, [it.price for _, it in found]),
        np.insert(ticks.sizes, places, [math.nan if it.size is None else it.size for _, it in found]),
        np.insert(ticks.records, places, records),
    )


def decode_record(
    record: int, value: bytes, registry: SchemaRegistry | None = None
) -> list[Tick | Command | Refusal]:
    """The slow and general way. Times come back in milliseconds."""
    if not value:
        return [Refusal(record, "malformed", "the record is empty")]
    if len(value) > LARGEST_RECORD:
        return [Refusal(record, "too_large", f"the record is over {LARGEST_RECORD:,} bytes")]
    try:
        value = unframed(value, registry).removeprefix(b"\xef\xbb\xbf")
        if _is_too_deep(value):
            return [Refusal(record, "too_deep", f"the record nests deeper than {DEEPEST_NESTING} levels")]
        value = _SIZE_THAT_IS_NO_JSON.sub(b'"size":null', value)
        outline = _decode_outline(value)
        if isinstance(outline, _Typed) and outline.type in CONTROL_TYPES:
            return [Command(record, _decode_control(value))]
    except (*_BAD_JSON, InputError) as error:
        return [Refusal(record, "malformed", str(error))]
    parts = [None] if isinstance(outline, _Typed) else [bytes(part) for part in outline]
    return [_decode_part(record, value, part) for part in parts]


def _decode_part(record: int, whole: bytes, part: bytes | None) -> Tick | Refusal:
    try:
        if fault := type_fault(_decode_type(whole if part is None else part).type):
            return Refusal(record, "unknown_type", fault, part)
        tick = _decode_tick(whole if part is None else part)
        ts = to_milliseconds(tick.ts)
    except _BAD_JSON as error:
        where = str(error).rpartition(" - at ")[2]
        reason = {"`$.ts`": "invalid_time", "`$.price`": "invalid_price", "`$.symbol`": "invalid_symbol"}
        return Refusal(record, reason.get(where, "malformed"), str(error), part)
    except (InputError, OverflowError) as error:
        return Refusal(record, "invalid_time", str(error), part)
    try:
        price = _decode_number(tick.price) if isinstance(tick.price, str) else tick.price
    except _BAD_JSON:
        return Refusal(record, "invalid_price", f"the price {tick.price!r} is not a number", part)
    return Tick(tick.symbol, ts, price, _size(bytes(tick.size)))


def _size(written: bytes) -> float | None:
    try:
        return _decode_number(written.strip(b'"')) if written else None
    except _BAD_JSON:
        return None


def _is_too_deep(value: bytes) -> bool:
    if value.count(b"[") + value.count(b"{") <= DEEPEST_NESTING:
        return False
    outside_strings = b"".join(re.sub(rb"(?s)\\.", b"", value).split(b'"')[::2])
    brackets = re.sub(rb"[^\[\]{}]+", b"", outside_strings)
    return any(
        depth > DEEPEST_NESTING for depth in accumulate(1 if byte in b"[{" else -1 for byte in brackets)
    )
