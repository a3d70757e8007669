"""Which records of a stored batch Kafka has yet to acknowledge, and the runs in which they are sent."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bubblewatch.engine.state.track import ASSESSED
from bubblewatch.streaming.state.outbox_records import OutboxBatch, Topic


class Delivery:
    """Places run over the batch's unsent records and then its bars. `on_settled` is told records and bytes."""

    def __init__(
        self, sequence: int, outgoing: OutboxBatch, on_settled: Callable[["Delivery", Topic, int, int], None]
    ) -> None:
        self.sequence, self.outgoing, self._on_settled = sequence, outgoing, on_settled
        self.stored_at = time.monotonic()
        self.left, self.count_left = np.ones(len(outgoing), np.bool_), len(outgoing)
        self.next_bar = len(outgoing.unsent)  # the place of the first that no writer has yet

    def settle(self, place: int, count: int = 1) -> int:
        """One unsent record, or a run of bars, needs no more sending. Returns how many did until now."""
        if settled := int(np.count_nonzero(self.left[place : place + count])):
            self.left[place : place + count] = False
            self.count_left -= settled
            if place < len(unsent := self.outgoing.unsent):
                self._on_settled(self, unsent[place].topic, 1, len(unsent[place].value))
            else:
                self._on_settled(self, "bars", settled, settled * ASSESSED.itemsize)
        return settled


@dataclass(eq=False)
class OutgoingRecords:
    """One record, or a run of bars. A clock mark belongs to no delivery."""

    keys: Sequence[bytes | None]
    values: Sequence[bytes]
    partition: int | None = None
    origin: bytes | None = None
    received: int | None = None
    delivery: Delivery | None = None
    place: int = 0
    queued_at: float = field(default_factory=time.monotonic)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def size(self) -> int:
        """Of the first record."""
        return len(self.values[0]) + len(self.keys[0] or b"")

    @property
    def is_wanted(self) -> bool:
        return bool(self.values) and (self.delivery is None or bool(self.delivery.left[self.place]))

    def withdraw(self) -> None:
        """Others have taken their place."""
        self.values = []

    def part(self, first: int, end: int | None = None) -> Self:
        return replace(
            self, keys=self.keys[first:end], values=self.values[first:end], place=self.place + first
        )
