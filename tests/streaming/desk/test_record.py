"""What was known when: the clock's times, deliveries, dates, the audit trail, and all of it in the archive."""

import csv
import io
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
import pandas as pd
import pytest

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.schemas.books import Position
from bubblewatch.streaming import record
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.feeds import history_marks
from bubblewatch.streaming.notify.delivery_log import Delivery, deliveries_key
from bubblewatch.streaming.state.settings_change import compare_settings
from tests.servers import wait_until
from tests.streaming.desk.market import FIRST_CLOSE, KINDS, MOVING, Market, open_desk, prices

SPIKES = prices(5, (60, 0), *[(7, 0.1), (14, 0), (7, -0.1), (40, 0)] * 3)


def alerts_of(desk, count, **filters):
    return wait_until(
        lambda: len(found := desk.ask("alerts", limit=1000, **filters)["items"]) == count and found
    )


def rows_of(desk, path):
    return list(csv.DictReader(io.StringIO(desk.get(f"/api/{path}").content.decode("utf-8-sig"))))


def deliver(market, alert, destination, outcome):
    delivery = Delivery(alert, destination, datetime.now(UTC), outcome)
    market.client.xadd(deliveries_key("bubblewatch"), {"delivery": msgspec.json.encode(delivery)})


def mark(market, days):
    history_marks.mark_as_history(market.client, "bubblewatch", ["1d:A", "1w:A"], FIRST_CLOSE + days * DAY)


@pytest.fixture
def market(valkey):
    return Market(valkey, **MOVING)


def test_an_alert_has_the_clock_s_time_its_deliveries_and_whether_history_raised_it(
    market, desk, monkeypatch
):
    began = datetime.now(UTC) - timedelta(milliseconds=1)
    mark(market, 119)
    loaded, live = market.send({"A": SPIKES[:120]}), market.send({"A": SPIKES[120:]})
    ended = datetime.now(UTC)
    deliver(market, live[0], "pager", "delivered")
    deliver(market, live[0], "=chat", "muted")
    later = history_marks.now_ms() + 5000
    monkeypatch.setattr(history_marks, "now_ms", lambda: later)
    mark(market, 1000)  # a later load makes no history of what was live
    wait_until(lambda: any(len(it["deliveries"]) == 2 for it in alerts_of(desk, len(market.alerts))))
    items = {it["id"]: it for it in alerts_of(desk, len(market.alerts))}
    assert loaded and {name for name, it in items.items() if it["from_history"]} == set(loaded)
    assert all(began <= datetime.fromisoformat(it["raised_at"]) <= ended for it in items.values())
    told = [(it["destination"], it["text"]) for it in items[live[0]]["deliveries"]]
    assert told == [("pager", "Delivered"), ("=chat", "Not sent: the symbol was muted")]
    (row,) = (it for it in rows_of(desk, "alerts.csv") if it["delivered_at"])
    assert (row["id"].lstrip("'"), row["from_history"]) == (live[0], "False") and "=chat: Not sent" in row[
        "delivery"
    ]


def test_alerts_episodes_and_stories_filter_by_date(market, desk):
    market.send({"A": SPIKES})
    everything = alerts_of(desk, len(market.alerts))
    first, last = everything[-3]["ts"], everything[len(everything) // 2]["ts"]
    for since, until in ((first, last), (first[:10], last[:10]), (first[:-1], last.replace("Z", " 00:00"))):
        dates = {"from": since, "to": until}
        assert desk.ask("alerts", limit=1000, **dates)["items"] == [
            it for it in everything if first <= it["ts"] <= last
        ]
        for path, filters in (("stories", {"state": "all"}), ("episodes", {"kind": KINDS})):
            known = desk.ask(path, **filters)["items"]
            open_then = [it for it in known if it["opened_at"] <= last and (it["ended_at"] or last) >= first]
            assert desk.ask(path, **dates | {"kind": KINDS})["items"] == open_then and 0 < len(
                open_then
            ) < len(known)
    assert len(rows_of(desk, f"alerts.csv?from={last}")) == sum(it["ts"] >= last for it in everything)
    for query, words in (
        ("from=March", "'March' is not a date"),
        ("from=2021-01-02&to=2021-01-01", "later than"),
    ):
        reply = desk.get(f"/api/alerts?{query}")
        assert reply.status_code == 422 and words in reply.json()["detail"]


def test_all_of_it_is_read_from_the_archive_once_redis_has_dropped_it(valkey, market, tmp_path, monkeypatch):
    def everything(desk):
        stories = desk.ask("stories", state="all")["items"]
        detail = desk.ask("story", symbol="A", id=stories[-1]["id"])
        return (
            alerts_of(desk, len(market.alerts), **{"from": "1999-01-01"}),
            stories,
            detail,
            desk.ask("decisions/audit"),
        )

    monkeypatch.setattr(record, "_ROWS_A_FILE", 5)
    registry, keys = market.benches[0].registry, market.bench("A").store.keys
    mark(market, 119)
    market.send({"A": SPIKES[:120]})
    market.client.delete(keys.raised)  # as a worker of the earlier release leaves it
    live = market.send({"A": SPIKES[120:200]})
    record.archive_record(registry, tmp_path)
    live += market.send({"A": SPIKES[200:]})
    deliver(market, live[-1], "pager", "delivered")
    with open_desk(valkey.url) as desk:
        desk.ready().decide("mute", "A", seconds=60, note="known")
        desk.decide("unmute", "A")
        before = everything(desk)
    market.client.delete(keys.alerts)  # before the latest are archived
    for _ in range(2):
        record.archive_record(registry, tmp_path)
    market.archive(tmp_path)
    market.client.delete(keys.raised, *market.client.keys("*{notify}*"), *market.client.keys("*{desk}*"))
    with open_desk(valkey.url, {"nightly.archive": str(tmp_path)}) as desk:
        assert everything(desk.ready()) == before
    assert sorted(pd.read_parquet(tmp_path / "record/raised")["id"]) == sorted(it.id for it in market.alerts)
    assert pd.read_parquet(tmp_path / "record/audit")["note"].tolist() == ["known", ""]


def test_a_damaged_file_of_the_record_is_named_and_hides_no_alert(valkey, market, tmp_path):
    market.send({"A": SPIKES[:120]})
    record.archive_record(market.benches[0].registry, tmp_path)
    (tmp_path / "record/raised/000001.parquet").write_bytes(b"cut short")
    with pytest.raises(OSError, match=r"000001\.parquet is damaged"):
        record.archive_record(market.benches[0].registry, tmp_path)
    with open_desk(valkey.url, {"nightly.archive": str(tmp_path)}) as desk:
        assert all(it["raised_at"] for it in alerts_of(desk.ready(), len(market.alerts)))


def test_the_audit_trail_has_positions_and_settings_and_a_csv(market, desk):
    store, registry = BookStore(market.client, "bubblewatch"), market.benches[0].registry
    for quantity in (300, 300, 450):
        store.replace([Position(book="=Growth", symbol="A", quantity=quantity)])
    for _ in range(2):
        compare_settings(
            registry, Settings(**MOVING, move_sensitivity=0, max_drawdown=0.25), cached_boundaries
        )
    rows = rows_of(desk, "decisions/audit.csv")
    assert [(it["action"], it["book"]) for it in rows] == [("settings", ""), *[("positions", "'=Growth")] * 2]
    assert "max_drawdown from None to 0.25" in rows[0]["detail"]
    assert all(quantity in rows[1]["detail"] for quantity in ("300", "450"))
    assert len(desk.ask("decisions/audit", action="positions", offset=1)) == 1
    assert desk.ask("decisions/audit", to="2020-01-01") == []


def test_an_alert_on_a_book_has_its_record_and_outlives_redis_too(valkey, market, tmp_path):
    market.send({"A": SPIKES[:60]})
    BookStore(market.client, "bubblewatch").replace([Position(book="Growth", symbol="A", quantity=300)])
    with open_desk(valkey.url, {"books.limits": [{"max_value_at_risk": 1.0}]}) as desk:
        (alert,) = wait_until(lambda: desk.get("/api/book-alerts").json().get("items"))
        deliver(market, alert["id"], "pager", "delivered")
        (before,) = wait_until(lambda: [it for it in desk.ask("book-alerts")["items"] if it["deliveries"]])
        assert before["raised_at"] and rows_of(desk, "book-alerts.csv")[0]["delivered_at"]
    record.archive_record(market.benches[0].registry, tmp_path)
    market.client.delete(*market.client.keys("*{notify}*"), *market.client.keys("*{books}*"))
    with open_desk(valkey.url, {"nightly.archive": str(tmp_path)}) as desk:
        assert wait_until(lambda: desk.get("/api/book-alerts?from=1999-01-01").json().get("items")) == [
            before
        ]


def test_stories_followed_alert_by_alert_are_those_of_a_fresh_start(valkey, market, desk):
    for part in np.array_split(SPIKES, 12):
        market.send({"A": part})
        wait_until(lambda: desk.ask("alerts")["total"] == len(market.alerts))
    with open_desk(valkey.url) as fresh:
        expected = fresh.ready().ask("stories", state="all")
    wait_until(lambda: desk.ask("stories", state="all") == expected)


def test_a_change_of_limits_is_in_the_audit_trail(valkey, market):
    market.send({"A": SPIKES[:60]})
    BookStore(market.client, "bubblewatch").replace([Position(book="Growth", symbol="A", quantity=300)])
    for limit in (5000, 7000):
        with open_desk(valkey.url, {"books.limits": [{"max_value_at_risk": float(limit)}]}) as desk:

            def latest(desk=desk, limit=limit):
                found = desk.ready().ask("decisions/audit", action="limits")
                return found and str(limit) in found[0]["detail"].replace(",", "") and found[0]

            entry = wait_until(latest)
    assert entry["book"] == "Growth" and "5000" in entry["detail"].replace(",", "")
