"""A deployment of one's own on shared servers, and the worker's write path without Kafka."""

import json
import secrets
import sys
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
from kafka import TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.schemas.loading import load_settings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import kafka_consumer, kafka_producer, redis_client
from bubblewatch.streaming.standalone.servers import ServerProcess, free_port
from bubblewatch.streaming.state.checkpoint import take_checkpoint
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.state.settings_change import retrain_some
from bubblewatch.streaming.state.store import PartitionStore
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.wire import Record, Records
from bubblewatch.streaming.worker.partition import Partition
from bubblewatch.streaming.worker.shared_settings import agree
from tests.servers import wait_until
from tests.servers.maven import why_no_apache_kafka

# Long enough for a first worker to compile its kernels and calibrate on a busy machine.
STARTUP_SECONDS = 240
SESSION_SECONDS = 6 if why_no_apache_kafka() else 3  # the least that the embedded broker takes


def encode(value):
    return value if value is None or isinstance(value, bytes) else msgspec.json.encode(value)


class Bench:
    """One partition, driven by hand: `feed` applies records, and `save` checkpoints to a real Redis."""

    def __init__(self, client, number=0, prefix="bubblewatch", **monitor):
        self.registry = Registry(client, prefix)
        self.stored = self.registry.current_settings() if not monitor else None
        self.stored = self.stored or agree(self.registry, Settings(**monitor), cached_boundaries)
        self.store = PartitionStore(client, self.registry.keys, number)
        assert self.store.claim()
        self.partition = Partition.recovered(
            self.store, self.store.meta(), self.registry, self.stored, "ticks"
        )
        while self.partition.outdated:
            retrain_some(self.partition, self.store)

    def feed(self, values, received=None):
        """Each value is one record: bytes, or anything that encodes as JSON."""
        first, received = self.partition.progress.offset or 0, received or now_ms()
        records = [
            it if isinstance(it, Record) else Record(encode(it), first + i, received)
            for i, it in enumerate(values)
        ]
        self.partition.consume(Records.of(records, records[-1].offset + 1), now_ms())
        return self

    def save(self):
        self.partition.progress.checkpointed_at = now_ms()
        checkpoint = take_checkpoint(self.partition)
        self.store.write(checkpoint)
        return checkpoint


class WorkerProcess(ServerProcess):
    def __init__(self, command, log, port):
        super().__init__(command, log)
        self.port, self.log, self.address = port, log, f"127.0.0.1:{port}"

    def get(self, path):
        """The status and the body; (0, "") while nothing listens."""
        try:
            with urllib.request.urlopen(f"http://{self.address}{path}", timeout=10) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as reply:
            return reply.code, reply.read().decode()
        except OSError:
            return 0, ""

    def is_ready(self):
        return self.get("/readyz")[0] == 200

    def ready(self):
        self.wait_ready(self.is_ready, STARTUP_SECONDS)
        return self

    def samples(self, name):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples if sample.name == name]

    def metric(self, name, **labels):
        """The sum over the series with these labels."""
        return sum(it.value for it in self.samples(name) if labels.items() <= it.labels.items())

    def exit_code(self, timeout=30):
        return self._server.wait(timeout)


class Rig(ExitStack):
    """Topics, a group and a key prefix that no other test uses, in the settings file `config`.

    Keywords are the file's sections: `Rig(kafka.address, valkey.url, tmp_path, monitor={"bars": ["1d"]})`.
    """

    def __init__(self, servers, url, folder, **sections):
        super().__init__()
        self.folder, name = Path(folder), secrets.token_hex(4)
        topics = {
            f"{topic}_topic": f"{topic}-{name}" for topic in ("ticks", "alerts", "bars", "dead_letters")
        }
        self.sections = {
            "kafka": {
                "servers": servers,
                "group": name,
                "partitions": 2,
                "session_timeout_seconds": SESSION_SECONDS,
                **topics,
            },
            "redis": {"url": url, "prefix": name},
            "worker": {"checkpoint_seconds": 0.1},
        }
        self.config = self.folder / f"{name}.toml"
        self.configure(**sections)
        self._producer, self._workers = None, []
        self.environment = {}  # of every worker
        self.redis = self.enter_context(closing(redis_client(self.settings.redis)))
        self.registry = Registry(self.redis, self.settings.redis.prefix)

    def configure(self, **sections):
        for title, values in sections.items():
            self.sections[title] = values if title == "symbols" else self.sections.get(title, {}) | values
        tables = [(f"[{title}]", values) for title, values in self.sections.items() if title != "symbols"]
        tables += [("[[symbols]]", rule) for rule in self.sections.get("symbols", [])]
        lines = [
            line
            for head, values in tables
            for line in (head, *(f"{k} = {json.dumps(v)}" for k, v in values.items()))
        ]
        self.config.write_text("\n".join(lines))
        self.settings = load_settings(self.config, {})

    def start_worker(self, *flags, program=("-m", "bubblewatch.cli"), environment=None):
        """Returns at once: call `.ready()` to wait."""
        port = free_port()
        variables = [f"{key}={value}" for key, value in (self.environment | (environment or {})).items()]
        command = [
            "env",
            *variables,
            sys.executable,
            *program,
            "run",
            "--config",
            self.config,
            "--port",
            str(port),
            *flags,
        ]
        worker = WorkerProcess(command, self.folder / f"worker-{port}.log", port)
        self.callback(worker.kill)
        self._workers.append(worker)
        return worker

    def send(self, values, key=None, partition=None):
        """Each value is one record, keyed by its symbol unless `key` is given."""
        if self._producer is None:
            ensure_topics(self.settings.kafka)
            self._producer = kafka_producer(self.settings.kafka)
            self.callback(self._producer.close, 1)
        futures = []
        for value in values:
            first = value[0] if isinstance(value, list) and value else value
            symbol = key or (
                first.get("symbol", "?") if isinstance(first, dict) else getattr(first, "symbol", "?")
            )
            futures.append(
                self._producer.send(
                    self.settings.kafka.ticks_topic, encode(value), symbol.encode(), None, partition
                )
            )
        return [future.get(timeout=60) for future in futures]

    def reconnect(self):
        """Send with a new producer, which knows the topic as it is now."""
        self._producer = None

    def _ends(self, consumer, topic):
        return consumer.end_offsets([TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)])

    def read(self, topic):
        """Everything now on `alerts`, `bars`, `dead_letters` or `ticks`, decoded."""
        with closing(kafka_consumer(self.settings.kafka, auto_offset_reset="earliest")) as consumer:
            ends = self._ends(consumer, getattr(self.settings.kafka, f"{topic}_topic"))
            consumer.assign(list(ends))
            values, deadline = [], time.monotonic() + 60
            while any(consumer.position(address) < end for address, end in ends.items()):
                assert time.monotonic() < deadline, f"could not read {topic}"
                values += [
                    json.loads(it.value) for part in consumer.poll(timeout_ms=200).values() for it in part
                ]
        return values

    def store(self, number):
        return PartitionStore(self.redis, self.registry.keys, number)

    def drain(self, timeout=60):
        """Wait until every record is applied and stored, and all that it caused is published."""
        with closing(kafka_consumer(self.settings.kafka)) as consumer:

            def drained():
                assert not self._workers or any(it.running for it in self._workers), "no worker is left"
                ends = self._ends(consumer, self.settings.kafka.ticks_topic)
                stores = {self.store(address.partition): end for address, end in ends.items()}
                done = all((it.meta().progress.offset or 0) >= end for it, end in stores.items())
                sent = done and not any(self.redis.hlen(it.keys.outbox) for it in stores)
                return sent and ends == self._ends(consumer, self.settings.kafka.ticks_topic)

            wait_until(drained, timeout, "the workers to catch up", interval=0.1)

    def troubles(self, kind=None, subject=None):
        stored = [
            it for number in self.registry.partitions() for it in self.store(number).meta().progress.troubles
        ]
        return [it for it in stored if kind in (None, it.kind) and subject in (None, it.subject)]

    def stored_alerts(self):
        streams = (self.redis.xrange(self.store(number).keys.alerts) for number in self.registry.partitions())
        return [json.loads(fields[b"alert"]) for stream in streams for _, fields in stream]

    def __exit__(self, kind, *rest):
        if kind is not None:
            for log in sorted(self.folder.glob("worker-*.log")):
                print(f"--- {log.name}", *log.read_text().splitlines()[-25:], sep="\n")
        return super().__exit__(kind, *rest)
