import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.gct import gct_regression, simulate_investors

FLAGS = ["--y", "ret", "--z", "turnover", "--entity", "investor", "--time", "month", "--lags", "3"]
MODEL = {"y": "ret", "z": "turnover", "entity": "investor", "time": "month", "lags": 3}
DATA, FACTORS = simulate_investors(30, 40, rng=1)


@pytest.fixture
def gct(cli, tmp_path):
    """Run the command on a table, with factors laid out like Ken French's unless others are given."""
    lines = ["Simulated factors, in percent.", "", ",Mkt-RF,SMB,HML,Mom,RF"]
    lines += [
        f"{month.strftime('%Y%m')}, " + ", ".join(map(repr, row)) for month, *row in FACTORS.itertuples()
    ]
    lines += [
        "",
        " Annual Factors: January-December ",
        lines[2],
        "  2001, 1, 2, 3, 4, 5",
        "  2002, 5, 4, 3, 2, 1",
    ]
    (tmp_path / "factors.CSV").write_text("\r\n".join([*lines, "", "A footer"]))

    def run(table, *flags, factors=tmp_path / "factors.CSV"):
        table.to_csv(tmp_path / "panel.csv", index=False)
        return cli("gct", tmp_path / "panel.csv", "--factors", factors, *FLAGS, *flags)

    return run


def figures(document):
    return [[own["estimate"], own["std_error"]] for own in document["coefficients"]]


def expected(data=DATA, factors=FACTORS, **options):
    return gct_regression(data, factors, **MODEL | options).driscoll_kraay.to_frame()[
        ["estimate", "std_error"]
    ]


@pytest.mark.parametrize("spelling", ["%Y-%m", "%Y%m", "%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%b %Y"])
def test_months_in_any_spelling_meet_their_factors(gct, spelling):
    month_ends = DATA["month"].dt.to_timestamp(how="end").dt.strftime(spelling)
    found = gct(DATA.assign(month=month_ends), "--json").json
    assert [own["name"] for own in found["coefficients"]][4:8] == [
        "Mom",
        "turnover",
        "turnover:Mkt-RF",
        "turnover:SMB",
    ]
    np.testing.assert_allclose(figures(found), expected(), rtol=1e-9)


def test_raw_decimal_returns_with_the_real_french_file(gct, data):
    path = data / "panels" / "F-F_Research_Data_Factors.CSV"
    french = pd.read_csv(path, skiprows=3, nrows=1147, index_col=0) / 100
    rates = french["RF"].loc[DATA["month"].dt.strftime("%Y%m").astype(int)].to_numpy()
    outcome = gct(DATA.assign(ret=DATA["ret"] / 100 + rates), "--raw", "--json", factors=path)
    found = outcome.json
    assert (found["y_units"], found["factor_units"], found["excess"]) == ("decimal", "percent", False)
    assert found["factors"] == ["Mkt-RF", "SMB", "HML"]
    assert "divided by 100" in outcome.err
    np.testing.assert_allclose(
        figures(found), expected(DATA.assign(ret=DATA["ret"] / 100), french), rtol=1e-8
    )


def test_row_numbers_and_remarks_are_no_factors(gct, tmp_path):
    FACTORS.assign(Remarks="checked", blank=None).set_axis(
        FACTORS.index.strftime("%Y%m").rename("Date")
    ).reset_index().to_csv(tmp_path / "saved.csv")
    np.testing.assert_allclose(figures(gct(DATA, "--json", factors=tmp_path / "saved.csv").json), expected())


def test_options_reach_the_library(gct):
    flags = ["--categorical", "woman", "--factor", "smb", "--weights", "calendar", "--small-sample"]
    found = gct(DATA, *flags, "--wald", "turnover, woman[1]", "--combine", "alpha + woman[1]", "--json").json
    options = {"categorical": "woman", "factor_columns": ["SMB"], "weights": "calendar", "small_sample": True}
    fit = expected(z=["turnover", "woman"], **options)
    np.testing.assert_allclose(figures(found), fit, rtol=1e-9)
    assert found["wald_tests"][0]["df"] == 2
    assert found["combinations"][0]["estimate"] == pytest.approx(fit["estimate"][["alpha", "woman[1]"]].sum())


def test_text_and_report_say_what_was_assumed_and_keep_names_as_text(gct, tmp_path):
    tagged = DATA.assign(kind=np.where(DATA["woman"], "<i>w</i>", "<b>m</b>"))
    outcome = gct(tagged, "--z", "kind", "--report", tmp_path / "gct.html")
    for phrase in ("taken as an excess return", "y in percent", "kind[<i>w</i>]", "CalTime", "CrossReg"):
        assert phrase in outcome.out
    assert "<i>w</i>" not in (tmp_path / "gct.html").read_text()


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (
            DATA.assign(twice=2 * DATA["turnover"]),
            ["--z", "twice"],
            "twice is a linear combination of turnover",
        ),
        (DATA.assign(turnover=DATA["turnover"].astype(object).mask(DATA.index == 3, "oops")), [], "line 5"),
        (DATA, ["--z", "age"], "age"),
        (DATA, ["--weights", "value"], "weights are ols or calendar"),
        (DATA, ["--wald", "size"], "cannot read 'size'"),
    ],
)
def test_bad_input_exits_with_one_message(gct, table, flags, message):
    outcome = gct(table, *flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err.splitlines()[-1]
