"""Runs in the peers' own environment: Quix Streams, and confluent-kafka, which also writes the load.
Takes a job and its arguments as JSON, and prints its result as JSON."""

import json
import sys
import time
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, Producer, TopicPartition
from market import rounds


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
