from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch import run_monitor
from bubblewatch.engine import InputError, Monitor
from tests.batch.nightly.markets import bubble, walk

DAYS = pd.bdate_range("2020-01-01", periods=400)
WIDE = pd.DataFrame({"UP": bubble(), "CALM": walk(400, 1)}, DAYS)


def test_the_frames_hold_the_monitor_s_alerts_and_readings():
    run, monitor = run_monitor(WIDE, burst_share=0.5), Monitor(row_label="1d", burst_share=0.5)
    expected = monitor.update_many("UP", DAYS, WIDE["UP"])
    alerts = run.alerts.query("symbol == 'UP'")
    assert list(alerts["id"]) == [each.id for each in expected] and len(expected) > 3
    assert list(alerts["value_at_risk"]) == [each.risk.value_at_risk for each in expected]
    status, readings = monitor.status("UP"), run.readings.query("symbol == 'UP'").set_index("ts")
    last = readings.iloc[-1]
    figures = {name: value for name, value in asdict(status.risk).items() if isinstance(value, float)}
    assert last[list(figures)].to_dict() == pytest.approx(figures)
    assert all(last[f"{each.name}_boundary"] == pytest.approx(each.boundary) for each in status.detectors)
    moments = alerts.set_index("kind")["ts"]
    assert readings["runup"].diff().fillna(False).loc[lambda it: it].index[:2].tolist() == [
        moments["runup"],
        moments["runup_ended"],
    ]
    rise = run.stories.iloc[0]
    assert (rise["symbol"], rise["grade"], len(rise["episodes"])) == ("UP", "large and beyond chance", 2)
    assert run.to_frame().equals(run.alerts) and "UP" in run._repr_html_() and run.plot("UP").layout.shapes


@pytest.mark.parametrize(
    "prices",
    [
        WIDE["UP"],
        WIDE[::-1],
        WIDE.to_period("D"),
        WIDE.tz_localize("UTC"),
        WIDE.assign(CALM=WIDE["CALM"][50:]),
        WIDE.rename_axis("date").reset_index(),
        WIDE.rename_axis(index="date", columns="symbol").stack().rename("close"),
        WIDE.reset_index(names="date")
        .melt("date", var_name="ticker", value_name="close")
        .query("close > 90"),
        pd.concat({"Close": WIDE, "Volume": WIDE * 0 + 5}, axis=1),
    ],
)
def test_the_tables_that_pandas_users_have(prices):
    found, expected = (run_monitor(each).alerts.query("symbol == 'UP'") for each in (prices, WIDE))
    opening = [list(each.query("kind == 'runup'")["ts"]) for each in (found, expected)]
    assert opening[0] == opening[1] != []


def test_no_alerts_no_dates_wider_bars_and_a_row_left_out():
    quiet = run_monitor(pd.DataFrame({0: walk(30, 1), 1: walk(30, 2)}))
    assert quiet.alerts.empty and quiet.stories.empty and quiet.aftermath.empty and len(quiet.readings) == 60
    assert str(quiet.alerts["ts"].dt.tz) == "UTC" and "None." in str(quiet.summary())
    assert set(run_monitor(WIDE, bars="1w").readings["bar"]) == {"1w"}
    assert "invalid_price" in run_monitor(WIDE["UP"].mask(DAYS[9] == DAYS, -1.0)).notes[-1]


def test_a_story_across_a_suspected_split_says_so():
    days = pd.bdate_range("2020-01-01", periods=200)
    steps = np.where(np.arange(200) < 150, 0.0, 0.012) + np.resize([0.004, -0.004], 200)
    closes = pd.Series(100 * np.exp(steps.cumsum()), days, name="A")
    assert run_monitor(closes).stories["suspected_split"].isna().all()
    run = run_monitor(closes / np.where(np.arange(200) < 190, 1, 2))
    assert [it.date() for it in run.stories["suspected_split"].dropna()] == [days[190].date()]


def test_adjusted_prices_are_never_screened_for_splits():
    halved = WIDE["CALM"].round(2) / np.where(np.arange(400) < 300, 1, 2)
    assert "suspected_split" in set(run_monitor(halved).alerts["kind"])
    for run in (run_monitor(halved, adjusted=True), run_monitor(halved.to_frame("Adj Close"))):
        assert "suspected_split" not in set(run.alerts["kind"]) and "selloff" in set(run.alerts["kind"])


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ([1.0, 2.0], "DataFrame or Series"),
        (WIDE[:0], "no data"),
        (-WIDE, "levels"),
        (WIDE[["UP", "UP"]], "UP"),
    ],
)
def test_bad_input(prices, message):
    with pytest.raises(InputError, match=message):
        run_monitor(prices)
