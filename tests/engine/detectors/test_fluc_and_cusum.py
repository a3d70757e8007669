import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.batch.bubbles import simulators
from bubblewatch.batch.bubbles.published import figures
from bubblewatch.batch.bubbles.published.monitoring import first_alarms
from bubblewatch.engine import Monitor
from bubblewatch.engine.detectors.calibration import Target, null_scores
from bubblewatch.engine.detectors.paths import classic_statistics
from tests.engine import twins
from tests.engine.driving import Drive, bar_number, calm, explosion, noise, priced, times


@given(seed=st.integers(0, 10**6), n=st.integers(5, 40), detrend=st.booleans(), drift=st.floats(-3, 3))
def test_statistics_match_their_formulas(seed, n, detrend, drift):
    y = 1e4 + np.cumsum(noise(3 * n, seed) + drift)
    fluc, cusum = classic_statistics(y, n, detrend)
    assert np.isnan(fluc[: n + 1]).all() and np.isnan(cusum[: n + 1]).all()
    for t in range(n + 1, len(y), 7):
        assert fluc[t] == pytest.approx(twins.fluc(y[: t + 1], detrend), abs=1e-7)
        assert cusum[t] == pytest.approx(twins.cusum(y[: t + 1], n, detrend), abs=1e-7)


@given(scale=st.floats(1e-9, 1e9), detrend=st.booleans())
def test_scale_changes_nothing(scale, detrend):
    y = np.cumsum(noise(80))
    np.testing.assert_allclose(
        classic_statistics(scale * y, 20, detrend), classic_statistics(y, 20, detrend), atol=1e-9
    )


@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize("slope", [0.0, 0.1])
def test_steps_that_do_not_vary_give_no_statistic(slope, detrend):
    assert np.isnan(classic_statistics(5 + slope * np.arange(200), 20, detrend)).all()


@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize("k", [2, 5, 10])
def test_tables_1_7_and_1_8_at_n_100(k, detrend):
    scores = null_scores(Target("classic", detrend, 100, k, 0, 0.05, 0.05), 4000)
    for column, table in zip(scores.T, (figures.FLUC_BOUNDARIES, figures.CUSUM_BOUNDARIES), strict=True):
        for alpha in (0.1, 0.05, 0.01):
            printed = table[detrend][100, alpha][figures.MULTIPLES.index(k)]
            error = np.sqrt(alpha * (1 - alpha) * (1 / len(column) + 1 / 10_000))
            assert (column > printed).mean() == pytest.approx(alpha, abs=3.5 * error)


@pytest.mark.parametrize(("n", "tabulated"), [(40, 50), (80, 100)])
def test_table_1_9(n, tabulated):
    """The printed CUSUM delays are those of |y|: mirroring whole paths makes them up to 0.008 too short."""
    total, paths = 5 * n, 2500
    both = np.sqrt(1 / paths + 1 / 5000)
    sizes = ~np.isnan(first_alarms(simulators.random_walk(total, paths=paths, rng=n), n, False, tabulated))
    assert sizes.mean(axis=0) == pytest.approx(figures.MONITORING_SIZE[n], abs=3.5 * both * 0.22)
    for fraction, printed in figures.MONITORING_POWER[n].items():
        y = simulators.regime_switch(total, fraction, paths=paths, rng=n)
        for detector, path in enumerate((y, np.abs(y))):
            delays = first_alarms(path, n, False, tabulated)[:, detector] / total - fraction
            rate, mean, deviation = printed[3 * detector : 3 * detector + 3]
            caught, after = ~np.isnan(delays), delays[delays > 1e-9]
            assert caught.mean() == pytest.approx(
                rate, abs=3.5 * both * np.sqrt(rate * (1 - rate)) + 1 / paths
            )
            assert after.mean() == pytest.approx(mean, abs=3.5 * both * deviation / np.sqrt(rate))


def readings_of(y, detrend=False):
    return pytest.approx([twins.fluc(y, detrend), twins.cusum(y, 100, detrend)], abs=1e-7)


@pytest.mark.parametrize("bars", [102, 501, 502, 901, 902, 2300])
def test_a_new_horizon_takes_over_without_a_gap(bars):
    prices, monitor = priced(noise(bars - 1)), Monitor(mode="classic", row_label="1m")
    monitor.update_many("A", times(bars), prices)
    origin = (bars - 102) // 400 * 400
    assert [reading.statistic for reading in monitor.status("A").detectors] == readings_of(
        np.log(prices[origin:])
    )


def test_the_first_alert_is_the_first_crossing_and_later_horizons_alert_too():
    prices = priced(calm(200), explosion(90), -explosion(90)[::-1], calm(720), explosion(90))
    monitor = Monitor(mode="classic")
    opened = [
        alert for alert in monitor.update_many("A", times(len(prices)), prices) if alert.kind == "bubble"
    ]
    fluc, cusum = (statistic[101:] for statistic in classic_statistics(np.log(prices[:501]), 100))
    t = np.arange(101, 501)
    crossed = (fluc > np.sqrt(5.75 + np.log(t / 100))) | (cusum > np.sqrt((2.643 + np.log(t / 100)) * t))
    assert len(opened) == 2 and bar_number(opened[0].ts) == t[crossed][0] and bar_number(opened[1].ts) > 1100


@pytest.mark.parametrize(("first", "detrend"), [(1e-8, False), (1e9, True)])
def test_millions_of_bars_at_extreme_prices_cost_no_accuracy(first, detrend):
    prices = priced(noise(2_000_300) / 20, first=first)
    drive = Drive("1m", mode="classic", detrend=detrend, risk_window=10)
    for part in np.array_split(np.arange(len(prices)), 100):
        drive.ticks(part, prices[part]).pipeline.take()
    y = np.log(prices[2_000_000:] / first)
    assert [reading.statistic for reading in drive.status().detectors] == readings_of(y, detrend)
