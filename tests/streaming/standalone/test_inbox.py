"""Bulk is held back to the pace of the worker and the archive, and a trickle never is."""

import threading
from concurrent.futures import ThreadPoolExecutor

from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.feeds import inbox_writer
from bubblewatch.streaming.feeds.publishing import publisher
from bubblewatch.streaming.state.inbox import Inbox, PipedKafka
from bubblewatch.streaming.state.registry import Registry
from tests.servers import wait_until

LOT = "x" * 500_000


def piped(valkey, **store):
    return PipedKafka(servers="running", store=RedisSettings(url=valkey.url, **store))


def send(settings, *records, **options):
    with publisher(settings, **options) as topic:
        for record in records:
            topic.send("A", record)


def test_a_load_waits_for_the_archive_and_then_for_the_worker(valkey, monkeypatch):
    monkeypatch.setattr(inbox_writer, "MOST_UNARCHIVED_BYTES", 10)
    registry = Registry(valkey.client(), "bubblewatch")
    inbox, outbox = Inbox(registry), registry.keys.partition(0).outbox
    registry.client.sadd(registry.keys.partitions, 0)
    registry.client.hset(outbox, 1, bytes(11))

    def stays_at(count):
        wait_until(lambda: len(inbox) == count)
        threading.Event().wait(0.3)
        return len(inbox) == count

    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(send, piped(valkey), LOT, LOT, "the rest")
        assert stays_at(1)
        send(piped(valkey), "a live tick")
        send(piped(valkey), LOT, patience=10)
        registry.client.delete(outbox)
        assert stays_at(4)
        inbox.remove([inbox.after(b"0", 1)[0].id])
        load.result(60)
    assert inbox.after(b"0", 9)[-1].value == b'"the rest"'


def test_a_load_outlasts_a_stall_of_many_time_outs(valkey):
    with valkey.paused(), ThreadPoolExecutor(1) as pool:
        load = pool.submit(send, piped(valkey, timeout_seconds=0.05), "history")
        threading.Event().wait(0.5)
        valkey.resume()
        load.result(60)
    assert len(Inbox(Registry(valkey.client(), "bubblewatch"))) == 1
