import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels import PanelOLS

from bubblewatch.batch.panel import fixed_effects, panel_diagnostics, simulate_dependent_panel
from bubblewatch.batch.panel.report import document, summarise
from bubblewatch.batch.presentation import to_json
from bubblewatch.engine.errors import InputError
from tests.batch.panel.twins import slow_driscoll_kraay

MODEL = {"y": "y", "x": ["x1", "x2"], "entity": "unit", "time": "period"}
UNCORRECTED = {"debiased": False, "auto_df": False, "count_effects": False}


@pytest.mark.parametrize("share", [1.0, 0.7])
def test_fixed_effects_equal_linearmodels(states, share):
    table, model = states
    table = table.sample(frac=share, random_state=0).set_index(["STATE", "YR"]).sort_index()
    ours = fixed_effects(table, lags=2, **model)
    peer = PanelOLS(table["GSP"], table[model["x"]], entity_effects=True)
    for own, theirs in [
        (ours.ordinary, peer.fit()),
        (ours.arellano, peer.fit(cov_type="clustered", cluster_entity=True, **UNCORRECTED)),
        (ours.driscoll_kraay, peer.fit(cov_type="kernel", bandwidth=2, **UNCORRECTED)),
    ]:
        np.testing.assert_allclose(own.estimates, theirs.params, rtol=1e-8)
        np.testing.assert_allclose(own.covariance, theirs.cov, rtol=1e-8)
        assert ours.r_squared == pytest.approx(theirs.rsquared_within)


@pytest.mark.parametrize("lags", [0, 3, 50])
def test_lags_count_the_periods_in_a_gap(lags):
    table = simulate_dependent_panel(5, 30, rng=1).query("period not in [4, 10, 11, 12, 20, 21]")
    within = table[["y", "x1", "x2"]] - table.groupby("unit")[["y", "x1", "x2"]].transform("mean")
    fit = fixed_effects(table, lags=lags, **MODEL).driscoll_kraay
    design = within[["x1", "x2"]].to_numpy()
    residuals = within["y"].to_numpy() - design @ fit.estimates
    np.testing.assert_allclose(
        fit.covariance, slow_driscoll_kraay(design, residuals, table["period"].to_numpy(), lags)
    )


@pytest.mark.parametrize(
    ("scenario", "use"), [("S0", "ordinary"), ("S1", "driscoll_kraay"), ("S2", "driscoll_kraay")]
)
def test_verdict(scenario, use):
    result = panel_diagnostics(simulate_dependent_panel(60, 60, scenario, rng=2), **MODEL)
    assert (result.verdict.use, result.verdict.basis) == (use, ("cd_x_sigma", "cd_x_rho"))
    assert not result.warnings


def test_a_regressor_that_is_the_mean_of_y_leaves_no_driscoll_kraay_error():
    table = simulate_dependent_panel(20, 40, rng=3)
    result = panel_diagnostics(
        table.assign(x1=table.groupby("period")["y"].transform("mean")), **MODEL | {"x": "x1"}
    )
    assert "residuals cancel" in result.fixed_effects.driscoll_kraay["x1"].reason
    assert result.fixed_effects.ordinary["x1"].std_error > 0.01
    assert "sum to zero in every period" in result.warnings[0]


def test_harmless_dependence_is_called_harmless():
    verdict = panel_diagnostics(simulate_dependent_panel(100, 20, "S3", rng=3), **MODEL).verdict
    assert verdict.use == "ordinary"
    assert "Units are dependent" in verdict.text


def test_an_unbalanced_panel_falls_back_on_cd_and_warns_of_few_periods():
    result = panel_diagnostics(simulate_dependent_panel(80, 20, rng=4).iloc[1:], **MODEL)
    assert (result.verdict.use, result.verdict.basis) == ("driscoll_kraay", ("cd",))
    assert "Only 20 periods" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(x2=2 * t["x1"] + t["unit"]), {}, "x2 is a linear combination of x1"),
        (lambda t: t.assign(x2=t["unit"] / 10), {}, "x2: constant within every unit"),
        (lambda t: pd.concat([t, t.tail(1)]), {}, "unit '3' has more than one row in period 9"),
        (lambda t: t.assign(y=t["y"].astype(object).mask(t.index == 3, "oops")), {}, "'y' holds 'oops'"),
        (lambda t: t.assign(y=t["y"].mask(t.index == 3, np.inf)), {}, "'y' holds inf"),
        (lambda t: t.assign(y=np.nan), {}, "every row of the panel has a missing value"),
        (lambda t: t.head(0), {}, "no rows"),
        (lambda t: t.head(10), {}, "a single unit"),
        (lambda t: t, {"x": "x3"}, "no column 'x3'"),
        (lambda t: t, {"x": "y"}, "'y' is given more than once"),
        (lambda t: t, {"lags": -1}, "lags must be"),
        (lambda t: t, {"alpha": 5}, "alpha must"),
    ],
)
def test_bad_input_names_its_cause(change, options, message):
    with pytest.raises(InputError, match=message):
        panel_diagnostics(change(simulate_dependent_panel(4, 10, rng=5)), **MODEL | options)


@given(st.integers(0, 9999), st.integers(2, 5), st.integers(2, 8), st.integers(0, 2), st.booleans())
def test_any_tiny_panel_gives_figures_or_reasons(seed, units, periods, regressors, holes):
    table = simulate_dependent_panel(units, periods, rng=seed).round()
    table = table.sample(frac=0.8 if holes else 1, random_state=seed)
    before = table.copy()
    try:
        result = panel_diagnostics(table, **MODEL | {"x": MODEL["x"][:regressors]})
    except InputError:
        return
    for test in result.dependence.tests.values():
        assert (
            test.reason if test.statistic is None else np.isfinite(test.statistic) and 0 <= test.pvalue <= 1
        )
    assert summarise(result).sections and to_json(document(result))
    pd.testing.assert_frame_equal(table, before)
