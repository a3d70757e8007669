"""The books that `serve` values, and what they change elsewhere on the desk."""

import msgspec
import pytest

from bubblewatch.schemas.books import Position
from bubblewatch.streaming.books.store import BookStore
from tests.servers import wait_until
from tests.streaming.desk.market import bubble, open_desk, prices

POSITIONS = [
    Position("SMALL", 1200, "Growth"),
    Position("QUIET", -300, "Growth"),
    Position("=NONE", 5, "Growth"),
]


@pytest.fixture
def desk(valkey, market):
    market.send({"BIG": prices(0, (150, 0), (60, 0.015)), "SMALL": bubble(), "QUIET": prices(1, (210, 0))})
    BookStore(market.client, "bubblewatch").replace(POSITIONS)
    with open_desk(valkey.url, {"books.limits": [{"max_gross_exposure": 1000}]}) as desk:
        wait_until(lambda: desk.ready().ask("overview")["books"])
        yield desk


def test_a_book_has_its_figures_positions_gauges_and_breaches(desk):
    answer = desk.ask("books")
    (book,) = answer["books"]
    assert book["value"] == pytest.approx(1200 * bubble()[-1] - 300 * prices(1, (210, 0))[-1])
    assert (book["positions"], [it["symbol"] for it in book["unmeasured"]]) == ([], ["=NONE"])
    assert [it["kind"] for it in answer["alerts"]] == ["book_limit"]
    assert [it["text"] for it in desk.ask("overview")["notices"]] == [
        "The book Growth is over its limit on gross exposure.",
        "The value of the book Growth leaves out =NONE, for want of a price or a rate.",
    ]
    *measured, _ = desk.ask("positions", book="Growth")["items"]
    assert sum(it["value_at_risk"] for it in measured) == pytest.approx(book["value_at_risk"])
    assert desk.names("positions", book="Growth", sort="value", order="asc") == ["QUIET", "SMALL", "=NONE"]
    assert desk.names("positions", book="Growth", in_episode=True) == ["SMALL"]
    assert "\n'=NONE,5.0," in desk.get("/api/positions.csv?book=Growth").text
    assert desk.get("/api/positions?book=Other").status_code == 404
    assert desk.metric("bubblewatch_book_value_at_risk", book="Growth") == book["value_at_risk"]


def test_what_is_held_comes_first_and_says_so(market, desk):
    assert desk.names("stories") == ["SMALL", "BIG"] == desk.names("stories", sort="size")[::-1]
    assert desk.ask("alerts")["marks"]["SMALL"]["held"] == "long 1,200 in Growth"
    assert desk.names(only="held") == ["QUIET", "SMALL"]
    (holding,) = desk.ask("symbol", symbol="SMALL")["holdings"]
    assert (holding["book"], holding["position"]["episodes"]) == ("Growth", ["bubble"])
    latest = max(market.alerts, key=lambda alert: alert.ts)
    for symbol in ("QUIET", "BIG"):
        alert = msgspec.structs.replace(latest, id=symbol, symbol=symbol)
        market.client.xadd(market.benches[-1].store.keys.alerts, {"alert": msgspec.json.encode(alert)})
    wait_until(lambda: desk.ask("alerts")["items"][0]["id"] == "BIG")
    assert desk.names("alerts", held_first=True)[0] == "QUIET"


def test_positions_are_replaced_while_it_runs(market, desk):
    BookStore(market.client, "bubblewatch").replace([Position("BIG", -1, "Hedge")])
    wait_until(lambda: [book["name"] for book in desk.ask("books")["books"]] == ["Hedge"])
    assert desk.ask("stories")["items"][0]["marks"]["held"] == "short 1 in Hedge"


def test_a_desk_that_may_only_read_still_values_them(valkey, market):
    market.send({"SMALL": bubble()})
    BookStore(market.client, "bubblewatch").replace(POSITIONS[:1])
    market.client.execute_command(
        "ACL SETUSER desk on >secret ~bubblewatch:* +@read +@connection +multi +exec"
    )
    settings = {"redis.username": "desk", "redis.password": "secret", "serve.read_only": True}
    with open_desk(valkey.url, settings) as desk:
        wait_until(lambda: desk.ready().ask("overview")["books"])
        assert desk.ask("books")["problem"] is None
    assert market.client.acl_log() == []
