"""`watch` as a process: a followed file, a blocked exchange, a silent symbol, a session's close, and `unwatch`."""

import json
import subprocess
import sys

import pytest

from tests.streaming.feeds.live.stand_in import StandIn, now
from tests.streaming.notify.webhook import Webhook
from tests.streaming.standalone.watcher import Watcher, prices

pytestmark = pytest.mark.timeout(600)


def test_the_readmes_command_in_a_blocked_country_follows_its_file(tmp_path):
    table, file, config = prices(["A", "B"], 500), tmp_path / "prices.csv", tmp_path / "settings.toml"
    table.to_csv(file)

    def unwatch(*arguments):
        command = [sys.executable, "-m", "bubblewatch.cli", "unwatch", *arguments, "--data-dir", "data"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    def append(day, a, b):
        with file.open("a") as opened:
            opened.write(f"{day},{a},{b}\n")

    def symbols():
        return {it["symbol"] for it in watcher.ask("symbols")["items"]}

    def banners():
        return " ".join(it["text"] for it in watcher.ask("overview")["notices"])

    with Webhook() as hook, StandIn("binance") as venue:
        venue.block = 451, "Service unavailable from a restricted location"
        lines = [f"{name} = {json.dumps(value)}" for name, value in venue.settings.items()]
        rules = [
            "[worker]",
            "silence_seconds = 3",
            "mark_delay_seconds = 1",
            "[[symbols]]",
            'match = "COIN"',
            'calendar = "24/7"',
        ]
        rules += ["[[symbols]]", 'match = "SHARE"', 'calendar = "XNYS"']
        config.write_text("\n".join(["[sources.binance]", *lines, *rules]))
        arguments = ["binance:BTC/USDT", file, "--notify", hook.url, "--config", config]
        a, b = table.iloc[-1]
        with Watcher(tmp_path, *arguments) as watcher:
            watcher.ready().until(
                lambda: "kraken:BTC/USD" in watcher.output and "kraken:BTC/USD" in banners()
            )
            append("2011-05-16", a * 0.7, b)
            watcher.until(lambda: any(title.startswith("A") for title in hook.titles))

            watcher.ask("ticks", [{"symbol": "COIN", "ts": now() - 20 + n, "price": 1} for n in range(20)])
            watcher.until(
                lambda: "COIN is silent" in str(hook.messages) and "COIN is silent" in watcher.output
            )
            watcher.until(lambda: "COIN" in banners())
            assert watcher.metric('bubblewatch_symbol_silent{calendar="24/7",symbol="COIN"}') == 1

            half_day = [("12:59:00", 10), ("13:04:59", 11)]
            for time, price in half_day:
                watcher.ask("ticks", {"symbol": "SHARE", "ts": f"2024-11-29T{time}-05:00", "price": price})
            watcher.until(lambda: watcher.ask("symbol?symbol=SHARE")["status"]["last_price"] == 11)

            assert "not watched" in unwatch("a").stderr and unwatch("A").returncode == 0
            append("2011-05-17", a * 0.4, b)
            watcher.until(lambda: "A" not in symbols())
        told = len(hook.messages)
        append("2011-05-18", a * 0.4, b * 0.7)
        with Watcher(tmp_path, *arguments) as watcher:
            watcher.ready().until(lambda: any(title.startswith("B") for title in hook.titles[told:]))
            watcher.until(lambda: "B (1d bars)" in watcher.output)
            assert "A" not in symbols() and "Not following A" in watcher.output and unwatch().stdout == "A\n"
            assert unwatch("A", "--undo").returncode == 0
            watcher.until(lambda: "A" in symbols())
        assert "Traceback" not in watcher.output
