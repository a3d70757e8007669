"""One partition's outbox, pumped by hand into topics that refuse some of its records."""

import random
from base64 import b64decode
from contextlib import closing

import kafka as kafka_python
import msgspec
import pytest

from bubblewatch.schemas.dead_letters import DeadLetter
from bubblewatch.streaming.state.outbox_records import OutboxBatch, OutboxRecord
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.worker.output import outbox as outboxes
from bubblewatch.streaming.worker.output.writers import Writers
from tests.servers import wait_until
from tests.streaming.market import rounds
from tests.streaming.rig import Bench, Rig

NOISE = random.Random(1).randbytes(300_000)


@pytest.fixture
def rig(apache_kafka, valkey, tmp_path):
    sections = {"kafka": {"partitions": 1}, "worker": {"stuck_seconds": 0.1}}
    with Rig(apache_kafka.address, valkey.url, tmp_path, **sections) as rig:
        yield rig


class Pumped:
    def __init__(self, rig, broker, **configs):
        for topic, config in configs.items():
            broker.create_topic(getattr(rig.settings.kafka, f"{topic}_topic"), configs=config)
        ensure_topics(rig.settings.kafka)
        self.writers = rig.enter_context(closing(Writers(rig.settings, lambda _: None)))
        self.outbox = outboxes.Outbox(0, self.writers, rig.settings.worker)

    def until(self, condition):
        def pumped():
            self.writers.pump()
            self.outbox.send_bars()
            return condition()

        wait_until(pumped, 90, "the outbox", interval=0.005)

    def publish(self, batch):
        self.outbox.add(1, batch)
        self.until(lambda: self.outbox.delivered == [1])


def letter(offset, value, key=b"A"):
    encoded = msgspec.json.encode(DeadLetter.of("malformed", "", ("ticks", 0, offset), key, value))
    return OutboxRecord("dead_letters", key, encoded)


def bars_of(rig):
    batch = Bench(rig.redis).feed([it for records in rounds()[:4] for it in records]).save().outgoing
    return msgspec.structs.replace(batch, unsent=[])


@pytest.mark.parametrize("limit", ["the topic's", "the client's"])
def test_a_dead_letter_that_is_too_large_is_cut_and_nothing_is_repeated(limit, rig, apache_kafka):
    rig.configure(kafka={"max_request_bytes": 256_000} if limit == "the client's" else {})
    pumped = Pumped(rig, apache_kafka, dead_letters={"max.message.bytes": "256000"})
    values = [b"small", NOISE, b"small", NOISE, b"small"]
    batch = msgspec.structs.replace(bars_of(rig), unsent=[letter(*it) for it in enumerate(values)])
    pumped.publish(batch)
    letters = rig.read("dead_letters")
    assert [(it["offset"], it["size"]) for it in letters] == list(enumerate(map(len, values)))
    assert b64decode(letters[1]["value"]) == NOISE[:150_000]
    assert len(rig.read("bars")) == len(batch.symbols)


def test_an_alert_that_is_too_large_waits_aside_until_the_limit_is_raised(rig, apache_kafka):
    pumped = Pumped(rig, apache_kafka, alerts={"max.message.bytes": "2000"})
    values = ["first", NOISE[:3000].hex(), "third"]
    pumped.outbox.add(
        1, OutboxBatch([OutboxRecord("alerts", b"A", msgspec.json.encode(it)) for it in values])
    )
    pumped.until(lambda: len(pumped.outbox) == 1 and pumped.writers.stuck())
    assert "max.message.bytes" in pumped.writers.stuck()[rig.settings.kafka.alerts_topic]
    assert rig.read("alerts") == ["first", "third"]
    apache_kafka.configure_topic(rig.settings.kafka.alerts_topic, {"max.message.bytes": "100000"})
    pumped.until(lambda: pumped.outbox.delivered == [1])
    assert (rig.read("alerts"), pumped.writers.stuck()) == (["first", "third", values[1]], {})


def test_a_forwarded_record_that_is_too_large_becomes_a_dead_letter(rig, apache_kafka):
    values = [b"1", b'"%b"' % NOISE[:3000].hex().encode(), b"3"]
    forwarded = [OutboxRecord("ticks", b"A", it, None, 0, b"1:%d" % n) for n, it in enumerate(values)]
    Pumped(rig, apache_kafka, ticks={"max.message.bytes": "2000"}).publish(OutboxBatch(forwarded))
    assert rig.read("ticks") == [1, 3]
    assert [(it["reason"], it["partition"], it["offset"]) for it in rig.read("dead_letters")] == [
        ("too_large", 1, 1)
    ]


def test_a_compacted_topic_takes_dead_letters_that_have_no_key(rig, apache_kafka):
    pumped = Pumped(rig, apache_kafka, dead_letters={"cleanup.policy": "compact"})
    pumped.publish(OutboxBatch([letter(0, b"a"), letter(1, b"bb", None), letter(2, b"c", None)]))
    assert [it["offset"] for it in rig.read("dead_letters")] == [0, 1, 2]


@pytest.mark.parametrize("way", ["none", "gzip", "snappy", "zstd", "an untested client"])
def test_bars_arrive_once_and_in_order_on_a_topic_that_takes_only_small_batches(
    way, rig, apache_kafka, monkeypatch
):
    if way == "an untested client":
        monkeypatch.setattr(kafka_python, "__version__", "3.99.0")
    else:
        rig.configure(kafka={"compression": way})
    batch = bars_of(rig)
    Pumped(rig, apache_kafka, bars={"max.message.bytes": "20000"}).publish(batch)
    assert rig.read("bars") == [msgspec.json.decode(it.value) for it in batch.bar_records(0, len(batch))]


def test_a_blocked_topic_does_not_stop_the_reading_of_ticks(rig, apache_kafka, monkeypatch):
    monkeypatch.setattr(outboxes, "FULL", 100)
    pumped = Pumped(rig, apache_kafka)
    with apache_kafka.admin() as admin:
        admin.delete_topics([rig.settings.kafka.bars_topic])
        wait_until(lambda: rig.settings.kafka.bars_topic not in admin.list_topics(), 30, "the topic to go")
    pumped.outbox.add(1, batch := bars_of(rig))
    assert pumped.outbox.is_full
    pumped.until(lambda: not pumped.outbox.is_full)
    assert "see that the topic exists" in pumped.writers.stuck()[rig.settings.kafka.bars_topic]
    ensure_topics(rig.settings.kafka)
    pumped.until(lambda: pumped.outbox.delivered == [1])
    assert len(rig.read("bars")) == len(batch)
