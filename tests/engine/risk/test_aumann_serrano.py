import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bubblewatch.engine import InputError, sample_risk
from bubblewatch.engine.numerics.exponential import expm1
from bubblewatch.engine.risk.aumann_serrano import DEFINED, NIG_MEAN, NIG_SHAPE, nig_index
from tests.engine import twins
from tests.engine.driving import DAY, START, Drive, noise, priced


@given(st.one_of(st.floats(-800, 300), st.floats(-1, 1), st.floats(-1e-9, 1e-9)))
def test_the_exponential_matches_libm(x):
    assert expm1(x) == pytest.approx(math.expm1(x), rel=3e-16 * max(4, x), abs=0)


@pytest.mark.parametrize(
    ("best", "index", "epm"), [(5, 0.443617101351, 5.860910213069), (3, 0.443729188500, 3.831165593924)]
)
def test_reference_gambles(best, index, epm):
    risk = sample_risk(np.repeat([-1, 1, best], [2, 9, 9]), ruin_probability=0.05)
    assert (risk.as_index, risk.epm) == pytest.approx((index, epm), rel=1e-10)
    assert risk.adjustment_coefficient == pytest.approx(1 / index)
    assert risk.required_capital == pytest.approx(math.log(20) * index)


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(20, 600),
    tails=st.floats(1.2, 30),
    sharpe=st.floats(1e-4, 0.6),
    scale=st.floats(1e-8, 1e6),
)
def test_index_and_standard_error_match_scipy(seed, size, tails, sharpe, scale):
    shocks = np.random.default_rng(seed).standard_t(tails, size)
    returns = scale * (
        shocks - shocks.mean() + min(sharpe * shocks.std(), (shocks.mean() - shocks.min()) / 2)
    )
    risk, index = sample_risk(returns), twins.as_index(returns)
    assert risk.as_index == pytest.approx(index, rel=1e-9)
    assert risk.as_std_error == pytest.approx(twins.as_std_error(returns, index), rel=1e-5)
    assert risk.sharpe == pytest.approx(returns.mean() / returns.std(ddof=1))


CENTRED = noise(250) - noise(250).mean()
HARD = {
    "tiny mean": CENTRED + 1e-8,
    "one tiny loss": np.r_[np.abs(CENTRED), -1e-9],
    "a loss of one rounding error": np.r_[np.abs(CENTRED) / 100, -1.1e-16],
    "huge gain": np.r_[CENTRED / 100, 1e6],
    "huge loss": np.r_[CENTRED / 1e4 + 0.01, -0.99],
    "two returns": np.array([-1, 1.01]),
    "mostly zero": np.r_[np.zeros(247), -0.01, 0.01, 0.01],
    "one loss in a million": np.r_[np.full(10**6, 0.01), -0.01],
}


@pytest.mark.parametrize("name", HARD)
def test_hard_samples(name):
    risk, index = sample_risk(HARD[name]), twins.as_index(HARD[name])
    assert risk.as_index == pytest.approx(index, rel=1e-6)
    assert risk.as_std_error == pytest.approx(twins.as_std_error(HARD[name], index), rel=1e-4)


def test_the_standard_error_is_the_spread_of_the_estimate():
    risks = [sample_risk(noise(4000, seed) + 0.3) for seed in range(500)]
    spread = np.std([risk.as_index for risk in risks])
    assert np.mean([risk.as_std_error for risk in risks]) == pytest.approx(spread, rel=3.5 / np.sqrt(1000))


def test_nig_reference_value_and_conditions():
    law = stats.norminvgauss(a=40 * 0.05, b=-8 * 0.05, loc=0.02, scale=0.05)
    assert nig_index(*map(float, law.stats("mvsk"))) == (pytest.approx(0.0755529595357, rel=1e-10), DEFINED)
    assert nig_index(0.1, 1.0, 1.0, 1.0)[1] == NIG_SHAPE
    assert nig_index(2.0, 1.0, 0.0, 3.0)[1] == NIG_MEAN


def test_nig_figures_use_the_sample_moments():
    returns = np.random.default_rng(0).standard_t(5, 500) + 0.2
    index = nig_index(returns.mean(), returns.var(), stats.skew(returns), stats.kurtosis(returns))[0]
    risk = sample_risk(returns)
    assert (risk.nig_as_index, risk.nig_epm) == pytest.approx((index, returns.mean() / index))


@pytest.mark.parametrize(
    ("returns", "reason", "epm"),
    [
        ([], "too few", None),
        ([0.1], "too few", None),
        ([0.0] * 5, "do not vary", None),
        ([0.1] * 7, "do not vary", None),
        ([-0.2, 0.1], "not positive", 0),
        ([0.1, 0.2, -0.3], "not positive", 0),
        ([0.0, 0.1], "no loss", None),
    ],
)
def test_a_figure_that_does_not_exist_has_a_reason(returns, reason, epm):
    risk = sample_risk(returns)
    assert reason in risk.reason and risk.epm == epm
    assert {risk.as_index, risk.as_std_error, risk.required_capital, risk.adjustment_coefficient} == {None}


@pytest.mark.parametrize("arguments", [([1, math.nan],), ([[1, 2]],), (["a"],), ([1, -0.5], 1.0)])
def test_bad_input(arguments):
    with pytest.raises(InputError):
        sample_risk(*arguments)


@pytest.mark.parametrize("bars", [21, 60, 61, 200])
def test_the_rolling_window_holds_the_last_returns_less_interest_for_the_time_passed(bars):
    days = np.flatnonzero(np.arange(400) % 7 < 5)[:bars]  # weekdays
    prices = priced(noise(bars - 1) + 0.5)
    drive = Drive(bars="1d", risk_window=60, risk_free_rate=0.05).ticks(START + days * DAY, prices).flush()
    excess = (prices[1:] / prices[:-1] - 1.05 ** (np.diff(days) / 365.25))[-60:]
    risk = drive.status().risk
    assert (risk.observations, risk.mean) == (len(excess), pytest.approx(excess.mean()))
    assert risk.as_index == pytest.approx(twins.as_index(excess))


def test_in_levels_the_gains_are_changes_in_price():
    prices = np.cumsum(noise(100) + 0.3) - 10
    assert Drive(levels=True).run(prices).status().risk.as_index == pytest.approx(
        twins.as_index(np.diff(prices))
    )
