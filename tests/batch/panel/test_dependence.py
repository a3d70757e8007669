import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.batch.panel import dependence_tests, pairs, simulate_dependent_panel
from bubblewatch.batch.panel.dependence import frees
from tests.batch.panel.twins import slow_statistics

MODEL = {"y": "y", "x": ["x1", "x2"], "entity": "unit", "time": "period"}
BALANCED_ONLY = ["cd_x_sigma", "cd_x_rho", "lm_adj", "frees", "john"]


def statistics(table, **changes):
    tests = dependence_tests(table, **MODEL | changes).tests
    return {name: test.statistic for name, test in tests.items()}


def slow(table, x=("x1", "x2")):
    units = table["unit"].nunique()
    regressors = table[list(x)].to_numpy().reshape(units, -1, len(x))
    return slow_statistics(table["y"].to_numpy().reshape(units, -1), regressors)


def test_plm_on_munnells_states(states):
    table, model = states
    tests = dependence_tests(table, **model).tests
    assert tests["cd"].statistic == pytest.approx(40.19766, abs=5e-6)
    assert (tests["lm"].statistic, tests["lm"].df) == (pytest.approx(4218.292, abs=5e-4), 1128)
    assert tests["lm_scaled"].statistic == pytest.approx(65.06238, abs=5e-6)


def test_plm_without_every_seventh_row(states):
    """The values are those of pcdtest in plm 2.6.2."""
    table, model = states
    tests = dependence_tests(table[np.arange(len(table)) % 7 > 0], **model).tests
    found = [tests[name].statistic for name in ("cd", "lm", "lm_scaled")]
    assert found == pytest.approx([31.7466594845, 3038.66744411, 40.2268064643], rel=1e-9)
    for name in BALANCED_ONLY:
        assert (tests[name].statistic, tests[name].pvalue) == (None, None)
        assert "needs a balanced panel, and 117 of 816" in tests[name].reason


@pytest.mark.parametrize(("units", "periods", "scenario"), [(2, 9, "S0"), (7, 30, "S2"), (33, 11, "S3")])
def test_all_eight_equal_the_printed_formulas(units, periods, scenario, monkeypatch):
    monkeypatch.setattr(pairs, "BLOCK_ELEMENTS", 1)  # 33 units then leave a last block of one
    table = simulate_dependent_panel(units, periods, scenario, rng=1)
    assert statistics(table) == pytest.approx(slow(table), rel=1e-9)


def test_unbalanced_sums_do_not_depend_on_the_blocks(monkeypatch):
    table = simulate_dependent_panel(40, 20, rng=2).sample(frac=0.8, random_state=0)
    whole = statistics(table)
    monkeypatch.setattr(pairs, "BLOCK_ELEMENTS", 1)
    assert statistics(table) == pytest.approx(whole)


@pytest.mark.parametrize(("common", "df"), [(["x1", "x2"], 1), (["x1"], 3), ([], 3)])
def test_common_regressors_reduce_the_degrees_of_freedom(common, df):
    table = simulate_dependent_panel(12, 25, rng=3)
    table[common] = table.groupby("period")[common].transform("first")
    tests = dependence_tests(table, **MODEL).tests
    assert (tests["cd_x_sigma"].df, tests["cd_x_rho"].df) == (df, df)
    assert statistics(table) == pytest.approx(slow(table), rel=1e-8)
    if df == 1:  # every v_ij is the same, which leaves Pesaran's statistic
        assert tests["cd_x_rho"].statistic == pytest.approx(tests["cd"].statistic ** 2)


@given(st.integers(0, 99), st.integers(-9, 9), st.integers(-9, 9), st.floats(-1e3, 1e3))
def test_units_of_measure_and_row_order_change_nothing(seed, y_power, x_power, shift):
    table = simulate_dependent_panel(6, 12, rng=seed)
    changed = table.assign(y=(table["y"] + shift) * 10.0**y_power, x1=(table["x1"] - shift) * 10.0**x_power)
    found = statistics(changed.sample(frac=1, random_state=seed))
    assert found == pytest.approx(statistics(table), rel=1e-6, abs=1e-8)


def test_units_without_residuals_are_named_and_the_rest_is_balanced():
    table = simulate_dependent_panel(8, 15, rng=4)
    short = table[table["unit"] == 0].head(3).assign(unit="short")
    exact = table[table["unit"] == 1].assign(unit="exact", y=lambda own: 3 + own["x1"])
    flat = table[table["unit"] == 2].assign(unit="flat", y=0.1)
    result = dependence_tests(pd.concat([table, short, exact, flat]), **MODEL)
    assert list(result.excluded) == ["short", "exact", "flat"]
    assert result.excluded["short"] == "too few periods: 3, where 4 are needed"
    assert {name: test.statistic for name, test in result.tests.items()} == pytest.approx(slow(table))


def test_a_regressor_that_is_constant_in_some_units_keeps_the_size():
    draws, rejected = 400, []
    for seed in range(draws):
        table = simulate_dependent_panel(20, 12, "S0", rng=seed)
        table.loc[table["unit"] < 10, "x2"] = 0.7
        tests = dependence_tests(table, **MODEL).tests
        rejected.append([tests[name].pvalue < 0.05 for name in ("cd_x_sigma", "lm_adj")])
    assert np.mean(rejected, axis=0) == pytest.approx([0.05, 0.05], abs=3 * np.sqrt(0.05 * 0.95 / draws))


def test_balance_finds_the_block_that_is_complete():
    table = simulate_dependent_panel(10, 30, rng=5)
    ragged = table[
        ((table["unit"] > 0) | (table["period"] < 8)) & ((table["unit"] != 1) | (table["period"] > 0))
    ]
    block = table[(table["unit"] > 0) & (table["period"] > 0)]
    assert statistics(ragged, balance=True) == pytest.approx(slow(block))


def test_what_is_undefined_says_why():
    table = simulate_dependent_panel(2, 12, rng=6)
    assert dependence_tests(table, **MODEL | {"x": []}).tests["cd_x_rho"].reason == "needs a regressor"
    assert (
        dependence_tests(table[table["period"] < 4], **MODEL).tests["lm_adj"].reason
        == "needs at least 5 periods"
    )
    assert (
        "two units with residuals" in dependence_tests(table[table["period"] < 3], **MODEL).tests["cd"].reason
    )
    apart = table[(table["period"] < 6) == (table["unit"] == 0)]
    assert "share two periods" in dependence_tests(apart, **MODEL).tests["cd"].reason


def test_frees_gives_tied_residuals_their_mean_rank():
    residuals = np.random.default_rng(7).integers(0, 4, (5, 12)).astype(float)
    assert frees(residuals) == pytest.approx(frees(pd.DataFrame(residuals).rank(axis=1).to_numpy()))
    assert frees(residuals) == pytest.approx(frees(-residuals[:, ::-1]))
