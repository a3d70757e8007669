"""Price levels on the symbol's page, and on a desk that cannot pass them on."""

import socket

import pytest
from playwright.sync_api import expect

from bubblewatch.streaming.clock import now_ms
from tests.streaming.desk.market import open_desk
from tests.streaming.standalone.watcher import Watcher

LEVEL = {"symbol": "A", "above": 101}


@pytest.fixture
def no_broker():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield {"kafka.servers": f"127.0.0.1:{closed.getsockname()[1]}"}


@pytest.mark.parametrize(("read_only", "status", "cause"), [(True, 403, "read-only"), (False, 503, "Kafka")])
def test_a_level_that_cannot_be_passed_on_is_refused_and_not_in_the_audit_trail(
    valkey, market, no_broker, read_only, status, cause
):
    market.send({"A": [100.0]})
    with open_desk(valkey.url, no_broker | {"serve.read_only": read_only}) as desk:
        answer = desk.ready().post("/api/levels", json=LEVEL, timeout=60)
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)
        assert desk.ask("levels") == [] and "set_level" not in str(desk.ask("decisions/audit"))


@pytest.mark.timeout(600)
def test_a_level_is_set_refused_removed_and_reached_on_the_page(page, tmp_path):
    with Watcher(tmp_path) as watcher:

        def trade(price):
            watcher.ask("ticks", [{"symbol": "BOLT", "ts": now_ms() + n, "price": price} for n in range(2)])

        def set_level(side, price):
            panel.get_by_label("Above or below").select_option(side)
            panel.get_by_label("Price", exact=True).fill(price)
            panel.get_by_role("button", name="Set").click()

        watcher.ready()
        trade(100)
        page.goto(f"http://127.0.0.1:{watcher.port}/#/symbol?symbol=BOLT")
        panel = page.get_by_role("region", name="Price levels")
        set_level("below", "-3")
        expect(panel.get_by_role("alert")).to_contain_text("above zero")
        set_level("below", "90")
        expect(panel.get_by_role("listitem")).to_have_count(1)
        set_level("above", "101")
        expect(panel.locator("li b")).to_have_text(["▲ above 101", "▼ below 90"])
        panel.get_by_role("button", name="Remove the level below 90").click()
        expect(panel.get_by_role("listitem")).to_have_count(1)
        trade(101.5)
        expect(panel.get_by_role("listitem")).to_have_count(0)
        expect(page.get_by_role("region", name="Alerts", exact=True)).to_contain_text("Above 101, at 101.5")
