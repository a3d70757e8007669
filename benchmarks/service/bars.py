"""What a closed bar costs to store and publish, when each of a partition's symbols closes one."""

import statistics
import time
from contextlib import closing

from benchmarks.service.stage import PARTITIONS, START, redis_seconds, train
from bubblewatch.streaming.state.checkpoint import take_checkpoint
from bubblewatch.streaming.worker.loop import tune_interpreter
from bubblewatch.streaming.worker.output.outbox import Outbox
from bubblewatch.streaming.worker.output.writers import Writers
from tests.streaming.rig import Bench, Rig


def bar_cost(rig: Rig, symbols: int, minutes: int) -> None:
    train(rig, symbols)
    bench, names = Bench(rig.redis, 0, rig.settings.redis.prefix), range(0, symbols, PARTITIONS)
    costs = []
    tune_interpreter()
    with closing(Writers(rig.settings, lambda _: None)) as writers:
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
    storing, publishing, in_redis = (
        1e6 * statistics.median(it[2:]) / len(names) for it in zip(*costs, strict=True)
    )
    print(
        f"A closed bar takes {storing + publishing + in_redis:.1f} µs of processor time: {storing:.1f} to store, "
        f"{in_redis:.1f} in Redis and {publishing:.1f} to publish"
    )
