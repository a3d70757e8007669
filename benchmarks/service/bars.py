"""What a closed bar costs to store and publish, when each of a partition's symbols closes one."""

import statistics
import time
from contextlib import closing
from functools import partial
from typing import Any

from benchmarks.service.stage import PARTITIONS, START, redis_seconds, train
from benchmarks.timing import cpu_seconds
from bubblewatch.streaming.connections import kafka_producer
from bubblewatch.streaming.state.checkpoint import take_checkpoint
from bubblewatch.streaming.state.outbox_records import OutboxRecord
from bubblewatch.streaming.worker.loop import tune_interpreter
from bubblewatch.streaming.worker.output.outbox import Outbox
from bubblewatch.streaming.worker.output.writers import Writers
from tests.streaming.rig import Bench, Rig


def bar_cost(rig: Rig, symbols: int, minutes: int) -> None:
    train(rig, symbols)
    bench, names = Bench(rig.redis, 0, rig.settings.redis.prefix), range(0, symbols, PARTITIONS)
    costs, plain = [], []
    tune_interpreter()
    with (
        closing(Writers(rig.settings, lambda _: None)) as writers,
        closing(kafka_producer(rig.settings.kafka, linger_ms=5)) as producer,
    ):
        outbox = Outbox(0, writers, rig.settings.worker)
        for minute in range(minutes):
            ts = START + 60_000 * minute + 5000
            bench.feed(
                [{"symbol": f"SYM{it:06d}", "ts": ts, "price": 100 + (it + minute) % 7 / 70} for it in names]
            )
            in_redis, began = redis_seconds(rig), time.process_time()
            checkpoint = take_checkpoint(bench.partition)
            checkpoint.delivered, outbox.delivered = outbox.delivered, []
            sequence = bench.store.write(checkpoint)
            stored = time.process_time()
            outbox.add(sequence, checkpoint.outgoing)
            while len(outbox):
                writers.pump()
                time.sleep(0 if outbox.send_bars() else 0.008)
            costs.append((stored - began, time.process_time() - stored, redis_seconds(rig) - in_redis))
            records = list(checkpoint.outgoing.bar_records(0, len(names)))
            plain.append(cpu_seconds(partial(plain_loop, rig, producer, records)))
    storing, publishing, in_redis, sending = (
        1e6 * statistics.median(it[2:]) / len(names) for it in (*zip(*costs, strict=True), plain)
    )
    print(
        f"A closed bar takes the worker {storing + publishing:.1f} µs of processor time ({storing:.1f} to store, "
        f"{publishing:.1f} to publish), and Redis {in_redis:.1f}. Sending it with kafka-python's `send` takes "
        f"{sending:.1f}, which is {sending / (storing + publishing):.1f} times the worker's"
    )


def plain_loop(rig: Rig, producer: Any, records: list[OutboxRecord]) -> None:
    """Sends what is already spelled."""
    for it in records:
        producer.send(rig.settings.kafka.bars_topic, it.value, it.key, None, 1)
    producer.flush()
