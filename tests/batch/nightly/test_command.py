import json

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from prometheus_client.parser import text_string_to_metric_families

from bubblewatch.batch.herding import simulate_holdings
from bubblewatch.batch.nightly import run, sources
from bubblewatch.batch.nightly.report import outputs
from tests.batch.nightly.markets import bubble, examine, price_file, walk

QUICK = ("--draws", 99)
HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture
def prices(tmp_path):
    walks = {f"W{seed}": walk(400, seed) for seed in range(10, 21)}
    return price_file(
        tmp_path / "prices.csv", **{HOSTILE: bubble()}, flat=np.ones(400), young=walk(3, 0), **walks
    )


def results(out):
    return json.loads((out / "results.json").read_text(), parse_constant=pytest.fail)


def statuses(out):
    return {name: part["status"] for name, part in results(out)["parts"].items()}


def timeless(out):
    return {name: value for name, value in results(out).items() if name not in ("parts", "started_at")}


def gauges(out):
    families = text_string_to_metric_families((out / "nightly.prom").read_text())
    return {each.name.removeprefix("bubblewatch_nightly_"): each.samples[0].value for each in families}


def test_twenty_stocks_over_thirty_three_years(cli, data, tmp_path):
    stocks, market = data / "panels" / "stocks20_daily.csv", data / "panels" / "sp500_index_daily.csv"
    symbols = list(pd.read_csv(stocks, nrows=0, index_col=0))
    holdings = simulate_holdings(stocks=20, funds=40, density=0.6, rng=0)
    holdings["stock"] = holdings["stock"].map(dict(zip(sorted(set(holdings["stock"])), symbols, strict=True)))
    holdings.to_csv(tmp_path / "holdings.csv", index=False)
    inputs = ("--prices", stocks, "--market-file", market, "--holdings", tmp_path / "holdings.csv")
    found = cli("nightly", *inputs, *QUICK, "--out", tmp_path, "--json").json

    assert found == results(tmp_path) and found["status"] == "clean"
    assert {name for name, status in statuses(tmp_path).items() if status != "done"} == {
        "archive",
        "replay",
        "redis",
    }
    alerts = cli("replay", stocks, "--json").json["alerts"]
    opened = {alert["id"] for alert in alerts if alert["id"] == alert["episode"]}
    assert {each["episode"] for each in found["episodes"]} == opened
    assert min(each["opened_at"] for each in found["episodes"]) < "2000"
    long_enough = [each for each in found["episodes"] if each["observations"] >= 50]
    tested = [each for each in long_enough if each["tests"]]
    assert [each["symbol"] for each in long_enough if not each["tests"]] == ["RRC"]  # flat for months in 1990
    assert all(each["refined_start"] <= each["opened_at"] and 0 < each["pvalue"] <= 1 for each in tested)
    assert sum(rate["alerts"] for rate in found["alert_rates"]) == sum(
        a["kind"] in ("bubble", "crash") for a in alerts
    )
    assert [len(each["tests"]) for each in found["symbols"]] == [7] * 20
    assert sorted(each["symbol"] for each in found["ranking"]) == symbols
    assert found["panel"][0]["tested"]["units"] == 20 and found["gct"][0]["observations"] > 150_000
    assert len(pd.read_parquet(tmp_path / "tests.parquet")) == 7 * (20 + len(tested))
    assert "Which alerts hold up" in (tmp_path / "report.html").read_text()


def test_a_planted_bubble_is_confirmed_and_every_output_is_written(cli, prices, tmp_path):
    outcome = cli("nightly", "--prices", prices, "--out", tmp_path, *QUICK)
    assert outcome.code == 0 and "clean" in outcome.out and "report.html" in outcome.err
    found = results(tmp_path)
    rises = [each for each in found["episodes"] if (each["symbol"], each["direction"]) == (HOSTILE, "up")]
    assert [(each["kind"], each["verdict"]) for each in rises] == [
        ("bubble", "confirmed"),
        ("runup", "confirmed"),
    ]
    assert [each["episode"] for each in rises] in [each["episodes"] for each in found["stories"]]
    assert {each["kind"] for each in found["aftermath"]} >= {"bubble", "runup"}
    assert [each["monitor"] for each in found["stretches"] if each["symbol"] == HOSTILE] == ["caught"]
    assert found["replay"] is None and "cannot differ" in found["parts"]["replay"]["reason"]
    page = (tmp_path / "report.html").read_text()
    assert "&lt;img src=x" in page and "<img src=x" not in page and "<script src" not in page
    assert list(pd.read_parquet(tmp_path / "symbols.parquet")["symbol"]) == [
        s["symbol"] for s in found["symbols"]
    ]
    assert gauges(tmp_path)["success"] == 1 and gauges(tmp_path)["duration_seconds"] > 0


def test_results_are_the_same_on_one_thread_in_groups_and_on_a_dask_cluster(
    cli, prices, tmp_path, monkeypatch
):
    command = ("nightly", "--prices", prices, *QUICK, "--out")
    assert cli(*command, tmp_path / "all").code == 0
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        assert cli(*command, tmp_path / "dask", "--scheduler", cluster.scheduler_address).code == 0
        assert cluster.scheduler.n_tasks >= 14
    monkeypatch.setattr(sources, "ROWS_A_GROUP", 1000)
    assert cli(*command, tmp_path / "one", "--threads", 1).code == 0
    assert timeless(tmp_path / "all") == timeless(tmp_path / "dask") == timeless(tmp_path / "one")


def test_parts_that_fail_stop_no_others(cli, prices, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "rank_universe", lambda *_: 1 / 0)
    (tmp_path / "ranking.parquet").write_text("last night's")
    outcome = cli(
        "nightly", "--prices", prices, "--holdings", tmp_path / "absent.csv", "--out", tmp_path, *QUICK
    )
    assert outcome.code == 3 and "absent.csv" in outcome.out
    assert {name for name, status in statuses(tmp_path).items() if status == "failed"} == {
        "ranking",
        "herding",
    }
    assert results(tmp_path)["episodes"] and results(tmp_path)["panel"]
    assert gauges(tmp_path)["success"] == 0 and not (tmp_path / "ranking.parquet").exists()


def test_a_crash_is_a_failure_and_not_a_finding(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "render_page", lambda _: 1 / 0)
    assert (
        cli("nightly", "--prices", price_file(tmp_path / "p.csv", A=walk(5, 0)), "--out", tmp_path).code == 3
    )
    assert gauges(tmp_path)["success"] == 0 and results(tmp_path)["symbols"]


def test_the_archive_stands_alone_and_findings_exit_with_1(cli, tape, tmp_path):
    del tape.topics["alerts"][1]
    examine(tape, tmp_path)
    outcome = cli("nightly", "--offline", "--out", tmp_path, *QUICK)
    assert outcome.code == 1 and "missing alert" in outcome.out
    assert (gauges(tmp_path)["success"], gauges(tmp_path)["findings"]) == (1, 1)
    assert results(tmp_path)["episodes"][0]["verdict"] == "confirmed"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--prices", "absent.csv"], "absent.csv"),
        (["--prices", "negative.csv"], "invalid_price"),
        (["--prices", "negative.csv", "--draws", "5"], "draws"),
        (["--prices", "negative.csv", "--redis", "redis://127.0.0.1:1"], "no servers"),
        (["--prices", "negative.csv", "--offline"], "place of the archive"),
        (["--offline", "--bar", "1d"], "go with --prices"),
        (["--offline"], "no archive"),
        (["--offline", "--out", "negative.csv"], "cannot make the folder"),
        (["--prices", "prices.csv", "--scheduler", "nothing://"], "--scheduler"),
    ],
)
def test_bad_input_exits_with_2(cli, prices, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    price_file("negative.csv", A=-walk(30, 0))
    outcome = cli("nightly", "--out", "out", *flags)
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.parametrize("close", [0.0, -1.0, 1e300])
def test_an_impossible_bar_is_a_finding_and_fails_no_part(cli, tape, tmp_path, close):
    tape.topics["bars"][200] = tape.altered("bars", 200, close=close)
    examine(tape, tmp_path)
    assert cli("nightly", "--offline", "--out", tmp_path, *QUICK).code == 1
