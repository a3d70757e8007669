"""A deployment whose symbols are already trained, so that every tick and closed bar runs all rules."""

import json
import math
import subprocess
import sys
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.training import backfill, closed_bars, learn_days
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.streaming.connections import kafka_admin
from bubblewatch.streaming.state.checkpoint import Checkpoint, take_checkpoint
from bubblewatch.streaming.state.format import ENTRY_BYTES
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.partition_state import PartitionState
from bubblewatch.streaming.state.progress import Progress
from bubblewatch.streaming.state.registry import batches, engine_settings
from bubblewatch.streaming.state.rewriting import add_window
from bubblewatch.streaming.topics import ensure_topics
from tests.streaming.rig import Bench, Rig

START = 1_700_000_040_000  # on the minute
HISTORY = 300
MODELS = 500
VOLATILITY, USUAL_DAY = 0.001, 0.01
PROCESSOR = "process_cpu_seconds_total"
PARTITIONS = KafkaSettings().partitions
ROOT = Path(__file__).parents[2]
_models: dict[tuple[int, float], list[Any]] = {}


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


def run_worker(rig: Rig, records: int) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.service.contenders", rig.config, str(records)]
    return dict(
        json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=ROOT, timeout=900).stdout)
    )


def redis_seconds(rig: Rig) -> float:
    used = rig.redis.info("cpu")
    return float(used["used_cpu_user"] + used["used_cpu_sys"])


def _delete_topics(settings: KafkaSettings) -> None:
    with closing(kafka_admin(settings)) as admin:
        admin.delete_topics([settings.ticks_topic, settings.bars_topic])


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
    rig.callback(_delete_topics, rig.settings.kafka)  # a latency run leaves a gigabyte
    return rig


def train(rig: Rig, symbols: int, run_up: float = 0.0) -> None:
    """Replace the stored state. With `run_up`, every tenth symbol is somewhere on its way to an alert."""
    rig.redis.flushall()
    benches = [Bench(rig.redis, partition, rig.settings.redis.prefix) for partition in range(PARTITIONS)]
    models = trained_models(benches[0].stored, min(symbols, MODELS), run_up)
    for partition, bench in enumerate(benches):
        for numbers in batches(range(partition, symbols, PARTITIONS), 100):
            checkpoint = Checkpoint(bench.stored.fingerprint, msgspec.json.encode(Progress(0)))
            for number in numbers:
                field = track_field("1m", name := f"SYM{number:06d}")
                screen, track, window = models[number % MODELS]
                checkpoint.screens.add([name], screen)
                checkpoint.tracks.add([field], track)
                add_window(checkpoint, field, window)
            bench.store.write(checkpoint)


def trained_models(stored: StoredSettings, count: int, run_up: float) -> list[tuple[bytes, bytes, bytes]]:
    """The stored screen, track and window of symbols with different histories, which the others copy."""
    if (count, run_up) not in _models:
        state = PartitionState(0, Pipeline(*engine_settings(stored)), stored.fingerprint, Progress())
        rng, ts, models = np.random.default_rng(2), START - 1 - 60_000 * np.arange(HISTORY)[::-1], []
        days = START - DAY * np.arange(HISTORY, 0, -1)
        daily = 100 * np.exp(USUAL_DAY / math.sqrt(math.pi / 2) * (np.arange(HISTORY, 0, -1) % 2 == 0))
        for number in range(count):
            steps = rng.normal(0, VOLATILITY, HISTORY)
            steps[HISTORY - rng.integers(18) :] += run_up * (number % 10 == 0)
            closes = 100 * np.exp(steps.cumsum() - steps.sum())
            slot, ones = state.pipeline.table.add(str(number)), np.ones(HISTORY)
            backfill(state.pipeline, slot, 0, ts, closes, ones, 1e5 * ones)
            learn_days(
                state.pipeline, slot, 0, closed_bars(state.pipeline, slot, 0, days, daily, ones, 1e8 * ones)
            )
            checkpoint = take_checkpoint(state)
            entries = np.frombuffer(checkpoint.entries.data, f"V{ENTRY_BYTES}").tolist()
            ring = dict(zip(checkpoint.entry_offsets, entries, strict=True))
            window = b"".join(ring[offset] for offset in sorted(ring))
            models.append((bytes(checkpoint.screens.data), bytes(checkpoint.tracks.data), window))
        _models[count, run_up] = models
    return _models[count, run_up]
