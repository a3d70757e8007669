from dataclasses import asdict
from datetime import UTC, datetime

import jsonschema
import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families

from bubblewatch.engine.numerics.periods import DAY
from tests.servers import wait_until
from tests.streaming.desk.market import AWKWARD, FIRST_CLOSE, Market, full_market, open_desk, prices

EVERYONE = [*full_market(), "FIRST"]


def as_json(value):
    return msgspec.json.decode(msgspec.json.encode(value))


def test_every_symbol_reads_as_the_engine_has_it(still):
    market, desk = still
    items = desk.ask("symbols")["items"]
    assert [item["symbol"] for item in items] == sorted(EVERYONE, key=str.casefold)
    for item in items:
        expected = as_json(asdict(market.status(item["symbol"])))
        for name in ("episode", "move"):
            told, shown = expected.pop(name) or {}, item[name] or {}
            assert told.keys() - shown.keys() <= {"ts", "adjustment", "opening_known"}
            assert all(told[key] == shown[key] for key in told.keys() & shown.keys())
        assert {name: item[name] for name in expected} == expected
        detail = desk.ask("symbol", symbol=item["symbol"])
        assert (detail["status"], detail["problems"]) == (item, [])


FIGURES = {
    "proximity": lambda item: item["proximity"],
    "run_up": lambda item: item["episode"] and item["episode"]["run_up"],
    "price": lambda item: item["last_price"],
    "bars": lambda item: item["bars"],
    "as_index": lambda item: item["risk"]["as_index"],
    "epm": lambda item: item["risk"]["epm"],
    "drawdown": lambda item: item["risk"]["drawdown"],
    "value_at_risk": lambda item: item["risk"]["value_at_risk"],
    "ts": lambda item: item["ts"],
    "severity": lambda item: (e := item["episode"]) and (e["severity"] == "critical", e["opened_at"]),
}


@pytest.mark.parametrize("key", FIGURES)
def test_pages_of_any_order_join_up_with_the_undefined_last(still, key):
    _, desk = still
    items, figure = desk.ask("symbols")["items"], FIGURES[key]
    undefined = [item for item in items if figure(item) is None]
    for order in ("asc", "desc"):
        defined = sorted((it for it in items if it not in undefined), key=figure, reverse=order == "desc")
        pages = [desk.names(sort=key, order=order, offset=offset, limit=5) for offset in range(0, 25, 5)]
        assert [name for page in pages for name in page] == [item["symbol"] for item in defined + undefined]


def test_filters(still):
    _, desk = still
    assert desk.names(search="btc/") == ["BTC/USD"]
    assert desk.names(search=".") == ["..", "BRK.B"]
    assert desk.names(search="\x00*") == desk.names(symbol="rise") == desk.names(bar="1m") == []
    assert desk.names(state="crash") == ["FALL", "OIL"]
    assert desk.names(state=["bubble", "training"]) == ["FIRST", "NEW", "RISE"]
    assert desk.names(desk="energy") == ["OIL"] == list(set(desk.names("alerts", desk="energy")))
    assert desk.ask("symbols", limit=0) == {"total": len(EVERYONE), "offset": 0, "items": []}


def test_several_symbols_are_found_at_once(still):
    _, desk = still
    assert desk.names(find="rise,oil  nope brk") == ["BRK.B", "OIL", "RISE"]
    assert desk.names(find="b=c #1") == [AWKWARD[2]]
    assert desk.names(find="i") == desk.names(search="i")
    assert desk.names(find=",") == [] and desk.names(find=" ") == desk.names()


def test_the_overview_counts_the_market(still):
    overview = still[1].ask("overview")
    monitored = len(EVERYONE) - 2
    expected = {"symbols": len(EVERYONE), "monitored": monitored, "in_episode": 3, "share": 3 / monitored}
    expected |= {"bubbles": 1, "crashes": 2, "over_limit": 1, "latest_bar_at": "1999-10-30T21:00:00Z"}
    assert expected.items() <= overview["market"].items()
    assert (overview["feed"]["workers"], overview["desks"], overview["widths"]) == (1, ["energy"], ["1d"])
    assert still[1].ask("overview", desk="nobody")["market"]["share"] is None


def test_a_missing_reading_has_its_reason(still):
    notes = {item["symbol"]: item["note"] for item in still[1].ask("symbols")["items"]}
    assert notes["NEW"] == "still training, 37 of 100 bars"
    assert notes["FIRST"] == "waiting for its first bar to close"
    assert "has not varied" in notes["FLAT"]
    assert notes["RISE"] is None
    assert still[1].ask("symbol", symbol="FIRST")["last_tick"] == {
        "ts": "1999-01-04T21:00:00Z",
        "price": 12.5,
    }


def test_recent_bars_are_the_prices_sent_and_end_at_the_status(still):
    _, desk = still
    detail, sent = desk.ask("symbol", symbol="RISE"), full_market()["RISE"].tolist()
    assert [bar["close"] for bar in detail["recent_bars"]] == sent[-256:]
    assert desk.ask("symbols", symbol="RISE", closes=9)["items"][0]["closes"] == sent[-9:]
    last, status = detail["recent_bars"][-1], detail["status"]
    assert last["detectors"] == [
        reading | {name: pytest.approx(reading[name]) for name in ("statistic", "boundary")}
        for reading in status["detectors"]
    ]
    assert (last["as_index"], last["epm"]) == pytest.approx(
        (status["risk"]["as_index"], status["risk"]["epm"])
    )


def test_closes_before_a_split_are_adjusted(market, desk):
    split = {"type": "adjustment", "symbol": "S", "ts": FIRST_CLOSE + 2 * DAY, "split": 4}
    market.bench("S").feed([split])
    market.send({"S": [100, 104, 27, 28]})
    wait_until(desk.names)
    bars = desk.ask("symbol", symbol="S")["recent_bars"]
    assert [(bar["close"], bar["adjusted_close"]) for bar in bars] == [
        (100, 25),
        (104, 26),
        (27, 27),
        (28, 28),
    ]


def test_a_symbol_counts_once_and_opens_at_the_width_of_its_episode(valkey):
    Market(valkey, bars=["1d", "1w"]).send({"A": full_market()["RISE"], "B": prices(0, (20, 0))})
    with open_desk(valkey.url) as desk:
        assert desk.ready().names() == ["A", "A", "B", "B"]
        assert desk.ask("overview")["market"]["symbols"] == 2
        assert desk.ask("overview", bar="1w")["market"]["in_episode"] == 0
        assert desk.ask("symbol", symbol="A")["status"]["state"] == "bubble"
        assert desk.ask("symbol", symbol="A", bar="1w")["status"]["state"] == "training"


def test_alert_history(still):
    market, desk = still
    items = desk.ask("alerts", limit=1000)["items"]
    published = {alert.id: as_json(alert) for alert in market.alerts}
    assert {it["id"]: {name: it[name] for name in published[it["id"]]} for it in items} == published
    assert [item["ts"] for item in items] == sorted((item["ts"] for item in items), reverse=True)
    assert desk.ask("alerts", offset=2, limit=3)["items"] == items[2:5]
    assert desk.names("alerts", kind="bubble_ended") == ["BURST"]
    assert desk.ask("alerts", severity="critical")["items"] == [
        it for it in items if it["kind"] == "escalated"
    ]


def test_episodes_list_the_open_and_then_the_ended(still):
    market, desk = still
    episodes = desk.ask("episodes")["items"]
    assert [it["symbol"] for it in episodes[:3]] == desk.names(sort="severity", order="desc")[:3]
    assert [desk.ask("episodes", offset=i, limit=1)["items"][0] for i in range(4)] == episodes
    opening, *escalation, ending = (as_json(alert) for alert in market.alerts if alert.symbol == "BURST")
    expected = {"id": opening["id"], "opened_at": opening["ts"], "ended_at": ending["ts"], "outcome": "burst"}
    assert (expected | {"severity": "critical" if escalation else "warning"}).items() <= episodes[3].items()
    assert desk.names("episodes", kind="bubble") == ["RISE", "BURST"]
    assert desk.names("episodes", state="ended") == ["BURST"]
    assert {it["symbol"] for it in episodes if it["levels"]} == {"OIL"}


def test_nightly_verdicts(still):
    _, desk = still
    verdicts = {it["symbol"]: it["verdict"]["verdict"] for it in desk.ask("episodes")["items"]}
    assert verdicts == dict.fromkeys(["RISE", "BURST"], "confirmed") | dict.fromkeys(
        ["FALL", "OIL"], "not_confirmed"
    )
    assert desk.ask("nightly")["episodes"] == {"confirmed": 2, "not_confirmed": 2}
    assert desk.names("nightly/episodes", verdict="confirmed") == ["RISE", "BURST"]
    assert desk.names("nightly/symbols") == ["BURST", "RISE", "FALL", "OIL"]
    assert desk.names("nightly/symbols", missed=True) == ["FALL"]
    assert desk.ask("symbol", symbol="RISE")["verdict"]["verdict"] == "explosive"
    assert desk.ask("symbol", symbol="FLAT")["verdict"] is None


def test_metrics_and_probes_carry_the_hooks_and_the_last_run(valkey, market):
    def gauges():
        families = text_string_to_metric_families(desk.get("/metrics").text)
        return {
            family.name.removeprefix("bubblewatch_"): it.value for family in families for it in family.samples
        }

    ready = []
    with open_desk(valkey.url, metrics=lambda: b"other 7\n", ready=lambda: bool(ready)) as desk:
        desk.feed_in("no_worker")
        assert (desk.get("/healthz").status_code, desk.get("/readyz").status_code) == (200, 503)
        ready.append(True)
        assert desk.get("/readyz").status_code == 200
        wait_until(
            lambda: (
                gauges()
                == {"desk_redis_up": 1, "books_up": 1, "book_limits_unused": 0, "groups_up": 1, "other": 7}
            )
        )
        market.judge(success=False, error="no disk", finished_at=datetime(1970, 1, 2, tzinfo=UTC))
        wait_until(lambda: "nightly_success" in gauges())
        assert gauges() == {
            "desk_redis_up": 1,
            "books_up": 1,
            "book_limits_unused": 0,
            "groups_up": 1,
            "other": 7,
            "nightly_success": 0,
            "nightly_findings": 2,
            "nightly_duration_seconds": 12.5,
            "nightly_last_run_timestamp_seconds": 86_400,
        }


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("symbol?symbol=NOPE", 404, "NOPE is not a known symbol"),
        ("symbol?symbol=RISE&bar=5m", 404, "RISE has no 5m bars"),
        ("symbol", 422, "symbol: Field required"),
        ("symbols?limit=1001", 422, "limit"),
        ("symbols?offset=-1", 422, "offset"),
        ("symbols?sort=size", 422, "'proximity'"),
        ("alerts/stream?after=yesterday", 422, "to resume"),
    ],
)
def test_a_bad_request_is_told_why(still, address, status, words):
    reply = still[1].get(f"/api/{address}")
    assert reply.status_code == status
    assert words in reply.json()["detail"]


def test_every_answer_fits_the_openapi_description(still):
    _, desk = still
    document = desk.get("/openapi.json").json()
    assert (
        "text/event-stream"
        in document["paths"].pop("/api/alerts/stream")["get"]["responses"]["200"]["content"]
    )
    answers = {
        path: it["get"]["responses"]["200"]["content"]
        for path, it in document["paths"].items()
        if "get" in it
    }
    for path in list(answers):  # there is no book here, and no group
        if any(
            it["name"] in ("book", "name") and it["required"]
            for it in document["paths"][path]["get"].get("parameters", [])
        ):
            del answers[path]
    assert len(answers) >= 21
    story = {"symbol": "FALL", "id": desk.ask("stories", symbol="FALL")["items"][0]["id"]}
    for path, content in answers.items():
        asked = [story] if path == "/api/story" else [{"symbol": it} for it in ("FIRST", "FALL", AWKWARD[3])]
        replies = [desk.get(path, params=parameters) for parameters in asked]
        assert {(it.status_code, it.headers["content-type"].split(";")[0]) for it in replies} == {
            (200, *content)
        }
        if schema := content.get("application/json", {}).get("schema"):
            validator = jsonschema.Draft202012Validator(schema | {"components": document["components"]})
            for reply in replies:
                validator.validate(reply.json())
            assert not validator.is_valid({"total": "many", "last_run": 1})
