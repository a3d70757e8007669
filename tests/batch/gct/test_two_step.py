import numpy as np
import pytest
import statsmodels.api as sm

from bubblewatch.batch.gct import caltime_regression, crossreg_regression, gct_comparison, simulate_investors
from bubblewatch.batch.reproduction import reproduce

MODEL = {"y": "ret", "z": "woman", "entity": "investor", "time": "month"}
EXACT = {"rtol": 0, "atol": 1e-10}


def with_constant(factors):
    return sm.add_constant(factors.drop(columns="RF"))


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("balanced", [True, False])
def test_propositions_1_and_2_and_the_weights_20(balanced, small_sample):
    data, factors = simulate_investors(80, balanced=balanced, rng=1)
    if not balanced:  # groups that change over time, and a gap in the calendar
        data = data.assign(woman=data["turnover"] > 0.04)[data["month"] != "2002-01"]
    weights = "ols" if balanced else "calendar"
    result = gct_comparison(data, factors, lags=3, weights=weights, small_sample=small_sample, **MODEL)
    gct, portfolios = result.gct.driscoll_kraay, result.caltime.portfolios
    np.testing.assert_allclose(gct.to_frame()[:5], portfolios["woman=0"].coefficients.to_frame(), **EXACT)
    difference = portfolios["woman=1 minus woman=0"].coefficients
    np.testing.assert_allclose(gct.to_frame()[5:], difference.to_frame(), **EXACT)
    corollary, women = gct.combination("alpha + woman"), portfolios["woman=1"].coefficients["alpha"]
    np.testing.assert_allclose([corollary.estimate, corollary.t], [women.estimate, women.t], **EXACT)


def test_proposition_3():
    data, factors = simulate_investors(80, balanced=True, rng=2)
    result = gct_comparison(data, factors, **MODEL | {"z": ["woman", "stocks", "online"]})
    np.testing.assert_allclose(result.crossreg.coefficients.estimates, result.gct.ols.estimates, **EXACT)
    np.testing.assert_allclose(
        result.crossreg.coefficients.covariance, result.gct.arellano.covariance, **EXACT
    )


@pytest.mark.parametrize("small_sample", [False, True])
def test_caltime_equals_statsmodels_on_a_median_sort(small_sample):
    data, factors = simulate_investors(50, rng=3)
    high = data["turnover"] > data.groupby("month")["turnover"].transform("median")
    spread = data[high].groupby("month")["ret"].mean() - data[~high].groupby("month")["ret"].mean()
    options = {"maxlags": 3, "use_correction": small_sample}
    peer = sm.OLS(spread, with_constant(factors)).fit(cov_type="HAC", cov_kwds=options, use_t=small_sample)
    result = caltime_regression(data, factors, lags=3, small_sample=small_sample, **MODEL | {"z": "turnover"})
    ours = result.portfolios["turnover=high minus turnover=low"].coefficients.to_frame()
    np.testing.assert_allclose(
        ours[["estimate", "std_error", "pvalue"]].T, [peer.params, peer.bse, peer.pvalues]
    )


def test_a_short_lived_portfolio_has_a_reason():
    data, factors = simulate_investors(50, rng=4)
    result = caltime_regression(
        data.assign(woman=data["woman"] * (data["month"] < "2000-06")), factors, **MODEL
    )
    assert result.portfolios["woman=1"].reason == "members in 3 periods, where 6 are needed"
    assert result.portfolios["woman=0"].periods == 64


def test_crossreg_equals_statsmodels_on_an_unbalanced_panel():
    data, factors = simulate_investors(30, rng=5)
    data = data[(data["investor"] > 0) | (data.index < 5)]
    kept, x = data[data["investor"] > 0].groupby("investor"), with_constant(factors)
    alphas = [np.linalg.lstsq(x.loc[own["month"]], own["ret"])[0][0] for _, own in kept]
    peer = sm.OLS(alphas, sm.add_constant(kept["turnover"].mean())).fit(cov_type="HC0")
    result = crossreg_regression(data, factors, **MODEL | {"z": "turnover"})
    ours = result.coefficients.to_frame().loc[["alpha", "turnover"]]
    np.testing.assert_allclose(ours[["estimate", "std_error"]].T, [peer.params, peer.bse])
    assert result.excluded == ("0",)
    assert any("varies over time: turnover" in note for note in result.notes)


def test_reproduce_shows_the_identities_and_the_cost_of_ignoring_dependence():
    identities, cost = reproduce("gct", draws=20)
    assert (len(identities.compared), identities.disagreements) == (6, [])
    rates = {(cell.panel[0], cell.row, cell.column): cell.simulated for cell in cost.findings.cells}
    naive, robust = (rates["D", "alpha = 0", kind] for kind in ("Arellano", "Driscoll-Kraay"))
    assert naive.value - robust.value > 3 * np.hypot(naive.error, robust.error)
