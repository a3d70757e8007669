"""`python -m benchmarks.service.contenders bare|worker CONFIG RECORDS`: prints the seconds that reading took.

Both get the same client settings and the same interpreter tuning, and are timed from their first
record. The worker's time ends once its last checkpoint is stored and its last bar is acknowledged.
"""

import sys
import threading
import time
from pathlib import Path

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import kafka_consumer
from bubblewatch.streaming.worker.loop import Worker, tune_interpreter

PATIENCE_SECONDS = 600


def bare(settings: ServiceSettings, records: int) -> float:
    consumer = kafka_consumer(settings.kafka, group_id=f"bare-{time.time_ns()}", auto_offset_reset="earliest")
    consumer.subscribe([settings.kafka.ticks_topic])
    began, deadline = 0.0, time.monotonic() + PATIENCE_SECONDS
    while records > 0 and time.monotonic() < deadline:
        records -= (count := sum(map(len, consumer.poll(timeout_ms=1000).values())))
        began = began or (time.perf_counter() if count else 0.0)
    return time.perf_counter() - began


def worker(settings: ServiceSettings, records: int) -> float:
    running, times = Worker(settings, cached_boundaries), []

    def watch() -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        for goal in (1, records):
            while (
                sum(it.progress.offset for it in running.view().partitions) < goal
                and time.monotonic() < deadline
            ):
                time.sleep(0.02)
            times.append(time.perf_counter())
        running.stop()

    threading.Thread(target=watch, daemon=True).start()
    running.run()
    return time.perf_counter() - times[0]


if __name__ == "__main__":
    tune_interpreter()
    print(
        {"bare": bare, "worker": worker}[sys.argv[1]](load_settings(Path(sys.argv[2]), {}), int(sys.argv[3]))
    )
