"""Keeping the workers off partitions for a moment."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.state.store import PartitionStore

HOLD_SECONDS = 300  # should a command be killed, the workers go on after this long


@contextmanager
def holding(registry: Registry, numbers: Iterable[int]) -> Iterator[dict[int, PartitionStore]]:
    """Their workers are fenced out, wait, and afterwards load what is then stored. Ticks wait in Kafka."""
    with ExitStack() as held:
        stores = {number: PartitionStore(registry.client, registry.keys, number) for number in numbers}
        for number, store in stores.items():
            if not store.claim(HOLD_SECONDS):
                raise InputError(
                    f"another state command holds partition {number}, for {HOLD_SECONDS} s at most"
                )
            held.callback(store.release_hold)
        yield stores
