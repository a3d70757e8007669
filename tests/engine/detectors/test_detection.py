"""The short form of `python -m benchmarks.detection`."""

from functools import partial

import numpy as np
import pytest

from benchmarks.detection import history, markets
from benchmarks.detection import measurement as measure

PATHS, DRAWS = 400, 8000


def false_alert_rates(null):
    alerts = measure.monitor(measure.null_paths(null, np.random.default_rng(1), PATHS))
    # These nulls are symmetric, so a crash is a second draw of the same rate.
    blocks = (measure.by_block(alerts.bubble).astype(float) + measure.by_block(alerts.crash)) / 2
    assert measure.by_block(alerts.critical).sum() <= 8  # 1.2 are expected
    return measure.Estimate.mean(blocks[:, 0]), measure.Estimate.mean(blocks[:, 1:].mean(axis=1))


def assert_promise_is_kept(null):
    for rate in false_alert_rates(null):
        assert 0.03 - 2 * rate.error < rate.value < 0.07 + 2 * rate.error


@pytest.mark.parametrize("name", markets.NULLS)
def test_false_alerts_lie_between_3_and_7_percent(name):
    assert_promise_is_kept(markets.NULLS[name])


@pytest.mark.parametrize("name", ["Bitcoin, daily", "GameStop, minutes"])
def test_so_do_those_of_real_returns_with_random_signs(data, name):
    assert_promise_is_kept(partial(markets.with_random_signs, history.log_returns(data, name)))


@pytest.mark.parametrize("name", markets.FRICTIONS)
def test_frictions_do_not_pass_for_bubbles(name):
    assert all(
        rate.value < 0.05 + 3 * rate.error + 1e-9 for rate in false_alert_rates(markets.FRICTIONS[name])
    )


def test_drift_raises_the_rate_and_detrending_restores_it():
    y = measure.null_paths(markets.drifting, np.random.default_rng(2), PATHS)
    runs = measure.monitor(y), measure.monitor(y, detrend=True, critical_alpha=0.05)
    plain, detrended = (measure.Estimate.mean(measure.by_block(run.bubble).mean(axis=1)) for run in runs)
    assert plain.value > 0.1 and detrended.value == pytest.approx(0.05, abs=3 * detrended.error)


@pytest.mark.parametrize("name", markets.ADDITIVE)
def test_the_delay_is_at_most_four_fifths_of_flucs(name):
    bubbles = markets.ADDITIVE[name](np.random.default_rng(3), 600)
    flags = measure.monitor(bubbles.y).bubble, measure.classic_fluc(bubbles.y, DRAWS)
    (power, ours), (_, theirs) = (measure.power_and_delay(each, bubbles) for each in flags)
    ratio = ours.over(theirs)
    assert power.value > 0.99 and ratio.value < 0.8 + ratio.error


@pytest.mark.parametrize("fraction", [0.2, 0.4, 0.6, 0.8])
def test_power_is_within_three_points_of_flucs(fraction):
    ours, *theirs = measure.regime_switch_power(np.random.default_rng(4), 500, DRAWS, 40, fraction)
    assert all(ours.value > power.value - 0.03 for power in theirs)


@pytest.mark.parametrize("name", ["WTI, daily", "WTI, daily, in levels"])
def test_the_falls_of_wti_are_never_bubbles(data, name):
    source = history.SOURCES[name]
    alerts = history.alerts_of(history.read_prices(data, source), source)
    falls = [alert.kind for alert in alerts if alert.ts.year in (2014, 2015, 2020)]
    assert "bubble" not in falls and (source.levels or "crash" in falls)
