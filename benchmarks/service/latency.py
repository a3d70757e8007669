"""From the tick that closes a bar to its alert on the topic, under a steady load.

The load is what a producer that lingers for 5 ms would send, prepared beforehand as whole requests. A real
producer would take half of a core from the servers and the worker. A tick's wait for its request counts.
"""

import gc
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

from kafka.protocol.producer import ProduceRequest

from benchmarks.service.market import BAR, GRACE, VOLATILITY, rounds
from benchmarks.service.stage import PARTITIONS, PROCESSOR, START, run_peer, train
from bubblewatch.streaming.connections import kafka_producer
from bubblewatch.streaming.wire.batch_building import batch_contents
from tests.servers import wait_until
from tests.streaming.rig import Rig
from tests.streaming.wire.batches import sealed

LINGER_SECONDS = 0.005
TICKS_A_BAR = 60
RUN_UP = 1.2 * VOLATILITY  # of every tenth symbol, which makes some thirty alerts a bar


class Delays(NamedTuple):
    """In milliseconds. The first bar after a backfill announces every episode that the history left open."""

    first_bar: list[float]
    later_bars: list[float]
    broker: list[float]  # from the oldest tick of each request to its acknowledgement
    busy: float


class Load(NamedTuple):
    batches: list[list[bytes]]  # of each request, for each partition
    closing: dict[tuple[int, int], int]  # for a symbol and a bar, the number of the tick that closes it


@cache
def _load(symbols: int, rate: int, seconds: int, at_once: bool) -> Load:
    """The ticks' time runs faster than the clock, so that a bar closes every few seconds."""
    market = {"symbols": symbols, "ticks_a_bar": TICKS_A_BAR, "run_up": RUN_UP, "start": START}
    ticks = enumerate(chain.from_iterable(rounds(market | {"stagger": 1 if at_once else BAR - 999})))
    load = Load([], {})
    for _ in range(round(seconds / LINGER_SECONDS)):
        records: list[list[tuple[bytes, bytes]]] = [[] for _ in range(PARTITIONS)]
        for place, (number, ts, value) in islice(ticks, round(rate * LINGER_SECONDS)):
            load.closing.setdefault((number, (ts - GRACE) // BAR - 1), place)
            records[number % PARTITIONS].append((b"SYM%06d" % number, value))
        contents = (next(batch_contents(*zip(*it, strict=True), 10**9)) for it in records)
        load.batches.append([sealed(bytes(content), 0, count - 1, count) for count, content in contents])
    return load


def _request(topic: str, batches: list[bytes]) -> bytes:
    kind = ProduceRequest.TopicProduceData
    parts = [kind.PartitionProduceData(index=number, records=it) for number, it in enumerate(batches)]
    request = ProduceRequest(acks=-1, timeout_ms=30_000, topic_data=[kind(name=topic, partition_data=parts)])
    request.API_VERSION = 9
    request.with_header(correlation_id=1, client_id="load")
    return bytes(request.encode(framed=True, header=True))


def _send(address: str, requests: list[bytes]) -> tuple[float, list[float]]:
    """Returns when the first tick was due, and when each request was acknowledged."""
    host, _, port = address.partition(":")
    acknowledged: list[float] = []
    with socket.create_connection((host, int(port)), 60) as broker, broker.makefile("rb") as replies:
        broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def hear() -> None:
            for _ in requests:
                replies.read(int.from_bytes(replies.read(4), "big"))
                acknowledged.append(time.monotonic())

        (hearing := threading.Thread(target=hear, daemon=True)).start()
        began = time.monotonic()
        for number, request in enumerate(requests, 1):
            time.sleep(max(0.0, began + number * LINGER_SECONDS - time.monotonic()))
            broker.sendall(request)
        hearing.join()
    return began, acknowledged


def alert_delays(rig: Rig, symbols: int, rate: int, seconds: int, *, at_once: bool) -> Delays:
    """`at_once`, all symbols have the same times, so that one round of ticks closes every bar."""
    kafka, load, sign = rig.settings.kafka, _load(symbols, rate, seconds, at_once), rig.config.with_suffix("")
    requests = [_request(kafka.ticks_topic, it) for it in load.batches]
    train(rig, symbols, RUN_UP)
    worker = rig.start_worker().ready()
    gc.freeze()  # a collection over the prepared load would be measured as the worker's delay
    with ThreadPoolExecutor(1) as pool, closing(kafka_producer(kafka)) as producer:
        producer.send(kafka.alerts_topic, b"begin").get(60)
        listener = pool.submit(run_peer, rig, "listen", sign=str(sign))
        wait_until(sign.exists, 600, "the listener")
        before = worker.metric(PROCESSOR)
        began, acknowledged = _send(kafka.servers, requests)
        busy = (worker.metric(PROCESSOR) - before) / seconds
        rig.drain()
        producer.send(kafka.alerts_topic, b"end").get(60)
        heard = listener.result()["heard"]
    assert worker.metric("bubblewatch_ticks_total") == len(requests) * round(rate * LINGER_SECONDS)
    assert len(heard) == len(rig.stored_alerts())
    broker = [1000 * (at - began - number * LINGER_SECONDS) for number, at in enumerate(acknowledged)]
    delays = Delays([], [], broker, busy)
    for at, alert in heard:
        bar = int(datetime.fromisoformat(alert["ts"]).timestamp() * 1000) // BAR
        if (
            place := load.closing.get((int(alert["symbol"][3:]), bar))
        ) is not None:  # or a clock mark closed it
            chosen = delays.first_bar if bar == START // BAR else delays.later_bars
            chosen.append(1000 * (at - began - place / rate))
    return delays
