"""Case work: notes, owners, statuses and outcomes."""

from datetime import UTC, datetime

import msgspec
import pytest

from bubblewatch.streaming.record import archive_record
from bubblewatch.streaming.state.audit import audit_keys
from tests.servers import wait_until
from tests.streaming.desk.market import MOVING, Market, open_desk, prices

CLOSES = prices(1, (238, 0), (63, 0.02), (20, -0.04), (30, 0))
OPENED, JOINED = 249, 301


def post(desk, path, expected=200, **body):
    reply = desk.post(f"/api/{path}", json={"symbol": "A"} | body)
    assert reply.status_code == expected, reply.text
    return reply.json()


def rise(desk, count, is_open=True):
    def told():
        found = desk.ask("stories", state="all", direction="up", symbol="A")["items"]
        return (
            found and count(len(found[0]["episodes"])) and is_open != bool(found[0]["ended_at"]) and found[0]
        )

    return wait_until(told)


@pytest.fixture
def market(valkey):
    market = Market(valkey, **MOVING)
    market.send({"A": CLOSES[:OPENED], "CALM": prices(6, (30, 0))})
    return market


def test_notes_stay_as_episodes_join_and_end_and_none_replaces_another(market, desk):
    story = rise(desk, bool)
    post(desk, "notes", story=story["id"], note="first", by="Ana")
    desk.decide("acknowledge", "A", note="hedged", by="Ben")
    market.send({"A": CLOSES[OPENED:JOINED]})
    joined = rise(desk, lambda count: count > len(story["episodes"]))
    assert (joined["id"], joined["acknowledged"]) == (story["id"], None)
    desk.decide("acknowledge", "A", note="again", by="Cy")
    desk.decide("unacknowledge", "A")
    later = next(it["id"] for it in joined["episodes"] if it["id"] != story["id"])
    post(desk, "notes", story=later, note="<b>two</b>\nlines", by="Ben")
    market.send({"A": CLOSES[JOINED:]})
    assert rise(desk, bool, is_open=False)["case"]["notes"] == 4
    thread = desk.ask("story", symbol="A", id=later)["thread"]
    assert [(it["by"], it["note"]) for it in thread] == [
        ("Ana", "first"),
        ("Ben", "hedged"),
        ("Cy", "again"),
        ("Ben", "<b>two</b>\nlines"),
    ]
    (fall,) = desk.ask("stories", state="all", direction="down")["items"]
    assert fall["case"]["notes"] == 0


def test_a_case_has_an_owner_and_closes_with_an_outcome(desk):
    story = rise(desk, bool)["id"]
    assert post(desk, "cases", story=story, owner="Ana", status="investigating")["owner"] == "Ana"
    assert "needs one" in post(desk, "cases", 422, story=story, status="closed")["detail"]
    assert "only a closed" in post(desk, "cases", 422, story=story, outcome="News")["detail"]
    for _ in range(2):
        case = post(desk, "cases", story=story, status="closed", outcome="News", by="Ben")
    assert (case["owner"], case["status"], case["outcome"]) == ("Ana", "closed", "News")
    assert desk.names("stories", status="closed", owner="ana") == ["A"] and not desk.names(
        "stories", status="new"
    )
    assert "closed,Ana,News,0" in desk.get("/api/stories.csv").text
    case = post(desk, "cases", story=story, status="investigating", owner="")
    assert (case["owner"], case["outcome"]) == (None, None)
    assert [it["detail"] for it in desk.ask("decisions/audit", action="case")] == [
        "unassigned; status: investigating",
        "closed: News",
        "assigned to Ana; status: investigating",
    ]


def test_a_quiet_symbol_takes_notes_and_bad_ones_are_refused(valkey, desk):
    post(desk, "notes", symbol="CALM", note="results on Friday")
    assert [it["note"] for it in desk.ask("notes", symbol="CALM")] == ["results on Friday"]
    assert "empty" in post(desk, "notes", 422, note=" ")["detail"]
    assert "20,000" in post(desk, "notes", 422, note="x" * 20_001)["detail"]
    assert "not a known symbol" in post(desk, "notes", 404, symbol="NONE", note="x")["detail"]
    assert (
        "no story"
        in post(desk, "notes", 404, symbol="CALM", story=rise(desk, bool)["id"], note="x")["detail"]
    )
    with open_desk(valkey.url, {"serve.read_only": True}) as other:
        assert "read-only" in post(other.ready(), "notes", 403, note="x")["detail"]
        assert len(other.ask("notes", symbol="CALM")) == 1


def test_notes_of_the_earlier_release_join_the_thread_and_the_archive_outlives_redis(
    valkey, market, tmp_path
):
    keys, episode = audit_keys("bubblewatch"), next(it.id for it in market.alerts if it.episode)
    old = {"action": "acknowledge", "symbol": "A", "at": datetime.now(UTC), "note": "old", "episode": episode}
    market.client.xadd(keys.decisions, {"decision": msgspec.json.encode(old | {"by": "Ana", "version": 1})})
    with open_desk(valkey.url) as desk:
        post(desk.ready(), "cases", story=episode, owner="Ben", note="new")
        before = desk.ask("story", symbol="A", id=episode)
    assert [it["note"] for it in before["thread"]] == ["old", "new"]
    archive_record(market.benches[0].registry, tmp_path / "archive")
    market.client.delete(*keys)
    with open_desk(valkey.url, {"nightly.archive": str(tmp_path / "archive")}) as desk:
        after = desk.ready().ask("story", symbol="A", id=episode)
    assert (after["thread"], after["story"]["case"]) == (before["thread"], before["story"]["case"])
