import json
import os
from itertools import count
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from bubblewatch.batch.nightly.archive import parquet
from bubblewatch.batch.nightly.archive.archiving import archive_topics
from bubblewatch.batch.nightly.archive.history import read_history
from bubblewatch.batch.nightly.archive.parquet import ArchiveBusyError, open_archive
from bubblewatch.batch.nightly.archive.rebuilding import rebuild_manifest
from bubblewatch.batch.nightly.job import Job
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.settings import ServiceSettings
from tests.batch.nightly.markets import Tape, days, examine, walk


def archive(tape, folder):
    with open_archive(folder) as opened:
        return archive_topics(opened, tape, lambda done, total: None), opened.manifest


def indexes(folder):
    return sorted(pd.read_parquet(folder / "bars")["index"])


def test_the_archive_holds_each_record_whole_under_its_date(tape, tmp_path):
    added, _ = archive(tape, tmp_path)
    assert (added.bars, added.alerts, added.repeats) == (400, len(tape.topics["alerts"]), 0)
    row = next(row for row in pq.read_table(tmp_path / "bars").to_pylist() if row["index"] == 300)
    sent = json.loads(tape.topics["bars"][300])
    assert str(row["date"]) == sent["ts"][:5] + "01-01"
    assert all(row[name] == pd.Timestamp(sent.pop(name)) for name in ("start", "end", "ts"))
    assert {name: row[name] for name in sent} == sent
    assert (tmp_path / "settings" / f"{tape.fingerprint}.json").is_file()


def test_bars_within_a_day_go_under_that_day(tape, tmp_path):
    times = ["1969-12-31T23:59:59.999Z", "2024-03-05T00:00:00Z", "2024-03-05T23:59:00Z"]
    tape.topics = {"bars": [tape.altered("bars", 0, bar="1m", ts=ts) for ts in times], "alerts": []}
    archive(tape, tmp_path)
    assert sorted(path.name for path in (tmp_path / "bars").iterdir()) == [
        "date=1969-12-31",
        "date=2024-03-05",
    ]


def test_nothing_is_doubled_by_a_second_run_or_by_records_sent_again(tape, tmp_path):
    tape.topics["bars"].insert(20, tape.topics["bars"][19])
    assert archive(tape, tmp_path)[0].repeats == 1
    assert archive(tape, tmp_path)[0].bars == 0
    tape.topics["bars"] += tape.topics["bars"][-200:]
    tape.trade("A", walk(5, 1), first=400)
    added, _ = archive(tape, tmp_path)
    assert (added.bars, added.repeats) == (5, 200)
    assert indexes(tmp_path) == list(range(405))


class Killed(BaseException):
    pass


def test_a_run_killed_at_any_write_loses_and_doubles_nothing(tmp_path, monkeypatch):
    tape = Tape().configure().trade("A", walk(40, 0), first=350)
    tape.outbox = {"bars": tape.topics["bars"][35:]}
    whole = tape.topics["bars"][:35]
    for fatal in count():
        tape.topics["bars"], tape.outbox = whole.copy(), tape.outbox or {"bars": tape.topics["bars"][35:]}
        folder, steps = tmp_path / str(fatal), count()

        def step(descriptor, steps=steps, fatal=fatal):
            if next(steps) == fatal:
                raise Killed

        monkeypatch.setattr(os, "fsync", step)  # every write and every move is followed by one
        try:
            archive(tape, folder)
            break
        except Killed:
            _, manifest = archive(tape, folder)
        assert indexes(folder) == list(range(40))
        assert manifest.rows["bars"] == 40 and not manifest.incidents
        assert not (folder / "staging").exists()
    assert fatal > 12


def test_unreadable_records_are_kept_aside_and_stop_nothing(tape, tmp_path):
    faults = [
        b"\xff\xfe",
        b"",
        tape.altered("bars", 0, version=2),
        tape.altered("bars", 0, index=2**70),
        tape.altered("bars", 0, bar="soon"),
        tape.altered("bars", 0, adjustment=0),
        tape.altered("bars", 0, symbol="a\nb"),
        tape.altered("bars", 0, settings="../manifest"),
    ]
    tape.topics["bars"][10:10] = faults
    counts, findings, _ = examine(tape, tmp_path)
    assert [finding.kind for finding in findings] == ["unreadable_records"]
    assert counts.bars == 400
    assert list(pd.read_parquet(tmp_path / "archive" / "unreadable")["value"]) == faults


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_bytes(b"PAR1")])
def test_a_lost_or_damaged_file_is_a_finding(tape, tmp_path, harm):
    examine(tape, tmp_path)
    harm(max((tmp_path / "archive" / "bars").glob("*/*.parquet")))
    found = {finding.kind for finding in examine(tape, tmp_path)[1]}
    assert found - {"unexpected_alert"} == {"damaged_archive"}  # the lost bars may have raised alerts


def test_two_runs_cannot_share_an_archive(tmp_path):
    with open_archive(tmp_path), pytest.raises(ArchiveBusyError), open_archive(tmp_path):
        pass


@pytest.mark.parametrize(
    ("manifest", "message"),
    [(b'{"version": 99}', "has version 99"), (b"{", "damaged"), (None, "has records but no")],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(tape, tmp_path, manifest, message):
    archive(tape, tmp_path)
    path = tmp_path / "manifest.json"
    path.write_bytes(manifest) if manifest else path.unlink()
    with pytest.raises(InputError, match=message):
        archive(tape, tmp_path)


def test_a_rebuilt_manifest_agrees_with_the_lost_one_and_the_archive_goes_on(tape, tmp_path):
    _, before = archive(tape, tmp_path)
    (tmp_path / "manifest.json").write_text("{")
    after = rebuild_manifest(tmp_path)
    assert (after.rows, after.batches, after.fingerprints) == (
        before.rows,
        before.batches,
        before.fingerprints,
    )
    added, _ = archive(tape, tmp_path)
    assert (added.bars, added.alerts) == (0, 0) and indexes(tmp_path) == sorted(set(indexes(tmp_path)))


def test_archiving_often_leaves_few_files_and_loses_nothing_if_killed_while_merging(tmp_path, monkeypatch):
    tape = Tape(records_a_batch=1).configure().trade("A", walk(40, 0))
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Path, "unlink", Mock(side_effect=Killed))
        patch.setattr(parquet, "replace_file", Path.write_bytes)
        archive(tape, tmp_path / "archive")
    assert len(read_history(tmp_path / "archive", "A", "1d").times) == 17
    counts, findings, _ = examine(tape, tmp_path)
    assert (counts.bars, findings) == (40, []) and indexes(tmp_path / "archive") == list(range(40))
    files = sorted(tmp_path.glob("archive/**/*.*"))
    assert len(files) < 16

    written = [path.stat().st_mtime_ns for path in files]
    assert Job(ServiceSettings(), tmp_path, print).archive_only(tape).bars == 0
    assert [path.stat().st_mtime_ns for path in sorted(tmp_path.glob("archive/**/*.*"))] == written


def test_a_symbol_s_history_is_read_while_a_run_has_the_archive(tape, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_ROWS_A_ROW_GROUP", 20)
    prices = walk(30, 1)
    tape.trade("ä", prices[:20]).trade("ä", prices[20:] / 2, first=20, factors=[0.5] + [1] * 9)
    archive(tape, tmp_path)
    with open_archive(tmp_path):
        whole, split = read_history(tmp_path, "A", "1d"), read_history(tmp_path, "ä", "1d")
    assert whole.times == days(400).tolist()
    assert split.closes == pytest.approx(prices / 2) and np.isnan(split.volumes).all()
    assert read_history(tmp_path, "A", "1m") is None and read_history(tmp_path / "absent", "A", "1d") is None
