"""From a tick to a message through `watch`, and from the message's link back to the desk."""

from urllib.parse import urlsplit

import pytest

from bubblewatch.streaming.clock import now_ms
from tests.streaming.notify.webhook import Webhook
from tests.streaming.standalone.watcher import DAY, Watcher, prices

pytestmark = pytest.mark.timeout(600)
SYMBOLS = [f"S{number:02}" for number in range(15)]


def test_a_shock_and_a_markets_fall_are_told_and_their_links_lead_to_them(tmp_path):
    table, file = prices(SYMBOLS, 400), tmp_path / "prices.csv"
    table.index += (now_ms() // DAY - 1 - table.index[-1].value // 10**6 // DAY) * table.index.freq
    table.to_csv(file)
    with Webhook() as hook, Watcher(tmp_path, file, "--notify", hook.url) as watcher:

        def fall(symbols):
            """Returns the message, and the query of its link."""
            told, last = len(hook.messages), table.iloc[-1]
            ticks = [
                {"symbol": it, "ts": now_ms() + n, "price": 0.88 * last[it]} for it in symbols for n in (0, 1)
            ]
            watcher.ask("ticks", ticks)
            watcher.until(lambda: len(hook.messages) > told)
            link = hook.messages[-1]["message"].splitlines()[-1]
            return hook.messages[-1], urlsplit(link).fragment.partition("?")[2]

        watcher.ready()
        message, query = fall(SYMBOLS[:1])
        assert message["title"].startswith("S00: -12.0% today, shock")
        assert [it["kind"] for it in watcher.ask(f"alerts?{query}")["items"]] == ["shock"]
        digest, query = fall(SYMBOLS[1:])
        assert digest["title"].startswith("14 symbols: 14 shock (") and "and 2 more" in digest["message"]
        assert sorted(it["symbol"] for it in watcher.ask(f"alerts?{query}")["items"]) == SYMBOLS[1:]
