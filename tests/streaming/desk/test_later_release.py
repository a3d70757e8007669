"""The desk, reading what a later release has stored."""

import json
from datetime import UTC, datetime

import msgspec
from playwright.sync_api import expect

from bubblewatch.engine.kinds import KINDS
from bubblewatch.streaming.state.keys import Keys
from tests.release.later import LATER_ALERT
from tests.streaming.desk.market import bubble, open_desk


def test_unknown_kinds_words_fields_and_decisions_are_shown_and_break_nothing(valkey, market, page):
    market.send({"A": bubble()})
    later = json.loads(msgspec.json.encode(market.alerts[0])) | LATER_ALERT
    market.client.xadd(Keys("bubblewatch").partition(0).alerts, {"alert": json.dumps(later)})
    decision = json.dumps({"action": "pin", "symbol": "A", "at": datetime.now(UTC).isoformat(), "to": "top"})
    market.client.hset("bubblewatch:{desk}:decisions", "pin:A", decision)
    market.client.xadd("bubblewatch:{desk}:audit", {"decision": decision})
    with open_desk(valkey.url) as desk:
        desk.ready()
        assert "short_squeeze" in [alert["kind"] for alert in desk.ask("alerts")["items"]]
        assert "short_squeeze" in desk.get("/api/alerts.csv").text
        for path in (
            "overview",
            "stories",
            "stories?state=ended",
            "episodes",
            "symbol?symbol=A",
            "history?symbol=A",
        ):
            assert desk.get(f"/api/{path}").status_code == 200, path
        assert desk.ask("decisions")["watchlist"] == []
        assert "pin" in [entry["action"] for entry in desk.ask("decisions/audit")]
        assert [kind["name"] for kind in desk.ask("kinds")] == list(KINDS)
        for view in ("", "alerts", "symbol?symbol=A"):
            page.goto(f"{desk.base_url}/#/{view}")
            expect(page.locator(f"#alert-{LATER_ALERT['id']}")).to_contain_text("Short squeeze")
