"""Real files through the real reader into a partition on a real Valkey. Kafka alone is left out."""

import os
import time
from contextlib import contextmanager
from dataclasses import replace

import msgspec
import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.cli.feed import followed_file
from bubblewatch.engine import Settings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.ticks import SetLevel
from bubblewatch.streaming.feeds.files import followed_path, follower
from bubblewatch.streaming.feeds.history import Trainer
from bubblewatch.streaming.feeds.history_marks import history_key
from tests.streaming.rig import Bench


def closes(days=300, end="2020-06-30"):
    steps = np.resize([0.01, -0.01], days) + np.random.default_rng(0).normal(0, 0.001, days)
    index = pd.date_range(end=end, periods=days, name="date")
    return pd.DataFrame({"close": np.round(100 * np.exp(steps.cumsum()), 4), "volume": 1000}, index)


def followed_by(table, *moves):
    for move in moves:
        table = pd.concat(
            [table, table[-1:].shift(freq="1D").assign(close=lambda it, by=move: it["close"] * by)]
        )
    return table


class Watch:
    """`news` are the alerts that the notifier would not take for history."""

    def __init__(self, client, folder, monkeypatch):
        self.client, self.folder, self.file = client, folder, folder / "ACME.csv"
        self.bench, self.news, self.history, self.bars = Bench(client, bars=["1d"]), [], [], []
        monkeypatch.setattr(follower, "publisher", self._publisher)
        monkeypatch.setattr(followed_path, "QUIET_SECONDS", 0)

    @contextmanager
    def _publisher(self, _):
        yield self
        checkpoint = self.bench.save()
        outgoing = checkpoint.outgoing
        self.bars += [msgspec.json.decode(it.value) for it in outgoing.bar_records(0, len(outgoing.symbols))]
        for alert in checkpoint.alerts:
            until = self.client.hget(history_key("bubblewatch"), f"1d:{alert.symbol}")
            is_history = until and alert.ts.timestamp() * 1000 <= int(until)
            (self.history if is_history else self.news).append(alert)

    def send(self, _, record):
        self.bench.feed([record])

    def start(self, path=None):
        trainer = Trainer(Settings(bars=["1d"]), self.bench.registry, past_alerts=True)
        self.follower = follower.FileFollower(None, trainer, self.folder / "data")
        (self.folder / "data").mkdir(exist_ok=True)
        _, self.path, file = followed_file(
            str(path or self.file), ReadOptions(), ServiceSettings(), self.folder / "data"
        )
        self.follower.load(self.path, file)
        return self

    def look(self):
        self.path._reading_seconds = 0
        self.follower.look()
        return self

    def write(self, table):
        table.to_csv(self.file)
        return self

    def status(self, symbol="ACME"):
        pipeline = self.bench.partition.pipeline
        return pipeline.status(pipeline.table.slots[symbol], 0)

    @property
    def kinds(self):
        assert not [key for key in self.bench.partition.counts if key[0] == "rejects"]
        return sorted({alert.kind for alert in self.news})


@pytest.fixture
def watch(valkey, tmp_path, monkeypatch):
    with valkey.client() as client:
        yield Watch(client, tmp_path, monkeypatch)


@pytest.fixture(params=["running", "stopped", "stopped, with no note of the file"])
def later(request, watch):
    """How `watch` comes to see a change."""

    def see():
        if "note" in request.param:
            for note in (watch.folder / "data" / "files").iterdir():
                note.write_bytes(note.read_bytes()[:40])
        return watch.look() if request.param == "running" else watch.start()

    return see


@pytest.mark.parametrize(("bars", "is_noted"), [(["1d"], False), (["5m", "1d"], True)])
def test_daily_rows_that_enter_narrower_bars_are_noted(watch, bars, is_noted):
    watch.write(closes()).start()
    watch.follower._trainer = replace(watch.follower._trainer, settings=Settings(bars=bars))
    watch.write(followed_by(closes(), 1.01)).look()
    assert ("also makes one bar of 5m." in watch.follower.status.note) == is_noted


def test_new_rows_are_news_once(watch, later):
    watch.write(followed_by(closes(), 0.6, *[1.01, 0.99] * 100)).start()
    assert watch.history and watch.kinds == []
    watch.write(followed_by(closes(), 0.6, *[1.01, 0.99] * 100, 0.6))
    assert "shock" in later().kinds and watch.status().bars == 502
    told = list(watch.news)
    assert watch.look().start().news == told and watch.bars[-1]["volume"] == 1000
    assert watch.follower.status.note == ""


def test_closes_adjusted_again_after_a_split_retrain_in_silence(watch, later, caplog):
    watch.write(closes()).start().send("ACME", SetLevel("ACME", 1, below=80))
    table = followed_by(closes(), 1.01, 0.99)
    watch.write(table.assign(close=table["close"] / 4))
    assert later().kinds == [] and "Retrained without alerts: ACME (prices divided by 4)" in caplog.text
    assert (watch.status().bars, watch.status().last_price) == (
        302,
        pytest.approx(table["close"].iloc[-1] / 4),
    )
    watch.write(followed_by(table.assign(close=table["close"] / 4), 0.7))
    assert {"level", "shock"} <= set(watch.look().kinds)


def test_a_crash_that_comes_with_changed_rows_is_still_news(watch):
    table = followed_by(closes(), 0.6)
    watch.write(closes()).start().write(table.assign(close=table["close"] * 0.99))
    assert "shock" in watch.look().kinds and "ACME (first on 2019-09-05)" in watch.follower.status.note


def test_a_download_of_only_the_last_days_keeps_the_history(watch):
    table = followed_by(closes(), 1.01, 0.99)
    watch.write(closes()).start().write(table[-8:-1] * [1 + 1e-7, 1]).look()
    assert (watch.status().bars, watch.follower.status.note) == (301, "")
    watch.write(table[-5:] / [2, 1]).look()
    assert (watch.kinds, watch.status().bars) == ([], 302)


def test_a_half_written_file_does_no_harm(watch, monkeypatch):
    monkeypatch.setattr(follower, "PATIENCE_SECONDS", 0)
    table = followed_by(closes(), 1.01, 0.99)
    whole = table.assign(close=table["close"] / 1000)[["close"]].to_csv().encode()
    watch.write(closes()[["close"]]).start()
    for length in [0, 3, 11, 30, len(whole) // 2]:
        watch.file.write_bytes(whole[:length])
        assert (watch.look().status().bars, watch.follower.status.note) == (300, "")
        assert "ACME.csv" in watch.follower.status.detail
    watch.file.unlink()
    assert "is gone" in watch.look().follower.status.detail
    for length in range(len(whole) - 30, len(whole) + 1, 3):
        watch.file.write_bytes(whole[:length])
        watch.look()
    assert (watch.kinds, watch.status().bars, watch.follower.status.detail) == ([], 302, "")


def test_a_last_line_without_its_break_counts_once_it_has_rested(watch):
    watch.write(closes()).start()
    with watch.file.open("a") as file:
        file.write("2020-07-01,60,1000")
    assert watch.look().start().kinds == []
    os.utime(watch.file, (time.time() - 61,) * 2)
    assert "shock" in watch.look().kinds


def test_todays_row_may_be_revised_all_day(watch):
    table = closes(end=pd.Timestamp.now("UTC").date())
    watch.write(table).start()
    table.iloc[-1] = [60.0, 2500]
    assert (watch.write(table).look().kinds, watch.follower.status.note) == (["shock"], "")
    assert watch.bench.partition.pipeline.table.bars[0, 0]["current"]["volume"] == 2500


def test_a_last_row_that_is_revised_after_its_bar_closed_is_news(watch):
    table = closes()
    watch.write(table).start()
    table.iloc[-1, 0] = 60.0
    assert "shock" in watch.write(table).look().kinds and watch.status().bars == 300


def test_a_folders_new_file_is_history_and_then_followed(watch):
    watch.write(closes())
    closes().to_csv(watch.folder / "BOLT.csv")
    watch.start(watch.folder)
    followed_by(closes(), 0.6).to_csv(watch.folder / "NEW.csv")
    (watch.folder / "LATE.csv.part").write_text("date,close\n2020-01-01,1\n")
    assert watch.look().kinds == [] and watch.status("NEW").bars == 301
    assert sorted(watch.follower.status.symbols) == ["ACME", "BOLT", "NEW"]
    watch.write(followed_by(closes(), 0.6)).look()
    assert {it.symbol for it in watch.news} == {"ACME"}


def test_a_symbol_in_two_files_is_retrained_on_both(watch):
    table, later = closes(), watch.folder / "later" / "ACME.csv"
    later.parent.mkdir()
    table[200:].to_csv(later)
    watch.write(table[:200]).start()
    watch.follower.load(
        *followed_file(str(later), ReadOptions(), ServiceSettings(), watch.folder / "data")[1:]
    )
    table.iloc[50, 0] += 1
    assert watch.write(table[:200]).look().kinds == [] and watch.status().bars == 300
    assert "Retrained" in watch.follower.status.note


def test_an_unwatched_symbol_stays_away_until_it_is_wanted_again(watch):
    watch.write(closes()).start().follower.unwatched = frozenset({"ACME"})
    watch.look().write(followed_by(closes(), 0.6)).look()
    assert not watch.bench.partition.pipeline.table.slots
    watch.follower.unwatched = frozenset()
    assert watch.look().status().bars == 301 and watch.kinds == []
