"""Runs in the peers' own environment: Quix Streams, and confluent-kafka, which also writes the load.
Takes a job and its arguments as JSON, and prints its result as JSON."""

import gc
import json
import math
import random
import sys
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from confluent_kafka import Consumer, Producer, TopicPartition

BAR, GRACE, VOLATILITY = 60_000, 1000, 0.001
PLAIN = b'{"symbol":"SYM%06d","ts":%d,"price":%.4f}'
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
    """For ever, a tick of every symbol: its number, time and record. Every tenth symbol is running up."""
    rng, prices, per_bar = random.Random(1), [100.0] * job["symbols"], job["ticks_a_bar"]
    noise = [rng.gauss(0, VOLATILITY / math.sqrt(per_bar)) for _ in range(100_003)]
    moves, drift = iter(lambda: noise[int(rng.random() * len(noise))], None), job.get("run_up", 0) / per_bar
    for step in range(sys.maxsize):
        ticks = []
        for number in range(job["symbols"]):
            prices[number] *= 1 + next(moves) + drift * (number % 10 == 0)
            ts = job["start"] + step * BAR // per_bar + number * 7919 % job.get("stagger", 1)
            if job.get("real"):
                others = step * job["symbols"] + number, int(rng.random() * 900)
                ticks.append((number, ts, REAL % (number, iso_time(ts), prices[number], *others)))
            else:
                ticks.append((number, ts, PLAIN % (number, ts, prices[number])))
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


def latency(job: dict[str, Any]) -> dict[str, Any]:
    """Milliseconds from handing the producer the tick that closes a bar to reading its alert off the topic."""
    consumer = Consumer(
        {"bootstrap.servers": job["servers"], "group.id": "listener", "fetch.wait.max.ms": 100}
    )
    consumer.assign([TopicPartition(job["alerts"], number, 0) for number in range(job["partitions"])])
    heard, stop = [], threading.Event()

    def listen() -> None:
        while not stop.is_set():
            if (message := consumer.poll(0.1)) and not message.error():
                heard.append((time.perf_counter(), message.value()))

    gc.disable()  # a collection over the prepared ticks would be measured as the worker's delay
    # All that can be is done beforehand, since this process shares its cores with the worker.
    market, size = rounds(job), job["rate"] // 500
    keys = [b"SYM%06d" % number for number in range(job["symbols"])]
    ticks = [tick for _ in range(job["rate"] * job["seconds"] // job["symbols"]) for tick in next(market)]
    records = [(job["topic"], value, keys[number], number % job["partitions"]) for number, _, value in ticks]
    closing: dict[tuple[int, int], int] = {}  # the slice that closes a symbol's bar
    for place, (number, ts, _) in enumerate(ticks):
        closing.setdefault((number, (ts - GRACE) // BAR - 1), place // size)
    producer, sent_at = Producer({"bootstrap.servers": job["servers"], "linger.ms": 5}), []
    producer.list_topics(job["topic"])
    listener = threading.Thread(target=listen)
    listener.start()
    began = time.perf_counter()
    for first in range(0, len(records), size):
        time.sleep(max(0.0, began + first / job["rate"] - time.perf_counter()))
        sent_at.append(time.perf_counter())
        for record in records[first : first + size]:
            producer.produce(*record)
        producer.poll(0)
    achieved = len(ticks) / (time.perf_counter() - began)
    producer.flush()
    time.sleep(2)
    stop.set()
    listener.join()
    delays = []
    for at, value in heard:
        alert = json.loads(value)
        bar = int(datetime.fromisoformat(alert["ts"]).timestamp() * 1000) // BAR
        closed_at = sent_at[closing[int(alert["symbol"][3:]), bar]]
        delays.append((bar - job["start"] // BAR, 1000 * (at - closed_at)))
    return {"delays": delays, "rate": achieved}


if __name__ == "__main__":
    print(
        json.dumps(
            {it.__name__: it for it in (load, only_read, running_sum, latency)}[sys.argv[1]](
                json.loads(sys.argv[2])
            )
        )
    )
