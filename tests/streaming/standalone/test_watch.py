"""`watch`, `feed` and `notify` as processes. Every venue and webhook is a local stand-in."""

import json
import sys
import urllib.error
from contextlib import ExitStack, closing

import pytest

from bubblewatch.batch.nightly.archive.history import read_history
from bubblewatch.engine import Monitor
from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.standalone.data_folder import opened_folder
from bubblewatch.streaming.standalone.servers import ServerProcess, embedded_broker
from tests.servers import wait_until
from tests.streaming.feeds.live.stand_in import KEY, StandIn, now
from tests.streaming.notify.webhook import TOKEN, Webhook
from tests.streaming.standalone.watcher import Watcher, children, prices, surge

pytestmark = pytest.mark.timeout(600)


def settings_of(folder, venue):
    lines = [f"{name} = {json.dumps(value)}" for name, value in venue.settings.items()]
    (folder / "settings.toml").write_text("\n".join([f"[sources.{venue.venue}]", *lines]))
    return folder / "settings.toml"


def bars(watcher):
    return {it["symbol"]: it["bars"] for it in watcher.ask("symbols?bar=1d")["items"]}


def alert_ids(watcher, symbol):
    return sorted(it["id"] for it in watcher.ask(f"alerts?symbol={symbol}&bar=1d&limit=1000")["items"])


def test_from_history_and_a_live_source_to_a_webhook_and_on_after_kill_9(tmp_path):
    table, file = prices(["A", "B", "C"], 700), tmp_path / "prices.csv"
    table[:-5].to_csv(file)
    table.assign(C=table["C"].where(table.index <= table.index[-6])).to_csv(tmp_path / "later.csv")

    def expected(symbol, ticks=()):
        monitor, times = Monitor(bars=["1d"]), [time.value // 10**6 for time in table.index]
        alerts = monitor.update_many(symbol, times, table[symbol])
        alerts += monitor.update_many(symbol, [it["ts"] for it in ticks], [it["price"] for it in ticks])
        return sorted(alert.id for alert in alerts)

    with Webhook() as hook, StandIn("alpaca") as venue:
        common = ["alpaca:AAPL", "--notify", hook.url, "--config", settings_of(tmp_path, venue)]
        with Watcher(tmp_path, file, *common) as first:
            first.ready().until(lambda: len(bars(first)) == 4)
            assert bars(first)["A"] == 695 and bars(first)["AAPL"] >= 200
            assert alert_ids(first, "A") == expected("A") != []
            first.until(
                lambda: (it := read_history(tmp_path / "data/archive", "A", "1d")) and len(it.times) == 695
            )
            with pytest.raises(urllib.error.HTTPError, match="422"):
                first.ask("ticks", [{"symbol": "A", "ts": "soon", "price": 1}])
            assert hook.messages == []
            for tick in surge(table[:-5], "C"):
                first.ask("ticks", tick)
            first.until(lambda: bars(first)["C"] == 723 and "C (1d bars)" in first.output and hook.messages)
            first.until(lambda: first.metric("bubblewatch_notify_waiting") == 0)
            servers = children(first.process.pid)
            first.process.kill()
        wait_until(lambda: not servers & children(None), 30, "the servers to go")
        told = list(hook.titles)
        assert len(servers) >= 2 and all(title.startswith("C: ") for title in told)
        assert f"http://127.0.0.1:{first.port}/#/story?symbol=C" in hook.messages[0]["message"]

        with Watcher(tmp_path, tmp_path / "later.csv", *common) as second:
            second.ready().until(lambda: bars(second).get("A") == 700)
            second.until(lambda: venue.subscriptions == 2)
            second.ask("ticks", surge(table, "B"))
            second.until(lambda: any(title.startswith("B: ") for title in hook.titles))
            second.until(lambda: alert_ids(second, "B") == expected("B", surge(table, "B")))
            assert [title for title in hook.titles if not title.startswith("B: ")] == told
            assert bars(second)["C"] == 723
            servers = children(second.process.pid)
    assert second.process.returncode == 0 and not servers & children(None)
    assert not any(word in first.output + second.output for word in ("Traceback", "ERROR", KEY, TOKEN))


def test_feed_and_notify_beside_a_worker_on_the_users_own_servers(tmp_path, valkey):
    table = prices(["A"], 400)
    table.to_csv(tmp_path / "prices.csv")
    with ExitStack() as stack:
        hook, venue = stack.enter_context(Webhook()), stack.enter_context(StandIn("polygon"))
        broker = stack.enter_context(embedded_broker(tmp_path / "broker"))
        own = ["--kafka", broker.address, "--redis", valkey.url]
        watcher = stack.enter_context(Watcher(tmp_path, *own, "--bar", "1d", "--bar", "1w")).ready()

        def start(*arguments):
            command = [sys.executable, "-m", "bubblewatch.cli", *map(str, arguments), *own]
            return stack.enter_context(closing(ServerProcess(command, tmp_path / f"{arguments[0]}.log")))

        notifier = start("notify", "--to", hook.url, "--desk-url", "https://desk.example")
        feed = start(
            "feed", tmp_path / "prices.csv", "polygon:MSFT", "--config", settings_of(tmp_path, venue)
        )
        watcher.until(lambda: watcher.metric("bubblewatch_notify_up") == 1)
        watcher.until(lambda: watcher.metric('bubblewatch_source_state{source="polygon",state="live"}') == 1)
        watcher.until(lambda: watcher.ask("symbols")["total"] == 4)
        venue.say(venue.trade(now(), 101.5))
        watcher.until(lambda: watcher.metric("bubblewatch_source_ticks_total"))
        assert bars(watcher)["A"] == 400 and alert_ids(watcher, "A") == [] and hook.messages == []
        watcher.ask("ticks", surge(table, "A"))
        watcher.until(lambda: hook.messages)
        assert "https://desk.example/#/story?symbol=A" in hook.messages[0]["message"]
        assert not (tmp_path / "data" / "pipe").exists()
        for process in (feed, notifier):
            process.close(60)
        assert (feed.exit_code, notifier.exit_code) == (0, 0)


def test_bad_arguments_end_it_before_any_server_starts(cli, tmp_path):
    where = ["--data-dir", tmp_path / "data"]
    for arguments, cause in (
        ([tmp_path / "none.csv"], "none.csv"),
        (["--notify", "nosuch://x"], "nosuch://"),
    ):
        outcome = cli("watch", *arguments, *where)
        assert (outcome.code, cause in outcome.err) == (2, True)
    assert not (tmp_path / "data").exists()


def test_a_folder_has_one_user_and_a_version(tmp_path):
    with opened_folder(tmp_path) as first, pytest.raises(InputError, match="another `watch`"):
        opened_folder(tmp_path).__enter__()
    with opened_folder(tmp_path) as again:
        assert again.name == first.name
    (tmp_path / "watch.json").write_text('{"version": 3}')
    with pytest.raises(InputError, match="newer release"), opened_folder(tmp_path):
        pass
