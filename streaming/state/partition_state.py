"""What a partition holds in memory: all that a checkpoint stores, and that recovery restores."""

import threading
from collections import Counter

from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.streaming.state.outbox_records import OutboxRecord
from bubblewatch.streaming.state.progress import Progress


class PartitionState:
    def __init__(self, number: int, pipeline: Pipeline, fingerprint: str, progress: Progress) -> None:
        self.number = number
        self.pipeline, self.fingerprint, self.progress = pipeline, fingerprint, progress
        self.lock = threading.Lock()  # held while the engine's rows change, for readers on other threads
        # Stored tracks that other settings built. No tick is read until none is left.
        self.outdated: list[str] = []
        # Since the last checkpoint:
        self.unsent: list[OutboxRecord] = []
        self.counts: Counter[tuple[str, ...]] = Counter()
        self.rewritten: set[tuple[str, str]] = set()  # tracks (bar, symbol) whose stored form is obsolete
        self.departed: list[str] = []  # symbols whose location can be given up
