"""Kafka refuses a record or a topic. Nothing else is held up or repeated, and the worker says what is stuck."""

import pytest

from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.topics import ensure_topics
from tests.servers import wait_until
from tests.streaming.market import SETTINGS, Feed, Result
from tests.streaming.rig import Rig


@pytest.fixture
def guest(apache_kafka):
    return apache_kafka.guest()


@pytest.fixture
def rig(apache_kafka, guest, valkey, tmp_path):
    """Its workers log in as the guest, with the least ACLs. The rig itself may do anything."""
    with Rig(apache_kafka.address, valkey.url, tmp_path, **SETTINGS) as rig:
        rig.configure(worker={"stuck_seconds": 1})
        ensure_topics(rig.settings.kafka)
        guest.allow_worker(rig.settings.kafka, may_check=False)
        rig.environment = {f"BUBBLEWATCH_KAFKA_{key.upper()}": it for key, it in guest.settings.items()}
        yield rig


def shows(rig, worker, kind, topic, words):
    """In Redis for the desk, in the metrics and in the log."""
    wait_until(lambda: any(words in it.detail for it in rig.troubles(kind, topic)), 90, f"{kind} on {topic}")
    assert worker.metric("bubblewatch_trouble", kind=kind, subject=topic) == 1
    assert any("ERROR" in line and topic in line for line in worker.log.read_text().splitlines())


def has_all_alerts(rig, undisturbed):
    wait_until(lambda: len(rig.read("alerts")) >= len(undisturbed.alerts), 120, "the alerts", interval=0.5)


def test_an_acl_is_withdrawn_for_a_while(rig, guest, undisturbed):
    worker, feed, kafka = rig.start_worker().ready(), Feed(rig), rig.settings.kafka
    feed.send(12)
    rig.drain()
    guest.withdraw("Write", topic=kafka.alerts_topic)
    feed.send(9)
    shows(rig, worker, "output_stuck", kafka.alerts_topic, "allow this user to Write")
    status, text = worker.get("/readyz")
    assert (status, kafka.alerts_topic in text) == (503, True)
    guest.allow("Write", topic=kafka.alerts_topic)
    rig.drain()

    guest.withdraw("Read", topic=kafka.ticks_topic)
    feed.send()
    shows(rig, worker, "input_stuck", kafka.ticks_topic, "allow this user to Read")
    assert worker.get("/readyz")[0] == 503
    assert worker.metric("bubblewatch_consumer_lag_records") > 0
    guest.allow("Read", topic=kafka.ticks_topic)
    Result.of(rig).assert_same_as(undisturbed)
    assert (len(rig.read("alerts")), len(rig.read("bars"))) == (
        len(undisturbed.alerts),
        len(undisturbed.bars),
    )
    worker.ready()
    wait_until(lambda: not rig.troubles(), 30, "the troubles to go")


def test_blocked_topics_hold_up_no_alert_and_a_restart_repeats_none(rig, guest, undisturbed):
    kafka = rig.settings.kafka
    for topic in (kafka.bars_topic, kafka.dead_letters_topic):
        guest.withdraw("Write", topic=topic)
    worker = rig.start_worker("--instance-id", "only").ready()
    Feed(rig).send()
    has_all_alerts(rig, undisturbed)
    shows(rig, worker, "output_stuck", kafka.bars_topic, "ACLs")

    def stored_topics():
        return {
            it.topic for n in range(2) for _, batch in rig.store(n).outbox_batches() for it in batch.unsent
        }

    wait_until(lambda: stored_topics() == {"dead_letters"}, 60, "the published alerts to leave the outbox")
    worker.kill()
    for topic in (kafka.bars_topic, kafka.dead_letters_topic):
        guest.allow("Write", topic=topic)
    rig.start_worker("--instance-id", "only")
    Result.of(rig).assert_same_as(undisturbed)
    assert len(rig.read("alerts")) == len(undisturbed.alerts)


def test_bars_that_would_fill_redis_are_given_up_aloud_and_alerts_go_on(rig, guest, undisturbed):
    rig.configure(worker={"backlog_megabytes": 0.1})
    topic, feed = rig.settings.kafka.bars_topic, Feed(rig)
    guest.withdraw("Write", topic=topic)
    worker = rig.start_worker().ready()
    feed.send(15)
    shows(rig, worker, "output_stuck", topic, "ACLs")
    feed.send()
    has_all_alerts(rig, undisturbed)
    shows(rig, worker, "output_dropped", topic, "backlog_megabytes")
    guest.allow("Write", topic=topic)
    rig.drain()
    dropped = worker.metric("bubblewatch_dropped_records_total", topic=topic)
    assert dropped > 0 and dropped + len(rig.read("bars")) == len(undisturbed.bars)


def test_a_refused_clock_mark_is_shown_and_costs_no_alert(rig, guest, undisturbed):
    rig.configure(worker={"mark_delay_seconds": 0.1})
    topic = rig.settings.kafka.ticks_topic
    guest.withdraw("Write", topic=topic)
    worker = rig.start_worker().ready()
    rig.send([{"symbol": "quiet", "ts": now_ms() // 60_000 * 60_000 - 1, "price": 1.0}])
    shows(rig, worker, "output_stuck", topic, "allow this user to Write")
    Feed(rig).send()
    has_all_alerts(rig, undisturbed)
    guest.allow("Write", topic=topic)
    wait_until(
        lambda: "quiet" in {it["symbol"] for it in rig.read("bars")}, 60, "the quiet bar", interval=0.5
    )
    worker.ready()
