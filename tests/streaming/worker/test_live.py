"""A worker as its users meet it: metrics, quiet markets, backfill and feeds."""

import json
import signal
import subprocess

import numpy as np
import pandas as pd

from bubblewatch.streaming.clock import now_ms
from tests.requirements import program
from tests.servers import wait_until
from tests.streaming.market import SYMBOLS, Feed, Result


def test_metrics_follow_the_conventions_and_stay_bounded(rig):
    rig.configure(worker={"top_symbols": 2, "watchlist": ["BTC/*"]}, monitor={"desk": 'a"b'})
    rig.configure(monitor={"move_rules": ["4% in 30 bars", "-4% in 30 bars"]})
    worker = rig.start_worker("--log-format", "json").ready()
    Feed(rig).send()
    result = Result.of(rig)
    assert worker.metric("bubblewatch_ticks_total") == 900 * len(SYMBOLS) + 1
    assert worker.metric("bubblewatch_bars_total", bar="1m") == len(result.bars)
    assert (
        worker.metric("bubblewatch_late_ticks_total")
        == worker.metric("bubblewatch_rejects_total", reason="late")
        == 1
    )
    assert worker.metric("bubblewatch_alert_latency_seconds_count") == len(result.alerts)
    assert worker.metric("bubblewatch_checkpoint_duration_seconds_count") > 0

    opened = {it["episode"]: it["symbol"] for it in result.alerts.values() if it["id"] == it["episode"]}
    open_ids = opened.keys() - {it["episode"] for it in result.alerts.values() if it["outcome"]}
    still_open = {opened[id_] for id_ in open_ids}
    active = worker.samples("bubblewatch_episode_active")
    assert (
        {it.labels["symbol"] for it in active} == set(opened.values()) > still_open
    )  # over, but still shown
    assert {it.labels["desk"] for it in active} == {'a"b'}
    assert worker.metric("bubblewatch_episodes_open") == len(open_ids)
    moves = {(it.labels["symbol"], it.labels["kind"]) for it in worker.samples("bubblewatch_episode_move")}
    assert moves == {(opened[id_], result.alerts[id_]["kind"]) for id_ in open_ids}
    assert {it.labels["kind"] for it in active} == {"bubble", "crash", "runup", "selloff"}
    last = max((it for it in result.bars.values() if it["symbol"] == "BTC/USD"), key=lambda it: it["index"])
    assert worker.metric("bubblewatch_last_price", symbol="BTC/USD") == last["close"]
    for name in ("volatility", "drawdown", "value_at_risk", "expected_shortfall"):
        assert worker.metric(f"bubblewatch_{name}", symbol="BTC/USD") == last["risk"][name]
    shown = {it.labels["symbol"] for it in worker.samples("bubblewatch_last_price")}
    assert set() < {it.labels["symbol"] for it in worker.samples("bubblewatch_detector_boundary")} <= shown
    assert still_open | {"BTC/USD"} < shown and len(shown - still_open - {"BTC/USD"}) == 2

    lines = [
        json.loads(line) for line in worker.log.read_text().splitlines() if not line.startswith("Simulating")
    ]
    assert {line["alert_id"] for line in lines if "alert_id" in line} == result.alerts.keys()
    assert any(
        "1,000 bubble-free symbols" in line["message"] and "185 false" in line["message"] for line in lines
    )
    check = subprocess.run(
        [program("promtool"), "check", "metrics"],
        input=worker.get("/metrics")[1],
        text=True,
        capture_output=True,
    )
    assert (check.returncode, check.stdout + check.stderr) == (0, "")


def test_sigterm_stores_and_publishes_what_was_in_memory(rig):
    rig.configure(worker={"checkpoint_seconds": 3600})
    worker = rig.start_worker().ready()
    Feed(rig).send(2)
    wait_until(
        lambda: (
            worker.metric("bubblewatch_symbols") == len(SYMBOLS)
            and not worker.metric("bubblewatch_consumer_lag_records")
        ),
        30,
    )
    assert rig.read("bars") == []
    worker.send_signal(signal.SIGTERM)
    assert worker.exit_code() == 0
    assert len(rig.read("bars")) == 29 * len(SYMBOLS)
    assert not any(rig.redis.hlen(rig.store(number).keys.outbox) for number in range(2))


def test_the_last_bar_closes_without_a_tick_and_a_future_tick_makes_no_other_late(rig):
    rig.configure(monitor={"bars": ["1s"]}, worker={"mark_delay_seconds": 1})
    rig.start_worker().ready()
    start = now_ms() // 1000 * 1000
    times = [start, start + 10 * 365 * 86_400_000, start + 600_000, start + 1, start + 2]
    rig.send([{"symbol": "A", "ts": ts, "price": 1 + i / 100} for i, ts in enumerate(times)])
    [bar] = wait_until(lambda: rig.read("bars"), 30, "the bar to close")
    assert (bar["ticks"], bar["close"]) == (3, 1.04)
    assert [record["reason"] for record in rig.read("dead_letters")] == ["future", "future"]
    assert [record.get("type") for record in rig.read("ticks")].count("clock") == 1


def test_backfill_beside_a_worker_pages_no_one_and_the_monitor_works_from_its_first_day(rig, cli, tmp_path):
    steps = np.random.default_rng(5).normal(0, 0.01, 500)
    steps[150:200] += 0.015  # a bubble in the history
    steps[410:470] += 0.015  # and one after it, sooner than a new symbol could have trained
    prices = pd.DataFrame(
        {"date": pd.date_range("2020-01-01", periods=500), "ACME": 100 * np.exp(steps.cumsum())}
    )
    files = {name: tmp_path / f"{name}.csv" for name in ("history", "live", "all")}
    for name, part in zip(files, (prices[:400], prices[400:], prices), strict=True):
        part.to_csv(files[name], index=False)
    everything = cli("replay", files["all"], "--bar", "1d", "--json").json["alerts"]
    expected = [alert for alert in everything if alert["ts"] >= "2021-02-04"]
    assert 0 < len(expected) < len(everything)

    rig.configure(monitor={"bars": ["1m", "1d"]})
    worker = rig.start_worker().ready()
    for _ in range(2):  # the second changes nothing
        assert "400 bars of 1d" in cli("backfill", files["history"], "--config", rig.config).err
    rig.drain()
    assert (rig.read("alerts"), rig.read("dead_letters"), worker.samples("bubblewatch_episode_active")) == (
        [],
        [],
        [],
    )
    assert len(rig.read("bars")) == 400
    assert cli("publish", files["live"], "--config", rig.config).code == 0
    rig.drain()
    assert [alert for alert in rig.read("alerts") if alert["bar"] == "1d"] == expected

    too_sparse = cli("backfill", files["history"], "--config", rig.config, "--bar", "1m")
    assert (too_sparse.code, "too sparse" in too_sparse.err) == (2, True)


def test_a_feed_reaches_the_topic_and_its_bad_messages_the_dead_letters(rig, cli, tmp_path):
    trade = {"e": "trade", "s": "BTCUSDT", "T": 1_700_000_000_000, "p": "37000.5", "t": 1}
    messages = [json.dumps(trade), '{"result":null,"id":1}', "{broken", json.dumps(trade | {"t": 2})]
    (tmp_path / "feed.jsonl").write_text("\n".join(messages) + "\n")
    outcome = cli(
        "publish", tmp_path / "feed.jsonl", "--feed", "binance", "--no-close", "--config", rig.config
    )
    assert outcome.code == 0, outcome.err
    assert rig.read("ticks") == [{"symbol": "BTCUSDT", "ts": 1_700_000_000_000, "price": 37000.5}] * 2
    assert [(it["offset"], it["preview"].strip()) for it in rig.read("dead_letters")] == [(3, "{broken")]
