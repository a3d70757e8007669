"""The desk says when the service cannot be believed."""

import json
from contextlib import closing
from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.schemas.findings import Finding
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.desk.host import HostReport
from bubblewatch.streaming.desk.views import feed
from bubblewatch.streaming.feeds.posting import TickIntake
from bubblewatch.streaming.feeds.source_status import SourceStatus, store_statuses
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus, Failure, statuses_key
from bubblewatch.streaming.state.inbox import Inbox, PipedKafka
from bubblewatch.streaming.state.markets import Markets, SilentSymbol
from bubblewatch.streaming.state.troubles import Trouble
from tests.servers import wait_until
from tests.servers.stores import ReplicatedValkey
from tests.streaming.desk.market import FIRST_CLOSE, Market, bubble, open_desk


def notices(desk):
    return [(it["severity"], it["text"]) for it in desk.ask("overview")["notices"]]


def test_stuck_output_and_findings_are_told_once_and_deny_that_all_is_well(market, desk):
    def report(troubles, findings):
        for bench in market.benches:
            bench.partition.progress.troubles, bench.partition.progress.findings = troubles, findings
        market.send({"A": [1]})

    error = Finding("cleanup", "ticks", "error", "it is compacted", "set cleanup.policy=delete")
    warning = Finding("replication", "ticks", "warning", "it has one copy")
    report([Trouble("output_stuck", "alerts", "Alerts cannot be written.", 0)], [error, warning])
    assert desk.feed_in("stuck")["message"] == "Alerts cannot be written."
    assert notices(desk) == [("critical", str(error))]
    report([], [error])
    assert "keep up" not in desk.feed_in("live")["message"]
    report([], [warning])
    wait_until(lambda: "keep up" in desk.feed_in("live")["message"] and notices(desk) == [])


def test_closed_markets_are_no_outage_and_a_silent_symbol_is(market, desk):
    def report(markets):
        for bench in market.benches:
            bench.partition.progress.markets = markets
            bench.partition.progress.last_tick_at = FIRST_CLOSE
            bench.save()

    market.send({"A": [1]})
    report(Markets(datetime(2100, 1, 4, 14, 30, tzinfo=UTC)))
    assert "Mon 04 Jan at 14:30 UTC" in desk.feed_in("closed")["message"] and notices(desk) == []
    report(Markets(datetime.now(UTC), [SilentSymbol("A", "XNYS", datetime.now(UTC))], 1))
    desk.feed_in("live")  # the pause is counted from the opening
    wait_until(lambda: "No tick of A" in str(notices(desk)))


def test_sources_and_failed_deliveries_show_on_the_page_and_in_the_metrics(market, desk):
    now = datetime.now(UTC)
    sources = [
        SourceStatus("binance", ["BTC"], now, "live"),
        SourceStatus("alpaca", ["A"], now, "failed", "bad key"),
    ]
    store_statuses(market.client, "bubblewatch", sources)
    delivery = DeliveryStatus(
        "slack", now, "failing", waiting=3, failed=2, failures=[Failure(now, "A", "HTTP 500")]
    )
    market.client.hset(statuses_key("bubblewatch"), "slack", msgspec.json.encode(delivery))
    wait_until(lambda: len(notices(desk)) == 2)
    assert notices(desk) == [
        ("critical", "The source alpaca has failed: bad key"),
        ("critical", "Messages to slack are failing, with 3 waiting: HTTP 500"),
    ]
    assert [it["state"] for it in desk.ask("overview")["sources"]] == ["failed", "live"]
    assert desk.metric("bubblewatch_source_state", source="alpaca", state="failed") == 1
    assert desk.metric("bubblewatch_notify_failed_total", destination="slack") == 2


@pytest.mark.parametrize("abruptly", [False, True])
def test_it_follows_a_failover_and_writes_to_the_new_primary(tmp_path, abruptly):
    with ReplicatedValkey(tmp_path) as pair, open_desk(pair.url) as desk:
        Market(pair.primary).send({"A": bubble()})
        wait_until(lambda: desk.ready().names() == ["A"])
        assert desk.decide("watch", "A").status_code == 200
        pair.fail_over(abruptly=abruptly)
        pair.replica.client().replicaof("127.0.0.1", pair.replica.port)  # it answers, and hears nothing more
        Market(pair.primary).send({"B": bubble()})
        wait_until(lambda: desk.names("stories") == ["A", "B"] and desk.decide("watch", "B").is_success, 40)
        assert desk.ready().names(only="watchlist") == ["A", "B"]


def tick(symbol, day, price=100.0):
    return {"symbol": symbol, "ts": FIRST_CLOSE + day * DAY, "price": price}


def rejections(desk):
    return {(it["symbol"], it["reason"]): it["count"] for it in desk.ask("overview")["feed"]["rejections"]}


def test_a_post_names_its_bad_ticks_and_keeps_the_good_and_a_posted_feed_that_stops_is_no_history(
    valkey, market, monkeypatch
):
    market.send({"A": [100.0] * 9})
    store = RedisSettings(url=valkey.url)
    with (
        closing(intake := TickIntake(PipedKafka(store=store), redis=store)),
        open_desk(
            valkey.url, post_ticks=intake.post, host=lambda: HostReport.of_intake(intake), expects_ticks=False
        ) as desk,
    ):
        monkeypatch.setattr(feed, "TOLERATED_DELAY", timedelta(0))
        assert "history that was loaded" in desk.ready().feed_in("silent")["message"]
        good = [tick("A", 9) | {"size": "many"}, tick("OIL", 9, -5.0)]
        assert desk.post("/api/ticks", json=good).json()["accepted"] == 2
        stopped = desk.feed_in("silent")
        assert "have stopped" in stopped["message"] and stopped["expects_ticks"]

        seconds, ahead = {"symbol": "A", "ts": 1_700_000_000, "price": 1}, tick("A", 10**5)
        items = [tick("B", 9, -5.0), seconds, tick("A", 10), {"symbol": "C"}, tick("A", 2), ahead, seconds]
        answer = desk.post("/api/ticks", json=items).json()
        named = {(it["symbol"], it["reason"]): it["items"] for it in answer["rejections"]}
        assert (answer["accepted"], answer["rejected"]) == (1, 6)
        assert named == {
            ("B", "invalid_price"): [1],
            ("A", "epoch_seconds"): [2, 7],
            ("C", "malformed"): [4],
            ("A", "late"): [5],
            ("A", "future"): [6],
        }
        assert rejections(desk) == {name: len(numbers) for name, numbers in named.items()}
        assert desk.metric("bubblewatch_posted_rejects_total", reason="epoch_seconds") == 2
    kept = [json.loads(it.value) for it in Inbox(market.benches[0].registry).after(b"0", 10)]
    assert kept == [tick("A", 9), tick("OIL", 9, -5.0), tick("A", 10)]


def test_a_redis_that_comes_back_empty_is_told_with_the_decisions_that_went(market, desk):
    market.send({"A": [1], "B": [1]})
    wait_until(lambda: desk.names() == ["A", "B"])
    assert desk.decide("mute", "A", seconds=600).is_success and desk.decide("watch", "B").is_success
    store_statuses(market.client, "bubblewatch", [SourceStatus("x", [], datetime.now(UTC), "live")])
    wait_until(lambda: desk.ask("overview")["sources"])  # the desk has read Redis since
    assert notices(desk) == []
    market.client.flushall()
    [(severity, text)] = wait_until(lambda: notices(desk))
    assert severity == "critical" and "the mutes of A; the watchlist's B" in text


def apply(market, *ticks):
    bench = market.bench(ticks[0]["symbol"]).feed([list(ticks)])
    for each in market.benches:
        each.save()
    return bench


def test_rejected_ticks_are_listed_by_symbol_and_only_a_run_of_them_raises_a_banner(market, desk, caplog):
    market.send({"A": [100.0] * 5})
    apply(market, tick("A", 0), tick("A", 5))
    wait_until(lambda: rejections(desk) == {("A", "late"): 1})
    assert notices(desk) == [] and "1 tick of A was rejected" in caplog.text

    apply(market, tick("A", 45), *(tick("A", day) for day in range(6, 45)))
    [(_, text)] = wait_until(lambda: notices(desk))
    assert "40 ticks of A were rejected" in text and "time stands at 1999-02-18" in text
    assert "state reset --symbol A`" in text and text in caplog.text
    assert "some were rejected" in desk.feed_in("live")["message"]

    apply(market, *({"symbol": "A", "ts": 1_700_000_000 + n, "price": 100} for n in range(3)))
    bench = apply(market, *(tick("<NEW>", day, -5.0) for day in range(2000)))
    assert "2,000 ticks of <NEW> were rejected: the price -5" in desk.feed_in("rejecting")["message"]
    assert rejections(desk) == {
        ("A", "late"): 40,
        ("A", "epoch_seconds"): 3,
        ("<NEW>", "invalid_price"): 2000,
    }
    assert desk.names() == ["A"] and list(bench.partition.pipeline.table.slots) in ([], ["A"])


def test_the_list_of_rejections_is_bounded_and_still_adds_up(market, desk):
    apply(market, *(tick(f"S{number}", day, -1.0) for number in range(300) for day in range(2)))
    found = wait_until(lambda: rejections(desk))
    assert len(found) < 60 and sum(found.values()) == 600
