"""Each symbol's own days, and the browser's notifications on a wild one."""

from playwright.sync_api import expect

from bubblewatch.engine.numerics.periods import DAY, to_milliseconds
from bubblewatch.streaming.clock import now_ms
from tests.servers import wait_until
from tests.streaming.desk.market import Market, open_desk

ZONES = [
    {"match": "^[A-C]?X.AX", "timezone": "Australia/Sydney"},
    {"match": "[!^]*", "timezone": "America/New_York"},
]


def feed(market, symbol, times, prices):
    ticks = [{"symbol": symbol, "ts": ts, "price": price} for ts, price in zip(times, prices, strict=True)]
    market.bench(symbol).feed([ticks, {"type": "mark", "symbol": symbol, "ts": times[-1] + 2 * DAY}])
    market.send({})


def test_daily_bars_are_dated_in_their_symbols_zone(page, valkey):
    market = Market(valkey, partitions=1, symbols=ZONES, move_rules=["30% in 2 bars"], shock_sensitivity=1)
    # In UTC, the one is still of the 5th and the other already of the 7th.
    closes = {"^BHX.AX": "2024-03-06T00:00+11:00", "ACME": "2024-03-06T20:00-05:00"}
    for symbol, close in closes.items():
        feed(market, symbol, [to_milliseconds(close) - DAY * it for it in (2, 1, 0)], [10, 10, 16])
    with open_desk(valkey.url) as desk:
        for view, words in (("stories", "since 5 Mar 2024"), ("alerts", "6 Mar 2024")):
            page.goto(f"{desk.ready().base_url}/#/{view}")
            for symbol in closes:
                rows = page.locator("tr, ol.alerts li").filter(has_text=symbol).filter(has_text="Run-up")
                expect(rows.first).to_contain_text(words)
        page.goto(f"{desk.base_url}/#/symbol?symbol=%5EBHX.AX")
        expect(page.get_by_role("region", name="Chart")).to_contain_text("4 Mar 2024 to 6 Mar 2024")


def test_the_stream_tells_news_from_repeats_as_messages_do(valkey):
    market = Market(valkey, partitions=1, bars=["1m"], symbols=[], move_rules=["+30% in 2 bars"])
    start = now_ms() // DAY * DAY - 3 * DAY
    prices = [10, 10, 14, 10, 10, 10, 14, 10, 10, 10, 14]
    feed(market, "A", [start + 60_000 * it for it in range(len(prices))], prices)
    with open_desk(valkey.url) as desk:
        wait_until(lambda: desk.ready().ask("alerts", kind="runup")["total"] == 3)
        for repeats, expected in ((True, ["alert", "repeat", "repeat"]), (False, ["alert"] * 3)):
            query = {"after": "v1", "kind": "runup", "repeats": repeats}
            with desk.stream("GET", "/api/alerts/stream", params=query) as reply:
                names = (it.removeprefix("event: ") for it in reply.iter_lines() if it.startswith("event: "))
                assert [next(names) for _ in range(4)] == ["ready", *expected]
