import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.engine.driving import DAY, HOUR, MINUTE, SECOND, START, Drive, noise, priced


def assert_bars(drive, width, ts, prices, starts):
    frame = pd.DataFrame({"ts": ts, "price": prices, "start": starts}).sort_values("ts", kind="stable")
    expected = frame.groupby("start")["price"].agg(
        open="first", high="max", low="min", close="last", ticks="size"
    )
    bars = drive.assessed["bar"][drive.assessed["width"] == width]
    for name, column in expected.reset_index().items():
        np.testing.assert_array_equal(bars[name], column, err_msg=name)
    return bars


@given(
    seed=st.integers(0, 10**6),
    grace=st.sampled_from([0, 1, 20, 60]),
    disorder=st.sampled_from([1, 5, 100]),
    origin=st.sampled_from([START, -2 * HOUR, -40_000 * DAY]),
)
def test_bars_of_several_widths_match_pandas(seed, grace, disorder, origin):
    rng = np.random.default_rng(seed)
    gaps = rng.choice([0, 1, 7, 400], 500, p=[0.1, 0.4, 0.45, 0.05])
    ts, prices = (
        origin + SECOND * (np.cumsum(gaps) - rng.integers(0, disorder, 500)),
        priced(noise(499, seed)),
    )
    drive = Drive(bars=["1m", "5m", "1h"], grace=f"{grace}s").ticks(ts, prices).flush()
    in_time = [
        ts // width * width + width + grace * SECOND > np.maximum.accumulate(ts)
        for width in drive.pipeline.widths
    ]
    for i, (width, kept) in enumerate(zip(drive.pipeline.widths, in_time, strict=True)):
        assert_bars(drive, i, ts[kept], prices[kept], ts[kept] // width * width)
        assert drive.pipeline.late[i] == (~kept).sum()
    assert drive.rejects == [("late", t) for t in ts[~np.any(in_time, axis=0)]]


@pytest.mark.parametrize("year", [1965, 2011, 2018])
@pytest.mark.parametrize(
    "zone",
    ["UTC", "America/New_York", "Asia/Kolkata", "America/Sao_Paulo", "Pacific/Apia", "Australia/Lord_Howe"],
)
def test_days_and_weeks_follow_the_time_zone(zone, year):
    moments = pd.date_range(f"{year}-01-10", periods=370 * 48, freq="30min", tz="UTC", unit="ms")
    local, prices = moments.tz_convert(zone).tz_localize(None), priced(noise(len(moments) - 1) / 10)
    drive = Drive(bars=["1d", "1w"], timezone=zone).ticks(moments.asi8, prices).flush()
    for width, period in enumerate(("D", "W-SUN")):
        groups = pd.Series(moments.asi8).groupby(local.to_period(period))
        bars = drive.assessed["bar"][drive.assessed["width"] == width]
        np.testing.assert_array_equal(bars["ticks"], groups.size())
        np.testing.assert_array_equal(bars["ts"], groups.max())
        assert ((bars["start"] <= bars["first_ts"]) & (bars["ts"] < bars["end"])).all()
        assert (bars["end"][:-1] == bars["start"][1:]).all()


def test_a_bar_closes_when_its_grace_has_passed_and_not_before():
    drive = Drive(grace="2s").ticks([START, START + MINUTE + 1999], 10)
    assert len(drive.assessed) == 0
    drive.ticks([START + MINUTE - 1, START + MINUTE + 2000, START + MINUTE - 1], [11, 10, 12])
    assert drive.assessed["bar"][["close", "ticks"]].tolist() == [(11, 2)]
    assert drive.rejects == [("late", START + MINUTE - 1)]


def test_a_period_without_trades_makes_no_bar():
    rows = Drive().ticks([START, START + 9 * MINUTE], [10, 11]).flush().assessed
    assert rows[["index", "gain"]].tolist() == [(0, 0), (1, pytest.approx(0.1))]


def test_rows_as_bars_keep_equal_times_and_refuse_earlier_ones():
    drive = Drive("1d").ticks([5, 7, 7, 6, 8], [10, 11, 12, 13, 14])
    assert drive.assessed["bar"]["close"].tolist() == [10, 11, 12, 14] and drive.rejects == [("late", 6)]


def test_more_bars_and_rejects_than_the_buffers_hold():
    drive = Drive().run(np.tile([10.0, np.nan], 5000))
    assert len(drive.assessed) == len(drive.rejects) == 5000
