"""The sign-based GSADF, the three dates and the explosive root."""

import math

import exuber
import numpy as np
import pandas as pd
import pytest
from exuber.radf_sign import radf_sign, radf_sign_cv, radf_sign_dm
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.batch import Simulation, bubble_dates, critical_values, explosive_root, gsadf, sign_gsadf
from bubblewatch.batch.bubbles.simulators import evans, random_walk, regime_switch
from bubblewatch.engine import InputError
from tests.batch.bubbles import twins


def burst(seed, scale=0.3):
    y = [100.0]
    shocks = np.random.default_rng(seed).normal(0, scale, 230)
    for root, shock in zip(np.repeat([1, 1.03, 0.93, 1], [100, 50, 20, 60]), shocks, strict=True):
        y.append(root * y[-1] + shock)
    return np.array(y)


SERIES = {
    "walk": 50 + random_walk(399, rng=1),
    "ties": np.round(50 + random_walk(299, rng=2)),
    "trend": 50 + random_walk(499, rng=3) + 0.4 * np.arange(500),
    "bubbles": evans(350, rng=4).price,
    "burst": burst(5),
    "short": 20 + random_walk(39, rng=6),
}


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize(("demean", "peer"), [(False, radf_sign), (True, radf_sign_dm)])
def test_the_sign_test_equals_pyexubers(name, demean, peer):
    ours, theirs = sign_gsadf(SERIES[name], demean=demean), peer(SERIES[name])
    np.testing.assert_allclose(ours.path.dropna(), theirs.bsadf[:, 0], atol=1e-8)
    assert ours.statistic == pytest.approx(theirs.gsadf[0], abs=1e-8)


@given(st.integers(0, 10**6), st.integers(3, 70), st.booleans())
def test_screening_changes_no_sign_statistic(seed, min_window, demean):
    rng = np.random.default_rng(seed)
    drifts = np.repeat(rng.choice([0, 0, 0.5, -0.5, 4], 6), 50)
    y = np.cumsum((rng.normal(size=300) + drifts) * np.repeat(rng.random(10) < 0.9, 30))
    test = sign_gsadf(y, min_window, demean=demean)
    expected = [twins.sign_bsadf(y, end, min_window, demean) for end in range(min_window, 300, 7)]
    np.testing.assert_allclose(test.path.iloc[min_window::7], expected, rtol=1e-6, atol=1e-6)
    first, last = test.window
    assert twins.sign_bsadf(y, last, last - first, demean) == pytest.approx(test.statistic)


def test_volatility_does_not_move_the_sign_test():
    y = SERIES["walk"]
    louder = np.cumsum([0, *np.diff(y) * np.geomspace(1, 1000, 399)])
    assert sign_gsadf(louder).statistic == sign_gsadf(y).statistic
    assert gsadf(louder).statistic > gsadf(y).statistic + 1


def test_drift_fools_only_the_plain_sign_test():
    assert sign_gsadf(SERIES["trend"]).infer(draws=199).verdict == "explosive rise"
    assert sign_gsadf(-SERIES["trend"]).infer(draws=199).verdict == "explosive fall"
    assert not sign_gsadf(SERIES["trend"], demean=True).infer(draws=199).rejects


def test_the_sign_tests_null_is_pyexubers():
    theirs = radf_sign_cv(80, nrep=600, seed=1).gsadf_cv
    null = critical_values("sign_gsadf", 80, simulation=Simulation(draws=9999, cache=False))
    for level, value in zip((0.1, 0.05), np.ravel(theirs), strict=False):
        assert null.pvalue(value) == pytest.approx(level, abs=3 * math.sqrt(level * (1 - level) / 560))


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("trim", [0.05, 0.15])
def test_the_dates_equal_pyexubers(name, trim):
    ours, theirs = bubble_dates(SERIES[name], trim=trim), exuber.dating_pdc(SERIES[name], 4, trim)
    assert (ours.origination, ours.collapse, ours.recovery) == (
        theirs.origination[0],
        theirs.collapse[0],
        theirs.recovery[0],
    )


@given(st.integers(0, 10**6))
def test_the_collapse_minimises_the_squared_residuals(seed):
    y = 10 + random_walk(60, rng=seed)
    assert bubble_dates(y).collapse == twins.best_split(y, 3)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_bubble_is_dated_by_its_labels_at_any_scale(scale):
    days = pd.date_range("2020-01-01", periods=231)
    dates = bubble_dates(pd.Series(scale * burst(1), days))
    assert (dates.origination, dates.collapse, dates.recovery) == tuple(days[[100, 150, 170]])
    assert dates.caution is None and dates.reason is None
    assert dates.explosive_root.root == pytest.approx(1.03, abs=4 * dates.explosive_root.std_error)


def test_dates_that_are_no_bubbles_say_so():
    assert "does not fall" in bubble_dates(regime_switch(200, 0.7, 1.05, start=50, rng=1)).caution
    late = bubble_dates([*np.geomspace(1, 50, 28), 10, 2])
    assert (late.collapse, late.recovery) == (27, None) and "after the collapse" in late.reason


@pytest.mark.parametrize("level", [90, 95, 99])
def test_the_root_equals_pyexubers(level):
    y = burst(2)[100:151]
    ours, theirs = explosive_root(y, confidence=level / 100), exuber.rootstamp(y, level)
    np.testing.assert_allclose(
        [ours.root, ours.std_error, *ours.root_interval, ours.doubling_time, *ours.doubling_time_interval],
        [theirs.rho, theirs.se, *theirs.rho_ci, theirs.doubling_time, *theirs.doubling_time_ci],
        rtol=1e-9,
    )


def test_the_roots_interval_covers_the_truth():
    paths = regime_switch(60, 0, 1.03, start=30, paths=2000, rng=3)
    intervals = np.array([explosive_root(y).root_interval for y in paths])
    covered = np.mean((intervals[:, 0] < 1.03) & (intervals[:, 1] > 1.03))
    assert covered == pytest.approx(0.95, abs=3 * math.sqrt(0.05 * 0.95 / 2000))


def test_a_doubling_time_is_never_negative():
    assert explosive_root([10, 11, 10, 12, 11]).doubling_time_interval[1] == math.inf
    falling = explosive_root([10, 9, 8.5, 7])
    assert falling.doubling_time is falling.doubling_time_interval is None and "not above 1" in falling.reason
    assert explosive_root(2.0 ** np.arange(9)).doubling_time == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: explosive_root([1, 2, 3]), "at least 4"),
        (lambda: explosive_root([0, 0, 0, 1]), "zero until"),
        (lambda: explosive_root(burst(1), confidence=95), "between 0 and 1"),
        (lambda: bubble_dates(burst(1), trim=0.5), "trim must"),
        (lambda: bubble_dates(np.ones(50)), "constant"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_command_dates_a_bubble_in_levels(cli, tmp_path):
    days, path = pd.date_range("2020-01-01", periods=231, name="date"), tmp_path / "p.csv"
    pd.Series(burst(1), days, name="close").to_csv(path)
    (series,) = cli("test", path, "--draws", 199, "--json").json["series"]
    assert series["sign_gsadf"]["statistic"] == pytest.approx(sign_gsadf(burst(1)).statistic)
    assert series["sign_gsadf"]["rejects"] and series["demeaned_sign_gsadf"]["rejects"]
    assert series["bubble_dates"]["collapse"].startswith("2020-05-30")
    for root in (series["explosive_root"], series["episodes"][0]["explosive_root"]):
        assert root["doubling_time"] == pytest.approx(math.log(2) / math.log(1.03), rel=0.03)
    printed = cli("test", path, "--draws", 199).out
    assert "origination 2020-04-10, collapse 2020-05-30, recovery 2020-06-19" in printed
    assert "Sign GSADF" in printed and "a doubling every 2" in printed
    (alone,) = cli("test", path, "--draws", 199, "--test", "sign_gsadf", "--json").json["series"]
    assert alone["tests"] == {"sign_gsadf": series["sign_gsadf"]} and "1 of 1" in alone["verdict"]
