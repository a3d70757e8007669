import numpy as np
import pandas as pd
import pytest

from bubblewatch.engine import Monitor
from tests.engine.driving import calm, explosion, priced

DAYS = pd.date_range("2020-01-01", periods=281, name="date")
WIDE = pd.DataFrame({"UP": priced(calm(200), explosion(80)), "CALM": priced(calm(280, 1))}, DAYS).round(4)


@pytest.fixture
def file(tmp_path):
    WIDE.to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def written(tmp_path, text):
    (tmp_path / "X.csv").write_text(text)
    return tmp_path / "X.csv"


@pytest.mark.parametrize("mode", ["robust", "classic"])
def test_the_json_has_the_promised_keys_and_the_monitors_alerts(cli, file, mode):
    document = cli("replay", file, "--mode", mode, "--json").json
    expected = Monitor(row_label="1d", mode=mode).update_many("UP", DAYS, WIDE["UP"])
    assert [alert["id"] for alert in document["alerts"]] == [alert.id for alert in expected] != []
    alert = document["alerts"][0]
    assert (alert["symbol"], alert["bar"], alert["kind"], alert["severity"]) == (
        "UP",
        "1d",
        "bubble",
        "warning",
    )
    assert alert["started_at"] < alert["ts"] and alert["price"] == WIDE["UP"][alert["ts"].removesuffix("Z")]
    assert alert["detectors"][0]["statistic"] > alert["detectors"][0]["boundary"]
    assert [(s["symbol"], s["bars"], s["last_price"]) for s in document["symbols"]] == [
        (symbol, 281, price) for symbol, price in WIDE.iloc[-1].items()
    ]


def test_long_and_parquet_files_give_the_same(cli, file):
    long = WIDE.stack().rename_axis(["date", "symbol"]).rename("price").reset_index()
    long.to_csv(file.with_name("long.csv"), index=False)
    long.to_parquet(file.with_name("long.parquet"))
    WIDE.to_parquet(file.with_name("wide.parquet"))
    expected = cli("replay", file, "--json").json
    for name in ("long.csv", "long.parquet", "wide.parquet"):
        assert cli("replay", file.with_name(name), "--json").json == expected


def test_bar_widths_and_a_settings_file(cli, file):
    config = file.with_name("settings.toml")
    config.write_text('[[symbols]]\nmatch = "U*"\ndesk = "tech"\n')
    document = cli("replay", file, "--bar", "1d", "--bar", "1w", "--config", config, "--json").json
    assert [(s["bar"], s["bars"], s["desk"]) for s in document["symbols"][:2]] == [
        ("1d", 281, "tech"),
        ("1w", 41, "tech"),
    ]
    assert [a["id"] for a in document["alerts"] if a["bar"] == "1d"] == [
        a["id"] for a in cli("replay", file, "--json").json["alerts"]
    ]


def test_a_file_of_one_row(cli, tmp_path):
    document = cli("replay", written(tmp_path, "date,price\n2020-01-01,5\n"), "--json").json
    (status,) = document["symbols"]
    assert (document["alerts"], status["bars"], status["last_price"], status["state"]) == (
        [],
        1,
        5,
        "training",
    )


@pytest.mark.parametrize(
    ("row", "reason"),
    [("2020-01-03,500", "bad_print"), ("2020-01-03,-5", "invalid_price"), ("2220-01-03,5", "future")],
)
def test_a_row_left_out_is_named_by_its_line(cli, tmp_path, row, reason):
    text = f"date,price\n2020-01-01,5\n2020-01-02,5.1\n{row}\n2020-01-04,5.2\n2020-01-05,5.3\n"
    outcome = cli("replay", written(tmp_path, text), "--json")
    assert outcome.json["rejected"] == {reason: 1} and outcome.json["symbols"][0]["last_price"] == 5.3
    assert reason in outcome.err and "line 4" in outcome.err


@pytest.mark.parametrize(
    ("flags", "message"), [((), "--levels"), (("--bar", "soon"), "bar width"), (("--alpha", 2), "alpha")]
)
def test_bad_input_exits_with_2(cli, tmp_path, flags, message):
    outcome = cli("replay", written(tmp_path, "date,price\n2020-01-01,-5\n2020-01-02,-6\n"), *flags)
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err


def test_the_table_and_the_report_keep_a_symbol_as_text(cli, file):
    WIDE.rename(columns={"UP": "<img src=x>[red]"}).to_csv(file)
    outcome = cli("replay", file, "--report", file.with_name("report.html"))
    page = file.with_name("report.html").read_text()
    assert outcome.code == 0 and "<img src=x>[red]" in outcome.out and "bubble, +" in outcome.out
    assert "&lt;img src=x&gt;" in page and "<img src=x>" not in page and "backward_cusum" in page


def test_wtis_negative_price_is_left_out_of_logs_and_kept_in_levels(cli, data):
    logs, levels = (
        cli("replay", data / "prices/wti_daily.csv", flag, "--json") for flag in ("--logs", "--levels")
    )
    assert logs.json["rejected"] == {"invalid_price": 1} and "-36.98" in logs.err and "--levels" in logs.err
    assert levels.json["rejected"] == {}
    assert levels.json["symbols"][0]["bars"] == logs.json["symbols"][0]["bars"] + 1 == 10_226


def test_real_minutes_make_the_bars_that_pandas_does(cli, data):
    path = data / "intraday/GME_1min_2020-12_2021-02.csv"
    periods = pd.to_datetime(pd.read_csv(path)["time"]).dt.floor("5min")
    document = cli("replay", path, "--bar", "5m", "--json").json
    assert document["symbols"][0]["bars"] == len(np.unique(periods)) and document["rejected"] == {}
