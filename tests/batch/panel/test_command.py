import pandas as pd
import pytest

from bubblewatch.batch.panel import simulate_dependent_panel

FLAGS = ["--y", "y", "--x", "x1", "--x", "x2", "--entity", "unit", "--time", "period"]
NAMES = ["cd_x_sigma", "cd_x_rho", "cd", "lm", "lm_scaled", "lm_adj", "frees", "john"]


@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_json_has_the_promised_keys(cli, tmp_path, states, form):
    table, model = states
    table.to_csv(tmp_path / "states.csv", index=False, **form)
    regressors = [word for name in model["x"] for word in ("--x", name)]
    outcome = cli(
        "panel",
        tmp_path / "states.csv",
        "--y",
        "gsp",
        *regressors,
        "--entity",
        "state",
        "--time",
        "yr",
        "--json",
    )
    tests = outcome.json["tests"]
    assert list(tests) == NAMES
    assert tests["cd"]["statistic"] == pytest.approx(40.19766, abs=5e-6)
    assert all(test["pvalue"] < 1e-6 for test in tests.values())
    assert outcome.json["verdict"]["use"] == "driscoll_kraay"
    assert "Only 17 periods" in outcome.err


def test_an_unbalanced_file_gives_reasons_and_names_short_units(cli, tmp_path):
    table = simulate_dependent_panel(10, 30, rng=1).iloc[1:]
    pd.concat([table, table.head(2).assign(unit="<b>x</b>")]).to_csv(path := tmp_path / "p.csv", index=False)
    found = cli("panel", path, *FLAGS, "--json").json
    assert [name for name, test in found["tests"].items() if test["reason"] is None] == [
        "cd",
        "lm",
        "lm_scaled",
    ]
    assert found["tested"]["excluded"][0]["unit"] == "<b>x</b>"
    assert all(
        test["pvalue"] is not None
        for test in cli("panel", path, *FLAGS, "--balance", "--json").json["tests"].values()
    )

    outcome = cli("panel", path, *FLAGS, "--report", tmp_path / "p.html")
    assert "Left out <b>x</b> (too few periods" in outcome.out
    assert "Left out &lt;b&gt;x&lt;/b&gt;" in (tmp_path / "p.html").read_text()


def test_spreadsheet_serials_are_dates(cli, tmp_path):
    table = simulate_dependent_panel(5, 3, rng=2)
    table.assign(period=table["period"].map({0: 43861, 1: 43890, 2: 43921})).to_csv(
        tmp_path / "p.csv", index=False
    )
    assert "3 months from 2020-01 to 2020-03" in cli("panel", tmp_path / "p.csv", *FLAGS).out


def test_a_bad_cell_is_placed(cli, tmp_path):
    table = simulate_dependent_panel(5, 10, rng=2).astype({"x1": object})
    table.loc[7, "x1"] = "oops"
    table.to_csv(tmp_path / "p.csv", index=False)
    outcome = cli("panel", tmp_path / "p.csv", *FLAGS)
    assert (outcome.code, outcome.out) == (2, "")
    assert "line 9" in outcome.err and "oops" in outcome.err


def test_repeated_rows_need_a_choice(cli, tmp_path):
    table = simulate_dependent_panel(5, 10, rng=3)
    table.to_csv(tmp_path / "clean.csv", index=False)
    pd.concat([table, table.head(1).assign(y=9.0)]).to_csv(tmp_path / "twice.csv", index=False)
    assert cli("panel", tmp_path / "twice.csv", *FLAGS).code == 2
    first = cli("panel", tmp_path / "twice.csv", *FLAGS, "--duplicates", "first", "--json").json
    assert first["tests"] == cli("panel", tmp_path / "clean.csv", *FLAGS, "--json").json["tests"]


def test_the_market_model_of_real_stocks(cli, tmp_path, data):
    def returns(name):
        return pd.read_csv(data / "panels" / name, index_col="Date").pct_change().tail(1000)

    long = returns("stocks20_daily.csv").melt(ignore_index=False).join(returns("sp500_index_daily.csv"))
    long.to_csv(tmp_path / "r.csv")
    flags = ["--y", "value", "--x", "SP500", "--entity", "variable", "--time", "Date", "--json"]
    found = cli("panel", tmp_path / "r.csv", *flags).json
    assert (found["tested"]["periods"], found["tests"]["cd_x_rho"]["df"]) == (1000, 1)
    assert found["tests"]["lm_adj"]["pvalue"] < 1e-6
