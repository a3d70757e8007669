import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.gct import gct_regression, simulate_investors
from bubblewatch.engine.errors import InputError

MODEL = {"y": "ret", "z": "turnover", "entity": "investor", "time": "month"}
DATA, FACTORS = simulate_investors(40, 36, rng=1)
PLAIN = gct_regression(DATA, FACTORS, **MODEL).driscoll_kraay


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("factor_scale", [1, 0.01])
@pytest.mark.parametrize("y_scale", [1, 0.01])
def test_units_and_the_risk_free_rate(y_scale, factor_scale, raw):
    factors = FACTORS.assign(RF=np.linspace(0.5, 0.1, len(FACTORS)))
    returns = DATA["ret"] + raw * factors["RF"].loc[DATA["month"]].to_numpy()
    fit = gct_regression(DATA.assign(ret=y_scale * returns), factor_scale * factors, excess=not raw, **MODEL)
    in_percent = fit.driscoll_kraay.estimates / np.tile([y_scale, 1, 1, 1, 1], 2)
    np.testing.assert_allclose(in_percent, PLAIN.estimates)
    assert f"y in {'percent' if y_scale == 1 else 'decimal'} (judged" in fit.notes[1]
    assert ("raw return" if raw else "excess return") in fit.notes[0]
    assert not fit.warnings


def test_doubtful_units_warn_and_given_ones_are_obeyed():
    calm = DATA.assign(ret=DATA["ret"] / 20)
    assert "give --y-units" in gct_regression(calm, FACTORS, **MODEL).warnings[0]
    given = gct_regression(calm, FACTORS, y_units="percent", **MODEL)
    np.testing.assert_allclose(20 * given.ols.estimates, PLAIN.estimates)
    assert not given.warnings


def test_numbered_periods_convert_nothing_but_warn():
    numbered = DATA.assign(month=DATA["month"].array.asi8, ret=DATA["ret"] / 100)
    fit = gct_regression(numbered, FACTORS.set_axis(FACTORS.index.asi8), **MODEL)
    np.testing.assert_allclose(100 * fit.ols.estimates, PLAIN.estimates)
    assert "times as much as the factors" in fit.warnings[0]


def test_months_without_factors_are_left_out_and_named():
    factors = FACTORS.iloc[:-1].copy()
    factors.loc["2001-01", "SMB"] = -99.99
    fit = gct_regression(DATA, factors[::-1], **MODEL)
    expected = gct_regression(DATA[~DATA["month"].astype(str).isin(["2001-01", "2003-02"])], FACTORS, **MODEL)
    np.testing.assert_allclose(fit.driscoll_kraay.covariance, expected.driscoll_kraay.covariance)
    assert "without factors: 2001-01, 2003-02" in fit.warnings[0]


def test_factors_may_be_columns_of_the_panel():
    joined = DATA.join(FACTORS, on="month")
    fit = gct_regression(joined, joined, factor_columns=["Mkt-RF", "SMB", "HML", "Mom"], **MODEL)
    np.testing.assert_allclose(fit.driscoll_kraay.covariance, PLAIN.covariance)


def test_daily_factors_tell_a_gap_from_a_weekend():
    days = pd.bdate_range("2024-01-01", periods=len(FACTORS))
    gapped = DATA[DATA["month"] != "2001-06"]
    daily = gapped.assign(month=days[FACTORS.index.get_indexer(gapped["month"])])
    fits = gct_regression(daily, FACTORS.set_axis(days), **MODEL), gct_regression(gapped, FACTORS, **MODEL)
    np.testing.assert_allclose(*(fit.driscoll_kraay.covariance for fit in fits))


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        (
            FACTORS.set_axis(pd.bdate_range("2000-03-01", periods=36)),
            {},
            "36 months .* but the factors have 36 days",
        ),
        (FACTORS.set_axis(FACTORS.index + 100), {}, "no period of the panel"),
        (pd.concat([FACTORS, -FACTORS.tail(1)]), {}, "more than one value for month 2003-02"),
        (FACTORS.drop(columns="RF"), {"excess": False}, "no column 'RF'"),
        (FACTORS, {"factor_columns": ["CMA"]}, "no column 'CMA' in the factors"),
        (FACTORS, {"y_units": "bps"}, "not 'bps'"),
        (FACTORS.head(3), {}, "3 periods are too few"),
    ],
)
def test_factors_that_do_not_fit(factors, options, message):
    with pytest.raises(InputError, match=message):
        gct_regression(DATA, factors, **MODEL | options)
