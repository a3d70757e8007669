"""Simulated prices, and the engine's own records of them as they would stand on the topics."""

from contextlib import closing, nullcontext
from datetime import UTC, datetime

import msgspec
import numpy as np
import pandas as pd

from bubblewatch.batch.nightly.archive.parquet import open_archive
from bubblewatch.batch.nightly.sources import ArchiveSource
from bubblewatch.batch.nightly.verdicts.judging import Bench
from bubblewatch.batch.replay.series import CLOSE, ReviewedSeries
from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.settings import Profile
from bubblewatch.engine.training import closed_bars
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.nightly import TopicRecords
from bubblewatch.schemas.sections.nightly import NightlySettings
from bubblewatch.schemas.stored_settings import store_settings
from bubblewatch.streaming.connections import kafka_producer
from bubblewatch.streaming.state.outbox_records import OutboxBatch
from bubblewatch.streaming.state.registry import batches
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.wire import send_many

FIRST_DAY = 10_957  # 2000-01-01


def walk(bars, seed):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, bars).cumsum())


def bubble(bars=400, seed=0, start=250, length=70, sign=1):
    """A walk with an explosive run that begins at `start`, and is given back in the ten bars after it."""
    run = 0.1 * (1.035 ** np.arange(length) - 1)
    added = np.concatenate([np.zeros(start), run, np.linspace(run[-1], 0, 10), np.zeros(bars)])[:bars]
    return walk(bars, seed) * np.exp(sign * added)


def days(count, first=0):
    return (FIRST_DAY + first + np.arange(count)) * DAY


def day_of(moment):
    return int(pd.Timestamp(moment).timestamp() * 1000) // DAY - FIRST_DAY


def price_file(path, **series):
    frame = pd.DataFrame({name: pd.Series(prices) for name, prices in series.items()})
    frame.set_axis(pd.to_datetime(days(len(frame)), unit="ms")).rename_axis("date").to_csv(path)
    return path


def closes(prices, first=0, adjustment=1.0, monitored=True):
    rows = np.zeros(len(prices), CLOSE)
    rows["middle"] = rows["ts"] = days(len(prices), first)
    rows["close"], rows["adjustment"], rows["monitored"] = prices, adjustment, monitored
    return rows


def track(prices, symbol="A", episodes=(), monitored=True, first=0, **profile):
    return ReviewedSeries(
        symbol, "1d", Profile(**profile), closes(prices, first, 1.0, monitored), 0, 0, tuple(episodes)
    )


def bench(**settings):
    unseen = nullcontext(lambda done, total: None)
    return Bench(NightlySettings(**settings), map, lambda title: unseen, datetime.now(UTC))


class Tape:
    """Two topics of one partition as lists, so that a test can lose, repeat, alter or delay any record.

    What is in `outbox` is published while the nightly run waits. test_live.py has the real servers.
    """

    def __init__(self, records_a_batch=150):
        self.records_a_batch = records_a_batch
        self.topics = {"bars": [], "alerts": []}
        self.outbox, self.stuck, self.stored = {}, [], {}
        self.pipeline = None

    def configure(self, **monitor):
        """As a worker does, keep the tracks."""
        settings, before = Settings(bars=["1d"], **monitor), self.pipeline
        self.pipeline = Pipeline(settings, cached_boundaries(settings))
        stored = store_settings(settings.to_dict(), self.pipeline.boundaries)
        self.stored[stored.fingerprint], self.fingerprint = stored, stored.fingerprint
        for symbol in before.table.slots if before else ():
            slot = self.pipeline.table.add(symbol)
            for new, old in zip(self.pipeline.table.tracks, before.table.tracks, strict=True):
                new[slot] = old[slot]
        return self

    def trade(self, symbol, prices, first=0, backfill=False, factors=1.0, suspected=None):
        table = self.pipeline.table
        slot = table.slots[symbol] if symbol in table.slots else table.add(symbol)
        rows = closed_bars(self.pipeline, slot, 0, days(len(prices), first), prices, factors)
        rows["bar"]["suspected_split"][first + np.arange(len(rows)) == suspected] = 2.0
        self.pipeline.assess(rows, silent=backfill)
        return self._publish()

    def forget(self, symbol):
        self.pipeline.remove(self.pipeline.table.slots[symbol])
        return self._publish()

    def _publish(self):
        output = self.pipeline.take()
        bars = b"".join(rows.tobytes() for rows in output.bars)
        ruin = tuple(profile.ruin_probability for profile in self.pipeline.settings.profiles)
        batch = OutboxBatch([], bars, output.bar_symbols, ("1d",), ruin, self.fingerprint)
        self.topics["bars"] += [each.value for each in batch.bar_records(0, len(output.bar_symbols))]
        self.topics["alerts"] += [msgspec.json.encode(Alert.of(alert)) for alert in output.alerts]
        return self

    def altered(self, topic, place, **changes):
        return msgspec.json.encode(msgspec.json.decode(self.topics[topic][place]) | changes)

    def topic(self, dataset):
        return dataset

    def extent(self, topic):
        return "tape", {0: (0, len(self.topics[topic]))}

    def read(self, topic, spans, epochs):
        first, end = spans[0]
        for start in range(first, end, self.records_a_batch):
            stop = min(start + self.records_a_batch, end)
            offsets = list(range(start, stop))
            yield TopicRecords([0] * len(offsets), offsets, self.topics[topic][start:stop], {0: stop})

    def await_outboxes(self):
        for topic in list(self.outbox):
            self.topics[topic] += self.outbox.pop(topic)
        return self.stuck

    def settings(self, fingerprint):
        return self.stored.get(fingerprint)


def play(rig, tape):
    """Put the tape's records on the real topics."""
    ensure_topics(rig.settings.kafka)
    rig.registry.put_settings(tape.stored[tape.fingerprint], replace=True)
    with closing(kafka_producer(rig.settings.kafka)) as producer:
        for name, values in tape.topics.items():
            topic = getattr(rig.settings.kafka, f"{name}_topic")
            for part in batches(values, 100):
                send_many(producer, topic, 0, [b"key"] * len(part), list(part)).wait(60)


def examine(tape, folder):
    """Archive the tape and replay the archive. Returns the counts, the findings and the tracks."""
    scratch = folder / f"scratch-{len(list(folder.iterdir()))}"
    scratch.mkdir()
    with open_archive(folder / "archive") as archive:
        source = ArchiveSource(archive, tape, Settings())
        source.archive(lambda done, total: None)
        tracks = source.tracks(NightlySettings(), scratch)
        return source.check(lambda done, total: None), source.findings, tracks
