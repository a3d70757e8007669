"""Tick topics and producers that were not made for us."""

from contextlib import closing
from decimal import Decimal

import pytest
from kafka import TopicPartition

from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import kafka_consumer, kafka_producer
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.wire import BatchReader
from tests.servers import wait_until
from tests.servers.web import answering
from tests.streaming import saboteur
from tests.streaming.market import Result, rounds
from tests.streaming.rig import encode
from tests.streaming.worker.reading import registry

MINUTE = 60_000


def producer_of(rig, **options):
    return rig.enter_context(closing(kafka_producer(rig.settings.kafka, **options)))


@pytest.mark.parametrize("way", ["in bulk", "untested-client"])
def test_transactions(way, rig, apache_kafka, undisturbed):
    ensure_topics(rig.settings.kafka)
    topic, program = rig.settings.kafka.ticks_topic, (saboteur.__file__, way)
    worker = rig.start_worker("--instance-id", "only", program=program).ready()
    producer = producer_of(rig, transactional_id=topic, delivery_timeout_ms=120_000)
    producer.init_transactions()
    market = rounds()
    for first in range(0, len(market), 10):
        for commits in (True, False):
            producer.begin_transaction()
            for record in (it for records in market[first : first + 10] for it in records):
                symbol = (record[0] if isinstance(record, list) else record)["symbol"]
                producer.send(
                    topic, encode(record) if commits else b"aborted", symbol.encode(), [("trace", b"1")]
                )
            producer.send(topic, None, b"a tombstone")
            producer.flush()
            producer.commit_transaction() if commits else producer.abort_transaction()
    Result.of(rig).assert_same_as(undisturbed)  # which waits for the stored offsets to pass the last marker
    assert worker.metric("bubblewatch_lost_records_total") == 0
    assert ("read with poll()" in worker.log.read_text()) == (way == "untested-client")
    wait_until(lambda: worker.metric("bubblewatch_consumer_lag_records") == 0, 30, "no lag")
    if way == "in bulk":
        worker.close()
        with apache_kafka.admin() as admin:
            admin.delete_records({TopicPartition(topic, number): -1 for number in range(2)})
        rig.start_worker("--instance-id", "only").ready()


def test_wrong_clocks_make_no_other_tick_late_on_either_kind_of_topic(rig, apache_kafka):
    topic = apache_kafka.create_topic(rig.settings.kafka.ticks_topic)
    worker, producer, wrong = rig.start_worker().ready(), producer_of(rig), 0

    def send(off_by=0):
        ts = now_ms() + off_by
        producer.send(topic, encode({"symbol": "A", "ts": ts, "price": 1.0}), b"A", timestamp_ms=ts).get(60)

    for kind in ("CreateTime", "LogAppendTime"):
        apache_kafka.configure_topic(topic, {"message.timestamp.type": kind})
        for in_a_row in (1, 3):
            send()
            for _ in range(in_a_row):
                send(50 * MINUTE)
                rig.drain()
            send()
            send()
            wrong += in_a_row
    rig.drain()
    assert [it["reason"] for it in rig.read("dead_letters")] == ["future"] * wrong
    assert worker.metric("bubblewatch_late_ticks_total") == 0


def test_ticks_that_compaction_took_are_told_of(rig, apache_kafka):
    configs = {"cleanup.policy": "compact", "min.cleanable.dirty.ratio": "0", "segment.ms": "1"}
    topic = apache_kafka.create_topic(rig.settings.kafka.ticks_topic, configs=configs)
    ticks = [{"symbol": "A", "ts": 1000 * t, "price": 1.0} for t in range(300)]
    rig.send(ticks)
    rig.send([{"symbol": "B", "ts": 0, "price": 1.0}])
    wait_until(lambda: len(rig.read("ticks")) == 2, 120, "the cleaner", interval=0.5)
    worker = rig.start_worker().ready()
    wait_until(lambda: rig.troubles("ticks_lost", topic), 60, "the loss to be stored")
    assert "cleanup.policy" in rig.troubles()[0].detail
    assert worker.metric("bubblewatch_lost_records_total") == 299
    wait_until(lambda: rig.store(0).meta().progress.findings, 60, "the checks to be stored")
    assert worker.metric("bubblewatch_doctor_finding", check="cleanup_policy", level="error") == 1


def test_ticks_wait_for_a_schema_registry_and_their_lag_shows_meanwhile(rig):
    is_up = False
    with answering(lambda *asked: registry.answer(*asked) if is_up else (503, {})) as url:
        rig.configure(kafka={"registry_url": url}, worker={"stuck_seconds": 0.5})
        worker = rig.start_worker().ready()
        rig.send([registry.avro({"symbol": "A", "ts": 0, "price": Decimal(2)})], key="A")
        wait_until(lambda: "schema registry" in worker.get("/readyz")[1], 60, "the complaint")
        rig.send(
            [registry.protobuf("Plain", symbol="A", ts=MINUTE * t, price=2.0) for t in (1, 2, 3)], key="A"
        )
        wait_until(lambda: sum(rig.store(n).meta().progress.lag for n in range(2)) == 4, 60, "the lag")
        is_up = True
        rig.drain()
    assert ([it["close"] for it in rig.read("bars")], rig.read("dead_letters")) == ([2.0, 2.0], [])
    worker.ready()


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_batches_that_the_broker_compressed_are_read_from_within(codec, rig, apache_kafka):
    topic = apache_kafka.create_topic(configs={"compression.type": codec})
    producer, values = (
        producer_of(rig, compression_type=None, linger_ms=1000),
        [b"%d" % n * 40 for n in range(2000)],
    )
    for value in values:
        producer.send(topic, value)
    producer.flush()
    with closing(kafka_consumer(rig.settings.kafka, max_partition_fetch_bytes=15_000)) as consumer:
        consumer.assign([address := TopicPartition(topic, 0)])
        reader, read = BatchReader(consumer), []
        reader.seek(address, 7)
        wait_until(
            lambda: [read.extend(it.values()) for it in reader.poll(100).values()] and len(read) >= 1993, 60
        )
    assert read == values[7:]
