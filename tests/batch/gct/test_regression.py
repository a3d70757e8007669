import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import PooledOLS

from bubblewatch.batch.gct import gct_comparison, gct_regression, simulate_investors
from bubblewatch.batch.gct.report import document, summarise
from bubblewatch.batch.presentation import to_json
from bubblewatch.engine.errors import InputError
from tests.batch.panel.twins import slow_driscoll_kraay

MODEL = {"y": "ret", "z": ["turnover", "woman"], "entity": "investor", "time": "month"}


@pytest.fixture
def sample():
    data, factors = simulate_investors(60, 40, rng=1)
    return data.assign(region=np.array(["north", "east", "west"])[data["investor"] % 3]), factors


def full_design(data, factors, z):
    """Every product of a characteristic and a factor, under the name the result gives it."""
    x = factors.drop(columns="RF").loc[data["month"]].set_axis(data.index)
    columns = {"alpha": 1.0, **x}
    for name, values in z.items():
        columns |= {name: values, **{f"{name}:{factor}": values * x[factor] for factor in x}}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("weights", ["ols", "calendar"])
def test_results_equal_linearmodels(sample, weights):
    data, factors = sample
    ours = gct_regression(
        data, factors, lags=3, weights=weights, **MODEL | {"z": ["turnover", "woman", "region"]}
    )
    dummies = {f"region[{level}]": (data["region"] == level) * 1.0 for level in ("north", "west")}
    index = pd.MultiIndex.from_arrays([data["investor"], data["month"].dt.to_timestamp()])
    design = full_design(data, factors, {**data[["turnover", "woman"]], **dummies}).set_axis(index)
    members = data.groupby(["month", "woman", "region"])["ret"].transform("size").set_axis(index)
    peer = PooledOLS(
        data["ret"].set_axis(index), design, weights=1 / members if weights == "calendar" else None
    )
    for own, options in [
        (ours.ols, {}),
        (ours.arellano, {"cov_type": "clustered", "cluster_entity": True}),
        (ours.driscoll_kraay, {"cov_type": "kernel", "bandwidth": 3}),
    ]:
        theirs = peer.fit(debiased=False, **options)
        assert list(own.names) == list(design)
        np.testing.assert_allclose(own.estimates, theirs.params, rtol=1e-8)
        np.testing.assert_allclose(own.covariance, theirs.cov, rtol=1e-8, atol=1e-13)
        np.testing.assert_allclose(own.to_frame()["pvalue"], theirs.pvalues, atol=1e-8)
    assert ours.r_squared == pytest.approx(theirs.rsquared, rel=1e-8)
    region = np.eye(design.shape[1])[design.columns.str.startswith("region")]
    joint, wald = ours.joint_tests["region"], theirs.wald_test(region, np.zeros(10))
    assert (joint.statistic, joint.pvalue, joint.df) == pytest.approx((wald.stat, wald.pval, 10), rel=1e-7)


def test_lags_run_over_calendar_months(sample):
    data, factors = sample
    data = data[(data["investor"] < 20) & ~data["month"].dt.month.isin([7, 8])]
    fit = gct_regression(data, factors, lags=4, **MODEL).driscoll_kraay
    design = full_design(data, factors, data[MODEL["z"]]).to_numpy()
    residuals = data["ret"].to_numpy() - design @ fit.estimates
    expected = slow_driscoll_kraay(design, residuals, data["month"].array.asi8, 4)
    np.testing.assert_allclose(fit.covariance, expected, rtol=1e-8)


@settings(max_examples=15)
@given(st.integers(-9, 9), st.floats(-1e5, 1e5))
def test_a_far_origin_a_scale_and_the_row_order_cost_no_digits(power, origin):
    data, factors = simulate_investors(30, 32, rng=2)
    plain = gct_regression(data, factors, **MODEL).driscoll_kraay
    moved = data.assign(turnover=(data["turnover"] + origin) * 10.0**power).sample(frac=1, random_state=0)
    found = gct_regression(moved, factors, **MODEL).driscoll_kraay
    for name in ("turnover", "turnover:SMB", "woman"):
        assert found[name].t == pytest.approx(plain[name].t, rel=1e-7)


def test_numbers_as_categories_index_levels_and_a_series_of_factors(sample):
    data, factors = sample
    coded = data.assign(region=data["region"].map({"east": 1, "north": 2, "west": 3}))
    model = MODEL | {"z": "region"}
    found = gct_regression(
        coded.set_index(["investor", "month"]), factors["SMB"], categorical="region", **model
    )
    named = gct_regression(data, factors.reset_index(), factor_columns=["SMB"], **model)
    assert found.ols.names == ("alpha", "SMB", "region[2]", "region[2]:SMB", "region[3]", "region[3]:SMB")
    np.testing.assert_allclose(found.ols.estimates, named.ols.estimates)


def test_a_pandas_categorical_chooses_the_reference(sample):
    data, factors = sample
    data["region"] = pd.Categorical(data["region"], ["west", "south", "east", "north"])
    assert gct_regression(data, factors, **MODEL | {"z": "region"}).terms == ("region[east]", "region[north]")


def test_warnings_for_few_periods_many_lags_and_rare_groups(sample):
    data, factors = sample
    assert gct_regression(data, factors, **MODEL).warnings == ()
    early = data["month"] < "2001-03"
    assert "Only 12 periods" in gct_regression(data[early], factors, **MODEL).warnings[0]
    assert "20 lags are many" in gct_regression(data, factors, lags=20, **MODEL).warnings[0]
    assert (
        "woman=1 (12)"
        in gct_regression(data.assign(woman=data["woman"] * early), factors, **MODEL).warnings[0]
    )


def test_a_market_that_is_the_mean_of_y_leaves_alpha_without_an_error(sample):
    data, _ = sample
    result = gct_comparison(data, data.groupby("month")["ret"].mean().rename("market"), **MODEL | {"z": []})
    assert "residuals cancel" in result.gct.driscoll_kraay["alpha"].reason
    assert "fits exactly" in result.caltime.portfolios["all"].coefficients["alpha"].reason


def test_as_many_periods_as_loadings_leave_driscoll_kraay_undefined(sample):
    data, factors = sample
    fit = gct_regression(data[data["month"] < "2000-08"], factors, **MODEL)
    assert fit.driscoll_kraay["woman"].std_error is None
    assert "more than 5 periods" in fit.joint_tests["woman"].reason
    assert fit.arellano["woman"].std_error > 0


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda d: 1 - d["woman"], "extra is a linear combination of alpha, woman\\."),
        (lambda d: 3 * d["turnover"] + d["woman"], "extra is a linear combination of turnover, woman\\."),
        (
            lambda d: (d["month"] < "2000-06") * d["investor"],
            "extra:HML is a linear combination of extra, ",
        ),
        (lambda d: np.where(d.index == 0, "a.", "a"), r"fewer: extra=a\. \(1\)"),
        (lambda d: 0.1, "'extra' is 0.1 in every row"),
        (lambda d: "a", "'extra' is 'a' in every row"),
        (lambda d: d["turnover"].astype(object).mask(d.index == 5, "oops"), "'extra' holds 'oops'"),
        (lambda d: "id" + d.index.astype(str), "categories, such as 'id0'"),
    ],
)
def test_a_useless_characteristic_is_named(sample, extra, message):
    data, factors = sample
    with pytest.raises(InputError, match=message):
        gct_regression(data.assign(extra=extra), factors, **MODEL | {"z": ["turnover", "woman", "extra"]})


def test_other_mistakes_are_named(sample):
    data, factors = sample
    with pytest.raises(InputError, match="Mom is a linear combination of SMB, HML"):
        gct_regression(data, factors.assign(Mom=factors["SMB"] - factors["HML"]), **MODEL)
    with pytest.raises(InputError, match="Mom is a linear combination of alpha"):
        gct_regression(data, factors.assign(Mom=0.1), **MODEL)
    with pytest.raises(InputError, match="two coefficients would be called 'SMB'"):
        gct_regression(data.rename(columns={"woman": "SMB"}), factors, **MODEL | {"z": "SMB"})
    with pytest.raises(TypeError, match="lag"):
        gct_regression(data, factors, lag=3, **MODEL)


@given(st.integers(0, 9999), st.integers(1, 6), st.integers(2, 9), st.integers(0, 2), st.sampled_from([0, 1]))
def test_any_tiny_panel_gives_figures_or_reasons(seed, investors, months, factor_count, scale):
    data, factors = simulate_investors(investors, months, rng=seed)
    data["ret"] = scale * data["ret"] + 0.1
    before = data.copy()
    try:
        result = gct_comparison(data, factors.iloc[:, :factor_count], **MODEL | {"z": "turnover"})
    except InputError:
        return
    for coefficient in (*result.gct.driscoll_kraay, *result.gct.arellano, *result.gct.ols):
        assert coefficient.reason if coefficient.std_error is None else coefficient.std_error > 1e-9
    assert summarise(result).sections and to_json(document(result))
    pd.testing.assert_frame_equal(data, before)
