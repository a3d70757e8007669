"""In a folder of format 1 the broker was a store. What it alone holds is taken out of it, once."""

import logging
import shutil
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError
from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import kafka_consumer
from bubblewatch.streaming.standalone.data_folder import keep_copy
from bubblewatch.streaming.standalone.servers import embedded_broker
from bubblewatch.streaming.state.inbox import Inbox
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.state.store import PartitionStore
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.worker.output.writers import CLOCK_KEY

log = logging.getLogger(__name__)

FOLDER = "broker"
_EMPTY_POLLS, _POLL_MS = 50, 200


def empty_old_broker(
    settings: ServiceSettings, registry: Registry, folder: Path, archive: Callable[[ServiceSettings], object]
) -> str | None:
    """Ticks that were not applied go to the inbox, and bars and alerts to the archive. Returns what is lost."""
    old, losses = folder / FOLDER, []
    if not old.is_dir():
        return None
    ticks, output = "ticks that had not been applied", "bars and alerts that had not been archived"
    try:
        _check_whole(old / "kafka.json")
        with embedded_broker(old) as broker:
            settings = replace(settings, kafka=replace(settings.kafka, servers=broker.address))
            ensure_topics(settings.kafka)
            steps: dict[str, Callable[[], object]] = {
                ticks: lambda: _keep_ticks(settings, registry),
                output: lambda: archive(settings),
            }
            for what, step in steps.items():
                try:
                    step()
                except (OSError, InputError, KafkaError) as error:
                    losses.append(f"any {what} ({error})")
    except OSError as error:
        losses.append(f"any {ticks}, and any {output} ({str(error).splitlines()[0]})")
    loss = None
    if losses:
        loss = (
            f"The last release's broker cannot give back {', or '.join(losses)}. The symbols' state and the "
            "desk's alerts are whole; the nightly run reports a gap in the archive, if there is one. A copy is "
            f"{keep_copy(folder, old)}"
        )
        log.error("%s", loss)
    shutil.rmtree(old)
    return loss


def _check_whole(file: Path) -> None:
    try:
        msgspec.json.decode(file.read_bytes() if file.exists() else b"{}", type=msgspec.Raw)
    except ValueError:
        raise OSError(f"its file {file.name} is cut short or damaged") from None


def _keep_ticks(settings: ServiceSettings, registry: Registry) -> None:
    topic, inbox = settings.kafka.ticks_topic, Inbox(registry)
    with closing(kafka_consumer(settings.kafka)) as consumer:
        for number in sorted(consumer.partitions_for_topic(topic)):
            address, store = (
                TopicPartition(topic, number),
                PartitionStore(registry.client, registry.keys, number),
            )
            meta, end = store.meta(), consumer.end_offsets([address])[address]
            progress, empty_polls = meta.progress, 0
            offset = max(progress.offset or 0, consumer.beginning_offsets([address])[address])
            consumer.assign([address])
            consumer.seek(address, offset)
            while offset < end:
                if not (records := consumer.poll(_POLL_MS).get(address)):
                    if (empty_polls := empty_polls + 1) > _EMPTY_POLLS:
                        raise OSError(
                            f"it does not hand out offsets {offset} to {end - 1} of partition {number}"
                        )
                    continue
                ahead = {symbol.encode(): until for symbol, until in progress.ahead.items()}
                wanted = (it for it in records if it.key != CLOCK_KEY and it.offset >= ahead.get(it.key, 0))
                if new := [(it.key, it.value or b"") for it in wanted]:
                    inbox.add(new)
                progress.offset = offset = records[-1].offset + 1
                if (
                    meta.fingerprint is not None
                ):  # so that a start which is killed here does not take them again
                    registry.client.hset(store.keys.meta, "progress", msgspec.json.encode(progress))
