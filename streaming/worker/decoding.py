"""Records of the tick topic into columns of ticks, control records and refusals, in their order."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.schemas.ticks import Control, Tick
from bubblewatch.streaming.worker.fast_json import Ticks, scan

LARGEST_RECORD = 1024 * 1024
DEEPEST_NESTING = 16
_CONTROL_TYPES = ("adjustment", "mark", "clock", "history")


class _PlainTick(Tick):
    """A tick whose time needs no converting. A `type` may make the record something else."""

    ts: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
    type: Literal["trade", "quote"] = "trade"


class _Typed(msgspec.Struct):
    type: Any = None


_decode_plain = msgspec.json.Decoder(_PlainTick | list[_PlainTick]).decode
_decode_outline = msgspec.json.Decoder(_Typed | list[msgspec.Raw]).decode
_decode_tick = msgspec.json.Decoder(Tick).decode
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


def decode(values: Sequence[bytes | None]) -> list[Ticks | Command | Refusal]:
    """Never raises, whatever the bytes. A bad tick in an array does not take the others with it."""
    present: Sequence[Any] = values  # a None raises TypeError
    with contextlib.suppress(TypeError):
        sizes = np.fromiter(map(len, present), np.int64, len(values))
        if sizes.max(initial=0) <= LARGEST_RECORD:
            if ticks := scan(present, sizes):
                return [ticks]
            if lists := _plain_ticks(present):
                return [_flattened(lists, 0)]
    return list(_decode_each(values))


def _plain_ticks(values: Sequence[bytes]) -> list[list[_PlainTick]] | None:
    """Each record's ticks, if all are plain and their other fields hold no object or array."""
    try:
        decoded = list(map(_decode_plain, values))
    except (*_BAD_JSON, RecursionError):
        return None
    lists = [item if isinstance(item, list) else [item] for item in decoded]
    text, arrays = b"".join(values), sum(isinstance(item, list) for item in decoded)
    return None if text.count(b"[") > arrays or text.count(b"{") > sum(map(len, lists)) else lists


def _flattened(lists: list[list[_PlainTick]], first: int) -> Ticks:
    """`lists` holds the ticks of each record from number `first` on."""
    ticks = list(chain.from_iterable(lists))
    return Ticks(
        names=[tick.symbol for tick in ticks],
        symbols=np.arange(len(ticks)),
        ts=np.fromiter([tick.ts for tick in ticks], np.int64, len(ticks)),
        prices=np.fromiter([tick.price for tick in ticks], np.float64, len(ticks)),
        records=np.repeat(np.arange(first, first + len(lists)), np.fromiter(map(len, lists), np.int64)),
    )


def _decode_each(values: Sequence[bytes | None]) -> Iterator[Ticks | Command | Refusal]:
    first, run = 0, []
    for record, value in enumerate(values):
        ticks, others = _decode_record(record, value)
        run.append(ticks)
        for other in others:
            if isinstance(other, Command):  # which acts on the state that the ticks before it leave
                yield _flattened(run, first)
                first, run = record + 1, []
            yield other
    yield _flattened(run, first)


def _decode_record(record: int, value: bytes | None) -> tuple[list[Any], list[Command | Refusal]]:
    if not value:
        return [], [Refusal(record, "malformed", "the record is empty")]
    if len(value) > LARGEST_RECORD:
        return [], [Refusal(record, "too_large", f"the record is over {LARGEST_RECORD:,} bytes")]
    if _is_too_deep(value):
        return [], [Refusal(record, "too_deep", f"the record nests deeper than {DEEPEST_NESTING} levels")]
    value = value.removeprefix(b"\xef\xbb\xbf")
    try:
        plain = _decode_plain(value)
        return plain if isinstance(plain, list) else [plain], []
    except _BAD_JSON:
        pass
    try:
        outline = _decode_outline(value)
        if isinstance(outline, _Typed) and outline.type in _CONTROL_TYPES:
            return [], [Command(record, _decode_control(value))]
    except _BAD_JSON as error:
        return [], [Refusal(record, "malformed", str(error))]
    parts = [None] if isinstance(outline, _Typed) else [bytes(part) for part in outline]
    found = [_decode_part(record, value, part) for part in parts]
    return [it for it in found if not isinstance(it, Refusal)], [
        it for it in found if isinstance(it, Refusal)
    ]


def _decode_part(record: int, whole: bytes, part: bytes | None) -> _PlainTick | Refusal:
    try:
        tick = _decode_tick(whole if part is None else part)
        return _PlainTick(tick.symbol, to_milliseconds(tick.ts), tick.price)
    except _BAD_JSON as error:
        where = str(error).rpartition(" - at ")[2]
        reason = {"`$.ts`": "invalid_time", "`$.price`": "invalid_price", "`$.symbol`": "invalid_symbol"}
        return Refusal(record, reason.get(where, "malformed"), str(error), part)
    except (InputError, OverflowError) as error:
        return Refusal(record, "invalid_time", str(error), part)


def _is_too_deep(value: bytes) -> bool:
    if value.count(b"[") + value.count(b"{") <= DEEPEST_NESTING:
        return False
    outside_strings = b"".join(re.sub(rb"(?s)\\.", b"", value).split(b'"')[::2])
    brackets = re.sub(rb"[^\[\]{}]+", b"", outside_strings)
    return any(
        depth > DEEPEST_NESTING for depth in accumulate(1 if byte in b"[{" else -1 for byte in brackets)
    )
