"""Many byte strings in one array, which kernels can read and Python can take for a list."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, overload

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.numerics.rows import Integers

Text = NDArray[np.uint8]
Eights = NDArray[np.uint64]
PADDING = bytes(32)  # ends a text, so that a reader which stops at a zero cannot run on


def eights(text: Text) -> Eights:
    """The eight bytes from each position on, as one number, so that a kernel can take them in one step."""
    return np.ndarray((len(text) - 7,), "<u8", text, strides=(1,))


class Spans(NamedTuple):
    """`Texts`, as a kernel takes it."""

    text: Text
    starts: Integers
    ends: Integers


@dataclass(frozen=True, eq=False)
class Texts(Sequence[bytes]):
    """String number n runs from `starts[n]` to `ends[n]`."""

    text: Text
    starts: Integers
    ends: Integers

    @classmethod
    def of(cls, strings: Sequence[bytes]) -> Self:
        """With a zero after each, and `PADDING`. One that is a `Texts` already stays as it is."""
        if isinstance(strings, cls):
            return strings
        sizes = np.fromiter(map(len, strings), np.int64, len(strings))
        ends = np.cumsum(sizes + 1) - 1
        return cls(np.frombuffer(b"\0".join([*strings, PADDING]), np.uint8), ends - sizes, ends)

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, chosen: int) -> bytes: ...

    @overload
    def __getitem__(self, chosen: slice | Integers) -> Self: ...

    def __getitem__(self, chosen: int | slice | Integers) -> bytes | Self:
        if isinstance(chosen, slice | np.ndarray):
            return type(self)(self.text, self.starts[chosen], self.ends[chosen])
        return self.text[self.starts[chosen] : self.ends[chosen]].tobytes()

    def __iter__(self) -> Iterator[bytes]:
        return map(memoryview.tobytes, self.views())

    @property
    def spans(self) -> Spans:
        return Spans(self.text, self.starts, self.ends)

    def views(self) -> Iterator[memoryview]:
        return map(self.text.data.__getitem__, map(slice, self.starts.tolist(), self.ends.tolist()))
