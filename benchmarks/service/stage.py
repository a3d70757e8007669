"""A deployment whose symbols are already trained, so that every closed bar runs all detectors and risk."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bubblewatch.engine.training import backfill
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.streaming.state.checkpoint import take_checkpoint
from bubblewatch.streaming.state.outbox_records import OutboxBatch
from bubblewatch.streaming.topics import ensure_topics
from tests.streaming.rig import Bench, Rig

START = 1_700_000_040_000  # on the minute
HISTORY = 300
VOLATILITY = 0.001
PARTITIONS = KafkaSettings().partitions
ROOT = Path(__file__).parents[2]


@cache
def peer_python() -> Path:
    """Quix Streams pins its own dependencies, so it gets an environment of its own."""
    python = ROOT / ".venv-quix" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "quixstreams==3.28.1"], check=True)
    return python


def run_peer(rig: Rig, job: str, **arguments: Any) -> dict[str, Any]:
    kafka = rig.settings.kafka
    shared = {
        "servers": kafka.servers,
        "topic": kafka.ticks_topic,
        "alerts": kafka.alerts_topic,
        "partitions": PARTITIONS,
    }
    command = [
        peer_python(),
        Path(__file__).with_name("peer.py"),
        job,
        json.dumps(shared | {"start": START} | arguments),
    ]
    return dict(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=900).stdout))


def run_contender(rig: Rig, name: str, records: int) -> float:
    command = [sys.executable, "-m", "benchmarks.service.contenders", name, rig.config, str(records)]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout)


def deployment(kafka: Any, valkey: Any, folder: Path) -> Rig:
    """With the default settings, which a rig otherwise shortens."""
    sections = {
        "kafka": {
            "partitions": PARTITIONS,
            "session_timeout_seconds": KafkaSettings().session_timeout_seconds,
        },
        "worker": {"checkpoint_seconds": WorkerSettings().checkpoint_seconds, "instance_id": "only"},
    }
    rig = Rig(kafka.address, valkey.url, folder, **sections)
    ensure_topics(rig.settings.kafka)
    return rig


def train(rig: Rig, symbols: int, run_up: float = 0.0) -> None:
    """Replace the stored state. With `run_up`, every tenth symbol is somewhere on its way to an alert."""
    rig.redis.flushall()
    rng, ts = np.random.default_rng(2), START - 1 - 60_000 * np.arange(HISTORY)[::-1]
    for partition in range(PARTITIONS):
        bench = Bench(rig.redis, partition, rig.settings.redis.prefix)
        pipeline, numbers = bench.partition.pipeline, range(partition, symbols, PARTITIONS)
        bench.partition.progress.offset = 0
        for count, number in enumerate(numbers, 1):
            steps = rng.normal(0, VOLATILITY, HISTORY)
            steps[HISTORY - rng.integers(18) :] += run_up * (number % 10 == 0)
            closes = 100 * np.exp(steps.cumsum() - steps.sum())
            backfill(pipeline, pipeline.table.add(f"SYM{number:06d}"), 0, ts, closes, np.ones(HISTORY))
            if count % 500 == 0 or count == len(numbers):
                store_whole_windows(bench)


def store_whole_windows(bench: Bench) -> None:
    """A checkpoint with nothing to publish, and one write a window instead of one a bar."""
    checkpoint = take_checkpoint(bench.partition)
    windows = {field: bytearray(checkpoint.window_bytes) for field in checkpoint.tracks}
    for field, offset, entry in zip(
        checkpoint.entry_tracks, checkpoint.entry_offsets, checkpoint.entries, strict=True
    ):
        windows[field][offset : offset + len(entry)] = entry
    checkpoint.entry_tracks, checkpoint.entries = list(windows), list(map(bytes, windows.values()))
    checkpoint.entry_offsets, checkpoint.outgoing = [0] * len(windows), OutboxBatch()
    bench.store.write(checkpoint)
