"""Runs in the peers' own environment: Quix Streams, and confluent-kafka, which also writes the load.
Takes a job and its arguments as JSON, and prints its result as JSON."""

import json
import math
import random
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, Producer, TopicPartition

BAR, VOLATILITY = 60_000, 0.001
PLAIN = b'{"symbol":"SYM%06d","ts":%d,"price":%.4f,"size":%d}'
REAL = b'{"symbol":"SYM%06d","ts":"%b","price":"%.4f","id":%d,"size":%d,"side":"buy","conditions":["@"]}'


@lru_cache
def iso_time(ts: int) -> bytes:
    return (
        datetime.fromtimestamp(ts / 1000, UTC)
        .isoformat(timespec="milliseconds")
        .replace("+00:00", "Z")
        .encode()
    )


def rounds(job: dict[str, Any]) -> Iterator[list[tuple[int, int, bytes]]]:
    """For ever, a tick of every symbol: its number, time and record."""
    rng, prices, per_bar = random.Random(1), [100.0] * job["symbols"], job["ticks_a_bar"]
    noise = [rng.gauss(0, VOLATILITY / math.sqrt(per_bar)) for _ in range(100_003)]
    moves = iter(lambda: noise[int(rng.random() * len(noise))], None)
    for step in range(sys.maxsize):
        ticks = []
        for number in range(job["symbols"]):
            prices[number] *= 1 + next(moves)
            ts = job["start"] + step * BAR // per_bar
            if job.get("real"):
                others = step * job["symbols"] + number, int(rng.random() * 900)
                ticks.append((number, ts, REAL % (number, iso_time(ts), prices[number], *others)))
            else:
                ticks.append((number, ts, PLAIN % (number, ts, prices[number], 1 + int(rng.random() * 900))))
        yield ticks


def send(producer: Producer, job: dict[str, Any], number: int, value: bytes) -> None:
    while True:
        try:
            return producer.produce(job["topic"], value, b"SYM%06d" % number, number % job["partitions"])
        except BufferError:
            producer.poll(0.05)


def load(job: dict[str, Any]) -> dict[str, Any]:
    config = {"bootstrap.servers": job["servers"], "linger.ms": 20, "compression.type": "lz4"}
    producer, market, each = (
        Producer(config | job.get("producer", {})),
        rounds(job),
        job.get("ticks_a_record", 1),
    )
    for _ in range(job["rounds"] // each):
        for number, ticks in enumerate(zip(*(next(market) for _ in range(each)), strict=True)):
            send(
                producer,
                job,
                number,
                ticks[0][2] if each == 1 else b"[%b]" % b",".join(it[2] for it in ticks),
            )
    producer.flush()
    return {}


def clocks() -> tuple[float, float]:
    return time.perf_counter(), time.process_time()


def since(began: tuple[float, float]) -> dict[str, float]:
    return {"seconds": time.perf_counter() - began[0], "processor": time.process_time() - began[1]}


def only_read(job: dict[str, Any]) -> dict[str, Any]:
    """With its defaults the client would idle for a second whenever its queue is full."""
    tuning = {"fetch.queue.backoff.ms": 10, "queued.min.messages": 1_000_000, "enable.auto.commit": False}
    consumer = Consumer({"bootstrap.servers": job["servers"], "group.id": "reader", **tuning})
    consumer.assign([TopicPartition(job["topic"], number, 0) for number in range(job["partitions"])])
    consumer.poll(60)
    began, left = clocks(), job["records"] - 1
    while left > 0:
        left -= len([message.value() for message in consumer.consume(min(left, 1000), 60)])
    return since(began)


def running_sum(job: dict[str, Any]) -> dict[str, Any]:
    from quixstreams import Application

    app = Application(
        job["servers"],
        consumer_group=job["group"],
        auto_offset_reset="earliest",
        state_dir=job["folder"],
        loglevel="WARNING",
    )
    times: list[tuple[float, float]] = []

    def add(tick: dict[str, Any], state: Any) -> None:
        state.set("sum", state.get("sum", 0.0) + tick["price"])
        if not times:
            times.append(clocks())

    app.dataframe(app.topic(job["topic"], value_deserializer="json")).update(add, stateful=True)
    app.run(count=job["ticks"], collect=False)
    return since(times[0])


def listen(job: dict[str, Any]) -> dict[str, Any]:
    """The alerts until the record `end`, each with the time at which it was read. It makes the file `sign`
    on hearing the first record, which is no alert."""
    consumer = Consumer(
        {"bootstrap.servers": job["servers"], "group.id": "listener", "fetch.wait.max.ms": 100}
    )
    consumer.assign([TopicPartition(job["alerts"], number, 0) for number in range(job["partitions"])])
    consumer.poll(60)
    Path(job["sign"]).touch()
    heard = []
    while (value := consumer.poll(120).value()) != b"end":
        heard.append((time.monotonic(), value))
    return {"heard": [(at, json.loads(value)) for at, value in heard]}


if __name__ == "__main__":
    print(
        json.dumps(
            {it.__name__: it for it in (load, only_read, running_sum, listen)}[sys.argv[1]](
                json.loads(sys.argv[2])
            )
        )
    )
