"""What the replay makes of bars from other rules, and of the alerts that ticks raise."""

import numpy as np
import pytest

from bubblewatch.engine.numerics.periods import AFTER_ALL_TIMES, DAY
from bubblewatch.engine.ticks.screening import NO_CLOCK
from tests.batch.nightly.markets import Tape, bubble, days, examine, walk


def with_another_threshold(revision, monkeypatch):
    """As if a constant had been edited for the first 300 bars: the settings' fingerprint is the same."""
    tape, prices = Tape().configure(), bubble(bars=700)
    with monkeypatch.context() as then:
        then.setattr("bubblewatch.engine.pipeline.REVISION", revision)
        tape.pipeline.rules["move_scale"] *= 0.5
        tape.pipeline.rules["alert"] *= 0.9
        tape.trade("A", prices[:300])
    return tape.configure().trade("A", prices[300:], first=300).trade("B", prices)


def test_a_changed_rule_is_no_finding_if_its_bars_say_so(tmp_path, monkeypatch):
    (tmp_path / "silent").mkdir()
    assert len(examine(with_another_threshold(1, monkeypatch), tmp_path / "silent")[1]) > 2
    tape = with_another_threshold(2, monkeypatch)
    counts, findings, _ = examine(tape, tmp_path)
    assert (findings, counts.other_revision, counts.bars) == ([], 700, 1400)
    assert counts.unverifiable and counts.matched + counts.unverifiable == len(tape.topics["alerts"])


def test_symbols_without_such_bars_are_still_checked(tmp_path, monkeypatch):
    tape = with_another_threshold(2, monkeypatch)
    tape.topics["alerts"].pop()
    assert [(it.kind, it.symbol) for it in examine(tape, tmp_path)[1]] == [("missing_alert", "B")]


@pytest.fixture
def shocked():
    """A day with a dip that its close does not show, and sizes on every tick."""
    tape, closes = Tape().configure(), walk(200, 0)
    ts = np.r_[days(200), days(1, 200) + np.array([0, DAY // 3, DAY // 2]), days(1, 201)]
    prices = np.r_[closes, closes[-1] * np.array([1, 0.7, 0.99, 0.6])]
    slots = np.full(len(ts), tape.pipeline.table.add("A"))
    tape.pipeline.ingest(slots, ts, prices, np.full(len(ts), NO_CLOCK), slots, np.linspace(1, 2, len(ts)))
    return tape


def test_a_shock_is_checked_against_its_bars_range_once_that_has_closed(shocked, tmp_path):
    shocked.pipeline.advance(np.array([0]), days(1, 201) + DAY // 2)
    counts, findings, _ = examine(shocked._publish(), tmp_path)
    assert (findings, counts.within_bars, counts.unverifiable) == ([], 1, 1)
    shocked.pipeline.advance(np.array([0]), np.array([AFTER_ALL_TIMES]))
    counts, findings, _ = examine(shocked._publish(), tmp_path)
    assert (findings, counts.within_bars, counts.unverifiable) == ([], 2, 0) and counts.matched


def test_a_shock_at_a_price_that_no_bar_had_is_a_finding(shocked, tmp_path):
    shocked.pipeline.advance(np.array([0]), np.array([AFTER_ALL_TIMES]))
    alerts = shocked._publish().topics["alerts"]
    place = next(place for place, alert in enumerate(alerts) if b'"shock"' in alert)
    alerts[place] = shocked.altered("alerts", place, price=1.0)
    [finding] = examine(shocked, tmp_path)[1]
    assert finding.kind == "unexpected_alert" and "outside its bar's range" in finding.detail
