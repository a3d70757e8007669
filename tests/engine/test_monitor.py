from datetime import UTC, date, datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.engine import InputError, Monitor, Settings
from tests.engine.driving import DAY, MINUTE, SECOND, START, calm, explosion, priced, times


def untidy_market(seed):
    """Twenty symbols' ticks, interleaved, some of them out of order, misprinted, invalid or far ahead."""
    rng = np.random.default_rng(seed)
    prices = np.column_stack([priced(calm(400, i), (-1) ** i * explosion(100, i)) for i in range(20)]).ravel()
    ts = np.repeat(times(501, 30 * SECOND), 20)
    ts += rng.choice([0, -40 * SECOND, 100 * DAY], len(ts), p=[0.95, 0.045, 0.005])
    prices *= rng.choice([1, 10, 0.01, -1], len(ts), p=[0.985, 0.005, 0.005, 0.005])
    return np.tile([f"S{i}" for i in range(20)], 501), ts, prices


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), cuts=st.lists(st.integers(0, 10_020), max_size=40))
def test_alerts_do_not_depend_on_batches_or_on_other_symbols(seed, cuts):
    columns = symbols, ts, prices = untidy_market(seed)
    whole, cut, alone = (Monitor(bars=["1m", "2m"], max_as_index=0.5) for _ in range(3))
    alerts = whole.update_many(*columns) + whole.flush()
    parts = pairwise([0, *sorted(cuts), len(ts)])
    assert [a for i, j in parts for a in cut.update_many(*(c[i:j] for c in columns))] + cut.flush() == alerts
    assert {"bubble", "crash"} <= {alert.kind for alert in alerts} and cut.rejected == whole.rejected
    own = symbols == "S12"
    singly = [a for t, price in zip(ts[own], prices[own], strict=True) for a in alone.update("S12", t, price)]
    assert singly + alone.flush() == [alert for alert in alerts if alert.symbol == "S12"]
    assert alone.status("S12", "120s") == whole.status("S12", "2m")


@pytest.mark.parametrize(
    "ts",
    [
        [START],
        [float(START)],
        ["2024-01-01T00:00:00Z"],
        ["2024-01-01T01:00:00+01:00"],
        [date(2024, 1, 1)],
        [datetime(2024, 1, 1)],
        [np.datetime64("2024-01-01T00:00:00.000000000")],
        np.array(["2024-01-01"], "datetime64[D]"),
        pd.DatetimeIndex(["2024-01-01 09:00"], tz="Asia/Tokyo"),
        pd.Series(pd.DatetimeIndex(["2023-12-31 19:00"], tz="America/New_York")),
    ],
)
def test_spellings_of_time(ts):
    monitor = Monitor()
    monitor.update_many("A", ts, [10])
    monitor.flush()
    assert monitor.status("A").ts == datetime(2024, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.update("", START, 1), "not empty"),
        (lambda m: m.update(7, START, 1), "must be text"),
        (lambda m: m.update("A\n", START, 1), "control character"),
        (lambda m: m.update("A" * 129, START, 1), "longer than"),
        (lambda m: m.update("A", "yesterday", 1), "ISO 8601"),
        (lambda m: m.update("A", pd.NaT, 1), "not a time"),
        (lambda m: m.update("A", 10**400, 1), "not a time"),
        (lambda m: m.update("A", START, "ten"), "must be numbers"),
        (lambda m: m.update_many("A", [START], [1, 2]), "2 prices"),
        (lambda m: m.update_many(["A", "B", "C"], [START] * 3, [1] * 3), "max_symbols"),
        (lambda m: m.adjust("A", START, split="two"), "adjustment needs"),
        (lambda m: m.status("Z"), "'Z' has no 1m bars"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(InputError, match=message):
        call(Monitor(max_symbols=2))


def test_unusable_ticks_are_counted_and_raise_nothing():
    monitor = Monitor(Settings(grace="0s"), desk="x")
    ts = [START, START + MINUTE, START, START + DAY, START + MINUTE, START + MINUTE]
    assert monitor.update_many("A", ts, [10, 10, 10, 10, None, 900], received=START + MINUTE) == []
    assert [(r.reason, r.origin) for r in monitor.last_rejects] == [
        ("late", 2),
        ("future", 3),
        ("invalid_price", 4),
    ]
    assert monitor.rejected.total() == 3 and monitor.late_ticks == {"1m": 1}
    assert [tick.price for tick in monitor.held_ticks] == [900]
    assert (monitor.symbols, monitor.status("A").state, monitor.status("A").desk) == (["A"], "training", "x")


def test_advance_closes_bars_and_adjust_takes_a_split_out():
    monitor = Monitor(risk_window=10)
    monitor.adjust("A", START + 5 * MINUTE, split=1.25)
    monitor.update_many("A", times(11), [10] * 5 + [8] * 6)
    monitor.advance(START + 11 * MINUTE)
    assert monitor.status("A").bars == 10
    monitor.advance(START + 11 * MINUTE + SECOND)
    assert (monitor.status("A").bars, monitor.status("A").risk.mean) == (11, 0)
