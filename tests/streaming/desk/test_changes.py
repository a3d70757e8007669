"""What can be posted to the desk: decisions and ticks."""

import json
from contextlib import closing

import pytest

from bubblewatch.streaming.feeds.posting import LARGEST_BODY, TickIntake
from bubblewatch.streaming.notify.decisions import DecisionStore
from bubblewatch.streaming.standalone.servers import embedded_broker
from bubblewatch.streaming.topics import ensure_topics
from tests.servers import wait_until
from tests.streaming.desk.market import bubble, open_desk, prices
from tests.streaming.rig import Rig

TICK = {"symbol": "A", "ts": 1_700_000_000_000, "price": 1.5}


@pytest.fixture
def desk(valkey, market):
    market.send({"BIG": prices(0, (150, 0), (60, 0.015)), "SMALL": bubble(), "QUIET": prices(1, (20, 0))})
    with open_desk(valkey.url) as desk:
        yield desk.ready()


def test_an_acknowledged_story_goes_last_until_it_is_undone(market, desk):
    assert desk.names("stories") == ["BIG", "SMALL"]
    (recorded,) = desk.decide("acknowledge", "BIG", note="=hedged", by="<b>").json()
    small, big = desk.ask("stories")["items"]
    assert (small["acknowledged"], big["acknowledged"], recorded["episode"]) == (None, recorded, big["id"])
    assert desk.ask("alerts")["acknowledged"] == [big["id"]]
    assert list(DecisionStore(market.client, "bubblewatch").current().acknowledged) == [big["id"]]
    assert desk.decide("unacknowledge", "SMALL", episodes=[big["id"]]).json() == []
    desk.decide("unacknowledge", "BIG")
    assert desk.names("stories") == ["BIG", "SMALL"]
    assert [it["action"] for it in desk.ask("decisions/audit")] == ["unacknowledge", "acknowledge"]


def test_a_mute_runs_out_and_another_desks_watchlist_shows_here(valkey, desk):
    desk.decide("mute", "BIG", seconds=3600)
    assert desk.names("stories") == ["SMALL", "BIG"]
    desk.decide("mute", "BIG", seconds=0.2)
    wait_until(lambda: desk.ask("decisions")["muted"] == [])
    with open_desk(valkey.url) as other:
        other.ready().decide("watch", "SMALL")
    wait_until(lambda: desk.names(only="watchlist") == ["SMALL"])
    assert set(desk.names("alerts", only="watchlist")) == {"SMALL"}
    assert desk.ask("overview", only="watchlist")["market"]["symbols"] == 1


def test_a_bad_decision_is_told_why_and_changes_nothing(desk):
    for (action, symbol, particulars), status, words in [
        (("watch", "NOPE", {}), 404, "not a known symbol"),
        (("acknowledge", "QUIET", {}), 404, "no open episode"),
        (
            ("acknowledge", "BIG", {"episodes": [desk.ask("stories")["items"][1]["id"]]}),
            404,
            "has no episode",
        ),
        (("acknowledge", "BIG", {"note": "x" * 1001}), 422, "note is longer"),
        (("mute", "BIG", {}), 422, "needs its length"),
        (("mute", "BIG", {"seconds": -1}), 422, "longer than zero"),
        (("mute", "BIG", {"minutes": 5}), 422, "unknown field `minutes`"),
        (("forget", "BIG", {}), 422, "$.action"),
    ]:
        reply = desk.decide(action, symbol, **particulars)
        assert (reply.status_code, words in reply.json()["detail"]) == (status, True), reply.text
    assert desk.post("/api/decisions", content=b"\xff").status_code == 422
    assert desk.ask("decisions/audit") == []


def test_only_the_desks_own_page_and_other_programs_may_post(desk):
    def status(**headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return desk.post(
            "/api/decisions", json={"action": "watch", "symbol": "BIG"}, headers=headers
        ).status_code

    assert status(sec_fetch_site="cross-site") == status(sec_fetch_site="same-site") == 403
    assert status(origin="http://127.0.0.1:1") == status(origin="null") == status(origin="") == 403
    assert desk.ask("decisions/audit") == []
    assert status() == status(origin=str(desk.base_url)) == status(sec_fetch_site="same-origin") == 200
    assert status(origin="http://desk.example", x_forwarded_host="desk.example") == 200


@pytest.mark.parametrize("cause", ["setting", "user", "replica"])
def test_a_desk_that_cannot_write_shows_decisions_and_takes_none(valkey, market, desk, cause):
    desk.decide("watch", "BIG")
    market.client.execute_command(
        "ACL SETUSER desk on >secret ~bubblewatch:* +@read +@connection +multi +exec"
    )
    settings = {
        "setting": {"serve.read_only": True},
        "user": {"redis.username": "desk", "redis.password": "secret"},
    }
    if cause == "replica":
        market.client.replicaof("127.0.0.1", valkey.port)
    with open_desk(valkey.url, settings.get(cause)) as reader:
        assert reader.ready().ask("overview")["writable"] is False
        assert reader.names(only="watchlist") == ["BIG"]
        reply = reader.decide("unwatch", "BIG")
    assert (reply.status_code, "read-only" in reply.json()["detail"]) == (403, True)


def test_decisions_of_a_newer_release_are_named_and_left_alone(market, desk):
    market.client.hset("bubblewatch:{desk}:decisions", "version", 99)
    (notice,) = wait_until(lambda: desk.ask("overview")["notices"])
    assert "newer release" in notice["text"]
    assert desk.decide("watch", "BIG").status_code == 403
    assert desk.names("stories") == ["BIG", "SMALL"]


def test_posted_ticks_reach_the_topic_under_the_desks_rules(valkey, tmp_path):
    with open_desk(valkey.url) as plain:
        assert plain.post("/api/ticks", json=TICK).status_code == 404
    with (
        embedded_broker(tmp_path / "broker") as broker,
        Rig(broker.address, valkey.url, tmp_path) as rig,
        closing(TickIntake(rig.settings.kafka)) as intake,
        open_desk(valkey.url, {"serve.token": "secret"}, post_ticks=intake.post) as desk,
    ):
        ensure_topics(rig.settings.kafka)
        assert desk.post("/api/ticks", json=TICK).status_code == 401
        desk.headers["Authorization"] = "Bearer secret"
        assert desk.post("/api/ticks", json=TICK, headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
        assert desk.post("/api/ticks", content=iter([b" " * LARGEST_BODY, b"{}"])).status_code == 413
        refused = desk.post("/api/ticks", json=[{"symbol": "B"}])
        assert (refused.status_code, refused.json()["detail"][:7]) == (422, "item 1:")
        lines = "\n".join(json.dumps(TICK | {"price": price}) for price in (2, 3))
        assert desk.post("/api/ticks", content=lines).json()["accepted"] == 2
        assert [tick["price"] for record in rig.read("ticks") for tick in record] == [2, 3]
