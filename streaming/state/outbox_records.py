"""What a checkpoint leaves to be published, in the form in which Redis keeps it until Kafka has it."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Literal, Self

import msgspec
import numpy as np
from msgspec import Struct, field

from bubblewatch.engine.numerics.rows import Flags
from bubblewatch.engine.state.track import ASSESSED
from bubblewatch.streaming.state.bar_records import bar_values
from bubblewatch.streaming.wire.records import ORIGIN_HEADER as ORIGIN_HEADER

Topic = Literal["alerts", "dead_letters", "bars", "ticks"]


class OutboxRecord(Struct, frozen=True, array_like=True, gc=False):
    topic: Topic
    key: bytes | None
    value: bytes
    received: int | None = None  # of an alert: when the record that raised it reached the broker
    partition: int | None = None
    origin: bytes | None = None


class OutboxBatch(Struct, frozen=True):
    """Bars stay as the engine's rows, so that no alert waits for thousands of them to be spelled out."""

    unsent: list[OutboxRecord] = field(default_factory=list, name="letters")
    bars: bytes = b""
    symbols: list[str] = field(default_factory=list)  # of each bar
    labels: tuple[str, ...] = ()  # of each width
    ruin_probabilities: tuple[float, ...] = ()  # of each profile
    settings: str = ""

    def __len__(self) -> int:
        return len(self.unsent) + len(self.symbols)

    def spelled_bars(self, first: int, count: int) -> tuple[list[bytes], Sequence[bytes]]:
        """Their keys and values."""
        if not (symbols := self.symbols[first : first + count]):
            return [], []
        rows = np.frombuffer(self.bars, ASSESSED)[first : first + count]
        log_ruins = np.array(list(map(math.log, self.ruin_probabilities)))
        return list(map(str.encode, symbols)), bar_values(
            rows, symbols, self.labels, log_ruins, self.settings
        )

    def bar_records(self, first: int, count: int) -> Iterator[OutboxRecord]:
        return (OutboxRecord("bars", *it) for it in zip(*self.spelled_bars(first, count), strict=True))

    def only(self, chosen: Flags) -> Self:
        """`chosen` runs over the unsent records and then the bars."""
        bars = chosen[len(self.unsent) :]
        return msgspec.structs.replace(
            self,
            unsent=list(compress(self.unsent, chosen)),
            bars=np.frombuffer(self.bars, f"V{ASSESSED.itemsize}")[bars].tobytes(),
            symbols=list(compress(self.symbols, bars)),
        )
