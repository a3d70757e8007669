import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine import twins
from tests.engine.driving import Drive, calm, explosion, noise, priced, times


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), detrend=st.booleans(), flat=st.floats(0, 0.7))
def test_cleaning_matches_its_twin(seed, detrend, flat):
    rng = np.random.default_rng(seed)
    steps = (rng.standard_t(3, 100) + 0.2) * (rng.random(100) > flat)
    rows = Drive(detrend=detrend).run(priced(steps)).assessed[1:]
    np.testing.assert_allclose(rows["cleaned"], twins.cleaned(steps, detrend), atol=1e-6)


def assert_readings_match_twins(gauges, returns, steps):
    """`returns` are the last cleaned returns, back to the start of the oldest horizon at least."""
    spans = [span for span in range(101, 501) if (steps - span) % 125 == 0 and span <= steps]
    paths = [np.cumsum(np.r_[0, returns[-span:]]) for span in spans]
    flucs = [twins.fluc(y, least_variance=0.85) for y in paths]
    cusums = [twins.cusum(y, 100) for y in paths]
    inflation, penalties = 1 + 2.5 / min(steps, 2000), np.log(np.array(spans) / 100)
    closest_fluc = np.argmax(np.abs(flucs) * flucs / inflation - penalties)
    closest_cusum = np.argmax(np.square(cusums) / spans / inflation - penalties)
    assert gauges["statistic"][0] == pytest.approx(flucs[closest_fluc], abs=1e-8)
    signed = gauges["direction"][1:] * gauges["statistic"][1:]
    assert signed == pytest.approx([cusums[closest_cusum], twins.backward_cusum(returns)], abs=1e-8)


def test_every_bar_after_training_has_readings_that_match_their_twins():
    drive = Drive().run(priced(noise(1200, seed=3)))
    rows = drive.assessed
    assert not drive.alerts
    assert not rows["gauges"]["direction"][:101].any() and rows["gauges"]["direction"][101:].all()
    for t in (101, 225, 226, 500, 501, 777, 1200):
        assert_readings_match_twins(rows["gauges"][t], rows["cleaned"][1 : t + 1], t)


def test_running_sums_do_not_drift_over_millions_of_bars():
    prices, drive = priced(calm(2_000_077), first=1e9), Drive("1m", risk_window=10)
    for part in np.array_split(np.arange(len(prices)), 100):
        output = drive.ticks(part, prices[part]).pipeline.take()
    rows = np.concatenate(output.bars)
    assert_readings_match_twins(rows["gauges"][-1], rows["cleaned"], len(prices) - 1)


@pytest.mark.parametrize("mode", ["robust", "classic"])
@pytest.mark.parametrize(("first", "volatility"), [(1e-8, 1), (1e9, 1), (100, 1e-4)])
def test_neither_the_unit_of_price_nor_that_of_returns_matters(mode, first, volatility):
    steps = np.r_[noise(200), explosion(80)]
    usual, scaled = (
        Drive(mode=mode).run(p) for p in (priced(steps), priced(volatility * steps, first=first))
    )
    assert usual.kinds[0] == "bubble" and scaled.alerts[0].id == usual.alerts[0].id
    np.testing.assert_allclose(
        *(drive.assessed["gauges"]["statistic"] for drive in (usual, scaled)), atol=1e-4
    )


@pytest.mark.parametrize("mode", ["robust", "classic"])
@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize(
    "prices", [[5.0], [5.0] * 700, priced(np.full(700, 0.1))], ids=["one", "flat", "steady"]
)
def test_prices_without_variance_give_no_alert_and_no_nan(mode, detrend, prices):
    drive = Drive(mode=mode, detrend=detrend).run(prices)
    status = drive.status()
    assert not drive.alerts and status.bars == len(prices)
    assert "nan" not in repr(status) and status.risk.as_index is None and status.risk.reason


@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize("halt", [130, 300, 700])
def test_a_few_moves_up_after_a_long_halt_are_no_bubble(halt, detrend):
    prices = priced(calm(120) - 0.1, np.zeros(halt), [0.01, 1, 1.5, 2], np.zeros(30))
    assert not Drive(detrend=detrend).run(prices).alerts


def test_one_jump_however_large_is_no_bubble():
    assert not Drive().run(priced(calm(300), [50], calm(300))).alerts


def test_the_mirror_image_of_a_bubble_is_a_crash_on_the_same_bar():
    steps = np.r_[noise(300), explosion(80)]
    up, down = (Drive().run(priced(sign * steps)).alerts for sign in (1, -1))
    assert [(a.kind, a.ts, a.started_at) for a in down[:1]] == [("crash", up[0].ts, up[0].started_at)]


def test_levels_may_cross_zero():
    prices = np.cumsum(np.r_[-20, calm(300), explosion(80)])
    drive = Drive(levels=True).ticks(times(len(prices)), prices).flush()
    alert = drive.alerts[0]
    start = (alert.started_at.timestamp() * 1000 == times(len(prices))).argmax()
    assert not drive.rejects and alert.kind == "bubble"
    assert alert.run_up == pytest.approx(alert.price - prices[start], rel=1e-5)
