import exuber
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.batch import bubbles
from bubblewatch.batch.bubbles.sample import as_sample
from bubblewatch.batch.bubbles.simulators import random_walk, regime_switch
from bubblewatch.batch.bubbles.specification import TEST_NAMES
from bubblewatch.batch.bubbles.statistics import BackwardAdf, _expanding
from bubblewatch.engine.errors import InputError
from tests.batch.bubbles import twins

RANGES = {"sup_df": (10, 100), "sup_dfc": (0, 90), "sup_bt": (0, 90), "sup_b": (0, 90), "sup_k": (10, 90)}


@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize("name", RANGES)
def test_single_break_paths_follow_their_formulas(name, detrend):
    y = 50 + regime_switch(100, rng=1)
    first, last = RANGES[name]
    expected = np.full(101, np.nan)
    expected[first : last + 1] = [
        getattr(twins, name)(twins.prepared(y, detrend), k) for k in range(first, last + 1)
    ]
    result = getattr(bubbles, name)(y, detrend=detrend)
    np.testing.assert_allclose(result.path, expected, rtol=1e-9)
    assert result.statistic == pytest.approx(np.nanmax(expected))


@pytest.mark.parametrize("lags", [0, 1, 3])
def test_adf_paths_and_window_follow_least_squares(lags):
    y = regime_switch(45, 0.5, 1.08, rng=2)
    ends = range(10 + lags, 46)
    result = bubbles.gsadf(y, lags, 10)
    np.testing.assert_allclose(
        result.path.dropna(), [twins.bsadf(y, end, lags, 10) for end in ends], atol=1e-9
    )
    first, last = result.window
    assert twins.adf(y[first : last + 1], lags) == pytest.approx(result.statistic)
    forward = [twins.adf(y[: end + 1], lags) for end in ends]
    np.testing.assert_allclose(bubbles.sup_adf(y, lags, 10).path.dropna(), forward, atol=1e-9)


@pytest.mark.parametrize("lags", [0, 1, 4])
def test_gsadf_equals_pyexuber(lags):
    y = regime_switch(700, 0.9, 1.03, rng=3)
    peer, ours = exuber.radf(y, lag=lags), bubbles.gsadf(y, lags)
    assert ours.min_window == peer.minw
    np.testing.assert_allclose(ours.path.dropna(), peer.bsadf[:, 0], rtol=0, atol=1e-8)
    np.testing.assert_allclose(
        bubbles.sup_adf(y, lags, peer.minw).path.dropna(), peer.badf[:, 0], rtol=0, atol=1e-8
    )


@pytest.mark.parametrize(("lags", "sadf", "gsadf"), [(0, 3.4432431, 4.20687389), (1, 1.57719998, 3.17086778)])
def test_reference_values_of_the_price_dividend_ratio(data, lags, sadf, gsadf):
    y = pd.read_csv(data / "prices/psy2015_pd_ratio_1680.csv")["pd_ratio"]
    assert bubbles.sup_adf(y, lags, 90).statistic == pytest.approx(sadf, abs=1e-8)
    assert bubbles.gsadf(y, lags).statistic == pytest.approx(gsadf, abs=1e-8)


def awkward_series(seed, length):
    """Heavy tails, volatility shifts, drifts, and a flat and a straight stretch."""
    rng = np.random.default_rng(seed)
    regime = np.sort(rng.integers(6, size=length))
    changes = rng.standard_t(3, length) * rng.lognormal(0, 1.5, 6)[regime] + rng.normal(0, 0.3, 6)[regime]
    changes[regime == rng.integers(12)] = 0
    changes[regime == rng.integers(12)] = 0.25
    return np.cumsum(changes)


def assert_screening_changes_nothing(y, min_window, ends):
    """The forward statistic from every start involves neither pivots nor screening."""
    z, path = as_sample(y).values, bubbles.gsadf(y, 0, min_window).path
    for end in ends:
        every_start = _expanding(z[np.newaxis, : end + 1], 0, backwards=True)[0, min_window - 1 :]
        assert path[end] == pytest.approx(np.fmax.reduce(every_start), rel=1e-6, abs=1e-6, nan_ok=True)


@given(st.integers(0, 10**6), st.integers(5, 120))
def test_screening_starts_changes_no_value(seed, min_window):
    assert_screening_changes_nothing(awkward_series(seed, 800), min_window, range(300, 800, 3))


def test_screening_with_the_larger_groups_of_a_long_series():
    assert_screening_changes_nothing(awkward_series(1, 5000), 170, range(2900, 5000, 5))


@pytest.mark.parametrize("length", [300, 4000])
def test_single_precision_draws_stay_close(length):
    z = np.stack([as_sample(random_walk(length, rng=seed)).values for seed in range(3)])
    statistic = BackwardAdf("gsadf", 0, 40)
    np.testing.assert_allclose(statistic.paths(z, coarse=True), statistic.paths(z), atol=1e-3)


@pytest.mark.parametrize("name", TEST_NAMES)
@given(
    seed=st.integers(0, 999),
    exponent=st.integers(-300, 300),
    shift=st.floats(-1e4, 1e4),
    sign=st.sampled_from([1, -1]),
)
def test_location_scale_and_sign_change_only_the_direction(name, seed, exponent, shift, sign):
    y = random_walk(60, rng=seed)
    moved = (sign * y + shift) * 10.0**exponent
    kept = moved.copy()
    original, result = getattr(bubbles, name)(y), getattr(bubbles, name)(moved)
    assert result.statistic == pytest.approx(original.statistic, rel=1e-6, abs=1e-6)
    assert (result.direction == original.direction) == (sign == 1)
    np.testing.assert_array_equal(moved, kept)


@pytest.mark.parametrize("name", TEST_NAMES)
def test_direction_of_a_plain_bubble(name):
    y = regime_switch(200, 0.6, 1.06, upwards=True, rng=4)
    assert (getattr(bubbles, name)(y).direction, getattr(bubbles, name)(-y).direction) == ("up", "down")


@pytest.mark.parametrize("lags", [0, 1, 2])
def test_flat_windows_are_undefined_and_spoil_nothing_else(lags):
    y = np.concatenate([np.full(40, 7.3), 7.3 + random_walk(30, rng=5)[1:]])
    path = bubbles.gsadf(y, lags, 12).path
    assert path[:41].isna().all()
    assert path[69] == pytest.approx(twins.bsadf(y, 69, lags, 12))


@pytest.mark.parametrize("lags", [0, 1, 2])
def test_a_quiet_stretch_survives_a_history_a_million_times_louder(lags):
    loud = 1e6 * np.sin(np.arange(400.0) ** 2)
    y = np.concatenate([loud, 1e6 + regime_switch(60, 0.3, 1.1, rng=6)])
    assert bubbles.gsadf(y, lags, 20).path[460] == pytest.approx(twins.bsadf(y, 460, lags, 20), rel=1e-4)


def test_an_exact_fit_is_undefined_with_a_reason():
    result = bubbles.gsadf(1.05 ** np.arange(60))
    assert (result.statistic, result.pvalue, result.direction) == (None, None, None)
    assert "fitted exactly" in result.reason
    assert result.infer().verdict == "no verdict"


@pytest.mark.parametrize("seed", range(6))
def test_lag_rules_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    changes = rng.standard_normal(200)
    for t in range(3, 200):
        changes[t] += 0.3 * changes[t - 1] + 0.2 * changes[t - 3]
    y = np.cumsum(changes)
    regressors, outcome = twins.adf_regression(y, 6)
    fits = [regressors[:, : 2 + order] for order in range(7)]
    bic = [
        len(outcome) * np.log(np.linalg.lstsq(x, outcome)[1][0]) + x.shape[1] * np.log(len(outcome))
        for x in fits
    ]
    significant = [order for order in range(1, 7) if abs(twins.t_ratio(fits[order][:, ::-1], outcome)) > 1.96]
    assert bubbles.sup_adf(y, "bic", max_lags=6).lags == np.argmin(bic)
    assert bubbles.gsadf(y, "gts", max_lags=6).lags == max(significant, default=0)


def test_panel_statistic_equals_pyexuber():
    panel = random_walk(150, paths=4, rng=7).T
    peer = exuber.radf(panel, lag=1)
    np.testing.assert_allclose(
        bubbles.panel_gsadf(panel, 1).path.dropna(), np.ravel(peer.bsadf_panel), atol=1e-8
    )


def test_dates_label_the_results():
    y = pd.Series(regime_switch(99, rng=8), pd.date_range("2020-01-01", periods=100))
    result = bubbles.gsadf(y)
    assert result.window[1] == result.path.idxmax()
    assert result.path.index.equals(y.index)


WALK = random_walk(99, rng=9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((WALK[:10],), "at least 20 observations"),
        ((np.ones(50),), "constant"),
        ((0.1 * np.arange(50),), "straight line"),
        ((np.where(np.arange(100) == 7, np.nan, WALK),), "value at 7 is missing"),
        ((np.ones((30, 2)),), "one series"),
        ((["a"] * 30,), "real numbers"),
        ((pd.Series(WALK, pd.date_range("2020", periods=100)[::-1]),), "oldest to newest"),
        ((WALK, -1), "lags must be"),
        ((WALK, "hqic"), "lags must be"),
        ((WALK, 20), "too small for 20 lags"),
        ((WALK, 0, 100), "too few for a window"),
        ((WALK, 0, 2), "3 or more"),
        ((random_walk(200_000, rng=0),), "limited to 200,000"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        bubbles.gsadf(*arguments)
