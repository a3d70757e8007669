"""Robust errors collapse for a regressor that varies in few periods or units, and the result must say so."""

from pathlib import Path

import numpy as np
import pytest

from bubblewatch.batch import fixed_effects, gct_regression, simulate_dependent_panel, simulate_investors

PANEL = simulate_dependent_panel(30, 40, "S0", rng=1)
PERIOD, UNIT = PANEL["period"], PANEL["unit"]


def warnings_with(event):
    data = PANEL.assign(event=event * 1.0)
    return fixed_effects(data, y="y", x=["x1", "event"], entity="unit", time="period").warnings


def test_a_dummy_for_one_period(cli):
    model = ["--y", "y", "--x", "x", "--x", "event", "--entity", "id", "--time", "year", "--json"]
    outcome = cli("panel", Path(__file__).with_name("panel_one_period_dummy.csv"), *model)
    (warning,) = outcome.json["warnings"]
    assert "'event' (1)" in warning and "'x'" not in warning and warning in outcome.err
    assert round(outcome.json["fixed_effects"]["coefficients"][1]["ordinary"]["pvalue"], 3) == 0.309


@pytest.mark.parametrize(
    "event",
    [PERIOD != 7, PERIOD >= 37, PERIOD.isin([3, 20]) & (UNIT < 15), (PERIOD == 7) * 50 + np.sin(PERIOD)],
)
def test_other_regressors_of_few_periods(event):
    (warning,) = warnings_with(event)
    assert warning.startswith("Driscoll-Kraay") and "'event'" in warning


def test_a_single_treated_unit():
    (warning,) = warnings_with((UNIT == 3) & (PERIOD >= 20))
    assert warning.startswith("Arellano") and "'event' (1)" in warning


@pytest.mark.parametrize("event", [PERIOD, PERIOD >= 20, PERIOD % 2, (PERIOD >= 20) & (UNIT < 15)])
def test_regressors_spread_over_the_sample_get_no_warning(event):
    assert warnings_with(event) == ()


def test_a_continuous_characteristic_of_few_periods():
    data, factors = simulate_investors(100, rng=1)
    data["flow"] = data["turnover"] * (data["month"] <= "2000-09")
    fit = gct_regression(data, factors, y="ret", z=["turnover", "flow"], entity="investor", time="month")
    (warning,) = fit.warnings
    assert "'flow'" in warning and "turnover" not in warning
