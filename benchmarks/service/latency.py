"""From the tick that closes a bar, or is a shock, to its alert on the topic, under a steady load.

The load is what a producer that lingers for 5 ms would send, prepared beforehand as whole requests. A real
producer would take half of a core from the servers and the worker. A tick's wait for its request counts.
"""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from kafka.protocol.producer import ProduceRequest

from benchmarks.service.stage import PARTITIONS, PROCESSOR, START, VOLATILITY, run_peer, train
from bubblewatch.streaming.connections import kafka_producer
from bubblewatch.streaming.wire.batch_building import batch_contents
from tests.servers import wait_until
from tests.streaming.rig import Rig
from tests.streaming.wire.batches import sealed

LINGER_SECONDS = 0.005
BAR, GRACE = 60_000, 1000
RUN_UP = 1.2 * VOLATILITY  # of every tenth symbol, which makes some thirty alerts a bar
# Once in a run, three symbols in fifty slide by 8% and one leaps by as much. A leap waits for the next tick.
SLIDE, LEAP = -0.02 * np.array([1, 2, 3, 4, 3, 2, 1]), np.array([-0.08, -0.08])
DIPS = {5: SLIDE, 15: SLIDE, 25: SLIDE, 7: LEAP}


class Delays(NamedTuple):
    """In milliseconds. The first bar after a backfill announces every episode that the history left open."""

    first_bar: list[float]
    later_bars: list[float]
    shocks: list[float]
    leaps: list[float]  # from the tick that leapt, not from the one that confirms it
    broker: list[float]  # from the oldest tick of each request to its acknowledgement
    busy: float


class Load(NamedTuple):
    """The ticks' time runs faster than the clock, so that a bar closes every few seconds."""

    symbols: int
    rate: int
    ticks_a_bar: int
    bars: int
    at_once: bool  # all symbols have the same times, so that one round of ticks closes every bar

    def ticks(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The symbols and times of the ticks with these numbers."""
        step, symbol = np.divmod(np.arange(first, first + count), self.symbols)
        return symbol, START + step * BAR // self.ticks_a_bar + self._shift(symbol)

    def closing_tick(self, symbol: int, bar: int) -> int:
        due = (bar + 1) * BAR + GRACE - self._shift(symbol)
        return max(0, -(-due * self.ticks_a_bar // BAR)) * self.symbols + symbol

    def tick_at(self, symbol: int, ts: int) -> int:
        return (ts - START - self._shift(symbol)) * self.ticks_a_bar // BAR * self.symbols + symbol

    def _shift(self, symbol: Any) -> Any:
        return symbol * 7919 % (1 if self.at_once else BAR - GRACE + 1)

    @lru_cache(1)  # noqa: B019
    def batches(self) -> list[list[bytes]]:
        """Of each request, for each partition."""
        steps, size = self.bars * self.ticks_a_bar + self.ticks_a_bar // 10, round(self.rate * LINGER_SECONDS)
        moves = np.random.default_rng(1).normal(0, VOLATILITY / self.ticks_a_bar**0.5, (steps, self.symbols))
        moves[:, ::10] += RUN_UP / self.ticks_a_bar
        levels = moves.cumsum(0)
        for symbol in (it for it in range(self.symbols) if it % 50 in DIPS):
            dip, first = DIPS[symbol % 50], 20 + symbol * 7919 % (steps - 40)
            levels[first : first + len(dip), symbol] += dip
        prices, requests = (100 * np.exp(levels)).round(4).ravel(), []
        for first in range(0, len(prices) - size + 1, size):
            symbols, ts = self.ticks(first, size)
            shares = (symbols % PARTITIONS == number for number in range(PARTITIONS))
            batches = [_batch(symbols[it], ts[it], prices[first : first + size][it]) for it in shares]
            requests.append(batches)
        return requests


def _batch(symbols: np.ndarray, ts: np.ndarray, prices: np.ndarray) -> bytes:
    keys = [b"SYM%06d" % it for it in symbols.tolist()]
    ticks = zip(keys, ts.tolist(), prices.tolist(), (1 + ts % 900).tolist(), strict=True)
    values = [b'{"symbol":"%b","ts":%d,"price":%.4f,"size":%d}' % it for it in ticks]
    [(count, content)] = batch_contents(keys, values, 10**9)
    return sealed(bytes(content), 0, count - 1, count)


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


def alert_delays(rig: Rig, load: Load) -> Delays:
    kafka, sign = rig.settings.kafka, rig.config.with_suffix("")
    requests = [_request(kafka.ticks_topic, it) for it in load.batches()]
    train(rig, load.symbols, RUN_UP)
    worker = rig.start_worker().ready()
    with ThreadPoolExecutor(1) as pool, closing(kafka_producer(kafka)) as producer:
        producer.send(kafka.alerts_topic, b"begin").get(60)
        listener = pool.submit(run_peer, rig, "listen", sign=str(sign))
        wait_until(sign.exists, 600, "the listener")
        before = worker.metric(PROCESSOR)
        began, acknowledged = _send(kafka.servers, requests)
        busy = (worker.metric(PROCESSOR) - before) / (len(requests) * LINGER_SECONDS)
        rig.drain()
        producer.send(kafka.alerts_topic, b"end").get(60)
        heard = listener.result()["heard"]
    sent = len(requests) * round(load.rate * LINGER_SECONDS)
    wait_until(lambda: worker.metric("bubblewatch_ticks_total") == sent, 10, "every tick to be counted once")
    assert len(heard) == len(rig.stored_alerts())
    broker = [1000 * (at - began - number * LINGER_SECONDS) for number, at in enumerate(acknowledged)]
    delays = Delays([], [], [], [], broker, busy)
    for at, alert in heard:
        symbol, ts = int(alert["symbol"][3:]), round(datetime.fromisoformat(alert["ts"]).timestamp() * 1000)
        if alert["kind"] != "shock":
            bar = (ts - START) // BAR
            tick, kind = load.closing_tick(symbol, bar), delays.later_bars if bar else delays.first_bar
        elif DIPS.get(symbol % 50) is LEAP:
            tick, kind = load.tick_at(symbol, ts) - load.symbols, delays.leaps
        else:
            tick, kind = load.tick_at(symbol, ts), delays.shocks
        if (due := began + tick / load.rate) < acknowledged[
            -1
        ]:  # or a clock mark closed the bar, after the load
            kind.append(1000 * (at - due))
    return delays
