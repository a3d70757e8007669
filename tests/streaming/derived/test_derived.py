"""Derived symbols under `watch` and in `replay`."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch import run_monitor
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.derived.keeper import DerivedKeeper
from tests.streaming.notify.webhook import Webhook
from tests.streaming.standalone.watcher import DAY, Watcher, prices, surge

FORMULAS = {"<b>A/B": "A / B", "gap": "A - 3 * B", "mix": "basket(60% A, 40% B)", "rel": "A / mix"}


def write_settings(folder, formulas):
    lines = [f'"{name}" = "{text}"' for name, text in formulas.items()]
    (folder / "settings.toml").write_text("\n".join(["[derived]", *lines]))
    return "--config", folder / "settings.toml"


@pytest.mark.timeout(600)
def test_watch_equals_replay_through_a_split_a_kill_a_stale_leg_and_a_changed_formula(tmp_path):
    table = prices(["A", "B"], 700)
    table["B"] = 50 * np.exp(np.random.default_rng(5).normal(0, 0.001, 700).cumsum())
    table.to_csv(tmp_path / "prices.csv")
    rising = surge(table, "A", 41)
    later = pd.DataFrame(
        {"A": [it["price"] for it in rising], "B": table["B"].iloc[-1]},
        pd.to_datetime([it["ts"] for it in rising], unit="ms"),
    )
    run = run_monitor(pd.concat([table, later[:30]]), derived=FORMULAS, bars=["1d"])

    def history(symbol):
        return watcher.ask(f"history?symbol={symbol}&bar=1d&points=5000")["closes"]

    def post(days, symbols="AB", split=1):
        for tick in rising[days]:
            quoted = {"A": tick["price"] / split, "B": later["B"].iloc[0]}
            ticks = [{"symbol": it, "ts": tick["ts"], "price": quoted[it]} for it in symbols]
            marks = [{"type": "mark", "symbol": it, "ts": tick["ts"] + DAY * 3 // 4} for it in symbols]
            watcher.ask("ticks", ticks + marks)

    def reach(count):
        watcher.until(lambda: all(len(history(it)) == count for it in FORMULAS))

    with Webhook() as hook:
        arguments = "prices.csv", *write_settings(tmp_path, FORMULAS), "--notify", hook.url
        with Watcher(tmp_path, *arguments) as watcher:
            watcher.ready()
            reach(700)
            assert watcher.ask("alerts?symbol=<b>A/B")["items"] and hook.messages == []
            post(slice(15))
            reach(715)
            watcher.until(lambda: any("A/B" in it["title"] + it["message"] for it in hook.messages))
            watcher.process.kill()
        with Watcher(tmp_path, *arguments) as watcher:
            watcher.ready()
            watcher.ask("ticks", {"type": "adjustment", "symbol": "A", "ts": rising[15]["ts"], "split": 4})
            post(slice(15, 30), split=4)
            reach(730)
            for symbol, basis in zip(FORMULAS, (4, 1, 1, 4), strict=True):
                expected = run.readings.query("symbol == @symbol")["close"] / basis
                assert history(symbol) == pytest.approx(expected.tolist(), rel=1e-6)
            alerts = watcher.ask("alerts?symbol=<b>A/B&limit=1000")["items"]
            assert {it["id"] for it in alerts} == set(run.alerts.query("symbol == '<b>A/B'")["id"])
            assert watcher.ask("symbol?symbol=gap")["formula"] == "A - 3 * B"
            assert not watcher.ask("overview")["feed"]["rejections"]

            post(slice(30, 36), "A", split=4)
            stale = "gap stands still: its leg B has had no price since 2011-12-31"
            watcher.until(lambda: any(stale in it["text"] for it in watcher.ask("overview")["notices"]))
            watcher.until(lambda: any("stale" in it["title"] + it["message"] for it in hook.messages))
        write_settings(tmp_path, {"mix": "basket(A, B)", "B": "2 * A"})
        with Watcher(tmp_path, *arguments) as watcher:
            even = 100 * (1 + pd.concat([table, later[:30]]).pct_change().mean(axis=1).fillna(0)).cumprod()
            watcher.ready().until(lambda: history("mix") == pytest.approx(even.tolist(), rel=1e-6))
            notices = watcher.ask("overview")["notices"]
            assert any("B has prices of its own" in it["text"] for it in notices)
    assert "Traceback" not in watcher.output


def test_replay_watches_the_price_dividend_ratio_and_says_where_the_dividends_stop(data, tmp_path, cli):
    table = pd.read_csv(data / "prices" / "shiller_sp500.csv", index_col="Date")[["SP500", "Dividend"]]
    table.to_csv(tmp_path / "shiller.csv")
    config = write_settings(tmp_path, {"P/D": "SP500 / Dividend", "other": "SP50 / 2"})
    outcome = cli("replay", tmp_path / "shiller.csv", *config, "--json")
    ratio = (table["SP500"] / table["Dividend"]).replace(np.inf, np.nan).dropna()
    direct = run_monitor(ratio.set_axis(pd.to_datetime(ratio.index)).rename("P/D"), adjusted=True)
    assert [it["id"] for it in outcome.json["alerts"] if it["symbol"] == "P/D"] == list(direct.alerts["id"])
    assert len(direct.alerts) and "its leg Dividend has had no price since 2023-06-01" in outcome.err
    assert "no prices of SP50; did you mean 'SP500'?" in outcome.err


def test_a_wrong_formula_stops_any_command_with_its_cause(tmp_path, cli):
    outcome = cli("watch", *write_settings(tmp_path, {"X": "A /"}), "--data-dir", tmp_path / "data")
    assert outcome.code == 2 and "the formula of 'X' is wrong at its end" in outcome.err
    assert not (tmp_path / "data").exists()


def test_legs_that_come_late_still_get_the_wait_for_their_archive(monkeypatch):
    keeper, clock = DerivedKeeper(ServiceSettings(derived={"R": "A / B"}), publishes=True), [0.0]
    monkeypatch.setattr(
        "bubblewatch.streaming.derived.keeper.time", SimpleNamespace(monotonic=lambda: clock[0])
    )
    assert keeper._has_patience("R", "legs")
    clock[0] = 61
    assert not keeper._has_patience("R", "legs") and keeper._has_patience("R", "archive")
