"""What a broker of today cannot be made to send, put straight into the client's own fetcher."""

import random
import time
from contextlib import closing
from importlib import metadata

import pytest
from kafka import OffsetAndMetadata, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.consumer.subscription_state import SubscriptionState
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords, MemoryRecordsBuilder

from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections import kafka_consumer, kafka_producer
from bubblewatch.streaming.wire import BatchReader, client_internals
from bubblewatch.streaming.wire.client_internals import TESTED_VERSIONS, _unparsed
from tests.servers import Noida, wait_until
from tests.streaming.wire.batches import random_log

ADDRESS = TopicPartition("ticks", 3)


def fetched(data, offset=0, leader_epoch=-1):
    subscription = SubscriptionState()
    subscription.assign_from_user([ADDRESS])
    subscription.seek(ADDRESS, OffsetAndMetadata(offset, "", leader_epoch))
    return _unparsed(Fetcher.PartitionRecords, subscription)(offset, ADDRESS, MemoryRecords(data))


def test_the_installed_client_is_one_that_is_read_in_bulk():
    assert metadata.version("kafka-python") in TESTED_VERSIONS


def test_the_format_from_before_kafka_0_11_is_left_to_the_client():
    builder = MemoryRecordsBuilder(1, 0, 10_000)
    for value in (b"a", b"b", None):
        builder.append(5, b"key", value)
    builder.close()
    [records] = fetched(bytes(builder.buffer()), 1).take(1)
    assert ([it.value for it in records], records.next_offset) == ([b"b", None], 3)
    assert not records.stamped_by_broker


def test_a_damaged_batch_names_its_partition_and_moves_no_offset():
    batch = random_log(random.Random(0))[0][0]
    part = fetched(batch[:-1] + bytes([batch[-1] ^ 1]))
    with pytest.raises(CorruptRecordError) as raised:
        part.take(1)
    assert (raised.value.args[1], part.next_fetch_offset, bool(part)) == (ADDRESS, 0, False)


@pytest.mark.parametrize("size", [0, 70])
def test_a_fetch_without_a_whole_batch_keeps_the_leader_epoch(size):
    part = fetched(random_log(random.Random(0))[0][0][:size], leader_epoch=2)
    assert (part.take(1), part.leader_epoch) == ([], 2)


def test_a_broker_that_answers_empty_fetches_at_once_is_asked_once_a_poll(tmp_path):
    with Noida(tmp_path) as broker, closing(kafka_consumer(KafkaSettings(broker.address))) as consumer:
        address, reader = TopicPartition(broker.create_topic(), 0), BatchReader(consumer)
        consumer.assign([address])
        reader.seek(address, 0)

        def fetches_in_ten_polls():
            before = reader._fetches
            start = before.total()
            assert not any(reader.poll(50) for _ in range(10))
            return reader._fetches.total() - start if reader._fetches is before else None

        wait_until(lambda: fetches_in_ten_polls() in range(1, 12), 60, "the reader to pace itself")
        with closing(kafka_producer(KafkaSettings(broker.address))) as producer:
            producer.send(address.topic, b"x").get(30)
        assert list(wait_until(lambda: reader.poll(50), 60, "the record")[address].values()) == [b"x"]


def test_no_record_is_skipped_when_a_fetch_is_asked_for_while_others_are_taken(kafka, monkeypatch):
    """The answer would then be taken in the same poll, as a second part of the same partition."""
    settings, topic = KafkaSettings(kafka.address), kafka.create_topic(partitions=3)
    with closing(kafka_producer(settings)) as producer:
        for number in range(18):
            producer.send(topic, random.Random(number).randbytes(900), None, None, number % 3).get(30)
    with closing(kafka_consumer(settings, max_partition_fetch_bytes=1024)) as consumer:
        reader, offsets = BatchReader(consumer), {TopicPartition(topic, number): [] for number in range(3)}
        split = client_internals.split_batches

        def ask_and_split(*arguments):
            reader._ask()
            time.sleep(0.05)
            return split(*arguments)

        def all_are_read():
            for address, records in reader.poll(200).items():
                offsets[address] += records.offsets.tolist()
            return all(consumer.position(address) == 6 for address in offsets)

        monkeypatch.setattr(client_internals, "split_batches", ask_and_split)
        consumer.assign(list(offsets))
        for address in offsets:
            reader.seek(address, 0)
        wait_until(all_are_read, 60, "the records")
    assert list(offsets.values()) == [list(range(6))] * 3
