"""Many byte strings as one array."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self, overload

import numpy as np

from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.streaming.wire.records import Text


@dataclass(frozen=True, eq=False)
class Texts(Sequence[bytes]):
    """String number n runs from `bounds[n]` to `bounds[n + 1]`."""

    text: Text
    bounds: Integers

    @classmethod
    def of(cls, strings: Sequence[bytes]) -> Self:
        if isinstance(strings, cls):
            return strings
        bounds = np.zeros(len(strings) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, strings), np.int64, len(strings)), out=bounds[1:])
        return cls(np.frombuffer(bytearray().join(strings), np.uint8), bounds)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @overload
    def __getitem__(self, chosen: int) -> bytes: ...

    @overload
    def __getitem__(self, chosen: slice) -> Self: ...

    def __getitem__(self, chosen: int | slice) -> bytes | Self:
        numbers = range(len(self))[chosen]
        if isinstance(numbers, int):
            return self.text[self.bounds[numbers] : self.bounds[numbers + 1]].tobytes()
        if numbers.step != 1:
            raise ValueError("only neighbours can be taken together")
        return type(self)(self.text, self.bounds[numbers.start : numbers.start + len(numbers) + 1])

    def __iter__(self) -> Iterator[bytes]:
        return (self.text[at:end].tobytes() for at, end in pairwise(self.bounds.tolist()))
