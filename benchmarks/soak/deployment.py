"""Two workers with the least rights, a market to feed them, and a watch on what they admit."""

import threading
import time
from contextlib import closing, suppress

import numpy as np

from bubblewatch.streaming.connections import REDIS_ERRORS, kafka_producer, redis_client
from bubblewatch.streaming.state.store import PartitionStore
from bubblewatch.streaming.topics import ensure_topics
from tests.servers import wait_until
from tests.streaming.market import SETTINGS, START, SYMBOLS
from tests.streaming.rig import Rig, encode

PARTITIONS, WORKERS = 4, 2
RECOVERY_SECONDS = 240


def market(rounds, seed):
    """Lists of ticks, two to a bar. Runs come all the time, so nearly every round raises alerts."""
    rng, each = np.random.default_rng(seed), max(16, 800 // rounds)
    steps = rng.normal(0, 0.001, (len(SYMBOLS), rounds * each))
    for row in steps:
        for begin in range(rng.integers(200, 450), len(row), 250):
            row[begin : begin + 70] += rng.choice([-0.0012, 0.0012])
    prices = (100 * np.exp(steps.cumsum(axis=1))).round(4).tolist()
    return [
        [
            {"symbol": symbol, "ts": START + 30_000 * t, "price": row[t]}
            for t in range(first, first + each)
            for symbol, row in zip(SYMBOLS, prices, strict=True)
        ]
        for first in range(0, rounds * each, each)
    ]


class Deployment(Rig):
    def __init__(self, cluster, pair, folder, rng):
        kafka = {"partitions": PARTITIONS, "session_timeout_seconds": 4}
        super().__init__(
            cluster.address, pair.url, folder, kafka=kafka, redis={"timeout_seconds": 1}, **SETTINGS
        )
        self.cluster, self.pair, self.rng, self.kafka = cluster, pair, rng, self.settings.kafka
        self.guest, self.workers, self.ends = cluster.guest(), {}, {}

    def __enter__(self):
        ensure_topics(self.kafka)

        def limited():
            with suppress(ValueError):  # the broker that is asked may not know the new topic yet
                self.cluster.configure_topic(self.kafka.dead_letters_topic, {"max.message.bytes": "262144"})
                return True

        wait_until(limited, 60, "the topics")
        self.guest.allow_worker(self.kafka)
        self.producer = kafka_producer(self.kafka, max_block_ms=120_000, request_timeout_ms=5000)
        self.callback(self.producer.close, 1)
        for number in range(WORKERS):
            self.replace(f"worker-{number}")
        self.rest()
        return self

    def replace(self, name):
        login = {f"BUBBLEWATCH_KAFKA_{key.upper()}": value for key, value in self.guest.settings.items()}
        self.workers[name] = self.start_worker("--instance-id", name, environment=login)

    def send(self, ticks, value=encode, producer=None, **options):
        """One tick per record. Returns when the brokers have them all."""
        send = (producer or self.producer).send
        for future in [
            send(self.kafka.ticks_topic, value(it), it["symbol"].encode(), **options) for it in ticks
        ]:
            stored = future.get(timeout=RECOVERY_SECONDS)
            self.ends[stored.partition] = stored.offset + 1

    def rest(self):
        """Wait until all is applied and published, and every worker is ready again."""

        def drained():
            with suppress(*REDIS_ERRORS):
                self.drain(RECOVERY_SECONDS)
                return True

        wait_until(drained, RECOVERY_SECONDS, "Redis")
        for worker in self.workers.values():
            worker.ready()


class Silences:
    """Watches from outside. A partition is stuck while its oldest unsent batch, or its offset with ticks
    waiting, stays the same. That is hidden while the worker that last wrote it answers /readyz with ok."""

    def __init__(self, deployment):
        self.longest_stuck = self.longest_hidden = 0.0
        self._deployment, self._stop = deployment, threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        died = not self._thread.is_alive()
        self._stop.set()
        self._thread.join()
        assert not died, "the watch ended early"

    def _waits(self, client):
        for number, end in self._deployment.ends.copy().items():
            store = PartitionStore(client, self._deployment.registry.keys, number)
            progress, unsent = store.meta().progress, client.hkeys(store.keys.outbox)
            if unsent:
                yield (number, "output", min(map(int, unsent))), progress.worker
            if (progress.offset or 0) < end:
                yield (number, "input", progress.offset), progress.worker

    def _watch(self):
        waits, stuck, hidden = {}, {}, {}
        with closing(redis_client(self._deployment.settings.redis)) as client:
            while not self._stop.wait(1):
                with suppress(*REDIS_ERRORS):  # while Redis is away, nothing can have moved
                    waits = dict(self._waits(client))
                workers = self._deployment.workers
                ready = {name for name in set(waits.values()) & workers.keys() if workers[name].is_ready()}
                now = time.monotonic()
                stuck = {wait: stuck.get(wait, now) for wait in waits}
                hidden = {wait: hidden.get(wait, now) for wait, worker in waits.items() if worker in ready}
                self.longest_stuck = max(self.longest_stuck, now - min(stuck.values(), default=now))
                self.longest_hidden = max(self.longest_hidden, now - min(hidden.values(), default=now))
