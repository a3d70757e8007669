"""Keys and values into the contents of record batches, for kafka-python to seal and send."""

from collections.abc import Iterator, Sequence

import numpy as np

from bubblewatch.engine.numerics.compilation import INLINED, kernel_with, lean_kernel
from bubblewatch.engine.numerics.texts import Spans, Text, Texts

_MOST_OVERHEAD = 23  # of a record: four numbers of up to five bytes, and three zeros
_inlined = kernel_with(**INLINED)


@_inlined
def _width(number: int) -> int:
    width = 1
    while 2 * number >> 7 * width:
        width += 1
    return width


@_inlined
def _put_number(out: Text, at: int, number: int) -> int:
    """Zigzag, for a number that is not negative."""
    left = 2 * number
    while left > 0x7F:
        out[at], left, at = left & 0x7F | 0x80, left >> 7, at + 1
    out[at] = left
    return at + 1


@_inlined
def _put_sized(out: Text, at: int, source: Text) -> int:
    at = _put_number(out, at, source.size)
    target = out[at : at + source.size]
    for i in range(source.size):
        target[i] = source[i]
    return at + source.size


@lean_kernel
def _put_records(keys: Spans, values: Spans, out: Text) -> int:
    at = 0
    for place in range(keys.starts.size):
        key_at, value_at = keys.starts[place], values.starts[place]
        key, value = keys.ends[place] - key_at, values.ends[place] - value_at
        at = _put_number(out, at, 3 + _width(place) + _width(key) + key + _width(value) + value)
        out[at] = out[at + 1] = 0  # no attributes, and the batch's own time
        at = _put_number(out, at + 2, place)
        at = _put_sized(out, at, keys.text[key_at : key_at + key])
        at = _put_sized(out, at, values.text[value_at : value_at + value])
        out[at] = 0  # no headers
        at += 1
    return at


def batch_contents(
    keys: Sequence[bytes], values: Sequence[bytes], most: int
) -> Iterator[tuple[int, memoryview]]:
    """The number of records and the bytes of each batch. Only a batch of one record can exceed `most` bytes."""
    if len(keys) != len(values):
        raise ValueError(f"{len(keys)} keys do not go with {len(values)} values")
    keys, values = Texts.of(keys), Texts.of(values)
    ends = np.append(0, np.cumsum(keys.ends - keys.starts + values.ends - values.starts + _MOST_OVERHEAD))
    first = 0
    while first < len(keys):
        end = max(first + 1, int(np.searchsorted(ends, ends[first] + most, "right")) - 1)
        out = np.empty(ends[end] - ends[first], np.uint8)
        size = _put_records(keys[first:end].spans, values[first:end].spans, out)
        yield end - first, out[:size].data
        first = end
