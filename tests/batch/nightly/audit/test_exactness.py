import json
import re
import shutil
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.nightly.archive import regrouping
from bubblewatch.batch.nightly.archive.history import read_history
from bubblewatch.batch.nightly.findings import Finding, Ledger
from bubblewatch.engine.training import backfill
from tests.batch.nightly.markets import Tape, bubble, days, examine, walk
from tests.release.fixtures import FOLDER
from tests.release.later import LATER_ALERT

NEW_FIGURES = ("volatility", "drawdown", "value_at_risk", "expected_shortfall", "var_level")


def kinds(tape, folder):
    return [finding.kind for finding in examine(tape, folder)[1]]


def test_an_honest_record_is_exactly_right_however_it_is_grouped(tape, tmp_path, monkeypatch):
    monkeypatch.setattr(regrouping, "ROWS_A_GROUP", 300)
    for seed, symbol in enumerate(["BTC/USD", "<b>x</b>", "ä"]):
        tape.trade(symbol, bubble(seed=seed + 1, sign=-1))
    counts, findings, tracks = examine(tape, tmp_path)
    assert not findings
    assert (counts.bars, counts.lineages, counts.matched) == (1600, 4, len(tape.topics["alerts"]))
    assert [track.symbol for track in tracks] == ["<b>x</b>", "A", "BTC/USD", "ä"]


def test_an_alert_of_a_later_release_is_archived_and_is_no_finding(tape, tmp_path):
    tape.topics["alerts"].append(tape.altered("alerts", 0, **LATER_ALERT))
    counts, findings, _ = examine(tape, tmp_path)
    assert (findings, counts.unverifiable) == ([], 1)


def test_a_lost_alert(tape, tmp_path):
    lost = json.loads(tape.topics["alerts"].pop(1))
    (finding,) = examine(tape, tmp_path)[1]
    assert (finding.kind, finding.symbol, finding.bar) == ("missing_alert", "A", "1d")
    assert lost["id"] in finding.detail


@pytest.mark.parametrize("symbol", ["A", "one without bars"])
def test_an_invented_alert(tape, tmp_path, symbol):
    tape.topics["alerts"].append(tape.altered("alerts", 0, id="0" * 24, symbol=symbol))
    assert kinds(tape, tmp_path) == ["unexpected_alert"]


@pytest.mark.parametrize(
    ("field", "change", "found"),
    [
        ("run_up", lambda x: x * (1 + 1e-6), True),
        ("run_up", lambda x: x * (1 + 1e-13), False),
        ("price", lambda x: float(np.nextafter(x, 0)), True),
        ("severity", lambda x: "info", True),
        ("detectors", lambda x: [], True),
        ("started_at", lambda x: None, True),
        ("message", str.upper, False),
    ],
)
def test_an_altered_alert(tape, tmp_path, field, change, found):
    value = json.loads(tape.topics["alerts"][0])[field]
    tape.topics["alerts"][0] = tape.altered("alerts", 0, **{field: change(value)})
    findings = examine(tape, tmp_path)[1]
    assert [(each.kind, field in each.detail) for each in findings] == [("different_alert", True)] * found


def test_an_altered_price_shows_though_it_changes_no_alert(tmp_path):
    tape = Tape().configure().trade("A", walk(200, 3))
    tape.topics["bars"][150] = tape.altered(
        "bars", 150, close=json.loads(tape.topics["bars"][150])["close"] + 0.01
    )
    (finding,) = examine(tape, tmp_path)[1]
    assert finding.kind == "different_readings" and "from bar 150 on" in finding.detail


@pytest.mark.parametrize("lost", [slice(0, 5), slice(200, 203)])
def test_a_gap_is_one_finding_and_leaves_later_alerts_unverifiable(tape, tmp_path, lost):
    del tape.topics["bars"][lost]
    counts, (finding,), _ = examine(tape, tmp_path)
    assert finding.kind == "missing_bars" and f"bars {lost.start} to {lost.stop - 1} " in finding.detail
    assert (counts.bars, counts.unverifiable) == (lost.start, len(tape.topics["alerts"]))


def test_two_bars_under_one_name(tape, tmp_path):
    risk = json.loads(tape.topics["bars"][100])["risk"]
    tape.topics["bars"].append(tape.altered("bars", 100, risk=risk | {"mean": risk["mean"] * (1 + 1e-14)}))
    assert kinds(tape, tmp_path) == []  # another processor's last bits
    tape.topics["bars"].append(tape.altered("bars", 100, high=1e3))
    assert kinds(tape, tmp_path) == ["conflicting_bars"]


def test_lost_settings(tape, tmp_path):
    tape.stored.clear()
    counts, findings, tracks = examine(tape, tmp_path)
    assert [finding.kind for finding in findings] == ["unknown_settings"]
    assert counts.unverifiable == len(tape.topics["alerts"]) and len(tracks[0].bars) == 400


def test_backfill_a_change_of_settings_a_dropped_episode_and_an_overlapping_lineage(tmp_path):
    prices = bubble()
    tape = Tape().configure().trade("A", prices[:200], backfill=True).trade("A", prices[200:290], first=200)
    tape.configure(burst_share=0.6, max_as_index=0.01).trade("A", prices[290:315], first=290).forget("A")
    tape.trade("A", prices[30:], first=30)
    counts, findings, (track,) = examine(tape, tmp_path)
    assert not findings
    assert (counts.lineages, counts.dropped, counts.matched) == (2, 2, len(tape.topics["alerts"]) - 2)
    assert track.prices == pytest.approx(prices)


@pytest.mark.parametrize(("late", "kept"), [("bars", 260), ("alerts", 0)])
def test_records_still_in_an_outbox_are_awaited(tape, tmp_path, late, kept):
    tape.outbox[late], tape.topics[late] = tape.topics[late][kept:], tape.topics[late][:kept]
    counts, findings, _ = examine(tape, tmp_path)
    assert not findings and counts.matched == len(tape.topics["alerts"])


@pytest.mark.parametrize(("early", "kind"), [("alerts", "unexpected_alert"), ("bars", "missing_alert")])
def test_records_that_arrive_during_the_run_are_judged_by_the_next(tape, tmp_path, early, kind):
    alerts, bars = tape.topics["alerts"], tape.topics["bars"]
    tape.topics, tape.outbox = (
        {"bars": bars[:250], "alerts": []},
        {early: {"alerts": alerts, "bars": bars[250:]}[early]},
    )
    counts, findings, _ = examine(tape, tmp_path)
    assert not findings and counts.pending == len(alerts)
    assert kinds(tape, tmp_path) == [kind] * len(alerts)  # their counterparts never came


def test_a_stuck_outbox_excuses_its_own_symbols_only(tape, tmp_path):
    tape.trade("B", bubble(seed=1))
    tape.topics["alerts"], tape.stuck = [], ["A"]
    assert {finding.symbol for finding in examine(tape, tmp_path)[1]} == {"B"}


def as_first_released(record):
    record = json.loads(record)
    record["risk"] = {name: value for name, value in record["risk"].items() if name not in NEW_FIGURES}
    worded = {"severity": "info", "message": "another"} if record.get("kind") == "suspected_split" else {}
    return json.dumps(record | worded).encode()


def test_a_lineage_that_goes_back_and_forth_between_releases(tmp_path):
    prices, tape = bubble(), Tape().configure()
    for number, (first, stop) in enumerate(pairwise([0, 280, 305, 318, 400])):
        before = {name: len(records) for name, records in tape.topics.items()}
        if number % 2:
            tape.pipeline.rebuild(np.array([0]), np.array([0]))
        tape.trade("A", prices[first:stop], first=first, suspected=100)
        for name, records in tape.topics.items() if number % 2 == 0 else ():
            known = [each for each in records[before[name] :] if not re.search(b"runup|selloff", each)]
            records[before[name] :] = map(as_first_released, known)
    counts, findings, _ = examine(tape, tmp_path)
    assert not findings and counts.matched == len(tape.topics["alerts"])
    told = [json.loads(each)["kind"] for each in tape.topics["alerts"]]
    assert {"suspected_split", "bubble", "runup", "runup_ended"} <= set(told)
    del tape.topics["alerts"][told.index("runup")]
    (tmp_path / "again").mkdir()
    assert kinds(tape, tmp_path / "again") == ["missing_alert"]


def test_an_archive_of_the_first_release_opens_whole_and_goes_on(tape, tmp_path):
    shutil.unpack_archive(FOLDER / "0.1" / "archive.tar.gz", tmp_path, filter="data")
    folder = next(tmp_path.rglob("manifest.json")).parent.rename(tmp_path / "archive")
    before = json.loads((folder / "manifest.json").read_text())["rows"]
    counts, findings, tracks = examine(tape, tmp_path)
    assert {each.kind for each in findings} == {"topic_recreated"}  # the tape is not the release's topic
    assert (counts.bars, counts.wrong) == (before["bars"] + 400, 0) and counts.matched > len(
        tape.topics["alerts"]
    )
    assert len(pd.read_parquet(folder / "bars")) == counts.bars
    assert len(read_history(folder, "UP", "1d").times) == len(
        next(t for t in tracks if t.symbol == "UP").bars
    )


def test_a_finding_is_new_for_one_night(tmp_path):
    gap, other = (
        Finding("missing_bars", "bars 1 to 2", "A", "1d"),
        Finding("missing_bars", "bars 1 to 2", "B", "1d"),
    )
    tonight = datetime(2026, 1, 1, tzinfo=UTC)
    ledger = Ledger(tmp_path / "findings.json")
    ledger.remember(ledger.dated([gap], tonight))
    ledger = Ledger(tmp_path / "findings.json")
    assert [each.new for each in ledger.dated([gap, gap], tonight + timedelta(hours=1))] == [True]
    later = ledger.dated([gap, other], tonight + timedelta(days=1))
    assert [(each.symbol, each.new) for each in later] == [("B", True), ("A", False)]


def test_a_move_that_a_backfill_carried_over_replays_exactly(tmp_path):
    prices = walk(340, 3) * np.exp(np.r_[np.zeros(300), 0.05 * np.arange(20), np.linspace(1, 0, 20)])
    tape = Tape().configure().trade("A", prices[290:318], first=290)
    assert backfill(tape.pipeline, 0, 0, days(290), prices[:290], np.ones(290)) == 290
    tape.trade("A", prices[318:], first=318)
    counts, findings, (track,) = examine(tape, tmp_path)
    assert not findings and counts.matched == len(tape.topics["alerts"])
    (runup,) = (it for it in track.episodes if it.kind == "runup")
    assert runup.told.outcome == "burst"
