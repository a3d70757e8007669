import math

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy import stats

from bubblewatch.batch.performance import (
    Nig,
    fit_nig,
    gamble_riskiness,
    mgf_riskiness,
    normal_riskiness,
    riskiness,
)
from bubblewatch.batch.performance.published import printed_laws
from bubblewatch.engine.errors import InputError

LAW = Nig(40, -8, 0.02, 0.05)
ODDS = (0.1, 0.45, 0.45)
TABLE_3_3_NIG = """0.1514 0.1571 0.1590 0.0908 3.1078 0.2700 0.1005 0.2876 0.0908 0.3413 0.1452 0.1476 0.2319
    0.2454 0.2263 0.0993 0.6092 0.6259 0.2129 0.1669 0.2291 0.1519 0.1084 0.1064 0.1557"""


def nig_mgf(law):
    return lambda t: math.exp(
        law.nu * t + law.delta * (law.gamma - math.sqrt(law.alpha**2 - (law.beta + t) ** 2))
    )


def scipy_law(law):
    return stats.norminvgauss(law.alpha * law.delta, law.beta * law.delta, law.nu, law.delta)


@pytest.mark.parametrize(
    ("best", "index", "epm"), [(5, 0.443617101351, 5.860910213069), (3, 0.443729188500, 3.831165593924)]
)
def test_reference_gambles(best, index, epm):
    for result in (gamble_riskiness([-1, 1, best], ODDS), riskiness([-1] * 2 + [1] * 9 + [best] * 9)):
        assert (result.as_index, result.epm) == pytest.approx((index, epm), abs=1e-11)


@given(st.lists(st.integers(-50, 100), min_size=2, max_size=12), st.sampled_from([1e-9, 1e-2, 1e7]))
def test_a_gamble_agrees_with_its_sample_at_any_scale(outcomes, scale):
    gamble = gamble_riskiness(np.multiply(outcomes, scale), np.full(len(outcomes), 1 / len(outcomes)))
    if sum(outcomes) <= 0 or min(outcomes) >= 0:
        assert gamble.as_index is None
        assert gamble.epm == (0 if sum(outcomes) <= 0 else None)
    else:
        assert gamble.as_index == pytest.approx(scale * riskiness(outcomes).as_index, rel=1e-8)


@given(st.integers(2, 50), st.integers(1, 50))
def test_the_epm_respects_dominance(gain, more):
    assert gamble_riskiness([-1, 1, gain + more], ODDS).epm > gamble_riskiness([-1, 1, gain], ODDS).epm


def test_required_capital_is_exact_for_the_gamblers_ruin():
    # With steps of ±1, the chance of ever losing w is (q/p)^w.
    capital = gamble_riskiness([-1, 1], [0.4, 0.6]).required_capital(0.05)
    assert (0.4 / 0.6) ** capital == pytest.approx(0.05)


def test_nig_reference_value_and_density():
    assert LAW.riskiness().as_index == pytest.approx(0.0755529595357, abs=1e-12)
    reference, points = scipy_law(LAW), np.linspace(-0.3, 0.3, 13)
    moments = (LAW.mean, LAW.variance, LAW.skewness, LAW.excess_kurtosis)
    np.testing.assert_allclose(moments, reference.stats("mvsk"))
    np.testing.assert_allclose(LAW.log_density(points), reference.logpdf(points))
    assert vars(Nig.from_moments(*moments)) == pytest.approx(vars(LAW))
    assert stats.ks_2samp(LAW.sample(20_000), reference.rvs(20_000, random_state=1)).pvalue > 0.001


@given(st.floats(0.5, 50), st.floats(-0.9, 0.9), st.floats(-0.5, 2), st.floats(0.05, 2))
@example(0.5, 0.8125, 0.0, 0.5)
def test_the_nig_form_and_its_conditions_agree_with_the_mgf(alpha, tilt, nu, delta):
    law = Nig(alpha, alpha * tilt, nu, delta)
    edge = delta * (alpha - law.beta) / law.gamma
    assume(abs(law.mean) > 1e-3 and abs(nu - edge) > 1e-3)
    closed, numeric = law.riskiness(), mgf_riskiness(nig_mgf(law))
    assert (closed.as_index is not None) == (law.mean > 0 and nu <= edge)
    assert (numeric.as_index or 0) == pytest.approx(closed.as_index or 0, rel=1e-6)
    assert numeric.mean == pytest.approx(law.mean, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_normal_mgf(scale):
    found = mgf_riskiness(lambda t: math.exp(0.1 * scale * t + (scale * t) ** 2 / 2))
    assert found.as_index == pytest.approx(normal_riskiness(0.1 * scale, scale).as_index)
    assert found.epm == pytest.approx(2 * 0.1**2)


def test_a_domain_that_is_open_on_the_left():
    # A premium of 2 less an exponential claim of mean 1; the formula turns negative beyond −1.
    for lower in (-1, -math.inf):
        a = mgf_riskiness(lambda t: math.exp(2 * t) / (1 + t), lower=lower).adjustment_coefficient
        assert math.exp(-2 * a) == pytest.approx(1 - a)
        assert a > 0.5


@pytest.mark.parametrize(
    ("result", "reason"),
    [
        (mgf_riskiness(lambda t: 1 / (1 - t)), "(condition i)"),
        (mgf_riskiness(lambda t: math.exp(t)), "(condition i)"),
        (mgf_riskiness(lambda t: math.cosh(t)), "not positive"),
        (mgf_riskiness(nig_mgf(Nig(1, 0, 2, 1))), "(condition iii)"),
        (mgf_riskiness(nig_mgf(Nig(1, 0, 2, 1)), lower=-1), "(condition iii)"),
        (mgf_riskiness(lambda t: math.inf if t else 1, mean=1), "infinite"),
        (gamble_riskiness([-1, 1], [0, 1]), "(condition i)"),
    ],
)
def test_each_condition_has_its_reason(result, reason):
    assert result.as_index is None
    assert reason in result.reason


def test_maximum_likelihood_is_at_least_as_good_as_scipys():
    sample = LAW.sample(600, rng=3)
    theirs = stats.norminvgauss(*stats.norminvgauss.fit(sample * 30))
    ours = fit_nig(sample * 30)
    assert ours.log_density(sample * 30).sum() >= theirs.logpdf(sample * 30).sum() - 1e-6
    assert ours.variance == pytest.approx(theirs.var(), rel=1e-2)
    assert fit_nig(sample).riskiness().epm == pytest.approx(ours.riskiness().epm, rel=1e-4)


def test_light_tails_lead_the_fit_to_the_normal_limit():
    sample = np.linspace(-1, 1.2, 200)
    assert riskiness(sample, "nig-ml").epm == pytest.approx(2 * sample.mean() ** 2 / sample.var(), rel=1e-2)
    assert "skewness and kurtosis" in riskiness(sample, "nig-moments").reason
    assert "no maximum" in riskiness([0] * 10 + [-1, 2, 3], "nig-ml").reason


def test_table_3_3_prints_the_moment_estimates():
    for (name, law), printed in zip(printed_laws().items(), TABLE_3_3_NIG.split(), strict=True):
        # The inputs have four decimals; fund 5 breaks condition (iii), which the table overlooks.
        assert law.riskiness().epm == (None if name == "fund 5" else pytest.approx(float(printed), abs=1e-3))


@pytest.mark.parametrize(
    "call",
    [
        lambda: gamble_riskiness([1, -1], [0.5, 0.6]),
        lambda: gamble_riskiness([1, -1], [1]),
        lambda: mgf_riskiness(lambda t: 2.0),
        lambda: normal_riskiness(1, 0),
        lambda: Nig(1, 1, 0, 1),
        lambda: Nig.from_moments(0, 1, 2, 1),
        lambda: riskiness([1, math.nan]),
        lambda: riskiness([[1, 2]]),
        lambda: riskiness([1, -2], "best"),
        lambda: normal_riskiness(1, 1).required_capital(1),
    ],
)
def test_bad_input(call):
    with pytest.raises(InputError):
        call()
