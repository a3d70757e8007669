"""The archive's source under `watch`: the worker's outboxes, which Redis keeps until the archive has them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.nightly import RECORDS_A_BATCH, LiveService
from bubblewatch.streaming.state.inbox import PipedKafka, patient
from bubblewatch.streaming.state.registry import opened_registry
from bubblewatch.streaming.state.store import PartitionStore


class OutboxSource(LiveService):
    def unarchived(self) -> Iterator[Mapping[str, Sequence[bytes]]]:
        """Lots of `bars`, `alerts` and `dead_letters`. Asking for the next lot deletes the last from Redis."""
        with opened_registry(patient(self._settings.redis)) as registry:
            lot, taken = defaultdict[str, list[bytes]](list), defaultdict[str, list[int]](list)

            def handed_over() -> Iterator[Mapping[str, Sequence[bytes]]]:
                yield lot
                for outbox, sequences in taken.items():
                    registry.client.hdel(outbox, *sequences)
                lot.clear()
                taken.clear()

            for number in registry.partitions():
                store = PartitionStore(registry.client, registry.keys, number)
                for sequence, outgoing in store.outbox_batches():
                    lot["bars"] += outgoing.spelled_bars(0, len(outgoing.symbols))[1]
                    for record in outgoing.unsent:
                        lot["alerts" if record.topic == "alerts" else "dead_letters"].append(record.value)
                    taken[store.keys.outbox].append(sequence)
                    if sum(map(len, lot.values())) >= RECORDS_A_BATCH // 2:
                        yield from handed_over()
            if taken:
                yield from handed_over()

    def await_outboxes(self) -> list[str]:
        """A bar and its alerts are in one checkpoint, and so reach the archive together."""
        return []


def live_service(settings: ServiceSettings) -> LiveService:
    return (OutboxSource if isinstance(settings.kafka, PipedKafka) else LiveService)(settings)
