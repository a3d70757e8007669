"""Price levels through `watch`: the API, the command line and the page, to a webhook."""

import json

import httpx
import pytest

from bubblewatch.streaming.clock import now_ms
from tests.streaming.notify.webhook import Webhook
from tests.streaming.standalone.watcher import Watcher

pytestmark = pytest.mark.timeout(600)
SYMBOL = "BOLT/<b>"


def trade(watcher, price):
    watcher.ask("ticks", [{"symbol": SYMBOL, "ts": now_ms() + n, "price": price} for n in range(2)])


def sides(levels):
    return [(it["above"], it["below"]) for it in levels]


def test_a_level_is_set_listed_removed_survives_a_restart_follows_a_split_and_fires_once(tmp_path, cli):
    def level(*arguments):
        done = cli("level", *arguments, "--data-dir", str(tmp_path / "data"), "--json")
        return json.loads(done.out)["levels"] if done.code == 0 else done.err

    with Webhook() as hook:
        with Watcher(tmp_path, "--notify", hook.url) as watcher:
            trade(watcher.ready(), 100)
            address = f"http://127.0.0.1:{watcher.port}/api/"
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as api:
                first = api.post("levels", json={"symbol": SYMBOL, "above": 101, "by": "Ana"}).json()
                assert api.post("levels", json={"symbol": SYMBOL, "above": 101}).json()["id"] == first["id"]
                for body, status, cause in [
                    ({"symbol": SYMBOL}, 422, "one of"),
                    ({"symbol": SYMBOL, "above": 1, "below": 2}, 422, "one of"),
                    ({"symbol": SYMBOL, "below": -5}, 422, "above zero"),
                    ({"symbol": SYMBOL, "over": 5}, 422, "over"),
                    ({"symbol": "BLOT", "above": 5}, 404, "not a known symbol"),
                ]:
                    refusal = api.post("levels", json=body)
                    assert (refusal.status_code, cause in refusal.json()["detail"]) == (status, True), body
                (low,) = level("set", SYMBOL, "--below", "90")
                assert sides(api.get("levels").json()) == [(101, None), (None, 90)]
                removals = [api.delete("levels", params={"id": low["id"]}).status_code for _ in range(2)]
                assert removals == [200, 404]
        (queued,) = level("set", SYMBOL, "--above", "120", "--by", "Ben")
        assert queued["pending"] and sides(level("list")) == [(120, None), (101, None)]
        assert "no level with the id 7" in level("remove", SYMBOL, "7")
        with Watcher(tmp_path, "--notify", hook.url) as watcher:
            watcher.ready().ask("ticks", {"type": "adjustment", "symbol": SYMBOL, "ts": now_ms(), "split": 2})
            for price in (50.2, 50.6, 50.2, 50.7):
                trade(watcher, price)
            watcher.until(lambda: hook.titles and watcher.ask("levels")[0]["last_price"] == 50.7)
            assert sides(watcher.ask("levels")) == [(60, None)]
            assert [it["level"] for it in watcher.ask("alerts?kind=level")["items"]] == [50.5]
            assert sides(level("remove", SYMBOL)) == [(60, None)] and level("list") == []
            trail = [it for it in watcher.ask("decisions/audit")[::-1] if it["symbol"] == SYMBOL]
    assert hook.titles == [f"{SYMBOL}: above your level of 50.5"]
    assert [(it["action"], it["detail"]) for it in trail if it["action"] != "split"] == [
        ("set_level", "above 101"),
        ("set_level", "below 90"),
        ("remove_level", "below 90"),
        ("set_level", "above 120"),
        ("remove_level", "above 60"),
    ]
    assert (trail[0]["by"], trail[3]["by"]) == ("Ana", "Ben")
